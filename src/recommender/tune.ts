// A search over a grid of settings.
import { at, sum } from "../collections.js";
import { RateloomError, invalid } from "../errors.js";
import type { CallOptions, Job } from "../runtime/job.js";
import { indexRatings } from "./layout.js";
import { defaultCold, rankingMetrics, regressionMetrics } from "./metrics.js";
import { Model, relevantPairs } from "./model.js";
import { gatherRatings } from "./ratings.js";
import { requireLocal } from "./remote.js";
import { resolveSettings } from "./settings.js";
import type { Settings } from "./settings.js";
import type { Split } from "./splits.js";
import type { IterationReport, ModelState } from "./state.js";
import { lossOf, ratingStatsOf, runTrainLoop } from "./train-loop.js";

type Grid = "rank" | "lambda" | "iterations";

export interface TuneOptions
  extends Partial<Omit<Settings, Grid>>, Partial<Record<Grid, readonly number[]>>, CallOptions {}

export interface Trial extends Pick<Settings, Grid>, Omit<IterationReport, "iteration"> {}

export interface Tuned {
  /** Best first. Over several splits a score is their mean. */
  trials: Trial[];
  /** The best trial's model, trained on the first split's training part. */
  model: Model;
}

/** Each split is indexed once, and one run serves every count of iterations. */
export async function tuneModel(splits: readonly Split[], options: TuneOptions, job: Job): Promise<Tuned> {
  const isBayes = options.method === "bayes";
  const { rank: ranks = [10, 20, 40], lambda: lambdas = isBayes ? [0] : [0.02, 0.05, 0.1, 0.2], iterations } = options;
  if ([splits, ranks, lambdas, iterations].some((list) => list?.length === 0))
    throw invalid("tune needs at least one split, and one value in each list");
  requireLocal(at(splits, 0)[0].backend, { tune: true });
  const settingsOf = (rank: number, lambda: number, count?: number): Settings =>
    resolveSettings({ ...options, rank, lambda, iterations: count });
  const after = [...new Set(iterations ?? [undefined])].map(
    (count) => settingsOf(at(ranks, 0), at(lambdas, 0), count).iterations,
  );
  // A sampler's burn-in and samples depend on where it will end.
  const ends = isBayes ? after : [Math.max(...after)];
  const runs = [...new Set(ranks)].flatMap((rank) =>
    [...new Set(lambdas)].flatMap((lambda) => ends.map((end) => settingsOf(rank, lambda, end))),
  );
  const isImplicit = options.method === "implicit";
  const scores = new Map<string, number[]>();
  let best: { state: ModelState; loss: number } | undefined;
  const trials: Trial[] = [];

  // The first split comes last, when each trial's mean is known as its model appears.
  for (const [training, held] of splits.toReversed()) {
    const test = await gatherRatings(isImplicit ? relevantPairs(held, undefined) : held, isImplicit, job);
    using byItem = job.lease();
    const matrix = await indexRatings(
      await gatherRatings(training, isImplicit, job),
      at(runs, 0).repeats,
      { byItem },
      job,
    );
    const stats = await ratingStatsOf(matrix, job);
    const visit = async (state: ModelState): Promise<void> => {
      const { rank, lambda, iterations: count } = state.settings;
      const score = isImplicit
        ? (await rankingMetrics(state, test, 10, job)).ndcg
        : (await regressionMetrics(state, test, defaultCold(state), job)).rmse;
      const key = [rank, lambda, count].join();
      const all = [...(scores.get(key) ?? []), score];
      scores.set(key, all);
      if (all.length < splits.length) return;
      const trial = { rank, lambda, iterations: count, [isImplicit ? "ndcg" : "rmse"]: sum(all) / all.length } as Trial;
      trials.push(trial);
      if (!best || lossOf(trial) < best.loss) best = { state, loss: lossOf(trial) };
    };
    for (const settings of runs)
      await runTrainLoop(
        matrix,
        stats,
        settings,
        { checkpoints: { after: isBayes ? [settings.iterations] : after, visit } },
        job,
      );
  }
  if (!best) throw new RateloomError("INTERNAL", "tuning ended without a trial");
  return {
    trials: trials.sort((a, b) => lossOf(a) - lossOf(b)),
    model: new Model(best.state, at(splits, 0)[0].backend),
  };
}
