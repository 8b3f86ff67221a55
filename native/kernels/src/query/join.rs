//! The index on a join's build side, and the probe into it.
//!
//! A [`Table`] maps a key to the first build row that has it. The planner chooses its kind from the range of the keys:
//!
//! - Dense keys in a small range index an array directly.
//! - Sparser keys use a rank bitmap, which is smaller.
//! - Other keys use hash tables with linear probing. The hash's top bits choose a partition, so that tasks can build
//!   the partitions in parallel.
//!
//! If keys repeat, a CSR index leads from that first row to all rows with its key. A null key matches nothing.
//!
//! Keys are compared as 64-bit words, and a `Vector` is a block of those with their null flags. `NO_ROW`, the largest
//! `u32`, stands for no match.

use super::arithmetic::Vector;
use crate::random::mix;
use crate::ranks::Ranks;
use crate::simd::{AHEAD, collect_inline, prefetch};
use crate::values::{BLOCK, Chunk, NO_ROW, Values, blocks, find_set_flags, is_run};
use crate::wire::Decode;
use crate::{Result, Stop, require, vectorised, with_values};

#[derive(Decode)]
pub enum Table<'a> {
    /// `firsts[key - min]` is the key's first row, or `NO_ROW`.
    Direct { min: i64, firsts: &'a [u32] },
    /// For keys with gaps. A key's rank stands in for its first row, so the build rows must then be put in the order of
    /// their keys.
    Ranked(Ranks<'a>),
    /// A slot is a hash and its first row plus one, so that zero means empty. `keys` resolves collisions between keys
    /// of several columns. `filter` is empty, or has a bit for each hash, and is far smaller than the slots.
    Hashed { partitions: Vec<&'a [[i64; 2]]>, keys: Vec<Chunk<'a>>, filter: &'a [u32] },
}

#[derive(Decode)]
pub struct Index<'a> {
    pub table: Table<'a>,
    /// Only if keys repeat: CSR offsets, indexed by a key's first row, and the build rows grouped by key.
    pub groups: Option<(&'a [u32], &'a [u32])>,
}

/// Hashes a block of keys. For a single column the hash is a bijection, so equal hashes mean equal keys.
pub(super) fn hash_keys(keys: &[Vector], length: usize) -> Vec<u64> {
    let mut hashes = vec![0u64; length];
    vectorised!(|_| for key in keys {
        for (hash, &word) in hashes.iter_mut().zip(&key.words) {
            *hash = mix(hash.wrapping_add(word as u64));
        }
    });
    hashes
}

/// Widens a range of rows of each key column to words.
fn read_keys(keys: &[Chunk], block: std::ops::Range<usize>) -> Vec<Vector> {
    let read = |key: &Chunk| {
        let words = key.values.words(block.clone(), false);
        Vector { words, valid: key.valid.map(|valid| valid[block.clone()].to_vec()) }
    };
    keys.iter().map(read).collect()
}

#[inline]
fn choose_partition(hash: u64, partitions: usize) -> usize {
    (((hash >> 32) * partitions as u64) >> 32) as usize
}

/// Returns the slot that holds the key of row `index` of `keys`, or the empty slot where that key belongs. `hash` is
/// that key's hash, and `build_keys` has the key columns that the slots' rows refer to.
#[inline(always)]
fn find_slot(slots: &[[i64; 2]], hash: u64, build_keys: &[Chunk], keys: &[Vector], index: usize) -> usize {
    let mut at = hash as usize & (slots.len() - 1);
    loop {
        let [stored_hash, row] = slots[at];
        let same_words = || {
            build_keys
                .iter()
                .zip(keys)
                .all(|(build_keys, key)| build_keys.values.int(row as usize - 1) == key.words[index])
        };
        if row == 0 || stored_hash == hash as i64 && (keys.len() == 1 || same_words()) {
            return at;
        }
        at = (at + 1) & (slots.len() - 1);
    }
}

/// Builds a [`Table::Direct`] for keys in `min..min + size`. Also returns whether any key repeats.
pub fn build_direct(key: Chunk, min: i64, size: usize) -> (Vec<u32>, bool) {
    let mut firsts = vec![NO_ROW; size];
    let mut has_repeats = false;
    for block in blocks(key.values.len()) {
        let offsets: Vec<_> =
            key.values.words(block.clone(), false).iter().map(|word| word.wrapping_sub(min) as usize).collect();
        for (index, row) in block.enumerate().filter(|&(_, row)| key.is_valid(row)) {
            prefetch(&firsts, offsets.get(index + AHEAD).copied().unwrap_or(0));
            let first = &mut firsts[offsets[index]];
            has_repeats |= *first != NO_ROW;
            *first = (*first).min(row as u32);
        }
    }
    (firsts, has_repeats)
}

/// Builds the table of [`Ranks`] for keys in `min..min + size`. Also returns the rows sorted by key, unless a key
/// repeats.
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

/// Builds one partition of a [`Table::Hashed`]. Also returns whether any key repeats in it.
pub fn build_hashed(keys: &[Chunk], partition: usize, partitions: usize, stop: Stop) -> Result<(Vec<i64>, bool)> {
    let length = keys.first().map_or(0, |key| key.values.len());
    require!(keys.iter().all(|key| key.values.len() == length), "the keys differ in length");
    // A small table is kept nearly empty, so that a probe for an absent key usually ends at its first slot.
    let capacity = (length / partitions * 3 / 2 + 8).max((16 * length).min(1 << 14));
    let mut slots = vec![[0; 2]; capacity.next_power_of_two()];
    let mut count = 0;
    let mut has_repeats = false;
    for block in blocks(length) {
        stop.check()?;
        let vectors = read_keys(keys, block.clone());
        let hashes = hash_keys(&vectors, block.len());
        let is_in_partition = |&index: &usize| {
            choose_partition(hashes[index], partitions) == partition && vectors.iter().all(|key| key.is_valid(index))
        };
        let members: Vec<usize> = (0..block.len()).filter(is_in_partition).collect();
        for (order, &index) in members.iter().enumerate() {
            prefetch(&slots, hashes[members[(order + AHEAD).min(members.len() - 1)]] as usize & (slots.len() - 1));
            let at = find_slot(&slots, hashes[index], keys, &vectors, index);
            if slots[at][1] != 0 {
                has_repeats = true;
                continue;
            }
            slots[at] = [hashes[index] as i64, (block.start + index + 1) as i64];
            count += 1;
            if 4 * count > 3 * slots.len() {
                slots = double_table(&slots);
            }
        }
    }
    Ok((slots.into_flattened(), has_repeats))
}

#[inline(always)]
fn locate_in_filter(hash: u64, words: usize) -> (usize, u32) {
    ((hash >> 37) as usize & (words - 1), 1 << (hash >> 32 & 31))
}

/// Builds the filter of a [`Table::Hashed`] that has one partition.
pub fn build_filter(slots: &[[i64; 2]]) -> Vec<u32> {
    let mut filter = vec![0; slots.len()];
    for &[hash, _] in slots.iter().filter(|slot| slot[1] != 0) {
        let (word, bit) = locate_in_filter(hash as u64, slots.len());
        filter[word] |= bit;
    }
    filter
}

#[cold]
fn double_table(slots: &[[i64; 2]]) -> Vec<[i64; 2]> {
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
    /// Returns the first build row for each key, or [`NO_ROW`].
    pub(super) fn probe(&self, keys: &[Vector]) -> Vec<u32> {
        let mut matches = vec![NO_ROW; keys[0].words.len()];
        match &self.table {
            Table::Direct { min, firsts } => {
                let find_first = |word: i64| firsts.get(word.wrapping_sub(*min) as usize).copied().unwrap_or(NO_ROW);
                match &keys[0].words {
                    words if vectorised!(|_| is_run(words)) => matches.fill(find_first(words[0])),
                    words => matches.iter_mut().zip(words).for_each(|(first, &word)| *first = find_first(word)),
                }
            }
            Table::Ranked(ranks) => ranks.find(&keys[0].words, &mut matches),
            Table::Hashed { partitions, keys: build_keys, filter } => {
                let hashes = hash_keys(keys, matches.len());
                let may_match = |&hash: &u64| {
                    let (word, bit) = locate_in_filter(hash, filter.len());
                    u8::from(filter[word] & bit != 0)
                };
                let candidates = match filter.len() {
                    0 => (0..hashes.len() as u32).collect(),
                    _ => find_set_flags(&hashes.iter().map(may_match).collect::<Vec<_>>()),
                };
                let select_partition = |hash| partitions[choose_partition(hash, partitions.len())];
                for (place, &index) in candidates.iter().enumerate() {
                    let next = hashes[candidates[(place + AHEAD).min(candidates.len() - 1)] as usize];
                    prefetch(select_partition(next), next as usize & (select_partition(next).len() - 1));
                    let (index, hash) = (index as usize, hashes[index as usize]);
                    let slots = select_partition(hash);
                    matches[index] = (slots[find_slot(slots, hash, build_keys, keys, index)][1] as u32).wrapping_sub(1);
                }
            }
        }
        // Null keys become `NO_ROW`, without a branch.
        for valid in keys.iter().flat_map(|key| &key.valid) {
            matches.iter_mut().zip(valid).for_each(|(first, &flag)| *first |= u32::from(flag != 0).wrapping_sub(1));
        }
        matches
    }

    /// Returns a flag for each stored key that has a match, unless the table is hashed. That is quicker than a probe.
    #[allow(clippy::unnecessary_cast)]
    pub(super) fn flag_present(&self, keys: Values) -> Option<Vec<u8>> {
        Some(with_values!(keys, |typed| match self.table {
            Table::Direct { min, firsts } => vectorised!(|_| collect_inline(typed.iter().map(|&key| {
                u8::from(firsts.get((key as i64).wrapping_sub(min) as usize).copied().unwrap_or(NO_ROW) != NO_ROW)
            }))),
            Table::Ranked(Ranks { min, table }) => vectorised!(|_| collect_inline(typed.iter().map(|&key| {
                let offset = (key as i64).wrapping_sub(min) as usize;
                (table.get(offset / 32 * 2).copied().unwrap_or(0) >> (offset % 32)) as u8 & 1
            }))),
            _ => return None,
        }))
    }

    /// Returns all build rows that have the key of the row `first`, in order. For `NO_ROW` it returns `[NO_ROW]`, as a
    /// left join needs.
    pub(super) fn list_matches<'s>(&'s self, first: &'s u32) -> &'s [u32] {
        match self.groups {
            Some((starts, rows)) if *first != NO_ROW => {
                &rows[starts[*first as usize] as usize..starts[*first as usize + 1] as usize]
            }
            _ => std::slice::from_ref(first),
        }
    }

    /// Builds [`Index::groups`] by a counting sort. `keys` are those that the table was built from.
    pub fn group_rows(&self, keys: &[Chunk], stop: Stop) -> Result<(Vec<u32>, Vec<u32>)> {
        let length = keys[0].values.len();
        let mut firsts = Vec::with_capacity(length);
        // Counts go two places up. After the prefix sum, `starts[first + 1]` is the group's write cursor, and it ends
        // at the start of the next group.
        let mut starts = vec![0u32; length + 2];
        for block in blocks(length) {
            stop.check()?;
            firsts.extend(self.probe(&read_keys(keys, block.clone())));
            firsts[block].iter().filter(|&&first| first != NO_ROW).for_each(|&first| starts[first as usize + 2] += 1);
        }
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let mut rows = vec![0; starts[length + 1] as usize];
        for (row, &first) in firsts.iter().enumerate().filter(|(_, first)| **first != NO_ROW) {
            if row % BLOCK == 0 {
                stop.check()?;
            }
            rows[starts[first as usize + 1] as usize] = row as u32;
            starts[first as usize + 1] += 1;
        }
        starts.pop();
        Ok((starts, rows))
    }
}
