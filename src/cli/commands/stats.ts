// `rateloom stats`: the mean and count of the ratings of each item or each user.
import { checkInteger } from "../../base/checks.js";
import { invalid } from "../../base/errors.js";
import { asc, avg, col, count, desc, lit } from "../../query/functions/core.js";
import { defineCommand } from "../command.js";
import { RATINGS_READING, readRatings } from "../input.js";
import { WRITING, emit, resolveOutput } from "../output.js";
import { TITLES_FLAG, sampleFrameItems, openTitles } from "../titles.js";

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
  groups: { Writing: WRITING, Reading: RATINGS_READING },
  async run(args, context) {
    const output = await resolveOutput(args, context);
    const by = args.choice("by", ["item", "user"]) ?? "item";
    const sort = args.choice("sort", ["id", "mean", "count"]) ?? "id";
    const minCount = checkInteger("--min-count", args.number("min-count") ?? 0, 0);
    const limit = args.number("limit");
    if (by === "user" && args.has("titles")) throw invalid("--titles goes with --by item");
    const loadTitles = await openTitles(args, context);
    const ratings = await readRatings(args.at(0), "events", args, context);
    const isRated = ratings.columns.includes("rating");
    if (!isRated) context.note("the file has users, items and times, and no ratings, so there are counts and no means");
    const sorted = ratings
      .groupBy(by)
      .agg({ mean: avg(isRated ? "rating" : lit(null).cast("float")), count: count() })
      .where(col("count").gte(minCount))
      .orderBy((args.has("desc") ? desc : asc)(sort === "id" ? by : sort), ...(sort === "id" ? [] : [by]));
    const rows = limit === undefined ? sorted : sorted.limit(limit);
    if (!loadTitles) return emit(rows, output, context);
    const cachedRows = rows.cache();
    const { add } = await loadTitles(await sampleFrameItems(cachedRows, context));
    await emit(add(cachedRows, "item", "title"), output, context);
  },
});
