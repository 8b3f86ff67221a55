// Allocates aligned shared memory, counts what this thread allocates, and prompts its garbage collector.
import { asBytes } from "../columns/shared.js";
import type { ArrayType } from "../columns/shared.js";
import type { Numbers } from "../columns/table.js";
import { addon } from "./addon.js";
import { Region } from "./regions.js";
import { spiller } from "./spiller.js";
import type { Access } from "./spiller.js";

export const CACHE_LINE = 64;
const LEAST_REGION_BYTES = 256 << 10;

/** From Node 26, V8 ends the process when it is told of more than 32 GB at once. */
const MAX_REPORTED_BYTES = 2 ** 34;

/** Bytes that this thread has allocated since its last task ended. account.ts adds them up to know when to collect. */
let allocatedBytes = 0;

export function countAllocation(bytes: number): void {
  allocatedBytes += bytes;
}

export function takeAllocatedBytes(): number {
  const bytes = allocatedBytes;
  allocatedBytes = 0;
  return bytes;
}

/** Allocates a shared buffer with `bytes` of space from `offset` on, which is the start of a cache line. */
export function allocateSmallBuffer(bytes: number): { buffer: SharedArrayBuffer; offset: number } {
  const buffer = new SharedArrayBuffer(bytes + CACHE_LINE);
  const offset = addon().prepareBuffer({ buffer: new Uint8Array(buffer), alignment: CACHE_LINE, length: bytes });
  return { buffer, offset };
}

/**
 * Allocates a zero-filled shared array that starts on a cache line. A large one gets a region of its own, and so can be
 * spilled. Every array that grows with the count of rows should come from here, or from a task.
 */
export function alignedArray<T extends Numbers>(type: ArrayType<T>, length: number, access: Access = "sequential"): T {
  const bytes = length * type.BYTES_PER_ELEMENT;
  allocatedBytes += bytes;
  if (bytes < LEAST_REGION_BYTES) {
    const { buffer, offset } = allocateSmallBuffer(bytes);
    return new type(buffer, offset, length);
  }
  const region = Region.allocate(bytes);
  region.markFilled(bytes);
  spiller.addBlank(region, access);
  return new type(region.buffer, region.start, length);
}

/** Returns 0, 1, ..., `count` - 1 in shared memory. */
export function allRowNumbers(count: number): Uint32Array {
  const rows = alignedArray(Uint32Array, count);
  for (let row = 0; row < count; row++) rows[row] = row;
  return rows;
}

/**
 * Returns the pages of arrays that nothing will read again to the system now. The collector would wait until the job
 * has ended, and until every thread has let go of them.
 */
export function discardArrays(arrays: readonly (Numbers | undefined)[]): void {
  for (const array of arrays)
    if (array && !spiller.discardIfWhole(array)) addon().dropPages({ buffer: asBytes(array) });
}

/**
 * Prompts a garbage collection on this thread. V8 does not count shared buffers when it decides to collect, so this
 * reports `bytes` of external memory to it, and then takes the report back.
 */
export function nudgeCollector(bytes: number): void {
  const change = Math.min(bytes, MAX_REPORTED_BYTES);
  addon().reportMemory({ change });
  addon().reportMemory({ change: -change });
}
