// A prior whose mean each row's features predict, as in Macau (Simm et al., 2017). For rows X with features F:
//
//   x ~ N(Bᵀf, Λ⁻¹)      Bⱼ ~ N(0, (λΛ)⁻¹), with one λ for each group of features      Λ ~ Wishart      λ ~ Gamma
//
// Features thus change only a row's prior mean. B is drawn from FᵀF and FᵀX alone, so all the work that grows with the
// rows is a matrix product that threads share.
//
// A stored row is `[factors…, 1, bias]`, and its unknowns are the factors and the bias. `spread` is the width of the
// rating scale, where one to five stars is 1.
import { at, range } from "../../../base/collections.js";
import { sharedArray } from "../../../columns/shared.js";
import type { Design, Factors, Regression, SparseRows } from "../../../runtime/addon-types.js";
import type { Job } from "../../../runtime/job.js";
import { allRowNumbers } from "../../../runtime/memory.js";
import { countFactorRows, allocateFactors } from "../../data/dense.js";
import { countFeatures, groupFeatures } from "../../features/columns.js";
import type { Group } from "../../features/columns.js";
import {
  computeGram,
  multiply,
  multiplyTransposed,
  penaliseDiagonal,
  sumGroup,
  estimateSweepNanos,
} from "../../features/design.js";
import type { Gram } from "../../features/design.js";
import type { SideFeatures } from "../../state/state.js";
import { BETA_0, locateUnknown, drawWishartRoot, buildPrecision, priorScatter } from "./priors.js";
import type { Draws } from "./priors.js";
import { cholesky, invertLower, buildPaddedMatrix, viewRows, buildSquare } from "../../factors/triangles.js";
import type { Square } from "../../factors/triangles.js";

/** A group's first penalty: it starts by explaining 1 part of a row's variance to this many unexplained parts. */
const FIRST_PENALTY = 4;
/** The rate of the Gamma prior on λ, for features of unit length. */
const PENALTY_RATE = 0.1;

/** The sparse features of rows that have none but the constant. */
export function makeConstantRows(count: number): SparseRows {
  return { offsets: allRowNumbers(count + 1), entries: sharedArray(Uint32Array, count) };
}

/** The prior of one side's rows. */
export class FeaturePrior {
  /** B, with a row `[factors…, 0, bias]` for each feature. */
  readonly coefficients: Factors;
  /** FB, the prior mean of each row. */
  readonly means: Factors;
  private readonly penalties: number[];
  /** For each group, the mean squared length of a row's features in it. */
  private readonly energies: number[];

  private constructor(
    private readonly design: Design,
    private readonly gram: Gram,
    /** The groups of features that share a penalty. The first is the constant. */
    private readonly groups: Group[],
    private readonly rank: number,
    private readonly spread: number,
    rows: number,
  ) {
    this.coefficients = allocateFactors(gram.diagonal.length, rank + 2);
    this.means = allocateFactors(rows, rank + 2);
    this.energies = groups.map((group) => sumGroup(group, gram.diagonal) / rows || 1);
    this.penalties = this.energies.map((energy, index) => (index === 0 ? BETA_0 : FIRST_PENALTY * energy));
  }

  /**
   * `rows` is the count of rows. `implicit` has dense features from who rated what, and `given` the sparse ones from
   * the caller's table. The dense features are numbered first.
   */
  static async create(
    rows: number,
    { implicit, given }: { implicit?: Factors; given?: SideFeatures },
    { rank, spread }: { rank: number; spread: number },
    job: Job,
  ): Promise<FeaturePrior> {
    const columns = given?.columns ?? [];
    const design = { dense: implicit, sparse: given?.rows ?? makeConstantRows(rows) };
    const dense = implicit?.stride ?? 0;
    const groups = [...groupFeatures(columns, dense), ...(implicit ? [{ from: 0, to: dense }] : [])];
    const gram = await computeGram(design, dense + countFeatures(columns), job);
    return new FeaturePrior(design, gram, groups, rank, spread, rows);
  }

  /** Builds the normal equations (FᵀF + λ)·B = FᵀX. X's column of ones is no unknown, so its moments are set to 0. */
  private async buildRegression(rows: Factors, job: Job): Promise<Regression> {
    const { gram, rank } = this;
    const moments = await multiplyTransposed(this.design, gram.diagonal.length, rows, job);
    for (let place = rank; place < moments.values.length; place += moments.stride) moments.values[place] = 0;
    return { couplings: gram.couplings, diagonal: penaliseDiagonal(gram, this.groups, this.penalties), moments };
  }

  /** Draws Λ, given the rows and B. */
  private async drawPrecision(
    regression: Regression,
    gram: Float64Array,
    draws: Draws,
    job: Job,
  ): Promise<Float64Array> {
    const { coefficients, rank, spread } = this;
    const { stride } = coefficients;
    // The kernel gives (X − FB)ᵀ(X − FB) + Bᵀ·λ·B − XᵀX, and `gram` is XᵀX.
    const change = await job.call("scatterChange", { regression, coefficients }, estimateSweepNanos(this.gram, stride));
    const scatter = buildSquare(rank + 1, (i, j) => {
      const row = locateUnknown(i, rank);
      const column = locateUnknown(j, rank);
      const residualScatter = (gram[row * (rank + 2) + column] ?? 0) + (change[row * stride + column] ?? 0);
      return priorScatter(i, j, rank, spread) + residualScatter;
    });
    const degrees = rank + 1 + countFactorRows(this.means) + countFactorRows(coefficients);
    return buildPrecision(drawWishartRoot(scatter, degrees, draws));
  }

  /**
   * Reads a matrix over the unknowns as if it were indexed by the columns of a stored row. The column of ones gives 0.
   */
  private readByStoredColumns(matrix: Square, row: number, column: number): number {
    const { rank } = this;
    return row === rank || column === rank ? 0 : (at(matrix, Math.min(row, rank))[Math.min(column, rank)] ?? 0);
  }

  /** Draws B given the rows and Λ = L Lᵀ, and then each λ given B. */
  private async drawCoefficients(regression: Regression, lower: Square, draws: Draws, job: Job): Promise<void> {
    const { coefficients, rank } = this;
    const nanos = estimateSweepNanos(this.gram, coefficients.stride);
    const inverse = invertLower(lower);
    const root = buildPaddedMatrix(rank + 2, rank + 2, (row, column) => this.readByStoredColumns(inverse, row, column));
    const noisy = { ...regression, noise: { seed: draws.nextSeed(), root } };
    await job.call("sweepCoefficients", { regression: noisy, coefficients: coefficients.values }, nanos);
    const metric = buildPaddedMatrix(rank + 2, rank + 2, (row, column) => this.readByStoredColumns(lower, row, column));
    // For each feature, Bⱼ·Λ·Bⱼᵀ.
    const lengths = await job.call("squaredLengths", { factors: coefficients, metric }, 3 * coefficients.values.length);
    for (const index of range(this.groups.length).slice(1)) {
      const group = at(this.groups, index);
      const rate = sumGroup(group, lengths) + PENALTY_RATE / at(this.energies, index);
      this.penalties[index] = draws.chiSquare((group.to - group.from) * (rank + 1) + 1) / rate;
    }
  }

  /**
   * Draws Λ, B and λ, and sets `means`. `gram` is XᵀX of the rows. Returns Λ followed by a row of zeros, which is how
   * the solver takes a prior's precision.
   */
  async draw(rows: Factors, gram: Float64Array, draws: Draws, job: Job): Promise<Float64Array> {
    const regression = await this.buildRegression(rows, job);
    const precision = await this.drawPrecision(regression, gram, draws, job);
    await this.drawCoefficients(regression, cholesky(viewRows(precision, this.rank + 1)), draws, job);
    await multiply(this.design, this.coefficients, this.means, job);
    return precision;
  }
}
