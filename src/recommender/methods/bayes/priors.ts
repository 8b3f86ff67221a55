// Draws the hyperparameters of Bayesian matrix factorisation (Salakhutdinov and Mnih, 2008), in the paper's symbols.
// A row has n = rank + 1 unknowns: its factors, and then its bias.
import { at, range } from "../../../base/collections.js";
import { addon } from "../../../runtime/addon.js";
import { cholesky, dot, viewRows, solveTransposed, buildSquare, zeroSquare } from "../../factors/triangles.js";
import type { Square } from "../../factors/triangles.js";

/** The weight of the prior mean, in rows. */
export const BETA_0 = 2;

/** A seeded stream of draws. */
export class Draws {
  /** Normal draws are made in blocks. `blocks` counts the blocks so far, and `used` the draws taken from this one. */
  private block: Float32Array = new Float32Array(0);
  private blocks = 0;
  private used = 0;

  constructor(private readonly seed: number) {}

  normal(): number {
    if (this.used === this.block.length) {
      // Kernels key each row's noise by its index, so negative keys give independent streams.
      this.blocks++;
      this.block = addon().gaussians({ seed: this.seed, key: -this.blocks, count: 1024 });
      this.used = 0;
    }
    return this.block[this.used++] ?? 0;
  }

  /**
   * Draws from χ² by Marsaglia and Tsang's method for the Gamma distribution. It needs two or more degrees of freedom.
   */
  chiSquare(degrees: number): number {
    const d = degrees / 2 - 1 / 3;
    for (;;) {
      const z = this.normal();
      const v = (1 + z / Math.sqrt(9 * d)) ** 3;
      // Half the sum of two squared normals is exponential, so this is the logarithm of a uniform draw.
      const logUniform = -(this.normal() ** 2 + this.normal() ** 2) / 2;
      if (v > 0 && logUniform < (z * z) / 2 + d - d * v + d * Math.log(v)) return 2 * d * v;
    }
  }

  /** A seed for the draws of a kernel. */
  nextSeed(): number {
    const bits = new Uint32Array(Float32Array.of(this.normal(), this.normal()).buffer);
    return (at(bits, 0) % 2 ** 22) * 2 ** 22 + (at(bits, 1) % 2 ** 22);
  }
}

/** Where an unknown lies in a stored row, which is `[factors…, 1, bias]`. */
export function locateUnknown(unknown: number, rank: number): number {
  return unknown < rank ? unknown : rank + 1;
}

/** An element of W₀⁻¹. `spread` is the width of the rating scale, which sets its unit. */
export function priorScatter(i: number, j: number, rank: number, spread: number): number {
  if (i !== j) return 0;
  return i < rank ? spread : spread ** 2;
}

/** Gives B, where B Bᵀ is a draw from the Wishart distribution whose scale matrix is the inverse of `scatter`. */
export function drawWishartRoot(scatter: Square, degrees: number, draws: Draws): Float64Array[] {
  const n = scatter.length;
  const lower = cholesky(scatter);
  const root = zeroSquare(n);
  const column = new Float64Array(n);
  // Bartlett: B = L⁻ᵀ A, where A is triangular with χ draws on its diagonal.
  for (let j = 0; j < n; j++) {
    column.fill(0);
    column[j] = Math.sqrt(draws.chiSquare(degrees - j));
    for (let i = j + 1; i < n; i++) column[i] = draws.normal();
    solveTransposed(lower, column);
    for (let i = 0; i < n; i++) at(root, i)[j] = column[i] ?? 0;
  }
  return root;
}

/**
 * Returns the n × n precision B Bᵀ, followed by a row of n zeros. The solver takes a prior in that layout: a matrix to
 * add to each row's normal equations, and then a vector to add to their right-hand side.
 */
export function buildPrecision(root: Square): Float64Array {
  const n = root.length;
  const prior = new Float64Array((n + 1) * n);
  for (const [i, row] of root.entries())
    for (let j = 0; j <= i; j++) prior[i * n + j] = prior[j * n + i] = dot(row, at(root, j));
  return prior;
}

/**
 * Draws one side's mean μ and precision Λ from their Normal-Wishart posterior, and gives Λ followed by the row Λμ.
 * `gram` is XᵀX of the stored rows, so the column of ones brings the sums and the count.
 */
export function drawPrior(gram: Float64Array, rank: number, spread: number, draws: Draws): Float64Array {
  const n = rank + 1;
  const moment = (i: number, j: number): number => gram[i * (rank + 2) + j] ?? 0;
  const rows = moment(rank, rank);
  const sums = Float64Array.from(range(n), (i) => moment(locateUnknown(i, rank), rank));
  const beta = BETA_0 + rows;
  // W*⁻¹ = W₀⁻¹ + Σ x xᵀ − (Σ x)(Σ x)ᵀ / β*
  const scatter = buildSquare(
    n,
    (i, j) =>
      priorScatter(i, j, rank, spread) +
      moment(locateUnknown(i, rank), locateUnknown(j, rank)) -
      ((sums[i] ?? 0) * (sums[j] ?? 0)) / beta,
  );
  const root = drawWishartRoot(scatter, n + rows, draws);
  const prior = buildPrecision(root);
  // μ ~ N(Σ x / β*, (β* Λ)⁻¹), so Λμ = Λ Σ x / β* + B z / √β*.
  const z = Float64Array.from(range(n), () => draws.normal());
  for (const [i, precision] of viewRows(prior, n).entries())
    prior[n * n + i] = dot(precision, sums) / beta + dot(at(root, i), z) / Math.sqrt(beta);
  return prior;
}
