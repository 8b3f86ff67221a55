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
/** When spilling is about to start, or cannot help, a collection is worth trying after this much growth. */
const TIGHT_EPOCH_BYTES = 16 << 20;
/** Collections run again this long after an engine closes. The second returns to the system what the first freed. */
const LATE_COLLECTION_MILLIS = [100, 500];
/**
 * Spilled pages need memory to be read back into. So this share of their size is kept free below the ceiling, but no
 * more than a share of the ceiling: the larger share if there is time, and the smaller even if tasks must wait.
 */
const READ_BACK_ROOM = { ofSpilled: 0.75, wanted: 0.6, needed: 0.2 };
/** Below the ceiling, the youngest data stays in memory, up to this share of it, since most of that is soon freed. */
const YOUNG_SHARE = 1 / 3;

/** The part of a `Job` that `makeRoom` uses. */
export interface WaitingJob {
  yieldToEventLoop(): Promise<void>;
  /** Resolves once the workers have had a chance to collect. */
  letWorkersCollect(): Promise<void>;
}

/** The process's resident bytes that no file backs, or 0 on a system that cannot spill. */
const measureMemory = (): number => addon().measureAnonymousMemory({}) ?? 0;

function leaveRoom({ ceiling }: Overflow, share: number): number {
  return ceiling - Math.min(READ_BACK_ROOM.ofSpilled * spiller.spilledBytes, share * ceiling);
}

function isOverCeiling(overflow: Overflow, used = measureMemory()): boolean {
  return used > leaveRoom(overflow, READ_BACK_ROOM.needed);
}

/** Whether memory is short of room for the spilled pages, and older data could make some. */
function shouldSpillEarly(used: number, overflow: Overflow): boolean {
  return used > leaveRoom(overflow, READ_BACK_ROOM.wanted) && spiller.sequentialBytes > YOUNG_SHARE * overflow.ceiling;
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
  private isSpillingEarly = false;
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
    if (bytes === Infinity) spiller.sweep();
    this.uncollectedBytes = 0;
    this.lowestBytes = Infinity;
    this.epoch++;
  }

  /** How much the memory, with what is spilled, has grown since the last collection. */
  private measureGrowth(used: number): number {
    this.lowestBytes = Math.min(this.lowestBytes, used + spiller.spilledBytes);
    return used + spiller.spilledBytes - this.lowestBytes;
  }

  private hasDoubled(used: number): boolean {
    return this.measureGrowth(used) > Math.max(EPOCH_BYTES, this.lowestBytes);
  }

  /** Runs the steps at the top of this file. Returns nothing if the job need not wait, which takes microseconds. */
  makeRoom(overflow: Overflow, job: WaitingJob): Promise<void> | undefined {
    const used = measureMemory();
    if (!this.isSpillingEarly && shouldSpillEarly(used, overflow)) void this.spillEarly();
    return this.hasDoubled(used) || isOverCeiling(overflow, used) ? this.getBelowCeiling(overflow, job) : undefined;
  }

  /** Spills between the turns of the event loop while the workers go on, so that tasks seldom have to wait. */
  private async spillEarly(): Promise<void> {
    this.isSpillingEarly = true;
    this.trim(WARM_SLABS);
    try {
      await nextTurn();
      while (spiller.overflow && shouldSpillEarly(measureMemory(), spiller.overflow)) {
        if (!spiller.spillNext("sequential", spiller.overflow.folder)) break;
        await nextTurn();
      }
    } catch {
      // A full disk matters only to a job that reaches the ceiling, and that job meets the error itself.
    }
    this.isSpillingEarly = false;
  }

  /** With `tightJob`, this also returns the allocators' free memory, and waits for the job's workers to collect. */
  private collectDuringJob(tightJob?: WaitingJob): Promise<void> {
    const run = async (): Promise<void> => {
      // A weak reference keeps its target alive for the rest of the turn in which it was read.
      await nextTurn();
      this.collect(Infinity);
      if (tightJob) addon().releaseFreeMemory({});
      await tightJob?.letWorkersCollect();
    };
    return (this.collecting ??= run().finally(() => (this.collecting = undefined)));
  }

  private async getBelowCeiling(overflow: Overflow, job: WaitingJob): Promise<void> {
    const { folder } = overflow;
    const isOver = (): boolean => isOverCeiling(overflow);
    const collectIfOver = (): Promise<void> | undefined =>
      isOver() && this.measureGrowth(measureMemory()) > TIGHT_EPOCH_BYTES
        ? this.collectDuringJob(job)
        : this.collecting;
    if (this.hasDoubled(measureMemory())) await this.collectDuringJob();
    if (isOver()) this.trim(0);
    // A collection costs more than spilling its garbage would. But it may spare a job from spilling at all.
    if (spiller.spilledBytes === 0) await collectIfOver();
    while (isOver()) {
      if (!spiller.spillNext("sequential", folder)) {
        await collectIfOver();
        if (measureMemory() <= overflow.ceiling || !spiller.spillNext("random", folder)) return;
      }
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
