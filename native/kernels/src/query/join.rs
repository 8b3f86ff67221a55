//! The build side of a join: from a key to the first row that has it, and from that row to all that do.
//!
//! Keys in a small range index an array. Others go to hash tables, one for each value of the hash's top bits,
//! so that tasks can build them side by side. A null key matches nothing.

use super::arithmetic::Vector;
use crate::random::mix;
use crate::ranks::Ranks;
use crate::simd::{AHEAD, prefetch};
use crate::values::{Chunk, NO_ROW, blocks, is_run};
use crate::wire::Decode;
use crate::{Result, Stop, require, vectorised};

#[derive(Decode)]
pub enum Table<'a> {
    Direct {
        min: i64,
        firsts: &'a [u32],
    },
    /// For keys that leave gaps. A key's rank stands for its first row, once the rows have been put in their order.
    Ranked(Ranks<'a>),
    /// A slot is a hash, then its first row plus one. The keys tell apart several words with one hash.
    Hashed {
        partitions: Vec<&'a [[i64; 2]]>,
        keys: Vec<Chunk<'a>>,
    },
}

#[derive(Decode)]
pub struct Index<'a> {
    pub table: Table<'a>,
    /// Where keys repeat: for each first row, where its key's rows start in the second array.
    pub groups: Option<(&'a [u32], &'a [u32])>,
}

/// Of a single word the hash is a bijection, so equal hashes mean equal keys.
pub(super) fn hash_keys(keys: &[Vector], length: usize) -> Vec<u64> {
    let mut hashes = vec![0u64; length];
    vectorised!(|_| for key in keys {
        for (hash, &word) in hashes.iter_mut().zip(&key.words) {
            *hash = mix(hash.wrapping_add(word as u64));
        }
    });
    hashes
}

fn read_keys(keys: &[Chunk], block: std::ops::Range<usize>) -> Vec<Vector> {
    let read = |key: &Chunk| {
        let words = key.values.words(block.clone(), false);
        Vector { words, valid: key.valid.map(|valid| valid[block.clone()].to_vec()) }
    };
    keys.iter().map(read).collect()
}

#[inline]
fn partition_of(hash: u64, partitions: usize) -> usize {
    (((hash >> 32) * partitions as u64) >> 32) as usize
}

/// The slot that holds the key at `place`, or the empty one where it belongs.
#[inline(always)]
fn slot_of(slots: &[[i64; 2]], hash: u64, built: &[Chunk], keys: &[Vector], place: usize) -> usize {
    let mut at = hash as usize & (slots.len() - 1);
    loop {
        let [found, row] = slots[at];
        let same_words =
            || built.iter().zip(keys).all(|(built, key)| built.values.int(row as usize - 1) == key.words[place]);
        if row == 0 || found == hash as i64 && (keys.len() == 1 || same_words()) {
            return at;
        }
        at = (at + 1) & (slots.len() - 1);
    }
}

/// For keys in `min..min + size`: each one's first row, and whether any repeats.
pub fn build_direct(key: Chunk, min: i64, size: usize) -> (Vec<u32>, bool) {
    let mut firsts = vec![NO_ROW; size];
    let mut repeats = false;
    for block in blocks(key.values.len()) {
        let places: Vec<_> =
            key.values.words(block.clone(), false).iter().map(|word| word.wrapping_sub(min) as usize).collect();
        for (index, row) in block.enumerate().filter(|&(_, row)| key.is_valid(row)) {
            prefetch(&firsts, places.get(index + AHEAD).copied().unwrap_or(0));
            let first = &mut firsts[places[index]];
            repeats |= *first != NO_ROW;
            *first = (*first).min(row as u32);
        }
    }
    (firsts, repeats)
}

/// For keys in `min..min + size`: the table of their [`Ranks`] and, unless one repeats, the rows in that order.
pub fn build_ranked(key: Chunk, min: i64, size: usize) -> (Vec<u32>, Option<Vec<u32>>) {
    let rows: Vec<u32> = (0..key.values.len() as u32).filter(|&row| key.is_valid(row as usize)).collect();
    let words = key.values.words_at(&rows, false);
    let (table, distinct) = Ranks::table(words.iter().copied(), min, size);
    let order = (distinct == rows.len()).then(|| {
        let mut ranks = vec![0; distinct];
        let mut order = vec![0; distinct];
        Ranks { min, table: &table }.find(&words, &mut ranks);
        ranks.iter().zip(rows).for_each(|(&rank, row)| order[rank as usize] = row);
        order
    });
    (table, order)
}

/// The slots of one partition, and whether a key repeats in it.
pub fn build_hashed(keys: &[Chunk], partition: usize, partitions: usize, stop: Stop) -> Result<(Vec<i64>, bool)> {
    let length = keys.first().map_or(0, |key| key.values.len());
    require!(keys.iter().all(|key| key.values.len() == length), "the keys differ in length");
    // In a table that is nearly empty, a key that is not there is known at its first slot. Small tables can afford that.
    let wanted = (length / partitions * 3 / 2 + 8).max((16 * length).min(1 << 14));
    let mut slots = vec![[0; 2]; wanted.next_power_of_two()];
    let mut count = 0;
    let mut repeats = false;
    for block in blocks(length) {
        stop.check()?;
        let vectors = read_keys(keys, block.clone());
        let hashes = hash_keys(&vectors, block.len());
        let is_own = |&place: &usize| {
            partition_of(hashes[place], partitions) == partition && vectors.iter().all(|key| key.is_valid(place))
        };
        let own: Vec<usize> = (0..block.len()).filter(is_own).collect();
        for (order, &place) in own.iter().enumerate() {
            prefetch(&slots, hashes[own[(order + AHEAD).min(own.len() - 1)]] as usize & (slots.len() - 1));
            let at = slot_of(&slots, hashes[place], keys, &vectors, place);
            if slots[at][1] != 0 {
                repeats = true;
                continue;
            }
            slots[at] = [hashes[place] as i64, (block.start + place + 1) as i64];
            count += 1;
            if 4 * count > 3 * slots.len() {
                slots = doubled(&slots);
            }
        }
    }
    Ok((slots.into_flattened(), repeats))
}

#[cold]
fn doubled(slots: &[[i64; 2]]) -> Vec<[i64; 2]> {
    let mut larger = vec![[0; 2]; 2 * slots.len()];
    let mask = 2 * slots.len() - 1;
    for &slot in slots.iter().filter(|slot| slot[1] != 0) {
        let mut at = slot[0] as usize & mask;
        while larger[at][1] != 0 {
            at = (at + 1) & mask;
        }
        larger[at] = slot;
    }
    larger
}

impl Index<'_> {
    /// For each key, the first row that has it, or [`NO_ROW`].
    pub(super) fn probe(&self, keys: &[Vector]) -> Vec<u32> {
        let mut found = vec![NO_ROW; keys[0].words.len()];
        match &self.table {
            Table::Direct { min, firsts } => {
                let first_of = |word: i64| firsts.get(word.wrapping_sub(*min) as usize).copied().unwrap_or(NO_ROW);
                match &keys[0].words {
                    words if vectorised!(|_| is_run(words)) => found.fill(first_of(words[0])),
                    words => found.iter_mut().zip(words).for_each(|(first, &word)| *first = first_of(word)),
                }
            }
            Table::Ranked(ranks) => ranks.find(&keys[0].words, &mut found),
            Table::Hashed { partitions, keys: built } => {
                let hashes = hash_keys(keys, found.len());
                let slots_of = |hash| partitions[partition_of(hash, partitions.len())];
                for (place, &hash) in hashes.iter().enumerate() {
                    let next = hashes[(place + AHEAD).min(hashes.len() - 1)];
                    prefetch(slots_of(next), next as usize & (slots_of(next).len() - 1));
                    let slots = slots_of(hash);
                    found[place] = (slots[slot_of(slots, hash, built, keys, place)][1] as u32).wrapping_sub(1);
                }
            }
        }
        for valid in keys.iter().flat_map(|key| &key.valid) {
            found.iter_mut().zip(valid).for_each(|(first, &flag)| *first |= u32::from(flag != 0).wrapping_sub(1));
        }
        found
    }

    /// Every row with the key of `first`, in order. For no row it is that one mark.
    pub(super) fn all_of<'s>(&'s self, first: &'s u32) -> &'s [u32] {
        match self.groups {
            Some((starts, rows)) if *first != NO_ROW => {
                &rows[starts[*first as usize] as usize..starts[*first as usize + 1] as usize]
            }
            _ => std::slice::from_ref(first),
        }
    }

    /// Builds [`Index::groups`] from the keys that the table was built on.
    pub fn group_rows(&self, keys: &[Chunk], stop: Stop) -> Result<(Vec<u32>, Vec<u32>)> {
        let length = keys[0].values.len();
        let mut firsts = Vec::with_capacity(length);
        let mut starts = vec![0u32; length + 2];
        for block in blocks(length) {
            stop.check()?;
            firsts.extend(self.probe(&read_keys(keys, block.clone())));
            firsts[block].iter().filter(|&&first| first != NO_ROW).for_each(|&first| starts[first as usize + 2] += 1);
        }
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let mut rows = vec![0; starts[length + 1] as usize];
        for (row, &first) in firsts.iter().enumerate().filter(|(_, first)| **first != NO_ROW) {
            stop.check()?;
            rows[starts[first as usize + 1] as usize] = row as u32;
            starts[first as usize + 1] += 1;
        }
        starts.pop();
        Ok((starts, rows))
    }
}
