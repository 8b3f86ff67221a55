// Our kernels on Spark's executors, against the local engine.
import { readFileSync, readdirSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { col, createEngine } from "../../dist/index.js";
import { canRunS3, startS3 } from "../../scripts/s3.js";
import { freePort } from "../../scripts/servers.js";
import { canRunSpark, startSpark } from "../../scripts/spark.js";
import { describeIf, sample, scratch, testEngine, valuesOf, withTuning } from "../support/helpers.js";
import { QUICK_CONF, near, trainAndScore } from "../support/spark.js";

vi.setConfig({ testTimeout: 420_000 });
const local = await testEngine();
const file = scratch();
const files = [file("training.csv"), file("test.csv")];
const texts = [file("training-texts.csv"), file("test-texts.csv")];
const ONE_STEP = { rank: 3, iterations: 1 };

describeIf(canRunSpark(), "Java and Python")("on a real cluster", () => {
  let cluster, engine;
  const notes = [];
  /** The requests that the driver has got. */
  const steps = [];
  const listOperations = () => steps.map(({ operation }) => operation);

  beforeAll(async () => {
    cluster = await startSpark({ folder: file("work"), port: await freePort() });
    Object.assign(process.env, cluster.env);
    // A mount of the scratch folder stands for a file system that only Hadoop can read.
    const conf = { ...QUICK_CONF, "spark.hadoop.fs.viewfs.mounttable.own.link./data": `file://${file("")}` };
    engine = await createEngine({
      master: cluster.master,
      spark: { conf, executorMemory: "512m" },
      onNote: (note) => notes.push(note),
    });
    const { driver } = engine.backend;
    const request = driver.request.bind(driver);
    driver.request = (step, job) => (steps.push(step), request(step, job));

    // Popular items send sums from each partition, and the many rare ones send their ratings.
    await local.generate(file("all.csv"), { ratings: 60_000, users: 1200, items: 2500 });
    const parts = await local.split(await local.readRatings(file("all.csv")));
    for (const [index, part] of parts.entries()) {
      await part.write(files[index]);
      const query = "select concat('ü', user) as user, concat('film ', item) as item, rating / 1.7 as rating from part";
      await (await local.sql(query, { part })).write(texts[index]);
    }
  });
  afterAll(async () => void (await engine?.close(), await cluster?.stop()));

  async function expectLocalScores(paths, options, kind) {
    steps.length = 0;
    const there = await trainAndScore(engine, paths, options, kind);
    const here = await trainAndScore(local, paths, options, kind);
    expect(there.scores).toEqual(near(here.scores));
    expect(listOperations()).not.toContain("fetch_blocks");
    expect(listOperations()).not.toContain("fetch");
    return [there.model, here.model];
  }

  /** These make small data cross the boundaries of reading tasks, blocks, partitions and ranges of items. */
  const FINE = { taskBytes: 4000, blockRatings: 3000, partitionRatings: 9000, shareBytes: 150_000 };

  it.each([
    [{ method: "als", iterations: 3 }, FINE, [6, 6], files],
    [{ method: "als", iterations: 2, nonnegative: true }, { shareBytes: 150_000 }, [2, 4], texts],
    [{ method: "implicit", iterations: 2, rank: 20 }, { shareBytes: 1e6 }, [2, 2], texts],
    [{ method: "biased", iterations: 3, rank: 6 }, {}, [2, 1], files],
    [{ method: "biased", iterations: 22, rank: 2, solver: "cg" }, {}, [2, 1], files],
  ])("%j scores as on one machine, with %j, in %j partitions and ranges", async (options, sizes, counts, paths) => {
    await withTuning(sizes, () => expectLocalScores(paths, options));
    const { layout, goal } = steps.findLast(({ operation }) => operation === "solve_items");
    expect([layout.starts.length - 1, goal.bounds.length - 1]).toEqual(counts);
  });

  it("finds the local engine's popular items and neighbours", async () => {
    await expectLocalScores(texts, { method: "popular" });
    const sizes = { partitionRatings: 9000, mostRaters: 100 };
    await withTuning(sizes, () => expectLocalScores(files, { method: "neighbours", neighbours: 20 }));
  });

  it("trains all of auto, makes its lists there, and fetches the ratings only to save them", async () => {
    const [there, here] = await expectLocalScores(files, { method: "auto", iterations: 2 });
    const options = { top: 3, minCount: 2 };
    const lists = await valuesOf(there.recommendAll(options));
    expect(listOperations()).not.toContain("fetch_blocks");

    await there.save(file("auto.model"));
    const saved = await local.loadModel(file("auto.model"));
    expect(lists).toEqual(await valuesOf(saved.recommendAll(options)));
    expect(await valuesOf((await engine.loadModel(file("auto.model"))).recommendAll(options))).toEqual(lists);
    const [[user, , item]] = lists;
    expect(await saved.similarItems(item)).toEqual(near(await here.similarItems(item)));
    const change = [{ user, item, rating: 1 }];
    expect(await (await there.update(change)).recommend(user)).toEqual(
      await (await saved.update(change)).recommend(user),
    );
  });

  it("leans on popularity where the local engine does, from events with repeats", async () => {
    const events = async (path, share) => {
      const query = `select user * 10 + item % 10 as user, item % 40 as item from r where item % 3 ${share}`;
      await (await local.sql(query, { r: await local.readRatings(files[0]) })).write(path);
      return path;
    };
    const paths = [await events(file("events.csv"), "> 0"), await events(file("later.csv"), "= 0")];
    notes.length = 0;
    local.takeNotes();
    await expectLocalScores(paths, { method: "auto", rank: 4, iterations: 1 }, "implicit");
    expect(notes.join("\n")).toBe(local.takeNotes());
    expect(notes.join("\n")).toMatch(/merged .* repeats/);
  });

  it("holds out the rows that Spark's SQL does, with text ids, times and a split of a split", async () => {
    const query = "select concat('u', user) as user, item, rating - 3 as rating, time from r";
    await (await local.sql(query, { r: await local.readRatings(file("all.csv")) })).write(file("timed.parquet"));
    const [kept] = await engine.split(await engine.readRatings(file("timed.parquet")), { keepTime: true, seed: 7 });
    const [training] = await engine.split(kept, { holdout: 0.5, seed: 7 });
    steps.length = 0;
    const { info } = await engine.train(training, { method: "popular" });
    expect(listOperations()).toContain("read_files");
    const counts = "select count(*), count(distinct user), count(distinct item) from training";
    expect([[info.ratings, info.users, info.items]]).toEqual(await valuesOf(engine.sql(counts, { training })));
  });

  it("takes a query's rows from Arrow, and predicts pairs in their order whatever the type of their ids", async () => {
    const use = async (own) => {
      const r = await own.readRatings(own === engine ? "viewfs://own/data/training.csv" : files[0]);
      const model = await own.train(
        await own.sql("select user, concat(item) as item, rating from r where rating > 1", { r }),
        ONE_STEP,
      );
      const pairs = await own.sql("select concat(user) as user, item from r order by item desc, user limit 3000", {
        r,
      });
      return valuesOf(model.predict(pairs));
    };
    steps.length = 0;
    const predicted = await use(engine);
    expect(predicted).toEqual(
      (await use(local)).map(([user, item, score]) => [user, item, score && expect.closeTo(score, 3)]),
    );
    expect([listOperations().includes("read_query"), predicted.some(([, , score]) => score === null)]).toEqual([
      true,
      true,
    ]);
  });

  it("takes the last of repeated stars in a query's order, and tells the columns of one cache apart", async () => {
    const path = file("repeats.csv", "user,item,rating\n1,1,5\n1,1,1\n1,1,2\n2,1,4\n2,2,3\n");
    const use = async (own) => {
      const r = await own.readRatings(path);
      const last = await own.train(r.orderBy("rating"), { method: "popular", repeats: "last", feedback: "stars" });
      const cached = r.withColumn("raw", col("rating")).withColumn("rating", col("rating").times(2)).cache();
      const doubled = await own.train(cached, ONE_STEP);
      const raw = cached.select({ user: "user", item: "item", rating: "raw" });
      return [last.predictOne(1, 1), (await doubled.evaluate(raw)).rmse];
    };
    expect(await use(engine)).toEqual(near(await use(local)));
    const liked = (await engine.readRatings(path)).withColumn("rating", col("rating").gt(2));
    expect((await engine.train(liked, ONE_STEP)).state.mean).toBe(3 / 5);
    const united = (await engine.readRatings(path)).union(await engine.readRatings(path));
    await expect(engine.train(united, { repeats: "last" })).rejects.toThrow(/rows that have no order/);
  });

  it("keeps the rows of a cache when their file changes, and notices that in a split", async () => {
    const write = (stars) =>
      file("changing.csv", `user,item,rating\n${`1,1,${stars}\n2,1,${stars}\n3,2,1\n4,2,1\n`.repeat(9)}`);
    const ratings = await engine.readRatings(write(5));
    const [cached, counted] = [ratings.cache(), ratings.cache()];
    const [training] = await engine.split(ratings, { holdout: 0.01 });
    const model = await engine.train(cached, ONE_STEP);
    const { rmse } = await model.evaluate(cached);
    await Promise.all([counted.count(), model.evaluate(training)]);
    write(2);
    for (const frame of [cached, counted]) expect((await model.evaluate(frame)).rmse).toBeCloseTo(rmse, 9);
    await expect(model.evaluate(training)).rejects.toMatchObject({ code: "CHANGED" });
  });

  describe("reading with our own kernels", () => {
    const trainFrom = async (own, path, options) =>
      (await own.train(await own.readRatings(path, options), ONE_STEP)).factors();
    const expectLocalFactors = async (path, options) => {
      steps.length = 0;
      const [there, here] = [await trainFrom(engine, path, options), await trainFrom(local, path, options)];
      expect(listOperations()).not.toContain("read_query");
      for (const side of ["users", "items"]) {
        expect(there[side].ids).toEqual(here[side].ids);
        expect(
          Math.max(...there[side].values.map((value, at) => Math.abs(value - here[side].values[at]))),
        ).toBeLessThan(1e-3);
      }
    };
    const rows = (count, make) => Array.from({ length: count }, (_, row) => make(row)).join("");
    const plain = (row) => `${row % 97},${row % 31},${1 + (row % 5)}\n`;

    it("takes line breaks inside quotes across tasks, and widens a wrong guess", async () => {
      const note = `"${"\n1,2,3,x".repeat(60)}"`;
      const text = `user,item,rating,note\n${rows(401, (row) => `${plain(row).trim()},${note}\n`)}007,3,4,\n`;
      await withTuning({ taskBytes: 900 }, () => expectLocalFactors(file("quoted.csv", text)));
      expect(listOperations().filter((name) => name === "read_files").length).toBeGreaterThan(2);
    });

    it("takes Netflix's blocks, and gzip in partition folders", async () => {
      await withTuning({ taskBytes: 2000 }, async () => {
        await expectLocalFactors(sample("netflix-original"));
        for (const year of [1, 2])
          file(`parts/year=${year}/part-0.csv.gz`, gzipSync(`user,item,rating\n${rows(9000 * year, plain)}`));
        await expectLocalFactors(file("parts"));
      });
    });

    it("names the line of a bad row, or skips it with a note", async () => {
      const path = file("bad.csv", `user,item,rating\n${rows(20_000, plain)}1,2,five\n${rows(50, plain)}`);
      await expect(trainFrom(engine, path)).rejects.toMatchObject({ code: "BAD_INPUT", file: path, line: 20_002 });
      notes.length = 0;
      await expectLocalFactors(path, { onBadRow: "skip" });
      expect(notes.join()).toMatch(/skipped 1 /);
    });

    it("refuses a null id, no rows, and a singular system as the local engine does", async () => {
      await (await local.fromRows([1, null].map((user) => ({ user, item: 1, rating: 2 })))).write(file("null.parquet"));
      await expect(trainFrom(engine, file("null.parquet"))).rejects.toThrow(/null\.parquet: column user needs a value/);
      const ratings = await engine.readRatings(files[0]);
      await expect(engine.train(ratings.where("rating > 9"))).rejects.toThrow(/no ratings to train on/);
      await expect(engine.train(ratings, { lambda: 0 })).rejects.toMatchObject({
        code: "SINGULAR",
        message: expect.stringMatching(/^the ratings of item \d+ do not determine its 10 factors/),
      });
    });

    describeIf(canRunS3(), "SeaweedFS")("from S3", () => {
      it("takes text and Parquet, with no credentials on the executors", async () => {
        const s3 = await startS3({ folder: file("s3"), port: await freePort() });
        Object.assign(process.env, s3.env);
        try {
          for (const name of ["r.csv", "r.parquet"]) {
            await (await local.readRatings(files[1])).write(`s3://ratings/${name}`);
            await expectLocalFactors(`s3://ratings/${name}`);
          }
        } finally {
          await s3.stop();
        }
      });
    });
  });

  it("leaves the ratings out of a model that has too many, but not out of its lists", () =>
    withTuning({ fetchedRatings: 1000 }, async () => {
      const [there, here] = await expectLocalScores(files, { method: "popular" });
      notes.length = 0;
      await there.save(file("large.model"));
      expect(notes.join()).toContain("does not keep what each user rated");
      expect((await local.loadModel(file("large.model"))).info).toEqual(here.info);
      expect(await valuesOf(there.recommendAll({ top: 1 }))).toEqual(await valuesOf(here.recommendAll({ top: 1 })));
    }));

  it("gives the same bits when an executor is killed in mid-iteration", async () => {
    const ratings = await engine.readRatings(files[0]);
    // Conjugate gradient keeps the users' factors between iterations, so those are lost too.
    const options = { method: "implicit", rank: 4, iterations: 4, solver: "cg" };
    const train = async (onProgress) => (await engine.train(ratings, { ...options, onProgress })).factors();
    const undisturbed = await train();
    const { pid } = cluster.workers[0];
    const executor = readdirSync(`/proc/${pid}/task`)
      .flatMap((task) => readFileSync(`/proc/${pid}/task/${task}/children`, "utf8").split(" ").filter(Boolean))
      .find((child) => readFileSync(`/proc/${child}/cmdline`, "utf8").includes("ExecutorBackend"));
    let wasKilled = false;
    const kill = ({ stage, done }) => {
      if (stage === "training" && done === 2)
        setTimeout(() => (wasKilled = process.kill(Number(executor), "SIGKILL")), 50);
    };
    expect(await train(kill)).toEqual(undisturbed);
    expect(wasKilled).toBe(true);
  });
});
