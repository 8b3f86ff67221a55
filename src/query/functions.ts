import { aBoolean, aNumber, aString, checkChoice } from "../arguments.js";
import type { Check } from "../arguments.js";
import type { Scalar } from "../columns/values.js";
import { checkOptions } from "../options.js";
import { Expr, Ordering, When, columnNode, conditionNode, operandNode, sortNode } from "./expression.js";
import type { ColumnRef, Operand } from "./expression.js";
import { aggregate, call, column, literal } from "./nodes.js";
import type { AggregateName, CallName } from "./nodes.js";

function apply(name: CallName, first: ColumnRef, ...others: Operand[]): Expr {
  return new Expr(call(name, columnNode(first), ...others.map(operandNode)));
}

function aggregated(name: AggregateName, refs: ColumnRef[], distinct = false): Expr {
  return new Expr(aggregate(name, refs.map(columnNode), distinct));
}

/** An argument that is a value of one type. An expression may stand in for it. */
function fixed<T extends Scalar>(check: Check<T>, name: string, value: unknown): Operand {
  return value instanceof Expr || value === null ? value : check(name, value);
}

function ordering(call: string, ref: ColumnRef, given: { nulls?: "first" | "last" }): Ordering {
  const descending = call === "desc";
  const { nulls = descending ? "last" : "first" } = checkOptions(call, given, { nulls: aString });
  return new Ordering({
    node: sortNode(ref),
    descending,
    nullsFirst: checkChoice("nulls", nulls, ["first", "last"]) === "first",
  });
}

export function col(name: string): Expr {
  return new Expr(column(aString("a column's name", name)));
}

export function lit(value: Scalar): Expr {
  return new Expr(literal(value));
}

export function when(condition: Expr, value: Operand): When {
  return new When([conditionNode(condition), operandNode(value)]);
}

/** Nulls come first unless `nulls` says otherwise, as in Spark. */
export function asc(ref: ColumnRef, options: { nulls?: "first" | "last" } = {}): Ordering {
  return ordering("asc", ref, options);
}

/** Nulls come last unless `nulls` says otherwise, as in Spark. */
export function desc(ref: ColumnRef, options: { nulls?: "first" | "last" } = {}): Ordering {
  return ordering("desc", ref, options);
}

/** Of rows, or of a column's values that are not null. */
export function count(ref?: ColumnRef): Expr {
  return aggregated("count", ref === undefined ? [] : [ref]);
}

export function countDistinct(ref: ColumnRef, ...others: ColumnRef[]): Expr {
  return aggregated("count", [ref, ...others], true);
}

export function sum(ref: ColumnRef): Expr {
  return aggregated("sum", [ref]);
}

export function avg(ref: ColumnRef): Expr {
  return aggregated("avg", [ref]);
}

export function min(ref: ColumnRef): Expr {
  return aggregated("min", [ref]);
}

export function max(ref: ColumnRef): Expr {
  return aggregated("max", [ref]);
}

/** Of a sample: null for fewer than two values. */
export function stddev(ref: ColumnRef): Expr {
  return aggregated("stddev", [ref]);
}

/** The value in the group's first row, which may be null. */
export function first(ref: ColumnRef): Expr {
  return aggregated("first", [ref]);
}

/** The values that are not null, in the order of the rows. */
export function collectList(ref: ColumnRef): Expr {
  return aggregated("collect_list", [ref]);
}

/** The distinct values that are not null, sorted. */
export function collectSet(ref: ColumnRef): Expr {
  return aggregated("collect_set", [ref]);
}

export function coalesce(ref: ColumnRef, ...others: ColumnRef[]): Expr {
  return new Expr(call("coalesce", ...[ref, ...others].map(columnNode)));
}

/** Halves round away from zero. */
export function round(ref: ColumnRef, decimals = 0): Expr {
  return apply("round", ref, fixed(aNumber, "decimals", decimals));
}

export function lower(ref: ColumnRef): Expr {
  return apply("lower", ref);
}

export function upper(ref: ColumnRef): Expr {
  return apply("upper", ref);
}

export function trim(ref: ColumnRef): Expr {
  return apply("trim", ref);
}

/** In code points. */
export function length(ref: ColumnRef): Expr {
  return apply("length", ref);
}

/** `pattern` is a regular expression: write "[|]" for a bar. */
export function split(ref: ColumnRef, pattern: string): Expr {
  return apply("split", ref, fixed(aString, "pattern", pattern));
}

/** Joins values and the elements of lists, passing over nulls. */
export function concatWs(separator: string, ...refs: ColumnRef[]): Expr {
  return new Expr(call("concat_ws", operandNode(fixed(aString, "separator", separator)), ...refs.map(columnNode)));
}

/** Text sorts by code point. */
export function sortArray(ref: ColumnRef, ascending = true): Expr {
  return apply("sort_array", ref, fixed(aBoolean, "ascending", ascending));
}

/** Gives "" where the pattern does not match. */
export function regexpExtract(ref: ColumnRef, pattern: string, group = 1): Expr {
  return apply("regexp_extract", ref, fixed(aString, "pattern", pattern), fixed(aNumber, "group", group));
}

/** Replaces every match. `$1` stands for a group. */
export function regexpReplace(ref: ColumnRef, pattern: string, replacement: string): Expr {
  return apply("regexp_replace", ref, fixed(aString, "pattern", pattern), fixed(aString, "replacement", replacement));
}

/** Of a date, a time, or seconds since 1970, in UTC. So are `month` and `day`. */
export function year(ref: ColumnRef): Expr {
  return apply("year", ref);
}

export function month(ref: ColumnRef): Expr {
  return apply("month", ref);
}

export function day(ref: ColumnRef): Expr {
  return apply("day", ref);
}
