// Small square matrices as lists of rows, and their Cholesky factors.
import { at, range } from "../../base/collections.js";
import type { Factors } from "../../runtime/addon-types.js";
import { padWidth } from "../data/dense.js";

export type Square = readonly Float64Array[];

/** A pivot is kept above this share of its diagonal element, so that rounding cannot make it negative. */
const LEAST_PIVOT = 1e-9;

export function zeroSquare(size: number): Float64Array[] {
  // One buffer is much quicker to make than one for each row.
  return viewRows(new Float64Array(size * size), size);
}

/** Views the first `size` rows of a matrix that has `size` columns and is stored row by row. */
export function viewRows(values: Float64Array, size: number): Float64Array[] {
  return range(size).map((row) => values.subarray(row * size, (row + 1) * size));
}

export function buildSquare(size: number, element: (row: number, column: number) => number): Float64Array[] {
  const rows = zeroSquare(size);
  for (const [i, row] of rows.entries()) for (let j = 0; j < size; j++) row[j] = element(i, j);
  return rows;
}

export function dot(a: Float64Array, b: Float64Array, count = a.length): number {
  let total = 0;
  for (let index = 0; index < count; index++) total += (a[index] ?? 0) * (b[index] ?? 0);
  return total;
}

/** L, where L Lᵀ is the matrix. A column whose pivot is not above `weakest` of its diagonal element is left at zero. */
export function cholesky(matrix: Square, weakest = -Infinity): Float64Array[] {
  const lower = zeroSquare(matrix.length);
  for (const [i, row] of lower.entries()) {
    const source = at(matrix, i);
    for (let j = 0; j < i; j++) {
      const above = at(lower, j);
      row[j] = above[j] === 0 ? 0 : ((source[j] ?? 0) - dot(row, above, j)) / (above[j] ?? 0);
    }
    const pivot = at(source, i) - dot(row, row, i);
    row[i] = pivot <= weakest * at(source, i) ? 0 : Math.sqrt(Math.max(pivot, LEAST_PIVOT * at(source, i)));
  }
  return lower;
}

/** Overwrites `x` with L⁻ᵀ x. Where L has a column of zeros, so has the result. */
export function solveTransposed(lower: Square, x: Float64Array): Float64Array {
  for (let i = x.length - 1; i >= 0; i--) {
    const row = at(lower, i);
    const value = (x[i] = row[i] === 0 ? 0 : (x[i] ?? 0) / (row[i] ?? 0));
    if (value !== 0) for (let j = 0; j < i; j++) x[j] = (x[j] ?? 0) - value * (row[j] ?? 0);
  }
  return x;
}

/** Returns L⁻¹ for a lower triangular L. */
export function invertLower(lower: Square): Float64Array[] {
  return zeroSquare(lower.length).map((row, index) => solveTransposed(lower, row.fill(1, index, index + 1)));
}

/** Builds a matrix with padded rows for the kernels. It is too small to be worth shared memory. */
export function buildPaddedMatrix(
  rows: number,
  columns: number,
  element: (row: number, column: number) => number,
): Factors {
  const stride = padWidth(columns);
  const values = new Float32Array(rows * stride);
  for (let row = 0; row < rows; row++)
    for (let column = 0; column < columns; column++) values[row * stride + column] = element(row, column);
  return { values, stride };
}
