import type { Engine } from "../../index.js";
import * as recipes from "../../recipes/index.js";
import type { RecipeOptions, RecipeResult } from "../../recipes/index.js";
import type { ArgumentsOf, Flags } from "../arguments.js";
import type { Command } from "../command.js";
import type { Context } from "../context.js";
import { withFlags } from "../flag-wording.js";
import { FILMS_FLAG, SAMPLE_FLAG, SHARED_FLAG, STARS_FLAG } from "../graph.js";
import { READING, readOptions } from "../input.js";
import { typedId } from "../lists.js";
import { CSV_FLAGS, csvOptions } from "../output.js";
import { formatSeconds } from "../progress.js";

type Recipe<Own> = (engine: Engine, data: string, out: string, options: Own & RecipeOptions) => Promise<RecipeResult>;

function recipe<Own, OwnFlags extends Flags>(
  run: Recipe<Own>,
  data: string,
  flags: OwnFlags,
  own: (args: ArgumentsOf<OwnFlags>, context: Context) => Own,
): Command {
  return {
    takes: ["DIR"],
    example: `${data} --out results`,
    flags: { "out DIR": "the folder for the results, which replace earlier ones", ...flags },
    groups: { Writing: CSV_FLAGS, Reading: READING },
    async run(args, context) {
      const options = {
        ...context.call,
        ...own(args, context),
        read: readOptions(args, context),
        write: csvOptions(args),
      };
      const { summary, files } = await run(context.engine, args.at(0), args.required("out"), options);
      context.print(`${[...summary.map(withFlags), ...files.map((file) => `wrote ${file}`)].join("\n")}\n`);
    },
  };
}

export const movieFeatures = recipe(
  recipes.movieFeatures,
  "ml-latest-small",
  { "tag-separator TEXT": "what joins a film's tags (default |)" },
  (args) => ({
    tagSeparator: args.text("tag-separator"),
  }),
);

export const explore = recipe(
  recipes.explore,
  "ml-100k",
  { "top N": "the count of top films (default 10)", "min-count N": "the ratings that a top film needs (default 200)" },
  (args) => ({ top: args.number("top"), minCount: args.number("min-count") }),
);

export const userAverages = recipe(
  recipes.userAverages,
  "ml-latest-small",
  { "sort id|mean|count": "the order (default id); ties go by id", desc: "largest first" },
  (args) => ({
    // The id is in a column named user, so that name will do too.
    sort: args.text("sort") === "user" ? "id" : args.choice("sort", ["id", "mean", "count"]),
    desc: args.has("desc"),
  }),
);

export const demographics = recipe(
  recipes.demographics,
  "ml-1m",
  {
    "after-year YEAR": "films released after this year (default 1989)",
    "min-age N": "the youngest users (default 18)",
    "max-age N": "the oldest users (default 49)",
    "genders A,B": "the genders to keep (default F,M)",
    "min-rating X": "the lowest rating to keep (default 0)",
    "max-rating X": "the highest rating to keep (default 5)",
  },
  (args) => ({
    afterYear: args.number("after-year"),
    minAge: args.number("min-age"),
    maxAge: args.number("max-age"),
    genders: args.list("genders"),
    minRating: args.number("min-rating"),
    maxRating: args.number("max-rating"),
  }),
);

export const netflix = recipe(
  recipes.netflix,
  "data-samples/netflix",
  {
    "holdout SHARE": "the share of the ratings to score on (default 0.2)",
    "rank N": "factors for each user and film (default 10)",
    "iterations N": "passes over the ratings (default 5)",
    "lambda X": "the penalty on factors (default 0.01)",
    "seed N": "decides the split, the start and the sample (default 0)",
    "user ID": "whom to recommend for (default 30878)",
    "top N": "how many films (default 10)",
    "canonical PATH": "the canonical titles, if the folder lacks movie_titles_canonical.txt",
    "neo4j URI": "write predictions to this graph and query it; the password is read from NEO4J_PASSWORD",
    ...SAMPLE_FLAG,
    "director NAME": "whose fans to find (default Steven Spielberg)",
    "actor NAME": "whose co-stars and prospects to find (default Tom Hanks)",
    ...STARS_FLAG,
    ...FILMS_FLAG,
    ...SHARED_FLAG,
  },
  (args, context) => ({
    ...Object.fromEntries(
      (["holdout", "rank", "iterations", "lambda", "seed", "top", "sample"] as const).map((name) => [
        name,
        args.number(name),
      ]),
    ),
    ...Object.fromEntries(
      (["canonical", "neo4j", "director", "actor"] as const).map((name) => [name, args.text(name)]),
    ),
    minStars: args.number("min-stars"),
    minFilms: args.number("min-films"),
    minShared: args.number("min-shared"),
    user: args.has("user") ? typedId(args.required("user")) : undefined,
    onStage: (stage: string, seconds: number) => context.print(`${stage.padEnd(16)}${formatSeconds(seconds)}\n`),
  }),
);
