//! Columns of numbers. They are stored as narrow as their values allow, and widened a block at a time.

use crate::builder::ChunkBuilder;
use crate::simd::{Simd, collected};
use crate::wire::{Decode, Encode};
use crate::{Result, require, vectorised};
use std::ops::Range;

/// Rows that a kernel widens at once: a few columns of them stay in the first-level cache.
pub const BLOCK: usize = 1024;

/// Marks a row that does not exist, in an array of row indices.
pub const NO_ROW: u32 = u32::MAX;

macro_rules! storage {
    ($($variant:ident($type:ty)),+) => {
        #[derive(Clone, Copy, Debug)]
        pub enum Values<'a> { $($variant(&'a [$type])),+ }

        #[derive(Clone, Debug, PartialEq)]
        pub enum OwnedValues { $($variant(Vec<$type>)),+ }

        impl OwnedValues {
            pub fn view(&self) -> Values<'_> {
                match self { $(OwnedValues::$variant(values) => Values::$variant(values)),+ }
            }

        }

        $(impl From<Vec<$type>> for OwnedValues {
            fn from(values: Vec<$type>) -> Self {
                OwnedValues::$variant(values)
            }
        }

        impl<'a> From<&'a [$type]> for Values<'a> {
            fn from(values: &'a [$type]) -> Self {
                Values::$variant(values)
            }
        })+
    };
}

storage!(U8(u8), U16(u16), U32(u32), I32(i32), I64(i64), F32(f32), F64(f64));

/// Evaluates the body with `$slice` bound to the typed slice.
#[macro_export]
macro_rules! with_values {
    ($values:expr, |$slice:ident| $body:expr) => {
        match $values {
            $crate::values::Values::U8($slice) => $body,
            $crate::values::Values::U16($slice) => $body,
            $crate::values::Values::U32($slice) => $body,
            $crate::values::Values::I32($slice) => $body,
            $crate::values::Values::I64($slice) => $body,
            $crate::values::Values::F32($slice) => $body,
            $crate::values::Values::F64($slice) => $body,
        }
    };
}

macro_rules! widening {
    ($read:ident, $type:ty) => {
        /// Fills `out` with the values from `start` on.
        #[allow(clippy::unnecessary_cast)]
        pub fn $read(self, start: usize, out: &mut [$type]) {
            vectorised!(|_| with_values!(self, |values| {
                let values = &values[start..start + out.len()];
                for (slot, value) in out.iter_mut().zip(values) {
                    *slot = *value as $type;
                }
            }))
        }
    };
}

impl<'a> Values<'a> {
    pub fn len(self) -> usize {
        with_values!(self, |values| values.len())
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    pub fn slice(self, rows: Range<usize>) -> Self {
        with_values!(self, |values| values[rows].into())
    }

    pub fn bytes(self) -> &'a [u8] {
        with_values!(self, |values| bytemuck::cast_slice(values))
    }

    #[allow(clippy::unnecessary_cast)]
    pub fn int(self, row: usize) -> i64 {
        with_values!(self, |values| values[row] as i64)
    }

    #[allow(clippy::unnecessary_cast)]
    pub fn float(self, row: usize) -> f64 {
        with_values!(self, |values| values[row] as f64)
    }

    pub fn to_ints(self) -> Vec<i64> {
        self.words(0..self.len(), false)
    }

    /// Some values as words: integers, or the bits of floats.
    #[allow(clippy::unnecessary_cast)]
    pub fn words(self, rows: Range<usize>, float: bool) -> Vec<i64> {
        vectorised!(|_| with_values!(self, |values| match float {
            true => collected(values[rows].iter().map(|&value| (value as f64).to_bits() as i64)),
            false => collected(values[rows].iter().map(|&value| value as i64)),
        }))
    }

    /// Likewise the values at `rows`. A row out of range gives zero.
    #[allow(clippy::unnecessary_cast)]
    pub fn words_at(self, rows: &[u32], float: bool) -> Vec<i64> {
        with_values!(self, |values| {
            let found = rows.iter().map(|&row| values.get(row as usize).copied().unwrap_or_default());
            match float {
                true => found.map(|value| (value as f64).to_bits() as i64).collect(),
                false => found.map(|value| value as i64).collect(),
            }
        })
    }

    widening!(read_ints, i64);
    widening!(read_floats, f64);
    widening!(read_singles, f32);
}

/// A stretch of a column. Where `valid` is 0 the row is null, and its value is arbitrary.
#[derive(Clone, Copy, Decode)]
#[wire(validate)]
pub struct Chunk<'a> {
    pub values: Values<'a>,
    pub valid: Option<&'a [u8]>,
}

impl Chunk<'_> {
    fn validate(self) -> Result<Self> {
        require!(self.valid.is_none_or(|valid| valid.len() == self.values.len()), "each value needs one validity flag");
        Ok(self)
    }

    pub fn slice(self, rows: Range<usize>) -> Self {
        Chunk { values: self.values.slice(rows.clone()), valid: self.valid.map(|flags| &flags[rows]) }
    }

    #[inline]
    pub fn is_valid(&self, row: usize) -> bool {
        self.valid.is_none_or(|valid| valid[row] != 0)
    }
}

/// A kernel's output, with bounds on its values for the planner. Nulls hold zero, and count in the bounds.
#[derive(Clone, Debug, PartialEq, Encode)]
pub struct OwnedChunk {
    pub values: OwnedValues,
    pub valid: Option<Vec<u8>>,
    pub min: f64,
    pub max: f64,
}

#[inline(always)]
pub fn int_bounds(values: &[i64]) -> (i64, i64) {
    let mut min = i64::MAX;
    let mut max = i64::MIN;
    for &value in values {
        min = min.min(value);
        max = max.max(value);
    }
    if values.is_empty() { (0, 0) } else { (min, max) }
}

/// Whether there are values, all equal.
#[inline(always)]
pub fn is_run<T: Copy + PartialEq>(values: &[T]) -> bool {
    let Some(&first) = values.first().filter(|&first| Some(first) == values.last()) else { return false };
    let mut is_same = true;
    for &value in values {
        is_same &= value == first;
    }
    is_same
}

impl OwnedChunk {
    /// Narrows 64-bit words that hold integers, or the bits of floats.
    pub fn from_words(words: &[i64], float: bool, valid: Option<Vec<u8>>) -> Self {
        let mut builder = ChunkBuilder::new(float, words.len());
        builder.push_words(words, None);
        OwnedChunk { valid: valid.filter(|flags| flags.contains(&0)), ..builder.finish() }
    }

    pub fn from_ints(ints: &[i64], valid: Option<Vec<u8>>) -> Self {
        Self::from_words(ints, false, valid)
    }

    pub fn from_floats(floats: &[f64], valid: Option<Vec<u8>>) -> Self {
        Self::from_words(bytemuck::cast_slice(floats), true, valid)
    }

    pub fn view(&self) -> Chunk<'_> {
        Chunk { values: self.values.view(), valid: self.valid.as_deref() }
    }
}

/// The value as a byte, if it is one. Unlike `as u8`, which saturates, this vectorises.
#[inline(always)]
pub fn low_byte(value: f64) -> u8 {
    (value + (1u64 << 52) as f64).to_bits() as u8
}

/// Maps a float's bits to an integer that sorts as the float does, and back again.
#[inline(always)]
pub fn float_order(bits: i64) -> i64 {
    bits ^ (((bits >> 63) as u64) >> 1) as i64
}

/// Cuts `0..length` into ranges of at most [`BLOCK`].
pub fn blocks(length: usize) -> impl Iterator<Item = Range<usize>> {
    (0..length).step_by(BLOCK).map(move |start| start..length.min(start + BLOCK))
}

/// For each byte, the places of its set bits.
const BIT_PLACES: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut at = 0;
    while at < 256 * 8 {
        let (byte, bit) = (at / 8, at % 8);
        if byte >> bit & 1 == 1 {
            table[byte][(byte & ((1 << bit) - 1)).count_ones() as usize] = bit as u8;
        }
        at += 1;
    }
    table
};

/// Appends the index of each flag that is not zero, counted from `first`.
pub fn push_places(out: &mut Vec<u32>, flags: &[u8], first: u32) {
    vectorised!(|simd| {
        let (groups, rest) = flags.as_chunks::<64>();
        let masks = collected(groups.iter().map(|group| !simd.find(group, 0)));
        let mut count = out.len();
        out.resize(count + masks.iter().map(|mask| mask.count_ones() as usize).sum::<usize>() + 72, 0);
        for (index, &mask) in masks.iter().enumerate().filter(|(_, mask)| **mask != 0) {
            let (base, slots) = (first + 64 * index as u32, out[count..].first_chunk_mut::<72>().expect("spare slots"));
            count += mask.count_ones() as usize;
            if mask.count_ones() <= 12 {
                simd.positions(mask, base, slots.first_chunk_mut().expect("it is longer"));
                continue;
            }
            let mut filled = 0;
            for (part, byte) in (0..).zip(mask.to_le_bytes()) {
                let places = BIT_PLACES[usize::from(byte)].map(|bit| base + 8 * part + u32::from(bit));
                slots[filled & 63..][..8].copy_from_slice(&places);
                filled += byte.count_ones() as usize;
            }
        }
        for (index, &flag) in rest.iter().enumerate() {
            out[count] = first + (groups.len() * 64 + index) as u32;
            count += usize::from(flag != 0);
        }
        out.truncate(count);
    })
}

/// The indices of the flags that are not zero.
pub fn places_of(flags: &[u8]) -> Vec<u32> {
    let mut places = Vec::new();
    push_places(&mut places, flags, 0);
    places
}

pub fn pick<T: Copy>(values: &[T], places: &[u32]) -> Vec<T> {
    places.iter().map(|&place| values[place as usize]).collect()
}

/// The given rows of a chunk, in its own storage type.
pub fn take(chunk: Chunk, rows: &[u32]) -> (OwnedValues, Option<Vec<u8>>) {
    (with_values!(chunk.values, |values| pick(values, rows).into()), chunk.valid.map(|valid| pick(valid, rows)))
}
