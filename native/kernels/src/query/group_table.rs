//! Where a task keeps its groups. An entry is its count of rows, its key if that is hashed, then its states.

use super::arithmetic::Vector;
use super::join::hash_keys;
use crate::random::mix;
use crate::simd::{AHEAD, prefetch};
use crate::wire::Decode;
use crate::{Error, Result, vectorised};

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
    /// Zero for a direct table.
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
    pub fn new(slots: usize, key_words: usize, state_words: usize, most_bytes: usize) -> Self {
        let width = 1 + key_words + state_words;
        GroupTable { entries: vec![0; slots * width], width, key_words, groups: 0, most_bytes }
    }

    /// Counts `weight(row)` rows into the entry of each slot number, and gives the entries' places.
    #[inline(always)]
    pub fn enter_direct(&mut self, slots: &[i64], weight: impl Fn(usize) -> i64) -> Vec<usize> {
        let mut places = vec![0; slots.len() + AHEAD];
        vectorised!(|_| for (place, &slot) in places.iter_mut().zip(slots) {
            *place = slot as usize * self.width;
        });
        for (row, ahead) in places.windows(AHEAD + 1).enumerate() {
            prefetch(&self.entries, ahead[AHEAD]);
            self.entries[ahead[0]] += weight(row);
        }
        places.truncate(slots.len());
        places
    }

    /// The same for keys of any value.
    #[inline(always)]
    pub fn enter_hashed(&mut self, keys: &[Vector], weight: impl Fn(usize) -> i64) -> Result<Vec<usize>> {
        let hashes = hash_keys(keys, keys[0].words.len());
        while 3 * (self.groups + hashes.len()) * self.width > 2 * self.entries.len() {
            self.grow()?;
        }
        let (width, slots) = (self.width, self.entries.len() / self.width);
        let mut places: Vec<usize> = hashes.iter().map(|&hash| home(hash, slots) * width).collect();
        let (first, others) = (&keys[0].words, &keys[1..]);
        for row in 0..places.len() {
            let ahead = places[(row + AHEAD).min(places.len() - 1)];
            prefetch(&self.entries, ahead);
            prefetch(&self.entries, ahead + 8);
            let mut at = places[row];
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
                entry[0] += weight(row);
                break;
            }
            places[row] = at;
        }
        Ok(places)
    }

    #[cold]
    fn grow(&mut self) -> Result<()> {
        let (width, slots) = (self.width, 2 * self.entries.len() / self.width);
        // The old table, the new one and later the copies that are merged.
        if 3 * 8 * slots * width > self.most_bytes {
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
