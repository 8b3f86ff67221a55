// From a file to lists, at the command line.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { cli, cliJson, sample, scratch } from "../support/helpers.js";

const file = scratch();
const data = sample("tastes");
const model = file("tastes.model");
const trained = cli(["train", data, "--method", "auto", "--out", model]);
const user = ["--user", 30_878];

it("says which feedback it found", () =>
  expect(trained.stderr).toMatch(/note: the feedback is taken as stars.*--feedback counts/));

it("recommends straight from ratings, as from their model", () => {
  expect(cliJson(["recommend", data, ...user])).toEqual(cliJson(["recommend", model, ...user]));
  expect(cliJson(["similar", data, "--item", 1])).toEqual(cliJson(["similar", model, "--item", 1]));
  const pairs = readFileSync(sample("tastes/ratings.csv"), "utf8").replace(/^([^,]*,[^,]*),.*/gm, "$1");
  expect(cli(["recommend", "-", ...user], { input: pairs })).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("as events"),
  });
  expect(cli(["recommend", model, ...user, "--half-life", 3])).toMatchObject({ status: 2 });
});

it("explains by ids, or by titles", () => {
  const [plain] = cliJson(["recommend", model, ...user, "--explain"]);
  const [titled] = cliJson(["recommend", model, ...user, "--explain", "--titles", data]);
  const titles = cliJson(["sql", "select item, title from movies", "--data", data]);
  const titleOf = (id) => titles.find(({ item }) => item === id).title;
  expect(titled.because).toBe([plain.because_1, plain.because_2, plain.because_3].map(titleOf).join("; "));
  expect(cliJson(["recommend", model, "--all", "--top", 1, "--explain", "--titles", data])).toContainEqual(titled);
});

it("gives an unknown user the popular items, if asked", () => {
  expect(cli(["recommend", model, "--user", "ana"])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("--cold fallback"),
  });
  const mostRated = cliJson([
    "sql",
    "select item from ratings group by item order by count(*) desc, item limit 10",
    "--data",
    data,
  ]);
  expect(cliJson(["recommend", model, "--user", "ana", "--cold", "fallback"])).toMatchObject(mostRated);
});

it("updates a model in place", () => {
  const own = file("own.model", readFileSync(model));
  const added = file("added.csv", "user,item,rating\nana,1,5\nana,9999,4\n30878,9999,5\n");
  const before = cliJson(["model", "info", own]);
  expect(cliJson(["update", own, added, "--remove-item", "2,3", "--out", own])).toMatchObject({
    users: before.users + 1,
    items: before.items - 1,
  });
  expect(cliJson(["recommend", own, "--user", "ana"])).toHaveLength(10);
  expect(cli(["update", own, "--remove-user", "ana,bo", "--out", own]).stderr).toMatch(/does not know 1 user.*bo/);
  expect(cli(["recommend", own, "--user", "ana"]).status).toBe(1);
  expect([cli(["update", own, "--out", own]).status, cli(["update", own, added, "--out", added]).status]).toEqual([
    2, 2,
  ]);
});

it("keeps the ratings of a factorisation only when told", () => {
  const added = file("one.csv", "user,item,rating\n30878,1,5\n");
  const updated = (...flags) => {
    cli(["train", data, "--out", file("als.model"), ...flags]);
    return cli(["update", file("als.model"), added, "--out", file("als.model")]);
  };
  expect(updated()).toMatchObject({ status: 1, stderr: expect.stringContaining("--keep-ratings") });
  expect(updated("--keep-ratings").status).toBe(0);
});

it("adds coverage to a row of a released method only when told", () => {
  const header = (...flags) => cli(["train", data, "--holdout", 0.2, "--top", 5, ...flags]).stdout.split("\n")[0];
  expect(
    [header(), header("--coverage"), header("--method", "popular")].map((names) => names.includes("ranking_coverage")),
  ).toEqual([false, true, true]);
});

it.each(["auto", "neighbours", "popular"])("tunes, evaluates and reports %s", (method) => {
  const own = file(`${method}.model`);
  const trials = cliJson(["tune", data, "--method", method, "--half-life", "300,3000", "--out", own]);
  expect(trials[0]).toMatchObject({ ndcg: expect.any(Number), halfLife: expect.any(Number) });
  expect(cliJson(["evaluate", own, data]).ranking.top).toBe(10);
  expect(cli(["report", data, "--model", own, "--out", file("report.html")]).status).toBe(0);
  expect(readFileSync(file("report.html"), "utf8")).toContain("Recommendations for user");
});
