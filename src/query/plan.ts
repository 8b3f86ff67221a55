import type { DataType, Table } from "../columns/table.js";
import type { Source } from "../formats/source.js";
import type { Job } from "../runtime/job.js";
import {
  allOf,
  badQuery,
  call,
  column,
  columnsOf,
  describeNode,
  hasAggregate,
  nodeKeys,
  rewrite,
  unknownColumn,
} from "./nodes.js";
import type { AggregateNode, Node, TypedNode } from "./nodes.js";

export const JOIN_TYPES = ["inner", "left", "right", "full", "semi", "anti"] as const;
export type JoinType = (typeof JOIN_TYPES)[number];

export interface Named<T = Node> {
  name: string;
  node: T;
}

export interface SortKey<N = Node> {
  node: N;
  descending: boolean;
  nullsFirst: boolean;
}

export interface JoinKey<N = Node> {
  left: N;
  right: N;
  nullsMatch: boolean;
}

/** Rows that another part of the engine makes, such as a model's predictions. */
export interface Producer {
  label: string;
  columns: string[];
  /** The type of each column, given those of the inputs. */
  types(inputs: DataType[][]): DataType[];
  /** Yields at least one table. */
  run(inputs: AsyncIterable<Table>[], job: Job): AsyncIterable<Table>;
}

/** What to compute. Every node's columns have distinct names, and so have the two sides of a join. */
export type Plan<N extends Node = Node> =
  | { kind: "scan"; source: Source }
  | { kind: "table"; table: Table }
  | { kind: "produce"; producer: Producer; inputs: Plan<N>[] }
  | { kind: "project"; input: Plan<N>; outputs: Named<N>[] }
  | { kind: "filter"; input: Plan<N>; condition: N }
  | { kind: "aggregate"; input: Plan<N>; keys: Named<N>[]; aggregates: Named<N & { kind: "aggregate" }>[] }
  /** Over sorted input: each run of equal keys gives a row, with its values as a list. */
  | { kind: "collect"; input: Plan<N>; keys: string[]; value: string }
  | { kind: "join"; left: Plan<N>; right: Plan<N>; type: JoinType; condition?: N; keys?: JoinKey<N>[] }
  | { kind: "sort"; input: Plan<N>; keys: SortKey<N>[]; most?: number }
  | { kind: "limit"; input: Plan<N>; count: number; offset: number }
  | { kind: "union"; inputs: Plan<N>[] }
  | { kind: "explode"; input: Plan<N>; column: string }
  | { kind: "sample"; input: Plan<N>; seed: number; band: readonly [from: number, to: number] }
  /** Once it is typed, `types` are those that this attempt expects of the rows. */
  | { kind: "cache"; input: Plan<N>; held: { table?: Table }; types?: DataType[] };

export type PlanOf<Kind extends Plan["kind"], N extends Node = Node> = Extract<Plan<N>, { kind: Kind }>;

/** A plan that is ready to run: optimised, with its sources frozen and its expressions typed. */
export type TypedPlan = Plan<TypedNode>;

const knownNames = new WeakMap<Plan, string[]>();

/** They are remembered, so that each step of a long chain of verbs looks back only one step. */
export function namesOf(plan: Plan): string[] {
  const names = knownNames.get(plan) ?? findNames(plan);
  knownNames.set(plan, names);
  return [...names];
}

function findNames(plan: Plan): string[] {
  switch (plan.kind) {
    case "scan":
      return plan.source.columns.map(({ name }) => name);
    case "table":
      return plan.table.columns.map(({ name }) => name);
    case "produce":
      return plan.producer.columns;
    case "project":
      return plan.outputs.map(({ name }) => name);
    case "aggregate":
      return [...plan.keys, ...plan.aggregates].map(({ name }) => name);
    case "collect":
      return [...plan.keys, plan.value];
    case "join":
      return plan.type === "semi" || plan.type === "anti"
        ? namesOf(plan.left)
        : [...namesOf(plan.left), ...namesOf(plan.right)];
    case "union":
      return plan.inputs.slice(0, 1).flatMap(namesOf);
    default:
      return namesOf(plan.input);
  }
}

export function inputsOf<N extends Node>(plan: Plan<N>): Plan<N>[] {
  if ("input" in plan) return [plan.input];
  if ("inputs" in plan) return plan.inputs;
  return plan.kind === "join" ? [plan.left, plan.right] : [];
}

export function mapInputs(plan: Plan, change: (input: Plan) => Plan): Plan {
  if ("input" in plan) return { ...plan, input: change(plan.input) };
  if (plan.kind === "join") return { ...plan, left: change(plan.left), right: change(plan.right) };
  return "inputs" in plan ? { ...plan, inputs: plan.inputs.map(change) } : plan;
}

export function passThrough(names: readonly string[]): Named[] {
  return names.map((name) => ({ name, node: column(name) }));
}

export function checkColumns(nodes: readonly Node[], known: readonly string[]): void {
  const unknown = columnsOf(nodes).find((name) => !known.includes(name));
  if (unknown !== undefined) throw unknownColumn(unknown, known);
}

export function checkRowwise(nodes: readonly Node[], known: readonly string[], place: string): void {
  checkColumns(nodes, known);
  if (nodes.some(hasAggregate))
    throw badQuery(`an aggregate cannot stand in ${place}. Compute it first, with agg or in a subquery.`);
}

export function project(input: Plan, outputs: Named[]): Plan {
  checkRowwise(
    outputs.map(({ node }) => node),
    namesOf(input),
    "a column's expression",
  );
  const names = outputs.map(({ name }) => name);
  const twice = names.find((name, index) => names.indexOf(name) !== index);
  if (twice !== undefined) throw badQuery(`two columns would be named "${twice}". Rename one of them.`);
  if (outputs.length === 0) throw badQuery("a table needs at least one column");
  return { kind: "project", input, outputs };
}

export function filter(input: Plan, conditions: readonly Node[]): Plan {
  const condition = allOf(conditions);
  return condition ? { kind: "filter", input, condition } : input;
}

export function distinct(input: Plan): Plan {
  return { kind: "aggregate", input, keys: passThrough(namesOf(input)), aggregates: [] };
}

export function equalities(
  pairs: readonly (readonly [string, string])[],
  operator: "=" | "<=>" = "=",
): Node | undefined {
  return allOf(pairs.map(([left, right]) => call(operator, column(left), column(right))));
}

/** Groups the input, and gives `nodes` as expressions over the groups' keys and aggregates. */
export function group(
  input: Plan,
  keyNodes: readonly Node[],
  nodes: readonly Node[],
  nameOf?: (name: string) => string,
): { plan: Plan; nodes: Node[] } {
  checkRowwise(keyNodes, namesOf(input), "a group's key");
  checkColumns(nodes, namesOf(input));
  const nodeKey = nodeKeys();
  const keys = new Map(keyNodes.map((node, index) => [nodeKey(node), { name: `key#${index}`, node }]));
  const aggregates = new Map<string, Named<AggregateNode>>();
  const overGroups = (node: Node): Node | undefined => {
    const id = nodeKey(node);
    if (node.kind === "aggregate" && !aggregates.has(id))
      aggregates.set(id, { name: `value#${aggregates.size}`, node });
    const found = keys.get(id) ?? aggregates.get(id);
    if (found || node.kind !== "column") return found && column(found.name);
    const name = describeNode(node, nameOf);
    throw badQuery(
      `${name} is neither a key of the groups nor inside an aggregate. Group by it, or use first(${name}).`,
    );
  };
  const rewritten = nodes.map((node) => rewrite(node, overGroups));
  return {
    plan: { kind: "aggregate", input, keys: [...keys.values()], aggregates: [...aggregates.values()] },
    nodes: rewritten,
  };
}
