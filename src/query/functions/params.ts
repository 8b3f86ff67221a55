// The vocabulary of function signatures: kinds of parameter for an entry's `takes`, and rules for its `check` and
// `gives`.
//
// A parameter's `accept` checks an argument's type and adds any cast, and `what` describes the call for its errors.
// `fromText` is the type to which Spark's dialect casts a text argument. `value` validates a plain JavaScript argument,
// and `isSmall` marks a count or a position, which needs no bigint.
import { aBoolean, aNumber, aString } from "../../base/checks.js";
import { at } from "../../base/collections.js";
import { elementType } from "../../columns/table.js";
import type { DataType } from "../../columns/table.js";
import type { Scalar } from "../../columns/values.js";
import { badQuery } from "../plan/nodes.js";
import type { ExprType, TypedNode } from "../plan/nodes.js";
import type { Param, DescribeCall } from "../plan/registry.js";
import { coerce, expectOrdered, expectType, coerceToCommonType, isList, toStoredType } from "../plan/types.js";

const acceptTypes =
  (...types: DataType[]): Param["accept"] =>
  (arg, what) =>
    expectType(arg, types, what);

export const ANY: Param = { accept: (arg) => arg };
export const ORDERED: Param = { accept: expectOrdered, isCompared: true };
export const BOOLEAN: Param = { accept: acceptTypes("boolean") };
export const NUMBER: Param = { accept: acceptTypes("int", "float"), fromText: "float" };
export const INTEGER: Param = { accept: acceptTypes("int"), fromText: "int" };
export const FLOAT: Param = { ...NUMBER, accept: (arg, what) => coerce(NUMBER.accept(arg, what), "float") };

/**
 * Text. Integers, dates and times are cast to it, since whether a column of codes is read as integers depends on the
 * file.
 */
export const TEXT: Param = {
  accept: (arg, what) =>
    /^(int|date|timestamp)$/.test(arg.type) ? coerce(arg, "text") : expectType(arg, ["text"], what),
};

/** A timestamp. An integer counts as seconds since 1970. */
export const TIME: Param = {
  accept: (arg, what) => coerce(expectType(arg, ["timestamp", "date", "int", "text"], what), "timestamp"),
};

export const DAY: Param = {
  accept: (arg, what) => coerce(arg.type === "date" || arg.type === "int" ? arg : TIME.accept(arg, what), "date"),
};

export const LIST: Param = {
  accept(arg, what) {
    if (arg.type === "null" || isList(arg.type)) return coerce(arg, arg.type === "null" ? "list<text>" : arg.type);
    throw badQuery(`${what()} needs a list, but is given ${arg.type}. Make one with split.`);
  },
};

// Builders take the following as plain values, so a string is text and not a column's name.
export const VALUE: Param = { ...ANY, value: (_, value) => value };
export const STRING: Param = { accept: acceptTypes("text"), value: aString };
export const PATTERN: Param = { ...STRING, isPattern: true };
export const FLAG: Param = { ...BOOLEAN, value: aBoolean };
export const COUNT: Param = { ...INTEGER, value: aNumber, isSmall: true };

/**
 * A setting: a parameter that must be a non-null literal and pass `test`. `rule` describes that for the error message.
 */
export function fixed(param: Param, rule = "a constant", test: (value: Scalar) => boolean = () => true): Param {
  return {
    ...param,
    accept(arg, what) {
      if (arg.kind === "literal" && arg.value !== null && test(arg.value)) return param.accept(arg, what);
      throw badQuery(`${what()} needs ${rule} as its setting`);
    },
  };
}

export const POSITIVE = fixed(COUNT, "a whole number above 0", (count) => Number(count) > 0);

export function optional(param: Param, otherwise?: Scalar): Param {
  return { ...param, isOptional: true, default: otherwise };
}

/** A variadic parameter, for one or more arguments. */
export function repeated(param: Param): Param {
  return { ...param, repeats: true };
}

/** Casts the arguments to their common type. Integers mixed with text become text, which suits ids. */
export const unifyTypes = (args: TypedNode[], what: DescribeCall): TypedNode[] => coerceToCommonType(args, what, true);

export const firstType = (args: TypedNode[]): ExprType => at(args, 0).type;
export const firstElementType = (args: TypedNode[]): ExprType => elementType(toStoredType(firstType(args))) ?? "null";
export const intOrFloat = (args: TypedNode[]): ExprType => (args.every(({ type }) => type === "int") ? "int" : "float");
