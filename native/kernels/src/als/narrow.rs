//! Σ w·y yᵀ and Σ t·y where a row of factors is one cache line, and several vectors.
//!
//! The whole system is summed in one pass, straight from the fixed rows: a copy would cost as much as the sums.

use super::Factors;
use super::equations::Terms;
use crate::simd::{Simd, prefetch};

pub const STRIDE: usize = 16;
/// The vectors in a row, on every path that comes here.
const PARTS: usize = 2;

/// Sums some ratings into `system`, which they replace unless `add`.
#[inline(always)]
pub fn sum<S: Simd, const WEIGHTED: bool>(
    simd: S,
    fixed: Factors,
    width: usize,
    terms: Terms,
    add: bool,
    system: &mut [f32],
) {
    macro_rules! of_width {
        ($($width:literal)+) => {
            match width.next_multiple_of(2) {
                $($width if S::LANES * PARTS == STRIDE => sum_in::<S, $width, WEIGHTED>(simd, fixed, terms, add, system),)+
                _ => unreachable!("a narrow row is two vectors of eight factors"),
            }
        };
    }
    of_width!(2 4 6 8 10 12 14 16);
}

#[inline(always)]
fn sum_in<S: Simd, const WIDTH: usize, const WEIGHTED: bool>(
    simd: S,
    fixed: Factors,
    terms: Terms,
    add: bool,
    system: &mut [f32],
) {
    let rows = fixed.values.as_chunks::<STRIDE>().0;
    let Some(last) = rows.len().checked_sub(1) else { return system.fill(0.0) };
    let count = terms.indices.len();
    let ahead = &terms.ahead[..count];
    let weights = &terms.weights[..count];
    let targets = &terms.targets[..count];
    let mut sums = [[simd.splat(0.0); WIDTH]; PARTS];
    let mut right = [simd.splat(0.0); PARTS];
    for at in 0..count {
        prefetch(rows, ahead[at] as usize);
        // The indices have been checked. A second check would be a branch, which makes the compiler spill the sums.
        let y = &rows[(terms.indices[at] as usize).min(last)];
        for part in 0..WIDTH.div_ceil(S::LANES) {
            let plain = simd.load(&y[part * S::LANES..]);
            right[part] = simd.mul_add(simd.splat(targets[at]), plain, right[part]);
            let across = if WEIGHTED { simd.mul(plain, simd.splat(weights[at])) } else { plain };
            for row in part * S::LANES..WIDTH {
                sums[part][row] = simd.mul_add(simd.splat(y[row]), across, sums[part][row]);
            }
        }
    }
    for part in 0..WIDTH.div_ceil(S::LANES) {
        let column = part * S::LANES;
        for row in column..WIDTH {
            simd.put(sums[part][row], add, &mut system[row * STRIDE + column..]);
        }
        simd.put(right[part], add, &mut system[STRIDE * STRIDE + column..]);
    }
}
