//! The commonest aggregate of all, a count and a sum of bytes, in one word for each group. That is a quarter of
//! a table's entry, so far more groups stay in the cache, and a row costs one addition.

use super::Accumulator;
use super::arithmetic::bits;
use super::direct::CACHED_BYTES;
use crate::simd::{AHEAD, prefetch};

/// The count lies above the sum. By the time that it reaches the top bit, the sum is at most 2,048 × 255.
const ONE: u32 = 1 << 20;
const FULL: u32 = 1 << 31;

pub struct Tally {
    words: Vec<u32>,
    entries: Entries,
}

/// The entries of the direct table that takes a tally's totals: a count, and a sum unless the width is 1.
#[derive(Clone, Copy)]
struct Entries {
    kind: Accumulator,
    width: usize,
}

impl Entries {
    fn add(self, table: &mut [i64], slot: usize, count: u32, sum: u32) {
        table[slot * self.width] += i64::from(count);
        if self.width > 1 {
            let state = if self.kind == Accumulator::ExactSum { bits(sum.into()) } else { sum.into() };
            self.kind.merge(&mut table[slot * self.width + 1..], &[state]);
        }
    }

    #[cold]
    #[inline(never)]
    fn spill(self, table: &mut [i64], slot: usize, word: &mut u32) {
        self.add(table, slot, *word / ONE, *word % ONE);
        *word = 0;
    }
}

impl Tally {
    pub fn new(kind: Accumulator, slots: usize, width: usize) -> Self {
        Tally { words: vec![0; slots], entries: Entries { kind, width } }
    }

    pub fn add(&mut self, slots: &[u32], values: &[u8], table: &mut [i64]) {
        let (words, entries) = (&mut self.words[..], self.entries);
        let ahead = slots.get(AHEAD..).filter(|_| size_of_val(words) > CACHED_BYTES).unwrap_or_default();
        let mut add = |words: &mut [u32], slot: u32, value: u8| {
            let word = &mut words[slot as usize];
            *word += ONE + u32::from(value);
            if *word >= FULL {
                entries.spill(table, slot as usize, word);
            }
        };
        for ((&slot, &value), &next) in slots.iter().zip(values).zip(ahead) {
            prefetch(words, next as usize);
            add(words, slot, value);
        }
        for (&slot, &value) in slots[ahead.len()..].iter().zip(&values[ahead.len()..]) {
            add(words, slot, value);
        }
    }

    /// `runs` has the start of each run of equal slots, and last the end.
    pub fn add_runs(&self, slots: &[u32], runs: &[u32], values: &[u8], table: &mut [i64]) {
        for run in runs.windows(2).map(|run| run[0] as usize..run[1] as usize) {
            let sum = values[run.clone()].iter().map(|&value| u32::from(value)).sum();
            self.entries.add(table, slots[run.start] as usize, run.len() as u32, sum);
        }
    }

    pub fn finish(self, table: &mut [i64]) {
        for (slot, &word) in self.words.iter().enumerate().filter(|(_, word)| **word != 0) {
            self.entries.add(table, slot, word / ONE, word % ONE);
        }
    }
}
