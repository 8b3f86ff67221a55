// Opens the tables that `sql` and `shell` query, from the flags --data and --table.
import { checkChoice } from "../base/checks.js";
import { invalid } from "../base/errors.js";
import type { DataFrame, Dialect } from "../index.js";
import { DIALECTS } from "../runtime/session.js";
import type { ArgumentsOf, Flags } from "./arguments.js";
import type { Context } from "./context.js";
import { READING, readOptions } from "./input.js";

export const TABLE_FLAGS = {
  "data DIR": "a MovieLens or Netflix folder or archive: its ratings, movies, users and tags",
  "table NAME=PATH": "any file as a table (repeatable); NAME(A,B,C)=PATH also names its columns",
  "dialect NAME": 'standard (the default), or spark: "…" is a string, and a backslash escapes',
  "lenient-casts": "a cast gives null for what it cannot convert, as in Spark 3",
  "param NAME=VALUE": "the text for :NAME, or with a number as the name, for that ? (repeatable)",
} satisfies Flags;

/** The usual reading flags, except that --columns can say which table it is for. */
export const TABLE_READING = {
  ...READING,
  "columns A,B,C": "names for the columns of the only table; with several, NAME=A,B,C",
} satisfies Flags;

export type TableArguments = ArgumentsOf<typeof TABLE_FLAGS & typeof TABLE_READING>;

export function readDialect(args: TableArguments): Dialect {
  return checkChoice("dialect", args.text("dialect") ?? "standard", DIALECTS);
}

/** Returns the names that --columns gives to this table's columns, if any. */
function findColumnNames(table: string, isOnlyTable: boolean, args: TableArguments): string[] | undefined {
  const columnsFlag = args.all("columns").find((text) => text.startsWith(`${table}=`) || !text.includes("="));
  if (columnsFlag !== undefined && !columnsFlag.includes("=") && !isOnlyTable)
    throw invalid(`with several tables, say whose columns these are: --columns ${table}=${columnsFlag}`);
  return columnsFlag
    ?.replace(/^[^=]*=/, "")
    .split(",")
    .map((name) => name.trim());
}

export async function openTables(args: TableArguments, context: Context): Promise<Record<string, DataFrame>> {
  const data = args.text("data");
  const tableFlags = args.pairs("table");
  const isOnlyTable = tableFlags.length + Number(data !== undefined) === 1;
  const dataset =
    data === undefined
      ? {}
      : await context.engine.readDataset(
          data,
          readOptions(args, context, findColumnNames("ratings", isOnlyTable, args) ?? []),
        );
  const tables = new Map(Object.entries(dataset));
  for (const [nameAndColumns, path] of tableFlags) {
    const [, name = nameAndColumns, columnList] = /^(.*?)\((.*)\)$/.exec(nameAndColumns) ?? [];
    const options = readOptions(
      args,
      context,
      columnList?.split(",").map((column) => column.trim()) ?? findColumnNames(name, isOnlyTable, args) ?? [],
    );
    // With several tables, --type applies to those that have the column, so a table is first opened to see its columns.
    const open = (types: typeof options.types): Promise<DataFrame> => context.engine.read(path, { ...options, types });
    const tableColumns = options.types && !isOnlyTable ? (await open(undefined)).columns : undefined;
    tables.set(
      name,
      await open(
        tableColumns
          ? Object.fromEntries(Object.entries(options.types ?? {}).filter(([column]) => tableColumns.includes(column)))
          : options.types,
      ),
    );
  }
  const stray = args.all("columns").find((text) => text.includes("=") && !tables.has(text.replace(/=.*/, "")));
  if (stray) throw invalid(`--columns ${stray} names no table`);
  return Object.fromEntries(tables);
}
