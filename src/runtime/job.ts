// A job is one call of the public API. It sends the call's tasks to the pool, reports progress, and owns the call's
// cancellation and leases.
//
// `Job.map` runs one stage, which calls a kernel once for each of a list of requests:
// 1. The estimated cost decides whether the stage runs on the calling thread or on workers.
// 2. A few feeder loops each take the next requests, bundle the short ones into one task, and wait for the result.
// 3. After a failure no more tasks start, and the error of the earliest task is thrown.
// 4. The stage's name, task count and times are published on the diagnostics channel "rateloom:stage".
import { channel } from "node:diagnostics_channel";
import { setMaxListeners } from "node:events";
import { sharedArray } from "../columns/shared.js";
import { RateloomError } from "../base/errors.js";
import { tuning } from "../base/tuning.js";
import { Lease, account, newScope } from "./account.js";
import { addon, taskError } from "./addon.js";
import type { Addon, CallContext } from "./addon-types.js";
import type { Progress } from "./call-options.js";
import { hasHeldEventLoop, nextTurn } from "./event-loop.js";
import { TASKS_PER_WORKER } from "./pool.js";
import type { Pool } from "./pool.js";
import type { Scratch } from "./scratch.js";
import type { Outcome, Task } from "./worker.js";

export interface MapOptions {
  /** The estimated cost of all the tasks together, in nanoseconds. It decides whether they are worth threads. */
  nanos: number;
  /** The owner of the results. Without a lease, they belong to the garbage collector. */
  lease?: Lease;
  onDone?: (index: number) => void;
  /** For JavaScript that may never return. The task has a worker to itself, and stopping the job terminates it. */
  killable?: boolean;
}

type Functions<T> = { [Name in keyof T]: (...args: never[]) => unknown };

export type Request<Name extends keyof Addon> = Parameters<Addon[Name]>[0];
type Result<Name extends keyof Addon> = ReturnType<Addon[Name]>;

/** Is told of each file before it is read or replaced, and may refuse by throwing. */
export interface FileWatcher {
  reading(path: string): void;
  writing(path: string): void;
}

/** The parts of a `Session` that a job uses. */
export interface JobHost {
  readonly pool: Pool;
  readonly scratch: Scratch;
  readonly note: (message: string) => void;
  readonly watcher?: FileWatcher | undefined;
}

/** The message that the diagnostics channel "rateloom:stage" gets for each stage. Times are `performance.now()`. */
export interface Stage {
  name: string;
  tasks: number;
  /** Whether the stage ran on the calling thread. */
  inline: boolean;
  start: number;
  end: number;
}

/** A message to a worker and back costs a fifth of a millisecond, so short tasks travel in bundles of this much work. */
const BUNDLE_NANOS = 10e6;

const stageChannel = channel("rateloom:stage");

/** `inPieces` offers the event loop a turn after this many rows. */
export const PIECE_ROWS = 4096;
/** How long work may hold the event loop. */
const TURN_MILLIS = 4;

/** Calls a kernel on this thread. Its results are ordinary arrays. */
export function callKernel<Name extends keyof Addon>(
  name: Name,
  request: Request<Name>,
  context?: CallContext,
): Result<Name> {
  try {
    return (addon()[name] as (given: Request<Name>, context?: CallContext) => Result<Name>)(request, context);
  } catch (error) {
    throw taskError(error);
  }
}

const ENDED = new RateloomError("ABORTED", "the job has ended");

/** The stop flag and the AbortController are created on first use, because a quick call needs neither. */
export class Job {
  private stopFlag: Int32Array | undefined;
  private controller: AbortController | undefined;
  private abortReason: RateloomError | undefined;
  private readonly running = new Set<Promise<unknown>>();
  private readonly leases = new Set<Lease>();
  private readonly cleanups: (() => void)[] = [];
  private readonly sentNotes = new Set<string>();
  private isQuiet = false;

  /** `isRequest` marks a quick call that someone waits for, such as one list. It goes ahead of other jobs. */
  constructor(
    readonly host: JobHost,
    private readonly onProgress?: (progress: Progress) => void,
    readonly isRequest = false,
  ) {}

  /**
   * Tells the user what was assumed or left out. Repeats are dropped, since a query may restart after a wrong guess.
   */
  readonly note = (message: string): void => {
    if (this.isQuiet || this.sentNotes.has(message)) return;
    this.sentNotes.add(message);
    this.host.note(message);
  };

  /** Runs work whose notes would only repeat others in new words, or speak of a model that the user never sees. */
  async withoutNotes<T>(work: () => Promise<T>): Promise<T> {
    const wasQuiet = this.isQuiet;
    this.isQuiet = true;
    try {
      return await work();
    } finally {
      this.isQuiet = wasQuiet;
    }
  }

  get threads(): number {
    return this.host.pool.threads;
  }

  get signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      setMaxListeners(0, this.controller.signal);
      if (this.abortReason) this.controller.abort(this.abortReason);
    }
    return this.controller.signal;
  }

  abort(reason: RateloomError): void {
    this.abortReason ??= reason;
    // Aborting a promise does not stop native code, so the kernels poll this flag.
    if (this.stopFlag) Atomics.store(this.stopFlag, 0, 1);
    this.controller?.abort(reason);
  }

  throwIfAborted(): void {
    if (this.abortReason) throw this.abortReason;
  }

  /** Rejects as soon as the job is stopped, even if `work` waits for something that has stalled. */
  untilStopped<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      work.then(resolve, reject);
      this.throwIfAborted();
      this.signal.addEventListener("abort", () => reject(this.signal.reason as Error));
    });
  }

  /** Waits until none of the job's tasks is running, and so none can write to memory. */
  async drain(): Promise<void> {
    await Promise.allSettled(this.running);
  }

  /** Creates an owner for results that are needed only for a while. See account.ts. */
  lease(): Lease {
    const lease = new Lease((ended) => this.leases.delete(ended));
    this.leases.add(lease);
    return lease;
  }

  /** Runs `cleanup` when the job ends, however it does. */
  defer(cleanup: () => void): void {
    this.throwIfAborted();
    this.cleanups.push(cleanup);
  }

  /** Cancels work that was started ahead of need, such as prefetching, then ends the leases and runs the cleanups. */
  async end(): Promise<void> {
    this.abort(ENDED);
    if (this.running.size > 0) await this.drain();
    for (const lease of this.leases) lease.release();
    for (const cleanup of this.cleanups) cleanup();
  }

  /**
   * Announces the total cost of many coming stages, which may be worth starting threads although no single stage is.
   */
  expect(nanos: number): void {
    this.host.pool.expect(nanos);
  }

  /** Starts to report a stage's progress, and returns the function that advances it. */
  stage(stage: string, total: number, unit: Progress["unit"]): (amount: number) => void {
    let done = 0;
    this.onProgress?.({ stage, done, total, unit });
    return (amount) => {
      done = Math.min(total, done + amount);
      this.onProgress?.({ stage, done, total, unit });
    };
  }

  /** Lets the event loop run, if work on this thread has held it for a while. */
  async yieldToEventLoop(): Promise<void> {
    const shouldFavourRequests = this.host.pool.isServing && !this.isRequest;
    if (hasHeldEventLoop(shouldFavourRequests ? TURN_MILLIS / 40 : TURN_MILLIS)) await nextTurn();
    this.throwIfAborted();
  }

  /**
   * Runs a loop over `0..length` on this thread, in pieces, so that the event loop gets a turn every 4 ms. Every loop
   * over rows or ids on the calling thread should go through here.
   */
  async inPieces(length: number, visit: (from: number, to: number) => void, size = PIECE_ROWS): Promise<void> {
    for (let from = 0; from < length; from += size) {
      await this.yieldToEventLoop();
      visit(from, Math.min(length, from + size));
    }
  }

  /** Calls a kernel once for each request, and gives the results in the same order. */
  map<Name extends keyof Addon>(name: Name, requests: Request<Name>[], options: MapOptions): Promise<Result<Name>[]> {
    if (this.isRequest && options.nanos < tuning.inlineNanos / 8) return this.mapInline(name, requests, options);
    return this.dispatch(undefined, name, requests, options) as Promise<Result<Name>[]>;
  }

  /**
   * Makes a request's cheap calls directly. A message to a worker, or shared memory for the results, would cost more.
   */
  private async mapInline<Name extends keyof Addon>(
    name: Name,
    requests: Request<Name>[],
    { onDone }: MapOptions,
  ): Promise<Result<Name>[]> {
    await this.yieldToEventLoop();
    return requests.map((request, index) => {
      // The same call with more data would run on a worker, so it follows the workers' rule.
      const result = callKernel(name, request, { needsSharedOutputs: true });
      onDone?.(index);
      return result;
    });
  }

  /** Calls a kernel once. `nanos` is the estimated cost. */
  async call<Name extends keyof Addon>(name: Name, request: Request<Name>, nanos: number): Promise<Result<Name>> {
    return (await this.map(name, [request], { nanos }))[0] as Result<Name>;
  }

  /** Like `map`, but calls a JavaScript function that `module` exports instead of a Rust kernel. */
  mapModule<Module extends Functions<Module>, Name extends keyof Module & string>(
    module: URL,
    name: Name,
    calls: Parameters<Module[Name]>[],
    options: MapOptions,
  ): Promise<Awaited<ReturnType<Module[Name]>>[]> {
    return this.dispatch(module.href, name, calls, options) as Promise<Awaited<ReturnType<Module[Name]>>[]>;
  }

  private async runTask(task: Task, inline: boolean, { lease, killable }: MapOptions): Promise<unknown[]> {
    let outcome: Outcome | undefined;
    lease?.beginTask();
    try {
      outcome = await this.host.pool.run(task, inline, killable ? this.signal : undefined);
    } catch (error) {
      throw taskError(error);
    } finally {
      lease?.endTask(outcome?.slabs ?? []);
    }
    const { results, failure, allocatedBytes } = outcome;
    account.recordAllocation(allocatedBytes);
    if (failure)
      throw new RateloomError(
        failure.code,
        failure.message,
        failure.code === "INTERNAL" ? { cause: failure.stack } : {},
      );
    return results;
  }

  /** Runs one stage, by the steps at the top of this file. Without a `module`, `name` is a kernel. */
  private async dispatch(
    module: string | undefined,
    name: string,
    requests: unknown[],
    options: MapOptions,
  ): Promise<unknown[]> {
    const { pool } = this.host;
    const inline = pool.isBetterInline(options.nanos, this.isRequest);
    const stop = (this.stopFlag ??= sharedArray(Int32Array, 1));
    const scope = options.lease?.scope ?? newScope();
    const results = new Array<unknown>(requests.length);
    const failures = new Map<number, unknown>();
    const start = performance.now();
    const maxBundleSize = inline ? 1 : (BUNDLE_NANOS * requests.length) / options.nanos;
    let next = 0;
    const feed = async (): Promise<void> => {
      while (next < requests.length && failures.size === 0) {
        const index = next;
        // Bundles shrink towards the end, so that all threads finish together.
        next += Math.max(1, Math.floor(Math.min(maxBundleSize, (requests.length - index) / (4 * this.threads))));
        const bundle = requests.slice(index, next);
        try {
          if (inline) await this.yieldToEventLoop();
          this.throwIfAborted();
          const priority = this.isRequest ? "request" : pool.isServing ? "background" : undefined;
          const task: Task = { module, name, requests: bundle, scope, stop, epoch: account.epoch, priority };
          for (const [offset, result] of (await this.runTask(task, inline, options)).entries()) {
            results[index + offset] = result;
            options.onDone?.(index + offset);
          }
        } catch (error) {
          failures.set(index, error);
        }
      }
    };
    // A few long tasks must not queue behind one another in the same worker.
    const tasksPerWorker = requests.length > 4 * this.threads ? TASKS_PER_WORKER : 1;
    const feeders = Promise.all(Array.from({ length: inline ? 1 : tasksPerWorker * this.threads }, feed));
    this.running.add(feeders);
    await feeders;
    this.running.delete(feeders);
    if (stageChannel.hasSubscribers)
      stageChannel.publish({ name, tasks: requests.length, inline, start, end: performance.now() } satisfies Stage);
    this.throwIfAborted();
    // Throwing the earliest task's error gives the same error at any thread count.
    if (failures.size > 0) throw failures.get(Math.min(...failures.keys()));
    return results;
  }
}
