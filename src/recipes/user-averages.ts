// The recipe "user-averages": the mean and count of each user's ratings.
import { aPath, aBoolean, aString, checkChoice } from "../base/checks.js";
import { asc, avg, count, desc } from "../index.js";
import type { Engine } from "../index.js";
import { pickCallOptions } from "../runtime/call-options.js";
import { checkRecipe, writeResults } from "./recipe.js";
import type { RecipeOptions, RecipeResult } from "./recipe.js";

export interface UserAveragesOptions extends RecipeOptions {
  /** The default is "id". Ties go by id. */
  sort?: "id" | "mean" | "count";
  desc?: boolean;
}

/**
 * Writes user-averages.csv.
 * @param engine - The engine to run on.
 * @param data - A data set, or any file of ratings.
 * @param out - The folder to write to.
 * @param options - The recipe's options, `signal` and `onProgress`.
 * @example await userAverages(engine, "data-samples/ml-100k", "results");
 */
export async function userAverages(
  engine: Engine,
  data: string,
  out: string,
  options: UserAveragesOptions = {},
): Promise<RecipeResult> {
  const checked = await checkRecipe("userAverages", { engine, out, options }, { sort: aString, desc: aBoolean });
  const sort = checkChoice("sort", checked.sort ?? "id", ["id", "user", "mean", "count"]);
  const ratings = await engine.readRatings(aPath("data", data), { ...checked.read, ...pickCallOptions(checked) });

  const averages = ratings
    .groupBy("user")
    .agg({ mean: avg("rating"), count: count() })
    .orderBy((checked.desc ? desc : asc)(sort === "id" ? "user" : sort), "user");

  const { files, rows } = await writeResults(out, { "user-averages.csv": averages }, checked);
  return { files, summary: [`the mean ratings of ${rows[0]} users`] };
}
