//! Scores a user's own items, on the scale on which the best unseen item scores 0. These scores have weights of their
//! own, so that the unseen items keep their order in a list that may hold both.

use super::history::Event;
use super::signals::NextModel;
use crate::lists::trend::FADINGS;
use crate::wire::Decode;

/// The first belongs to the unseen items, and its weight stays 1.
pub const REPEAT_NAMES: [&str; 18] = [
    "score if unseen",
    "score",
    "own",
    "last",
    "fast",
    "slow",
    "items since",
    "time since",
    "taste",
    "times chosen",
    "item's repeats",
    "user's repeats",
    "user's items",
    "count",
    "slow trend",
    "trend",
    "fast trend",
    "count of latest",
];
pub type RepeatSignals = [f32; REPEAT_NAMES.len()];

#[derive(Clone, Copy, Decode)]
pub struct RepeatModel<'a> {
    pub weights: &'a [f32],
    /// If ratings add up as items are chosen again: for each item, how far its mean rating lies above that of all.
    pub item_biases: Option<&'a [f32]>,
    pub mean: f32,
    /// The time in which the fastest trend halves, if the times are those of a clock.
    pub time_unit: Option<f64>,
}

impl RepeatModel<'_> {
    /// Returns the signals of each of the history's items. `scores` has their scores as if they were unseen.
    pub fn list_signals(self, model: &NextModel, history: &[Event], scores: &[f32]) -> Vec<RepeatSignals> {
        let log_times =
            |rating: f32| if self.item_biases.is_some() { (rating / self.mean).max(0.01).ln() } else { 0.0 };
        let length = history.len() as f32;
        let users_repeats = log_times(history.iter().map(|event| event.rating).sum::<f32>() / length);
        let describe = |(age, (event, &score)): (usize, (&Event, &f32))| {
            let [last, fast, slow, _] = event.weights;
            let own = [
                0.0,
                score,
                1.0,
                last,
                fast,
                slow,
                (age as f32).ln_1p(),
                self.time_unit.map_or(0.0, |unit| ((history[0].time - event.time) / unit).max(0.0).ln_1p() as f32),
                event.taste,
                log_times(event.rating),
                self.item_biases.map_or(0.0, |biases| log_times(self.mean + biases[event.item])),
                users_repeats,
                length.ln(),
            ];
            let terms = &model.item_terms[event.item * FADINGS..][..FADINGS];
            std::array::from_fn(|index| own.get(index).copied().unwrap_or_else(|| terms[index - own.len()]))
        };
        history.iter().zip(scores).enumerate().map(describe).collect()
    }

    pub fn score(self, signals: &RepeatSignals) -> f32 {
        signals.iter().zip(self.weights).map(|(signal, weight)| signal * weight).sum()
    }
}
