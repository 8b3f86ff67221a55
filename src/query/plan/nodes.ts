// Expression trees: the node types, their constructors, and functions that walk, rewrite and describe them.
// Nodes are immutable and may be shared, so a tree is really a DAG, and every walk here visits a shared node once.
import { types } from "node:util";
import type { Check } from "../../base/checks.js";
import { at, memoise } from "../../base/collections.js";
import type { DataType, ScalarType } from "../../columns/table.js";
import type { Scalar } from "../../columns/values.js";
import { RateloomError, invalid } from "../../base/errors.js";
import { describeValue, didYouMean } from "../../base/wording.js";

/** "null" is the type of a bare NULL literal, which takes whatever type its context needs. */
export type ExprType = DataType | "null";

/** A SQL interval. Months and days are kept apart from microseconds, as in Spark. */
export interface Interval {
  months: bigint;
  days: bigint;
  micros: bigint;
}

export interface Direction {
  descending: boolean;
  nullsFirst: boolean;
}

/**
 * The distance from the current row to one end of a window frame: negative for PRECEDING, and infinite for UNBOUNDED.
 */
export type FrameOffset = number | Interval;

export interface Frame {
  unit: "rows" | "range";
  start: FrameOffset;
  end: FrameOffset;
}

/**
 * How a window node's flat `args` divide: the function's arguments, the partition keys, the order keys, the RANGE
 * limits, and the weight. `splitWindowArgs` takes them apart.
 */
export interface WindowLayout {
  argCount: number;
  partitionKeys: number;
  directions: Direction[];
  frame?: Frame;
  /** The last argument is a weight: the number of rows that each row stands for. */
  isWeighted?: boolean;
}

/** How text is converted to a number. Where that cannot be done, "lenient" gives null and not an error. */
export type TextCoercion = "strict" | "lenient";

/** A call of a function in the registry. */
interface FunctionUse<Arg> {
  name: string;
  args: Arg[];
  /** Spark's dialect: a text argument is cast implicitly where a number is needed. */
  coercesText?: TextCoercion;
}

interface ScalarCall<Arg> extends FunctionUse<Arg> {
  kind: "call";
}

interface AggregateCall<Arg> extends FunctionUse<Arg> {
  kind: "aggregate";
  distinct: boolean;
}

interface WindowCall<Arg> extends FunctionUse<Arg> {
  kind: "window";
  distinct: boolean;
  layout: WindowLayout;
}

interface Cast<Arg> {
  kind: "cast";
  to: DataType;
  /** A value that cannot be converted becomes null, as in `try_cast`. */
  lenient: boolean;
  args: Arg[];
}

type Leaf = { kind: "column"; name: string } | { kind: "literal"; value: Scalar; type: ExprType };

interface Annotations {
  /** The text to show for the node, if it is a rewrite of something else that the user wrote. */
  label?: string;
  /** The number of digits after the point, if SQL treats the value as an exact decimal. */
  scale?: number;
  /** The digits as written, for a float literal without an exponent. See `decimals.ts`. */
  digits?: string;
}

/**
 * An untyped expression. Types are inferred anew for each attempt to run it, since the guessed types of a text file may
 * widen.
 * Every operand is in `args`, so that walks and rewrites need not know the kinds of node.
 */
export type Node = Annotations & (Leaf | ScalarCall<Node> | Cast<Node> | AggregateCall<Node> | WindowCall<Node>);

/** An expression after the typing pass: every node has a type, and every implicit conversion has become a cast. */
export type TypedNode = Annotations & { type: ExprType } & (
    Leaf | ScalarCall<TypedNode> | Cast<TypedNode> | AggregateCall<TypedNode> | WindowCall<TypedNode>
  );

export type AggregateNode = Node & { kind: "aggregate" };
export type WindowNode = Node & { kind: "window" };

/** Longer chains of AND or OR become balanced trees, so that recursion over them stays shallow. */
const LONGEST_CHAIN = 200;

/**
 * Descriptions are truncated here. An expression that reuses its subexpressions can otherwise print to exponential
 * length.
 */
const LONGEST_DESCRIPTION = 100_000;

export function badQuery(message: string): RateloomError {
  return new RateloomError("BAD_QUERY", message);
}

export function unknownColumn(name: string, known: readonly string[]): RateloomError {
  const listed = known.length > 30 ? [...known.slice(0, 30), "..."] : known;
  return badQuery(`there is no column "${name}".${didYouMean(name, known)} The columns are: ${listed.join(", ")}`);
}

export function column(name: string): Node {
  return { kind: "column", name };
}

export function inferScalarType(value: Scalar): ScalarType | "null" {
  if (value === null) return "null";
  if (types.isDate(value) && !Number.isNaN(value.getTime())) return "timestamp";
  if (typeof value === "number") return Number.isSafeInteger(value) ? "int" : "float";
  if (typeof value === "string") return "text";
  if (typeof value === "boolean") return "boolean";
  if (typeof value === "bigint" && BigInt.asIntN(64, value) === value) return "int";
  const refuse = typeof value === "bigint" || types.isDate(value) ? badQuery : invalid;
  throw refuse(`${describeValue(value)} is not a number, 64-bit integer, text, boolean, valid date or null`);
}

export const aScalar: Check<Scalar> = (_, value) => {
  inferScalarType(value as Scalar);
  return value as Scalar;
};

export function literal(value: Scalar, type: ExprType = inferScalarType(value)): Node {
  return { kind: "literal", value, type };
}

export function call(name: string, ...args: Node[]): Node {
  return { kind: "call", name, args };
}

export function cast(node: Node, to: ScalarType, lenient = false): Node {
  return { kind: "cast", to, lenient, args: [node] };
}

export function isCall<Name extends string>(node: Node, name: Name): node is Node & { kind: "call"; name: Name } {
  return node.kind === "call" && node.name === name;
}

/** An interval literal. It is valid only as an operand of `+` or `-`, or as the end of a window frame. */
export function interval({ months, days, micros }: Interval): Node {
  return call("interval", literal(months), literal(days), literal(micros));
}

export function aggregate(name: string, args: Node[], distinct = false): AggregateNode {
  return { kind: "aggregate", name, distinct, args };
}

export function getArgs(node: Node): Node[] {
  return "args" in node ? node.args : [];
}

/** Every node of the expressions, in pre-order. A shared node is listed once. */
export function listSubexpressions(nodes: readonly Node[]): Node[] {
  const parts = new Set<Node>();
  const visit = (node: Node): void => {
    if (parts.has(node)) return;
    parts.add(node);
    getArgs(node).forEach(visit);
  };
  nodes.forEach(visit);
  return [...parts];
}

export function hasAggregate(node: Node): boolean {
  return listSubexpressions([node]).some((part) => part.kind === "aggregate");
}

/** The names of the columns that the expressions read. */
export function listColumnRefs(nodes: readonly Node[]): string[] {
  const names: string[] = [];
  const seen = new Set<Node>();
  // Literals are passed over at once, since a list after IN may have thousands.
  const visit = (node: Node): void => {
    if (node.kind === "literal" || seen.size === seen.add(node).size) return;
    if (node.kind === "column") names.push(node.name);
    else node.args.forEach(visit);
  };
  nodes.forEach(visit);
  return names;
}

/**
 * Rewrites top-down: where `replace` returns a node, that node is used and not descended into. Shared nodes stay
 * shared, also across `nodes`.
 */
export function rewriteAll(
  nodes: readonly Node[],
  replace: (node: Node, rewriteInner: (inner: Node) => Node) => Node | undefined,
): Node[] {
  const visit = memoise(
    (part: Node): Node => replace(part, visit) ?? ("args" in part ? { ...part, args: part.args.map(visit) } : part),
  );
  return nodes.map(visit);
}

export function rewrite(node: Node, replace: (node: Node) => Node | undefined): Node {
  return at(rewriteAll([node], replace), 0);
}

export const splitConjuncts = <N extends Node>(node: N | undefined): N[] => splitChain("and", node);

/** Splits `a AND b AND c`, or the same with OR, into its terms, in order. */
export function splitChain<N extends Node>(operator: "and" | "or", node: N | undefined): N[] {
  const terms: N[] = [];
  const pending = node ? [node] : [];
  for (let next; (next = pending.pop());) {
    if (isCall(next, operator)) pending.push(...(next.args as N[]).toReversed());
    else terms.push(next);
  }
  return terms;
}

/** Joins one or more conditions with AND or OR. */
export function chainConditions(operator: "and" | "or", nodes: readonly Node[]): Node {
  if (nodes.length <= LONGEST_CHAIN) return nodes.reduce((all, next) => call(operator, all, next));
  const half = nodes.length >> 1;
  return call(operator, chainConditions(operator, nodes.slice(0, half)), chainConditions(operator, nodes.slice(half)));
}

/** The AND of the conditions, or undefined if there are none. */
export function conjoin(nodes: readonly Node[]): Node | undefined {
  return nodes.length > 0 ? chainConditions("and", nodes) : undefined;
}

/**
 * Splits a window node's `args` by its layout. `limits` has the order key's value at each end of a RANGE frame that is
 * a distance away.
 */
export function splitWindowArgs<Arg>({ args, layout }: { args: Arg[]; layout: WindowLayout }): {
  functionArgs: Arg[];
  partition: Arg[];
  order: Arg[];
  limits: Arg[];
  weight?: Arg;
} {
  const rest = [...args];
  const functionArgs = rest.splice(0, layout.argCount);
  const partition = rest.splice(0, layout.partitionKeys);
  const order = rest.splice(0, layout.directions.length);
  const weight = layout.isWeighted ? rest.pop() : undefined;
  return { functionArgs, partition, order, limits: rest, weight };
}

/** Returns a function that maps structurally equal expressions to the same short key (hash consing). */
export function createNodeKeyer(): (node: Node) => string {
  let nextId = 0;
  const intern = memoise((_text: string) => String(nextId++));
  // JSON has no bigint, and would write NaN and the infinities as null.
  const encodeNumbers = (_: string, value: unknown): unknown =>
    typeof value === "bigint" || typeof value === "number" ? `${value}n` : value;
  const getKey = memoise((node: Node): string =>
    intern(JSON.stringify({ ...node, args: getArgs(node).map(getKey) }, encodeNumbers)),
  );
  return getKey;
}

function describeOffset(offset: FrameOffset): string {
  if (typeof offset !== "number") return describeNode(interval(offset));
  if (offset === 0) return "current row";
  return `${Number.isFinite(offset) ? Math.abs(offset) : "unbounded"} ${offset < 0 ? "preceding" : "following"}`;
}

function describeWindow({ name, distinct, layout }: WindowNode, args: string[]): string {
  const { functionArgs, partition, order } = splitWindowArgs({ args, layout });
  const { directions, frame } = layout;
  const keys = order.map((key, index) => (at(directions, index).descending ? `${key} desc` : key));
  const clauses = [
    partition.length > 0 && `partition by ${partition.join(", ")}`,
    keys.length > 0 && `order by ${keys.join(", ")}`,
    frame && `${frame.unit} between ${describeOffset(frame.start)} and ${describeOffset(frame.end)}`,
  ];
  return `${name}(${distinct ? "distinct " : ""}${functionArgs.join(", ")}) over (${clauses.filter(Boolean).join(" ")})`;
}

function describeWithArgs(node: Node, args: string[], displayName: (name: string) => string): string {
  if (node.label !== undefined) return node.label;
  switch (node.kind) {
    case "column":
      return displayName(node.name);
    case "literal":
      if (types.isDate(node.value)) return `'${node.value.toISOString()}'`;
      return node.type === "text" ? `'${String(node.value)}'` : String(node.value);
    case "cast":
      return `${node.lenient ? "try_" : ""}cast(${args.join()} as ${node.to})`;
    case "aggregate":
      return `${node.name}(${node.distinct ? "distinct " : ""}${args.join(", ") || "*"})`;
    case "window":
      return describeWindow(node, args);
    case "call":
      return /^(\W+|and|or|like|div)$/.test(node.name)
        ? `(${args.join(` ${node.name} `)})`
        : `${node.name}(${args.join(", ")})`;
  }
}

/** The expression as readable text, for messages, `explain` and default column names. */
export function describeNode(node: Node, displayName: (name: string) => string = (name) => name): string {
  const describe = memoise((part: Node): string =>
    describeWithArgs(part, getArgs(part).map(describe), displayName).slice(0, LONGEST_DESCRIPTION),
  );
  return describe(node);
}

/** Removes the "#12" suffix that the SQL planner adds to make column names unique. */
export function stripSerial(name: string): string {
  return name.replace(/#\d+$/, "");
}
