//! Ranked lists, and the heap that finds one among a stream of scores.

use crate::simd::Simd;
use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// Each query's list, best first, as sparse rows.
#[derive(Debug, PartialEq)]
pub struct TopLists {
    pub offsets: Vec<u32>,
    pub indices: Vec<u32>,
    pub scores: Vec<f32>,
}

impl Default for TopLists {
    fn default() -> Self {
        TopLists { offsets: vec![0], indices: Vec::new(), scores: Vec::new() }
    }
}

impl TopLists {
    pub fn push_list(&mut self, entries: impl Iterator<Item = (u32, f32)>) {
        for (index, score) in entries {
            self.indices.push(index);
            self.scores.push(score);
        }
        self.offsets.push(self.indices.len() as u32);
    }
}

/// A candidate, ordered so that the heap's top is the worst: the lowest score, or on a tie the highest index.
#[derive(Clone, Copy, PartialEq)]
struct Entry {
    score: f32,
    index: u32,
}

impl Eq for Entry {}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        other.score.total_cmp(&self.score).then(self.index.cmp(&other.index))
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Keeps the best `top` of the candidates that are offered to it.
#[derive(Clone)]
pub struct Best {
    top: usize,
    heap: BinaryHeap<Entry>,
}

impl Best {
    pub fn new(top: usize) -> Self {
        Best { top, heap: BinaryHeap::new() }
    }

    #[inline]
    pub fn offer(&mut self, index: u32, score: f32) {
        // Adding zero turns −0 into 0, so that the two tie.
        let entry = Entry { score: score + 0.0, index };
        if self.heap.len() < self.top {
            self.heap.push(entry);
        } else if let Some(mut worst) = self.heap.peek_mut().filter(|worst| entry < **worst) {
            *worst = entry;
        }
    }

    /// Offers the allowed items, comparing a vector of scores at a time. The count of scores is a multiple of 16, and
    /// an item that scores −∞ is never taken.
    #[inline(always)]
    pub fn offer_all<S: Simd>(&mut self, simd: S, scores: &[f32], allowed: Option<&[u8]>) {
        let mut threshold = simd.splat(self.threshold());
        for (index, lanes) in scores.chunks_exact(S::LANES).enumerate() {
            let mut hits = simd.greater(simd.load(lanes), threshold);
            while hits != 0 {
                let item = index * S::LANES + hits.trailing_zeros() as usize;
                hits &= hits - 1;
                if allowed.is_none_or(|flags| flags[item] != 0) {
                    self.offer(item as u32, scores[item]);
                    threshold = simd.splat(self.threshold());
                }
            }
        }
    }

    /// The score to beat. It is just below the worst in the heap, since a tie with a lower index may still come.
    #[inline]
    pub fn threshold(&self) -> f32 {
        match self.heap.len() < self.top {
            true => f32::NEG_INFINITY,
            false => self.heap.peek().map_or(f32::INFINITY, |worst| worst.score.next_down()),
        }
    }

    /// Appends the sorted list to `lists`, and empties the heap.
    pub fn drain_into(&mut self, lists: &mut TopLists) {
        let mut entries = std::mem::take(&mut self.heap).into_sorted_vec();
        lists.push_list(entries.drain(..).map(|entry| (entry.index, entry.score)));
        self.heap = entries.into();
    }
}
