//! Where a task keeps groups that have the number of a slot. An entry is a count of rows, and then states.
//!
//! Where most slots stay empty, as with ids that leave gaps, only those that have rows get an entry.
//! Each array is made when it is first needed, since rows that come in runs need no tally, and tallied ones few entries.

use super::aggregate::Grouping;
use super::evaluate::{Evaluator, Rows};
use super::tally::{Tally, Word};
use crate::simd::{AHEAD, prefetch};
use crate::values::places_of;
use crate::{Result, vectorised};
use std::ops::Range;

pub struct SlotTable<'a, W> {
    grouping: &'a Grouping,
    slots: usize,
    width: usize,
    /// In a sparse table, each slot's entry. The first entry stands for none.
    numbers: Vec<u32>,
    entries: Vec<i64>,
    tally: Tally,
    words: Vec<W>,
    /// The tally takes every aggregate, so its words go by slot, and a row need not find its entry.
    is_all_tallied: bool,
}

impl<'a, W: Word> SlotTable<'a, W> {
    pub fn new(grouping: &'a Grouping, slots: usize, tally: Tally) -> Self {
        let width = 1 + grouping.state_words();
        let takes_all = (0..grouping.accumulators.len()).all(|accumulator| tally.takes(accumulator));
        let is_all_tallied = takes_all && (tally.is_narrow || !grouping.is_sparse());
        SlotTable { grouping, slots, width, numbers: vec![], entries: vec![], tally, words: vec![], is_all_tallied }
    }

    /// Turns slots into the numbers of their entries.
    fn enter(&mut self, slots: &mut [u32]) {
        if self.entries.is_empty() {
            let is_sparse = self.grouping.is_sparse();
            self.entries = vec![0; self.width * if is_sparse { 1 } else { self.slots }];
            self.numbers = vec![0; if is_sparse { self.slots } else { 0 }];
        }
        if self.numbers.is_empty() {
            return;
        }
        let mut next = (self.entries.len() / self.width) as u32;
        for row in 0..slots.len() {
            prefetch(&self.numbers, slots.get(row + AHEAD).map_or(0, |&ahead| ahead as usize));
            let number = &mut self.numbers[slots[row] as usize];
            if *number == 0 {
                (*number, next) = (next, next + 1);
            }
            slots[row] = *number;
        }
        self.entries.resize(next as usize * self.width, 0);
    }

    fn add_to_tally(&mut self, places: &[u32], evaluator: &Evaluator, rows: &Rows) -> Result<()> {
        let wanted = if self.is_all_tallied { self.slots } else { self.entries.len() / self.width };
        if self.words.is_empty() {
            self.words = vec![W::default(); wanted];
        }
        self.words.resize(wanted, W::default());
        for (place, word) in self.tally.add(&mut self.words, places, evaluator, rows)? {
            let mut number = [place];
            if self.is_all_tallied {
                self.enter(&mut number);
            }
            self.tally.settle(word, &mut self.entries[number[0] as usize * self.width..]);
        }
        Ok(())
    }

    /// Adds a block of rows. `runs` says where each run of equal slots starts.
    pub fn add(&mut self, mut slots: Vec<u32>, runs: Option<&[u32]>, evaluator: &Evaluator, rows: &Rows) -> Result<()> {
        if runs.is_none() && self.is_all_tallied {
            return self.add_to_tally(&slots, evaluator, rows);
        }
        self.enter(&mut slots);
        if runs.is_none() {
            self.add_to_tally(&slots, evaluator, rows)?;
        }
        let (mut places, width) = (slots, self.width as u32);
        vectorised!(|_| places.iter_mut().for_each(|number| *number *= width));
        if let Some(runs) = runs {
            self.tally.add_runs(&mut self.entries, &places, runs, evaluator, rows)?;
        }
        let is_left = |accumulator| !self.tally.takes(accumulator);
        self.grouping.accumulate(&mut self.entries[1..], &places, runs, is_left, evaluator, rows)
    }

    /// Those of the slots that have rows.
    fn filled(&self, slots: Range<usize>) -> Vec<u32> {
        let mut flags = vec![0; slots.len()];
        let numbers = self.numbers.get(slots.clone()).unwrap_or_default();
        let words = self.words.get(slots.clone()).filter(|_| self.is_all_tallied || self.numbers.is_empty());
        vectorised!(|_| {
            flags.iter_mut().zip(numbers).for_each(|(flag, &number)| *flag = u8::from(number != 0));
            flags
                .iter_mut()
                .zip(words.unwrap_or_default())
                .for_each(|(flag, &word)| *flag |= u8::from(word.into() != 0));
        });
        if self.numbers.is_empty() {
            let counts = self.entries.iter().skip(slots.start * self.width).step_by(self.width);
            flags.iter_mut().zip(counts).for_each(|(flag, &count)| *flag |= u8::from(count != 0));
        }
        places_of(&flags)
    }

    /// Appends each of these slots that has rows, followed by its entry.
    pub fn list(&self, slots: Range<usize>, out: &mut Vec<i64>) {
        for slot in self.filled(slots.clone()).iter().map(|&place| slots.start + place as usize) {
            let number = self.numbers.get(slot).map_or(slot, |&number| number as usize);
            out.push(slot as i64);
            let start = out.len();
            let entry = self.entries.get(number * self.width..).unwrap_or_default();
            out.extend((0..self.width).map(|word| entry.get(word).copied().unwrap_or(0)));
            if let Some(&word) = self.words.get(if self.is_all_tallied { slot } else { number }) {
                self.tally.settle(word.into(), &mut out[start..]);
            }
        }
    }
}
