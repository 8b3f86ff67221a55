import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, lstatSync, readFileSync, readdirSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { beforeAll, describe, expect, it } from "vitest";
import { freePort } from "../../scripts/servers.js";
import { ROOT, sample, scratch } from "../support/helpers.js";

const file = scratch();
const run = (command, args, cwd, env) =>
  execFileSync(command, args, { cwd, encoding: "utf8", stdio: "pipe", env: { ...process.env, ...env } });

const PROGRAM = `
  import { readdirSync } from "node:fs";
  import { createEngine } from "rateloom";
  import { netflix } from "rateloom/recipes";
  import { strideFor } from "rateloom/kernels";
  const workers = process.report.getReport().workers.length;
  const engine = await createEngine();
  await netflix(engine, process.argv[1], "out");
  await engine[Symbol.asyncDispose]();
  console.log(workers, strideFor(10), readdirSync("out").length);`;

const closedPort = await freePort();

/** As `du` counts them, in whole blocks. */
const bytesIn = (folder) =>
  readdirSync(folder, { recursive: true }).reduce(
    (bytes, name) => bytes + 512 * lstatSync(join(folder, name)).blocks,
    0,
  );

/** Work that is large enough for the pool, and requests. It checks the classes of what it gets, as a test in Jest would. */
const SERVICE = `
  import { col, createEngine } from "rateloom";
  export async function serve() {
    const engine = await createEngine({ threads: 2, onNote() {} });
    await engine.generate("ratings.csv", { scale: 0.01 });
    const ratings = await engine.readRatings("ratings.csv");
    const model = await engine.train(ratings, { method: "auto", iterations: 1 });
    await (await model.update(await engine.fromRows([{ user: 1, item: 2n ** 60n, rating: 5 }]))).save("films.model");
    const loaded = await engine.loadModel("films.model");
    const allow = await engine.prepareIds(ratings.where(col("item").lt(100)));
    const [row] = await ratings.orderBy("time").limit(1).collect();
    const facts = [
      (await loaded.recommend(30878, { allow })).every(({ item }) => typeof item === "number" && item < 100),
      (await loaded.factors()).items.ids.at(-1) === 2n ** 60n,
      row.time instanceof Date,
      (await engine.report({ ratings })).includes("<svg"),
      await engine.read("absent.csv").catch(({ code }) => code === "NOT_FOUND"),
    ];
    await engine.close();
    return facts.join();
  }`;

function installAndTry(source, name, env) {
  const folder = dirname(file(`${name}/package.json`, '{ "type": "module" }'));
  run("npm", ["install", "--prefer-offline", "--no-audit", source], folder, env);
  const bin = join(folder, "node_modules/.bin/rateloom");
  expect(
    JSON.parse(run(bin, ["train", sample("netflix"), "--holdout", "0.2", "--format", "json"], folder)).rmse,
  ).toBeLessThan(1);
  expect(run(process.execPath, ["--input-type=module", "-e", PROGRAM, sample("netflix")], folder)).toBe("0 16 6\n");
  expect(bytesIn(join(folder, "node_modules"))).toBeLessThan(40e6);
  run(bin, ["report", sample("ml-100k"), "--out", "report.html"], folder);
  expect(readFileSync(join(folder, "report.html"), "utf8").match(/<svg/g).length).toBeGreaterThan(4);
  // It loads the driver, which finds no server at this port.
  const graph = spawnSync(bin, ["graph", "fans", "Steven Spielberg", "--neo4j", `bolt://127.0.0.1:${closedPort}`], {
    encoding: "utf8",
  });
  expect(graph.stderr).toMatch(/Neo4j at bolt:..127.0.0.1/);
  // With the SDK loaded, it gets as far as the bucket's name.
  expect(spawnSync(bin, ["stats", "s3://no bucket/x"], { encoding: "utf8" }).stderr).toContain("names no bucket");
  return { folder, bin };
}

describe("the package", () => {
  let packed;
  // Packing would run the build, under the tests that are using it.
  beforeAll(() => {
    const tracked = run("git", ["ls-files", "--cached", "--others", "--exclude-standard"], ROOT).trim().split("\n");
    for (const path of tracked) cpSync(join(ROOT, path), file(`source/${path}`), { recursive: true });
    for (const args of [
      ["init", "-q"],
      ["add", "."],
      ["-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "Snapshot"],
    ])
      run("git", args, file("source"));
    [packed] = JSON.parse(
      run("npm", ["pack", "--json", "--ignore-scripts", "--pack-destination", file("")], ROOT).replace(/^[^[]*/, ""),
    );
  });

  it("holds only what users need, and passes publint and Are the Types Wrong", () => {
    expect(
      packed.files
        .map(({ path }) => path)
        .filter(
          (path) =>
            !/^(dist\/|bench\/dist\/(?!peers)|native\/[^/]+\.node$|spark\/[\w/]+\.py$|LICENSE|README|package\.json)/.test(
              path,
            ),
        ),
    ).toEqual([]);
    run("npx", ["publint", "--strict", file(packed.filename)], ROOT);
    run("npx", ["attw", "--profile", "esm-only", file(packed.filename)], ROOT);
  });

  it("runs from its tarball without Rust, and says what to do without its binary", () => {
    const { folder, bin } = installAndTry(file(packed.filename), "from-tarball", {
      CARGO_HOME: file("no-cargo"),
      RUSTUP_HOME: file("no-rust"),
    });
    const flags = ["bench", "--scale", "0.001", "--only", "ingest,als-10", "--threads", "1,2", "--runs", "2"];
    const bench = (...more) => run(bin, [...flags, ...more], folder, { RATELOOM_CACHE: file("cache") });
    expect(bench("--out", "old.json", "--charts", "charts.html")).toMatch(
      /synthetic data[^]*ingest +2 .*MB\/s[^]*GFLOP\/s/,
    );
    expect(JSON.parse(bench("--compare", "old.json", "--format", "json")).results.map(({ change }) => change)).toEqual(
      Array(4).fill(expect.stringMatching(/noise|FASTER|SLOWER/)),
    );

    const licensed = (path) =>
      readFileSync(join(folder, `node_modules/rateloom/dist/${path}.LICENSES.txt`), "utf8").match(
        /(?<=^===== )[^/]+/gm,
      );
    expect(licensed("charts/echarts")).toEqual(expect.arrayContaining(["echarts", "zrender", "tslib"]));
    expect(licensed("files/remote/aws")).toEqual(expect.arrayContaining(["@aws-sdk", "@smithy"]));
    expect(licensed("graph/driver")).toContain("neo4j-driver-lite");

    const native = join(folder, "node_modules/rateloom/native");
    for (const name of readdirSync(native)) rmSync(join(native, name));
    expect(spawnSync(bin, ["stats", sample("netflix")], { encoding: "utf8" }).stderr).toMatch(
      /native binary .* could not be loaded.*Install/,
    );
  });

  it("works with esbuild and Jest as docs/serving.md says", () => {
    const folder = dirname(file("tools/package.json", '{ "type": "module" }'));
    run("npm", ["install", "--prefer-offline", "--no-audit", file(packed.filename), "jest@30.5.2"], folder);
    file("tools/service.js", SERVICE);
    file("tools/main.js", 'import { serve } from "./service.js"; serve().then(console.log);');
    const flags = ["--bundle", "--platform=node", "--format=esm", "--external:rateloom", "--outfile=out/main.js"];
    run(join(ROOT, "node_modules/.bin/esbuild"), ["main.js", ...flags], folder);
    expect(run(process.execPath, ["out/main.js"], folder)).toBe("true,true,true,true,true\n");
    file(
      "tools/service.test.js",
      'import { serve } from "./service.js"; test("serves", async () => expect(await serve()).toBe("true,true,true,true,true"), 1e5);',
    );
    run("npx", ["jest"], folder, { NODE_OPTIONS: "--experimental-vm-modules" });
  });

  it("builds from a git URL", { timeout: 900_000 }, () => {
    // Cargo's cache spares it the dependencies.
    installAndTry(`git+${pathToFileURL(file("source"))}`, "from-git", {
      CARGO_TARGET_DIR: join(ROOT, "native/target"),
    });
  });
});
