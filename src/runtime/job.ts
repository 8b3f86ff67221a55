// A job is one call of the public API. It sends the call's tasks to the pool, reports progress, and owns the call's
// cancellation and memory. `Job.map` runs one stage (stage.ts), which calls a kernel once for each of a list of requests.
import { setMaxListeners } from "node:events";
import { sharedArray } from "../columns/shared.js";
import { RateloomError } from "../base/errors.js";
import { tuning } from "../base/tuning.js";
import { addon, taskError } from "./addon.js";
import type { Addon, CallContext } from "./addon-types.js";
import type { Budget } from "./budget.js";
import type { Progress } from "./call-options.js";
import { hasHeldEventLoop, nextTurn } from "./event-loop.js";
import { JobMemory } from "./job-memory.js";
import type { Lease } from "./lease.js";
import type { Pool } from "./pool.js";
import type { Scratch } from "./scratch.js";
import { pingWorkers, runStage } from "./stage.js";
import type { MapOptions } from "./stage.js";

type Functions<T> = { [Name in keyof T]: (...args: never[]) => unknown };

export type Request<Name extends keyof Addon> = Parameters<Addon[Name]>[0];
export type Result<Name extends keyof Addon> = ReturnType<Addon[Name]>;

/** Is told of each file before it is read or replaced, and may refuse by throwing. */
export interface FileWatcher {
  reading(path: string): void;
  writing(path: string): void;
}

/** The parts of a `Session` that a job uses. */
export interface JobHost {
  readonly pool: Pool;
  readonly scratch: Scratch;
  readonly budget: Budget;
  readonly note: (message: string) => void;
  readonly watcher?: FileWatcher | undefined;
}

/** `inPieces` offers the event loop a turn after this many rows. */
export const PIECE_ROWS = 4096;
const PIECES_PER_MEASUREMENT = 32;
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
  readonly memory: JobMemory = new JobMemory(this);
  private stopFlag: Int32Array | undefined;
  private controller: AbortController | undefined;
  private abortReason: RateloomError | undefined;
  private readonly running = new Set<Promise<unknown>>();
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

  /** Creates an owner for results that are needed only for a while. */
  lease(): Lease {
    return this.memory.lease();
  }

  /** Runs `cleanup` when the job ends, however it does. */
  defer(cleanup: () => void): void {
    this.throwIfAborted();
    this.cleanups.push(cleanup);
  }

  /** Cancels work that was started ahead of need, such as prefetching, then frees its memory and runs the cleanups. */
  async end(): Promise<void> {
    this.abort(ENDED);
    if (this.running.size > 0) await this.drain();
    this.memory.release();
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
    const advance = (amount: number): void => {
      const { spilledBytes } = this.memory;
      done = Math.min(total, done + amount);
      this.onProgress?.({ stage, done, total, unit, ...(spilledBytes !== undefined && { spilledBytes }) });
    };
    advance(0);
    return advance;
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
      // A long loop may be filling a large array.
      if (from > 0 && (from / size) % PIECES_PER_MEASUREMENT === 0) await this.memory.makeRoom();
      visit(from, Math.min(length, from + size));
    }
  }

  /** Calls a kernel once for each request, and gives the results in the same order. */
  map<Name extends keyof Addon>(name: Name, requests: Request<Name>[], options: MapOptions): Promise<Result<Name>[]> {
    if (this.isRequest && options.nanos < tuning.inlineNanos / 8) return this.mapInline(name, requests, options);
    return this.track(runStage(this, { name, stop: this.getStopFlag() }, requests, options)) as Promise<Result<Name>[]>;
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
    const stage = runStage(this, { module: module.href, name, stop: this.getStopFlag() }, calls, options);
    return this.track(stage) as Promise<Awaited<ReturnType<Module[Name]>>[]>;
  }

  /** Sends each worker an empty task, by which it learns that it should collect its garbage. */
  letWorkersCollect(): Promise<void> {
    return pingWorkers(this, this.getStopFlag());
  }

  private getStopFlag(): Int32Array {
    return (this.stopFlag ??= sharedArray(Int32Array, 1));
  }

  private async track<T>(stage: Promise<T>): Promise<T> {
    this.running.add(stage);
    try {
      return await stage;
    } finally {
      this.running.delete(stage);
    }
  }
}
