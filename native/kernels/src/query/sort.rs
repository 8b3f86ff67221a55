//! A parallel, stable radix sort in two phases. Windows and groupings with very many groups use it too.
//!
//! 1. Partition: each task packs its rows into records (see `records`), and scatters them to buckets by their leading
//!    bits.
//! 2. Sort: each task takes a range of buckets. It concatenates each bucket from all the tasks of phase 1, and
//!    radix-sorts it in the cache. It then unpacks the records into columns, or aggregates the runs of equal keys.
//!
//! A *record* is a row bit-packed into `width` 64-bit words, keys first, so that records compare as unsigned numbers.
//! In a window, *peers* are rows of one partition that tie in the ORDER BY keys.

use super::Accumulator;
use super::arithmetic::{Unary, Vector};
use super::radix;
use super::records::{Layout, PackedColumn};
use super::window::{NEW_PARTITION, NEW_PEERS};
use crate::builder::ChunkBuilder;
use crate::values::{BLOCK, Chunk, OwnedChunk, blocks, find_set_flags};
use crate::wire::{Decode, Encode};
use crate::{Result, Stop, require};

#[derive(Decode)]
pub struct Sorting {
    /// The key columns, followed by the payload columns.
    pub columns: Vec<PackedColumn>,
    /// The count of key columns.
    pub keys: usize,
    /// The count of leading bits that choose a bucket. It may not exceed the keys' bits.
    pub bucket_bits: u32,
}

#[derive(Decode)]
pub struct UnsortedBatch<'a> {
    pub length: usize,
    /// A constant column takes no bits, and has no chunk.
    pub chunks: Vec<Option<Chunk<'a>>>,
}

/// One task's records, grouped by bucket.
#[derive(Encode)]
pub struct Dealt {
    pub records: Vec<i64>,
    /// The index of each bucket's first record, followed by the count of records.
    pub starts: Vec<u32>,
}

/// The buckets `first..end`, from every task of phase 1.
#[derive(Decode)]
pub struct Buckets<'a> {
    /// Each task's records.
    pub runs: Vec<&'a [i64]>,
    /// Each task's bucket starts, concatenated.
    pub starts: &'a [u32],
    pub first: usize,
    pub end: usize,
}

/// The partitions of a window, which the first `keys` key columns define. A partition must lie within one bucket.
#[derive(Clone, Copy, Decode)]
pub struct Partitions {
    pub keys: usize,
    /// Keeps only this many rows of each partition, and also the last row's peers if `keeps_ties`.
    pub most: Option<usize>,
    pub keeps_ties: bool,
}

#[derive(Encode)]
pub struct SortedBatch {
    pub length: usize,
    pub chunks: Vec<OwnedChunk>,
    /// Only with partitions: 2 for a row that starts a partition, 1 for a row that starts a group of peers, and
    /// otherwise 0.
    pub marks: Vec<u8>,
}

/// Keeps the first `limit` records of each partition, and also the last record's peers if `keeps_ties`. `marks` has a
/// byte for each record, as in [`SortedBatch`], and is shortened in step.
fn truncate_partitions(records: &mut Vec<u64>, marks: &mut Vec<u8>, width: usize, limit: usize, keeps_ties: bool) {
    let mut starts = find_set_flags(&marks.iter().map(|&mark| mark & NEW_PARTITION).collect::<Vec<_>>());
    starts.push(marks.len() as u32);
    let mut kept = 0;
    for (start, next) in starts.windows(2).map(|pair| (pair[0] as usize, pair[1] as usize)) {
        let mut end = next.min(start + limit);
        while keeps_ties && end < next && marks[end] == 0 {
            end += 1;
        }
        marks.copy_within(start..end, kept);
        records.copy_within(start * width..end * width, kept * width);
        kept += end - start;
    }
    marks.truncate(kept);
    records.truncate(kept * width);
}

/// Unpacks one column of the records, and appends it to the builder.
fn push_column(builder: &mut ChunkBuilder, layout: &Layout, column: usize, records: &[u64], stop: Stop) -> Result<()> {
    for block in records.chunks(BLOCK * layout.width) {
        stop.check()?;
        let Vector { words, valid } = layout.unpack(column, block);
        builder.push_words(&words, valid.as_deref());
    }
    Ok(())
}

impl Buckets<'_> {
    /// Yields each task's records for one bucket.
    fn slices(&self, bucket: usize, width: usize) -> impl Iterator<Item = &[u64]> {
        let all_starts = self.starts.chunks_exact(self.starts.len() / self.runs.len().max(1));
        self.runs.iter().zip(all_starts).map(move |(run, starts)| {
            bytemuck::cast_slice(&run[starts[bucket] as usize * width..starts[bucket + 1] as usize * width])
        })
    }

    fn count_rows(&self, width: usize) -> usize {
        (self.first..self.end).flat_map(|bucket| self.slices(bucket, width)).map(<[u64]>::len).sum::<usize>() / width
    }
}

impl Sorting {
    /// Phase 1, as a counting sort: one pass counts the buckets' sizes, and a second scatters the records.
    pub fn scatter_to_buckets(&self, batches: &[UnsortedBatch], stop: Stop) -> Result<Dealt> {
        let layout = Layout::new(&self.columns);
        let (width, bits) = (layout.width, self.bucket_bits);
        require!(
            bits <= 16 && bits as usize <= layout.count_leading_bits(self.keys),
            "the buckets need more bits than the keys have"
        );
        // The shift is split in two, because shifting by 64 would overflow where `bits` is 0.
        let choose_bucket = |word: u64| (word >> 1 >> (63 - bits)) as usize;
        let all_blocks = || batches.iter().flat_map(|batch| blocks(batch.length).map(move |rows| (batch, rows)));
        let mut starts = vec![0u32; (1 << bits) + 1];
        for (batch, rows) in all_blocks() {
            stop.check()?;
            layout.pack(&batch.chunks, rows, bits as usize)[0]
                .iter()
                .for_each(|&word| starts[choose_bucket(word) + 1] += 1);
        }
        (1..starts.len()).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
        let mut cursors = starts.clone();
        let mut records = vec![0; starts[1 << bits] as usize * width];
        for (batch, rows) in all_blocks() {
            stop.check()?;
            // Plane `i` has word `i` of each record. The huge limit on the bits asks for all columns.
            let planes = layout.pack(&batch.chunks, rows, usize::MAX - 64);
            let mut claim_position = |word: u64| {
                let cursor = &mut cursors[choose_bucket(word)];
                std::mem::replace(cursor, *cursor + 1) as usize
            };
            if width == 1 {
                planes[0].iter().for_each(|&word| records[claim_position(word)] = word as i64);
                continue;
            }
            for (row, &first) in planes[0].iter().enumerate() {
                let record = &mut records[claim_position(first) * width..][..width];
                record.iter_mut().zip(&planes).for_each(|(word, plane)| *word = plane[row] as i64);
            }
        }
        Ok(Dealt { records, starts })
    }

    /// Sorts each bucket that is not empty, and calls `consume` with its records.
    fn sort_each_bucket(
        &self,
        layout: &Layout,
        buckets: &Buckets,
        stop: Stop,
        mut consume: impl FnMut(&mut Vec<u64>) -> Result<()>,
    ) -> Result<()> {
        let (mut records, mut spare) = (Vec::new(), Vec::new());
        for bucket in buckets.first..buckets.end {
            stop.check()?;
            records.clear();
            records.reserve(buckets.slices(bucket, layout.width).map(<[u64]>::len).sum());
            for slice in buckets.slices(bucket, layout.width) {
                // The slices of a huge bucket are long, and most others are too short for a check each.
                if slice.len() > BLOCK {
                    stop.check()?;
                }
                records.extend_from_slice(slice);
            }
            if !records.is_empty() {
                radix::sort(
                    &mut records,
                    &mut spare,
                    layout.width,
                    self.bucket_bits as usize..layout.count_leading_bits(self.keys),
                    stop,
                )?;
                consume(&mut records)?;
            }
        }
        Ok(())
    }

    /// Phase 2 of a sort. Returns the columns at the indices `outputs`.
    pub fn sort_rows(
        &self,
        buckets: &Buckets,
        outputs: &[usize],
        partitions: Option<Partitions>,
        stop: Stop,
    ) -> Result<SortedBatch> {
        let layout = Layout::new(&self.columns);
        let capacity =
            if partitions.is_some_and(|window| window.most.is_some()) { 0 } else { buckets.count_rows(layout.width) };
        let mut builders: Vec<_> =
            outputs.iter().map(|&column| ChunkBuilder::new(self.columns[column].float, capacity)).collect();
        let (mut length, mut all_marks) = (0, Vec::new());
        self.sort_each_bucket(&layout, buckets, stop, |records| {
            if let Some(Partitions { keys, most, keeps_ties }) = partitions {
                let mut marks = layout.flag_changes(records, layout.count_leading_bits(self.keys), stop)?;
                // A row that starts a partition also starts a group of peers, so the two flags add up to its mark.
                const { assert!(NEW_PEERS + 1 == NEW_PARTITION) };
                marks
                    .iter_mut()
                    .zip(layout.flag_changes(records, layout.count_leading_bits(keys), stop)?)
                    .for_each(|(mark, flag)| *mark += flag);
                if let Some(most) = most {
                    truncate_partitions(records, &mut marks, layout.width, most, keeps_ties);
                }
                all_marks.extend(marks);
            }
            length += records.len() / layout.width;
            builders
                .iter_mut()
                .zip(outputs)
                .try_for_each(|(builder, &column)| push_column(builder, &layout, column, records, stop))
        })?;
        Ok(SortedBatch { length, chunks: builders.into_iter().map(ChunkBuilder::finish).collect(), marks: all_marks })
    }

    /// Phase 2 of a grouping. The accumulators' inputs are column indices. Returns the key columns, the row counts,
    /// then the results.
    pub fn aggregate_groups(
        &self,
        buckets: &Buckets,
        accumulators: &[(Accumulator, Vec<usize>)],
        stop: Stop,
    ) -> Result<Vec<OwnedChunk>> {
        let layout = Layout::new(&self.columns);
        let width = layout.width;
        let capacity = buckets.count_rows(width);
        let results = accumulators.iter().flat_map(|(kind, _)| kind.float_results());
        let floats = self.columns[..self.keys].iter().map(|key| key.float).chain([false]).chain(results.copied());
        let mut builders: Vec<_> = floats.map(|float| ChunkBuilder::new(float, capacity)).collect();
        let (mut first_records, mut states) = (Vec::new(), Vec::new());
        self.sort_each_bucket(&layout, buckets, stop, |records| {
            let changes = layout.flag_changes(records, layout.count_leading_bits(self.keys), stop)?;
            let mut starts = find_set_flags(&changes);
            first_records.clear();
            match width {
                1 => first_records.extend(starts.iter().map(|&start| records[start as usize])),
                _ => first_records.extend(starts.iter().flat_map(|&start| &records[start as usize * width..][..width])),
            }
            let (key_builders, others) = builders.split_at_mut(self.keys);
            key_builders
                .iter_mut()
                .enumerate()
                .try_for_each(|(key, builder)| push_column(builder, &layout, key, &first_records, stop))?;
            starts.push(changes.len() as u32);
            let counts: Vec<u32> = starts.windows(2).map(|pair| pair[1] - pair[0]).collect();
            others[0].push(Chunk { values: counts[..].into(), valid: None });
            let mut result_builders = &mut others[1..];
            for (kind, inputs) in accumulators {
                let step = kind.width() as u32;
                states.clear();
                states.resize(counts.len() * kind.width(), 0);
                // Each record that starts a group moves `offset` on to the next state. The first record wraps it to 0.
                let mut offset = 0u32.wrapping_sub(step);
                for (block, flags) in records.chunks(BLOCK * width).zip(changes.chunks(BLOCK)) {
                    stop.check()?;
                    let next_offset = |&flag: &u8| {
                        offset = offset.wrapping_add(step * u32::from(flag));
                        offset
                    };
                    // The planner packs small whole floats as integers, so they are converted back.
                    let input = |(&column, &float): (&usize, &bool)| match layout.unpack(column, block) {
                        ints if float && !self.columns[column].float => Unary::ToFloat.apply(ints),
                        vector => Ok(vector),
                    };
                    let offsets: Vec<u32> = flags.iter().map(next_offset).collect();
                    kind.add_vectors(
                        &mut states,
                        &offsets,
                        inputs.iter().zip(kind.float_results()).map(input).collect::<Result<_>>()?,
                    );
                }
                let kind_builders =
                    result_builders.split_off_mut(..kind.float_results().len()).expect("a builder for each result");
                kind.push_results(&states, kind.width(), kind_builders)?;
            }
            Ok(())
        })?;
        Ok(builders.into_iter().map(ChunkBuilder::finish).collect())
    }
}
