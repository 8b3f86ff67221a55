//! Exports of the method "next", which scores an item by a weighted sum of signals, and fits the weights to held-out
//! events. A *case* is a history, with the targets that its user went on to choose.

use super::lists::{TopLists, present_scores, require_room};
use rateloom_kernels::als::predict::Scale;
use rateloom_kernels::next::follows::{self, Follows, FollowsRequest};
use rateloom_kernels::next::logit::{self, Choices, Loss, OwnedChoices};
use rateloom_kernels::next::rank;
use rateloom_kernels::next::repeats::{REPEAT_NAMES, RepeatModel};
use rateloom_kernels::next::signals::{self, NextModel, NextUsers};
use rateloom_kernels::sparse::block::{self, BlockList};
use rateloom_kernels::sparse::hold_out::{self, HoldOutRequest};
use rateloom_kernels::sparse::{OwnedRows, SparseRows};
use rateloom_kernels::wire::Encode;
use rateloom_kernels::{Result, Stop};
use rateloom_macros::export;

#[derive(Encode)]
struct SignalNames {
    unseen: Vec<String>,
    repeats: Vec<String>,
}

/// The names of the signals, in the order of their weights.
#[export]
fn name_signals() -> SignalNames {
    SignalNames { unseen: signals::name_signals(), repeats: REPEAT_NAMES.map(String::from).to_vec() }
}

/// Finds the items that most often come soon after some items, and soon before. `events` has rows in time order.
#[export]
fn count_follows(request: FollowsRequest, events: BlockList, stop: Stop) -> Result<Follows> {
    follows::count_follows(request, &events.open()?, stop)
}

/// Sorts each sparse row of follows in place, the largest value first.
#[export]
fn sort_follows(offsets: &[u32], items: &mut [u32], values: &mut [f32]) {
    follows::sort_rows(offsets, items, values);
}

#[derive(Encode)]
struct HeldOut {
    /// The events that are not held out, as a block with a row for each of `keptUsers`.
    kept: Vec<u32>,
    kept_users: Vec<u32>,
    /// A row for each case.
    histories: OwnedRows,
    targets: OwnedRows,
}

/// Holds some events out of rows that are in time order, and makes cases of them.
#[export]
fn hold_out(request: HoldOutRequest, stop: Stop) -> Result<HeldOut> {
    let hold_out::HeldOut { kept, kept_users, histories, targets } = hold_out::hold_out(request, stop)?;
    Ok(HeldOut { kept: block::from_rows(kept.view())?, kept_users, histories, targets })
}

/// Makes a list for each user. A score is the odds of the item against the user's best unseen item. With `repeats`, a
/// list may hold seen items.
#[export]
fn next_lists(
    model: NextModel,
    users: NextUsers,
    top: usize,
    allowed: Option<&[u8]>,
    repeats: Option<RepeatModel>,
    stop: Stop,
) -> Result<TopLists> {
    require_room(users.histories.rows(), top.min(model.items.rows()))?;
    let lists = rank::make_lists(&model, users, top, allowed, repeats, stop)?;
    let scores = lists.scores.iter().map(|&logit| Scale::default().present(logit.min(80.0).exp())).collect();
    Ok(TopLists { offsets: lists.offsets, indices: lists.indices, scores })
}

/// For each entry of the lists, a list of at most `most` of the user's own items that added most to its score.
#[export]
fn next_reasons(model: NextModel, users: NextUsers, lists: SparseRows, most: usize, stop: Stop) -> Result<TopLists> {
    Ok(present_scores(rank::find_reasons(&model, users, lists, most, stop)?, Scale::default()))
}

/// For each case, the signals of its best `candidates`, and which of them are among its `targets`. With `repeats`, the
/// candidates include seen items, and the signals are those that score them.
#[export]
fn collect_choices(
    model: NextModel,
    users: NextUsers,
    targets: SparseRows,
    candidates: usize,
    repeats: Option<RepeatModel>,
    stop: Stop,
) -> Result<OwnedChoices> {
    rank::collect_choices(&model, users, targets, candidates, repeats, stop)
}

/// The conditional logit's loss on the choices, with its gradient and its Hessian.
#[export]
fn measure_logit_loss(choices: Choices, weights: &[f32], stop: Stop) -> Result<Loss> {
    logit::measure_loss(choices, weights, stop)
}
