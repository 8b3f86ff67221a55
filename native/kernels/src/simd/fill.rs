//! Filling a vector inside a kernel. `collect` and `extend` are not inlined, so they would run without the kernel's
//! instruction set, and zeroing a vector first costs as much as the simpler kernels do.

#[inline(always)]
pub fn append<T>(out: &mut Vec<T>, values: impl ExactSizeIterator<Item = T>) {
    out.reserve(values.len());
    let mut length = out.len();
    for (slot, value) in out.spare_capacity_mut().iter_mut().zip(values) {
        slot.write(value);
        length += 1;
    }
    // SAFETY: the loop has written every slot that it counted.
    unsafe { out.set_len(length) }
}

#[inline(always)]
pub fn collected<T>(values: impl ExactSizeIterator<Item = T>) -> Vec<T> {
    let mut out = Vec::new();
    append(&mut out, values);
    out
}
