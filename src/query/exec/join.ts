// The build and probe sides of an equi-join. The right side is built into an index, and the left side's pipeline probes
// it a block at a time, so the joined table is never materialised.
//
// 1. Evaluate the build side's keys as integers.
// 2. Index them: in a direct table for one dense key, in a bitmap with ranks for one sparse key, and otherwise in a
//    hash table.
// 3. If keys repeat, reorder the rows so that those of one key are adjacent.
// 4. Add a probe step to the left pipeline. The right columns become lookups by the matching row's number.
import { at, range, sum } from "../../base/collections.js";
import { cutBatches, rowCount } from "../../columns/table.js";
import type { Chunk, Column, Strings, Table } from "../../columns/table.js";
import type { Index } from "../../runtime/addon-types.js";
import { coalesceBatches } from "../../runtime/batches.js";
import type { Lease } from "../../runtime/lease.js";
import type { Job } from "../../runtime/job.js";
import { allRowNumbers } from "../../runtime/memory.js";
import { tuning } from "../../base/tuning.js";
import { UNBOUNDED, areExact } from "../functions/bounds.js";
import type { Bounds } from "../functions/bounds.js";
import { materialise, nameByPosition } from "./materialise.js";
import { Pipeline } from "./pipeline.js";
import type { JoinStep } from "./pipeline.js";
import { asKey, integer, isNull, lookUp, readColumn, orZero, recode } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";

export interface Key {
  expr: TypedExpr;
  nullsMatch: boolean;
}

/** The indexed side of a join, which is held in memory. */
export interface BuildSide {
  index: JoinStep["index"];
  /** The bounds of the first key, by which the probe side skips batches. */
  bounds: Bounds;
  /** For each key, whether this side has a null that a null on the probe side should match. */
  nullsMatch: boolean[];
  /** The payload columns, each in one chunk. */
  columns: Column[];
  /** The dictionary of each key, if it has one. */
  dictionaries: (Strings | undefined)[];
}

/**
 * The keys as integers. A key whose nulls match takes two: its value and a null flag. Without keys, a constant matches
 * every pair.
 */
export function encodeKeys(keys: readonly Key[]): TypedExpr[] {
  const integerKeys = keys.flatMap(({ expr, nullsMatch }) =>
    nullsMatch ? [orZero(asKey(expr)), isNull(expr)] : [asKey(expr)],
  );
  return integerKeys.length > 0 ? integerKeys : [integer(0)];
}

/**
 * A lookup table from keys to build rows. `hasRepeats` says whether a key occurs in several rows. If there is an
 * `order`, which lists the rows by ascending key, the table gives positions in that list.
 */
interface IndexTable {
  table: Index["table"];
  hasRepeats: boolean;
  order?: Uint32Array;
}

/** Builds a bitmap over the `size` possible keys from `key.min`. A key's rank among the set bits identifies its row. */
async function buildRankedTable(key: Chunk, size: number, job: Job): Promise<IndexTable> {
  const { table, order } = await job.call(
    "buildRankedTable",
    { key, min: key.min, size },
    10 * key.values.length + size / 16,
  );
  return { table: { ranked: { min: key.min, table } }, hasRepeats: !order, order };
}

/** Builds an array over the `size` possible keys. `firsts` records each key's first row, at the index `key - min`. */
async function buildDirectTable(key: Chunk, size: number, job: Job): Promise<IndexTable> {
  const { firsts, hasRepeats } = await job.call("buildDirectTable", { key, min: key.min, size }, 3 * key.values.length);
  return { table: { direct: { min: key.min, firsts } }, hasRepeats };
}

async function buildHashTable(keys: Chunk[], job: Job, lease?: Lease): Promise<IndexTable> {
  const rows = at(keys, 0).values.length;
  // A leased table is one of many small ones, which are built side by side.
  const partitions = rows < tuning.batchRows || lease ? 1 : Math.max(job.threads, Math.ceil(rows / 2 ** 25));
  const requests = range(partitions).map((partition) => ({ keys, partition, partitions }));
  const built = await job.map("buildHashTable", requests, { nanos: 20 * rows, lease });
  return {
    table: { hashed: { partitions: built.map(({ slots }) => slots), keys, filter: at(built, 0).filter } },
    hasRepeats: built.some((part) => part.hasRepeats),
  };
}

/** Whether there is a single key, whose range is small enough to index an array. */
function areKeysNarrow(keys: readonly Bounds[], rows: number): boolean {
  const { min, max } = at(keys, 0);
  return keys.length === 1 && areExact({ min, max }) && max - min < Math.max(tuning.directSlots, 2 * rows);
}

/** About how much memory the probes of a join read at random: the index, and the build side's columns. */
export function estimateBuildBytes(keys: readonly Key[], columns: Table): number {
  const rows = rowCount(columns);
  const integerKeys = encodeKeys(keys);
  const indexBytes = areKeysNarrow(integerKeys, rows) ? 24 : 56 + 8 * integerKeys.length;
  return (
    rows * indexBytes + sum(columns.columns.flatMap(({ chunks }) => chunks.map(({ values }) => values.byteLength)))
  );
}

/**
 * If an `order` is returned, the index refers to the rows by their positions in that order, and the caller must reorder
 * them.
 */
async function buildIndex(
  keys: Chunk[],
  job: Job,
  lease?: Lease,
): Promise<{ index: BuildSide["index"]; order?: Uint32Array }> {
  const key = at(keys, 0);
  const rows = key.values.length;
  const size = key.max - key.min + 1;
  const isNarrow = areKeysNarrow(keys, rows);
  const isDirect = isNarrow && size <= 64 * rows + 65_536;
  // A direct table that is mostly gaps would not stay in the cache.
  const isSparse = isNarrow && size >= Math.max(3 * rows, tuning.rankedSlots) && size <= 65_536 * rows;
  const built = await (isSparse
    ? buildRankedTable(key, size, job)
    : isDirect
      ? buildDirectTable(key, size, job)
      : buildHashTable(keys, job, lease));
  const { table } = built;
  if (!built.hasRepeats) return { index: { table, fanOut: 1 }, order: built.order };
  // `order` lists the rows grouped by key, and `starts` has the groups' offsets, indexed by a key's first row. `pairs`
  // is the number of rows that a self-join on the keys would have.
  const grouped = await job.call("groupMatches", { index: { table }, keys }, 10 * rows);
  const { starts, rows: order, pairs } = grouped;
  if (grouped.isInOrder) return { index: { table, groups: [starts, order], fanOut: pairs / order.length } };
  // With the rows of each key adjacent, a probe reads them sequentially.
  return { index: { table, groups: [starts, allRowNumbers(order.length)], fanOut: pairs / order.length }, order };
}

/** Gathers the table's rows at the given row numbers. */
async function takeRows(table: Table, rows: Uint32Array, job: Job): Promise<Table> {
  const chunks = [{ values: rows, min: 0, max: rowCount(table) }];
  const base = cutBatches(
    { columns: [{ name: "row", type: "int", chunks }], lengths: [rows.length] },
    tuning.batchRows,
  );
  const row = readColumn(at(base.columns, 0));
  const { columns } = await coalesceBatches(table, Infinity, job);
  return materialise(
    new Pipeline(base),
    columns.map((column) => [column.name, lookUp(column, row)]),
    job,
  );
}

/** Indexes the rows of `columns`. The keys are expressions over `side`, a pipeline with the same rows. */
export async function buildJoinSide(
  side: Pipeline,
  given: readonly Key[],
  columns: Table,
  job: Job,
  lease?: Lease,
): Promise<BuildSide> {
  const keys = given.map(({ expr, nullsMatch }) => ({ expr, nullsMatch: nullsMatch && expr.nullable }));
  const stored = await materialise(side, nameByPosition(encodeKeys(keys)), job);
  const integerKeys = await coalesceBatches(stored, Infinity, job);
  const { index, order } = await buildIndex(
    integerKeys.columns.map((column) => at(column.chunks, 0)),
    job,
    lease,
  );
  const ordered = order ? await takeRows(columns, order, job) : columns;
  const { min, max } = at(at(integerKeys.columns, 0).chunks, 0);
  return {
    index,
    bounds: areExact({ min, max }) ? { min, max } : UNBOUNDED,
    nullsMatch: keys.map(({ nullsMatch }) => nullsMatch),
    columns: (await coalesceBatches(ordered, Infinity, job)).columns,
    dictionaries: keys.map(({ expr }) => expr.dictionary),
  };
}

/** Indexes a table by its first columns, and keeps the others. */
export function buildOnColumns(table: Table, keyCount: number, nullsMatch: boolean, job: Job): Promise<BuildSide> {
  const keys = table.columns.slice(0, keyCount).map((column) => ({ expr: readColumn(column), nullsMatch }));
  return buildJoinSide(new Pipeline(table), keys, { ...table, columns: table.columns.slice(keyCount) }, job);
}

/** The build side's columns, as expressions that read the row `match`. */
export function lookUpColumns({ columns }: BuildSide, match: TypedExpr): [string, TypedExpr][] {
  return columns.map((column) => [column.name, lookUp(column, match)]);
}

/** Rewrites a text key of the probe side in the codes of the build side's dictionary. Other keys stay as they are. */
export async function translateCodes(expr: TypedExpr, known: Strings | undefined, job: Job): Promise<TypedExpr> {
  const wanted = expr.dictionary;
  if (!wanted || !known || wanted === known) return expr;
  const nanos = 20 * (wanted.offsets.length + known.offsets.length);
  return recode(expr, await job.call("translateStrings", { wanted, known }, nanos), known);
}

/**
 * Adds the join to the pipeline, and returns the matching row's number and columns. The keys must have the types of the
 * build side's keys.
 */
export async function probe(
  pipeline: Pipeline,
  keys: readonly Key[],
  built: BuildSide,
  kind: JoinStep["kind"],
  job: Job,
): Promise<{ match: TypedExpr; columns: [string, TypedExpr][] }> {
  const recodeKey = async ({ expr }: Key, index: number): Promise<Key> => ({
    expr: await translateCodes(expr, built.dictionaries[index], job),
    nullsMatch: at(built.nullsMatch, index),
  });
  // An inner join that adds no columns and has no repeated keys (`groups`) only drops rows, as a semi join does.
  const isOnlyFilter = kind === "inner" && built.columns.length === 0 && !built.index.groups;
  const match = pipeline.join({
    kind: isOnlyFilter ? "semi" : kind,
    keys: encodeKeys(await Promise.all(keys.map(recodeKey))),
    index: built.index,
    bounds: built.bounds,
  });
  return { match, columns: lookUpColumns(built, match) };
}
