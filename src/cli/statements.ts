// Runs SQL statements for `sql` and `shell`, over the tables that the flags name.
import { DataFrame } from "../query/frame/frame.js";
import type { Catalogue } from "../query/sql/scripts.js";
import { Synonyms } from "../query/sql/synonyms.js";
import type { Context } from "./context.js";
import { readOptions } from "./input.js";
import { openTables, readDialect } from "./named-tables.js";
import type { TableArguments } from "./named-tables.js";

/** What MovieLens and Netflix call our columns, in lower case. */
const DATA_SET_NAMES = new Map(
  Object.entries({
    user: "userid user_id customerid",
    item: "movieid movie_id item_id",
    time: "timestamp date",
    title: "movie_title",
    year: "yearofrelease",
    zip: "zip-code zip_code zipcode",
  }).flatMap(([ours, theirs]) => theirs.split(" ").map((name) => [name, ours] as const)),
);

/** With `keepsRows`, a table stays in memory after its first use. */
export async function openCatalogue(args: TableArguments, context: Context, keepsRows = false): Promise<Catalogue> {
  const dialect = readDialect(args);
  const tables = Object.entries(await openTables(args, context));
  return context.engine.openCatalogue(
    Object.fromEntries(tables.map(([name, frame]) => [name, keepsRows ? frame.cache() : frame])),
    {
      dialect,
      lenientCasts: args.has("lenient-casts"),
      parameters: new Map(args.pairs("param")),
      synonyms: args.has("data") ? new Synonyms(DATA_SET_NAMES) : undefined,
    },
    (path) => context.engine.read(path, readOptions(args, context, tables.length === 0 ? undefined : [])),
  );
}

/** Runs the statements in turn, and yields the result of each that has one. */
export async function* runStatements(
  statements: ReturnType<Catalogue["parse"]>,
  catalogue: Catalogue,
  context: Context,
): AsyncGenerator<DataFrame> {
  for (const statement of statements) {
    const plan = await catalogue.run(statement);
    if (plan) yield new DataFrame(plan, context.engine.backend);
  }
}
