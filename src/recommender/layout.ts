import { at, bisect, groupsOf, range, sum } from "../collections.js";
import { sharedArray } from "../columns/shared.js";
import { boundsOf } from "../columns/table.js";
import type { Column } from "../columns/table.js";
import { RateloomError } from "../errors.js";
import { requireMemory } from "../runtime/account.js";
import type { Lease } from "../runtime/account.js";
import type { Lookup, Side, SparseRows } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { alignedArray } from "../runtime/memory.js";
import { tuning } from "../tuning.js";
import { formatCount } from "../wording.js";
import { IdSet } from "./ids.js";
import type { Ratings } from "./ratings.js";
import type { Repeats } from "./settings.js";

/** Consecutive rows of one side: the work of one task. */
export interface Shard {
  firstRow: number;
  rows: SparseRows;
}

/** Every row of one side, in order. Where it is cut never depends on the count of threads. */
export type Layout = Shard[];

export interface Axis {
  column: Column;
  lookup: Lookup;
  count: number;
}

/** Ratings indexed both ways, ready for any number of fits. */
export interface RatingMatrix {
  users: IdSet;
  items: IdSet;
  byUser: Layout;
  byItem: Layout;
  count: number;
  mean: number;
  scale: [low: number, high: number];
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
export function sliceShard({ firstRow, rows }: Shard, from: number, to: number): Shard {
  return { firstRow: from, rows: { ...rows, offsets: rows.offsets.subarray(from - firstRow, to - firstRow + 1) } };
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

/** Cuts by the count of ratings, since rows differ a thousandfold in length. */
function cutEvenly(whole: Shard, target: number): Shard[] {
  const pieces = Math.max(1, Math.round(entriesOf(whole) / target));
  const { offsets } = whole.rows;
  const cuts = range(pieces).map((piece) =>
    bisect(rowsOf(whole), (row) => at(offsets, row) < (entriesOf(whole) * piece) / pieces),
  );
  const edges = [...new Set([...cuts, rowsOf(whole)])].map((row) => whole.firstRow + row);
  return edges.slice(1).map((end, index) => sliceShard(whole, at(edges, index), end));
}

/** With `halves`, each rating is a byte's worth of half stars, and shares four bytes with its column's index. */
export async function buildLayout(
  [rows, columns]: readonly [Axis, Axis],
  { rating, halves, repeats, lease }: { rating?: Column; halves?: boolean; repeats: Repeats; lease?: Lease },
  job: Job,
): Promise<Layout> {
  const shift = Math.min(16, Math.max(0, Math.ceil(Math.log2(rows.count / MOST_BUCKETS))));
  const buckets = Math.ceil(rows.count / 2 ** shift);
  const step = rating && halves && columns.count <= 2 ** 24 ? 0.5 : undefined;
  const total = sum(rows.column.chunks.map(({ values }) => values.length));
  const sideOf = ({ column, lookup }: Axis, batch: number): Side => ({ ids: at(column.chunks, batch).values, lookup });
  using bucketed = job.lease();
  const batches = await job.map(
    "partitionRatings",
    rows.column.chunks.map((_, batch) => ({
      rows: sideOf(rows, batch),
      columns: sideOf(columns, batch),
      ratings: rating?.chunks[batch]?.values,
      step,
      shift,
      buckets,
    })),
    { nanos: 8 * total, lease: bucketed },
  );
  const sizeOf = (bucket: number): number =>
    sum(batches.map(({ rows: { offsets } }) => at(offsets, bucket + 1) - at(offsets, bucket)));
  const target = Math.min(tuning.shardRatings, Math.max(SMALLEST_PART, total / PARTS));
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
        rows: rows.count - first * 2 ** shift,
        repeats: repeats === "keep" ? undefined : repeats,
      };
    }),
    { nanos: 5 * total, lease },
  );
  return parts.flatMap((part, index) =>
    cutEvenly({ firstRow: at(at(groups, index), 0) * 2 ** shift, rows: part }, target),
  );
}

/** A layout that gets no lease lasts as long as anything refers to it. */
export async function indexRatings(
  ratings: Ratings,
  repeats: Repeats,
  leases: { byUser?: Lease; byItem?: Lease },
  job: Job,
): Promise<RatingMatrix> {
  const { rating, count } = ratings;
  if (count === 0)
    throw new RateloomError("BAD_INPUT", "there are no ratings to train on. Check the file, the filter and the split.");
  const advance = job.stage("indexing", 3, "tasks");
  const surveys = await job.map("surveyRatings", rating?.chunks.map(({ values }) => ({ ratings: values })) ?? [], {
    nanos: count / 2,
  });
  const halves = surveys.every((survey) => survey.areHalves);
  requireMemory(count * (halves && repeats === "keep" ? 14 : 26), `indexing ${formatCount(count)} ratings`);
  const users = await IdSet.of(ratings.user, job);
  const items = await IdSet.of(ratings.item, job);
  const user = { column: ratings.user, lookup: users.lookup, count: users.ids.count };
  const item = { column: ratings.item, lookup: items.lookup, count: items.ids.count };
  advance(1);
  const byUser = await buildLayout([user, item], { rating, halves, repeats, lease: leases.byUser }, job);
  advance(1);
  const byItem = await buildLayout([item, user], { rating, halves, repeats, lease: leases.byItem }, job);
  advance(1);
  const matrix = { users: users.ids, items: items.ids, byUser, byItem };
  if (repeats === "keep") {
    const { min, max } = rating ? boundsOf(rating.chunks) : { min: 1, max: 1 };
    return {
      ...matrix,
      count,
      mean: rating ? sum(surveys.map((survey) => survey.sum)) / count : 1,
      scale: [min, max],
    };
  }
  const merged = [...new Set(byUser.flatMap(({ rows }) => rows.ratings ?? []))];
  const chunks = await job.map(
    "concatChunks",
    merged.map((values) => ({ chunks: [{ values }], float: true })),
    { nanos: 3 * count },
  );
  const sums = await job.map(
    "surveyRatings",
    merged.map((values) => ({ ratings: values })),
    { nanos: count },
  );
  const { min, max } = boundsOf(chunks);
  const kept = sum(byUser.map(entriesOf));
  if (kept < count)
    job.note(`merged ${formatCount(count - kept)} repeats of user-item pairs, by the rule "${repeats}"`);
  return { ...matrix, count: kept, mean: sum(sums.map((survey) => survey.sum)) / kept, scale: [min, max] };
}
