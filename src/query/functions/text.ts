// Text functions. Positions count code points, from 1.
//
// Each entry `takes` parameters and `gives` a type. Most are `native`, and `apply` computes the others in JavaScript.
// Both see nulls only with `takesNulls`. `spark` writes the call in Spark SQL, where that differs.
import type { ColumnRef, Expr } from "../plan/expression.js";
import { call } from "../plan/nodes.js";
import type { ScalarEntry, SparkArg } from "../plan/registry.js";
import { isList } from "../plan/types.js";
import { scalar } from "./define.js";
import { ANY, COUNT, STRING, TEXT, optional, repeated } from "./params.js";

type OneText = [text: ColumnRef];
type Count = number | Expr;
type TwoTexts = [text: ColumnRef, part: string | Expr];

const castToSparkText = ({ sql }: SparkArg): string => `CAST(${sql} AS STRING)`;

function defineTextTest(name: "contains" | "startswith" | "endswith"): ScalarEntry {
  return { name, takes: [TEXT, STRING], gives: "boolean", native: name };
}

/** With two arguments, the first lists the characters to remove, as in Spark. */
function defineTrim(name: "trim" | "ltrim" | "rtrim", ends: "both" | "leading" | "trailing"): ScalarEntry {
  return {
    name,
    takes: [TEXT, optional(TEXT)],
    gives: "text",
    native: name,
    spark: ([first, text], sql) => (text ? `trim(${ends} ${first?.sql} FROM ${text.sql})` : sql(name, first ?? "")),
  };
}

function definePad(name: "lpad" | "rpad"): ScalarEntry {
  return { name, takes: [TEXT, COUNT, optional(STRING, " ")], gives: "text", native: name };
}

/** The text in lower case. */
export const lower = scalar<OneText>({
  name: "lower",
  aliases: ["lcase"],
  takes: [TEXT],
  gives: "text",
  native: "lower",
});

/** The text in upper case. */
export const upper = scalar<OneText>({
  name: "upper",
  aliases: ["ucase"],
  takes: [TEXT],
  gives: "text",
  native: "upper",
});

/** Capitalises each word, and puts its other letters in lower case. Spaces separate words. */
export const initcap = scalar<OneText>({
  name: "initcap",
  takes: [TEXT],
  gives: "text",
  native: "initcap",
});

// The exported wrappers drop any second argument, such as the index that `names.map(trim)` passes.
const trimBoth = scalar<OneText>(defineTrim("trim", "both"));
const trimLeading = scalar<OneText>(defineTrim("ltrim", "leading"));
const trimTrailing = scalar<OneText>(defineTrim("rtrim", "trailing"));

/** Removes spaces from both ends. SQL can name other characters: `trim(both '()' from text)`. */
export const trim: typeof trimBoth = (text) => trimBoth(text);

/** Removes spaces from the start. */
export const ltrim: typeof trimBoth = (text) => trimLeading(text);

/** Removes spaces from the end. */
export const rtrim: typeof trimBoth = (text) => trimTrailing(text);

/** The number of code points. */
export const length = scalar<OneText>({
  name: "length",
  aliases: ["len", "char_length", "character_length"],
  takes: [TEXT],
  gives: "int",
  native: "length",
});

/** The part of the text that starts at a position from 1. A negative position counts from the end. */
export const substring = scalar<[text: ColumnRef, position: Count, length?: Count]>({
  name: "substring",
  aliases: ["substr"],
  takes: [TEXT, COUNT, optional(COUNT)],
  gives: "text",
  native: "substring",
});

/** The first `length` characters. */
export const left = scalar<[text: ColumnRef, length: Count]>({
  name: "left",
  takes: [TEXT, COUNT],
  gives: "text",
  native: "left",
});

/** The last `length` characters. */
export const right = scalar<[text: ColumnRef, length: Count]>({
  name: "right",
  takes: [TEXT, COUNT],
  gives: "text",
  native: "right",
});

/**
 * The text before delimiter number `count`. A negative `count` counts from the end, and gives the text after the
 * delimiter.
 */
export const substringIndex = scalar<[text: ColumnRef, delimiter: string, count: Count]>({
  name: "substring_index",
  takes: [TEXT, STRING, COUNT],
  gives: "text",
  native: "substringIndex",
});

/** Splits at a plain-text delimiter, and gives the part at a position from 1, or empty text if there is none. */
export const splitPart = scalar<[text: ColumnRef, delimiter: string, position: Count]>({
  name: "split_part",
  takes: [TEXT, STRING, COUNT],
  gives: "text",
  native: "splitPart",
});

/** The position of the first occurrence of `part`, or 0 if there is none. */
export const instr = scalar<TwoTexts>({
  name: "instr",
  takes: [TEXT, STRING],
  gives: "int",
  native: "instr",
});

/** The position of the first occurrence of `part` at or after `start`, or 0 if there is none. */
export const locate = scalar<[part: string | Expr, text: ColumnRef, start?: Count]>({
  name: "locate",
  aliases: ["position"],
  takes: [STRING, TEXT, optional(COUNT, 1)],
  gives: "int",
  takesNulls: true,
  native: "locate",
});

/** Whether the text contains `part`. */
export const contains = scalar<TwoTexts>(defineTextTest("contains"));

/** Whether the text starts with `part`. */
export const startswith = scalar<TwoTexts>(defineTextTest("startswith"));

/** Whether the text ends with `part`. */
export const endswith = scalar<TwoTexts>(defineTextTest("endswith"));

/** Replaces every occurrence of plain text. The default replacement is empty. */
export const replace = scalar<[text: ColumnRef, search: string | Expr, replacement?: string | Expr]>({
  name: "replace",
  takes: [TEXT, STRING, optional(STRING, "")],
  gives: "text",
  native: "replace",
});

/**
 * Replaces each character of `from` with the character at the same position in `to`, or removes it if `to` is too
 * short.
 */
export const translate = scalar<[text: ColumnRef, from: string, to: string]>({
  name: "translate",
  takes: [TEXT, STRING, STRING],
  gives: "text",
  native: "translate",
});

/** Repeats the text. */
export const repeat = scalar<[text: ColumnRef, times: Count]>({
  name: "repeat",
  takes: [TEXT, COUNT],
  gives: "text",
  native: "repeat",
});

/** Pads the text on the left to `length` characters, or truncates it to that length. */
export const lpad = scalar<[text: ColumnRef, length: Count, pad?: string]>(definePad("lpad"));

/** Pads the text on the right to `length` characters, or truncates it to that length. */
export const rpad = scalar<[text: ColumnRef, length: Count, pad?: string]>(definePad("rpad"));

/** Joins the values into one text, or gives null if any is null. SQL also has `||`. */
export const concat = scalar<[value: ColumnRef, ...others: ColumnRef[]]>({
  name: "concat",
  takes: [repeated(ANY)],
  gives: "text",
  // Spark's dialect concatenates lists into a list. The default dialect concatenates their texts.
  expand: (args, _, coercesText) =>
    coercesText && args.every(({ type }) => isList(type)) ? call("concat_lists", ...args) : undefined,
  native: "concat",
  spark: (args, sql) => sql("concat", ...args.map(castToSparkText)),
});

/** Joins values and the elements of lists with a separator, skipping nulls. */
export const concatWs = scalar<[separator: string, ...values: ColumnRef[]]>({
  name: "concat_ws",
  takes: [STRING, optional(repeated(ANY))],
  gives: "text",
  takesNulls: true,
  native: "concatWs",
  spark: (args, sql) =>
    sql(
      "concat_ws",
      ...args.map((arg) => (isList(arg.type) ? `CAST(${arg.sql} AS ARRAY<STRING>)` : castToSparkText(arg))),
    ),
});

/** The edit distance: the fewest characters to insert, delete or replace to turn one text into the other. */
export const levenshtein = scalar<[text: ColumnRef, other: ColumnRef]>({
  name: "levenshtein",
  takes: [TEXT, TEXT],
  gives: "int",
  native: "levenshtein",
});
