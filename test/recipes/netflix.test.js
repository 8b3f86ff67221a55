import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { cli, linesOf, sample, scratch, testEngine, valuesOf } from "../support/helpers.js";

const engine = await testEngine();
const file = scratch();

it.each(["netflix", "netflix-original"])("runs the whole job on the layout %s", async (layout) => {
  const { status, stdout } = cli(["recipe", "netflix", sample(layout), "--out", file(layout)]);
  expect([status, stdout]).toEqual([0, expect.stringMatching(/^train +[\d.]+ s$/m)]);
  const written = async (name) => (await engine.read(file(`${layout}/${name}.csv`))).collect();
  const pairs = linesOf(sample("netflix/qualifying_simple.txt")).map((line) =>
    line.split(",", 2).map(Number).reverse(),
  );
  expect(await valuesOf((await engine.read(file(`${layout}/predictions.csv`))).select("user", "item"))).toEqual(pairs);

  const own = linesOf(sample("netflix/mv_all_simple.txt"))
    .filter((line) => line.includes(",30878,"))
    .map((line) => parseInt(line));
  const rated = await written("user-ratings");
  const best = await written("recommendations");
  const aliases = await written("aliases");
  expect(rated.map(({ item }) => item).sort((a, b) => a - b)).toEqual(own);
  expect(best.filter(({ item }) => !own.includes(item))).toHaveLength(10);
  const renamed = aliases.find(({ id, rule }) => own.includes(id) && rule !== "exact");
  expect(rated.find(({ item }) => item === renamed.id).title).toBe(renamed.canonical_title);
  expect(aliases).toHaveLength(linesOf(sample(layout, "movie_titles_canonical.txt")).length);
  expect(JSON.parse(readFileSync(file(`${layout}/metrics.json`))).rmse).toBeLessThan(1.3);
  expect(readFileSync(file(`${layout}/queries.cypher`), "utf8")).toContain("'Tom Hanks'");
});
