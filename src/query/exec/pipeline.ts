// Pipelines: a base table plus the filters and join probes that are still to be applied to it.
//
// Nothing runs until a sink, such as grouping or `materialise`, turns the pipeline into tasks with a `ProgramBuilder`.
// A kernel then takes 1,024 rows at a time through all the steps and the sink, so the rows stay in the first-level
// cache and no intermediate table is built. Batches whose bounds rule out a filter or a join are skipped, and joins
// that only drop rows run smallest index first.
import { at, prefixSums, sum } from "../../base/collections.js";
import { sliceChunk } from "../../columns/table.js";
import type { Chunk, Column, Table } from "../../columns/table.js";
import { RateloomError } from "../../base/errors.js";
import type { Lease } from "../../runtime/lease.js";
import type {
  Index,
  JoinKind,
  Node as NativeNode,
  Pipeline as NativePipeline,
  Step as NativeStep,
} from "../../runtime/addon-types.js";
import type { Bounds } from "../functions/bounds.js";
import { extractBounds, createBatchTest } from "./skipping.js";
import { readColumn } from "../functions/typed-expr.js";
import type { Code, TypedExpr } from "../functions/typed-expr.js";

export interface JoinStep {
  /** A "count" join keeps every row, and gives its number of matches instead of a matching row. */
  kind: JoinKind;
  keys: TypedExpr[];
  /**
   * The build side's lookup table. It has `groups` only if keys repeat. `fanOut` is the average number of rows that
   * share a build row's key.
   */
  index: Index & { fanOut: number };
  /** A probe whose first key is outside these bounds finds no match. */
  bounds?: Bounds;
  /** For a join that only tests for a match: the steps that a pair of rows must pass to be one. */
  conditions?: Step[];
  /** The pipeline's columns before the join, which a later projection may drop. */
  earlier?: TypedExpr[];
}

export type Step = JoinStep | { kind: "filter"; condition: TypedExpr };

/** A base table, the steps still to be applied to it, and the resulting columns as expressions. */
export class Pipeline {
  private live?: { steps: number; batches: number[] };

  constructor(
    readonly base: Table,
    public columns = new Map(base.columns.map((column) => [column.name, readColumn(column)])),
    readonly steps: Step[] = [],
    /** Owns the base's memory, if that memory will be reused for the next part of a streamed input. */
    readonly lease?: Lease,
    /** For a sample: only every nth row of the base is read. */
    readonly stride?: number,
  ) {}

  static leased(base: Table, lease: Lease | undefined): Pipeline {
    return new Pipeline(base, undefined, [], lease);
  }

  /**
   * The same pipeline without its lease, for a caller that finishes with the results before it requests the next part.
   * The memory can then be reused.
   */
  borrowed(): Pipeline {
    return new Pipeline(this.base, this.columns, this.steps);
  }

  column(name: string): TypedExpr {
    const expr = this.columns.get(name);
    if (!expr) throw new RateloomError("INTERNAL", `column ${name} was not read`);
    return expr;
  }

  pickColumns(names: Iterable<string>): [name: string, expr: TypedExpr][] {
    return Array.from(names, (name) => [name, this.column(name)]);
  }

  addColumns(columns: Iterable<[string, TypedExpr]>): void {
    this.columns = new Map([...this.columns, ...columns]);
  }

  withStride(stride: number): Pipeline {
    return new Pipeline(this.base, this.columns, this.steps, this.lease, stride);
  }

  /** Whether every row of the base comes out, exactly once. */
  get keepsRows(): boolean {
    const isNeutral = (step: Step): boolean => (step.kind === "left" || step.kind === "count") && !isExpanding(step);
    return this.stride === undefined && this.steps.every(isNeutral);
  }

  /** The batches that may have a row which passes the steps, judging by their bounds. */
  get liveBatches(): number[] {
    // Steps are only ever added.
    if (this.live?.steps !== this.steps.length)
      this.live = { steps: this.steps.length, batches: this.findLiveBatches() };
    return this.live.batches;
  }

  private findLiveBatches(): number[] {
    const tests = this.steps.flatMap((step): [Code, Bounds][] => {
      if (step.kind === "filter") return [[step.condition.code, { min: 1, max: 1 }]];
      return step.bounds && (step.kind === "inner" || step.kind === "semi")
        ? [[at(step.keys, 0).code, step.bounds]]
        : [];
    });
    return [...this.base.lengths.keys()].filter((batch) => {
      const mayBe = createBatchTest(batch);
      return tests.every(([code, bounds]) => mayBe(code, bounds));
    });
  }

  /** The expected number of rows, if no filter drops any and each join key has the average number of matches. */
  get likelyRows(): number {
    const rows = sum(this.liveBatches.map((batch) => at(this.base.lengths, batch))) / (this.stride ?? 1);
    return this.steps.filter(isExpanding).reduce((product, { index }) => product * index.fanOut, rows);
  }

  /** A rough cost, in nanoseconds, of running the pipeline into a sink that takes this many values from each row. */
  estimateNanos(values: number): number {
    return this.likelyRows * (1 + values + 3 * this.steps.length);
  }

  /** Adds a filter. If it compares a column with a constant, that column's bounds are narrowed from here on. */
  filter(condition: TypedExpr): void {
    this.steps.push({ kind: "filter", condition });
    const [code, bounds] = extractBounds(condition.code) ?? [];
    const narrow = (expr: TypedExpr): TypedExpr => {
      if (!bounds || expr.code !== code) return expr;
      const min = Math.max(expr.min, bounds.min);
      return { ...expr, min, max: Math.max(min, Math.min(expr.max, bounds.max)) };
    };
    this.columns = new Map(Array.from(this.columns, ([name, expr]) => [name, narrow(expr)]));
  }

  get joinCount(): number {
    return listJoins(this.steps).length;
  }

  /** Adds a join, and returns the number of the matching build row. */
  join(step: JoinStep): TypedExpr {
    const join = this.joinCount;
    this.steps.push({ ...step, earlier: [...this.columns.values()] });
    return { type: "int", code: { op: "match", join }, nullable: step.kind === "left", min: 0, max: 2 ** 32 };
  }

  withSteps(steps: Step[]): Pipeline {
    return new Pipeline(this.base, this.columns, steps, this.lease, this.stride);
  }
}

/** Whether the step is a join that may turn one row into several. */
export function isExpanding(step: Step): step is JoinStep {
  return (step.kind === "inner" || step.kind === "left") && step.index.groups !== undefined;
}

/** The joins in the order by which `match` counts them. Those among a join's conditions follow it. */
function listJoins(steps: readonly Step[]): JoinStep[] {
  return steps.flatMap((step) => (step.kind === "filter" ? [] : [step, ...listJoins(step.conditions ?? [])]));
}

/**
 * The size of the join's lookup table. That is a hash table, an array with the first build row of each key ("direct"),
 * or a bitmap of the keys with their ranks ("ranked").
 */
function countIndexBytes({ index: { table } }: JoinStep): number {
  if ("hashed" in table) return sum(table.hashed.partitions.map((slots) => slots.byteLength));
  return ("direct" in table ? table.direct.firsts : table.ranked.table).byteLength;
}

/** Whether the step is a join on stored columns that never adds rows. Such joins can run in any order. */
function isMovable(step: Step): step is JoinStep {
  const dropsRows = step.kind === "inner" || step.kind === "semi" || step.kind === "anti";
  return dropsRows && !step.index.groups && !step.conditions && step.keys.every(({ code }) => code.op === "column");
}

/**
 * Orders adjacent movable joins by the size of their index. A small index is probed from the cache, and spares larger
 * ones the rows that it drops.
 */
function orderCheapestFirst(steps: readonly Step[]): Step[] {
  const ordered: Step[] = [];
  for (const step of steps) {
    const staysBefore = (other: Step): boolean =>
      !isMovable(step) || !isMovable(other) || countIndexBytes(other) <= countIndexBytes(step);
    ordered.splice(ordered.findLastIndex(staysBefore) + 1, 0, step);
  }
  return ordered;
}

function findOrAppend<T>(list: T[], item: T): number {
  return list.includes(item) ? list.indexOf(item) : list.push(item) - 1;
}

/** Flattens a pipeline's expressions into the list of nodes that the kernels take. */
export class ProgramBuilder {
  private readonly nodes: NativeNode[] = [];
  private readonly nodeIndexes = new Map<Code, number>();
  /** The arrays that lookups and IN tests read. Nodes refer to these, and to `columns`, by index. */
  private readonly arrays: Chunk[] = [];
  private readonly columns: Column[] = [];
  private readonly steps: NativeStep[];
  /** The joins, in the order in which they run. */
  private readonly joins: JoinStep[];

  constructor(private readonly pipeline: Pipeline) {
    const steps = orderCheapestFirst(pipeline.steps);
    this.joins = listJoins(steps);
    this.steps = steps.map((step) => this.encodeStep(step));
  }

  private encodeStep(step: Step): NativeStep {
    if (step.kind === "filter") return { filter: this.add(step.condition.code) };
    const conditions = (step.conditions ?? []).map((inner) => this.encodeStep(inner));
    return { join: { kind: step.kind, keys: step.keys.map((key) => this.add(key.code)), conditions } };
  }

  /** Adds an expression, and returns the index of its node. Shared code is added once. */
  add(code: Code): number {
    const nodeIndex = this.nodeIndexes.get(code) ?? this.nodes.push(this.encode(code)) - 1;
    this.nodeIndexes.set(code, nodeIndex);
    return nodeIndex;
  }

  private encode(code: Code): NativeNode {
    switch (code.op) {
      case "column":
        return { column: { index: findOrAppend(this.columns, code.column), float: code.column.type === "float" } };
      case "row":
        return "row";
      case "constant":
        return code.word === null ? "null" : { constant: code.word };
      case "match":
        // `code.join` counts the joins as they were added, and the kernel counts them as they run.
        return { match: this.joins.indexOf(at(listJoins(this.pipeline.steps), code.join)) };
      case "lookup":
        return {
          lookup: {
            array: findOrAppend(this.arrays, code.array),
            index: this.add(code.arg),
            first: code.first,
            float: code.float,
          },
        };
      case "member":
        return { member: { array: findOrAppend(this.arrays, code.array), value: this.add(code.arg) } };
      case "unary":
        return { unary: [code.name, this.add(code.arg)] };
      case "binary":
        return { binary: [code.name, this.add(code.args[0]), this.add(code.args[1])] };
      case "case":
        return { case: [this.add(code.args[0]), this.add(code.args[1]), this.add(code.args[2])] };
    }
  }

  private sliceColumns(batch: number, start: number, end: number): Chunk[] {
    return this.columns.map(({ chunks }) => sliceChunk(at(chunks, batch), start, end));
  }

  /**
   * Cuts the live batches into about `count` tasks of equal size, or into one task for each batch. Call this after the
   * last `add`.
   */
  cutTasks(cut: { count: number } | "eachBatch"): NativePipeline[] {
    const { base, liveBatches, stride } = this.pipeline;
    const program = { nodes: this.nodes, steps: this.steps };
    const indexes = this.joins.map(({ index }) => index);
    const rows = sum(liveBatches.map((batch) => at(base.lengths, batch)));
    const starts = prefixSums(base.lengths);
    const rowsPerTask = cut === "eachBatch" ? Infinity : Math.ceil(rows / Math.max(1, cut.count));
    const groups: NativePipeline["batches"][number][][] = [];
    // `room` is the number of rows that the current task can still take.
    let room = 0;
    for (const batch of liveBatches) {
      if (cut === "eachBatch") room = 0;
      for (let start = 0, end; start < at(base.lengths, batch); start = end) {
        if (room === 0) groups.push([]);
        room ||= rowsPerTask;
        end = Math.min(at(base.lengths, batch), start + room);
        room -= end - start;
        groups.at(-1)?.push({
          length: end - start,
          firstRow: at(starts, batch) + start,
          columns: this.sliceColumns(batch, start, end),
        });
      }
    }
    return groups.map((batches) => ({ program, arrays: this.arrays, indexes, batches, stride }));
  }
}
