//! Where a task keeps its hashed groups. An entry is its count of rows, its key, then its states.

use super::arithmetic::Vector;
use super::join::hash_keys;
use crate::random::mix;
use crate::simd::{AHEAD, prefetch};
use crate::wire::Decode;
use crate::{Error, Result};

/// The values of one key, for a direct table. Null, if it occurs, takes the place before them.
#[derive(Clone, Copy, Debug, Decode)]
pub struct KeyRange {
    pub min: i64,
    /// Null included.
    pub size: usize,
}

pub struct GroupTable {
    pub entries: Vec<i64>,
    pub width: usize,
    key_words: usize,
    groups: usize,
    most_bytes: usize,
}

pub fn hash_words(words: &[i64]) -> u64 {
    words.iter().fold(0, |hash, &word| mix(hash.wrapping_add(word as u64)))
}

/// Slots go by the hash's top bits, so the entries are nearly in the order of their hashes.
#[inline(always)]
fn home(hash: u64, slots: usize) -> usize {
    ((u128::from(hash) * slots as u128) >> 64) as usize
}

impl GroupTable {
    pub fn new(key_words: usize, state_words: usize, most_bytes: usize) -> Self {
        let width = 1 + key_words + state_words;
        GroupTable { entries: vec![0; 16 * width], width, key_words, groups: 0, most_bytes }
    }

    /// Counts each row into the entry of its key, and gives the entries' places.
    pub fn enter(&mut self, keys: &[Vector]) -> Result<Vec<u32>> {
        let hashes = hash_keys(keys, keys[0].words.len());
        while 3 * (self.groups + hashes.len()) * self.width > 2 * self.entries.len() {
            self.grow()?;
        }
        let (width, slots) = (self.width, self.entries.len() / self.width);
        let mut places: Vec<u32> = hashes.iter().map(|&hash| (home(hash, slots) * width) as u32).collect();
        let (first, others) = (&keys[0].words, &keys[1..]);
        for row in 0..places.len() {
            let ahead = places[(row + AHEAD).min(places.len() - 1)] as usize;
            prefetch(&self.entries, ahead);
            prefetch(&self.entries, ahead + 8);
            let mut at = places[row] as usize;
            loop {
                let entry = &mut self.entries[at..at + width];
                if entry[0] == 0 {
                    entry[1..].iter_mut().zip(keys).for_each(|(word, key)| *word = key.words[row]);
                    self.groups += 1;
                } else if entry[1] != first[row]
                    || others.iter().zip(&entry[2..]).any(|(key, &word)| key.words[row] != word)
                {
                    at = if at + width == self.entries.len() { 0 } else { at + width };
                    continue;
                }
                entry[0] += 1;
                break;
            }
            places[row] = at as u32;
        }
        Ok(places)
    }

    #[cold]
    fn grow(&mut self) -> Result<()> {
        let (width, slots) = (self.width, 2 * self.entries.len() / self.width);
        // The old table, the new one and later the copies that are merged.
        if 3 * 8 * slots * width > self.most_bytes || slots * width > u32::MAX as usize {
            let (groups, size) = (self.groups, self.most_bytes >> 20);
            return Err(Error::Limit(format!(
                "over {groups} groups do not fit the {size} MiB of memory that a task may use. Group by less, or run it on Spark with `master`."
            )));
        }
        let old = std::mem::replace(&mut self.entries, vec![0; slots * width]);
        for entry in old.chunks_exact(width).filter(|entry| entry[0] != 0) {
            let mut slot = home(hash_words(&entry[1..=self.key_words]), slots);
            while self.entries[slot * width] != 0 {
                slot = (slot + 1) % slots;
            }
            self.entries[slot * width..][..width].copy_from_slice(entry);
        }
        Ok(())
    }
}
