// Dense matrices of factors: how their rows are laid out, and parallel operations on them.
//
// A matrix is one array of floats, row after row. Each row is padded with zeros to its stride, a whole number of cache
// lines, so that vector kernels need no loop for a remainder.
import { at, spans } from "../../base/collections.js";
import type { ColumnMove, Factors } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { alignedArray } from "../../runtime/memory.js";

/** The rows that one task takes in a pass over a dense matrix. */
export const DENSE_ROWS = 1 << 15;

/** The stride for rows of `width` floats: whole cache lines of 16. */
export function padWidth(width: number): number {
  return Math.ceil(width / 16) * 16;
}

/** The size of a matrix with a row of `width` floats for each user and each item. */
export function measureFactors({ users, items }: Record<"users" | "items", { count: number }>, width: number): number {
  return 4 * padWidth(width) * (users.count + items.count);
}

/** Allocates a matrix of zeros in shared memory. */
export function allocateFactors(rows: number, width: number, stride = padWidth(width)): Factors {
  return { values: alignedArray(Float32Array, rows * stride, "random"), stride };
}

export function countFactorRows({ values, stride }: Factors): number {
  return values.length / stride;
}

export function sliceFactors({ values, stride }: Factors, from: number, to: number): Factors {
  return { values: values.subarray(from * stride, to * stride), stride };
}

/** The columns at which the parts of a row lie. */
export interface RowParts {
  factors: { start: number; count: number };
  /** The column of the constant 1, which a dot product multiplies with the other side's bias. */
  one?: number;
  bias?: number;
}

/** `[factors…]` */
export function plainRow(count: number): RowParts {
  return { factors: { start: 0, count } };
}

/** `[factors…, 1, bias]`: both sides while they are solved, and a model's users. */
export function biasedRow(count: number): Required<RowParts> {
  return { ...plainRow(count), one: count, bias: count + 1 };
}

/** `[factors…, bias, 1]`: a model's items, so that a dot product with a user adds both biases. */
export function biasedItemRow(count: number): Required<RowParts> {
  return { ...plainRow(count), bias: count, one: count + 1 };
}

/**
 * Lists the column ranges for `addColumns` that take each part that both layouts have from its place in `from` to its
 * place in `to`, times `scale`.
 */
export function planMoves(from: Partial<RowParts>, to: Partial<RowParts>, scale = 1): ColumnMove[] {
  const parts = [
    { from: from.factors?.start, to: to.factors?.start, count: from.factors?.count, scale },
    { from: from.one, to: to.one, count: 1, scale },
    { from: from.bias, to: to.bias, count: 1, scale },
  ];
  return parts.filter((part): part is ColumnMove => part.from !== undefined && part.to !== undefined);
}

/**
 * Adds columns of `source` to `target`, and returns `target`. A move adds `count` columns that start at `from`, times
 * `scale`, to those that start at `to`.
 */
export async function addColumns(source: Factors, target: Factors, moves: ColumnMove[], job: Job): Promise<Factors> {
  const requests = spans(countFactorRows(source), DENSE_ROWS).map(([from, to]) => ({
    source: sliceFactors(source, from, to).values,
    sourceStride: source.stride,
    target: sliceFactors(target, from, to).values,
    targetStride: target.stride,
    moves,
  }));
  await job.map("addColumns", requests, { nanos: source.values.length / 2 });
  return target;
}

/** Copies the first `width` columns. Pass `width` as the stride to get rows without padding. */
export function copyFactors(source: Factors, width: number, job: Job, stride = padWidth(width)): Promise<Factors> {
  const moves = planMoves(plainRow(width), plainRow(width));
  return addColumns(source, allocateFactors(countFactorRows(source), width, stride), moves, job);
}

/**
 * The Gram matrix FᵀF of the first `width` columns, row by row. Tasks are cut at fixed rows and summed in order, so the
 * rounding does not depend on the count of threads.
 */
export async function crossProduct(factors: Factors, width: number, job: Job): Promise<Float64Array> {
  const requests = spans(countFactorRows(factors), DENSE_ROWS).map(([from, to]) => ({
    factors: sliceFactors(factors, from, to),
    width,
  }));
  const parts = await job.map("crossProduct", requests, { nanos: (factors.values.length * width) / 30 });
  return parts.reduce(
    (total, part) => total.map((value, index) => value + at(part, index)),
    new Float64Array(width * width),
  );
}

/** Sets row `i` of `target` to row `picks[i]` of `source`, unless that pick is `NO_ROW`. Returns `target`. */
export async function takeRows(source: Factors, picks: Uint32Array, target: Factors, job: Job): Promise<Factors> {
  const requests = spans(picks.length, DENSE_ROWS).map(([from, to]) => ({
    source,
    picks: picks.subarray(from, to),
    out: sliceFactors(target, from, to).values,
  }));
  await job.map("takeRows", requests, { nanos: target.values.length / 2 });
  return target;
}

/** Adds each row of `source`, times its scale, to the same row of `target`. */
export async function addScaledRows(source: Factors, scales: Float32Array, target: Factors, job: Job): Promise<void> {
  const { values, stride } = target;
  await job.inPieces(scales.length, (from, to) => {
    for (let place = from * stride; place < to * stride; place++)
      values[place] = (values[place] ?? 0) + (scales[Math.floor(place / stride)] ?? 0) * (source.values[place] ?? 0);
  });
}
