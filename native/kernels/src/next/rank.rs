//! What is done with a user's scores: a list, its reasons, or the choices that weights are fitted to.

use super::evidence::{Lanes, Sink};
use super::logit::OwnedChoices;
use super::repeats::{REPEAT_NAMES, RepeatModel, RepeatSignals};
use super::signals::{NextModel, NextUsers, SIGNALS, Scored};
use crate::lists::best::{Best, TopLists};
use crate::sparse::SparseRows;
use crate::values::NO_ROW;
use crate::{Result, Stop, require, vectorised};

/// Weights are fitted for lists of this length.
const FITTED_TOP: usize = 10;

/// Takes the seen items out of the scores. Returns their scores less that of the best unseen item, and then that score.
fn take_seen(scored: &mut Scored) -> (Vec<f32>, f32) {
    let take = |item: usize| std::mem::replace(&mut scored.scores[item], f32::NEG_INFINITY);
    let mut seen: Vec<f32> = scored.history.iter().map(|event| event.item).map(take).collect();
    let peaks = vectorised!(|_| {
        let higher = |a: [f32; 32], b: &[f32; 32]| std::array::from_fn(|at| if b[at] > a[at] { b[at] } else { a[at] });
        scored.scores.as_chunks().0.iter().fold([f32::NEG_INFINITY; 32], higher)
    });
    let peak = peaks.into_iter().filter(|peak| peak.is_finite()).reduce(f32::max).unwrap_or(0.0);
    seen.iter_mut().for_each(|score| *score -= peak);
    (seen, peak)
}

/// Makes each user's list, in which the best unseen item would score 0. With `repeats` it may hold seen items.
pub fn make_lists(
    model: &NextModel,
    users: NextUsers,
    top: usize,
    allowed: Option<&[u8]>,
    repeats: Option<RepeatModel>,
    stop: Stop,
) -> Result<TopLists> {
    let mut lists = TopLists::default();
    let mut best = Best::new(top);
    model.score_users(users, stop, |mut scored| {
        let (seen, peak) = take_seen(&mut scored);
        if let Some(repeats) = repeats {
            for (event, signals) in scored.history.iter().zip(repeats.list_signals(model, scored.history, &seen)) {
                scored.scores[event.item] = peak + repeats.score(&signals);
            }
        }
        vectorised!(|simd| best.offer_all(simd, scored.scores, allowed));
        let start = lists.scores.len();
        best.drain_into(&mut lists);
        lists.scores[start..].iter_mut().for_each(|score| *score -= peak);
    })?;
    Ok(lists)
}

/// Adds up what one event gives each listed item.
struct Credits<'a> {
    /// For each item, its position in the list, or `NO_ROW`.
    positions: &'a [u32],
    /// For each listed item, the score that a unit of each lane's terms has earned.
    rates: &'a [Lanes],
    credits: Vec<f32>,
}

impl Sink for Credits<'_> {
    fn add<const N: usize>(&mut self, first: usize, row: (&[u32], &[f32]), terms: impl Fn(f32) -> [f32; N]) {
        for (&item, &value) in row.0.iter().zip(row.1) {
            let position = self.positions[item as usize] as usize;
            if let Some(rates) = self.rates.get(position) {
                self.credits[position] += terms(value).iter().zip(&rates[first..]).map(|(a, b)| a * b).sum::<f32>();
            }
        }
    }
}

/// A list for each entry of `lists`: the user's items that added most to its score. Disliked items are never named.
///
/// A lane's part of a score is shared among the events by their terms in it.
pub fn find_reasons(
    model: &NextModel,
    users: NextUsers,
    lists: SparseRows,
    most: usize,
    stop: Stop,
) -> Result<TopLists> {
    require!(users.histories.rows() == lists.rows(), "each list needs a history");
    let mut positions = vec![NO_ROW; model.items.rows()];
    let mut reasons = TopLists::default();
    model.score_users(users, stop, |scored| {
        let listed = &lists.entries[lists.span(scored.user)];
        listed.iter().enumerate().for_each(|(position, &item)| positions[item as usize] = position as u32);
        let weights = model.weigh_lanes(scored.evidence);
        let find_rates = |&item: &u32| -> Lanes {
            let lanes = scored.evidence.lanes(item as usize);
            let scores = weights.score_lanes(lanes);
            let mut rates =
                std::array::from_fn(|lane| if lanes[lane] > 0.0 { scores[lane] / lanes[lane] } else { 0.0 });
            model.matrices.scale_lanes(item as usize, &mut rates);
            rates
        };
        let rates: Vec<Lanes> = listed.iter().map(find_rates).collect();
        let mut sink = Credits { positions: &positions, rates: &rates, credits: Vec::new() };
        let mut best = vec![Best::new(most); listed.len()];
        for (age, event) in scored.history.iter().enumerate().filter(|(_, event)| event.taste > 0.0) {
            sink.credits.clear();
            sink.credits.extend(listed.iter().map(|&item| model.credit_factors(event, item as usize)));
            model.matrices.spread_taste(event, &mut sink);
            model.matrices.spread_follows(event, age, &mut sink);
            for ((best, &item), &credit) in best.iter_mut().zip(listed).zip(&sink.credits) {
                if credit > 0.0 && item as usize != event.item {
                    best.offer(event.item as u32, credit);
                }
            }
        }
        listed.iter().for_each(|&item| positions[item as usize] = NO_ROW);
        best.iter_mut().for_each(|best| best.drain_into(&mut reasons));
    })?;
    Ok(reasons)
}

/// The indices of the `count` best scores.
fn pick_best(scores: &[f32], count: usize, allowed: Option<&[u8]>) -> Vec<u32> {
    let (mut best, mut lists) = (Best::new(count), TopLists::default());
    vectorised!(|simd| best.offer_all(simd, scores, allowed));
    best.drain_into(&mut lists);
    lists.indices
}

/// Collects each user's best candidates under the present weights, and which of them the user went on to choose.
///
/// A user who chose none of them is left out. The weights are then fitted to the head of a list, which is what people
/// see. With `repeats`, the candidates include the user's best own items, and the signals are those of repeats.
pub fn collect_choices(
    model: &NextModel,
    users: NextUsers,
    targets: SparseRows,
    candidates: usize,
    repeats: Option<RepeatModel>,
    stop: Stop,
) -> Result<OwnedChoices> {
    require!(users.histories.rows() == targets.rows(), "each history needs its targets");
    let mut choices = OwnedChoices::new(if repeats.is_some() { REPEAT_NAMES.len() } else { SIGNALS });
    let mut wanted = Vec::new();
    model.score_users(users, stop, |mut scored| {
        wanted.clear();
        let liked = targets.span(scored.user).filter(|&entry| model.valuation.value_entry(targets, entry) > 0.0);
        wanted.extend(liked.map(|entry| targets.index(entry)));
        wanted.sort_unstable();
        // As in NDCG, a hit is worth less to a user who has many targets.
        let worth = 1.0 / (0..wanted.len().min(FITTED_TOP)).map(|place| 1.0 / (place as f32 + 2.0).log2()).sum::<f32>();
        let mass = |item: u32| if wanted.binary_search(&item).is_ok() { worth } else { 0.0 };
        let (seen, peak) = take_seen(&mut scored);
        let unseen = pick_best(scored.scores, candidates, None);
        if let Some(repeats) = repeats {
            let signals: Vec<RepeatSignals> = repeats.list_signals(model, scored.history, &seen);
            let mut scores: Vec<f32> = signals.iter().map(|signals| repeats.score(signals)).collect();
            scores.resize(scores.len().next_multiple_of(16), f32::NEG_INFINITY);
            for place in pick_best(&scores, candidates, None).into_iter().map(|place| place as usize) {
                choices.push(mass(scored.history[place].item as u32))[..REPEAT_NAMES.len()]
                    .copy_from_slice(&signals[place]);
            }
            unseen.iter().for_each(|&item| choices.push(mass(item))[0] = scored.scores[item as usize] - peak);
        } else if unseen.iter().any(|&item| mass(item) > 0.0) {
            vectorised!(|simd| for &item in &unseen {
                model.write_signals(simd, &scored, item as usize, choices.push(mass(item)));
            });
        }
        choices.end_case();
    })?;
    Ok(choices)
}
