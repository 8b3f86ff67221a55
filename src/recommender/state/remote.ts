// The interface through which a cluster's backend reads ratings, predicts and scores lists for the recommender.
// `src/spark/training` implements it.
import { notOnCluster } from "../../base/errors.js";
import type { Backend } from "../../query/exec/backend.js";
import type { DataFrame } from "../../query/frame/frame.js";
import type { Producer } from "../../query/plan/plan.js";
import type { ErrorSums, RankingSums } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { Interactions } from "../data/interactions.js";
import type { FitSettings } from "../methods/settings.js";
import type { AllListsOptions } from "../serving/list-options.js";
import type { Clock, Cold, ListRequest, ModelState } from "./state.js";

/** A frame's ratings in blocks, with every repeat. */
export interface ReadInteractions {
  interactions: Interactions;
  /** The least and the greatest rating. */
  range: { min: number; max: number };
  clock?: Clock;
}

/** What a training was asked for, as far as that decides whether MLlib can do it. */
export type TrainRequest = Partial<FitSettings> & { keepRatings?: boolean };

/** What the executors have found of one maker of lists: the sums of its scores, and how often each item was listed. */
export interface ListScores {
  sums: RankingSums[];
  listed: Float64Array;
}

/** Of one partition: the scores of the model and of the most rated items, and counts of its relevant pairs. */
export interface RemoteScores {
  scores: [own: ListScores, baseline: ListScores];
  relevant: number;
  repeats: number;
}

/**
 * The frames have the columns user, item and perhaps rating, in that order. A result of undefined leaves the work to
 * this machine.
 */
export interface RemoteRecommender {
  /** Whether MLlib is to train, in place of our kernels. */
  readonly usesMllib: boolean;
  /** Returns what `withKernels` trains, unless MLlib was chosen or has to stand in. */
  train(
    ratings: DataFrame,
    options: TrainRequest,
    withKernels: () => Promise<ModelState>,
    job: Job,
  ): Promise<ModelState>;
  /** With `needsOrder`, each user's ratings have the frame's order, or this throws. */
  readInteractions(ratings: DataFrame, needsOrder: boolean, job: Job): Promise<ReadInteractions | undefined>;
  sumErrors(state: ModelState, ratings: DataFrame, cold: Cold, job: Job): Promise<ErrorSums>;
  countCold(state: ModelState, pairs: DataFrame, job: Job): Promise<{ cold: number; pairs: number } | undefined>;
  /** A pair is relevant if it is rated at least `least`, or by default above zero. */
  scoreLists(
    state: ModelState,
    ratings: DataFrame,
    request: ListRequest & { least?: number },
    job: Job,
  ): Promise<RemoteScores[] | undefined>;
}

/** A producer that also describes its model and task, so that a cluster can compute the same rows itself. */
export interface ModelProducer extends Producer {
  state: ModelState;
  task: { cold: Cold } | { options: AllListsOptions };
}

export function getRemote(backend: Backend): RemoteRecommender | undefined {
  return "remote" in backend ? (backend.remote as RemoteRecommender) : undefined;
}

/**
 * On a cluster, throws for the first key of `features` whose value is truthy. The key names the feature in the message.
 */
export function requireLocal(backend: Backend, features: Record<string, unknown>): void {
  const [feature] = Object.entries(features).find(([, isAsked]) => isAsked) ?? [];
  if (feature && getRemote(backend)) throw notOnCluster(feature);
}

/** A feature that several callers of `requireLocal` refuse. */
export const DRIFT = "predicting the drift of biases with time";
