// The flags that the commands train, tune, update and evaluate share, and their conversion to the library's options.
import { RateloomError, invalid } from "../base/errors.js";
import type { DataFrame, EvaluateOptions, Method, Model, Settings, Split, SplitOptions } from "../index.js";
import { count, min, sum } from "../query/functions/core.js";
import { hasTimes } from "../recommender/data/ratings.js";
import { SPLITS } from "../recommender/data/split-origin.js";
import type { Metrics } from "../recommender/evaluation/metrics.js";
import type { RankingScores } from "../recommender/evaluation/ranking.js";
import type { Grid } from "../recommender/methods/method.js";
import { METHODS, findTraits } from "../recommender/methods/registry.js";
import { getRemote } from "../recommender/state/remote.js";
import { FEEDBACK_KINDS, HORIZONS, REPEATS, SOLVERS } from "../recommender/state/settings.js";
import { COLD_RULES } from "../recommender/state/state.js";
import type { ArgumentsOf, Flags } from "./arguments.js";
import type { Context } from "./context.js";
import { parseLogFlags, readOptions, readRatings } from "./input.js";
import type { RATINGS_READING } from "./input.js";
import { describeDefault, describeMethods, nameMethodsForLists, nameMethodsTaking } from "./method-help.js";
import type { Output } from "./output.js";

export const FEEDBACK_FLAG = {
  "feedback KIND": `for ${nameMethodsTaking("feedback")}: stars, counts or events (default: by the values)`,
} satisfies Flags;

export const HALF_LIFE_FLAG = {
  "half-life DAYS": `for ${nameMethodsTaking("halfLife")}: a pair's weight halves in this time`,
} satisfies Flags;

export const DIVERSITY_FLAG = {
  "diversity X": "from 0 (the default) to 1: lists of items that are less alike and less popular",
} satisfies Flags;

export const SEED_FLAG = { "seed N": "decides the split and the start (default 0)" } satisfies Flags;

export const METHOD_FLAGS = {
  "method NAME": describeMethods(),
  ...FEEDBACK_FLAG,
  "horizon event|period|any": `for ${nameMethodsTaking("horizon")}: aim at the very next choice, the coming weeks, or what a random split hides (default: by the split and the data)`,
  "implicit-feedback": `for ${nameMethodsTaking("implicitFeedback")}: also learn from who rated what`,
  time: `for ${nameMethodsTaking("time")}: users' and items' biases drift with the ratings' times`,
  "alpha X": `for ${nameMethodsTaking("alpha")}: the confidence that each unit of a rating adds (${describeDefault("alpha")})`,
  nonnegative: "keep the factors at or above zero",
  "solver cholesky|cg": "exact, or conjugate gradient (default: cg from rank 48)",
  "repeats RULE": "a repeated user-item pair: keep (each counts), last, mean or sum (default: by the method)",
  ...SEED_FLAG,
} satisfies Flags;

export const SPLIT_FLAGS = {
  "test PATH": "evaluate on these ratings",
  "holdout SHARE": "hold out this share of the ratings, such as 0.2, and evaluate on it",
  "split random|user|time|last":
    "hold out at random, from each user, the latest, or each user's last (default: random; for lists of what comes next, time or last)",
  "cutoff DATE": "hold out all from this date on, such as 2011-10-01",
  "probe PATH": "hold out the pairs listed here, such as Netflix's probe.txt",
} satisfies Flags;

export const COLD_FLAG = {
  "cold RULE": "for an unknown user or item: empty, drop or fallback (default: fallback with biases, else empty)",
} satisfies Flags;

/** The flags that say which items a list should find. */
export const RELEVANCE_FLAGS = {
  "relevant RATING": "the least rating that a list should find (default: any above 0)",
  "include-seen": "lists may hold what their users chose before, so that repeats count",
  sessions: "take each test user as a new session, and predict each event from those before it",
} satisfies Flags;

export const METRIC_FLAGS = {
  "top K": "also score each user's top K: precision, recall, MAP, NDCG, coverage and popularity",
  coverage: `for ${nameMethodsForLists(false)}: a CSV row has the last two of those too`,
  "hit-rate": "a CSV row also has the hit rate, the MRR and the scores of what was trending, as other formats do",
  ...DIVERSITY_FLAG,
  ...RELEVANCE_FLAGS,
  ...COLD_FLAG,
} satisfies Flags;

export function parseMethodFlags(args: ArgumentsOf<typeof METHOD_FLAGS>): Partial<Omit<Settings, keyof Grid>> {
  return {
    method: args.choice("method", METHODS),
    feedback: args.choice("feedback", FEEDBACK_KINDS),
    horizon: args.choice("horizon", HORIZONS),
    implicitFeedback: args.has("implicit-feedback") || undefined,
    time: args.has("time") || undefined,
    alpha: args.number("alpha"),
    nonnegative: args.has("nonnegative") || undefined,
    solver: args.choice("solver", SOLVERS),
    repeats: args.choice("repeats", REPEATS),
    seed: args.number("seed"),
  };
}

export function parseRelevanceFlags(
  args: ArgumentsOf<typeof RELEVANCE_FLAGS>,
): Pick<EvaluateOptions, "relevant" | "includeSeen" | "sessions"> {
  return {
    relevant: args.number("relevant"),
    includeSeen: args.has("include-seen") || undefined,
    sessions: args.has("sessions") || undefined,
  };
}

/**
 * A method that learns choices predicts which items people pick, rather than their ratings. Errors say little about it,
 * so its lists are scored by default, except on a cluster.
 */
export function parseMetricFlags(
  args: ArgumentsOf<typeof METRIC_FLAGS>,
  method: Method,
  { engine }: Context,
): EvaluateOptions {
  const hasListFlag = (["relevant", "coverage", "diversity", "hit-rate"] as const).some((name) => args.has(name));
  const scoresLists = findTraits({ method }).learnsChoices && !getRemote(engine.backend);
  const top = args.number("top") ?? (scoresLists || hasListFlag ? 10 : undefined);
  return {
    top,
    ...parseRelevanceFlags(args),
    diversity: args.number("diversity"),
    cold: args.choice("cold", COLD_RULES),
  };
}

/** Reads ratings as the method needs them: a method that learns choices needs no column of ratings. */
export function readMethodRatings(
  method: Method | undefined,
  path: string,
  args: ArgumentsOf<typeof RATINGS_READING>,
  context: Context,
): Promise<DataFrame> {
  return readRatings(path, findTraits({ method }).learnsChoices ? "implicit" : "ratings", args, context);
}

/**
 * Reads ratings for a model. One that was trained on types of events reads such a log with the same weights, unless the
 * file has ratings or the flags give others.
 */
export async function readModelRatings(
  model: Model,
  path: string,
  args: ArgumentsOf<typeof RATINGS_READING>,
  context: Context,
): Promise<DataFrame> {
  const { eventWeights } = model.state;
  if (!eventWeights || args.has("events")) return readMethodRatings(model.info.method, path, args, context);
  const options = { ...readOptions(args, context), ...parseLogFlags(args), events: eventWeights };
  return context.engine.readRatings(path, options).catch((error: unknown) => {
    if (!(error instanceof RateloomError && error.column === "event")) throw error;
    return readMethodRatings(model.info.method, path, args, context);
  });
}

/** The split that tests lists of what comes next: by time, or by each user's last event if times are only positions. */
async function chooseForwardSplit(ratings: DataFrame, { call }: Context): Promise<SplitOptions["by"]> {
  if (!hasTimes(ratings)) return undefined;
  const starts = ratings
    .groupBy("user")
    .agg({ start: min("time") })
    .groupBy("start")
    .agg({ users: count() });
  const [earliest] = await starts.orderBy("start").limit(1).collect(call);
  if (earliest?.start !== 0 && earliest?.start !== 1) return "time";
  const [all] = await starts.agg({ users: sum("users") }).collect(call);
  return Number(earliest.users) > Number(all?.users) / 2 ? "last" : "time";
}

export function asksForSplit(args: ArgumentsOf<typeof SPLIT_FLAGS>): boolean {
  return (["test", "holdout", "probe", "cutoff", "split"] as const).some((flag) => args.has(flag));
}

/** Splits the ratings as the flags ask, or else by default. `settings` are those of the method that will train. */
export async function splitByFlags(
  ratings: DataFrame,
  settings: Partial<Settings>,
  args: ArgumentsOf<typeof SPLIT_FLAGS & typeof SEED_FLAG & typeof RATINGS_READING>,
  context: Context,
): Promise<Split> {
  const source = args.oneOf("test", "holdout", "probe", "cutoff");
  const { timesFor, learnsOrder } = findTraits(settings);
  const call = { ...context.call, keepTime: timesFor !== undefined };
  if (args.has("split") && (source === "test" || source === "probe"))
    throw invalid(`--split and --${source} cannot be used together`);
  if (source === "test")
    return [ratings, (await readMethodRatings(settings.method, args.required("test"), args, context)).cache()];
  if (source === "probe")
    return context.engine.split(ratings, {
      ...call,
      probe: await context.engine.readRatings(args.required("probe"), { ...context.call, kind: "pairs" }),
    });
  const cutoff = args.text("cutoff");
  let by = args.choice("split", SPLITS);
  if (!by && learnsOrder && cutoff === undefined) {
    by = await chooseForwardSplit(ratings, context);
    if (by === "last" && source === "holdout")
      throw invalid(
        "the times are only positions, so no share of the ratings is the latest. Pass --split last in place of --holdout, or add --split random.",
      );
    if (by)
      context.note(
        `${by === "time" ? "the latest ratings are" : "each user's last rating is"} held out. For another split, pass --split.`,
      );
  }
  return context.engine.split(ratings, {
    ...call,
    by,
    holdout: args.number("holdout"),
    cutoff: cutoff !== undefined && /^-?[\d.]+$/.test(cutoff) ? Number(cutoff) : cutoff,
    seed: args.number("seed"),
  });
}

/**
 * Selects and orders the metrics for a command's output format. Programs may read a row by position, so a method's row
 * has the same columns unless a flag asks for more. What the row then lacks of the trending list is said on stderr.
 */
export function toMetricsRecord(
  metrics: Metrics,
  settings: Settings,
  args: ArgumentsOf<typeof METRIC_FLAGS>,
  { format }: Output,
  context: Context,
): object {
  const { learnsChoices, isForLists, learnsOrder } = findTraits(settings);
  const isRow = !["table", "json", "jsonl"].includes(format);
  const hasAll =
    !isRow || learnsOrder || (["hit-rate", "include-seen", "sessions"] as const).some((flag) => args.has(flag));
  const hasReach = hasAll || isForLists || args.has("coverage");
  const trim = ({ coverage, popularity, hitRate, mrr, margins, ...others }: RankingScores): object => ({
    ...others,
    ...(hasReach && { coverage, popularity }),
    // Margins would double the lines of a table, and `compare` is made to show them.
    ...(hasAll && { hitRate, mrr, margins: format.startsWith("json") ? margins : undefined }),
  });
  let ranking: object | undefined;
  if (metrics.ranking) {
    const { baseline, trending, ...own } = metrics.ranking;
    if (trending && !hasAll)
      context.say(
        `what was trending scores NDCG@${own.top} ${trending.ndcg.toFixed(4)}. For its columns, pass --hit-rate.`,
      );
    ranking = { ...trim(own), baseline: trim(baseline), trending: trending && hasAll ? trim(trending) : undefined };
  }
  if (Number.isNaN(metrics.rmse)) return { ranking, cold: metrics.cold };
  // A table is read by people, so it starts with the metrics that the method is made for.
  return { ...(format === "table" && learnsChoices && { ranking }), ...metrics, ranking };
}
