import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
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
