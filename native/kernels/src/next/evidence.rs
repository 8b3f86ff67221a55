//! What the sparse matrices say about each item, given one history.
//!
//! A *lane* is one source, summed over the history under one of the weightings by age. An item's lanes fill one cache
//! line, and an entry of a matrix adds to all its weightings with one vector instruction. Only the items that some
//! entry touches have lanes.

use super::history::{AGES, ByAge, Event};
use crate::lists::blend::NeighbourPart;
use crate::simd::prefetch;
use crate::sparse::SparseRows;
use crate::wire::Decode;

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

/// The lanes of the touched items.
pub struct Evidence {
    /// For each item, its place in `items` and `lines`. Place 0 stands for all untouched items, and stays zero.
    places: Vec<u32>,
    items: Vec<u32>,
    lines: Vec<Line>,
    length: usize,
    /// For each lane, 1 over the L2 norm of the unseen items' sums.
    pub inverse_norms: Lanes,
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
        self.reserve(row.0.len());
        let (places, touched, lines) = (&mut self.places[..], &mut self.items[..], &mut self.lines[..]);
        let mut length = self.length;
        for (&item, &value) in row.0.iter().zip(row.1) {
            // Whether an item is new cannot be predicted, so this has no branch.
            let known = places[item as usize];
            let place = std::hint::select_unpredictable(known == 0, length as u32, known);
            places[item as usize] = place;
            touched[length] = item;
            length += usize::from(known == 0);
            add_terms(&mut lines[place as usize], first, terms(value));
        }
        self.length = length;
    }
}

/// Passes on only the terms of the items that the user's tastes, taken together, speak for.
struct Favoured<'a>(&'a mut Evidence);

impl Sink for Favoured<'_> {
    #[inline(always)]
    fn add<const N: usize>(&mut self, first: usize, row: (&[u32], &[f32]), terms: impl Fn(f32) -> [f32; N]) {
        for (&item, &value) in row.0.iter().zip(row.1) {
            let line = &mut self.0.lines[self.0.places[item as usize] as usize];
            let is_favoured = line.0[LANES - 1] > 0.0;
            add_terms(line, first, terms(std::hint::select_unpredictable(is_favoured, value, 0.0)));
        }
    }
}

impl Evidence {
    pub fn new(items: usize) -> Self {
        let room = items.min(1 << 15) + 2;
        let (touched, lines) = (Vec::with_capacity(room), Vec::with_capacity(room));
        Evidence { places: vec![0; items], items: touched, lines, length: 0, inverse_norms: [0.0; LANES] }
    }

    #[inline(always)]
    fn reserve(&mut self, more: usize) {
        let room = (self.length + more).min(self.places.len() + 1) + 1;
        if room > self.items.len() {
            self.items.resize(room, 0);
            self.lines.resize(room, Line::default());
        }
    }

    /// Forgets the last history, and sums the lanes for this one.
    ///
    /// A dislike still shows where the user is browsing, so what follows it counts. But it counts only for the items
    /// that the whole history favours, so that the sequel of a disliked film does not come next.
    #[inline(always)]
    pub fn gather(&mut self, matrices: &Matrices, history: &[Event]) {
        self.items[..self.length].iter().for_each(|&item| self.places[item as usize] = 0);
        self.lines[..self.length].fill(Line::default());
        self.length = 1;
        self.reserve(history.len());
        // The seen items get the first places, so that the norms can skip them.
        history.iter().for_each(|event| self.add(0, (&[event.item as u32], &[0.0]), |_| []));
        let first_unseen = self.length;
        for (age, event) in history.iter().enumerate() {
            if let Some(coming) = history.get(age + 1) {
                let rows = matrices.neighbours.weights;
                for entry in rows.span(coming.item).step_by(16).take(8) {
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
                false => matrices.spread_follows(event, age, &mut Favoured(self)),
            }
        }
        let mut squares = [0.0; LANES];
        for place in 1..self.length {
            let lanes = &mut self.lines[place].0;
            matrices.scale_lanes(self.items[place] as usize, lanes);
            if place >= first_unseen {
                squares.iter_mut().zip(lanes).for_each(|(square, sum)| *square += *sum * *sum);
            }
        }
        self.inverse_norms = squares.map(|square| if square > 1e-30 { square.sqrt().recip() } else { 0.0 });
    }

    #[inline(always)]
    pub fn lanes(&self, item: usize) -> &Lanes {
        &self.lines[self.places[item] as usize].0
    }

    #[inline(always)]
    pub fn touched(&self) -> impl Iterator<Item = (usize, &Lanes)> {
        self.items[..self.length].iter().zip(&self.lines).skip(1).map(|(&item, line)| (item as usize, &line.0))
    }
}
