//! Exports that recode, concatenate and sample columns, and that work on their dictionaries.
//!
//! A text column is stored as *codes*: indices into its *dictionary*, a sorted list of distinct strings.

use rateloom_kernels::dictionary::{self, CodeMap, OwnedStrings, Strings};
use rateloom_kernels::values::{self, Chunk, OwnedChunk, OwnedValues, Values};
use rateloom_kernels::wire::Encode;
use rateloom_kernels::{Result, Stop, builder, random, unify};
use rateloom_macros::export;

#[derive(Encode)]
struct Unified {
    dictionary: OwnedStrings,
    /// For each list, the new code of each of its strings.
    maps: Vec<Vec<u32>>,
}

/// Merges several lists of strings into one sorted dictionary.
#[export]
fn unify_strings(lists: Vec<Strings>, stop: Stop) -> Result<Unified> {
    let (dictionary, maps) = unify::unify(&lists, stop)?;
    Ok(Unified { dictionary, maps })
}

/// Cuts sorted lists into that many ranges of strings. Returns for each list where each range starts, and its length.
#[export]
fn cut_sorted_strings(lists: Vec<Strings>, ranges: usize, stop: Stop) -> Result<Vec<Vec<u32>>> {
    unify::cut_into_ranges(&lists, ranges, stop)
}

/// Copies one range of a dictionary to its place in the whole, where its first string gets `firstCode` and starts at
/// `firstByte`. `ends` gets where each string ends. Each of the `maps` is copied too, with the codes of the whole.
#[export]
fn place_strings(
    strings: Strings,
    first_code: u32,
    first_byte: u32,
    ends: &mut [u32],
    bytes: &mut [u8],
    maps: Vec<(&[u32], &mut [u32])>,
    stop: Stop,
) -> Result<()> {
    let copy_shifted = |source: &[u32], out: &mut [u32], shift: u32| {
        out.iter_mut().zip(source).for_each(|(out, value)| *out = value.wrapping_add(shift));
        stop.check()
    };
    let start = strings.offsets[0];
    bytes.copy_from_slice(&strings.bytes[start as usize..][..bytes.len()]);
    copy_shifted(&strings.offsets[1..], ends, first_byte.wrapping_sub(start))?;
    maps.into_iter().try_for_each(|(map, out)| copy_shifted(map, out, first_code))
}

#[derive(Encode)]
struct Compacted {
    dictionary: OwnedStrings,
    chunks: Vec<OwnedChunk>,
}

/// Drops the entries of a dictionary that none of the chunks uses.
#[export]
fn compact_dictionary(dictionary: Strings, chunks: Vec<Chunk>, stop: Stop) -> Result<Compacted> {
    let (dictionary, chunks) = dictionary::compact(dictionary, &chunks, stop)?;
    Ok(Compacted { dictionary, chunks })
}

/// Composes two maps of codes: writes `outer[code]` for each code of `inner`.
#[export]
fn compose_maps(inner: &[u32], outer: &[u32], out: &mut [u32]) {
    out.iter_mut().zip(inner).for_each(|(out, &code)| *out = outer[code as usize]);
}

/// Maps a text chunk's codes into a new dictionary. `map` gives the new code for each old one.
#[export]
fn recode(codes: Chunk, map: CodeMap) -> OwnedChunk {
    map.recode(codes)
}

/// Like `recode`, without allocating. Returns the smallest and the largest new code.
#[export]
fn recode_in_place(codes: &mut [i32], valid: Option<&[u8]>, map: CodeMap) -> (i32, i32) {
    map.apply(codes, valid)
}

/// Returns each wanted string's code among the known strings, or `NO_ROW`. Both lists must be sorted.
#[export]
fn translate_strings(wanted: Strings, known: Strings) -> Vec<u32> {
    dictionary::translate(wanted, known)
}

/// Gathers the strings that have these codes.
#[export]
fn take_strings(strings: Strings, codes: Values) -> Result<OwnedStrings> {
    dictionary::take(strings, &codes.to_ints())
}

/// Returns `table[code]` for each code. Nulls stay null.
#[export]
fn look_up(codes: Chunk, table: Values) -> OwnedChunk {
    let mut looked_up = builder::ChunkBuilder::new(false, codes.values.len());
    for block in values::blocks(codes.values.len()) {
        let block_codes = codes.slice(block);
        let mut rows: Vec<u32> = block_codes.values.to_ints().iter().map(|&code| code as u32).collect();
        for (row, _) in rows.iter_mut().zip(block_codes.valid.unwrap_or_default()).filter(|(_, flag)| **flag == 0) {
            *row = values::NO_ROW;
        }
        looked_up.push_words(&table.words_at(&rows, false), block_codes.valid);
    }
    looked_up.finish()
}

/// Concatenates chunks, in the narrowest storage that holds them.
#[export]
fn concat_chunks(chunks: Vec<Chunk>, float: bool) -> OwnedChunk {
    builder::concat(&chunks, float)
}

#[derive(Encode)]
struct SampledChunk {
    values: OwnedValues,
    valid: Option<Vec<u8>>,
}

#[derive(Encode)]
struct SampledRows {
    length: usize,
    columns: Vec<SampledChunk>,
}

/// Samples or splits a batch. For each band `from..to`, returns the rows whose seeded uniform draw falls in it. A row's
/// draw lies in `0..1`, and depends on its number in the whole table, where the batch starts at `firstRow`.
#[export]
fn sample_rows(
    chunks: Vec<Chunk>,
    length: usize,
    first_row: u64,
    seed: u64,
    bands: Vec<(f64, f64)>,
) -> Vec<SampledRows> {
    let take_rows = |rows: Vec<u32>| {
        let taken = chunks.iter().map(|&chunk| values::take(chunk, &rows));
        SampledRows {
            length: rows.len(),
            columns: taken.map(|(values, valid)| SampledChunk { values, valid }).collect(),
        }
    };
    random::rows_in_bands(seed, first_row, length, &bands).into_iter().map(take_rows).collect()
}

/// Returns standard normal draws from the stream that the seed and the key choose.
#[export]
fn gaussians(seed: u64, key: i64, count: usize) -> Vec<f32> {
    let mut values = vec![0.0; count];
    random::Random::new(seed, key as u64).fill_gaussian(&mut values);
    values
}
