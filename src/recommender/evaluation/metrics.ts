// The errors of a model's predicted ratings (RMSE, MAE and R²), beside those of the baseline of mean and biases.
import { at } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { sharedArray } from "../../columns/shared.js";
import { NO_ROW } from "../../columns/table.js";
import type { ErrorSums } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { Ratings } from "../data/ratings.js";
import { explainCold, estimatePairNanos, preparePairs } from "../serving/predict.js";
import { chooseDefaultCold, preparePredictor } from "../serving/predictor.js";
import type { Cold, IterationReport, ModelState } from "../state/state.js";
import { measureNdcg } from "./ranking.js";
import type { RankingMetrics } from "./ranking.js";

/** The errors are NaN for sessions, and for a method for lists on counts or events, which predicts no ratings. */
export interface Metrics {
  rmse: number;
  mse: number;
  mae: number;
  /** Null if all the ratings are equal. */
  r2: number | null;
  /** The pairs that these cover. */
  evaluated: number;
  /** The pairs with a user or item that the model does not know. With `cold: "fallback"` they are evaluated too. */
  cold: number;
  /** Of the mean plus a user's and an item's bias, on the same pairs. Null for an imported model. */
  baseline: { rmse: number; mae: number } | null;
  /** Present if `top` was given, and always for the methods for lists. */
  ranking?: RankingMetrics;
}

export function nothingToEvaluateError(cold: number, cause = ""): RateloomError {
  const problem =
    cold === 0
      ? "there are no ratings to evaluate"
      : `the model knows the user and item of none of the ${cold} pairs. ${cause}`.trim();
  return new RateloomError("BAD_INPUT", problem);
}

/** Converts the sums that the kernels have added up. */
export function convertSumsToMetrics(sums: ErrorSums, hasBaseline: boolean): Metrics {
  const { evaluated, cold, squared } = sums;
  if (evaluated === 0) throw nothingToEvaluateError(cold);
  const variation = sums.ratingSquares - sums.ratingSum ** 2 / evaluated;
  return {
    rmse: Math.sqrt(squared / evaluated),
    mse: squared / evaluated,
    mae: sums.absolute / evaluated,
    r2: variation > 1e-12 * sums.ratingSquares ? 1 - squared / variation : null,
    evaluated,
    cold,
    baseline: hasBaseline
      ? { rmse: Math.sqrt(sums.baselineSquared / evaluated), mae: sums.baselineAbsolute / evaluated }
      : null,
  };
}

/** `cold` says what a pair gets whose user or item is unknown. */
export async function sumErrors(state: ModelState, test: Ratings, cold: Cold, job: Job): Promise<ErrorSums> {
  const predictor = await preparePredictor(state, cold, job);
  const makeOnes = (batch: number): Uint8Array => sharedArray(Uint8Array, at(test.lengths, batch)).fill(1);
  const parts = await job.map(
    "predictionErrors",
    (await preparePairs(state, test, job)).map((pairs, batch) => ({
      predictor,
      pairs,
      ratings: test.rating?.chunks[batch]?.values ?? makeOnes(batch),
      mean: state.mean,
      userBiases: state.userBiases,
      itemBiases: state.itemBiases,
    })),
    { nanos: test.count * estimatePairNanos(state) },
  );
  return addErrorSums(parts);
}

export function addErrorSums(parts: readonly ErrorSums[]): ErrorSums {
  const sums: ErrorSums = {
    evaluated: 0,
    cold: 0,
    squared: 0,
    absolute: 0,
    baselineSquared: 0,
    baselineAbsolute: 0,
    ratingSum: 0,
    ratingSquares: 0,
  };
  for (const part of parts) {
    for (const name of Object.keys(sums) as (keyof ErrorSums)[]) sums[name] += part[name];
  }
  return sums;
}

/** Predicts the test pairs and measures the errors. */
export async function measureErrors(state: ModelState, test: Ratings, cold: Cold, job: Job): Promise<Metrics> {
  const sums = await sumErrors(state, test, cold, job);
  if (sums.evaluated === 0) throw nothingToEvaluateError(sums.cold, explainCold(state, test));
  return convertSumsToMetrics(sums, state.ratings > 0);
}

/** The metrics where no rating is predicted. */
export function describeUnpredicted(cold: number): Metrics {
  return { rmse: NaN, mse: NaN, mae: NaN, r2: null, evaluated: 0, cold, baseline: null };
}

/** For a model that predicts no ratings, only the cold pairs are counted. */
export async function countColdPairs(state: ModelState, test: Ratings, job: Job): Promise<Metrics> {
  const sides = (await preparePairs(state, test, job)).flatMap(({ users, items }) => [users, items]);
  const rows = await job.map("findIds", sides, { nanos: 6 * test.count });
  let cold = 0;
  // The results alternate between a batch's users and its items.
  for (let batch = 0; batch < rows.length; batch += 2) {
    const items = at(rows, batch + 1);
    at(rows, batch).forEach((user, pair) => (cold += Number(user === NO_ROW || items[pair] === NO_ROW)));
  }
  if (cold === test.count) throw nothingToEvaluateError(cold, explainCold(state, test));
  return describeUnpredicted(cold);
}

/**
 * Scores a model on held-out pairs: by NDCG if it learns which items people choose, and otherwise by RMSE. With
 * `users: "some"`, NDCG is measured on a few thousand users only.
 */
export async function scoreValidation(
  state: ModelState,
  validation: Ratings,
  users: "some" | "all",
  job: Job,
): Promise<Omit<IterationReport, "iteration">> {
  if (state.traits.learnsChoices) return { ndcg: await measureNdcg(state, validation, users, job) };
  return { rmse: (await measureErrors(state, validation, chooseDefaultCold(state), job)).rmse };
}
