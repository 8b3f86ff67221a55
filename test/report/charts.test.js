// Charts of query results.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { planFigure } from "../../dist/charts/figure.js";
import { cli, scratch, testEngine } from "../support/helpers.js";

const file = scratch();
const engine = await testEngine();
const chart = async (query, options) => (await engine.sql(query)).chart(options);

async function figureOf(query) {
  const frame = await engine.sql(query);
  const rows = await frame.collect();
  return planFigure({ fields: await frame.schema(), rows, total: rows.length });
}

it.each([
  ["bar", "select concat('film ', id), id from range(9)"],
  ["bar", "select 1 as a, 2 as b"],
  ["column", "select id as stars, id * id from range(5)"],
  ["line", "select date_add(date '2020-01-01', int(id)), id from range(90)"],
  ["line", "select id div 2, concat('g', id % 2), id from range(90)"],
  ["scatter", "select id % 50 / 3, id from range(90)"],
  ["heatmap", "select id div 9, id % 9, id from range(90)"],
])("draws a %s chart of %s", async (kind, query) => {
  expect((await figureOf(query)).panels.map((panel) => panel.kind)).toEqual([kind]);
  expect(await chart(query)).toMatch(/^<svg[^]*<\/svg>\s*$/);
});

it("keeps the peak of a long line", async () => {
  const [{ series }] = (await figureOf("select id, if(id = 12345, 99, id % 7) from range(40000)")).panels;
  expect(series[0].values.length).toBeLessThanOrEqual(2000);
  expect(series[0].values).toContain(99);
});

it("counts every row in a histogram, and says what it left out", async () => {
  const text = await chart("select if(id < 7, null, id) as n from range(300007)", { format: "text" });
  const counts = Array.from(text.matchAll(/^ *\d+ +(\d+)/gm), ([, count]) => Number(count));
  expect(counts.reduce((total, count) => total + count)).toBe(300_000);
  expect(text).toContain("Left out: 7 rows");
  expect(await chart("select concat('k', id), id from range(70000)")).toContain("first 50 of 70,000 rows");
});

it.each(["svg", "html"])("keeps text as text in %s", (extension) => {
  const markup = '</text><script>alert(1)</script><a href="x">';
  const path = file(`chart.${extension}`);
  const query = `select :label as \`${markup}\`, 2 as n union all select null, null`;
  expect(cli(["sql", query, "--param", `label=${markup}`, "--out", path]).status).toBe(0);
  const written = readFileSync(path, "utf8");
  expect(written).toContain("&lt;/text&gt;");
  expect(written).not.toMatch(/<script|<a /);
});

it("refuses what it cannot draw", async () => {
  await expect(chart("select 'a', 'b'")).rejects.toThrow("needs a column of numbers");
  await expect(chart("select 'a', 1", { kind: "heatmap" })).rejects.toThrow("two columns of keys");
  await expect(chart("select 1", { kind: "pie" })).rejects.toThrow("histogram");
});
