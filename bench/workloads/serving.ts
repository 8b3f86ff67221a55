// What a service asks for: one list at a time, and rows in and out as objects.
import { existsSync, readFileSync } from "node:fs";
import { at, sum } from "#dist/base/collections.js";
import type { Engine, Id, Model, ScoredItem } from "rateloom";
import { loaded } from "./queries.js";
import { FROM_PEER, PEER_SCALE } from "./workload.js";
import type { Answer, Workload, Workloads } from "./workload.js";

/** The calls of one run, which are spread over the users or the items. The peer makes the same. */
const CALLS = 2000;
const ALLOWED_ITEMS = 10_000;
export const OBJECT_ROWS = 1_000_000;

const spread = (ids: readonly Id[], call: number): Id => at(ids, Math.floor((call * ids.length) / CALLS));

/** The share of the places in all lists at which the peer has the same item, if it has left its lists. */
function likePeer(lists: readonly ScoredItem[][]): Answer {
  if (!existsSync(FROM_PEER)) return {};
  const theirs = new Int32Array(new Uint8Array(readFileSync(FROM_PEER)).buffer);
  return { sameIds: lists.flat().filter(({ item }, place) => item === theirs[place]).length / theirs.length };
}

type Ask = (call: number) => Promise<ScoredItem[]>;

function requests(
  about: string,
  file: "model" | "auto-model" | "next-model",
  askOf: (model: Model, ids: { users: Id[]; items: Id[] }, engine: Engine) => Ask | Promise<Ask>,
  isLikePeer = false,
): Workload {
  return {
    about,
    files: ["training", file, "factors"],
    mostScale: PEER_SCALE,
    async prepare(engine, files) {
      const model = await engine.loadModel(files[file]);
      const { users, items } = await model.factors();
      const ask = await askOf(model, { users: users.ids, items: items.ids }, engine);
      const lists: ScoredItem[][] = [];
      const answer = (): Answer => (isLikePeer ? likePeer(lists) : {});
      const run = async (call: number): Promise<() => Answer> => {
        lists[call] = await ask(call);
        return answer;
      };
      return { amount: 1, unit: "rows", calls: CALLS, run };
    },
  };
}

const oneList: Parameters<typeof requests>[2] =
  (model, { users }) =>
  (call) =>
    model.recommend(spread(users, call));

/** What both sides must find in the rows that they were given or have made. */
export function rowTotals(rows: readonly Record<string, unknown>[]): Answer {
  const total = (name: string): number => sum(rows.map((row) => Number(row[name])));
  return { rows: rows.length, users: total("user"), items: total("item"), stars: total("rating") };
}

export const SERVING_WORKLOADS: Workloads = {
  "one-list": requests("one user's top 10 at rank 64", "model", oneList, true),
  "one-list-auto": requests("one user's top 10 from auto", "auto-model", oneList),
  "one-list-next": requests("one user's top 10 from next", "next-model", oneList),
  "one-list-allowed": requests("the same among 10,000 prepared items", "model", async (model, ids, engine) => {
    // A prime stride picks them from all over the catalogue.
    const allow = await engine.prepareIds(
      ids.items.filter((_, row) => (row * 7919) % ids.items.length < ALLOWED_ITEMS),
    );
    return (call) => model.recommend(spread(ids.users, call), { allow });
  }),
  "one-similar": requests(
    "the 10 items most like one, at rank 64",
    "model",
    (model, { items }) =>
      (call) =>
        model.similarItems(spread(items, call)),
    true,
  ),
  collect: {
    about: "1M rows as objects",
    files: ["training"],
    mostScale: PEER_SCALE,
    async prepare(engine, files) {
      const frame = await loaded((await engine.readRatings(files.training)).limit(OBJECT_ROWS));
      const run = async (): Promise<() => Answer> => {
        const rows = await frame.collect();
        return () => rowTotals(rows);
      };
      return { amount: await frame.count(), unit: "rows", run };
    },
  },
  "from-rows": {
    about: "1M objects as a table",
    files: ["training"],
    mostScale: PEER_SCALE,
    async prepare(engine, files) {
      const held = await (await engine.readRatings(files.training)).limit(OBJECT_ROWS).collect();
      const rows = held.map(({ user, item, rating }) => ({ user, item, rating }));
      const run = async (): Promise<() => Promise<Answer>> => {
        const frame = await engine.fromRows(rows);
        return async () => rowTotals(await frame.collect());
      };
      return { amount: rows.length, unit: "rows", run };
    },
  },
};
