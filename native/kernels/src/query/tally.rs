//! The commonest aggregate of all, a count and a sum of bytes, in one word for each group. That is a quarter of
//! a table's entry, so far more groups stay in the cache, and a row costs one addition.

use super::Accumulator;
use super::arithmetic::bits;
use super::group_table::GroupTable;
use crate::simd::{AHEAD, prefetch};

/// The count lies above the sum. By the time that it reaches the top bit, the sum is at most 2,048 × 255.
const ONE: u32 = 1 << 20;
const FULL: u32 = 1 << 31;

pub struct Tally {
    words: Vec<u32>,
    kind: Accumulator,
}

impl Tally {
    /// `kind` is the only accumulator of a direct table with that many slots.
    pub fn new(kind: Accumulator, slots: usize) -> Option<Self> {
        matches!(kind, Accumulator::ExactSum | Accumulator::SmallSum).then(|| Tally { words: vec![0; slots], kind })
    }

    pub fn add(&mut self, slots: &[i64], values: &[u8], table: &mut GroupTable) {
        let (words, kind) = (&mut self.words[..], self.kind);
        let ahead = slots.get(AHEAD..).unwrap_or_default();
        let mut add = |words: &mut [u32], slot: i64, value: u8| {
            let word = &mut words[slot as usize];
            *word += ONE + u32::from(value);
            if *word >= FULL {
                spill(kind, word, slot as usize, table);
            }
        };
        for ((&slot, &value), &next) in slots.iter().zip(values).zip(ahead) {
            prefetch(words, next as usize);
            add(words, slot, value);
        }
        slots.iter().zip(values).skip(ahead.len()).for_each(|(&slot, &value)| add(words, slot, value));
    }

    /// `runs` has the start of each run of equal slots, and last the end.
    pub fn add_runs(&self, slots: &[i64], runs: &[u32], values: &[u8], table: &mut GroupTable) {
        for run in runs.windows(2).map(|run| run[0] as usize..run[1] as usize) {
            let sum = values[run.clone()].iter().map(|&value| u64::from(value)).sum::<u64>();
            enter(self.kind, slots[run.start] as usize, run.len() as u32, sum as u32, table);
        }
    }

    pub fn finish(mut self, table: &mut GroupTable) {
        self.words
            .iter_mut()
            .enumerate()
            .filter(|(_, word)| **word != 0)
            .for_each(|(slot, word)| spill(self.kind, word, slot, table));
    }
}

#[inline(never)]
fn spill(kind: Accumulator, word: &mut u32, slot: usize, table: &mut GroupTable) {
    enter(kind, slot, *word / ONE, *word % ONE, table);
    *word = 0;
}

fn enter(kind: Accumulator, slot: usize, count: u32, sum: u32, table: &mut GroupTable) {
    let entry = &mut table.entries[slot * table.width..];
    entry[0] += i64::from(count);
    kind.merge(&mut entry[1..], &[if kind == Accumulator::ExactSum { bits(sum.into()) } else { sum.into() }]);
}
