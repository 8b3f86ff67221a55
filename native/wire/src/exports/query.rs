//! Exports that filter, join, group and sort rows, and that compute window functions.
//!
//! A *pipeline* scans batches, filters them and probes joins. A join's *index* maps a key to the first build row that
//! has it, through one of three tables: a *direct* table is an array indexed by the key, a *ranked* table is a bitmap
//! of the keys with running counts, and a hash table takes any other keys.
//!
//! A *direct grouping* needs no hashing, since its keys have small ranges. They are the digits of a mixed-radix number,
//! which is the group's *slot*.

use rateloom_kernels::query::aggregate::Grouping;
use rateloom_kernels::query::join::{self, Index};
use rateloom_kernels::query::records::{self, ValueSurvey};
use rateloom_kernels::query::sort::{Buckets, Dealt, Partitions, SortedBatch, Sorting, UnsortedBatch};
use rateloom_kernels::query::window::{WindowResult, WindowWork};
use rateloom_kernels::query::{Accumulator, Output, Pipeline};
use rateloom_kernels::values::{Chunk, OwnedChunk};
use rateloom_kernels::wire::{Encode, expected};
use rateloom_kernels::{Result, Stop};
use rateloom_macros::export;

#[derive(Encode)]
struct OwnedBatch {
    length: usize,
    chunks: Vec<OwnedChunk>,
}

/// Runs a pipeline and materialises its outputs, in one batch or in batches of about `batchRows`. It may stop once it
/// has `limit` rows.
#[export]
fn collect_rows(
    pipeline: Pipeline,
    outputs: Vec<Output>,
    batch_rows: Option<usize>,
    limit: Option<usize>,
    stop: Stop,
) -> Result<Vec<OwnedBatch>> {
    let pipeline = Pipeline { stop, ..pipeline };
    let batches = pipeline.collect(&outputs, batch_rows.unwrap_or(usize::MAX), limit.unwrap_or(usize::MAX))?;
    Ok(batches.into_iter().map(|(length, chunks)| OwnedBatch { length, chunks }).collect())
}

#[derive(Encode)]
struct PartialGroups {
    /// The groups, one after another. Each is a fixed count of words: its key, its row count and its aggregates'
    /// states, in a layout that only `mergeGroups` reads.
    entries: Vec<i64>,
    /// The offset at which each partition's entries start, followed by their end.
    starts: Vec<usize>,
}

/// Phase 1 of a grouping: aggregates one task's rows.
#[export]
fn group_rows(pipeline: Pipeline, grouping: Grouping, stop: Stop) -> Result<PartialGroups> {
    let (entries, starts) = grouping.aggregate_partial(&Pipeline { stop, ..pipeline })?;
    Ok(PartialGroups { entries, starts })
}

/// Phase 2 of a grouping: merges one partition from every task. Returns the key columns, the row counts, then the
/// results.
#[export]
fn merge_groups(parts: Vec<&[i64]>, grouping: Grouping, stop: Stop) -> Result<Vec<OwnedChunk>> {
    grouping.merge(&parts, stop)
}

#[derive(Encode)]
struct DirectTable {
    /// At `key - min`, the first build row that has the key, or `NO_ROW` (the largest `u32`) if none has.
    firsts: Vec<u32>,
    has_repeats: bool,
}

/// Builds a join's direct table from the build side's key column, whose values lie in `min..min + size`.
#[export]
fn build_direct_table(key: Chunk, min: i64, size: usize) -> DirectTable {
    let (firsts, has_repeats) = join::build_direct(key, min, size);
    DirectTable { firsts, has_repeats }
}

#[derive(Encode)]
struct RankedTable {
    /// Two words for every 32 possible keys: a bit for each key that occurs, and the count of all smaller keys that
    /// occur. Together they give a key's rank among the distinct keys.
    table: Vec<u32>,
    /// The build rows sorted by key. Once they are put in this order, a key's rank is its row. Absent if a key repeats.
    order: Option<Vec<u32>>,
}

/// Builds a join's ranked table from the build side's key column, whose values lie in `min..min + size`.
#[export]
fn build_ranked_table(key: Chunk, min: i64, size: usize) -> RankedTable {
    let (table, order) = join::build_ranked(key, min, size);
    RankedTable { table, order }
}

#[derive(Encode)]
struct HashPartition {
    /// Two words for each slot: a key's hash, and its first build row plus one. An empty slot has zeros.
    slots: Vec<i64>,
    /// Empty unless this is the only partition.
    filter: Vec<u32>,
    has_repeats: bool,
}

/// Builds one partition of a join's hash table, from the build rows whose hashes fall in that partition. `keys` has the
/// build side's key columns.
#[export]
fn build_hash_table(keys: Vec<Chunk>, partition: usize, partitions: usize, stop: Stop) -> Result<HashPartition> {
    let (slots, has_repeats) = join::build_hashed(&keys, partition, partitions, stop)?;
    let filter = if partitions == 1 { join::build_filter(slots.as_chunks().0) } else { Vec::new() };
    Ok(HashPartition { slots, filter, has_repeats })
}

#[derive(Encode)]
struct MatchGroups {
    /// CSR offsets into `rows`. The key whose first build row is `r` has the rows `rows[starts[r]..starts[r + 1]]`.
    starts: Vec<u32>,
    /// The build rows, grouped by key. Rows with a null key are left out.
    rows: Vec<u32>,
    /// Whether those are all the build rows, in their own order.
    is_in_order: bool,
    /// The count of rows that a self-join on these keys would have.
    pairs: f64,
}

/// Lists all build rows of each key, for a join whose keys repeat. The resulting `starts` and `rows` become the index's
/// `groups`. `keys` has the columns that the index was built from.
#[export]
fn group_matches(index: Index, keys: Vec<Chunk>, stop: Stop) -> Result<MatchGroups> {
    let (starts, rows) = index.group_rows(&keys, stop)?;
    let pairs = starts.windows(2).map(|pair| f64::from(pair[1] - pair[0]).powi(2)).sum();
    let is_in_order = rows.len() == keys[0].values.len() && rows.is_sorted();
    Ok(MatchGroups { starts, rows, is_in_order, pairs })
}

/// Phase 1 of a direct grouping without aggregates, such as SELECT DISTINCT. Returns a bitmap in which bit `s % 32` of
/// word `s / 32` is set if any of this task's rows has the slot `s`.
#[export]
fn mark_groups(pipeline: Pipeline, grouping: Grouping, stop: Stop) -> Result<Vec<u32>> {
    grouping.direct().ok_or_else(|| expected("ranges"))?.mark(&Pipeline { stop, ..pipeline })
}

/// Phase 2 after `markGroups`. `bitmaps` has every task's result, and a partition is a range of slots. Returns the key
/// columns, with a row for each slot of the partition that any bitmap has set.
#[export]
fn list_groups(bitmaps: Vec<&[u32]>, grouping: Grouping, partition: usize) -> Result<Vec<OwnedChunk>> {
    Ok(grouping.direct().ok_or_else(|| expected("ranges"))?.list_marked(&bitmaps, partition))
}

/// Finds the bounds and the common low bits of a column, from which a sort chooses its packing.
#[export]
fn survey_values(chunks: Vec<Chunk>, float: bool) -> ValueSurvey {
    records::survey(&chunks, float)
}

/// Phase 1 of a radix sort: bit-packs each row into a record of 64-bit words, and scatters the records to buckets by
/// the leading bits of their keys.
#[export]
fn deal_rows(sorting: Sorting, batches: Vec<UnsortedBatch>, stop: Stop) -> Result<Dealt> {
    sorting.scatter_to_buckets(&batches, stop)
}

/// Phase 2 of a sort: returns the rows of some buckets in order. `outputs` has the indices of the columns to return.
/// With a window's `partitions`, the result also has the `marks` that `runWindow` takes.
#[export]
fn sort_buckets(
    sorting: Sorting,
    buckets: Buckets,
    outputs: Vec<usize>,
    partitions: Option<Partitions>,
    stop: Stop,
) -> Result<SortedBatch> {
    sorting.sort_rows(&buckets, &outputs, partitions, stop)
}

/// Phase 2 of a grouping by sorting. Each accumulator comes with the indices of its input columns. Returns the key
/// columns, the row counts, then the results.
#[export]
fn group_buckets(
    sorting: Sorting,
    buckets: Buckets,
    accumulators: Vec<(Accumulator, Vec<usize>)>,
    stop: Stop,
) -> Result<Vec<OwnedChunk>> {
    sorting.aggregate_groups(&buckets, &accumulators, stop)
}

/// Computes a window function for the sorted rows of whole partitions. `marks` has a byte for each row: 2 if the row
/// starts a partition, 1 if it differs from the previous row in the ORDER BY keys, and otherwise 0.
#[export]
fn run_window(marks: &[u8], work: WindowWork, stop: Stop) -> Result<Vec<WindowResult>> {
    work.run(marks, stop)
}
