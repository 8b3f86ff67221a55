import { describe, expect, it } from "vitest";
import * as r from "../../dist/index.js";
import { testEngine, valuesOf } from "../support/helpers.js";

const { col } = r;
const engine = await testEngine();
const films = await engine.fromRows([
  { id: 1, title: "Up (2009)", genres: "Comedy|Drama" },
  { id: 2, title: "Heat: 1995 (1996)", genres: "Drama" },
  { id: 3, title: "Untitled", genres: null },
]);
const votes = await engine.fromColumns({
  id: [2, 1, 2, null, 9],
  stars: Float32Array.of(3, 5, 1, 2, 4),
  tag: ["b", "z", "a", null, "a"],
});
const sql = (query) => valuesOf(engine.sql(query, { films, votes }));

it.each([
  ["inner", [1, 2, 2]],
  ["left", [1, 2, 2, 3]],
  ["right", [1, 2, 2, 9, null]],
  ["full", [1, 2, 2, 3, 9, null]],
  ["semi", [1, 2]],
  ["anti", [3]],
])("a %s join keeps the right keys", async (how, ids) => {
  expect((await valuesOf(films.join(votes, "id", how).select("id"))).flat().sort()).toEqual(ids);
});

it("collects values in row order, or distinct and sorted", async () => {
  const lists = votes
    .groupBy("id")
    .agg({ first: r.first("tag"), list: r.collectList("stars"), set: r.collectSet("tag") });
  expect(await valuesOf(lists.orderBy("id"))).toEqual([
    [null, null, [2], []],
    [1, "z", [5], ["z"]],
    [2, "b", [3, 1], ["a", "b"]],
    [9, "a", [4], ["a"]],
  ]);
});

it("splits, explodes, extracts and replaces", async () => {
  const frame = films
    .withColumn("genre", r.split("genres", "[|]"))
    .explode("genre")
    .select("genre", {
      year: r.regexpExtract("title", "\\((\\d{4})\\)$").cast("int"),
      name: r.regexpReplace("title", "(\\w+).*", "<$1>"),
    });
  expect(await valuesOf(frame)).toEqual([
    ["Comedy", 2009, "<Up>"],
    ["Drama", 2009, "<Up>"],
    ["Drama", 1996, "<Heat>"],
  ]);
});

it("renames, drops, unites by name and takes distinct rows", async () => {
  const frame = votes.drop("stars").rename({ tag: "label" });
  expect(
    await frame
      .union(frame.select("label", "id"))
      .distinct()
      .where(col("label").eq("a"))
      .orderBy(r.desc("id"))
      .collect(),
  ).toEqual([
    { id: 9, label: "a" },
    { id: 2, label: "a" },
  ]);
});

it("samples by the seed, and splits every row once", async () => {
  const numbers = await engine.fromColumns({ n: Int32Array.from({ length: 20_000 }, (_, n) => n) });
  expect(await numbers.sample(0.1, { seed: 1 }).count()).toBeCloseTo(2000, -2.5);
  expect(await valuesOf(numbers.sample(0.001, { seed: 1 }))).toEqual(
    await valuesOf(numbers.sample(0.001, { seed: 1 })),
  );
  const [a, b] = await numbers.randomSplit([3, 1]);
  expect([(await a.count()) + (await b.count()), await a.join(b, "n").count()]).toEqual([20_000, 0]);
});

it("pushes a filter below a join", () => {
  const lines = films.join(votes, "id").where(col("stars").gt(2)).explain().split("\n");
  expect(lines.findIndex((line) => /filter/i.test(line))).toBeGreaterThan(
    lines.findIndex((line) => /join/i.test(line)),
  );
});

it("follows Spark where DuckDB differs", async () => {
  expect(await sql("select 1 / 0, cast(2.7 as int), -7 % 3, year(0), day(-1), regexp_replace('aa', 'a', 'b')")).toEqual(
    [[null, 2, -1, 1970, 31, "bb"]],
  );
});

it("keeps the case of names, and finds them in any case", async () => {
  expect((await engine.sql("select ID as movieId, f.Title from FILMS f", { films })).columns).toEqual([
    "movieId",
    "title",
  ]);
});

describe("a clear error for", () => {
  it.each([
    ["select 9223372036854775807 + id from films", "OVERFLOW", /overflow|64/],
    ["select sum(9223372036854775807 - id) from films", "OVERFLOW", /overflow|64/],
    ["select titel from films", "BAD_QUERY", /Did you mean "title"/],
    ["select * from film", "BAD_QUERY", /Did you mean "films"/],
    ["select title, count(*) from films", "BAD_QUERY", /title is neither a key/],
    ["select id from films join votes on films.id = votes.id", "BAD_QUERY", /films\.id|ambiguous/],
    ["select cast(title as int) from films", "BAD_INPUT", /try_cast/],
    ["delete from films", "UNSUPPORTED", /delete/i],
    ["select from where", "BAD_QUERY", /syntax/],
  ])("%s", (query, code, message) =>
    expect(sql(query)).rejects.toMatchObject({ code, message: expect.stringMatching(message) }),
  );

  it("a join too large for memory", async () => {
    const ones = await engine.fromColumns({ key: new Uint8Array(2_000_000), n: new Int32Array(2_000_000) });
    await expect(ones.join(ones.rename({ n: "m" }), "key").collect()).rejects.toMatchObject({
      code: "LIMIT",
      message: expect.stringMatching(/4,000,000,000,000 rows/),
    });
  });
});
