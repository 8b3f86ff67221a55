//! A group's count and its sums of small whole numbers, side by side in one word. Far more groups then stay in the
//! cache, and a row costs one addition however many sums there are. A word is emptied before any field can overflow.

use super::Accumulator;
use super::aggregate::Grouping;
use super::arithmetic::bits;
use super::evaluate::{Evaluator, Rows};
use crate::simd::{AHEAD, CACHED_BYTES, prefetch};
use crate::{Result, vectorised, with_values};

/// A word takes at least 2 to this power rows before it is emptied.
const LEAST_ROW_BITS: u32 = 6;
/// The same for a word of 32 bits, which is worth having only if it seldom fills.
const LEAST_NARROW_ROW_BITS: u32 = 9;

/// One accumulator's part of a word. It sums how far each value is above `min`.
struct Field {
    accumulator: usize,
    node: usize,
    is_float: bool,
    /// Where its state is in an entry, which starts with the count.
    state: usize,
    min: i64,
    value_bits: u32,
    shift: u32,
}

pub struct Tally {
    fields: Vec<Field>,
    row_bits: u32,
    /// The count lies above the sums, and reaches the word's top bit when the word is full.
    count_shift: u32,
    pub is_narrow: bool,
}

pub trait Word: Copy + Default + Into<u64> {
    fn plus(self, other: u64) -> Self;
    fn is_full(self) -> bool;
}

macro_rules! word {
    ($($type:ty),+) => {$(
        impl Word for $type {
            #[inline(always)]
            #[allow(clippy::unnecessary_cast)]
            fn plus(self, other: u64) -> Self {
                self.wrapping_add(other as $type)
            }

            #[inline(always)]
            fn is_full(self) -> bool {
                self >> (<$type>::BITS - 1) != 0
            }
        }
    )+};
}
word!(u32, u64);

impl Field {
    fn add_to(&self, entry: &mut [i64], sum: i64) {
        let (kind, state) =
            if self.is_float { (Accumulator::ExactSum, bits(sum as f64)) } else { (Accumulator::SmallSum, sum) };
        kind.merge(&mut entry[self.state..], &[state]);
    }
}

impl Tally {
    /// Takes as many of the sums as fit.
    pub fn new(grouping: &Grouping) -> Self {
        let mut fields: Vec<Field> = Vec::new();
        let row_bits_in = |word_bits: u32, fields: &[Field]| {
            let value_bits: u32 = fields.iter().map(|field| field.value_bits).sum();
            (word_bits - 1).saturating_sub(value_bits) / (fields.len() as u32 + 1)
        };
        let mut state = 1;
        for (accumulator, (kind, inputs)) in grouping.accumulators.iter().enumerate() {
            if let Some(&Some((min, max))) = grouping.small_sums.iter().flatten().nth(accumulator) {
                let (is_float, value_bits) = (*kind == Accumulator::ExactSum, 64 - (max - min).leading_zeros());
                fields.push(Field { accumulator, node: inputs[0], is_float, state, min, value_bits, shift: 0 });
                fields.truncate(fields.len() - usize::from(row_bits_in(64, &fields) < LEAST_ROW_BITS));
            }
            state += kind.width();
        }
        let is_narrow = row_bits_in(32, &fields) >= LEAST_NARROW_ROW_BITS;
        let word_bits = if is_narrow { 32 } else { 64 };
        let row_bits = row_bits_in(word_bits, &fields);
        let mut shift = 0;
        for field in &mut fields {
            field.shift = shift;
            shift += field.value_bits + row_bits;
        }
        Tally { fields, row_bits, count_shift: word_bits - 1 - row_bits, is_narrow }
    }

    pub fn takes(&self, accumulator: usize) -> bool {
        self.fields.iter().any(|field| field.accumulator == accumulator)
    }

    /// What each row adds to its group's word.
    #[allow(clippy::unnecessary_cast)]
    fn pack<W: Word>(&self, evaluator: &Evaluator, rows: &Rows) -> Result<Vec<W>> {
        let mut packed = vec![W::default().plus(1 << self.count_shift); rows.len()];
        for &Field { node, is_float, min, shift, .. } in &self.fields {
            evaluator.with_integers(node, is_float, 0, rows, |values| {
                vectorised!(|_| with_values!(values, |own| for (word, &value) in packed.iter_mut().zip(own) {
                    *word = word.plus(u64::from((value as i64 as u32).wrapping_sub(min as u32)) << shift);
                }))
            })?;
        }
        Ok(packed)
    }

    /// Adds each row to the word at its place. Gives the words that filled up, with their places, and empties them.
    pub fn add<W: Word>(
        &self,
        words: &mut [W],
        places: &[u32],
        evaluator: &Evaluator,
        rows: &Rows,
    ) -> Result<Vec<(u32, u64)>> {
        #[cold]
        #[inline(never)]
        fn empty<W: Word>(word: &mut W, place: u32, filled: &mut Vec<(u32, u64)>) {
            filled.push((place, std::mem::take(word).into()));
        }

        let packed = self.pack::<W>(evaluator, rows)?;
        let mut filled = Vec::new();
        let mut add = |words: &mut [W], place: u32, value: W| {
            let word = &mut words[place as usize];
            *word = word.plus(value.into());
            if word.is_full() {
                empty(word, place, &mut filled);
            }
        };
        let ahead = places.get(AHEAD..).filter(|_| size_of_val(words) > CACHED_BYTES).unwrap_or_default();
        for ((&place, &value), &next) in places.iter().zip(&packed).zip(ahead) {
            prefetch(words, next as usize);
            add(words, place, value);
        }
        let (fours, rest) = places[ahead.len()..].as_chunks::<4>();
        for (own, values) in fours.iter().zip(packed[ahead.len()..].as_chunks::<4>().0) {
            (0..4).for_each(|lane| add(words, own[lane], values[lane]));
        }
        rest.iter().zip(&packed[places.len() - rest.len()..]).for_each(|(&place, &value)| add(words, place, value));
        Ok(filled)
    }

    /// Adds a word's totals to its group's entry.
    #[inline]
    pub fn settle(&self, word: u64, entry: &mut [i64]) {
        let count = (word >> self.count_shift) as i64;
        entry[0] += count;
        for field in &self.fields {
            let sum = word >> field.shift & !(u64::MAX << (field.value_bits + self.row_bits));
            field.add_to(entry, sum as i64 + count * field.min);
        }
    }

    /// Adds runs of rows straight to their entries. `runs` has the start of each, and last the end.
    #[allow(clippy::unnecessary_cast)]
    pub fn add_runs(
        &self,
        entries: &mut [i64],
        places: &[u32],
        runs: &[u32],
        evaluator: &Evaluator,
        rows: &Rows,
    ) -> Result<()> {
        let all_runs =
            || runs.windows(2).map(|run| (places[run[0] as usize] as usize, run[0] as usize..run[1] as usize));
        all_runs().for_each(|(place, run)| entries[place] += run.len() as i64);
        for field in &self.fields {
            evaluator.with_integers(field.node, field.is_float, 0, rows, |values| {
                vectorised!(|_| with_values!(values, |own| for (place, run) in all_runs() {
                    let sum = own[run].iter().fold(0i32, |sum, &value| sum.wrapping_add(value as i32));
                    field.add_to(&mut entries[place..], sum.into());
                }))
            })?;
        }
        Ok(())
    }
}
