//! A few steps of conjugate gradient that never form the matrix: A·p = Σ w·(y·p)·y + λ·m·p + A₀·p.
//! A step costs n·k where forming A costs n·k²/2, and last iteration's row is a good start.
//!
//! A is the matrix of one row's normal equations, with n ratings and k factors. For each rating, y is the other side's
//! factors, w its weight and t its target. λ·m is the row's ridge, and A₀ and b₀ are the base that all rows share.
//!
//! Several rows can take their steps together, so that a pass over the blocks of users serves many items:
//!
//! 1. One pass over the ratings gives each row's gradient, A·x − b, which is also its first direction p.
//! 2. Each step takes one more pass for A·p, moves x to the minimum along p, and chooses the next direction.
//! 3. The last step needs only p·A·p, which is half the work.

use super::terms::UnpackedTerms;
use super::{Equations, Factors};
use crate::simd::{Aligned, Simd, prefetch_to};
use crate::{Result, vectorised};

/// Ratings whose fixed rows stay in the first-level cache between their two uses in a pass.
const CHUNK: usize = 64;
/// The cache lines in a panel: the columns of a vector that are held in registers at a time.
const PANEL_LINES: usize = 4;
const LINE: usize = 16;
/// A squared gradient below this ends a row's search.
pub(super) const NEGLIGIBLE: f32 = 1e-20;

/// What a pass over the ratings computes.
#[derive(Clone, Copy, PartialEq)]
enum Goal {
    Gradient,
    Product,
    Curvature,
}

/// The numbers of one row's search.
#[derive(Clone, Copy, Default)]
struct Search {
    ridge: f32,
    /// The squared length of the gradient.
    square: f32,
    /// Σ w·(y·p)², in the last step.
    curvature: f32,
}

pub struct ConjugateSolver<'a> {
    equations: &'a Equations,
    stride: usize,
    /// A₀, in padded rows.
    base: Aligned,
    /// The numbers of those rows.
    unknowns: Vec<u32>,
    /// For each row: the direction, A times the direction, x, and the gradient.
    vectors: Aligned,
    searches: Vec<Search>,
    /// For each rating of a chunk, a vector whose lanes add up to y·p.
    dots: Aligned,
    goal: Goal,
}

/// Calls a function for each panel of a row, with the panel's start and, as its const parameter, its count of lines.
macro_rules! for_each_panel {
    ($stride:expr, |$start:ident| $function:ident($($argument:expr),*)) => {
        for $start in (0..$stride).step_by(PANEL_LINES * LINE) {
            match ($stride - $start) / LINE {
                1 => $function::<_, 1>($($argument),*),
                2 => $function::<_, 2>($($argument),*),
                3 => $function::<_, 3>($($argument),*),
                _ => $function::<_, PANEL_LINES>($($argument),*),
            }
        }
    };
}

/// Adds the lanes of y·p, over the columns of one panel, to each rating's vector in `dots`. `ahead` has the
/// indices of fixed rows to prefetch.
#[inline(always)]
fn add_dots<S: Simd, const LINES: usize>(
    simd: S,
    fixed: Factors,
    start: usize,
    indices: &[u32],
    ahead: Option<&[u32]>,
    p: &[f32],
    dots: &mut [S::Vector],
) {
    let (count, lines) = (LINES * LINE / S::LANES, fixed.values[start..].as_chunks::<LINE>().0);
    let row_lines = usize::from((fixed.stride / LINE) as u16);
    let mut held = [simd.splat(0.0); 2 * PANEL_LINES];
    for at in 0..count {
        held[at] = simd.load(&p[start..][..LINES * LINE][at * S::LANES..]);
    }
    for ((dot, &index), &later) in dots.iter_mut().zip(indices).zip(ahead.unwrap_or(indices)) {
        if ahead.is_some() {
            (0..LINES).for_each(|line| prefetch_to::<_, true>(lines, later as usize * row_lines + line));
        }
        let first = index as usize * row_lines;
        let Some(y) = lines.get(first..first + LINES) else { break };
        let mut sums = [if start == 0 { simd.splat(0.0) } else { *dot }, simd.splat(0.0)];
        for at in 0..count {
            sums[at % 2] = simd.mul_add(simd.load(&y.as_flattened()[at * S::LANES..]), held[at], sums[at % 2]);
        }
        *dot = simd.add(sums[0], sums[1]);
    }
}

/// `out += Σ scale·y`, over the columns of one panel.
#[inline(always)]
fn add_scaled_rows<S: Simd, const LINES: usize>(
    simd: S,
    fixed: Factors,
    start: usize,
    indices: &[u32],
    scales: &[f32],
    out: &mut [f32],
) {
    let (count, lines) = (LINES * LINE / S::LANES, fixed.values[start..].as_chunks::<LINE>().0);
    let row_lines = usize::from((fixed.stride / LINE) as u16);
    let mut sums = [simd.splat(0.0); 2 * PANEL_LINES];
    for (&index, &scale) in indices.iter().zip(scales) {
        let first = index as usize * row_lines;
        let Some(y) = lines.get(first..first + LINES) else { break };
        for at in 0..count {
            sums[at] = simd.mul_add(simd.load(&y.as_flattened()[at * S::LANES..]), simd.splat(scale), sums[at]);
        }
    }
    let out = &mut out[start..][..LINES * LINE];
    for at in 0..count {
        simd.put(sums[at], true, &mut out[at * S::LANES..]);
    }
}

/// The four vectors of one row.
#[inline(always)]
fn split_vectors(vectors: &mut [f32], row: usize, stride: usize) -> [&mut [f32]; 4] {
    let mut rest = &mut vectors[4 * row * stride..][..4 * stride];
    std::array::from_fn(|_| rest.split_off_mut(..stride).expect("there are four"))
}

impl<'a> ConjugateSolver<'a> {
    /// A solver for up to `most_rows` rows at a time.
    pub fn new(equations: &'a Equations, stride: usize, most_rows: usize) -> Self {
        let n = equations.unknowns();
        let mut base = Aligned::zeros(if equations.base.is_empty() { 0 } else { n * stride });
        for (at, &value) in equations.base.iter().take(n * n).enumerate() {
            base[at / n * stride + at % n] = value as f32;
        }
        let vectors = Aligned::zeros(4 * stride * most_rows);
        let unknowns = (0..n as u32).collect();
        ConjugateSolver {
            equations,
            stride,
            base,
            unknowns,
            vectors,
            searches: Vec::new(),
            dots: Aligned::zeros(CHUNK * LINE),
            goal: Goal::Gradient,
        }
    }

    /// Adds a row to those that the next `improve` takes. `stored` is its present value.
    pub fn queue(&mut self, stored: &[f32], ridge: f32) {
        let n = self.equations.unknowns();
        let [direction, product, x, _] = split_vectors(&mut self.vectors, self.searches.len(), self.stride);
        x.copy_from_slice(stored);
        if self.equations.mean.is_some() {
            // With a 1 in the bias's place, y·x includes the fixed row's bias.
            (x[n - 1], x[n]) = (stored[n], 1.0);
        }
        direction.copy_from_slice(x);
        product.fill(0.0);
        self.searches.push(Search { ridge, ..Search::default() });
    }

    /// Adds some ratings of a queued row to the pass that is under way. If `is_cold`, fixed rows are prefetched.
    pub fn add_ratings(&mut self, row: usize, fixed: Factors, terms: UnpackedTerms, is_cold: bool) {
        // A constant stride lets the usual ranks do without the loop over panels.
        match fixed.stride {
            32 => vectorised!(|simd| self.add_chunks(simd, row, Factors { stride: 32, ..fixed }, terms, is_cold)),
            64 => vectorised!(|simd| self.add_chunks(simd, row, Factors { stride: 64, ..fixed }, terms, is_cold)),
            _ => vectorised!(|simd| self.add_chunks(simd, row, fixed, terms, is_cold)),
        }
    }

    #[inline(always)]
    fn add_chunks<S: Simd>(&mut self, simd: S, row: usize, fixed: Factors, terms: UnpackedTerms, is_cold: bool) {
        let [direction, product, ..] = split_vectors(&mut self.vectors, row, fixed.stride);
        let dots: &mut [S::Vector] = bytemuck::cast_slice_mut(&mut self.dots);
        let mut scales = [0.0; CHUNK];
        for first in (0..terms.indices.len()).step_by(CHUNK) {
            let chunk = first..terms.indices.len().min(first + CHUNK);
            let (indices, ahead) = (&terms.indices[chunk.clone()], is_cold.then(|| &terms.ahead[chunk.clone()]));
            for_each_panel!(fixed.stride, |start| add_dots(simd, fixed, start, indices, ahead, direction, dots));
            for at in (0..chunk.len()).step_by(S::LANES) {
                simd.store(simd.sum_each(&dots[at..]), &mut scales[at..]);
            }
            let weighted = scales.iter_mut().zip(&terms.weights[chunk.clone()]);
            match self.goal {
                Goal::Gradient => weighted.zip(&terms.targets[chunk]).for_each(|((dot, w), t)| *dot = w * *dot - t),
                Goal::Product => weighted.for_each(|(dot, w)| *dot *= w),
                Goal::Curvature => {
                    weighted.for_each(|(dot, w)| *dot = w * dot.powi(2));
                    scales[indices.len()..].fill(0.0);
                    self.searches[row].curvature += simd.dot(&scales, &[1.0; CHUNK]);
                    continue;
                }
            }
            for_each_panel!(fixed.stride, |start| add_scaled_rows(simd, fixed, start, indices, &scales, product));
        }
    }

    /// Completes each row's A·p with the ridge and the base, and then takes the row's step.
    #[inline(always)]
    fn end_pass<S: Simd>(&mut self, simd: S) {
        let (equations, stride) = (self.equations, self.stride);
        let n = equations.unknowns();
        for (row, Search { ridge, square, curvature }) in self.searches.iter_mut().enumerate() {
            let [direction, product, x, gradient] = split_vectors(&mut self.vectors, row, stride);
            // The ridge does not apply to a bias.
            let bias = product[n - 1];
            simd.add_scaled(product, *ridge, direction);
            if n > equations.rank {
                product[n - 1] = bias;
            }
            if !self.base.is_empty() {
                let base = Factors { values: &self.base, stride };
                for_each_panel!(stride, |start| add_scaled_rows(simd, base, start, &self.unknowns, direction, product));
            }
            product[n..].fill(0.0);
            if self.goal == Goal::Gradient {
                product
                    .iter_mut()
                    .zip(equations.base.iter().skip(n * n))
                    .for_each(|(sum, &right)| *sum -= right as f32);
                gradient.copy_from_slice(product);
                direction.copy_from_slice(product);
                *square = simd.dot(gradient, gradient);
            } else if *square >= NEGLIGIBLE || square.is_nan() {
                let length = *square / (*curvature + simd.dot(direction, product));
                simd.add_scaled(x, -length, direction);
                simd.add_scaled(gradient, -length, product);
                let previous = std::mem::replace(square, simd.dot(gradient, gradient));
                let kept = *square / previous;
                direction.iter_mut().zip(&*gradient).for_each(|(p, &gradient)| *p = gradient + kept * *p);
            }
            product.fill(0.0);
        }
    }

    /// Takes that many steps for the queued rows. `pass` must give all their ratings to `add_ratings`.
    pub fn improve(&mut self, steps: usize, mut pass: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        for step in 0..=steps {
            self.goal = match step {
                0 => Goal::Gradient,
                _ if step < steps => Goal::Product,
                _ => Goal::Curvature,
            };
            pass(self)?;
            vectorised!(|simd| self.end_pass(simd));
        }
        self.searches.clear();
        Ok(())
    }

    /// Writes an improved row. Returns false, leaving `stored` alone, if the result is not finite.
    pub fn store(&mut self, row: usize, stored: &mut [f32]) -> bool {
        let [_, _, x, _] = split_vectors(&mut self.vectors, row, self.stride);
        let is_finite = vectorised!(|simd| simd.dot(x, x)).is_finite();
        if is_finite {
            self.equations.store(x, stored);
        }
        is_finite
    }
}
