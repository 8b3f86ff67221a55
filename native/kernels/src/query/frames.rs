//! The rows that a window function sees from each row. Neither end of a frame ever moves back.

use super::window::{NEW_PARTITION, NEW_PEERS, stretches};
use crate::values::Chunk;
use crate::wire::Decode;
use std::ops::Range;

pub type Span = Range<u32>;

#[derive(Decode)]
pub enum FrameEdge<'a> {
    Partition,
    Peers,
    /// That many rows after the current one, or before it if negative.
    Rows(i64),
    /// Where the key of the order reaches each row's own limit. A null key reaches only its peers.
    Values {
        keys: Chunk<'a>,
        limits: Chunk<'a>,
        descending: bool,
    },
}

#[derive(Decode)]
pub struct Frame<'a> {
    pub start: FrameEdge<'a>,
    pub end: FrameEdge<'a>,
}

impl FrameEdge<'_> {
    /// For each row, the first row of its frame; or with `is_end`, the one after its last.
    fn rows(&self, marks: &[u8], is_end: bool) -> Vec<u32> {
        let mut edges = vec![0; marks.len()];
        let edge_of = |rows: &Range<usize>| if is_end { rows.end } else { rows.start } as u32;
        for partition in stretches(marks, 0..marks.len(), NEW_PARTITION) {
            let peer_groups = stretches(marks, partition.clone(), NEW_PEERS);
            match *self {
                FrameEdge::Partition => edges[partition.clone()].fill(edge_of(&partition)),
                FrameEdge::Peers => peer_groups.for_each(|peers| edges[peers.clone()].fill(edge_of(&peers))),
                FrameEdge::Rows(offset) => {
                    for row in partition.clone() {
                        let edge = row as i64 + offset + i64::from(is_end);
                        edges[row] = edge.clamp(partition.start as i64, partition.end as i64) as u32;
                    }
                }
                FrameEdge::Values { keys, limits, descending } => {
                    let word = |chunk: Chunk, row: usize| chunk.values.int(row) ^ -i64::from(descending);
                    let mut edge = partition.clone().find(|&row| keys.is_valid(row)).unwrap_or(partition.end);
                    for peers in peer_groups {
                        if !keys.is_valid(peers.start) {
                            edges[peers.clone()].fill(edge_of(&peers));
                            continue;
                        }
                        let limit = word(limits, peers.start);
                        let is_passed = |row| word(keys, row) < limit || (is_end && word(keys, row) == limit);
                        while edge < partition.end && keys.is_valid(edge) && is_passed(edge) {
                            edge += 1;
                        }
                        edges[peers].fill(edge as u32);
                    }
                }
            }
        }
        edges
    }
}

impl Frame<'_> {
    pub(super) fn spans(&self, marks: &[u8]) -> Vec<Span> {
        let (starts, ends) = (self.start.rows(marks, false), self.end.rows(marks, true));
        starts.into_iter().zip(ends).map(|(start, end)| start..end.max(start)).collect()
    }
}
