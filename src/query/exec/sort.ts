import { at, prefixSums, range, sum } from "../../collections.js";
import { rowCount, sliceTable } from "../../columns/table.js";
import type { Table } from "../../columns/table.js";
import { requireMemory } from "../../runtime/account.js";
import { joinBatches } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../tuning.js";
import { formatCount } from "../../wording.js";
import type { Direction } from "../nodes.js";
import { materialise, numbered } from "./materialise.js";
import { Pipeline } from "./pipeline.js";
import { asKey, lookUp, ofColumn } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";

/** The rows of a table at some row numbers. Its values are fetched only when the pipeline runs. */
export async function takeRows(
  table: Table,
  rows: readonly Uint32Array[],
  job: Job,
  most = Infinity,
): Promise<Pipeline> {
  const chunks = rows.map((values) => ({ values, min: 0, max: rowCount(table) }));
  const base = sliceTable(
    { columns: [{ name: "row", type: "int", chunks }], lengths: rows.map(({ length }) => length) },
    0,
    most,
  );
  const row = ofColumn(at(base.columns, 0));
  const { columns } = await joinBatches(table, Infinity, job);
  return new Pipeline(base, new Map(columns.map((column) => [column.name, lookUp(column, row)])));
}

type Key = Direction & { expr: TypedExpr };

/** The numbers of the pipeline's rows in the order of `keys`: at least the first `most`. Ties keep their order. */
export async function sortOrder(side: Pipeline, keys: readonly Key[], most: number, job: Job): Promise<Uint32Array[]> {
  const rows = rowCount(side.base);
  requireMemory(
    Math.min(rows, most * 64) * 8 * (keys.length + 2) + rows * 4 * side.base.columns.length,
    `sorting ${formatCount(rows)} rows`,
  );
  const words = await joinBatches(
    await materialise(side, numbered(keys.map(({ expr }) => asKey(expr))), job),
    Math.min(4 * tuning.batchRows, rows / job.threads),
    job,
  );
  const directions = keys.map(({ expr, descending, nullsFirst }) => ({
    descending,
    nullsFirst: expr.nullable ? nullsFirst : undefined,
  }));
  const starts = prefixSums(words.lengths);
  using lease = job.lease();
  const runs = await job.map(
    "sortRun",
    words.lengths.map((length, batch) => ({
      keys: words.columns.map((column) => at(column.chunks, batch)),
      directions,
      firstRow: at(starts, batch),
      limit: Math.min(most, length),
    })),
    { nanos: (most < 1000 ? 15 : 60) * rows, lease },
  );
  const kept = sum(words.lengths.map((length) => Math.min(most, length)));
  const parts = Math.max(1, Math.ceil(kept / tuning.batchRows));
  const cuts = await job.call("splitRuns", { runs, directions, parts }, 0);
  const pieces = range(parts).map((part) =>
    runs.map((run, index) => run.subarray(cuts[index]?.[part], cuts[index]?.[part + 1])),
  );
  return await job.map(
    "mergeRuns",
    pieces.map((piece) => ({ runs: piece, directions })),
    { nanos: 20 * kept },
  );
}

/** The first `most` rows of `table` in the order of `keys`, which are expressions over `side`. */
export async function sortRows(
  table: Table,
  side: Pipeline,
  keys: readonly Key[],
  most: number,
  job: Job,
): Promise<Pipeline> {
  return takeRows(table, await sortOrder(side, keys, most, job), job, most);
}
