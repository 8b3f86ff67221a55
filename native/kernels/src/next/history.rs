//! One user's items, latest first, with the weights by which signals are summed over them.

use crate::lists::valuation::Valuation;
use crate::sparse::SparseRows;

/// A value for each of the ways to weigh a history: the last item alone, fading fast, fading slowly, and all alike.
pub type ByAge = [f32; AGES];
pub const AGES: usize = 4;
const FADE_PER_ITEM: ByAge = [0.0, 0.6, 0.93, 1.0];
/// A smaller weight becomes zero, since arithmetic on subnormal numbers is slow.
const LEAST_WEIGHT: f32 = 1e-6;

#[derive(Clone, Copy)]
pub struct Event {
    pub item: usize,
    pub rating: f32,
    pub time: f64,
    /// The rating's value, which is negative for a dislike.
    pub taste: f32,
    /// Each of these adds up to 1 over the history.
    pub weights: ByAge,
}

/// Replaces `events` by one row, which is in time order and has each item once.
pub fn read_history(rows: SparseRows, user: usize, valuation: Valuation, events: &mut Vec<Event>) {
    let (mut weights, mut totals) = ([1.0; AGES], [0.0; AGES]);
    events.clear();
    for entry in rows.span(user).rev() {
        let (item, taste) = (rows.index(entry) as usize, valuation.value_entry(rows, entry));
        events.push(Event { item, rating: rows.rating(entry), time: rows.time(entry), taste, weights });
        for age in 0..AGES {
            totals[age] += weights[age];
            weights[age] = if weights[age] < LEAST_WEIGHT { 0.0 } else { weights[age] * FADE_PER_ITEM[age] };
        }
    }
    for event in events {
        event.weights = std::array::from_fn(|age| event.weights[age] / totals[age]);
    }
}
