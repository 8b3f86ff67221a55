// The options that every long call of the public API takes, and their checks.
import { aFunction, aNumber, checkThat, hasMethods } from "../base/checks.js";
import type { OptionChecks } from "../base/options.js";

export interface Progress {
  /** What is being done, such as "reading" or "training". */
  stage: string;
  done: number;
  total: number;
  unit: "bytes" | "rows" | "iterations" | "tasks";
  /** The size of the scratch files. Present once the call's data has outgrown memory. */
  spilledBytes?: number;
}

/** The options that every long call takes. */
export interface CallOptions {
  /** Stops the call, which then rejects with the code `ABORTED`. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

export const CALL_OPTIONS: OptionChecks<CallOptions> = {
  signal: checkThat("an AbortSignal", (value) => hasMethods(value, "addEventListener", "removeEventListener")),
  onProgress: aFunction,
};

export const SEEDED_OPTIONS: OptionChecks<CallOptions & { seed?: number }> = { seed: aNumber, ...CALL_OPTIONS };

/** Picks out `signal` and `onProgress`, to pass them on to another call. */
export function pickCallOptions({ signal, onProgress }: CallOptions): CallOptions {
  return { signal, onProgress };
}
