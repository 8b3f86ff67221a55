import { setMaxListeners } from "node:events";
import { setImmediate } from "node:timers/promises";
import { sharedArray } from "../columns/shared.js";
import { RateloomError, at } from "../errors.js";
import { tuning } from "../tuning.js";
import type { Addon } from "./addon-types.js";
import { taskError } from "./addon.js";
import { TASKS_PER_WORKER } from "./pool.js";
import type { Pool } from "./pool.js";

export interface Progress {
  /** What is being done, such as "reading" or "training". */
  stage: string;
  done: number;
  total: number;
  unit: "bytes" | "rows" | "iterations" | "tasks";
}

/** Every long call takes these. */
export interface CallOptions {
  /** Stops the call, which then rejects with the code `ABORTED`. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

export interface MapOptions {
  /** A rough cost of all the tasks together, which decides whether they are worth threads. */
  nanos: number;
  onDone?: (index: number) => void;
  /** For JavaScript that may never return by itself. */
  killable?: boolean;
}

type Functions<T> = { [Name in keyof T]: (...args: never[]) => unknown };

let lastScope = 0;
let lastYield = 0;

/** One call of the public API: its tasks, progress and cancellation. */
export class Job {
  private readonly stop = sharedArray(Int32Array, 1);
  private readonly controller = new AbortController();
  private readonly running = new Set<Promise<unknown>>();

  constructor(
    private readonly pool: Pool,
    /** Tells the user what was assumed or left out. */
    readonly note: (message: string) => void,
    /** A fresh path that lasts until the engine closes. */
    readonly scratchPath: () => string,
    private readonly onProgress?: (progress: Progress) => void,
  ) {
    setMaxListeners(0, this.controller.signal);
  }

  get threads(): number {
    return this.pool.threads;
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  abort(reason: RateloomError): void {
    // Aborting a promise does not stop native code, so the kernels poll this flag.
    Atomics.store(this.stop, 0, 1);
    this.controller.abort(reason);
  }

  /** Resolves once none of the job's tasks touches memory any more. */
  async drain(): Promise<void> {
    await Promise.allSettled(this.running);
  }

  /** Returns a function that advances the stage's progress. */
  stage(stage: string, total: number, unit: Progress["unit"]): (amount: number) => void {
    let done = 0;
    this.onProgress?.({ stage, done, total, unit });
    return (amount) => this.onProgress?.({ stage, done: Math.min(total, (done += amount)), total, unit });
  }

  /** Lets the event loop run, if work on this thread has held it for a while. */
  async breathe(): Promise<void> {
    if (performance.now() - lastYield > 10) {
      await setImmediate();
      lastYield = performance.now();
    }
    this.signal.throwIfAborted();
  }

  /** Calls a kernel once for each list of arguments, and gives the results in the same order. */
  map<Name extends keyof Addon>(
    name: Name,
    calls: Parameters<Addon[Name]>[],
    options: MapOptions,
  ): Promise<ReturnType<Addon[Name]>[]> {
    return this.dispatch(undefined, name, calls, options) as Promise<ReturnType<Addon[Name]>[]>;
  }

  async call<Name extends keyof Addon>(
    name: Name,
    args: Parameters<Addon[Name]>,
    nanos: number,
  ): Promise<ReturnType<Addon[Name]>> {
    return (await this.map(name, [args], { nanos }))[0] as ReturnType<Addon[Name]>;
  }

  /** Like `map`, for an export of a feature's own task module. */
  mapModule<Module extends Functions<Module>, Name extends keyof Module & string>(
    module: URL,
    name: Name,
    calls: Parameters<Module[Name]>[],
    options: MapOptions,
  ): Promise<Awaited<ReturnType<Module[Name]>>[]> {
    return this.dispatch(module.href, name, calls, options) as Promise<Awaited<ReturnType<Module[Name]>>[]>;
  }

  private async dispatch(
    module: string | undefined,
    name: string,
    calls: unknown[][],
    options: MapOptions,
  ): Promise<unknown[]> {
    const inline = options.nanos < tuning.inlineNanos / (this.pool.isStarted ? 30 : 1);
    const scope = ++lastScope;
    const results = new Array<unknown>(calls.length);
    const failures = new Map<number, unknown>();
    let next = 0;
    const feed = async (): Promise<void> => {
      while (next < calls.length && failures.size === 0) {
        const index = next++;
        try {
          if (inline) await this.breathe();
          this.signal.throwIfAborted();
          const task = { module, name, args: at(calls, index), scope, stop: this.stop };
          results[index] = await this.pool
            .run(task, inline, options.killable ? this.signal : undefined)
            .catch((error: unknown) => {
              throw taskError(error);
            });
          options.onDone?.(index);
        } catch (error) {
          failures.set(index, error);
        }
      }
    };
    // A few long tasks must not queue behind one another in the same worker.
    const depth = calls.length > 4 * this.threads ? TASKS_PER_WORKER : 1;
    const feeding = Promise.all(Array.from({ length: inline ? 1 : depth * this.threads }, feed));
    this.running.add(feeding);
    await feeding;
    this.running.delete(feeding);
    this.signal.throwIfAborted();
    // The earliest task's error is the same at any thread count.
    if (failures.size > 0) throw failures.get(Math.min(...failures.keys()));
    return results;
  }
}
