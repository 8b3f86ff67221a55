//! Exports that filter, join, group and sort.

use crate::convert::{ChunkIn, Json, Result, each, thrown};
use crate::output::{ChunkOut, Output, StringsOut};
use crate::text::OutputColumnIn;
use crate::view::{View, optional, stop};
use napi_derive::napi;
use rateloom_kernels::query::aggregate::Grouping;
use rateloom_kernels::query::join::{self, Index, Table};
use rateloom_kernels::query::sort::{self, Direction};
use rateloom_kernels::query::{self, Batch, Pipeline, Program, lists};
use rateloom_kernels::ranks::Ranks;

#[napi(object, object_to_js = false)]
pub struct IndexIn {
    /// Of a direct or ranked table, which is then the only one.
    pub min: Option<i64>,
    pub is_ranked: Option<bool>,
    pub tables: Vec<View>,
    pub keys: Vec<ChunkIn>,
    pub starts: Option<View>,
    pub rows: Option<View>,
}

impl IndexIn {
    fn get(&self) -> Result<Index<'_>> {
        let table = match self.min {
            Some(min) if self.is_ranked == Some(true) => Table::Ranked(Ranks { min, table: self.tables[0].read()? }),
            Some(min) => Table::Direct { min, firsts: self.tables[0].read()? },
            None => Table::Hashed {
                partitions: each(&self.tables, |slots| Ok(slots.read()?.as_chunks().0))?,
                keys: each(&self.keys, ChunkIn::get)?,
            },
        };
        Ok(Index { table, groups: optional(&self.starts)?.zip(optional(&self.rows)?) })
    }
}

#[napi(object, object_to_js = false)]
pub struct BatchIn {
    pub length: u32,
    pub columns: Vec<ChunkIn>,
}

#[napi(object, object_to_js = false)]
pub struct PipelineIn {
    pub program: Json<Program>,
    pub arrays: Vec<ChunkIn>,
    pub indexes: Vec<IndexIn>,
    pub batches: Vec<BatchIn>,
}

impl PipelineIn {
    fn get<'a>(&'a self, flag: &'a Option<View>) -> Result<Pipeline<'a>> {
        Ok(Pipeline {
            program: &self.program.0,
            arrays: each(&self.arrays, ChunkIn::get)?,
            indexes: each(&self.indexes, IndexIn::get)?,
            batches: each(&self.batches, |batch| {
                Ok(Batch { length: batch.length as usize, columns: each(&batch.columns, ChunkIn::get)? })
            })?,
            stop: stop(flag),
        })
    }
}

#[napi(object, object_from_js = false)]
pub struct BatchOut {
    pub length: u32,
    pub chunks: Vec<ChunkOut>,
}

#[napi(catch_unwind)]
pub fn collect_rows(
    pipeline: PipelineIn,
    outputs: Json<Vec<query::Output>>,
    batch_rows: u32,
    most: i64,
    flag: Option<View>,
) -> Result<Vec<BatchOut>> {
    let batches = pipeline.get(&flag)?.collect(&outputs.0, batch_rows as usize, most as usize).map_err(thrown)?;
    Ok(batches
        .into_iter()
        .map(|(length, chunks)| BatchOut {
            length: length as u32,
            chunks: chunks.into_iter().map(Into::into).collect(),
        })
        .collect())
}

#[napi(object, object_from_js = false)]
pub struct PartialGroups {
    pub entries: Output,
    pub starts: Vec<f64>,
}

#[napi(catch_unwind)]
pub fn group_rows(pipeline: PipelineIn, grouping: Json<Grouping>, flag: Option<View>) -> Result<PartialGroups> {
    let (entries, starts) = grouping.0.partial(&pipeline.get(&flag)?).map_err(thrown)?;
    Ok(PartialGroups { entries: entries.into(), starts })
}

#[napi(catch_unwind)]
pub fn merge_groups(parts: Vec<View>, grouping: Json<Grouping>, flag: Option<View>) -> Result<Vec<ChunkOut>> {
    Ok(grouping.0.merge(&each(&parts, View::read)?, stop(&flag)).map_err(thrown)?.into_iter().map(Into::into).collect())
}

#[napi(object, object_from_js = false)]
pub struct BuiltTable {
    pub table: Output,
    pub repeats: bool,
}

#[napi(catch_unwind)]
pub fn build_direct_table(key: ChunkIn, min: i64, size: u32) -> Result<BuiltTable> {
    let (table, repeats) = join::build_direct(key.get()?, min, size as usize);
    Ok(BuiltTable { table: table.into(), repeats })
}

/// The table and the order of its rows, unless a key repeats.
#[napi(catch_unwind)]
pub fn build_ranked_table(key: ChunkIn, min: i64, size: u32) -> Result<Option<Vec<Output>>> {
    Ok(join::build_ranked(key.get()?, min, size as usize).map(|(table, order)| vec![table.into(), order.into()]))
}

#[napi(catch_unwind)]
pub fn build_hash_table(keys: Vec<ChunkIn>, partition: u32, partitions: u32, flag: Option<View>) -> Result<BuiltTable> {
    let built = join::build_hashed(&each(&keys, ChunkIn::get)?, partition as usize, partitions as usize, stop(&flag));
    built.map(|(table, repeats)| BuiltTable { table: table.into(), repeats }).map_err(thrown)
}

/// The `starts` and `rows` of an index whose keys repeat.
#[napi(catch_unwind)]
pub fn group_matches(index: IndexIn, flag: Option<View>) -> Result<Vec<Output>> {
    let (starts, rows) = index.get()?.group_rows(&each(&index.keys, ChunkIn::get)?, stop(&flag)).map_err(thrown)?;
    Ok(vec![starts.into(), rows.into()])
}

#[napi(catch_unwind)]
pub fn sort_run(keys: Vec<ChunkIn>, directions: Json<Vec<Direction>>, first_row: u32, most: i64) -> Result<Output> {
    Ok(sort::sort_run(&each(&keys, ChunkIn::get)?, &directions.0, first_row as usize, most as usize).into())
}

#[napi(catch_unwind)]
pub fn split_runs(runs: Vec<View>, directions: Json<Vec<Direction>>, parts: u32) -> Result<Json<Vec<Vec<usize>>>> {
    Ok(Json(sort::split_runs(&each(&runs, View::read)?, sort::record_width(&directions.0), parts as usize)))
}

#[napi(catch_unwind)]
pub fn merge_runs(runs: Vec<View>, directions: Json<Vec<Direction>>) -> Result<Output> {
    Ok(sort::merge_runs(&each(&runs, View::read)?, sort::record_width(&directions.0)).into())
}

#[napi(object, object_from_js = false)]
pub struct Collected {
    pub firsts: Output,
    pub lists: StringsOut,
}

#[napi(catch_unwind)]
pub fn collect_runs(keys: Vec<ChunkIn>, values: OutputColumnIn, flag: Option<View>) -> Result<Collected> {
    let (firsts, lists) =
        lists::collect_runs(&each(&keys, ChunkIn::get)?, &values.get()?, stop(&flag)).map_err(thrown)?;
    Ok(Collected { firsts: firsts.into(), lists: lists.into() })
}
