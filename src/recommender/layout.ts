import { at, bisect, groupsOf, range, spans, sum } from "../collections.js";
import { sharedArray } from "../columns/shared.js";
import type { Column } from "../columns/table.js";
import type { Lease } from "../runtime/account.js";
import type { Lookup, OwnedPartition, Side, SparseRows } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { alignedArray } from "../runtime/memory.js";
import { tuning } from "../tuning.js";
import { cutInOrder, isInOrder } from "./ordered-layout.js";
import type { Repeats } from "./settings.js";

/** Consecutive rows of one side: the work of one task. */
export interface Shard {
  firstRow: number;
  rows: SparseRows;
  /** For a model with a half-life: each entry's time, in days. The rows are then not packed. */
  times?: Float32Array;
}

/** Every row of one side, in order. Where it is cut never depends on the count of threads. */
export type Layout = Shard[];

export interface Axis {
  column: Column;
  lookup: Lookup;
  count: number;
}

/** Few enough that a scatter's write positions all stay in the first-level cache. */
const MOST_BUCKETS = 512;
const PARTS = 32;
const SMALLEST_PART = 32 << 10;

export function rowsOf({ rows }: Shard): number {
  return rows.offsets.length - 1;
}

export function entriesOf({ rows }: Shard): number {
  return at(rows.offsets, rows.offsets.length - 1) - at(rows.offsets, 0);
}

/** Rows `from..to` of the whole side, which lie in this shard. */
export function sliceShard(shard: Shard, from: number, to: number): Shard {
  const offsets = shard.rows.offsets.subarray(from - shard.firstRow, to - shard.firstRow + 1);
  return { ...shard, firstRow: from, rows: { ...shard.rows, offsets } };
}

/** The parts of the layout that hold rows `from..to`. */
export function shardsIn(layout: Layout, from: number, to: number): Shard[] {
  return layout
    .filter((shard) => shard.firstRow < to && shard.firstRow + rowsOf(shard) > from)
    .map((shard) => sliceShard(shard, Math.max(from, shard.firstRow), Math.min(to, shard.firstRow + rowsOf(shard))));
}

export function rowLengths(layout: Layout): Uint32Array {
  const lengths = sharedArray(Uint32Array, sum(layout.map(rowsOf)));
  for (const { firstRow, rows } of layout) {
    const { offsets } = rows;
    for (let row = 1; row < offsets.length; row++)
      lengths[firstRow + row - 1] = (offsets[row] ?? 0) - (offsets[row - 1] ?? 0);
  }
  return lengths;
}

/** A layout without ratings, from each row's count of entries. `read` gives a range of all the entries. */
export async function layoutFromCounts(
  counts: Uint32Array,
  read: (start: number, length: number) => Promise<ArrayLike<number>>,
): Promise<Layout> {
  const layout: Layout = [];
  for (let firstRow = 0, position = 0; firstRow < counts.length;) {
    const starts = [0];
    for (let end = 0; firstRow + starts.length <= counts.length && end < 4 * tuning.shardRatings;) {
      end += at(counts, firstRow + starts.length - 1);
      starts.push(end);
    }
    const length = at(starts, starts.length - 1);
    const rows = { offsets: sharedArray(Uint32Array, starts.length), entries: alignedArray(Uint32Array, length) };
    rows.offsets.set(starts);
    rows.entries.set(await read(position, length));
    layout.push({ firstRow, rows });
    firstRow += starts.length - 1;
    position += length;
  }
  return layout;
}

/** The entries in a shard of a side that has that many. */
export function shardSize(total: number): number {
  return Math.min(tuning.shardRatings, Math.max(SMALLEST_PART, total / PARTS));
}

/** Cuts by the count of ratings, since rows differ a thousandfold in length. */
export function cutEvenly(whole: Shard, target = shardSize(entriesOf(whole))): Shard[] {
  const pieces = Math.round(entriesOf(whole) / target);
  if (pieces <= 1) return [whole];
  const { offsets } = whole.rows;
  const cuts = range(pieces).map((piece) =>
    bisect(rowsOf(whole), (row) => at(offsets, row) - at(offsets, 0) < (entriesOf(whole) * piece) / pieces),
  );
  const edges = [...new Set([...cuts, rowsOf(whole)])].map((row) => whole.firstRow + row);
  return edges.slice(1).map((end, index) => sliceShard(whole, at(edges, index), end));
}

/** How the first pass of a layout deals a side's rows: into that many buckets of `2^shift` rows. */
export function bucketsFor(rows: number): { shift: number; buckets: number } {
  const shift = Math.min(16, Math.max(0, Math.ceil(Math.log2(rows / MOST_BUCKETS))));
  return { shift, buckets: Math.ceil(rows / 2 ** shift) };
}

interface Assembly {
  repeats?: Repeats | "max";
  lease?: Lease;
}

/** The second pass: collects each bucket from all batches. */
export async function assembleLayout(
  batches: readonly OwnedPartition[],
  rowCount: number,
  { repeats, lease }: Assembly,
  job: Job,
): Promise<Layout> {
  const { shift, buckets } = bucketsFor(rowCount);
  const total = sum(batches.map(({ places }) => places.length));
  const sizeOf = (bucket: number): number =>
    sum(batches.map(({ rows: { offsets } }) => at(offsets, bucket + 1) - at(offsets, bucket)));
  const target = shardSize(total);
  const groups = groupsOf(range(buckets), sizeOf, total > PARTS * target ? 3 * target : target);
  const parts = await job.map(
    "assembleRows",
    groups.map((group) => {
      const first = at(group, 0);
      const pieces = batches.map((batch) => ({
        ...batch,
        rows: { ...batch.rows, offsets: batch.rows.offsets.subarray(first, first + group.length + 1) },
      }));
      return {
        batches: pieces,
        buckets: group.length,
        shift,
        rows: rowCount - first * 2 ** shift,
        repeats: repeats === "keep" ? undefined : repeats,
      };
    }),
    { nanos: 5 * total, lease },
  );
  return parts.flatMap((part, index) =>
    cutEvenly({ firstRow: at(at(groups, index), 0) * 2 ** shift, rows: part }, target),
  );
}

export const MOST_PACKED = 127.5;

/** Packed ratings are counts of this, in a byte beside their column's index. That leaves 24 bits for it. */
export function stepFor(columns: number): number | undefined {
  return columns <= 2 ** 24 ? 0.5 : undefined;
}

/** With `halves`, each rating is a byte's worth of half stars, and is packed. */
export async function buildLayout(
  [rows, columns]: readonly [Axis, Axis],
  { rating, halves, ...assembly }: Assembly & { rating?: Column; halves?: boolean },
  job: Job,
): Promise<Layout> {
  const total = sum(rows.column.chunks.map(({ values }) => values.length));
  const step = rating && halves ? stepFor(columns.count) : undefined;
  if (await isInOrder(rows, job)) {
    const stretches = await cutInOrder(rows, columns, rating, shardSize(total), job);
    const repeats = assembly.repeats === "keep" ? undefined : assembly.repeats;
    const requests = stretches.map((own, index) => ({
      ...own,
      endRow: stretches[index + 1]?.firstRow ?? rows.count,
      step,
      repeats,
    }));
    const parts = await job.map("compressRows", requests, { nanos: 4 * total, lease: assembly.lease });
    return parts.map((part, index) => ({ firstRow: at(stretches, index).firstRow, rows: part }));
  }
  const sideOf = ({ column, lookup }: Axis, batch: number): Side => ({ ids: at(column.chunks, batch).values, lookup });
  using bucketed = job.lease();
  const batches = await job.map(
    "partitionRatings",
    rows.column.chunks.map((_, batch) => ({
      rows: sideOf(rows, batch),
      columns: sideOf(columns, batch),
      ratings: rating?.chunks[batch]?.values,
      step,
      ...bucketsFor(rows.count),
    })),
    { nanos: 8 * total, lease: bucketed },
  );
  return await assembleLayout(batches, rows.count, assembly, job);
}

/** Cuts into shards of at most that many rows. */
export function cutByRows(shard: Shard, rows: number): Shard[] {
  if (rowsOf(shard) <= rows) return [shard];
  return spans(rowsOf(shard), rows).map(([from, to]) => sliceShard(shard, shard.firstRow + from, shard.firstRow + to));
}
