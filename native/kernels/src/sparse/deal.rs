//! The first pass from a table to blocks: a counting sort of a wave of rows by bucket, with a task for each batch.
//!
//! A bucket is an aligned range of `2^shift` user ids, so compact ids need no numbers yet. Other ids come here as their
//! numbers within the wave.
//!
//! 1. [`assign`] writes each row's bucket as one byte, or [`HELD_OUT`] if the split holds the row out.
//! 2. [`scatter`] copies the other rows to their buckets. Of a user's id it keeps only the low bits.
//! 3. [`restore`] undoes both from the bytes of step 1, for a query that wants the rows in their first order.
//!
//! To deal a row is to copy it to its bucket. A block, which the second pass builds, holds the ratings of some
//! consecutive buckets as sparse rows.

use super::HALF_STAR;
use crate::random::draw;
use crate::values::{BLOCK, OwnedChunk, Values, blocks, pick};
use crate::wire::{Decode, SharedOutput, expected};
use crate::{Result, require, vectorised, with_values};
use std::sync::atomic::Ordering::Relaxed;

/// Stands in place of the bucket of a row that is not dealt.
pub const HELD_OUT: u8 = u8::MAX;

/// `count` consecutive buckets. Bucket `b` has the ids for which `id >> shift` is `first + b`.
#[derive(Clone, Copy, Decode)]
#[wire(validate)]
pub struct UserBuckets {
    pub first: i64,
    pub count: usize,
    pub shift: u32,
}

impl UserBuckets {
    fn validate(self) -> Result<Self> {
        require!(self.count <= usize::from(HELD_OUT) && self.shift < 32, "there are at most 255 buckets of 2^31 ids");
        Ok(self)
    }

    /// Selects the bits of an id that tell it from the others of its bucket.
    pub fn low_mask(self) -> u32 {
        (1 << self.shift) - 1
    }
}

/// A random split in two. It holds out the same rows as [`crate::random::rows_in_bands`] puts in the band `cut..1`.
#[derive(Clone, Copy, Decode)]
pub struct Holdout {
    pub seed: u64,
    pub cut: f64,
    /// The number of the batch's first row in the whole table.
    pub first_row: u64,
}

/// Writes each row's bucket to `assigned`, and returns the count of rows in each bucket.
#[allow(clippy::unnecessary_cast)]
pub fn assign(users: Values, buckets: UserBuckets, holdout: Option<Holdout>, assigned: &mut [u8]) -> Result<Vec<u32>> {
    require!(assigned.len() == users.len(), "each row needs one bucket");
    let UserBuckets { first, shift, .. } = buckets;
    // With one table, a run of rows in one bucket would wait on a single counter.
    let mut counts = [[0; 256]; 4];
    for block in blocks(users.len()) {
        let assigned = &mut assigned[block.clone()];
        vectorised!(|_| {
            match users.slice(block.clone()) {
                Values::U32(ids) => bucket_ids(ids, assigned, |id| (id >> shift).wrapping_sub(first as u32) as u8),
                Values::I32(ids) => bucket_ids(ids, assigned, |id| (id >> shift).wrapping_sub(first as i32) as u8),
                ids => with_values!(ids, |ids| bucket_ids(ids, assigned, |id| ((id as i64 >> shift) - first) as u8)),
            }
            if let Some(Holdout { seed, cut, first_row }) = holdout {
                let cut = (cut * (1u64 << 53) as f64) as i64;
                for (offset, bucket) in assigned.iter_mut().enumerate() {
                    let is_held_out = (draw(seed, first_row + (block.start + offset) as u64) >> 11) as i64 >= cut;
                    *bucket |= HELD_OUT * u8::from(is_held_out);
                }
            }
        });
        let (fours, rest) = assigned.as_chunks::<4>();
        for four in fours {
            (0..4).for_each(|table| counts[table][usize::from(four[table])] += 1);
        }
        rest.iter().for_each(|&bucket| counts[0][usize::from(bucket)] += 1);
    }
    Ok((0..buckets.count).map(|bucket| counts.iter().map(|table| table[bucket]).sum()).collect())
}

#[inline(always)]
fn bucket_ids<T: Copy>(ids: &[T], assigned: &mut [u8], find_bucket: impl Fn(T) -> u8) {
    for (bucket, &id) in assigned.iter_mut().zip(ids) {
        *bucket = find_bucket(id);
    }
}

/// Twice the rating as a byte, if that is exact. Adding 2²³ leaves a whole number in the low bits of a float.
#[inline(always)]
fn count_half_stars(rating: f32) -> u8 {
    (2.0 * rating + (1 << 23) as f32).to_bits() as u8
}

/// Whether each rating is a whole number of half stars that fits a byte.
pub fn are_half_stars(ratings: Values) -> bool {
    let differs = |rating: f32| (f32::from(count_half_stars(rating)) * HALF_STAR).to_bits() ^ rating.to_bits();
    match ratings {
        Values::U8(stars) => vectorised!(|_| stars.iter().fold(0, |bits, star| bits | star)) < 128,
        Values::F32(singles) => vectorised!(|_| singles.iter().fold(0, |bits, &rating| bits | differs(rating))) == 0,
        _ => ratings
            .words(0..ratings.len(), true)
            .into_iter()
            .map(|bits| f64::from_bits(bits as u64))
            .all(|rating| f64::from(rating as f32) == rating && differs(rating as f32) == 0),
    }
}

/// One column of a batch, and where it is dealt to.
#[derive(Decode)]
pub struct DealtColumn<'a> {
    pub values: Values<'a>,
    /// Any array of the type that `out` holds. Values are cast to it, so a narrower integer keeps their low bits.
    pub storage: Values<'a>,
    /// Stores each value as a byte of half stars instead.
    pub as_half_stars: bool,
    /// The column of the whole wave.
    pub out: SharedOutput<'a>,
}

impl DealtColumn<'_> {
    #[allow(clippy::unnecessary_cast)]
    fn scatter(&self, rows: std::ops::Range<usize>, positions: &[u32]) -> Result<()> {
        use SharedOutput::{Bits8, Bits16, Bits32, Bits64};
        let values = self.values.slice(rows);
        macro_rules! store {
            ($out:ident, |$value:ident| $bits:expr) => {
                with_values!(values, |values| for (&$value, &position) in values.iter().zip(positions) {
                    $out[position as usize].store($bits, Relaxed);
                })
            };
        }
        match (self.storage, self.out) {
            (_, Bits8(out)) if self.as_half_stars => match values {
                Values::U8(_) => store!(out, |stars| (stars as u8) << 1),
                _ => store!(out, |rating| count_half_stars(rating as f32)),
            },
            (Values::U8(_), Bits8(out)) => store!(out, |value| value as u8),
            (Values::U16(_), Bits16(out)) => store!(out, |value| value as u16),
            (Values::U32(_), Bits32(out)) => store!(out, |value| value as u32),
            (Values::I32(_), Bits32(out)) => store!(out, |value| value as i32 as u32),
            (Values::F32(_), Bits32(out)) => store!(out, |value| (value as f32).to_bits()),
            (Values::I64(_), Bits64(out)) => store!(out, |value| value as i64 as u64),
            (Values::F64(_), Bits64(out)) => store!(out, |value| (value as f64).to_bits()),
            _ => return Err(expected("an output of the storage's type")),
        }
        Ok(())
    }
}

/// Gives each row of a batch its position among the wave's dealt rows.
struct Positions([u32; 256]);

impl Positions {
    /// `starts` has the position of the batch's first row in each bucket. Any other byte starts at `spare`.
    fn new(starts: &[u32], spare: u32) -> Self {
        let mut next = [spare; 256];
        next[..starts.len()].copy_from_slice(starts);
        Positions(next)
    }

    #[inline(always)]
    fn next(&mut self, bucket: u8) -> u32 {
        self.0[usize::from(bucket)] += 1;
        self.0[usize::from(bucket)] - 1
    }
}

/// Deals the columns of a batch, whose rows have the buckets that [`assign`] gave them. `starts` has the position of its
/// first row in each bucket. The held-out rows all go to `spare`, a position past all the dealt rows.
pub fn scatter(assigned: &[u8], starts: &[u32], spare: u32, columns: &[DealtColumn]) -> Result<()> {
    require!(columns.iter().all(|column| column.values.len() == assigned.len()), "the columns differ in length");
    let mut next = Positions::new(starts, spare);
    let mut positions = [0; BLOCK];
    for block in blocks(assigned.len()) {
        for (position, &bucket) in positions.iter_mut().zip(&assigned[block.clone()]) {
            *position = next.next(bucket).min(spare);
        }
        columns.iter().try_for_each(|column| column.scatter(block.clone(), &positions))?;
    }
    Ok(())
}

/// A dealt column of a wave, other than the users.
#[derive(Clone, Copy, Decode)]
pub struct RestoredColumn<'a> {
    pub values: Values<'a>,
    pub is_half_stars: bool,
    /// Whether the column is restored as floats, rather than integers.
    pub is_float: bool,
}

/// The dealt rows of a batch in their first order: the users' whole ids, and then the other columns.
pub fn restore(
    assigned: &[u8],
    starts: &[u32],
    buckets: UserBuckets,
    users: Values,
    columns: &[RestoredColumn],
) -> Vec<OwnedChunk> {
    let mut next = Positions::new(starts, 0);
    let dealt = assigned.iter().copied().filter(|&bucket| bucket != HELD_OUT);
    let positions: Vec<u32> = dealt.clone().map(|bucket| next.next(bucket)).collect();
    let mut ids = users.words_at(&positions, false);
    for (id, bucket) in ids.iter_mut().zip(dealt) {
        *id = (buckets.first + i64::from(bucket)) << buckets.shift | *id & i64::from(buckets.low_mask());
    }
    let restore_column = |&RestoredColumn { values, is_half_stars, is_float }: &RestoredColumn| {
        let words = match (values, is_half_stars, is_float) {
            (Values::U8(halves), true, true) => {
                let to_bits = |halves: u8| f64::from(f32::from(halves) * HALF_STAR).to_bits() as i64;
                pick(halves, &positions).into_iter().map(to_bits).collect()
            }
            (Values::U8(halves), true, false) => {
                positions.iter().map(|&at| i64::from(halves[at as usize] / 2)).collect()
            }
            _ => values.words_at(&positions, is_float),
        };
        OwnedChunk::from_words(&words, is_float, None)
    };
    std::iter::once(OwnedChunk::from_ints(&ids, None)).chain(columns.iter().map(restore_column)).collect()
}
