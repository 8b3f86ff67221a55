// Tracks the regions that this thread can reach, and chooses which to spill: the oldest first, and last of all those
// that are read at random, such as factors. account.ts decides when.
//
// The spiller must not keep garbage alive, so it holds regions weakly. But the pager may touch a spilled region at any
// time. So a spilled region also has an *anchor*: a second object for the same memory, which is held until the weak
// references show that nothing else needs the region.
import { sum } from "../base/collections.js";
import type { Numbers } from "../columns/table.js";
import { HUGE_PAGE, Region } from "./regions.js";
import type { Overflow } from "./regions.js";

/** How an array is mostly read. Reading spilled memory at random is many times slower than reading it in order. */
export type Access = "sequential" | "random";

/**
 * How much one call of `spillNext` writes. The write blocks the thread, so it starts small. But each write adds a memory
 * mapping, of which Linux allows 65,530, so the size grows to this share of all that is spilled.
 */
const STEP = { leastBytes: HUGE_PAGE, share: 1 / 2048 };

interface Entry {
  id: string;
  /** Every object that this thread has for the region's buffer. */
  buffers: WeakRef<SharedArrayBuffer>[];
  anchor?: Region;
  spilledBytes: number;
  /** The bytes that the region still has in memory, as last seen. */
  unspilledBytes: number;
  /** The count of unfinished reads from a file into the region. The system's writes would be lost in a spill. */
  pins: number;
}

class Spiller {
  /** Present while a job runs on this thread. */
  overflow: Overflow | undefined;
  /** The size of the scratch files behind the regions. */
  spilledBytes = 0;
  /** The size of the regions that have been allocated since this thread last waited for anything. */
  private untouchedBytes = 0;
  private readonly entries = new Map<string, Entry>();
  private readonly entriesByBuffer = new WeakMap<ArrayBufferLike, Entry>();
  /** The regions that have bytes left to spill, in the order in which they were last written. */
  private readonly queues: Record<Access, Set<Entry>> = { sequential: new Set(), random: new Set() };
  private readonly finalizers = new FinalizationRegistry<string>((id) => this.forgetIfDead(this.entries.get(id)));

  /** The bytes in memory that are read in order, and so are cheap to spill. */
  get sequentialBytes(): number {
    return sum(Array.from(this.queues.sequential, ({ unspilledBytes }) => unspilledBytes));
  }

  /** Starts to track a region, or notes that more has been written to it. */
  add(region: Region, access: Access = "sequential"): void {
    const { id, buffer } = region;
    const entry = this.entries.get(id) ?? { id, buffers: [], spilledBytes: 0, unspilledBytes: 0, pins: 0 };
    this.entries.set(id, entry);
    if (this.entriesByBuffer.get(buffer) !== entry) {
      entry.buffers.push(new WeakRef(buffer));
      this.entriesByBuffer.set(buffer, entry);
      this.finalizers.register(buffer, id);
    }
    entry.unspilledBytes = region.unspilledBytes;
    this.queues[access].delete(entry);
    this.queues[access].add(entry);
    // The thread that made the region may have spilled it.
    if (region.spilledBytes > entry.spilledBytes) this.recordSpill(entry, region).watch();
  }

  /** Tracks a region that has just been allocated, and spills it at once if it does not fit. */
  addBlank(region: Region, access: Access): void {
    if (this.overflow && access === "sequential") region.spillUnlessItFits(this.overflow, this.untouchedBytes);
    if (this.untouchedBytes === 0) queueMicrotask(() => (this.untouchedBytes = 0));
    this.untouchedBytes += region.unspilledBytes;
    this.add(region, access);
  }

  private recordSpill(entry: Entry, region: Region): Region {
    this.spilledBytes += region.spilledBytes - entry.spilledBytes;
    entry.spilledBytes = region.spilledBytes;
    entry.unspilledBytes = region.unspilledBytes;
    return (entry.anchor ??= new Region(structuredClone(region.buffer)));
  }

  private findRegion({ buffers }: Entry): Region | undefined {
    const buffer = buffers.findLast((reference) => reference.deref())?.deref();
    return buffer && new Region(buffer);
  }

  /** Stops tracking the region that has this id. */
  forget(id: string): void {
    const entry = this.entries.get(id);
    if (!entry) return;
    entry.anchor?.unwatch();
    entry.anchor = undefined;
    this.spilledBytes -= entry.spilledBytes;
    this.entries.delete(id);
    this.queues.sequential.delete(entry);
    this.queues.random.delete(entry);
  }

  private forgetIfDead(entry: Entry | undefined): void {
    if (entry && !this.findRegion(entry)) this.forget(entry.id);
  }

  /** Lets go of the spilled regions that have been collected. Finalizers would tell of them only later. */
  sweep(): void {
    // Reading a weak reference keeps its target through a collection that is under way, so no others are read.
    for (const entry of this.entries.values()) if (entry.anchor) this.forgetIfDead(entry);
  }

  /** If the array fills a region of its own, frees that. Returns whether it did. */
  discardIfWhole({ buffer, byteOffset, byteLength }: Numbers): boolean {
    const entry = this.entriesByBuffer.get(buffer);
    const region = entry && new Region(buffer as SharedArrayBuffer);
    if (!region?.isFilledBy(byteOffset, byteLength)) return false;
    this.forget(region.id);
    region.clear();
    return true;
  }

  /** Keeps an array from being spilled while the system writes to it. */
  async whilePinned<T>({ buffer }: Numbers, work: () => Promise<T>): Promise<T> {
    const entry = this.entriesByBuffer.get(buffer) ?? { pins: 0 };
    entry.pins++;
    try {
      return await work();
    } finally {
      entry.pins--;
    }
  }

  /** Spills a part of the oldest region that is read in that way. Returns false if none can be spilled now. */
  spillNext(access: Access, folder: string): boolean {
    const bytes = STEP.leastBytes * (1 + Math.floor((STEP.share * this.spilledBytes) / STEP.leastBytes));
    for (const entry of this.queues[access]) {
      const region = this.findRegion(entry);
      if (!region?.unspilledBytes) this.queues[access].delete(entry);
      else if (entry.pins === 0 && region.spill(bytes, folder) > 0) {
        this.recordSpill(entry, region);
        return true;
      }
    }
    return false;
  }
}

export const spiller = new Spiller();
