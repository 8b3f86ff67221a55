//! All signals of an item for one history, and every item's score: the sum of its signals times their weights.
//!
//! - Each lane of the [`Evidence`] gives two: its sum, and the root of that sum's share of the lane's norm.
//! - Each *query*, which is a direction among the factors, gives its cosine with the item's factors.
//! - Each of the item's faded counts gives its logarithm.

use super::evidence::{Evidence, LANES, Lanes, Matrices, SOURCES};
use super::history::{AGES, Event, read_history};
use crate::als::Factors;
use crate::lists::panels::{PANEL, choose_group_size, score_panels};
use crate::lists::trend::FADINGS;
use crate::lists::valuation::Valuation;
use crate::simd::{Aligned, Simd};
use crate::sparse::SparseRows;
use crate::wire::Decode;
use crate::{Result, Stop, require, vectorised};

const AGE_NAMES: [&str; AGES] = ["last", "fast", "slow", "flat"];
/// The history's items under each weighting, what comes after and before its latest ones, and the user's own factors.
const QUERY_NAMES: [&str; QUERIES] = ["last", "fast", "slow", "flat", "after", "before", "user"];
const QUERIES: usize = AGES + 3;
const COUNT_NAMES: [&str; FADINGS] = ["count", "slow trend", "trend", "fast trend", "count of latest"];
/// Those queries of what comes after and before take this many follows of this many items.
const QUERIED_FOLLOWS: usize = 24;
const QUERIED_ITEMS: usize = 4;

const FIRST_QUERY: usize = 2 * LANES;
const FIRST_COUNT: usize = FIRST_QUERY + QUERIES;
pub const SIGNALS: usize = FIRST_COUNT + FADINGS;

pub fn name_signals() -> Vec<String> {
    let lanes = |form| SOURCES.iter().flat_map(move |source| AGE_NAMES.map(|age| format!("{form}{source}, {age}")));
    let cosines = QUERY_NAMES.map(|query| format!("cosine, {query}"));
    lanes("sum ").chain(lanes("root ")).chain(cosines).chain(COUNT_NAMES.map(String::from)).collect()
}

/// All that signals are made from.
#[derive(Decode)]
pub struct NextModel<'a> {
    pub matrices: Matrices<'a>,
    /// The items' factors, as rows and as panels.
    pub items: Factors<'a>,
    pub panels: &'a [f32],
    pub rank: usize,
    /// For each item, 1 over the length of its factors.
    pub inverse_lengths: &'a [f32],
    /// For each item, the logarithms of its faded counts.
    pub item_terms: &'a [f32],
    /// Converts a rating to a taste.
    pub valuation: Valuation,
    pub weights: &'a [f32],
    /// For each item, its terms times their weights.
    pub item_scores: &'a [f32],
}

/// The users to score.
#[derive(Clone, Copy, Decode)]
pub struct NextUsers<'a> {
    /// A row of ratings for each, in time order and with each item once.
    pub histories: SparseRows<'a>,
    pub factors: Factors<'a>,
}

/// One user, with every item's score.
pub struct Scored<'a> {
    pub user: usize,
    pub history: &'a [Event],
    pub evidence: &'a Evidence,
    queries: &'a [f32],
    /// Whole panels of scores, with −∞ past the last item.
    pub scores: &'a mut [f32],
}

#[inline(always)]
fn signed_root(value: f32) -> f32 {
    value.abs().sqrt().copysign(value)
}

/// What a lane's sum and its root are multiplied by, for one history.
pub struct LaneWeights {
    sum: Lanes,
    root: Lanes,
}

impl LaneWeights {
    /// What each lane adds to an item's score.
    #[inline(always)]
    pub fn score_lanes(&self, lanes: &Lanes) -> Lanes {
        let mut scores = [0.0; LANES];
        for lane in 0..LANES {
            scores[lane] = self.sum[lane] * lanes[lane] + self.root[lane] * signed_root(lanes[lane]);
        }
        scores
    }

    #[inline(always)]
    fn score<S: Simd>(&self, simd: S, lanes: &Lanes) -> f32 {
        let scores = self.score_lanes(lanes);
        simd.sum(scores.chunks_exact(S::LANES).fold(simd.splat(0.0), |total, part| simd.add(total, simd.load(part))))
    }
}

impl NextModel<'_> {
    #[inline(always)]
    pub fn weigh_lanes(&self, evidence: &Evidence) -> LaneWeights {
        let weights = self.weights.as_chunks::<LANES>().0;
        let root = std::array::from_fn(|lane| weights[1][lane] * evidence.inverse_norms[lane].sqrt());
        LaneWeights { sum: weights[0], root }
    }

    /// Writes a row for each query.
    #[inline(always)]
    fn write_queries<S: Simd>(&self, simd: S, history: &[Event], user: &[f32], out: &mut [f32]) {
        let stride = self.items.stride;
        out.fill(0.0);
        let (queries, own) = out.split_at_mut((QUERIES - 1) * stride);
        simd.add_scaled(own, simd.dot(user, user).sqrt().max(1e-20).recip(), user);
        for event in history {
            let scale = event.taste * self.inverse_lengths[event.item];
            for (query, weight) in queries.chunks_exact_mut(stride).zip(event.weights) {
                if weight > 0.0 {
                    simd.add_scaled(query, weight * scale, self.items.row(event.item));
                }
            }
        }
        for (query, rows) in
            queries.chunks_exact_mut(stride).skip(AGES).zip([self.matrices.after, self.matrices.before])
        {
            for event in history.iter().take(QUERIED_ITEMS).filter(|event| event.taste > 0.0) {
                let strongest = rows.span(event.item).take(QUERIED_FOLLOWS);
                let total: f32 = strongest.clone().map(|entry| rows.rating(entry).powi(2)).sum();
                for entry in strongest {
                    let (item, share) = (rows.index(entry) as usize, rows.rating(entry).powi(2) / total);
                    simd.add_scaled(query, event.weights[1] * share * self.inverse_lengths[item], self.items.row(item));
                }
            }
        }
    }

    /// How much of an item's score comes through the factors from one event. The queries that are not sums over the
    /// history are shared among its events as the most similar sum is.
    pub fn credit_factors(&self, event: &Event, item: usize) -> f32 {
        let product: f32 = self.items.row(event.item).iter().zip(self.items.row(item)).map(|(a, b)| a * b).sum();
        let shares = [0, 1, 2, 3, 1, 1, 3].map(|age| event.weights[age]);
        let weight: f32 = shares.iter().zip(&self.weights[FIRST_QUERY..]).map(|(share, weight)| share * weight).sum();
        weight * event.taste * product * self.inverse_lengths[event.item] * self.inverse_lengths[item]
    }

    #[inline(always)]
    pub fn write_signals<S: Simd>(&self, simd: S, scored: &Scored, item: usize, out: &mut [f32]) {
        let lanes = scored.evidence.lanes(item);
        out[..LANES].copy_from_slice(lanes);
        for ((out, sum), inverse_norm) in out[LANES..].iter_mut().zip(lanes).zip(scored.evidence.inverse_norms) {
            *out = signed_root(sum * inverse_norm);
        }
        for (out, query) in out[FIRST_QUERY..].iter_mut().zip(scored.queries.chunks_exact(self.items.stride)) {
            *out = simd.dot(query, self.items.row(item)) * self.inverse_lengths[item];
        }
        out[FIRST_COUNT..SIGNALS].copy_from_slice(&self.item_terms[item * FADINGS..][..FADINGS]);
    }

    /// Scores all items for each user in turn, and passes the scores to `visit`.
    ///
    /// A score is linear in the queries, so their weighted sum takes the place of them all. Those of a group of users
    /// share a pass over the panels.
    pub fn score_users(&self, users: NextUsers, stop: Stop, mut visit: impl FnMut(Scored)) -> Result<()> {
        let (count, items, width) = (users.histories.rows(), self.items.rows(), self.items.stride);
        let stride = items.next_multiple_of(PANEL);
        require!(self.weights.len() == SIGNALS, "there must be a weight for each of the {SIGNALS} signals");
        require!(
            users.factors.rows() == count && users.factors.stride == width && self.panels.len() == stride * self.rank,
            "the factors do not fit the users and items"
        );
        let group_size = choose_group_size(stride).min(count).max(1);
        let mut histories = vec![Vec::new(); group_size];
        let mut queries = Aligned::zeros(group_size * QUERIES * width);
        let mut sums = Aligned::zeros(group_size * width);
        let mut products = Aligned::zeros(group_size * stride);
        let mut score_group = |first: usize, evidence: &mut Evidence| {
            stop.check()?;
            let members = group_size.min(count - first);
            sums.fill(0.0);
            vectorised!(|simd| for member in 0..members {
                read_history(users.histories, first + member, self.valuation, &mut histories[member]);
                let own = &mut queries[member * QUERIES * width..][..QUERIES * width];
                self.write_queries(simd, &histories[member], users.factors.row(first + member), own);
                for (query, &weight) in own.chunks_exact(width).zip(&self.weights[FIRST_QUERY..]) {
                    simd.add_scaled(&mut sums[member * width..], weight, query);
                }
            });
            score_panels(Factors::new(&sums[..members * width], width)?, self.panels, self.rank, &mut products);
            for (member, scores) in products.chunks_exact_mut(stride).take(members).enumerate() {
                let history = &histories[member][..];
                vectorised!(|simd| {
                    for ((score, inverse_length), own) in
                        scores.iter_mut().zip(self.inverse_lengths).zip(self.item_scores)
                    {
                        *score = *score * inverse_length + own;
                    }
                    scores[items..].fill(f32::NEG_INFINITY);
                    evidence.gather(simd, &self.matrices, history);
                    let weights = self.weigh_lanes(evidence);
                    for (item, lanes) in evidence.touched() {
                        scores[item] += weights.score(simd, lanes);
                    }
                });
                let queries = &queries[member * QUERIES * width..][..QUERIES * width];
                visit(Scored { user: first + member, history, evidence, queries, scores });
            }
            Ok(())
        };
        Evidence::lend(items, |evidence| {
            (0..count).step_by(group_size).try_for_each(|first| score_group(first, evidence))
        })
    }
}
