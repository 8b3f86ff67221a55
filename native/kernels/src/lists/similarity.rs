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

/// One user's history, and its weight in a row of G.
struct Addend<'a> {
    rows: SparseRows<'a>,
    row: usize,
    weight: f32,
}

/// Adds the histories to `sums`, which is indexed by item, and gives the count of terms. They lie all over memory, and
/// the processor's own prefetcher starts too late for each, so later ones are prefetched whole.
#[inline(always)]
fn add_histories(addends: &[Addend], sums: &mut [f32], stop: Stop) -> Result<usize> {
    let mut terms = 0;
    for (place, &Addend { rows, row, weight }) in addends.iter().enumerate() {
        stop.check()?;
        if let Some(later) = addends.get(place + AHEAD) {
            later.rows.prefetch_whole(later.row);
        }
        rows.for_each(row, |item, value| sums[item] += weight * value);
        terms += rows.span(row).len();
    }
    Ok(terms)
}

impl SimilarityRequest<'_> {
    /// Lists the histories that add up to the item's row of G. `histories` are the rows of X in blocks by user.
    fn list_addends<'a>(self, row: usize, histories: &'a [Block], addends: &mut Vec<Addend<'a>>) {
        let span = self.raters.span(row);
        let sample = span.clone().step_by(span.len().div_ceil(self.most_raters).max(1));
        let multiple = span.len() as f32 / sample.len() as f32;
        addends.clear();
        for entry in sample {
            let user = self.raters.index(entry) as usize;
            let weight = multiple * self.user_weights[user] * self.raters.rating(entry);
            if weight != 0.0 {
                let (rows, row) = locate_user(histories, user);
                addends.push(Addend { rows, row, weight });
            }
        }
    }

    /// Offers and clears the sums of a row with few terms, by visiting those again.
    #[inline(always)]
    fn collect_sparse(self, addends: &[Addend], sums: &mut [f32], strongest: &mut Strongest) {
        for &Addend { rows, row, .. } in addends {
            rows.for_each(row, |item, _| {
                strongest.offer(item, std::mem::take(&mut sums[item]) * self.scales[item]);
            });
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
    let mut addends = Vec::new();
    for (row, (&item, &limit)) in items.iter().zip(limits).enumerate() {
        strongest.limit = limit as usize;
        request.list_addends(row, histories, &mut addends);
        vectorised!(|simd| {
            let terms = add_histories(&addends, &mut sums, stop)?;
            sums[item as usize] = 0.0;
            if 8 * terms < sums.len() {
                request.collect_sparse(&addends, &mut sums, &mut strongest);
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

/// A view of [`Similarities`] that were found among some of the items only.
#[derive(Clone, Copy, Decode)]
pub struct PartialSimilarities<'a> {
    pub rows: SparseRows<'a>,
    pub floors: &'a [f32],
}

/// Merges parts that have the same rows and no column in common. The result is that of one search among all their items.
pub fn merge_similar(parts: &[PartialSimilarities], limits: &[u32]) -> Result<Similarities> {
    require!(parts.iter().all(|part| part.rows.rows() == limits.len()), "each row needs a limit");
    let mut merged = Similarities { rows: OwnedRows::with_floats(), floors: Vec::new() };
    let mut strongest = Strongest::default();
    for (row, &limit) in limits.iter().enumerate() {
        strongest.limit = limit as usize;
        parts.iter().for_each(|part| part.rows.for_each(row, |item, similarity| strongest.offer(item, similarity)));
        let floor = strongest.drain_into(|similarity| similarity, &mut merged.rows);
        merged.floors.push(parts.iter().map(|part| part.floors[row]).fold(floor, f32::max));
    }
    Ok(merged)
}
