// The recipe "demographics": mean ratings by film and gender, and by year and genre, for a range of ages.
import { aListOf, aNumeral, aString } from "../base/checks.js";
import { writeAtomically } from "../files/output/output.js";
import { col, count, split, sum } from "../index.js";
import type { Engine } from "../index.js";
import { pickCallOptions } from "../runtime/call-options.js";
import { joinPath } from "../files/remote/urls.js";
import { checkRecipe, readTables, writeResults } from "./recipe.js";
import type { RecipeOptions, RecipeResult } from "./recipe.js";

export interface DemographicsOptions extends RecipeOptions {
  /** Keeps the films released after this year. The default is 1989. */
  afterYear?: number;
  /** The defaults are 18 and 49, both included. */
  minAge?: number;
  maxAge?: number;
  /** The default is F and M. */
  genders?: readonly string[];
  /** The defaults are 0 and 5, both included. */
  minRating?: number;
  maxRating?: number;
}

/**
 * Writes by-film-gender.csv, by-year-genre.csv, and both as charts in demographics.html.
 * @param engine - The engine to run on.
 * @param data - The data set's folder or archive.
 * @param out - The folder to write to.
 * @param options - The recipe's options, `signal` and `onProgress`.
 * @example await demographics(engine, "data-samples/ml-1m", "results");
 */
export async function demographics(
  engine: Engine,
  data: string,
  out: string,
  options: DemographicsOptions = {},
): Promise<RecipeResult> {
  const checked = await checkRecipe(
    "demographics",
    { engine, out, options },
    {
      afterYear: aNumeral,
      minAge: aNumeral,
      maxAge: aNumeral,
      genders: aListOf(aString),
      minRating: aNumeral,
      maxRating: aNumeral,
    },
  );
  const { afterYear = 1989, minAge = 18, maxAge = 49, genders = ["F", "M"], minRating = 0, maxRating = 5 } = checked;
  const { ratings, movies, users } = await readTables(engine, data, ["ratings", "movies", "users"], checked);

  // One pass over the ratings serves both results.
  const totals = ratings
    .where(col("rating").between(minRating, maxRating))
    .join(users.where(col("age").between(minAge, maxAge).and(col("gender").isIn(genders))), "user")
    .groupBy("item", "gender")
    .agg({ total: sum("rating"), count: count() })
    .join(movies.where(col("year").gt(afterYear)), "item")
    .cache();
  const byFilm = totals
    .select({ movieId: "item" }, "title", "year", "gender", { mean: col("total").div(col("count")) })
    .orderBy("movieId", "gender")
    .cache();
  const byGenre = totals
    .withColumn("genre", split("genres", "[|]"))
    .explode("genre")
    .groupBy("year", "genre")
    .agg({ mean: sum("total").div(sum("count")) })
    .orderBy("year", "genre")
    .cache();

  const { files, rows } = await writeResults(
    out,
    { "by-film-gender.csv": byFilm, "by-year-genre.csv": byGenre },
    checked,
  );
  const { renderDemographicsPage } = await import("../report/demographics.js");
  const page = joinPath(out, "demographics.html");
  const call = pickCallOptions(checked);
  const html = await engine.backend.session.run(call, async (job) =>
    renderDemographicsPage(await byFilm.collect(call), await byGenre.collect(call), job),
  );
  await writeAtomically(page, (write) => write(html));
  return {
    files: [...files, page],
    summary: [`${rows[0]} means by film and gender, and ${rows[1]} by year and genre`],
  };
}
