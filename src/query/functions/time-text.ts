// Functions that convert dates and times to and from text and Unix seconds.
//
// In each definition, `takes` lists the parameters and `gives` is the result's type. `rewrite` replaces the call by
// another expression before the argument types are known, and `expand` does so after. `apply` computes the result in
// JavaScript, once for each distinct combination of arguments.
import { at } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import type { ColumnRef } from "../plan/expression.js";
import { call, cast, literal } from "../plan/nodes.js";
import type { Node, TypedNode } from "../plan/nodes.js";
import type { ScalarEntry } from "../plan/registry.js";
import { FULL_TIME_PATTERN } from "../plan/types.js";
import { asTime } from "./calendar.js";
import { scalar } from "./define.js";
import { ANY, INTEGER, NUMBER, STRING, TEXT, TIME, optional } from "./params.js";
import { findFinestUnit, parseTime } from "./time-patterns.js";
import { ints } from "./typed-expr.js";

type ConversionArgs = [value: ColumnRef, pattern?: string];

for (const name of ["parse_time", "try_parse_time"]) {
  scalar({
    name,
    isInternal: true,
    takes: [TEXT, STRING],
    gives: "timestamp",
    apply([text, pattern]: [string, string]) {
      const time = parseTime(text, pattern);
      if (time !== null || name === "try_parse_time") return time;
      const cure = "Use try_to_timestamp or try_to_date to get null for such values.";
      throw new RateloomError("BAD_INPUT", `${JSON.stringify(text)} does not fit the pattern '${pattern}'. ${cure}`);
    },
    spark: (args, sql) => sql(name.replace("parse_time", "to_timestamp"), ...args),
  });
}

/**
 * Converts a value to a date or a time, by the pattern if there is one. A value that is already a date or a time
 * ignores the pattern.
 */
function convertToTime(
  [value = literal(null), pattern]: readonly Node[],
  to: "date" | "timestamp",
  lenient = false,
): Node {
  const { type } = value as TypedNode;
  if (!pattern || type === "date" || type === "timestamp") return cast(value, to, lenient);
  return cast(call(lenient ? "try_parse_time" : "parse_time", value, pattern), to);
}

function defineCount(name: string, micros: number): ScalarEntry {
  return { name, takes: [INTEGER], gives: "timestamp", compile: (args) => asTime(ints.times(at(args, 0), micros)) };
}

function defineConversion(name: string, to: "date" | "timestamp"): ScalarEntry {
  return {
    name,
    takes: [ANY, optional(STRING)],
    gives: to,
    expand: (args) => convertToTime(args, to, name.startsWith("try")),
  };
}

/**
 * Formats a time with a Java pattern, such as `yyyy-MM-dd HH:mm:ss`, `MMM yyyy` or `EEEE`. In the functions that parse
 * text, a part in `[…]` is optional.
 */
export const dateFormat = scalar<[time: ColumnRef, pattern: string]>({
  name: "date_format",
  takes: [TIME, STRING],
  gives: "text",
  // Text is made once for each distinct value, so truncating the time to the pattern's finest unit first leaves far
  // fewer to format.
  expand(args) {
    const pattern = at(args, 1);
    const unit = pattern.kind === "literal" && typeof pattern.value === "string" && findFinestUnit(pattern.value);
    return call("format_time", unit ? call("date_trunc", literal(unit), at(args, 0)) : at(args, 0), pattern);
  },
});

scalar({
  name: "format_time",
  isInternal: true,
  takes: [TIME, STRING],
  gives: "text",
  native: "dateFormat",
  spark: (args, sql) => sql("date_format", ...args),
});

/** Formats seconds since 1970, by default as `yyyy-MM-dd HH:mm:ss`. */
export const fromUnixtime = scalar<[seconds: ColumnRef, pattern?: string]>({
  name: "from_unixtime",
  takes: [NUMBER, optional(STRING, FULL_TIME_PATTERN)],
  gives: "text",
  expand(args) {
    const seconds = at(args, 0);
    const needsCast = seconds.type === "float" || seconds.type === "text";
    return call("date_format", needsCast ? cast(seconds, "int") : seconds, at(args, 1));
  },
});

/** Converts seconds since 1970 to a time. */
export const timestampSeconds = scalar<[seconds: ColumnRef]>({
  name: "timestamp_seconds",
  takes: [NUMBER],
  gives: "timestamp",
  expand: (args) => cast(at(args, 0), "timestamp"),
});

/** Converts milliseconds since 1970 to a time. */
export const timestampMillis = scalar<[milliseconds: ColumnRef]>(defineCount("timestamp_millis", 1000));

/** Converts microseconds since 1970 to a time. */
export const timestampMicros = scalar<[microseconds: ColumnRef]>(defineCount("timestamp_micros", 1));

/** Converts a time, or a text with its pattern, to seconds since 1970. The default is the current time. */
export const unixTimestamp = scalar<[time?: ColumnRef, pattern?: string]>({
  name: "unix_timestamp",
  aliases: ["to_unix_timestamp", "unix_seconds"],
  takes: [optional(ANY), optional(STRING)],
  gives: "int",
  rewrite: (args) => (args.length === 0 ? call("unix_timestamp", literal(new Date())) : undefined),
  expand: (args) => cast(convertToTime(args, "timestamp"), "int"),
});

/** Converts a time, or a text with its pattern, to a date. Text that does not match is an error. */
export const toDate = scalar<ConversionArgs>(defineConversion("to_date", "date"));

/** Converts a date, seconds since 1970, or a text with its pattern, to a time. Text that does not match is an error. */
export const toTimestamp = scalar<ConversionArgs>(defineConversion("to_timestamp", "timestamp"));

/** Like `to_date`, but null for text that does not match. */
export const tryToDate = scalar<ConversionArgs>(defineConversion("try_to_date", "date"));

/** Like `to_timestamp`, but null for text that does not match. */
export const tryToTimestamp = scalar<ConversionArgs>(defineConversion("try_to_timestamp", "timestamp"));
