// Flags that the commands around training share.
import { invalid } from "../errors.js";
import type { DataFrame, EvaluateOptions, Method, Settings, Split } from "../index.js";
import type { Metrics } from "../recommender/metrics.js";
import { remoteOf } from "../recommender/remote.js";
import { METHODS, REPEATS, SOLVERS } from "../recommender/settings.js";
import { SPLITS } from "../recommender/splits.js";
import { COLD_RULES } from "../recommender/state.js";
import type { ArgumentsOf, Flags } from "./arguments.js";
import type { Context } from "./context.js";
import { readRatings } from "./input.js";
import type { READING } from "./input.js";
import type { Output } from "./output.js";

export const METHOD_FLAGS = {
  "method NAME": "als (Spark's, the default), biased, implicit or bayes (the most accurate)",
  "alpha X": "for implicit: the confidence that each unit of a rating adds (default 1)",
  nonnegative: "keep the factors at or above zero",
  "solver cholesky|cg": "exact, or conjugate gradient (default: cg from rank 48)",
  "repeats RULE": "a repeated user-item pair: keep (each counts, the default), last, mean or sum",
  "seed N": "decides the split and the start (default 0)",
} satisfies Flags;

export const SPLIT_FLAGS = {
  "test PATH": "evaluate on these ratings",
  "holdout SHARE": "hold out this share of the ratings, such as 0.2, and evaluate on it",
  "split random|user|time": "hold out at random (the default), from each user, or the latest",
  "probe PATH": "hold out the pairs listed here, such as Netflix's probe.txt",
} satisfies Flags;

export const COLD_FLAG = {
  "cold RULE": "for an unknown user or item: empty, drop or fallback (default: fallback with biases, else empty)",
} satisfies Flags;

export const METRIC_FLAGS = {
  "top K": "also score each user's top K: precision, recall, MAP and NDCG",
  "relevant RATING": "the least rating that a list should find (default: any above 0)",
  ...COLD_FLAG,
} satisfies Flags;

export function methodOptions(
  args: ArgumentsOf<typeof METHOD_FLAGS>,
): Partial<Omit<Settings, "rank" | "lambda" | "iterations">> {
  return {
    method: args.choice("method", METHODS),
    alpha: args.number("alpha"),
    nonnegative: args.has("nonnegative") || undefined,
    solver: args.choice("solver", SOLVERS),
    repeats: args.choice("repeats", REPEATS),
    seed: args.number("seed"),
  };
}

/** Errors say little about implicit feedback, so its lists are always scored. */
export function metricOptions(
  args: ArgumentsOf<typeof METRIC_FLAGS>,
  method: Method,
  { engine }: Context,
): EvaluateOptions {
  const top =
    args.number("top") ??
    ((method === "implicit" && !remoteOf(engine.backend)) || args.has("relevant") ? 10 : undefined);
  return { top, relevant: args.number("relevant"), cold: args.choice("cold", COLD_RULES) };
}

export function readFor(
  method: Method | undefined,
  path: string,
  args: ArgumentsOf<typeof READING>,
  context: Context,
): Promise<DataFrame> {
  return readRatings(path, method === "implicit" ? "implicit" : "ratings", args, context);
}

/** Undefined if no flag asks for one. */
export async function splitOf(
  ratings: DataFrame,
  method: Method | undefined,
  args: ArgumentsOf<typeof SPLIT_FLAGS & typeof METHOD_FLAGS & typeof READING>,
  context: Context,
): Promise<Split | undefined> {
  const source = args.oneOf("test", "holdout", "probe");
  const seed = args.number("seed");
  if (args.has("split") && source && source !== "holdout")
    throw invalid(`--split and --${source} cannot be used together`);
  if (source === "test") return [ratings, (await readFor(method, args.required("test"), args, context)).cache()];
  if (source === "probe")
    return context.engine.split(ratings, {
      ...context.call,
      probe: await context.engine.readRatings(args.required("probe"), { ...context.call, kind: "pairs" }),
    });
  if (!source && !args.has("split")) return undefined;
  return context.engine.split(ratings, {
    ...context.call,
    holdout: args.number("holdout"),
    by: args.choice("split", SPLITS),
    seed,
  });
}

/** A model of implicit feedback predicts no ratings, so people should see its lists' scores first. Programs get one order for all. */
export function inReadingOrder(metrics: Metrics, method: Method, { format }: Output): object {
  return method === "implicit" && format === "table" ? { ranking: metrics.ranking, ...metrics } : metrics;
}
