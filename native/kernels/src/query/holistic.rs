//! Holistic aggregates: percentiles, modes, distinct counts and lists.
//!
//! These need all the values of a frame at once, so they have no small state that could be merged. Nulls are skipped.
//! Statistics use a sorted histogram that slides with the frame.
//!
//! A frame here is a window frame, and `spans` has each row's frame as a range of rows.

use super::arithmetic::{bits, float};
use super::frames::Span;
use super::radix;
use super::window::WindowResult;
use crate::dictionary::OwnedStrings;
use crate::functions::write_element;
use crate::text::Type;
use crate::text::write::OutputColumn;
use crate::values::{Chunk, OwnedChunk, blocks, float_order};
use crate::wire::Decode;
use crate::{Result, Stop};

#[derive(Clone, Copy, Decode)]
pub enum Statistic {
    /// A percentile of floats, interpolated linearly between the two nearest values.
    Percentile(f64),
    /// The smallest value that has at least this share of the values at or below it.
    NearestRank(f64),
    /// The most frequent value. The smallest wins a tie.
    Mode,
    DistinctCount,
}

#[derive(Decode)]
pub enum Holistic<'a> {
    /// `keys` are the values, mapped to integers that sort in the same order. A row counts as many times as its weight
    /// says.
    Statistic { keys: Chunk<'a>, weights: Option<Chunk<'a>>, statistic: Statistic },
    /// Collects the values as a JSON array. If `distinct` gives their sort keys, the list is sorted and has no
    /// duplicates.
    List { values: OutputColumn<'a>, distinct: Option<Chunk<'a>> },
}

/// The distinct keys of a frame in sorted order, each with its count.
#[derive(Default)]
struct Histogram {
    counts: Vec<(i64, i64)>,
    /// The frame that `counts` describes.
    rows: Span,
    /// Scratch space for the radix sort.
    spare: Vec<u64>,
}

impl Histogram {
    /// If more rows than this enter and leave the frame, the histogram is rebuilt instead of edited.
    const MAX_EDITS: u32 = 64;

    /// Slides to a later frame. `entry` gives a row's key and weight, or `None` for a row to skip.
    fn move_to(&mut self, span: &Span, entry: impl Fn(u32) -> Option<(i64, i64)>) {
        let old = std::mem::replace(&mut self.rows, span.clone());
        if span.start >= old.end || (span.start - old.start) + (span.end - old.end) > Self::MAX_EDITS {
            self.counts.clear();
            self.counts.extend(span.clone().filter_map(entry));
            self.sort();
            self.counts.dedup_by(|later, kept| (later.0 == kept.0).then(|| kept.1 += later.1).is_some());
            return;
        }
        let leaving = (old.start..span.start).filter_map(&entry).map(|(key, weight)| (key, -weight));
        for (key, weight) in (old.end..span.end).filter_map(&entry).chain(leaving) {
            match self.counts.binary_search_by_key(&key, |&(stored, _)| stored) {
                Ok(index) if self.counts[index].1 + weight == 0 => drop(self.counts.remove(index)),
                Ok(index) => self.counts[index].1 += weight,
                Err(index) => self.counts.insert(index, (key, weight)),
            }
        }
    }

    /// Prepares one percentile of a frame that the next frame does not overlap. Quickselect places only the two values
    /// around the rank, so `counts` is not sorted afterwards. The empty `rows` then makes `move_to` rebuild it. `share`
    /// is the percentile, from 0 to 1.
    fn select(&mut self, span: &Span, entry: impl Fn(u32) -> Option<(i64, i64)>, share: f64) {
        self.rows = span.end..span.end;
        self.counts.clear();
        self.counts.extend(span.clone().filter_map(entry));
        if self.counts.is_empty() || self.counts.iter().any(|&(_, count)| count != 1) {
            return self.sort();
        }
        let rank = ((self.counts.len() - 1) as f64 * share) as usize;
        let (_, _, above) = self.counts.select_nth_unstable_by_key(rank, |&(key, _)| key);
        if !above.is_empty() {
            above.select_nth_unstable_by_key(0, |&(key, _)| key);
        }
    }

    fn sort(&mut self) {
        let mut records: Vec<_> =
            self.counts.iter().flat_map(|&(key, count)| [(key ^ i64::MIN) as u64, count as u64]).collect();
        radix::sort(&mut records, &mut self.spare, 2, 0..64, Stop::default()).expect("nothing can stop it");
        let sorted = records.chunks_exact(2).map(|record| (record[0] as i64 ^ i64::MIN, record[1] as i64));
        self.counts.iter_mut().zip(sorted).for_each(|(slot, entry)| *slot = entry);
    }

    /// Returns the key at this 0-based rank.
    fn find_key_at_rank(&self, mut rank: i64) -> Option<i64> {
        let reaches = |&&(_, count): &&(i64, i64)| {
            rank -= count;
            rank < 0
        };
        self.counts.iter().find(reaches).map(|&(key, _)| key)
    }

    /// Returns the statistic of the current frame: a float's bits for a percentile, and otherwise a key or a count. An
    /// empty frame has only a distinct count.
    fn compute(&self, statistic: Statistic) -> Option<i64> {
        let total = || self.counts.iter().map(|&(_, count)| count).sum::<i64>();
        match statistic {
            Statistic::Percentile(share) => {
                let position = (total() - 1) as f64 * share;
                let value_at = |rank: f64| self.find_key_at_rank(rank as i64).map(|key| float(float_order(key)));
                let (low, high) = (value_at(position.floor())?, value_at(position.ceil())?);
                let interpolated = (position.ceil() - position) * low + (position - position.floor()) * high;
                Some(bits(if low == high { low } else { interpolated }))
            }
            Statistic::NearestRank(share) => self.find_key_at_rank(((total() as f64 * share).ceil() as i64 - 1).max(0)),
            Statistic::Mode => self.counts.iter().rev().max_by_key(|&&(_, count)| count).map(|&(key, _)| key),
            Statistic::DistinctCount => Some(self.counts.len() as i64),
        }
    }
}

/// Computes the statistic once for each run of equal frames. `entry` gives a row's key and weight, or `None` for a row
/// to skip.
fn compute_statistics(
    spans: &[Span],
    entry: impl Fn(u32) -> Option<(i64, i64)>,
    statistic: Statistic,
    stop: Stop,
) -> Result<WindowResult> {
    let mut histogram = Histogram::default();
    let (mut words, mut valid) = (Vec::new(), Vec::new());
    for equal_frames in spans.chunk_by(|a, b| a == b) {
        stop.check()?;
        let is_disjoint =
            spans.get(words.len() + equal_frames.len()).is_none_or(|next| next.start >= equal_frames[0].end);
        match statistic {
            Statistic::Percentile(share) if is_disjoint => histogram.select(&equal_frames[0], &entry, share),
            _ => histogram.move_to(&equal_frames[0], &entry),
        }
        let word = histogram.compute(statistic);
        words.resize(words.len() + equal_frames.len(), word.unwrap_or(0));
        valid.resize(words.len(), u8::from(word.is_some()));
    }
    let is_float = matches!(statistic, Statistic::Percentile(_));
    Ok(WindowResult { chunk: OwnedChunk::from_words(&words, is_float, Some(valid)), strings: None })
}

/// Spells each row's value as an element of a list, with a comma after it. A null takes no space.
fn spell_elements(values: &OutputColumn, stop: Stop) -> Result<OwnedStrings> {
    let mut elements = OwnedStrings::default();
    for block in blocks(values.chunk.values.len()) {
        stop.check()?;
        for (row, word) in block.clone().zip(values.chunk.values.words(block, values.kind == Type::Float)) {
            if values.chunk.is_valid(row) {
                write_element(&mut elements.bytes, values.kind, word, values.text(row).unwrap_or_default());
                elements.bytes.push(b',');
            }
            elements.push(b"")?;
        }
    }
    Ok(elements)
}

/// Builds one list for each run of equal frames. The chunk holds codes into the lists' JSON texts.
fn collect_lists(spans: &[Span], values: &OutputColumn, distinct: Option<Chunk>, stop: Stop) -> Result<WindowResult> {
    let elements = spell_elements(values, stop)?;
    let mut strings = OwnedStrings::default();
    let measure =
        |frame: &Span| elements.offsets[frame.end.max(frame.start) as usize] - elements.offsets[frame.start as usize];
    if distinct.is_none() {
        let bytes: usize = spans.chunk_by(|a, b| a == b).map(|equal| measure(&equal[0]) as usize + 2).sum();
        strings.bytes.reserve(bytes.min(u32::MAX as usize));
    }
    let mut codes = Vec::with_capacity(spans.len());
    for (code, equal_frames) in spans.chunk_by(|a, b| a == b).enumerate() {
        stop.check()?;
        let frame = equal_frames[0].start as usize..equal_frames[0].end.max(equal_frames[0].start) as usize;
        let json = &mut strings.bytes;
        json.push(b'[');
        if let Some(keys) = distinct {
            let mut rows: Vec<_> = frame.filter(|&row| values.chunk.is_valid(row)).collect();
            rows.sort_by_key(|&row| keys.values.int(row));
            rows.dedup_by_key(|row| keys.values.int(*row));
            rows.iter().for_each(|&row| json.extend_from_slice(elements.view().get(row)));
        } else if !frame.is_empty() {
            let [start, end] = [frame.start, frame.end].map(|row| elements.offsets[row] as usize);
            json.extend_from_slice(&elements.bytes[start..end]);
        }
        json.pop_if(|last| *last == b',');
        strings.push(b"]")?;
        codes.resize(codes.len() + equal_frames.len(), code as i64);
    }
    Ok(WindowResult { chunk: OwnedChunk::from_ints(&codes, None), strings: Some(strings) })
}

impl Holistic<'_> {
    pub(super) fn run(&self, spans: &[Span], stop: Stop) -> Result<WindowResult> {
        match self {
            Holistic::Statistic { keys, weights, statistic } => {
                let entry = |row: u32| {
                    let row = row as usize;
                    let weight = weights.map_or(1, |chunk| if chunk.is_valid(row) { chunk.values.int(row) } else { 0 });
                    (keys.is_valid(row) && weight > 0).then(|| (keys.values.int(row), weight))
                };
                compute_statistics(spans, entry, *statistic, stop)
            }
            Holistic::List { values, distinct } => collect_lists(spans, values, *distinct, stop),
        }
    }
}
