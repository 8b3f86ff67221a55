//! Groups whose keys lie in small ranges, and so make the number of a slot. Slots are in the order of their keys.

use super::Pipeline;
use super::aggregate::Grouping;
use super::evaluate::{Evaluator, Rows};
use super::group_table::KeyRange;
use super::slot_table::SlotTable;
use super::tally::{Tally, Word};
use crate::builder::ChunkBuilder;
use crate::simd::append;
use crate::values::{BLOCK, OwnedChunk, is_run, pick, places_of};
use crate::{Result, Stop, vectorised, with_values};
use std::ops::Range;

/// Blocks whose runs of equal slots are this long on average are taken a run at a time.
const SHORTEST_RUN: usize = 12;

/// Where each run of equal slots starts, and last the end; if the runs are long.
fn long_runs(slots: &[u32]) -> Option<Vec<u32>> {
    let length = slots.len();
    if length > 8 && slots[..4] != slots[1..5] && slots[length - 4..] != slots[length - 5..length - 1] {
        return None;
    }
    if vectorised!(|_| is_run(slots)) {
        return Some(vec![0, length as u32]);
    }
    let mut changes = vec![1; length + 1];
    vectorised!(|_| for ((change, a), b) in changes[1..].iter_mut().zip(slots).zip(&slots[1..]) {
        *change = u8::from(a != b);
    });
    Some(places_of(&changes)).filter(|starts| (starts.len() - 1) * SHORTEST_RUN <= length)
}

pub struct Direct<'a> {
    pub grouping: &'a Grouping,
    pub ranges: &'a [KeyRange],
}

impl Direct<'_> {
    fn slot_count(&self) -> usize {
        self.ranges.iter().map(|range| range.size).product()
    }

    /// An entry is its count of rows, and then its states.
    fn width(&self) -> usize {
        1 + self.grouping.state_words()
    }

    /// Each partition has the same count of slots, and whole words of a bitmap.
    fn slots_of(&self, partition: usize) -> Range<usize> {
        let size = self.slot_count().div_ceil(self.grouping.partitions).next_multiple_of(32);
        (partition * size).min(self.slot_count())..((partition + 1) * size).min(self.slot_count())
    }

    #[allow(clippy::unnecessary_cast)]
    fn slots(&self, evaluator: &Evaluator, rows: &Rows) -> Result<Vec<u32>> {
        let mut slots = Vec::new();
        for (key, range) in self.grouping.keys.iter().zip(self.ranges) {
            let first = range.min - i64::from(key.nullable);
            let size = range.size as u32;
            evaluator.with_integers(key.node, false, first, rows, |values| {
                vectorised!(|_| with_values!(values, |own| {
                    let places = own.iter().map(|&value| (value as i64 as u32).wrapping_sub(first as u32));
                    if slots.is_empty() {
                        return append(&mut slots, places);
                    }
                    for (slot, place) in slots.iter_mut().zip(places) {
                        *slot = size.wrapping_mul(*slot).wrapping_add(place);
                    }
                }))
            })?;
        }
        // Without keys all rows have the one slot.
        slots.resize(rows.len(), 0);
        Ok(slots)
    }

    fn partial_with<W: Word>(&self, tally: Tally, pipeline: &Pipeline) -> Result<(Vec<i64>, Vec<usize>)> {
        let mut table = SlotTable::<W>::new(self.grouping, self.slot_count(), tally);
        pipeline.run(&mut |evaluator, rows| {
            let slots = self.slots(evaluator, rows)?;
            let runs = long_runs(&slots);
            table.add(slots, runs.as_deref(), evaluator, rows)
        })?;
        let (mut entries, mut starts) = (Vec::new(), vec![0]);
        for slots in (0..self.grouping.partitions).map(|partition| self.slots_of(partition)) {
            pipeline.stop.check()?;
            for start in slots.clone().step_by(8 * BLOCK) {
                table.list(start..slots.end.min(start + 8 * BLOCK), &mut entries);
            }
            starts.push(entries.len());
        }
        Ok((entries, starts))
    }

    /// The first round. Gives entries of a slot, a count and states; and where each partition's entries start.
    pub fn partial(&self, pipeline: &Pipeline) -> Result<(Vec<i64>, Vec<usize>)> {
        match Tally::new(self.grouping) {
            tally if tally.is_narrow => self.partial_with::<u32>(tally, pipeline),
            tally => self.partial_with::<u64>(tally, pipeline),
        }
    }

    fn key_columns(&self, slots: &[u32]) -> Vec<OwnedChunk> {
        let mut builders: Vec<_> = self.ranges.iter().map(|_| ChunkBuilder::new(false, slots.len())).collect();
        for block in slots.chunks(BLOCK) {
            let mut rest = block.to_vec();
            for (index, (range, key)) in self.ranges.iter().zip(&self.grouping.keys).enumerate().rev() {
                let size = range.size as u32;
                let mut places = rest.clone();
                for (place, slot) in places.iter_mut().zip(&mut rest).filter(|_| index > 0) {
                    (*place, *slot) = (*slot % size, *slot / size);
                }
                let first = range.min - i64::from(key.nullable);
                let word = |&place: &u32| if key.nullable && place == 0 { 0 } else { first + i64::from(place) };
                let valid: Option<Vec<u8>> =
                    key.nullable.then(|| places.iter().map(|&place| u8::from(place > 0)).collect());
                builders[index].push_words(&places.iter().map(word).collect::<Vec<_>>(), valid.as_deref());
            }
        }
        builders.into_iter().map(ChunkBuilder::finish).collect()
    }

    /// The second round, on one partition of each task in order.
    pub fn merge(&self, parts: &[&[i64]], stop: Stop) -> Result<Vec<OwnedChunk>> {
        let width = self.width();
        let entries = || parts.iter().flat_map(|part| part.chunks_exact(1 + width));
        let first = parts.iter().filter_map(|part| part.first()).min().map_or(0, |&slot| slot as usize);
        let last = parts.iter().filter_map(|part| part.rchunks_exact(1 + width).next()).map(|entry| entry[0]).max();
        // A flag for each slot that has rows.
        let mut flags = vec![0u8; last.map_or(1, |slot| slot as usize + 1 - first)];
        entries().for_each(|entry| flags[entry[0] as usize - first] = 1);
        // Without keys there is one group, even of no rows.
        flags[0] |= u8::from(self.ranges.is_empty());
        let filled = places_of(&flags);
        let mut table = vec![0; filled.len() * width];
        let mut rank = 0;
        for entry in entries() {
            stop.check()?;
            // Each part is in the order of its slots.
            let place = (entry[0] as usize - first) as u32;
            if filled[rank] > place {
                rank = 0;
            }
            while filled[rank] < place {
                rank += 1;
            }
            let own = &mut table[rank * width..][..width];
            own[0] += entry[1];
            if own[0] == entry[1] {
                own[1..].iter_mut().zip(&entry[2..]).for_each(|(word, &state)| *word = state);
            } else {
                self.grouping.merge_states(&mut own[1..], &entry[2..]);
            }
        }
        let mut chunks = self.key_columns(&filled.iter().map(|place| place + first as u32).collect::<Vec<_>>());
        chunks.extend(self.grouping.results(&table, width, 1)?);
        Ok(chunks)
    }

    /// The first round, where only the keys are wanted: a bit for each slot that has a row.
    pub fn mark(&self, pipeline: &Pipeline) -> Result<Vec<u32>> {
        let mut bitmap = vec![0u32; self.slot_count().div_ceil(32)];
        pipeline.run(&mut |evaluator, rows| {
            let mut slots = self.slots(evaluator, rows)?;
            if let Some(runs) = long_runs(&slots) {
                slots = pick(&slots, &runs[..runs.len() - 1]);
            }
            slots.iter().for_each(|&slot| bitmap[slot as usize / 32] |= 1 << (slot % 32));
            Ok(())
        })?;
        Ok(bitmap)
    }

    /// The keys of one partition that are marked in any of the bitmaps.
    pub fn marked(&self, bitmaps: &[&[u32]], partition: usize) -> Vec<OwnedChunk> {
        let own = self.slots_of(partition);
        let mut slots = Vec::new();
        for index in own.start.div_ceil(32)..own.end.div_ceil(32) {
            let mut word = bitmaps.iter().fold(0, |all, bitmap| all | bitmap[index]);
            while word != 0 {
                slots.push(32 * index as u32 + word.trailing_zeros());
                word &= word - 1;
            }
        }
        self.key_columns(&slots)
    }
}
