//! The items' half-step from partitions' shares, against the same step over all the blocks at once.

use rateloom_kernels::Stop;
use rateloom_kernels::als::shares::{OwnedShare, Share, solve_shares};
use rateloom_kernels::als::{Equations, Factors, HalfStep, Solver, pad_width};
use rateloom_kernels::random::Random;
use rateloom_kernels::simd::Path;
use rateloom_kernels::sparse::OwnedRows;
use rateloom_kernels::sparse::block::{Block, BlockList};
use rateloom_kernels::sparse::transpose::transpose;

const ITEMS: usize = 40;
const BLOCK_USERS: usize = 90;
const BLOCKS: usize = 6;

/// The low items have hundreds of ratings, and the high ones few or none. Every other block has floats.
fn make_blocks() -> Vec<Vec<u32>> {
    let mut random = Random::new(3, 3);
    let make_block = |block: usize| {
        let mut rows = OwnedRows::packed();
        for _ in 0..BLOCK_USERS {
            for _ in 0..random.below(7) {
                let item = random.below(3) * random.below(4) * random.below(7);
                rows.push(item as u32, random.below(6) as f32 + 0.3 * (block % 2) as f32);
            }
            rows.end_row();
        }
        transpose(rows.view(), ITEMS).unwrap()
    };
    (0..BLOCKS).map(make_block).collect()
}

fn open(blocks: &[Vec<u32>]) -> Vec<Block<'_>> {
    BlockList { blocks: blocks.iter().map(Vec::as_slice).collect(), levels: None }.open().unwrap()
}

/// Gaussian factors around `offset`.
fn draw_factors(rows: usize, equations: &Equations, offset: f32) -> Vec<f32> {
    let stride = pad_width(equations.width());
    let (mut values, mut unknowns) = (vec![0.0; rows * stride], vec![0.0; equations.unknowns()]);
    for (row, stored) in values.chunks_exact_mut(stride).enumerate() {
        Random::new(4, row as u64).fill_gaussian(&mut unknowns);
        unknowns.iter_mut().for_each(|value| *value += offset);
        equations.store(&unknowns, stored);
    }
    values
}

fn view(share: &OwnedShare) -> Share<'_> {
    let OwnedShare { summed_items, sums, counts, listed_items, lists, users } = share;
    Share { summed_items, sums, counts, listed_items, lists: lists.view(), users }
}

/// Checks the solutions, and returns the shares of the first range of items.
fn compare(equations: &Equations, offset: f32) -> Vec<OwnedShare> {
    let (blocks, stride) = (make_blocks(), pad_width(equations.width()));
    let users = draw_factors(BLOCKS * BLOCK_USERS, equations, offset);
    let step =
        HalfStep { fixed: Factors::new(&users, stride).unwrap(), equations, terms: Default::default(), first_row: 0 };
    let mut found = draw_factors(ITEMS, equations, 0.0);
    let mut expected = found.clone();
    assert_eq!(step.solve_items(&open(&blocks), &mut expected, Stop::default()), Ok(None));
    let [first, _] = [0..13, 13..ITEMS].map(|items| {
        let shares = [0..1, 1..1, 1..BLOCKS].map(|own| {
            let fixed = step.fixed.slice(own.start * BLOCK_USERS..own.end * BLOCK_USERS);
            HalfStep { fixed, ..step }.share_items(&open(&blocks[own]), items.clone(), Stop::default()).unwrap()
        });
        let (views, out) = (shares.each_ref().map(view), &mut found[items.start * stride..items.end * stride]);
        assert_eq!(solve_shares(&views, items.start, equations, stride, out, Stop::default()), Ok(None));
        shares
    });
    let largest = expected.iter().fold(0.0, |most: f32, value| most.max(value.abs()));
    for (place, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!(
            (found - expected).abs() < 1e-3 * largest,
            "item {}: {found} for {expected}, {equations:?}",
            place / stride
        );
    }
    first.into()
}

#[test]
fn shares_give_the_items_of_one_machine() {
    for path in Path::available() {
        path.select();
        for rank in [1, 5, 10, 14, 15, 16, 17, 30, 64] {
            for (alpha, mean) in [(None, None), (Some(0.5), None), (None, Some(2.5))] {
                for solver in [Solver::Cholesky, Solver::Conjugate(3), Solver::Nonnegative] {
                    let mut equations = Equations { rank, lambda: 0.3, alpha, mean, solver, ..Equations::default() };
                    let size = equations.unknowns();
                    equations.base =
                        (0..(size + 1) * size).map(|at| f64::from(at < size * size && at % (size + 1) == 0)).collect();
                    if mean.is_none() || solver != Solver::Nonnegative {
                        let shares = compare(&equations, 0.0);
                        assert!(!shares[0].summed_items.is_empty());
                        assert!(rank < 10 || !shares[0].listed_items.is_empty());
                    }
                }
            }
        }
    }
}

/// Ratings such as prices give all users one huge factor in common, beside which the others drown in f32.
#[test]
fn sums_that_f32_cannot_hold_are_sent_in_two_parts() {
    let shares = compare(&Equations { rank: 6, lambda: 0.01, ..Equations::default() }, 3000.0);
    assert_eq!(shares[0].summed_items[..2], [0, 0]);
}
