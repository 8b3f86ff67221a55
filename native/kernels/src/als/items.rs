//! The half-step for a range of items, whose ratings are spread over the blocks of users.
//!
//! Walking the blocks in order keeps the users' factors that are being read in the cache. There are three ways:
//!
//! - One walk adds to the sums of all the items' normal equations, which are then solved.
//! - Conjugate gradient reads the ratings once in each step. The items take their steps together, with a walk for each.
//! - Wide rows have too many sums to hold, and with few ratings in each block a walk for each step does not pay. The
//!   ratings are then gathered item by item, and go to [`HalfStep::solve_rows`].
//!
//! A block by item has the ratings of some consecutive users, grouped by item. A run is one item's ratings in one block.

use super::conjugate::ConjugateSolver;
use super::half_step::add_ratings;
use super::precise::PreciseSolver;
use super::solver::BatchSolver;
use super::sums::{Batch, Source};
use super::terms::is_cached;
use super::{HalfStep, Solver};
use crate::sparse::SparseRows;
use crate::sparse::block::Block;
use crate::sparse::transpose::{count_ratings, gather_items, slice_items};
use crate::{Result, Stop, require};
use std::ops::Range;

/// The widest fixed rows for which items are summed block by block.
const WIDEST_BLOCKED_STRIDE: usize = 32;
/// The floats of the items' sums or search vectors that one walk over the blocks adds to.
const BLOCKED_SUMS: usize = 1 << 20;
/// The least mean count of an item's ratings in a block at which conjugate gradient walks the blocks.
const SHORTEST_STEPPED_RUN: usize = 16;
/// About how many ratings of items are gathered at a time.
const GATHERED_RATINGS: usize = 1 << 17;

/// How the items' ratings are read from the blocks.
#[derive(Clone, Copy)]
enum Walk {
    /// Block by block, into the sums of each item's equations.
    Summing,
    /// Block by block, once for each of that many steps of conjugate gradient.
    Stepping(usize),
    /// Item by item.
    Gathering,
}

impl HalfStep<'_> {
    /// Updates `out`, the stored rows of the items from `first_row` on. Returns a row whose system is singular, if any.
    pub fn solve_items(self, blocks: &[Block], out: &mut [f32], stop: Stop) -> Result<Option<usize>> {
        let stride = self.fixed.stride;
        let count = out.len() / stride;
        self.check(count, out)?;
        let users = blocks.last().map_or(0, |last| last.first_user + last.shape.users);
        require!(users == self.fixed.rows(), "each user of the blocks needs a fixed row");
        let walk = self.choose_walk(blocks);
        let groups = match walk {
            Walk::Summing => cut_evenly(count, BLOCKED_SUMS / self.start_summer().spacing()),
            Walk::Stepping(_) => cut_evenly(count, BLOCKED_SUMS / (4 * stride)),
            Walk::Gathering => cut_by_ratings(&count_ratings(blocks, self.first_row..self.first_row + count)),
        };
        for group in groups {
            let (step, out) = (self.slice(group.clone()), &mut out[group.start * stride..group.end * stride]);
            let items = step.first_row..step.first_row + group.len();
            let singular = match walk {
                Walk::Summing => step.sum_by_blocks(&slice_items(blocks, items), out, stop)?,
                Walk::Stepping(steps) => step.step_by_blocks(&slice_items(blocks, items), steps, out, stop)?,
                Walk::Gathering => step.solve_gathered(blocks, out, stop)?,
            };
            if let Some(row) = singular {
                return Ok(Some(group.start + row));
            }
        }
        Ok(None)
    }

    /// The choice depends on the whole matrix, and not on a task's range of items.
    fn choose_walk(self, blocks: &[Block]) -> Walk {
        let total = |count: fn(&Block) -> usize| blocks.iter().map(count).sum::<usize>();
        let has_long_runs =
            total(|block| block.shape.entries) >= SHORTEST_STEPPED_RUN * total(|block| block.shape.rows);
        match self.equations.solver {
            Solver::Conjugate(steps) if has_long_runs && !is_cached(self.fixed) => Walk::Stepping(steps),
            Solver::Cholesky | Solver::Nonnegative if self.fixed.stride <= WIDEST_BLOCKED_STRIDE => Walk::Summing,
            _ => Walk::Gathering,
        }
    }

    /// Copies the items' ratings into one row each, and solves those.
    fn solve_gathered(self, blocks: &[Block], out: &mut [f32], stop: Stop) -> Result<Option<usize>> {
        let gathered = gather_items(blocks, self.first_row..self.first_row + out.len() / self.fixed.stride);
        self.solve_rows(SparseRows { levels: find_levels(blocks), ..gathered.view() }, out, stop)
    }

    /// Takes the items' steps of conjugate gradient together. The blocks must have only the items that `out` has rows
    /// for.
    fn step_by_blocks(self, blocks: &[Block], steps: usize, out: &mut [f32], stop: Stop) -> Result<Option<usize>> {
        let HalfStep { fixed, equations, first_row, .. } = self;
        let mut ridges = vec![0.0; out.len() / fixed.stride];
        for block in blocks {
            for (row, &item) in block.items.iter().enumerate() {
                ridges[item as usize - first_row] += equations.ridge(block.rows, row);
            }
        }
        let mut solver = ConjugateSolver::new(equations, fixed.stride, ridges.len());
        for (stored, &ridge) in out.chunks_exact(fixed.stride).zip(&ridges) {
            solver.queue(stored, ridge as f32);
        }
        solver.improve(steps, |solver| {
            for block in blocks {
                stop.check()?;
                let mut source = Source::from_block(block, fixed, equations, None);
                for (row, &item) in block.items.iter().enumerate() {
                    add_ratings(solver, item as usize - first_row, &mut source, block.rows.span(row))?;
                }
            }
            Ok(())
        })?;
        for (row, stored) in out.chunks_exact_mut(fixed.stride).enumerate() {
            // A row without a ridge may have no ratings that count, or a singular system.
            let is_improved = ridges[row] > 0.0 && solver.store(row, stored);
            if !is_improved && self.slice(row..row + 1).solve_gathered(blocks, stored, stop)?.is_some() {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }

    /// Sums the items' equations one block at a time, and then solves them. The blocks must have only the items that
    /// `out` has rows for.
    fn sum_by_blocks(self, blocks: &[Block], out: &mut [f32], stop: Stop) -> Result<Option<usize>> {
        let HalfStep { fixed, equations, terms, first_row } = self;
        let count = out.len() / fixed.stride;
        let mut summer = self.start_summer();
        let mut solver = BatchSolver::new(self, summer.list_products());
        let mut batch = Batch::new(count.next_multiple_of(solver.lane_count), summer.spacing());
        for block in blocks.iter().filter(|block| !block.items.is_empty()) {
            for (row, &item) in block.items.iter().enumerate() {
                summer.queue(block.rows.span(row), item as usize - first_row, true, &mut batch);
            }
            summer.flush(&mut Source::from_block(block, fixed, equations, terms.fixed_weights), &mut batch, stop)?;
        }
        let mut sum_precisely = |row: usize, precise: &mut PreciseSolver| {
            let gathered = gather_items(blocks, first_row + row..first_row + row + 1);
            let rows = SparseRows { levels: find_levels(blocks), ..gathered.view() };
            precise.sum(rows, 0, fixed, equations, terms.slice(row..row + 1));
        };
        solver.solve(&batch, &(0..count).collect::<Vec<_>>(), out, &mut sum_precisely);
        Ok(solver.singular)
    }
}

/// The table from a packed rating's byte to its value, if there is one. All blocks share it.
pub(super) fn find_levels<'a>(blocks: &[Block<'a>]) -> Option<&'a [f32]> {
    blocks.first().and_then(|block| block.rows.levels)
}

/// Cuts `0..count` into ranges of about equal length, none longer than `most`.
fn cut_evenly(count: usize, most: usize) -> Vec<Range<usize>> {
    let length = count.div_ceil(count.div_ceil(most).max(1)).max(1);
    (0..count).step_by(length).map(|start| start..count.min(start + length)).collect()
}

/// Cuts items with these counts of ratings into ranges of about [`GATHERED_RATINGS`].
fn cut_by_ratings(counts: &[u32]) -> Vec<Range<usize>> {
    let mut groups = Vec::new();
    let (mut start, mut ratings) = (0, 0);
    for (item, &count) in counts.iter().enumerate() {
        ratings += count as usize;
        if ratings >= GATHERED_RATINGS || item + 1 == counts.len() {
            groups.push(start..item + 1);
            (start, ratings) = (item + 1, 0);
        }
    }
    groups
}
