import { checkInteger } from "../arguments.js";
import { sharedConcat } from "../columns/shared.js";
import { invalid } from "../errors.js";
import type { Job } from "../runtime/job.js";
import { Fit } from "./fit.js";
import { rowLengths } from "./layout.js";
import type { Layout, RatingMatrix } from "./layout.js";
import { validationScore } from "./metrics.js";
import type { Ratings } from "./ratings.js";
import { Sampler } from "./sampler.js";
import { resolveSettings } from "./settings.js";
import type { Settings } from "./settings.js";
import type { IterationReport, ModelState } from "./state.js";

/** Ratings' worth of pull towards zero on the baseline's biases. */
export const BASELINE_DAMPING = 10;

/** The parts of a model that the ratings alone decide. */
export type RatingStats = Omit<ModelState, "settings" | "weights" | "curve">;

export interface TrainLoopOptions {
  validation?: Ratings;
  patience?: number;
  earlier?: ModelState;
  onIteration?: (report: IterationReport) => void;
  /** Sees the model after the listed iterations. */
  checkpoints?: { after: readonly number[]; visit: (state: ModelState) => Promise<void> };
}

export async function ratingStatsOf(
  { users, items, byUser, byItem, count, mean, scale }: RatingMatrix,
  job: Job,
): Promise<RatingStats> {
  const biases = async (layout: Layout, columnBiases?: Float32Array): Promise<Float32Array> =>
    sharedConcat(
      Float32Array,
      await job.map(
        "dampedBiases",
        layout.map(({ rows }) => ({ rows, columnBiases, mean, damping: BASELINE_DAMPING })),
        { nanos: count },
      ),
    );
  const itemBiases = await biases(byItem);
  const userBiases = await biases(byUser, itemBiases);
  return {
    users,
    items,
    ratings: count,
    mean,
    scale,
    seen: byUser,
    itemCounts: rowLengths(byItem),
    userBiases,
    itemBiases,
  };
}

/** A continued model's settings are the defaults. */
export function settingsFor(given: Partial<Settings>, earlier: ModelState | undefined): Settings {
  const stated = Object.fromEntries(Object.entries<unknown>(given).filter(([, value]) => value !== undefined));
  const settings = resolveSettings({ ...earlier?.settings, ...stated });
  for (const name of ["method", "rank"] as const) {
    if (earlier && earlier.settings[name] !== settings[name]) {
      throw invalid(
        `the model to continue has ${name} ${earlier.settings[name]}, so ${name} cannot be ${settings[name]}`,
      );
    }
  }
  return settings;
}

/** Lower is better. */
export function lossOf({ rmse, ndcg }: Pick<IterationReport, "rmse" | "ndcg">): number {
  return rmse ?? -(ndcg ?? 0);
}

/** The one loop that trains every method. */
export async function runTrainLoop(
  matrix: RatingMatrix,
  stats: RatingStats,
  settings: Settings,
  loop: TrainLoopOptions,
  job: Job,
): Promise<ModelState> {
  const { validation, earlier, checkpoints } = loop;
  const patience = loop.patience === undefined ? undefined : checkInteger("patience", loop.patience, 1);
  if (patience && !validation) throw invalid("stopping early needs validation data");
  const fit = new (settings.method === "bayes" ? Sampler : Fit)(matrix, settings);
  await fit.start(earlier, job);
  const curve = [...(earlier?.curve ?? [])];
  const before = earlier?.settings.iterations ?? 0;
  const stateAfter = async (iterations: number, isKept: boolean): Promise<ModelState> => ({
    ...stats,
    settings: { ...settings, iterations: before + iterations },
    weights: await fit.weights(isKept, job),
    curve,
  });
  let best: { state: ModelState; loss: number; iteration: number } | undefined;
  const advance = job.stage("training", settings.iterations, "iterations");
  for (let iteration = 1; iteration <= settings.iterations; iteration++) {
    await fit.iterate(job);
    const score = validation && (await validationScore(await stateAfter(iteration, false), validation, job));
    const report = { iteration: before + iteration, ...score };
    if (score) curve.push(report);
    loop.onIteration?.(report);
    advance(1);
    if (checkpoints?.after.includes(iteration)) await checkpoints.visit(await stateAfter(iteration, true));
    if (!patience || fit.isWarmingUp) continue;
    if (!best || lossOf(report) < best.loss)
      best = { state: await stateAfter(iteration, true), loss: lossOf(report), iteration };
    if (iteration - best.iteration >= patience) {
      job.note(
        `stopped after iteration ${report.iteration}, and kept iteration ${before + best.iteration}, which was the best`,
      );
      break;
    }
  }
  return best?.state ?? stateAfter(settings.iterations, false);
}
