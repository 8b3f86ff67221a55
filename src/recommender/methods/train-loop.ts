// The loop of iterations that every factorisation is trained by: it scores each iteration on the validation data, shows
// checkpoints to `tune`, and stops early.
import { checkInteger } from "../../base/checks.js";
import { invalid } from "../../base/errors.js";
import type { Job } from "../../runtime/job.js";
import type { Ratings } from "../data/ratings.js";
import { scoreValidation } from "../evaluation/metrics.js";
import type { FactorModel } from "../factors/factor-model.js";
import type { Fit } from "../factors/fit.js";
import type { IterationReport, ModelBase, ModelState, Scorer } from "../state/state.js";

export interface TrainLoopOptions {
  validation?: Ratings;
  patience?: number;
  /** The model to continue. */
  earlier?: ModelState;
  onIteration?: (report: IterationReport) => void;
  /** `visit` is called with the model after each of the listed iterations. */
  checkpoints?: { after: readonly number[]; visit: (state: ModelState) => Promise<void> };
}

/** A validation score as a number for which lower is better. */
export function toLoss({ rmse, ndcg }: Pick<IterationReport, "rmse" | "ndcg">): number {
  return rmse ?? -(ndcg ?? 0);
}

/**
 * Runs the fit's iterations, and returns the last model, or with `patience` the best. `base` has the parts of the model
 * that no iteration changes, and `makeScorer` wraps the factors in the method's scorer.
 */
export async function runTrainLoop(
  fit: Fit,
  base: ModelBase,
  makeScorer: (factors: FactorModel) => Scorer,
  loop: TrainLoopOptions,
  job: Job,
): Promise<ModelState> {
  const { settings } = base;
  const { validation, earlier, checkpoints } = loop;
  const patience = loop.patience === undefined ? undefined : checkInteger("patience", loop.patience, 1);
  if (patience && !validation) throw invalid("stopping early needs validation data");
  await fit.start(earlier?.scorer.factors && { ...earlier, weights: earlier.scorer.factors.weights }, job);
  const curve = [...(earlier?.curve ?? [])];
  const earlierIterations = earlier?.settings.iterations ?? 0;
  // A snapshot that is not kept shares its factors with the fit, and is valid only until the next iteration.
  const snapshot = async (iterations: number, isKept: boolean): Promise<ModelState> => ({
    ...base,
    settings: { ...settings, iterations: earlierIterations + iterations },
    scorer: makeScorer(await fit.finish(base, isKept, job)),
    curve,
  });
  let best: { state: ModelState; loss: number; iteration: number } | undefined;
  const advance = job.stage("training", settings.iterations, "iterations");
  for (let iteration = 1; iteration <= settings.iterations; iteration++) {
    await fit.iterate(job);
    const score = validation && (await scoreValidation(await snapshot(iteration, false), validation, "some", job));
    const report = { iteration: earlierIterations + iteration, ...score };
    if (score) curve.push(report);
    loop.onIteration?.(report);
    advance(1);
    if (checkpoints?.after.includes(report.iteration)) await checkpoints.visit(await snapshot(iteration, true));
    if (!patience || fit.isWarmingUp) continue;
    if (!best || toLoss(report) < best.loss)
      best = { state: await snapshot(iteration, true), loss: toLoss(report), iteration };
    if (iteration - best.iteration >= patience) {
      job.note(
        `stopped after iteration ${report.iteration}, and kept iteration ${earlierIterations + best.iteration}, which was the best`,
      );
      break;
    }
  }
  return best?.state ?? snapshot(settings.iterations, false);
}
