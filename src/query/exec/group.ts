// Chooses how to find groups, from the ranges of the keys and a sample of the rows.
//
// - A bitmap, if only the keys are wanted and their range is small: one bit for each possible key.
// - A direct table, if the keys' range is small: the keys form a slot number, and a count and small sums share one
//   word.
// - A hash table, if the range is wide and the groups are few: one table for each task, merged by partition.
// - A sort, if the groups are many: its time does not depend on their number, and all its passes stay in the cache. It
//   reads its data in order, so it also takes over when a table would not fit in memory.
import { at } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { rowCount } from "../../columns/table.js";
import type { Table } from "../../columns/table.js";
import { rebalanceBatches } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../base/tuning.js";
import {
  CACHED_SLOTS,
  USUAL_TABLE_BYTES,
  groupByBitmap,
  groupBySorting,
  groupByTable,
  countSlots,
} from "./group-tables.js";
import type { GroupWork } from "./group-tables.js";
import { Accumulators } from "./measures.js";
import type { Measure } from "./measures.js";
import { Pipeline, isExpanding } from "./pipeline.js";
import { asGroupKey, fromGroupKey, integer, readColumn } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";

export interface Grouped {
  /** A pipeline with one row for each group. `keys` and `results` are expressions over it. */
  groups: Pipeline;
  keys: TypedExpr[];
  /** The results of each measure. */
  results: TypedExpr[][];
  /** The groups are in the order of their keys, rather than of those keys' hashes. */
  isSorted: boolean;
}

/**
 * Estimates from a sample how many rows pass the steps, and how many groups they form. The groups that the sample
 * missed are estimated from those seen once and twice (Chao, 1984).
 */
async function estimateGroups(work: GroupWork): Promise<{ rows: number; groups: number }> {
  const stride = Math.ceil((32 * rowCount(work.pipeline.base)) / tuning.batchRows) || 1;
  const sample = { ...work, pipeline: work.pipeline.withStride(stride), accumulators: new Accumulators() };
  const { chunks } = at((await groupByTable(sample, "hashed", 0)).columns, work.keys.length);
  // `chunks` has the row count of each group in the sample.
  let once = 0;
  let twice = 0;
  let groups = 0;
  let rows = 0;
  for (const { values } of chunks) {
    groups += values.length;
    for (let group = 0; group < values.length; group++) {
      const count = Number(values[group]);
      rows += stride * count;
      if (count === 1) once++;
      if (count === 2) twice++;
    }
  }
  return { rows, groups: Math.min(rows, groups + (once * (once - 1)) / (2 * (twice + 1))) };
}

/**
 * Picks an algorithm and runs it. `slots` is the number of possible key combinations, and `CACHED_SLOTS` and
 * `tuning.directSlots` are the sizes of a table that fits in the cache and of the usual largest one. The result's
 * columns are the keys, and then with `needsCounts` the row count and the accumulators' results.
 */
async function findGroups(work: GroupWork, needsCounts: boolean): Promise<{ table: Table; isSorted: boolean }> {
  const { pipeline, keys } = work;
  const sorted = async (table: Promise<Table>): Promise<{ table: Table; isSorted: boolean }> => ({
    table: await table,
    isSorted: true,
  });
  const hashed = (groups: number): Promise<{ table: Table; isSorted: boolean }> =>
    groupByTable(work, "hashed", groups).then(
      (table) => ({ table, isSorted: false }),
      (error: unknown) => {
        if (error instanceof RateloomError && error.code === "LIMIT") return sorted(groupBySorting(work));
        throw error;
      },
    );
  const slots = countSlots(keys);
  // `floats` has an entry for the row count and for each accumulator result.
  const groupWords = work.accumulators.floats.length;
  // The rounding of inexact sums depends on the algorithm, so for those the choice does not follow the budget.
  const mostTableBytes = Math.max(USUAL_TABLE_BYTES, work.accumulators.isExact ? work.job.memory.taskBytes : 0);
  const likelyRows = pipeline.likelyRows;
  const { directSlots } = tuning;
  if (keys.length === 0) return sorted(groupByTable(work, "direct"));
  if (!needsCounts && slots <= Math.min(16 * directSlots, Math.max(CACHED_SLOTS, 16 * likelyRows)))
    return sorted(groupByBitmap(work));
  if (slots <= Math.min(directSlots, CACHED_SLOTS, Math.max(4096, likelyRows)))
    return sorted(groupByTable(work, "direct"));
  // A join that multiplies rows may give too many to sort, or even to sample.
  if (pipeline.steps.some(isExpanding)) {
    const fits = 8 * slots * groupWords <= 2 * work.job.memory.taskBytes;
    if (fits && slots <= Math.min(2 * directSlots, likelyRows)) return sorted(groupByTable(work, "direct"));
    return hashed(rowCount(pipeline.base));
  }
  if (likelyRows < tuning.batchRows) return sorted(groupBySorting(work));
  const { rows, groups } = await estimateGroups(work);
  // A table that is mostly empty has an index for each slot, and a state only for each group.
  const tableBytes = groups < slots / 3 ? 4 * slots + 8 * groups * groupWords : 8 * slots * groupWords;
  if (
    tableBytes <= mostTableBytes &&
    slots <= Math.min(2 * directSlots, 8 * rows) &&
    groups * groupWords <= Math.min(rows, 2 * directSlots)
  )
    return sorted(groupByTable(work, "direct", Math.min(groups, slots)));
  if (groups <= Math.min(rows / 64, tuning.hashedGroups)) return hashed(groups);
  return sorted(groupBySorting(work));
}

/** About how many rows come out of the pipeline. */
export async function estimateRows(pipeline: Pipeline, job: Job): Promise<number> {
  if (pipeline.keepsRows || pipeline.steps.some(isExpanding)) return pipeline.likelyRows;
  return (await estimateGroups({ pipeline, keys: [integer(0)], accumulators: new Accumulators(), job })).rows;
}

/** Whether so few rows share their keys that grouping them would gain little. */
export async function areMostlyDistinct(pipeline: Pipeline, exprs: readonly TypedExpr[], job: Job): Promise<boolean> {
  const keys = exprs.map(asGroupKey);
  if (countSlots(keys) < pipeline.likelyRows / 4 || pipeline.steps.some(isExpanding)) return false;
  const { rows, groups } = await estimateGroups({ pipeline, keys, accumulators: new Accumulators(), job });
  return groups > rows / 3;
}

/** Groups the pipeline's rows by the keys, and computes the measures, such as sums and counts, for each group. */
export async function groupRows(
  pipeline: Pipeline,
  keys: readonly TypedExpr[],
  measures: readonly Measure[],
  job: Job,
): Promise<Grouped> {
  const accumulators = new Accumulators();
  const builders = measures.map((measure) => accumulators.addMeasure(measure));
  const { table, isSorted } = await findGroups(
    { pipeline, keys: keys.map(asGroupKey), accumulators, job },
    measures.length > 0,
  );
  const groups = new Pipeline(await rebalanceBatches(table, job), new Map());
  const columns = groups.base.columns.map(readColumn);
  return {
    groups,
    isSorted,
    keys: keys.map((key, index) => fromGroupKey(at(columns, index), key)),
    results: builders.map((results) => results.map((result) => result(columns.slice(keys.length)))),
  };
}
