// Implements `Engine.tune`: a grid search over settings, scored on one or more splits.
// Each split's ratings are laid out once for all its runs, and only the best model so far is kept.
import { at, sum } from "../base/collections.js";
import { RateloomError, invalid } from "../base/errors.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Job } from "../runtime/job.js";
import { gatherRatings } from "./data/ratings.js";
import type { Split } from "./data/splits.js";
import { scoreValidation } from "./evaluation/metrics.js";
import { selectRelevantPairs } from "./evaluation/test-cases.js";
import { encodeBothSides, selectUsableTables } from "./features/change.js";
import { gatherFeatures } from "./features/table.js";
import type { FeatureOptions } from "./features/table.js";
import type { Grid } from "./methods/method.js";
import {
  DEFAULT_METHOD,
  createBase,
  findTraits,
  getDefinition,
  hasAbility,
  refuseForeignFeatures,
  resolveSettings,
  reserveMemory,
} from "./methods/registry.js";
import type { Settings } from "./methods/registry.js";
import { toLoss } from "./methods/train-loop.js";
import { Model } from "./model.js";
import { requireLocal } from "./state/remote.js";
import type { IterationReport, ModelState } from "./state/state.js";
import { prepareData } from "./train.js";
import { addUnrated } from "./update.js";

export interface TuneOptions extends Partial<Omit<Settings, keyof Grid>>, Grid, FeatureOptions, CallOptions {}

export interface Trial extends Pick<Settings, keyof Grid>, Omit<IterationReport, "iteration"> {}

export interface Tuned {
  /** Best first. Over several splits a score is their mean. */
  trials: Trial[];
  /** The best trial's model, trained on the first split's training part. */
  model: Model;
}

/** The settings of one run, and the counts of iterations after which it is scored. */
interface Run {
  given: Partial<Settings>;
  after: readonly number[];
}

/**
 * Plans a training run for every combination of settings. A method has "checkpoints" if its model after n iterations of
 * a longer run equals that of a run of n. One run, to the largest count of iterations, then serves all the counts.
 */
function planRuns(options: TuneOptions): Run[] {
  const { rank, lambda, iterations, neighbours, halfLife, ...fixed } = options;
  const { method } = resolveSettings(fixed);
  const defaults = getDefinition(method).grid;
  const lists = { rank: rank ?? defaults.rank, lambda: lambda ?? defaults.lambda, neighbours, halfLife };
  let combinations: Partial<Settings>[] = [fixed];
  for (const [name, values] of Object.entries(lists)) {
    if (values)
      combinations = combinations.flatMap((given) =>
        [...new Set(values)].map((value) => ({ ...given, [name]: value })),
      );
  }
  return combinations.flatMap((given) => {
    const counts = [...new Set(iterations ?? [undefined])].map(
      (count) => resolveSettings({ ...given, iterations: count }).iterations,
    );
    const groups = hasAbility(method, "checkpoints") ? [counts] : counts.map((count) => [count]);
    return counts.length === 0
      ? []
      : groups.map((after) => ({ given: { ...given, iterations: Math.max(...after) }, after }));
  });
}

export async function tuneModel(splits: readonly Split[], options: TuneOptions, job: Job): Promise<Tuned> {
  const runs = planRuns(options);
  if (splits.length === 0 || runs.length === 0)
    throw invalid("tune needs at least one split, and one value in each list");
  const { backend } = at(splits, 0)[0];
  requireLocal(backend, { tune: true });
  refuseForeignFeatures(options.method ?? DEFAULT_METHOD, options);
  const featureTables = await gatherFeatures(options, job);
  // A method that learns which items people choose is scored by the NDCG of its top-N lists, and any other by RMSE.
  const isByLists = findTraits(at(runs, 0).given).learnsChoices;
  // For each run and count of iterations, its scores on the splits so far.
  const scores = new Map<string, number[]>();
  const trials: Trial[] = [];
  let best: { state: ModelState; loss: number } | undefined;

  // The first split is trained last. Each trial's mean is then known when its model appears, so only the best need be
  // kept.
  for (const [training, heldOut] of splits.toReversed()) {
    const test = await gatherRatings(
      isByLists ? selectRelevantPairs(heldOut, undefined) : heldOut,
      isByLists,
      job,
      options.time,
    );
    using byItem = job.lease();
    const { matrix, stats, resolve } = await prepareData(training, at(runs, 0).given, byItem, job);
    const tables = await selectUsableTables(featureTables, stats, job);
    const features = await encodeBothSides(tables, { user: stats.users, item: stats.items }, undefined, job);
    for (const [index, { given, after }] of runs.entries()) {
      // Scores the model of one checkpoint, and records a trial once it has a score on every split.
      const visit = async (trained: ModelState): Promise<void> => {
        const state = await addUnrated(trained, tables, job);
        const { rank, lambda, iterations, neighbours, halfLife } = state.settings;
        const { rmse, ndcg } = await scoreValidation(state, test, "all", job);
        const key = `${index} ${iterations}`;
        const splitScores = [...(scores.get(key) ?? []), rmse ?? ndcg ?? NaN];
        scores.set(key, splitScores);
        if (splitScores.length < splits.length) return;
        const optionalSettings = { ...(neighbours && { neighbours }), ...(halfLife && { halfLife }) };
        const trial: Trial = {
          rank,
          lambda,
          iterations,
          ...optionalSettings,
          [isByLists ? "ndcg" : "rmse"]: sum(splitScores) / splitScores.length,
        };
        trials.push(trial);
        if (!best || toLoss(trial) < best.loss) best = { state, loss: toLoss(trial) };
      };
      const base = createBase({ ...stats, features }, resolve(given));
      using _reservation = await reserveMemory("training", base, job);
      const state = await getDefinition(base.settings.method).train(
        matrix,
        base,
        { checkpoints: { after, visit } },
        job,
      );
      // A method without iterations reaches no checkpoint, so its finished model is scored here.
      if (base.settings.iterations === 0) await visit(state);
    }
  }
  if (!best) throw new RateloomError("INTERNAL", "tuning ended without a trial");
  return { trials: trials.sort((a, b) => toLoss(a) - toLoss(b)), model: new Model(best.state, backend) };
}
