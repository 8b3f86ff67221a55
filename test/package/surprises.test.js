// Calls that are a little off, and files that change under a frame. None may give a wrong answer in silence.
import { appendFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { describe, expect, it } from "vitest";
import { col, when } from "../../dist/index.js";
import { randomRatings, scratch, testEngine, valuesOf } from "../support/helpers.js";
import { factorsOf } from "../support/twin.js";

const engine = await testEngine();
const file = scratch();
const ratings = await engine.fromRows(randomRatings(30, 20, 0.5));
const model = await engine.train(ratings, { rank: 3 });

describe.each(["csv", "jsonl", "parquet", "arrow"])("a %s file", (format) => {
  const write = async (name, rows) => {
    await (await engine.fromRows(rows)).write(file(`${name}.${format}`));
    return file(`${name}.${format}`);
  };

  it.each([
    ["grows", (path) => appendFileSync(path, "7,8,1\n")],
    ["is replaced", async (path) => renameSync(await write("other", [{ item: 2, user: 1, rating: 3 }]), path)],
    ["is emptied", (path) => writeFileSync(path, "")],
    ["is removed", (path) => rmSync(path)],
  ])("that %s gives its rows as they were, or an error", async (_, change) => {
    const path = await write("changing", [{ user: 1, item: 2, rating: 3 }]);
    const frame = await engine.readRatings(path);
    await change(path);
    const outcome = await valuesOf(frame).catch((error) => `${error.code} ${error.file}`);
    expect([[[1, 2, 3]], `IO ${path}`, `NOT_FOUND ${path}`]).toContainEqual(outcome);
  });
});

it("names options in its errors, and no flags", async () => {
  const frame = await engine.readRatings(file("bad.csv", "user,item,rating\n1,2,3\n4,5\n"));
  await expect(frame.count()).rejects.toThrow(/`onBadRow: "skip"`/);
});

it("counts who is dropped from a continued model", async () => {
  engine.takeNotes();
  await engine.train(await engine.fromRows([{ user: 3, item: 1, rating: 4 }]), { from: model });
  expect(engine.takeNotes()).toMatch(/dropped 29 of the earlier model's 30 users and 19 of its 20 items/);
});

it.each([
  [() => engine.train(ratings, { regParam: 5 }), /"regParam".*"lambda"/],
  [() => engine.train(ratings, { itertions: 5 }), /"itertions".*"iterations"/],
  [() => model.recommend(3, { exclude: [1] }), /"exclude".*"deny"/],
  [() => engine.report({ ratings, movie: ratings }), /"movie".*"movies"/],
  [() => ratings.count({ colour: "red" }), /"colour".*signal, onProgress/],
])("notes an unknown option (%#)", async (call, note) => {
  await call();
  expect(engine.takeNotes()).toMatch(note);
});

it.each([
  ["a typed array", Uint32Array.of(3001, 999_999)],
  ["64-bit integers", BigInt64Array.of(3001n, 999_999n)],
  ["a Set", new Set([999_999, 3001])],
  ["an iterator", new Map([[3001, "Red Door"]]).keys()],
])("allows only the ids in %s", async (_, allow) => {
  expect((await model.recommend(3, { allow, includeSeen: true })).map(({ item }) => item)).toEqual([3001]);
});

it("takes an id that has a string as its JSON", async () => {
  class ObjectId {
    constructor(hex) {
      this.bytes = Buffer.from(hex, "hex");
    }
    toJSON() {
      return this.bytes.toString("hex");
    }
  }
  const rows = ["0a", "0b"].map((item) => ({ user: new ObjectId("65f0"), item: new ObjectId(item), rating: 4 }));
  const frame = await engine.fromRows(rows);
  expect((await valuesOf(frame))[0]).toEqual(["65f0", "0a", 4]);
  expect(await (await engine.train(frame)).recommend(rows[0].user, { includeSeen: true })).toHaveLength(2);
});

// Work that doubled with each step would never end.
it("runs 200 steps that each use the last one twice", async () => {
  const step = (x) => when(x.lt(0), 0).otherwise(x.plus(1));
  const start = await engine.fromRows([{ x: -5 }, { x: 1 }]);
  const steps = Array.from({ length: 200 });
  const chained = steps.reduce((frame) => frame.withColumn("x", step(col("x"))), start);
  const nested = start.select({ x: steps.reduce(step, col("x")) });
  for (const frame of [chained, chained.where(col("x").gt(0)), nested])
    expect(await valuesOf(frame)).toEqual([[199], [201]]);
});

it.each(["cholesky", "cg"])("gives zero factors to a row with nothing positive, by %s", async (solver) => {
  const pairs = await engine.fromColumns({ user: [1, 2, 2, 3], item: [1, 1, 2, 1], rating: [1, 1, 0, -1] });
  const trained = await engine.train(pairs, { method: "implicit", rank: 4, solver });
  expect([factorsOf(trained, "item").get(2), factorsOf(trained, "user").get(3)]).toEqual([
    [0, 0, 0, 0],
    [0, 0, 0, 0],
  ]);
});

it("keeps the rows of a JSON file that has been removed", async () => {
  const path = file("gone.json", '[{"a":1}]');
  const frame = await engine.read(path);
  rmSync(path);
  await sleep(400);
  expect(await valuesOf(frame)).toEqual([[1]]);
});

it("takes the spellings that JavaScript programs use", async () => {
  await model.save(pathToFileURL(file("by-url.model")), { onProgress: false });
  const loaded = await engine.loadModel(Buffer.from(file("by-url.model")));
  expect(await loaded.recommend(3, { includeSeen: "yes", deny: [null, 1] })).toEqual(
    await model.recommend(3, { includeSeen: true, deny: [1] }),
  );
});

it("keeps what a Set, a Map or a typed array holds", async () => {
  const row = { set: new Set([1, 2]), floats: Float32Array.of(0.5), map: new Map([["k", new Set([1])]]) };
  expect(await valuesOf(engine.fromRows([row]))).toEqual([[[1, 2], [0.5], '{"k":[1]}']]);
  row.self = row;
  await expect(engine.fromRows([row])).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
});

it("finds ids in a model that has them with their formula guards", async () => {
  const path = file("guarded.csv", "user,item,rating\n'@ann,a,3\nb,a,4\nb,c,2\n");
  const guarded = await engine.train(await engine.readRatings(path, { keepFormulaGuard: true }));
  expect((await guarded.evaluate(await engine.readRatings(path))).cold).toBe(0);
});

it("refuses a query that is too deep for the stack", async () => {
  const deep = Array.from({ length: 20_000 }).reduce((frame) => frame.limit(5).orderBy("user"), ratings);
  await expect(deep.count()).rejects.toMatchObject({ code: "LIMIT" });
});
