//! Makes lists from a blend of parts: neighbours, factors or both. For each user:
//!
//! 1. Score every item by each part. The factors' scores are computed for a group of users at once.
//! 2. Scale each part so that its positive scores of unseen items have an L2 norm of the part's `length`.
//! 3. Add the parts, leave out the seen items, and keep the top N.
//!
//! Step 2 needs all of a user's scores at once, so this cannot skip items as [`super::search`] does.

use crate::als::Factors;
use crate::lists::best::{Best, TopLists};
use crate::lists::panels::{PANEL, choose_group_size, score_panels};
use crate::simd::{Aligned, Simd, prefetch};
use crate::sparse::SparseRows;
use crate::wire::Decode;
use crate::{Result, Stop, require, vectorised};

/// The score of item j is `target_scales[j] · Σ value · source_scales[i] · weights[i, j]`, over a user's items i.
#[derive(Clone, Copy, Decode)]
pub struct NeighbourPart<'a> {
    /// A row for each rated item i, whose columns are the items j that it predicts.
    pub weights: SparseRows<'a>,
    pub source_scales: &'a [f32],
    pub target_scales: &'a [f32],
    pub length: f32,
}

impl NeighbourPart<'_> {
    /// Calls `visit` with each item that the rated item `source` predicts, and its term before the target's scale.
    #[inline(always)]
    pub fn spread(self, source: usize, value: f32, mut visit: impl FnMut(usize, f32)) {
        let strength = value * self.source_scales[source];
        // A dislike may only lower a score, even through a negative weight.
        let most = if value < 0.0 { 0.0 } else { f32::INFINITY };
        self.weights.for_each(source, |target, weight| {
            let term = strength * weight;
            visit(target, if term < most { term } else { most });
        });
    }

    /// Adds the terms of `spread` to `scores`. Rows lie far apart in memory, so the row `next` is prefetched meanwhile.
    #[inline(always)]
    fn add_terms(self, source: usize, value: f32, next: usize, scores: &mut [f32]) {
        let Some(weights) = self.weights.ratings else {
            return self.spread(source, value, |target, term| scores[target] += term);
        };
        let strength = value * self.source_scales[source];
        let most = if value < 0.0 { 0.0 } else { f32::INFINITY };
        let span = self.weights.span(source);
        let (targets, last_targets) = self.weights.entries[span.clone()].as_chunks::<16>();
        let (lines, last_weights) = weights[span].as_chunks::<16>();
        let make_term = |weight: f32| if strength * weight < most { strength * weight } else { most };
        let ahead = self.weights.offsets[next] as usize;
        for (line, (targets, line_weights)) in targets.iter().zip(lines).enumerate() {
            prefetch(self.weights.entries, ahead + 16 * line);
            prefetch(weights, ahead + 16 * line);
            for (&target, term) in targets.iter().zip(line_weights.map(make_term)) {
                scores[target as usize] += term;
            }
        }
        for (&target, &weight) in last_targets.iter().zip(last_weights) {
            scores[target as usize] += make_term(weight);
        }
    }
}

/// Items whose factors come from their features. They are left out of the factors' norm, so that adding many of them
/// does not change the other items' scores.
#[derive(Clone, Copy, Default, Decode)]
pub struct LateItems<'a> {
    pub items: &'a [u32],
    /// For each item, the share of the neighbours' `length` that its factors stand in for.
    pub shares: &'a [f32],
}

/// The score of an item is the dot product of its first `rank` factors with the user's.
#[derive(Clone, Copy, Decode)]
pub struct FactorPart<'a> {
    /// A row for each history.
    pub users: Factors<'a>,
    /// The items' factors, as [`super::panels`] lays them out.
    pub panels: &'a [f32],
    pub rank: usize,
    pub length: f32,
    pub late: Option<LateItems<'a>>,
}

#[derive(Decode)]
pub struct BlendRequest<'a> {
    /// Each user's items, with their values.
    pub histories: SparseRows<'a>,
    pub neighbours: Vec<NeighbourPart<'a>>,
    pub factors: Option<FactorPart<'a>>,
    /// Added to each item's score. They are usually so small that they only order the items that no part scores.
    pub tie_breaks: &'a [f32],
    pub top: usize,
    /// A flag for each item. Only the flagged items may be listed.
    pub allowed: Option<&'a [u8]>,
    pub include_seen: bool,
}

impl BlendRequest<'_> {
    /// Sets `scores`, which is indexed by item, to the part's unscaled scores for one user.
    #[inline(always)]
    fn score_neighbours(&self, part: NeighbourPart, user: usize, scores: &mut [f32]) {
        scores.fill(0.0);
        let span = self.histories.span(user);
        let source_at = |entry: usize| self.histories.index(entry.min(span.end - 1)) as usize;
        for entry in span.clone() {
            prefetch(part.weights.offsets, source_at(entry + 8));
            part.weights.prefetch(source_at(entry + 3));
            part.add_terms(source_at(entry), self.histories.rating(entry), source_at(entry + 2), scores);
        }
        for (score, scale) in scores.iter_mut().zip(part.target_scales) {
            *score *= scale;
        }
    }

    /// The factor that gives the positive scores of unseen items a norm of 1. If there are none, the negative ones are
    /// used. `seen_scores` is scratch space, and `scores` ends as it began.
    #[inline(always)]
    fn unit_scale(&self, user: usize, scores: &mut [f32], seen_scores: &mut Vec<f32>) -> f32 {
        let seen = || self.histories.span(user).map(|entry| self.histories.index(entry) as usize);
        seen_scores.clear();
        seen_scores.extend(seen().map(|item| std::mem::take(&mut scores[item])));
        let mut square = sum_squares_above(scores, 0.0);
        if square == 0.0 {
            square = sum_squares_above(scores, f32::NEG_INFINITY);
        }
        seen().zip(&*seen_scores).for_each(|(item, score)| scores[item] += score);
        // A user who has seen all that the part knows leaves nothing to scale by.
        if square > f32::MIN_POSITIVE { square.sqrt().recip() } else { 1.0 }
    }
}

/// Σ max(score, least)²
#[inline(always)]
fn sum_squares_above(scores: &[f32], least: f32) -> f32 {
    let mut sums = [0.0; PANEL];
    for group in scores.as_chunks::<PANEL>().0 {
        for (sum, &score) in sums.iter_mut().zip(group) {
            let score = if score > least { score } else { least };
            *sum += score * score;
        }
    }
    sums.iter().sum()
}

/// Returns the lists, and for each user the scale of each part's scores: the neighbours' in order, then the factors'.
pub fn blend(request: &BlendRequest, stop: Stop) -> Result<(TopLists, Vec<f32>)> {
    let &BlendRequest { histories, factors, tie_breaks, .. } = request;
    let (users, items) = (histories.rows(), tie_breaks.len());
    let stride = items.next_multiple_of(PANEL);
    require!(
        factors.is_none_or(|part| part.users.rows() == users && part.panels.len() == stride * part.rank),
        "the factors do not fit the users and items"
    );
    let group_size = choose_group_size(stride).min(users).max(1);
    let mut by_factors = Aligned::zeros(factors.map_or(0, |_| group_size * stride));
    let mut by_neighbours = Aligned::zeros(stride);
    let mut blended = Aligned::zeros(stride);
    blended[items..].fill(f32::NEG_INFINITY);
    let mut seen_scores = Vec::new();
    let mut late_scores = Vec::new();
    let neighbours_length: f32 = request.neighbours.iter().map(|part| part.length).sum();
    let mut best = Best::new(request.top);
    let mut lists = TopLists::default();
    let mut scales = Vec::new();
    for first in (0..users).step_by(group_size) {
        stop.check()?;
        let group = first..users.min(first + group_size);
        if let Some(part) = factors {
            score_panels(part.users.slice(group.clone()), part.panels, part.rank, &mut by_factors);
        }
        for user in group {
            vectorised!(|simd| {
                blended[..items].copy_from_slice(tie_breaks);
                for &part in &request.neighbours {
                    request.score_neighbours(part, user, &mut by_neighbours);
                    let scale = part.length * request.unit_scale(user, &mut by_neighbours, &mut seen_scores);
                    simd.add_scaled(&mut blended, scale, &by_neighbours);
                    scales.push(scale);
                }
                if let Some(part) = factors {
                    let scores = &mut by_factors[(user - first) * stride..][..stride];
                    let late = part.late.unwrap_or_default();
                    late_scores.clear();
                    late_scores.extend(late.items.iter().map(|&item| std::mem::take(&mut scores[item as usize])));
                    let unit = request.unit_scale(user, scores, &mut seen_scores);
                    let scale = part.length * unit;
                    simd.add_scaled(&mut blended, scale, scores);
                    // Without a history, no item has a score from its neighbours.
                    let lacking = if histories.span(user).is_empty() { 0.0 } else { neighbours_length };
                    for ((&item, share), score) in late.items.iter().zip(late.shares).zip(&late_scores) {
                        blended[item as usize] += (part.length + share * lacking) * unit * score;
                    }
                    scales.push(scale);
                }
                if !request.include_seen {
                    histories.for_each(user, |item, _| blended[item] = f32::NEG_INFINITY);
                }
                best.offer_all(simd, &blended, request.allowed);
            });
            best.drain_into(&mut lists);
        }
    }
    Ok((lists, scales))
}
