// Lists from item neighbours alone: a blend that has no factors.
import type { Job } from "../../../runtime/job.js";
import { computeUnitScale } from "../../data/feedback.js";
import type { RatingMatrix } from "../../data/training-data.js";
import { measurePopularity } from "../../serving/popularity.js";
import type { ModelBase } from "../../state/state.js";
import { attachBlend, readBlend } from "../auto/blend-storage.js";
import { BlendScorer } from "../auto/blend.js";
import type { BlendParts } from "../auto/blend.js";
import { FOR_LISTS } from "../method.js";
import type { MethodDefinition } from "../method.js";
import { NeighbourModel, measureNeighbours } from "./neighbour-model.js";
import { NEIGHBOUR_PENALTY } from "./neighbour-search.js";

export const DEFAULT_NEIGHBOURS = 200;

/**
 * Trains the parts that need no iterations: the neighbours, the items' popularity, and the factor that scales users'
 * ratings to a mean magnitude of 1. A blend is the scorer that adds up such parts.
 */
export async function trainNeighbourParts(matrix: RatingMatrix, base: ModelBase, job: Job): Promise<BlendParts> {
  return {
    tasteScale: await computeUnitScale(base, "taste", job),
    popularity: await measurePopularity(base, job),
    neighbours: await NeighbourModel.train(matrix, base, job),
  };
}

export const NEIGHBOURS: MethodDefinition = {
  defaults: () => ({ ...FOR_LISTS.defaults, lambda: NEIGHBOUR_PENALTY, neighbours: DEFAULT_NEIGHBOURS }),
  traits: FOR_LISTS.traits,
  abilities: ["cluster"],
  grid: { lambda: [30, 100, 300, 1000] },
  fileFormat: FOR_LISTS.fileFormat,
  estimateMemory: measureNeighbours,
  async train(matrix, base, _loop, job) {
    return { ...base, scorer: new BlendScorer(base, await trainNeighbourParts(matrix, base, job)), curve: [] };
  },
  read: readBlend,
  attach: attachBlend,
};
