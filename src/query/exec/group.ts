import { at, groupsOf, range, sum } from "../../collections.js";
import { rowCount } from "../../columns/table.js";
import type { Table } from "../../columns/table.js";
import type { Grouping } from "../../runtime/addon-types.js";
import { evenBatches } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { availableBytes } from "../../runtime/machine.js";
import { tuning } from "../../tuning.js";
import { Accumulators } from "./measures.js";
import type { Measure } from "./measures.js";
import { Pipeline, ProgramBuilder } from "./pipeline.js";
import { asKey, fromKey, ofColumn } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";

const CACHED_SLOTS = 1 << 16;
const MOST_PARTITIONS = 256;

/** Each task fills a table of its own, so large tables call for few. Rounding must not depend on the threads. */
function taskCount(slots: number, isExact: boolean, threads: number): number {
  const isSmall = slots <= CACHED_SLOTS;
  return isExact ? threads * (isSmall && threads > 1 ? 4 : 1) : isSmall ? 64 : 8;
}

export interface Grouped {
  /** Has a row for each group. */
  groups: Pipeline;
  keys: TypedExpr[];
  /** For each measure. */
  results: TypedExpr[][];
  /** The groups are in the order of their keys, rather than of those keys' hashes. */
  isSorted: boolean;
}

export async function groupRows(
  pipeline: Pipeline,
  keys: readonly TypedExpr[],
  measures: readonly Measure[],
  job: Job,
): Promise<Grouped> {
  const accumulators = new Accumulators();
  const builders = measures.map((measure) => accumulators.measure(measure));
  const words = keys.map(asKey);
  const rows = rowCount(pipeline.base);
  const program = new ProgramBuilder(pipeline);
  const ranges = words.map(({ min, max, nullable }) => ({
    min,
    size: Math.max(-min, max) < 2 ** 53 ? max - min + 1 + Number(nullable) : Infinity,
  }));
  const slots = ranges.reduce((product, { size }) => product * size, 1);
  const isDirect = keys.length === 0 || slots <= Math.min(tuning.directSlots, Math.max(4096, 8 * rows));
  const share = Math.max(
    rows / taskCount(isDirect ? slots : Infinity, accumulators.isExact, job.threads),
    isDirect ? slots / 2 : 0,
  );
  const partitions =
    keys.length === 0
      ? 1
      : Math.max(1, Math.min(MOST_PARTITIONS, Math.ceil((4 * Math.min(rows, slots)) / tuning.batchRows)));
  const grouping: Grouping = {
    keys: words.map(({ code, nullable }) => ({ node: program.add(code), nullable })),
    ranges: isDirect ? ranges : undefined,
    accumulators: accumulators.list.map(({ kind, inputs }) => [kind, inputs.map(({ code }) => program.add(code))]),
    partitions,
    mostBytes: Math.round(Math.max(32 << 20, isDirect || rows < 1e5 ? 2 ** 40 : availableBytes() / job.threads)),
  };

  const { lengths } = pipeline.base;
  const tasks = program.tasks(groupsOf(range(lengths.length), (batch) => at(lengths, batch), share));
  using lease = job.lease();
  const partials = await job.map(
    "groupRows",
    tasks.map((task) => ({ pipeline: task, grouping })),
    { nanos: pipeline.nanos(measures.length + (isDirect ? 1 : 10)), lease },
  );
  const parts = range(partitions).map((partition) =>
    partials.map(({ entries, starts }) => entries.subarray(starts[partition], starts[partition + 1])),
  );
  const filled = keys.length === 0 ? parts : parts.filter((part) => part.some((entries) => entries.length > 0));
  const merged = await job.map(
    "mergeGroups",
    filled.map((part) => ({ parts: part, grouping })),
    { nanos: 15 * sum(partials.map(({ entries }) => entries.length)) },
  );

  const table: Table = {
    columns: [...keys.map(() => false), ...accumulators.floats].map((float, index) => ({
      name: String(index),
      type: float ? "float" : "int",
      chunks: merged.map((chunks) => at(chunks, index)),
    })),
    lengths: merged.map((chunks) => at(chunks, 0).values.length),
  };
  const groups = new Pipeline(await evenBatches(table, job), new Map());
  const columns = groups.base.columns.map(ofColumn);
  return {
    groups,
    isSorted: isDirect,
    keys: keys.map((key, index) => fromKey(at(columns, index), key)),
    results: builders.map((results) => results.map((result) => result(columns.slice(keys.length)))),
  };
}
