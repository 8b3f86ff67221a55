// The hyperparameters of Bayesian matrix factorisation (Salakhutdinov and Mnih, 2008), in the paper's symbols.
// Matrices here are small, square and stored row by row.
import { at, range, sum } from "../collections.js";
import { addon } from "../runtime/addon.js";

/** The weight of the prior mean, in rows. */
const BETA_0 = 2;

/** A seeded stream of draws. */
export class Draws {
  private block: Float32Array = new Float32Array(0);
  private blocks = 0;
  private used = 0;

  constructor(private readonly seed: number) {}

  normal(): number {
    if (this.used === this.block.length) {
      // Rows key their noise by index, so negative keys are free.
      this.blocks++;
      this.block = addon().gaussians({ seed: this.seed, key: -this.blocks, count: 1024 });
      this.used = 0;
    }
    return at(this.block, this.used++);
  }

  /** Marsaglia and Tsang's method, for two or more degrees of freedom. */
  chiSquare(degrees: number): number {
    const d = degrees / 2 - 1 / 3;
    for (;;) {
      const z = this.normal();
      const v = (1 + z / Math.sqrt(9 * d)) ** 3;
      const logUniform = -(this.normal() ** 2 + this.normal() ** 2) / 2;
      if (v > 0 && logUniform < (z * z) / 2 + d - d * v + d * Math.log(v)) return 2 * d * v;
    }
  }
}

function dot(a: Float64Array, b: Float64Array, count: number): number {
  let total = 0;
  for (let index = 0; index < count; index++) total += (a[index] ?? 0) * (b[index] ?? 0);
  return total;
}

/** The rows of L, where L Lᵀ is the matrix. */
function cholesky(matrix: readonly Float64Array[]): Float64Array[] {
  const lower = matrix.map((row) => new Float64Array(row.length));
  for (const [i, row] of lower.entries()) {
    for (let j = 0; j <= i; j++) {
      const rest = at(at(matrix, i), j) - dot(row, at(lower, j), j);
      row[j] = i === j ? Math.sqrt(Math.max(rest, 1e-9 * at(at(matrix, i), i))) : rest / at(at(lower, j), j);
    }
  }
  return lower;
}

/** Overwrites `x` with L⁻ᵀ x. */
function solveTransposed(lower: readonly Float64Array[], x: Float64Array): Float64Array {
  for (let i = x.length - 1; i >= 0; i--) {
    const row = at(lower, i);
    const value = (x[i] = at(x, i) / at(row, i));
    for (let j = 0; j < i; j++) x[j] = (x[j] ?? 0) - value * (row[j] ?? 0);
  }
  return x;
}

/**
 * Draws one side's mean μ and precision Λ from their Normal-Wishart posterior, and gives Λ above Λμ.
 * `gram` is XᵀX of the stored rows `[factors…, 1, bias]`, so the column of ones brings the sums and the count.
 * `spread` is the width of the rating scale, which sets the unit of W₀.
 */
export function drawPrior(gram: Float64Array, rank: number, spread: number, draws: Draws): Float64Array {
  const n = rank + 1;
  const places = [...range(rank), rank + 1];
  const moment = (i: number, j: number): number => at(gram, i * (rank + 2) + j);
  const rows = moment(rank, rank);
  const sums = places.map((i) => moment(i, rank));
  const beta = BETA_0 + rows;
  // W*⁻¹ = W₀⁻¹ + Σ x xᵀ − (Σ x)(Σ x)ᵀ / β*
  const unit = (i: number): number => (i < rank ? spread : spread ** 2);
  const lower = cholesky(
    places.map((i, a) =>
      Float64Array.from(places, (j, b) => (i === j ? unit(i) : 0) + moment(i, j) - (at(sums, a) * at(sums, b)) / beta),
    ),
  );
  // Bartlett: Λ = B Bᵀ, where B = L⁻ᵀ A and A is triangular with χ draws on its diagonal.
  const columns = range(n).map((j) => {
    const column = Float64Array.from(range(n), (i) =>
      i > j ? draws.normal() : i === j ? Math.sqrt(draws.chiSquare(n + rows - j)) : 0,
    );
    return solveTransposed(lower, column);
  });
  const b = range(n).map((i) => Float64Array.from(columns, (column) => at(column, i)));
  const prior = new Float64Array((n + 1) * n);
  // μ ~ N(Σ x / β*, (β* Λ)⁻¹), so Λμ = Λ Σ x / β* + B z / √β*.
  const z = Float64Array.from(range(n), () => draws.normal());
  for (const [i, row] of b.entries()) {
    const precision = b.map((other) => dot(row, other, n));
    prior.set(precision, i * n);
    prior[n * n + i] = sum(precision.map((value, j) => value * at(sums, j))) / beta + dot(row, z, n) / Math.sqrt(beta);
  }
  return prior;
}
