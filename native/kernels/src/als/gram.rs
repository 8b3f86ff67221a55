//! Σ w·y yᵀ and Σ t·y: where nearly all of training's time goes.
//!
//! A system is `stride + 1` rows of `stride` floats: the matrix, of which only the lower triangle counts,
//! then the right-hand side. It is summed in tiles one vector wide and up to 16 rows high, each held in
//! registers over a block of ratings. The block's fixed rows stay in the first-level cache from tile to tile,
//! so nothing is gathered into a copy. Rows that fit one vector go to `packed` instead.

use super::equations::{Terms, Window};
use super::packed::Packing;
use super::{Equations, Factors, SparseRows};
use crate::simd::{Aligned, Simd, prefetch};
use crate::{Result, Stop, vectorised};
use std::ops::Range;

/// Ratings whose f32 sum is trusted. Longer rows add such sums in f64.
const FLUSH: usize = 4096;

pub fn system_size(stride: usize) -> usize {
    (stride + 1) * stride
}

#[derive(Clone, Copy)]
struct Place {
    row: usize,
    column: usize,
    /// Which cache line of the rows ahead this tile prefetches.
    line: usize,
    /// Whether the tile adds to the system, rather than replacing it.
    add: bool,
}

#[inline(always)]
fn put<S: Simd>(simd: S, sum: S::Vector, add: bool, out: &mut [f32]) {
    simd.store(if add { simd.add(sum, simd.load(out)) } else { sum }, out);
}

#[inline(always)]
fn tile<S: Simd, const ROWS: usize, const WEIGHTED: bool>(
    simd: S,
    fixed: Factors,
    terms: Terms,
    place: Place,
    system: &mut [f32],
) {
    let stride = fixed.stride;
    let (mut sums, mut right) = ([simd.splat(0.0); ROWS], simd.splat(0.0));
    let count = terms.indices.len();
    let (ahead, weights, targets) = (&terms.ahead[..count], &terms.weights[..count], &terms.targets[..count]);
    let span = (place.row + ROWS - place.column).max(S::LANES);
    let down = place.row - place.column;
    for at in 0..count {
        prefetch(fixed.values, ahead[at] as usize * stride + place.line);
        let start = terms.indices[at] as usize * stride + place.column;
        let y = &fixed.values[start..start + span];
        let mut across = simd.load(y);
        right = simd.mul_add(simd.splat(targets[at]), across, right);
        if WEIGHTED {
            across = simd.mul(across, simd.splat(weights[at]));
        }
        let factors = &y[down..down + ROWS];
        for row in 0..ROWS {
            sums[row] = simd.mul_add(simd.splat(factors[row]), across, sums[row]);
        }
    }
    for row in 0..ROWS {
        put(simd, sums[row], place.add, &mut system[(place.row + row) * stride + place.column..]);
    }
    if down == 0 {
        put(simd, right, place.add, &mut system[stride * stride + place.column..]);
    }
}

#[inline(always)]
fn block<S: Simd, const WEIGHTED: bool>(
    simd: S,
    fixed: Factors,
    width: usize,
    terms: Terms,
    add: bool,
    system: &mut [f32],
) {
    let height = width.next_multiple_of(2);
    let mut line = 0;
    for column in (0..width).step_by(S::LANES) {
        let mut row = column;
        while row < height {
            // Tiles of even height: a very short one would wait on the latency of its few sums.
            let tiles = (height - row).div_ceil(S::TILE_ROWS);
            let rows = (height - row).div_ceil(tiles).next_multiple_of(2);
            let place = Place { row, column, line: line.min(fixed.stride - 16), add };
            macro_rules! of_height {
                ($($rows:literal)+) => {
                    match rows {
                        $($rows if $rows <= S::TILE_ROWS => tile::<S, $rows, WEIGHTED>(simd, fixed, terms, place, system),)+
                        _ => unreachable!("a tile has an even height within the registers"),
                    }
                };
            }
            of_height!(2 4 6 8 10 12 14 16);
            row += rows;
            line += 16;
        }
    }
}

fn block_length(stride: usize) -> usize {
    if stride == 16 { 512 } else { 64 }
}

/// Builds the systems of rows, one at a time.
pub struct Summer<'a> {
    pub window: Window<'a>,
    pub fixed: Factors<'a>,
    width: usize,
    weighted: bool,
    packing: Option<Packing>,
    totals: Vec<f64>,
}

impl<'a> Summer<'a> {
    pub fn new(rows: SparseRows<'a>, fixed: Factors<'a>, equations: &'a Equations) -> Self {
        let width = equations.width();
        Summer {
            window: Window::new(rows, fixed, equations),
            fixed,
            width,
            weighted: equations.alpha.is_some(),
            packing: vectorised!(|simd| Packing::new(simd, width, fixed.stride)),
            totals: Vec::new(),
        }
    }

    #[inline(always)]
    fn sum_short<S: Simd>(&mut self, simd: S, span: Range<usize>, system: &mut [f32]) -> Result<()> {
        let mut start = span.start;
        loop {
            let end = span.end.min(start + block_length(self.fixed.stride));
            let (terms, add) = (self.window.terms(start..end)?, start > span.start);
            match (&self.packing, self.weighted) {
                (Some(packing), true) => packing.sum::<S, true>(simd, self.fixed, terms, add, system),
                (Some(packing), false) => packing.sum::<S, false>(simd, self.fixed, terms, add, system),
                (None, true) => block::<S, true>(simd, self.fixed, self.width, terms, add, system),
                (None, false) => block::<S, false>(simd, self.fixed, self.width, terms, add, system),
            }
            if end == span.end {
                return Ok(());
            }
            start = end;
        }
    }

    /// Replaces `system` by the sums over a row's entries.
    pub fn sum(&mut self, span: Range<usize>, system: &mut [f32], stop: Stop) -> Result<()> {
        vectorised!(|simd| {
            let long = span.len() > FLUSH;
            self.totals.clear();
            let mut start = span.start;
            loop {
                stop.check()?;
                let end = span.end.min(start + FLUSH);
                self.sum_short(simd, start..end, system)?;
                if long {
                    self.totals.resize(system.len(), 0.0);
                    for (total, &part) in self.totals.iter_mut().zip(&*system) {
                        *total += f64::from(part);
                    }
                }
                if end == span.end {
                    break;
                }
                start = end;
            }
            for (out, &total) in system.iter_mut().zip(&self.totals) {
                *out = total as f32;
            }
            Ok(())
        })
    }
}

/// YᵀY over the first `width` columns, as a full symmetric matrix.
pub fn cross_product(factors: Factors, width: usize, stop: Stop) -> Result<Vec<f64>> {
    crate::require!(width <= factors.stride, "{width} columns do not fit a stride of {}", factors.stride);
    let (stride, zeros) = (factors.stride, [0.0; 64]);
    let (mut system, mut totals) = (Aligned::zeros(system_size(stride)), vec![0.0; width * width]);
    for rows in crate::values::blocks(factors.rows()) {
        stop.check()?;
        let indices: Vec<u32> = (rows.start as u32..rows.end as u32).collect();
        for (part, indices) in indices.chunks(64).enumerate() {
            let terms = Terms { indices, ahead: indices, weights: &zeros, targets: &zeros };
            vectorised!(|simd| block::<_, false>(simd, factors, width, terms, part > 0, &mut system));
        }
        for (at, total) in totals.iter_mut().enumerate() {
            let (row, column) = (at / width, at % width);
            *total += f64::from(system[row.max(column) * stride + row.min(column)]);
        }
    }
    Ok(totals)
}
