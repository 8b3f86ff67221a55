//! Rows packed into words. Each column takes only the bits that its range needs, and the keys come first, so records
//! compare as their rows do. A rating with its user, film and date fits one word.

use super::arithmetic::Vector;
use crate::simd::collected;
use crate::values::{Chunk, Values, blocks, float_order};
use crate::wire::{BigInt, Decode, Encode};
use crate::{vectorised, with_values};
use std::ops::Range;

/// A value is stored as `(value - min) >> shift`, in that many bits. A float counts as its `float_order`.
#[derive(Clone, Copy, Debug, Decode, Encode)]
pub struct Spread {
    pub min: BigInt,
    pub shift: u32,
    pub bits: u32,
}

#[derive(Clone, Copy, Debug, Decode)]
pub struct PackedColumn {
    pub float: bool,
    pub spread: Spread,
    pub descending: bool,
    /// Absent for a column that has no nulls. Otherwise a bit before the value tells them.
    pub nulls_first: Option<bool>,
}

#[derive(Encode)]
pub struct ValueSurvey {
    pub min: BigInt,
    pub max: BigInt,
    /// The count of low bits in which all values agree.
    pub shift: u32,
    /// Whether there is a -0 or a NaN: floats that are equal to some with other bits.
    pub has_odd_floats: bool,
}

/// Takes at least one row.
pub fn survey(chunks: &[Chunk], float: bool) -> ValueSurvey {
    let (mut min, mut max, mut varying, mut is_odd) = (i64::MAX, i64::MIN, 0, false);
    let mut first = None;
    for chunk in chunks {
        for block in blocks(chunk.values.len()) {
            let words = chunk.values.words(block, float);
            let ordered = |word| if float { float_order(word) } else { word };
            let first = *first.get_or_insert(ordered(words[0]));
            vectorised!(|_| for &word in &words {
                is_odd |= (word == i64::MIN) | f64::from_bits(word as u64).is_nan();
                min = min.min(ordered(word));
                max = max.max(ordered(word));
                varying |= ordered(word) ^ first;
            });
        }
    }
    ValueSurvey {
        min: BigInt(min),
        max: BigInt(max),
        shift: varying.trailing_zeros().min(63),
        has_odd_floats: float && is_odd,
    }
}

/// Some bits of a value, and where they lie in a record.
#[derive(Clone, Copy)]
struct Piece {
    word: usize,
    place: u32,
    shift: u32,
    mask: u64,
    /// Turns the order round.
    flip: u64,
}

/// The pieces of `bits` bits that start at a record's bit `start`, counted from the top of its first word.
fn pieces(start: usize, bits: u32, shift: u32, is_flipped: bool) -> Vec<Piece> {
    let piece = |word, place, own: u32, shift| {
        let mask = u64::MAX >> (64 - own);
        Piece { word, place, shift, mask, flip: if is_flipped { mask } else { 0 } }
    };
    let room = 64 - (start % 64) as u32;
    match bits {
        0 => vec![],
        _ if bits <= room => vec![piece(start / 64, room - bits, bits, shift)],
        _ => vec![
            piece(start / 64, 0, room, shift + bits - room),
            piece(start / 64 + 1, 64 - (bits - room), bits - room, shift),
        ],
    }
}

struct Field {
    float: bool,
    min: i64,
    validity: Option<Piece>,
    pieces: Vec<Piece>,
    start: usize,
}

pub struct Layout {
    fields: Vec<Field>,
    bits: usize,
    /// Words in a record.
    pub width: usize,
}

#[inline(always)]
fn deposit(plane: &mut [u64], piece: Piece, values: impl Iterator<Item = u64>) {
    for (word, value) in plane.iter_mut().zip(values) {
        *word |= ((value >> piece.shift & piece.mask) ^ piece.flip) << piece.place;
    }
}

impl Field {
    #[allow(clippy::unnecessary_cast)]
    fn pack(&self, chunk: Chunk, rows: Range<usize>, planes: &mut [Vec<u64>]) {
        let valid = chunk.valid.map(|flags| &flags[rows.clone()]);
        if let Some(piece) = self.validity {
            let flag = |row: usize| u64::from(valid.is_none_or(|flags| flags[row] != 0));
            if let Some(plane) = planes.get_mut(piece.word) {
                deposit(plane, piece, (0..rows.len()).map(flag));
            }
        }
        let words = (self.float || valid.is_some()).then(|| {
            let mut words = chunk.values.words(rows.clone(), self.float);
            vectorised!(|_| words.iter_mut().filter(|_| self.float).for_each(|word| *word = float_order(*word)));
            words
                .iter_mut()
                .zip(valid.unwrap_or_default())
                .for_each(|(word, &flag)| *word = if flag == 0 { self.min } else { *word });
            words
        });
        let values = words.as_deref().map_or_else(|| chunk.values.slice(rows), Values::I64);
        for &piece in &self.pieces {
            let (Some(plane), min) = (planes.get_mut(piece.word), self.min) else { continue };
            vectorised!(|_| with_values!(values, |own| {
                deposit(plane, piece, own.iter().map(|&value| (value as i64).wrapping_sub(min) as u64))
            }));
        }
    }
}

impl Layout {
    pub fn new(columns: &[PackedColumn]) -> Self {
        let mut bits = 0;
        let field = |&PackedColumn { float, spread, descending, nulls_first }: &PackedColumn| {
            let start = bits;
            let validity = nulls_first.map(|is_first| pieces(start, 1, 0, !is_first)[0]);
            let value_start = start + usize::from(validity.is_some());
            bits = value_start + spread.bits as usize;
            Field {
                float,
                min: spread.min.0,
                validity,
                pieces: pieces(value_start, spread.bits, spread.shift, descending),
                start,
            }
        };
        let fields = columns.iter().map(field).collect();
        Layout { fields, bits, width: bits.div_ceil(64).max(1) }
    }

    /// The bits that the first `columns` take.
    pub fn bits_of(&self, columns: usize) -> usize {
        self.fields.get(columns).map_or(self.bits, |field| field.start)
    }

    /// For some rows, a plane for each word of their records, as far as the bit `end`. A constant column has no chunk.
    pub fn pack(&self, chunks: &[Option<Chunk>], rows: Range<usize>, end: usize) -> Vec<Vec<u64>> {
        let mut planes = vec![vec![0; rows.len()]; end.div_ceil(64).clamp(1, self.width)];
        for (field, chunk) in self.fields.iter().zip(chunks).filter(|(field, _)| field.start < end) {
            chunk.iter().for_each(|&own| field.pack(own, rows.clone(), &mut planes));
        }
        planes
    }

    /// One column of some records.
    pub fn unpack(&self, column: usize, records: &[u64]) -> Vector {
        let Field { float, min, validity, pieces, .. } = &self.fields[column];
        let taken = |piece: Piece, word: u64| ((word >> piece.place & piece.mask) ^ piece.flip) << piece.shift;
        let mut words = match (self.width, &pieces[..]) {
            (1, &[piece]) => {
                vectorised!(|_| collected(records.iter().map(|&word| min.wrapping_add(taken(piece, word) as i64))))
            }
            _ => {
                let mut words = vec![*min; records.len() / self.width];
                for &piece in pieces {
                    for (word, record) in words.iter_mut().zip(records.chunks_exact(self.width)) {
                        *word = word.wrapping_add(taken(piece, record[piece.word]) as i64);
                    }
                }
                words
            }
        };
        if *float {
            vectorised!(|_| words.iter_mut().for_each(|word| *word = float_order(*word)));
        }
        let flags = |piece: Piece| {
            records.chunks_exact(self.width).map(|record| taken(piece, record[piece.word]) as u8).collect()
        };
        let mut vector = Vector { words, valid: validity.map(flags) };
        vector.zero_nulls();
        vector
    }

    /// For each record, whether its first `bits` differ from those of the one before. The first record's do.
    pub fn changes(&self, records: &[u64], bits: usize) -> Vec<u8> {
        let mut flags = vec![0; records.len() / self.width];
        for word in 0..bits.div_ceil(64) {
            let mask = top_bits(bits - 64 * word);
            if self.width == 1 {
                vectorised!(|_| for ((flag, before), own) in flags[1..].iter_mut().zip(records).zip(&records[1..]) {
                    *flag = u8::from((before ^ own) & mask != 0);
                });
                continue;
            }
            for (row, flag) in flags.iter_mut().enumerate().skip(1) {
                *flag |=
                    u8::from((records[(row - 1) * self.width + word] ^ records[row * self.width + word]) & mask != 0);
            }
        }
        flags[0] = 1;
        flags
    }
}

/// A mask of a word's first bits.
#[inline(always)]
pub fn top_bits(count: usize) -> u64 {
    if count >= 64 { u64::MAX } else { !(u64::MAX >> count) }
}
