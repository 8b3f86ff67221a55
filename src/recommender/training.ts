// From frames to a model: the public options of `train` and `tune`.
import { invalid } from "../arguments.js";
import { sum } from "../columns/table.js";
import { RateloomError, at } from "../errors.js";
import type { Backend } from "../query/backend.js";
import type { DataFrame } from "../query/frame.js";
import type { CallOptions, Job } from "../runtime/job.js";
import { discard } from "../runtime/slabs.js";
import { indexRatings } from "./layout.js";
import { defaultCold, rankingMetrics, regressionMetrics } from "./metrics.js";
import { Model, relevantPairs } from "./model.js";
import { gatherRatings, ratingColumns } from "./ratings.js";
import type { Ratings } from "./ratings.js";
import { remoteOf, requireLocal } from "./remote.js";
import { hasBiases, resolveSettings } from "./settings.js";
import type { Settings } from "./settings.js";
import type { Split } from "./splits.js";
import type { IterationReport, ModelState } from "./state.js";
import { groundworkOf, lossOf, settingsFor, train } from "./train.js";

export interface TrainOptions extends Partial<Settings>, CallOptions {
  /** Ratings to score after each iteration. Of many, a sample of 200,000 is used. */
  validation?: DataFrame;
  /** Stops once that many iterations in a row have not improved the validation score, and keeps the best. */
  patience?: number;
  /** A model to continue. Its settings are the defaults, and new users and items are welcome. */
  from?: Model;
  onIteration?: (report: IterationReport) => void;
}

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

const VALIDATION_PAIRS = 200_000;

async function validationOf(frame: DataFrame, { method, seed }: Settings, job: Job): Promise<Ratings> {
  if (method === "implicit") return gatherRatings(relevantPairs(frame, undefined), true, job);
  const held = ratingColumns(frame, false).cache();
  const all = await gatherRatings(held, false, job);
  return all.count > VALIDATION_PAIRS
    ? gatherRatings(held.sample(VALIDATION_PAIRS / all.count, { seed }), false, job)
    : all;
}

/** A cluster has what MLlib's ALS has. */
export function checkTrainable(
  backend: Backend,
  { method, repeats }: Settings,
  { solver, patience, from }: TrainOptions,
): void {
  requireLocal(backend, {
    [`the method ${method}`]: hasBiases(method),
    [`--repeats ${repeats}`]: repeats !== "keep",
    "--solver cg": solver === "cg",
    "stopping early (--patience)": patience,
    "continuing a model (--from)": from,
  });
}

export async function trainModel(ratings: DataFrame, options: TrainOptions, job: Job): Promise<Model> {
  const earlier = options.from?.state;
  const settings = settingsFor(options, earlier);
  const remote = remoteOf(ratings.backend);
  checkTrainable(ratings.backend, settings, options);
  if (remote)
    return new Model(
      await remote.train(
        ratingColumns(ratings, settings.method === "implicit"),
        { ...settings, solver: "cholesky" },
        job,
      ),
      ratings.backend,
    );
  const validation = options.validation && (await validationOf(options.validation, settings, job));
  const matrix = await indexRatings(
    await gatherRatings(ratings, settings.method === "implicit", job),
    settings.repeats,
    job,
  );
  try {
    return new Model(
      await train(matrix, await groundworkOf(matrix, job), settings, { ...options, validation, earlier }, job),
      ratings.backend,
    );
  } finally {
    discard(matrix.byItem.flatMap(({ rows }) => [rows.entries, rows.ratings]));
  }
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
    const matrix = await indexRatings(await gatherRatings(training, isImplicit, job), at(runs, 0).repeats, job);
    const groundwork = await groundworkOf(matrix, job);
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
      await train(
        matrix,
        groundwork,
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
