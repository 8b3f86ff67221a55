//! Solves a vector's worth of systems at once, one in each lane.
//!
//! A single small Cholesky factorisation is a chain of dependent square roots and divisions. Across lanes
//! the same chain serves 8 or 16 systems, and every operation is a whole vector. A = L Lᵀ is computed in
//! place, with b as one more row below A, which thereby becomes L⁻¹b.

use super::Equations;
use super::sums::Product;
use crate::simd::{Aligned, Simd};

/// A pivot this much smaller than its diagonal element has lost too many digits for f32.
pub(super) const WEAKEST_PIVOT: f32 = 1e-4;
const TILE_ROWS: usize = 3;
const TILE_COLUMNS: usize = 4;

/// A place above the diagonal, which is never read.
const UNUSED_PLACE: u32 = 1;

/// What differs from lane to lane, beside the sums.
#[derive(Clone, Copy)]
pub struct LaneTerms<'a> {
    /// Each lane's ridge, which is added to the diagonal for the factors, but not for a bias.
    pub ridges: &'a [f32; 16],
    /// Each lane's sums are multiplied by its weight.
    pub weights: Option<&'a [f32; 16]>,
    /// Whether `prior_means` is set.
    pub has_prior_means: bool,
}

pub struct LaneSolver {
    unknowns: usize,
    /// Vectors in a row. It is odd, so that a column does not fall into a few cache sets.
    pitch: usize,
    /// For each four consecutive sums of a row: the offset of the first, and the place of each in the matrix.
    fours: Vec<(usize, [u32; 4])>,
    /// What every system adds to its sums: a matrix A₀ row by row, then a right-hand side b₀. It may be empty.
    base: Vec<f32>,
    matrix: Aligned,
    /// The diagonal of A, then the reciprocals of that of L.
    diagonal: Aligned,
    /// The prior means, as a vector for each unknown. A₀ times them is added to b.
    pub prior_means: Aligned,
    /// Noise going in, solutions coming out: a vector for each unknown.
    pub vectors: Aligned,
}

impl LaneSolver {
    /// `products` says which element of the normal equations lies at each offset of a row's sums.
    pub fn new(equations: &Equations, products: &[Product], lanes: usize) -> Self {
        let (n, width) = (equations.unknowns(), equations.width());
        let pitch = n.next_multiple_of(TILE_COLUMNS) + 1;
        let mut places =
            vec![[UNUSED_PLACE; 4]; products.iter().map(|product| product.offset / 4 + 1).max().unwrap_or(0)];
        for &Product { offset, row, column } in products.iter().filter(|product| product.column < n) {
            // Row n takes the right-hand side. With biases, the sums Σ bias·y of the fixed side go to the row below.
            let row = if row == width { n } else { row + usize::from(row == n) };
            places[offset / 4][offset % 4] = (row * pitch + column) as u32;
        }
        LaneSolver {
            unknowns: n,
            pitch,
            fours: (0..).step_by(4).zip(places).filter(|(_, places)| *places != [UNUSED_PLACE; 4]).collect(),
            base: equations.base.iter().map(|&value| value as f32).collect(),
            matrix: Aligned::zeros((pitch + TILE_ROWS) * pitch * lanes),
            diagonal: Aligned::zeros(n * lanes),
            prior_means: Aligned::zeros(n * lanes),
            vectors: Aligned::zeros(n * lanes),
        }
    }

    /// Transposes the sums of rows that lie `spacing` floats apart into lanes, and completes their equations.
    #[inline(always)]
    pub fn load<S: Simd>(&mut self, simd: S, sums: &[f32], spacing: usize, equations: &Equations, terms: LaneTerms) {
        let (n, pitch) = (self.unknowns, self.pitch);
        let matrix: &mut [S::Vector] = bytemuck::cast_slice_mut(&mut self.matrix);
        let diagonal: &mut [S::Vector] = bytemuck::cast_slice_mut(&mut self.diagonal);
        for &(offset, places) in &self.fours {
            let vectors = simd.transpose_fours(&sums[offset..], spacing);
            for index in 0..4 {
                matrix[places[index] as usize] = vectors[index];
            }
        }
        if equations.mean.is_some() {
            for column in 0..n {
                matrix[n * pitch + column] = simd.sub(matrix[n * pitch + column], matrix[(n + 1) * pitch + column]);
            }
        }
        for row in 0..=n {
            let elements = &mut matrix[row * pitch..][..n.min(row + 1)];
            if let Some(weights) = terms.weights {
                for element in elements.iter_mut() {
                    *element = simd.mul(*element, simd.load(weights));
                }
            }
            for (element, &base) in elements.iter_mut().zip(self.base.get(row * n..).unwrap_or_default()) {
                *element = simd.add(*element, simd.splat(base));
            }
            if row < equations.rank {
                elements[row] = simd.add(elements[row], simd.load(terms.ridges));
            }
            if row < n {
                diagonal[row] = elements[row];
            }
        }
        if terms.has_prior_means {
            let prior_means: &[S::Vector] = bytemuck::cast_slice(&self.prior_means);
            for (&mean, base_row) in prior_means.iter().zip(self.base.chunks_exact(n)) {
                for (element, &base) in matrix[n * pitch..].iter_mut().zip(base_row) {
                    *element = simd.mul_add(mean, simd.splat(base), *element);
                }
            }
        }
    }

    /// Sets `vectors` to L⁻ᵀ(L⁻¹b + vectors). Returns a bit for each lane whose solution can be trusted.
    #[inline(always)]
    pub fn solve<S: Simd>(&mut self, simd: S) -> u32 {
        let (n, pitch) = (self.unknowns, self.pitch);
        let matrix: &mut [S::Vector] = bytemuck::cast_slice_mut(&mut self.matrix);
        let diagonal: &mut [S::Vector] = bytemuck::cast_slice_mut(&mut self.diagonal);
        let x: &mut [S::Vector] = bytemuck::cast_slice_mut(&mut self.vectors);
        let mut trusted = u32::MAX;
        for first in (0..n).step_by(TILE_COLUMNS) {
            if first > 0 {
                for row in (first..=n).step_by(TILE_ROWS) {
                    subtract_earlier_columns(simd, matrix, pitch, row, first);
                }
            }
            for column in first..n.min(first + TILE_COLUMNS) {
                let mut scale = simd.splat(0.0);
                for row in column..=n {
                    let mut value = matrix[row * pitch + column];
                    for p in first..column {
                        value = simd.sub(value, simd.mul(matrix[row * pitch + p], matrix[column * pitch + p]));
                    }
                    if row == column {
                        trusted &= simd.greater(value, simd.mul(diagonal[column], simd.splat(WEAKEST_PIVOT)));
                        scale = simd.div(simd.splat(1.0), simd.sqrt(value));
                        diagonal[column] = scale;
                    }
                    matrix[row * pitch + column] = simd.mul(value, scale);
                }
            }
        }
        for column in 0..n {
            x[column] = simd.add(x[column], matrix[n * pitch + column]);
        }
        for row in (0..n).rev() {
            let solved = simd.mul(x[row], diagonal[row]);
            trusted &= simd.greater(simd.splat(f32::INFINITY), simd.mul(solved, solved));
            x[row] = solved;
            for (pending, &factor) in x.iter_mut().zip(&matrix[row * pitch..][..row]) {
                *pending = simd.sub(*pending, simd.mul(factor, solved));
            }
        }
        trusted
    }
}

/// Takes the finished columns' products off one tile. Parts of it outside the triangle are never read again.
#[inline(always)]
fn subtract_earlier_columns<S: Simd>(simd: S, matrix: &mut [S::Vector], pitch: usize, row: usize, column: usize) {
    let mut sums = [[simd.splat(0.0); TILE_COLUMNS]; TILE_ROWS];
    let left: [&[S::Vector]; TILE_ROWS] = std::array::from_fn(|r| &matrix[(row + r) * pitch..][..column]);
    let top: [&[S::Vector]; TILE_COLUMNS] = std::array::from_fn(|c| &matrix[(column + c) * pitch..][..column]);
    for p in 0..column {
        for r in 0..TILE_ROWS {
            for c in 0..TILE_COLUMNS {
                sums[r][c] = simd.mul_add(left[r][p], top[c][p], sums[r][c]);
            }
        }
    }
    for r in 0..TILE_ROWS {
        let out = &mut matrix[(row + r) * pitch + column..][..TILE_COLUMNS];
        for c in 0..TILE_COLUMNS {
            out[c] = simd.sub(out[c], sums[r][c]);
        }
    }
}
