//! Window functions over sorted rows.
//!
//! A task gets whole partitions from `sort`, with a mark for each row that says whether it starts a partition or a
//! group of peers. Peers are rows that tie in the window's ORDER BY.
//!
//! A frame here is a window frame: the rows that a function sees from one row. `spans` has each row's frame as a range.
//!
//! One partition may be larger than memory. So every pass over the rows checks `stop` often, which lets the host unmap
//! the pages that the pass has left behind.

use super::Accumulator;
use super::frames::{Frame, Span};
use super::holistic::Holistic;
use super::state::for_kind;
use crate::builder::ChunkBuilder;
use crate::dictionary::OwnedStrings;
use crate::values::{BLOCK, Chunk, NO_ROW, OwnedChunk, blocks, find_set_flags};
use crate::wire::{Decode, Encode};
use crate::{Result, Stop, require};
use std::ops::Range;

/// Marks a row that differs from the previous row in the ORDER BY keys.
pub const NEW_PEERS: u8 = 1;
/// Marks the first row of a partition.
pub const NEW_PARTITION: u8 = 2;

/// Splits `rows` into partitions or groups of peers: a range starts at each mark of at least `level`.
pub(super) fn split_at_marks(marks: &[u8], rows: Range<usize>, level: u8) -> impl Iterator<Item = Range<usize>> {
    let mut start = rows.start;
    std::iter::from_fn(move || {
        let later = marks.get(start + 1..rows.end)?;
        let gap = if level == NEW_PARTITION {
            memchr::memchr(level, later)
        } else {
            later.iter().position(|&mark| mark != 0)
        };
        let end = start + 1 + gap.unwrap_or(later.len());
        Some(std::mem::replace(&mut start, end)..end)
    })
}

/// The window function to compute for each row.
#[derive(Decode)]
pub enum WindowWork<'a> {
    RowNumber,
    Rank,
    DenseRank,
    /// The count of rows in the frame.
    FrameSize(Frame<'a>),
    /// Two results: the value in the frame's nth row, and whether that row exists. `nth` counts from 1, or from the end
    /// if negative.
    Nth {
        frame: Frame<'a>,
        nth: i64,
        values: Chunk<'a>,
        float: bool,
        skips_nulls: bool,
    },
    /// An aggregate over the frame. A row with a null input is skipped.
    Accumulate {
        frame: Frame<'a>,
        accumulator: Accumulator,
        inputs: Vec<Chunk<'a>>,
    },
    /// An aggregate that needs all of the frame's values at once, such as a median or a list.
    Holistic {
        frame: Frame<'a>,
        aggregate: Holistic<'a>,
    },
}

/// A column of results. For lists, the chunk holds codes into `strings`.
#[derive(Encode)]
pub struct WindowResult {
    pub chunk: OwnedChunk,
    pub strings: Option<OwnedStrings>,
}

/// Builds a column of integers from the value of each row, in order.
fn build_ints(rows: usize, stop: Stop, mut find_value: impl FnMut(usize) -> i64) -> Result<OwnedChunk> {
    let (mut builder, mut words) = (ChunkBuilder::new(false, rows), Vec::with_capacity(BLOCK));
    for block in blocks(rows) {
        stop.check()?;
        words.clear();
        words.extend(block.map(&mut find_value));
        builder.push_words(&words, None);
    }
    Ok(builder.finish())
}

/// Numbers each partition's rows from 1. `step` takes the previous row's number, the row's position from 1, and its
/// mark.
fn number_rows(marks: &[u8], stop: Stop, step: impl Fn(i64, i64, u8) -> i64) -> Result<OwnedChunk> {
    let (mut number, mut position) = (0, 0);
    build_ints(marks.len(), stop, |row| {
        let is_first = row == 0 || marks[row] == NEW_PARTITION;
        position = if is_first { 1 } else { position + 1 };
        number = if is_first { 1 } else { step(number, position, marks[row]) };
        number
    })
}

/// Computes the two columns of [`WindowWork::Nth`].
fn take_nth_values(
    spans: &[Span],
    nth: i64,
    chunk: Chunk,
    float: bool,
    skips_nulls: bool,
    stop: Stop,
) -> Result<Vec<OwnedChunk>> {
    // When nulls are skipped, positions count only the valid rows.
    let valid_rows = chunk.valid.filter(|_| skips_nulls).map(find_set_flags);
    let count_before = |row: u32| {
        valid_rows.as_ref().map_or(row.into(), |rows| rows.partition_point(|&valid_row| valid_row < row) as i64)
    };
    let find = |span: &Span| {
        let (start, end) = (count_before(span.start), count_before(span.end));
        let position = if nth < 0 { end + nth } else { start + nth - 1 };
        if (start..end).contains(&position) {
            valid_rows.as_ref().map_or(position as u32, |rows| rows[position as usize])
        } else {
            NO_ROW
        }
    };
    let [mut values, mut exists_builder] = [float, false].map(|is_float| ChunkBuilder::new(is_float, spans.len()));
    for block in spans.chunks(BLOCK) {
        stop.check()?;
        let rows: Vec<u32> = block.iter().map(find).collect();
        let exists: Vec<u8> = rows.iter().map(|&row| u8::from(row != NO_ROW)).collect();
        let valid = chunk
            .valid
            .map(|flags| rows.iter().map(|&row| flags.get(row as usize).copied().unwrap_or(0)).collect::<Vec<_>>());
        values.push_words(&chunk.values.words_at(&rows, float), Some(valid.as_ref().unwrap_or(&exists)));
        exists_builder.push(Chunk { values: exists[..].into(), valid: None });
    }
    Ok(vec![values.finish(), exists_builder.finish()])
}

/// Aggregates sliding frames by the two-stack algorithm.
///
/// Frames only move forward, so the frame is a queue. `back` is one state for the rows from `middle` on, and `suffixes`
/// has a state for each suffix of the rows before `middle`. A frame's result merges one suffix with `back`. When the
/// frame's start passes `middle`, the suffixes are rebuilt.
///
/// Each row is added at most twice, and nothing is ever subtracted, which would lose precision.
#[inline(always)]
fn accumulate<const WIDTH: usize>(
    spans: &[Span],
    kind: Accumulator,
    inputs: &[Chunk],
    stop: Stop,
) -> Result<Vec<OwnedChunk>> {
    let floats = kind.float_results();
    require!(inputs.len() == floats.len(), "the accumulator takes {} inputs", floats.len());
    let mut words: Vec<_> = inputs.iter().map(|_| Vec::with_capacity(spans.len())).collect();
    for block in blocks(spans.len()) {
        stop.check()?;
        for ((words, input), &float) in words.iter_mut().zip(inputs).zip(floats) {
            words.extend_from_slice(&input.values.words(block.clone(), float));
        }
    }
    let has_nulls = inputs.iter().any(|input| input.valid.is_some());
    let is_counted = |row: usize| !has_nulls || inputs.iter().all(|input| input.is_valid(row));
    let mut results = vec![Vec::with_capacity(BLOCK); floats.len()];
    let mut builders: Vec<_> = floats.iter().map(|&float| ChunkBuilder::new(float, spans.len())).collect();
    let empty = [0; WIDTH];
    let (mut suffixes, mut back) = (Vec::<[i64; WIDTH]>::new(), empty);
    let (mut middle, mut end) = (0, 0);
    for (index, span) in spans.iter().enumerate() {
        let start = span.start as usize;
        if start > middle {
            end = end.max(start);
            middle = end;
            suffixes.clear();
            for row in (start..middle).rev() {
                stop.check_at(row)?;
                let mut suffix = empty;
                if is_counted(row) {
                    kind.add_row(&mut suffix, &words, row);
                }
                kind.merge(&mut suffix, suffixes.last().unwrap_or(&empty));
                suffixes.push(suffix);
            }
            back = empty;
        }
        for row in (end..span.end as usize).filter(|&row| is_counted(row)) {
            stop.check_at(row)?;
            kind.add_row(&mut back, &words, row);
        }
        end = end.max(span.end as usize);
        let mut state = back;
        if start < middle {
            state = suffixes[middle - 1 - start];
            kind.merge(&mut state, &back);
        }
        for (result_index, result) in results.iter_mut().enumerate() {
            result.push(kind.result(&state, result_index)?);
        }
        if (index + 1) % BLOCK == 0 || index + 1 == spans.len() {
            stop.check()?;
            for (builder, result) in builders.iter_mut().zip(&mut results) {
                builder.push_words(result, None);
                result.clear();
            }
        }
    }
    Ok(builders.into_iter().map(ChunkBuilder::finish).collect())
}

impl WindowWork<'_> {
    /// Computes the function's result columns. `marks` has a byte for each row: `NEW_PARTITION`, `NEW_PEERS` or 0.
    pub fn run(&self, marks: &[u8], stop: Stop) -> Result<Vec<WindowResult>> {
        let chunks = match self {
            WindowWork::RowNumber => vec![number_rows(marks, stop, |_, number, _| number)?],
            WindowWork::Rank => {
                vec![number_rows(marks, stop, |last, number, mark| if mark == 0 { last } else { number })?]
            }
            WindowWork::DenseRank => vec![number_rows(marks, stop, |last, _, mark| last + i64::from(mark))?],
            WindowWork::FrameSize(frame) => {
                let spans = frame.spans(marks, stop)?;
                vec![build_ints(spans.len(), stop, |row| spans[row].len() as i64)?]
            }
            WindowWork::Nth { frame, nth, values, float, skips_nulls } => {
                take_nth_values(&frame.spans(marks, stop)?, *nth, *values, *float, *skips_nulls, stop)?
            }
            WindowWork::Accumulate { frame, accumulator, inputs } => {
                let spans = frame.spans(marks, stop)?;
                for_kind!(accumulator, |kind| accumulate::<{ kind.width() }>(&spans, kind, inputs, stop)?)
            }
            WindowWork::Holistic { frame, aggregate } => {
                return Ok(vec![aggregate.run(&frame.spans(marks, stop)?, stop)?]);
            }
        };
        Ok(chunks.into_iter().map(|chunk| WindowResult { chunk, strings: None }).collect())
    }
}
