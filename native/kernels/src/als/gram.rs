//! Σ w·y yᵀ and Σ t·y: where nearly all of training's time goes.
//!
//! A system is `stride + 1` rows of `stride` floats: the matrix, of which only the lower triangle counts,
//! then the right-hand side. It is summed a block of ratings at a time: by `packed` where a row of factors fits one
//! vector, by `narrow` where it fits one cache line, and otherwise by `tiles`.

use super::equations::{Terms, Window};
use super::packed::Packing;
use super::tiles::{self, Tiling};
use super::{Equations, Factors, SparseRows, narrow};
use crate::simd::{Aligned, Simd};
use crate::{Result, Stop, vectorised};
use std::ops::Range;

/// Ratings whose f32 sum is trusted. Longer rows add such sums in f64.
const FLUSH: usize = 4096;

pub fn system_size(stride: usize) -> usize {
    (stride + 1) * stride
}

/// The ratings in a block where nothing is copied.
const LONG_BLOCK: usize = 512;

enum Kernel {
    Packed(Packing),
    Narrow { width: usize },
    Tiled(Tiling),
}

impl Kernel {
    fn new<S: Simd>(simd: S, width: usize, stride: usize) -> Self {
        match stride {
            narrow::STRIDE if S::LANES == stride => Kernel::Packed(Packing::new(width)),
            narrow::STRIDE => Kernel::Narrow { width },
            _ => Kernel::Tiled(Tiling::new(simd, width, stride)),
        }
    }

    #[inline(always)]
    fn sum<S: Simd, const WEIGHTED: bool>(
        &mut self,
        simd: S,
        fixed: Factors,
        terms: Terms,
        add: bool,
        system: &mut [f32],
    ) {
        match self {
            Kernel::Packed(packing) => packing.sum::<S, WEIGHTED>(simd, fixed, terms, add, system),
            Kernel::Narrow { width } => narrow::sum::<S, WEIGHTED>(simd, fixed, *width, terms, add, system),
            Kernel::Tiled(tiling) => tiling.sum::<S, WEIGHTED>(simd, fixed, terms, add, system),
        }
    }
}

/// Builds the systems of rows, one at a time.
pub struct GramAccumulator<'a> {
    pub window: Window<'a>,
    pub fixed: Factors<'a>,
    weighted: bool,
    kernel: Kernel,
    totals: Vec<f64>,
}

impl<'a> GramAccumulator<'a> {
    pub fn new(
        rows: SparseRows<'a>,
        fixed: Factors<'a>,
        equations: &'a Equations,
        fixed_weights: Option<&'a [f32]>,
    ) -> Self {
        let width = equations.width();
        GramAccumulator {
            window: Window::new(rows, fixed, equations, fixed_weights),
            fixed,
            weighted: equations.alpha.is_some() || fixed_weights.is_some(),
            kernel: vectorised!(|simd| Kernel::new(simd, width, fixed.stride)),
            totals: Vec::new(),
        }
    }

    #[inline(always)]
    fn sum_short<S: Simd>(&mut self, simd: S, span: Range<usize>, system: &mut [f32]) -> Result<()> {
        let block = if matches!(self.kernel, Kernel::Tiled(_)) { tiles::BLOCK_TERMS } else { LONG_BLOCK };
        let mut start = span.start;
        loop {
            let end = span.end.min(start + block);
            let (terms, add) = (self.window.terms(start..end)?, start > span.start);
            match self.weighted {
                true => self.kernel.sum::<S, true>(simd, self.fixed, terms, add, system),
                false => self.kernel.sum::<S, false>(simd, self.fixed, terms, add, system),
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
    let (stride, zeros) = (factors.stride, [0.0; tiles::BLOCK_TERMS]);
    let mut tiling = vectorised!(|simd| Tiling::new(simd, width, stride));
    let mut system = Aligned::zeros(system_size(stride));
    let mut totals = vec![0.0; width * width];
    for rows in crate::values::blocks(factors.rows()) {
        stop.check()?;
        let indices: Vec<u32> = (rows.start as u32..rows.end as u32).collect();
        for (part, indices) in indices.chunks(zeros.len()).enumerate() {
            let zeros = &zeros[..indices.len()];
            let terms = Terms { indices, ahead: &[], weights: zeros, targets: zeros };
            vectorised!(|simd| tiling.sum::<_, false>(simd, factors, terms, part > 0, &mut system));
        }
        for (at, total) in totals.iter_mut().enumerate() {
            let (row, column) = (at / width, at % width);
            *total += f64::from(system[row.max(column) * stride + row.min(column)]);
        }
    }
    Ok(totals)
}
