//! Bit-packs rows into records of 64-bit words, which are the normalised keys of the sort.
//!
//! Each column takes only the bits that its range needs. The keys come first, from the top bit down, and a descending
//! key has its bits flipped. Comparing records as unsigned numbers therefore compares their rows. A rating with its
//! user, film and date fits one word.
//!
//! Packing works on *planes*: plane `i` holds word `i` of each record in a block, so that the loops vectorise.

use super::arithmetic::Vector;
use crate::simd::collect_inline;
use crate::values::{BLOCK, Chunk, Values, blocks, float_order};
use crate::wire::{BigInt, Decode, Encode};
use crate::{Result, Stop, vectorised, with_values};
use std::ops::Range;

/// How a column is packed: as `(value - min) >> shift`, in `bits` bits. A float is first mapped by `float_order`.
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
    /// Absent if the column has no nulls. Otherwise a validity bit precedes the value, and sorts nulls first or last.
    pub nulls_first: Option<bool>,
}

#[derive(Encode)]
pub struct ValueSurvey {
    pub min: BigInt,
    pub max: BigInt,
    /// The count of low bits in which all values agree.
    pub shift: u32,
    /// Whether there is a -0 or a NaN. In SQL those equal floats that have other bits, so keys must be normalised
    /// first.
    pub has_odd_floats: bool,
}

/// Finds what is needed to choose a column's [`Spread`]. The chunks must have at least one row.
pub fn survey(chunks: &[Chunk], float: bool) -> ValueSurvey {
    let (mut min, mut max, mut varying, mut is_odd) = (i64::MAX, i64::MIN, 0, false);
    let mut first = None;
    for chunk in chunks {
        for block in blocks(chunk.values.len()) {
            let words = chunk.values.words(block, float);
            let to_order = |word| if float { float_order(word) } else { word };
            let first = *first.get_or_insert(to_order(words[0]));
            vectorised!(|_| for &word in &words {
                is_odd |= (word == i64::MIN) | f64::from_bits(word as u64).is_nan();
                min = min.min(to_order(word));
                max = max.max(to_order(word));
                varying |= to_order(word) ^ first;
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

/// The bits of a value that lie in one word of a record. A value that straddles two words has two pieces.
#[derive(Clone, Copy)]
struct Piece {
    word: usize,
    /// The position of the piece's lowest bit in the record's word.
    position: u32,
    /// The position of the piece's lowest bit in the value.
    shift: u32,
    mask: u64,
    /// XORed with the piece. It equals `mask` to reverse the order, and is otherwise zero.
    flip: u64,
}

/// Splits a field of `bits` bits into pieces. The field starts at the record's bit `start`, counted from the top of the
/// first word. It holds the value's bits from `shift` upwards.
fn split_field(start: usize, bits: u32, shift: u32, is_flipped: bool) -> Vec<Piece> {
    let piece = |word, position, piece_bits: u32, shift| {
        let mask = u64::MAX >> (64 - piece_bits);
        Piece { word, position, shift, mask, flip: if is_flipped { mask } else { 0 } }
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

/// Where one column lies in a record.
struct Field {
    float: bool,
    min: i64,
    /// The bit that tells null from a value, if the column has nulls.
    validity: Option<Piece>,
    pieces: Vec<Piece>,
    /// The field's first bit, counted from the top of the record's first word.
    start: usize,
}

/// Where every column lies in a record.
pub struct Layout {
    fields: Vec<Field>,
    /// The count of bits that all columns take.
    bits: usize,
    /// The words in a record.
    pub width: usize,
}

/// ORs a piece of each value into a plane.
#[inline(always)]
fn deposit(plane: &mut [u64], piece: Piece, values: impl Iterator<Item = u64>) {
    for (word, value) in plane.iter_mut().zip(values) {
        *word |= ((value >> piece.shift & piece.mask) ^ piece.flip) << piece.position;
    }
}

impl Field {
    /// ORs these rows of the column into the planes. A piece whose plane is not given is skipped.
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
            vectorised!(|_| with_values!(values, |typed| {
                deposit(plane, piece, typed.iter().map(|&value| (value as i64).wrapping_sub(min) as u64))
            }));
        }
    }
}

impl Layout {
    pub fn new(columns: &[PackedColumn]) -> Self {
        let mut bits = 0;
        let field = |&PackedColumn { float, spread, descending, nulls_first }: &PackedColumn| {
            let start = bits;
            let validity = nulls_first.map(|is_first| split_field(start, 1, 0, !is_first)[0]);
            let value_start = start + usize::from(validity.is_some());
            bits = value_start + spread.bits as usize;
            Field {
                float,
                min: spread.min.0,
                validity,
                pieces: split_field(value_start, spread.bits, spread.shift, descending),
                start,
            }
        };
        let fields = columns.iter().map(field).collect();
        Layout { fields, bits, width: bits.div_ceil(64).max(1) }
    }

    /// The count of bits that the first `columns` columns take.
    pub fn count_leading_bits(&self, columns: usize) -> usize {
        self.fields.get(columns).map_or(self.bits, |field| field.start)
    }

    /// Packs the rows into planes, as far as the bit `end`. A constant column takes no bits, and has no chunk.
    pub fn pack(&self, chunks: &[Option<Chunk>], rows: Range<usize>, end: usize) -> Vec<Vec<u64>> {
        let mut planes = vec![vec![0; rows.len()]; end.div_ceil(64).clamp(1, self.width)];
        for (field, chunk) in self.fields.iter().zip(chunks).filter(|(field, _)| field.start < end) {
            chunk.iter().for_each(|&present| field.pack(present, rows.clone(), &mut planes));
        }
        planes
    }

    /// Extracts one column from the records.
    pub fn unpack(&self, column: usize, records: &[u64]) -> Vector {
        let Field { float, min, validity, pieces, .. } = &self.fields[column];
        let extract = |piece: Piece, word: u64| ((word >> piece.position & piece.mask) ^ piece.flip) << piece.shift;
        let mut words = match (self.width, &pieces[..]) {
            (1, &[piece]) => {
                vectorised!(|_| collect_inline(
                    records.iter().map(|&word| min.wrapping_add(extract(piece, word) as i64))
                ))
            }
            _ => {
                let mut words = vec![*min; records.len() / self.width];
                for &piece in pieces {
                    for (word, record) in words.iter_mut().zip(records.chunks_exact(self.width)) {
                        *word = word.wrapping_add(extract(piece, record[piece.word]) as i64);
                    }
                }
                words
            }
        };
        if *float {
            vectorised!(|_| words.iter_mut().for_each(|word| *word = float_order(*word)));
        }
        let flags = |piece: Piece| {
            records.chunks_exact(self.width).map(|record| extract(piece, record[piece.word]) as u8).collect()
        };
        let mut vector = Vector { words, valid: validity.map(flags) };
        vector.zero_nulls();
        vector
    }

    /// Returns a flag for each record whose first `bits` bits differ from the previous record's. The first flag is
    /// always set.
    pub fn flag_changes(&self, records: &[u64], bits: usize, stop: Stop) -> Result<Vec<u8>> {
        let width = self.width;
        let mut all_flags = vec![0; records.len() / width];
        all_flags[0] = 1;
        for (block, flags) in all_flags[1..].chunks_mut(BLOCK).enumerate() {
            stop.check()?;
            let records = &records[block * BLOCK * width..];
            for word in 0..bits.div_ceil(64) {
                let mask = top_bits(bits - 64 * word);
                if width == 1 {
                    vectorised!(
                        |_| for ((flag, previous), current) in flags.iter_mut().zip(records).zip(&records[1..]) {
                            *flag = u8::from((previous ^ current) & mask != 0);
                        }
                    );
                    continue;
                }
                for (row, flag) in flags.iter_mut().enumerate() {
                    *flag |= u8::from((records[row * width + word] ^ records[(row + 1) * width + word]) & mask != 0);
                }
            }
        }
        Ok(all_flags)
    }
}

/// A mask of a word's `count` most significant bits.
#[inline(always)]
pub fn top_bits(count: usize) -> u64 {
    if count >= 64 { u64::MAX } else { !(u64::MAX >> count) }
}
