// The logical plan: a DAG of relational steps, with helpers that inspect, check and build it.
//
// Few steps are primitive. Subqueries, set operations, `pivot` and the like are written as joins, aggregates and
// windows, so both backends, local and Spark, support them without further code.
import { at } from "../../base/collections.js";
import type { DataType, Table } from "../../columns/table.js";
import type { ColumnOrigin, ValueRange } from "../../formats/reading/reader.js";
import type { Source } from "../../formats/source.js";
import type { Job } from "../../runtime/job.js";
import { conjoin, badQuery, call, column, listColumnRefs, listSubexpressions, unknownColumn } from "./nodes.js";
import type { Direction, Node, TypedNode } from "./nodes.js";
import { REGISTRY } from "./registry.js";

export const JOIN_TYPES = ["inner", "left", "right", "full", "semi", "anti"] as const;
export type JoinType = (typeof JOIN_TYPES)[number];

export interface Named<T = Node> {
  name: string;
  node: T;
}

export interface SortKey<N = Node> extends Direction {
  node: N;
}

/** One equality of an equi-join. With `nullsMatch` it is `<=>`, under which null equals null. */
export interface JoinKey<N = Node> {
  left: N;
  right: N;
  nullsMatch: boolean;
}

/** A source of rows outside the query engine, such as a model's predictions. */
export interface Producer {
  /** The producer's name in `explain`. */
  label: string;
  columns: string[];
  /** The number of rows that the producer gives, if that is known. */
  rows?: number;
  /** By column name, where each column was first read. It is set if the producer only passes on rows that were read. */
  origins?: ReadonlyMap<string, ColumnOrigin | undefined>;
  /** Infers the type of each output column from the types of the inputs' columns. */
  types(inputs: DataType[][]): DataType[];
  /** Yields at least one table. */
  run(inputs: AsyncIterable<Table>[], job: Job): AsyncIterable<Table>;
}

/**
 * A step and, through its inputs, all the steps below it. Column names are unique within a step, and across the two
 * sides of a join.
 */
export type Plan<N extends Node = Node> =
  /** The typing pass sets `ranges` from the filter above, so that the reader can skip data (predicate pushdown). */
  | { kind: "scan"; source: Source; ranges?: ValueRange[] }
  /** A table that was split off another plan keeps the `origins` of that plan's columns. */
  | { kind: "table"; table: Table; origins?: ReadonlyMap<string, ColumnOrigin | undefined> }
  /** The column `id`, with `count` integers from `start` on. */
  | { kind: "range"; start: bigint; step: bigint; count: number }
  | { kind: "produce"; producer: Producer; inputs: Plan<N>[] }
  | { kind: "project"; input: Plan<N>; outputs: Named<N>[] }
  | { kind: "filter"; input: Plan<N>; condition: N }
  /** Groups come out sorted by their keys, unless `anyOrder` says that no consumer depends on that. */
  | {
      kind: "aggregate";
      input: Plan<N>;
      keys: Named<N>[];
      aggregates: Named<N & { kind: "aggregate" }>[];
      anyOrder?: boolean;
      /** A partial count: a key may come out in several rows, because the consumer adds up their counts. */
      mayRepeat?: boolean;
    }
  /**
   * Adds a column for each window function. All share one partitioning and order, and the rows come out in that order.
   * With `maxRows`, only rows whose row number (or rank, with `keepsTies`) is at most that are needed.
   */
  | { kind: "window"; input: Plan<N>; windows: Named<N & { kind: "window" }>[]; maxRows?: number; keepsTies?: boolean }
  /**
   * An `exists` join is a mark join: it adds only the column `mark`, which says whether a left row has a match.
   * The optimiser moves the condition's equalities into `keys`.
   */
  | {
      kind: "join";
      left: Plan<N>;
      right: Plan<N>;
      type: JoinType | "exists";
      mark?: string;
      condition?: N;
      keys?: JoinKey<N>[];
      /** Rows come out in the left side's order, unless this says that no consumer depends on that. */
      anyOrder?: boolean;
      /** The optimiser has chosen this inner join's place among those around it. */
      isOrdered?: boolean;
    }
  /** With `maxRows`, only that many of the first rows are needed (top-k). */
  | { kind: "sort"; input: Plan<N>; keys: SortKey<N>[]; maxRows?: number }
  | { kind: "limit"; input: Plan<N>; count: number; offset: number }
  | { kind: "union"; inputs: Plan<N>[] }
  /** Replaces a list column by its elements, one row each. `position` names an extra column for the element's index. */
  | { kind: "explode"; input: Plan<N>; column: string; position?: string; isOuter?: boolean }
  /** Draws a number from 0 to 1 for each row, and keeps the rows whose draw lies in `band`. */
  | { kind: "sample"; input: Plan<N>; seed: number; band: readonly [from: number, to: number] }
  /**
   * Computes its input once, into `slot`, which all copies of the step share. The typing pass sets `types` to what this
   * attempt expects. A cache that the optimiser made holds only the columns in `kept`.
   */
  | { kind: "cache"; input: Plan<N>; slot: { table?: Table; kept?: Set<string> }; types?: DataType[] };

export type PlanOf<Kind extends Plan["kind"], N extends Node = Node> = Extract<Plan<N>, { kind: Kind }>;

/** A plan that is ready to run: optimised, with its sources frozen and its expressions typed. */
export type TypedPlan = Plan<TypedNode>;

const knownNames = new WeakMap<Plan, string[]>();

/** The step's output columns. They are memoised, so that each step of a long chain looks back only one step. */
export function getColumnNames(plan: Plan): string[] {
  const names = knownNames.get(plan) ?? deriveColumnNames(plan);
  knownNames.set(plan, names);
  return [...names];
}

function deriveColumnNames(plan: Plan): string[] {
  switch (plan.kind) {
    case "scan":
      return plan.source.columns.map(({ name }) => name);
    case "table":
      return plan.table.columns.map(({ name }) => name);
    case "range":
      return ["id"];
    case "produce":
      return plan.producer.columns;
    case "project":
      return plan.outputs.map(({ name }) => name);
    case "aggregate":
      return [...plan.keys, ...plan.aggregates].map(({ name }) => name);
    case "window":
      return [...getColumnNames(plan.input), ...plan.windows.map(({ name }) => name)];
    case "join":
      if (plan.mark !== undefined) return [...getColumnNames(plan.left), plan.mark];
      return plan.type === "semi" || plan.type === "anti"
        ? getColumnNames(plan.left)
        : [...getColumnNames(plan.left), ...getColumnNames(plan.right)];
    case "union":
      return getColumnNames(at(plan.inputs, 0));
    case "explode":
      return plan.position === undefined ? getColumnNames(plan.input) : [...getColumnNames(plan.input), plan.position];
    case "filter":
    case "sort":
    case "limit":
    case "sample":
    case "cache":
      return getColumnNames(plan.input);
  }
}

/** Returns a generator of fresh column names, which clash neither with the plan's nor with each other. */
export function createNamer(plan: Plan): (stem: string) => string {
  const taken = new Set(getColumnNames(plan));
  let serial = 0;
  return (stem) => {
    while (taken.has(`${stem}#${++serial}`));
    return `${stem}#${serial}`;
  };
}

export function getInputs<N extends Node>(plan: Plan<N>): Plan<N>[] {
  if ("input" in plan) return [plan.input];
  if ("inputs" in plan) return plan.inputs;
  return plan.kind === "join" ? [plan.left, plan.right] : [];
}

export function mapInputs(plan: Plan, change: (input: Plan) => Plan): Plan {
  if ("input" in plan) return { ...plan, input: change(plan.input) };
  if (plan.kind === "join") return { ...plan, left: change(plan.left), right: change(plan.right) };
  return "inputs" in plan ? { ...plan, inputs: plan.inputs.map(change) } : plan;
}

/** Every step of the plan, breadth first. A shared step is listed once. */
export function listSteps(plan: Plan): Plan[] {
  const steps = new Set([plan]);
  for (const step of steps) for (const input of getInputs(step)) steps.add(input);
  return [...steps];
}

/** Projection outputs that copy these columns unchanged. */
export function passThrough(names: readonly string[]): Named[] {
  return names.map((name) => ({ name, node: column(name) }));
}

/** Copies the items, giving each the node at its index. */
export function withNodes<Item extends { node: Node }>(items: readonly Item[], nodes: readonly Node[]): Item[] {
  return items.map((item, index) => ({ ...item, node: at(nodes, index) }));
}

export function getNodes<N extends Node>(items: readonly { node: N }[]): N[] {
  return items.map(({ node }) => node);
}

export function checkColumns(nodes: readonly Node[], known: readonly string[]): void {
  const names = new Set(known);
  const unknown = listColumnRefs(nodes).find((name) => !names.has(name));
  if (unknown !== undefined) throw unknownColumn(unknown, known);
}

export function isGenerator(node: Node): node is Node & { kind: "call" } {
  return node.kind === "call" && REGISTRY.get(node.name)?.kind === "generator";
}

/**
 * Checks that the expressions read only known columns, and have no aggregate, window function or generator. `place` is
 * for the message.
 */
export function checkRowwise(nodes: readonly Node[], known: readonly string[], place: string): void {
  checkColumns(nodes, known);
  const refuse = (what: string, cure: string): never => {
    throw badQuery(`${what} cannot stand in ${place}. ${cure}`);
  };
  for (const part of listSubexpressions(nodes)) {
    if (part.kind === "aggregate") refuse("an aggregate", "Compute it first, with agg or in a subquery.");
    if (part.kind === "window") refuse("a window function", "Give it a column first.");
    if (isGenerator(part)) refuse(part.name, "Give it a column first.");
    if (part.kind === "call" && REGISTRY.get(part.name)?.kind === "window")
      throw badQuery(`${part.name} needs a window. Give it one with over.`);
  }
}

export function project(input: Plan, outputs: Named[]): Plan {
  checkRowwise(getNodes(outputs), getColumnNames(input), "a column's expression");
  const seen = new Set<string>();
  const duplicate = outputs.find(({ name }) => seen.size === seen.add(name).size)?.name;
  if (duplicate !== undefined) throw badQuery(`two columns would be named "${duplicate}". Rename one of them.`);
  if (outputs.length === 0) throw badQuery("a table needs at least one column");
  return { kind: "project", input, outputs };
}

/** Keeps the first `names.length` columns, under these names. */
export function renameColumns(input: Plan, names: readonly string[]): Plan {
  // Nested queries rename at every level. Merging into an existing projection keeps the plan shallow.
  const step = input.kind === "project" ? input : { input, outputs: passThrough(getColumnNames(input)) };
  return {
    kind: "project",
    input: step.input,
    outputs: names.map((name, index) => ({ name, node: at(step.outputs, index).node })),
  };
}

export function filter(input: Plan, conditions: readonly Node[]): Plan {
  const condition = conjoin(conditions);
  return condition ? { kind: "filter", input, condition } : input;
}

export function addLimit(input: Plan, count: number, offset = 0): Plan {
  return { kind: "limit", input, count, offset };
}

export function distinct(input: Plan): Plan {
  return { kind: "aggregate", input, keys: passThrough(getColumnNames(input)), aggregates: [] };
}

/** The condition that each pair of columns is equal, or undefined for no pairs. */
export function equateColumns(
  pairs: readonly (readonly [string, string])[],
  operator: "=" | "<=>" = "=",
): Node | undefined {
  return conjoin(pairs.map(([left, right]) => call(operator, column(left), column(right))));
}
