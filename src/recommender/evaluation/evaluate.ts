// Implements `Model.evaluate`: the errors of predicted ratings, and the ranking metrics of lists.
// A cold pair is one whose user or item the model does not know.
import { checkChoice } from "../../base/checks.js";
import { option } from "../../base/wording.js";
import { NO_ROW } from "../../columns/table.js";
import type { DataFrame } from "../../query/frame/frame.js";
import type { CallOptions } from "../../runtime/call-options.js";
import type { Job } from "../../runtime/job.js";
import { IdSet } from "../data/ids.js";
import { gatherRatings, hasTimes, selectRatingColumns } from "../data/ratings.js";
import { findSplit } from "../data/split-origin.js";
import { LEAST_RETURNING_SHARE } from "../data/timeline.js";
import { adviseOnScores } from "../serving/advice.js";
import { chooseTaskRows, sliceUsers } from "../serving/item-lists.js";
import { checkDiversity, checkTop } from "../serving/list-options.js";
import { describeColdPairs, explainCold } from "../serving/predict.js";
import { chooseDefaultCold } from "../serving/predictor.js";
import { measureTrending } from "../serving/trending.js";
import { DRIFT, getRemote, requireLocal } from "../state/remote.js";
import { COLD_RULES } from "../state/state.js";
import type { Cold, ModelState } from "../state/state.js";
import {
  countColdPairs,
  convertSumsToMetrics,
  describeUnpredicted,
  measureErrors,
  nothingToEvaluateError,
} from "./metrics.js";
import type { Metrics } from "./metrics.js";
import { combineRemoteScores, measureRanking } from "./ranking.js";
import type { RankingMetrics } from "./ranking.js";
import { groupRelevantPairs, listSessionCases, noRelevantPairsError, selectRelevantPairs } from "./test-cases.js";
import type { TestCases } from "./test-cases.js";

/** The most cases of test sessions in one task, so that every thread has work. */
const SESSION_TASK_ROWS = 512;

export interface ColdOptions {
  /** For a user or item that the model does not know. The default is "fallback" with biases, and otherwise "empty". */
  cold?: Cold;
}

export interface PredictOptions extends ColdOptions {
  /** For "bayes": adds the column stddev, which is the standard deviation of the rating around its prediction. */
  uncertainty?: boolean;
}

export interface PredictOneOptions extends ColdOptions {
  /** For a model that was trained with `time`: a date, or seconds since 1970. Without one, drift is left out. */
  time?: Date | number;
}

export interface EvaluateOptions extends ColdOptions, CallOptions {
  /** Also scores each user's list of this length. For the methods for lists the default is 10. */
  top?: number;
  /** The least rating that makes an item one that a list should find. The default is any above zero. */
  relevant?: number;
  /** Scores the lists as `recommend` makes them with this. */
  diversity?: number;
  /** Scores lists that may hold what their users chose in training, so that repeats can be found. */
  includeSeen?: boolean;
  /**
   * Takes each user of the ratings as the session of someone new, and predicts each of its events from those before it.
   * For "next" this is the default if the model knows hardly any of those users.
   */
  sessions?: boolean;
}

export function resolveColdRule(state: ModelState, { cold }: ColdOptions): Cold {
  return checkChoice("cold", cold ?? chooseDefaultCold(state), COLD_RULES);
}

async function evaluatePredictions(state: ModelState, ratings: DataFrame, cold: Cold, job: Job): Promise<Metrics> {
  // A method that is made for lists predicts ratings only if it learnt from stars.
  const hasErrors = !state.traits.isForLists || (state.stars !== undefined && ratings.columns.includes("rating"));
  const remote = getRemote(ratings.backend);
  if (remote && hasErrors)
    return convertSumsToMetrics(await remote.sumErrors(state, ratings, cold, job), state.ratings > 0);
  const counts = await remote?.countCold(state, ratings, job);
  if (counts && counts.cold === counts.pairs) throw nothingToEvaluateError(counts.cold);
  if (counts && counts.cold > counts.pairs / 2) job.note(describeColdPairs(counts.cold, counts.pairs, "drop"));
  if (counts) return describeUnpredicted(counts.cold);
  const test = await gatherRatings(ratings, true, job, state.settings.time);
  const metrics = hasErrors ? await measureErrors(state, test, cold, job) : await countColdPairs(state, test, job);
  if (metrics.cold > test.count / 2)
    job.note(
      describeColdPairs(
        metrics.cold,
        test.count,
        cold === "empty" || !hasErrors ? "drop" : cold,
        explainCold(state, test),
      ),
    );
  return metrics;
}

/** Each item's score in the list of what was trending: by the model, or else by the training part of a split by time. */
async function findTrending(state: ModelState, heldOut: DataFrame, job: Job): Promise<Float32Array | undefined> {
  const training = findSplit(heldOut)?.training;
  if (state.scorer.trending || !training || getRemote(heldOut.backend)) return state.scorer.trending;
  return measureTrending(state, training, job);
}

/** Whether the model knows hardly any of the test ratings' users, as when each is a single visit. */
async function hasNewUsers({ users }: ModelState, test: DataFrame, job: Job): Promise<boolean> {
  const { ids } = await IdSet.fromColumn((await gatherRatings(test, true, job)).user, job);
  return (await ids.findRowsIn(users, job)).filter((row) => row !== NO_ROW).length < LEAST_RETURNING_SHARE * ids.count;
}

export async function evaluateModel(
  state: ModelState,
  ratings: DataFrame,
  options: EvaluateOptions,
  job: Job,
): Promise<Metrics> {
  const { settings } = state;
  const { isForLists, learnsChoices, learnsOrder } = state.traits;
  const { includeSeen, relevant } = options;
  const cold = resolveColdRule(state, options);
  const diversity = checkDiversity(options);
  const scoresLists = options.top !== undefined || isForLists || diversity > 0 || includeSeen || options.sessions;
  const top = scoresLists ? checkTop(options) : undefined;
  const columns = selectRatingColumns(ratings, learnsChoices, settings.time || (options.sessions ?? learnsOrder));
  requireLocal(ratings.backend, {
    [option("sessions", true)]: options.sessions,
    [DRIFT]: settings.time && hasTimes(columns),
  });
  const heldOut = top === undefined && getRemote(ratings.backend) ? columns : columns.cache();
  if (top === undefined) return evaluatePredictions(state, heldOut, cold, job);
  const sessions = options.sessions ?? (learnsOrder && hasTimes(heldOut) && (await hasNewUsers(state, heldOut, job)));
  if (sessions && !options.sessions)
    job.note(
      "the test users are new to the model, so each is taken as a session, whose events are predicted from those before them",
    );
  if (sessions && (settings.horizon ?? "event") !== "event")
    job.note(`sessions are scored on each very next event. To aim at that, train with ${option("horizon", "event")}.`);
  const metrics = sessions ? describeUnpredicted(0) : await evaluatePredictions(state, heldOut, cold, job);
  const request = { top, diversity, includeSeen };
  const scoreOnCluster = async (): Promise<RankingMetrics | undefined> => {
    const rated = selectRatingColumns(heldOut, relevant === undefined);
    const parts = await getRemote(ratings.backend)?.scoreLists(state, rated, { ...request, least: relevant }, job);
    if (parts?.length === 0) throw noRelevantPairsError();
    return parts && combineRemoteScores(state, parts, request, job);
  };
  const groupPairs = async (): Promise<TestCases[]> => {
    const pairs = await gatherRatings(selectRelevantPairs(heldOut, relevant), true, job);
    return [await groupRelevantPairs(state, pairs, sliceUsers(state, request), Infinity, job)];
  };
  const scoreHere = async (): Promise<RankingMetrics> => {
    await state.seen.fetch(job);
    const taskRows = Math.min(SESSION_TASK_ROWS, chooseTaskRows(state, request));
    const cases = sessions ? listSessionCases(state, heldOut, { relevant, taskRows }, job) : await groupPairs();
    return measureRanking(state, cases, { ...request, trending: await findTrending(state, ratings, job) }, job);
  };
  const ranking = (sessions || diversity > 0 ? undefined : await scoreOnCluster()) ?? (await scoreHere());
  if (diversity === 0) adviseOnScores(state, ranking, job);
  return { ...metrics, ranking: { ...ranking, ...(sessions && { sessions }) } };
}
