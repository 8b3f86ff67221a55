// A lease owns the results of tasks that are needed only for a while.
//
// When the lease ends, its slabs (slabs.ts) are reused immediately, and after the job most of their pages go back to the
// system. A lease ends with its `using` block, or at the latest with its job, but never while a task still writes to it.
import { RateloomError } from "../base/errors.js";
import { account } from "./account.js";
import type { Region } from "./regions.js";
import { keepSlab } from "./slabs.js";

// `using` needs this symbol, which Node lacks before 20.4 and inside some test runners.
(Symbol as { dispose: symbol }).dispose ??= Symbol.for("nodejs.dispose");

let lastScope = 0;

/** Returns a fresh id for a group of results that share slabs. */
export function newScope(): number {
  return ++lastScope;
}

/**
 * Owns the results of the tasks that are run with it. The results are valid until `release`, which `using` calls, or
 * until the job ends. Call `keep` first if they must last longer.
 */
export class Lease {
  readonly scope = newScope();
  private readonly slabs = new Map<string, Region>();
  private outcome: "undecided" | "keep" | "release" = "undecided";
  private runningTasks = 0;

  constructor(private readonly onEnd: (lease: Lease) => void) {}

  beginTask(): void {
    if (this.outcome === "release") throw new RateloomError("INTERNAL", "a task was given a lease that has ended");
    this.runningTasks++;
  }

  /** Takes ownership of the slabs that the finished task wrote to. */
  endTask(slabs: readonly Region[]): void {
    this.runningTasks--;
    for (const slab of slabs.filter(({ id }) => !this.slabs.has(id))) {
      this.slabs.set(slab.id, slab);
      account.leasedBytes += slab.capacity;
    }
    this.endIfIdle();
  }

  /** Leaves the results to the garbage collector, so that they last as long as anything refers to them. */
  keep(): void {
    if (this.outcome === "release") throw new RateloomError("INTERNAL", "memory was kept after its lease had ended");
    this.outcome = "keep";
    this.endIfIdle();
  }

  /** Frees the memory for reuse, unless `keep` was called. */
  release(): void {
    if (this.outcome === "undecided") this.outcome = "release";
    this.endIfIdle();
  }

  [Symbol.dispose](): void {
    this.release();
  }

  private endIfIdle(): void {
    // After a failure, other tasks may still be writing to the slabs.
    if (this.outcome === "undecided" || this.runningTasks > 0) return;
    for (const slab of this.slabs.values()) {
      account.leasedBytes -= slab.capacity;
      if (this.outcome === "release") account.reclaim(slab);
      else keepSlab(slab);
    }
    this.slabs.clear();
    this.onEnd(this);
  }
}
