// Implements `Engine.compare`: trains the methods that suit the data on one split, and scores each with its margins.
import { at } from "../base/collections.js";
import { invalid } from "../base/errors.js";
import { tableRows } from "../columns/rows.js";
import type { DataFrame } from "../query/frame/frame.js";
import { avg, col, count, stddev } from "../query/functions/index.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Job } from "../runtime/job.js";
import { hasTimes, selectRatingColumns } from "./data/ratings.js";
import type { Split } from "./data/splits.js";
import { evaluateModel } from "./evaluation/evaluate.js";
import type { EvaluateOptions } from "./evaluation/evaluate.js";
import { STANDARD_ERRORS } from "./evaluation/ranking.js";
import type { RankingScores } from "./evaluation/ranking.js";
import { METHODS, findTraits } from "./methods/registry.js";
import type { Method } from "./methods/registry.js";
import type { Model } from "./model.js";
import { requireLocal } from "./state/remote.js";
import { trainModel } from "./train.js";

export interface CompareOptions
  extends Pick<EvaluateOptions, "top" | "relevant" | "includeSeen" | "sessions">, CallOptions {
  /** By default, all that suit the data: "next" needs times, and the methods that predict ratings need stars. */
  methods?: readonly Method[];
  seed?: number;
}

/** One method's scores. A score's 95% confidence interval reaches its margin to either side of it. */
export interface Comparison extends RankingScores {
  /** A method, or "trending" for the list of what was trending. */
  method: Method | "trending";
  /** Of the predicted ratings, if the feedback is stars. Unknown users and items get the fallback. */
  rmse?: number;
  rmseMargin?: number;
  /** The time that training took, which for "trending" is absent. */
  seconds?: number;
}

async function measureRmse(
  model: Model,
  heldOut: DataFrame,
  job: Job,
): Promise<Pick<Comparison, "rmse" | "rmseMargin">> {
  const ratings = selectRatingColumns(heldOut, false);
  const predictions = model.predict(ratings.select("user", "item").distinct(), { cold: "fallback" });
  const square = col("rating")
    .minus(col("prediction"))
    .times(col("rating").minus(col("prediction")));
  const sums = ratings
    .join(predictions, ["user", "item"])
    .agg({ mean: avg(square), spread: stddev(square), pairs: count() });
  const { mean, spread, pairs } = at([...tableRows(await heldOut.backend.gather(sums.plan, job))], 0);
  const rmse = Math.sqrt(Number(mean));
  // The root of a mean changes by half as large a share as the mean does.
  return { rmse, rmseMargin: (STANDARD_ERRORS * Number(spread)) / Math.sqrt(Number(pairs)) / (2 * rmse || 1) };
}

/** Returns the rows by NDCG, best first. */
export async function compareMethods(
  [training, heldOut]: Split,
  options: CompareOptions,
  job: Job,
): Promise<Comparison[]> {
  const { top = 10, relevant, includeSeen, seed } = options;
  requireLocal(training.backend, { compare: true });
  if (options.methods?.length === 0) throw invalid("compare needs at least one method");
  // The first models tell what the feedback is, and whether the test users are sessions.
  const weigh = (method: Method): number => {
    const { learnsOrder, isForLists } = findTraits({ method });
    return learnsOrder ? 0 : isForLists ? 1 : 2;
  };
  const methods = [...new Set(options.methods ?? METHODS)].sort((a, b) => weigh(a) - weigh(b));
  const rows: Comparison[] = [];
  let { sessions } = options;
  let hasStars = false;
  let trending: RankingScores | undefined;
  for (const method of methods) {
    const { learnsChoices, learnsOrder, timesFor } = findTraits({ method });
    if (!options.methods && ((timesFor && !hasTimes(training)) || (!learnsChoices && !hasStars))) continue;
    const start = performance.now();
    // The first method's notes tell how the data was taken. The table tells what the others' would.
    const run = <T>(work: () => Promise<T>): Promise<T> => (rows.length > 0 ? job.withoutNotes(work) : work());
    const horizon = sessions && learnsOrder ? "event" : undefined;
    const model = await run(() => trainModel(training, { method, seed, horizon }, job));
    const seconds = (performance.now() - start) / 1000;
    const { state } = model;
    hasStars ||= state.stars !== undefined;
    const { rmse, ranking } = await run(() =>
      evaluateModel(state, heldOut, { top, relevant, includeSeen, sessions }, job),
    );
    if (!ranking) continue;
    sessions ??= ranking.sessions;
    trending ??= ranking.trending;
    const predictsRatings = !Number.isNaN(rmse) && (state.stars !== undefined || !learnsChoices);
    rows.push({
      method,
      ...pickScores(ranking),
      ...(predictsRatings && (await job.withoutNotes(() => measureRmse(model, heldOut, job)))),
      seconds,
    });
  }
  if (trending) rows.push({ method: "trending", ...trending });
  return rows.sort((a, b) => b.ndcg - a.ndcg);
}

function pickScores({
  precision,
  recall,
  map,
  ndcg,
  hitRate,
  mrr,
  coverage,
  popularity,
  margins,
}: RankingScores): RankingScores {
  return { precision, recall, map, ndcg, hitRate, mrr, coverage, popularity, margins };
}
