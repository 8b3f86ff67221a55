// What a job on Spark leaves behind: its result folders, and the rows that it has cached.
import { spawnSync } from "node:child_process";
import { readFileSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { afterAll, beforeAll, expect, it, vi } from "vitest";
import { col, createEngine } from "../../dist/index.js";
import { FileGuard } from "../../dist/cli/file-guard.js";
import { freePort } from "../../scripts/servers.js";
import { canRunSpark, startSpark } from "../../scripts/spark.js";
import { ROOT, describeIf, sample, scratch, testEngine, valuesOf, withTuning } from "../support/helpers.js";
import { withMllib } from "../support/spark.js";

vi.setConfig({ testTimeout: 420_000 });
const local = await testEngine();
const file = scratch();
setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

describeIf(canRunSpark(), "Java and Python")("on a real cluster", () => {
  let cluster, engine, pagePort;

  beforeAll(async () => {
    cluster = await startSpark({ folder: file("work"), port: await freePort() });
    Object.assign(process.env, cluster.env);
    pagePort = await freePort();
    const conf = {
      "spark.ui.port": String(pagePort),
      "spark.ui.liveUpdate.period": "0",
      "spark.sql.shuffle.partitions": "2",
      "spark.sql.codegen.wholeStage": "false",
      // Otherwise the JVM's collector could free what rateloom has forgotten to.
      "spark.cleaner.referenceTracking": "false",
    };
    engine = await createEngine({ master: cluster.master, spark: { conf, executorMemory: "1g" }, onNote() {} });
  });
  afterAll(async () => void (await engine?.close(), await cluster?.stop()));

  /** Asks the application's own page, which hears of events a moment late. */
  async function askSpark(path) {
    const get = async (url) => (await fetch(`http://127.0.0.1:${pagePort}/api/v1/applications${url}`)).json();
    return get(`/${(await get(""))[0].id}/${path}`);
  }
  const eventually = (ask) => expect.poll(ask, { timeout: 60_000, interval: 200 });
  const listCached = async () => (await askSpark("storage/rdd")).map(({ name }) => name);
  const readNumbers = (name, ...numbers) => engine.read(file(name, `x\n${numbers.join("\n")}\n`));
  const writeParts = async (frame, target) => (await frame).write(`file://${file(target)}`);

  it("replaces its own earlier result, and keeps that when the new one fails", async () => {
    await writeParts(readNumbers("one.csv", 1), "own/out");
    await writeParts(readNumbers("two.csv", 2), "own/out");
    const overflowing = (await readNumbers("three.csv", 3)).select(col("x").times(2n ** 62n));
    await expect(writeParts(overflowing, "own/out")).rejects.toThrow(/overflow/i);
    expect([await valuesOf(local.read(file("own/out"))), readdirSync(file("own"))]).toEqual([[[2]], ["out"]]);
  });

  it("puts the earlier result back when the new one cannot be moved to its place", () => {
    file("moves/out/part-0.csv", "earlier");
    // The draft is missing, so Hadoop's rename of it fails.
    const program = `import sys, jvm, results
system = jvm.locate(sys.argv[1])[0]
results.replace(system, *(jvm.locate(f"{sys.argv[1]}/{name}")[1] for name in ("draft", "out", "aside")))`;
    const { stderr } = spawnSync(cluster.env.PYSPARK_PYTHON, ["-c", program, `file://${file("moves")}`], {
      encoding: "utf8",
      env: { ...process.env, PYTHONPATH: join(ROOT, "spark") },
    });
    expect(stderr).toMatch(/moves.draft/);
    expect([readdirSync(file("moves")), readFileSync(file("moves/out/part-0.csv"), "utf8")]).toEqual([
      ["out"],
      "earlier",
    ]);
  });

  it("spares another job's folder, and its own once another job has added to it", async () => {
    file("theirs/_SUCCESS", "");
    await writeParts(readNumbers("one.csv", 1), "shared");
    for (const folder of ["theirs", "shared"]) {
      const theirs = file(`${folder}/part-9.csv`, "x\n9\n");
      const frame = await readNumbers("many.csv", 1, 2);
      for (const target of [`file://${file(folder)}`, file(folder)])
        await expect(withTuning({ singleFileRows: 1 }, () => frame.write(target))).rejects.toMatchObject({
          code: "IO",
          message: expect.stringContaining("has not marked as its result"),
        });
      expect(readFileSync(theirs, "utf8")).toBe("x\n9\n");
    }
  });

  it("spares a command's input, however the two are spelled", async () => {
    await writeParts(readNumbers("one.csv", 1), "earlier");
    symlinkSync(file("earlier"), file("link"));
    const lone = file("lone [1].csv", "x\n1\n");
    const cases = [
      [file("earlier"), `file://${file("earlier")}`],
      [file("link"), `file://${file("own/../earlier")}/`],
      [lone, `file://${lone}`],
      [`file://${file("one.csv")}`, file("one.csv")],
    ];
    const { session } = engine.backend;
    try {
      for (const [input, target] of cases) {
        // This is what the command line gives its engine.
        session.watcher = new FileGuard();
        await expect((await engine.read(input)).write(target)).rejects.toThrow(/an input of this command/);
        expect(await valuesOf(local.read(input.replace("file://", "")))).toEqual([[1]]);
      }
    } finally {
      session.watcher = undefined;
    }
  });

  it("reads the input of a large result once", async () => {
    const lines = Array.from({ length: 5000 }, (_, row) => `${row},=text ${row}\n`);
    const frame = await engine.read(file("texts.csv", `x,text\n${lines.join("")}`));
    expect(await withTuning({ singleFileRows: 10 }, () => frame.write(file("texts-out")))).toBe(5000);
    // A stage that reads the file counts its lines, and one that reads cached rows counts a few batches.
    const countScans = async () => (await askSpark("stages")).filter(({ inputRecords }) => inputRecords > 5000).length;
    await eventually(listCached).toEqual([]);
    expect(await countScans()).toBe(1);
    expect(await (await local.read(file("texts-out"))).count()).toBe(5000);
  });

  it("drops what MLlib's training has cached", async () => {
    const ratings = await engine.readRatings(sample("ml-latest"));
    for (const method of ["als", "auto"]) {
      const model = await withMllib(engine, () => engine.train(ratings, { method, rank: 2, iterations: 1 }));
      expect(model.info.ratings).toBe(8000);
      await eventually(listCached).toEqual([]);
    }
  });

  it("keeps only a model's blocks, and drops those once nothing refers to it", async () => {
    const ratings = await engine.readRatings(sample("ml-latest"));
    const models = [await engine.train(ratings, { rank: 2, iterations: 2, solver: "cg", repeats: "mean" })];
    await ratings.count();
    await eventually(listCached).toHaveLength(1);
    models.length = 0;
    await eventually(async () => (collectGarbage(), await ratings.count(), listCached())).toEqual([]);
  });

  it("drops the rows of a split once nothing refers to it", async () => {
    const ratings = await engine.readRatings(sample("ml-latest"));
    const parts = await engine.split(ratings, { holdout: 0.2 });
    const held = await parts[1].count();
    collectGarbage();
    expect(await parts[0].count()).toBe(8000 - held);
    await eventually(listCached).toHaveLength(1);
    parts.length = 0;
    await eventually(async () => (collectGarbage(), await ratings.count(), listCached())).toEqual([]);
  });

  it("goes on after a training that is stopped, and drops its rows", async () => {
    const ratings = await engine.readRatings(sample("ml-latest"));
    const stop = new AbortController();
    const onProgress = ({ stage }) => stage.startsWith("Spark stage") && stop.abort();
    await expect(engine.train(ratings, { signal: stop.signal, onProgress })).rejects.toMatchObject({ code: "ABORTED" });
    expect(await ratings.count()).toBe(8000);
    await eventually(listCached).toEqual([]);
  });
});
