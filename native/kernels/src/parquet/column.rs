//! One column of one row group. Dictionary entries and plain values go to one table, and each row is a code into
//! it. Only the table is narrowed, so a dictionary-coded column is never widened on the way.

use super::header::PageHeader;
use super::{
    DATA_PAGE, DATA_PAGE_V2, DELTA_BINARY_PACKED, DICTIONARY_PAGE, PLAIN, PLAIN_DICTIONARY, RLE, RLE_DICTIONARY,
};
use super::{corrupt, deltas, runs, take};
use crate::dictionary::OwnedStrings;
use crate::text::calendar::MICROS_PER_DAY;
use crate::values::{self, OwnedChunk};
use crate::wire::Decode;
use crate::{Result, Stop, vectorised};

const JULIAN_DAY_OF_1970: i64 = 2_440_588;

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

pub type Decoded = (OwnedChunk, Option<OwnedStrings>);

/// Decompresses a page into a buffer of its exact size. Absent for a column that is not compressed.
pub type Inflate<'a> = Option<&'a dyn Fn(&[u8], &mut [u8]) -> Result<()>>;

struct Decoder {
    physical: Physical,
    words: Vec<i64>,
    strings: OwnedStrings,
    dictionary_size: usize,
    /// One for each row that is not null.
    codes: Vec<u32>,
    /// Empty until the first null, and then one for each row.
    valid: Vec<u8>,
    rows: usize,
}

fn inflated<'a>(bytes: &'a [u8], size: usize, inflate: Inflate, buffer: &'a mut Vec<u8>) -> Result<&'a [u8]> {
    let Some(inflate) = inflate.filter(|_| size > 0) else { return Ok(bytes) };
    if buffer.len() < size {
        *buffer = vec![0; size];
    }
    inflate(bytes, &mut buffer[..size])?;
    Ok(&buffer[..size])
}

fn length_prefixed<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8]> {
    let length = u32::from_le_bytes(bytemuck::pod_read_unaligned(take(bytes, 4)?));
    take(bytes, length as usize)
}

impl Decoder {
    fn table_size(&self) -> usize {
        self.words.len() + self.strings.view().len()
    }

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
            Physical::ByteArray => {
                (0..count).try_for_each(|_| match std::str::from_utf8(length_prefixed(&mut bytes)?) {
                    Ok(text) => self.strings.push(text.as_bytes()),
                    Err(_) => corrupt("a value is not UTF-8 text"),
                })
            }
        }
    }

    /// Returns how many of the page's rows are not null.
    fn read_levels(&mut self, levels: Option<&[u8]>, count: usize) -> Result<usize> {
        let before = self.rows;
        self.rows += count;
        let Some(levels) = levels.filter(|levels| !runs::is_all_ones(levels, count)) else {
            self.valid.resize(if self.valid.is_empty() { 0 } else { self.rows }, 1);
            return Ok(count);
        };
        let mut flags = vec![0; count];
        runs::decode(levels, 1, &mut flags)?;
        self.valid.resize(before, 1);
        self.valid.extend(flags.iter().map(|&flag| u8::from(flag != 0)));
        Ok(flags.iter().filter(|&&flag| flag != 0).count())
    }

    fn read_values(&mut self, mut bytes: &[u8], encoding: usize, count: usize) -> Result<()> {
        let (first_code, start) = (self.table_size() as u32, self.codes.len());
        if [PLAIN, DELTA_BINARY_PACKED, RLE].contains(&encoding) {
            match encoding {
                PLAIN => self.read_plain(bytes, count)?,
                _ if count == 0 => {}
                RLE => {
                    let mut flags = vec![0; count];
                    runs::decode(length_prefixed(&mut bytes)?, 1, &mut flags)?;
                    self.words.extend(flags.iter().map(|&flag| i64::from(flag != 0)));
                }
                _ => deltas::decode(bytes, count, &mut self.words)?,
            }
            // Deltas of 32 bits wrap round.
            if encoding == DELTA_BINARY_PACKED && self.physical == Physical::Int32 {
                self.words[first_code as usize..].iter_mut().for_each(|word| *word = (*word as i32).into());
            }
            self.codes.extend(first_code..first_code + count as u32);
        } else if count > 0 {
            let width = take(&mut bytes, 1)?[0];
            self.codes.resize(start + count, 0);
            let codes = &mut self.codes[start..];
            runs::decode(bytes, width.into(), codes)?;
            if vectorised!(|_| codes.iter().fold(0, |most, &code| most.max(code))) as usize >= self.dictionary_size {
                return corrupt("a code is past the end of its dictionary");
            }
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Decoded> {
        let is_text = self.physical == Physical::ByteArray;
        let has_nulls = self.codes.len() < self.rows;
        if has_nulls {
            let blank = self.table_size() as u32;
            let mut present = self.codes.iter();
            self.codes = self
                .valid
                .iter()
                .map(|&flag| if flag == 1 { present.next() } else { None }.map_or(blank, |&code| code))
                .collect();
            if is_text { self.strings.push(b"")? } else { self.words.push(0) }
        }
        let (valid, max) = (has_nulls.then_some(self.valid), self.strings.view().len() as f64);
        if is_text {
            return Ok((OwnedChunk { values: self.codes.into(), valid, min: 0.0, max }, Some(self.strings)));
        }
        match self.physical {
            Physical::Millis => self.words.iter_mut().for_each(|word| *word = word.saturating_mul(1000)),
            Physical::Nanos => self.words.iter_mut().for_each(|word| *word /= 1000),
            _ => {}
        }
        let table =
            OwnedChunk::from_words(&self.words, matches!(self.physical, Physical::Float | Physical::Double), None);
        if self.dictionary_size == 0 && !has_nulls {
            return Ok((table, None));
        }
        Ok((OwnedChunk { values: values::take(table.view(), &self.codes).0, valid, ..table }, None))
    }
}

/// Gives `None` for a column in an encoding that is left to hyparquet.
pub fn decode_column(mut bytes: &[u8], spec: StoredColumn, inflate: Inflate, stop: Stop) -> Result<Option<Decoded>> {
    let (words, strings, codes, valid) = Default::default();
    let mut decoder = Decoder { physical: spec.physical, words, strings, dictionary_size: 0, codes, valid, rows: 0 };
    let mut buffer = Vec::new();
    while decoder.rows < spec.rows {
        stop.check()?;
        let header = PageHeader::read(&mut bytes)?;
        let (kind, size) = (header.own(1)?, header.own(2)?);
        let mut page = take(&mut bytes, header.own(3)?)?;
        if kind == DICTIONARY_PAGE && decoder.table_size() == 0 {
            decoder.dictionary_size = header.inner(1)?;
            decoder.read_plain(inflated(page, size, inflate, &mut buffer)?, decoder.dictionary_size)?;
            continue;
        }
        let (levels, encoding) = match kind {
            DATA_PAGE if !spec.nullable || header.inner(3)? == RLE => {
                page = inflated(page, size, inflate, &mut buffer)?;
                (spec.nullable.then(|| length_prefixed(&mut page)).transpose()?, header.inner(2)?)
            }
            // Here the levels come before the compressed part.
            DATA_PAGE_V2 => {
                let (repetitions, levels) = (take(&mut page, header.inner(6)?)?, take(&mut page, header.inner(5)?)?);
                let size = size.saturating_sub(repetitions.len() + levels.len());
                page = inflated(page, size, inflate.filter(|_| header.inner(7) != Ok(0)), &mut buffer)?;
                (spec.nullable.then_some(levels), header.inner(4)?)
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
        if header.inner(1)? > spec.rows - decoder.rows {
            return corrupt("a page has more rows than its row group");
        }
        let present = decoder.read_levels(levels, header.inner(1)?)?;
        decoder.read_values(page, encoding, present)?;
    }
    decoder.finish().map(Some)
}
