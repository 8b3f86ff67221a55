// The function registry. Every scalar function, aggregate, window function and generator is one entry, defined in
// `functions/`. SQL, the library's builders, the typing pass, both backends, the shell and docs/functions.md all read
// it, so a new function needs no other change.
//
// An entry's hooks run in this order:
// 1. `rewrite`, when the call is written;
// 2. `expand`, then each parameter's `accept`, `check` and `gives`, in the typing pass;
// 3. `native`, `branches`, `compile` or `apply` (for an aggregate, `measures` or `holistic`) locally, or `spark` on a cluster.
import type { Check } from "../../base/checks.js";
import type { DataType } from "../../columns/table.js";
import type { Scalar, Value } from "../../columns/values.js";
import { RateloomError } from "../../base/errors.js";
import type { NativeFunction, Statistic } from "../../runtime/addon-types.js";
import type { Measure } from "../exec/measures.js";
import type { TypedExpr } from "../functions/typed-expr.js";
import type { AggregateNode, ExprType, Node, TypedNode } from "./nodes.js";

/** Describes the call being checked. It is lazy, since only an error message needs the text. */
export type DescribeCall = () => string;

export interface Param {
  /** Checks an argument's type, and returns the argument with any cast that it needs. */
  accept: (arg: TypedNode, what: DescribeCall) => TypedNode;
  /**
   * If present, the builder takes a plain value here and validates it with this check. Otherwise a string names a
   * column.
   */
  value?: Check;
  isOptional?: boolean;
  /** The value of an optional argument that is left out. */
  default?: Scalar;
  /** The parameter is variadic: it covers all the remaining arguments. */
  repeats?: boolean;
  /** The type to which Spark's dialect implicitly casts a text argument. */
  fromText?: "int" | "float";
  /** The argument is a count or a position: a `number` in JavaScript, and a 32-bit INT in Spark. */
  isSmall?: boolean;
  /** The function compares this argument's values by their codes, so text must not be plain. */
  isCompared?: boolean;
  /** The argument is a regular expression or a LIKE pattern. */
  isPattern?: boolean;
}

/** An argument as Spark SQL. */
export interface SparkArg {
  sql: string;
  type: ExprType;
  /** Present for a literal. */
  constant?: Scalar;
}

/** Writes a call of one of Spark's functions. For an aggregate it adds any DISTINCT and OVER. */
export type SparkCall = (name: string, ...args: (SparkArg | string)[]) => string;

export interface Entry {
  /** The name in SQL. The builder has the same name in camel case. */
  name: string;
  aliases?: readonly string[];
  /** SQL cannot call the function by name. Only operators and rewrites produce it. */
  isInternal?: boolean;
  takes: readonly Param[];
  /** Checks the arguments against each other, after each has been accepted, and may cast them. */
  check?: (args: TypedNode[], what: DescribeCall) => TypedNode[];
  /** The result's type. */
  gives: DataType | ((args: TypedNode[]) => ExprType);
  /** May replace the call by another expression, before any types are known. */
  rewrite?: (args: Node[], distinct: boolean) => Node | undefined;
  /** Writes the call in Spark SQL. The default is the same name with the same arguments. */
  spark?: (args: SparkArg[], call: SparkCall) => string;
}

/** What a `compile` hook may need beyond the operations of `typed-expr.ts`. */
export interface Compiler {
  /** The type of the call's result. */
  type: ExprType;
  compare: (operator: "=" | "<" | "<=", args: readonly TypedExpr[]) => Promise<TypedExpr>;
  isIn: (args: readonly TypedExpr[]) => Promise<TypedExpr>;
  isInRows: (values: readonly TypedExpr[], rows: readonly Scalar[][]) => Promise<TypedExpr>;
  /** Re-encodes values of one type with a common dictionary, so that their codes can be compared or mixed. */
  share: (exprs: TypedExpr[]) => Promise<TypedExpr[]>;
  /** Runs the entry's `apply` on these arguments. `type` is that of its results, if the call has another. */
  perValue: (args: readonly TypedExpr[], type?: DataType) => Promise<TypedExpr>;
}

/** Every call must be handled by one of `rewrite`, `expand`, `native`, `branches`, `compile` and `apply`. */
export interface ScalarEntry extends Entry {
  /** May replace the call by another expression, once the types of its arguments are known. */
  expand?: (args: TypedNode[], what: DescribeCall, coercesText: boolean) => Node | undefined;
  /** The function of text or lists in `native/kernels/src/functions` that computes the call. */
  native?: NativeFunction;
  /** The call as a CASE: condition, value, …, default. A branch is evaluated only for the rows that reach it. */
  branches?: (args: TypedNode[]) => TypedNode[];
  /** Builds the call from the kernels' operations. */
  compile?: (args: TypedExpr[], compiler: Compiler) => TypedExpr | Promise<TypedExpr>;
  /**
   * The compiled code is slower than a table lookup, so it is tabulated where possible. It must give null for a null
   * argument.
   */
  isCostly?: boolean;
  /**
   * Computes the result in JavaScript. Dates are days, and times
   * microseconds.
   */
  apply?: (args: never, types: DataType[], result: DataType) => Value;
  /** `apply` or `native` is called for null arguments too. Otherwise a null argument gives null. */
  takesNulls?: boolean;
}

/** A holistic aggregate, such as the median, needs all of a group's values at once rather than a running state. */
export type Holistic = Statistic | "list" | "set";

/** An aggregate defines either `measures` or `holistic`, unless `rewrite` always replaces it. */
export interface AggregateEntry extends Entry {
  /** The running states that the aggregate needs, such as a sum and a count for the mean. */
  measures?: (args: TypedExpr[]) => Measure[];
  /** Computes the aggregate from the measures' results. The default is the first result. */
  finish?: (results: TypedExpr[]) => TypedExpr;
  holistic?: (args: TypedExpr[]) => Holistic;
  /** The value for a group without rows, if that is not null. */
  empty?: 0 | "list";
  /** The result may change with the order of the rows, as that of `first` does. */
  dependsOnOrder?: boolean;
  /**
   * For an aggregate that does not skip nulls: the name of its variant that takes a FILTER condition as a second
   * argument.
   */
  filtered?: string;
}

/**
 * Which rows of the partition a window function reads: the call's own frame, the whole partition, the rows up to the
 * current row's last tie ("throughPeers"), or the rows before or after the current row.
 */
export type Reach = "frame" | "partition" | "throughPeers" | "before" | "after";

/** The primitives from which window functions are built. */
export interface WindowCompiler {
  number: (kind: "rowNumber" | "rank" | "denseRank") => Promise<TypedExpr>;
  /** The number of rows within reach. */
  size: (reach: Reach) => Promise<TypedExpr>;
  /**
   * The value in the nth row within reach, counted from the end if `nth` is negative. If there is no such row, it is
   * `otherwise`.
   */
  nth: (reach: Reach, nth: number, value: TypedExpr, skipsNulls: boolean, otherwise?: TypedExpr) => Promise<TypedExpr>;
}

export interface WindowEntry extends Entry {
  compile: (args: TypedExpr[], window: WindowCompiler) => Promise<TypedExpr>;
  /** Peers, which are rows that tie in the window's order, get the same result. */
  treatsPeersAlike?: boolean;
  /** The function reads the call's frame. Others, such as ranks, ignore it. */
  usesFrame?: boolean;
}

/** A generator makes a row of each element of a list. */
export interface GeneratorEntry extends Entry {
  /** A row with an empty or null list is kept, with a null element. */
  isOuter: boolean;
  /** The generator also gives a column with each element's index. */
  hasPosition: boolean;
}

export type Definition =
  | ({ kind: "scalar" } & ScalarEntry)
  | ({ kind: "aggregate" } & AggregateEntry)
  | ({ kind: "window" } & WindowEntry)
  | ({ kind: "generator" } & GeneratorEntry);

/**
 * Definitions by name and by alias. Each file of `functions/` registers its own when it loads, and `functions/index.ts`
 * loads them all.
 */
export const REGISTRY = new Map<string, Definition>();

export function getDefinition(name: string): Definition;
export function getDefinition<Kind extends Definition["kind"]>(name: string, kind: Kind): Definition & { kind: Kind };
export function getDefinition(name: string, kind?: Definition["kind"]): Definition {
  const definition = REGISTRY.get(name);
  if (definition && definition.kind === (kind ?? definition.kind)) return definition;
  throw new RateloomError("INTERNAL", `${name} is not in the registry as a function of this kind`);
}

/** The names that SQL can call. */
export function functionNames(): string[] {
  return [...REGISTRY].filter(([, { isInternal }]) => !isInternal).map(([name]) => name);
}

/** The parameter that the argument at `index` binds to. */
export function paramAt({ takes }: Entry, index: number): Param | undefined {
  return takes[index] ?? (takes.at(-1)?.repeats ? takes.at(-1) : undefined);
}

/**
 * Whether the call has a DISTINCT that changes its result. `first`, `max_by` and the like pick one row, and ignore
 * DISTINCT.
 */
export function hasEffectiveDistinct({ name, distinct }: AggregateNode): boolean {
  const { dependsOnOrder, holistic } = getDefinition(name, "aggregate");
  return distinct && !(dependsOnOrder && !holistic);
}

/** Builds the node for a call, applying the entry's `rewrite` if it has one. */
export function createCall(definition: Definition, args: Node[], distinct = false): Node {
  const { name, kind } = definition;
  return (
    definition.rewrite?.(args, distinct) ??
    (kind === "aggregate" ? { kind, name, distinct, args } : { kind: "call", name, args })
  );
}
