// What `model.info` tells of a model.
import type { Settings } from "./methods/registry.js";
import type { IterationReport, ModelState, SideName } from "./state/state.js";

export interface ModelInfo extends Settings {
  users: number;
  items: number;
  /** Of the training data; 0 for a model that was imported. */
  ratings: number;
  /** The validation score after each iteration, if there was validation data. */
  curve: IterationReport[];
  /** The columns that it learnt from, if it has features. */
  features?: { users: string[]; items: string[] };
}

export function describeModel(state: ModelState): ModelInfo {
  const { settings, users, items, ratings, curve, features } = state;
  const listFeatureNames = (side: SideName): string[] => features?.[side]?.columns.map(({ name }) => name) ?? [];
  const featureInfo = features && { features: { users: listFeatureNames("user"), items: listFeatureNames("item") } };
  return {
    ...(settings as Settings),
    users: users.count,
    items: items.count,
    ratings,
    curve: structuredClone(curve),
    ...featureInfo,
  };
}
