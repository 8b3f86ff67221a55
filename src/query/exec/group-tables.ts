// The algorithms that find groups, among which `group.ts` chooses. Each runs in two rounds of tasks: the first reads
// the rows into partial results, and the second finishes one partition of the keys. Each returns a table of the keys,
// the row counts, and the accumulators' results.
//
// A direct table is an array with a slot for every possible combination of keys, so it needs no hashing. An accumulator
// is a kernel's running state for a group, such as a sum.
import { at, range, sum } from "../../base/collections.js";
import type { Chunk, Table } from "../../columns/table.js";
import type { Grouping, KeyRange } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../base/tuning.js";
import { areExact } from "../functions/bounds.js";
import type { Accumulators } from "./measures.js";
import { ProgramBuilder, isExpanding } from "./pipeline.js";
import type { Pipeline } from "./pipeline.js";
import { ascending, dealRows, reportSorting } from "./sort.js";
import type { TypedExpr } from "../functions/typed-expr.js";

/** A table with up to this many slots stays in the CPU's cache. */
export const CACHED_SLOTS = 1 << 16;
/** A table up to this size is used under any limit on memory. */
export const USUAL_TABLE_BYTES = 48 << 20;
const MAX_PARTITIONS = 256;

export interface GroupWork {
  pipeline: Pipeline;
  /** The group keys, converted to integers. */
  keys: readonly TypedExpr[];
  accumulators: Accumulators;
  job: Job;
}

/** For each key, its least value and its number of possible values, with null as one more. */
function getKeyRanges(keys: readonly TypedExpr[]): KeyRange[] {
  return keys.map(({ min, max, nullable }) => ({
    min,
    size: areExact({ min, max }) ? Math.max(1, max - min + 1) + Number(nullable) : Infinity,
  }));
}

/** The number of possible key combinations, which is the size of a direct table. Infinite if a key is unbounded. */
export function countSlots(keys: readonly TypedExpr[]): number {
  return getKeyRanges(keys).reduce((product, { size }) => product * size, 1);
}

/** `batches[b][c]` is the chunk of column c in batch b, and `floats[c]` says whether that column holds floats. */
function assembleTable(floats: readonly boolean[], batches: readonly Chunk[][]): Table {
  const nonEmpty = batches.filter((chunks) => at(chunks, 0).values.length > 0);
  return {
    columns: floats.map((float, index) => ({
      name: String(index),
      type: float ? "float" : "int",
      chunks: nonEmpty.map((chunks) => at(chunks, index)),
    })),
    lengths: nonEmpty.map((chunks) => at(chunks, 0).values.length),
  };
}

const listFloatFlags = ({ keys, accumulators }: GroupWork): boolean[] => [
  ...keys.map(() => false),
  ...accumulators.floats,
];

/**
 * Builds what the tasks share: the `program` that evaluates the rows, and the `grouping` that names its nodes for the
 * keys and the accumulators' inputs. `partitions` is the wanted number of second-round tasks.
 */
function buildGroupingRequest(
  { pipeline, keys, accumulators, job }: GroupWork,
  isDirect: boolean,
  partitions: number,
): { program: ProgramBuilder; grouping: Grouping } {
  const program = new ProgramBuilder(pipeline);
  const grouping: Grouping = {
    keys: keys.map(({ code, nullable }) => ({ node: program.add(code), nullable })),
    ranges: isDirect ? getKeyRanges(keys) : undefined,
    accumulators: accumulators.list.map(({ kind, inputs }) => [kind, inputs.map(({ code }) => program.add(code))]),
    smallSums: accumulators.smallSums,
    partitions: keys.length === 0 ? 1 : Math.max(1, Math.min(MAX_PARTITIONS, Math.ceil(partitions))),
    // This limits the memory of one task's hash table. Only a join that multiplies rows can give it very many groups.
    mostBytes: Math.round(Math.max(pipeline.steps.some(isExpanding) ? 0 : USUAL_TABLE_BYTES, 2 * job.memory.taskBytes)),
  };
  return { program, grouping };
}

/**
 * Each task fills its own table, so large tables call for few tasks. If sums are inexact, the count must not depend on
 * the number of threads, or the rounding would.
 */
function chooseTaskCount({ pipeline, accumulators, job }: GroupWork, groups: number): number {
  if (pipeline.stride !== undefined) return 1;
  // `worthwhile` is the number of tasks for which each still has many more rows than groups.
  const worthwhile = pipeline.likelyRows / Math.max(32 * groups, tuning.batchRows / 2);
  // A round trip to a thread takes as long as grouping 100,000 rows, so beyond the first few, tasks must be long.
  const longTasks = Math.min(worthwhile, pipeline.likelyRows / (2 * tuning.batchRows));
  if (!accumulators.isExact)
    return 2 ** Math.max(worthwhile < 1 / 8 ? 0 : 2, Math.min(6, Math.floor(Math.log2(longTasks))));
  if (worthwhile < job.threads) return Math.min(job.threads, Math.ceil(16 * worthwhile));
  const rounds = groups <= CACHED_SLOTS && job.threads > 1 ? Math.floor(longTasks / (8 * job.threads)) : 1;
  return job.threads * Math.max(1, Math.min(4, rounds));
}

/**
 * Groups into one table for each task, and merges the tables by partition. The keys index a "direct" table, or are
 * hashed. `groups` is the expected number of groups.
 */
export async function groupByTable(
  work: GroupWork,
  kind: "direct" | "hashed",
  groups = countSlots(work.keys),
): Promise<Table> {
  const { pipeline, keys, accumulators, job } = work;
  const isDirect = kind === "direct";
  const slots = isDirect ? countSlots(keys) : 0;
  const size = Math.max(groups, slots / 16);
  const { program, grouping } = buildGroupingRequest(work, isDirect, (4 * size) / tuning.batchRows);
  // This tells the kernel that most slots of a direct table will stay empty.
  grouping.sparse = groups < slots / 3;
  const tasks = program.cutTasks({ count: chooseTaskCount(work, size) });
  using lease = job.lease();
  const nanos = pipeline.estimateNanos(accumulators.list.length + (isDirect ? 1 : 10));
  const partials = await job.map(
    "groupRows",
    tasks.map((task) => ({ pipeline: task, grouping })),
    { nanos, lease },
  );
  // A task returns its groups as 64-bit words in `entries`, with partition p starting at `starts[p]`.
  const parts = range(grouping.partitions)
    .map((partition) =>
      partials.map(({ entries, starts }) => entries.subarray(starts[partition], starts[partition + 1])),
    )
    .filter((part) => keys.length === 0 || part.some((entries) => entries.length > 0));
  const words = sum(partials.map(({ entries }) => entries.length));
  const merged = await job.map(
    "mergeGroups",
    parts.map((part) => ({ parts: part, grouping })),
    { nanos: (isDirect ? 4 : 15) * words },
  );
  return assembleTable(listFloatFlags(work), merged);
}

/** Finds the distinct keys with one bit for each slot. The result has no counts or accumulators. */
export async function groupByBitmap(work: GroupWork): Promise<Table> {
  const { pipeline, keys, job } = work;
  const slots = countSlots(keys);
  const { program, grouping } = buildGroupingRequest(
    work,
    true,
    Math.min(slots / 4, 4 * pipeline.likelyRows) / tuning.batchRows,
  );
  const tasks = program.cutTasks({ count: chooseTaskCount(work, slots / 64) });
  using lease = job.lease();
  const bitmaps = await job.map(
    "markGroups",
    tasks.map((task) => ({ pipeline: task, grouping })),
    { nanos: pipeline.estimateNanos(keys.length), lease },
  );
  const requests = range(grouping.partitions).map((partition) => ({ bitmaps, grouping, partition }));
  return assembleTable(
    keys.map(() => false),
    await job.map("listGroups", requests, { nanos: Math.min(slots, 8 * pipeline.likelyRows) + slots / 16 }),
  );
}

/** Groups by sorting the rows, which takes the same time however many groups there are. */
export async function groupBySorting(work: GroupWork): Promise<Table> {
  const { pipeline, keys, accumulators, job } = work;
  using lease = job.lease();
  const inputs = accumulators.list.flatMap((accumulator) => accumulator.inputs);
  // This is the sort's first round, into buckets. `places` has each input's column index in the sorted records.
  const { sorting, tasks, rows, places } = await dealRows(pipeline, keys.map(ascending), inputs, { lease }, job);
  const accumulatorColumns = accumulators.list.map(
    ({ kind, inputs: accumulatorInputs }) => [kind, places.splice(0, accumulatorInputs.length)] as const,
  );
  const requests = tasks.map((buckets) => ({ sorting, buckets, accumulators: accumulatorColumns }));
  const onDone = reportSorting("grouping", rows, tasks.length, job);
  return assembleTable(
    listFloatFlags(work),
    await job.map("groupBuckets", requests, { nanos: (10 + 2 * inputs.length) * rows, onDone }),
  );
}
