//! Grows a chunk a block at a time, in the narrowest storage that holds all its values so far.

use crate::simd::append;
use crate::values::{BLOCK, Chunk, OwnedChunk, OwnedValues, Values, float_order, low_byte};
use crate::{vectorised, with_values};

/// From the narrowest. Floats are stored as bytes, singles or doubles.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Storage {
    U8,
    U16,
    I32,
    I64,
    F32,
    F64,
}

pub struct ChunkBuilder {
    float: bool,
    storage: Storage,
    values: OwnedValues,
    valid: Option<Vec<u8>>,
    /// Those of floats are in their `float_order`.
    low: i64,
    high: i64,
    /// The rows that it is likely to get.
    capacity: usize,
}

/// The smallest and the largest value, found in their own type, which has the most lanes.
#[inline(always)]
fn bounds<T: Copy + Ord + Into<i64>>(values: &[T]) -> (i64, i64) {
    let (mut low, mut high) = (values[0], values[0]);
    for &value in values {
        low = low.min(value);
        high = high.max(value);
    }
    (low.into(), high.into())
}

fn int_bounds(values: Values) -> (i64, i64) {
    match values {
        Values::U8(own) => vectorised!(|_| bounds(own)),
        Values::U16(own) => vectorised!(|_| bounds(own)),
        Values::U32(own) => vectorised!(|_| bounds(own)),
        Values::I32(own) => vectorised!(|_| bounds(own)),
        Values::I64(own) => vectorised!(|_| bounds(own)),
        Values::F32(_) | Values::F64(_) => bounds(&values.to_ints()),
    }
}

fn survey_floats(values: Values) -> (i64, i64, Storage) {
    let doubles = match values {
        Values::F64(doubles) => doubles,
        Values::U8(_) => {
            let (low, high) = int_bounds(values);
            return ((low as f64).to_bits() as i64, (high as f64).to_bits() as i64, Storage::U8);
        }
        _ => return survey_floats(Values::F64(bytemuck::cast_slice(&values.words(0..values.len(), true)))),
    };
    vectorised!(|_| {
        let (mut low, mut high) = (i64::MAX, i64::MIN);
        let (mut not_byte, mut not_single) = (0, 0);
        for &value in doubles {
            low = low.min(float_order(value.to_bits() as i64));
            high = high.max(float_order(value.to_bits() as i64));
            not_byte |= f64::from(low_byte(value)).to_bits() ^ value.to_bits();
            not_single |= f64::from(value as f32).to_bits() ^ value.to_bits();
        }
        let storage = match (not_byte, not_single) {
            (0, _) => Storage::U8,
            (_, 0) => Storage::F32,
            _ => Storage::F64,
        };
        (low, high, storage)
    })
}

/// Every value fits the storage of `out`.
#[allow(clippy::unnecessary_cast)]
fn extend(out: &mut OwnedValues, values: Values) {
    macro_rules! cast_into {
        ($own:ident, $type:ty) => {
            match values {
                Values::I64(words) => vectorised!(|_| append($own, words.iter().map(|&word| word as $type))),
                Values::I32(ints) => vectorised!(|_| append($own, ints.iter().map(|&int| int as $type))),
                _ => with_values!(values, |given| append($own, given.iter().map(|&value| value as $type))),
            }
        };
    }
    match (out, values) {
        (OwnedValues::U8(own), Values::U8(same)) => own.extend_from_slice(same),
        (OwnedValues::U16(own), Values::U16(same)) => own.extend_from_slice(same),
        (OwnedValues::I32(own), Values::I32(same)) => own.extend_from_slice(same),
        (OwnedValues::F64(own), Values::F64(same)) => own.extend_from_slice(same),
        (OwnedValues::U8(own), Values::F64(doubles)) => {
            vectorised!(|_| append(own, doubles.iter().map(|&value| low_byte(value))))
        }
        (OwnedValues::U8(own), _) => cast_into!(own, u8),
        (OwnedValues::U16(own), _) => cast_into!(own, u16),
        (OwnedValues::I32(own), _) => cast_into!(own, i32),
        (OwnedValues::I64(own), _) => cast_into!(own, i64),
        (OwnedValues::F32(own), _) => cast_into!(own, f32),
        (OwnedValues::F64(own), _) => cast_into!(own, f64),
        (OwnedValues::U32(_), _) => unreachable!("no builder stores these"),
    }
}

impl ChunkBuilder {
    pub fn new(float: bool, capacity: usize) -> Self {
        let values = OwnedValues::U8(Vec::new());
        ChunkBuilder { float, storage: Storage::U8, values, valid: None, low: i64::MAX, high: i64::MIN, capacity }
    }

    fn store_as(&mut self, storage: Storage) {
        let wider = match storage {
            Storage::U8 => OwnedValues::U8(Vec::with_capacity(self.capacity)),
            Storage::U16 => OwnedValues::U16(Vec::with_capacity(self.capacity)),
            Storage::I32 => OwnedValues::I32(Vec::with_capacity(self.capacity)),
            Storage::I64 => OwnedValues::I64(Vec::with_capacity(self.capacity)),
            Storage::F32 => OwnedValues::F32(Vec::with_capacity(self.capacity)),
            Storage::F64 => OwnedValues::F64(Vec::with_capacity(self.capacity)),
        };
        let narrow = std::mem::replace(&mut self.values, wider);
        extend(&mut self.values, narrow.view());
        self.storage = storage;
    }

    fn push_block(&mut self, values: Values) {
        let (low, high, storage) = if self.float {
            survey_floats(values)
        } else {
            match int_bounds(values) {
                (low @ 0.., high @ ..=0xFF) => (low, high, Storage::U8),
                (low @ 0.., high @ ..=0xFFFF) => (low, high, Storage::U16),
                (low @ -0x8000_0000.., high @ ..=0x7FFF_FFFF) => (low, high, Storage::I32),
                (low, high) => (low, high, Storage::I64),
            }
        };
        if storage > self.storage || self.values.view().is_empty() {
            self.store_as(storage);
        }
        (self.low, self.high) = (self.low.min(low), self.high.max(high));
        extend(&mut self.values, values);
    }

    pub fn push(&mut self, Chunk { values, valid }: Chunk) {
        let before = self.values.view().len();
        match (valid.filter(|flags| flags.contains(&0)), &mut self.valid) {
            (Some(flags), own) => own.get_or_insert_with(|| vec![1; before]).extend_from_slice(flags),
            (None, Some(own)) => own.resize(before + values.len(), 1),
            (None, None) => {}
        }
        with_values!(values, |all| all.chunks(4 * BLOCK).for_each(|block| self.push_block(block.into())));
    }

    /// Takes integers, or the bits of floats.
    pub fn push_words(&mut self, words: &[i64], valid: Option<&[u8]>) {
        let values = if self.float { Values::F64(bytemuck::cast_slice(words)) } else { Values::I64(words) };
        self.push(Chunk { values, valid });
    }

    /// A NaN makes a bound NaN.
    pub fn finish(self) -> OwnedChunk {
        let bound = |word: i64| match (self.values.view().is_empty(), self.float) {
            (true, _) => 0.0,
            (_, true) => f64::from_bits(float_order(word) as u64),
            (_, false) => word as f64,
        };
        OwnedChunk { min: bound(self.low), max: bound(self.high), values: self.values, valid: self.valid }
    }
}

/// Chunks end to end.
pub fn concat(chunks: &[Chunk], float: bool) -> OwnedChunk {
    let mut builder = ChunkBuilder::new(float, chunks.iter().map(|chunk| chunk.values.len()).sum());
    chunks.iter().for_each(|&chunk| builder.push(chunk));
    builder.finish()
}
