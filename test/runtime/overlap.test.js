// Random calls that overlap on one engine. Each must give what it gives alone, unless it was stopped.
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { avg, col, count, createEngine, max, min } from "../../dist/index.js";
import { account } from "../../dist/runtime/account.js";
import { scratch, seededRandom, valuesOf, withTuning } from "../support/helpers.js";

const ROWS = 60_000;
/** Many tasks in several waves, all on the pool. */
const SMALL_PIECES = { inlineNanos: 0, taskBytes: 32 << 10, waveTasks: 4, sampleBytes: 1024, batchRows: 4096 };

const file = scratch();
const lines = (header, line) => [...header, ...Array.from({ length: ROWS }, (_, row) => line(row)), ""].join("\n");

// Each column is whole numbers for most of the file.
const tableText = lines(["a,b,c"], (row) => [row === 40_000 ? 3.5 : row + 4, row === 55_000 ? "x" : row % 9, row % 50]);
const ratingsText = lines(["user,item,rating"], (row) => [
  row === 58_000 ? "ana" : row % 601,
  row === 30_000 ? 2 ** 40 : (row * 31) % 409,
  row === 45_000 ? 2.5 : 1 + (row % 5),
]);
const paths = {
  table: file("table.csv", tableText),
  packed: file("table.csv.gz", gzipSync(tableText)),
  json: file(
    "table.jsonl",
    lines([], (row) => JSON.stringify({ a: row === 50_000 ? 0.5 : row + 1, c: row % 50 })),
  ),
  ratings: file("ratings.csv", ratingsText),
};

/** An engine with frames that its calls share, and that none has read yet. */
async function open() {
  const engine = await createEngine({ threads: 2, onNote() {} });
  const [table, packed, json] = await Promise.all(
    [paths.table, paths.packed, paths.json].map((path) => engine.read(path)),
  );
  const ratings = await engine.readRatings(paths.ratings);
  const model = await engine.train(await engine.readRatings(paths.ratings), { iterations: 1 });
  return { engine, table, packed, json, ratings, model, cached: table.cache() };
}

const CALLS = {
  least: ({ table }, call) => table.agg({ least: min("a") }).collect(call),
  greatest: ({ table }, call) => table.agg({ a: max("a"), b: max("b") }).collect(call),
  groups: ({ packed }, call) =>
    packed
      .groupBy("b")
      .agg({ n: count(), a: avg("a") })
      .orderBy("b")
      .collect(call),
  json: ({ json }, call) =>
    json
      .groupBy("c")
      .agg({ a: min("a") })
      .orderBy("c")
      .collect(call),
  cached: ({ cached }, call) => cached.where(col("a").lt(6)).collect(call),
  sorted: ({ table }, call) => table.orderBy("a").limit(3).collect(call),
  read: async ({ engine }, call) => (await engine.read(paths.packed, call)).agg({ a: min("a") }).collect(call),
  join: async ({ engine, table, ratings }, call) => {
    const query = "select count(*) as n, sum(rating) as stars from t join r on t.a = r.item";
    return (await engine.sql(query, { t: table, r: ratings })).collect(call);
  },
  train: async ({ engine, ratings }, call) =>
    (await engine.train(ratings, { iterations: 2, ...call })).recommend("ana", call),
  split: async ({ engine, ratings, model }, call) => model.evaluate((await engine.split(ratings, call))[1], call),
  recommend: ({ model }, call) => model.recommend(7, call),
  all: ({ model }, call) => model.recommendAll({ top: 2 }).collect(call),
};

const alone = {};
await withTuning(SMALL_PIECES, async () => {
  for (const [name, call] of Object.entries(CALLS)) {
    const opened = await open();
    alone[name] = await call(opened, {});
    await opened.engine.close();
  }
});

it("widens each column, for a call alone", () => {
  expect([alone.least, alone.greatest, alone.json[0]]).toEqual([
    [{ least: 3.5 }],
    [{ a: ROWS + 3, b: "x" }],
    { c: 0, a: 0.5 },
  ]);
});

it("widens a column alike for two calls that find it at once", async () => {
  const { engine, table } = await open();
  const least = () => valuesOf(table.agg({ least: min("a") }));
  expect(await Promise.all([least(), least()])).toEqual([[[3.5]], [[3.5]]]);
  await engine.close();
});

const firstSeed = Number(process.env.TEST_SEED ?? 1);

it.each(Array.from({ length: 10 }, (_, index) => firstSeed + index))("overlaps calls with the seed %i", (seed) =>
  withTuning(SMALL_PIECES, async () => {
    const random = seededRandom(seed);
    const names = Object.keys(CALLS);
    const plan = Array.from({ length: 16 }, () => ({
      name: names[Math.floor(random() * names.length)],
      startAt: random() < 0.5 ? 0 : 150 * random(),
      abortAfter: random() < 0.3 ? Math.floor(80 * random()) : undefined,
    }));
    const opened = await open();
    const closing = seed % 3 === 0 ? sleep(400 * random()).then(() => opened.engine.close()) : undefined;
    const run = async ({ name, startAt, abortAfter }) => {
      await sleep(startAt);
      const signal = abortAfter === undefined ? undefined : AbortSignal.timeout(abortAfter);
      const [outcome] = await Promise.allSettled([CALLS[name](opened, { signal })]);
      if (outcome.status === "fulfilled") return expect(outcome.value, name).toEqual(alone[name]);
      const excuses = [signal?.aborted && "ABORTED", closing && "CLOSED"];
      expect(excuses, `${name}: ${outcome.reason.stack}`).toContain(outcome.reason.code);
    };
    await Promise.all(plan.map(run));
    await (closing ?? opened.engine.close());
    expect(account.leasedBytes).toBe(0);
  }),
);
