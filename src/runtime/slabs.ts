// Where tasks' results go. They are too small for huge pages of their own, so those of one *scope* share slabs.
// A scope is a lease, or else one `Job.map`. Scopes never share a slab, so that each can be given up alone. Fresh pages
// cost more than most kernels do, so a freed slab is used again by the thread that made it.
import { threadId } from "node:worker_threads";
import { ARRAY_TYPES, sharedArray } from "../columns/shared.js";
import type { ArrayName, ArrayType } from "../columns/shared.js";
import type { Numbers } from "../columns/table.js";
import { addon } from "./addon.js";
import { CACHE_LINE, HUGE_PAGE, alignedBuffer, countAllocation } from "./memory.js";

const SLAB_BYTES = 32 << 20;
const SMALL_SLAB_BYTES = 4 << 10;
/** A scope gets a large slab once it has taken this much. The collector frees the small ones. */
const SMALL_SCOPE_BYTES = 512 << 10;
/** Free slabs whose pages stay between jobs. */
export const WARM_SLABS = 4;
/** The scopes whose slabs a thread keeps filling. */
const OPEN_SCOPES = 8;

/** A large slab's first words are its state, and the thread and number that tell it from all others. */
const HEADER = { state: 0, thread: 1, number: 2 };
const STATE = { inUse: 1, free: 2, droppingPages: 3 };

interface Space {
  buffer: SharedArrayBuffer;
  offset: number;
}

/** The slabs that this thread's latest scopes are filling, and the bytes that each scope has taken here. */
let filling: (Space & { scope: number; taken: number })[] = [];
let own: Space[] = [];
let slabsMade = 0;

const headerOf = (slab: SharedArrayBuffer): Int32Array => new Int32Array(slab, 0, 3);

function claimIfFree(slab: SharedArrayBuffer, state: number): boolean {
  return Atomics.compareExchange(headerOf(slab), HEADER.state, STATE.free, state) === STATE.free;
}

function largeSlab(bytes: number): Space {
  const free = own.find(
    ({ buffer, offset }) => offset + bytes <= buffer.byteLength && claimIfFree(buffer, STATE.inUse),
  );
  if (free) return free;
  const fresh = alignedBuffer(Math.max(bytes, SLAB_BYTES));
  headerOf(fresh.buffer).set([STATE.inUse, threadId, ++slabsMade]);
  own.push(fresh);
  return fresh;
}

/** An array in the scope's slabs. A large slab that it starts is added to `started`. */
export function slabArray(scope: number, name: ArrayName, length: number, started: SharedArrayBuffer[]): Numbers {
  const type: ArrayType<Numbers> = ARRAY_TYPES[name];
  if (length === 0) return sharedArray(type, 0);
  const bytes = Math.ceil((length * type.BYTES_PER_ELEMENT) / CACHE_LINE) * CACHE_LINE;
  let slab = filling.find((candidate) => candidate.scope === scope);
  if (!slab || slab.offset + bytes > slab.buffer.byteLength) {
    const taken = slab?.taken ?? 0;
    const isLarge = taken + bytes >= SMALL_SCOPE_BYTES;
    slab = { ...(isLarge ? largeSlab(bytes) : alignedBuffer(Math.max(bytes, taken, SMALL_SLAB_BYTES))), scope, taken };
    if (isLarge) started.push(slab.buffer);
    filling = [slab, ...filling.filter((other) => other.scope !== scope)].slice(0, OPEN_SCOPES);
    countAllocation(Math.min(slab.buffer.byteLength, HUGE_PAGE));
  }
  const array = new type(slab.buffer, slab.offset, length);
  slab.offset += bytes;
  slab.taken += bytes;
  countAllocation(bytes);
  return array;
}

/** Lets this thread's collector have the slabs that nothing else refers to. */
export function forgetSlabs(): void {
  own = own.filter(({ buffer }) => Atomics.load(headerOf(buffer), HEADER.state) === STATE.free).slice(0, WARM_SLABS);
  filling = [];
}

/** Each message from a worker brings its own object for the same memory, so a slab is known by this. */
export function slabName(slab: SharedArrayBuffer): string {
  const header = headerOf(slab);
  return `${header[HEADER.thread]} ${header[HEADER.number]}`;
}

/** Lets the slab's thread use it again. */
export function freeSlab(slab: SharedArrayBuffer): void {
  Atomics.store(headerOf(slab), HEADER.state, STATE.free);
}

/** Hands a slab's pages back now, if it is still free. Otherwise they go only after every thread that saw it has collected. */
export function dropPages(slab: SharedArrayBuffer): void {
  if (!claimIfFree(slab, STATE.droppingPages)) return;
  addon().dropPages({ buffer: new Uint8Array(slab, CACHE_LINE) });
  freeSlab(slab);
}
