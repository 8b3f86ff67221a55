//! New sparse rows from old ones: picked, renumbered, joined, merged and sorted by time.
//!
//! Rows are packed if each entry has its rating in its low byte, as a count of half stars, below its column.

use super::block::{Block, locate_user};
use super::{OwnedRows, PACKED_COLUMNS, SparseRows};
use crate::values::NO_ROW;
use crate::wire::Decode;
use crate::{Result, Stop, require};
use std::ops::Range;

/// How the ratings of a repeated pair become one.
#[derive(Clone, Copy, PartialEq, Decode)]
pub enum Merge {
    Last,
    Mean,
    Sum,
}

/// What must hold in each row.
#[derive(Clone, Copy, Default, Decode)]
pub struct RowRules {
    /// Leaves one entry for each column. It has the place of the last repeat, and the latest of their times.
    pub merge: Option<Merge>,
    /// Sorts the entries by time. Equal times keep their order.
    #[wire(default)]
    pub in_time_order: bool,
}

/// One rating of the row that is being edited, or several repeats merged into one.
#[derive(Clone, Copy)]
struct Event {
    column: u32,
    /// How many ratings `total` is the sum of. It is zero once a later repeat has absorbed this event.
    count: u32,
    total: f64,
    time: f64,
}

/// Collects the entries of one row, and applies the rules to them.
pub(super) struct RowEditor {
    rules: RowRules,
    events: Vec<Event>,
    /// For each column, the position in `events` of its latest event. It is never cleared: a position left from an
    /// earlier row is past the end, or holds another column's event.
    places: Vec<u32>,
}

impl RowEditor {
    pub fn new(rules: RowRules) -> Self {
        RowEditor { rules, events: Vec::new(), places: Vec::new() }
    }

    pub fn add(&mut self, column: u32, rating: f32, time: f64) {
        let mut event = Event { column, count: 1, total: rating.into(), time };
        if let Some(merge) = self.rules.merge {
            self.places.resize(self.places.len().max(column as usize + 1), 0);
            let place = std::mem::replace(&mut self.places[column as usize], self.events.len() as u32);
            if let Some(earlier) = self.events.get_mut(place as usize).filter(|earlier| earlier.column == column) {
                event.time = time.max(earlier.time);
                if merge != Merge::Last {
                    event.count += earlier.count;
                    event.total += earlier.total;
                }
                earlier.count = 0;
            }
        }
        self.events.push(event);
    }

    /// Appends the collected row to `out`, and starts a new one.
    pub fn finish_row(&mut self, out: &mut OwnedRows) {
        self.events.retain(|event| event.count > 0);
        if self.rules.in_time_order {
            self.events.sort_by(|a, b| a.time.total_cmp(&b.time));
        }
        for Event { column, count, total, time } in self.events.drain(..) {
            let divisor = if self.rules.merge == Some(Merge::Mean) { count.into() } else { 1.0 };
            out.push(column, (total / divisor) as f32);
            out.times.iter_mut().for_each(|times| times.push(time));
        }
        out.end_row();
    }
}

/// Rows that go into a new matrix.
#[derive(Clone, Copy, Decode)]
pub struct RowSource<'a> {
    pub rows: SparseRows<'a>,
    /// For each new row, the row of this source that goes into it, or [`NO_ROW`].
    pub picks: &'a [u32],
    /// Each column's new number, or [`NO_ROW`] to drop its entries. The new numbers need not be in order.
    pub columns: Option<&'a [u32]>,
}

impl RowSource<'_> {
    /// The entries that go into a new row.
    fn span(self, row: usize) -> Range<usize> {
        if self.picks[row] == NO_ROW { 0..0 } else { self.rows.span(self.picks[row] as usize) }
    }
}

/// Calls `visit` with the new column, the rating and the time of each entry that is not dropped.
#[inline(always)]
fn visit_entries(rows: SparseRows, span: Range<usize>, columns: Option<&[u32]>, mut visit: impl FnMut(u32, f32, f64)) {
    for entry in span {
        let column = columns.map_or(rows.index(entry), |columns| columns[rows.index(entry) as usize]);
        if column != NO_ROW {
            visit(column, rows.rating(entry), rows.time(entry));
        }
    }
}

/// Adds entries to the open row. They are copied as a whole if they keep their storage and none is dropped.
fn append_entries(rows: SparseRows, span: Range<usize>, columns: Option<&[u32]>, out: &mut OwnedRows) {
    let start = out.entries.len();
    let keeps_storage = match out.is_packed {
        true => rows.is_packed && rows.levels.is_none(),
        false => rows.ratings.is_some(),
    };
    // Where few columns are kept, the first entry usually shows it, which saves a copy that would be undone.
    let drops_first = !span.is_empty() && columns.is_some_and(|new| new[rows.index(span.start) as usize] == NO_ROW);
    if keeps_storage && rows.times.is_some() == out.times.is_some() && !drops_first {
        let (entries, shift) = (&rows.entries[span.clone()], rows.index_shift());
        let mut largest = 0;
        match columns {
            Some(columns) => out.entries.extend(entries.iter().map(|&entry| {
                let column = columns[(entry >> shift) as usize];
                largest = largest.max(column);
                column << shift | entry & ((1 << shift) - 1)
            })),
            None => out.entries.extend_from_slice(entries),
        }
        if largest < if out.is_packed { PACKED_COLUMNS as u32 } else { NO_ROW } {
            out.ratings.iter_mut().zip(rows.ratings).for_each(|(out, ratings)| out.extend(&ratings[span.clone()]));
            out.times.iter_mut().zip(rows.times).for_each(|(out, times)| out.extend(&times[span.clone()]));
            return;
        }
        out.entries.truncate(start);
    }
    visit_entries(rows, span, columns, |column, rating, time| {
        out.push(column, rating);
        out.times.iter_mut().for_each(|times| times.push(time));
    });
}

/// No rows yet. They are packed unless a source has floats, and have times if a source has.
pub(super) fn start_rows<'a>(sources: impl Iterator<Item = SparseRows<'a>> + Clone) -> OwnedRows {
    let has_floats = sources.clone().any(|rows| rows.ratings.is_some());
    let times = sources.clone().any(|rows| rows.times.is_some()).then(Vec::new);
    OwnedRows { times, ..if has_floats { OwnedRows::with_floats() } else { OwnedRows::packed() } }
}

/// Each new row has the entries of its rows in all sources. The rules are applied where a later source adds to a row.
pub fn combine(sources: &[RowSource], rules: RowRules, stop: Stop) -> Result<OwnedRows> {
    let count = sources.first().map_or(0, |source| source.picks.len());
    require!(sources.iter().all(|source| source.picks.len() == count), "the sources differ in their count of rows");
    let mut out = start_rows(sources.iter().map(|source| source.rows));
    out.reserve(sources.iter().flat_map(|source| (0..count).map(|row| source.span(row).len())).sum());
    let mut editor = RowEditor::new(rules);
    let has_rules = rules.merge.is_some() || rules.in_time_order;
    for row in 0..count {
        stop.check()?;
        if has_rules && sources[1..].iter().any(|source| !source.span(row).is_empty()) {
            for source in sources {
                let add = |column, rating, time| editor.add(column, rating, time);
                visit_entries(source.rows, source.span(row), source.columns, add);
            }
            editor.finish_row(&mut out);
        } else {
            sources.iter().for_each(|source| append_entries(source.rows, source.span(row), source.columns, &mut out));
            out.end_row();
        }
    }
    Ok(out)
}

/// The rows with the rules applied, or `None` if the rules hold already.
pub fn apply_rules(rows: SparseRows, rules: RowRules, columns: usize, stop: Stop) -> Result<Option<OwnedRows>> {
    // For each column, the last row that had it.
    let mut last_rows = vec![NO_ROW; if rules.merge.is_some() { columns } else { 0 }];
    let mut breaks_rules = |row: usize| {
        let mut has_repeats = false;
        if rules.merge.is_some() {
            rows.for_each(row, |column, _| {
                has_repeats |= std::mem::replace(&mut last_rows[column], row as u32) == row as u32
            });
        }
        has_repeats || (rules.in_time_order && rows.times.is_some_and(|times| !times[rows.span(row)].is_sorted()))
    };
    let needs_editing: Vec<bool> = (0..rows.rows()).map(&mut breaks_rules).collect();
    if !needs_editing.contains(&true) {
        return Ok(None);
    }
    let mut out = start_rows(std::iter::once(rows));
    out.reserve(rows.all().len());
    let mut editor = RowEditor::new(rules);
    for (row, needs_editing) in needs_editing.into_iter().enumerate() {
        stop.check()?;
        if needs_editing {
            visit_entries(rows, rows.span(row), None, |column, rating, time| editor.add(column, rating, time));
            editor.finish_row(&mut out);
        } else {
            append_entries(rows, rows.span(row), None, &mut out);
            out.end_row();
        }
    }
    Ok(Some(out))
}

/// A copy of some users' rows, from blocks by user.
pub fn pick_users(blocks: &[Block], users: &[u32]) -> OwnedRows {
    let mut out = start_rows(blocks.iter().map(|block| block.rows));
    for &user in users {
        crate::poll_pager();
        let (rows, row) = locate_user(blocks, user as usize);
        append_entries(rows, rows.span(row), None, &mut out);
        out.end_row();
    }
    out
}
