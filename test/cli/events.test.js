// From a shop's log to lists and their scores, at the command line.
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { cli, cliJson, sample, scratch } from "../support/helpers.js";
import { HIT } from "../support/shop.js";

const file = scratch();
const log = [sample("shop/events.csv"), "--events", "view=1,cart=3,purchase=8"];
const model = file("shop.model");
cli(["train", ...log, "--method", "next", "--horizon", "event", "--out", model]);
const itemsOf = (...flags) => cliJson(["recommend", model, ...flags]).map(({ item }) => item);
const headerOf = ({ stdout }) => stdout.split("\n")[0].split(",");

it("lists for a session, for some users and for anyone", () => {
  expect(itemsOf("--session", "pen-3,mug-7", "--top", 1)).toEqual(["mug-8"]);
  expect(itemsOf("--user", 101, "--session", "lamp-2", "--top", 1)).toEqual(["lamp-3"]);
  expect(itemsOf("--users", "101,102", "--top", 2)).toEqual(
    [101, 102].flatMap((user) => itemsOf("--user", user, "--top", 2)),
  );
  expect([itemsOf("--trending", "--top", 1), itemsOf("--user", "stranger", "--top", 1)]).toEqual([[HIT], [HIT]]);
  expect(cliJson(["similar", model, "--item", "new", "--cold", "fallback", "--top", 1])).toMatchObject([{ item: HIT }]);
  expect(cli(["recommend", model, "--all", "--session", "pen-3"])).toMatchObject({ status: 2 });
});

it("lists what is trending for a stranger among some users", () =>
  expect(cliJson(["recommend", model, "--users", "stranger,101", "--top", 1])).toMatchObject([
    { user: "101" },
    { user: "stranger", item: HIT },
  ]));

it("aims at the very next event when sessions are scored", () => {
  const flags = [...log, "--split", "time", "--sessions"];
  const trained = cliJson(["train", ...flags, "--method", "next"]);
  expect(trained.horizon).toBe("event");
  expect(cliJson(["compare", ...flags, "--methods", "next"])[0].ndcg).toBeCloseTo(trained.ranking.ndcg, 4);
  expect(cli(["train", ...flags, "--method", "next", "--horizon", "period"]).stderr).toContain("--horizon event");
});

it("boosts, caps and pages", () => {
  const rules = [
    "--session",
    "mug-7",
    "--boost",
    "map-4=1e8",
    "--categories",
    sample("shop/products.csv"),
    "--per-category",
    1,
  ];
  const items = itemsOf(...rules);
  expect([items.slice(0, 2), new Set(items.map((item) => item.split("-")[0])).size, items.length]).toEqual([
    ["map-4", "mug-8"],
    6,
    6,
  ]);
  expect(cliJson(["recommend", model, ...rules, "--offset", 4, "--top", 1])).toMatchObject([
    { rank: 5, item: items[4] },
  ]);
});

it("updates from a log with the weights that the model remembers, or from ratings", () => {
  for (const added of ["user,item,event\n101,map-5,purchase\n", "user,item,rating\n101,map-5,8\n"]) {
    expect(cli(["update", model, file("added.csv", added), "--out", file("later.model")])).toMatchObject({ status: 0 });
    expect(cliJson(["recommend", file("later.model"), "--user", 101, "--top", 1])).toMatchObject([{ item: "map-6" }]);
  }
});

it("shows what was trending on a split by time, and adds columns to a row only if asked", () => {
  const plain = cli(["train", ...log, "--method", "auto", "--split", "time"]);
  expect(plain.stderr).toMatch(/what was trending scores NDCG@10 0\.\d+/);
  expect(headerOf(plain).filter((name) => /trending|hitRate|mrr|margin/.test(name))).toEqual([]);
  for (const flags of [
    ["--method", "auto", "--cutoff", "2025-03-20", "--hit-rate"],
    ["--method", "next", "--holdout", 0.1, "--include-seen"],
  ])
    expect(headerOf(cli(["train", ...log, ...flags]))).toEqual(
      expect.arrayContaining(["ranking_mrr", "ranking_trending_hitRate"]),
    );
});

it("compares methods in a table and on a page, whose title stays text", () => {
  const path = file("<b>log.csv", readFileSync(log[0]));
  const table = cliJson([
    "compare",
    path,
    ...log.slice(1),
    "--split",
    "last",
    "--methods",
    "next,popular",
    "--out",
    file("methods.html"),
  ]);
  expect(table).toMatchObject([
    { method: "next", ndcg_margin: expect.any(Number), seconds: expect.any(Number) },
    {},
    {},
  ]);
  const page = readFileSync(file("methods.html"), "utf8");
  expect([
    page.includes("<b>"),
    page.match(/<svg/g).length,
    page.includes(`next ${table[0].ndcg.toPrecision(3)}`),
  ]).toEqual([false, 5, true]);
});

it("reports on events, with or without their types", () => {
  const titlesOf = (...flags) => {
    expect(cli(["report", ...flags, "--out", file("report.html")])).toMatchObject({ status: 0 });
    return Array.from(readFileSync(file("report.html"), "utf8").matchAll(/<h2>(.*?)</g), ([, title]) => title);
  };
  const shared = ["Repeats", "Activity of users", "Activity of items"];
  expect(titlesOf(...log)).toEqual(["Types of event", ...shared, "Events over time", "Most chosen"]);
  expect(titlesOf(file("positions.csv", "user,item,time\n1,5,1\n1,5,2\n2,6,1\n"))).toEqual([...shared, "Most chosen"]);
});
