// Loads the Rust addon for this platform, and converts what it throws into `RateloomError`s.
//
// The addon's TypeScript types are in addon-types.ts, which the build generates from the Rust exports.
import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { at } from "../base/collections.js";
import { RateloomError, invalid, isError, errorMessage, systemCode } from "../base/errors.js";
import type { ErrorCode } from "../base/errors.js";
import type { Addon } from "./addon-types.js";
import { processLimit } from "./machine.js";

let loadedAddon: Addon | undefined;

/** Returns the platform as napi-rs names it, such as "linux-x64-gnu". */
function platformName(): string {
  const base = `${process.platform}-${process.arch}`;
  if (process.platform === "win32") return `${base}-msvc`;
  if (process.platform !== "linux") return base;
  const isMusl = existsSync("/proc/self/maps") && readFileSync("/proc/self/maps", "latin1").includes("ld-musl-");
  return `${base}-${isMusl ? "musl" : "gnu"}`;
}

const requireModule = createRequire(import.meta.url);

/** The path of a platform's binary: the one that was built in this clone, or else that of its npm package. Throws without. */
export function locateAddon(platform = platformName()): string {
  const localBuild = fileURLToPath(new URL(`../../native/rateloom.${platform}.node`, import.meta.url));
  return existsSync(localBuild) ? localBuild : requireModule.resolve(`@rateloom/native-${platform}`);
}

function requireAddon(): Addon {
  const platform = platformName();
  try {
    return requireModule(locateAddon(platform)) as Addon;
  } catch (cause) {
    throw new RateloomError(
      "MISSING_ADDON",
      `the native binary for ${platform} could not be loaded (${at(errorMessage(cause).split("\n"), 0)}). ` +
        `Install again without --omit=optional, or install Rust (https://rustup.rs) and run "npm run build" in a clone.`,
      { cause },
    );
  }
}

/** Names the SIMD instruction set to use: the fastest that the CPU has, unless RATELOOM_SIMD names another. */
export function vectorPath(native: Addon = addon()): string {
  const available = native.vectorPaths({});
  const forced = process.env.RATELOOM_SIMD;
  if (forced && !available.includes(forced))
    throw invalid(`RATELOOM_SIMD is "${forced}", but this CPU has only: ${available.join(", ")}`);
  return forced || at(available, 0);
}

/** Returns the Rust kernels. Each thread loads them on first use. */
export function addon(): Addon {
  if (!loadedAddon) {
    // Under `ulimit -v`, reserved addresses count as used, and mimalloc would reserve 1 GiB at once.
    const areAddressesLimited = processLimit("address space") !== Infinity;
    if (areAddressesLimited) process.env.MIMALLOC_ARENA_RESERVE ??= "32MiB";
    const native = requireAddon();
    if (areAddressesLimited) native.shareSystemAllocator({});
    native.selectVectorPath({ name: vectorPath(native) });
    loadedAddon = native;
  }
  return loadedAddon;
}

/** The error codes that the addon can throw. */
const NATIVE_CODES: readonly ErrorCode[] = [
  "INVALID_ARGUMENT",
  "BAD_INPUT",
  "BAD_QUERY",
  "IO",
  "EXTERNAL",
  "NOT_FOUND",
  "DENIED",
  "CHANGED",
  "LIMIT",
  "OVERFLOW",
  "ABORTED",
  "INTERNAL",
];

/** Converts whatever a kernel, a task or a worker throws into a `RateloomError`. */
export function taskError(error: unknown): RateloomError {
  if (error instanceof RateloomError) return error;
  const code = NATIVE_CODES.find((known) => known === systemCode(error));
  if (code) return new RateloomError(code, errorMessage(error));
  return (
    detectOutOfMemory(error) ?? new RateloomError("INTERNAL", `a task failed: ${errorMessage(error)}`, { cause: error })
  );
}

export function outOfMemoryError(cause?: unknown): RateloomError {
  const cure = "Use less data or fewer threads, or raise the limit on this process's memory.";
  return new RateloomError("LIMIT", `the system refused more memory. ${cure}`, { cause });
}

/** Returns a LIMIT error if `error` is V8's or Node's report that an array or a thread did not fit in memory. */
export function detectOutOfMemory(error: unknown): RateloomError | undefined {
  const isAllocation = isError(error) && error.name === "RangeError" && error.message.includes("allocation failed");
  const isThread = /^ERR_WORKER_(OUT_OF_MEMORY|INIT_FAILED)$/.test(systemCode(error) ?? "");
  return isAllocation || isThread ? outOfMemoryError(error) : undefined;
}
