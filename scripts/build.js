// Brings a clone up to date: packages, the native addon and its types, then dist/. A step whose inputs are unchanged is skipped.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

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
  // A build's chatter stays off stdout, which belongs to the command that follows it.
  const child = spawn(command, args, {
    stdio: ["ignore", 2, 2],
    shell: command === "npm" && process.platform === "win32",
  });
  const [status] = await once(child, "close").catch(() => [1]);
  if (status !== 0) fail(`${step} failed`);
}

/** @param {string} name @param {string} bin @returns {string} */
function tool(name, bin) {
  const folder = join("node_modules", name);
  return join(folder, JSON.parse(readFileSync(join(folder, "package.json"), "utf8")).bin[bin]);
}

/** When anything at or below the path last changed. @param {string} path @returns {number} */
function changed(path) {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats?.mtimeMs ?? 0;
  return Math.max(stats.mtimeMs, ...readdirSync(path).map((name) => changed(join(path, name))));
}

/** @param {string[]} inputs @param {string[]} outputs @returns {boolean} */
function isStale(inputs, outputs) {
  return Math.max(...inputs.map(changed)) > Math.max(0, ...outputs.map(changed));
}

/** @param {string} folder @returns {string[]} */
function sourcesIn(folder) {
  return readdirSync(join("bench", folder))
    .filter((name) => name.endsWith(".ts"))
    .map((name) => join("bench", folder, name));
}

function requireRust() {
  const needed = Number(/rust-version = "1\.(\d+)/.exec(readFileSync("native/Cargo.toml", "utf8"))?.[1]);
  const found = /cargo 1\.(\d+)/.exec(spawnSync("cargo", ["--version"], { encoding: "utf8" }).stdout ?? "")?.[1];
  if (found === undefined) {
    fail(
      `building from source needs Rust 1.${needed} or later, and cargo is not on the PATH. Install it from https://rustup.rs, open a new terminal and try again.`,
    );
  }
  if (Number(found) < needed)
    fail(`building from source needs Rust 1.${needed} or later, not 1.${found}. Run "rustup update".`);
}

/** @returns {string[]} */
function addons() {
  return readdirSync("native")
    .filter((name) => name.endsWith(".node"))
    .map((name) => join("native", name));
}

/** The platform as napi-rs names it, and the flags that Rust needs there. @returns {{ name: string, flags?: string }} */
function platform() {
  const base = `${process.platform}-${process.arch}`;
  if (process.platform === "win32") return { name: `${base}-msvc` };
  if (process.platform !== "linux") return { name: base };
  const isMusl = readFileSync("/proc/self/maps", "latin1").includes("ld-musl-");
  return isMusl ? { name: `${base}-musl`, flags: "-C target-feature=-crt-static" } : { name: `${base}-gnu` };
}

/** @returns {Promise<void>} */
async function buildAddon() {
  console.error("rateloom: compiling the Rust kernels");
  const { name, flags } = platform();
  const args = "build --release --manifest-path native/binding/Cargo.toml --message-format json-render-diagnostics";
  const env = { ...process.env, ...(flags && { RUSTFLAGS: `${process.env.RUSTFLAGS ?? ""} ${flags}` }) };
  const cargo = spawn("cargo", args.split(" "), { stdio: ["ignore", "pipe", 2], env });
  process.once("exit", () => cargo.kill());
  const [output, [status]] = await Promise.all([text(cargo.stdout), once(cargo, "close")]);
  if (status !== 0) fail("compiling the Rust kernels failed");
  const made = output.split("\n").flatMap((line) => (line.startsWith("{") ? (JSON.parse(line).filenames ?? []) : []));
  const addon = join("native", `rateloom.${name}.node`);
  // A process that has the old one loaded must keep its bytes.
  rmSync(addon, { force: true });
  writeFileSync(addon, readFileSync(made.find((path) => /rateloom_binding\.(so|dylib|dll)$/.test(path))), {
    mode: 0o755,
  });
}

const addonIsStale = isStale(
  [
    "native/kernels/src",
    "native/kernels/Cargo.toml",
    "native/sql",
    "native/storage",
    "native/binding",
    "native/macros",
    "native/Cargo.toml",
  ],
  addons(),
);
if (addonIsStale) requireRust();
// It needs no package, so it starts before they are installed.
const building = addonIsStale ? buildAddon() : undefined;
if (!["typescript", "rollup", "esbuild"].every((name) => existsSync(join("node_modules", name))))
  await run("installing packages", "npm", ["ci", "--ignore-scripts", "--include=dev", "--loglevel=error"]);
await building;
if (isStale(addons(), [ADDON_TYPES])) {
  const own = addons().find((path) => path.includes(`${process.platform}-${process.arch}`)) ?? "";
  writeFileSync(ADDON_TYPES, createRequire(import.meta.url)(resolve(own)).declarations({}));
}
if (isStale(["src", "tsconfig.json", "scripts/bundle.js", "scripts/vendor.js"], ["dist"])) {
  // `npm run lint` checks the types.
  rmSync("dist", { recursive: true, force: true });
  await run("compiling TypeScript", process.execPath, [tool("typescript", "tsc"), "--noCheck"]);
  await run("joining modules", process.execPath, ["scripts/bundle.js"]);
  await run("bundling the libraries for charts, S3 and Neo4j", process.execPath, ["scripts/vendor.js"]);
  chmodSync("dist/cli/main.js", 0o755);
}
if (isStale(["dist", ...["", "workloads", "peers", "questions", "service"].flatMap(sourcesIn)], ["bench/dist"])) {
  rmSync("bench/dist", { recursive: true, force: true });
  await run("compiling the benchmarks", process.execPath, [tool("typescript", "tsc"), "--noCheck", "-p", "bench"]);
}
