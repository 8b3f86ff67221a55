// The methods auto and next: their training, and updates. Each timed run ends with a first list, which lays the model out.
import { existsSync } from "node:fs";
import { KNOWN_USER } from "#dist/datasets/synthetic.js";
import type { DataFrame, Engine, Id, Method, Model } from "rateloom";
import { RANKING_FOLDER, RANKING_SETS } from "../data.js";
import type { Files, RankingSet } from "../data.js";
import { loaded, readItemFirst } from "./queries.js";
import type { Answer, Workload, Workloads } from "./workload.js";

const AUTO = { method: "auto" } as const;
const CATALOGUE = "a tenth of the ratings, over 56 times the items";
/** The share of the ratings that an update adds. */
const NEW_SHARE = 0.01;

/** Makes a first list, and gives what works out the answer. */
async function served(model: Model, test: DataFrame): Promise<() => Promise<Answer>> {
  const [first] = await test.limit(1).collect();
  await model.recommend(first?.user as Id, { cold: "fallback" });
  return async () => ({ ndcg: (await model.evaluate(test)).ranking?.ndcg ?? NaN });
}

async function readSet(engine: Engine, files: Required<Files>, set: RankingSet): Promise<[DataFrame, DataFrame]> {
  const read = async (path: string): Promise<DataFrame> => loaded(await engine.readRatings(path, { kind: "implicit" }));
  return [await read(files[`ranking-${set}-train`]), await read(files[`ranking-${set}-test`])];
}

function onSet(set: RankingSet, about: string, prepare: Workload["prepare"]): Workload {
  return { about, files: [`ranking-${set}-train`, `ranking-${set}-test`], prepare };
}

function training(set: RankingSet): Workload {
  return onSet(set, `train auto on ${set}`, async (engine, files) => {
    const [ratings, test] = await readSet(engine, files, set);
    return {
      amount: await ratings.count(),
      unit: "rows",
      run: async () => served(await engine.train(ratings, AUTO), test),
    };
  });
}

/** Both ways are scored on the users who have new ratings. */
function withNewRatings(set: RankingSet, way: "update" | "retrain"): Workload {
  return onSet(set, `${way} auto on ${set}, after 1% more ratings`, async (engine, files) => {
    const [ratings, test] = await readSet(engine, files, set);
    const [earlier, added] = await engine.split(ratings, { holdout: NEW_SHARE });
    const theirs = await loaded(test.join(added, "user", "semi"));
    const model = way === "update" ? await engine.train(earlier, AUTO) : undefined;
    if (model) await served(model, theirs);
    const run = async (): Promise<() => Promise<Answer>> =>
      served(await (model?.update(added) ?? engine.train(ratings, AUTO)), theirs);
    return { amount: await ratings.count(), unit: "rows", run };
  });
}

function fromFile(file: "ratings" | "catalogue", data: string, method: Method, isSplit = false): Workload {
  return {
    about: `${data} → ${method} → a list`,
    files: [file],
    async prepare(engine, files) {
      const run = async (): Promise<() => Answer> => {
        const ratings = await readItemFirst(engine, files[file]);
        const model = await engine.train(isSplit ? (await engine.split(ratings))[0] : ratings, { method });
        await model.recommend(KNOWN_USER);
        return () => ({});
      };
      return { amount: await (await readItemFirst(engine, files[file])).count(), unit: "rows", run };
    },
  };
}

const sets = existsSync(RANKING_FOLDER) ? RANKING_SETS : [];

export const LIST_WORKLOADS: Workloads = {
  "auto-netflix": fromFile("ratings", "text file → 80/20 split", "auto", true),
  "auto-whole": fromFile("ratings", "text file", "auto"),
  "next-whole": fromFile("ratings", "text file", "next"),
  "auto-catalogue": fromFile("catalogue", CATALOGUE, "auto"),
  "next-catalogue": fromFile("catalogue", CATALOGUE, "next"),
  ...Object.fromEntries<Workload>(
    sets.flatMap((set): [string, Workload][] => [
      [`auto-${set}`, training(set)],
      [`update-${set}`, withNewRatings(set, "update")],
      [`retrain-${set}`, withNewRatings(set, "retrain")],
    ]),
  ),
};
