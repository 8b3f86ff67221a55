import { existsSync, readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, it } from "vitest";
import { cli, describeIf, sample, scratch } from "../support/helpers.js";

const file = scratch();
const MARKUP = '</text><img src=x onerror="alert(1)">{a|b}$&';
const browserPath = [
  process.env.CHROMIUM,
  "/usr/bin/chromium",
  "/usr/bin/chromium-browser",
  "/usr/bin/google-chrome",
].find((path) => path && existsSync(path));

beforeAll(() => {
  const titles = [
    "item\ttitle\tgenres",
    ...Array.from({ length: 150 }, (_, n) => `${n + 1}\t${MARKUP} ${n} (${1990 + (n % 9)})\t<b>${n % 4}</b>`),
  ];
  cli(["train", sample("ml-100k"), "--holdout", 0.2, "--out", file("films.model")]);
  const args = [
    "report",
    sample("ml-100k/u.data"),
    "--model",
    file("films.model"),
    "--titles",
    file("titles.tsv", titles.join("\n")),
    "--out",
    file("report.html"),
  ];
  expect(cli(args)).toMatchObject({ status: 0 });
});

it("is small", () => expect(readFileSync(file("report.html")).length).toBeLessThan(200_000));

it("draws play counts, which have no scale, titles or times", () => {
  const plays = ["user,item,plays", ...Array.from({ length: 99 }, (_, n) => `u${n % 7},i${n},${n * n}`)].join("\n");
  expect(cli(["report", file("plays.csv", plays), "--out", file("plays.html")]).status).toBe(0);
  expect(readFileSync(file("plays.html"), "utf8")).toContain("99 ratings by 7 users of 99 items");
});

it("labels a bar with its exact count", () => {
  const ratings = Array.from({ length: 3428 }, (_, user) => `${user},1,${1 + (user % 5)}`);
  const counts = file("counts.csv", ["user,item,rating", ...ratings].join("\n"));
  expect(cli(["report", counts, "--out", file("counts.html")]).status).toBe(0);
  expect(readFileSync(file("counts.html"), "utf8")).toContain(">3428</text>");
});

describeIf(browserPath, "Chromium")("in a browser", () => {
  let browser;
  beforeAll(async () => (browser = await chromium.launch({ executablePath: browserPath })));
  afterAll(() => browser?.close());

  it.each([
    ["light", 1280],
    ["dark", 1280],
    ["light", 360],
    ["dark", 360],
  ])("shows every figure in %s at %i pixels, with markup as text", async (colorScheme, width) => {
    const page = await browser.newPage({ colorScheme, viewport: { width, height: 800 } });
    const requests = [];
    page.on("request", (request) => requests.push(request.url()));
    await page.goto(pathToFileURL(file("report.html")).href);
    expect(await page.locator("h2").allTextContents()).toEqual(
      expect.arrayContaining([
        "Rating distribution",
        "Activity of users",
        "Activity of items",
        "Ratings over time",
        "Top films",
        "Genres by year",
        "Demographics",
        "Learning curve",
        expect.stringContaining("Recommendations"),
      ]),
    );
    expect([requests.length, await page.locator("img, b, script").count()]).toEqual([1, 0]);
    expect(await page.locator("td").first().textContent()).toContain(MARKUP);
    expect(await page.locator("svg text").allTextContents()).toEqual(
      expect.arrayContaining(["<b>1</b>", expect.stringContaining("</text><img")]),
    );
    expect(await page.locator("html").evaluate((html) => html.scrollWidth)).toBe(width);
    const ink = await page
      .locator("svg text")
      .first()
      .evaluate((text) => text.ownerDocument.defaultView.getComputedStyle(text).fill);
    expect(Number(/\d+/.exec(ink)[0]) > 128).toBe(colorScheme === "dark");
  });
});
