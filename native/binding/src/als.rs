//! Exports that train and score.

use rateloom_kernels::als::layout::{self, OwnedPartition, Partition, Repeats, Side};
use rateloom_kernels::als::predict::{self, Baseline, ErrorSums, Scale, Scorer};
use rateloom_kernels::als::{self, Equations, Factors, OwnedRows, SparseRows, ids, top};
use rateloom_kernels::values::{OwnedChunk, Values};
use rateloom_kernels::wire::Encode;
use rateloom_kernels::{Result, Stop, require};
use rateloom_macros::export;

/// The distinct values of some chunks, sorted. `min` and `max` bound them.
#[export]
fn distinct_ids(chunks: Vec<Values>, min: f64, max: f64, stop: Stop) -> Result<Vec<i64>> {
    // Bounds past 2^53 are rounded, so they say nothing.
    let (min, max) = if min.abs().max(max.abs()) < 9e15 { (min as i64, max as i64) } else { (i64::MIN, i64::MAX) };
    ids::distinct(&chunks, min, max, stop)
}

/// The `table` of a `Lookup` with these keys.
#[export]
fn lookup_table(keys: &[i64]) -> Result<Vec<u32>> {
    ids::Lookup::table(keys)
}

/// Each id's index, or `NO_ROW`.
#[export]
fn find_ids(ids: Values, lookup: ids::Lookup) -> Vec<u32> {
    let mut indices = vec![0; ids.len()];
    lookup.find(ids, 0, &mut indices);
    indices
}

#[derive(Encode)]
struct Survey {
    sum: f64,
    /// Whether each rating is a whole number of halves that fits a byte.
    are_halves: bool,
}

#[export]
fn survey_ratings(ratings: Values) -> Survey {
    let (sum, are_halves) = layout::survey(ratings);
    Survey { sum, are_halves }
}

/// The first pass of a layout: deals a batch of ratings into buckets of `2^shift` rows.
#[export]
fn partition_ratings(
    rows: Side,
    columns: Side,
    ratings: Option<Values>,
    step: Option<f32>,
    shift: u32,
    buckets: usize,
) -> Result<OwnedPartition> {
    layout::partition([rows, columns], ratings, step, shift, buckets)
}

/// The second pass: the sparse rows of some consecutive buckets, from every batch.
#[export]
fn assemble_rows(
    batches: Vec<Partition>,
    buckets: usize,
    shift: u32,
    rows: usize,
    repeats: Option<Repeats>,
    stop: Stop,
) -> Result<OwnedRows> {
    let rows = layout::assemble(&batches, 0..buckets, shift, rows, stop)?;
    Ok(repeats.map(|rule| layout::merge_repeats(rows.view(), rule)).unwrap_or(rows))
}

/// Gives each row of `out` a random vector of the given length.
#[export]
fn start_vectors(out: &mut [f32], stride: usize, first_row: usize, equations: Equations, seed: u64, length: f32) {
    als::start_vectors(seed, first_row, &equations, length, stride, out);
}

/// Solves `rows` into `out`. Gives a row whose system is singular, if there is one.
#[export]
fn half_step(
    rows: SparseRows,
    first_row: usize,
    fixed: Factors,
    equations: Equations,
    out: &mut [f32],
    stop: Stop,
) -> Result<Option<usize>> {
    als::half_step(rows, first_row, fixed, &equations, out, stop)
}

/// FᵀF of the first `width` columns, row by row.
#[export]
fn cross_product(factors: Factors, width: usize, stop: Stop) -> Result<Vec<f64>> {
    als::cross_product(factors, width, stop)
}

#[export]
fn squared_residuals(rows: SparseRows, own: Factors, fixed: Factors, equations: Equations) -> Result<f64> {
    predict::squared_residuals(rows, own, fixed, &equations)
}

#[derive(Encode)]
struct Predictions {
    chunk: OwnedChunk,
    /// The count of pairs with an unknown user or item.
    cold: u64,
}

#[export]
fn predict_pairs(scorer: Scorer, users: Side, items: Side) -> Result<Predictions> {
    let (values, valid, cold) = scorer.predict([users, items])?;
    Ok(Predictions { chunk: OwnedChunk::from_floats(&values, Some(valid)), cold })
}

/// The errors of a model, and of the baseline `mean + user's bias + item's bias`.
#[export]
fn prediction_errors(
    scorer: Scorer,
    users: Side,
    items: Side,
    ratings: Values,
    mean: f32,
    user_biases: &[f32],
    item_biases: &[f32],
) -> Result<ErrorSums> {
    scorer.errors([users, items], ratings, Baseline { mean, biases: [user_biases, item_biases] })
}

/// Each query's list, best first, as sparse rows.
#[derive(Encode)]
struct TopLists {
    offsets: Vec<u32>,
    indices: Vec<u32>,
    scores: Vec<f64>,
}

/// The best candidates by the dot product of the first `width` columns. `allowed` has a flag for each candidate.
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
    let entries = queries.rows() * top.min(candidates.rows());
    require!(entries < 1 << 28, "the lists would have over 268 million entries; pass fewer rows at a time");
    let lists = top::top_n(top::TopRequest { queries, candidates, width, top, allowed, excluded }, stop)?;
    let scale = scale.unwrap_or_default();
    let scores = lists.scores.iter().map(|&dot| scale.present(dot)).collect();
    Ok(TopLists { offsets: lists.offsets, indices: lists.indices, scores })
}
