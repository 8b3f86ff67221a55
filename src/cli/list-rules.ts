// The flags for a shop's rules on a list of items: boosts, a cap for each category, and paging.
import { RateloomError, invalid } from "../base/errors.js";
import { findIdColumns, findName } from "../formats/roles/names.js";
import type { Id, ShapeOptions } from "../index.js";
import { col } from "../query/functions/core.js";
import type { ArgumentsOf, Flags } from "./arguments.js";
import type { Context } from "./context.js";
import { parseNumberPairs } from "./input.js";

export const RULE_FLAGS = {
  "boost ID=X,ID=X": "multiply these items' scores, as by 2 or 0.5",
  "per-category N": "at most N entries of one category",
  "categories FILE": "for that: a table with the columns item and category",
  "offset N": "skip this many entries, for a later page",
} satisfies Flags;

async function readCategories(path: string, { engine, call }: Context): Promise<Map<Id, string>> {
  const table = await engine.read(path, call);
  const { columns } = table;
  const isPair = columns.length === 2;
  const item = findIdColumns(columns, "item")[0] ?? (isPair ? columns[0] : undefined);
  const category =
    findName(columns, "category categoryid categoryname categorycode") ??
    (isPair ? columns.find((name) => name !== item) : undefined);
  if (item === undefined || category === undefined)
    throw new RateloomError(
      "BAD_INPUT",
      `no item and category among the columns ${columns.join(", ")}. Give them those names, or keep only those two.`,
      { file: path },
    );
  const rows = await table
    .select({ item: col(item).cast("text"), category: col(category).cast("text") })
    .dropNulls()
    .distinct()
    .collect(call);
  const categories = new Map<Id, string>();
  for (const row of rows) {
    if (categories.has(String(row.item)))
      throw new RateloomError(
        "BAD_INPUT",
        `item ${String(row.item)} has several categories. Keep one row for each item.`,
        { file: path },
      );
    categories.set(String(row.item), String(row.category));
  }
  return categories;
}

export async function readRules(args: ArgumentsOf<typeof RULE_FLAGS>, context: Context): Promise<ShapeOptions> {
  if (args.has("per-category") !== args.has("categories")) throw invalid("--per-category and --categories go together");
  return {
    boost: parseNumberPairs("boost", args.list("boost")),
    perCategory: args.number("per-category"),
    categories: args.has("categories") ? await readCategories(args.required("categories"), context) : undefined,
    offset: args.number("offset"),
  };
}
