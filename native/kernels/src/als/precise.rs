//! One system at a time in f64: for the rows that f32 cannot solve, and for non-negative solutions.

use super::{Equations, Factors, RowTerms, SparseRows};

/// A pivot this much smaller than its diagonal element is rounding error: the system is singular.
const SINGULAR_PIVOT: f64 = 1e-13;

pub struct PreciseSolver {
    n: usize,
    /// A in full, then b.
    system: Vec<f64>,
    lower: Vec<f64>,
    x: Vec<f64>,
    free: Vec<usize>,
    is_free: Vec<bool>,
}

impl PreciseSolver {
    pub fn new(n: usize) -> Self {
        let square = vec![0.0; (n + 1) * n];
        PreciseSolver {
            n,
            lower: square.clone(),
            system: square,
            x: vec![0.0; n],
            free: Vec::new(),
            is_free: vec![false; n],
        }
    }

    /// Sums a row's system from its ratings.
    pub fn sum(&mut self, rows: SparseRows, row: usize, fixed: Factors, equations: &Equations, terms: RowTerms) {
        let n = self.n;
        self.system.fill(0.0);
        for entry in rows.span(row) {
            let y = fixed.row(rows.index(entry) as usize);
            let (weight, target) = equations.terms(rows.rating(entry));
            let target = f64::from(target) - if equations.mean.is_some() { y[n].into() } else { 0.0 };
            let own_weight = f64::from(terms.weight(row, rows.index(entry)));
            for (i, sums) in self.system.chunks_exact_mut(n).enumerate() {
                let scale = own_weight * if i < n { f64::from(weight) * f64::from(y[i]) } else { target };
                for (sum, &value) in sums.iter_mut().zip(y) {
                    *sum += scale * f64::from(value);
                }
            }
        }
        for (mean, base) in terms.prior_mean(row, equations.rank).zip(equations.base.chunks_exact(n)) {
            self.system[n * n..].iter_mut().zip(base).for_each(|(sum, base)| *sum += f64::from(mean) * base);
        }
        self.complete(equations.ridge(rows, row), equations);
    }

    /// Takes a system without biases that was summed in f32.
    pub fn adopt(&mut self, system: &[f32], stride: usize, ridge: f64, equations: &Equations) {
        let n = self.n;
        for i in 0..n {
            for j in 0..n {
                self.system[i * n + j] = system[i.max(j) * stride + i.min(j)].into();
            }
            self.system[n * n + i] = system[stride * stride + i].into();
        }
        self.complete(ridge, equations);
    }

    fn complete(&mut self, ridge: f64, equations: &Equations) {
        self.system.iter_mut().zip(&equations.base).for_each(|(sum, base)| *sum += base);
        (0..equations.rank).for_each(|i| self.system[i * self.n + i] += ridge);
    }

    /// Solves for the free unknowns, with the others held at zero.
    fn solve_free(&mut self, noise: &[f32], weakest_pivot: f64) -> Option<()> {
        let (n, count) = (self.n, self.free.len());
        for i in 0..=count {
            let source = &self.system[self.free.get(i).unwrap_or(&n) * n..][..n];
            for j in 0..count.min(i + 1) {
                let known: f64 = self.lower[i * n..][..j].iter().zip(&self.lower[j * n..]).map(|(a, b)| a * b).sum();
                let value = source[self.free[j]] - known;
                self.lower[i * n + j] = match i == j {
                    true => (value > source[self.free[j]] * weakest_pivot).then(|| value.sqrt())?,
                    false => value / self.lower[j * n + j],
                };
            }
        }
        self.x.fill(0.0);
        for i in (0..count).rev() {
            let known: f64 = (i + 1..count).map(|j| self.lower[j * n + i] * self.x[self.free[j]]).sum();
            let right = self.lower[count * n + i] + f64::from(noise.get(i).copied().unwrap_or(0.0));
            self.x[self.free[i]] = (right - known) / self.lower[i * n + i];
        }
        Some(())
    }

    fn finish(&self, out: &mut [f32]) -> Option<()> {
        out.iter_mut().zip(&self.x).for_each(|(out, &x)| *out = x as f32);
        out[..self.n].iter().all(|x| (x * x).is_finite()).then_some(())
    }

    /// `unknowns` holds the noise going in. Gives `None` if the system is singular.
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
            let known: f64 = (0..i).map(|j| self.lower[i * n + j] * x[j]).sum();
            x[i] = (f64::from(y[i]) - known) / self.lower[i * n + i];
        }
        for i in (0..n).rev() {
            let known: f64 = (i + 1..n).map(|j| self.lower[j * n + i] * x[j]).sum();
            x[i] = (x[i] - known) / self.lower[i * n + i];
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
