// Runs one stage of a job, which calls a kernel once for each of a list of requests:
// 1. The estimated cost decides whether the stage runs on the calling thread or on workers.
// 2. A few feeder loops each make room in memory, take the next requests, bundle the short ones into one task, and wait
//    for the result.
// 3. After a failure no more tasks start, and the error of the earliest task is thrown.
// 4. The stage's name, task count and times are published on the diagnostics channel "rateloom:stage".
import { channel } from "node:diagnostics_channel";
import { range } from "../base/collections.js";
import { RateloomError } from "../base/errors.js";
import { tuning } from "../base/tuning.js";
import { account } from "./account.js";
import { taskError } from "./addon.js";
import type { Budget } from "./budget.js";
import type { JobMemory } from "./job-memory.js";
import { newScope } from "./lease.js";
import type { Lease } from "./lease.js";
import { TASKS_PER_WORKER } from "./pool.js";
import type { Pool } from "./pool.js";
import { Region } from "./regions.js";
import type { Placement } from "./slabs.js";
import { spiller } from "./spiller.js";
import type { Outcome, Task } from "./worker.js";

/** The part of a `Job` that a stage uses. */
interface StageJob {
  readonly host: { readonly pool: Pool; readonly budget: Budget };
  readonly memory: JobMemory;
  readonly signal: AbortSignal;
  readonly threads: number;
  readonly isRequest: boolean;
  throwIfAborted(): void;
  yieldToEventLoop(): Promise<void>;
}

export interface MapOptions {
  /** The estimated cost of all the tasks together, in nanoseconds. It decides whether they are worth threads. */
  nanos: number;
  /** The owner of the results. Without a lease, they belong to the garbage collector. */
  lease?: Lease;
  onDone?: (index: number) => void;
  /** For JavaScript that may never return. The task has a worker to itself, and stopping the job terminates it. */
  killable?: boolean;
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

function choosePlacement(job: StageJob, lease?: Lease): Placement {
  return {
    scope: lease?.scope ?? newScope(),
    isLeased: lease !== undefined,
    smallScopeBytes: tuning.smallScopeBytes,
    overflow: spiller.overflow ?? job.host.budget.overflow,
  };
}

async function runTask(
  job: StageJob,
  task: Task,
  inline: boolean,
  { lease, killable }: MapOptions,
): Promise<unknown[]> {
  let outcome: Outcome | undefined;
  lease?.beginTask();
  try {
    outcome = await job.host.pool.run(task, inline, killable ? job.signal : undefined);
  } catch (error) {
    throw taskError(error);
  } finally {
    const slabs = outcome?.slabs.map((buffer) => new Region(buffer)) ?? [];
    for (const slab of slabs) spiller.add(slab);
    lease?.endTask(slabs);
  }
  const { results, failure, allocatedBytes } = outcome;
  account.recordAllocation(allocatedBytes);
  if (failure)
    throw new RateloomError(failure.code, failure.message, failure.code === "INTERNAL" ? { cause: failure.stack } : {});
  return results;
}

/** Runs an empty task for each worker, if the workers have started. An idle worker gets one of them. */
export async function pingWorkers(job: StageJob, stop: Int32Array): Promise<void> {
  const { pool } = job.host;
  const task: Task = { name: "", requests: [], placement: choosePlacement(job), stop, epoch: account.epoch };
  if (pool.hasStarted) await Promise.allSettled(range(pool.threads).map(() => pool.run(task, false)));
}

/** Runs the steps at the top of this file. Without a `module`, `name` is a kernel. */
export async function runStage(
  job: StageJob,
  callee: Pick<Task, "module" | "name" | "stop">,
  requests: unknown[],
  options: MapOptions,
): Promise<unknown[]> {
  const { pool } = job.host;
  const inline = pool.isBetterInline(options.nanos, job.isRequest);
  const placement = choosePlacement(job, options.lease);
  const results = new Array<unknown>(requests.length);
  const failures = new Map<number, unknown>();
  const start = performance.now();
  const maxBundleSize = inline ? 1 : (BUNDLE_NANOS * requests.length) / options.nanos;
  // A very short stage goes to each thread in one message, since more would cost more than they even out.
  const minBundleSize = inline || options.nanos > 2 * BUNDLE_NANOS ? 1 : Math.ceil(requests.length / job.threads);
  let next = 0;
  const feed = async (): Promise<void> => {
    while (next < requests.length && failures.size === 0) {
      const index = next;
      // Bundles shrink towards the end, so that all threads finish together.
      next += Math.max(
        minBundleSize,
        Math.floor(Math.min(maxBundleSize, (requests.length - index) / (4 * job.threads))),
      );
      const bundle = requests.slice(index, next);
      try {
        if (inline) await job.yieldToEventLoop();
        const makingRoom = job.memory.makeRoom();
        if (makingRoom) await makingRoom;
        job.throwIfAborted();
        const priority = job.isRequest ? "request" : pool.isServing ? "background" : undefined;
        const task: Task = { ...callee, requests: bundle, placement, epoch: account.epoch, priority };
        for (const [offset, result] of (await runTask(job, task, inline, options)).entries()) {
          results[index + offset] = result;
          options.onDone?.(index + offset);
        }
      } catch (error) {
        failures.set(index, error);
      }
    }
  };
  // A few long tasks must not queue behind one another in the same worker.
  const tasksPerWorker = requests.length > 4 * job.threads ? TASKS_PER_WORKER : 1;
  await Promise.all(Array.from({ length: inline ? 1 : tasksPerWorker * job.threads }, feed));
  if (stageChannel.hasSubscribers) {
    const stage: Stage = { name: callee.name, tasks: requests.length, inline, start, end: performance.now() };
    stageChannel.publish(stage);
  }
  job.throwIfAborted();
  // Throwing the earliest task's error gives the same error at any thread count.
  if (failures.size > 0) throw failures.get(Math.min(...failures.keys()));
  return results;
}
