import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { invalid } from "../arguments.js";
import { RateloomError, at, messageOf } from "../errors.js";
import type { ErrorCode } from "../errors.js";
import type { Addon } from "./addon-types.js";

let loaded: Addon | undefined;

/** The platform as napi-rs names it. */
function platformName(): string {
  const base = `${process.platform}-${process.arch}`;
  if (process.platform === "win32") return `${base}-msvc`;
  if (process.platform !== "linux") return base;
  const isMusl = existsSync("/proc/self/maps") && readFileSync("/proc/self/maps", "latin1").includes("ld-musl-");
  return `${base}-${isMusl ? "musl" : "gnu"}`;
}

function requireAddon(): Addon {
  const platform = platformName();
  const beside = fileURLToPath(new URL(`../../native/rateloom.${platform}.node`, import.meta.url));
  try {
    return createRequire(import.meta.url)(existsSync(beside) ? beside : `rateloom-${platform}`) as Addon;
  } catch (cause) {
    throw new RateloomError(
      "MISSING_ADDON",
      `the native binary for ${platform} could not be loaded (${at(messageOf(cause).split("\n"), 0)}). ` +
        `Install again without --omit=optional, or install Rust (https://rustup.rs) and run "npm run build" in a clone.`,
      { cause },
    );
  }
}

/** The vector path in use: the fastest that the CPU has, unless RATELOOM_SIMD names another. */
export function vectorPath(native: Addon = addon()): string {
  const available = native.vectorPaths();
  const forced = process.env.RATELOOM_SIMD;
  if (forced && !available.includes(forced))
    throw invalid(`RATELOOM_SIMD is "${forced}", but this CPU has only: ${available.join(", ")}`);
  return forced || at(available, 0);
}

/** The Rust kernels, loaded on first use in each thread. */
export function addon(): Addon {
  if (!loaded) {
    const native = requireAddon();
    native.selectVectorPath(vectorPath(native));
    loaded = native;
  }
  return loaded;
}

const CODED_MESSAGE = /^(INVALID_ARGUMENT|BAD_INPUT|BAD_QUERY|UNSUPPORTED|IO|LIMIT|OVERFLOW|ABORTED): ([^]*)/;

/** Errors lose their class on the way out of Rust and out of a worker, so their code leads the message. */
export function taskError(error: unknown): RateloomError {
  if (error instanceof RateloomError) return error;
  const [, code, message] = CODED_MESSAGE.exec(messageOf(error)) ?? [];
  if (code && message) return new RateloomError(code as ErrorCode, message);
  return new RateloomError("INTERNAL", `a task failed: ${messageOf(error)}`, { cause: error });
}
