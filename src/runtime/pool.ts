// The piscina pool, which is the only source of compute threads, so that `local[N]` means N.
//
// A pool takes 80 ms to start, so the workers start only with the first task that is worth them, and small jobs stay on
// the calling thread. Tasks of requests (see session.ts) go ahead of all others in the queue.
//
// A request is a quick call that someone waits for, such as one user's list. Costs are estimates in nanoseconds.
import type { ResourceLimits } from "node:worker_threads";
import type { Piscina, TaskQueue } from "piscina";
import { RateloomError } from "../base/errors.js";
import { tuning } from "../base/tuning.js";
import { formatBytes, option, plural } from "../base/wording.js";
import { freeAddressSpace } from "./machine.js";
import { forgetSlabs } from "./slabs.js";
import { runTask } from "./worker.js";
import type { Outcome, Task } from "./worker.js";

/** A second task waits in each worker, so that it never idles while the main thread is told of the first. */
export const TASKS_PER_WORKER = 2;

/**
 * The address space that a worker reserves when its code range is `CODE_MEGABYTES`. Newer V8s add tables of 256 MiB.
 */
const WORKER_ADDRESS_BYTES = (parseInt(process.versions.node) > 24 ? 448 : 128) << 20;
const CODE_MEGABYTES = 32;
const LOW_MEMORY = 2 ** 30;

/**
 * Under `ulimit -v`, shrinks the workers' reservations, or throws if they still would not fit. V8 would end the whole
 * process if a new thread found too little address space.
 */
function chooseResourceLimits(threads: number): ResourceLimits | undefined {
  const free = freeAddressSpace();
  if (free === Infinity) return undefined;
  if (free >= threads * WORKER_ADDRESS_BYTES) return { codeRangeSizeMb: CODE_MEGABYTES };
  throw new RateloomError(
    "LIMIT",
    `starting ${plural(threads, "thread")} needs ${formatBytes(threads * WORKER_ADDRESS_BYTES)} of address space, and "ulimit -v" leaves ${formatBytes(free)}. ` +
      `Raise that limit, or lower ${option("threads")}. ${option("memory")} limits the memory that is really used.`,
  );
}

type QueuedTask = Parameters<TaskQueue["push"]>[0];

/** The queue of tasks that wait for a worker. It serves the tasks of requests before all others. */
class RequestsFirstQueue implements TaskQueue {
  private readonly requests: QueuedTask[] = [];
  private readonly others: QueuedTask[] = [];

  constructor(private readonly isRequest: (queued: QueuedTask) => boolean) {}

  get size(): number {
    return this.requests.length + this.others.length;
  }

  private chooseQueue(queued: QueuedTask): QueuedTask[] {
    return this.isRequest(queued) ? this.requests : this.others;
  }

  push(queued: QueuedTask): void {
    this.chooseQueue(queued).push(queued);
  }

  unshift(queued: QueuedTask): void {
    this.chooseQueue(queued).unshift(queued);
  }

  shift(): QueuedTask | null {
    return this.requests.shift() ?? this.others.shift() ?? null;
  }

  remove(queued: QueuedTask): void {
    const queue = this.chooseQueue(queued);
    if (queue.includes(queued)) queue.splice(queue.indexOf(queued), 1);
  }
}

/** V8 lets a thread's garbage grow with the most that its heap may hold, so a low limit on memory lowers that too. */
function limitHeap(memory: number): ResourceLimits | undefined {
  return memory < LOW_MEMORY ? { maxYoungGenerationSizeMb: 8, maxOldGenerationSizeMb: 1024 } : undefined;
}

export class Pool {
  private workers: Promise<Piscina<Task, Outcome>> | undefined;
  private closed = false;
  /** The key under which piscina shows a task's priority to the queue. It is known once piscina has loaded. */
  private queueOptionsKey: symbol = Symbol();
  /** The count of running and queued tasks that do not belong to a request. */
  private backgroundTasks = 0;
  /** Becomes true with the engine's first request. From then on, other jobs give way to requests. */
  isServing = false;

  /** `memory` is the limit that the user has set, in bytes. */
  constructor(
    readonly threads: number,
    private readonly memory = Infinity,
  ) {}

  get hasStarted(): boolean {
    return this.workers !== undefined;
  }

  /** Whether work of this estimated cost should run on the calling thread. The bar is lower once the workers exist. */
  isBetterInline(nanos: number, isRequest: boolean): boolean {
    // A request would wait longer than this for a worker to start, or to finish a task of training.
    if (isRequest && (!this.workers || this.backgroundTasks > 0)) return nanos < 1.5 * tuning.inlineNanos;
    if (this.isServing) return nanos < tuning.inlineNanos / 100;
    return nanos < tuning.inlineNanos / (this.workers ? 30 : 1);
  }

  /** Starts the workers early, if sharing this much work among them saves more time than their start takes. */
  expect(nanos: number): void {
    if (this.closed || this.workers || this.threads === 1 || nanos < 20 * tuning.inlineNanos) return;
    this.workers = this.start();
    // A failure to start is reported by the first task.
    this.workers.catch(() => undefined);
  }

  private async start(): Promise<Piscina<Task, Outcome>> {
    const resourceLimits = { ...chooseResourceLimits(this.threads), ...limitHeap(this.memory) };
    const { Piscina, queueOptionsSymbol } = await import("piscina");
    this.queueOptionsKey = queueOptionsSymbol;
    const workers = new Piscina<Task, Outcome>({
      filename: new URL("./worker.js", import.meta.url).href,
      minThreads: this.threads,
      maxThreads: this.threads,
      concurrentTasksPerWorker: TASKS_PER_WORKER,
      taskQueue: new RequestsFirstQueue((queued) => Reflect.get(queued, queueOptionsSymbol) === "request"),
      recordTiming: false,
      resourceLimits,
      // The host's flags, such as --input-type or a loader, are not meant for these workers.
      execArgv: [],
    });
    // A worker that dies rejects its own tasks and is replaced. Without a listener, the event would end the process.
    workers.on("error", () => undefined);
    return workers;
  }

  /**
   * Runs a task. Aborting `kill` terminates its worker, which is the only way to stop JavaScript such as a runaway
   * regex. With `inline`, the task runs on the calling thread instead.
   */
  async run(task: Task, inline: boolean, kill?: AbortSignal): Promise<Outcome> {
    if (this.closed) throw new RateloomError("CLOSED", "the engine is closed");
    if (inline) return runTask(task);
    this.workers ??= this.start();
    const workers = await this.workers;
    const increment = Number(task.priority !== "request");
    this.backgroundTasks += increment;
    try {
      return await workers.run({ ...task, [this.queueOptionsKey]: task.priority }, { signal: kill });
    } finally {
      this.backgroundTasks -= increment;
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    forgetSlabs();
    // A pool that could not start has nothing to end.
    await this.workers?.then(
      (workers) => workers.destroy(),
      () => undefined,
    );
  }
}
