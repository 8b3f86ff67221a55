//! Window functions. A task has whole partitions of sorted rows, and a mark for each row that says what starts there.

use super::Accumulator;
use super::frames::{Frame, Span};
use super::holistic::Holistic;
use super::state::for_kind;
use crate::builder::ChunkBuilder;
use crate::dictionary::OwnedStrings;
use crate::values::{BLOCK, Chunk, NO_ROW, OwnedChunk, places_of};
use crate::wire::{Decode, Encode};
use crate::{Result, Stop, require};
use std::ops::Range;

/// The row differs from the one before in a key of the order. Rows that do not are peers.
pub const NEW_PEERS: u8 = 1;
pub const NEW_PARTITION: u8 = 2;

/// The stretches of `rows` that each start with a mark of at least `level`.
pub(super) fn stretches(marks: &[u8], rows: Range<usize>, level: u8) -> impl Iterator<Item = Range<usize>> {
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

/// What is computed for each row.
#[derive(Decode)]
pub enum WindowWork<'a> {
    RowNumber,
    Rank,
    DenseRank,
    /// The count of rows in the frame.
    FrameSize(Frame<'a>),
    /// The value in the frame's nth row, from its end if `nth` is negative; and then whether there is such a row.
    Nth {
        frame: Frame<'a>,
        nth: i64,
        values: Chunk<'a>,
        float: bool,
        skips_nulls: bool,
    },
    /// A row in which an input is null is passed over.
    Accumulate {
        frame: Frame<'a>,
        accumulator: Accumulator,
        inputs: Vec<Chunk<'a>>,
    },
    Holistic {
        frame: Frame<'a>,
        aggregate: Holistic<'a>,
    },
}

/// A chunk of results. Lists come as codes into their own strings.
#[derive(Encode)]
pub struct WindowResult {
    pub chunk: OwnedChunk,
    pub strings: Option<OwnedStrings>,
}

fn numbered(marks: &[u8], step: impl Fn(i64, i64, u8) -> i64) -> OwnedChunk {
    let mut numbers = vec![1; marks.len()];
    for partition in stretches(marks, 0..marks.len(), NEW_PARTITION) {
        for row in partition.start + 1..partition.end {
            numbers[row] = step(numbers[row - 1], (row - partition.start) as i64 + 1, marks[row]);
        }
    }
    OwnedChunk::from_ints(&numbers, None)
}

fn nth_values(spans: &[Span], nth: i64, chunk: Chunk, float: bool, skips_nulls: bool) -> Vec<OwnedChunk> {
    let counted = chunk.valid.filter(|_| skips_nulls).map(places_of);
    let before = |row: u32| counted.as_ref().map_or(row.into(), |rows| rows.partition_point(|&own| own < row) as i64);
    let find = |span: &Span| {
        let (start, end) = (before(span.start), before(span.end));
        let place = if nth < 0 { end + nth } else { start + nth - 1 };
        if (start..end).contains(&place) {
            counted.as_ref().map_or(place as u32, |rows| rows[place as usize])
        } else {
            NO_ROW
        }
    };
    let [mut values, mut found] = [float, false].map(|own| ChunkBuilder::new(own, spans.len()));
    for block in spans.chunks(BLOCK) {
        let rows: Vec<u32> = block.iter().map(find).collect();
        let exists: Vec<u8> = rows.iter().map(|&row| u8::from(row != NO_ROW)).collect();
        let valid = chunk
            .valid
            .map(|flags| rows.iter().map(|&row| flags.get(row as usize).copied().unwrap_or(0)).collect::<Vec<_>>());
        values.push_words(&chunk.values.words_at(&rows, float), Some(valid.as_ref().unwrap_or(&exists)));
        found.push(Chunk { values: exists[..].into(), valid: None });
    }
    vec![values.finish(), found.finish()]
}

/// Frames only move forward, so they are a queue, kept as two stacks: one state for the rows from `middle` on, and one
/// for each suffix of those before. Each row is added twice at most, and nothing is subtracted, which would lose digits.
#[inline(always)]
fn accumulate(spans: &[Span], kind: Accumulator, inputs: &[Chunk], stop: Stop) -> Result<Vec<OwnedChunk>> {
    let floats = kind.results();
    require!(inputs.len() == floats.len(), "the accumulator takes {} inputs", floats.len());
    let words: Vec<_> =
        inputs.iter().zip(floats).map(|(input, &float)| input.values.words(0..spans.len(), float)).collect();
    let has_nulls = inputs.iter().any(|input| input.valid.is_some());
    let counts = |row: usize| !has_nulls || inputs.iter().all(|input| input.is_valid(row));
    let mut results = vec![Vec::with_capacity(spans.len()); floats.len()];
    // No state is wider.
    const EMPTY: [i64; 4] = [0; 4];
    let (mut suffixes, mut back) = (Vec::<[i64; 4]>::new(), EMPTY);
    let (mut middle, mut end) = (0, 0);
    for span in spans {
        let start = span.start as usize;
        if start > middle {
            stop.check()?;
            end = end.max(start);
            middle = end;
            suffixes.clear();
            for row in (start..middle).rev() {
                let mut own = EMPTY;
                if counts(row) {
                    kind.add_row(&mut own, &words, row);
                }
                kind.merge(&mut own, suffixes.last().unwrap_or(&EMPTY));
                suffixes.push(own);
            }
            back = EMPTY;
        }
        for row in (end..span.end as usize).filter(|&row| counts(row)) {
            kind.add_row(&mut back, &words, row);
        }
        end = end.max(span.end as usize);
        let mut state = back;
        if start < middle {
            state = suffixes[middle - 1 - start];
            kind.merge(&mut state, &back);
        }
        for (which, result) in results.iter_mut().enumerate() {
            result.push(kind.result(&state, which)?);
        }
    }
    Ok(results.iter().zip(floats).map(|(words, &float)| OwnedChunk::from_words(words, float, None)).collect())
}

impl WindowWork<'_> {
    pub fn run(&self, marks: &[u8], stop: Stop) -> Result<Vec<WindowResult>> {
        let chunks = match self {
            WindowWork::RowNumber => vec![numbered(marks, |_, number, _| number)],
            WindowWork::Rank => vec![numbered(marks, |last, number, mark| if mark == 0 { last } else { number })],
            WindowWork::DenseRank => vec![numbered(marks, |last, _, mark| last + i64::from(mark))],
            WindowWork::FrameSize(frame) => {
                let sizes: Vec<i64> = frame.spans(marks).iter().map(|span| span.len() as i64).collect();
                vec![OwnedChunk::from_ints(&sizes, None)]
            }
            WindowWork::Nth { frame, nth, values, float, skips_nulls } => {
                nth_values(&frame.spans(marks), *nth, *values, *float, *skips_nulls)
            }
            WindowWork::Accumulate { frame, accumulator, inputs } => {
                let spans = frame.spans(marks);
                for_kind!(accumulator, |kind| accumulate(&spans, kind, inputs, stop)?)
            }
            WindowWork::Holistic { frame, aggregate } => return Ok(vec![aggregate.run(&frame.spans(marks), stop)?]),
        };
        Ok(chunks.into_iter().map(|chunk| WindowResult { chunk, strings: None }).collect())
    }
}
