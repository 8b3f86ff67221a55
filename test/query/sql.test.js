import { describe, expect, it } from "vitest";
import { duck } from "../support/duckdb.js";
import { cli, describeRealData, real, sample, testEngine, valuesOf } from "../support/helpers.js";

const engine = await testEngine();
const tables = {
  t: await engine.fromColumns({ id: [1, 2, 3], v: [30, 20, 10] }),
  m: await engine.fromColumns({ title: ["Up (2009)", "Ran (1985)"], genres: ["Kids|Comedy", "War|Comedy"] }),
};
const sql = (query, dialect) => valuesOf(engine.sql(query, tables, { dialect }));
const listed = (count, item, separator) => Array.from({ length: count }, (_, index) => item(index)).join(separator);

describe.each(["standard", "spark"])("in the %s dialect", (dialect) => {
  it.each([
    ["(select id from t order by id limit 1) union all (select id from t order by id desc limit 1)", [[1], [3]]],
    ["select 1 union all (select 1 union select 1)", [[1], [1]]],
    ["select 1 as n union select 2 intersect select 3 union all select 1 order by n limit 5", [[1], [1]]],
    ["select (id > 1) = (v > 10) is null from t", [[false], [false], [false]]],
    [
      "select explode(split(genres, '[|]')) as g, count(*) from m group by g",
      [
        ["Comedy", 2],
        ["Kids", 1],
        ["War", 1],
      ],
    ],
    ["select 0.1 + 0.2 = 0.3, 3 * 0.1 = 0.3, 1e-1 + 2e-1 = 0.3", [[true, true, false]]],
    ["select cast(2.567 as decimal), cast(2.567 as decimal(5, 2))", [[3, 2.57]]],
    ["select round(1234567890123456789, -1), -9223372036854775808 as least", [[1234567890123456790n, -(2n ** 63n)]]],
    ["select cast(cast('2020-01-01 00:00:00.123456' as timestamp) as text)", [["2020-01-01 00:00:00.123456"]]],
    ["select case when id > 9 then cast('x' as int) else 1 end from t", [[1], [1], [1]]],
    [
      "select id, sum(v) as v from t group by id having v > 15",
      [
        [1, 30],
        [2, 20],
      ],
    ],
    ["select v div 20 as v, count(*) from t group by v div 20 having v div 20 > 0", [[1, 2]]],
    ["select count(*) from (select id from t)", [[3]]],
    ["select count(*) from t having count(*) > 1", [[3]]],
    ["select id + 1 as a, a * 2 as b from t order by b desc limit 1", [[4, 8]]],
    [
      "select id % 2 as odd, sum(v) from t group by all order by odd",
      [
        [0, 20],
        [1, 40],
      ],
    ],
    ["select * except (id) from t where (id, v) in ((1, 30), (2, 0))", [[30]]],
    ["select id from t where (id, v) not in (select 1, null union all select 2, 21)", [[2], [3]]],
    ["select distinct id % 2 as odd from t order by -(id % 2)", [[1], [0]]],
    ["select * from t natural join (values (2, 'two')) as names(id, name)", [[2, 20, "two"]]],
    ["with a(x) as (values (1), (2.5), (null)) select sum(x), count(*) from a", [[3.5, 3]]],
    [
      "select p, g from m lateral view posexplode(split(genres, '[|]')) e as p, g where title like 'Up%'",
      [
        [0, "Kids"],
        [1, "Comedy"],
      ],
    ],
    [
      "select id, g from t lateral view outer explode(if(id = 1, array(7), null)) e as g",
      [
        [1, 7],
        [2, null],
        [3, null],
      ],
    ],
    [
      "select split(genres, '[|]')[0], split(genres, '[|]')[5] from m",
      [
        ["Kids", null],
        ["War", null],
      ],
    ],
    [
      "select sum(v) over w, rank() over (w) from t window w as (order by id)",
      [
        [30, 1],
        [50, 2],
        [60, 3],
      ],
    ],
    [
      "select t.id, u.id as other from t left join t u on u.id = t.id and u.v > (select avg(v) from t)",
      [
        [1, 1],
        [2, null],
        [3, null],
      ],
    ],
    [
      "select string(date '2020-01-31' + interval 1 month), string(timestamp '2020-01-01' - interval 1 day 2 hours)",
      [["2020-02-29", "2019-12-30 22:00:00"]],
    ],
    ["select percentile_cont(0.25) within group (order by v), count(*) from t where rand(1) < 2", [[15, 3]]],
  ])("%s", async (query, rows) => expect(await sql(query, dialect)).toEqual(rows));

  it("keeps the case of an alias in a subquery", async () => {
    const frame = await engine.sql("select * from (select id as MovieId, v Votes from t) z", tables, { dialect });
    expect(frame.columns).toEqual(["MovieId", "Votes"]);
  });

  it.each([
    ["select id from t group by id with totals", "UNSUPPORTED", /WITH after GROUP BY.*line 1, column 18/],
    ["select *\nfrom t pivot (sum(v) for id in (any))", "UNSUPPORTED", /PIVOT.*line 2, column 8/],
    ["select id,\n  medain(v) from t", "UNSUPPORTED", /medain \(line 2, column 3\).*"median"/],
    ["create table x as select 1", "UNSUPPORTED", /CREATE.*line 1, column 1/],
    ["with recursive a as (select 1) select * from a", "UNSUPPORTED", /RECURSIVE/],
    [
      "select 1 from t where exists (select 1 from (select * from m where v > 1) x)",
      "UNSUPPORTED",
      /outer query's v.*column 68/,
    ],
    ["select id from t where", "BAD_QUERY", /syntax/],
    ["select round() from t", "BAD_QUERY", /round takes 1 to 2 arguments, not 0 \(line 1, column 8\)/],
    ["select rank() from t", "BAD_QUERY", /needs a window/],
    ["select id from t where rank() over (order by v) = 1", "BAD_QUERY", /QUALIFY/],
    ["select (select id from t)", "BAD_QUERY", /several rows/],
    ["select (select id, v from t)", "BAD_QUERY", /must give 1 column/],
    ["select id from t except select id, v from t", "BAD_QUERY", /count of columns/],
    ["select distinct id from t order by v", "BAD_QUERY", /DISTINCT/],
  ])("refuses %j", (query, code, message) =>
    expect(sql(query, dialect)).rejects.toMatchObject({ code, message: expect.stringMatching(message) }),
  );
});

it("compares text with a number as a number, only in Spark's dialect", async () => {
  const query =
    "select id = '01', lpad(id, 2, '0') in (1, 5), case lpad(id, 2, '0') when 1 then 'y' else 'n' end from t limit 1";
  expect([await sql(query, "spark"), await sql(query)]).toEqual([[[true, true, "y"]], [[false, false, "n"]]]);
});

describe("quotes and backslashes", () => {
  const bars = String.raw`select explode(split(genres, '\\|')) from m limit 2`;

  it("are Spark's in its dialect", async () => {
    engine.takeNotes();
    expect(await sql(bars, "spark")).toEqual([["Kids"], ["Comedy"]]);
    expect(await sql(String.raw`select "id", 'it\'s\t', r'\d' from t limit 1`, "spark")).toEqual([
      ["id", "it's\t", "\\d"],
    ]);
    expect(engine.takeNotes()).toBe("");
  });

  it("are standard by default, with a note where Spark's were likely meant", async () => {
    expect(await sql(String.raw`select "id", '\t', "new" from t limit 1`)).toEqual([[1, "\\t", "new"]]);
    expect(engine.takeNotes()).toMatch(/^"new" names no column.*dialect[^\n]*$/);
    await sql(bars);
    expect(engine.takeNotes()).toMatch(/two backslashes.*dialect/);
  });

  it("follow --dialect in sql and in the shell", () => {
    const data = ["--data", sample("ml-latest"), "--format", "csv"];
    const query = String.raw`select size(split('a|b', '\\|')) as n, 'x\';' as s`;
    expect(cli(["sql", query, "--dialect", "spark", ...data]).stdout).toBe(`n,s\n2,"x';"\n`);
    expect(cli(["shell", "--dialect", "spark", ...data], { input: `${query} /* ; */;` }).stdout).toBe(`n,s\n2,"x';"\n`);
    expect(cli(["sql", String.raw`select split('a', '\\|')`]).stderr).toContain("--dialect spark");
  });
});

describe("a large query", () => {
  it.each([
    ["IN list", `select id from t where v in (${listed(10_000, (n) => 7 * n + 2, ", ")})`, [[1]]],
    ["chain of OR", `select id from t where ${listed(5000, (n) => `v = ${7 * n + 2}`, " or ")}`, [[1]]],
    ["chain of UNION", `select count(*) from (${listed(2000, (n) => `select ${n % 1500}`, " union ")})`, [[1500]]],
    [
      "VALUES",
      `select count(distinct col2) from values ${listed(70_000, (n) => `(${n}, 'x${n % 999}')`, ", ")}`,
      [[999]],
    ],
    ["nest of subqueries", `${"select id + 1 as id from (".repeat(390)}select 0 as id${")".repeat(390)}`, [[390]]],
    ["nest of brackets", `select ${"1 + (".repeat(450)}id${")".repeat(450)} from t limit 1`, [[451]]],
    ["chain of sums", `select id${" + 1".repeat(990)} from t limit 1`, [[991]]],
    [
      "WITH that uses each table twice",
      `with t0 as (select id from t), ${listed(40, (n) => `t${n + 1} as (select a.id from t${n} a join t${n} b using (id))`, ", ")} select count(*) from t40`,
      [[3]],
    ],
    [
      "nest of correlated subqueries",
      `select count(*) from t t0 where ${listed(20, (n) => `exists (select 1 from t t${n + 1} where t${n + 1}.id = t${n}.id and `, "")}true${")".repeat(20)}`,
      [[3]],
    ],
  ])("runs with a long %s", async (_, query, rows) => expect(await sql(query)).toEqual(rows));

  it.each([
    ["subqueries", `${"select * from (".repeat(3000)}select 1${")".repeat(3000)}`],
    ["brackets", `select ${"(".repeat(100_000)}1${")".repeat(100_000)}`],
    ["sums", `select 1${" + 1".repeat(100_000)}`],
    [
      "tables of WITH",
      `with t0 as (select id from t), ${listed(20_000, (n) => `t${n + 1} as (select id from t${n} where id > 0)`, ", ")} select * from t20000`,
    ],
  ])("is refused with too many nested %s", (_, query) =>
    expect(sql(query)).rejects.toMatchObject({ code: "LIMIT", message: expect.stringMatching(/nested too deeply/) }),
  );
});

it("gives groups in the order of their keys, however many rows there are", async () => {
  for (const length of [5, 300_000]) {
    const keys = await engine.fromColumns({ key: Int32Array.from({ length }, (_, row) => (4 - (row % 5)) * 100_003) });
    expect((await valuesOf(engine.sql("select key from keys group by key", { keys }))).flat()).toEqual([
      0, 100_003, 200_006, 300_009, 400_012,
    ]);
  }
});

describeRealData("on MovieLens", () => {
  it("finds the best three films of each genre", async () => {
    const query = String.raw`select genre, title from ratings join movies using (item)
      lateral view explode(split(genres, "\\|")) g as genre
      where genre in ("War", "Western") group by genre, title having count(*) >= 50
      qualify row_number() over (partition by genre order by avg(rating) desc, title) <= 3`;
    const wanted =
      await duck(`select genre, title from (select *, unnest(string_split(genres, '|')) as genre from '${real("ml-latest-small/movies.csv")}')
      join '${real("ml-latest-small/ratings.csv")}' using (movieId)
      where genre in ('War', 'Western') group by genre, title having count(*) >= 50
      qualify row_number() over (partition by genre order by avg(rating) desc, title) <= 3 order by genre, avg(rating) desc`);
    const data = await engine.readDataset(real("ml-latest-small"));
    expect(await valuesOf(engine.sql(query, data, { dialect: "spark" }))).toEqual(wanted);
    expect(wanted).toHaveLength(6);
  });
});
