//! Half an iteration: solves every row of one side, with the other side's factors held fixed.

use super::conjugate::ConjugateSolver;
use super::equations::MOST_TERMS;
use super::gram::{GramAccumulator, system_size};
use super::lane_cholesky::LaneSolver;
use super::precise::PreciseSolver;
use super::{Equations, Factors, RowTerms, Solver, SparseRows};
use crate::random::Random;
use crate::simd::{Aligned, Simd};
use crate::{Result, Stop, require, vectorised};

struct HalfStep<'a> {
    rows: SparseRows<'a>,
    first_row: usize,
    equations: &'a Equations,
    terms: RowTerms<'a>,
    /// A₀ in padded rows, if rows have prior means of their own.
    prior: Vec<f32>,
    out: &'a mut [f32],
    gram: GramAccumulator<'a>,
    /// Rows whose systems are summed and wait for the lanes to fill.
    waiting: Vec<usize>,
    systems: Aligned,
    /// Floats between two systems: an odd number of cache lines, so that they do not share cache sets.
    spacing: usize,
    lanes: LaneSolver,
    precise: PreciseSolver,
    unknowns: Vec<f32>,
    singular: Option<usize>,
}

/// Weighs a row's sums, and adds A₀ times its prior mean to their right-hand side.
#[inline(always)]
fn add_row_terms<S: Simd>(simd: S, terms: RowTerms, row: usize, rank: usize, prior: &[f32], system: &mut [f32]) {
    if let Some(weights) = terms.own_weights {
        system.iter_mut().for_each(|sum| *sum *= weights[row]);
    }
    let Some(Factors { stride, .. }) = terms.means else { return };
    for (mean, prior_row) in terms.prior_mean(row, rank).zip(prior.chunks_exact(stride)) {
        simd.add_scaled(&mut system[stride * stride..], mean, prior_row);
    }
}

fn padded_prior(equations: &Equations, stride: usize) -> Vec<f32> {
    let n = equations.unknowns();
    let mut prior = vec![0.0; n * stride];
    for (padded, row) in prior.chunks_exact_mut(stride).zip(equations.base.chunks_exact(n)) {
        padded.iter_mut().zip(row).for_each(|(out, &value)| *out = value as f32);
    }
    prior
}

impl HalfStep<'_> {
    fn draw_noise(&mut self, row: usize) {
        match self.equations.noise {
            Some(noise) => {
                Random::new(noise.seed, (self.first_row + row) as u64).fill_gaussian(&mut self.unknowns);
                self.unknowns.iter_mut().for_each(|value| *value *= noise.scale);
            }
            None => self.unknowns.fill(0.0),
        }
    }

    fn store(&mut self, row: usize, solved: Option<()>) {
        match solved {
            Some(()) => self.equations.store(&self.unknowns, &mut self.out[row * self.gram.fixed.stride..]),
            None => self.singular = self.singular.or(Some(row)),
        }
    }

    fn solve_waiting(&mut self) {
        let (stride, lanes) = (self.gram.fixed.stride, self.systems.len() / self.spacing);
        let mut ridges = [1.0; 16];
        self.lanes.vectors.fill(0.0);
        for lane in 0..self.waiting.len() {
            ridges[lane] = self.equations.ridge(self.rows, self.waiting[lane]) as f32;
            if self.equations.noise.is_some() {
                self.draw_noise(self.waiting[lane]);
                self.lanes.vectors.chunks_exact_mut(lanes).zip(&self.unknowns).for_each(|(slots, &z)| slots[lane] = z);
            }
        }
        let trusted = vectorised!(|simd| {
            self.lanes.load(simd, &self.systems, self.spacing, stride, &ridges, self.equations);
            self.lanes.solve(simd)
        });
        for lane in 0..self.waiting.len() {
            let row = self.waiting[lane];
            // Rounding can make a system with fewer ratings than unknowns look regular. A sampled prior rules that out,
            // but the plain sampler's results are promised to the last digit, so only one with row terms skips f64 here.
            let is_short = self.rows.span(row).len() < self.unknowns.len();
            let underdetermined = ridges[lane] == 0.0 && is_short && self.terms.is_empty();
            let solved = if trusted >> lane & 1 == 1 && !underdetermined {
                self.unknowns
                    .iter_mut()
                    .zip(self.lanes.vectors.chunks_exact(lanes))
                    .for_each(|(x, slots)| *x = slots[lane]);
                Some(())
            } else {
                self.precise.sum(self.rows, row, self.gram.fixed, self.equations, self.terms);
                self.draw_noise(row);
                self.precise.solve(&mut self.unknowns)
            };
            self.store(row, solved);
        }
        self.waiting.clear();
    }

    fn solve_nonnegative(&mut self, row: usize) {
        let (fixed, n) = (self.gram.fixed, self.unknowns.len());
        self.unknowns.copy_from_slice(&self.out[row * fixed.stride..][..n]);
        self.precise.adopt(&self.systems, fixed.stride, self.equations.ridge(self.rows, row), self.equations);
        let solved = self.precise.solve_nonnegative(&mut self.unknowns, true).or_else(|| {
            self.precise.sum(self.rows, row, fixed, self.equations, self.terms);
            self.precise.solve_nonnegative(&mut self.unknowns, false)
        });
        self.store(row, solved);
    }

    fn run(&mut self, stop: Stop) -> Result<()> {
        let (fixed, equations) = (self.gram.fixed, self.equations);
        let mut conjugate = ConjugateSolver::new(equations, fixed.stride);
        for row in 0..self.rows.rows() {
            stop.check()?;
            let (span, stored) = (self.rows.span(row), &mut self.out[row * fixed.stride..][..fixed.stride]);
            if self.singular.is_some() {
                break;
            }
            if equations.is_solved_by_zero(self.rows, row) {
                stored.fill(0.0);
                continue;
            }
            let steps = match equations.solver {
                Solver::Conjugate(steps) => Some(steps),
                Solver::Refine(steps) if stored.iter().any(|&factor| factor != 0.0) => Some(steps),
                _ => None,
            };
            // A long row's factors would leave the cache between steps, so one exact pass is no slower.
            if let Some(steps) = steps
                && span.len() <= MOST_TERMS
            {
                let (terms, ridge) = (self.gram.window.terms(span.clone())?, equations.ridge(self.rows, row) as f32);
                if conjugate.improve(fixed, terms, ridge, equations, steps, stored) {
                    continue;
                }
            }
            let system = &mut self.systems[self.waiting.len() * self.spacing..][..system_size(fixed.stride)];
            self.gram.sum(span, system, stop)?;
            if self.terms.own_weights.is_some() || self.terms.means.is_some() {
                vectorised!(|simd| add_row_terms(simd, self.terms, row, equations.rank, &self.prior, system));
            }
            if equations.solver == Solver::Nonnegative {
                self.solve_nonnegative(row);
                continue;
            }
            self.waiting.push(row);
            if self.waiting.len() * self.spacing == self.systems.len() {
                self.solve_waiting();
            }
        }
        if !self.waiting.is_empty() {
            self.solve_waiting();
        }
        Ok(())
    }
}

/// Updates `out`, the stored rows that belong to `rows`. Returns a row whose system is singular, if any.
///
/// `first_row` is the index of the first of them on its whole side; it keys their noise.
pub fn half_step(
    rows: SparseRows,
    first_row: usize,
    fixed: Factors,
    equations: &Equations,
    terms: RowTerms,
    out: &mut [f32],
    stop: Stop,
) -> Result<Option<usize>> {
    let n = equations.unknowns();
    let stride = fixed.stride;
    let rows = rows.validate()?;
    require!(n > 0 && equations.width() <= stride, "rank {} does not fit a stride of {stride}", equations.rank);
    require!(
        out.len() == rows.rows() * stride,
        "the output needs {} rows of {stride}, not {} values",
        rows.rows(),
        out.len()
    );
    require!(equations.base.is_empty() || equations.base.len() == (n + 1) * n, "the base must be {} by {n}", n + 1);
    require!(equations.mean.is_none() || equations.alpha.is_none(), "implicit feedback has no biases");
    require!(equations.mean.is_none() || equations.solver != Solver::Nonnegative, "biases may be negative");
    require!(equations.noise.is_none() || equations.solver == Solver::Cholesky, "sampling needs the Cholesky solver");
    require!(
        terms.is_empty() || (equations.mean.is_some() && equations.solver == Solver::Cholesky),
        "terms for each row need biases and the Cholesky solver"
    );
    require!(
        terms.means.is_none_or(|means| means.stride == stride && means.rows() == rows.rows()),
        "the prior means do not fit the rows"
    );
    let lanes = vectorised!(|simd| simd.lanes());
    let spacing = system_size(stride) | 16;
    let mut step = HalfStep {
        rows,
        first_row,
        equations,
        terms,
        prior: terms.means.map_or_else(Vec::new, |_| padded_prior(equations, stride)),
        out,
        gram: GramAccumulator::new(rows, fixed, equations, terms.fixed_weights),
        waiting: Vec::with_capacity(lanes),
        systems: Aligned::zeros(lanes * spacing),
        spacing,
        lanes: LaneSolver::new(n, lanes),
        precise: PreciseSolver::new(n),
        unknowns: vec![0.0; n],
        singular: None,
    };
    step.run(stop)?;
    Ok(step.singular)
}

/// Gives each row a Gaussian vector of the given length, decided by the seed and the row's index.
pub fn start_vectors(seed: u64, first_row: usize, equations: &Equations, length: f32, stride: usize, out: &mut [f32]) {
    let mut unknowns = vec![0.0; equations.unknowns()];
    for (row, stored) in out.chunks_exact_mut(stride).enumerate() {
        let factors = &mut unknowns[..equations.rank];
        Random::new(seed, (first_row + row) as u64).fill_gaussian(factors);
        let scale = length / factors.iter().map(|x| x * x).sum::<f32>().sqrt().max(f32::MIN_POSITIVE);
        for x in factors {
            *x = if equations.solver == Solver::Nonnegative { x.abs() * scale } else { *x * scale };
        }
        equations.store(&unknowns, stored);
    }
}
