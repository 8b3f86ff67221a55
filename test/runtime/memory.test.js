// Whole commands under a limit on memory: their real peak, their results, and their scratch files.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync, readdirSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { beforeAll, describe, expect, it, vi } from "vitest";
import { CLI, ROOT, cli, scratch, startCli } from "../support/helpers.js";

const file = scratch();
const ratings = file("ratings.csv");
const model = file("ratings.model");
const LIMIT_MIB = 256;
const TMPFS = 0x01021994;
const limited = ["--memory", LIMIT_MIB, "--threads", 2];
const sql = (query) => ["sql", query, "--table", `r=${ratings}`];
const SORT = sql("select * from r order by time, user");

function measure(args) {
  const env = { NODE_OPTIONS: `--import=${join(ROOT, "bench/dist/print-peak.js")}` };
  const { status, stdout, stderr } = cli(args, { env });
  expect(status, stderr).toBe(0);
  return { stderr, peakMib: Number(stdout.split("\n").at(-1)) / 2 ** 20 };
}

describe.runIf(process.platform === "linux")("with 20M ratings", () => {
  beforeAll(() => {
    expect(cli(["generate", ratings, "--scale", 0.2]).status).toBe(0);
    expect(cli(["train", ratings, "--iterations", 1, "--keep-ratings", "--out", model]).status).toBe(0);
  });

  it.each([
    ["train", ["train", ratings, "--iterations", 2], "out.model"],
    ["recommend --all", ["recommend", model, "--all", "--top", 100], "out.csv"],
    ["update", ["update", model, ratings], "out.model"],
    ["a sort", SORT, "out.parquet"],
    ["a window of one partition", sql("select user, rank() over (order by time) from r"), "out.parquet"],
    ["a running sum of one partition", sql("select sum(rating) over (order by time) from r"), "out.parquet"],
    ["many groups", sql("select user, item, stddev_pop(rating / 3) from r group by 1, 2"), "out.parquet"],
    ["a join", sql("select a.item, sum(b.rating) from r a join r b using (user, item) group by 1"), "out.csv"],
    [
      "lists over a window",
      sql(
        "select collect_list(item) over (partition by user order by time, item rows 49 preceding) from r where user < 90000",
      ),
      "out.csv",
    ],
  ])("%s keeps the limit, and writes the same file as without one", (_, args, name) => {
    const unlimited = measure([...args, "--threads", 2, "--out", file(`free/${name}`)]);
    const { peakMib } = measure([...args, ...limited, "--out", file(name)]);
    expect(unlimited.peakMib).toBeGreaterThan(LIMIT_MIB);
    expect(peakMib).toBeLessThan(1.1 * LIMIT_MIB);
    expect(readFileSync(file(name)).equals(readFileSync(file(`free/${name}`)))).toBe(true);
  });

  it.each([
    ["convert", ["convert", ratings, file("converted.parquet")]],
    ["a scan", sql("select item, avg(rating) from r group by 1 order by 2 limit 1")],
    ["order by with a limit", sql("select * from r order by time desc, user limit 10")],
  ])("%s streams, without scratch files", (_, args) => {
    const { stderr, peakMib } = measure([...args, "--memory", 300, "--threads", 2]);
    expect(stderr).not.toContain("scratch");
    expect(peakMib).toBeLessThan(300);
  });

  it("keeps the limit after another thread has used an engine without one", () => {
    const index = JSON.stringify(pathToFileURL(join(ROOT, "dist/index.js")).href);
    const program = file(
      "threads.mjs",
      `import { once } from "node:events";
      import { Worker, isMainThread } from "node:worker_threads";
      import { createEngine } from ${index};
      const engine = await createEngine({ threads: 2, memory: isMainThread ? "${LIMIT_MIB}m" : undefined });
      await (await engine.sql("select 1")).collect();
      if (isMainThread) {
        await once(new Worker(new URL(import.meta.url), { env: {} }), "exit");
        await (await engine.read(${JSON.stringify(ratings)})).orderBy("time", "user").write(${JSON.stringify(file("threads.parquet"))});
      }
      await engine.close();`,
    );
    const hook = `--import=${join(ROOT, "bench/dist/print-peak.js")}`;
    const { status, stdout } = spawnSync(process.execPath, [hook, program], { encoding: "utf8" });
    expect(status).toBe(0);
    expect(Number(stdout.split("\n").at(-1)) / 2 ** 20).toBeLessThan(1.1 * LIMIT_MIB);
  });

  it("keeps the earlier output if the scratch files cannot be written", () => {
    const out = file("earlier.csv", "earlier\n");
    const command = [process.execPath, CLI, ...SORT, ...limited, "--scratch", file("full"), "--out", out].map(String);
    // A limit on the size of files stands in for a full disk.
    const result = spawnSync("bash", ["-c", `ulimit -f 100; exec "$@"`, "-", ...command], { encoding: "utf8" });
    expect(result).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/error: .*full: cannot write scratch files: .*--scratch.*--memory/),
    });
    expect(readFileSync(out, "utf8")).toBe("earlier\n");
  });

  it("gives its scratch files no name, so that none outlives kill -9", async () => {
    const folder = file("killed");
    const { child, ended } = startCli(["train", ratings, "--iterations", 1e6, ...limited, "--scratch", folder]);
    const listMapped = () =>
      readFileSync(`/proc/${child.pid}/maps`, "utf8")
        .split("\n")
        .filter((line) => line.includes(folder));
    const mapped = await vi
      .waitUntil(() => listMapped().length > 0 && listMapped(), { timeout: 60_000 })
      .finally(() => child.kill("SIGKILL"));
    await ended;
    expect(mapped.filter((line) => !line.endsWith("(deleted)"))).toEqual([]);
    expect(readdirSync(folder)).toEqual([]);
  });

  const isInMemory = (folder) => existsSync(folder) && statfsSync(folder).type === TMPFS;

  it.runIf(isInMemory("/dev/shm") && !isInMemory("/var/tmp"))("avoids a temporary folder that is in memory", () => {
    const train = (...flags) =>
      cli(["train", ratings, "--iterations", 1, ...limited, ...flags], { env: { TMPDIR: "/dev/shm" } }).stderr;
    expect(train()).toContain("scratch files in /var/tmp.");
    expect(train("--scratch", "/dev/shm")).toContain("is itself in memory");
  });
});

it.runIf(process.platform === "linux")("keeps the limit while it writes long texts that are spilled", () => {
  const texts = Array.from({ length: 130_000 }, (_, id) => createHash("md5").update(`${id}`).digest("hex").repeat(60));
  const input = file("long.jsonl", texts.map((text, id) => `${JSON.stringify({ id, text })}\n`).join(""));
  const out = file("long.csv");
  const { peakMib } = measure(["sql", "select * from t", "--table", `t=${input}`, ...limited, "--out", out]);
  expect(peakMib).toBeLessThan(1.1 * LIMIT_MIB);
  expect(readFileSync(out, "utf8") === `id,text\n${texts.map((text, id) => `${id},${text}\n`).join("")}`).toBe(true);
});

it("does not close a temporary file for the sake of an earlier one that had its descriptor", () => {
  const program = `import { statSync } from "node:fs";
    import { setTimeout as sleep } from "node:timers/promises";
    import { Scratch } from "${pathToFileURL(join(ROOT, "dist/runtime/scratch.js")).href}";
    const [scratch, owners] = [new Scratch(), [{}, {}]];
    scratch.free(scratch.file(owners[0]));
    await sleep(50);
    const path = scratch.file(owners[1]);
    owners[0] = undefined;
    for (let round = 0; round < 3; round++) await sleep(20).then(gc);
    console.log(statSync(path).size, owners.length);`;
  const args = ["--expose-gc", "--input-type=module", "-e", program];
  expect(spawnSync(process.execPath, args, { encoding: "utf8" }).stdout).toBe("0 2\n");
});

it.each(["", "below"])("refuses a scratch folder in the place of a file, before any work", (below) => {
  const { status, stderr } = cli(["stats", ratings, "--scratch", join(file("plain", ""), below)]);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/not a folder.*--scratch/)]);
});
