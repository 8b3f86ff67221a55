import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { TARGETS } from "../../scripts/release.js";
import { ROOT, scratch } from "../support/helpers.js";

const file = scratch();
const check = (...args) => spawnSync(process.execPath, [join(ROOT, "scripts/release.js"), ...args]).status;

it("a release's tag must be the package's version", () => {
  const { version } = JSON.parse(readFileSync(join(ROOT, "package.json")));
  expect([`v${version}`, `v${version}1`, version].map((tag) => check("tag", tag))).toEqual([0, 1, 1]);
});

it("a release's binary must not need a later glibc than Node does", () => {
  const binaries = ["\0GLIBC_2.2.5\0GLIBC_2.28\0", "\0GLIBC_2.3\0GLIBC_2.34\0", "musl"];
  expect(binaries.map((bytes) => check("glibc", file("addon.node", bytes)))).toEqual([0, 1, 1]);
});

it("the workflow builds every platform that is published", () => {
  const workflow = readFileSync(join(ROOT, ".github/workflows/release.yml"), "utf8");
  expect(workflow.match(/(?<=\{ platform: )[\w-]+/g)).toEqual(Object.keys(TARGETS));
});

it("a release's binaries go in their platforms' packages, and rateloom's has none and builds none", () => {
  const platforms = Object.keys(TARGETS);
  for (const platform of platforms.slice(1)) file(`binaries/rateloom.${platform}.node`, platform);
  expect(check("pack", file("binaries"), file("out"))).toBe(1);
  file(`binaries/rateloom.${platforms[0]}.node`, platforms[0]);
  expect(check("pack", file("binaries"), file("out"))).toBe(0);

  const { version } = JSON.parse(readFileSync(join(ROOT, "package.json")));
  const tar = (flags, name, ...paths) =>
    execFileSync("tar", [flags, file(`out/${name}-${version}.tgz`), ...paths], { encoding: "utf8" });
  const names = tar("-tf", "rateloom").split("\n");
  expect(names).toEqual(
    expect.arrayContaining([
      "package/dist/index.js",
      "package/spark/driver.py",
      "package/spark/rateloom_tasks/kernels.py",
    ]),
  );
  expect(names.filter((name) => /\.node$|bench.dist.peers|pycache/.test(name))).toEqual([]);
  const manifest = JSON.parse(tar("-xOf", "rateloom", "package/package.json"));
  expect([manifest.scripts, manifest.optionalDependencies]).toEqual([
    undefined,
    Object.fromEntries(platforms.map((platform) => [`@rateloom/native-${platform}`, version])),
  ]);

  expect(readdirSync(file("out/native"))).toHaveLength(platforms.length);
  const musl = "native/rateloom-native-linux-arm64-musl";
  const { main, ...others } = JSON.parse(tar("-xOf", musl, "package/package.json"));
  expect(others).toMatchObject({ os: ["linux"], cpu: ["arm64"], libc: ["musl"] });
  expect(tar("-xOf", musl, `package/${main}`)).toBe("linux-arm64-musl");
});
