//! Exports that make and score recommendation lists, and that find the item neighbours behind them.
//!
//! A *list* is the top-N items for one query, which is a user or an item. `top` is that N. `allowed` has a flag for
//! each candidate item, and 0 keeps the item out of every list. `excluded` has a sparse row for each query, with the
//! items to keep out of that query's list.
//!
//! A rating's *value* is the weight that its pair has in training: a curve of the rating, times a decay with its age. A
//! `Valuation` describes that conversion. A *block* holds the ratings of some consecutive users in one array, with a
//! sparse row for each user or for each item.

use rateloom_kernels::als::Factors;
use rateloom_kernels::als::predict::{Predictor, Scale};
use rateloom_kernels::bayes::drift::Drift;
use rateloom_kernels::lists::alike::{self, AlikeRequest};
use rateloom_kernels::lists::blend::{self, BlendRequest};
use rateloom_kernels::lists::diversity::{self, DiversityRequest};
use rateloom_kernels::lists::metrics::{self, RankingSums};
use rateloom_kernels::lists::reasons::{self, ReasonsRequest};
use rateloom_kernels::lists::regression::{self, RegressionRequest};
use rateloom_kernels::lists::search::{self, SearchRequest};
use rateloom_kernels::lists::similarity::{self, Similarities, SimilarityRequest};
use rateloom_kernels::lists::sketch::{self, OwnedSketch};
use rateloom_kernels::lists::trend::{self, Fading};
use rateloom_kernels::lists::{best, panels, top};
use rateloom_kernels::lists::{ordered, valuation::Valuation};
use rateloom_kernels::sparse::block::{Block, BlockList};
use rateloom_kernels::sparse::{OwnedRows, SparseRows};
use rateloom_kernels::wire::Encode;
use rateloom_kernels::{Result, Stop, require};
use rateloom_macros::export;

/// Each query's list, best first, as sparse rows.
#[derive(Encode)]
pub(super) struct TopLists {
    /// List `q` has the positions `offsets[q]..offsets[q + 1]` of `indices` and `scores`.
    pub offsets: Vec<u32>,
    /// The index of each listed item.
    pub indices: Vec<u32>,
    pub scores: Vec<f64>,
}

/// Converts the kernels' scores to the offset, clamped and rounded ones that callers see.
pub(super) fn present_scores(lists: best::TopLists, scale: Scale) -> TopLists {
    let scores = lists.scores.iter().map(|&score| scale.present(score)).collect();
    TopLists { offsets: lists.offsets, indices: lists.indices, scores }
}

/// Refuses a request for `lists` lists of `length` entries each, if the result would be too large.
pub(super) fn require_room(lists: usize, length: usize) -> Result<()> {
    require!(lists * length < 1 << 28, "the lists would have over 268 million entries; pass fewer rows at a time");
    Ok(())
}

/// Lists each query's best candidates, by the dot product of the first `width` columns of their factors.
#[export]
fn top_lists(
    queries: Factors,
    candidates: Factors,
    width: usize,
    top: usize,
    allowed: Option<&[u8]>,
    excluded: Option<SparseRows>,
    scale: Option<Scale>,
    stop: Stop,
) -> Result<TopLists> {
    require_room(queries.rows(), top.min(candidates.rows()))?;
    let lists = top::top_n(top::TopRequest { queries, candidates, width, top, allowed, excluded }, stop)?;
    Ok(present_scores(lists, scale.unwrap_or_default()))
}

/// Returns the same lists as `topLists`, but finds them for one query at a time. The results of `sketchRows` rule out
/// most candidates before any is scored exactly.
#[export]
fn search_rows(request: SearchRequest, scale: Scale, stop: Stop) -> Result<TopLists> {
    Ok(present_scores(search::search(&request, stop)?, scale))
}

/// Builds a sketch for `searchRows`: the first `width` factors of the allowed rows in the range `rows`, quantised to a
/// byte each, with a bound on each row's error.
#[export]
fn sketch_rows(factors: Factors, width: usize, rows: (u32, u32), allowed: Option<&[u8]>) -> Result<OwnedSketch> {
    sketch::sketch(factors, width, rows, allowed)
}

/// The most similar items of each item, by its neighbours and perhaps its factors.
#[export]
fn most_alike(request: AlikeRequest, stop: Stop) -> Result<TopLists> {
    Ok(present_scores(alike::most_alike(request, stop)?, Scale::default()))
}

/// Predicts one rating. `user` and `item` are rows of the factors, or `NO_ROW` (the largest `u32`) if unknown. `drift`
/// holds the biases that change with time, and counts only if `time` is given. Returns nothing for an unknown user or
/// item, unless the predictor has a fallback.
#[export]
fn predict_one(predictor: Predictor, user: u32, item: u32, drift: Option<Drift>, time: Option<f32>) -> Option<f64> {
    predictor.predict_one(user, item, drift.zip(time).map_or(0.0, |(drift, time)| drift.at(user, item, time).0))
}

/// Makes a list for each row of `excluded`. `scores` has one score for each item, such as its popularity, which all
/// lists share. With `includeSeen` the rows exclude nothing.
#[export]
fn lists_by_score(
    scores: &[f32],
    top: usize,
    allowed: Option<&[u8]>,
    excluded: SparseRows,
    include_seen: Option<bool>,
) -> Result<TopLists> {
    let empty_rows = include_seen.unwrap_or(false).then(|| vec![0; excluded.offsets.len()]);
    let excluded = SparseRows { offsets: empty_rows.as_deref().unwrap_or(excluded.offsets), ..excluded };
    require_room(excluded.rows(), top.min(scores.len()))?;
    Ok(present_scores(ordered::lists_by_score(scores, top, allowed, excluded), Scale::default()))
}

/// Counts each of the `items` in five ways, which weigh the recent pairs more and more. The blocks' rows are in time
/// order.
#[export]
fn count_faded(blocks: BlockList, items: usize, valuation: Valuation, fading: Option<Fading>) -> Result<Vec<f64>> {
    Ok(trend::count_faded(&blocks.open()?, items, valuation, fading))
}

/// Returns the value of each rating from 0 to 255 half stars. Rows that store a rating in one byte take this table as
/// their `levels`, and so need no copy.
#[export]
fn value_levels(valuation: Valuation) -> Vec<f32> {
    valuation.levels()
}

/// Returns a copy of the rows in which each rating is replaced by its value.
#[export]
fn value_rows(valuation: Valuation, rows: SparseRows) -> OwnedRows {
    valuation.value_rows(rows)
}

/// Returns a copy of a block in which each rating is replaced by its value.
#[export]
fn value_block(valuation: Valuation, block: &[u32]) -> Result<Vec<u32>> {
    valuation.value_block(Block::open(block)?)
}

/// Finds each item's nearest neighbours. `histories` has every user's values, in blocks by user.
#[export]
fn most_similar(request: SimilarityRequest, histories: BlockList, stop: Stop) -> Result<Similarities> {
    similarity::most_similar(request, &histories.open()?, stop)
}

/// Fits the regression weights with which an item's neighbours predict it. `request.targets` has a row of neighbours
/// for each item to fit, and `out` gets a weight for each of those entries.
#[export]
fn fit_neighbour_weights(request: RegressionRequest, out: &mut [f32], stop: Stop) -> Result<()> {
    regression::fit_weights(request, out, stop)
}

/// Transposes some items' first `rank` factors into the `panels` that `blendLists` reads: groups of items, each stored
/// factor by factor.
#[export]
fn write_panels(items: Factors, rank: usize, out: &mut [f32]) -> Result<()> {
    panels::write_panels(items, rank, out)
}

#[derive(Encode)]
struct BlendedLists {
    lists: TopLists,
    /// For each user, the factor that normalised each part's scores: first those of the neighbour models, then that of
    /// the factor model.
    scales: Vec<f32>,
}

/// Makes a list for each user's history. Each part of the blend, a neighbour model or a factor model, scores all items,
/// and the parts' scores are normalised and added.
#[export]
fn blend_lists(request: BlendRequest, stop: Stop) -> Result<BlendedLists> {
    require_room(request.histories.rows(), request.top.min(request.tie_breaks.len()))?;
    let (lists, scales) = blend::blend(&request, stop)?;
    Ok(BlendedLists { lists: present_scores(lists, Scale::default()), scales })
}

/// Picks from each list a shorter one, of entries that are less alike and less popular.
#[export]
fn diversify_lists(request: DiversityRequest, stop: Stop) -> Result<TopLists> {
    let (offsets, picks) = diversity::diversify(request, stop)?;
    let indices = picks.iter().map(|&entry| request.lists.entries[entry]).collect();
    Ok(TopLists { offsets, indices, scores: picks.iter().map(|&entry| request.scores[entry]).collect() })
}

/// For each entry of the lists, a list of the user's own items that added most to its score.
#[export]
fn list_reasons(request: ReasonsRequest, stop: Stop) -> Result<TopLists> {
    Ok(present_scores(reasons::reasons(&request, stop)?, Scale::default()))
}

/// Sums the ranking metrics at `top` over the users. `lists` has each user's recommended items in order, and `relevant`
/// the same user's held-out items. `items` maps the columns of `relevant` to the indices that the lists use.
#[export]
fn ranking_sums(lists: SparseRows, relevant: SparseRows, items: &[u32], top: usize) -> RankingSums {
    metrics::ranking_sums(lists, relevant, items, top)
}

/// Counts the entries of `rows` that the same row of `others` has too. `columns` maps the columns of `rows` to those of
/// `others`.
#[export]
fn count_shared_entries(rows: SparseRows, others: SparseRows, columns: &[u32]) -> usize {
    metrics::count_shared_entries(rows, others, columns)
}
