import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Fit } from "#dist/recommender/fit.js";
import { indexRatings } from "#dist/recommender/matrix.js";
import type { RatingMatrix } from "#dist/recommender/matrix.js";
import { gatherRatings } from "#dist/recommender/ratings.js";
import { resolveSettings } from "#dist/recommender/settings.js";
import { count } from "rateloom";
import type { DataFrame, Engine, Model, TrainOptions } from "rateloom";
import type { FileName } from "../data.js";
import { localJob } from "../local-job.js";
import { implicitLoss } from "./implicit-loss.js";
import { loaded, readItemFirst } from "./queries.js";
import type { Answer, Workload, Workloads } from "./workload.js";

/** The settings of the Netflix job. */
const JOB = { rank: 10, iterations: 5, lambda: 0.01 };
/** The peer weights its penalty otherwise, so only with next to none do the two solve the same problem. */
const IMPLICIT = { method: "implicit", lambda: 0.0001 } as const;
const PEER_SCALE = 0.1;
/** Where Spark leaves its start vectors, for an answer that can be compared with its own. */
const { PEER_START } = process.env;

export function scratchFolder(): { folder: string; close: () => Promise<void> } {
  const folder = mkdtempSync(join(tmpdir(), "rateloom-bench-"));
  return { folder, close: () => Promise.resolve(rmSync(folder, { recursive: true, force: true })) };
}

async function loadRatings(engine: Engine, path: string): Promise<DataFrame> {
  return loaded((await readItemFirst(engine, path)).drop("time"));
}

/** The layouts of a "borrowed" one are gone when it returns. */
function index(engine: Engine, ratings: DataFrame, use: "kept" | "borrowed"): Promise<RatingMatrix> {
  return localJob(engine, async (job) => {
    const leases = use === "kept" ? {} : { byUser: job.lease(), byItem: job.lease() };
    return indexRatings(await gatherRatings(ratings, false, job), "keep", leases, job);
  });
}

function wholeJob(file: FileName, data: string): Workload {
  return {
    about: `${data} → 80/20 split → rank 10, 5 iterations → RMSE`,
    files: [file],
    async prepare(engine, files) {
      const job = async (from?: Model): Promise<Answer> => {
        const [training, held] = await engine.split(await readItemFirst(engine, files[file]));
        const { rmse } = await (await engine.train(training, { ...JOB, from })).evaluate(held);
        return { rmse };
      };
      const run = async (): Promise<() => Promise<Answer> | Answer> => {
        const answer = await job();
        return PEER_START && existsSync(PEER_START)
          ? () => engine.importSparkModel(PEER_START).then(job)
          : () => answer;
      };
      return { amount: await (await readItemFirst(engine, files[file])).count(), unit: "rows", run };
    },
  };
}

function iteration(rank: number): Workload {
  return {
    about: `an ALS iteration at rank ${rank}, with Cholesky`,
    files: ["ratings"],
    isDefault: true,
    async prepare(engine, files) {
      const matrix = await index(engine, await loadRatings(engine, files.ratings), "kept");
      const fit = new Fit(matrix, resolveSettings({ rank, solver: "cholesky" }));
      await localJob(engine, (job) => fit.start(undefined, job));
      // Each side sums the symmetric half and the right-hand side, and each row factors and solves.
      const amount =
        2 * matrix.count * rank * (rank + 3) +
        (matrix.users.count + matrix.items.count) * (rank ** 3 / 3 + 2 * rank ** 2);
      return { amount, unit: "flops", run: () => localJob(engine, (job) => fit.iterate(job).then(() => () => ({}))) };
    },
  };
}

async function qualityOf(model: Model, ratings: DataFrame, test: DataFrame): Promise<Answer> {
  if (model.info.method === "implicit") return { loss: await implicitLoss(model, ratings) };
  return { rmse: (await model.evaluate(test)).rmse };
}

function training(
  about: string,
  options: TrainOptions,
  [own, held]: [FileName, FileName] = ["training", "test"],
): Workload {
  return {
    about,
    files: [own, held],
    mostScale: PEER_SCALE * 1.25,
    async prepare(engine, files) {
      const ratings = await loaded(await engine.readRatings(files[own]));
      const test = await engine.readRatings(files[held]);
      const run = async (): Promise<() => Promise<Answer>> => {
        const model = await engine.train(ratings, options);
        return () => qualityOf(model, ratings, test);
      };
      return { amount: await ratings.count(), unit: "rows", run };
    },
  };
}

/** Like its peer, it first finds the fewest iterations that reach the error, and is timed for those. */
function untilError(
  about: string,
  options: TrainOptions,
  goal: () => number,
  [own, held]: [FileName, FileName],
): Workload {
  const workload = training(about, options, [own, held]);
  const prepare: Workload["prepare"] = async (engine, files) => {
    const ratings = await loaded(await engine.readRatings(files[own]));
    const test = await loaded(await engine.readRatings(files[held]));
    let iterations = 1;
    while (
      iterations < 300 &&
      (await (await engine.train(ratings, { ...options, iterations })).evaluate(test)).rmse > goal()
    )
      iterations = Math.ceil(1.15 * iterations);
    return training(about, { ...options, iterations }, [own, held]).prepare(engine, files);
  };
  return { ...workload, prepare };
}

export const RECOMMENDER_WORKLOADS: Workloads = {
  layout: {
    about: "index ratings by user and by film",
    files: ["ratings"],
    isDefault: true,
    async prepare(engine, files) {
      const ratings = await loadRatings(engine, files.ratings);
      const run = async (): Promise<() => Answer> => {
        const { count: rows } = await index(engine, ratings, "borrowed");
        return () => ({ rows });
      };
      return { amount: await ratings.count(), unit: "rows", run };
    },
  },
  "als-10": iteration(10),
  "als-64": iteration(64),
  "als-128": iteration(128),
  "top-n": {
    about: "the top 10 for every user, at rank 64",
    files: ["training"],
    isDefault: true,
    mostScale: PEER_SCALE * 1.25,
    async prepare(engine, files) {
      const model = await engine.train(await engine.readRatings(files.training), {
        method: "implicit",
        rank: 64,
        iterations: 3,
        lambda: 0.01,
      });
      const run = async (): Promise<() => Answer> => {
        const [found] = await model.recommendAll().cache().agg({ rows: count() }).collect();
        return () => found as Answer;
      };
      return { amount: 2 * 64 * model.info.users * model.info.items, unit: "flops", run };
    },
  },
  train: wholeJob("ratings", "text file"),
  "train-shuffled": wholeJob("shuffled", "file in random order"),
  "train-half-stars": wholeJob("halves", "file with half stars"),
  "train-text-ids": wholeJob("text", "file with text ids"),
  "train-many-items": wholeJob("wide", "file with 50 times the items"),
  "explicit-10": training("10 explicit iterations with biases at rank 10", {
    method: "biased",
    rank: 10,
    iterations: 10,
  }),
  "explicit-64": training("10 explicit iterations with biases at rank 64", {
    method: "biased",
    rank: 64,
    iterations: 10,
  }),
  "implicit-10": training("10 implicit iterations at rank 10", { ...IMPLICIT, rank: 10 }),
  "implicit-64": training("10 implicit iterations at rank 64", { ...IMPLICIT, rank: 64 }),
  bayes: untilError("Gibbs sampling to RMSE 0.845 on ml-1m", { method: "bayes", rank: 14 }, () => 0.845, [
    "ml-1m-training",
    "ml-1m-test",
  ]),
  "to-error": untilError(
    "training to LIBMF's test RMSE, at rank 10",
    { method: "biased", rank: 10, lambda: 0 },
    () => Number(process.env.GOAL_RMSE ?? 0.83),
    ["training", "test"],
  ),
  "write-csv": {
    about: "write the qualifying pairs' predictions as CSV",
    files: ["ratings", "pairs"],
    async prepare(engine, files) {
      const model = await engine.train(await readItemFirst(engine, files.ratings), { iterations: 1 });
      const predictions = await loaded(model.predict(await engine.read(files.pairs)));
      const { folder, close } = scratchFolder();
      const run = async (): Promise<() => Answer> => {
        const rows = await predictions.write(join(folder, "predictions.csv"));
        return () => ({ rows });
      };
      return { amount: await predictions.count(), unit: "rows", run, close };
    },
  },
};
