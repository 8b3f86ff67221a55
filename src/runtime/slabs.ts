// Where tasks' results go. They are too small for huge pages of their own, so those of one *scope* (one
// `Job.map`) share slabs. Scopes never share one, so that each can be discarded alone. Fresh pages cost more than
// most kernels do, so a discarded slab is used again by the thread that made it.
import { threadId } from "node:worker_threads";
import { ARRAY_TYPES, sharedArray } from "../columns/shared.js";
import type { ArrayName, ArrayType } from "../columns/shared.js";
import type { Numbers } from "../columns/table.js";
import { addon } from "./addon.js";
import { CACHE_LINE, HUGE_PAGE, alignedBuffer, countAllocation } from "./memory.js";

const SLAB_BYTES = 32 << 20;
const SMALL_SLAB_BYTES = 4 << 10;
/** Discarded slabs whose pages stay between jobs. */
const WARM_SLABS = 4;

/** A large slab's first words are its state, and the thread and number that tell it from all others. */
const STATE = 0;
const THREAD = 1;
const NUMBER = 2;
const IN_USE = 1;
const FREE = 2;
const RELEASING = 3;

interface Space {
  buffer: SharedArrayBuffer;
  offset: number;
}

/** The slabs that this thread's latest scopes are filling, and the bytes that each scope has taken here. */
let filling: (Space & { scope: number; taken: number })[] = [];
let own: Space[] = [];
let slabsMade = 0;
const discarded = new Map<string, SharedArrayBuffer>();

const headerOf = (buffer: SharedArrayBuffer): Int32Array => new Int32Array(buffer, 0, 3);

function largeSlab(bytes: number): Space {
  const free = own.find(
    ({ buffer, offset }) =>
      offset + bytes <= buffer.byteLength && Atomics.compareExchange(headerOf(buffer), STATE, FREE, IN_USE) === FREE,
  );
  if (free) return free;
  const fresh = alignedBuffer(Math.max(bytes, SLAB_BYTES));
  headerOf(fresh.buffer).set([IN_USE, threadId, ++slabsMade]);
  own.push(fresh);
  return fresh;
}

function slabArray(scope: number, name: ArrayName, length: number): Numbers {
  const type: ArrayType<Numbers> = ARRAY_TYPES[name];
  if (length === 0) return sharedArray(type, 0);
  const bytes = Math.ceil((length * type.BYTES_PER_ELEMENT) / CACHE_LINE) * CACHE_LINE;
  let slab = filling.find((candidate) => candidate.scope === scope);
  if (!slab || slab.offset + bytes > slab.buffer.byteLength) {
    const taken = slab?.taken ?? 0;
    slab = {
      ...(taken + bytes >= 512 << 10 ? largeSlab(bytes) : alignedBuffer(Math.max(bytes, taken, SMALL_SLAB_BYTES))),
      scope,
      taken,
    };
    filling = [slab, ...filling.filter((other) => other.scope !== scope).slice(0, 7)];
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
  own = own.filter(({ buffer }) => Atomics.load(headerOf(buffer), STATE) === FREE).slice(0, WARM_SLABS);
  filling = [];
}

let currentScope: number | undefined;
let hasAllocator = false;

function allocate(name: ArrayName, length: number): Numbers {
  return currentScope === undefined ? new ARRAY_TYPES[name](length) : slabArray(currentScope, name, length);
}

/** Runs native code. Its results go to the scope's shared slabs or, with none, to ordinary arrays. */
export function inScope<T>(scope: number | undefined, call: () => T): T {
  if (!hasAllocator) addon().setAllocator(allocate);
  hasAllocator = true;
  currentScope = scope;
  try {
    return call();
  } finally {
    currentScope = undefined;
  }
}

/** Gives up whole scopes' results, once. Neither the arrays nor any other of their scopes may be used again. */
export function discard(arrays: Iterable<ArrayBufferView | undefined>): void {
  // Each message from a worker brings its own object for the same memory.
  const slabs = new Map<string, SharedArrayBuffer>();
  for (const array of arrays) {
    if (
      !(array?.buffer instanceof SharedArrayBuffer) ||
      array.buffer.byteLength < SLAB_BYTES ||
      array.byteOffset < CACHE_LINE
    )
      continue;
    const header = headerOf(array.buffer);
    if (header[STATE] === IN_USE) slabs.set(`${header[THREAD]} ${header[NUMBER]}`, array.buffer);
  }
  for (const [name, buffer] of slabs) {
    Atomics.store(headerOf(buffer), STATE, FREE);
    discarded.set(name, buffer);
  }
}

/** Hands discarded slabs' pages back now. A shared buffer is otherwise freed only after every thread that saw it has collected. */
export function releaseDiscarded(): void {
  for (const [name, buffer] of [...discarded].slice(0, -WARM_SLABS)) {
    discarded.delete(name);
    if (Atomics.compareExchange(headerOf(buffer), STATE, FREE, RELEASING) !== FREE) continue;
    addon().discardBuffer(new Uint8Array(buffer, CACHE_LINE));
    Atomics.store(headerOf(buffer), STATE, FREE);
  }
}
