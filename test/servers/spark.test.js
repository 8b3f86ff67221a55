import { spawnSync } from "node:child_process";
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { col, createEngine } from "../../dist/index.js";
import * as recipes from "../../dist/recipes/index.js";
import { startHdfs } from "../../scripts/hdfs.js";
import { canRunJava, freePort } from "../../scripts/servers.js";
import { canRunSpark, startSpark } from "../../scripts/spark.js";
import { duck, expectSameRows } from "../support/duckdb.js";
import {
  ROOT,
  cli,
  describeIf,
  describeRealData,
  real,
  sample,
  scratch,
  startCli,
  testEngine,
  valuesOf,
  withTuning,
} from "../support/helpers.js";
import { QUICK_CONF, withMllib } from "../support/spark.js";

vi.setConfig({ testTimeout: 420_000 });
const local = await testEngine();
const file = scratch();

describe("before anything is submitted", async () => {
  const nowhere = ["--master", `spark://127.0.0.1:${await freePort()}`];
  const env = { SPARK_HOME: join(file("fake/bin/spark-submit", ""), "../..") };

  it.each([
    [["train", sample("netflix"), "--method", "bayes"], /no support for the method bayes/],
    [
      ["train", sample("netflix"), "--method", "biased", "--trainer", "mllib"],
      /method biased with MLlib.*--trainer mllib/,
    ],
    [["train", sample("netflix"), "--patience", 2, "--holdout", 0.2], /no support for stopping early/],
    [["stats", sample("netflix-original")], /no support for files in "123:" blocks/],
    [["stats", file("rows.jsonl", '{"user":1,"item":1,"rating":1}')], /no support for JSON/],
    [["stats", sample("netflix")], /cannot reach the Spark master.*ECONNREFUSED/],
  ])("%j is refused", (args, message) =>
    expect(cli([...args, ...nowhere], { env })).toMatchObject({ status: 1, stderr: expect.stringMatching(message) }),
  );

  it("a missing Spark comes with its cure", () => {
    expect(cli(["stats", sample("netflix"), ...nowhere], { env: { SPARK_HOME: "", PATH: "" } }).stderr).toContain(
      "pip install pyspark",
    );
  });
});

it("exports and imports a model with text ids and biases, without Spark", async () => {
  const ratings = (
    await local.sql("select concat('u', user) as user, item, rating from r", {
      r: await local.readRatings(sample("ml-1m")),
    })
  ).cache();
  const model = await local.train(ratings, { method: "biased", rank: 3 });
  await local.exportSparkModel(model, file("text-model"));
  const found = await valuesOf((await local.importSparkModel(file("text-model"))).predict(ratings));
  const wanted = await valuesOf(model.predict(ratings));
  expect(found.map(([user, item, score]) => [user, item, Math.max(1, Math.min(5, score))])).toEqual(
    wanted.map(([user, item, score]) => [user, item, expect.closeTo(score, 5)]),
  );
});

describeIf(canRunSpark(), "Java and Python")("on a real cluster", () => {
  let cluster, engine;
  const notes = [];
  const status = async () => (await fetch(`${cluster.page}/json/`)).json();
  // Only the processes of this file's cluster have its mark in their environment.
  const pythonDrivers = () =>
    readdirSync("/proc").filter((id) => {
      try {
        const [command, environment] = ["cmdline", "environ"].map((name) =>
          readFileSync(`/proc/${id}/${name}`, "utf8"),
        );
        return /^[^\0]*python[^\0]*\0[^\0]*driver\.py/.test(command) && environment.includes(file("mark"));
      } catch {
        return false;
      }
    });
  const both = async (work) => expectSameRows(await valuesOf(work(engine)), await valuesOf(work(local)));

  beforeAll(async () => {
    cluster = await startSpark({ folder: file("work"), port: await freePort() });
    Object.assign(process.env, cluster.env, { TEST_MARK: file("mark") });
    engine = await createEngine({
      master: cluster.master,
      spark: { conf: QUICK_CONF, executorMemory: "1g" },
      onNote: (note) => notes.push(note),
    });
  });
  afterAll(async () => void (await engine?.close(), await cluster?.stop()));

  describeRealData("the recipes", () => {
    it.each([
      ["movieFeatures", "ml-latest-small"],
      ["explore", "ml-100k"],
      ["userAverages", "ml-latest-small"],
      ["demographics", "ml-1m"],
    ])("%s writes the local engine's tables", async (name, data) => {
      const there = await recipes[name](engine, real(data), file("there"));
      const here = await recipes[name](local, real(data), file("here"));
      for (const [index, path] of here.files.entries()) {
        if (path.endsWith(".csv"))
          expectSameRows(await valuesOf(local.read(there.files[index])), await valuesOf(local.read(path)));
      }
      expect(there.summary).toEqual(here.summary);
    });
  });

  it("keeps hostile names and values as text, and widens a wrong guess", async () => {
    const name = "a`b ${x}";
    const text = "it's \\' ${env:HOME} --";
    const path = file("odd [1].csv.gz", gzipSync(`id,"${name}"\n${"7,x\n".repeat(30_000)}007,"${text}, ""so"""\n`));
    const query = `select id, count(*) as n, max("${name}") as "${name}", max("${name}") like '${text.replaceAll("'", "''").replace("\\", "\\\\")}%' as same, 7 / 0 as z from t group by id order by id`;
    await both(async (own) => own.sql(query, { t: await own.read(path) }));
  });

  it("names a bad row, and a failure's cause and log", async () => {
    const ratings = await engine.readRatings(file("bad.csv", "user,item,rating\n1,1,4\n2,1,five\n"));
    await expect(ratings.collect()).rejects.toThrow(/bad\.csv: column rating needs a number, but has "five"/);
    await expect(
      valuesOf(engine.sql("select user * 9223372036854775807 * 2 from ratings", { ratings })),
    ).rejects.toThrow(/^Spark failed: .*overflow.*full log is in [^\n]*$/i);
  });

  it.each(["", "file://"])("takes the files of a table that a local engine takes (%s)", async (scheme) => {
    const table = `delta${scheme.length}`;
    const rows = { old: { user: 9, item: 1 }, first: { user: 1, item: 1 }, later: { user: 2, item: 1, liked: true } };
    for (const [name, row] of Object.entries(rows))
      await (await local.fromRows([row])).write(file(`${table}/k=07/${name}.parquet`));
    const fields = Object.entries({ user: "long", item: "long", liked: "boolean", k: "string" }).map(
      ([name, type]) => ({ name, type }),
    );
    const actions = [
      { metaData: { schemaString: JSON.stringify({ fields }), partitionColumns: ["k"] } },
      ...["first", "later"].map((name) => ({ add: { path: `k=07/${name}.parquet`, partitionValues: { k: "07" } } })),
    ];
    file(`${table}/_delta_log/${"0".repeat(20)}.json`, actions.map((action) => JSON.stringify(action)).join("\n"));
    const partition = await engine.read(scheme + file(`${table}/k=07`), { partitions: true });
    expect(await valuesOf(partition.orderBy("user"))).toEqual([
      [1, 1, null, "07"],
      [2, 1, true, "07"],
    ]);
    file("votes/y=NULL/part-0.csv", "user,item,liked\n1,1,yes\n2,1,false\n");
    file("votes/_temporary/part-0.csv", "user,item,liked\n3,1,yes\n");
    const votes = await engine.readRatings(`${scheme}${file("votes")}/**/part-*`);
    expect(await valuesOf(votes.orderBy("user"))).toEqual([
      [1, 1, 1],
      [2, 1, 0],
    ]);
  });

  it("reads by URI, and writes a large result as part files", async () => {
    const ratings = await local.readRatings(sample("ml-latest"));
    await ratings.write(file("shared/ratings.parquet"));
    const remote = (await engine.readRatings(`file://${file("shared")}`)).orderBy("user", "item");
    expect(await withTuning({ singleFileRows: 10 }, () => remote.write(file("parts.csv")))).toBe(8000);
    expect(readdirSync(file("parts.csv"))).toContain("_SUCCESS");
    expect(await valuesOf(local.readRatings(file("parts.csv")))).toEqual(
      await valuesOf(ratings.orderBy("user", "item")),
    );
  });

  it("draws anew for a sample of a split, and for rows that are the same", async () => {
    const ratings = await engine.readRatings(sample("ml-latest"));
    const [training] = await engine.split(ratings, { holdout: 0.2 });
    const [, held] = await engine.split(training, { holdout: 0.2 });
    expect(Math.abs((await held.count()) - 8000 * 0.8 * 0.2)).toBeLessThan(150);
    expect(Math.abs((await ratings.select("rating").sample(0.3).count()) - 8000 * 0.3)).toBeLessThan(200);
  });

  it("gives an aggregate a group's rows in their order", async () => {
    const aggregates = `first(item) as a, last(item) as b, slice(collect_list(item), 1, 5) as c, max_by(item, rating) as d,
      min_by(item, rating) as e, first(item) filter (where rating < 3) as f, last(nullif(rating, 4), true) as g`;
    const grouped = (from) => `select user, ${aggregates} from ${from} group by user`;
    const query = `${grouped("(select * from r order by time desc, item)")} union all ${grouped("r")} order by user, a, b`;
    await both(async (own) => own.sql(query, { r: await own.readRatings(sample("ml-latest")) }));
  });

  it("casts as the local engine does, and reads nanoseconds and partition folders", async () => {
    const floats = ["1e7", "-12345678.9", "1e21", "1.5e300", "0.00012", "1e-7", "0.5", "'NaN'", "null"];
    const texts = ["2005", "2005-1-2", "2005-01-02 junk", "2005-01-02T10:30:00", "1d", "inf", " 1.5 ", "+2005", "x"];
    const values = floats.map(
      (x, row) =>
        `(${row}, ${x}::double, '${texts[row]}', '1969-12-31 23:59:59.123456789'::timestamp_ns, 'a b/+${row % 2}')`,
    );
    await duck(
      `copy (from (values ${values}) t(id, x, s, ns, k)) to '${file("casts")}' (format parquet, partition_by k)`,
    );
    const query = `select id, cast(x as text) as a, cast(array(x, 1.0) as text) as b, cast(array(s, 'é"') as text) as c, cast(array(id) as text) as d,
      try_cast(s as date) as e, try_cast(s as timestamp) as f, try_cast(s as double) as g, cast(ns as text) as h, k from t order by id`;
    await both(async (own) => own.sql(query, { t: await own.read(file("casts")) }));
  });

  describeIf(canRunJava(), "Java and Maven")("beside HDFS", () => {
    it("trains from it, and saves there a model that the local engine opens", async () => {
      const hdfs = await startHdfs({ folder: file("hdfs"), port: await freePort() });
      try {
        const ratings = await local.readRatings(sample("netflix"));
        await ratings.write(`${hdfs.url}/ratings/part-0.csv`);
        const model = await engine.train(await engine.readRatings(`${hdfs.url}/ratings`), { iterations: 3 });
        expect(model.state.seen.remote.isOrdered, "our own reader has read it").toBe(true);
        await model.save(`${hdfs.url}/films.model`);
        const opened = await local.loadModel(`${hdfs.url}/films.model`);
        expect(opened.info.ratings).toBe(await ratings.count());
        expect((await opened.evaluate(ratings)).rmse).toBeLessThan(1);
      } finally {
        await hdfs.stop();
      }
    });
  });

  it("trains an ordinary model on text and 64-bit ids, and uses it as the local engine does", async () => {
    const tables = { r: await local.readRatings(sample("ml-1m")) };
    await (
      await local.sql("select concat('u', user) as user, item + 9007199254740992 as item, rating from r", tables)
    ).write(file("wide.csv"));
    await (
      await engine.train(await engine.readRatings(file("wide.csv")), { iterations: 3, rank: 4 })
    ).save(file("wide.model"));
    const pairs = file("pairs.csv", "user,item\nu30878,9007199254740995\nnobody,1\nu30878,9007199254740993\n");
    const results = async (own) => {
      const model = await own.loadModel(file("wide.model"));
      const lists = await valuesOf(model.recommendAll({ top: 2, minCount: 5 }));
      return {
        predicted: await valuesOf(model.predict(await own.readRatings(pairs, { kind: "pairs" }))),
        lists,
        ...(await model.evaluate(await own.readRatings(file("wide.csv")))),
      };
    };
    const near = (value) =>
      Array.isArray(value)
        ? value.map(near)
        : typeof value === "number"
          ? expect.closeTo(value, 4)
          : value?.constructor === Object
            ? Object.fromEntries(Object.entries(value).map(([key, part]) => [key, near(part)]))
            : value;
    const here = await results(local);
    expect(await results(engine)).toEqual(near(here));
    expect([here.rmse < here.baseline.rmse, here.evaluated, notes.join()]).toEqual([
      true,
      8000,
      expect.stringContaining("1 of 3 pairs"),
    ]);
  });

  it("trains the factors of auto with MLlib, and says what it left out", async () => {
    const [training, held] = await local.split(await local.readRatings(sample("tastes")));
    await Promise.all([training.write(file("tastes-training.csv")), held.write(file("tastes-held.csv"))]);
    notes.length = 0;
    const ratings = await engine.readRatings(file("tastes-training.csv"));
    const model = await withMllib(engine, () => engine.train(ratings, { method: "auto", rank: 16, iterations: 5 }));
    expect(notes.join("\n")).toMatch(/taken as stars[^]*leaves out the neighbours/);
    const { rmse, baseline, ranking } = await model.evaluate(await engine.readRatings(file("tastes-held.csv")));
    const here = await (await local.train(training, { method: "auto", rank: 16, iterations: 5 })).evaluate(held);
    expect(ranking.ndcg).toBeGreaterThan(0.93 * here.ranking.ndcg);
    expect(rmse).toBeLessThan(1.001 * baseline.rmse);

    await model.save(file("auto.model"));
    const loaded = await local.loadModel(file("auto.model"));
    expect(await valuesOf(model.recommendAll({ top: 2 }))).toEqual(await valuesOf(loaded.recommendAll({ top: 2 })));
    // MLlib ends on the users, so solving one again from their ratings shows that both sides gave them the same values.
    const history = await training.where(col("user").eq(30_878)).collect();
    const near = ({ item, score }) => ({ item, score: expect.closeTo(score, 3) });
    expect(await loaded.recommendFromHistory(history)).toEqual((await loaded.recommend(30_878)).map(near));
  });

  describeRealData("the Netflix job", () => {
    it("runs the Netflix job to the local RMSE, though a worker is lost", async () => {
      await local.generate(file("netflix"), { ratings: 500_000, users: 2000, items: 700 });
      const ratings = await local.readRatings(real("ml-1m"));
      await ratings
        .withColumn("user", col("user").plus(30_000))
        .select("item", "user", "rating")
        .write(file("netflix/mv_all_simple.txt"), { header: false });
      const run = async (own, out, onStage, seed) => {
        await recipes.netflix(own, file("netflix"), file(out), { onStage, seed });
        return [
          JSON.parse(readFileSync(file(`${out}/metrics.json`))).rmse,
          await valuesOf((await local.read(file(`${out}/predictions.csv`))).drop("prediction")),
        ];
      };
      // Ending a worker ends its executor, and with that go its cached rows and shuffle files.
      const there = await run(engine, "there", (stage) => stage === "train" && cluster.workers[0].kill());
      const here = await run(local, "here");
      expect((await status()).aliveworkers).toBe(1);
      // Spark draws its own split, and single local runs lie up to 1.2% apart, so their mean is the reference.
      let total = here[0];
      for (let seed = 1; seed < 8; seed++) total += (await run(local, "here", undefined, seed))[0];
      expect(Math.abs(there[0] / (total / 8) - 1)).toBeLessThan(0.01);
      expect(there[1]).toEqual(here[1]);
    });
  });

  it("ends the application and its Python, when it is closed and on Ctrl-C", async () => {
    expect(pythonDrivers()).toHaveLength(1);
    await engine.close();
    await vi.waitUntil(() => pythonDrivers().length === 0, { timeout: 2000 });
    const { child, ended } = startCli([
      "train",
      sample("netflix"),
      "--iterations",
      20,
      "--rank",
      200,
      "--master",
      cluster.master,
      "--executor-memory",
      "1g",
      "--conf",
      "spark.ui.enabled=false",
    ]);
    await vi.waitUntil(async () => (await status()).activeapps.some(({ starttime }) => starttime > Date.now() - 2000), {
      timeout: 90_000,
      interval: 300,
    });
    child.kill("SIGINT");
    expect((await ended).status).toBe(130);
    await vi.waitUntil(async () => (await status()).activeapps.length === 0, { timeout: 20_000, interval: 300 });
    await vi.waitUntil(() => pythonDrivers().length === 0, { timeout: 20_000 });
  });

  describeRealData("beside MLlib itself", () => {
    it("has its metrics on ml-1m, and swaps models with it", async () => {
      const [training, held] = await local.split(await local.readRatings(real("ml-1m")), { holdout: 0.1 });
      const explicit = await local.train(training);
      const implicit = await local.train(training, { method: "implicit" });
      await Promise.all([
        training.write(file("swap/training.csv")),
        held.write(file("swap/held.csv")),
        local.exportSparkModel(explicit, file("swap/ours")),
      ]);
      const { stdout, stderr } = spawnSync(
        cluster.env.PYSPARK_PYTHON,
        [join(ROOT, "test/servers/mllib.py"), file("swap")],
        { encoding: "utf8" },
      );
      expect(stdout, stderr.slice(-2000)).toContain("{");
      const theirs = JSON.parse(stdout.slice(stdout.indexOf("{")));

      for (const [model, name] of [
        [explicit, "ours"],
        [await local.importSparkModel(file("swap/theirs")), "theirs"],
      ]) {
        const tables = {
          spark: await local.read(file(`swap/${name}-predictions`)),
          own: model.predict(held, { cold: "drop" }),
        };
        const [[gap, rows]] = await valuesOf(
          local.sql(
            "select max(abs(spark.prediction - own.prediction)), count(*) from spark join own using (user, item)",
            tables,
          ),
        );
        expect([gap < 1e-5, rows]).toEqual([true, await tables.own.count()]);
      }
      expect((await explicit.evaluate(held)).rmse / theirs.rmse).toBeCloseTo(1, 2);
      const rankingOf = async (model) => (await model.evaluate(held, { top: 10 })).ranking;
      const own = await rankingOf(implicit);
      const imported = await rankingOf(await local.importSparkModel(file("swap/implicit")));
      for (const name of ["precision", "recall", "map", "ndcg"]) {
        // An imported model knows nothing of what was seen, so there the very same lists are scored.
        expect(imported[name], name).toBeCloseTo(theirs.all[name], 4);
        expect(Math.abs(own[name] / theirs.unseen[name] - 1), name).toBeLessThan(0.04);
      }
    });
  });
});
