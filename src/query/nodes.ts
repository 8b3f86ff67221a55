import { memoised } from "../collections.js";
import type { DataType, ScalarType } from "../columns/table.js";
import type { Scalar } from "../columns/values.js";
import { RateloomError, invalid } from "../errors.js";
import { shown, suggestion } from "../wording.js";

/** The least and most arguments of each function. */
export const FUNCTIONS = {
  abs: [1, 1],
  array_contains: [2, 2],
  ceil: [1, 1],
  coalesce: [1, Infinity],
  concat: [1, Infinity],
  concat_ws: [2, Infinity],
  day: [1, 1],
  exp: [1, 1],
  floor: [1, 1],
  length: [1, 1],
  ln: [1, 1],
  lower: [1, 1],
  month: [1, 1],
  nullif: [2, 2],
  pow: [2, 2],
  regexp_extract: [2, 3],
  regexp_replace: [3, 3],
  round: [1, 2],
  size: [1, 1],
  sort_array: [1, 2],
  split: [2, 2],
  sqrt: [1, 1],
  substring: [2, 3],
  trim: [1, 1],
  upper: [1, 1],
  year: [1, 1],
} as const;

export const AGGREGATES = [
  "count",
  "sum",
  "avg",
  "min",
  "max",
  "stddev",
  "first",
  "collect_list",
  "collect_set",
] as const;

/** `<=>` is equality under which null equals null. `case` takes condition, value, condition, value… and a default. `or_empty` makes a null list an empty one. */
export type Operator =
  | "+"
  | "-"
  | "*"
  | "/"
  | "%"
  | "="
  | "<=>"
  | "<"
  | "<="
  | "and"
  | "or"
  | "not"
  | "isnull"
  | "in"
  | "like"
  | "case"
  | "or_empty";
export type CallName = Operator | keyof typeof FUNCTIONS;
export type AggregateName = (typeof AGGREGATES)[number];

export interface AggregateNode {
  kind: "aggregate";
  name: AggregateName;
  distinct: boolean;
  args: Node[];
}

/** "null" is the type of a bare null, which becomes whatever its place needs. */
export type ExprType = DataType | "null";

/** An expression as it was written. It gets its types with each attempt to run it, since those of a text file may widen. */
export type Node =
  | { kind: "column"; name: string }
  | { kind: "literal"; value: Scalar; type: ExprType }
  | { kind: "call"; name: CallName; args: Node[] }
  | { kind: "cast"; to: DataType; lenient: boolean; args: Node[] }
  | AggregateNode;

/** An expression after the typing pass: every part has its type, and every conversion is a cast. */
export type TypedNode = { type: ExprType } & (
  | { kind: "column"; name: string }
  | { kind: "literal"; value: Scalar }
  | { kind: "call"; name: CallName; args: TypedNode[] }
  | { kind: "cast"; to: DataType; lenient: boolean; args: TypedNode[] }
  | { kind: "aggregate"; name: AggregateName; distinct: boolean; args: TypedNode[] }
);

/** Past this a description is cut. Only an expression that uses its parts over and over gets there. */
const LONGEST_DESCRIPTION = 100_000;

export function badQuery(message: string): RateloomError {
  return new RateloomError("BAD_QUERY", message);
}

export function unknownColumn(name: string, known: readonly string[]): RateloomError {
  const listed = known.length > 30 ? [...known.slice(0, 30), "..."] : known;
  return badQuery(`there is no column "${name}".${suggestion(name, known)} The columns are: ${listed.join(", ")}`);
}

export function column(name: string): Node {
  return { kind: "column", name };
}

export function typeOfScalar(value: Scalar): ScalarType | "null" {
  if (value === null) return "null";
  if (value instanceof Date && !Number.isNaN(value.getTime())) return "timestamp";
  if (typeof value === "number") return Number.isSafeInteger(value) ? "int" : "float";
  if (typeof value === "string") return "text";
  if (typeof value === "boolean") return "boolean";
  if (typeof value === "bigint" && BigInt.asIntN(64, value) === value) return "int";
  const refuse = typeof value === "bigint" || value instanceof Date ? badQuery : invalid;
  throw refuse(`${shown(value)} is not a number, 64-bit integer, text, boolean, valid date or null`);
}

export function literal(value: Scalar, type: ExprType = typeOfScalar(value)): Node {
  return { kind: "literal", value, type };
}

export function call(name: CallName, ...args: Node[]): Node {
  return { kind: "call", name, args };
}

export function cast(node: Node, to: ScalarType, lenient = false): Node {
  return { kind: "cast", to, lenient, args: [node] };
}

export function aggregate(name: AggregateName, args: Node[], distinct = false): AggregateNode {
  if (args.some(hasAggregate)) throw badQuery(`${name} has another aggregate inside it. Aggregate in two steps.`);
  return { kind: "aggregate", name, distinct, args };
}

export function argsOf(node: Node): Node[] {
  return "args" in node ? node.args : [];
}

/** Every part of some expressions, in reading order. Parts may be shared, and each comes once. */
function partsOf(nodes: readonly Node[]): Node[] {
  const parts = new Set<Node>();
  const visit = (node: Node): void => {
    if (parts.has(node)) return;
    parts.add(node);
    argsOf(node).forEach(visit);
  };
  nodes.forEach(visit);
  return [...parts];
}

export function hasAggregate(node: Node): boolean {
  return partsOf([node]).some((part) => part.kind === "aggregate");
}

export function columnsOf(nodes: readonly Node[]): string[] {
  return partsOf(nodes).flatMap((part) => (part.kind === "column" ? [part.name] : []));
}

/** Replaces the outermost parts for which `replace` has an answer. Shared parts stay shared. */
export function rewrite(node: Node, replace: (node: Node) => Node | undefined): Node {
  const visit = memoised(
    (part: Node): Node => replace(part) ?? ("args" in part ? { ...part, args: part.args.map(visit) } : part),
  );
  return visit(node);
}

export function conjuncts<Own extends Node>(node: Own | undefined): Own[] {
  if (!node) return [];
  return node.kind === "call" && node.name === "and" ? (node.args as Own[]).flatMap(conjuncts) : [node];
}

export function allOf(nodes: readonly Node[]): Node | undefined {
  return nodes.length > 0 ? nodes.reduce((all, next) => call("and", all, next)) : undefined;
}

/** Gives a function whose result is equal for nodes that are the same expression. */
export function nodeKeys(): (node: Node) => string {
  let distinct = 0;
  const numberOf = memoised((_text: string) => String(distinct++));
  const spell = (_: string, value: unknown): unknown =>
    typeof value === "bigint" || typeof value === "number" ? `${value}n` : value;
  const keyOf = memoised((node: Node): string =>
    numberOf(JSON.stringify({ ...node, args: argsOf(node).map(keyOf) }, spell)),
  );
  return keyOf;
}

function describeWith(node: Node, args: string[], nameOf: (name: string) => string): string {
  switch (node.kind) {
    case "column":
      return nameOf(node.name);
    case "literal":
      if (node.value instanceof Date) return `'${node.value.toISOString()}'`;
      return node.type === "text" ? `'${String(node.value)}'` : String(node.value);
    case "cast":
      return `${node.lenient ? "try_" : ""}cast(${args.join()} as ${node.to})`;
    case "aggregate":
      return `${node.name}(${node.distinct ? "distinct " : ""}${args.join(", ") || "*"})`;
    case "call":
      return /^(\W+|and|or|like)$/.test(node.name)
        ? `(${args.join(` ${node.name} `)})`
        : `${node.name}(${args.join(", ")})`;
  }
}

/** The expression for people: in messages, plans and the names of columns. */
export function describeNode(node: Node, nameOf: (name: string) => string = (name) => name): string {
  const describe = memoised((part: Node): string =>
    describeWith(part, argsOf(part).map(describe), nameOf).slice(0, LONGEST_DESCRIPTION),
  );
  return describe(node);
}

/** A column's name without the number that SQL adds to tell the tables' columns apart. */
export function plainName(name: string): string {
  return name.replace(/#\d+$/, "");
}
