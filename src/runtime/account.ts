// Decides when shared memory is freed, and when it is spilled.
//
// A task's result belongs to a lease (lease.ts) or to the garbage collector. The collector is safe but late: a shared
// buffer is freed only after every thread that saw it has collected. So the account makes all threads collect between
// jobs, and whenever a job's memory has doubled.
//
// Before each task, `makeRoom` compares the process's memory with the budget's ceiling. Past that it frees what it can,
// the cheapest first:
// 1. the pages of slabs that wait to be reused;
// 2. garbage;
// 3. live data, which goes to scratch files (spiller.ts).
import { addon } from "./addon.js";
import { nextTurn } from "./event-loop.js";
import { nudgeCollector } from "./memory.js";
import type { Overflow, Region } from "./regions.js";
import { WARM_SLABS, clearIfFree, forgetSlabs, freeSlab } from "./slabs.js";
import { spiller } from "./spiller.js";

/** A collection is forced after this much shared memory has been allocated. */
const EPOCH_BYTES = 128 << 20;
/** Near the ceiling, a collection is forced each time that this share of it, or at least this much, has been added. */
const TIGHT_EPOCH = { share: 1 / 4, bytes: 16 << 20 };
/** Collections run again this long after an engine closes. The second returns to the system what the first freed. */
const LATE_COLLECTION_MILLIS = [100, 500];
/**
 * Spilled pages need memory to be read back into. So this share of their size is kept free below the ceiling, but no
 * more than that share of the ceiling.
 */
const READ_BACK_ROOM = { ofSpilled: 0.75, ofCeiling: 0.6 };
/** Below the ceiling, one task waits for at most this many steps of spilling, so that the threads stay busy. */
const EARLY_STEPS = 2;

/** The part of a `Job` that `makeRoom` uses. */
interface WaitingJob {
  yieldToEventLoop(): Promise<void>;
  /** Resolves once the workers have had a chance to collect. */
  letWorkersCollect(): Promise<void>;
}

/** The process's resident bytes that no file backs, or 0 on a system that cannot spill. */
const measureMemory = (): number => addon().measureAnonymousMemory({}) ?? 0;

function findTarget(ceiling: number): number {
  return ceiling - Math.min(READ_BACK_ROOM.ofSpilled * spiller.spilledBytes, READ_BACK_ROOM.ofCeiling * ceiling);
}

/** One account serves all the engines on this thread, since they draw on the same process's memory. */
class MemoryAccount {
  /** The total size of the slabs that leases hold now. */
  leasedBytes = 0;
  /** Counts the forced collections. Every task carries the epoch, and a worker collects when it sees a new value. */
  epoch = 0;
  private uncollectedBytes = 0;
  /** The least memory, with what is spilled, that has been seen since the last collection. */
  private lowestBytes = Infinity;
  private collecting: Promise<void> | undefined;
  /** The epoch at the last full collection by `releaseAll`. */
  private releasedEpoch = 0;
  /** Slabs from ended leases that may still have their pages, by id, oldest first. */
  private readonly reclaimed = new Map<string, Region>();

  recordAllocation(bytes: number): void {
    this.uncollectedBytes += bytes;
  }

  reclaim(slab: Region): void {
    spiller.forget(slab.id);
    this.reclaimed.set(slab.id, slab);
    freeSlab(slab);
  }

  /** Returns to the system the pages of all reclaimed slabs but the newest `keepCount`. */
  private trim(keepCount: number): void {
    for (const [id, slab] of [...this.reclaimed].slice(0, Math.max(0, this.reclaimed.size - keepCount))) {
      this.reclaimed.delete(id);
      clearIfFree(slab);
    }
  }

  /** Collects on this thread, with the force that this much garbage calls for. Workers follow with their next task. */
  private collect(bytes: number): void {
    forgetSlabs();
    nudgeCollector(bytes);
    spiller.sweep();
    this.uncollectedBytes = 0;
    this.lowestBytes = Infinity;
    this.epoch++;
  }

  private shouldCollect(used: number, { ceiling }: Overflow): boolean {
    const total = used + spiller.spilledBytes;
    this.lowestBytes = Math.min(this.lowestBytes, total);
    const isTight = used > findTarget(ceiling);
    const allowed = isTight
      ? Math.max(TIGHT_EPOCH.bytes, TIGHT_EPOCH.share * ceiling)
      : Math.max(EPOCH_BYTES, this.lowestBytes);
    // Before anything is spilled, it is worth making sure that the memory is not garbage.
    return total - this.lowestBytes > (isTight && spiller.spilledBytes === 0 ? TIGHT_EPOCH.bytes : allowed);
  }

  /** Whether `makeRoom` has anything to do. This takes a few microseconds. */
  needsRoom(overflow: Overflow): boolean {
    const used = measureMemory();
    return this.shouldCollect(used, overflow) || used > findTarget(overflow.ceiling);
  }

  private async collectDuringJob(isTight: boolean, job: WaitingJob): Promise<void> {
    try {
      // A weak reference keeps its target alive for the rest of the turn in which it was read.
      await nextTurn();
      this.collect(Infinity);
      if (!isTight) return;
      addon().releaseFreeMemory({});
      if (spiller.spilledBytes === 0) await job.letWorkersCollect();
    } finally {
      this.collecting = undefined;
    }
  }

  /** Runs the steps at the top of this file. */
  async makeRoom(overflow: Overflow, job: WaitingJob): Promise<void> {
    const { ceiling, folder } = overflow;
    if (measureMemory() > findTarget(ceiling)) this.trim(measureMemory() > ceiling ? 0 : WARM_SLABS);
    const used = measureMemory();
    if (this.shouldCollect(used, overflow)) this.collecting ??= this.collectDuringJob(used > findTarget(ceiling), job);
    await this.collecting;
    for (let step = 0; measureMemory() > (step < EARLY_STEPS ? findTarget(ceiling) : ceiling); step++) {
      const hasSpilled =
        spiller.spillNext("sequential", folder) || (measureMemory() > ceiling && spiller.spillNext("random", folder));
      if (!hasSpilled) return;
      await job.yieldToEventLoop();
    }
  }

  /** Runs after a job. Once enough shared memory has been allocated, it makes every thread collect. */
  collectAfterJob(): void {
    this.trim(WARM_SLABS);
    if (this.uncollectedBytes >= EPOCH_BYTES) this.collect(this.uncollectedBytes);
  }

  /** Runs after an engine closes, and returns all unreferenced memory to the system. */
  releaseAll(): void {
    this.trim(0);
    const isLittle = this.uncollectedBytes < EPOCH_BYTES / 8 && spiller.spilledBytes === 0;
    if (this.epoch === this.releasedEpoch && isLittle) return;
    const release = (): void => {
      this.collect(Infinity);
      // The first collection shows which spilled regions are garbage, and only then can a second free them.
      nudgeCollector(Infinity);
      addon().releaseFreeMemory({});
      this.releasedEpoch = this.epoch;
    };
    release();
    // The caller drops its models only after the close, and an idle process would never collect them.
    for (const millis of LATE_COLLECTION_MILLIS) setTimeout(release, millis).unref();
  }
}

export const account = new MemoryAccount();
