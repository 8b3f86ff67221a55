//! Samples rows by a hash of their values, so that a task which is run again keeps the same rows.
//!
//! A frame may be read both here and by Spark's SQL, so the draw must equal that of `lowerSample` in
//! `src/spark/sql/lowering.ts`. Spark's `xxhash64` hashes each value in turn, with the hash so far as its seed.

use crate::dictionary::Strings;
use crate::values::{BLOCK, Chunk, blocks, find_set_flags};
use crate::wire::Decode;
use crate::{Result, require, vectorised};
use twox_hash::XxHash64;

const SPARK_SEED: u64 = 42;
/// A draw is this many of a hash's low bits.
const DRAW_BITS: u32 = 40;

/// A column's type, as far as it decides which bytes of a value Spark hashes.
#[derive(Clone, Copy, PartialEq, Decode)]
pub enum HashedType {
    Int,
    Float,
    Date,
    Timestamp,
    Text,
}

#[derive(Clone, Copy, Decode)]
pub struct HashedColumn<'a> {
    pub chunk: Chunk<'a>,
    pub kind: HashedType,
    /// For text, the strings that the chunk has codes of.
    pub strings: Option<Strings<'a>>,
}

#[derive(Clone, Copy, Decode)]
pub struct Draw {
    pub seed: i64,
    /// The count of samples below this one, which makes a sample of a sample draw anew.
    pub depth: i32,
    /// A row is kept if its draw lies in `from..to`.
    pub from: u64,
    pub to: u64,
}

/// Spark hashes -0 as 0, and all NaNs alike.
#[inline(always)]
fn make_canonical(bits: i64) -> i64 {
    let value = f64::from_bits(bits as u64);
    (if value.is_nan() { f64::NAN } else { value + 0.0 }).to_bits() as i64
}

impl HashedColumn<'_> {
    /// Hashes the values from the row `start` on into `hashes`. A null leaves its hash unchanged.
    fn hash_into(self, start: usize, hashes: &mut [u64]) {
        let rows = start..start + hashes.len();
        let mut words = self.chunk.values.words(rows.clone(), self.kind == HashedType::Float);
        if self.kind == HashedType::Float {
            vectorised!(|_| words.iter_mut().for_each(|word| *word = make_canonical(*word)));
        }
        if self.chunk.valid.is_none() && self.strings.is_none() && self.kind != HashedType::Date {
            return vectorised!(|_| for (hash, word) in hashes.iter_mut().zip(&words) {
                *hash = XxHash64::oneshot(*hash, &word.to_le_bytes());
            });
        }
        for ((hash, word), _) in hashes.iter_mut().zip(words).zip(rows).filter(|&(_, row)| self.chunk.is_valid(row)) {
            *hash = match self.strings {
                Some(strings) => XxHash64::oneshot(*hash, strings.get(word as usize)),
                None if self.kind == HashedType::Date => XxHash64::oneshot(*hash, &(word as i32).to_le_bytes()),
                None => XxHash64::oneshot(*hash, &word.to_le_bytes()),
            };
        }
    }
}

/// The rows that the draw keeps.
pub fn draw_rows(columns: &[HashedColumn], Draw { seed, depth, from, to }: Draw) -> Result<Vec<u32>> {
    let length = columns.first().map_or(0, |column| column.chunk.values.len());
    require!(columns.iter().all(|column| column.chunk.values.len() == length), "the columns differ in length");
    let mut is_kept = Vec::with_capacity(length);
    let mut hashes = [0; BLOCK];
    for block in blocks(length) {
        let hashes = &mut hashes[..block.len()];
        hashes.fill(XxHash64::oneshot(SPARK_SEED, &seed.to_le_bytes()));
        columns.iter().for_each(|column| column.hash_into(block.start, hashes));
        if depth > 0 {
            hashes.iter_mut().for_each(|hash| *hash = XxHash64::oneshot(*hash, &depth.to_le_bytes()));
        }
        is_kept.extend(hashes.iter().map(|hash| u8::from((from..to).contains(&(hash & ((1 << DRAW_BITS) - 1))))));
    }
    Ok(find_set_flags(&is_kept))
}
