import { formatCount } from "../../arguments.js";
import { range, rowCount } from "../../columns/table.js";
import type { Chunk, Column, Strings, Table } from "../../columns/table.js";
import { at } from "../../errors.js";
import type { JoinIndex } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { requireMemory } from "../../runtime/memory.js";
import { joinBatches } from "../../runtime/tables.js";
import { tuning } from "../../tuning.js";
import { asKey, integer, isNull, lookUp, ofColumn, orZero, recode } from "./bound.js";
import type { Bound } from "./bound.js";
import { materialise, numbered } from "./materialise.js";
import { Pipeline } from "./pipeline.js";
import type { JoinStep } from "./pipeline.js";
import { takeRows } from "./sort.js";

export interface Key {
  bound: Bound;
  nullsMatch: boolean;
}

/** The side of a join that is held in memory. */
export interface Built {
  index: JoinIndex;
  /** Each in one chunk. */
  columns: Column[];
  dictionaries: (Strings | undefined)[];
}

function keyWords(keys: readonly Key[]): Bound[] {
  const words = keys.flatMap(({ bound, nullsMatch }) =>
    nullsMatch ? [orZero(asKey(bound)), isNull(bound)] : [asKey(bound)],
  );
  return words.length > 0 ? words : [integer(0)];
}

/** With an `order`, the index numbers the rows as they stand in that. */
async function buildIndex(keys: Chunk[], job: Job): Promise<{ index: JoinIndex; order?: Uint32Array }> {
  const { min, max, values } = at(keys, 0);
  const rows = values.length;
  const size = max - min + 1;
  const isDirect =
    keys.length === 1 &&
    Math.max(-min, max) < 2 ** 53 &&
    size <= Math.min(Math.max(tuning.directSlots, 2 * rows), 64 * rows + 65_536);
  // A direct table that is mostly gaps would not stay in the cache.
  const isSparse = isDirect && size >= Math.max(3 * rows, tuning.rankedSlots);
  const ranked = isSparse && (await job.call("buildRankedTable", [at(keys, 0), min, size], 10 * rows));
  if (ranked) return { index: { min, isRanked: true, tables: [ranked[0]], keys: [] }, order: ranked[1] };
  requireMemory(isDirect ? 4 * size : 80 * rows, `a join with a table of ${formatCount(rows)} rows`);
  const partitions = rows < tuning.batchRows ? 1 : Math.max(job.threads, Math.ceil(rows / 2 ** 25));
  const built = isDirect
    ? [await job.call("buildDirectTable", [at(keys, 0), min, size], 3 * rows)]
    : await job.map(
        "buildHashTable",
        range(partitions).map((partition) => [keys, partition, partitions]),
        { nanos: 20 * rows },
      );
  const index = {
    min: isDirect ? min : undefined,
    tables: built.map(({ table }) => table),
    keys,
  };
  if (!built.some(({ repeats }) => repeats)) return { index };
  const [starts, grouped] = await job.call("groupMatches", [index], 20 * rows);
  return { index: { ...index, starts, rows: grouped } };
}

/** Indexes a table by `keys`, which are expressions over `side`, a pipeline that drops and adds no rows. */
export async function build(side: Pipeline, keys: readonly Key[], columns: Table, job: Job): Promise<Built> {
  requireMemory(
    rowCount(columns) * 8 * (keys.length + 2),
    `a join with a table of ${formatCount(rowCount(columns))} rows`,
  );
  const words = await joinBatches(await materialise(side, numbered(keyWords(keys)), job), Infinity, job);
  const { index, order } = await buildIndex(
    words.columns.map((column) => at(column.chunks, 0)),
    job,
  );
  const moved = order && (await takeRows(columns, [order], job));
  const ordered = moved ? await materialise(moved, moved.columns, job) : columns;
  return {
    index,
    columns: (await joinBatches(ordered, Infinity, job)).columns,
    dictionaries: keys.map(({ bound }) => bound.dictionary),
  };
}

/** Indexes a table by its first columns, and keeps the others. */
export function buildOnColumns(table: Table, keyCount: number, nullsMatch: boolean, job: Job): Promise<Built> {
  const keys = table.columns.slice(0, keyCount).map((column) => ({ bound: ofColumn(column), nullsMatch }));
  return build(new Pipeline(table), keys, { ...table, columns: table.columns.slice(keyCount) }, job);
}

/** Adds the join to the pipeline, and gives the built side's columns. The keys have the types of that side's. */
export async function probe(
  pipeline: Pipeline,
  keys: readonly Key[],
  built: Built,
  kind: JoinStep["kind"],
  job: Job,
): Promise<[string, Bound][]> {
  const translate = async ({ bound, nullsMatch }: Key, index: number): Promise<Key> => {
    const own = bound.dictionary;
    const theirs = built.dictionaries[index];
    if (!own || !theirs || own === theirs) return { bound, nullsMatch };
    const map = await job.call("translateStrings", [own, theirs], 20 * (own.offsets.length + theirs.offsets.length));
    return { bound: recode(bound, map, theirs), nullsMatch };
  };
  const isOnlyFilter = kind === "inner" && built.columns.length === 0 && !built.index.starts;
  const match = pipeline.join({
    kind: isOnlyFilter ? "semi" : kind,
    keys: keyWords(await Promise.all(keys.map(translate))),
    index: built.index,
  });
  return built.columns.map((column) => [column.name, lookUp(column, match)]);
}
