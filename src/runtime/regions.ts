// Regions: the large shared buffers that can be spilled to scratch files in place (`native/spill`).
//
// A region's buffer is growable, although it never grows. V8 then maps its pages itself, and unmaps them when the last
// thread has collected it, which also frees any scratch files behind them. An ordinary buffer would go back to malloc.
//
// The buffer's first page is a header that every thread can read, since each message brings a new object for the same
// memory. The data follows from the next huge page on. It is spilled from its start, so the spilled part is a prefix.
import { threadId } from "node:worker_threads";
import { RateloomError, errorMessage } from "../base/errors.js";
import { formatBytes, option } from "../base/wording.js";
import { addon, outOfMemoryError } from "./addon.js";
import { freeAddressSpace } from "./machine.js";

export const HUGE_PAGE = 2 << 20;
/** The unit of spilling: the largest page size of any supported system. */
const PAGE = 64 << 10;
/** Just under 4 GiB. A larger typed array is silently cut short when it is sent to a worker. */
const MAX_BYTES = 2 ** 32 - 2 * HUGE_PAGE;

/** The header's words. `state` is for slabs.ts, `start` is the data's offset, and the last three count pages. */
const HEADER = { state: 0, thread: 1, number: 2, start: 3, capacity: 4, filled: 5, spilled: 6 };

/** When memory is spilled, by the bytes that the process holds without a file behind them, and where to. */
export interface Overflow {
  /** Past this, tasks wait while older data is spilled. */
  ceiling: number;
  /** Memory that would go past this is allocated in a scratch file from the start. */
  hardCeiling: number;
  folder: string;
}

let regionsMade = 0;

const countPages = (bytes: number): number => Math.ceil(bytes / PAGE);

export class Region {
  private readonly header: Int32Array;

  constructor(readonly buffer: SharedArrayBuffer) {
    this.header = new Int32Array(buffer, 0, 7);
  }

  /** Allocates a region of zeros, whose data starts on a huge page. */
  static allocate(bytes: number): Region {
    if (bytes > MAX_BYTES) {
      throw new RateloomError(
        "LIMIT",
        `one array would take ${formatBytes(bytes)}, and the limit is 4 GiB. Use less data or a lower rank, or run it on Spark with ${option("master")}.`,
      );
    }
    if (bytes > freeAddressSpace()) throw outOfMemoryError();
    const length = HUGE_PAGE + PAGE * countPages(bytes);
    const region = new Region(new SharedArrayBuffer(length, { maxByteLength: length }));
    const { buffer, header } = region;
    // `prepareBuffer` asks the system for huge pages, and returns the distance to the first aligned address.
    const padding = new Uint8Array(buffer, header.byteLength, length - header.byteLength);
    const start =
      header.byteLength + addon().prepareBuffer({ buffer: padding, alignment: HUGE_PAGE, length: length - HUGE_PAGE });
    header.set([0, threadId, ++regionsMade, start, countPages(bytes)]);
    return region;
  }

  /** The same for every object that stands for this memory, on any thread. */
  get id(): string {
    return `${this.read("thread")} ${this.read("number")}`;
  }

  /** The offset of the data in the buffer. */
  get start(): number {
    return this.read("start");
  }

  get capacity(): number {
    return PAGE * this.read("capacity");
  }

  get spilledBytes(): number {
    return PAGE * this.read("spilled");
  }

  /** The bytes that are in use and not spilled. */
  get unspilledBytes(): number {
    return Math.max(0, PAGE * this.read("filled") - this.spilledBytes);
  }

  private read(field: keyof typeof HEADER): number {
    return Atomics.load(this.header, HEADER[field]);
  }

  private view(from: number, to: number): Uint8Array {
    return new Uint8Array(this.buffer, this.start + from, to - from);
  }

  /** Atomically changes the state if it is `from`, and returns whether it was. */
  changeState(from: number, to: number): boolean {
    return Atomics.compareExchange(this.header, HEADER.state, from, to) === from;
  }

  hasState(state: number): boolean {
    return this.read("state") === state;
  }

  /** Whether these bytes of the buffer are all that the region has room for, but for a few at the end. */
  isFilledBy(offset: number, length: number): boolean {
    return offset === this.start && PAGE * countPages(length) === this.capacity;
  }

  /** Records that the first `bytes` are in use. That makes the whole of their last huge page resident. */
  markFilled(bytes: number): void {
    const pages = countPages(Math.min(this.capacity, HUGE_PAGE * Math.ceil(bytes / HUGE_PAGE)));
    if (pages > this.read("filled")) Atomics.store(this.header, HEADER.filled, pages);
  }

  /**
   * Spills up to `most` more bytes, and returns how many: none if a kernel is writing there. The caller must keep the
   * region alive until it has called `unwatch`. `isBlank` says that nothing has been written yet.
   */
  spill(most: number, folder: string, isBlank = false): number {
    const from = this.spilledBytes;
    const to = from + Math.min(most, this.unspilledBytes);
    try {
      if (to === from || !addon().spillPages({ pages: this.view(from, to), folder, isBlank })) return 0;
    } catch (cause) {
      const cure = `Pass another folder as ${option("scratch")}, or raise ${option("memory")}.`;
      throw new RateloomError("IO", `cannot write scratch files: ${errorMessage(cause)}. ${cure}`, {
        file: folder,
        cause,
      });
    }
    Atomics.store(this.header, HEADER.spilled, to / PAGE);
    this.watch();
    return to - from;
  }

  /**
   * Spills a new region at once if memory has no room for it, since it may be filled before anything looks again.
   * `untouchedBytes` have been allocated too, but do not show in a measurement yet.
   */
  spillUnlessItFits({ hardCeiling, folder }: Overflow, untouchedBytes = 0): void {
    if ((addon().measureAnonymousMemory({}) ?? -Infinity) + untouchedBytes + this.capacity <= hardCeiling) return;
    this.markFilled(this.capacity);
    this.spill(Infinity, folder, true);
  }

  /** Lets the pager unmap the spilled pages once they have been read back. */
  watch(): void {
    addon().watchPages({ pages: this.view(0, this.spilledBytes) });
  }

  unwatch(): void {
    if (this.spilledBytes > 0) addon().unwatchPages({ pages: this.view(0, this.spilledBytes) });
  }

  /** Frees the data's pages and scratch files now. The region is then as new. */
  clear(): void {
    this.unwatch();
    addon().dropPages({ buffer: this.view(0, this.capacity) });
    this.header.fill(0, HEADER.filled);
  }
}
