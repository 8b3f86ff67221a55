//! Exports that number ids, lay ratings out in blocks, and pass over sparse rows.
//!
//! A *block* holds the ratings of some consecutive users in one array of words. A block *by user* has a sparse (CSR)
//! row for each user, and a block *by item* has the same ratings with a row for each item. An *entry* is one rating in
//! such a row. Rows are *packed* if each rating is a count of half stars in its entry's low byte.
//!
//! To build blocks, each batch of a table is first *dealt*: counting-sorted by *bucket*, which is a range of user ids.
//! `NO_ROW`, the largest `u32`, stands for a missing index.

use rateloom_kernels::sparse::block::{self, BlockList};
use rateloom_kernels::sparse::deal::{self, DealtColumn, Holdout, RestoredColumn, UserBuckets};
use rateloom_kernels::sparse::lay_out::{self, LaidOutBlock, LayoutRequest};
use rateloom_kernels::sparse::rewrite::{self, RowRules, RowSource};
use rateloom_kernels::sparse::sums::{self, ItemTotals, RatingSummary};
use rateloom_kernels::sparse::times::TimeReading;
use rateloom_kernels::sparse::{OwnedRows, SparseRows, ids, transpose};
use rateloom_kernels::values::{self, OwnedChunk, OwnedValues, Values};
use rateloom_kernels::wire::Encode;
use rateloom_kernels::{Result, Stop, vectorised, with_values};
use rateloom_macros::export;

/// The distinct values of some chunks, sorted. `min` and `max` bound them.
#[export]
fn distinct_ids(chunks: Vec<Values>, min: f64, max: f64, stop: Stop) -> Result<Vec<i64>> {
    // Bounds past 2^53 are rounded, so they say nothing.
    let (min, max) = if min.abs().max(max.abs()) < 9e15 { (min as i64, max as i64) } else { (i64::MIN, i64::MAX) };
    ids::distinct(&chunks, min, max, stop)
}

/// Phase 1 of a parallel `distinctIds`, for ids in a narrow range. Returns a bitmap with a bit for each value of
/// `min..=max`, which is set if the value occurs.
#[export]
fn mark_ids(chunks: Vec<Values>, min: i64, max: i64, stop: Stop) -> Result<Vec<u32>> {
    ids::mark(&chunks, min, max, stop)
}

/// Phase 2 after `markIds`: returns the sorted ids that are set in any of the bitmaps. Bit 0 stands for `min`.
#[export]
fn marked_ids(bitmaps: Vec<&[u32]>, min: i64) -> Vec<i64> {
    ids::marked(&bitmaps, min)
}

/// Builds the index with which `findIds` searches these sorted, distinct ids: a rank bitmap if they are compact or
/// lie in clusters, and otherwise a hash table. It becomes the `table` of a `Lookup`.
#[export]
fn lookup_table(keys: &[i64]) -> Result<Vec<u32>> {
    ids::Lookup::table(keys)
}

/// Returns each id's position among the lookup's sorted keys, mapped through its `indices` if it has any. An unknown id
/// gives `NO_ROW`.
#[export]
fn find_ids(ids: Values, lookup: ids::Lookup) -> Vec<u32> {
    let mut indices = vec![0; ids.len()];
    lookup.find(ids, 0, &mut indices);
    indices
}

#[derive(Encode)]
struct AssignedBatch {
    /// The count of rows in each bucket.
    counts: Vec<u32>,
    /// Whether each rating, held out or not, is a whole number of half stars that fits a byte.
    has_half_stars: bool,
    /// With a holdout: the held-out rows of each column.
    held_out: Vec<OwnedValues>,
}

/// Writes the bucket of each row of a batch to `assigned`. `keys` stand for the users. `holdout` describes
/// a random train/test split, whose held-out rows get the byte 255 in place of a bucket.
#[export]
fn assign_buckets(
    keys: Values,
    columns: Vec<Values>,
    ratings: Option<Values>,
    buckets: UserBuckets,
    holdout: Option<Holdout>,
    assigned: &mut [u8],
) -> Result<AssignedBatch> {
    let counts = deal::assign(keys, buckets, holdout, assigned)?;
    let mut held_out = Vec::new();
    if holdout.is_some() {
        let flags: Vec<u8> = assigned.iter().map(|&bucket| u8::from(bucket == deal::HELD_OUT)).collect();
        let rows = values::find_set_flags(&flags);
        held_out
            .extend(columns.iter().map(|&column| with_values!(column, |column| values::pick(column, &rows).into())));
    }
    Ok(AssignedBatch { counts, has_half_stars: ratings.is_some_and(deal::are_half_stars), held_out })
}

/// Copies the rows of a batch to the buckets that `assignBuckets` gave them. `starts` has the position of the batch's first
/// row in each bucket, and `spare` is a position of its own past all the wave's rows.
#[export]
fn deal_batch(assigned: &[u8], starts: &[u32], spare: u32, columns: Vec<DealtColumn>) -> Result<()> {
    deal::scatter(assigned, starts, spare, &columns)
}

/// Undoes `dealBatch`: returns the dealt rows in their original order, as the users' column and then the other columns.
/// `users` has only the low bits of each id, and the row's bucket gives the rest.
#[export]
fn restore_batch(
    assigned: &[u8],
    starts: &[u32],
    buckets: UserBuckets,
    users: Values,
    columns: Vec<RestoredColumn>,
) -> Vec<OwnedChunk> {
    deal::restore(assigned, starts, buckets, users, &columns)
}

/// The count of dealt ratings of each user's key in `from..to`.
#[export]
fn count_dealt(waves: Vec<lay_out::DealtWave>, from: usize, to: usize, stop: Stop) -> Result<Vec<u32>> {
    let mut counts = vec![0; to - from];
    lay_out::count_ratings(&waves, from as i64, &mut counts, stop)?;
    Ok(counts)
}

/// Builds one block by user: collects some buckets from all dealt batches, numbers their users, and sorts the ratings
/// by user.
#[export]
fn lay_out_block(request: LayoutRequest, stop: Stop) -> Result<LaidOutBlock> {
    lay_out::lay_out(&request, stop)
}

/// Merges repeated pairs and sorts each row by time, as far as `rules` asks for that. `columns` is the count of
/// columns. Returns a block by user, or nothing if the rows need no change.
#[export]
fn apply_row_rules(rows: SparseRows, rules: RowRules, columns: usize, stop: Stop) -> Result<Option<Vec<u32>>> {
    rewrite::apply_rules(rows, rules, columns, stop)?.map(|rows| block::from_rows(rows.view())).transpose()
}

/// Turns the rows of a block by user into a block by item. `columns` is the count of items.
#[export]
fn transpose_block(rows: SparseRows, columns: usize) -> Result<Vec<u32>> {
    transpose::transpose(rows, columns)
}

/// One row for each of the items `from..to`, from blocks by item.
#[export]
fn gather_items(blocks: BlockList, from: usize, to: usize) -> Result<OwnedRows> {
    Ok(transpose::gather_items(&blocks.open()?, from..to))
}

/// The count and the sum of the ratings of each of the items `from..to`, from blocks by item.
#[export]
fn total_items(blocks: BlockList, from: usize, to: usize) -> Result<ItemTotals> {
    Ok(sums::total_items(&blocks.open()?, from..to))
}

/// A copy of some users' rows, from blocks by user.
#[export]
fn pick_users(blocks: BlockList, users: &[u32]) -> Result<OwnedRows> {
    Ok(rewrite::pick_users(&blocks.open()?, users))
}

/// Builds a matrix from the rows of others. Each source picks one of its rows, or none, for each new row, and the new
/// row has the entries of all its picks.
#[export]
fn combine_rows(sources: Vec<RowSource>, stop: Stop) -> Result<OwnedRows> {
    rewrite::combine(&sources, RowRules::default(), stop)
}

/// Like `combineRows`, but returns a block by user. Where a later source adds to a row, repeated pairs are merged and
/// the row is sorted by time, as far as `rules` asks for that.
#[export]
fn combine_block(sources: Vec<RowSource>, rules: RowRules, stop: Stop) -> Result<Vec<u32>> {
    block::from_rows(rewrite::combine(&sources, rules, stop)?.view())
}

/// Every entry's column, in two bytes each if `narrow`.
#[export]
fn list_columns(rows: SparseRows, narrow: bool) -> OwnedValues {
    let columns = rows.all().map(|entry| rows.index(entry));
    if narrow {
        columns.map(|column| column as u16).collect::<Vec<_>>().into()
    } else {
        columns.collect::<Vec<_>>().into()
    }
}

/// Every entry's rating: as a byte of half stars if `as_half_stars`, for which the rows must be packed.
#[export]
fn list_ratings(rows: SparseRows, as_half_stars: bool) -> OwnedValues {
    match as_half_stars {
        true => rows.entries[rows.all()].iter().map(|&entry| entry as u8).collect::<Vec<_>>().into(),
        false => rows.all().map(|entry| rows.rating(entry)).collect::<Vec<_>>().into(),
    }
}

/// Every entry's time, in single precision.
#[export]
fn list_times(rows: SparseRows) -> Vec<f32> {
    rows.all().map(|entry| rows.time(entry) as f32).collect()
}

/// The ratings of every `step`th entry, from the entry `first` on.
#[export]
fn sample_ratings(rows: SparseRows, first: usize, step: usize) -> Vec<f32> {
    rows.all().skip(first).step_by(step).map(|entry| rows.rating(entry)).collect()
}

/// The largest of the indices, or 0 if there are none.
#[export]
fn largest_index(indices: &[u32]) -> u32 {
    vectorised!(|_| indices.iter().fold(0, |largest, &index| largest.max(index)))
}

/// A flag for each row that has no entry in the column.
#[export]
fn flag_rows_without(rows: SparseRows, column: u32) -> Vec<u8> {
    (0..rows.rows()).map(|row| u8::from(rows.span(row).all(|entry| rows.index(entry) != column))).collect()
}

#[export]
fn summarise_ratings(rows: SparseRows) -> RatingSummary {
    sums::summarise(rows)
}

/// For each row, Σ rating^power · the column's weight.
#[export]
fn sum_rows(rows: SparseRows, weights: Option<&[f32]>, power: u8) -> Vec<f32> {
    sums::sum_rows(rows, weights, power.into())
}

/// Returns Σ rating^power · the row's weight for each item, over some blocks by user. `columns` is the count of items.
#[export]
fn sum_columns(blocks: BlockList, columns: usize, weights: Option<&[f32]>, power: u8) -> Result<Vec<f64>> {
    Ok(sums::sum_columns(&blocks.open()?, columns, weights, power.into()))
}

/// For each row, Σ (rating − mean − the column's bias) / (count + damping).
#[export]
fn fit_biases(rows: SparseRows, column_biases: Option<&[f32]>, mean: f64, damping: f64) -> Vec<f32> {
    sums::fit_biases(rows, column_biases, mean, damping)
}

/// Converts times to days since `clock.origin`. `clock.unit` says what the given numbers count.
#[export]
fn read_days(times: Values, clock: TimeReading) -> Vec<f64> {
    clock.read(times).collect()
}

#[derive(Encode)]
struct DayRange {
    first: f64,
    last: f64,
}

/// Returns the earliest and the latest of the times, in days since `clock.origin`.
#[export]
fn find_day_range(times: Values, clock: TimeReading) -> DayRange {
    let none = DayRange { first: f64::INFINITY, last: f64::NEG_INFINITY };
    clock.read(times).fold(none, |range, day| DayRange { first: range.first.min(day), last: range.last.max(day) })
}

/// The latest of each row's times. A row without entries has minus infinity.
#[export]
fn find_latest_times(rows: SparseRows) -> Vec<f32> {
    let find_latest = |row| rows.span(row).map(|entry| rows.time(entry)).fold(f64::NEG_INFINITY, f64::max) as f32;
    (0..rows.rows()).map(find_latest).collect()
}

/// The `count` largest of the finite values, largest first.
#[export]
fn find_largest_values(values: &[f32], count: usize) -> Vec<f32> {
    let mut finite: Vec<f32> = values.iter().copied().filter(|value| value.is_finite()).collect();
    if count < finite.len() {
        finite.select_nth_unstable_by(count, |a, b| b.total_cmp(a));
        finite.truncate(count);
    }
    finite.sort_unstable_by(|a, b| b.total_cmp(a));
    finite
}
