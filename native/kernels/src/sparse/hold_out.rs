//! Holds events out of users' rows, which are in time order, and makes *cases* of them: a history, and the targets that
//! a list for that history should find.

use super::rewrite::{RowEditor, RowRules, start_rows};
use super::{OwnedRows, SparseRows};
use crate::random::Random;
use crate::wire::Decode;
use crate::{Result, Stop};
use std::ops::Range;

/// A case that predicts one event has at most this many before it, since all prefixes of a row take quadratic room.
const LONGEST_PREFIX: usize = 1000;

/// Which events are held out.
#[derive(Clone, Copy, Decode)]
pub enum Holding {
    /// A user's last event, and more of them up to this count or a quarter of the row. Each is a case of its own.
    Last(u32),
    /// Every event but a user's first. Each is a case of its own.
    AllButFirst,
    /// The events after this time, also of the users who give no case.
    After(f64),
    /// This share of a user's events, at random.
    Share(f64),
}

#[derive(Clone, Copy, Decode)]
pub struct HoldOutRequest<'a> {
    pub rows: SparseRows<'a>,
    /// The number of the first row among all users, which keys the random draws.
    pub first_row: usize,
    pub seed: u64,
    pub holding: Holding,
    /// The share of the users who give cases.
    pub case_share: f64,
    /// The share of the users whose other events are kept. The smaller of the two groups lies within the larger.
    pub kept_share: f64,
    /// How the repeats of an item in a case are merged.
    pub rules: RowRules,
}

pub struct HeldOut {
    /// The events that are not held out, with a row for each of `kept_users`.
    pub kept: OwnedRows,
    pub kept_users: Vec<u32>,
    /// A row for each case.
    pub histories: OwnedRows,
    pub targets: OwnedRows,
}

impl HoldOutRequest<'_> {
    /// Sets a flag for each event of the span, which says whether it is held out.
    fn flag_held(self, span: Range<usize>, gives_cases: bool, random: &mut Random, flags: &mut Vec<bool>) {
        let length = span.len();
        flags.clear();
        flags.extend(span.enumerate().map(|(place, entry)| match self.holding {
            Holding::After(time) => self.rows.time(entry) > time,
            _ if !gives_cases => false,
            Holding::Last(most) => place > 0 && length - place <= (length / 4).clamp(1, most.max(1) as usize),
            Holding::AllButFirst => place > 0,
            Holding::Share(share) => random.uniform() < share,
        }));
    }
}

pub fn hold_out(request: HoldOutRequest, stop: Stop) -> Result<HeldOut> {
    let HoldOutRequest { rows, first_row, holding, .. } = request;
    let start = || start_rows(std::iter::once(rows));
    let mut out = HeldOut { kept: start(), kept_users: Vec::new(), histories: start(), targets: start() };
    let mut editor = RowEditor::new(request.rules);
    let mut merge_into = |entries: &mut dyn Iterator<Item = usize>, target: &mut OwnedRows| {
        entries.for_each(|entry| editor.add(rows.index(entry), rows.rating(entry), rows.time(entry)));
        editor.finish_row(target);
    };
    let mut flags = Vec::new();
    for row in 0..rows.rows() {
        stop.check()?;
        let mut random = Random::new(request.seed, (first_row + row) as u64);
        let lot = random.uniform();
        let (gives_cases, is_kept) = (lot < request.case_share, lot < request.kept_share);
        if !gives_cases && !is_kept {
            continue;
        }
        let span = rows.span(row);
        request.flag_held(span.clone(), gives_cases, &mut random, &mut flags);
        let entries =
            |is_held: bool| span.clone().zip(&flags).filter(move |pair| *pair.1 == is_held).map(|pair| pair.0);
        if !flags.contains(&false) {
            continue;
        }
        if is_kept {
            for entry in entries(false) {
                out.kept.push(rows.index(entry), rows.rating(entry));
                out.kept.times.iter_mut().for_each(|times| times.push(rows.time(entry)));
            }
            out.kept.end_row();
            out.kept_users.push((first_row + row) as u32);
        }
        if !gives_cases || !flags.contains(&true) {
            continue;
        }
        if matches!(holding, Holding::Last(_) | Holding::AllButFirst) {
            for entry in entries(true) {
                merge_into(&mut (entry.saturating_sub(LONGEST_PREFIX).max(span.start)..entry), &mut out.histories);
                merge_into(&mut (entry..=entry), &mut out.targets);
            }
        } else {
            merge_into(&mut entries(false), &mut out.histories);
            merge_into(&mut entries(true), &mut out.targets);
        }
    }
    Ok(out)
}
