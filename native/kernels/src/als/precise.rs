//! Solves one row's normal equations A·x = b at a time, by Cholesky in f64. It takes the rows that f32 cannot solve,
//! non-negative solutions, explanations, and the items whose sums come from a cluster's partitions.
//!
//! A = Σ w·y yᵀ + ridge + A₀ and b = Σ t·y + b₀, summed over the row's ratings. y is a rating's fixed row (the other
//! side's factors), w its weight and t its target. A₀ and b₀ are the base that all rows share. A = L·Lᵀ.

use super::conjugate::NEGLIGIBLE;
use super::sums::Product;
use super::{Equations, Factors, RowTerms};
use crate::sparse::SparseRows;
use crate::vectorised;

/// A pivot this much smaller than its diagonal element is rounding error: the system is singular.
const SINGULAR_PIVOT: f64 = 1e-13;
/// Sums that stay in registers together.
const GROUP: usize = 16;
/// Ratings whose fixed rows are widened together.
const BLOCK_RATINGS: usize = 32;

/// Adds `row_scale(k)` times row k of `table` to `sums`, for k below `count` and in that order. The table's rows lie
/// `pitch` apart. `sums` must be whole groups. They may reach past the end of a row, where they collect values that are
/// never read.
#[inline(always)]
fn add_rows(sums: &mut [f64], table: &[f64], pitch: usize, count: usize, row_scale: impl Fn(usize) -> f64) {
    for (group, out) in sums.as_chunks_mut::<GROUP>().0.iter_mut().enumerate() {
        let mut group_sums = *out;
        for k in 0..count {
            let (scale, row) = (row_scale(k), &table[k * pitch + group * GROUP..][..GROUP]);
            for place in 0..GROUP {
                group_sums[place] += scale * row[place];
            }
        }
        *out = group_sums;
    }
}

pub struct PreciseSolver {
    /// The count of unknowns.
    n: usize,
    /// A in full, then b.
    system: Vec<f64>,
    /// L above L⁻¹b, column by column, so that a whole column is worked on at once.
    lower: Vec<f64>,
    /// The fixed rows of a block of ratings, widened to f64.
    wide: Vec<f64>,
    /// One row of the system while it is summed, or what the earlier columns of L add to one column.
    scratch: Vec<f64>,
    x: Vec<f64>,
    /// The unknowns that are solved for. The others are held at zero.
    free: Vec<usize>,
    is_free: Vec<bool>,
}

impl PreciseSolver {
    pub fn new(n: usize) -> Self {
        PreciseSolver {
            n,
            system: vec![0.0; (n + 1) * n],
            lower: vec![0.0; (n + 1) * n + GROUP],
            wide: vec![0.0; BLOCK_RATINGS * n + GROUP],
            scratch: vec![0.0; n + GROUP],
            x: vec![0.0; n],
            free: Vec::new(),
            is_free: vec![false; n],
        }
    }

    /// Sums a row's system from its ratings.
    pub fn sum(&mut self, rows: SparseRows, row: usize, fixed: Factors, equations: &Equations, terms: RowTerms) {
        let n = self.n;
        self.system.fill(0.0);
        let span = rows.span(row);
        let mut weights = [0.0; BLOCK_RATINGS];
        let mut targets = [0.0; BLOCK_RATINGS];
        for first in span.clone().step_by(BLOCK_RATINGS) {
            let count = BLOCK_RATINGS.min(span.end - first);
            for (k, wide) in self.wide.chunks_exact_mut(n).take(count).enumerate() {
                let y = fixed.row(rows.index(first + k) as usize);
                let (weight, target) = equations.terms(rows.rating(first + k));
                let pair_weight = f64::from(terms.weight(row, rows.index(first + k)));
                let bias = if equations.mean.is_some() { y[n].into() } else { 0.0 };
                weights[k] = pair_weight * f64::from(weight);
                targets[k] = pair_weight * (f64::from(target) - bias);
                wide.iter_mut().zip(y).for_each(|(wide, &value)| *wide = value.into());
            }
            let (wide, sums) = (&self.wide, &mut self.scratch[..n.next_multiple_of(GROUP)]);
            vectorised!(|_| for (i, system_row) in self.system.chunks_exact_mut(n).enumerate() {
                sums[..n].copy_from_slice(system_row);
                add_rows(sums, wide, n, count, |k| if i < n { weights[k] * wide[k * n + i] } else { targets[k] });
                system_row.copy_from_slice(&sums[..n]);
            });
        }
        for (mean, base) in terms.prior_mean(row, equations.rank).zip(equations.base.chunks_exact(n)) {
            self.system[n * n..].iter_mut().zip(base).for_each(|(sum, base)| *sum += f64::from(mean) * base);
        }
        self.complete(equations.ridge(rows, row), equations);
    }

    /// Copies in a system without biases that was summed in f32. `products` says which element of the system lies at
    /// each offset of `sums`.
    pub(super) fn adopt(&mut self, sums: &[f32], products: &[Product], ridge: f64, equations: &Equations) {
        let n = self.n;
        for &Product { offset, row, column } in products {
            self.system[row * n + column] = sums[offset].into();
            if row < n {
                self.system[column * n + row] = sums[offset].into();
            }
        }
        self.complete(ridge, equations);
    }

    /// The system in the form that `add_sums` takes.
    pub(super) fn list_sums(&self) -> Vec<f64> {
        let rows = self.system.chunks_exact(self.n).enumerate();
        rows.flat_map(|(row, sums)| &sums[..self.n.min(row + 1)]).copied().collect()
    }

    /// Adds the sums of more ratings, and their ridge. `sums` has the lower triangle of A row by row, and then b.
    pub(super) fn add_sums(&mut self, mut sums: &[f32], ridge: f64, equations: &Equations) {
        let n = self.n;
        for row in 0..=n {
            for (column, &sum) in sums.split_off(..n.min(row + 1)).unwrap_or_default().iter().enumerate() {
                self.system[row * n + column] += f64::from(sum);
                if row < n {
                    self.system[column * n + row] = self.system[row * n + column];
                }
            }
        }
        (0..equations.rank).for_each(|i| self.system[i * n + i] += ridge);
    }

    /// Takes the same steps of conjugate gradient from `unknowns` as `conjugate.rs` does without the matrix. Returns
    /// `None` if the result is not finite.
    pub(super) fn improve(&mut self, unknowns: &mut [f32], steps: usize) -> Option<()> {
        let (matrix, right) = self.system.split_at(self.n * self.n);
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let multiply =
            |vector: &[f64]| matrix.chunks_exact(vector.len()).map(|row| dot(row, vector)).collect::<Vec<_>>();
        self.x.iter_mut().zip(&*unknowns).for_each(|(x, &start)| *x = start.into());
        let mut gradient: Vec<f64> = multiply(&self.x).iter().zip(right).map(|(product, b)| product - b).collect();
        let (mut direction, mut square) = (gradient.clone(), dot(&gradient, &gradient));
        for _ in 0..steps {
            if square < NEGLIGIBLE.into() {
                break;
            }
            let product = multiply(&direction);
            let length = square / dot(&direction, &product);
            self.x.iter_mut().zip(&direction).for_each(|(x, p)| *x -= length * p);
            gradient.iter_mut().zip(&product).for_each(|(gradient, product)| *gradient -= length * product);
            let previous = std::mem::replace(&mut square, dot(&gradient, &gradient));
            direction.iter_mut().zip(&gradient).for_each(|(p, gradient)| *p = gradient + square / previous * *p);
        }
        self.finish(unknowns)
    }

    /// Adds the base that all rows share, and the ridge on the factors' diagonal.
    fn complete(&mut self, ridge: f64, equations: &Equations) {
        self.system.iter_mut().zip(&equations.base).for_each(|(sum, base)| *sum += base);
        (0..equations.rank).for_each(|i| self.system[i * self.n + i] += ridge);
    }

    /// Finds column `j` of L, for the free unknowns.
    #[inline(always)]
    fn factorise_column(&mut self, j: usize, weakest_pivot: f64) -> Option<()> {
        let (n, count) = (self.n, self.free.len());
        let length = count + 1 - j;
        let known = &mut self.scratch[..length.next_multiple_of(GROUP)];
        known.fill(-0.0);
        add_rows(known, &self.lower[j..], n + 1, j, |k| self.lower[k * (n + 1) + j]);
        let (known, column) = (&mut known[..length], &mut self.lower[j * (n + 1)..]);
        let source = |i: usize| self.system[self.free.get(i).unwrap_or(&n) * n + self.free[j]];
        let pivot = source(j) - known[0];
        let root = (pivot > source(j) * weakest_pivot).then(|| pivot.sqrt())?;
        for (i, sum) in (j..).zip(&mut *known) {
            *sum = source(i) - *sum;
        }
        column[j..].iter_mut().zip(&*known).for_each(|(out, value)| *out = value / root);
        column[j] = root;
        Some(())
    }

    /// Solves for the free unknowns, with the others held at zero. `noise` is added to L⁻¹b, which makes the solution a
    /// Gaussian draw. Returns `None` if a pivot is at most `weakest_pivot` times its diagonal element.
    fn solve_free(&mut self, noise: &[f32], weakest_pivot: f64) -> Option<()> {
        let (n, count) = (self.n, self.free.len());
        for j in 0..count {
            vectorised!(|_| self.factorise_column(j, weakest_pivot))?;
        }
        self.x.fill(0.0);
        for i in (0..count).rev() {
            let column = &self.lower[i * (n + 1)..][..=count];
            let known: f64 = (i + 1..count).map(|j| column[j] * self.x[self.free[j]]).sum();
            let right = column[count] + f64::from(noise.get(i).copied().unwrap_or(0.0));
            self.x[self.free[i]] = (right - known) / column[i];
        }
        Some(())
    }

    /// Writes the solution as f32. Returns `None` if the square of any unknown is not finite.
    fn finish(&self, out: &mut [f32]) -> Option<()> {
        out.iter_mut().zip(&self.x).for_each(|(out, &x)| *out = x as f32);
        out[..self.n].iter().all(|x| (x * x).is_finite()).then_some(())
    }

    /// Solves for all unknowns. On entry `unknowns` holds the noise of a draw, or zeros. Returns `None` if the system
    /// is singular.
    pub fn solve(&mut self, unknowns: &mut [f32]) -> Option<()> {
        self.free.clear();
        self.free.extend(0..self.n);
        self.solve_free(unknowns, SINGULAR_PIVOT)?;
        self.finish(unknowns)
    }

    /// A⁻¹y, for the system that `solve` last solved.
    pub fn apply_inverse(&mut self, y: &[f32], out: &mut [f32]) {
        let (n, x) = (self.n, &mut self.x);
        for i in 0..n {
            let known: f64 = (0..i).map(|j| self.lower[j * (n + 1) + i] * x[j]).sum();
            x[i] = (f64::from(y[i]) - known) / self.lower[i * (n + 1) + i];
        }
        for i in (0..n).rev() {
            let known: f64 = (i + 1..n).map(|j| self.lower[i * (n + 1) + j] * x[j]).sum();
            x[i] = (x[i] - known) / self.lower[i * (n + 1) + i];
            out[i] = x[i] as f32;
        }
    }

    /// Minimises ½xᵀAx − bᵀx over x ≥ 0, by block principal pivoting (Júdice and Pires).
    /// The positive values of `unknowns` are the first guess of which are free.
    pub fn solve_nonnegative(&mut self, unknowns: &mut [f32], summed_in_f32: bool) -> Option<()> {
        let n = self.n;
        let tolerance = 1e-10 * self.system[n * n..].iter().fold(0.0, |most: f64, b| most.max(b.abs()));
        self.is_free.iter_mut().zip(&*unknowns).for_each(|(free, &x)| *free = x > 0.0);
        let mut fewest = n + 1;
        let mut tries = 3;
        for _ in 0..50 * n + 50 {
            self.free.clear();
            self.free.extend((0..n).filter(|&i| self.is_free[i]));
            self.solve_free(&[], if summed_in_f32 { 1e-4 } else { SINGULAR_PIVOT })?;
            self.free.clear();
            for i in 0..n {
                let gradient = || {
                    self.system[i * n..][..n].iter().zip(&self.x).map(|(a, x)| a * x).sum::<f64>()
                        - self.system[n * n + i]
                };
                if if self.is_free[i] { self.x[i] < 0.0 } else { gradient() < -tolerance } {
                    self.free.push(i);
                }
            }
            // `free` now lists the unknowns that break the optimality conditions, and so must change sides.
            let wrong = &self.free;
            if wrong.is_empty() {
                return self.finish(unknowns);
            }
            (fewest, tries) = if wrong.len() < fewest { (wrong.len(), 3) } else { (fewest, tries - 1) };
            // Exchanging all at once can cycle; exchanging only the last cannot.
            for &i in &wrong[if tries < 0 { wrong.len() - 1 } else { 0 }..] {
                self.is_free[i] = !self.is_free[i];
            }
        }
        None
    }
}
