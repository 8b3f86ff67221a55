// The verbs that Spark's users type, each beside the same question in DuckDB's SQL.
import { describe, expect, it } from "vitest";
import * as r from "../../dist/index.js";
import { duck, expectSameRows, sorted } from "../support/duckdb.js";
import { randomRatings, testEngine, valuesOf, withTuning } from "../support/helpers.js";

const { col, expr, Window } = r;
const engine = await testEngine();
const rows = randomRatings(30, 12, 0.6).map((row, time) => ({
  ...row,
  time,
  tag: [null, "a", "b", "a c"][time % 4],
  votes: time % 5 || null,
}));
const ratings = await withTuning({ batchRows: 17 }, () => engine.fromRows(rows));
const quoted = (value) => (typeof value === "string" ? `'${value}'` : String(value));
await duck(
  `create table r as select * from (values ${rows.map((row) => `(${Object.values(row).map(quoted)})`)}) t(${Object.keys(rows[0]).map((name) => `"${name}"`)})`,
);
const byUser = Window.partitionBy("user").orderBy("time");
const [a, b] = ["a", "b"].map((name) => ratings.alias(name));

it.each([
  [
    () => ratings.dropDuplicates("tag", "votes").select("tag", "votes"),
    "tag votes",
    "select distinct tag, votes from r",
  ],
  [
    () =>
      ratings
        .union(ratings, ratings)
        .where("time < 9", "time > 6")
        .select({ t: col("time").cast("string") }),
    "t",
    "select time::text from r, range(3) where time in (7, 8)",
  ],
  [
    () => ratings.groupBy("item").count().where("count >= 18"),
    "item count",
    "select item, count(*) n from r group by 1 having n >= 18",
  ],
  [
    () => ratings.groupBy("tag").avg("rating", "votes"),
    "tag avg(rating) avg(votes)",
    "select tag, avg(rating), avg(votes) from r group by 1",
  ],
  [
    () => ratings.select("user", "tag", "rating").groupBy("user").max(),
    "user max(rating)",
    "select user, max(rating) from r group by 1",
  ],
  [
    () => ratings.groupBy("tag").agg({ rating: "median", "*": "count" }),
    "tag median(rating) count(*)",
    "select tag, median(rating), count(*) from r group by 1",
  ],
  [
    () => ratings.groupBy(expr("time % 2 as odd")).agg(r.count("*").alias("n"), expr("sum(rating) s")),
    "odd n s",
    "select time % 2, count(*), sum(rating) from r group by 1",
  ],
  [
    () => ratings.select(r.min("rating"), r.countDistinct("user").alias("n")),
    "min(rating) n",
    "select min(rating), count(distinct user) from r",
  ],
  [
    () => ratings.selectExpr("time", "rating * 2 as twice", "upper(TAG)"),
    "time twice upper(tag)",
    "select time, rating * 2, upper(tag) from r",
  ],
  [
    () => ratings.select("time", r.explode(r.split("tag", " ")).alias("word")),
    "time word",
    "select time, unnest(string_split(tag, ' ')) from r",
  ],
  [
    () => ratings.select("time").select("*", { next: col("time").plus(1) }),
    "time next",
    "select time, time + 1 from r",
  ],
  [
    () => ratings.orderBy(col("time").desc()).dropDuplicates("user").select("user", "item"),
    "user item",
    "select user, arg_max(item, time) from r group by 1",
  ],
  [() => ratings.dropNulls().select("time"), "time", "select time from r where tag is not null and votes is not null"],
  [
    () => ratings.dropNulls(["tag", "votes"], { how: "all" }).select("time"),
    "time",
    "select time from r where tag is not null or votes is not null",
  ],
  [() => ratings.fillNulls(0).select("tag", "votes"), "tag votes", "select tag, coalesce(votes, 0) from r"],
  [
    () => ratings.fillNulls({ tag: "none" }).select("tag", "votes"),
    "tag votes",
    "select coalesce(tag, 'none'), votes from r",
  ],
  [
    () => ratings.select("user").except(ratings.where("votes is null").select("user")),
    "user",
    "select user from r except select user from r where votes is null",
  ],
  [
    () => ratings.select("tag").intersect(ratings.where("time < 2").select("tag")),
    "tag",
    "select tag from r intersect select tag from r where time < 2",
  ],
  [
    () => ratings.unpivot("time", ["rating", "votes"]),
    "time variable value",
    "select time, 'rating', rating from r union all select time, 'votes', votes from r",
  ],
  [
    () => ratings.groupBy("user").pivot("tag", ["b", "z"]).sum("rating"),
    "user b z",
    "select user, sum(rating) filter (tag = 'b'), null from r group by 1",
  ],
  [
    () => ratings.groupBy("user").pivot("tag").count(),
    "user null a a c b",
    `select user, ${["is null", "= 'a'", "= 'a c'", "= 'b'"].map((test) => `nullif(count(*) filter (tag ${test}), 0)`)} from r group by 1`,
  ],
  [
    () =>
      ratings.select("time", {
        before: r.lag("rating").over(byUser),
        mean: expr("avg(rating)").over(byUser.rowsBetween(-2, Window.currentRow)),
      }),
    "time before mean",
    "select time, lag(rating) over w, avg(rating) over (w rows 2 preceding) from r window w as (partition by user order by time)",
  ],
  [
    () =>
      ratings
        .where(
          r
            .rank()
            .over(Window.partitionBy("item").orderBy(r.desc("rating")))
            .eq(1),
        )
        .select("time"),
    "time",
    "select time from r qualify rank() over (partition by item order by rating desc) = 1",
  ],
  [
    () =>
      a
        .join(b, col("a.user").eq(col("b.user")))
        .where("a.item < b.item")
        .groupBy("a.item", "b.item")
        .count()
        .orderBy("b.item"),
    "a.item b.item count",
    "select a.item, b.item, count(*) from r a join r b on a.user = b.user where a.item < b.item group by 1, 2",
  ],
  [
    () => a.join(b, "user").where(col("b.time").eq(3)).select("a.user", "a.item"),
    "user item",
    "select user, a.item from r a join r b using (user) where b.time = 3",
  ],
  [
    () => a.join(b, expr("a.user = b.user and b.time > a.time"), "anti").select("time", "a.item"),
    "time item",
    "select time, item from r a where not exists (from r b where a.user = b.user and b.time > a.time)",
  ],
])("gives %#: %s", async (frameOf, columns, query) => {
  const frame = await frameOf();
  expect(frame.columns.join(" ")).toBe(columns);
  expectSameRows(sorted(await valuesOf(frame)), sorted(await duck(query)));
});

it("summarises numbers and texts", async () => {
  const [numbers] = await duck(
    "select count(votes), avg(votes), stddev(votes), min(votes), quantile_disc(votes, 0.25), quantile_disc(votes, 0.5), quantile_disc(votes, 0.75), max(votes) from r",
  );
  const [[count]] = await duck("select count(tag)::text from r");
  const texts = [count, null, null, "a", null, null, null, "b"];
  const names = ["count", "mean", "stddev", "min", "25%", "50%", "75%", "max"];
  expectSameRows(
    await valuesOf(ratings.select("votes", "tag").summary()),
    names.map((name, index) => [name, numbers[index], texts[index]]),
  );
});

it("shuffles by rand, the same way for one seed", async () => {
  const times = async (seed) => (await valuesOf(ratings.orderBy(r.rand(seed)).select("time"))).flat();
  expect(await times(1)).toEqual(await times(1));
  expect(await times(2)).not.toEqual(await times(1));
  expect((await times(1)).sort((x, y) => x - y)).toEqual(rows.map(({ time }) => time));
});

it("reads SQL in the engine's dialect", async () => {
  const spark = await r.createEngine({ threads: 1, dialect: "spark" });
  const frame = await spark.fromRows([{ tag: "tag" }, { tag: "other" }]);
  expect([await frame.where('tag = "tag"').count(), await ratings.where('tag = "tag"').count()]).toEqual([
    1,
    rows.filter(({ tag }) => tag).length,
  ]);
  await spark.close();
});

describe("refuses", () => {
  it.each([
    [() => a.join(b, "user").select("item"), /could be a\.item or b\.item/],
    [() => a.join(b, "user", "left").select("b.user"), /merged b\.user/],
    [() => a.join(b, "user", "left_outer").where("b.user is null"), /merged b\.user/],
    [() => col("rating") * 2, /its methods/],
    [() => ratings.join(ratings, "user"), /alias/],
    [() => ratings.select("user", r.avg("rating")), /neither a key/],
    [() => ratings.select(r.rank()), /needs a window/],
    [() => col("rating").over(byUser), /only an aggregate or a window function/],
    [() => ratings.where("ratng > 1"), /Did you mean "rating"/],
    [() => ratings.where("item in (select 1)"), /engine\.sql/],
    [() => ratings.summary("mode"), /a statistic is count/],
  ])("%s", (work, message) => expect(work).toThrow(message));
});
