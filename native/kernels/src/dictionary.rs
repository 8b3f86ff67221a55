//! Distinct byte strings. A text column is an array of codes into one of these.
//!
//! A column's dictionary is sorted, so codes compare as their texts do (by code point) and do not depend on
//! how the input was cut into tasks.

use crate::builder::ChunkBuilder;
use crate::simd::{CACHED_BYTES, collected, prefetch};
use crate::values::{Chunk, NO_ROW, OwnedChunk, Values, blocks};
use crate::wire::{Decode, Encode};
use crate::{Error, Result, Stop, vectorised, with_values};
use std::hash::BuildHasher;

#[derive(Clone, Copy, Decode)]
pub struct Strings<'a> {
    pub offsets: &'a [u32],
    pub bytes: &'a [u8],
}

impl<'a> Strings<'a> {
    pub fn len(self) -> usize {
        self.offsets.len().saturating_sub(1)
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(self, code: usize) -> &'a [u8] {
        &self.bytes[self.offsets[code] as usize..self.offsets[code + 1] as usize]
    }

    pub fn iter(self) -> impl Iterator<Item = &'a [u8]> {
        (0..self.len()).map(move |code| self.get(code))
    }
}

#[derive(Clone, Debug, PartialEq, Encode)]
pub struct OwnedStrings {
    pub offsets: Vec<u32>,
    pub bytes: Vec<u8>,
}

impl Default for OwnedStrings {
    fn default() -> Self {
        OwnedStrings { offsets: vec![0], bytes: Vec::new() }
    }
}

const MAX_BYTES: usize = u32::MAX as usize - (4 << 20);

impl OwnedStrings {
    pub fn view(&self) -> Strings<'_> {
        Strings { offsets: &self.offsets, bytes: &self.bytes }
    }

    pub fn push(&mut self, text: &[u8]) -> Result<()> {
        if self.bytes.len() + text.len() > MAX_BYTES {
            return Err(Error::Limit("a column's distinct values take more than 4 GiB; leave that column out".into()));
        }
        self.bytes.extend_from_slice(text);
        self.offsets.push(self.bytes.len() as u32);
        Ok(())
    }
}

#[inline]
pub fn hash_bytes(text: &[u8]) -> u64 {
    foldhash::fast::FixedState::default().hash_one(text)
}

/// Ids are mostly short, and two words settle those sooner than a call of `memcmp`.
#[inline(always)]
fn are_equal(a: &[u8], b: &[u8]) -> bool {
    match a.len() {
        length if length != b.len() => false,
        8..=16 => a.first_chunk::<8>() == b.first_chunk() && a.last_chunk::<8>() == b.last_chunk(),
        4..8 => a.first_chunk::<4>() == b.first_chunk() && a.last_chunk::<4>() == b.last_chunk(),
        _ => a == b,
    }
}

/// Gives each distinct string a code, in order of first appearance.
pub struct Interner {
    pub strings: OwnedStrings,
    /// The hash's high half above the code plus one; zero is empty.
    slots: Vec<u64>,
}

impl Default for Interner {
    fn default() -> Self {
        Interner { strings: OwnedStrings::default(), slots: vec![0; 16] }
    }
}

impl Interner {
    #[inline]
    fn home(&self, hash: u64) -> usize {
        (hash >> 32) as usize & (self.slots.len() - 1)
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        prefetch(&self.slots, self.home(hash));
    }

    /// Asks for the strings that these hashes are likely to find, once their slots have been asked for.
    /// Each step is a loop of its own, so that many cache misses are in flight at once.
    pub fn prefetch_strings(&self, hashes: &[u64]) {
        if self.strings.bytes.len() < CACHED_BYTES / 4 {
            return;
        }
        for group in hashes.chunks(256) {
            let mut codes = [0; 256];
            for (code, &hash) in codes.iter_mut().zip(group) {
                let at = self.home(hash);
                let (first, second) = (self.slots[at], self.slots[(at + 1) & (self.slots.len() - 1)]);
                let slot = std::hint::select_unpredictable(first >> 32 == hash >> 32, first, second);
                *code = (slot as u32).saturating_sub(1) as usize;
                prefetch(&self.strings.offsets, *code);
            }
            for &code in &codes[..group.len()] {
                prefetch(&self.strings.bytes, self.strings.offsets[code] as usize);
            }
        }
    }

    pub fn intern(&mut self, text: &[u8]) -> Result<u32> {
        self.intern_hashed(text, hash_bytes(text))
    }

    #[inline]
    pub fn intern_hashed(&mut self, text: &[u8], hash: u64) -> Result<u32> {
        let mut at = self.home(hash);
        while self.slots[at] != 0 {
            let code = self.slots[at] as u32 - 1;
            if self.slots[at] >> 32 == hash >> 32 && are_equal(self.strings.view().get(code as usize), text) {
                return Ok(code);
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
        self.strings.push(text)?;
        let count = self.strings.view().len();
        self.slots[at] = hash >> 32 << 32 | count as u64;
        if count * 2 > self.slots.len() {
            self.grow();
        }
        Ok(count as u32 - 1)
    }

    #[cold]
    fn grow(&mut self) {
        let larger = vec![0; self.slots.len() * 2];
        for slot in std::mem::replace(&mut self.slots, larger).into_iter().filter(|&slot| slot != 0) {
            let mut at = self.home(slot);
            while self.slots[at] != 0 {
                at = (at + 1) & (self.slots.len() - 1);
            }
            self.slots[at] = slot;
        }
    }
}

/// Merges lists of strings into one sorted dictionary. Each list gets a map from its positions to the codes.
pub fn unify(lists: &[Strings], stop: Stop) -> Result<(OwnedStrings, Vec<Vec<u32>>)> {
    if lists.len() <= MOST_MERGED && lists.iter().all(|list| list.iter().is_sorted_by(|a, b| a < b)) {
        return merge(lists, stop);
    }
    let mut interner = Interner::default();
    let mut maps = Vec::new();
    let mut hashes = Vec::new();
    for list in lists {
        let mut map = Vec::with_capacity(list.len());
        for block in blocks(list.len()) {
            stop.check()?;
            hashes.clear();
            hashes.extend(block.clone().map(|code| hash_bytes(list.get(code))));
            hashes.iter().for_each(|&hash| interner.prefetch(hash));
            interner.prefetch_strings(&hashes);
            for (index, code) in block.enumerate() {
                map.push(interner.intern_hashed(list.get(code), hashes[index])?);
            }
        }
        maps.push(map);
    }
    let distinct = interner.strings.view();
    let mut order: Vec<(u128, u32)> = distinct.iter().map(prefix).zip(0..).collect();
    order.sort_unstable_by(|a, b| {
        a.0.cmp(&b.0).then_with(|| distinct.get(a.1 as usize).cmp(distinct.get(b.1 as usize)))
    });
    let mut sorted = OwnedStrings::default();
    let mut ranks = vec![0; order.len()];
    for (rank, &(_, code)) in order.iter().enumerate() {
        sorted.push(distinct.get(code as usize))?;
        ranks[code as usize] = rank as u32;
    }
    for code in maps.iter_mut().flatten() {
        *code = ranks[*code as usize];
    }
    Ok((sorted, maps))
}

/// Each string that a merge gives looks at the head of every list.
const MOST_MERGED: usize = 8;

/// The same for a few dictionaries, which are sorted already.
fn merge(lists: &[Strings], stop: Stop) -> Result<(OwnedStrings, Vec<Vec<u32>>)> {
    let mut merged = OwnedStrings::default();
    let mut maps: Vec<Vec<u32>> = lists.iter().map(|list| Vec::with_capacity(list.len())).collect();
    let head = |list: usize, at: usize| {
        (at < lists[list].len()).then(|| lists[list].get(at)).map(|text| (prefix(text), text.get(16..), text.len()))
    };
    let mut heads: Vec<_> = (0..lists.len()).map(|list| head(list, 0)).collect();
    while let Some(least) = heads.iter().flatten().min().copied() {
        stop.check()?;
        let code = merged.view().len();
        for list in 0..lists.len() {
            if heads[list] != Some(least) {
                continue;
            }
            if merged.view().len() == code {
                merged.push(lists[list].get(maps[list].len()))?;
            }
            maps[list].push(code as u32);
            heads[list] = head(list, maps[list].len());
        }
    }
    Ok((merged, maps))
}

/// The first bytes as a number, so that most comparisons of a sort follow no pointer.
fn prefix(text: &[u8]) -> u128 {
    let mut bytes = [0; 16];
    let length = text.len().min(16);
    bytes[..length].copy_from_slice(&text[..length]);
    u128::from_be_bytes(bytes)
}

/// The new code for each old one.
#[derive(Clone, Copy, Decode)]
pub struct CodeMap<'a> {
    pub first: &'a [u32],
    /// For the codes past those.
    pub later: Option<&'a [u32]>,
}

impl CodeMap<'_> {
    /// Replaces the codes, and gives the least and the greatest. Null rows get 0.
    pub fn apply(self, codes: &mut [i32], valid: Option<&[u8]>) -> (i32, i32) {
        let (first, later) = (self.first, self.later.unwrap_or_default());
        for code in codes.iter_mut() {
            let old = *code as usize;
            *code = first.get(old).or_else(|| later.get(old - first.len())).map_or(0, |&new| new as i32);
        }
        for (code, &flag) in codes.iter_mut().zip(valid.unwrap_or_default()) {
            *code *= i32::from(flag != 0);
        }
        vectorised!(|_| codes.iter().fold((i32::MAX, 0), |(low, high), &code| (low.min(code), high.max(code))))
    }

    /// The same into a new chunk, in the narrowest storage.
    #[allow(clippy::unnecessary_cast)]
    pub fn recode(self, codes: Chunk) -> OwnedChunk {
        let mut recoded = ChunkBuilder::new(false, codes.values.len());
        for block in blocks(codes.values.len()) {
            let Chunk { values, valid } = codes.slice(block);
            let mut own = with_values!(values, |old| collected(old.iter().map(|&code| code as i32)));
            self.apply(&mut own, valid);
            recoded.push(Chunk { values: Values::I32(&own), valid });
        }
        recoded.finish()
    }
}

/// For each entry of `wanted`, its code in `known`, or [`NO_ROW`]. Both are sorted.
pub fn translate(wanted: Strings, known: Strings) -> Vec<u32> {
    let mut at = 0;
    let find = |text| {
        while at < known.len() && known.get(at) < text {
            at += 1;
        }
        if at < known.len() && known.get(at) == text { at as u32 } else { NO_ROW }
    };
    wanted.iter().map(find).collect()
}

pub fn take(strings: Strings, codes: &[i64]) -> Result<OwnedStrings> {
    let mut taken = OwnedStrings::default();
    codes.iter().try_for_each(|&code| taken.push(strings.get(code as usize)))?;
    Ok(taken)
}
