//! Exports that work on columns and dictionaries.

use crate::convert::{ChunkIn, Result, StringsIn, each, thrown};
use crate::output::{ChunkOut, Output, StringsOut};
use crate::view::{View, stop};
use napi_derive::napi;
use rateloom_kernels::values::{self, OwnedChunk};
use rateloom_kernels::{dictionary, random};

#[napi(object, object_from_js = false)]
pub struct Unified {
    pub dictionary: StringsOut,
    pub maps: Vec<Output>,
}

#[napi(catch_unwind)]
pub fn unify_strings(lists: Vec<StringsIn>, flag: Option<View>) -> Result<Unified> {
    let (sorted, maps) = dictionary::unify(&each(&lists, StringsIn::get)?, stop(&flag)).map_err(thrown)?;
    Ok(Unified { dictionary: sorted.into(), maps: maps.into_iter().map(Output::from).collect() })
}

#[napi(catch_unwind)]
pub fn translate_strings(wanted: StringsIn, known: StringsIn) -> Result<Output> {
    Ok(dictionary::translate(wanted.get()?, known.get()?).into())
}

#[napi(catch_unwind)]
pub fn take_strings(strings: StringsIn, codes: View) -> Result<StringsOut> {
    Ok(dictionary::take(strings.get()?, &codes.values()?.to_ints()).map_err(thrown)?.into())
}

/// `table[code]` for each code. Null codes stay null.
#[napi(catch_unwind)]
pub fn look_up(codes: ChunkIn, table: View) -> Result<ChunkOut> {
    let codes = codes.get()?;
    let words = codes.values.to_ints();
    let rows: Vec<u32> =
        (0..words.len()).map(|row| if codes.is_valid(row) { words[row] as u32 } else { values::NO_ROW }).collect();
    Ok(OwnedChunk::from_ints(&table.values()?.words_at(&rows, false), codes.valid.map(<[u8]>::to_vec)).into())
}

/// Chunks joined into one, in the narrowest storage that holds them.
#[napi(catch_unwind)]
pub fn concat_chunks(chunks: Vec<ChunkIn>, float: bool) -> Result<ChunkOut> {
    Ok(values::concat(&each(&chunks, ChunkIn::get)?, float).into())
}

#[napi(object, object_from_js = false)]
pub struct Taken {
    pub values: Output,
    pub valid: Option<Output>,
}

#[napi(object, object_from_js = false)]
pub struct Band {
    pub length: u32,
    pub columns: Vec<Taken>,
}

/// The rows whose seeded draw falls in `from..to`.
#[napi(catch_unwind)]
pub fn sample_rows(chunks: Vec<ChunkIn>, length: u32, first_row: i64, seed: i64, from: f64, to: f64) -> Result<Band> {
    let rows = random::rows_in_band(seed as u64, first_row as u64, length as usize, from, to);
    let taken = each(&chunks, ChunkIn::get)?.into_iter().map(|chunk| values::take(chunk, &rows));
    let columns = taken.map(|(values, valid)| Taken { values: values.into(), valid: valid.map(Output::from) });
    Ok(Band { length: rows.len() as u32, columns: columns.collect() })
}

/// Standard normal draws.
#[napi(catch_unwind)]
pub fn gaussians(seed: i64, key: i64, count: u32) -> Output {
    let mut values = vec![0.0; count as usize];
    random::Random::new(seed as u64, key as u64).fill_gaussian(&mut values);
    values.into()
}
