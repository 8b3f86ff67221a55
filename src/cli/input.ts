// The flags that say how to read an input file, and their conversion to the library's `ReadOptions`.
import { checkChoice } from "../base/checks.js";
import { invalid } from "../base/errors.js";
import { FILE_FORMATS } from "../formats/reading/reader.js";
import { listFormats } from "../formats/registry/formats.js";
import { SCALAR_TYPES } from "../formats/source.js";
import type { CallOptions, DataFrame, LogOptions, RatingsOptions, ReadOptions } from "../index.js";
import type { ArgumentsOf, Flags } from "./arguments.js";
import type { Context } from "./context.js";

export const READING = {
  "columns A,B,C": "names for the columns in order, such as item,user,rating,time; _ skips one",
  "type NAME=TYPE": "a column's type: int, float, boolean, date, timestamp or text (repeatable)",
  "input-format NAME": listFormats((format) => (format === "csv" ? "csv (any delimited text)" : format)),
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
  wide: "the file has a row for each user and a column for each item",
  "adjacency yes|no": "whether each line has a user and then that user's items",
  "partitions yes|no": "whether folders such as year=2005 give columns (default: those below the path do)",
} satisfies Flags;

const LOG_FLAGS = {
  "events TYPE=X,TYPE=X":
    "for a log of event types: the rating of each, such as view=1,cart=3,purchase=8; 0 leaves one out",
  "session-column NAME":
    "rows without a user take their session's user, or else the session (default with --events: by its name)",
} satisfies Flags;

/** The flags of a command that reads ratings. */
export const RATINGS_READING = { ...LOG_FLAGS, ...READING } satisfies Flags;

/** Parses a flag's pairs of a name and a number, which commas or repeats of the flag separate. */
export function parseNumberPairs(
  flag: string,
  entries: readonly string[] | undefined,
): Record<string, number> | undefined {
  const parse = (entry: string): [string, number] => {
    const [, name, text = ""] = /^(.+)=([^=]+)$/.exec(entry) ?? [];
    if (name === undefined || text.trim() === "" || Number.isNaN(Number(text)))
      throw invalid(`--${flag} takes NAME=NUMBER, not "${entry}"`);
    return [name, Number(text)];
  };
  return entries && Object.fromEntries(entries.map(parse));
}

export function parseLogFlags(args: ArgumentsOf<typeof LOG_FLAGS>): LogOptions {
  return { events: parseNumberPairs("events", args.list("events")), session: args.text("session-column") };
}

/** `columns` overrides --columns, for a command with several tables. */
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
    wide: args.has("wide") || undefined,
    adjacency: args.yesOrNo("adjacency"),
    partitions: args.yesOrNo("partitions"),
  };
}

/** Opens ratings by the reading flags. `kind` says which columns the file must have. */
export function readRatings(
  path: string,
  kind: RatingsOptions["kind"],
  args: ArgumentsOf<typeof RATINGS_READING>,
  context: Context,
): Promise<DataFrame> {
  return context.engine.readRatings(path, { ...readOptions(args, context), ...parseLogFlags(args), kind });
}
