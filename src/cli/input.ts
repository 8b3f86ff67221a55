import { checkChoice } from "../arguments.js";
import { RateloomError } from "../errors.js";
import { FILE_FORMATS } from "../formats/reader.js";
import { SCALAR_TYPES } from "../formats/source.js";
import { col, first } from "../query/functions/core.js";
import type { CallOptions, DataFrame, RatingsOptions, ReadOptions } from "../index.js";
import type { ArgumentsOf, Flags } from "./arguments.js";
import type { Context } from "./context.js";

export const READING = {
  "columns A,B,C": "names for the columns in order, such as item,user,rating,time; _ skips one",
  "type NAME=TYPE": "a column's type: int, float, boolean, date, timestamp or text (repeatable)",
  "input-format NAME": "csv (any delimited text), json, jsonl, parquet or arrow",
  "input-header yes|no": "whether the first line names the columns",
  "separator CHAR": "a character, ::, tab or spaces",
  "quotes yes|no": 'whether " encloses cells',
  "trim yes|no": "whether spaces around text are padding",
  "skip-lines N": "lines above the header or the data",
  "encoding NAME": "utf-8, utf-16le, utf-16be, latin1 or windows-1252",
  "decimal .|,": "the decimal mark",
  "date-order dmy|mdy": "how to read 01/02/2003",
  "keep-formula-guard": "text such as '=1+2 keeps the ' that guards it in a spreadsheet",
  "on-bad-row fail|skip": "stop at a bad row (the default), or go on and report it",
} satisfies Flags;

export const TITLES_FLAG = { "titles PATH": "adds each item's title from this file or data set" } satisfies Flags;

export function readOptions(
  args: ArgumentsOf<typeof READING>,
  context: Context,
  columns = args.list("columns"),
): ReadOptions & CallOptions {
  const types = args
    .pairs("type")
    .map(([name, type]) => [name, checkChoice(`the type of ${name}`, type, SCALAR_TYPES)] as const);
  return {
    ...context.call,
    columns: columns?.length ? columns : undefined,
    types: types.length > 0 ? Object.fromEntries(types) : undefined,
    format: args.choice("input-format", FILE_FORMATS),
    header: args.yesOrNo("input-header"),
    separator: args.text("separator"),
    quotes: args.yesOrNo("quotes"),
    trim: args.yesOrNo("trim"),
    skipLines: args.number("skip-lines"),
    encoding: args
      .text("encoding")
      ?.toLowerCase()
      .replace(/^utf8$/, "utf-8")
      .replace(/^(latin-|iso-8859-)1$/, "latin1") as ReadOptions["encoding"],
    decimal: args.choice("decimal", [".", ","]),
    dateOrder: args.choice("date-order", ["dmy", "mdy"]),
    keepFormulaGuard: args.has("keep-formula-guard"),
    onBadRow: args.choice("on-bad-row", ["fail", "skip"]),
  };
}

export function readRatings(
  path: string,
  kind: RatingsOptions["kind"],
  args: ArgumentsOf<typeof READING>,
  context: Context,
): Promise<DataFrame> {
  return context.engine.readRatings(path, { ...readOptions(args, context), kind });
}

/** Adds a column with the title of the id in another. The rows keep their order. */
export type AddTitle = (frame: DataFrame, idColumn: string, titleColumn: string) => DataFrame;

/** Undefined without --titles. */
export async function titlesOf(args: ArgumentsOf<typeof TITLES_FLAG>, context: Context): Promise<AddTitle | undefined> {
  const path = args.text("titles");
  if (path === undefined) return undefined;
  const titles = await context.engine.readTitles(path, context.call);
  if (!titles.columns.includes("item"))
    throw new RateloomError("BAD_INPUT", "it has no column of ids. Give it a header such as item,title.", {
      file: path,
    });
  const byId = titles
    .groupBy({ id: "item" })
    .agg({ title: first("title") })
    .cache();
  return (frame, idColumn, titleColumn) =>
    frame.join(byId.rename({ title: titleColumn }), col(idColumn).eq(col("id")), "left").drop("id");
}

/** Adds the column title, if --titles is given. */
export async function withTitles(
  frame: DataFrame,
  args: ArgumentsOf<typeof TITLES_FLAG>,
  context: Context,
): Promise<DataFrame> {
  return (await titlesOf(args, context))?.(frame, "item", "title") ?? frame;
}
