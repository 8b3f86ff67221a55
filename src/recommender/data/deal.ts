// The first pass from a table of ratings to blocks: each wave of rows is sorted by bucket, which is a range of users.
// The second pass then reads a bucket as one long run of each wave, which suits a wave that has been spilled.
//
// The pass takes a file one wave at a time, and decides a random split on the way. So the parsed columns never exist
// whole, and the training rows are copied once. `native/kernels/src/sparse/deal.rs` has the kernels.
//
// To deal is to do that sort. A wave is a group of consecutive batches that are read and processed together. Users are
// dealt by a key. Integer ids in a narrow range are their own keys. Any others are numbered within each wave, in the
// order of the ids: for text, the codes of the wave's dictionary serve.
import { at, prefixSums, spans, sum } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { ARRAY_TYPES, arrayName, sharedArray } from "../../columns/shared.js";
import type { ArrayName } from "../../columns/shared.js";
import { cutBatches, mergeBounds, rowCount, sliceTable } from "../../columns/table.js";
import type { Chunk, Column, Numbers, Table } from "../../columns/table.js";
import type { Lease } from "../../runtime/lease.js";
import type { Lookup, UserBuckets } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { alignedArray, discardArrays } from "../../runtime/memory.js";
import { IdSet } from "./ids.js";

/** A column of a wave. Its chunks are views of `values`, and each has the bounds of the whole wave. */
export interface DealtColumn extends Column {
  values: Numbers;
  /** Whether the values are bytes that count half stars. */
  isHalfStars: boolean;
}

/** Some consecutive batches of ratings, sorted by bucket. Within a bucket the rows keep their order. */
export interface DealtWave {
  buckets: UserBuckets;
  /** The users, of whose keys only the low bits are kept, and then the table's other columns. */
  columns: DealtColumn[];
  /** If the keys are numbers within this wave: the ids that they stand for. */
  userIds?: IdSet;
  /** The position in the columns at which each bucket starts, and then the end of the last. */
  starts: Uint32Array;
  /** The bucket of each row. Each batch has a view of it. */
  assigned: Uint8Array;
  /** For each batch, the bucket of each of its rows and where its rows start in each bucket. They undo the sort. */
  batches: { assigned: Uint8Array; starts: Uint32Array }[];
}

/** The keys of a wave's users, with a chunk for each batch. `ids` is absent if the keys need no translation. */
export interface UserKeys {
  chunks: Chunk[];
  ids?: IdSet;
}

/** A random split in two: the rows whose draw is at least `cut` are held out. */
export interface RandomHoldout {
  seed: number;
  cut: number;
  /** The count of the rows before this wave. */
  firstRow: number;
}

const WAVE_BATCHES = 48;
/** This many buckets serve 64 threads, and the positions that a batch writes to still fit the first-level cache. */
const MOST_BUCKETS = 128;
/** A block's bounds do not line up with the buckets of numbered users. With more of those it reads fewer other rows. */
const MOST_NUMBERED_BUCKETS = 255;
/** Each batch writes its held-out rows to a position past the wave's rows. These lie a cache line apart. */
const SPARE_POSITIONS = 64;
/** Ids whose range is at most this wide always pass `isCompact`. */
const SMALL_RANGE = 1 << 22;

/** Whether a counter for every id in the range costs little beside that many rows. Other ids must be numbered first. */
export function isCompact({ min, max }: { min: number; max: number }, rows: number): boolean {
  return Number.isSafeInteger(min) && Number.isSafeInteger(max) && max - min < Math.max(SMALL_RANGE, 2 * rows);
}

/**
 * Chooses the narrowest buckets that cover the range of ids. Bucket `b` has the ids for which `id >> shift` is
 * `first + b`. A wider range never gets narrower buckets.
 */
export function chooseBuckets({ min, max }: { min: number; max: number }, most = MOST_BUCKETS): UserBuckets {
  for (let shift = 0; ; shift++) {
    const first = Math.floor(min / 2 ** shift);
    const count = Math.floor(max / 2 ** shift) - first + 1;
    if (count <= most) return { first, count, shift };
  }
}

/** Cuts a table into waves of a bounded size, since the columns that a wave is dealt to must all be in memory. */
export function cutIntoWaves(table: Table): Table[] {
  const rows = rowCount(table);
  const length = Math.ceil(rows / Math.ceil(rows / (WAVE_BATCHES * tuning.batchRows)));
  return spans(rows, length).map(([from, to]) => sliceTable(table, from, to));
}

/** The narrowest kind of array that holds the values of every chunk. */
function findCommonStorage({ type, chunks }: Column): ArrayName {
  const names = new Set(chunks.map(({ values }) => arrayName(values)));
  const wide = [...names].filter((name) => name !== "Uint8Array" && name !== "Uint16Array");
  if (wide.length > 1) return type === "float" ? "Float64Array" : "BigInt64Array";
  return wide[0] ?? (names.has("Uint16Array") ? "Uint16Array" : "Uint8Array");
}

/** Finds each user's row by a lookup, all of whose results are below `count`. */
export async function findUserRows(
  users: Column,
  lookup: Lookup,
  count: number,
  lease: Lease,
  job: Job,
): Promise<Chunk[]> {
  const requests = users.chunks.map(({ values }) => ({ ids: values, lookup }));
  const rows = await job.map("findIds", requests, { nanos: 5 * sum(requests.map(({ ids }) => ids.length)), lease });
  return rows.map((values) => ({ values, min: 0, max: count - 1 }));
}

/** Lays the buckets end to end, and within each the batches. `counts` has each batch's count of rows in each bucket. */
function placeBuckets(
  counts: readonly Uint32Array[],
  buckets: number,
): { starts: Uint32Array; batchStarts: Uint32Array[] } {
  const starts = sharedArray(Uint32Array, buckets + 1);
  const batchStarts = counts.map(() => new Uint32Array(buckets));
  for (let bucket = 0, position = 0; bucket < buckets; starts[++bucket] = position) {
    for (const [batch, batchCounts] of counts.entries()) {
      at(batchStarts, batch)[bucket] = position;
      position += at(batchCounts, bucket);
    }
  }
  return { starts, batchStarts };
}

/**
 * Deals a wave whose first column has the users, and whose columns have no nulls. With a holdout it also gives the
 * held-out rows, in their order. Nothing that it gives refers to the wave's own chunks.
 */
export async function dealWave(
  table: Table,
  keys: UserKeys,
  holdout: RandomHoldout | undefined,
  job: Job,
): Promise<{ wave: DealtWave; heldOut: Table }> {
  const { columns, lengths } = table;
  const rows = rowCount(table);
  const firstRows = prefixSums(lengths);
  const buckets = chooseBuckets(mergeBounds(keys.chunks), keys.ids && MOST_NUMBERED_BUCKETS);
  const rating = columns.find(({ name }) => name === "rating");

  // The first kernel writes each row's bucket here. It also counts each bucket's rows, and copies the held-out ones.
  const allAssigned = alignedArray(Uint8Array, rows);
  const assignments = lengths.map((length, batch) => ({
    keys: at(keys.chunks, batch).values,
    columns: columns.map(({ chunks }) => at(chunks, batch).values),
    ratings: rating?.chunks[batch]?.values,
    buckets,
    holdout: holdout && { ...holdout, firstRow: holdout.firstRow + at(firstRows, batch) },
    assigned: allAssigned.subarray(at(firstRows, batch), at(firstRows, batch) + length),
  }));
  const results = await job.map("assignBuckets", assignments, { nanos: (holdout ? 4 : 1.5) * rows });
  const { starts, batchStarts } = placeBuckets(
    results.map(({ counts }) => counts),
    buckets.count,
  );
  const batches = assignments.map(({ assigned }, batch) => ({ assigned, starts: at(batchStarts, batch) }));
  const dealtRows = at(starts, buckets.count);
  const keyed = columns.with(0, { name: at(columns, 0).name, type: "int", chunks: keys.chunks });
  const dealt = keyed.map((column, index): DealtColumn => {
    const isHalfStars = column === rating && results.every(({ hasHalfStars }) => hasHalfStars);
    const lowBits = buckets.shift <= 16 ? "Uint16Array" : "Uint32Array";
    const storage = index === 0 ? lowBits : isHalfStars ? "Uint8Array" : findCommonStorage(column);
    const values = alignedArray<Numbers>(ARRAY_TYPES[storage], dealtRows + SPARE_POSITIONS * batches.length);
    const bounds = mergeBounds(column.chunks);
    const chunks = spans(dealtRows, tuning.batchRows).map(([from, to]) => ({
      ...bounds,
      values: values.subarray(from, to),
    }));
    return { ...column, values, chunks, isHalfStars };
  });
  const requests = batches.map((assignment, batch) => ({
    ...assignment,
    spare: dealtRows + SPARE_POSITIONS * batch,
    columns: dealt.map(({ values, isHalfStars }, index) => ({
      values: at(at(keyed, index).chunks, batch).values,
      // This empty array only tells the kernel the element type of `out`.
      storage: values.subarray(0, 0),
      asHalfStars: isHalfStars,
      out: values,
    })),
  }));
  await job.map("dealBatch", requests, { nanos: (1 + columns.length) * rows });

  const heldColumns = columns.map((column, index) => ({
    ...column,
    chunks: column.chunks.flatMap(({ min, max }, batch) => {
      const values = at(results, batch).heldOut[index];
      return values ? { min, max, values } : [];
    }),
  }));
  const heldLengths = at(heldColumns, 0).chunks.map(({ values }) => values.length);
  return {
    wave: { buckets, columns: dealt, userIds: keys.ids, starts, assigned: allAssigned, batches },
    heldOut: cutBatches({ columns: heldColumns, lengths: heldLengths }, Number.MAX_SAFE_INTEGER),
  };
}

export function countDealtRows(waves: readonly DealtWave[]): number {
  return sum(waves.map(({ starts, buckets }) => at(starts, buckets.count)));
}

/** Undoes the sort: returns the dealt rows of a wave as a table, in their original order. */
export async function restoreWave(wave: DealtWave, job: Job): Promise<Table> {
  const { buckets, columns, userIds, batches } = wave;
  const requests = batches.map((assignment) => ({
    ...assignment,
    buckets,
    users: at(columns, 0).values,
    columns: columns
      .slice(1)
      .map(({ type, values, isHalfStars }) => ({ values, isHalfStars, isFloat: type === "float" })),
  }));
  const restored = await job.map("restoreBatch", requests, { nanos: 3 * columns.length * countDealtRows([wave]) });
  const table: Table = {
    columns: columns.map(({ name, type, dictionary, chunks }, index) => ({
      name,
      type,
      ...(dictionary && { dictionary }),
      // The bounds stay those of all rows, as in any other part of a split.
      chunks: restored.map((batch) => ({ ...mergeBounds(chunks), values: at(batch, index).values })),
    })),
    lengths: restored.map((batch) => at(batch, 0).values.length),
  };
  if (userIds) table.columns[0] = await userIds.decode(at(table.columns, 0), job);
  return cutBatches(table, Number.MAX_SAFE_INTEGER);
}

/** Gives the waves' memory back to the system now. The collector would wait until every thread has let go of it. */
export function releaseWaves(waves: readonly DealtWave[]): void {
  for (const { columns, assigned } of waves) discardArrays([...columns.map(({ values }) => values), assigned]);
}

/** Deals a wave by numbers that it gives to the wave's distinct users. */
async function dealNumbered(table: Table, holdout: RandomHoldout | undefined, job: Job): ReturnType<typeof dealWave> {
  using lease = job.lease();
  const users = at(table.columns, 0);
  const { ids, lookup } = await IdSet.fromColumn(users, job);
  return await dealWave(table, { chunks: await findUserRows(users, lookup, ids.count, lease, job), ids }, holdout, job);
}

/** Deals waves again, by numbers in place of the ids. With `isDisposable` it frees each old wave. */
export async function renumberWaves(
  waves: readonly DealtWave[],
  isDisposable: boolean,
  job: Job,
): Promise<DealtWave[]> {
  const numbered: DealtWave[] = [];
  for (const wave of waves.filter((candidate) => countDealtRows([candidate]) > 0)) {
    numbered.push((await dealNumbered(await restoreWave(wave, job), undefined, job)).wave);
    if (isDisposable) releaseWaves([wave]);
  }
  return numbered;
}

/** Deals the waves of one table in turn. Either all of them number their users, or none does. */
export class Dealer {
  waves: DealtWave[] = [];
  private rows = 0;
  private isNumbering = false;

  /** `expectedRows` is a guess at the rows of all the waves, by which the first ones judge their range of ids. */
  constructor(private readonly expectedRows: number) {}

  /** Deals a wave that has rows, as `dealWave` does, and returns the held-out ones. */
  async deal(table: Table, split: Omit<RandomHoldout, "firstRow"> | undefined, job: Job): Promise<Table> {
    const { chunks, dictionary } = at(table.columns, 0);
    const holdout = split && { ...split, firstRow: this.rows };
    this.rows += rowCount(table);
    const areKeys = isCompact(mergeBounds(chunks), Math.max(this.rows, this.expectedRows));
    if (!dictionary && !areKeys && !this.isNumbering) {
      this.waves = await renumberWaves(this.waves, true, job);
      this.isNumbering = true;
    }
    const { wave, heldOut } = await (areKeys && !this.isNumbering
      ? dealWave(table, { chunks, ids: dictionary && new IdSet(dictionary) }, holdout, job)
      : dealNumbered(table, holdout, job));
    this.waves.push(wave);
    return heldOut;
  }
}
