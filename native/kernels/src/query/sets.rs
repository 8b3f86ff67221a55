//! The test of SQL's IN against constants.
//!
//! A few options are compared one after another, in vectors. More go into a bitmap: exactly if their range fits, and
//! otherwise by their hashes, so that only a value whose bit is set needs a binary search.

use crate::simd::collect_inline;
use crate::values::Values;
use crate::vectorised;

const MOST_COMPARED: usize = 12;
/// A bitmap of this many bits stays in the second-level cache.
const MOST_EXACT_BITS: u64 = 1 << 22;

pub struct Set<'a> {
    sorted: &'a [i64],
    bits: Vec<u64>,
    /// Present if the bits stand for hashes: the shift that leaves a bit's number.
    hash_shift: Option<u32>,
}

impl<'a> Set<'a> {
    pub fn new(sorted: &'a [i64]) -> Self {
        let mut set = Set { sorted, bits: Vec::new(), hash_shift: None };
        if sorted.len() > MOST_COMPARED {
            let range = sorted[sorted.len() - 1].abs_diff(sorted[0]);
            let hashed_bits = (128 * sorted.len() as u64).next_power_of_two();
            set.hash_shift = (range >= MOST_EXACT_BITS).then(|| 64 - hashed_bits.ilog2());
            set.bits = vec![0; if set.hash_shift.is_some() { hashed_bits } else { range } as usize / 64 + 1];
            for &option in sorted {
                let bit = set.locate(option);
                set.bits[bit as usize / 64] |= 1 << (bit % 64);
            }
        }
        set
    }

    #[inline(always)]
    fn locate(&self, value: i64) -> u64 {
        match self.hash_shift {
            Some(shift) => (value as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> shift,
            None => value.wrapping_sub(self.sorted[0]) as u64,
        }
    }

    fn flag_as<T: Copy + PartialEq + Into<i64> + TryFrom<i64>>(&self, values: &[T]) -> Vec<u8> {
        if self.bits.is_empty() {
            let mut flags = vec![0; values.len()];
            for option in self.sorted.iter().filter_map(|&option| T::try_from(option).ok()) {
                vectorised!(|_| for (flag, &value) in flags.iter_mut().zip(values) {
                    *flag |= u8::from(value == option);
                });
            }
            return flags;
        }
        let is_set = |bit: u64| self.bits.get(bit as usize / 64).is_some_and(|word| word >> (bit % 64) & 1 != 0);
        let mut flags: Vec<u8> =
            collect_inline(values.iter().map(|&value| u8::from(is_set(self.locate(value.into())))));
        if self.hash_shift.is_some() {
            for (flag, &value) in flags.iter_mut().zip(values).filter(|(flag, _)| **flag != 0) {
                *flag = u8::from(self.sorted.binary_search(&value.into()).is_ok());
            }
        }
        flags
    }

    /// Returns a flag for each value that is in the set. The values are whole numbers, in any storage.
    pub fn flag(&self, values: Values) -> Vec<u8> {
        match values {
            Values::U8(typed) => self.flag_as(typed),
            Values::U16(typed) => self.flag_as(typed),
            Values::U32(typed) => self.flag_as(typed),
            Values::I32(typed) => self.flag_as(typed),
            Values::I64(typed) => self.flag_as(typed),
            Values::F32(_) | Values::F64(_) => self.flag_as(&values.to_ints()),
        }
    }
}
