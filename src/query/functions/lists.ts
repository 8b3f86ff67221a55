// Functions of lists, and the generators that turn lists into rows.
//
// Each entry `takes` parameters and `gives` a type, and `check` compares its arguments' types. It is `native`, or `apply`
// computes it in JavaScript. `spark` writes the call in Spark SQL, where that differs.
import { at } from "../../base/collections.js";
import type { Scalar } from "../../columns/values.js";
import type { ColumnRef, Expr, Operand } from "../plan/expression.js";
import { badQuery } from "../plan/nodes.js";
import type { TypedNode } from "../plan/nodes.js";
import type { GeneratorEntry, ScalarEntry, DescribeCall } from "../plan/registry.js";
import { coerce, toListType } from "../plan/types.js";
import { generator, scalar } from "./define.js";
import { ANY, COUNT, FLAG, LIST, STRING, TEXT, VALUE } from "./params.js";
import { firstElementType, firstType, unifyTypes, optional, repeated } from "./params.js";

type OneList = [list: ColumnRef];
type TwoLists = [list: ColumnRef, other: ColumnRef];
type List = Scalar[];

/** Nulls come first, and NaN last. */
function compareScalars(a: Scalar, b: Scalar): number {
  if (a === null || b === null) return Number(b === null) - Number(a === null);
  if (Number.isNaN(a) || Number.isNaN(b)) return Number(Number.isNaN(a)) - Number(Number.isNaN(b));
  return typeof a === "string" ? Buffer.compare(Buffer.from(a), Buffer.from(String(b))) : a < b ? -1 : Number(a > b);
}

const equals = (a: Scalar) => (b: Scalar) => compareScalars(a, b) === 0;
const deduplicate = (list: List): List => [...new Set(list)];
const sortNonNulls = (list: List): List => list.filter((element) => element !== null).sort(compareScalars);

/**
 * Casts the second argument, the value to look for, to the list's element type. Integers and floats compare without a
 * cast.
 */
function coerceToElement(args: TypedNode[]): TypedNode[] {
  const types = [firstElementType(args), at(args, 1).type];
  const areNumbers = types.every((type) => type === "int" || type === "float");
  return areNumbers ? args : args.with(1, coerce(at(args, 1), at(types, 0)));
}

function requireSameListType(args: TypedNode[], what: DescribeCall): TypedNode[] {
  if (args.every(({ type }) => type === firstType(args))) return args;
  throw badQuery(`${what()} needs lists of one type, but is given ${args.map(({ type }) => type).join(" and ")}`);
}

function defineSetOperation(name: string, combine: (list: List, other: List) => List): ScalarEntry {
  const apply = ([list, other]: [List, List]): List => deduplicate(combine(list, other));
  return { name, takes: [LIST, LIST], check: requireSameListType, gives: firstType, apply };
}

function defineExplode(name: string, options: Pick<GeneratorEntry, "isOuter" | "hasPosition">): GeneratorEntry {
  return { name, takes: [LIST], gives: firstElementType, ...options };
}

/** A list of the values. */
export const array = scalar<[value: ColumnRef | number, ...others: (ColumnRef | number)[]]>({
  name: "array",
  takes: [repeated(ANY)],
  check: unifyTypes,
  gives: (args) => toListType(firstType(args)),
  takesNulls: true,
  native: "array",
});

/** The number of elements. */
export const size = scalar<OneList>({
  name: "size",
  aliases: ["array_size", "cardinality"],
  takes: [LIST],
  gives: "int",
  native: "size",
});

/** The element at an index from 0, or null if there is none. SQL also has `list[index]`. */
export const get = scalar<[list: ColumnRef, index: number | Expr]>({
  name: "get",
  takes: [LIST, COUNT],
  gives: firstElementType,
  native: "get",
});

/** The element at a position from 1, or null if there is none. A negative position counts from the end. */
export const elementAt = scalar<[list: ColumnRef, position: number | Expr]>({
  name: "element_at",
  aliases: ["try_element_at"],
  takes: [LIST, COUNT],
  gives: firstElementType,
  native: "elementAt",
  spark: (args, sql) => sql("try_element_at", ...args),
});

/** `length` elements, starting at a position that counts as in `element_at`. */
export const slice = scalar<[list: ColumnRef, position: number | Expr, length: number | Expr]>({
  name: "slice",
  takes: [LIST, COUNT, COUNT],
  gives: firstType,
  native: "slice",
});

/** Whether the list contains the value. If it does not, but contains a null, the result is null. */
export const arrayContains = scalar<[list: ColumnRef, value: Operand]>({
  name: "array_contains",
  takes: [LIST, VALUE],
  check: coerceToElement,
  gives: "boolean",
  native: "arrayContains",
});

/** The position of the value's first occurrence, from 1, or 0 if there is none. */
export const arrayPosition = scalar<[list: ColumnRef, value: Operand]>({
  name: "array_position",
  takes: [LIST, VALUE],
  check: coerceToElement,
  gives: "int",
  apply: ([list, value]: [List, Scalar]) => list.findIndex(equals(value)) + 1,
});

/** The list without the elements that equal the value. */
export const arrayRemove = scalar<[list: ColumnRef, value: Operand]>({
  name: "array_remove",
  takes: [LIST, VALUE],
  check: coerceToElement,
  gives: firstType,
  apply: ([list, value]: [List, Scalar]) => list.filter((element) => !equals(value)(element)),
});

/** Sorts the elements. Text sorts by code point, and nulls are the smallest. */
export const sortArray = scalar<[list: ColumnRef, ascending?: boolean]>({
  name: "sort_array",
  takes: [LIST, optional(FLAG, true)],
  gives: firstType,
  apply: ([list, ascending]: [List, boolean]) =>
    list.toSorted((a, b) => (ascending ? compareScalars(a, b) : compareScalars(b, a))),
});

/** Sorts the elements in ascending order, with nulls last. */
export const arraySort = scalar<OneList>({
  name: "array_sort",
  takes: [LIST],
  gives: firstType,
  apply: ([list]: [List]) => [...sortNonNulls(list), ...list.filter((element) => element === null)],
});

/** Reverses the elements of a list, or the characters of a text. */
export const reverse = scalar<[value: ColumnRef]>({
  name: "reverse",
  takes: [{ accept: (arg, what) => (arg.type.startsWith("list") ? arg : TEXT.accept(arg, what)) }],
  gives: firstType,
  apply: ([value]: [List | string]) => (Array.isArray(value) ? value.toReversed() : [...value].reverse().join("")),
});

/** Removes duplicate elements, keeping the first of each. */
export const arrayDistinct = scalar<OneList>({
  name: "array_distinct",
  takes: [LIST],
  gives: firstType,
  apply: ([list]: [List]) => deduplicate(list),
});

/** The smallest element that is not null. */
export const arrayMin = scalar<OneList>({
  name: "array_min",
  takes: [LIST],
  gives: firstElementType,
  apply: ([list]: [List]) => sortNonNulls(list).at(0) ?? null,
});

/** The largest element. */
export const arrayMax = scalar<OneList>({
  name: "array_max",
  takes: [LIST],
  gives: firstElementType,
  apply: ([list]: [List]) => sortNonNulls(list).at(-1) ?? null,
});

/** Joins the elements into one text. Nulls are skipped, unless `forNull` gives a text for them. */
export const arrayJoin = scalar<[list: ColumnRef, separator: string, forNull?: string]>({
  name: "array_join",
  takes: [LIST, STRING, optional(STRING)],
  gives: "text",
  native: "arrayJoin",
  spark: ([list, ...others], sql) => sql("array_join", `CAST(${list?.sql} AS ARRAY<STRING>)`, ...others),
});

/** The distinct elements that are in either list. */
export const arrayUnion = scalar<TwoLists>(defineSetOperation("array_union", (list, other) => [...list, ...other]));

/** The distinct elements that are in both lists. */
export const arrayIntersect = scalar<TwoLists>(
  defineSetOperation("array_intersect", (list, other) => list.filter((element) => other.includes(element))),
);

/** The distinct elements that are only in the first list. */
export const arrayExcept = scalar<TwoLists>(
  defineSetOperation("array_except", (list, other) => list.filter((element) => !other.includes(element))),
);

/**
 * Whether the lists share a value. If they do not, but neither is empty and one contains a null, the result is null.
 */
export const arraysOverlap = scalar<TwoLists>({
  name: "arrays_overlap",
  takes: [LIST, LIST],
  check: requireSameListType,
  gives: "boolean",
  apply([list, other]: [List, List]) {
    if (list.some((element) => element !== null && other.includes(element))) return true;
    return list.length > 0 && other.length > 0 && [...list, ...other].includes(null) ? null : false;
  },
});

scalar({
  name: "concat_lists",
  isInternal: true,
  takes: [repeated(LIST)],
  check: requireSameListType,
  gives: firstType,
  apply: (lists: List[]) => lists.flat(),
  spark: (args, sql) => sql("concat", ...args),
});

/** A row for each element, in a column named `col`. Rows with an empty or null list are dropped. */
export const explode = generator<OneList>(defineExplode("explode", { isOuter: false, hasPosition: false }));

/** Like `explode`, but a row with an empty or null list is kept, with a null. */
export const explodeOuter = generator<OneList>(defineExplode("explode_outer", { isOuter: true, hasPosition: false }));

/** Like `explode`, with a first column `pos` for each element's index from 0. */
export const posexplode = generator<OneList>(defineExplode("posexplode", { isOuter: false, hasPosition: true }));

/** Like `explode_outer`, with a first column `pos`. */
export const posexplodeOuter = generator<OneList>(
  defineExplode("posexplode_outer", { isOuter: true, hasPosition: true }),
);
