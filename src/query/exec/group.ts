import { at, groupsOf, range, sum } from "../../collections.js";
import { rowCount } from "../../columns/table.js";
import type { Table } from "../../columns/table.js";
import type { Accumulator, Grouping } from "../../runtime/addon-types.js";
import { evenBatches } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { availableBytes } from "../../runtime/machine.js";
import { tuning } from "../../tuning.js";
import { Pipeline, ProgramBuilder } from "./pipeline.js";
import { asKey, binary, choose, fromKey, integer, isNull, not, nullOf, ofColumn, orZero } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";

/** An aggregate whose results can be aggregated again. `moments` takes and gives a count, a mean and Σ deviation². */
export interface Measure {
  name: "count" | "sum" | "min" | "max" | "first" | "moments";
  inputs: TypedExpr[];
}

/** A value that exists once the groups do, given their columns from the count of rows on. */
type ResultBuilder = (columns: TypedExpr[]) => TypedExpr;

const CACHED_SLOTS = 1 << 16;
const MOST_PARTITIONS = 256;

/** The kernels' accumulators that some measures need. */
class Accumulators {
  readonly list: { kind: Accumulator; inputs: TypedExpr[] }[] = [];
  private readonly counts = new Map<TypedExpr["code"], ResultBuilder>();

  /** Gives the place of its first result. */
  private add(kind: Accumulator, ...inputs: TypedExpr[]): number {
    const place = 1 + sum(this.list.map((item) => item.inputs.length));
    this.list.push({ kind, inputs });
    return place;
  }

  get floats(): boolean[] {
    return [
      false,
      ...this.list.flatMap(({ kind, inputs }) => inputs.map(() => ["exactSum", "floatSum", "moments"].includes(kind))),
    ];
  }

  private count(input: TypedExpr | undefined): ResultBuilder {
    if (!input?.nullable) return (columns) => at(columns, 0);
    const place = this.counts.has(input.code) ? 0 : this.add("smallSum", not(isNull(input)));
    const builder = this.counts.get(input.code) ?? ((columns) => at(columns, place));
    this.counts.set(input.code, builder);
    return builder;
  }

  measure({ name, inputs }: Measure): ResultBuilder[] {
    if (name === "count") return [this.count(inputs[0])];
    if (name === "moments") {
      const place = this.add(name, ...inputs);
      return inputs.map((_, index) => (columns) => at(columns, place + index));
    }
    const input = at(inputs, 0);
    const unlessNone = (count: ResultBuilder, value: ResultBuilder): ResultBuilder[] => [
      (columns) =>
        count(columns).min > 0
          ? value(columns)
          : choose(binary("less", "boolean", integer(0), count(columns)), value(columns), nullOf("null")),
    ];
    if (name === "first") {
      const word = this.add(name, orZero(asKey(input)));
      const wasNull = this.add(name, isNull(input));
      return unlessNone(this.count(undefined), (columns) =>
        choose(at(columns, wasNull), nullOf("null"), fromKey(at(columns, word), input)),
      );
    }
    const isSmall = Math.max(-input.min, input.max) < 2 ** 22;
    const kind =
      name !== "sum"
        ? name
        : input.type === "float"
          ? input.whole
            ? "exactSum"
            : "floatSum"
          : isSmall
            ? "smallSum"
            : "wideSum";
    const place = this.add(kind, name === "sum" ? input : asKey(input));
    return unlessNone(this.count(input), (columns) =>
      name === "sum" ? at(columns, place) : fromKey(at(columns, place), input),
    );
  }
}

/** Each task fills a table of its own, so large tables call for few. Rounding must not depend on the threads. */
function taskCount(slots: number, isExact: boolean, threads: number): number {
  const isSmall = slots <= CACHED_SLOTS;
  return isExact ? threads * (isSmall && threads > 1 ? 4 : 1) : isSmall ? 64 : 8;
}

/** Groups a pipeline's rows. The result has a row for each group, in an order that depends only on the keys. */
export async function groupRows(
  pipeline: Pipeline,
  keys: readonly TypedExpr[],
  measures: readonly Measure[],
  job: Job,
): Promise<{ groups: Pipeline; keys: TypedExpr[]; results: TypedExpr[][] }> {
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
  const isExact = accumulators.list.every(({ kind }) => kind !== "floatSum" && kind !== "moments");
  const share = Math.max(rows / taskCount(isDirect ? slots : Infinity, isExact, job.threads), isDirect ? slots / 2 : 0);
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
    keys: keys.map((key, index) => fromKey(at(columns, index), key)),
    results: builders.map((results) => results.map((result) => result(columns.slice(keys.length)))),
  };
}
