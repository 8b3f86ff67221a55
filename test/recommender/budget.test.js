// Training and serving with every block of ratings in scratch files, and the sharing of one budget among jobs.
import { readFileSync } from "node:fs";
import { describe, expect, it, onTestFinished } from "vitest";
import { createEngine } from "../../dist/index.js";
import { scratch, testEngine, valuesOf, withTuning } from "../support/helpers.js";

const file = scratch();
const roomy = await testEngine();
const tight = await testEngine({ threads: 2, memory: "1m" });
const SMALL_PIECES = { taskBytes: 200_000, waveTasks: 2, batchRows: 8192, blockRatings: 20_000, smallScopeBytes: 0 };

const ratings = file("ratings.csv");
await roomy.generate(ratings, { ratings: 150_000, users: 3000, items: 300, taste: true });

it.each([
  { method: "als", keepRatings: true },
  { method: "implicit", keepRatings: true },
  { method: "biased", rank: 40, keepRatings: true },
  { method: "popular", iterations: undefined },
  { method: "neighbours", iterations: undefined },
  { method: "auto", halfLife: 300 },
  { method: "next" },
  { method: "bayes", rank: 4, keepRatings: true },
])("$method trains, saves, loads, serves and updates as without a limit, bit for bit", async (settings) => {
  const run = async (engine) => {
    const [training, heldOut] = await engine.split(await engine.readRatings(ratings), { keepTime: true });
    await (await engine.train(training, { iterations: 2, ...settings })).save(file("trained.model"));
    const model = await engine.loadModel(file("trained.model"));
    await (await model.update(heldOut.limit(500))).save(file("updated.model"));
    return {
      files: ["trained.model", "updated.model"].map((name) => readFileSync(file(name)).toString("base64")),
      metrics: await model.evaluate(heldOut, { top: 5 }),
      predictions: await valuesOf(model.predict(heldOut)),
      lists: await valuesOf(model.recommendAll({ top: 3 })),
    };
  };
  tight.takeNotes();
  const found = await withTuning({ ...SMALL_PIECES, inlineNanos: 0 }, () => run(tight));
  expect(tight.takeNotes()).toContain("goes to scratch files");
  expect(found).toEqual(await withTuning(SMALL_PIECES, () => run(roomy)));
});

describe("reservations", () => {
  const wide = file("wide.csv", Array.from({ length: 40_000 }, (_, user) => `${user},${user % 9},3\n`).join(""));
  const train = async (engine, options) =>
    engine.train(await engine.readRatings(wide), { rank: 256, iterations: 1, ...options });
  const open = (memory) =>
    createEngine({ threads: 2, memory, onNote: () => undefined }).then((engine) => {
      onTestFinished(() => engine.close());
      return engine;
    });

  it("refuse before the first iteration, with a limit that would do, and leave the engine as it was", async () => {
    const engine = await open("140m");
    const stages = new Set();
    const onProgress = ({ stage }) => stages.add(stage);
    const before = (await train(engine, { rank: 128 })).info;
    const error = await train(engine, { onProgress }).catch((thrown) => thrown);
    expect(error).toMatchObject({ code: "LIMIT", message: expect.stringMatching(/40,000 users.*limit is 140.0 MiB/) });
    expect(stages).not.toContain("training");
    expect((await train(engine, { rank: 128 })).info).toEqual(before);
    const enough = await open(/`memory: "(\w+)"` would do/.exec(error.message)[1]);
    expect((await train(enough)).info.rank).toBe(256);
  });

  it.each([
    ["take turns if only one fits", "170m"],
    ["overlap if both fit", "400m"],
  ])("%s", async (_, memory) => {
    const engine = await open(memory);
    const order = [];
    const start = (name) => train(engine, { iterations: 4, onIteration: () => order.push(name) });
    await Promise.all([start("a"), start("b")]);
    const changes = order.filter((name, index) => index > 0 && name !== order[index - 1]).length;
    expect(changes === 1).toBe(memory === "170m");
  });

  it("end with a job that fails, and a job that waits can be stopped", async () => {
    const engine = await open("170m");
    const [holder, waiter] = [new AbortController(), new AbortController()];
    let onIteration;
    const hasStarted = new Promise((resolve) => (onIteration = resolve));
    const holding = train(engine, { iterations: 1e6, signal: holder.signal, onIteration });
    await hasStarted;
    const onProgress = ({ stage, done }) => stage === "indexing" && done > 0 && setTimeout(() => waiter.abort(), 200);
    await expect(train(engine, { signal: waiter.signal, onProgress })).rejects.toMatchObject({ code: "ABORTED" });
    const next = train(engine);
    holder.abort();
    await expect(holding).rejects.toMatchObject({ code: "ABORTED" });
    expect((await next).info.users).toBe(40_000);
  });
});

it.each([512, "512000000", "plenty", "0", -1, NaN])("refuses %s as a limit", (memory) =>
  expect(createEngine({ memory })).rejects.toMatchObject({
    code: "INVALID_ARGUMENT",
    message: expect.stringMatching(/^memory must be .*"512m"/),
  }),
);

it("refuses to collect rows whose texts do not fit, and streams them", async () => {
  const lines = Array.from({ length: 6000 }, (_, row) => `${String(row).padEnd(2000, "x")}\n`);
  const texts = await tight.read(file("texts.csv", `text\n${lines.join("")}`));
  await expect(texts.collect()).rejects.toMatchObject({ code: "LIMIT", message: expect.stringContaining("for await") });
  expect(await texts.write(file("texts.parquet"))).toBe(6000);
});

it("uses no more threads than the limit has room for, and says so", async () => {
  const engine = await testEngine({ threads: 16, memory: 512 * 2 ** 20 });
  expect([engine.threads, engine.takeNotes()]).toEqual([4, expect.stringContaining("room for 4 threads")]);
});
