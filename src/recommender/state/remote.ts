// The interface through which a cluster's backend trains and evaluates in place of the local recommender.
// `src/spark/training` implements it.
import { notOnCluster } from "../../base/errors.js";
import { option } from "../../base/wording.js";
import type { Backend } from "../../query/exec/backend.js";
import type { DataFrame } from "../../query/frame/frame.js";
import type { Producer } from "../../query/plan/plan.js";
import type { ErrorSums } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { FitSettings } from "../methods/settings.js";
import type { AllListsOptions } from "../serving/list-options.js";
import type { Cold, ModelState } from "./state.js";

/** The frames have the columns user, item and perhaps rating, in that order. */
export interface RemoteRecommender {
  train(ratings: DataFrame, given: Partial<FitSettings>, job: Job): Promise<ModelState>;
  sumErrors(state: ModelState, ratings: DataFrame, cold: Cold, job: Job): Promise<ErrorSums>;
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

/** Names of features that several callers of `requireLocal` refuse. */
export const RANKING_METRICS = `ranking metrics (${option("top")})`;
export const DRIFT = "predicting the drift of biases with time";
