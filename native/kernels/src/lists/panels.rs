//! Scores every item against a few queries. The items' factors lie in *panels*: groups of `PANEL` items, stored factor
//! by factor, so that a vector load gets the same factor of many items.

use crate::als::Factors;
use crate::lists::top::transpose;
use crate::simd::Simd;
use crate::{Result, require, vectorised};

pub const PANEL: usize = 32;
/// Queries whose scores against a panel are in registers together.
const TILE_QUERIES: usize = 3;
/// Queries that share one pass over the panels, unless their scores would take more than `MOST_SCORES`.
const GROUP_QUERIES: usize = 8 * TILE_QUERIES;
const MOST_SCORES: usize = 4 << 20;

pub fn write_panels(items: Factors, rank: usize, out: &mut [f32]) -> Result<()> {
    require!(out.len() == items.rows().next_multiple_of(PANEL) * rank, "the output must hold whole panels of {PANEL}");
    transpose((0..items.rows()).map(|item| items.row(item)), rank, PANEL, out);
    Ok(())
}

/// How many queries to pass to [`score_panels`] at a time, if each gets `stride` scores.
pub fn choose_group_size(stride: usize) -> usize {
    (MOST_SCORES / stride).clamp(TILE_QUERIES, GROUP_QUERIES)
}

/// Scores `QUERIES` queries from `first` on against one panel. Each sum runs in the same order for any count of them.
#[inline(always)]
fn score_tile<S: Simd, const QUERIES: usize, const VECTORS: usize>(
    simd: S,
    queries: Factors,
    first: usize,
    panel: &[f32],
    out: &mut [f32],
    out_stride: usize,
) {
    let panel = panel.as_chunks::<PANEL>().0;
    let rows: [&[f32]; QUERIES] = std::array::from_fn(|query| &queries.row(first + query)[..panel.len()]);
    let mut sums = [[simd.splat(0.0); VECTORS]; QUERIES];
    for (factor, items) in panel.iter().enumerate() {
        for query in 0..QUERIES {
            let query_factor = simd.splat(rows[query][factor]);
            for vector in 0..VECTORS {
                sums[query][vector] =
                    simd.mul_add(query_factor, simd.load(&items[vector * S::LANES..]), sums[query][vector]);
            }
        }
    }
    for query in 0..QUERIES {
        out[query * out_stride..][..PANEL].copy_from_slice(bytemuck::cast_slice(&sums[query]));
    }
}

#[inline(always)]
fn score_tiles<S: Simd, const VECTORS: usize>(simd: S, queries: Factors, panels: &[f32], rank: usize, out: &mut [f32]) {
    let stride = panels.len() / rank;
    for (index, panel) in panels.chunks_exact(rank * PANEL).enumerate() {
        for first in (0..queries.rows()).step_by(TILE_QUERIES) {
            let out = &mut out[first * stride + index * PANEL..];
            match queries.rows() - first {
                1 => score_tile::<S, 1, VECTORS>(simd, queries, first, panel, out, stride),
                2 => score_tile::<S, 2, VECTORS>(simd, queries, first, panel, out, stride),
                _ => score_tile::<S, TILE_QUERIES, VECTORS>(simd, queries, first, panel, out, stride),
            }
        }
    }
}

/// Writes a row of dot products for each query, with one for each place in the panels.
pub fn score_panels(queries: Factors, panels: &[f32], rank: usize, out: &mut [f32]) {
    vectorised!(|simd| match simd.lanes() {
        16 => score_tiles::<_, 2>(simd, queries, panels, rank, out),
        _ => score_tiles::<_, 4>(simd, queries, panels, rank, out),
    });
}
