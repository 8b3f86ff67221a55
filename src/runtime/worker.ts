// Runs one task, which is a bundle of calls to a Rust kernel or to a function of a JavaScript module. This file is the
// entry point of the pool's workers. The calling thread runs small tasks through the same `runTask`.
import { types } from "node:util";
import { memoise } from "../base/collections.js";
import { RateloomError, isError } from "../base/errors.js";
import type { ErrorCode } from "../base/errors.js";
import { getClassName } from "../base/wording.js";
import { arrayName, asBytes } from "../columns/shared.js";
import type { Numbers } from "../columns/table.js";
import { addon, taskError } from "./addon.js";
import type { Addon, CallContext } from "./addon-types.js";
import { nudgeCollector, takeAllocatedBytes } from "./memory.js";
import { Region } from "./regions.js";
import { forgetSlabs, allocateInSlab } from "./slabs.js";
import type { Placement } from "./slabs.js";

export interface Task {
  /** The URL of the module that exports `name`. Without a module, `name` is an export of the addon. */
  module?: string;
  name: string;
  /** For each call, a kernel's request or the arguments of a module's function. */
  requests: unknown[];
  placement: Placement;
  /** A shared flag that becomes non-zero when the job is stopped. Kernels poll it. */
  stop: Int32Array;
  /** The count of garbage collections that account.ts has forced. A worker collects too when it sees this rise. */
  epoch: number;
  /**
   * "request" marks the task of a quick call that someone waits for, such as one user's recommendations, and is
   * unrelated to `requests`. Once an engine has served such a call, all its other tasks are "background".
   */
  priority?: "request" | "background";
}

export interface Outcome {
  results: unknown[];
  /** An error loses its class and its properties on the way out of a worker, so it travels as data. */
  failure?: { code: ErrorCode; message: string; stack?: string };
  allocatedBytes: number;
  /** The slabs that hold the results. The caller may spill them, and its `Lease` releases them when it ends. */
  slabs: SharedArrayBuffer[];
}

type Allocate = NonNullable<CallContext["allocate"]>;

/** Copies the arrays in a JavaScript task's result to slabs, where they can be leased and spilled as a kernel's are. */
function moveToSlabs(result: unknown, allocate: Allocate): unknown {
  // Parts that are shared, such as a dictionary, stay shared.
  const move = memoise((value: unknown): unknown => {
    if (types.isTypedArray(value)) {
      const copy = allocate(arrayName(value as Numbers), value.length);
      addon().copyBytes({ copies: [[asBytes(value), asBytes(copy)]] });
      return copy;
    }
    if (Array.isArray(value)) return value.map(moveIfObject);
    if (getClassName(value) !== "Object") return value;
    return Object.fromEntries(Object.entries(value as object).map(([key, part]) => [key, moveIfObject(part)]));
  });
  const moveIfObject = (value: unknown): unknown => (typeof value === "object" ? move(value) : value);
  return moveIfObject(result);
}

async function runCall({ module, name, stop }: Task, request: unknown, allocate: Allocate): Promise<unknown> {
  if (module === undefined) {
    const kernel = addon()[name as keyof Addon] as (given: unknown, context: CallContext) => unknown;
    return kernel(request, { stop, needsSharedOutputs: true, allocate });
  }
  const run = ((await import(module)) as Record<string, (...args: unknown[]) => unknown>)[name];
  if (!run) throw new RateloomError("INTERNAL", `no task is named ${name}`);
  return moveToSlabs(await run(...(request as unknown[])), allocate);
}

export async function runTask(task: Task): Promise<Outcome> {
  const used = new Set<Region>();
  const allocate: Allocate = (type, length) => allocateInSlab(task.placement, type, length, used);
  let results = [];
  let failure: Outcome["failure"];
  try {
    for (const request of task.requests) results.push(await runCall(task, request, allocate));
  } catch (error) {
    const { code, message } = taskError(error);
    failure = { code, message, stack: isError(error) ? error.stack : undefined };
    results = [];
  }
  return { results, failure, allocatedBytes: takeAllocatedBytes(), slabs: Array.from(used, ({ buffer }) => buffer) };
}

let collectedEpoch = 0;
let isInBackground = false;

/** The pool's entry point. */
export default async function runOnWorker(task: Task): Promise<Outcome> {
  if (task.priority === "background" && !isInBackground) {
    isInBackground = true;
    // Lowers this thread's scheduling priority. It is not raised again.
    addon().moveToBackground({});
  }
  if (task.epoch > collectedEpoch) {
    collectedEpoch = task.epoch;
    forgetSlabs();
    // Infinity forces a full collection, which takes a few milliseconds on a worker's small heap.
    nudgeCollector(Infinity);
    if ((addon().measureAnonymousMemory({}) ?? 0) > task.placement.overflow.ceiling / 2) addon().releaseFreeMemory({});
  }
  const outcome = await runTask(task);
  // This thread does not keep the slabs alive, so the caller watches any that are spilled from here on.
  for (const slab of outcome.slabs) new Region(slab).unwatch();
  return outcome;
}
