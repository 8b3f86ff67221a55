//! Σ w·y yᵀ and Σ t·y over a block of ratings, for rows of any width.
//!
//! The block's rows are first copied together, each with its t as one more factor, so that the right-hand side is one
//! more row of the matrix. That is summed in tiles one vector wide and up to 16 rows high, each held in registers.

use super::Factors;
use super::equations::Terms;
use crate::simd::{Aligned, Simd};

/// The ratings in a block: enough to pay for storing each tile.
pub const BLOCK_TERMS: usize = 64;

#[derive(Clone, Copy)]
struct Tile {
    row: usize,
    column: usize,
    height: usize,
}

pub struct Tiling {
    tiles: Vec<Tile>,
    width: usize,
    stride: usize,
    /// Floats between two gathered rows: an odd number of cache lines, so that they do not share cache sets.
    spacing: usize,
    gathered: Aligned,
}

impl Tiling {
    pub fn new<S: Simd>(_: S, width: usize, stride: usize) -> Self {
        let mut tiles = Vec::new();
        for column in (0..width).step_by(S::LANES) {
            // The heights are alike, since a very short tile would wait on the latency of its few sums.
            let mut row = column;
            for left in (1..=(width + 1 - column).div_ceil(S::TILE_ROWS)).rev() {
                let height = (width + 1 - row).div_ceil(left);
                tiles.push(Tile { row, column, height });
                row += height;
            }
        }
        let spacing = (width + 1).next_multiple_of(16).max(stride) | 16;
        Tiling { tiles, width, stride, spacing, gathered: Aligned::zeros((BLOCK_TERMS + 1) * spacing) }
    }

    /// Sums at most `BLOCK_TERMS` ratings into `system`, which they replace unless `add`.
    #[inline(always)]
    pub fn sum<S: Simd, const WEIGHTED: bool>(
        &mut self,
        simd: S,
        fixed: Factors,
        terms: Terms,
        add: bool,
        system: &mut [f32],
    ) {
        for ((copy, &index), &target) in
            self.gathered.chunks_exact_mut(self.spacing).zip(terms.indices).zip(terms.targets)
        {
            for (to, from) in copy.as_chunks_mut::<16>().0.iter_mut().zip(fixed.row(index as usize).as_chunks().0) {
                *to = *from;
            }
            copy[self.width] = target;
        }
        // Each tile asks for its share of the rows to come, so that memory works all the while.
        let mut ahead = terms.ahead.chunks(terms.ahead.len().div_ceil(self.tiles.len()).max(1));
        for &tile in &self.tiles {
            for &index in ahead.next().unwrap_or_default() {
                fixed.prefetch(index as usize);
            }
            macro_rules! of_height {
                ($($rows:literal)+) => {
                    match tile.height {
                        $($rows if $rows <= S::TILE_ROWS => self.sum_tile::<S, $rows, WEIGHTED>(simd, tile, terms.weights, add, system),)+
                        _ => unreachable!("a tile fits the registers"),
                    }
                };
            }
            of_height!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16);
        }
    }

    #[inline(always)]
    fn sum_tile<S: Simd, const ROWS: usize, const WEIGHTED: bool>(
        &self,
        simd: S,
        tile: Tile,
        weights: &[f32],
        add: bool,
        system: &mut [f32],
    ) {
        // No check may be left inside the loop: with a branch there, the compiler spills the sums.
        assert!(self.spacing >= S::LANES.max(ROWS));
        let from = |start: usize| self.gathered[start..].chunks_exact(self.spacing);
        let mut sums = [simd.splat(0.0); ROWS];
        let is_right_side = |row: usize| row + 1 == ROWS && tile.row + row == self.width;
        for ((across, down), &weight) in from(tile.column).zip(from(tile.row)).zip(weights) {
            let plain = simd.load(across);
            let across = if WEIGHTED { simd.mul(plain, simd.splat(weight)) } else { plain };
            for row in 0..ROWS {
                // The weight belongs to the matrix alone.
                let across = if is_right_side(row) { plain } else { across };
                sums[row] = simd.mul_add(simd.splat(down[row]), across, sums[row]);
            }
        }
        for row in 0..ROWS {
            let place = if is_right_side(row) { self.stride } else { tile.row + row };
            simd.put(sums[row], add, &mut system[place * self.stride + tile.column..]);
        }
    }
}
