// Declares the method "bayes": Bayesian matrix factorisation with biases, by Gibbs sampling.
//
// It predicts ratings best, and has no penalty to tune. A setting whose default is undefined is accepted, and is off
// unless it is given.
import { invalid } from "../../../base/errors.js";
import { option } from "../../../base/wording.js";
import { measureFactors } from "../../data/dense.js";
import { FactorScorer } from "../als/factor-scorer.js";
import type { MethodDefinition } from "../method.js";
import { runTrainLoop } from "../train-loop.js";
import { MOST_DIRECTIONS } from "./implicit-feedback.js";
import { SampledModel } from "./sampled-model.js";
import type { SharedSamples } from "./sampled-model.js";
import { Sampler, countSamples } from "./sampler.js";

/** Drift follows each user's and each item's ratings through time, in both orders at once. */
const DRIFT_BYTES_PER_RATING = 110;

export const BAYES: MethodDefinition = {
  summary: "the best ratings",
  defaults: () => ({ rank: 30, iterations: 200, solver: "cholesky", implicitFeedback: undefined, time: undefined }),
  check({ lambda, solver }) {
    if (lambda) throw invalid("the method bayes samples its own priors, so it takes no lambda");
    if (solver === "cg") throw invalid("bayes cannot use the solver cg");
  },
  traits: ({ time }) => ({
    learnsChoices: false,
    ...(time && { timesFor: option("time", true), needsTimeOrder: true }),
  }),
  // The method has no checkpoints, since its burn-in is a share of the whole run.
  abilities: ["features", "continue", "uncertainty"],
  grid: { rank: [10, 20, 40] },
  fileFormat: ({ implicitFeedback, time }) => (implicitFeedback || time ? 2 : 1),
  estimateMemory(base) {
    const { rank, implicitFeedback, time } = base.settings;
    const factors = measureFactors(base, rank + 2) + measureFactors(base, countSamples(base.settings) * rank + 1);
    const features = implicitFeedback ? 2 * measureFactors(base, MOST_DIRECTIONS) : 0;
    return factors + features + (time ? DRIFT_BYTES_PER_RATING * base.ratings : 0);
  },
  train: (matrix, base, loop, job) =>
    runTrainLoop(new Sampler(matrix, base.settings, base), base, (model) => new FactorScorer(base, model), loop, job),
  read: async (file, base, job) => new FactorScorer(base, await SampledModel.readSamples(file, base, job)),
  attach: (shared, base) => new FactorScorer(base, SampledModel.attachSamples(shared as SharedSamples, base)),
};
