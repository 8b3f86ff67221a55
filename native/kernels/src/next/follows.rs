//! Counts what follows what. C[a, b] sums 1/d over each time that b comes d ≤ `WINDOW` events after a in a user's row.
//!
//! An item keeps the largest entries of its row of C (`after`) and of its column (`before`), as log(1 + 25·C). As for
//! similarities, a row is summed, cut down and forgotten, so C is never held.

use crate::lists::strongest::Strongest;
use crate::simd::prefetch;
use crate::sparse::OwnedRows;
use crate::sparse::block::Block;
use crate::wire::{Decode, Encode};
use crate::{Result, Stop, require};

const WINDOW: usize = 20;
/// Makes the logarithm steep for small counts, so that a pair which occurred once stands out from those that never did.
const STEEPNESS: f32 = 25.0;
/// How many events ahead their surroundings are prefetched.
const AHEAD: usize = 6;

#[derive(Clone, Copy, Decode)]
pub struct FollowsRequest<'a> {
    /// The items to make rows for, ascending, and the most entries of each.
    pub items: &'a [u32],
    pub limits: &'a [u32],
    /// For every item, about how many events it has.
    pub counts: &'a [u32],
    /// Of an item with more events, an even sample of about this many stands for all.
    pub most_events: u32,
    /// Multiplies C, if the users are a sample.
    pub scale: f32,
}

/// A row for each requested item, with its strongest entries first.
#[derive(Encode)]
pub struct Follows {
    pub after: OwnedRows,
    pub before: OwnedRows,
}

/// Where an event lies, and how many events of its user within the window come before and after it.
#[derive(Clone, Copy)]
struct Place {
    block: u32,
    entry: u32,
    earlier: u8,
    later: u8,
}

/// The sampled events of one item, and the count of all.
#[derive(Default)]
struct Events {
    places: Vec<Place>,
    count: u32,
    step: u32,
}

/// Finds the events of the requested items in one scan, which needs no copy of the ratings by item.
fn find_events(request: FollowsRequest, blocks: &[Block], stop: Stop) -> Result<Vec<Events>> {
    let (Some(&first), Some(&last)) = (request.items.first(), request.items.last()) else { return Ok(Vec::new()) };
    let mut found: Vec<Events> = (first..=last).map(|_| Events::default()).collect();
    for &item in request.items {
        found[(item - first) as usize].step = request.counts[item as usize].div_ceil(request.most_events).max(1);
    }
    for (block, rows) in blocks.iter().map(|block| block.rows).enumerate() {
        stop.check()?;
        let shift = rows.index_shift();
        for span in (0..rows.rows()).map(|user| rows.span(user)) {
            for (place, &entry) in rows.entries[span.clone()].iter().enumerate() {
                let events = found.get_mut((entry >> shift).wrapping_sub(first) as usize);
                let Some(events) = events.filter(|events| events.step > 0) else { continue };
                if events.count % events.step == 0 {
                    events.places.push(Place {
                        block: block as u32,
                        entry: (span.start + place) as u32,
                        earlier: place.min(WINDOW) as u8,
                        later: (span.len() - 1 - place).min(WINDOW) as u8,
                    });
                }
                events.count += 1;
            }
        }
    }
    found.retain(|events| events.step > 0);
    Ok(found)
}

/// One row or column of C, indexed by item, and the items that it is not zero for.
struct Tally {
    sums: Vec<f32>,
    touched: Vec<u32>,
    length: usize,
}

impl Tally {
    fn new(items: usize) -> Self {
        Tally { sums: vec![0.0; items], touched: vec![0; items + 1], length: 0 }
    }

    /// Adds the items around one event, nearest first.
    #[inline(always)]
    fn add(&mut self, items: impl Iterator<Item = u32>, closeness: &[f32; WINDOW]) {
        for (item, weight) in items.zip(closeness) {
            let sum = &mut self.sums[item as usize];
            self.touched[self.length] = item;
            self.length += usize::from(*sum == 0.0);
            *sum += weight;
        }
    }

    /// Appends the strongest entries to `out`, without the item's own, and starts afresh.
    fn drain_into(&mut self, own: u32, scale: f32, strongest: &mut Strongest, out: &mut OwnedRows) {
        self.sums[own as usize] = 0.0;
        for &item in &self.touched[..std::mem::take(&mut self.length)] {
            strongest.offer(item as usize, std::mem::take(&mut self.sums[item as usize]));
        }
        strongest.drain_into(|sum| (1.0 + STEEPNESS * scale * sum).ln(), out);
    }
}

/// `blocks` has every user's events, in time order.
pub fn count_follows(request: FollowsRequest, blocks: &[Block], stop: Stop) -> Result<Follows> {
    let FollowsRequest { items, limits, counts, .. } = request;
    require!(items.is_sorted_by(|a, b| a < b) && limits.len() == items.len(), "items must ascend, each with a limit");
    require!(!limits.contains(&0) && request.most_events > 0, "an item needs room for an entry and an event");
    let closeness = std::array::from_fn(|gap| 1.0 / (gap + 1) as f32);
    let mut follows = Follows { after: OwnedRows::with_floats(), before: OwnedRows::with_floats() };
    let (mut after, mut before) = (Tally::new(counts.len()), Tally::new(counts.len()));
    let mut strongest = Strongest::default();
    for ((events, &item), &limit) in find_events(request, blocks, stop)?.iter().zip(items).zip(limits) {
        stop.check()?;
        for (index, place) in events.places.iter().enumerate() {
            if let Some(coming) = events.places.get(index + AHEAD) {
                let (entries, start) = (blocks[coming.block as usize].rows.entries, coming.entry as usize);
                (0..3).for_each(|line| prefetch(entries, (start + 16 * line).wrapping_sub(WINDOW - 4)));
            }
            let (rows, entry) = (blocks[place.block as usize].rows, place.entry as usize);
            let to_item = |entry: &u32| entry >> rows.index_shift();
            after.add(rows.entries[entry + 1..][..place.later.into()].iter().map(to_item), &closeness);
            before.add(rows.entries[entry - usize::from(place.earlier)..entry].iter().rev().map(to_item), &closeness);
        }
        let scale = request.scale * events.count as f32 / events.places.len().max(1) as f32;
        strongest.limit = limit as usize;
        after.drain_into(item, scale, &mut strongest, &mut follows.after);
        before.drain_into(item, scale, &mut strongest, &mut follows.before);
    }
    Ok(follows)
}

/// Puts the strongest entries of each row first again, after an update has appended some.
pub fn sort_rows(offsets: &[u32], items: &mut [u32], values: &mut [f32]) {
    let mut entries = Vec::new();
    for span in offsets.windows(2).map(|ends| ends[0] as usize..ends[1] as usize) {
        let (items, values) = (&mut items[span.clone()], &mut values[span]);
        if !values.is_sorted_by(|a, b| a >= b) {
            entries.clear();
            entries.extend(items.iter().copied().zip(values.iter().copied()));
            entries.sort_by(|a, b| b.1.total_cmp(&a.1));
            for (place, &entry) in entries.iter().enumerate() {
                (items[place], values[place]) = entry;
            }
        }
    }
}
