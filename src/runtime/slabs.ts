// A bump allocator for tasks' results. Each thread has its own.
//
// Page faults cost more than most kernels do, parsing included. So results go into slabs, which are regions of up to
// 32 MiB with huge pages, and a freed slab is reused by the thread that made it.
//
// Results are grouped by *scope*: a lease, or else one call of `Job.map`. Scopes never share a slab, so that each
// scope's memory can be freed by itself. A scope starts with small buffers, which are left to the garbage collector,
// and moves to slabs as it grows.
import { ARRAY_TYPES, sharedArray } from "../columns/shared.js";
import type { ArrayName, ArrayType } from "../columns/shared.js";
import type { Numbers } from "../columns/table.js";
import { CACHE_LINE, allocateSmallBuffer, countAllocation } from "./memory.js";
import { HUGE_PAGE, Region } from "./regions.js";
import type { Overflow } from "./regions.js";

/** A reused slab keeps all the pages that it has ever had, so under a low ceiling slabs take at most this share of it. */
const SLAB = { mostBytes: 32 << 20, share: 1 / 24 };
const SMALLEST_BUFFER_BYTES = 4 << 10;
/** How many free slabs keep their pages between jobs. */
export const WARM_SLABS = 4;
/** For how many recent scopes a thread keeps a partly filled slab. */
const OPEN_SCOPES = 8;

/** Who owns a slab. Any thread may change that. A new region has the first state. */
const STATE = { collected: 0, leased: 1, free: 2, clearing: 3 };

/** Where a task's results go. */
export interface Placement {
  /** Results with the same scope share slabs. */
  scope: number;
  isLeased: boolean;
  /** A scope moves to slabs once it has allocated this much on a thread. */
  smallScopeBytes: number;
  overflow: Overflow;
}

/** The buffer that a scope is filling, from `offset` to `end`. `taken` is what it has allocated on this thread. */
interface Cursor {
  scope: number;
  buffer: SharedArrayBuffer;
  slab?: Region;
  offset: number;
  end: number;
  taken: number;
}

/** The cursors of the recent scopes, newest first. */
let cursors: Cursor[] = [];
/** The slabs that this thread made for leases, and may reuse once they are free. */
let reusable: Region[] = [];

function acquireSlab(bytes: number, { isLeased, overflow }: Placement): Region {
  const state = isLeased ? STATE.leased : STATE.collected;
  const size = Math.min(SLAB.mostBytes, HUGE_PAGE * Math.ceil((SLAB.share * overflow.ceiling + 1) / HUGE_PAGE));
  const free = reusable.find((slab) => bytes <= slab.capacity && slab.changeState(STATE.free, state));
  const slab = free ?? Region.allocate(Math.max(bytes, size));
  if (!free && slab.changeState(STATE.collected, state) && isLeased) reusable.push(slab);
  if (!free || bytes > size) slab.spillUnlessItFits(overflow);
  return slab;
}

function openCursor(bytes: number, taken: number, placement: Placement): Cursor {
  const { scope, isLeased, smallScopeBytes } = placement;
  // A stream has a lease for each of its parts, and their small buffers would pile up as garbage.
  const canReuse = isLeased && bytes >= smallScopeBytes / 16 && reusable.some((slab) => slab.hasState(STATE.free));
  if (taken + bytes < smallScopeBytes && !canReuse) {
    const size = Math.max(bytes, taken, SMALLEST_BUFFER_BYTES);
    const { buffer, offset } = allocateSmallBuffer(size);
    countAllocation(size);
    return { scope, taken, buffer, offset, end: offset + size };
  }
  const slab = acquireSlab(bytes, placement);
  countAllocation(HUGE_PAGE);
  return { scope, taken, slab, buffer: slab.buffer, offset: slab.start, end: slab.start + slab.capacity };
}

/** Allocates an array for a task. If that lies in a slab, the slab is added to `used`. */
export function allocateInSlab(placement: Placement, name: ArrayName, length: number, used: Set<Region>): Numbers {
  const type: ArrayType<Numbers> = ARRAY_TYPES[name];
  if (length === 0) return sharedArray(type, 0);
  const bytes = Math.ceil((length * type.BYTES_PER_ELEMENT) / CACHE_LINE) * CACHE_LINE;
  let cursor = cursors.find(({ scope }) => scope === placement.scope);
  if (!cursor || cursor.offset + bytes > cursor.end) {
    cursor = openCursor(bytes, cursor?.taken ?? 0, placement);
    cursors = [cursor, ...cursors.filter(({ scope }) => scope !== placement.scope)].slice(0, OPEN_SCOPES);
  }
  const array = new type(cursor.buffer, cursor.offset, length);
  cursor.offset += bytes;
  cursor.taken += bytes;
  countAllocation(bytes);
  if (cursor.slab) {
    cursor.slab.markFilled(cursor.offset - cursor.slab.start);
    used.add(cursor.slab);
  }
  return array;
}

/** Drops this thread's references to all slabs but the leased and a few free ones, for the garbage collector's sake. */
export function forgetSlabs(): void {
  const findIn = (state: number): Region[] => reusable.filter((slab) => slab.hasState(state));
  reusable = [...findIn(STATE.leased), ...findIn(STATE.free).slice(0, WARM_SLABS)];
  cursors = cursors.filter(({ slab }) => slab?.hasState(STATE.leased));
}

/** Leaves a leased slab to the garbage collector. */
export function keepSlab(slab: Region): void {
  slab.changeState(STATE.leased, STATE.collected);
}

/** Marks a leased slab as free, so that the thread that made it can reuse it. */
export function freeSlab(slab: Region): void {
  if (slab.spilledBytes > 0) slab.clear();
  slab.changeState(STATE.leased, STATE.free);
}

/** Returns a slab's pages to the system now, if it is still free, without waiting for every thread to collect it. */
export function clearIfFree(slab: Region): void {
  if (!slab.changeState(STATE.free, STATE.clearing)) return;
  slab.clear();
  slab.changeState(STATE.clearing, STATE.free);
}
