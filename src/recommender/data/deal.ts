// The first pass from a table of ratings to blocks: each batch of rows is sorted by bucket, which is a range of users.
//
// The pass takes a file one wave at a time, and decides a random split on the way. So the parsed columns never exist
// whole, and the training rows are copied once. `native/kernels/src/sparse/deal.rs` has the kernels.
//
// To deal is to do that sort. A wave is a group of consecutive batches that are read and processed together. Users are
// dealt by a key. Integer ids in a narrow range are their own keys. Any others are numbered within each wave, in the
// order of the ids: for text, the codes of the wave's dictionary serve.
import { at, prefixSums, sum } from "../../base/collections.js";
import { ARRAY_TYPES, arrayName, asBytes, sharedArray } from "../../columns/shared.js";
import type { ArrayName } from "../../columns/shared.js";
import { cutBatches, mergeBounds, rowCount } from "../../columns/table.js";
import type { Chunk, Column, Numbers, Table } from "../../columns/table.js";
import type { Lease } from "../../runtime/lease.js";
import type { Lookup, UserBuckets } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { alignedArray, discardArrays } from "../../runtime/memory.js";
import { IdSet } from "./ids.js";

/** A column of a wave. Its chunks are views of `values`, one for each batch. */
export interface DealtColumn extends Column {
  values: Numbers;
  /** Whether the values are bytes that count half stars. */
  isHalfStars: boolean;
}

/** Some consecutive batches of ratings, each sorted by bucket. */
export interface DealtWave {
  buckets: UserBuckets;
  /** The users, of whose keys only the low bits are kept, and then the table's other columns. */
  columns: DealtColumn[];
  /** If the keys are numbers within this wave: the ids that they stand for. */
  userIds?: IdSet;
  /** For each batch, the position in the columns at which each bucket starts, and then the end of the last. */
  starts: Uint32Array;
  /** The bucket of each row. Each batch has a view of it. */
  assigned: Uint8Array;
  /** For each batch, the bucket of each of its rows and the count of rows in each bucket. They undo the sort. */
  batches: { assigned: Uint8Array; counts: Uint32Array }[];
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

/** This many buckets serve 64 threads, and the positions that a batch writes to still fit the first-level cache. */
const MOST_BUCKETS = 128;
/** A block's bounds do not line up with the buckets of numbered users. With more of those it reads fewer other rows. */
const MOST_NUMBERED_BUCKETS = 255;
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
  const batches = results.map(({ counts }, batch) => ({ counts, assigned: at(assignments, batch).assigned }));

  // Each batch has one spare position after its rows, to which the kernel writes the held-out ones.
  const positions = prefixSums(batches.map(({ counts }) => sum(counts) + 1));
  const starts = sharedArray(Uint32Array, batches.length * (buckets.count + 1));
  for (const [batch, { counts }] of batches.entries()) {
    const batchStarts = prefixSums(counts).map((start) => at(positions, batch) + start);
    starts.set(batchStarts, batch * (buckets.count + 1));
  }
  const keyed = columns.with(0, { name: at(columns, 0).name, type: "int", chunks: keys.chunks });
  const dealt = keyed.map((column, index): DealtColumn => {
    const isHalfStars = column === rating && results.every(({ hasHalfStars }) => hasHalfStars);
    const lowBits = buckets.shift <= 16 ? "Uint16Array" : "Uint32Array";
    const storage = index === 0 ? lowBits : isHalfStars ? "Uint8Array" : findCommonStorage(column);
    const values = alignedArray<Numbers>(ARRAY_TYPES[storage], at(positions, batches.length));
    const chunks = column.chunks.map(({ min, max }, batch) => ({
      min,
      max,
      values: values.subarray(at(positions, batch), at(positions, batch + 1) - 1),
    }));
    return { ...column, values, chunks, isHalfStars };
  });
  const requests = batches.map((assignment, batch) => ({
    ...assignment,
    columns: dealt.map(({ values, isHalfStars }, index) => ({
      values: at(at(keyed, index).chunks, batch).values,
      // This empty array only tells the kernel the element type of `out`.
      storage: values.subarray(0, 0),
      asHalfStars: isHalfStars,
      out: asBytes(values.subarray(at(positions, batch), at(positions, batch + 1))),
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
  return sum(waves.flatMap(({ batches }) => batches.map(({ counts }) => sum(counts))));
}

/** Undoes the sort: returns the dealt rows of a wave as a table, in their original order. */
export async function restoreWave(wave: DealtWave, job: Job): Promise<Table> {
  const { buckets, columns, userIds, batches } = wave;
  const requests = batches.map((assignment, batch) => ({
    ...assignment,
    buckets,
    users: at(at(columns, 0).chunks, batch).values,
    columns: columns.slice(1).map(({ type, chunks, isHalfStars }) => ({
      values: at(chunks, batch).values,
      isHalfStars,
      isFloat: type === "float",
    })),
  }));
  const restored = await job.map("restoreBatch", requests, { nanos: 3 * columns.length * countDealtRows([wave]) });
  const table: Table = {
    columns: columns.map(({ name, type, dictionary, chunks }, index) => ({
      name,
      type,
      ...(dictionary && { dictionary }),
      // The bounds stay those of all rows, as in any other part of a split.
      chunks: chunks.map(({ min, max }, batch) => ({ min, max, values: at(at(restored, batch), index).values })),
    })),
    lengths: batches.map(({ counts }) => sum(counts)),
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

  /** Deals a wave that has rows, as `dealWave` does, and returns the held-out ones. */
  async deal(table: Table, split: Omit<RandomHoldout, "firstRow"> | undefined, job: Job): Promise<Table> {
    const { chunks, dictionary } = at(table.columns, 0);
    const holdout = split && { ...split, firstRow: this.rows };
    this.rows += rowCount(table);
    const areKeys = isCompact(mergeBounds(chunks), this.rows);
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
