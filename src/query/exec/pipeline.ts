import { rowCount, sum } from "../../columns/table.js";
import type { Chunk, Column, Table } from "../../columns/table.js";
import { RateloomError, at } from "../../errors.js";
import { toJson } from "../../runtime/addon-types.js";
import type { JoinIndex, PipelineTask } from "../../runtime/addon-types.js";
import { ofColumn } from "./bound.js";
import type { Bound, Code } from "./bound.js";

export interface JoinStep {
  kind: "inner" | "left" | "semi" | "anti" | "count";
  keys: Bound[];
  index: JoinIndex;
}

export type Step = JoinStep | { kind: "filter"; condition: Bound };

/** A table with the filters and joins that are still to be applied to it, and the columns that will then exist. */
export class Pipeline {
  /** A result shares the base's memory, which therefore must not be discarded. */
  isShared = false;

  constructor(
    readonly base: Table,
    public columns = new Map(base.columns.map((column) => [column.name, ofColumn(column)])),
    readonly steps: Step[] = [],
  ) {}

  column(name: string): Bound {
    const bound = this.columns.get(name);
    if (!bound) throw new RateloomError("INTERNAL", `column ${name} was not read`);
    return bound;
  }

  /** A rough cost of running it into a sink with that many values. */
  nanos(values: number): number {
    return rowCount(this.base) * (1 + values + 3 * this.steps.length) * (this.steps.some(isExpanding) ? 1000 : 1);
  }

  /** Adds a join, and gives the matching row's number. */
  join(step: JoinStep): Bound {
    const join = this.steps.filter(isJoin).length;
    this.steps.push(step);
    return { type: "int", code: { op: "match", join }, nullable: step.kind === "left", min: 0, max: 2 ** 32 };
  }

  with(steps: Step[]): Pipeline {
    return new Pipeline(this.base, this.columns, steps);
  }
}

/** Whether a row may become several. */
export function isExpanding(step: Step): step is JoinStep {
  return (step.kind === "inner" || step.kind === "left") && step.index.starts !== undefined;
}

const isJoin = (step: Step): step is JoinStep => step.kind !== "filter";
const indexBytes = ({ index }: JoinStep): number => sum(index.tables.map(({ byteLength }) => byteLength));

/** Whether the join only drops rows, by keys that are stored. Then it gives the same wherever it stands. */
function isMovable(step: Step): step is JoinStep {
  const dropsRows = step.kind === "inner" || step.kind === "semi" || step.kind === "anti";
  return dropsRows && !step.index.starts && step.keys.every(({ code }) => code.op === "column");
}

/** A small index is probed from the cache, so it goes before larger neighbours and spares them the rows that it drops. */
function cheapestFirst(steps: readonly Step[]): Step[] {
  const ordered: Step[] = [];
  for (const step of steps) {
    const staysBefore = (other: Step): boolean =>
      !isMovable(step) || !isMovable(other) || indexBytes(other) <= indexBytes(step);
    ordered.splice(ordered.findLastIndex(staysBefore) + 1, 0, step);
  }
  return ordered;
}

function placeOf<T>(list: T[], item: T): number {
  return list.includes(item) ? list.indexOf(item) : list.push(item) - 1;
}

/** Flattens a pipeline's expressions into the list of nodes that the kernels take. */
export class Compiler {
  private readonly nodes: unknown[] = [];
  private readonly places = new Map<Code, number>();
  private readonly arrays: Chunk[] = [];
  private readonly columns: Column[] = [];
  private readonly steps: unknown[];
  /** In the order in which they run. */
  private readonly joins: JoinStep[];

  constructor(private readonly pipeline: Pipeline) {
    const steps = cheapestFirst(pipeline.steps);
    this.joins = steps.filter(isJoin);
    this.steps = steps.map((step) =>
      step.kind === "filter"
        ? { filter: this.add(step.condition.code) }
        : { join: { kind: step.kind, keys: step.keys.map((key) => this.add(key.code)) } },
    );
  }

  add(code: Code): number {
    const place = this.places.get(code) ?? this.nodes.push(this.encode(code)) - 1;
    this.places.set(code, place);
    return place;
  }

  private encode(code: Code): unknown {
    switch (code.op) {
      case "column":
        return { column: { index: placeOf(this.columns, code.column), float: code.column.type === "float" } };
      case "constant":
        return {
          constant: code.word === null ? null : [Number(code.word >> 32n), Number(BigInt.asUintN(32, code.word))],
        };
      case "match":
        return { match: this.joins.indexOf(at(this.pipeline.steps.filter(isJoin), code.join)) };
      case "lookup":
        return { lookup: { array: placeOf(this.arrays, code.array), index: this.add(code.arg), float: code.float } };
      case "member":
        return { member: { array: placeOf(this.arrays, code.array), value: this.add(code.arg) } };
      case "unary":
        return { unary: [code.name, this.add(code.arg)] };
      case "binary":
        return { binary: [code.name, ...code.args.map((arg) => this.add(arg))] };
      case "case":
        return { case: code.args.map((arg) => this.add(arg)) };
    }
  }

  /** A task for each group of batches. Call it after the last `add`. */
  tasks(groups: readonly number[][]): PipelineTask[] {
    const program = toJson({ nodes: this.nodes, steps: this.steps });
    const indexes = this.joins.map(({ index }) => index);
    const batchOf = (batch: number): PipelineTask["batches"][number] => ({
      length: at(this.pipeline.base.lengths, batch),
      columns: this.columns.map((column) => at(column.chunks, batch)),
    });
    return groups.map((batches) => ({ program, arrays: this.arrays, indexes, batches: batches.map(batchOf) }));
  }
}
