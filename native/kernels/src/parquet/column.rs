//! Decodes one flat column of one row group, a page at a time.
//! 1. Check the page's checksum, and decompress it.
//! 2. Decode its definition levels, which say which rows are null.
//! 3. Decode its values to 64-bit words, spread them over the rows, and append them to a chunk that is as narrow as
//!    they allow.
//!
//! A dictionary page is narrowed once, so a dictionary-coded column without nulls is never widened on the way.

use super::checksums::next_page;
use super::header::{PAGE_TYPE, UNCOMPRESSED_SIZE, VALUE_COUNT, v1, v2};
use super::{
    DATA_PAGE, DATA_PAGE_V2, DELTA_BINARY_PACKED, DICTIONARY_PAGE, PLAIN, PLAIN_DICTIONARY, RLE, RLE_DICTIONARY,
};
use super::{corrupt, deltas, runs, take};
use crate::builder::ChunkBuilder;
use crate::dictionary::OwnedStrings;
use crate::text::calendar::MICROS_PER_DAY;
use crate::values::{self, Chunk, OwnedChunk, OwnedValues};
use crate::wire::Decode;
use crate::{Result, Stop, vectorised};
use std::borrow::Cow;

const JULIAN_DAY_OF_1970: i64 = 2_440_588;

/// How a column's values are stored.
#[derive(Clone, Copy, Debug, PartialEq, Decode)]
pub enum Physical {
    Boolean,
    Int32,
    Int64,
    /// These three are times, and become microseconds.
    Millis,
    Nanos,
    Int96,
    Float,
    Double,
    ByteArray,
}

#[derive(Clone, Copy, Debug, Decode)]
pub struct StoredColumn {
    pub physical: Physical,
    pub nullable: bool,
    pub rows: usize,
}

/// A column's values and, for text, the strings that those values index.
pub type Decoded = (OwnedChunk, Option<OwnedStrings>);

/// Decompresses a page into a buffer of its exact size. Absent for a column that is not compressed.
pub type Inflate<'a> = Option<&'a dyn Fn(&[u8], &mut [u8]) -> Result<()>>;

/// Holds one page's values at a time, so that only the finished column outgrows the cache.
struct Decoder {
    physical: Physical,
    /// The latest page's values: integers, the bits of floats, or codes into `strings`.
    words: Vec<i64>,
    /// Scratch space for a page's dictionary codes or booleans.
    codes: Vec<u32>,
    strings: OwnedStrings,
    /// The values of the dictionary page, once it has been read.
    dictionary: Option<OwnedChunk>,
    builder: ChunkBuilder,
}

impl Physical {
    fn is_float(self) -> bool {
        matches!(self, Physical::Float | Physical::Double)
    }
}

/// Decodes definition levels to a validity flag for each row. Returns `None` if no row is null.
fn read_levels(levels: Option<&[u8]>, count: usize) -> Result<Option<Vec<u8>>> {
    let Some(levels) = levels.filter(|levels| !runs::is_all_ones(levels, count)) else { return Ok(None) };
    let mut flags = vec![0; count];
    runs::decode(levels, 1, &mut flags)?;
    Ok(Some(flags.iter().map(|&flag| u8::from(flag != 0)).collect()))
}

fn decompress<'a>(bytes: &'a [u8], size: usize, inflate: Inflate, buffer: &'a mut Vec<u8>) -> Result<&'a [u8]> {
    let Some(inflate) = inflate.filter(|_| size > 0) else { return Ok(bytes) };
    if buffer.len() < size {
        *buffer = vec![0; size];
    }
    inflate(bytes, &mut buffer[..size])?;
    Ok(&buffer[..size])
}

fn take_length_prefixed<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8]> {
    let length = u32::from_le_bytes(bytemuck::pod_read_unaligned(take(bytes, 4)?));
    take(bytes, length as usize)
}

/// Bytes that are not UTF-8, as a binary id's are, become `\xff\x01`.
fn as_text(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect(), Cow::from)
}

impl Decoder {
    /// Appends `count` plain values of `SIZE` bytes each to `words`. `word` converts one value.
    fn extend<const SIZE: usize>(
        &mut self,
        mut bytes: &[u8],
        count: usize,
        word: impl Fn([u8; SIZE]) -> i64,
    ) -> Result<()> {
        self.words.extend(take(&mut bytes, count * SIZE)?.as_chunks().0.iter().map(|&value| word(value)));
        Ok(())
    }

    fn read_plain(&mut self, mut bytes: &[u8], count: usize) -> Result<()> {
        if self.physical == Physical::ByteArray {
            self.strings.bytes.reserve(bytes.len());
        }
        match self.physical {
            Physical::Int32 => self.extend(bytes, count, |value| i32::from_le_bytes(value).into()),
            Physical::Float => self.extend(bytes, count, |value| f64::from(f32::from_le_bytes(value)).to_bits() as i64),
            Physical::Boolean => {
                let bits = take(&mut bytes, count.div_ceil(8))?;
                self.words.extend((0..count).map(|row| i64::from(bits[row / 8] >> (row % 8) & 1)));
                Ok(())
            }
            Physical::Int96 => self.extend(bytes, count, |value: [u8; 12]| {
                let (nanos, day): (i64, i32) =
                    (bytemuck::pod_read_unaligned(&value[..8]), bytemuck::pod_read_unaligned(&value[8..]));
                (i64::from(day) - JULIAN_DAY_OF_1970).saturating_mul(MICROS_PER_DAY).saturating_add(nanos / 1000)
            }),
            Physical::Int64 | Physical::Millis | Physical::Nanos | Physical::Double => {
                self.extend(bytes, count, i64::from_le_bytes)
            }
            Physical::ByteArray => (0..count).try_for_each(|_| {
                self.words.push(self.strings.view().len() as i64);
                match take_length_prefixed(&mut bytes)? {
                    ascii if ascii.is_ascii() => self.strings.push(ascii),
                    other => self.strings.push(as_text(other).as_bytes()),
                }
            }),
        }
    }

    /// Fills `words` from a page that has no dictionary.
    fn read_words(&mut self, mut bytes: &[u8], encoding: usize, count: usize) -> Result<()> {
        self.words.clear();
        match encoding {
            _ if count == 0 => {}
            PLAIN => self.read_plain(bytes, count)?,
            RLE => {
                self.codes.resize(count, 0);
                runs::decode(take_length_prefixed(&mut bytes)?, 1, &mut self.codes)?;
                self.words.extend(self.codes.iter().map(|&flag| i64::from(flag != 0)));
            }
            _ => deltas::decode(bytes, count, &mut self.words)?,
        }
        let words = self.words.iter_mut();
        match self.physical {
            // Deltas of 32 bits wrap round.
            Physical::Int32 if encoding == DELTA_BINARY_PACKED => words.for_each(|word| *word = (*word as i32).into()),
            Physical::Millis => words.for_each(|word| *word = word.saturating_mul(1000)),
            Physical::Nanos => words.for_each(|word| *word = word.div_euclid(1000)),
            _ => {}
        }
        Ok(())
    }

    fn read_dictionary(&mut self, bytes: &[u8], count: usize) -> Result<()> {
        self.read_words(bytes, PLAIN, count)?;
        self.dictionary = Some(OwnedChunk::from_words(&self.words, self.physical.is_float(), None));
        Ok(())
    }

    /// Decodes a page of dictionary codes, and gathers their values.
    fn look_up(&mut self, mut bytes: &[u8], count: usize) -> Result<OwnedValues> {
        let width = take(&mut bytes, 1)?[0];
        self.codes.resize(count, 0);
        runs::decode(bytes, width.into(), &mut self.codes)?;
        let codes = &self.codes;
        let largest = vectorised!(|_| codes.iter().fold(0, |most, &code| most.max(code))) as usize;
        match self.dictionary.as_ref().map(OwnedChunk::view) {
            Some(dictionary) if largest < dictionary.values.len() => Ok(values::take(dictionary, codes).0),
            _ => corrupt("a code is past the end of its dictionary"),
        }
    }

    /// Appends a data page, which stores values only for the rows that are not null. `valid` has a flag for each row,
    /// which is 0 for null.
    fn read_page(&mut self, bytes: &[u8], encoding: usize, rows: usize, valid: Option<&[u8]>) -> Result<()> {
        let present = valid.map(values::find_set_flags);
        let count = present.as_ref().map_or(rows, Vec::len);
        let is_float = self.physical.is_float();
        if count > 0 && [PLAIN_DICTIONARY, RLE_DICTIONARY].contains(&encoding) {
            let gathered = self.look_up(bytes, count)?;
            if count == rows {
                self.builder.push(Chunk { values: gathered.view(), valid: None });
                return Ok(());
            }
            self.words = gathered.view().words(0..count, is_float);
        } else {
            self.read_words(bytes, encoding, count)?;
        }
        if let Some(present) = present {
            let values = std::mem::replace(&mut self.words, vec![0; rows]);
            present.iter().zip(values).for_each(|(&row, word)| self.words[row as usize] = word);
        }
        self.builder.push_words(&self.words, valid);
        Ok(())
    }
}

/// Decodes the pages of one column chunk. Returns `None` for an encoding that is left to hyparquet, the JavaScript
/// reader.
pub fn decode_column(mut bytes: &[u8], spec: StoredColumn, inflate: Inflate, stop: Stop) -> Result<Option<Decoded>> {
    let (words, strings, codes) = Default::default();
    // A damaged file may claim any count of rows.
    let builder = ChunkBuilder::new(spec.physical.is_float(), spec.rows.min(1 << 25));
    let mut decoder = Decoder { physical: spec.physical, words, strings, codes, dictionary: None, builder };
    let (mut buffer, mut rows_left) = (Vec::new(), spec.rows);
    while rows_left > 0 {
        stop.check()?;
        let (header, mut page) = next_page(&mut bytes)?;
        let (kind, size) = (header.field(PAGE_TYPE)?, header.field(UNCOMPRESSED_SIZE)?);
        if kind == DICTIONARY_PAGE && decoder.dictionary.is_none() {
            decoder.read_dictionary(decompress(page, size, inflate, &mut buffer)?, header.inner_field(VALUE_COUNT)?)?;
            continue;
        }
        let (levels, encoding) = match kind {
            DATA_PAGE if !spec.nullable || header.inner_field(v1::DEFINITION_ENCODING)? == RLE => {
                page = decompress(page, size, inflate, &mut buffer)?;
                (spec.nullable.then(|| take_length_prefixed(&mut page)).transpose()?, header.inner_field(v1::ENCODING)?)
            }
            // In version 2 the levels come first, and are not compressed.
            DATA_PAGE_V2 => {
                let (repetitions, levels) = (
                    take(&mut page, header.inner_field(v2::REPETITION_BYTES)?)?,
                    take(&mut page, header.inner_field(v2::DEFINITION_BYTES)?)?,
                );
                let size = size.saturating_sub(repetitions.len() + levels.len());
                page = decompress(
                    page,
                    size,
                    inflate.filter(|_| header.inner_field(v2::IS_COMPRESSED) != Ok(0)),
                    &mut buffer,
                )?;
                (spec.nullable.then_some(levels), header.inner_field(v2::ENCODING)?)
            }
            _ => return Ok(None),
        };
        let is_known = match encoding {
            RLE => spec.physical == Physical::Boolean,
            DELTA_BINARY_PACKED => {
                matches!(spec.physical, Physical::Int32 | Physical::Int64 | Physical::Millis | Physical::Nanos)
            }
            _ => [PLAIN, PLAIN_DICTIONARY, RLE_DICTIONARY].contains(&encoding),
        };
        if !is_known {
            return Ok(None);
        }
        let rows = header.inner_field(VALUE_COUNT)?;
        if rows > rows_left {
            return corrupt("a page has more rows than its row group");
        }
        rows_left -= rows;
        decoder.read_page(page, encoding, rows, read_levels(levels, rows)?.as_deref())?;
    }
    Ok(Some((decoder.builder.finish(), (spec.physical == Physical::ByteArray).then_some(decoder.strings))))
}
