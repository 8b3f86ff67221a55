// The methods that are one factorisation by alternating least squares. They differ only in their objective.
//
//   als        Spark's explicit objective: the squared error of the ratings
//   implicit   Spark's implicit objective (Hu, Koren and Volinsky): every pair counts, and a rating adds confidence
//   biased     the squared error around a mean, a user's bias and an item's bias
import { checkNumbers } from "../../container/checks.js";
import { measureFactors } from "../../data/dense.js";
import { describeObjective } from "../../factors/equations.js";
import type { Objective, ObjectiveKind } from "../../factors/equations.js";
import { FactorModel } from "../../factors/factor-model.js";
import type { SharedFactors } from "../../factors/factor-model.js";
import { createFit } from "../../factors/remote-fit.js";
import type { ModelBase } from "../../state/state.js";
import type { MethodDefinition } from "../method.js";
import type { Defaults } from "../settings.js";
import { runTrainLoop } from "../train-loop.js";
import { FactorScorer } from "./factor-scorer.js";

/** Declares a method that trains, loads and shares one factorisation with that kind of objective. */
function defineFactorisation(kind: ObjectiveKind, defaults: Defaults): MethodDefinition {
  const findObjective = ({ settings }: ModelBase): Objective => describeObjective(kind, settings);
  return {
    defaults: () => defaults,
    traits: () => ({ learnsChoices: kind === "implicit" }),
    abilities: ["continue", "checkpoints", "cluster"],
    grid: { rank: [10, 20, 40], lambda: [0.02, 0.05, 0.1, 0.2] },
    fileFormat: () => 1,
    estimateMemory: (base) => measureFactors(base, base.settings.rank + (kind === "biases" ? 2 : 0)),
    train: (matrix, base, loop, job) =>
      runTrainLoop(
        createFit(matrix, findObjective(base), job),
        base,
        (model) => new FactorScorer(base, model),
        loop,
        job,
      ),
    // MLlib has no biases, so it can train only the other objectives.
    ...(kind !== "biases" && {
      adopt: ({ weights }, base) =>
        Promise.resolve(new FactorScorer(base, new FactorModel(findObjective(base), weights, base))),
    }),
    async read(file, base, job) {
      checkNumbers({ samples: (file.header as { samples: unknown }).samples });
      return new FactorScorer(base, await FactorModel.read(file, "", findObjective(base), base, job));
    },
    attach: (shared, base) => new FactorScorer(base, FactorModel.attach(shared as SharedFactors, base)),
  };
}

export const ALS: MethodDefinition = {
  ...defineFactorisation("explicit", { rank: 10, iterations: 10, lambda: 0.1, nonnegative: false }),
  summary: "Spark's, the default",
};

export const IMPLICIT: MethodDefinition = defineFactorisation("implicit", {
  rank: 10,
  iterations: 10,
  lambda: 0.1,
  alpha: 1,
  nonnegative: false,
});

export const BIASED: MethodDefinition = defineFactorisation("biases", { rank: 30, iterations: 15, lambda: 0.03 });
