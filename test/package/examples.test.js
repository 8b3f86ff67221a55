import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { CLI, ROOT, scratch, testEngine } from "../support/helpers.js";

const file = scratch();
const node = (...args) => spawnSync(process.execPath, args, { cwd: ROOT, encoding: "utf8" });
const readme = readFileSync(join(ROOT, "README.md"), "utf8");
const blocks = (language) =>
  Array.from(readme.matchAll(new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``, "g")), ([, body]) => body);

/** The last digits of a float differ between vector paths. */
const rounded = (text) => text.replace(/(\d\.\d)\d+/g, "$1").replace(/[ -]+/g, " ");

it("the README's commands print what it shows", () => {
  symlinkSync(join(ROOT, "data-samples"), file("data-samples"));
  const sessions = blocks("console").flatMap((block) => block.split(/^\$ /m).slice(1));
  expect(sessions.length).toBeGreaterThan(1);
  for (const session of sessions) {
    const [, command, shown] = /^(.*)\n([^]*)/.exec(session);
    const words = command.match(/"[^"]*"|\S+/g).map((word) => word.replace(/^"|"$/g, ""));
    const { stdout } = spawnSync(process.execPath, [CLI, ...words.slice(2), "--format", "table"], {
      cwd: file(""),
      encoding: "utf8",
    });
    expect(rounded(stdout).trim(), command).toContain(rounded(shown.replace(/^ +\.\.\.\n/m, "")).trim());
  }
});

it("the README's program runs, and so does npm start", () => {
  expect(node("--input-type=module", "-e", blocks("js")[0])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("score"),
    stderr: "",
  });
  expect(node("scripts/demo.js").stdout).toMatch(/^RMSE 0\.\d+ .*\nNDCG@10 0\.\d+.*\n.*\n\n(.+\n){12}$/);
});

it("every link in the docs leads to a file", () => {
  for (const page of [
    "README.md",
    ...readdirSync(join(ROOT, "docs"))
      .filter((name) => name.endsWith(".md"))
      .map((name) => `docs/${name}`),
  ]) {
    for (const [, target] of readFileSync(join(ROOT, page), "utf8").matchAll(/\]\((?!http|#)([^)#]+)/g))
      expect(() => readFileSync(join(ROOT, page, "..", target)), page).not.toThrow();
  }
});

it("kernels run in the caller's own pool", () =>
  expect(node("docs/examples/own-pool.js").stdout).toBe("user 0: item 2, 4.09\nuser 1: item 2, 0.36\n"));

it("Arrow tables go in and out", () =>
  expect(JSON.parse(node("docs/examples/arrow.js").stdout)).toEqual([
    { item: "a", mean: 4.5 },
    { item: "b", mean: 2 },
  ]));

const engine = await testEngine();

it("the server answers while it retrains", async () => {
  await engine.generate(file("ratings.csv"), { scale: 0.02 });
  const server = spawn(process.execPath, ["docs/examples/server.js", file("ratings.csv"), "0"], { cwd: ROOT });
  try {
    const url = String(await once(server.stdout, "data")).trim();
    let isTraining = true;
    let answers = 0;
    const retrained = fetch(`${url}/retrain`, { method: "POST" }).finally(() => (isTraining = false));
    for (; isTraining; answers++) expect(await (await fetch(`${url}/30878`)).json()).toHaveLength(5);
    expect([(await retrained).status, (await fetch(`${url}/nobody`)).status, answers > 5]).toEqual([200, 404, true]);
  } finally {
    server.kill();
  }
});
