//! Window functions. A task has whole partitions of sorted rows, and a mark for each row that says what starts there.

use super::Accumulator;
use super::frames::{Frame, Span};
use super::holistic::Holistic;
use crate::dictionary::OwnedStrings;
use crate::values::{Chunk, OwnedChunk};
use crate::wire::{Decode, Encode};
use crate::{Result, Stop, require};
use std::ops::Range;

/// The row differs from the one before in a key of the order. Rows that do not are peers.
pub const NEW_PEERS: u8 = 1;
pub const NEW_PARTITION: u8 = 2;

/// The marks of sorted rows, but for the first `skipped`. The first `partition_keys` of the keys set partitions apart.
pub fn marks(keys: &[Chunk], partition_keys: usize, length: usize, skipped: usize) -> Vec<u8> {
    let mut marks = vec![0; length];
    for (index, key) in keys.iter().enumerate() {
        let mark = if index < partition_keys { NEW_PARTITION } else { NEW_PEERS };
        let words = key.values.to_ints();
        for row in 1..length {
            let differs =
                key.is_valid(row) != key.is_valid(row - 1) || key.is_valid(row) && words[row] != words[row - 1];
            marks[row] = marks[row].max(mark * u8::from(differs));
        }
    }
    if let Some(first) = marks.first_mut() {
        *first = NEW_PARTITION;
    }
    marks.split_off(skipped)
}

/// The stretches of `rows` that each start with a mark of at least `level`.
pub(super) fn stretches(marks: &[u8], rows: Range<usize>, level: u8) -> impl Iterator<Item = Range<usize>> {
    let mut start = rows.start;
    marks[rows].chunk_by(move |_, &next| next < level).map(move |stretch| {
        start += stretch.len();
        start - stretch.len()..start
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
    /// The number of the frame's nth row, from its end if `nth` is negative. With `among`, only its valid rows count.
    NthRow {
        frame: Frame<'a>,
        nth: i64,
        among: Option<Chunk<'a>>,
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

fn nth_rows(spans: &[Span], nth: i64, among: Option<Chunk>, first_row: usize) -> OwnedChunk {
    let counted: Vec<u32> =
        (0..spans.len() as u32).filter(|&row| among.is_none_or(|chunk| chunk.is_valid(row as usize))).collect();
    let before = |row: u32| if among.is_some() { counted.partition_point(|&own| own < row) as i64 } else { row.into() };
    let find = |span: &Span| {
        let (start, end) = (before(span.start), before(span.end));
        let place = if nth < 0 { end + nth } else { start + nth - 1 };
        if (start..end).contains(&place) { (first_row as i64 + i64::from(counted[place as usize]), 1) } else { (0, 0) }
    };
    let (rows, valid): (Vec<i64>, Vec<u8>) = spans.iter().map(find).unzip();
    OwnedChunk::from_ints(&rows, Some(valid))
}

/// Frames only move forward, so they are a queue, kept as two stacks: one state for the rows from `middle` on, and one
/// for each suffix of those before. Each row is added twice at most, and nothing is subtracted, which would lose digits.
fn accumulate(spans: &[Span], kind: Accumulator, inputs: &[Chunk], stop: Stop) -> Result<Vec<OwnedChunk>> {
    let floats = kind.results();
    require!(inputs.len() == floats.len(), "the accumulator takes {} inputs", floats.len());
    let words: Vec<_> =
        inputs.iter().zip(floats).map(|(input, &float)| input.values.words(0..spans.len(), float)).collect();
    let add = |state: &mut [i64], row: usize| {
        if inputs.iter().all(|input| input.is_valid(row)) {
            kind.add_row(state, &words, row);
        }
    };
    let width = kind.width();
    let mut results = vec![Vec::with_capacity(spans.len()); floats.len()];
    let (mut suffixes, mut back, mut state) = (Vec::new(), vec![0; width], vec![0; width]);
    let (mut first, mut middle, mut end) = (0, 0, 0);
    for span in spans {
        stop.check()?;
        let start = span.start as usize;
        if start > middle {
            (first, middle, end) = (start, end.max(start), end.max(start));
            suffixes.clear();
            suffixes.resize((middle - first + 1) * width, 0);
            for row in (first..middle).rev() {
                let (own, later) = suffixes[(row - first) * width..].split_at_mut(width);
                add(own, row);
                kind.merge(own, later);
            }
            back.fill(0);
        }
        (end..span.end as usize).for_each(|row| add(&mut back, row));
        end = end.max(span.end as usize);
        if start < middle {
            state.copy_from_slice(&suffixes[(start - first) * width..][..width]);
            kind.merge(&mut state, &back);
        } else {
            state.copy_from_slice(&back);
        }
        for (which, result) in results.iter_mut().enumerate() {
            result.push(kind.result(&state, which)?);
        }
    }
    Ok(results.iter().zip(floats).map(|(words, &float)| OwnedChunk::from_words(words, float, None)).collect())
}

impl WindowWork<'_> {
    /// `first_row` is the number of the task's first row among all.
    pub fn run(&self, marks: &[u8], first_row: usize, stop: Stop) -> Result<Vec<WindowResult>> {
        let chunks = match self {
            WindowWork::RowNumber => vec![numbered(marks, |_, number, _| number)],
            WindowWork::Rank => vec![numbered(marks, |last, number, mark| if mark == 0 { last } else { number })],
            WindowWork::DenseRank => vec![numbered(marks, |last, _, mark| last + i64::from(mark))],
            WindowWork::FrameSize(frame) => {
                let sizes: Vec<i64> = frame.spans(marks).iter().map(|span| span.len() as i64).collect();
                vec![OwnedChunk::from_ints(&sizes, None)]
            }
            WindowWork::NthRow { frame, nth, among } => vec![nth_rows(&frame.spans(marks), *nth, *among, first_row)],
            WindowWork::Accumulate { frame, accumulator, inputs } => {
                accumulate(&frame.spans(marks), *accumulator, inputs, stop)?
            }
            WindowWork::Holistic { frame, aggregate } => return Ok(vec![aggregate.run(&frame.spans(marks), stop)?]),
        };
        Ok(chunks.into_iter().map(|chunk| WindowResult { chunk, strings: None }).collect())
    }
}
