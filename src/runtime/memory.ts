// Allocates aligned shared memory, counts what this thread allocates, and prompts its garbage collector.
import { asBytes } from "../columns/shared.js";
import type { ArrayType } from "../columns/shared.js";
import type { Numbers } from "../columns/table.js";
import { RateloomError } from "../base/errors.js";
import { formatBytes, option } from "../base/wording.js";
import { addon, outOfMemoryError } from "./addon.js";
import { freeAddressSpace } from "./machine.js";

export const CACHE_LINE = 64;
export const HUGE_PAGE = 2 << 20;
/** Just under 4 GiB. A larger typed array is silently cut short when it is sent to a worker. */
const MAX_ARRAY_BYTES = 2 ** 32 - 2 * HUGE_PAGE;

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

/**
 * Allocates a shared buffer with `bytes` of space from `offset` on, aligned to a cache line, or to a huge page if it is
 * that large. The buffer's first `CACHE_LINE` bytes are left free, for slabs.ts to record a slab's state and identity.
 */
export function alignedBuffer(bytes: number): { buffer: SharedArrayBuffer; offset: number } {
  if (bytes > MAX_ARRAY_BYTES) {
    throw new RateloomError(
      "LIMIT",
      `one array would take ${formatBytes(bytes)}, and the limit is 4 GiB. Use less data or a lower rank, or run it on Spark with ${option("master")}.`,
    );
  }
  if (bytes >= HUGE_PAGE && bytes > freeAddressSpace()) throw outOfMemoryError();
  const alignment = bytes >= HUGE_PAGE ? HUGE_PAGE : CACHE_LINE;
  const buffer = new SharedArrayBuffer(CACHE_LINE + bytes + alignment);
  return {
    buffer,
    // `prepareBuffer` asks the system for huge pages, and returns the distance to the first aligned address.
    offset: CACHE_LINE + addon().prepareBuffer({ buffer: new Uint8Array(buffer, CACHE_LINE), alignment }),
  };
}

/** Allocates a zero-filled shared array that starts on a cache line, or on a huge page if it is that large. */
export function alignedArray<T extends Numbers>(type: ArrayType<T>, length: number): T {
  const { buffer, offset } = alignedBuffer(length * type.BYTES_PER_ELEMENT);
  allocatedBytes += length * type.BYTES_PER_ELEMENT;
  return new type(buffer, offset, length);
}

/**
 * Returns the pages of arrays that nothing will read again to the system now. The collector would wait until the job
 * has ended, and until every thread has let go of them.
 */
export function discardArrays(arrays: readonly (Numbers | undefined)[]): void {
  for (const array of arrays) if (array) addon().dropPages({ buffer: asBytes(array) });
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
