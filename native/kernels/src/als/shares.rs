//! The items' half-step over a cluster, where each partition has some of the users, with their ratings and factors.
//!
//! 1. [`HalfStep::share_items`]: a partition computes its *share* of the normal equations of a range of items.
//! 2. [`solve_shares`]: one task adds up all partitions' shares of that range, in their order, and solves.
//!
//! An item's share takes the smaller of two forms. With many ratings it is their *sums*. With few it is a *list* of the
//! ratings, with their users' factors: at rank 64 the sums are as large as 33 of those. So the bytes that move are
//! bounded both by the items and by the ratings.

use super::items::find_levels;
use super::lane_cholesky::WEAKEST_PIVOT;
use super::precise::PreciseSolver;
use super::sums::{Batch, Source};
use super::{Equations, Factors, HalfStep, RowTerms, Solver};
use crate::sparse::block::Block;
use crate::sparse::transpose::{count_ratings, gather_items, slice_items};
use crate::sparse::{OwnedRows, SparseRows};
use crate::values::NO_ROW;
use crate::wire::{Decode, Encode};
use crate::{Result, Stop, require};
use std::ops::Range;

/// The floats of the items' sums that one walk over the blocks adds to.
const WALKED_SUMS: usize = 1 << 20;

#[derive(Default, Encode)]
pub struct OwnedShare {
    /// The items that have sums, ascending. One whose sums need f64 comes twice: with their rounding, and with the rest.
    pub summed_items: Vec<u32>,
    /// For each of those, the lower triangle of Σ w·y yᵀ row by row, and then Σ t·y.
    pub sums: Vec<f32>,
    /// For each of those, the count of ratings that the ridge grows with.
    pub counts: Vec<u32>,
    /// The other items that have ratings, ascending.
    pub listed_items: Vec<u32>,
    /// A row for each of those, whose columns are rows of `users`.
    pub lists: OwnedRows,
    pub users: Vec<f32>,
}

/// A view of an [`OwnedShare`].
#[derive(Clone, Copy, Decode)]
pub struct Share<'a> {
    pub summed_items: &'a [u32],
    pub sums: &'a [f32],
    pub counts: &'a [u32],
    pub listed_items: &'a [u32],
    pub lists: SparseRows<'a>,
    pub users: &'a [f32],
}

/// The floats in one item's sums.
fn measure_sums(equations: &Equations) -> usize {
    equations.unknowns() * (equations.unknowns() + 3) / 2
}

impl HalfStep<'_> {
    /// The share of a range of items, from a partition's blocks by item. `fixed` has the factors of its users.
    pub fn share_items(self, blocks: &[Block], items: Range<usize>, stop: Stop) -> Result<OwnedShare> {
        self.check(0, &[])?;
        let users = blocks.last().map_or(0, |last| last.first_user + last.shape.users);
        require!(users == self.fixed.rows(), "each user of the blocks needs a fixed row");
        let longest_list = measure_sums(self.equations) / self.fixed.stride;
        let mut summed = Vec::new();
        let mut share = OwnedShare { lists: OwnedRows::with_floats(), ..OwnedShare::default() };
        for (item, count) in items.clone().zip(count_ratings(blocks, items.clone())) {
            match count as usize {
                0 => {}
                count if count > longest_list => summed.push(item as u32),
                count => {
                    share.listed_items.push(item as u32);
                    share.lists.offsets.push(share.lists.offsets[share.lists.offsets.len() - 1] + count as u32);
                }
            }
        }
        self.list_ratings(&slice_items(blocks, items.clone()), items, &mut share);
        let group_length = (WALKED_SUMS / self.start_summer().spacing()).max(1);
        for group in summed.chunks(group_length) {
            self.sum_group(blocks, group, &mut share, stop)?;
        }
        Ok(share)
    }

    /// Fills in the lists, whose offsets are set. A user's factors are copied once, however many lists have the user.
    fn list_ratings(self, blocks: &[Block], items: Range<usize>, share: &mut OwnedShare) {
        let OwnedShare { listed_items, lists, users, .. } = share;
        let mut next = vec![NO_ROW; items.len()];
        listed_items.iter().zip(&lists.offsets).for_each(|(&item, &start)| next[item as usize - items.start] = start);
        lists.entries = vec![0; lists.offsets[listed_items.len()] as usize];
        let ratings = lists.ratings.insert(vec![0.0; lists.entries.len()]);
        for block in blocks {
            let mut copies = vec![NO_ROW; block.shape.users];
            for (row, &item) in block.items.iter().enumerate() {
                let position = &mut next[item as usize - items.start];
                if *position == NO_ROW {
                    continue;
                }
                block.rows.for_each(row, |user, rating| {
                    if copies[user] == NO_ROW {
                        copies[user] = (users.len() / self.fixed.stride) as u32;
                        users.extend_from_slice(self.fixed.row(block.first_user + user));
                    }
                    (lists.entries[*position as usize], ratings[*position as usize]) = (copies[user], rating);
                    *position += 1;
                });
            }
        }
    }

    /// Appends the sums and the counts of some ascending items.
    fn sum_group(self, blocks: &[Block], items: &[u32], share: &mut OwnedShare, stop: Stop) -> Result<()> {
        let HalfStep { fixed, equations, .. } = self;
        let mut summer = self.start_summer();
        let mut batch = Batch::new(items.len(), summer.spacing());
        for block in slice_items(blocks, items[0] as usize..items[items.len() - 1] as usize + 1) {
            let mut slot = 0;
            for (row, &item) in block.items.iter().enumerate() {
                slot += items[slot..].iter().take_while(|&&summed| summed < item).count();
                if items[slot] == item {
                    summer.queue(block.rows.span(row), slot, true, &mut batch);
                }
            }
            summer.flush(&mut Source::from_block(&block, fixed, equations, None), &mut batch, stop)?;
        }
        let counts = if equations.alpha.is_some() { &batch.positives } else { &batch.lengths };

        // The kernels' order of the sums depends on the processor, and a cluster may have several kinds.
        let (n, width) = (equations.unknowns(), equations.width());
        let mut products = summer.list_products();
        products.retain(|product| product.column < n);
        products.sort_by_key(|product| (product.row, product.column));
        products.dedup_by_key(|product| (product.row, product.column));
        let mut sums = vec![0.0; measure_sums(equations)];
        for ((slot, &item), &count) in batch.sums.chunks_exact(batch.spacing).zip(items).zip(counts) {
            sums.fill(0.0);
            for product in &products {
                // With biases, row `n` has Σ bias·y of the fixed side, which comes off the targets.
                let (row, sign) = (product.row.min(n), if product.row == n && n < width { -1.0 } else { 1.0 });
                sums[row * (row + 1) / 2 + product.column] += sign * slot[product.offset];
            }
            // The ridge bounds every pivot from below, so the rounding is harmless if it is far smaller than that.
            let ridge = equations.lambda as f32 * count.max(1) as f32;
            if (0..n).all(|row| sums[row * (row + 3) / 2] * WEAKEST_PIVOT <= ridge) {
                share.push_sums(item, count, sums.iter().copied());
            } else {
                let exact = self.sum_precisely(blocks, item as usize);
                share.push_sums(item, count, exact.iter().map(|&sum| sum as f32));
                share.push_sums(item, 0, exact.iter().map(|&sum| (sum - f64::from(sum as f32)) as f32));
            }
        }
        Ok(())
    }

    fn sum_precisely(self, blocks: &[Block], item: usize) -> Vec<f64> {
        let gathered = gather_items(blocks, item..item + 1);
        let bare = Equations { lambda: 0.0, base: Vec::new(), ..*self.equations };
        let mut precise = PreciseSolver::new(bare.unknowns());
        precise.sum(SparseRows { levels: find_levels(blocks), ..gathered.view() }, 0, self.fixed, &bare, self.terms);
        precise.list_sums()
    }
}

impl OwnedShare {
    fn push_sums(&mut self, item: u32, count: u32, sums: impl Iterator<Item = f32>) {
        self.summed_items.push(item);
        self.counts.push(count);
        self.sums.extend(sums);
    }
}

/// Solves the items from `first_item` on from all partitions' shares. `out` has their present factors, in rows of
/// `stride`, and gets the new ones. Returns a row whose system is singular, if there is one.
pub fn solve_shares(
    shares: &[Share],
    first_item: usize,
    equations: &Equations,
    stride: usize,
    out: &mut [f32],
    stop: Stop,
) -> Result<Option<usize>> {
    let users = shares.iter().map(|share| share.users).collect::<Vec<_>>().concat();
    let step = HalfStep { fixed: Factors::new(&users, stride)?, equations, terms: RowTerms::default(), first_row: 0 };
    step.check(out.len() / stride, out)?;
    let size = measure_sums(equations);
    let mut precise = PreciseSolver::new(equations.unknowns());
    // The items that no share has sums for are solved together afterwards, as on one machine.
    let (mut plain_rows, mut plain_lists, mut plain_out) = (Vec::new(), OwnedRows::with_floats(), Vec::new());
    let mut cursors = vec![(0, 0); shares.len()];
    for (row, stored) in out.chunks_exact_mut(stride).enumerate() {
        stop.check()?;
        let item = (first_item + row) as u32;
        let (mut summed, mut first_user) = (Vec::new(), 0);
        for (share, (next_summed, next_listed)) in shares.iter().zip(&mut cursors) {
            while share.summed_items.get(*next_summed) == Some(&item) {
                summed.push((&share.sums[*next_summed * size..][..size], share.counts[*next_summed]));
                *next_summed += 1;
            }
            if share.listed_items.get(*next_listed) == Some(&item) {
                share.lists.for_each(*next_listed, |user, rating| plain_lists.push((first_user + user) as u32, rating));
                *next_listed += 1;
            }
            first_user += share.users.len() / stride;
        }
        plain_lists.end_row();
        if summed.is_empty() {
            plain_rows.push(row);
            plain_out.extend_from_slice(stored);
            continue;
        }
        let list = plain_lists.view().slice(plain_rows.len()..plain_rows.len() + 1);
        precise.sum(list, 0, step.fixed, equations, step.terms);
        summed.iter().for_each(|&(sums, count)| precise.add_sums(sums, equations.lambda * f64::from(count), equations));
        let count = list.all().len() + summed.iter().map(|&(_, count)| count as usize).sum::<usize>();
        // Rounding can make a system with fewer ratings than unknowns look regular.
        let is_underdetermined = equations.lambda == 0.0 && equations.base.is_empty() && count < equations.unknowns();
        if equations.is_solved_by_zero(list, 0) && summed.iter().all(|&(_, count)| count == 0) {
            stored.fill(0.0);
        } else if is_underdetermined || solve_summed(&mut precise, equations, stored).is_none() {
            return Ok(Some(row));
        }
        plain_lists.pop_row();
    }
    let singular = step.solve_rows(plain_lists.view(), &mut plain_out, stop)?;
    for (&row, solved) in plain_rows.iter().zip(plain_out.chunks_exact(stride)) {
        out[row * stride..][..stride].copy_from_slice(solved);
    }
    Ok(singular.map(|place| plain_rows[place]))
}

/// Updates a stored row from its summed system, by the equations' solver. Returns `None` if the system is singular.
fn solve_summed(precise: &mut PreciseSolver, equations: &Equations, stored: &mut [f32]) -> Option<()> {
    let mut unknowns = stored[..equations.unknowns()].to_vec();
    if equations.mean.is_some() {
        unknowns[equations.rank] = stored[equations.rank + 1];
    }
    let is_improved = match equations.solver {
        Solver::Nonnegative => precise.solve_nonnegative(&mut unknowns, false).map(|()| true)?,
        Solver::Conjugate(steps) | Solver::Refine(steps) => precise.improve(&mut unknowns, steps).is_some(),
        Solver::Cholesky => false,
    };
    if !is_improved {
        unknowns.fill(0.0);
        precise.solve(&mut unknowns)?;
    }
    equations.store(&unknowns, stored);
    Some(())
}
