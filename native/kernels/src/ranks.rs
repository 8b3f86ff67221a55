//! A set of integers in a compact range, which gives each member its place among them in order.
//!
//! For every 32 integers there is a bit for each member, and the count of members before them. That is a sixteenth
//! of a direct table, so it stays in the cache.

use crate::simd::{AHEAD, prefetch};
use crate::values::is_run;
use crate::vectorised;
use crate::wire::Decode;

#[derive(Clone, Copy, Decode)]
pub struct Ranks<'a> {
    pub min: i64,
    pub table: &'a [u32],
}

impl Ranks<'_> {
    /// The table of members that all lie in `min..min + size`, and how many of them are distinct.
    pub fn table(members: impl Iterator<Item = i64>, min: i64, size: usize) -> (Vec<u32>, usize) {
        let mut pairs = vec![[0u32; 2]; size.div_ceil(32)];
        for place in members.map(|member| member.wrapping_sub(min) as usize) {
            pairs[place / 32][0] |= 1 << (place % 32);
        }
        let mut count = 0;
        for [bits, before] in &mut pairs {
            *before = count;
            count += bits.count_ones();
        }
        (pairs.into_flattened(), count as usize)
    }

    /// Fills `out` with each key's rank, or `NO_ROW`.
    pub fn find(self, keys: &[i64], out: &mut [u32]) {
        let pairs = self.table.as_chunks::<2>().0;
        let place_of = |key: i64| key.wrapping_sub(self.min) as usize;
        vectorised!(|_| {
            let rank_of = |key: i64| {
                let [bits, before] = pairs.get(place_of(key) / 32).copied().unwrap_or_default();
                let below = bits << (31 - place_of(key) % 32);
                // Misses may be common and random, so nothing branches on one.
                (before + below.count_ones()).wrapping_sub(1) | (below >> 31).wrapping_sub(1)
            };
            if is_run(keys) {
                return out.fill(rank_of(keys[0]));
            }
            let ahead = keys.get(AHEAD..).unwrap_or_default();
            for ((rank, &key), &next) in out.iter_mut().zip(keys).zip(ahead) {
                prefetch(pairs, place_of(next) / 32);
                *rank = rank_of(key);
            }
            for (rank, &key) in out.iter_mut().zip(keys).skip(ahead.len()) {
                *rank = rank_of(key);
            }
        })
    }
}
