//! Each item's most similar items. A row of G is summed, cut down to its largest entries and forgotten, so G is
//! never held.
//!
//! X is the users × items matrix of values, D has each user's weight on its diagonal, and G = XᵀDX. The similarity of
//! two items is Gᵢⱼ / √(dᵢ·dⱼ), where dᵢ = 2·Gᵢᵢ + λ.

use super::strongest::Strongest;
use crate::simd::Simd;
use crate::sparse::block::{Block, locate_user};
use crate::sparse::{OwnedRows, SparseRows};
use crate::wire::{Decode, Encode};
use crate::{Result, Stop, require, vectorised};

/// How many users ahead their histories are prefetched.
const AHEAD: usize = 4;

#[derive(Clone, Copy, Decode)]
pub struct SimilarityRequest<'a> {
    /// A row for each item to find neighbours for: its users, and their values.
    pub raters: SparseRows<'a>,
    /// For each of those rows, the item's own number and the most neighbours to keep.
    pub items: &'a [u32],
    pub limits: &'a [u32],
    /// Every user's weight.
    pub user_weights: &'a [f32],
    /// For every item, 1 / √d.
    pub scales: &'a [f32],
    /// Of an item with more users, an even sample of at most this many stands for all.
    pub most_raters: usize,
}

#[derive(Encode)]
pub struct Similarities {
    /// The most similar first.
    pub rows: OwnedRows,
    /// For each row, a bound on the similarities that it has left out.
    pub floors: Vec<f32>,
}

impl SimilarityRequest<'_> {
    /// The entries of a row that are summed, and the step between them.
    fn sample(self, row: usize) -> (impl ExactSizeIterator<Item = usize>, usize) {
        let step = self.raters.span(row).len().div_ceil(self.most_raters).max(1);
        (self.raters.span(row).step_by(step), step)
    }

    /// Adds the item's row of G to `sums`, and gives the count of terms. `histories` are the rows of X in blocks by
    /// user, and `sums` is indexed by item.
    #[inline(always)]
    fn sum_row(self, row: usize, histories: &[Block], sums: &mut [f32], stop: Stop) -> Result<usize> {
        let span = self.raters.span(row);
        let (sample, step) = self.sample(row);
        let multiple = span.len() as f32 / sample.len() as f32;
        let mut terms = 0;
        for entry in sample {
            stop.check()?;
            let later_user = self.raters.index((entry + AHEAD * step).min(span.end - 1));
            let (later_rows, later_row) = locate_user(histories, later_user as usize);
            later_rows.prefetch(later_row);
            let user = self.raters.index(entry) as usize;
            let weight = multiple * self.user_weights[user] * self.raters.rating(entry);
            if weight != 0.0 {
                let (rows, row) = locate_user(histories, user);
                rows.for_each(row, |item, value| sums[item] += weight * value);
                terms += rows.span(row).len();
            }
        }
        Ok(terms)
    }

    /// Offers and clears the sums of a row with few terms, by visiting those again.
    #[inline(always)]
    fn collect_sparse(self, row: usize, histories: &[Block], sums: &mut [f32], strongest: &mut Strongest) {
        for user in self.sample(row).0.map(|entry| self.raters.index(entry) as usize) {
            if self.user_weights[user] != 0.0 {
                let (rows, row) = locate_user(histories, user);
                rows.for_each(row, |item, _| {
                    strongest.offer(item, std::mem::take(&mut sums[item]) * self.scales[item]);
                });
            }
        }
    }

    /// Offers and clears all sums. One compare rejects a vector of them.
    #[inline(always)]
    fn collect_dense<S: Simd>(self, simd: S, sums: &mut [f32], strongest: &mut Strongest) {
        let whole = sums.len() / S::LANES * S::LANES;
        for first in (0..whole).step_by(S::LANES) {
            let strengths = simd.mul(simd.load(&sums[first..]), simd.load(&self.scales[first..]));
            let mut hits = simd.greater(strengths, simd.splat(strongest.floor.next_down().max(0.0)));
            while hits != 0 {
                let item = first + hits.trailing_zeros() as usize;
                strongest.offer(item, sums[item] * self.scales[item]);
                hits &= hits - 1;
            }
        }
        (whole..sums.len()).for_each(|item| strongest.offer(item, sums[item] * self.scales[item]));
        sums.fill(0.0);
    }
}

/// `histories` has every user's row of X.
pub fn most_similar(request: SimilarityRequest, histories: &[Block], stop: Stop) -> Result<Similarities> {
    let SimilarityRequest { raters, items, limits, scales, .. } = request;
    require!(items.len() == raters.rows() && limits.len() == items.len(), "each row needs an item and a limit");
    require!(!limits.contains(&0) && request.most_raters > 0, "an item needs room for a neighbour and a user");
    let mut found = Similarities { rows: OwnedRows::with_floats(), floors: Vec::new() };
    let mut sums = vec![0.0; scales.len()];
    let mut strongest = Strongest::default();
    for (row, (&item, &limit)) in items.iter().zip(limits).enumerate() {
        strongest.limit = limit as usize;
        vectorised!(|simd| {
            let terms = request.sum_row(row, histories, &mut sums, stop)?;
            sums[item as usize] = 0.0;
            if 8 * terms < sums.len() {
                request.collect_sparse(row, histories, &mut sums, &mut strongest);
            } else {
                request.collect_dense(simd, &mut sums, &mut strongest);
            }
            Ok::<_, crate::Error>(())
        })?;
        let scale = scales[item as usize];
        found.floors.push(scale * strongest.drain_into(|strength| strength * scale, &mut found.rows));
    }
    Ok(found)
}
