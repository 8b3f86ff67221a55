// A session is the state that an engine shares with its frames and models: the pool, the memory budget, the
// scratch files and the running jobs. Every public call enters here, has its options checked, and runs as a `Job`.
//
// A request is a quick call that someone waits for, such as one user's list. Its kernels run on the calling thread and
// return ordinary arrays, since a message or a shared buffer would cost more than they do. From the first request on,
// other jobs yield the event loop sooner, and their workers run at a lower priority.
import { RateloomError, isError } from "../base/errors.js";
import { checkOptions } from "../base/options.js";
import type { OptionChecks } from "../base/options.js";
import { account } from "./account.js";
import { detectOutOfMemory } from "./addon.js";
import { Budget } from "./budget.js";
import { Job } from "./job.js";
import type { CallOptions } from "./call-options.js";
import type { FileWatcher, JobHost } from "./job.js";
import { Pool } from "./pool.js";
import { Scratch } from "./scratch.js";

export const DIALECTS = ["standard", "spark"] as const;

/** In "standard" SQL, `"…"` is a name and a backslash is itself. In "spark", `"…"` is a string and a backslash escapes. */
export type Dialect = (typeof DIALECTS)[number];

function detectStackOverflow(cause: unknown): RateloomError | undefined {
  if (!(isError(cause) && cause.name === "RangeError" && cause.message.includes("call stack"))) return undefined;
  const cure = "Use fewer steps, or write part of the result to a file and go on from there.";
  return new RateloomError("LIMIT", `the query is nested too deeply. ${cure}`, { cause });
}

/** Chooses the error that the caller sees. If the job was stopped, the reason for that is thrown instead. */
function translateError(job: Job, error: unknown): unknown {
  job.throwIfAborted();
  return detectOutOfMemory(error) ?? detectStackOverflow(error) ?? error;
}

/** Reports a stack overflow as a LIMIT error, for planning that runs outside any job. */
export function guardStackDepth<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw detectStackOverflow(error) ?? error;
  }
}

type PublicCall = <Options extends CallOptions, T>(
  name: string,
  given: Options | undefined,
  checks: OptionChecks<Options>,
  work: (options: Options, job: Job) => Promise<T>,
) => Promise<T>;

export class Session implements JobHost {
  readonly pool: Pool;
  readonly scratch: Scratch;
  readonly budget: Budget;
  readonly lenientCasts: boolean;
  watcher: FileWatcher | undefined;
  /** A hook that ends whatever else the engine has started, such as a Spark driver. */
  beforeClosing: (() => Promise<void>) | undefined;
  private readonly jobs = new Set<Job>();
  private closing: Promise<void> | undefined;

  constructor(
    threads: number,
    readonly note: (message: string) => void,
    readonly dialect: Dialect = "standard",
    { memory, scratch, lenientCasts = false }: { memory?: number; scratch?: string; lenientCasts?: boolean } = {},
  ) {
    this.lenientCasts = lenientCasts;
    this.pool = new Pool(threads, memory);
    this.scratch = new Scratch(scratch);
    this.budget = new Budget(memory, threads, this.scratch);
  }

  get threads(): number {
    return this.pool.threads;
  }

  requireOpen(): void {
    if (this.closing) throw new RateloomError("CLOSED", "the engine is closed; create a new one");
  }

  /** Starts a job. `finish` must be called when it is over, however it ends. */
  private begin({ signal, onProgress }: CallOptions, isRequest: boolean): { job: Job; finish: () => Promise<void> } {
    this.requireOpen();
    const job = new Job(this, onProgress, isRequest);
    const abort = (): void => job.abort(new RateloomError("ABORTED", "the job was stopped", { cause: signal?.reason }));
    signal?.addEventListener("abort", abort);
    if (signal?.aborted) abort();
    // A request needs little memory, and putting the limit in force would take a third of its time.
    const deactivate = isRequest ? undefined : this.budget.activate();
    this.jobs.add(job);
    const finish = async (): Promise<void> => {
      signal?.removeEventListener("abort", abort);
      await job.end();
      deactivate?.();
      this.jobs.delete(job);
      // Collecting would slow a request down, so a request leaves it to any other job that is still running.
      if (!isRequest || this.jobs.size === 0) account.collectAfterJob();
    };
    return { job, finish };
  }

  async run<T>(options: CallOptions, work: (job: Job) => Promise<T>, isRequest = false): Promise<T> {
    const { job, finish } = this.begin(options, isRequest);
    try {
      job.throwIfAborted();
      return await work(job);
    } catch (error) {
      throw translateError(job, error);
    } finally {
      await finish();
    }
  }

  private createEntryPoint(isRequest: boolean): PublicCall {
    return async (name, given, checks, work) => {
      const options = checkOptions(name, given, checks, this.note);
      this.pool.isServing ||= isRequest;
      return this.run(options, (job) => work(options, job), isRequest);
    };
  }

  /** Checks a public call's options, and runs it as a job. */
  readonly call = this.createEntryPoint(false);
  /** Like `call`, for a request. */
  readonly request = this.createEntryPoint(true);

  /** Runs a job as an async iterator. The job starts with the first value that is asked for, and ends with the loop. */
  async *iterate<T>(options: CallOptions, work: (job: Job) => AsyncIterable<T>): AsyncGenerator<T, void, void> {
    const { job, finish } = this.begin(options, false);
    try {
      job.throwIfAborted();
      yield* work(job);
    } catch (error) {
      throw translateError(job, error);
    } finally {
      await finish();
    }
  }

  private async end(): Promise<void> {
    for (const job of this.jobs) job.abort(new RateloomError("CLOSED", "the engine was closed while the job ran"));
    await Promise.all(Array.from(this.jobs, (job) => job.drain()));
    await this.beforeClosing?.();
    await this.pool.close();
    this.scratch.close();
    account.releaseAll();
  }

  close(): Promise<void> {
    this.closing ??= this.end();
    return this.closing;
  }
}
