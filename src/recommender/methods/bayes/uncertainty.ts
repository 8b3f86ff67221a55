// The variance of a rating around its prediction: the user's noise, and what is unknown about the user and the item.
//
// With n ratings of rows whose mean y yᵀ is G, a row's covariance is about σ²·(n·G + A₀)⁻¹. That adds
// σ²·tr(G·(n·G + A₀)⁻¹) to the variance of a prediction. A row without ratings varies as all rows do.
//
// σ² is the noise's variance, and A₀ the prior's precision times σ². `grams` has XᵀX of each side's rows
// `[factors…, 1, bias]`, so its element (rank, rank) is the count of rows.
import { at, memoise, range, sum } from "../../../base/collections.js";
import { sharedArray } from "../../../columns/shared.js";
import type { Variances } from "../../../runtime/addon-types.js";
import type { Job } from "../../../runtime/job.js";
import { OTHER_SIDE } from "../../state/state.js";
import type { ModelBase, SideName } from "../../state/state.js";
import type { Posterior } from "./posterior.js";
import { locateUnknown } from "./priors.js";
import { cholesky, dot, invertLower, viewRows, buildSquare } from "../../factors/triangles.js";
import type { Square } from "../../factors/triangles.js";

/** tr(G·M⁻¹) */
function traceOfQuotient(g: Square, m: Square): number {
  const rows = invertLower(cholesky(m));
  return sum(rows.map((row) => sum(g.map((gRow, index) => at(row, index) * dot(gRow, row)))));
}

/** Makes a function from a row's count of ratings to the variance that the row adds to a prediction. */
function makeVarianceCurve(side: SideName, { grams, noise }: Posterior, prior: Square): (count: number) => number {
  const rank = prior.length - 1;
  const meanProduct = (gramSide: SideName, i: number, j: number): number =>
    at(grams[gramSide], i * (rank + 2) + j) / at(grams[gramSide], rank * (rank + 2) + rank);
  // This side's bias is multiplied by the other side's constant 1, so G covers that side's factors and its 1.
  const g = buildSquare(rank + 1, (i, j) => meanProduct(OTHER_SIDE[side], i, j));
  const covariance = buildSquare(rank + 1, (i, j) => {
    const row = locateUnknown(i, rank);
    const column = locateUnknown(j, rank);
    return meanProduct(side, row, column) - meanProduct(side, row, rank) * meanProduct(side, column, rank);
  });
  const unrated = sum(g.map((row, index) => dot(row, at(covariance, index))));
  // The trace is computed only for counts that are powers of two, and interpolated geometrically between them.
  const atPowerOfTwo = memoise((power: number) => {
    const system = buildSquare(rank + 1, (i, j) => 2 ** power * at(at(g, i), j) + at(at(prior, i), j));
    return noise.variance * traceOfQuotient(g, system);
  });
  return memoise((count: number) => {
    if (count === 0) return Math.max(unrated, atPowerOfTwo(0));
    const power = Math.floor(Math.log2(count));
    const share = Math.log2(count) - power;
    return atPowerOfTwo(power) ** (1 - share) * atPowerOfTwo(power + 1) ** share;
  });
}

/**
 * Returns the variance that each user and each item adds to a prediction. One more element at the end is for an unknown
 * id. `userPriors` has the users' prior in each sample, end to end, as A₀ and one further row.
 */
export async function estimateVariances(
  userPriors: Float64Array,
  posterior: Posterior,
  { settings: { rank }, seen, fittedCounts }: ModelBase,
  job: Job,
): Promise<Variances> {
  const { noise, itemPriors } = posterior;
  const estimateSide = async (side: SideName, priors: Float64Array, counts: Uint32Array): Promise<Float32Array> => {
    // The Gram matrices are those of the last draw, so the prior is that of the last sample.
    const byCount = makeVarianceCurve(side, posterior, viewRows(priors.subarray(-(rank + 2) * (rank + 1)), rank + 1));
    const variances = sharedArray(Float32Array, counts.length + 1);
    await job.inPieces(variances.length, (from, to) => {
      for (const row of range(to - from).map((index) => from + index))
        variances[row] = byCount(counts[row] ?? 0) + (side === "user" ? (noise.users[row] ?? noise.variance) : 0);
    });
    return variances;
  };
  return {
    users: await estimateSide("user", userPriors, seen.userCounts),
    items: await estimateSide("item", itemPriors, fittedCounts),
  };
}
