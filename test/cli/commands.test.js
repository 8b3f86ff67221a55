import { beforeAll, describe, expect, it } from "vitest";
import { describeProgress } from "../../dist/cli/progress.js";
import { cli, cliJson, linesOf, sample, scratch } from "../support/helpers.js";

const file = scratch();
const data = sample("netflix");
const model = file("films.model");
let trained;
beforeAll(() => (trained = cliJson(["train", data, "--holdout", 0.2, "--out", model])));

it("trains, then evaluates and describes the saved model", () => {
  expect(trained.evaluated + trained.cold + trained.ratings).toBe(linesOf(sample("netflix/mv_all_simple.txt")).length);
  expect(cliJson(["evaluate", model, data, "--top", 5])).toMatchObject({
    rmse: expect.toSatisfy((rmse) => rmse < trained.rmse),
    ranking: { top: 5 },
  });
  expect(cliJson(["model", "info", model])).toMatchObject({
    method: "als",
    rank: 10,
    iterations: 10,
    lambda: 0.1,
    ratings: trained.ratings,
  });
});

it("predicts in input order, with an empty cell for a cold pair", () => {
  const { stdout, stderr } = cli(["predict", model, file("pairs.csv", "item,user\n2,30878\n2,5\n1,30878\n")]);
  expect(stdout).toMatch(/^user,item,prediction\n30878,2,\d\.\d+\n5,2,\n30878,1,\d\.\d+\n$/);
  expect(stderr).toContain("1 of 3 pairs");
});

it("recommends for a user, for all, for a history and for an item", () => {
  const own = cliJson(["recommend", model, "--user", 30878, "--top", 3, "--titles", data]);
  expect(own.map(Object.keys)).toEqual(Array(3).fill(["user", "rank", "item", "score", "title"]));
  expect(
    cliJson(["recommend", model, "--all", "--top", 3, "--titles", data]).filter(({ user }) => user === 30878),
  ).toEqual(own);
  expect(
    cliJson(["recommend", model, "--user", 30878, "--top", 1, "--deny", file("deny.txt", `${own[0].item}\r\n`)])[0]
      .item,
  ).toBe(own[1].item);
  expect(cliJson(["recommend", model, "--history", file("mine.csv", "1,5\n2,1\n"), "--allow", "1,2,3"])).toMatchObject([
    { user: null, item: 3 },
  ]);
  expect(cli(["recommend", model, "--item", 1]).stdout).toMatch(/^item,rank,user,score\n1,1,/);
  expect(cliJson(["similar", model, "--item", 1, "--top", 2])).toMatchObject([{ rank: 1 }, { rank: 2 }]);
});

it("tunes, and saves the best model", () => {
  const [best] = cliJson(["tune", data, "--rank", "2,5", "--lambda", "0.1,1", "--out", file("best.model")]);
  expect(cliJson(["model", "info", file("best.model")])).toMatchObject({ rank: best.rank, lambda: best.lambda });
});

it("sorts, filters and titles stats", () => {
  const ratings = file("few.csv", "user,item,rating\n1,1,2\n2,1,3\n1,2,5\n2,2,5\n1,3,5\n");
  const args = [
    "stats",
    ratings,
    "--min-count",
    2,
    "--sort",
    "mean",
    "--desc",
    "--titles",
    file("names.csv", "movieId,title\n2,漢字\n1,\x1b[2Jx\n"),
  ];
  expect(cli([...args, "--format", "table"]).stdout.split("\n")).toEqual([
    "item  mean  count  title",
    "----  ----  -----  ----------",
    "   2   5.0      2  漢字",
    "   1   2.5      2  \\u001b[2Jx",
    "",
  ]);
});

it("runs statements in the shell, and goes on after an error", () => {
  const input =
    "select count(*) as n\nfrom users where gender <> ';'; select nope from users;\n.tables\nselect 2 as two";
  const { status, stdout, stderr } = cli(["shell", "--data", sample("ml-100k")], { input });
  expect(stdout).toMatch(/^n\n\d+\n[^]*users +user, age, gender, occupation, zip\ntwo\n2\n$/);
  expect([status, stderr]).toEqual([1, expect.stringContaining("nope")]);
});

it("shows the rate and the time left", () => {
  expect(describeProgress({ stage: "reading", done: 2 ** 30, total: 2 ** 32, unit: "bytes" }, 2)).toBe(
    "reading 25%, 512.0 MiB/s, 6.00 s left",
  );
});

describe("exits", () => {
  it.each([
    [["trian"], 2, 'Did you mean "train"'],
    [["recipe", "explor"], 2, 'Did you mean "explore"'],
    [["train", data, "--rnak", 3], 2, 'Did you mean "--rank"'],
    [["train", data, "--rank", "ten"], 2, "takes a number"],
    [["train", data, "--holdout", 20], 2, "between 0 and 1"],
    [["train", data, "--master", "local[0]"], 2, "threads"],
    [["train"], 2, "RATINGS is missing"],
    [["recommend", model], 2, "--user ID"],
    [["recommend", model, "--user", 5], 1, "does not know user 5"],
    [["stats", "missing.csv"], 1, "missing.csv: cannot read"],
    [["stats", "gs://bucket/ratings"], 1, "--master"],
  ])("for %j with %i", (args, status, message) =>
    expect(cli(args)).toEqual({ status, stdout: "", stderr: expect.stringContaining(message) }),
  );
});
