//! Ratings by item: each block of users is transposed by itself, with a counting sort that stays in the cache.
//!
//! An item's ratings are then spread over the blocks. A kernel takes a range of items and walks the blocks in order, so
//! it reads the factors of one block's users at a time, and its sums do not depend on how the ranges are cut.
//!
//! A block by item has a row for each item that its users rated, and its columns are those users, counted from the
//! block's first. A packed entry has its column in the upper 24 bits, and its rating in the low byte.

use super::block::{self, Block, Shape};
use super::rows::counts_to_starts;
use super::{OwnedRows, PACKED_COLUMNS, SparseRows};
use crate::{Result, poll_pager, require};
use std::ops::Range;

/// The block by item of some rows, whose columns are all below `columns`.
pub fn transpose(rows: SparseRows, columns: usize) -> Result<Vec<u32>> {
    let shift = rows.index_shift();
    // For each item, first its count of ratings, and then the position of its next entry.
    let mut next = vec![0; columns];
    rows.entries[rows.all()].iter().for_each(|&entry| next[(entry >> shift) as usize] += 1);
    let items: Vec<u32> = (0..columns as u32).filter(|&item| next[item as usize] > 0).collect();
    let entries = counts_to_starts(&mut next, 0);
    require!(!rows.is_packed || rows.rows() <= PACKED_COLUMNS, "a packed block has at most 2^24 users");
    block::write(Shape { rows: items.len(), is_by_item: true, ..Shape::by_user(rows) }, |out| {
        out.items.copy_from_slice(&items);
        out.offsets.iter_mut().zip(&items).for_each(|(offset, &item)| *offset = next[item as usize]);
        out.offsets[items.len()] = entries;
        let rating_mask = (1 << shift) - 1;
        for row in 0..rows.rows() {
            let user = (row as u32) << shift;
            if rows.is_packed && rows.times.is_none() {
                for &entry in &rows.entries[rows.span(row)] {
                    let position = &mut next[(entry >> 8) as usize];
                    out.entries[*position as usize] = user | entry & 0xFF;
                    *position += 1;
                }
                continue;
            }
            for entry in rows.span(row) {
                let position = next[rows.index(entry) as usize] as usize;
                next[rows.index(entry) as usize] += 1;
                out.entries[position] = user | rows.entries[entry] & rating_mask;
                rows.ratings.inspect(|ratings| out.ratings[position] = ratings[entry]);
                rows.times.inspect(|times| out.times[position] = bytemuck::cast(times[entry]));
            }
        }
        Ok(())
    })
}

/// Each block by item, with only the rows of a range of items.
pub fn slice_items<'a>(blocks: &[Block<'a>], items: Range<usize>) -> Vec<Block<'a>> {
    let slice = |block: &Block<'a>| {
        poll_pager();
        let find_row = |wanted: usize| block.items.partition_point(|&item| (item as usize) < wanted);
        let rows = find_row(items.start)..find_row(items.end);
        Block { items: &block.items[rows.clone()], rows: block.rows.slice(rows), ..*block }
    };
    blocks.iter().map(slice).collect()
}

/// The count of ratings of each item in a range.
pub fn count_ratings(blocks: &[Block], items: Range<usize>) -> Vec<u32> {
    let mut counts = vec![0; items.len()];
    for block in slice_items(blocks, items.clone()) {
        poll_pager();
        for (&item, span) in block.items.iter().zip(block.rows.offsets.windows(2)) {
            counts[item as usize - items.start] += span[1] - span[0];
        }
    }
    counts
}

/// One row for each item in a range, with its ratings from all blocks. The columns count among all users.
///
/// If the result is packed, it needs the blocks' `levels`: the table from a rating's byte to its value.
pub fn gather_items(blocks: &[Block], items: Range<usize>) -> OwnedRows {
    let blocks = slice_items(blocks, items.clone());
    let mut offsets = count_ratings(&blocks, items.clone());
    offsets.push(0);
    let length = counts_to_starts(&mut offsets, 0) as usize;
    let is_packed =
        blocks.iter().all(|block| block.rows.is_packed && block.first_user + block.shape.users <= PACKED_COLUMNS);
    let mut out = OwnedRows {
        entries: vec![0; length],
        is_packed,
        ratings: (!is_packed).then(|| vec![0.0; length]),
        times: blocks.iter().any(|block| block.shape.has_times).then(|| vec![0.0; length]),
        offsets,
    };
    let mut next = out.offsets.clone();
    for Block { rows, items: rated, first_user, .. } in blocks {
        poll_pager();
        let dropped_bits = if is_packed { 0 } else { rows.index_shift() };
        let first_user = (first_user as u32) << if is_packed { 8 } else { 0 };
        for (row, &item) in rated.iter().enumerate() {
            let (source, next) = (rows.span(row), &mut next[item as usize - items.start]);
            let target = *next as usize..*next as usize + source.len();
            *next = target.end as u32;
            for (out, &entry) in out.entries[target.clone()].iter_mut().zip(&rows.entries[source.clone()]) {
                *out = first_user + (entry >> dropped_bits);
            }
            if let Some(ratings) = &mut out.ratings {
                ratings[target.clone()]
                    .iter_mut()
                    .zip(source.clone())
                    .for_each(|(out, entry)| *out = rows.rating(entry));
            }
            if let Some((out, times)) = out.times.as_mut().zip(rows.times) {
                out[target].copy_from_slice(&times[source]);
            }
        }
    }
    out
}
