//! The strings that a column had in earlier parts of a file, indexed so that all tasks can look cells up in them.
//!
//! Without it, each task would collect nearly every user's id again. It is only a cache: a cell that it does not find
//! goes to the task's own strings. So it needs no probing, and a look-up is three loops without a branch.

use super::scan::{Cells, INSIDE};
use crate::dictionary::Strings;
use crate::simd::{append, prefetch};
use crate::wire::{Decode, Encode};
use crate::{Result, Stop, require};

/// What a look-up gives for a cell that it does not find.
pub const UNKNOWN: i64 = -1;

const BUCKET_SLOTS: usize = 8;
const EMPTY_SLOT: u32 = u32::MAX;
const MOST_KEY_BYTES: usize = 64;

/// A text padded with zeros, whose last byte is its length. That of a text that is too long equals no stored key.
type Key<const WORDS: usize> = [i64; WORDS];

#[derive(Clone, Copy, Decode)]
#[wire(validate)]
pub struct Vocabulary<'a> {
    /// A key for each code of the dictionary.
    pub keys: &'a [i64],
    pub key_words: usize,
    /// Buckets of slots. A slot holds a code, below as many bits of its key's hash as fit.
    pub slots: &'a [u32],
}

#[derive(Encode)]
pub struct OwnedVocabulary {
    pub keys: Vec<i64>,
    pub key_words: usize,
    pub slots: Vec<u32>,
}

/// Calls a function whose constant is the count of words in a key.
macro_rules! by_key_words {
    ($words:expr, $function:ident($($argument:expr),*)) => {
        match $words {
            2 => $function::<2>($($argument),*),
            4 => $function::<4>($($argument),*),
            6 => $function::<6>($($argument),*),
            _ => $function::<8>($($argument),*),
        }
    };
}

/// `bytes` start with the text, and hold at least a key's worth.
#[inline(always)]
fn key_of<const WORDS: usize>(bytes: &[u8], length: usize) -> Key<WORDS> {
    const MASKS: [[u8; MOST_KEY_BYTES]; 2] = [[0xFF; _], [0; _]];
    let mask = &MASKS.as_flattened()[MOST_KEY_BYTES - length.min(8 * WORDS - 1)..];
    let word = |from: &[u8], index: usize| i64::from_le_bytes(from.as_chunks().0[index]);
    let mut key: Key<WORDS> = std::array::from_fn(|index| word(bytes, index) & word(mask, index));
    key[WORDS - 1] |= (length.min(MOST_KEY_BYTES) as i64) << 56;
    key
}

#[inline(always)]
fn hash_of<const WORDS: usize>(key: &Key<WORDS>) -> u64 {
    let fold = |a: u64, b: u64| {
        let product = u128::from(a) * u128::from(b);
        product as u64 ^ (product >> 64) as u64
    };
    let mixed = key.as_chunks().0.iter().fold(0, |hash, &[low, high]| {
        fold(low as u64 ^ hash ^ 0x9E37_79B9_7F4A_7C15, high as u64 ^ 0xBF58_476D_1CE4_E5B9)
    });
    fold(mixed, 0x94D0_49BB_1331_11EB)
}

/// A hash's bucket, and the bits of it that a slot holds.
#[inline(always)]
fn place_of(hash: u64, buckets: usize, codes: usize) -> (usize, u32) {
    ((((hash >> 32) * buckets as u64) >> 32) as usize, hash as u32 & !(codes.next_power_of_two() as u32 - 1))
}

fn index_in<const WORDS: usize>(strings: Strings, stop: Stop) -> Result<OwnedVocabulary> {
    // At this load, one string in a thousand finds its bucket full.
    let mut buckets = vec![[EMPTY_SLOT; BUCKET_SLOTS]; strings.len() * 2 / 5 + 1];
    let mut keys: Vec<Key<WORDS>> = vec![[-1; WORDS]; strings.len()];
    for block in crate::values::blocks(strings.len()) {
        stop.check()?;
        let mut places = Vec::with_capacity(block.len());
        for code in block {
            let text = strings.get(code);
            if text.len() < 8 * WORDS && super::column::is_plain_text(text) {
                let mut padded = [0; MOST_KEY_BYTES];
                padded[..text.len()].copy_from_slice(text);
                keys[code] = key_of(&padded, text.len());
                let (bucket, tag) = place_of(hash_of(&keys[code]), buckets.len(), strings.len());
                prefetch(&buckets, bucket);
                places.push((bucket, tag | code as u32));
            }
        }
        for (bucket, slot) in places {
            if let Some(free) = buckets[bucket].iter_mut().find(|own| **own == EMPTY_SLOT) {
                *free = slot;
            }
        }
    }
    Ok(OwnedVocabulary { keys: keys.into_flattened(), key_words: WORDS, slots: buckets.into_flattened() })
}

/// Indexes those strings that stand in a file as they are, and are not far longer than the rest.
pub fn index(strings: Strings, stop: Stop) -> Result<OwnedVocabulary> {
    require!((1..1 << 28).contains(&strings.len()), "a vocabulary cannot hold {} strings", strings.len());
    let holds_nearly_all = |words: &usize| {
        strings.iter().filter(|text| (8 * words..MOST_KEY_BYTES).contains(&text.len())).count() <= strings.len() / 256
    };
    by_key_words!([2, 4, 6].into_iter().find(holds_nearly_all).unwrap_or(8), index_in(strings, stop))
}

#[inline(always)]
fn find_in<const WORDS: usize>(vocabulary: Vocabulary, cells: Cells, rows: usize, codes: &mut Vec<i64>) {
    let keys = vocabulary.keys.as_chunks::<WORDS>().0;
    let buckets = vocabulary.slots.as_chunks::<BUCKET_SLOTS>().0;
    let key_at = |row: usize| {
        let (start, end) = cells.range(row);
        key_of::<WORDS>(&cells.input[start & INSIDE..][..MOST_KEY_BYTES], end - start)
    };
    let first = codes.len();
    // Each loop asks for what the next one reads, so that many cache misses are in flight at once.
    append(
        codes,
        (0..rows).map(|row| {
            let (bucket, tag) = place_of(hash_of(&key_at(row)), buckets.len(), keys.len());
            prefetch(buckets, bucket);
            (bucket as i64) << 32 | i64::from(tag)
        }),
    );
    for word in &mut codes[first..] {
        // Taking the tag off leaves a small number only in a slot that has the same one.
        let least = buckets[(*word >> 32) as usize].iter().fold(u32::MAX, |least, slot| least.min(slot ^ *word as u32));
        let code = (least as usize).min(keys.len() - 1);
        prefetch(keys, code);
        *word = code as i64;
    }
    for (row, code) in codes[first..].iter_mut().enumerate() {
        let difference = keys[*code as usize].iter().zip(key_at(row)).fold(0, |bits, (a, b)| bits | (a ^ b));
        *code = if difference == 0 { *code } else { UNKNOWN };
    }
}

impl Vocabulary<'_> {
    fn validate(self) -> Result<Self> {
        let is_whole = [2, 4, 6, 8].contains(&self.key_words) && self.keys.len() >= self.key_words;
        require!(is_whole && self.slots.len() >= BUCKET_SLOTS, "a vocabulary needs a key and a bucket");
        Ok(self)
    }

    /// The count of codes.
    pub fn size(self) -> usize {
        self.keys.len() / self.key_words
    }

    /// Appends the code of each of the first `rows` cells, or [`UNKNOWN`].
    pub fn find(self, cells: Cells, rows: usize, codes: &mut Vec<i64>) {
        crate::vectorised!(|_| by_key_words!(self.key_words, find_in(self, cells, rows, codes)));
    }
}
