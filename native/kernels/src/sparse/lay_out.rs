//! The second pass from a table to blocks: the dealt rows of a range of users become one block by user.
//!
//! 1. Count the ratings of each user's key, one piece of the range at a time. The keys that have any are the block's
//!    users, in order.
//! 2. Scatter each piece's ratings to their users' rows. The counters and rows of one piece fit the cache.
//!
//! The first pass, [`super::deal`], sorted each wave by bucket, which is an aligned range of `2^shift` keys. A key is
//! the user's id if the ids are compact, and a piece is then a whole number of buckets.
//!
//! Other ids were numbered within each wave, and the final key is the id's rank among those of all waves. Both orders
//! are that of the ids, so a piece lies in a few consecutive buckets of each wave. It skips the other users of the first
//! and the last of them.

use super::block::{self, Sections, Shape};
use super::deal::UserBuckets;
use super::ids::Side;
use super::times::TimeReading;
use super::{HALF_STAR, PACKED_COLUMNS};
use crate::values::{BLOCK, Values, is_run};
use crate::wire::{Decode, Encode};
use crate::{Result, Stop, require, vectorised, with_values};
use std::ops::Range;

/// A wave is some consecutive batches that were dealt together. These are its columns, sorted by bucket.
#[derive(Clone, Copy, Decode)]
pub struct DealtWave<'a> {
    pub buckets: UserBuckets,
    /// The position at which each bucket starts, and then the end of the last.
    pub starts: &'a [u32],
    /// The low bits of the users' keys.
    pub users: Values<'a>,
    /// If the wave numbered its users: the final key of each number, ascending.
    pub ranks: Option<&'a [u32]>,
    pub items: Side<'a>,
    pub ratings: Option<Values<'a>>,
    /// Whether the ratings are bytes of half stars.
    pub has_half_stars: bool,
    pub times: Option<Values<'a>>,
}

#[derive(Decode)]
pub struct LayoutRequest<'a> {
    pub waves: Vec<DealtWave<'a>>,
    /// The first key of each of the block's pieces, and then the end of the last.
    pub bounds: &'a [i64],
    pub item_count: usize,
    /// If the keys are row numbers already: the count of all rows. Each then gets a row, even if it has no ratings.
    pub user_count: Option<i64>,
    /// How to read times as days, for waves that have times.
    pub clock: Option<TimeReading>,
}

#[derive(Encode)]
pub struct LaidOutBlock {
    /// The block, in the byte form of [`block`].
    pub words: Vec<u32>,
    /// The key of each of the block's users.
    pub keys: Vec<i64>,
}

/// The counter of a user who is not in the piece. As a position it lies past any block, however far it is counted up.
const OUTSIDE: u32 = 1 << 31;

/// Finds the indices of one wave's items.
struct ItemFinder<'a> {
    items: Side<'a>,
    /// For ids of two bytes: the index of every id, which is quicker than the lookup.
    direct: Vec<u32>,
}

impl<'a> ItemFinder<'a> {
    fn new(items: Side<'a>) -> Self {
        let largest = items.lookup.keys.last().copied().unwrap_or(0).clamp(0, u16::MAX.into()) as u16;
        let mut direct = Vec::new();
        if matches!(items.ids, Values::U16(_)) {
            direct.resize(usize::from(largest) + 1, 0);
            items.lookup.find(Values::U16(&(0..=largest).collect::<Vec<_>>()), 0, &mut direct);
        }
        ItemFinder { items, direct }
    }

    /// Writes the item's index for each of the wave's `rows`.
    #[inline(always)]
    fn find(&self, rows: Range<usize>, out: &mut [u32]) {
        let Values::U16(ids) = self.items.ids else { return self.items.lookup.find(self.items.ids, rows.start, out) };
        for (index, &id) in out.iter_mut().zip(&ids[rows]) {
            *index = self.direct[usize::from(id)];
        }
    }
}

impl DealtWave<'_> {
    /// Calls `visit` for each bucket that has users of a piece, with a counter for each of the bucket's keys.
    /// `counters` has one for each key of the piece, from `first_key` on.
    fn visit_buckets(&self, first_key: i64, counters: &mut [u32], mut visit: impl FnMut(usize, &mut [u32])) {
        let UserBuckets { first, count, shift } = self.buckets;
        let find_start =
            |key: i64| self.ranks.map_or(key, |ranks| ranks.partition_point(|&rank| key > rank.into()) as i64);
        let (start, end) = (find_start(first_key), find_start(first_key + counters.len() as i64));
        if start == end {
            return;
        }
        for bucket in (start >> shift).max(first)..(((end - 1) >> shift) + 1).min(first + count as i64) {
            let Some(ranks) = self.ranks else {
                visit((bucket - first) as usize, &mut counters[((bucket << shift) - first_key) as usize..]);
                continue;
            };
            let places = ranks[(bucket << shift) as usize..].iter().take(1 << shift);
            let places = places.map(|&rank| (i64::from(rank) - first_key) as usize);
            let mut copies: Vec<u32> = places.clone().map(|place| *counters.get(place).unwrap_or(&OUTSIDE)).collect();
            visit((bucket - first) as usize, &mut copies);
            for (place, copy) in places.zip(copies).filter(|&(_, copy)| copy < OUTSIDE) {
                counters[place] = copy;
            }
        }
    }

    /// The dealt rows of one bucket, in the order of the input, in runs of at most [`BLOCK`].
    fn list_runs(&self, bucket: usize) -> impl Iterator<Item = Range<usize>> {
        let (start, end) = (self.starts[bucket] as usize, self.starts[bucket + 1] as usize);
        (start..end).step_by(BLOCK).map(move |from| from..end.min(from + BLOCK))
    }

    /// Sets `slots` to the users' keys, counted from the first of their bucket.
    #[inline(always)]
    #[allow(clippy::unnecessary_cast)]
    fn read_slots(&self, rows: Range<usize>, slots: &mut [u32]) {
        let mask = self.buckets.low_mask();
        with_values!(self.users, |keys| for (slot, &key) in slots.iter_mut().zip(&keys[rows]) {
            *slot = key as u32 & mask;
        });
    }

    /// Adds the count of each user's ratings in a bucket to the user's counter.
    fn count_ratings(&self, bucket: usize, counts: &mut [u32]) {
        let mut slots = [0; BLOCK];
        vectorised!(|_| for rows in self.list_runs(bucket) {
            let slots = &mut slots[..rows.len()];
            self.read_slots(rows, slots);
            for group in slots.chunks(32) {
                match is_run(group) {
                    true => counts[group[0] as usize] += group.len() as u32,
                    false => group.iter().for_each(|&slot| counts[slot as usize] += 1),
                }
            }
        });
    }

    /// Copies the ratings of one bucket into the block. `next` has the position there of each user's next rating.
    fn scatter_ratings(
        &self,
        bucket: usize,
        finder: &ItemFinder,
        clock: Option<TimeReading>,
        next: &mut [u32],
        out: &mut Sections,
    ) {
        let mut positions = [0; BLOCK];
        let mut entries = [0; BLOCK];
        let mut ratings = [0.0; BLOCK];
        vectorised!(|_| for rows in self.list_runs(bucket) {
            let (positions, entries) = (&mut positions[..rows.len()], &mut entries[..rows.len()]);
            self.read_slots(rows.clone(), positions);
            finder.find(rows.clone(), entries);
            if out.ratings.is_empty() {
                self.pack_ratings(rows.clone(), entries);
            }
            let out_entries = &mut *out.entries;
            for (position, &entry) in positions.iter_mut().zip(&*entries) {
                let slot = *position as usize;
                *position = next[slot];
                next[slot] += 1;
                put(out_entries, *position, entry);
            }
            if !out.ratings.is_empty() {
                self.read_ratings(rows.start, &mut ratings[..rows.len()]);
                positions.iter().zip(&ratings).for_each(|(&position, &rating)| put(out.ratings, position, rating));
            }
            if let Some((times, clock)) = self.times.zip(clock) {
                for (&position, days) in positions.iter().zip(clock.read(times.slice(rows))) {
                    put(out.times, position, bytemuck::cast(days));
                }
            }
        });
    }

    /// Packs each rating below its item's index. Without ratings, each is 1.
    #[inline(always)]
    fn pack_ratings(&self, rows: Range<usize>, entries: &mut [u32]) {
        match self.ratings {
            Some(Values::U8(half_stars)) => {
                for (entry, &half_stars) in entries.iter_mut().zip(&half_stars[rows]) {
                    *entry = *entry << 8 | u32::from(half_stars);
                }
            }
            _ => entries.iter_mut().for_each(|entry| *entry = *entry << 8 | (1.0 / HALF_STAR) as u32),
        }
    }

    fn read_ratings(&self, start: usize, out: &mut [f32]) {
        match self.ratings {
            Some(ratings) => ratings.read_singles(start, out),
            None => out.fill(1.0),
        }
        if self.has_half_stars {
            out.iter_mut().for_each(|rating| *rating *= HALF_STAR);
        }
    }
}

/// Writes a value, unless its position is that of a user outside the piece.
#[inline(always)]
fn put<T>(out: &mut [T], position: u32, value: T) {
    if let Some(place) = out.get_mut(position as usize) {
        *place = value;
    }
}

/// Sets `counts` to the count of ratings of each key from `first_key` on.
pub fn count_ratings(waves: &[DealtWave], first_key: i64, counts: &mut [u32], stop: Stop) -> Result<()> {
    counts.fill(0);
    for wave in waves {
        stop.check()?;
        wave.visit_buckets(first_key, counts, |bucket, counts| wave.count_ratings(bucket, counts));
    }
    Ok(())
}

pub fn lay_out(request: &LayoutRequest, stop: Stop) -> Result<LaidOutBlock> {
    let LayoutRequest { ref waves, bounds, item_count, user_count, clock } = *request;
    require!(bounds.is_sorted(), "the bounds of a block's pieces must rise");
    let pieces = bounds.windows(2).map(|pair| (pair[0], (pair[1] - pair[0]) as usize));
    let mut counters = vec![0; pieces.clone().map(|(_, length)| length).max().unwrap_or(0)];
    let mut keys = Vec::new();
    let mut offsets = vec![0];
    let mut entries = 0;
    for (first_key, length) in pieces.clone() {
        count_ratings(waves, first_key, &mut counters[..length], stop)?;
        for (key, &ratings) in (first_key..).zip(&counters[..length]) {
            if user_count.map_or(ratings > 0, |users| key < users) {
                entries += ratings as usize;
                keys.push(key);
                offsets.push(entries as u32);
            }
        }
    }
    require!(entries < OUTSIDE as usize, "a block holds at most 2 billion ratings");

    let is_packed =
        item_count <= PACKED_COLUMNS && waves.iter().all(|wave| wave.has_half_stars || wave.ratings.is_none());
    let (users, has_times) = (keys.len(), clock.is_some());
    let shape = Shape { users, rows: users, entries, is_packed, has_floats: !is_packed, has_times, is_by_item: false };
    let finders: Vec<_> = waves.iter().map(|wave| ItemFinder::new(wave.items)).collect();
    let words = block::write(shape, |mut out| {
        out.offsets.copy_from_slice(&offsets);
        let mut rows = keys.iter().zip(&offsets).peekable();
        for (first_key, length) in pieces {
            while let Some((key, &start)) = rows.next_if(|&(key, _)| key - first_key < length as i64) {
                counters[(key - first_key) as usize] = start;
            }
            for (wave, finder) in waves.iter().zip(&finders) {
                stop.check()?;
                wave.visit_buckets(first_key, &mut counters[..length], |bucket, next| {
                    wave.scatter_ratings(bucket, finder, clock, next, &mut out)
                });
            }
        }
        Ok(())
    })?;
    Ok(LaidOutBlock { words, keys })
}
