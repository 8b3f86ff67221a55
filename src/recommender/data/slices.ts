// A slice is some consecutive rows of a sparse matrix (CSR), and is usually the work of one task.
// These functions cut, join and sum slices. Cutting never copies.
//
// In `SparseRows`, `entries` has the column indices and `ratings` the values. `offsets` need not start at zero.
import { at, bisect, groupByWeight, range, spans, sum } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { tuning } from "../../base/tuning.js";
import { formatCount } from "../../base/wording.js";
import { asBytes, sharedArray, sharedConcat } from "../../columns/shared.js";
import { NO_ROW } from "../../columns/table.js";
import type { Numbers } from "../../columns/table.js";
import type { Addon, RatingSummary, RowSource, SparseRows, TopLists } from "../../runtime/addon-types.js";
import type { Job, Result } from "../../runtime/job.js";
import type { Lease } from "../../runtime/lease.js";
import { alignedArray } from "../../runtime/memory.js";
import type { BlockRequest, RemoteRatings } from "./remote-ratings.js";

export interface RowSlice {
  /** The number of the slice's first row in the whole matrix. */
  firstRow: number;
  rows: SparseRows;
}

/** The slices of a matrix, in the order of their rows. */
export type RowSlices = readonly RowSlice[];

/** A small matrix is cut into this many tasks, unless they would have fewer entries than `LEAST_TASK_ENTRIES`. */
const SMALL_MATRIX_TASKS = 32;
const LEAST_TASK_ENTRIES = 32 << 10;
/** The longest array that can be passed to a task. */
const MOST_JOINED_ENTRIES = 1e9;
const COPY_TASK_BYTES = 2 << 20;
/** The most copies in one task, since the addon checks every pair of a request's arrays for an overlap. */
const MOST_COPIES = 128;

export function countRows({ rows }: RowSlice): number {
  return rows.offsets.length - 1;
}

export function countEntries({ rows }: RowSlice): number {
  return at(rows.offsets, rows.offsets.length - 1) - at(rows.offsets, 0);
}

export function totalEntries(slices: RowSlices): number {
  return sum(slices.map(countEntries));
}

export function emptySlice(rowCount: number): RowSlice {
  return { firstRow: 0, rows: { offsets: new Uint32Array(rowCount + 1), entries: new Uint32Array(0) } };
}

/** Ranked lists as sparse rows, without their scores. */
export function listsToRows({ offsets, indices }: TopLists): SparseRows {
  return { offsets, entries: indices };
}

/** Rows `from..to` of the whole matrix, which must lie in this slice. */
export function sliceRows({ firstRow, rows }: RowSlice, from: number, to: number): RowSlice {
  return { firstRow: from, rows: { ...rows, offsets: rows.offsets.subarray(from - firstRow, to - firstRow + 1) } };
}

/** The parts of the slices that hold rows `from..to`. */
export function sliceRange(slices: RowSlices, from: number, to: number): RowSlice[] {
  return slices
    .filter((slice) => slice.firstRow < to && slice.firstRow + countRows(slice) > from)
    .map((slice) => sliceRows(slice, Math.max(from, slice.firstRow), Math.min(to, slice.firstRow + countRows(slice))));
}

/** A slice's part of an array that has an element for each entry. */
export function sliceEntries<T extends Numbers>({ rows: { offsets } }: RowSlice, values: T): T {
  return values.subarray(at(offsets, 0), at(offsets, offsets.length - 1)) as T;
}

/** The count of entries in each row. */
export function rowLengths(slices: RowSlices): Uint32Array {
  const lengths = sharedArray(Uint32Array, sum(slices.map(countRows)));
  for (const { firstRow, rows } of slices) {
    const { offsets } = rows;
    for (let row = 1; row < offsets.length; row++)
      lengths[firstRow + row - 1] = (offsets[row] ?? 0) - (offsets[row - 1] ?? 0);
  }
  return lengths;
}

/** How many entries one task gets of a matrix that has `total`. It does not depend on the count of threads. */
export function chooseTaskEntries(total: number): number {
  return Math.min(tuning.blockRatings, Math.max(LEAST_TASK_ENTRIES, total / SMALL_MATRIX_TASKS));
}

/**
 * Cuts `count` rows into about `pieces` ranges of equal cost, since rows differ a thousandfold in length.
 * `costBefore` gives the cost of all rows before a row.
 */
export function cutByCost(count: number, pieces: number, costBefore: (row: number) => number): [number, number][] {
  const total = costBefore(count);
  const cuts = range(pieces).map((piece) => bisect(count, (row) => costBefore(row) < (total * piece) / pieces));
  const edges = [...new Set([0, ...cuts, count])];
  return edges.slice(1).map((end, index) => [at(edges, index), end]);
}

/** Cuts into slices that each cost about `target`, where an entry costs 1 and a row `rowCost` more. */
export function cutEvenly(whole: RowSlice, target = chooseTaskEntries(countEntries(whole)), rowCost = 0): RowSlice[] {
  const { firstRow, rows } = whole;
  const costBefore = (row: number): number => at(rows.offsets, row) - at(rows.offsets, 0) + rowCost * row;
  const pieces = Math.round(costBefore(countRows(whole)) / target);
  if (pieces <= 1) return [whole];
  return cutByCost(countRows(whole), pieces, costBefore).map(([from, to]) =>
    sliceRows(whole, firstRow + from, firstRow + to),
  );
}

/** Cuts into slices of at most `mostRows` rows. */
export function cutByRows(slice: RowSlice, mostRows: number): RowSlice[] {
  if (countRows(slice) <= mostRows) return [slice];
  const { firstRow } = slice;
  return spans(countRows(slice), mostRows).map(([from, to]) => sliceRows(slice, firstRow + from, firstRow + to));
}

/** Copies each source to its target. Most of the time goes to the first touch of new pages, which threads can share. */
export async function copyArrays(copies: readonly (readonly [Numbers, Numbers])[], job: Job): Promise<void> {
  const bytes = copies.map(([source, target]) => [asBytes(source), asBytes(target)] as const);
  const weigh = ([source]: (typeof bytes)[number]): number => Math.max(source.length, COPY_TASK_BYTES / MOST_COPIES);
  const requests = groupByWeight(bytes, weigh, COPY_TASK_BYTES).map((group) => ({ copies: group }));
  await job.map("copyBytes", requests, { nanos: sum(bytes.map(([source]) => 1000 + source.length / 2)) });
}

/** A copy of slices with float ratings as one slice, for kernels that visit rows in any order. */
export async function joinSlices(slices: RowSlices, job: Job): Promise<RowSlice> {
  const total = totalEntries(slices);
  if (total > MOST_JOINED_ENTRIES)
    throw new RateloomError("LIMIT", `this holds at most a billion pairs, and there are ${formatCount(total)}`);
  const offsets = sharedArray(Uint32Array, sum(slices.map(countRows)) + 1);
  const entries = alignedArray(Uint32Array, total);
  const ratings = alignedArray(Float32Array, total);
  const copies: [Numbers, Numbers][] = [];
  let row = 0;
  for (const slice of slices) {
    await job.yieldToEventLoop();
    const { rows } = slice;
    const start = at(offsets, row);
    const shift = start - at(rows.offsets, 0);
    for (let index = 1; index < rows.offsets.length; index++) offsets[row + index] = shift + (rows.offsets[index] ?? 0);
    row += countRows(slice);
    copies.push([sliceEntries(slice, rows.entries), entries.subarray(start, offsets[row])]);
    if (rows.ratings) copies.push([sliceEntries(slice, rows.ratings), ratings.subarray(start, offsets[row])]);
  }
  await copyArrays(copies, job);
  return { firstRow: 0, rows: { offsets, entries, ratings } };
}

/**
 * Splits the work of `combineRows` into parts of about `target` entries. Each part has all sources, with a range of
 * their `picks`. Also returns the count of all entries.
 */
export async function cutCombinedRows(
  sources: readonly RowSource[],
  target: number,
  job: Job,
): Promise<{ parts: RowSource[][]; entries: number }> {
  const count = at(sources, 0).picks.length;
  const edges = [0];
  let entries = 0;
  let partEntries = 0;
  await job.inPieces(count, (from, to) => {
    for (let row = from; row < to; row++) {
      if (partEntries >= target) {
        edges.push(row);
        partEntries = 0;
      }
      for (const { picks, rows } of sources) {
        const pick = picks[row] ?? NO_ROW;
        const length = pick === NO_ROW ? 0 : (rows.offsets[pick + 1] ?? 0) - (rows.offsets[pick] ?? 0);
        partEntries += length;
        entries += length;
      }
    }
  });
  const parts = edges.map((from, index) =>
    sources.map((source) => ({ ...source, picks: source.picks.subarray(from, edges[index + 1] ?? count) })),
  );
  return { parts, entries };
}

/**
 * Builds a matrix whose row `i` has the entries of row `picks[i]` of every source, with float ratings. A pick of
 * `NO_ROW` adds nothing. A source's `columns`, if given, renumbers its column indices.
 */
export async function combineRows(sources: readonly RowSource[], job: Job): Promise<RowSlice> {
  // Copying is so quick that a smaller task would take less time than handing it over.
  const { parts, entries } = await cutCombinedRows(sources, tuning.blockRatings / 3, job);
  using lease = job.lease();
  const requests = parts.map((part) => ({ sources: part }));
  const combined = await job.map("combineRows", requests, { nanos: 5 * entries, lease });
  return await joinSlices(
    combined.map((rows) => ({ firstRow: 0, rows })),
    job,
  );
}

/** Calls a kernel for each slice, here or on the cluster that has them. `entryNanos` is its cost for each entry. */
export function mapSlices<Name extends keyof Addon>(
  slices: RowSlices | RemoteRatings,
  name: Name,
  build: BlockRequest<Name>,
  { entryNanos, lease }: { entryNanos: number; lease?: Lease },
  job: Job,
): Promise<Result<Name>[]> {
  if ("fetch" in slices) return slices.map(name, build, job);
  const requests = slices.map(({ rows, firstRow }) => build(rows, firstRow));
  return job.map(name, requests, { nanos: entryNanos * totalEntries(slices), lease });
}

/** The ratings' sum, sum of absolute values (`magnitude`) and bounds. */
export async function summariseRatings(slices: RowSlices | RemoteRatings, job: Job): Promise<RatingSummary> {
  const parts = await mapSlices(slices, "summariseRatings", (rows) => ({ rows }), { entryNanos: 2 }, job);
  return {
    sum: sum(parts.map((part) => part.sum)),
    magnitude: sum(parts.map((part) => part.magnitude)),
    min: Math.min(...parts.map((part) => part.min)),
    max: Math.max(...parts.map((part) => part.max)),
  };
}

/**
 * The terms of a sum: each rating to a power, times the weight of its row on the other side. The power 0 counts
 * entries.
 */
export interface SumTerms {
  power: 0 | 1 | 2;
  weights?: Float32Array;
}

/** For each row, the sum of its entries' terms. */
export async function sumRows(slices: RowSlices, terms: SumTerms, job: Job): Promise<Float32Array> {
  const requests = slices.map(({ rows }) => ({ rows, ...terms }));
  return sharedConcat(Float32Array, await job.map("sumRows", requests, { nanos: 2 * totalEntries(slices) }));
}
