//! Aggregates that need all the values of a frame at once, and so cannot be merged from parts. Nulls are passed over.

use super::arithmetic::{bits, float};
use super::frames::Span;
use super::radix;
use super::window::WindowResult;
use crate::dictionary::OwnedStrings;
use crate::text::write::OutputColumn;
use crate::values::{Chunk, OwnedChunk, float_order};
use crate::wire::Decode;
use crate::{Result, Stop};

#[derive(Clone, Copy, Decode)]
pub enum Statistic {
    /// Of floats, between the two nearest values.
    Percentile(f64),
    /// The first value that has at least this share of the values at or below it.
    NearestRank(f64),
    /// The smallest of the commonest values.
    Mode,
    DistinctCount,
}

#[derive(Decode)]
pub enum Holistic<'a> {
    /// `keys` are the values as integers that sort as they do. Each counts as often as its weight says.
    Statistic { keys: Chunk<'a>, weights: Option<Chunk<'a>>, statistic: Statistic },
    /// With `distinct`, the same integers, the list is sorted and has no repeats. Lists are stored as their JSON.
    List { values: OutputColumn<'a>, distinct: Option<Chunk<'a>> },
}

/// The distinct values of a frame in order, each with its count. It follows the frame as that moves.
#[derive(Default)]
struct Histogram {
    counts: Vec<(i64, i64)>,
    rows: Span,
    spare: Vec<u64>,
}

impl Histogram {
    /// More changes than this are made by sorting anew.
    const MOST_EDITS: u32 = 64;

    fn move_to(&mut self, span: &Span, entry: impl Fn(u32) -> Option<(i64, i64)>) {
        let old = std::mem::replace(&mut self.rows, span.clone());
        if span.start >= old.end || (span.start - old.start) + (span.end - old.end) > Self::MOST_EDITS {
            self.counts.clear();
            self.counts.extend(span.clone().filter_map(entry));
            self.sort();
            self.counts.dedup_by(|later, kept| (later.0 == kept.0).then(|| kept.1 += later.1).is_some());
            return;
        }
        let left = (old.start..span.start).filter_map(&entry).map(|(key, weight)| (key, -weight));
        for (key, weight) in (old.end..span.end).filter_map(&entry).chain(left) {
            match self.counts.binary_search_by_key(&key, |&(own, _)| own) {
                Ok(place) if self.counts[place].1 + weight == 0 => drop(self.counts.remove(place)),
                Ok(place) => self.counts[place].1 += weight,
                Err(place) => self.counts.insert(place, (key, weight)),
            }
        }
    }

    /// For one percentile of a frame that no other overlaps. Only the values around that rank need to be in their place.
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
        let mut records =
            self.counts.iter().flat_map(|&(key, count)| [(key ^ i64::MIN) as u64, count as u64]).collect();
        radix::sort(&mut records, &mut self.spare, 2, 0..64);
        let sorted = records.chunks_exact(2).map(|record| (record[0] as i64 ^ i64::MIN, record[1] as i64));
        self.counts.iter_mut().zip(sorted).for_each(|(own, entry)| *own = entry);
    }

    /// The key that has `rank` values before it.
    fn at_rank(&self, mut rank: i64) -> Option<i64> {
        let reaches = |&&(_, count): &&(i64, i64)| {
            rank -= count;
            rank < 0
        };
        self.counts.iter().find(reaches).map(|&(key, _)| key)
    }

    fn statistic(&self, statistic: Statistic) -> Option<i64> {
        let total = || self.counts.iter().map(|&(_, count)| count).sum::<i64>();
        match statistic {
            Statistic::Percentile(share) => {
                let position = (total() - 1) as f64 * share;
                let value_at = |rank: f64| self.at_rank(rank as i64).map(|key| float(float_order(key)));
                let (low, high) = (value_at(position.floor())?, value_at(position.ceil())?);
                let between = (position.ceil() - position) * low + (position - position.floor()) * high;
                Some(bits(if low == high { low } else { between }))
            }
            Statistic::NearestRank(share) => self.at_rank(((total() as f64 * share).ceil() as i64 - 1).max(0)),
            Statistic::Mode => self.counts.iter().rev().max_by_key(|&&(_, count)| count).map(|&(key, _)| key),
            Statistic::DistinctCount => Some(self.counts.len() as i64),
        }
    }
}

fn statistics(
    spans: &[Span],
    entry: impl Fn(u32) -> Option<(i64, i64)>,
    statistic: Statistic,
    stop: Stop,
) -> Result<WindowResult> {
    let mut histogram = Histogram::default();
    let (mut words, mut valid) = (Vec::new(), Vec::new());
    for same in spans.chunk_by(|a, b| a == b) {
        stop.check()?;
        let is_alone = spans.get(words.len() + same.len()).is_none_or(|next| next.start >= same[0].end);
        match statistic {
            Statistic::Percentile(share) if is_alone => histogram.select(&same[0], &entry, share),
            _ => histogram.move_to(&same[0], &entry),
        }
        let word = histogram.statistic(statistic);
        words.resize(words.len() + same.len(), word.unwrap_or(0));
        valid.resize(words.len(), u8::from(word.is_some()));
    }
    let is_float = matches!(statistic, Statistic::Percentile(_));
    Ok(WindowResult { chunk: OwnedChunk::from_words(&words, is_float, Some(valid)), strings: None })
}

fn lists(spans: &[Span], values: &OutputColumn, distinct: Option<Chunk>, stop: Stop) -> Result<WindowResult> {
    let mut strings = OwnedStrings::default();
    let mut codes = Vec::with_capacity(spans.len());
    let mut json = Vec::new();
    for (code, same) in spans.chunk_by(|a, b| a == b).enumerate() {
        stop.check()?;
        let mut rows: Vec<_> =
            same[0].clone().map(|row| row as usize).filter(|&row| values.chunk.is_valid(row)).collect();
        if let Some(keys) = distinct {
            rows.sort_by_key(|&row| keys.values.int(row));
            rows.dedup_by_key(|row| keys.values.int(*row));
        }
        json.clear();
        json.push(b'[');
        for (place, &row) in rows.iter().enumerate() {
            json.extend((place > 0).then_some(b','));
            values.write_json(&mut json, row);
        }
        json.push(b']');
        strings.push(&json)?;
        codes.resize(codes.len() + same.len(), code as i64);
    }
    Ok(WindowResult { chunk: OwnedChunk::from_ints(&codes, None), strings: Some(strings) })
}

impl Holistic<'_> {
    pub(super) fn run(&self, spans: &[Span], stop: Stop) -> Result<WindowResult> {
        match self {
            Holistic::Statistic { keys, weights, statistic } => {
                let entry = |row: u32| {
                    let row = row as usize;
                    let weight = weights.map_or(1, |own| if own.is_valid(row) { own.values.int(row) } else { 0 });
                    (keys.is_valid(row) && weight > 0).then(|| (keys.values.int(row), weight))
                };
                statistics(spans, entry, *statistic, stop)
            }
            Holistic::List { values, distinct } => lists(spans, values, *distinct, stop),
        }
    }
}
