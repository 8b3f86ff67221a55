//! Encodes one column of one row group as pages.
//! 1. The values that are not null become 64-bit words: integers, the bits of floats, or the codes of texts.
//! 2. Values that repeat get a dictionary page. Other integers are written as deltas, and the rest plain.
//! 3. Each data page gets its levels (`levels.rs`) and its values, and is then compressed and given a checksum.

use super::checksums::push_checksum;
use super::header::NEXT_INTEGER;
use super::levels::{ColumnShape, LevelWriter};
use super::packing::{bits_for, pack, push_deltas, push_runs, push_zigzag};
use super::{DATA_PAGE, DELTA_BINARY_PACKED, DICTIONARY_PAGE, PLAIN, RLE, RLE_DICTIONARY};
use crate::dictionary::Strings;
use crate::text::Type;
use crate::values::{Chunk, OwnedChunk, Values, find_set_flags, int_bounds, pick};
use crate::wire::{BigInt, Encode};
use crate::{Error, Result, Stop, vectorised};
use std::collections::HashMap;
use std::ops::Range;

/// Integers within so narrow a range always get a dictionary.
const NARROW_RANGE: u64 = 1 << 16;

/// Compresses a page.
pub type Deflate<'a> = &'a mut dyn FnMut(&[u8]) -> Result<Vec<u8>>;

#[derive(Clone, Copy, Default, PartialEq, Encode)]
pub enum ValueEncoding {
    #[default]
    Plain,
    Dictionary,
    Deltas,
}

#[derive(Default, Encode)]
pub struct EncodedColumn {
    pub bytes: Vec<u8>,
    /// The size of the dictionary's page, which comes first.
    pub dictionary_bytes: usize,
    pub uncompressed_bytes: usize,
    pub encoding: ValueEncoding,
    /// The count of entries in all data pages, as `levels.rs` defines them.
    pub entries: usize,
    pub nulls: usize,
    /// The smallest and the largest value: a text's code, a float's bits. Absent if there is none, or a NaN.
    pub bounds: Option<(BigInt, BigInt)>,
}

/// Distinct values, and a code for each row that is not null.
struct Dictionary {
    entries: Vec<i64>,
    codes: Vec<u32>,
}

impl Dictionary {
    /// Builds the dictionary through a table with a slot for each value from `min` on.
    fn direct(words: &[i64], min: i64, size: usize) -> Self {
        let mut codes = vec![0u32; size];
        words.iter().for_each(|word| codes[(word - min) as usize] = 1);
        let mut entries = Vec::new();
        for (code, word) in codes.iter_mut().zip(0..).filter(|(code, _)| **code == 1) {
            *code = entries.len() as u32;
            entries.push(min + word);
        }
        Dictionary { entries, codes: words.iter().map(|word| codes[(word - min) as usize]).collect() }
    }

    /// Builds the dictionary through a hash map. Gives up at more than `most` distinct values.
    fn hashed(words: &[i64], most: usize) -> Option<Self> {
        let mut known = HashMap::with_hasher(foldhash::fast::FixedState::default());
        let (mut entries, mut codes) = (Vec::new(), Vec::with_capacity(words.len()));
        for &word in words {
            codes.push(*known.entry(word).or_insert_with(|| {
                entries.push(word);
                entries.len() as u32 - 1
            }));
            if entries.len() > most {
                return None;
            }
        }
        Some(Dictionary { entries, codes })
    }

    /// Builds a dictionary if one would pay. `is_bits` says that the words are the bits of floats.
    fn try_build(words: &[i64], (min, max): (i64, i64), kind: Type, is_bits: bool) -> Option<Self> {
        let range = max.abs_diff(min);
        match kind {
            _ if words.is_empty() => None,
            Type::Boolean => None,
            _ if range < NARROW_RANGE || (kind == Type::Text && range < 8 * words.len() as u64) => {
                Some(Self::direct(words, min, range as usize + 1))
            }
            Type::Text => Self::hashed(words, usize::MAX),
            // Deltas of these take at most three bytes, and a dictionary of ids would save little of that.
            Type::Int | Type::Timestamp if !is_bits && range < 1 << 23 => None,
            _ => Self::hashed(words, words.len() / 8),
        }
    }
}

/// Appends values in the PLAIN encoding. With `strings`, the words are indices into them.
fn push_plain(out: &mut Vec<u8>, words: &[i64], kind: Type, strings: Option<Strings>) {
    match (kind, strings) {
        (Type::Boolean, _) => pack(out, words.iter().map(|&word| word as u64), words.len().next_multiple_of(8), 1),
        (Type::Date, _) => out.extend(words.iter().flat_map(|&word| (word as i32).to_le_bytes())),
        (_, Some(strings)) => {
            for text in words.iter().map(|&code| strings.get(code as usize)) {
                out.extend_from_slice(&(text.len() as u32).to_le_bytes());
                out.extend_from_slice(text);
            }
        }
        _ => out.extend(words.iter().flat_map(|word| word.to_le_bytes())),
    }
}

impl EncodedColumn {
    /// Compresses and appends a page. `fields` are the first fields of its data or dictionary page header, in order.
    /// `kind` is the page's type, and `body` its uncompressed bytes.
    fn push_page(&mut self, kind: usize, fields: &[usize], body: &[u8], deflate: Deflate) -> Result<()> {
        const STRUCT: u8 = 0xC;
        if body.len() > 1 << 30 {
            return Err(Error::Limit(
                "the distinct texts of some consecutive rows take over 1 GiB. Write them as Arrow or CSV.".into(),
            ));
        }
        let compressed = deflate(body)?;
        let start = self.bytes.len();
        let push_integers = |out: &mut Vec<u8>, integers: &[usize]| {
            for &integer in integers {
                out.push(NEXT_INTEGER);
                push_zigzag(out, integer as i64);
            }
        };
        push_integers(&mut self.bytes, &[kind, body.len(), compressed.len()]);
        push_checksum(&mut self.bytes, &compressed);
        // The inner header is field 5 or 7, and its tag holds the step from the checksum, which is field 4.
        self.bytes.push((if kind == DATA_PAGE { 5 - 4 } else { 7 - 4 }) << 4 | STRUCT);
        push_integers(&mut self.bytes, fields);
        self.bytes.extend([0, 0]);
        self.uncompressed_bytes += self.bytes.len() - start + body.len();
        self.bytes.extend(compressed);
        Ok(())
    }
}

/// Returns the bits of the smallest and the largest float, or `None` if there is a NaN.
fn float_bounds(words: &[i64]) -> Option<(i64, i64)> {
    let OwnedChunk { min, max, .. } = OwnedChunk::from_words(words, true, None);
    // Readers take a bound of zero for both of its signs.
    let (min, max) = (if min == 0.0 { -0.0 } else { min }, max + 0.0);
    (min <= max).then(|| (min.to_bits() as i64, max.to_bits() as i64))
}

impl EncodedColumn {
    /// Adds all data pages. `push_values` appends a range of the values that are not null, in that `encoding`.
    fn push_data_pages(
        &mut self,
        mut levels: LevelWriter,
        encoding: usize,
        push_values: impl Fn(&mut Vec<u8>, Range<usize>),
        deflate: Deflate,
        stop: Stop,
    ) -> Result<()> {
        let mut body = Vec::new();
        while let Some(page) = levels.start_page(&mut body) {
            stop.check()?;
            push_values(&mut body, page.present);
            self.entries += page.entries;
            self.push_page(DATA_PAGE, &[page.entries, encoding, RLE, RLE], &body, deflate)?;
        }
        Ok(())
    }
}

/// Learnt factors and their ids do not repeat, so 32-bit values are copied into plain pages.
fn encode_narrow(values: Values, levels: LevelWriter, deflate: Deflate, stop: Stop) -> Result<EncodedColumn> {
    let values: &[u32] = match values {
        Values::I32(values) => bytemuck::cast_slice(values),
        Values::F32(values) => bytemuck::cast_slice(values),
        _ => return Err(Error::Input("a narrow column must hold 32-bit values".into())),
    };
    let mut column = EncodedColumn::default();
    let push_values =
        |body: &mut Vec<u8>, range: Range<usize>| body.extend_from_slice(bytemuck::cast_slice(&values[range]));
    column.push_data_pages(levels, PLAIN, push_values, deflate, stop)?;
    Ok(column)
}

/// Encodes a column chunk. The chunk of a list column holds the elements of all its lists. `strings` is the dictionary
/// of a text column.
pub fn encode_column(
    chunk: Chunk,
    shape: ColumnShape,
    kind: Type,
    strings: Option<Strings>,
    deflate: Deflate,
    stop: Stop,
) -> Result<EncodedColumn> {
    let rows = chunk.values.len();
    let levels = LevelWriter::new(shape, chunk.valid, rows);
    if shape.is_narrow {
        return encode_narrow(chunk.values, levels, deflate, stop);
    }
    // Floats that are stored as bytes, such as whole stars, stay integers until the dictionary is written.
    let is_whole = kind == Type::Float && matches!(chunk.values, Values::U8(_));
    let is_bits = kind == Type::Float && !is_whole;
    let mut words = chunk.values.words(0..rows, is_bits);
    if let Some(valid) = chunk.valid {
        words = pick(&words, &find_set_flags(valid));
    }
    let stored = |word: i64| if is_whole { (word as f64).to_bits() as i64 } else { word };
    let (min, max) = vectorised!(|_| int_bounds(&words));
    let dictionary = Dictionary::try_build(&words, (min, max), kind, is_bits);
    let distinct = dictionary.as_ref().map_or(&words, |dictionary| &dictionary.entries);
    let bounds = if is_bits {
        float_bounds(distinct)
    } else if let Some(strings) = strings {
        // The strings need not be sorted.
        let (codes, read) = (distinct.iter().copied(), |&code: &i64| strings.get(code as usize));
        codes.clone().min_by_key(read).zip(codes.max_by_key(read))
    } else {
        Some((stored(min), stored(max)))
    };
    let mut column = EncodedColumn {
        nulls: rows - words.len(),
        bounds: bounds.filter(|_| !words.is_empty()).map(|(low, high)| (BigInt(low), BigInt(high))),
        ..EncodedColumn::default()
    };
    if let Some(Dictionary { entries, .. }) = &dictionary {
        let mut body = Vec::new();
        push_plain(&mut body, &entries.iter().map(|&word| stored(word)).collect::<Vec<_>>(), kind, strings);
        column.push_page(DICTIONARY_PAGE, &[entries.len(), PLAIN], &body, deflate)?;
        (column.dictionary_bytes, column.encoding) = (column.bytes.len(), ValueEncoding::Dictionary);
    } else if matches!(kind, Type::Int | Type::Timestamp) && max.abs_diff(min) < 1 << 55 && !words.is_empty() {
        column.encoding = ValueEncoding::Deltas;
    }
    let encoding = match column.encoding {
        ValueEncoding::Plain => PLAIN,
        ValueEncoding::Dictionary => RLE_DICTIONARY,
        ValueEncoding::Deltas => DELTA_BINARY_PACKED,
    };
    let push_values = |body: &mut Vec<u8>, present: Range<usize>| match &dictionary {
        Some(Dictionary { entries, codes }) => {
            let width = bits_for(entries.len() as u64 - 1).max(1);
            body.push(width as u8);
            push_runs(body, &codes[present], width);
        }
        None if encoding == DELTA_BINARY_PACKED => push_deltas(body, &words[present]),
        None => push_plain(body, &words[present], kind, strings),
    };
    column.push_data_pages(levels, encoding, push_values, deflate, stop)?;
    Ok(column)
}
