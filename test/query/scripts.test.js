// Parameters, statements, and the forms that FROM takes beside a table's name.
import { describe, expect, it } from "vitest";
import { cli, sample, scratch, testEngine, valuesOf } from "../support/helpers.js";

const file = scratch();
const engine = await testEngine();
const HOSTILE = "x'; drop view t; -- :a ? \\";
const t = await engine.fromRows([
  { id: 1, name: "a" },
  { id: 2, name: HOSTILE },
  { id: 3, name: null },
]);
const run = (query, options) => valuesOf(engine.sql(query, { t }, options));

describe("parameters", () => {
  it.each(["standard", "spark"])("stay text in the %s dialect", async (dialect) => {
    expect(await run("select id from t where name = ?", { parameters: [HOSTILE], dialect })).toEqual([[2]]);
    expect(await run("select :a, ':a', '?' -- ?", { parameters: { a: HOSTILE }, dialect })).toEqual([
      [HOSTILE, ":a", "?"],
    ]);
  });

  it("keep their types, and count in the order of the text", async () => {
    const parameters = [1.5, 2n ** 60n, true, null, new Date(5), [1, 3], 1];
    expect(
      await run("select ?, ?, ?, ?, ?, id from t where id in (?) order by id desc limit ?", { parameters }),
    ).toEqual([[1.5, 2n ** 60n, true, null, new Date(5), 3]]);
    expect(await run("select id from t where id in (:ids)", { parameters: { ids: [] } })).toEqual([]);
    expect(await run("select :n::int + :n", { parameters: { n: 2 } })).toEqual([[4]]);
  });

  it("must have a value", async () => {
    await expect(run("select 1,\n :b", { parameters: { a: 1 } })).rejects.toThrow(/:b has no value \(line 2, column 2/);
    await expect(run("select ?", { parameters: [{}] })).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  });
});

describe("statements", () => {
  it("name results, describe them and drop them", async () => {
    const view = "create temp view v (n) as select id * 2 from t;";
    expect(await run(`${view} select sum(n) from V`)).toEqual([[12]]);
    expect(await run(`${view} create or replace temp view v as select n + 1 as m from v; describe v`)).toEqual([
      ["m", "int"],
    ]);
    expect(await run(`${view} drop view t; show tables`)).toEqual([["v", "n"]]);
    await expect(run(`${view} ${view} select 1`)).rejects.toThrow(/"v" already.*OR REPLACE/);
    await expect(run("select 1; select 2")).rejects.toThrow("exactly one");
    await expect(run("select * from v")).rejects.toThrow('no table "v"');
  });

  it("read a file only where that is allowed", async () => {
    const query = `select sum(a) from '${file("a.csv", "a\n1\n2\n")}'`;
    expect(await run(query, { files: true })).toEqual([[3]]);
    await expect(run(query)).rejects.toThrow("To let the query read files");
  });
});

it("casts to null only on request", async () => {
  const query = "select cast(name as int), int('1.9'), cast(name as date) from t where id = 1";
  expect(await run(query, { lenientCasts: true })).toEqual([[null, 1, null]]);
  await expect(run(query)).rejects.toThrow("cannot cast");
});

it("leaves a constant key out of a subtotal", async () => {
  expect(await run("select 'all' as k, count(1) from t group by rollup (k) order by k")).toEqual([
    [null, 3],
    ["all", 3],
  ]);
});

it("counts through a range that spans batches", async () => {
  expect(await run("select count(*), sum(id), min(id) from range(2000000, -1, -3)")).toEqual([
    [666_667, 666_667_666_667, 2],
  ]);
  expect(await run("select * from range(5, 5)")).toEqual([]);
  await expect(run("select * from range(1, 9, 0)")).rejects.toThrow("not 0");
});

it("samples the same rows for the same seed", async () => {
  const draw = async (seed) =>
    (await run(`select count(*), sum(id) from range(600000) tablesample (10 percent) repeatable (${seed})`))[0];
  const first = await draw(1);
  expect(Math.abs(first[0] - 60_000)).toBeLessThan(1000);
  expect(await draw(1)).toEqual(first);
  expect(await draw(2)).not.toEqual(first);
});

describe("on the command line", () => {
  const data = ["--data", sample("ml-100k"), "--quiet"];

  it("runs a script with parameters, and with the data set's own names", () => {
    const script = `create temp view film as select movieId, userId from ratings where movieId = :film;
      select count(*) as n from film join movies using (movieId); select :text as text`;
    const theirs = cli(["sql", script, "--param", "film=1", "--param", `text=${HOSTILE}`, ...data]);
    const ours = cli(["sql", "select count(*) as n from ratings where item = 1", ...data]);
    expect(ours.stdout).toMatch(/^n\n[1-9]/);
    expect(theirs).toMatchObject({ status: 0, stdout: `${ours.stdout}text\n"${HOSTILE}"\n` });
  });

  it("takes a data set's name and ours for one column", () => {
    const run = (script) => cli(["sql", script, ...data]).stdout;
    const write = (name) => `create temp view v as select ${name} from ratings where user = 1;
      select count(*) from v natural join movies; select count(*) from v join movies using (item);
      select * except (${name}) from movies limit 1`;
    expect(run(write("item"))).toContain("title");
    expect(run(write("movieId"))).toBe(run(write("item")));
  });

  it("keeps a view from one statement of the shell to the next", () => {
    const input = `create temp view v as select * from '${file("b.csv", "k,n\nx,1\ny,2\n")}';\nselect * from v;\n.chart select * from v\n`;
    const { status, stdout } = cli(["shell"], { input });
    expect([status, stdout]).toEqual([0, expect.stringMatching(/^k,n\nx,1\ny,2\n[^]*x +1 +█{20}\ny +2 +█{40}\n$/)]);
  });

  it("does not write over a file that the query reads", () => {
    const path = file("c.csv", "a\n1\n");
    expect(cli(["sql", `select a + 1 from '${path}'`, "--out", path])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("is an input"),
    });
  });
});
