//! Exports that train factors, pass over them, and predict from them.
//!
//! A *side* is the users or the items. Its factors are a row-major matrix whose rows are padded to `stride` floats. A
//! *half-step* of alternating least squares solves one side's rows, while the other side's factors are `fixed`.
//! `equations` has the method's settings, such as its rank and its solver.

use rateloom_kernels::als::factors::{self, ColumnMove};
use rateloom_kernels::als::predict::{Baseline, ErrorSums, Pairs, Predictor, Variances};
use rateloom_kernels::als::residuals::{FittedRows, SquaredResiduals};
use rateloom_kernels::als::{self, Equations, Factors, HalfStep, RowTerms};
use rateloom_kernels::bayes::drift::Drift;
use rateloom_kernels::sparse::SparseRows;
use rateloom_kernels::sparse::block::BlockList;
use rateloom_kernels::sparse::ids::Side;
use rateloom_kernels::values::{OwnedChunk, Values};
use rateloom_kernels::wire::{Decode, Encode};
use rateloom_kernels::{Result, Stop};
use rateloom_macros::export;

/// Initialises each row of `out` to a random vector with the L2 norm `length`. `firstRow` is the first row's index on
/// its side, so that the draws do not depend on how tasks are cut.
#[export]
fn start_vectors(out: &mut [f32], stride: usize, first_row: usize, equations: Equations, seed: u64, length: f32) {
    als::start_vectors(seed, first_row, &equations, length, stride, out);
}

/// Solves the factors of each sparse row of ratings into the same row of `out`. `firstRow` is the first row's index on
/// its side. `terms` may give each row a prior mean, and weights for its ratings. Returns a row whose system is
/// singular, if there is one.
#[export]
fn half_step(
    rows: SparseRows,
    first_row: usize,
    fixed: Factors,
    equations: Equations,
    terms: Option<RowTerms>,
    out: &mut [f32],
    stop: Stop,
) -> Result<Option<usize>> {
    HalfStep { fixed, equations: &equations, terms: terms.unwrap_or_default(), first_row }.solve_rows(rows, out, stop)
}

/// Like `halfStep`, for as many items from `firstRow` on as `out` has rows. Each of the `blocks` has the ratings of
/// some consecutive users, sorted by item.
#[export]
fn solve_items(
    blocks: BlockList,
    first_row: usize,
    fixed: Factors,
    equations: Equations,
    terms: Option<RowTerms>,
    out: &mut [f32],
    stop: Stop,
) -> Result<Option<usize>> {
    let step = HalfStep { fixed, equations: &equations, terms: terms.unwrap_or_default(), first_row };
    step.solve_items(&blocks.open()?, out, stop)
}

/// Copies row `picks[i]` of `source` to row `i` of `out`. A pick of `NO_ROW` (the largest `u32`) leaves that row
/// unchanged.
#[export]
fn take_rows(source: Factors, picks: &[u32], out: &mut [f32]) {
    factors::take_rows(source, picks, out);
}

/// Each row's dot product with a vector.
#[export]
fn row_dots(factors: Factors, vector: &[f32]) -> Vec<f32> {
    (0..factors.rows()).map(|row| factors.row(row).iter().zip(vector).map(|(a, b)| a * b).sum()).collect()
}

#[export]
fn mean_row(factors: Factors) -> Vec<f32> {
    factors::mean_row(factors)
}

/// The rows, with their first `width` columns scaled to a length of 1.
#[export]
fn unit_rows(factors: Factors, width: usize) -> Vec<f32> {
    factors::unit_rows(factors, width)
}

/// The L2 norm of each row.
#[export]
fn row_norms(factors: Factors) -> Vec<f32> {
    let norm = |row: usize| factors.row(row).iter().map(|value| value * value).sum::<f32>().sqrt();
    (0..factors.rows()).map(norm).collect()
}

/// Adds scaled columns of one matrix to another. Each move names a range of source columns, where they go, and their
/// scale. Unlike those of factors, these strides need not be whole cache lines.
#[export]
fn add_columns(
    source: &[f32],
    source_stride: usize,
    target: &mut [f32],
    target_stride: usize,
    moves: Vec<ColumnMove>,
) -> Result<()> {
    factors::add_columns(Factors { values: source, stride: source_stride }, target, target_stride, &moves)
}

/// Returns the Gram matrix FᵀF in row-major order, where F is the first `width` columns of the factors.
#[export]
fn cross_product(factors: Factors, width: usize, stop: Stop) -> Result<Vec<f64>> {
    als::cross_product(factors, width, stop)
}

/// Sums (prediction − rating)² over some rows of training ratings, both in total and for each row.
#[export]
fn squared_residuals(fitted: FittedRows) -> SquaredResiduals {
    fitted.squared_residuals()
}

#[derive(Encode)]
struct Predictions {
    /// Each pair's predicted rating, or null if it has none.
    chunk: OwnedChunk,
    /// With variances: each prediction's standard deviation.
    deviations: Option<OwnedChunk>,
    /// The count of pairs with an unknown user or item.
    cold: u64,
}

/// The user-item pairs to predict. Each side is a column of ids, with the index that finds their rows of factors.
#[derive(Decode)]
struct PairColumns<'a> {
    users: Side<'a>,
    items: Side<'a>,
    /// The model's biases that change with time. They count only if `times` is given too.
    drift: Option<Drift<'a>>,
    /// Each pair's time, in days.
    times: Option<&'a [f64]>,
}

impl PairColumns<'_> {
    fn pairs(&self) -> Pairs<'_> {
        Pairs { users: self.users, items: self.items, drift: self.drift.as_ref().zip(self.times) }
    }
}

/// Predicts each pair's rating. `variances` has what each user and each item adds to a rating's variance.
#[export]
fn predict_pairs(predictor: Predictor, pairs: PairColumns, variances: Option<Variances>) -> Result<Predictions> {
    let found = predictor.predict(pairs.pairs(), variances)?;
    Ok(Predictions {
        deviations: variances.map(|_| OwnedChunk::from_floats(&found.deviations, Some(found.valid.clone()))),
        chunk: OwnedChunk::from_floats(&found.values, Some(found.valid)),
        cold: found.cold,
    })
}

/// Sums the errors against the pairs' true `ratings`, both of a model and of the baseline `mean + user's bias + item's
/// bias`. The biases are indexed as the rows of factors are.
#[export]
fn prediction_errors(
    predictor: Predictor,
    pairs: PairColumns,
    ratings: Values,
    mean: f32,
    user_biases: &[f32],
    item_biases: &[f32],
) -> Result<ErrorSums> {
    predictor.errors(pairs.pairs(), ratings, Baseline { mean, biases: [user_biases, item_biases] })
}
