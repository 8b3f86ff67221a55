//! Exports that only Spark's executors call, from `spark/rateloom_tasks`. A *partition* has a range of the users.

use rateloom_kernels::als::shares::{self, OwnedShare, Share};
use rateloom_kernels::als::{Equations, Factors, HalfStep, RowTerms};
use rateloom_kernels::cluster::draw::{self, Draw, HashedColumn};
use rateloom_kernels::cluster::shuffle::{self, RoutedPart};
use rateloom_kernels::lists::similarity::{self, PartialSimilarities, Similarities};
use rateloom_kernels::sparse::block::BlockList;
use rateloom_kernels::values::{OwnedValues, Values, pick};
use rateloom_kernels::{Result, Stop, with_values};
use rateloom_macros::export;

fn pick_rows(arrays: &[Values], rows: &[u32]) -> Vec<OwnedValues> {
    arrays.iter().map(|&array| with_values!(array, |values| pick(values, rows).into())).collect()
}

/// Samples rows by a hash of the `hashed` columns, as Spark's SQL does, and returns those rows of each of the `arrays`.
#[export]
fn draw_by_values(hashed: Vec<HashedColumn>, draw: Draw, arrays: Vec<Values>) -> Result<Vec<OwnedValues>> {
    Ok(pick_rows(&arrays, &draw::draw_rows(&hashed, draw)?))
}

/// Returns each partition's rows of the `arrays`. Partition `p + 1` has the rows whose key is at least `bounds[p]`.
#[export]
fn route_rows(keys: Values, bounds: &[i64], arrays: Vec<Values>) -> Result<Vec<Vec<OwnedValues>>> {
    Ok(shuffle::route(keys, bounds)?.iter().map(|rows| pick_rows(&arrays, rows)).collect())
}

/// Sorts the ratings that were routed to a partition into blocks by user.
#[export]
fn lay_out_partition(
    parts: Vec<RoutedPart>,
    user_count: usize,
    item_count: usize,
    block_ratings: usize,
) -> Result<Vec<Vec<u32>>> {
    shuffle::lay_out(&parts, user_count, item_count, block_ratings)
}

/// A partition's share of the normal equations of the items `from..to`, from its blocks by item and its users' factors.
#[export]
fn share_items(
    blocks: BlockList,
    from: usize,
    to: usize,
    fixed: Factors,
    equations: Equations,
    stop: Stop,
) -> Result<OwnedShare> {
    let step = HalfStep { fixed, equations: &equations, terms: RowTerms::default(), first_row: from };
    step.share_items(&blocks.open()?, from..to, stop)
}

/// Like `solveItems`, from all partitions' shares.
#[export]
fn solve_shares(
    shares: Vec<Share>,
    first_row: usize,
    equations: Equations,
    stride: usize,
    out: &mut [f32],
    stop: Stop,
) -> Result<Option<usize>> {
    shares::solve_shares(&shares, first_row, &equations, stride, out, stop)
}

/// Merges results of `mostSimilar` for the same items, each among other candidates.
#[export]
fn merge_similar(parts: Vec<PartialSimilarities>, limits: &[u32]) -> Result<Similarities> {
    similarity::merge_similar(&parts, limits)
}
