//! A parallel, stable sort in two rounds. Each task of the first packs its rows into records, and deals those to buckets
//! by their first bits. Each task of the second sorts some buckets, and gives them as columns or as groups.

use super::Accumulator;
use super::arithmetic::{Unary, Vector};
use super::radix;
use super::records::{Layout, PackedColumn};
use super::window::{NEW_PARTITION, NEW_PEERS};
use crate::builder::ChunkBuilder;
use crate::values::{BLOCK, Chunk, OwnedChunk, blocks, places_of};
use crate::wire::{Decode, Encode};
use crate::{Result, Stop, require};

#[derive(Decode)]
pub struct Sorting {
    /// The keys, and then the columns that are only carried along.
    pub columns: Vec<PackedColumn>,
    pub keys: usize,
    /// At most as many as the keys have.
    pub bucket_bits: u32,
}

#[derive(Decode)]
pub struct UnsortedBatch<'a> {
    pub length: usize,
    /// A column that takes no bits has none.
    pub chunks: Vec<Option<Chunk<'a>>>,
}

#[derive(Encode)]
pub struct Dealt {
    pub records: Vec<i64>,
    /// The record at which each bucket starts, and last their end.
    pub starts: Vec<u32>,
}

/// Some consecutive buckets of every task of the first round.
#[derive(Decode)]
pub struct Buckets<'a> {
    pub runs: Vec<&'a [i64]>,
    /// Those of each run, end to end.
    pub starts: &'a [u32],
    pub first: usize,
    pub end: usize,
}

/// For windows. The first `keys` keys set partitions apart, and no bucket may cut one.
#[derive(Clone, Copy, Decode)]
pub struct Partitions {
    pub keys: usize,
    /// Only that many rows of each are wanted, and any that tie with the last of them if `keeps_ties`.
    pub most: Option<usize>,
    pub keeps_ties: bool,
}

#[derive(Encode)]
pub struct SortedBatch {
    pub length: usize,
    pub chunks: Vec<OwnedChunk>,
    /// With partitions: for each row, whether it starts one (2) or a group of peers (1).
    pub marks: Vec<u8>,
}

/// Drops the records that are past the wanted ones of their partition.
fn truncate(records: &mut Vec<u64>, marks: &mut Vec<u8>, width: usize, most: usize, keeps_ties: bool) {
    let mut starts = places_of(&marks.iter().map(|&mark| mark & NEW_PARTITION).collect::<Vec<_>>());
    starts.push(marks.len() as u32);
    let mut kept = 0;
    for (start, next) in starts.windows(2).map(|pair| (pair[0] as usize, pair[1] as usize)) {
        let mut end = next.min(start + most);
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

fn push_column(builder: &mut ChunkBuilder, layout: &Layout, column: usize, records: &[u64]) {
    for block in records.chunks(BLOCK * layout.width) {
        let Vector { words, valid } = layout.unpack(column, block);
        builder.push_words(&words, valid.as_deref());
    }
}

impl Buckets<'_> {
    fn slices(&self, bucket: usize, width: usize) -> impl Iterator<Item = &[u64]> {
        let all_starts = self.starts.chunks_exact(self.starts.len() / self.runs.len().max(1));
        self.runs.iter().zip(all_starts).map(move |(run, starts)| {
            bytemuck::cast_slice(&run[starts[bucket] as usize * width..starts[bucket + 1] as usize * width])
        })
    }

    fn rows(&self, width: usize) -> usize {
        (self.first..self.end).flat_map(|bucket| self.slices(bucket, width)).map(<[u64]>::len).sum::<usize>() / width
    }
}

impl Sorting {
    /// The first round.
    pub fn deal(&self, batches: &[UnsortedBatch], stop: Stop) -> Result<Dealt> {
        let layout = Layout::new(&self.columns);
        let (width, bits) = (layout.width, self.bucket_bits);
        require!(
            bits <= 16 && bits as usize <= layout.bits_of(self.keys),
            "the buckets need more bits than the keys have"
        );
        let bucket_of = |word: u64| (word >> 1 >> (63 - bits)) as usize;
        let all_blocks = || batches.iter().flat_map(|batch| blocks(batch.length).map(move |rows| (batch, rows)));
        let mut starts = vec![0u32; (1 << bits) + 1];
        for (batch, rows) in all_blocks() {
            stop.check()?;
            layout.pack(&batch.chunks, rows, bits as usize)[0]
                .iter()
                .for_each(|&word| starts[bucket_of(word) + 1] += 1);
        }
        (1..starts.len()).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
        let mut next = starts.clone();
        let mut records = vec![0; starts[1 << bits] as usize * width];
        for (batch, rows) in all_blocks() {
            stop.check()?;
            let planes = layout.pack(&batch.chunks, rows, usize::MAX - 64);
            let mut place_of = |word: u64| {
                let place = &mut next[bucket_of(word)];
                std::mem::replace(place, *place + 1) as usize
            };
            if width == 1 {
                planes[0].iter().for_each(|&word| records[place_of(word)] = word as i64);
                continue;
            }
            for (row, &first) in planes[0].iter().enumerate() {
                let record = &mut records[place_of(first) * width..][..width];
                record.iter_mut().zip(&planes).for_each(|(word, plane)| *word = plane[row] as i64);
            }
        }
        Ok(Dealt { records, starts })
    }

    /// Calls `take` with the sorted records of each bucket that has any.
    fn each_sorted(
        &self,
        layout: &Layout,
        buckets: &Buckets,
        stop: Stop,
        mut take: impl FnMut(&mut Vec<u64>) -> Result<()>,
    ) -> Result<()> {
        let (mut records, mut spare) = (Vec::new(), Vec::new());
        for bucket in buckets.first..buckets.end {
            stop.check()?;
            records.clear();
            buckets.slices(bucket, layout.width).for_each(|slice| records.extend_from_slice(slice));
            if !records.is_empty() {
                radix::sort(
                    &mut records,
                    &mut spare,
                    layout.width,
                    self.bucket_bits as usize..layout.bits_of(self.keys),
                );
                take(&mut records)?;
            }
        }
        Ok(())
    }

    /// The second round, for the columns at the places `outputs`.
    pub fn rows(
        &self,
        buckets: &Buckets,
        outputs: &[usize],
        partitions: Option<Partitions>,
        stop: Stop,
    ) -> Result<SortedBatch> {
        let layout = Layout::new(&self.columns);
        let capacity = if partitions.is_some_and(|own| own.most.is_some()) { 0 } else { buckets.rows(layout.width) };
        let mut builders: Vec<_> =
            outputs.iter().map(|&own| ChunkBuilder::new(self.columns[own].float, capacity)).collect();
        let (mut length, mut all_marks) = (0, Vec::new());
        self.each_sorted(&layout, buckets, stop, |records| {
            if let Some(Partitions { keys, most, keeps_ties }) = partitions {
                let mut marks = layout.changes(records, layout.bits_of(self.keys));
                // A new partition has new peers too, so the two flags add up to its mark.
                const { assert!(NEW_PEERS + 1 == NEW_PARTITION) };
                marks
                    .iter_mut()
                    .zip(layout.changes(records, layout.bits_of(keys)))
                    .for_each(|(mark, flag)| *mark += flag);
                if let Some(most) = most {
                    truncate(records, &mut marks, layout.width, most, keeps_ties);
                }
                all_marks.extend(marks);
            }
            length += records.len() / layout.width;
            builders
                .iter_mut()
                .zip(outputs)
                .for_each(|(builder, &column)| push_column(builder, &layout, column, records));
            Ok(())
        })?;
        Ok(SortedBatch { length, chunks: builders.into_iter().map(ChunkBuilder::finish).collect(), marks: all_marks })
    }

    /// The second round, for aggregates whose inputs are columns. Gives the keys, the counts, then the results.
    pub fn groups(
        &self,
        buckets: &Buckets,
        accumulators: &[(Accumulator, Vec<usize>)],
        stop: Stop,
    ) -> Result<Vec<OwnedChunk>> {
        let layout = Layout::new(&self.columns);
        let width = layout.width;
        let capacity = buckets.rows(width);
        let results = accumulators.iter().flat_map(|(kind, _)| kind.results());
        let floats = self.columns[..self.keys].iter().map(|key| key.float).chain([false]).chain(results.copied());
        let mut builders: Vec<_> = floats.map(|float| ChunkBuilder::new(float, capacity)).collect();
        let (mut heads, mut states) = (Vec::new(), Vec::new());
        self.each_sorted(&layout, buckets, stop, |records| {
            let changes = layout.changes(records, layout.bits_of(self.keys));
            let mut starts = places_of(&changes);
            heads.clear();
            match width {
                1 => heads.extend(starts.iter().map(|&start| records[start as usize])),
                _ => heads.extend(starts.iter().flat_map(|&start| &records[start as usize * width..][..width])),
            }
            let (key_builders, others) = builders.split_at_mut(self.keys);
            key_builders.iter_mut().enumerate().for_each(|(key, builder)| push_column(builder, &layout, key, &heads));
            starts.push(changes.len() as u32);
            let counts: Vec<u32> = starts.windows(2).map(|pair| pair[1] - pair[0]).collect();
            others[0].push(Chunk { values: counts[..].into(), valid: None });
            let mut result_builders = &mut others[1..];
            for (kind, inputs) in accumulators {
                let step = kind.width() as u32;
                states.clear();
                states.resize(counts.len() * kind.width(), 0);
                let mut place = 0u32.wrapping_sub(step);
                for (block, flags) in records.chunks(BLOCK * width).zip(changes.chunks(BLOCK)) {
                    let next_place = |&flag: &u8| {
                        place = place.wrapping_add(step * u32::from(flag));
                        place
                    };
                    // Small whole floats are packed as integers.
                    let input = |(&column, &float): (&usize, &bool)| match layout.unpack(column, block) {
                        ints if float && !self.columns[column].float => Unary::ToFloat.apply(ints),
                        vector => Ok(vector),
                    };
                    let places: Vec<u32> = flags.iter().map(next_place).collect();
                    kind.add_vectors(
                        &mut states,
                        &places,
                        inputs.iter().zip(kind.results()).map(input).collect::<Result<_>>()?,
                    );
                }
                let own = result_builders.split_off_mut(..kind.results().len()).expect("a builder for each result");
                kind.push_results(&states, kind.width(), own)?;
            }
            Ok(())
        })?;
        Ok(builders.into_iter().map(ChunkBuilder::finish).collect())
    }
}
