//! Dictionary encoding of text. A text column is an array of codes into a list of distinct byte strings.
//!
//! A column's dictionary is sorted. Codes therefore compare as their texts do (by code point), and do not depend on how
//! the input was cut into tasks. A text function runs once for each distinct value, not for each row.
//!
//! 1. Each task gives codes to its strings with an [`Interner`].
//! 2. [`crate::unify`] merges the tasks' strings into one sorted dictionary.
//! 3. A [`CodeMap`] rewrites each task's codes to point into that dictionary.

use crate::builder::ChunkBuilder;
use crate::ranks::Ranks;
use crate::simd::{CACHED_BYTES, collect_inline, prefetch};
use crate::values::{Chunk, NO_ROW, OwnedChunk, Values, blocks};
use crate::wire::{Decode, Encode};
use crate::{Error, Result, Stop, vectorised, with_values};
use std::hash::BuildHasher;

/// A list of byte strings. String `i` is `bytes[offsets[i]..offsets[i + 1]]`.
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

/// Offsets have 32 bits, and one typed array holds at most 4 GiB.
const MAX_BYTES: usize = u32::MAX as usize - (4 << 20);

#[inline(always)]
fn append_overlapping<const N: usize>(out: &mut Vec<u8>, text: &[u8]) {
    let last_start = out.len() + text.len() - N;
    out.extend_from_slice(&text[..N]);
    out.truncate(last_start);
    out.extend_from_slice(&text[text.len() - N..][..N]);
}

/// Most texts are short, and two overlapping copies of a fixed size are faster than a call of `memcpy`.
#[inline(always)]
pub(crate) fn append_text(out: &mut Vec<u8>, text: &[u8]) {
    match text.len() {
        0 => {}
        1 => out.push(text[0]),
        2..4 => append_overlapping::<2>(out, text),
        4..8 => append_overlapping::<4>(out, text),
        8..16 => append_overlapping::<8>(out, text),
        16..=32 => append_overlapping::<16>(out, text),
        _ => out.extend_from_slice(text),
    }
}

impl OwnedStrings {
    pub fn view(&self) -> Strings<'_> {
        Strings { offsets: &self.offsets, bytes: &self.bytes }
    }

    #[inline(always)]
    pub fn push(&mut self, text: &[u8]) -> Result<()> {
        if self.bytes.len() + text.len() > MAX_BYTES {
            return Err(Error::Limit("a column's distinct values take more than 4 GiB; leave that column out".into()));
        }
        append_text(&mut self.bytes, text);
        self.offsets.push(self.bytes.len() as u32);
        Ok(())
    }
}

#[inline]
pub fn hash_bytes(text: &[u8]) -> u64 {
    foldhash::fast::FixedState::default().hash_one(text)
}

/// Most ids are short, and comparing two overlapping words is faster than calling `memcmp`.
#[inline(always)]
pub(crate) fn are_equal(a: &[u8], b: &[u8]) -> bool {
    match a.len() {
        length if length != b.len() => false,
        8..=16 => a.first_chunk::<8>() == b.first_chunk() && a.last_chunk::<8>() == b.last_chunk(),
        4..8 => a.first_chunk::<4>() == b.first_chunk() && a.last_chunk::<4>() == b.last_chunk(),
        _ => a == b,
    }
}

/// A hash table with linear probing that gives each distinct string a code, in order of first appearance.
pub struct Interner {
    pub strings: OwnedStrings,
    /// A slot has the upper half of the hash in its high 32 bits, and the code plus one in its low 32. Zero means
    /// empty.
    slots: Vec<u64>,
}

impl Default for Interner {
    fn default() -> Self {
        Interner { strings: OwnedStrings::default(), slots: vec![0; 16] }
    }
}

impl Interner {
    /// The slot at which the search for this hash starts.
    #[inline]
    fn home_slot(&self, hash: u64) -> usize {
        (hash >> 32) as usize & (self.slots.len() - 1)
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        prefetch(&self.slots, self.home_slot(hash));
    }

    /// Prefetches the strings that these hashes are likely to match. Call it after `prefetch` has requested their
    /// slots. Each level of indirection has its own loop, so that many cache misses are in flight at once.
    pub fn prefetch_strings(&self, hashes: &[u64]) {
        if self.strings.bytes.len() < CACHED_BYTES / 4 {
            return;
        }
        for group in hashes.chunks(256) {
            let mut codes = [0; 256];
            for (code, &hash) in codes.iter_mut().zip(group) {
                let at = self.home_slot(hash);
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
        let mut at = self.home_slot(hash);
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
            let mut at = self.home_slot(slot);
            while self.slots[at] != 0 {
                at = (at + 1) & (self.slots.len() - 1);
            }
            self.slots[at] = slot;
        }
    }
}

/// Maps old codes to new ones, as if `first` and `later` were one array indexed by the old code.
#[derive(Clone, Copy, Decode)]
pub struct CodeMap<'a> {
    pub first: &'a [u32],
    /// The new codes for the old codes from `first.len()` on.
    pub later: Option<&'a [u32]>,
    /// In place of the arrays: what is added to every code.
    pub shift: Option<u32>,
}

impl CodeMap<'_> {
    /// Replaces the codes in place, and returns the smallest and the largest new code. Null rows get 0.
    pub fn apply(self, codes: &mut [i32], valid: Option<&[u8]>) -> (i32, i32) {
        let (first, later) = (self.first, self.later.unwrap_or_default());
        let look_up = |old: usize| first.get(old).or_else(|| later.get(old - first.len())).map_or(0, |&new| new as i32);
        match self.shift {
            Some(shift) => codes.iter_mut().for_each(|code| *code = code.wrapping_add(shift as i32)),
            None => codes.iter_mut().for_each(|code| *code = look_up(*code as usize)),
        }
        for (code, &flag) in codes.iter_mut().zip(valid.unwrap_or_default()) {
            *code *= i32::from(flag != 0);
        }
        vectorised!(|_| codes.iter().fold((i32::MAX, 0), |(low, high), &code| (low.min(code), high.max(code))))
    }

    /// Like `apply`, but writes a new chunk in the narrowest storage.
    #[allow(clippy::unnecessary_cast)]
    pub fn recode(self, codes: Chunk) -> OwnedChunk {
        let mut recoded = ChunkBuilder::new(false, codes.values.len());
        for block in blocks(codes.values.len()) {
            let Chunk { values, valid } = codes.slice(block);
            let mut block_codes = with_values!(values, |old| collect_inline(old.iter().map(|&code| code as i32)));
            self.apply(&mut block_codes, valid);
            recoded.push(Chunk { values: Values::I32(&block_codes), valid });
        }
        recoded.finish()
    }
}

/// For each string of `wanted`, returns its code in `known`, or [`NO_ROW`]. Both lists must be sorted.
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

/// Gathers the strings that have these codes.
pub fn take(strings: Strings, codes: &[i64]) -> Result<OwnedStrings> {
    let mut taken = OwnedStrings::default();
    codes.iter().try_for_each(|&code| taken.push(strings.get(code as usize)))?;
    Ok(taken)
}

/// Drops the strings that no row uses. Returns the others, and the chunks with their new codes.
pub fn compact(strings: Strings, chunks: &[Chunk], stop: Stop) -> Result<(OwnedStrings, Vec<OwnedChunk>)> {
    let list_codes = |chunk: &Chunk| {
        let codes = chunk.values.to_ints().into_iter().enumerate();
        codes.filter(|&(row, _)| chunk.is_valid(row)).map(|(_, code)| code).collect::<Vec<_>>()
    };
    let (table, _) = Ranks::table(chunks.iter().flat_map(list_codes), 0, strings.len());
    let mut used = OwnedStrings::default();
    for (word, &[mut bits, _]) in table.as_chunks::<2>().0.iter().enumerate() {
        // Skipping through a spilled dictionary maps its pages faster than the pager's timer wakes.
        if bits != 0 {
            stop.check()?;
        }
        while bits != 0 {
            used.push(strings.get(32 * word + bits.trailing_zeros() as usize))?;
            bits &= bits - 1;
        }
    }
    let recode = |chunk: &Chunk| {
        let mut ranks = vec![0; chunk.values.len()];
        if !ranks.is_empty() {
            Ranks { min: 0, table: &table }.find(&chunk.values.to_ints(), &mut ranks);
        }
        let codes = ranks.iter().enumerate().map(|(row, &rank)| if chunk.is_valid(row) { rank.into() } else { 0 });
        OwnedChunk::from_ints(&codes.collect::<Vec<_>>(), chunk.valid.map(<[u8]>::to_vec))
    };
    Ok((used, chunks.iter().map(recode).collect()))
}
