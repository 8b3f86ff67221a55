// The recipe "movie-features": joins each film with its tags and the mean and count of its ratings.
import { aString } from "../base/checks.js";
import { avg, collectSet, concatWs, count, lower, regexpReplace, sortArray } from "../index.js";
import type { Engine } from "../index.js";
import { pickCallOptions } from "../runtime/call-options.js";
import { checkRecipe, readTables, writeResults } from "./recipe.js";
import type { RecipeOptions, RecipeResult } from "./recipe.js";

export interface MovieFeaturesOptions extends RecipeOptions {
  /** What joins a film's tags. The default is "|". */
  tagSeparator?: string;
}

/**
 * Writes movie-features.csv: each film with its cleaned tags, its mean rating and its count of ratings.
 * @param engine - The engine to run on.
 * @param data - The data set's folder or archive.
 * @param out - The folder to write to.
 * @param options - The recipe's options, `signal` and `onProgress`.
 * @example await movieFeatures(engine, "data-samples/ml-latest", "results");
 */
export async function movieFeatures(
  engine: Engine,
  data: string,
  out: string,
  options: MovieFeaturesOptions = {},
): Promise<RecipeResult> {
  const checked = await checkRecipe("movieFeatures", { engine, out, options }, { tagSeparator: aString });
  const { tagSeparator = "|" } = checked;
  const { movies, tags, ratings } = await readTables(engine, data, ["movies", "tags", "ratings"], checked);

  const joinedTags = concatWs(tagSeparator, sortArray(collectSet(lower("tag"))));
  // Tags keep only letters, digits, spaces and the separator, which is escaped for use in a character class.
  const unwantedCharacters = `[^A-Za-z0-9${tagSeparator.replace(/[\\\]^[&-]/g, "\\$&")}\\s]+`;
  const cleanedTags = regexpReplace(regexpReplace(joinedTags, unwantedCharacters, " "), "\\s+", " ");
  const features = movies
    .join(tags.groupBy("item").agg({ tags: cleanedTags }), "item", "left")
    .join(ratings.groupBy("item").agg({ rating: avg("rating"), rating_count: count() }), "item", "left")
    .orderBy("item")
    .select({ movieId: "item" }, "title", "genres", "tags", "rating", "rating_count")
    .cache();

  const { files, rows } = await writeResults(out, { "movie-features.csv": features }, checked);
  const [counts] = await features
    .agg({ tagged: count("tags"), rated: count("rating") })
    .collect(pickCallOptions(checked));
  return {
    files,
    summary: [`${rows[0]} films: ${Number(counts?.tagged)} with tags, ${Number(counts?.rated)} with ratings`],
  };
}
