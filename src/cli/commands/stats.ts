import { checkInteger } from "../../arguments.js";
import { invalid } from "../../errors.js";
import { asc, avg, col, count, desc } from "../../query/functions/core.js";
import { defineCommand } from "../command.js";
import { READING, TITLES_FLAG, readRatings, withTitles } from "../input.js";
import { WRITING, emit, outputOf } from "../output.js";

export const command = defineCommand({
  takes: ["RATINGS"],
  example: "ml-100k/u.data --by item --min-count 200 --sort mean --desc --limit 10 --titles ml-100k/u.item",
  flags: {
    "by item|user": "what to group by (default item)",
    "min-count N": "only those with at least N ratings",
    "sort id|mean|count": "the order (default id); ties go by id",
    desc: "largest first",
    "limit N": "only the first N rows",
    ...TITLES_FLAG,
  },
  groups: { Writing: WRITING, Reading: READING },
  async run(args, context) {
    const output = outputOf(args, context);
    const by = args.choice("by", ["item", "user"]) ?? "item";
    const sort = args.choice("sort", ["id", "mean", "count"]) ?? "id";
    const least = checkInteger("--min-count", args.number("min-count") ?? 0, 0);
    const limit = args.number("limit");
    if (by === "user" && args.has("titles")) throw invalid("--titles goes with --by item");
    const sorted = (await readRatings(args.at(0), "ratings", args, context))
      .groupBy(by)
      .agg({ mean: avg("rating"), count: count() })
      .where(col("count").gte(least))
      .orderBy((args.has("desc") ? desc : asc)(sort === "id" ? by : sort), ...(sort === "id" ? [] : [by]));
    await emit(await withTitles(limit === undefined ? sorted : sorted.limit(limit), args, context), output, context);
  },
});
