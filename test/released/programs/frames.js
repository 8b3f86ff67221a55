import * as r from "rateloom";

const { col, lit, when } = r;
const engine = await r.createEngine({ threads: 2, onNote: () => undefined });
const { ratings, movies, users } = await engine.readDataset("old");
const rows = (frame) => frame.collect();
const codeOf = (work) =>
  Promise.resolve()
    .then(work)
    .then(String, (error) => error instanceof r.RateloomError && error.code);
const small = await engine.fromRows([
  { id: 1, name: " Ann ", score: 2.5, seen: new Date("2001-02-03T04:05:06Z"), tags: ["b", "a"], big: 2n ** 60n },
  { id: 2, name: "bob", score: null, seen: null, tags: [], ok: true },
  { id: 3, name: null, score: -1, seen: new Date(0), tags: null, ok: false },
]);
const pairs = await engine.fromColumns({ id: Int32Array.of(1, 1, 4), weight: [0.5, 1.5, 2] });
const byFilm = ratings.groupBy("item").agg({ mean: r.avg("rating"), n: r.count(), spread: r.stddev("rating") });
const parts = await ratings.randomSplit([3, 1], { seed: 5 });

export default {
  threads: engine.threads,
  columns: [ratings.columns, movies.columns, users.columns],
  schema: await small.schema(),
  best: await rows(byFilm.where(col("n").gte(100)).join(movies, "item").orderBy(r.desc("mean"), "item").limit(2)),
  parts: [await parts[0].count(), await parts[1].count(), await ratings.sample(0.1, { seed: 1 }).count()],
  expressions: await rows(
    small.select("id", col("id").plus(1), {
      half: col("id").div(2),
      rest: col("id").times(5).minus(1).mod(3),
      sign: when(col("score").lt(0), "minus").when(col("score").gt(0), "plus").otherwise("none"),
      name: r.upper(r.trim("name")),
      size: r.length("name"),
      filled: r.coalesce("score", "id", lit(0)),
      rounded: r.round("score"),
      among: col("id").isIn([1, "3"]),
      between: col("id").between(2, 3).and(col("name").isNotNull()).or(col("name").like("%A%")),
      day: r.concatWs("-", r.year("seen"), r.month("seen"), r.day("seen")),
      sorted: r.sortArray("tags"),
      letter: r.regexpExtract("name", "([a-z])"),
      masked: r.regexpReplace(r.lower("name"), "[aeiou]", "*"),
      text: col("score").cast("text"),
      number: col("name").tryCast("int"),
      nothing: lit(null),
    }),
  ),
  unusedMistake: await small.withColumn("bad", r.lower("score")).count(),
  aggregates: await rows(
    small.agg({
      ids: r.collectList("id"),
      names: r.collectSet("name"),
      distinct: r.countDistinct("ok"),
      sum: r.sum("id"),
      least: r.min("seen"),
      most: r.max("big"),
      first: r.first("name"),
    }),
  ),
  joins: await Promise.all(
    ["inner", "left", "right", "full", "semi", "anti"].map((how) => rows(small.select("id").join(pairs, "id", how))),
  ),
  verbs: await rows(
    small
      .explode("tags")
      .rename({ tags: "tag" })
      .select("tag")
      .union(small.select({ tag: "name" }))
      .distinct()
      .orderBy(r.asc("tag", { nulls: "last" })),
  ),
  sql: await rows(
    await engine.sql("select id, sum(weight) as w from p group by id order by w, id", { p: pairs.cache() }),
  ),
  arrow: await rows((await engine.fromArrow(await small.toArrow())).drop("name")),
  written: [await small.write("small.parquet"), await rows(await engine.read("small.parquet"))],
  described: (await engine.describe("latest/tags.csv")).columns,
  codes: [
    await codeOf(() => engine.read("missing.csv")),
    await codeOf(() => small.select("nope")),
    await codeOf(() => small.limit(-1)),
    await codeOf(() => rows(small.select(col("name").cast("int")))),
    await codeOf(() => rows(small.select(col("big").times(col("big"))))),
    await codeOf(() => ratings.count({ signal: AbortSignal.abort() })),
    await codeOf(() => engine.close().then(() => small.count())),
  ],
};
