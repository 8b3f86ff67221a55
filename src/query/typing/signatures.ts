// What each function and aggregate takes and gives.
import { at } from "../../collections.js";
import type { DataType } from "../../columns/table.js";
import { canonicalInteger } from "../../columns/values.js";
import { badQuery } from "../nodes.js";
import type { AggregateName, CallName, ExprType, TypedNode } from "../nodes.js";
import { converted, expectOrdered, expectType, inCommonType, isList, storedType } from "./types.js";

/** Checks the arguments, and gives them with any casts that they need. `what` describes the call, for a message. */
type Signature = (args: TypedNode[], what: () => string) => { args: TypedNode[]; type: ExprType };

/** Every argument is a number. Without a `result`, it is an integer if they all are. */
function numeric(result?: DataType): Signature {
  return (given, what) => {
    const args = given.map((arg) => expectType(arg, ["int", "float"], what));
    return { args, type: result ?? (args.every(({ type }) => type === "int") ? "int" : "float") };
  };
}

function textual(others: readonly DataType[], result: DataType): Signature {
  return (args, what) => {
    // Whether a column of codes was read as integers depends on the file, so text functions take those too.
    const first = at(args, 0);
    const text = expectType(first.type === "int" ? converted(first, "text") : first, ["text"], what);
    return {
      args: [text, ...args.slice(1).map((arg, index) => expectType(arg, [at(others, index)], what))],
      type: result,
    };
  };
}

/** The first argument is a list. Without a `result`, that has the same type. */
function ofList(result?: DataType): Signature {
  return (args, what) => {
    const { type } = at(args, 0);
    if (!isList(type)) throw badQuery(`${what()} needs a list, but is given ${type}`);
    return { args, type: result ?? type };
  };
}

/** Text that spells an integer is compared with integers as one: no column need be converted for it. */
function withIntegerLiterals(args: TypedNode[]): TypedNode[] {
  if (!args.some(({ kind, type }) => type === "int" && kind !== "literal")) return args;
  return args.map((arg) => {
    const value = arg.kind === "literal" && typeof arg.value === "string" ? canonicalInteger(arg.value) : undefined;
    return value === undefined ? arg : { kind: "literal", value, type: "int" };
  });
}

const equality: Signature = (args, what) => ({
  args: inCommonType(withIntegerLiterals(args), what, true),
  type: "boolean",
});

const ordering: Signature = (args, what) => ({
  args: inCommonType(withIntegerLiterals(args), what, false).map((arg) => expectOrdered(arg, what)),
  type: "boolean",
});

const logical: Signature = (args, what) => ({
  args: args.map((arg) => expectType(arg, ["boolean"], what)),
  type: "boolean",
});

const datePart: Signature = (args, what) => ({
  args: args.map((arg) =>
    arg.type === "text" ? converted(arg, "timestamp") : expectType(arg, ["date", "timestamp", "int"], what),
  ),
  type: "int",
});

const sameType: Signature = (given, what) => {
  const args = inCommonType(given, what, true);
  return { args, type: at(args, 0).type };
};

const branches: Signature = (given, what) => {
  const isCondition = (index: number): boolean => index % 2 === 0 && index + 1 < given.length;
  const checked = given.map((arg, index) => (isCondition(index) ? expectType(arg, ["boolean"], what) : arg));
  const { type } = sameType(
    checked.filter((_, index) => !isCondition(index)),
    what,
  );
  return { args: checked.map((arg, index) => (isCondition(index) ? arg : converted(arg, type))), type };
};

const rounding: Signature = (given, what) => {
  const { args } = numeric()(given, what);
  if (args[1]?.type === "float") throw badQuery("round needs a whole number of decimals");
  return { args, type: at(args, 0).type };
};

/** `nullif` is not here: it is typed as the `case` that it stands for. */
export const CALL_SIGNATURES: Record<Exclude<CallName, "nullif">, Signature> = {
  "+": numeric(),
  "-": numeric(),
  "*": numeric(),
  "%": numeric(),
  "/": numeric("float"),
  abs: numeric(),
  ceil: numeric("int"),
  floor: numeric("int"),
  exp: numeric("float"),
  ln: numeric("float"),
  pow: numeric("float"),
  sqrt: numeric("float"),
  round: rounding,
  "=": equality,
  "<=>": equality,
  in: equality,
  "<": ordering,
  "<=": ordering,
  and: logical,
  or: logical,
  not: logical,
  isnull: (args) => ({ args, type: "boolean" }),
  case: branches,
  coalesce: sameType,
  year: datePart,
  month: datePart,
  day: datePart,
  concat: (args) => ({ args, type: "text" }),
  concat_ws: (args, what) => ({ args: args.with(0, expectType(at(args, 0), ["text"], what)), type: "text" }),
  length: textual([], "int"),
  like: textual(["text"], "boolean"),
  lower: textual([], "text"),
  upper: textual([], "text"),
  trim: textual([], "text"),
  regexp_extract: textual(["text", "int"], "text"),
  regexp_replace: textual(["text", "text"], "text"),
  split: textual(["text"], "list<text>"),
  substring: textual(["int", "int"], "text"),
  array_contains: ofList("boolean"),
  or_empty: ofList(),
  size: ofList("int"),
  sort_array: ofList(),
};

export function listOf(element: ExprType): DataType {
  const stored = storedType(element);
  if (isList(stored)) throw badQuery("a list cannot hold lists");
  return `list<${stored}>`;
}

const extreme: Signature = (args, what) => ({ args, type: expectOrdered(at(args, 0), what).type });
const collecting: Signature = (args) => ({ args, type: listOf(at(args, 0).type) });

export const AGGREGATE_SIGNATURES: Record<AggregateName, Signature> = {
  count: (args) => ({ args, type: "int" }),
  sum: numeric(),
  avg: numeric("float"),
  stddev: numeric("float"),
  min: extreme,
  max: extreme,
  first: sameType,
  collect_list: collecting,
  collect_set: collecting,
};
