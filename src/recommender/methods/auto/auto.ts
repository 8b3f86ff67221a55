// The method for lists that needs no tuning. It trains three things, and `blend.ts` adds up the scores of the first two:
//
// 1. Each item's neighbours.
// 2. Implicit factors of the users' tastes, in which a disliked item counts against its kind.
// 3. For stars, factors with biases, which predict ratings and have no part in lists.
import type { Job } from "../../../runtime/job.js";
import { measureFactors } from "../../data/dense.js";
import { chooseValuation } from "../../data/feedback.js";
import type { RatingMatrix } from "../../data/training-data.js";
import { describeObjective } from "../../factors/equations.js";
import { FactorModel } from "../../factors/factor-model.js";
import { createFit } from "../../factors/remote-fit.js";
import { measurePopularity } from "../../serving/popularity.js";
import type { ModelBase, ModelState, Scorer } from "../../state/state.js";
import { BIASED } from "../als/als.js";
import { completeSettings } from "../defaults.js";
import { FOR_LISTS } from "../method.js";
import type { MethodDefinition } from "../method.js";
import { measureNeighbours } from "../neighbours/neighbour-model.js";
import { DEFAULT_NEIGHBOURS, trainNeighbourParts } from "../neighbours/neighbours.js";
import { runTrainLoop } from "../train-loop.js";
import type { TrainLoopOptions } from "../train-loop.js";
import { trainTrialNeighbours } from "../trial.js";
import type { TrialData } from "../trial.js";
import { attachBlend, readBlend } from "./blend-storage.js";
import { BlendScorer } from "./blend.js";
import type { BlendParts } from "./blend.js";
import { chooseLean } from "./lean.js";

/** Past this many pairs, iterations that gain only a few tenths of a percent cost minutes, and are left out. */
const MANY_PAIRS = 20e6;

/** These are enough to tell whether the blend loses to popularity. */
const TRIAL_ITERATIONS = 2;

function roundToThreeDigits(value: number): number {
  return Number(value.toPrecision(3));
}

/** Trains the factors that predict ratings, with the defaults of the method "biased", or fewer iterations. */
async function trainStars(
  matrix: RatingMatrix,
  base: ModelBase,
  job: Job,
): Promise<Pick<BlendParts, "stars" | "starsSettings">> {
  const iterations = base.ratings > MANY_PAIRS ? 8 : undefined;
  const starsSettings = completeSettings("biased", BIASED, { seed: base.settings.seed, iterations });
  const fit = createFit(matrix, describeObjective("biases", starsSettings), job);
  await fit.start(undefined, job);
  const advance = job.stage("fitting the ratings", starsSettings.iterations, "iterations");
  for (let iteration = 0; iteration < starsSettings.iterations; iteration++) {
    await fit.iterate(job);
    advance(1);
  }
  return { stars: await fit.finish(base, false, job), starsSettings };
}

/** Trains the parts that come before the implicit factors. */
export async function trainFirstParts(matrix: RatingMatrix, base: ModelBase, job: Job): Promise<BlendParts> {
  return {
    ...(await trainNeighbourParts(matrix, base, job)),
    ...(base.stars && (await trainStars(matrix, base, job))),
  };
}

/** Fits the implicit factors to the tastes, which are the ratings as signed values in which a dislike is negative. */
export async function trainTastes(
  matrix: RatingMatrix,
  base: ModelBase,
  { parts, wrap }: { parts: BlendParts; wrap?: (blend: BlendScorer) => Scorer },
  loop: TrainLoopOptions,
  job: Job,
): Promise<ModelState> {
  const valuation = chooseValuation(base, "taste", parts.tasteScale);
  using lease = job.lease();
  const byUser = await matrix.byUser.withValues(valuation, job, lease);
  const byItem = await matrix.byItem.withValues(valuation, job, lease);
  const fit = createFit({ ...matrix, byUser, byItem }, describeObjective("implicit", base.settings), job);
  const makeScorer = (taste: FactorModel): Scorer => {
    const blend = new BlendScorer(base, { ...parts, taste });
    return wrap?.(blend) ?? blend;
  };
  return await runTrainLoop(fit, base, makeScorer, loop, job);
}

export const AUTO: MethodDefinition = {
  summary: "the best lists",
  // The sparser the data, the more each pair must weigh against the absent ones, and the more its rows need a penalty.
  defaults: ({ users, items, pairs }) => ({
    ...FOR_LISTS.defaults,
    rank: 64,
    iterations: pairs > MANY_PAIRS ? 5 : 8,
    lambda: roundToThreeDigits(1.25 * (Math.sqrt(users / pairs) + Math.sqrt(items / pairs))),
    alpha: roundToThreeDigits(0.8 * Math.sqrt((users * items) / pairs)),
    neighbours: DEFAULT_NEIGHBOURS,
  }),
  traits: FOR_LISTS.traits,
  abilities: ["features", "checkpoints", "cluster"],
  grid: { rank: [32, 64, 128] },
  fileFormat: FOR_LISTS.fileFormat,
  estimateMemory: (base) =>
    measureNeighbours(base) +
    measureFactors(base, base.settings.rank) +
    (base.stars ? measureFactors(base, completeSettings("biased", BIASED, {}).rank + 2) : 0),

  async train(matrix, base, loop, job) {
    const trainBlend = async (trial: TrialData): Promise<ModelState> => {
      const brief = { ...trial.base, settings: { ...trial.base.settings, iterations: TRIAL_ITERATIONS } };
      return trainTastes(trial.matrix, brief, { parts: await trainTrialNeighbours(trial, job) }, {}, job);
    };
    const lean = await chooseLean(base, trainBlend, job);
    const parts = { ...(await trainFirstParts(matrix, base, job)), ...(lean > 0 && { lean }) };
    return trainTastes(matrix, base, { parts }, loop, job);
  },

  // Wraps implicit factors that Spark's MLlib has trained.
  async adopt({ weights, valueScale }, base, job) {
    const leftOut = base.stars ? ", and the factors that predict ratings, so the baseline predicts them" : "";
    job.note(
      `with MLlib, auto trains only its implicit factors. It leaves out the neighbours, which make its lists better${leftOut}.`,
    );
    const taste = new FactorModel(describeObjective("implicit", base.settings), weights, base);
    return new BlendScorer(base, { tasteScale: valueScale, popularity: await measurePopularity(base, job), taste });
  },

  read: readBlend,
  attach: attachBlend,
};
