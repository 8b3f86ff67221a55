//! What the sparse matrices say about each item, given one history.
//!
//! A *lane* is one source, summed over the history under one of the weightings by age. An item's lanes fill one cache
//! line, and an entry of a matrix adds to all its weightings with one vector instruction. Later passes visit only
//! the items that some entry has touched.

use super::history::{AGES, ByAge, Event};
use crate::lists::blend::NeighbourPart;
use crate::simd::{Simd, prefetch};
use crate::sparse::SparseRows;
use crate::wire::Decode;
use std::cell::Cell;

/// "Often after" is the square of "after", so that the weights can bend the logarithm of the counts.
pub const SOURCES: [&str; 4] = ["after", "often after", "before", "neighbours"];
const AFTER: usize = 0;
const BEFORE: usize = 2 * AGES;
const NEIGHBOURS: usize = 3 * AGES;
pub const LANES: usize = SOURCES.len() * AGES;
pub type Lanes = [f32; LANES];

/// What followed older items than this says nothing more.
const FOLLOWED_ITEMS: usize = 100;
/// Of the follows of an item this old, only the stronger half are read.
const HALF_READ_AGE: usize = 12;

/// Each has a row for every item.
#[derive(Clone, Copy, Decode)]
pub struct Matrices<'a> {
    pub after: SparseRows<'a>,
    pub before: SparseRows<'a>,
    /// The most entries that a row of those two is made with.
    pub follows_limit: usize,
    /// The regression on each item's neighbours.
    pub neighbours: NeighbourPart<'a>,
}

/// Takes the terms that a history adds to the items' lanes.
pub trait Sink {
    /// Adds `terms(value)` to the lanes from `first` on, for each item and value of the row.
    fn add<const N: usize>(&mut self, first: usize, row: (&[u32], &[f32]), terms: impl Fn(f32) -> [f32; N]);
}

#[inline(always)]
fn read_row<'a>(rows: SparseRows<'a>, item: usize, most: usize) -> (&'a [u32], &'a [f32]) {
    let span = rows.span(item);
    let span = span.start..span.end.min(span.start.saturating_add(most));
    (&rows.entries[span.clone()], &rows.ratings.unwrap_or_default()[span])
}

#[inline(always)]
fn scale_all<const N: usize>(mut values: [f32; N], scale: f32) -> [f32; N] {
    for value in &mut values {
        *value *= scale;
    }
    values
}

impl Matrices<'_> {
    /// Gives `sink` what follows one event, which `age` others have come after, and what precedes it.
    #[inline(always)]
    pub fn spread_follows(&self, event: &Event, age: usize, sink: &mut impl Sink) {
        if age >= FOLLOWED_ITEMS {
            return;
        }
        let most = self.follows_limit * HALF_READ_AGE / (HALF_READ_AGE + age);
        let weights = event.weights;
        sink.add(AFTER, read_row(self.after, event.item, most), |value| -> [f32; 2 * AGES] {
            let plain = scale_all(weights, value);
            bytemuck::cast([plain, scale_all(plain, value)])
        });
        sink.add(BEFORE, read_row(self.before, event.item, most), |value| scale_all(weights, value));
    }

    /// Gives `sink` what one event says by the neighbours. The terms lack their targets' scales.
    #[inline(always)]
    pub fn spread_taste(&self, event: &Event, sink: &mut impl Sink) {
        let weights: ByAge = scale_all(event.weights, event.taste * self.neighbours.source_scales[event.item]);
        // A dislike may only lower a score, even through a negative weight.
        let least = if event.taste < 0.0 { 0.0 } else { f32::NEG_INFINITY };
        let row = read_row(self.neighbours.weights, event.item, usize::MAX);
        sink.add(NEIGHBOURS, row, |value| scale_all(weights, if value > least { value } else { least }));
    }

    /// Multiplies an item's lanes by their scales.
    #[inline(always)]
    pub fn scale_lanes(&self, item: usize, lanes: &mut Lanes) {
        let scale = self.neighbours.target_scales[item];
        lanes[NEIGHBOURS..].iter_mut().for_each(|sum| *sum *= scale);
    }
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Line(Lanes);

/// Every item's lanes. They are zero but for the touched items.
#[derive(Default)]
pub struct Evidence {
    lines: Vec<Line>,
    /// While a history is summed, 1 for each touched item.
    marks: Vec<u8>,
    /// The history's own items, and then the other touched ones.
    touched: Vec<u32>,
    /// For each lane, 1 over the L2 norm of the unseen items' sums.
    pub inverse_norms: Lanes,
}

thread_local! {
    /// Zeroing the lanes of a large catalogue would take longer than a single list does, so a thread keeps its own.
    static SPARE: Cell<Evidence> = Cell::default();
}

#[inline(always)]
fn add_terms<const N: usize>(line: &mut Line, first: usize, terms: [f32; N]) {
    for (sum, term) in line.0[first..first + N].iter_mut().zip(terms) {
        *sum += term;
    }
}

impl Sink for Evidence {
    #[inline(always)]
    fn add<const N: usize>(&mut self, first: usize, row: (&[u32], &[f32]), terms: impl Fn(f32) -> [f32; N]) {
        let lines = &mut self.lines[..];
        let marks = &mut self.marks[..lines.len()];
        for (&item, &value) in row.0.iter().zip(row.1) {
            add_terms(&mut lines[item as usize], first, terms(value));
            marks[item as usize] = 1;
        }
    }
}

/// Passes on only the terms of the items that the user's tastes, taken together, speak for.
struct Favoured<'a>(&'a mut [Line]);

impl Sink for Favoured<'_> {
    #[inline(always)]
    fn add<const N: usize>(&mut self, first: usize, row: (&[u32], &[f32]), terms: impl Fn(f32) -> [f32; N]) {
        for (&item, &value) in row.0.iter().zip(row.1) {
            let line = &mut self.0[item as usize];
            let is_favoured = line.0[LANES - 1] > 0.0;
            add_terms(line, first, terms(std::hint::select_unpredictable(is_favoured, value, 0.0)));
        }
    }
}

impl Evidence {
    /// Lends `work` this thread's lanes, with room for that many items.
    pub fn lend<T>(items: usize, work: impl FnOnce(&mut Evidence) -> T) -> T {
        let mut evidence = SPARE.take();
        let room = items.next_multiple_of(64);
        if evidence.lines.len() != room {
            evidence = Evidence { lines: vec![Line::default(); room], marks: vec![0; room], ..Evidence::default() };
        }
        let result = work(&mut evidence);
        SPARE.set(evidence);
        result
    }

    /// Lists the touched items, and clears their marks.
    #[inline(always)]
    fn list_touched<S: Simd>(&mut self, simd: S, history: &[Event]) {
        for event in history {
            self.touched.push(event.item as u32);
            self.marks[event.item] = 0;
        }
        for (index, marks) in self.marks.as_chunks_mut::<64>().0.iter_mut().enumerate() {
            let mut bits = simd.find(marks, 1);
            while bits != 0 {
                self.touched.push(64 * index as u32 + bits.trailing_zeros());
                bits &= bits - 1;
            }
            *marks = [0; 64];
        }
    }

    /// Forgets the last history, and sums the lanes for this one.
    ///
    /// A dislike still shows where the user is browsing, so what follows it counts. But it counts only for the items
    /// that the whole history favours, so that the sequel of a disliked film does not come next.
    #[inline(always)]
    pub fn gather<S: Simd>(&mut self, simd: S, matrices: &Matrices, history: &[Event]) {
        self.touched.drain(..).for_each(|item| self.lines[item as usize] = Line::default());
        for (age, event) in history.iter().enumerate() {
            if let Some(coming) = history.get(age + 1) {
                let rows = matrices.neighbours.weights;
                for entry in rows.span(coming.item).step_by(16).take(16) {
                    prefetch(rows.entries, entry);
                    prefetch(rows.ratings.unwrap_or_default(), entry);
                }
            }
            matrices.spread_taste(event, self);
        }
        for (age, event) in history.iter().enumerate().take(FOLLOWED_ITEMS) {
            if let Some(coming) = history.get(age + 1) {
                matrices.after.prefetch(coming.item);
                matrices.before.prefetch(coming.item);
            }
            match event.taste > 0.0 {
                true => matrices.spread_follows(event, age, self),
                false => matrices.spread_follows(event, age, &mut Favoured(&mut self.lines)),
            }
        }
        self.list_touched(simd, history);
        let mut squares = [0.0; LANES];
        for (place, &item) in self.touched.iter().enumerate() {
            let lanes = &mut self.lines[item as usize].0;
            matrices.scale_lanes(item as usize, lanes);
            if place >= history.len() {
                squares.iter_mut().zip(lanes).for_each(|(square, sum)| *square += *sum * *sum);
            }
        }
        self.inverse_norms = squares.map(|square| if square > 1e-30 { square.sqrt().recip() } else { 0.0 });
    }

    #[inline(always)]
    pub fn lanes(&self, item: usize) -> &Lanes {
        &self.lines[item].0
    }

    #[inline(always)]
    pub fn touched(&self) -> impl Iterator<Item = (usize, &Lanes)> {
        self.touched.iter().map(|&item| (item as usize, self.lanes(item as usize)))
    }
}
