//! Solves a vector's worth of systems at once, one in each lane.
//!
//! A single small Cholesky factorisation is a chain of dependent square roots and divisions. Across lanes
//! the same chain serves 8 or 16 systems, and every operation is a whole vector. A = L Lᵀ is computed in
//! place, with b as one more row below A, which thereby becomes L⁻¹b.

use super::Equations;
use crate::simd::{Aligned, Simd};

/// A pivot this much smaller than its diagonal element has lost too many digits for f32.
const WEAKEST_PIVOT: f32 = 1e-4;
const TILE_ROWS: usize = 3;
const TILE_COLUMNS: usize = 4;

pub struct LaneSolver {
    unknowns: usize,
    /// Vectors in a row. It is odd, so that a column does not fall into a few cache sets.
    pitch: usize,
    matrix: Aligned,
    /// The diagonal of A, then the reciprocals of that of L.
    diagonal: Aligned,
    /// Noise going in, solutions coming out: a vector for each unknown.
    pub vectors: Aligned,
}

impl LaneSolver {
    pub fn new(unknowns: usize, lanes: usize) -> Self {
        let pitch = unknowns.next_multiple_of(TILE_COLUMNS) + 1;
        let matrix = Aligned::zeros((pitch + TILE_ROWS) * pitch * lanes);
        LaneSolver {
            unknowns,
            pitch,
            matrix,
            diagonal: Aligned::zeros(unknowns * lanes),
            vectors: Aligned::zeros(unknowns * lanes),
        }
    }

    /// Turns systems that lie `spacing` floats apart into lanes, and completes them with the ridge and base.
    #[inline(always)]
    pub fn load<S: Simd>(
        &mut self,
        simd: S,
        systems: &[f32],
        spacing: usize,
        stride: usize,
        ridges: &[f32],
        equations: &Equations,
    ) {
        let n = self.unknowns;
        for row in 0..=n {
            let (from, length) = if row < n { (row * stride, row + 1) } else { (stride * stride, n) };
            // The pitch leaves room for whole fours.
            let padded = &mut self.matrix[row * self.pitch * S::LANES..][..length.next_multiple_of(4) * S::LANES];
            for (four, slots) in padded.chunks_exact_mut(4 * S::LANES).enumerate() {
                let mut vectors = simd.transpose_fours(&systems[from + 4 * four..], spacing);
                if row == n && equations.mean.is_some() {
                    // Σ bias·y is the row of the matrix that belongs to the fixed side's bias.
                    let biased = simd.transpose_fours(&systems[n * stride + 4 * four..], spacing);
                    for column in 0..4 {
                        vectors[column] = simd.sub(vectors[column], biased[column]);
                    }
                }
                bytemuck::cast_slice_mut(slots).copy_from_slice(&vectors);
            }
            let out = &mut padded[..length * S::LANES];
            for (slots, &base) in out.chunks_exact_mut(S::LANES).zip(equations.base.iter().skip(row * n)) {
                simd.store(simd.add(simd.load(slots), simd.splat(base as f32)), slots);
            }
            if row < n {
                let slots = &mut out[row * S::LANES..];
                if row < equations.rank {
                    simd.store(simd.add(simd.load(slots), simd.load(ridges)), slots);
                }
                simd.store(simd.load(slots), &mut self.diagonal[row * S::LANES..]);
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
