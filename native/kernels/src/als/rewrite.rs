//! New sparse rows from old ones: picked, renumbered, joined and merged.

use super::{OwnedRows, SparseRows};
use crate::values::NO_ROW;
use crate::wire::Decode;
use crate::{Result, Stop, require};

/// What becomes of several ratings in one row and column.
#[derive(Clone, Copy, PartialEq, Decode)]
pub enum Repeats {
    Last,
    Mean,
    Sum,
    Max,
}

/// Appends a row with one rating for each column, in the order of the columns.
fn push_merged(out: &mut OwnedRows, pairs: &mut [(u32, f32)], rule: Repeats) {
    pairs.sort_by_key(|pair| pair.0);
    for run in pairs.chunk_by(|a, b| a.0 == b.0) {
        let sum = || run.iter().map(|pair| f64::from(pair.1)).sum::<f64>();
        let rating = match rule {
            _ if run.len() == 1 => run[0].1,
            Repeats::Last => run[run.len() - 1].1,
            Repeats::Mean => (sum() / run.len() as f64) as f32,
            Repeats::Sum => sum() as f32,
            Repeats::Max => run.iter().fold(f32::NEG_INFINITY, |most, pair| most.max(pair.1)),
        };
        out.push(run[0].0, rating);
    }
    out.end_row();
}

/// Leaves one rating for each pair of row and column.
pub fn merge_repeats(rows: SparseRows, rule: Repeats) -> OwnedRows {
    // A sum or a mean may not fit a byte.
    let mut out = OwnedRows::new(rows.step.filter(|_| matches!(rule, Repeats::Last | Repeats::Max)));
    let mut pairs = Vec::new();
    for row in 0..rows.rows() {
        pairs.clear();
        rows.for_each(row, |column, rating| pairs.push((column as u32, rating)));
        push_merged(&mut out, &mut pairs, rule);
    }
    out
}

/// Rows that go into a new matrix.
#[derive(Clone, Copy, Decode)]
pub struct RowSource<'a> {
    pub rows: SparseRows<'a>,
    /// For each new row, the one of these that goes into it, or [`NO_ROW`].
    pub picks: &'a [u32],
    /// Each column's new number, or [`NO_ROW`] to drop its entries.
    pub columns: Option<&'a [u32]>,
}

impl RowSource<'_> {
    fn span(self, row: usize) -> std::ops::Range<usize> {
        if self.picks[row] == NO_ROW { 0..0 } else { self.rows.span(self.picks[row] as usize) }
    }

    fn length(self, row: usize) -> usize {
        self.span(row).len()
    }

    #[inline(always)]
    fn for_each(self, row: usize, mut visit: impl FnMut(u32, f32)) {
        if self.picks[row] != NO_ROW {
            self.rows.for_each(self.picks[row] as usize, |column, rating| {
                let column = self.columns.map_or(column as u32, |columns| columns[column]);
                if column != NO_ROW {
                    visit(column, rating);
                }
            });
        }
    }

    /// Adds a row's entries to the open row. Where they stay as they are stored, whole runs are copied.
    fn append(self, row: usize, out: &mut OwnedRows) {
        let (span, start) = (self.span(row), out.entries.len());
        if self.columns.is_none() && out.step.is_some() && self.rows.step == out.step && self.rows.levels.is_none() {
            return out.entries.extend_from_slice(&self.rows.entries[span]);
        }
        if let Some((given, ratings)) = self.rows.ratings.zip(out.ratings.as_mut()) {
            let entries = &self.rows.entries[span.clone()];
            match self.columns {
                Some(columns) => out.entries.extend(entries.iter().map(|&column| columns[column as usize])),
                None => out.entries.extend_from_slice(entries),
            }
            if !out.entries[start..].contains(&NO_ROW) {
                return ratings.extend_from_slice(&given[span]);
            }
            out.entries.truncate(start);
        }
        self.for_each(row, |column, rating| out.push(column, rating));
    }
}

/// Each new row has the entries of its rows in all sources. `repeats` merges those that a later source adds to.
pub fn combine(sources: &[RowSource], repeats: Option<Repeats>, step: Option<f32>, stop: Stop) -> Result<OwnedRows> {
    let count = sources.first().map_or(0, |source| source.picks.len());
    require!(sources.iter().all(|source| source.picks.len() == count), "the sources differ in their count of rows");
    let mut out = OwnedRows::new(step);
    out.reserve(sources.iter().map(|source| (0..count).map(|row| source.length(row)).sum::<usize>()).sum());
    let mut pairs = Vec::new();
    for row in 0..count {
        stop.check()?;
        match repeats.filter(|_| sources[1..].iter().any(|source| source.length(row) > 0)) {
            Some(rule) => {
                pairs.clear();
                sources.iter().for_each(|source| source.for_each(row, |column, rating| pairs.push((column, rating))));
                push_merged(&mut out, &mut pairs, rule);
            }
            None => {
                sources.iter().for_each(|source| source.append(row, &mut out));
                out.end_row();
            }
        }
    }
    Ok(out)
}
