//! Exports of the small passes around training.

use rateloom_kernels::Result;
use rateloom_kernels::als::summaries::{self, ColumnMove, RatingSummary};
use rateloom_kernels::als::{Factors, SparseRows};
use rateloom_kernels::values::{OwnedValues, Values};
use rateloom_kernels::wire::Encode;
use rateloom_macros::export;

/// Every entry's column, in two bytes each if `narrow`.
#[export]
fn column_indices(rows: SparseRows, narrow: bool) -> OwnedValues {
    let indices = summaries::column_indices(rows);
    if narrow { indices.iter().map(|&index| index as u16).collect::<Vec<_>>().into() } else { indices.into() }
}

/// A flag for each row that has no entry in the column.
#[export]
fn rows_without(rows: SparseRows, column: u32) -> Vec<u8> {
    summaries::rows_without(rows, column)
}

/// Every entry's count of steps, from packed rows.
#[export]
fn rating_steps(rows: SparseRows) -> Vec<u8> {
    rows.entries[rows.all()].iter().map(|&entry| entry as u8).collect()
}

#[export]
fn summarise_ratings(rows: SparseRows) -> RatingSummary {
    summaries::summarise(rows)
}

/// For each row, Σ rating^power · the column's weight.
#[export]
fn row_sums(rows: SparseRows, weights: Option<&[f32]>, power: u8) -> Vec<f32> {
    summaries::row_sums(rows, weights, power.into())
}

/// For each of that many columns, Σ rating^power · the row's weight.
#[export]
fn column_sums(rows: SparseRows, columns: usize, weights: Option<&[f32]>, power: u8) -> Vec<f64> {
    summaries::column_sums(rows, columns, weights, power.into())
}

/// Copies each picked row of `source` to the same place of `out`, unless the pick is `NO_ROW`.
#[export]
fn take_rows(source: Factors, picks: &[u32], out: &mut [f32]) {
    summaries::take_rows(source, picks, out);
}

/// Each row's dot product with a vector.
#[export]
fn row_dots(factors: Factors, vector: &[f32]) -> Vec<f32> {
    (0..factors.rows()).map(|row| factors.row(row).iter().zip(vector).map(|(a, b)| a * b).sum()).collect()
}

/// Each time as days since 1970. Without the days in their `unit`, they are numbers whose size tells each one's own.
fn days_of(times: Values, unit: Option<f64>) -> impl Iterator<Item = f64> {
    (0..times.len()).map(move |row| {
        let time = times.float(row);
        // It is seconds or, if it is too large for that, milliseconds, microseconds or nanoseconds.
        let thousands = [1e11, 1e14, 1e17].iter().filter(|&&most| time.abs() > most).count();
        time * unit.unwrap_or(1.0 / (86_400.0 * [1.0, 1e3, 1e6, 1e9][thousands]))
    })
}

/// Each time as days after `origin`. `unit` is the days in one, unless they are numbers since 1970.
#[export]
fn days_since(times: Values, unit: Option<f64>, origin: f64) -> Vec<f32> {
    days_of(times, unit).map(|days| (days - origin) as f32).collect()
}

#[derive(Encode)]
struct DayRange {
    first: f64,
    last: f64,
}

/// The earliest and the latest of such times, as days since 1970.
#[export]
fn day_range(times: Values, unit: Option<f64>) -> DayRange {
    let none = DayRange { first: f64::INFINITY, last: f64::NEG_INFINITY };
    days_of(times, unit).fold(none, |range, day| DayRange { first: range.first.min(day), last: range.last.max(day) })
}

#[export]
fn damped_biases(rows: SparseRows, column_biases: Option<&[f32]>, mean: f64, damping: f64) -> Vec<f32> {
    summaries::damped_biases(rows, column_biases, mean, damping)
}

#[export]
fn mean_row(factors: Factors) -> Vec<f32> {
    summaries::mean_row(factors)
}

/// The rows, with their first `width` columns scaled to a length of 1.
#[export]
fn unit_rows(factors: Factors, width: usize) -> Vec<f32> {
    summaries::unit_rows(factors, width)
}

/// Adds scaled columns of one matrix to another. Here the strides may be any.
#[export]
fn add_columns(
    source: &[f32],
    source_stride: usize,
    target: &mut [f32],
    target_stride: usize,
    moves: Vec<ColumnMove>,
) -> Result<()> {
    summaries::add_columns(Factors { values: source, stride: source_stride }, target, target_stride, &moves)
}

/// Sums over the users who have relevant items.
#[derive(Encode)]
struct RankingSums {
    users: f64,
    precision: f64,
    recall: f64,
    average_precision: f64,
    ndcg: f64,
}

/// `items` maps the columns of `relevant` to the indices that the lists use.
#[export]
fn ranking_sums(lists: SparseRows, relevant: SparseRows, items: &[u32], top: usize) -> RankingSums {
    let [users, precision, recall, average_precision, ndcg] = summaries::ranking_sums(lists, relevant, items, top);
    RankingSums { users, precision, recall, average_precision, ndcg }
}

/// The count of the entries of `rows` that `others` has too. `columns` maps the columns of `rows` to those of `others`.
#[export]
fn count_shared_entries(rows: SparseRows, others: SparseRows, columns: &[u32]) -> usize {
    summaries::count_shared_entries(rows, others, columns)
}
