//! The two passes of [`super::layout`], where a rating, its column and its row's place in the bucket fit one word.
//!
//! The first pass then has one array to scatter, and leaves two thirds of the bytes.

use super::layout::{Side, count, counts_to_starts, pack_ratings};
use super::{OwnedRows, SparseRows};
use crate::values::{BLOCK, Values, blocks};
use crate::wire::Decode;
use crate::{Result, Stop, require, vectorised};

/// A word is the place in its top `shift` bits, then the column, and last the rating in steps.
#[derive(Clone, Copy, Decode)]
#[wire(validate)]
pub struct Fold {
    pub shift: u32,
    pub rating_bits: u32,
    /// Without it there are no ratings.
    pub step: Option<f32>,
}

impl Fold {
    fn validate(self) -> Result<Self> {
        require!((1..=16).contains(&self.shift) && self.rating_bits <= 8, "a place has 1 to 16 bits, and a rating 8");
        Ok(self)
    }

    /// Bits below the column in an entry of sparse rows.
    fn entry_bits(self) -> u32 {
        if self.step.is_some() { 8 } else { 0 }
    }

    #[inline(always)]
    fn place(self, word: u32) -> usize {
        (word >> (32 - self.shift)) as usize
    }
}

/// Moves the column of each word from `from` bits above the rating to `to`.
#[inline(always)]
fn move_column(word: u32, from: u32, to: u32) -> u32 {
    word >> from << to | word & ((1 << from) - 1)
}

/// Rows with a row for each bucket, whose entries are folded words.
pub fn partition([rows, columns]: [Side; 2], ratings: Option<Values>, fold: Fold, buckets: usize) -> Result<OwnedRows> {
    let length = rows.ids.len();
    require!(columns.ids.len() == length && ratings.is_none_or(|r| r.len() == length), "the columns differ in length");
    let mut keys = vec![0; length];
    let mut offsets = vec![0; buckets + 1];
    rows.lookup.find(rows.ids, 0, &mut keys);
    count(&keys, &mut offsets[..buckets], |key| (key >> fold.shift) as usize);
    counts_to_starts(&mut offsets, 0);

    let mut next = offsets.clone();
    let mut entries = vec![0; length];
    let mut words = [0; BLOCK];
    let mut values = [0.0; BLOCK];
    for block in blocks(length) {
        let (words, values) = (&mut words[..block.len()], &mut values[..block.len()]);
        columns.lookup.find(columns.ids, block.start, words);
        if let Some((ratings, step)) = ratings.zip(fold.step) {
            ratings.read_singles(block.start, values);
            pack_ratings(words, values, step);
        }
        let keys = &keys[block];
        vectorised!(|_| {
            for (word, key) in words.iter_mut().zip(keys) {
                *word = key << (32 - fold.shift) | move_column(*word, fold.entry_bits(), fold.rating_bits);
            }
            scatter(keys.iter().map(|key| (key >> fold.shift) as usize), words, &mut next, &mut entries);
        });
    }
    Ok(OwnedRows { offsets, entries, step: None, ratings: None })
}

#[inline(always)]
fn scatter(slots: impl Iterator<Item = usize>, words: &[u32], next: &mut [u32], out: &mut [u32]) {
    for (slot, &word) in slots.zip(words) {
        let at = next[slot];
        next[slot] = at + 1;
        out[at as usize] = word;
    }
}

/// The sparse rows of the batches' buckets. `total_rows` counts from the first of them to the end of the side.
pub fn assemble(batches: &[SparseRows], fold: Fold, total_rows: usize, stop: Stop) -> Result<OwnedRows> {
    require!(!batches.is_empty(), "there are no ratings");
    let mut offsets = Vec::new();
    let mut entries = vec![0; batches.iter().map(|batch| batch.all().len()).sum()];
    let mut words = Vec::new();
    let mut next = Vec::new();
    let mut end = 0;
    for bucket in 0..batches[0].rows() {
        stop.check()?;
        // Both of the passes below then read from the cache.
        words.clear();
        for (index, batch) in batches.iter().enumerate() {
            batches.get(index + 2).inspect(|later| later.prefetch(bucket));
            words.extend_from_slice(&batch.entries[batch.span(bucket)]);
        }
        next.clear();
        next.resize((total_rows - (bucket << fold.shift)).min(1 << fold.shift), 0);
        let start = end as usize;
        vectorised!(|_| {
            words.iter().for_each(|&word| next[fold.place(word)] += 1);
            end = counts_to_starts(&mut next, end);
            offsets.extend_from_slice(&next);
            scatter(words.iter().map(|&word| fold.place(word)), &words, &mut next, &mut entries);
            for entry in &mut entries[start..end as usize] {
                *entry = move_column(*entry & u32::MAX >> fold.shift, fold.rating_bits, fold.entry_bits());
            }
        });
    }
    offsets.push(end);
    Ok(OwnedRows { offsets, entries, step: fold.step, ratings: None })
}
