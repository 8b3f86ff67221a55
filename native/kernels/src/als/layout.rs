//! Ratings in any order become sparse rows, in two passes that each scatter only within the cache.
//!
//! [`partition`] orders one batch by *bucket*, a range of `1 << shift` rows. [`assemble`] collects some
//! buckets from every batch and orders each by row. Both are stable, so a row keeps its ratings in input order.

use super::ids::Lookup;
use super::{OwnedRows, SparseRows};
use crate::values::{BLOCK, Values, blocks, is_run, low_byte};
use crate::wire::{Decode, Encode};
use crate::{Result, Stop, require, vectorised};
use std::ops::Range;

/// A column of ids, and how to find their indices.
#[derive(Clone, Copy, Decode)]
pub struct Side<'a> {
    pub ids: Values<'a>,
    pub lookup: Lookup<'a>,
}

/// The sum of the ratings, and whether each is a whole number of halves that fits a byte.
pub fn survey(ratings: Values) -> (f64, bool) {
    if let Values::U8(stars) = ratings {
        let of_block =
            |block: &[u8]| block.iter().fold((0, 0), |(sum, bits), &star| (sum + u32::from(star), bits | star));
        let totals = stars.chunks(64 * BLOCK).map(|block| vectorised!(|_| of_block(block)));
        return totals.fold((0.0, true), |(total, fits), (sum, bits)| (total + f64::from(sum), fits && bits < 128));
    }
    let mut wide = [0.0; BLOCK];
    let mut sums = [0.0; 16];
    let mut odd = 0;
    for block in blocks(ratings.len()) {
        wide[block.len()..].fill(0.0);
        ratings.read_floats(block.start, &mut wide[..block.len()]);
        vectorised!(|_| {
            for group in wide.as_chunks::<16>().0 {
                for lane in 0..16 {
                    sums[lane] += group[lane];
                }
            }
            for rating in &wide {
                odd |= f64::from(low_byte(2.0 * rating)).to_bits() ^ (2.0 * rating).to_bits();
            }
        });
    }
    (sums.iter().sum(), odd == 0)
}

/// Turns counts into the positions at which each run starts, from `first` on. Returns the end of the last.
pub(super) fn counts_to_starts(counts: &mut [u32], first: u32) -> u32 {
    counts.iter_mut().fold(first, |start, count| start + std::mem::replace(count, start))
}

/// Counts runs of equal keys at once: data sorted by this side would otherwise wait on one counter.
pub(super) fn count<T: Copy + Eq>(keys: &[T], counts: &mut [u32], slot: impl Fn(T) -> usize) {
    for group in keys.chunks(64) {
        if is_run(group) {
            counts[slot(group[0])] += group.len() as u32;
        } else {
            group.iter().for_each(|&key| counts[slot(key)] += 1);
        }
    }
}

/// One batch: `rows` has a row for each bucket, and `places` says which row of its bucket each entry is in.
#[derive(Decode)]
pub struct Partition<'a> {
    pub rows: SparseRows<'a>,
    pub places: &'a [u16],
}

#[derive(Encode)]
pub struct OwnedPartition {
    pub rows: OwnedRows,
    pub places: Vec<u16>,
}

/// Puts each rating below its index, as a count of steps.
pub(super) fn pack_ratings(indices: &mut [u32], ratings: &[f32], step: f32) {
    // As the low bits of 2^23, a small whole float is an integer without a conversion.
    const SHIFT: f32 = (1 << 23) as f32;
    let per_step = 1.0 / step;
    vectorised!(|_| for (index, &rating) in indices.iter_mut().zip(ratings) {
        *index = *index << 8 | (rating * per_step + SHIFT).to_bits() & 0xFF;
    });
}

/// With a `step`, ratings are packed into the entries. All ids must be known to the lookups.
pub fn partition(
    [rows, columns]: [Side; 2],
    ratings: Option<Values>,
    step: Option<f32>,
    shift: u32,
    buckets: usize,
) -> Result<OwnedPartition> {
    let length = rows.ids.len();
    require!(shift <= 16, "a bucket has at most 65,536 rows");
    require!(columns.ids.len() == length && ratings.is_none_or(|r| r.len() == length), "the columns differ in length");
    let mut keys = vec![0; length];
    let mut offsets = vec![0; buckets + 1];
    rows.lookup.find(rows.ids, 0, &mut keys);
    count(&keys, &mut offsets[..buckets], |key| (key >> shift) as usize);
    counts_to_starts(&mut offsets, 0);

    let mut next = offsets.clone();
    let mut places = vec![0; length];
    let mut entries = vec![0; length];
    let mut separate = ratings.filter(|_| step.is_none()).map(|_| vec![0.0; length]);
    let mut indices = [0; BLOCK];
    let mut values = [1.0; BLOCK];
    for block in blocks(length) {
        let (indices, values) = (&mut indices[..block.len()], &mut values[..block.len()]);
        columns.lookup.find(columns.ids, block.start, indices);
        ratings.inspect(|ratings| ratings.read_singles(block.start, values));
        step.inspect(|&step| pack_ratings(indices, values, step));
        let keys = &keys[block];
        if separate.is_none() && is_run(keys) {
            let at = &mut next[(keys[0] >> shift) as usize];
            let run = *at as usize..*at as usize + keys.len();
            *at = run.end as u32;
            places[run.clone()].fill((keys[0] & ((1 << shift) - 1)) as u16);
            entries[run].copy_from_slice(indices);
            continue;
        }
        for ((&key, &entry), &value) in keys.iter().zip(&*indices).zip(&*values) {
            let at = next[(key >> shift) as usize] as usize;
            next[(key >> shift) as usize] += 1;
            (places[at], entries[at]) = ((key & ((1 << shift) - 1)) as u16, entry);
            if let Some(separate) = &mut separate {
                separate[at] = value;
            }
        }
    }
    Ok(OwnedPartition { rows: OwnedRows { offsets, entries, step, ratings: separate }, places })
}

/// The same first pass, towards the transpose of some rows. The first of them is row `first_row` of its side.
pub fn partition_transposed(rows: SparseRows, first_row: usize, shift: u32, buckets: usize) -> Result<OwnedPartition> {
    require!(shift <= 16, "a bucket has at most 65,536 rows");
    let mut offsets = vec![0; buckets + 1];
    rows.all().for_each(|entry| offsets[(rows.index(entry) >> shift) as usize] += 1);
    let length = counts_to_starts(&mut offsets, 0) as usize;
    let mut next = offsets.clone();
    let mut places = vec![0; length];
    let mut entries = vec![0; length];
    let mut ratings = vec![0.0; length];
    for row in 0..rows.rows() {
        rows.for_each(row, |column, rating| {
            let at = next[column >> shift] as usize;
            next[column >> shift] += 1;
            places[at] = (column & ((1 << shift) - 1)) as u16;
            entries[at] = (first_row + row) as u32;
            ratings[at] = rating;
        });
    }
    Ok(OwnedPartition { rows: OwnedRows { offsets, entries, step: None, ratings: Some(ratings) }, places })
}

/// The sparse rows of some buckets. `total_rows` is the count on the whole side, which ends the last bucket.
pub fn assemble(
    batches: &[Partition],
    buckets: Range<usize>,
    shift: u32,
    total_rows: usize,
    stop: Stop,
) -> Result<OwnedRows> {
    require!(!batches.is_empty(), "there are no ratings");
    let size = |batch: &Partition| (batch.rows.offsets[buckets.end] - batch.rows.offsets[buckets.start]) as usize;
    let length = batches.iter().map(size).sum();
    let first = batches[0].rows;
    let mut offsets = Vec::new();
    let mut entries = vec![0; length];
    let mut ratings = first.ratings.map(|_| vec![0.0; length]);
    let mut next = Vec::new();
    let mut end = 0;
    for bucket in buckets {
        stop.check()?;
        next.clear();
        next.resize((total_rows - (bucket << shift)).min(1 << shift), 0);
        for batch in batches {
            count(&batch.places[batch.rows.span(bucket)], &mut next, usize::from);
        }
        end = counts_to_starts(&mut next, end);
        offsets.extend_from_slice(&next);
        for batch in batches {
            let (span, places) = (batch.rows.span(bucket), &batch.places[batch.rows.span(bucket)]);
            if let Some((out, given)) = ratings.as_mut().zip(batch.rows.ratings) {
                for (&place, entry) in places.iter().zip(span) {
                    let at = next[usize::from(place)] as usize;
                    next[usize::from(place)] += 1;
                    (entries[at], out[at]) = (batch.rows.entries[entry], given[entry]);
                }
            } else {
                scatter(places, &batch.rows.entries[span], &mut next, &mut entries);
            }
        }
    }
    offsets.push(end);
    Ok(OwnedRows { offsets, entries, step: first.step, ratings })
}

fn scatter(places: &[u16], entries: &[u32], next: &mut [u32], out: &mut [u32]) {
    for (places, entries) in places.chunks(64).zip(entries.chunks(64)) {
        if is_run(places) {
            let at = &mut next[usize::from(places[0])];
            out[*at as usize..][..entries.len()].copy_from_slice(entries);
            *at += entries.len() as u32;
            continue;
        }
        for (&place, &entry) in places.iter().zip(entries) {
            let at = &mut next[usize::from(place)];
            out[*at as usize] = entry;
            *at += 1;
        }
    }
}
