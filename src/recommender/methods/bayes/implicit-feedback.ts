// Turns who rated what into dense features of both sides.
//
// SVD++ (Koren, 2008) adds Σ yⱼ / √n over a user's n items to their factors, with a free vector y for each item. Every
// iteration would then visit all ratings again. Here y lies in the span of the leading singular vectors of the 0/1
// pattern of ratings, so the sum is a row of at most 128 features that is computed once:
//
// 1. Start from a random basis.
// 2. Run subspace iteration: multiply by the pattern and orthonormalise, for each side in turn.
// 3. Sum the basis over each row's entries, and divide by √n.
import { at, spans } from "../../../base/collections.js";
import { sharedArray, sharedCopy } from "../../../columns/shared.js";
import type { Factors, SparseRows } from "../../../runtime/addon-types.js";
import type { Job } from "../../../runtime/job.js";
import {
  DENSE_ROWS,
  crossProduct,
  countFactorRows,
  sliceFactors,
  padWidth,
  allocateFactors,
} from "../../data/dense.js";
import { countRows, rowLengths, totalEntries } from "../../data/slices.js";
import type { RowSlices } from "../../data/slices.js";
import type { RatingMatrix } from "../../data/training-data.js";
import { multiply } from "../../features/design.js";
import type { BySide } from "../../state/state.js";
import { cholesky, invertLower, buildPaddedMatrix, viewRows } from "../../factors/triangles.js";

/** The most singular vectors, or directions, in the basis. */
export const MOST_DIRECTIONS = 128;
/** The rounds of subspace iteration. Each visits the ratings once for each side. */
const ROUNDS = 3;
/**
 * The pattern's rows and columns are scaled by this power of their counts, so that popular rows do not dominate the
 * span.
 */
const COUNT_POWER = -0.25;
/** A direction that adds less than this share of its square to those before it is rounding error. */
const WEAKEST_DIRECTION = 1e-5;

/** A packed rating is a byte that indexes a table of values. This table maps every byte to 1. */
const ONES = sharedArray(Float32Array, 256).fill(1);

export interface ImplicitFeatures {
  /** y, for each row of the other side. */
  basis: Factors;
  /** Σ y / √n, for each row of this side. */
  features: Factors;
}

/** A view of the rows in which every rating is 1. */
function toPattern({ offsets, entries, isPacked }: SparseRows): SparseRows {
  return { offsets, entries, isPacked, levels: ONES };
}

function raiseCounts(counts: Uint32Array, power: number): Float32Array {
  return sharedCopy(Float32Array.from(counts, (count) => (count || 1) ** power));
}

/** Sets each row of `out` to the sum of `basis` over its entries, times a power of their count. */
async function sumOverEntries(
  slices: RowSlices,
  basis: Factors,
  power: number,
  out: Factors,
  job: Job,
): Promise<Factors> {
  const scales = raiseCounts(rowLengths(slices), power);
  const requests = slices.map((slice) => ({
    design: { sparse: toPattern(slice.rows) },
    table: basis,
    scales: scales.subarray(slice.firstRow, slice.firstRow + countRows(slice)),
    out: sliceFactors(out, slice.firstRow, slice.firstRow + countRows(slice)).values,
  }));
  await job.map("multiplyDesign", requests, { nanos: (totalEntries(slices) * basis.stride) / 10 });
  return out;
}

/** Computes Σ y / √n for some rows of ratings. */
export function computeImplicitFeatures(slices: RowSlices, basis: Factors, job: Job): Promise<Factors> {
  return sumOverEntries(slices, basis, -0.5, allocateFactors(rowLengths(slices).length, basis.stride), job);
}

/** Writes to `out` the columns of `rows` made orthonormal by Cholesky QR, with each row then times its scale. */
async function orthonormalise(rows: Factors, scales: Float32Array, out: Factors, job: Job): Promise<void> {
  const { stride } = rows;
  const inverse = invertLower(cholesky(viewRows(await crossProduct(rows, stride, job), stride), WEAKEST_DIRECTION));
  const table = buildPaddedMatrix(stride, stride, (row, column) => at(inverse, column)[row] ?? 0);
  await multiply({ dense: rows }, { stride, values: sharedCopy(table.values) }, out, job, scales);
}

/** Fills the basis by the kernel that makes ALS's start vectors. The equations only give it the count of columns. */
async function fillAtRandom(basis: Factors, seed: number, job: Job): Promise<void> {
  const { stride } = basis;
  const requests = spans(countFactorRows(basis), DENSE_ROWS).map(([from, to]) => ({
    out: sliceFactors(basis, from, to).values,
    stride,
    firstRow: from,
    equations: { rank: stride, lambda: 0, solver: "cholesky" as const },
    seed,
    length: 1,
  }));
  await job.map("startVectors", requests, { nanos: 8 * basis.values.length });
}

export async function learnImplicitFeatures(
  { byUser, byItem }: RatingMatrix,
  seed: number,
  job: Job,
): Promise<BySide<ImplicitFeatures>> {
  const { users, items } = byUser;
  const stride = padWidth(Math.min(MOST_DIRECTIONS, users.count, items.count));
  const user = { basis: allocateFactors(items.count, stride), features: allocateFactors(users.count, stride) };
  const item = { basis: allocateFactors(users.count, stride), features: allocateFactors(items.count, stride) };
  using lease = job.lease();
  const steps = [
    { slices: byUser.blocks, side: user, other: item },
    { slices: await byItem.gather(job, lease), side: item, other: user },
  ];
  await fillAtRandom(user.basis, seed, job);
  const advance = job.stage("learning who rated what", 2 * ROUNDS + 2, "tasks");
  for (let round = 0; round < ROUNDS; round++) {
    for (const { slices, side, other } of steps) {
      await sumOverEntries(slices, side.basis, COUNT_POWER, side.features, job);
      await orthonormalise(side.features, raiseCounts(rowLengths(slices), COUNT_POWER), other.basis, job);
      advance(1);
    }
  }
  for (const { slices, side } of steps) {
    await sumOverEntries(slices, side.basis, -0.5, side.features, job);
    advance(1);
  }
  return { user, item };
}
