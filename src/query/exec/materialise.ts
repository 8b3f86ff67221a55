// Runs a pipeline and stores its output columns in a table.
//
// - If no step adds or drops rows, stored columns are shared with the base table, and only computed columns are
//   evaluated.
// - If a join may multiply rows, they are counted first, so that a result too large for the disk is refused before it is
//   made.
// - Under a limit, tasks run in rounds of doubling size until there are enough rows.
//
// A pipeline is a base table with filters and joins (its steps) still to apply. An expanding step is a join that may
// turn one row into several.
import { at, sum } from "../../base/collections.js";
import { NO_STRINGS, isCoded, rowCount, sliceTable } from "../../columns/table.js";
import type { Chunk, Column, Table } from "../../columns/table.js";
import type { Lease } from "../../runtime/lease.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../base/tuning.js";
import { formatCount } from "../../base/wording.js";
import { toStoredType } from "../plan/types.js";
import { ProgramBuilder, isExpanding } from "./pipeline.js";
import type { Pipeline } from "./pipeline.js";
import { integer } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";

export type NamedExprs = Iterable<readonly [name: string, expr: TypedExpr]>;

const JOIN_CURE = "Keys repeat on both sides: join on more columns, or aggregate one side first.";

/** A pipeline is cut into at most this many tasks. Planning more would block the event loop. */
const MAX_TASKS = 1 << 14;

/** Sums a small integer expression over the pipeline's rows, as a grouping without keys. */
async function sumOverRows(pipeline: Pipeline, value: TypedExpr, job: Job): Promise<number> {
  const program = new ProgramBuilder(pipeline);
  const accumulators = [["smallSum", [program.add(value.code)]]] as const;
  const grouping = { keys: [], ranges: [], accumulators, partitions: 1, mostBytes: 0 };
  const requests = program.cutTasks({ count: job.threads }).map((task) => ({ pipeline: task, grouping }));
  const partials = await job.map("groupRows", requests, { nanos: pipeline.estimateNanos(1) });
  // Each task returns at most one group, whose last word is the sum.
  return sum(partials.map(({ entries }) => Number(entries.at(-1) ?? 0)));
}

/**
 * An upper bound on the pipeline's rows. Where a join with repeated keys may be large, its matches are counted without
 * being produced. `onCounted` is called with each such count.
 */
async function boundRowCount(
  pipeline: Pipeline,
  bytesPerRow: number,
  onCounted: (rows: number) => void,
  job: Job,
): Promise<number> {
  let maxRows = rowCount(pipeline.base);
  for (const [index, step] of pipeline.steps.entries()) {
    if (!isExpanding(step)) continue;
    // `groups[1]` lists all the build side's rows, and at worst a row matches them all.
    maxRows *= step.index.groups?.[1].length ?? 1;
    // If only joins follow, adding up this join's match counts is enough. A later filter may leave few rows, so then
    // the whole pipeline is counted.
    const isLast = pipeline.steps.slice(index + 1).every(({ kind }) => kind === "left" || kind === "inner");
    if (maxRows * bytesPerRow < 8 << 20 || (!isLast && pipeline.steps.slice(index + 1).some(isExpanding))) continue;
    const counting = pipeline.withSteps(pipeline.steps.slice(0, isLast ? index : undefined));
    const weight = isLast ? counting.join({ ...step, kind: "count" }) : integer(1);
    const rows = await sumOverRows(counting, weight, job);
    onCounted(rows);
    maxRows = rows + rowCount(pipeline.base);
  }
  return maxRows;
}

/** Throws if the result is known to be too large even for scratch files. */
async function requireRoom(pipeline: Pipeline, bytesPerRow: number, job: Job): Promise<void> {
  const requireJoin = (rows: number): void =>
    job.memory.requireStorage(rows * bytesPerRow, {
      work: `the join gives ${formatCount(rows)} rows, which`,
      cure: JOIN_CURE,
    });
  await boundRowCount(pipeline, bytesPerRow, requireJoin, job);
}

export function assembleColumn([name, { type, dictionary }]: readonly [string, TypedExpr], chunks: Chunk[]): Column {
  const stored = toStoredType(type);
  return { name, type: stored, chunks, ...(isCoded(stored) && { dictionary: dictionary ?? NO_STRINGS }) };
}

interface MaterialiseOptions {
  maxRows?: number;
  /** The lease that owns the result's memory. The result must then not outlive the pipeline's base. */
  lease?: Lease;
}

function assembleTable(
  outputs: readonly (readonly [string, TypedExpr])[],
  batches: readonly { length: number; chunks: Chunk[] }[],
): Table {
  const collectChunks = (index: number): Chunk[] => batches.map(({ chunks }) => at(chunks, index));
  const columns = outputs.map((output, index) => assembleColumn(output, collectChunks(index)));
  return { columns, lengths: batches.map(({ length }) => length) };
}

/** Computes the outputs in kernel tasks. With `keepsBatches`, the result has one batch for each batch of the base. */
async function evaluateOutputs(
  pipeline: Pipeline,
  outputs: readonly (readonly [string, TypedExpr])[],
  keepsBatches: boolean,
  { maxRows = Infinity, lease }: MaterialiseOptions,
  job: Job,
): Promise<Table> {
  if (maxRows > tuning.batchRows && pipeline.stride === undefined) await requireRoom(pipeline, 4 * outputs.length, job);
  const program = new ProgramBuilder(pipeline);
  const nodes = outputs.map(([, { code, type }]) => ({ node: program.add(code), float: type === "float" }));
  // A filter is so fast that short tasks would spend most of their time on messages.
  const isFiltered = pipeline.steps.some(({ kind }) => kind === "filter" || kind === "semi");
  const batchesEach = isFiltered ? 1 + pipeline.likelyRows / (8 * tuning.batchRows) : 1;
  const count = Math.min(MAX_TASKS, Math.ceil(pipeline.likelyRows / (Math.min(batchesEach, 8) * tuning.batchRows)));
  const tasks = program.cutTasks(keepsBatches ? "eachBatch" : { count });
  const batches: { length: number; chunks: Chunk[] }[] = [];
  const limit = maxRows > Number.MAX_SAFE_INTEGER ? undefined : Math.max(maxRows, 1);
  const batchRows = keepsBatches ? undefined : 2 * tuning.batchRows;
  // Few rows are likely to pass a filter, and the others cost next to nothing.
  const nanosEach = pipeline.estimateNanos(2 * outputs.length) / (isFiltered ? 12 : 1) / tasks.length;
  // Under a limit the first few tasks are likely to be enough.
  for (let next = 0; next < tasks.length && sum(batches.map(({ length }) => length)) < maxRows;) {
    const round = tasks.slice(next, maxRows === Infinity ? undefined : 2 * next + 1);
    const requests = round.map((task) => ({ pipeline: task, outputs: nodes, batchRows, limit }));
    batches.push(...(await job.map("collectRows", requests, { nanos: nanosEach * round.length, lease })).flat());
    next += round.length;
  }
  return assembleTable(outputs, batches);
}

/**
 * Runs the pipeline into a table. If no step adds or drops rows, the table keeps the base's batches and shares its
 * columns.
 */
export async function materialise(
  pipeline: Pipeline,
  named: NamedExprs,
  job: Job,
  options: MaterialiseOptions = {},
): Promise<Table> {
  const { maxRows = Infinity, lease } = options;
  const { base, keepsRows } = pipeline;
  const outputs = [...named];
  const computedOutputs = outputs.filter(([, { code }]) => code.op !== "column");
  const sharesColumns =
    keepsRows && (computedOutputs.length === 0 || (maxRows === Infinity && !base.lengths.includes(0)));
  let table: Table;
  if (sharesColumns) {
    // The result points into the base's memory, so that memory must not be reused.
    if (!lease && computedOutputs.length < outputs.length) pipeline.lease?.keep();
    const computedColumns =
      computedOutputs.length > 0 ? (await evaluateOutputs(pipeline, computedOutputs, true, options, job)).columns : [];
    const pickColumn = (output: (typeof outputs)[number]): Column =>
      output[1].code.op === "column"
        ? assembleColumn(output, output[1].code.column.chunks)
        : at(computedColumns, computedOutputs.indexOf(output));
    table = { columns: outputs.map(pickColumn), lengths: base.lengths };
  } else table = await evaluateOutputs(pipeline, outputs, false, options, job);
  return maxRows === Infinity ? table : sliceTable(table, 0, maxRows);
}

export function materialiseColumns(
  pipeline: Pipeline,
  names: Iterable<string>,
  job: Job,
  maxRows?: number,
): Promise<Table> {
  return materialise(pipeline, pipeline.pickColumns(names), job, { maxRows });
}

/**
 * Streams the pipeline's rows in tables of bounded size, at least one. Each is computed on request, and is valid until the next
 * request.
 */
export async function* materialiseLazily(pipeline: Pipeline, named: NamedExprs, job: Job): AsyncGenerator<Table> {
  const outputs = [...named];
  if (pipeline.steps.length === 0 && outputs.every(([, { code }]) => code.op === "column")) {
    yield materialise(pipeline, outputs, job);
    return;
  }
  const rows = await boundRowCount(pipeline, 4 * outputs.length, () => undefined, job);
  const program = new ProgramBuilder(pipeline);
  const nodes = outputs.map(([, { code, type }]) => ({ node: program.add(code), float: type === "float" }));
  const tasks = program.cutTasks({ count: Math.min(MAX_TASKS, Math.ceil(rows / tuning.batchRows)) });
  const nanosEach = Math.max(pipeline.estimateNanos(2 * outputs.length), rows * outputs.length) / tasks.length;
  const mostTasks = Math.max(job.threads, Math.floor(tuning.waveBytes / (8 * outputs.length * tuning.batchRows)));
  // The first rows come soon, and later rounds are longer, so that the threads seldom wait for one another.
  for (let size = job.threads, next = 0; next === 0 || next < tasks.length; size = Math.min(2 * size, mostTasks)) {
    const round = tasks.slice(next, (next += size));
    using lease = job.lease();
    const requests = round.map((task) => ({ pipeline: task, outputs: nodes, batchRows: tuning.batchRows }));
    const batches = await job.map("collectRows", requests, { nanos: nanosEach * round.length, lease });
    yield assembleTable(outputs, batches.flat());
  }
}

/** Names the expressions "0", "1" and so on, after the prefix. */
export function nameByPosition(exprs: readonly TypedExpr[], prefix = ""): [string, TypedExpr][] {
  return exprs.map((expr, index) => [`${prefix}${index}`, expr]);
}
