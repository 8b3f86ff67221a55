//! Computes each row's window frame: the range of rows that a window function sees from it.
//!
//! Neither end of a frame ever moves backwards from one row to the next, which the sliding aggregates rely on.
//!
//! The rows are sorted. `marks` has a byte for each: `NEW_PARTITION` if the row starts a partition, `NEW_PEERS` if it
//! differs from the previous row in the ORDER BY keys, and otherwise 0. Rows that tie in those keys are *peers*.

use super::window::{NEW_PARTITION, NEW_PEERS, split_at_marks};
use crate::values::Chunk;
use crate::wire::Decode;
use crate::{Result, Stop};
use std::ops::Range;

/// The rows of one frame.
pub type Span = Range<u32>;

/// Where a frame starts or ends.
#[derive(Decode)]
pub enum FrameEdge<'a> {
    /// The edge of the partition: UNBOUNDED.
    Partition,
    /// The edge of the rows that tie with the current row: RANGE with CURRENT ROW.
    Peers,
    /// This many rows after the current row, or before it if negative.
    Rows(i64),
    /// RANGE with an offset: the edge is where the sort key reaches the row's limit. For a null key it is the edge of
    /// its peers. `keys` has each row's sort key, and `limits` that key moved by the offset, both as integers that sort
    /// in the values' order.
    Values { keys: Chunk<'a>, limits: Chunk<'a>, descending: bool },
}

#[derive(Decode)]
pub struct Frame<'a> {
    pub start: FrameEdge<'a>,
    pub end: FrameEdge<'a>,
}

impl FrameEdge<'_> {
    /// Calls `set` with each row, and the first row of its frame or, if `is_end`, the row after its last.
    fn locate(&self, marks: &[u8], is_end: bool, stop: Stop, mut set: impl FnMut(usize, u32)) -> Result<()> {
        let pick_edge = |rows: &Range<usize>| if is_end { rows.end } else { rows.start };
        let mut fill = |mut rows: Range<usize>, edge: usize| {
            rows.try_for_each(|row| {
                set(row, edge as u32);
                stop.check_at(row)
            })
        };
        for partition in split_at_marks(marks, 0..marks.len(), NEW_PARTITION) {
            let mut peer_groups = split_at_marks(marks, partition.clone(), NEW_PEERS);
            match *self {
                FrameEdge::Partition => fill(partition.clone(), pick_edge(&partition))?,
                FrameEdge::Peers => peer_groups.try_for_each(|peers| fill(peers.clone(), pick_edge(&peers)))?,
                FrameEdge::Rows(offset) => {
                    for row in partition.clone() {
                        let edge = row as i64 + offset + i64::from(is_end);
                        fill(row..row + 1, edge.clamp(partition.start as i64, partition.end as i64) as usize)?;
                    }
                }
                FrameEdge::Values { keys, limits, descending } => {
                    // Flipping the bits makes a descending key ascend.
                    let read_key = |chunk: Chunk, row: usize| chunk.values.int(row) ^ -i64::from(descending);
                    let mut edge = partition.clone().find(|&row| keys.is_valid(row)).unwrap_or(partition.end);
                    for peers in peer_groups {
                        if !keys.is_valid(peers.start) {
                            fill(peers.clone(), pick_edge(&peers))?;
                            continue;
                        }
                        let limit = read_key(limits, peers.start);
                        let is_passed = |row| read_key(keys, row) < limit || (is_end && read_key(keys, row) == limit);
                        while edge < partition.end && keys.is_valid(edge) && is_passed(edge) {
                            edge += 1;
                        }
                        fill(peers, edge)?;
                    }
                }
            }
        }
        Ok(())
    }
}

impl Frame<'_> {
    pub(super) fn spans(&self, marks: &[u8], stop: Stop) -> Result<Vec<Span>> {
        let mut spans = Vec::with_capacity(marks.len());
        self.start.locate(marks, false, stop, |_, start| spans.push(start..start))?;
        self.end.locate(marks, true, stop, |row, end| spans[row].end = end.max(spans[row].start))?;
        Ok(spans)
    }
}
