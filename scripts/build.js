// `npm run build`: brings a clone up to date. A step is skipped if its inputs are older than its outputs.
// 1. Compile the Rust addon, while installing the npm packages.
// 2. Write the addon's TypeScript types, which the addon itself generates.
// 3. Compile src/ to dist/, and bundle parts of it. This checks no types: `npm run lint` does.
// 4. Compile the benchmarks.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { compileAddon } from "./addon.js";

const ADDON_TYPES = "src/runtime/addon-types.ts";

process.chdir(join(dirname(fileURLToPath(import.meta.url)), ".."));

/** @param {string} message @returns {never} */
function fail(message) {
  console.error(`rateloom: ${message}`);
  process.exit(1);
}

/** @param {string} step @param {string} command @param {string[]} args @returns {Promise<void>} */
async function run(step, command, args) {
  console.error(`rateloom: ${step}`);
  // The build's output goes to stderr, because stdout belongs to the command that runs after the build.
  const child = spawn(command, args, {
    stdio: ["ignore", 2, 2],
    shell: command === "npm" && process.platform === "win32",
  });
  const [status] = await once(child, "close").catch(() => [1]);
  if (status !== 0) fail(`${step} failed`);
}

/** @param {string} name @param {string} bin @returns {string} */
function findTool(name, bin) {
  const folder = join("node_modules", name);
  return join(folder, JSON.parse(readFileSync(join(folder, "package.json"), "utf8")).bin[bin]);
}

/** The latest modification time of anything at or below the path. @param {string} path @returns {number} */
function findLatestChange(path) {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats?.mtimeMs ?? 0;
  return Math.max(stats.mtimeMs, ...readdirSync(path).map((name) => findLatestChange(join(path, name))));
}

/** @param {string[]} inputs @param {string[]} outputs @returns {boolean} */
function isStale(inputs, outputs) {
  return Math.max(...inputs.map(findLatestChange)) > Math.max(0, ...outputs.map(findLatestChange));
}

/** @param {string} folder @returns {string[]} */
function listBenchSources(folder) {
  return readdirSync(join("bench", folder))
    .filter((name) => name.endsWith(".ts"))
    .map((name) => join("bench", folder, name));
}

function requireRust() {
  const needed = Number(/rust-version = "1\.(\d+)/.exec(readFileSync("native/Cargo.toml", "utf8"))?.[1]);
  const installed = /cargo 1\.(\d+)/.exec(spawnSync("cargo", ["--version"], { encoding: "utf8" }).stdout ?? "")?.[1];
  if (installed === undefined) {
    fail(
      `building from source needs Rust 1.${needed} or later, and cargo is not on the PATH. Install it from https://rustup.rs, open a new terminal and try again.`,
    );
  }
  if (Number(installed) < needed)
    fail(`building from source needs Rust 1.${needed} or later, not 1.${installed}. Run "rustup update".`);
}

/** @returns {string[]} */
function listAddons() {
  return readdirSync("native")
    .filter((name) => name.endsWith(".node"))
    .map((name) => join("native", name));
}

/** The platform's name, as napi-rs spells it. @returns {string} */
function detectPlatform() {
  const base = `${process.platform}-${process.arch}`;
  if (process.platform === "win32") return `${base}-msvc`;
  if (process.platform !== "linux") return base;
  return `${base}-${readFileSync("/proc/self/maps", "latin1").includes("ld-musl-") ? "musl" : "gnu"}`;
}

/** Whether node_modules lacks a package of the lock file, or has another version of it. @returns {boolean} */
function arePackagesStale() {
  const readJson = (/** @type {string} */ path) => JSON.parse(readFileSync(path, "utf8"));
  return Object.entries(readJson("package-lock.json").packages).some(([folder, { version, optional }]) => {
    const manifest = join(folder, "package.json");
    // Most optional packages are the binaries of other platforms.
    return folder !== "" && (existsSync(manifest) ? readJson(manifest).version !== version : !optional);
  });
}

const addonIsStale = isStale(
  [
    "native/kernels/src",
    "native/kernels/Cargo.toml",
    "native/spill/src",
    "native/spill/Cargo.toml",
    "native/sql",
    "native/storage",
    "native/wire/src",
    "native/wire/Cargo.toml",
    "native/binding",
    "native/macros",
    "native/Cargo.toml",
    "native/Cargo.lock",
    ".cargo",
  ],
  listAddons(),
);
if (addonIsStale) requireRust();
// Cargo needs no npm package, so it starts before they are installed.
const building = addonIsStale && compileAddon(detectPlatform()).catch((error) => fail(error.message));
if (arePackagesStale())
  await run("installing packages", "npm", ["ci", "--ignore-scripts", "--include=dev", "--loglevel=error"]);
await building;
if (isStale(listAddons(), [ADDON_TYPES])) {
  const addon = resolve("native", `rateloom.${detectPlatform()}.node`);
  writeFileSync(ADDON_TYPES, createRequire(import.meta.url)(addon).declarations({}));
}
if (isStale(["src", "tsconfig.json", "package-lock.json", "scripts/bundle.js", "scripts/vendor.js"], ["dist"])) {
  // `npm run lint` checks the types.
  rmSync("dist", { recursive: true, force: true });
  await run("compiling TypeScript", process.execPath, [findTool("typescript", "tsc"), "--noCheck"]);
  await run("joining modules", process.execPath, ["scripts/bundle.js"]);
  await run("bundling the libraries for charts, S3 and Neo4j", process.execPath, ["scripts/vendor.js"]);
  chmodSync("dist/cli/main.js", 0o755);
}
if (
  isStale(
    ["dist", ...["", "workloads", "peers", "questions", "service", "memory", "cluster"].flatMap(listBenchSources)],
    ["bench/dist"],
  )
) {
  rmSync("bench/dist", { recursive: true, force: true });
  await run("compiling the benchmarks", process.execPath, [findTool("typescript", "tsc"), "--noCheck", "-p", "bench"]);
}
