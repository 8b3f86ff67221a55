// Functions that match text against LIKE patterns and regular expressions.
//
// Each entry `takes` parameters and `gives` a type. It is `native`, or `apply` computes it in
// JavaScript. `expand` rewrites the call into others, and `spark` writes it in Spark SQL.
import { at } from "../../base/collections.js";
import type { ColumnRef, Expr } from "../plan/expression.js";
import { call, literal } from "../plan/nodes.js";
import type { SparkArg } from "../plan/registry.js";
import { scalar } from "./define.js";
import { COUNT, PATTERN, STRING, TEXT, fixed, optional } from "./params.js";
import {
  checkEscapes,
  getGroup,
  findFirstMatch,
  findMatches,
  findPlainText,
  regexReplace,
  regexSplit,
} from "./regex.js";

type Search = [text: ColumnRef, pattern: string | Expr];

/**
 * Our LIKE allows a backslash before any character, or at the end. Spark refuses both, so the pattern is normalised for
 * it.
 */
function normaliseLikeSql({ sql, constant }: SparkArg): string {
  if (typeof constant === "string" && !constant.includes("\\")) return sql;
  return String.raw`regexp_replace(${sql}, r'(?s)(\\[%_\\])|\\(.)|(\\)\z', '$1$2$3$3')`;
}

/** Whether the pattern matches the whole text. `%` matches any text, and `_` any one character. */
export const like = scalar<[text: ColumnRef, pattern: string | Expr, escape?: string]>({
  name: "like",
  takes: [TEXT, PATTERN, optional(fixed(STRING, "one character", (escape) => Array.from(String(escape)).length === 1))],
  gives: "boolean",
  check(args) {
    const [, pattern, escape] = args.map((arg) => (arg.kind === "literal" ? arg.value : null));
    if (typeof pattern === "string" && typeof escape === "string") checkEscapes(pattern, escape);
    return args;
  },
  native: "like",
  spark: (args) =>
    `(${at(args, 0).sql} LIKE ${args[2] ? `${at(args, 1).sql} ESCAPE ${args[2].sql}` : normaliseLikeSql(at(args, 1))})`,
});

/** The same as `like`, but ignoring case. */
export const ilike = scalar<Search>({
  name: "ilike",
  takes: [TEXT, PATTERN],
  gives: "boolean",
  expand: (args) => call("like", ...args.map((arg) => call("lower", arg))),
});

/** Whether the regular expression matches anywhere in the text. */
export const rlike = scalar<Search>({
  name: "rlike",
  aliases: ["regexp", "regexp_like"],
  takes: [TEXT, PATTERN],
  gives: "boolean",
  apply: ([text, pattern]: [string, string]) => findFirstMatch(text, pattern) !== null,
});

/** Splits the text at the matches of a regular expression, into at most `limit` parts. Write `[|]` for a bar. */
export const split = scalar<[text: ColumnRef, pattern: string | Expr, limit?: number]>({
  name: "split",
  takes: [TEXT, PATTERN, optional(COUNT)],
  gives: "list<text>",
  expand([text, pattern, limit]) {
    const separator = pattern?.kind === "literal" && !limit ? findPlainText(pattern.value) : undefined;
    return text && pattern && separator ? call("split_plain", text, literal(separator), pattern) : undefined;
  },
  apply: ([text, pattern, limit = -1]: [string, string, number?]) => regexSplit(text, pattern, limit),
});

/** `split` at plain text. The last argument is the pattern that stands for that text. */
scalar({
  name: "split_plain",
  isInternal: true,
  takes: [TEXT, STRING, STRING],
  gives: "list<text>",
  native: "splitPlain",
  spark: (args, sql) => sql("split", at(args, 0), at(args, 2)),
});

/** A capture group of the first match, by default group 1. If the pattern does not match, the result is empty text. */
export const regexpExtract = scalar<[text: ColumnRef, pattern: string | Expr, group?: number]>({
  name: "regexp_extract",
  takes: [TEXT, PATTERN, optional(COUNT, 1)],
  gives: "text",
  apply([text, pattern, group]: [string, string, number]) {
    const match = findFirstMatch(text, pattern);
    return match ? getGroup(match, pattern, group) : "";
  },
});

/** A capture group of every match, as a list. */
export const regexpExtractAll = scalar<[text: ColumnRef, pattern: string | Expr, group?: number]>({
  name: "regexp_extract_all",
  takes: [TEXT, PATTERN, optional(COUNT, 1)],
  gives: "list<text>",
  apply: ([text, pattern, group]: [string, string, number]) =>
    Array.from(findMatches(text, pattern), (match) => getGroup(match, pattern, group)),
});

/** The number of matches. */
export const regexpCount = scalar<Search>({
  name: "regexp_count",
  takes: [TEXT, PATTERN],
  gives: "int",
  apply: ([text, pattern]: [string, string]) => Array.from(findMatches(text, pattern)).length,
});

/** Replaces every match. In the replacement, `$1` stands for capture group 1. */
export const regexpReplace = scalar<[text: ColumnRef, pattern: string | Expr, replacement: string | Expr]>({
  name: "regexp_replace",
  takes: [TEXT, PATTERN, STRING],
  gives: "text",
  apply: ([text, pattern, replacement]: [string, string, string]) => regexReplace(text, pattern, replacement),
});
