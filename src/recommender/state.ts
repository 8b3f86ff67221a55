import { sharedConcat } from "../columns/shared.js";
import type { Factors, Scale, Scorer } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import type { IdSet } from "./ids.js";
import type { Layout } from "./layout.js";
import { hasBiases } from "./settings.js";
import type { Settings } from "./settings.js";

/**
 * Every method predicts `offset + user·item`. With biases a user's row is `[factors…, 1, bias]` and an item's
 * `[factors…, bias, 1]`. Several samples lie side by side, the users' divided by their count.
 */
export interface Weights {
  users: Factors;
  items: Factors;
  width: number;
  samples: number;
  /** For "bayes": the base of a user's equations in each sample. */
  priors?: Float64Array;
}

/** A point of the learning curve. */
export interface IterationReport {
  /** Counted from 1, on from the model that was continued. */
  iteration: number;
  /** On the validation data, if there is any: `ndcg` at 10 for "implicit", and otherwise `rmse`. */
  rmse?: number;
  ndcg?: number;
}

/** All that a model knows. */
export interface ModelState {
  settings: Settings;
  users: IdSet;
  items: IdSet;
  weights: Weights;
  /** Of the training ratings. An imported model has none. */
  ratings: number;
  mean: number;
  scale: [low: number, high: number];
  /** The items that each user rated. */
  seen: Layout;
  itemCounts: Uint32Array;
  /** The baseline's biases. */
  userBiases: Float32Array;
  itemBiases: Float32Array;
  curve: IterationReport[];
}

export const COLD_RULES = ["empty", "drop", "fallback"] as const;

/** What a pair gets whose user or item the model does not know. */
export type Cold = (typeof COLD_RULES)[number];

export function scaleOf({ settings, mean, scale }: ModelState): Scale {
  return hasBiases(settings.method) ? { offset: mean, clamp: scale } : { offset: 0 };
}

/** With "fallback" the average user stands in for an unknown user, and the average item for an unknown item. */
export async function scorerOf(state: ModelState, cold: Cold, job: Job): Promise<Scorer> {
  const { users, items } = state.weights;
  const scorer = { users, items, scale: scaleOf(state) };
  if (cold !== "fallback") return scorer;
  const means = await job.map("meanRow", [{ factors: users }, { factors: items }], {
    nanos: users.values.length + items.values.length,
  });
  return { ...scorer, fallback: { values: sharedConcat(Float32Array, means), stride: users.stride } };
}
