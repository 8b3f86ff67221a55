// The recipe "explore": a first look at a data set, with counts of its users and its best-rated films.
import { aNumber, aNumeral } from "../base/checks.js";
import { avg, col, count, countDistinct, desc } from "../index.js";
import type { Engine } from "../index.js";
import { pickCallOptions } from "../runtime/call-options.js";
import { checkRecipe, readTables, writeResults } from "./recipe.js";
import type { RecipeOptions, RecipeResult } from "./recipe.js";

export interface ExploreOptions extends RecipeOptions {
  /** The count of top films. The default is 10. */
  top?: number;
  /** The ratings that a top film needs. The default is 200. */
  minCount?: number;
}

/**
 * Writes summary.csv, occupations.csv, films.csv and top-films.csv.
 * @param engine - The engine to run on.
 * @param data - The data set's folder or archive.
 * @param out - The folder to write to.
 * @param options - The recipe's options, `signal` and `onProgress`.
 * @example await explore(engine, "data-samples/ml-100k", "results");
 */
export async function explore(
  engine: Engine,
  data: string,
  out: string,
  options: ExploreOptions = {},
): Promise<RecipeResult> {
  const checked = await checkRecipe("explore", { engine, out, options }, { top: aNumber, minCount: aNumeral });
  const { top = 10, minCount = 200 } = checked;
  const { ratings, movies, users } = await readTables(engine, data, ["ratings", "movies", "users"], checked);

  const summary = users
    .agg({
      users: count(),
      genders: countDistinct("gender"),
      occupations: countDistinct("occupation"),
      zip_codes: countDistinct("zip"),
    })
    .cache();
  const occupations = users.groupBy("occupation").agg({ count: count() }).orderBy(desc("count"), "occupation");
  // Films are grouped by title, since some are listed under two ids.
  const films = ratings
    .join(movies, "item")
    .groupBy("title")
    .agg({ mean: avg("rating"), count: count() })
    .orderBy(desc("mean"), "title")
    .cache();
  const topFilms = films.where(col("count").gte(minCount)).orderBy(desc("mean"), "title").limit(top).cache();

  const { files, rows } = await writeResults(
    out,
    { "summary.csv": summary, "occupations.csv": occupations, "films.csv": films, "top-films.csv": topFilms },
    checked,
  );
  const [userCounts] = await summary.collect(pickCallOptions(checked));
  const topRows = await topFilms.collect(pickCallOptions(checked));
  const lines = topRows.slice(0, 10).map(({ title, mean }) => `  ${Number(mean).toFixed(3)}  ${String(title)}`);
  return {
    files,
    summary: [
      `${Number(userCounts?.users)} users in ${rows[1]} occupations rated ${rows[2]} films. The best with ${minCount} ratings or more:`,
      ...lines,
    ],
  };
}
