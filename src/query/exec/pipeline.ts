import { at, sum } from "../../collections.js";
import { rowCount } from "../../columns/table.js";
import type { Chunk, Column, Table } from "../../columns/table.js";
import { RateloomError } from "../../errors.js";
import type { Lease } from "../../runtime/account.js";
import type {
  Index,
  JoinKind,
  Node as NativeNode,
  Pipeline as NativePipeline,
  Step as NativeStep,
} from "../../runtime/addon-types.js";
import { ofColumn } from "./typed-expr.js";
import type { Code, TypedExpr } from "./typed-expr.js";

export interface JoinStep {
  kind: JoinKind;
  keys: TypedExpr[];
  index: Index;
}

export type Step = JoinStep | { kind: "filter"; condition: TypedExpr };

/** A table with the filters and joins that are still to be applied to it, and the columns that will then exist. */
export class Pipeline {
  constructor(
    readonly base: Table,
    public columns = new Map(base.columns.map((column) => [column.name, ofColumn(column)])),
    readonly steps: Step[] = [],
    /** Owns the base's memory, if that is to be used again for the stream's next part. */
    readonly lease?: Lease,
  ) {}

  static leased(base: Table, lease: Lease | undefined): Pipeline {
    return new Pipeline(base, undefined, [], lease);
  }

  /** The same rows, for a caller that is done with what it makes of them before it asks for the next part. */
  borrowed(): Pipeline {
    return new Pipeline(this.base, this.columns, this.steps);
  }

  column(name: string): TypedExpr {
    const expr = this.columns.get(name);
    if (!expr) throw new RateloomError("INTERNAL", `column ${name} was not read`);
    return expr;
  }

  /** A rough cost of running it into a sink with that many values. */
  nanos(values: number): number {
    return rowCount(this.base) * (1 + values + 3 * this.steps.length) * (this.steps.some(isExpanding) ? 1000 : 1);
  }

  /** Adds a join, and gives the matching row's number. */
  join(step: JoinStep): TypedExpr {
    const join = this.steps.filter(isJoin).length;
    this.steps.push(step);
    return { type: "int", code: { op: "match", join }, nullable: step.kind === "left", min: 0, max: 2 ** 32 };
  }

  with(steps: Step[]): Pipeline {
    return new Pipeline(this.base, this.columns, steps, this.lease);
  }
}

/** Whether a row may become several. */
export function isExpanding(step: Step): step is JoinStep {
  return (step.kind === "inner" || step.kind === "left") && step.index.groups !== undefined;
}

const isJoin = (step: Step): step is JoinStep => step.kind !== "filter";

function indexBytes({ index: { table } }: JoinStep): number {
  if ("hashed" in table) return sum(table.hashed.partitions.map((slots) => slots.byteLength));
  return ("direct" in table ? table.direct.firsts : table.ranked.table).byteLength;
}

/** Whether the join only drops rows, by keys that are stored. Then it gives the same wherever it stands. */
function isMovable(step: Step): step is JoinStep {
  const dropsRows = step.kind === "inner" || step.kind === "semi" || step.kind === "anti";
  return dropsRows && !step.index.groups && step.keys.every(({ code }) => code.op === "column");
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
export class ProgramBuilder {
  private readonly nodes: NativeNode[] = [];
  private readonly places = new Map<Code, number>();
  private readonly arrays: Chunk[] = [];
  private readonly columns: Column[] = [];
  private readonly steps: NativeStep[];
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

  private encode(code: Code): NativeNode {
    switch (code.op) {
      case "column":
        return { column: { index: placeOf(this.columns, code.column), float: code.column.type === "float" } };
      case "constant":
        return code.word === null ? "null" : { constant: code.word };
      case "match":
        return { match: this.joins.indexOf(at(this.pipeline.steps.filter(isJoin), code.join)) };
      case "lookup":
        return { lookup: { array: placeOf(this.arrays, code.array), index: this.add(code.arg), float: code.float } };
      case "member":
        return { member: { array: placeOf(this.arrays, code.array), value: this.add(code.arg) } };
      case "unary":
        return { unary: [code.name, this.add(code.arg)] };
      case "binary":
        return { binary: [code.name, this.add(code.args[0]), this.add(code.args[1])] };
      case "case":
        return { case: [this.add(code.args[0]), this.add(code.args[1]), this.add(code.args[2])] };
    }
  }

  /** A task for each group of batches. Call it after the last `add`. */
  tasks(groups: readonly number[][]): NativePipeline[] {
    const program = { nodes: this.nodes, steps: this.steps };
    const indexes = this.joins.map(({ index }) => index);
    const batchOf = (batch: number): NativePipeline["batches"][number] => ({
      length: at(this.pipeline.base.lengths, batch),
      columns: this.columns.map((column) => at(column.chunks, batch)),
    });
    return groups.map((batches) => ({ program, arrays: this.arrays, indexes, batches: batches.map(batchOf) }));
  }
}
