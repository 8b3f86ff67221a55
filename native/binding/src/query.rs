//! Exports that filter, join, group and sort, and that compute windows.

use rateloom_kernels::query::aggregate::Grouping;
use rateloom_kernels::query::join::{self, Index};
use rateloom_kernels::query::sort::{self, Direction};
use rateloom_kernels::query::window::{self, WindowResult, WindowWork};
use rateloom_kernels::query::{Output, Pipeline};
use rateloom_kernels::values::{Chunk, OwnedChunk};
use rateloom_kernels::wire::Encode;
use rateloom_kernels::{Result, Stop};
use rateloom_macros::export;

#[derive(Encode)]
struct OwnedBatch {
    length: usize,
    chunks: Vec<OwnedChunk>,
}

/// The outputs of the rows that pass: in one batch, or in batches of about `batchRows`. It may end once it has `limit`.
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
    entries: Vec<i64>,
    /// Where each partition's entries start, and last their end.
    starts: Vec<usize>,
}

/// Groups one task's rows.
#[export]
fn group_rows(pipeline: Pipeline, grouping: Grouping, stop: Stop) -> Result<PartialGroups> {
    let (entries, starts) = grouping.partial(&Pipeline { stop, ..pipeline })?;
    Ok(PartialGroups { entries, starts })
}

/// Merges one partition of every task's groups into columns: the keys, the count of rows, then the accumulators' results.
#[export]
fn merge_groups(parts: Vec<&[i64]>, grouping: Grouping, stop: Stop) -> Result<Vec<OwnedChunk>> {
    grouping.merge(&parts, stop)
}

#[derive(Encode)]
struct DirectTable {
    firsts: Vec<u32>,
    has_repeats: bool,
}

/// For keys in `min..min + size`.
#[export]
fn build_direct_table(key: Chunk, min: i64, size: usize) -> DirectTable {
    let (firsts, has_repeats) = join::build_direct(key, min, size);
    DirectTable { firsts, has_repeats }
}

#[derive(Encode)]
struct RankedTable {
    table: Vec<u32>,
    /// The rows in the order of their keys.
    order: Vec<u32>,
}

/// For keys in `min..min + size`. It gives nothing if a key repeats.
#[export]
fn build_ranked_table(key: Chunk, min: i64, size: usize) -> Option<RankedTable> {
    join::build_ranked(key, min, size).map(|(table, order)| RankedTable { table, order })
}

#[derive(Encode)]
struct HashPartition {
    slots: Vec<i64>,
    has_repeats: bool,
}

#[export]
fn build_hash_table(keys: Vec<Chunk>, partition: usize, partitions: usize, stop: Stop) -> Result<HashPartition> {
    let (slots, has_repeats) = join::build_hashed(&keys, partition, partitions, stop)?;
    Ok(HashPartition { slots, has_repeats })
}

/// The `groups` of an index whose keys repeat.
#[export]
fn group_matches(index: Index, keys: Vec<Chunk>, stop: Stop) -> Result<(Vec<u32>, Vec<u32>)> {
    index.group_rows(&keys, stop)
}

/// The first `limit` rows of a batch in order, as records.
#[export]
fn sort_run(keys: Vec<Chunk>, directions: Vec<Direction>, first_row: usize, limit: usize) -> Vec<i64> {
    sort::sort_run(&keys, &directions, first_row, limit)
}

/// For each run, where to cut it so that the parts can be merged apart.
#[export]
fn split_runs(runs: Vec<&[i64]>, directions: Vec<Direction>, parts: usize) -> Vec<Vec<usize>> {
    sort::split_runs(&runs, sort::record_width(&directions), parts)
}

/// The row numbers of the runs' records, in order.
#[export]
fn merge_runs(runs: Vec<&[i64]>, directions: Vec<Direction>) -> Vec<u32> {
    sort::merge_runs(&runs, sort::record_width(&directions))
}

/// For each sorted row, whether it starts a partition (2) or a group of peers (1). A task that does not have the first
/// row of all gets the one before its own too, and `skipped` is then 1.
#[export]
fn mark_rows(keys: Vec<Chunk>, partition_keys: usize, length: usize, skipped: usize) -> Vec<u8> {
    window::marks(&keys, partition_keys, length, skipped)
}

/// A window function's results, for the rows of whole partitions.
#[export]
fn run_window(marks: &[u8], first_row: usize, work: WindowWork, stop: Stop) -> Result<Vec<WindowResult>> {
    work.run(marks, first_row, stop)
}
