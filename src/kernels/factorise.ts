import { checkInteger, checkNumber } from "../arguments.js";
import { RateloomError } from "../errors.js";
import { strideFor } from "../recommender/factors.js";
import { MAX_RANK } from "../recommender/settings.js";
import { toJson } from "../runtime/addon-types.js";
import type { Equations, Factors, SparseRows } from "../runtime/addon-types.js";
import { checkArray, native } from "./call.js";

/** Compressed sparse rows: row `r` owns the entries from `offsets[r]` up to `offsets[r + 1]`. A subarray of `offsets` is a range of rows. */
export interface SparseMatrix {
  offsets: Uint32Array;
  indices: Uint32Array;
  /** Without them every value is 1. */
  values?: Float32Array;
}

/** Factors are rows of `strideFor(rank)` floats, of which those past the rank are zero. */
export interface HalfStepOptions {
  ratings: SparseMatrix;
  /** The other side's factors, which `ratings.indices` point into. */
  fixed: Float32Array;
  /** Gets a row for each row of `ratings`. It may not overlap an input. */
  out: Float32Array;
  rank: number;
  lambda: number;
  /** Makes the feedback implicit, with this confidence. */
  alpha?: number;
  nonnegative?: boolean;
}

export interface TopNOptions {
  queries: Float32Array;
  candidates: Float32Array;
  rank: number;
  top: number;
  /** For each query, the candidates to leave out. */
  excluded?: SparseMatrix;
}

function factorsOf(name: string, values: Float32Array, rank: number): Factors {
  checkArray(name, values, Float32Array);
  return { values, stride: strideFor(checkInteger("rank", rank, 1, MAX_RANK)) };
}

function rowsOf({ offsets, indices, values }: SparseMatrix): SparseRows {
  checkArray("offsets", offsets, Uint32Array);
  checkArray("indices", indices, Uint32Array);
  if (values) checkArray("values", values, Float32Array);
  return { offsets, entries: indices, ratings: values };
}

/** Half an ALS iteration, with Spark's objective: solves each row's factors against the fixed ones. */
export function halfStep({ ratings, fixed, out, rank, lambda, alpha, nonnegative }: HalfStepOptions): void {
  const others = factorsOf("fixed", fixed, rank);
  const own = factorsOf("out", out, rank);
  const equations: Equations = {
    rank,
    lambda: checkNumber("lambda", lambda, 0),
    solver: nonnegative ? "nonnegative" : "cholesky",
  };
  const base = alpha === undefined ? null : new Float64Array((rank + 1) * rank);
  if (alpha !== undefined) equations.alpha = checkNumber("alpha", alpha, 0);
  base?.set(native((kernels) => kernels.crossProduct(others, rank)));
  const singular = native((kernels) =>
    kernels.halfStep(rowsOf(ratings), 0, others, toJson(equations), base, own.values),
  );
  if (typeof singular === "number")
    throw new RateloomError(
      "SINGULAR",
      `row ${singular} has no single finite solution. Raise lambda, and check that the inputs are finite.`,
    );
}

/** Each query's best candidates by dot product, best first, as sparse rows. Ties go to the lower index. */
export function topN({ queries, candidates, rank, top, excluded }: TopNOptions): {
  offsets: Uint32Array;
  indices: Uint32Array;
  scores: Float64Array;
} {
  const sides = { queries: factorsOf("queries", queries, rank), candidates: factorsOf("candidates", candidates, rank) };
  const request = {
    ...sides,
    width: rank,
    top: checkInteger("top", top, 1, 2 ** 31),
    excluded: excluded && rowsOf(excluded),
  };
  return native((kernels) => kernels.topLists({ ...request, scale: toJson({ offset: 0, clamp: null }) }));
}
