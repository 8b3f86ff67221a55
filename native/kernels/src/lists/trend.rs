//! Counts each item's pairs, with weights that fade with age. Each user's row is in time order.
//!
//! The sums are integers, so they do not depend on how the users are cut into blocks.

use super::valuation::Valuation;
use crate::sparse::block::Block;
use crate::wire::Decode;

/// An item's counts. The first does not fade. The next three fade with time: by the half-life, by a quarter of it and
/// by a sixteenth. The last fades with the number of pairs that the user has had since.
pub const FADINGS: usize = 5;
/// The weight of a pair that has not faded.
const ONE: f64 = (1 << 24) as f64;
const FADE_PER_PAIR: f64 = 0.6;

#[derive(Clone, Copy, Decode)]
pub struct Fading {
    /// Later pairs count as of this time.
    pub now: f64,
    pub half_life: f64,
}

/// Returns the `FADINGS` counts of each item. A pair counts only if its value is positive. Without a `fading`, the
/// counts that fade with time are zero.
pub fn count_faded(blocks: &[Block], items: usize, valuation: Valuation, fading: Option<Fading>) -> Vec<f64> {
    let mut sums = vec![[0u64; FADINGS]; items];
    for rows in blocks.iter().map(|block| block.rows) {
        for user in 0..rows.rows() {
            let (mut by_place, mut by_time, mut last_time) = (1.0, 0.0, f64::NAN);
            for entry in rows.span(user).rev() {
                // The pairs of one basket, or of one day, share a time.
                if let Some(Fading { now, half_life }) = fading.filter(|_| rows.time(entry) != last_time) {
                    last_time = rows.time(entry);
                    by_time = ((last_time - now) / half_life).clamp(-30.0, 0.0).exp2();
                }
                if valuation.value_entry(rows, entry) > 0.0 {
                    let weights = [1.0, by_time, by_time.powi(4), by_time.powi(16), by_place];
                    for (sum, weight) in sums[rows.index(entry) as usize].iter_mut().zip(weights) {
                        *sum += u64::from((ONE * weight) as u32);
                    }
                }
                by_place = if by_place * ONE < 1.0 { 0.0 } else { by_place * FADE_PER_PAIR };
            }
        }
    }
    sums.as_flattened().iter().map(|&sum| sum as f64 / ONE).collect()
}
