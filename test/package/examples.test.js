import { spawnSync } from "node:child_process";
import { readFileSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { CLI, ROOT, scratch } from "../support/helpers.js";

const file = scratch();
const node = (...args) => spawnSync(process.execPath, args, { cwd: ROOT, encoding: "utf8" });
symlinkSync(join(ROOT, "data-samples"), file("data-samples"));
symlinkSync(ROOT, file("node_modules/rateloom"));

function blocksOf(page, language) {
  const text = readFileSync(join(ROOT, page), "utf8");
  return Array.from(text.matchAll(new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``, "g")), ([, body]) => body);
}

/** The last digits of a float differ between vector paths. */
const rounded = (text) => text.replace(/(\d\.\d)\d+/g, "$1").replace(/[ -]+/g, " ");

it.each(["README.md", "docs/recommending.md", "docs/tutorial.md", "docs/events.md"])(
  "the commands of %s print what it shows",
  (page) => {
    const sessions = blocksOf(page, "console").flatMap((block) => block.split(/^\$ /m).slice(1));
    expect(sessions.length).toBeGreaterThan(1);
    for (const session of sessions) {
      const [, command, shown] = /^(.*)\n([^]*)/.exec(session);
      const script = command.replace(/^npx rateloom (.*)/, '"$$1" "$$2" $1 --format table');
      const { status, stdout } = spawnSync("bash", ["-c", script, "-", process.execPath, CLI], {
        cwd: file(""),
        encoding: "utf8",
      });
      expect([status, rounded(stdout).trim()], command).toEqual([
        0,
        expect.stringContaining(rounded(shown.replace(/^ +\.\.\.\n/m, "")).trim()),
      ]);
    }
  },
);

// The tutorial's program loads the model that its commands have saved.
it.each([
  ["README.md", /^rateloom: the feedback is taken as stars.*\nrateloom: auto ignores the times.*\n$/],
  ["docs/events.md", /^(rateloom: (\d|.* is read with|the (feedback|lists aim|model knows nothing)).*\n)+$/],
  ["docs/tutorial.md", /^$/],
])("the program of %s runs", (page, notes) => {
  const args = ["--input-type=module", "-e", blocksOf(page, "js")[0]];
  expect(spawnSync(process.execPath, args, { cwd: file(""), encoding: "utf8" })).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("score"),
    stderr: expect.stringMatching(notes),
  });
});

it("npm start prints the scores and a list", () =>
  expect(node("scripts/demo.js").stdout).toMatch(/^RMSE 0\.\d+ .*\nNDCG@10 0\.\d+.*\n.*\n\n(.+\n){12}$/));

/** The anchors that GitHub gives a page's headings. */
function listAnchors(text) {
  const headings = Array.from(text.matchAll(/^#+ (.*)/gm), ([, heading]) => heading.toLowerCase());
  return headings.map((heading) => heading.replace(/[^\w -]/g, "").replaceAll(" ", "-"));
}

it("every link in the docs leads to a file, and to a heading in it", () => {
  for (const page of [
    "README.md",
    "CONTRIBUTING.md",
    ...readdirSync(join(ROOT, "docs"))
      .filter((name) => name.endsWith(".md"))
      .map((name) => `docs/${name}`),
  ]) {
    for (const [, target, anchor] of readFileSync(join(ROOT, page), "utf8").matchAll(
      /\]\((?!http)([^)#]*)#?([^)]*)/g,
    )) {
      const text = readFileSync(target ? join(ROOT, page, "..", target) : join(ROOT, page), "utf8");
      if (anchor) expect(listAnchors(text), `${page} links to ${target}`).toContain(anchor);
    }
  }
});

it("kernels run in the caller's own pool", () =>
  expect(node("docs/examples/own-pool.js").stdout).toBe("user 0: item 2, 4.09\nuser 1: item 2, 0.36\n"));

it("Arrow tables go in and out", () =>
  expect(JSON.parse(node("docs/examples/arrow.js").stdout)).toEqual([
    { item: "a", mean: 4.5 },
    { item: "b", mean: 2 },
  ]));

// The tutorial has saved this model.
it("threads share one model", () => {
  const lists = node("docs/examples/threads.js", file("films.model"), "30878", "30878").stdout.trim().split("\n");
  expect([lists.length, lists[0], JSON.parse(lists[0]).length]).toEqual([2, lists[1], 3]);
});
