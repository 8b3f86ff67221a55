// Spark 3.5, with nothing but NumPy beside it, and what stands in where the executors cannot run our kernels.
import { afterAll, beforeAll, expect, it, vi } from "vitest";
import { createEngine } from "../../dist/index.js";
import { freePort } from "../../scripts/servers.js";
import { canRunSpark, startSpark } from "../../scripts/spark.js";
import { describeIf, sample, scratch, testEngine, valuesOf } from "../support/helpers.js";
import { QUICK_CONF, near, trainAndScore } from "../support/spark.js";

vi.setConfig({ testTimeout: 420_000 });
const local = await testEngine();
const file = scratch();
const files = [file("training.csv"), file("test.parquet")];

describeIf(canRunSpark(), "Java and Python")("on a real cluster of Spark 3.5", () => {
  let cluster;

  beforeAll(async () => {
    cluster = await startSpark({ folder: file("work"), port: await freePort(), release: "spark-3.5" });
    Object.assign(process.env, cluster.env);
    const parts = await local.split(await local.readRatings(sample("tastes")));
    await Promise.all(parts.map((part, index) => part.write(files[index])));
  });
  afterAll(() => cluster?.stop());

  async function withEngine(conf, work) {
    const notes = [];
    const spark = { conf: { ...QUICK_CONF, "spark.cores.max": "1", ...conf }, executorMemory: "1g" };
    const engine = await createEngine({ master: cluster.master, spark, onNote: (note) => notes.push(note) });
    await work(engine, notes).finally(() => engine.close());
  }

  it("trains, scores and makes lists, and leaves a query to MLlib for want of PyArrow", () =>
    withEngine({}, async (engine, notes) => {
      const options = { method: "neighbours", neighbours: 10 };
      const [there, here] = [await trainAndScore(engine, files, options), await trainAndScore(local, files, options)];
      expect(there.scores).toEqual(near(here.scores));
      const listItems = ({ model }) => valuesOf(model.recommendAll({ top: 1 }).select("user", "item"));
      expect(await listItems(there)).toEqual(await listItems(here));
      expect(notes.join()).not.toMatch(/MLlib|this machine/);

      const liked = (await engine.readRatings(files[0])).where("rating > 2");
      const { info } = await engine.train(liked, { rank: 2, iterations: 1 });
      expect(notes.join()).toMatch(/MLlib trains the model.*lack PyArrow/);
      expect(info.ratings).toBe(await (await local.readRatings(files[0])).where("rating > 2").count());
    }));

  it("predicts on this machine if the library does not load, and refuses a method that MLlib lacks", async () => {
    const refusal = `import ctypes
load = ctypes.CDLL.__init__
ctypes.CDLL.__init__ = lambda self, name, *rest, **named: load(self, f"{name}.x" if str(name).endswith(".node") else name, *rest, **named)`;
    file("site/sitecustomize.py", refusal);
    const { model, scores } = await trainAndScore(local, files, { method: "biased", rank: 2, iterations: 1 });
    await model.save(file("biased.model"));
    await withEngine({ "spark.executorEnv.PYTHONPATH": file("site") }, async (engine, notes) => {
      const pairs = await engine.readRatings(files[1]);
      await expect(engine.train(pairs, { method: "biased" })).rejects.toThrow(
        /MLlib has no support for the method biased, and rateloom's library does not load on the executors/,
      );
      const loaded = await engine.loadModel(file("biased.model"));
      expect((await loaded.evaluate(pairs, { top: 10 })).ranking).toEqual(near(scores.ranking));
      expect(await valuesOf(loaded.predict(pairs))).toEqual(
        await valuesOf(model.predict(await local.readRatings(files[1]))),
      );
      expect(notes.join()).toContain("this machine predicts and makes the lists");
    });
  });
});
