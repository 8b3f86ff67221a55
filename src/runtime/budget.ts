// An engine's memory budget: how much the process may hold, and who has reserved a part of that.
//
// Most data is read in order, and can be spilled to scratch files at little cost (account.ts). It needs no reservation.
// What is read at random, such as factors and a join's index, must fit in memory, and so is reserved before it is made.
// Whether a reservation succeeds depends only on the limit and on the other reservations, which end with their jobs.
//
//   limit      what the user or the machine allows
//   capacity   what may be reserved: the limit, less what Node and the threads need for themselves
//   ceiling    the process's own memory past which data is spilled. The rest is for running tasks and spilled pages.
import { sum } from "../base/collections.js";
import { RateloomError } from "../base/errors.js";
import { tuning } from "../base/tuning.js";
import { formatBytes, option } from "../base/wording.js";
import { addon } from "./addon.js";
import { configuredMemory, freeAddressSpace, measureMachineMemory } from "./machine.js";
import type { Overflow } from "./regions.js";
import { spiller } from "./spiller.js";

const MIB = 2 ** 20;
/** What the process needs before it holds any data: for Node's code and heap, and for each worker. */
const OVERHEAD = { code: 48 * MIB, process: 24 * MIB, thread: 20 * MIB };
/** The room that is kept for each thread's running task and its results, or else this share of the limit. */
const HEADROOM = { thread: 30 * MIB, share: 0.1 };
/** Spilled pages are unmapped from this share of the limit on, since a kernel maps more until that is noticed. */
const RESIDENT_SHARE = 0.9;
/** A limit allows one thread for each this many bytes, and at least two. */
const BYTES_PER_THREAD = 128 * MIB;

/** What memory is wanted for, as the start of a sentence, and how the user could do with less. */
export interface Purpose {
  work: string;
  cure: string;
}

export interface Reservation extends Disposable {
  readonly bytes: number;
  /** Resolves when the reservation ends. It is absent if that may depend on the caller, as in a paused loop. */
  readonly ended?: Promise<void>;
}

/** The reservations of all the engines on this thread, since they draw on the same process's memory. */
const reservations = new Set<Reservation>();
/** The budget of each running job. */
const activeBudgets: Budget[] = [];
let appliedLimits = "";

const countReserved = (some: Iterable<Reservation>): number => sum(Array.from(some, ({ bytes }) => bytes));

function addReservation(bytes: number, canBeAwaited: boolean): Reservation {
  let end = (): void => undefined;
  const reservation = {
    bytes,
    ended: canBeAwaited ? new Promise<void>((resolve) => (end = resolve)) : undefined,
    [Symbol.dispose](): void {
      reservations.delete(reservation);
      end();
    },
  };
  if (bytes >= tuning.smallWorkBytes) reservations.add(reservation);
  return reservation;
}

/** Gives the tightest of the running jobs' limits to the code that allocates without a job at hand. */
function applyLimits(): void {
  const [tightest] = activeBudgets.toSorted((a, b) => a.configured - b.configured || 0);
  spiller.overflow = tightest?.overflow;
  if (!tightest) return;
  const { hardCeiling, folder } = tightest.overflow;
  if (appliedLimits === `${hardCeiling} ${folder}`) return;
  appliedLimits = `${hardCeiling} ${folder}`;
  // The system itself keeps spilled pages within the machine's memory or a container's.
  const resident = tightest.configured < Infinity ? Math.round(RESIDENT_SHARE * tightest.configured) : undefined;
  addon().limitMemory({ limits: { resident, anonymous: hardCeiling, folder } });
}

export function limitThreads(threads: number, configured: number): number {
  return Math.min(threads, Math.max(2, Math.floor(configured / BYTES_PER_THREAD)));
}

export class Budget {
  /** `configured` is the user's limit in bytes, or Infinity. */
  constructor(
    readonly configured = configuredMemory(),
    private readonly threads = 0,
    private readonly scratch = { folder: "" },
  ) {}

  private get overhead(): number {
    return OVERHEAD.code + OVERHEAD.process + this.threads * OVERHEAD.thread;
  }

  private get capacity(): number {
    return Math.min(this.configured, measureMachineMemory().total) - this.overhead;
  }

  /** What the process should stay within: the limit, unless other programs have left less of the machine. */
  private get usable(): number {
    return Math.min(this.configured, measureMachineMemory().usable);
  }

  get overflow(): Overflow {
    const headroom = Math.max(this.threads * HEADROOM.thread, HEADROOM.share * this.usable);
    const ceiling = Math.max(0, Math.round(this.usable - OVERHEAD.code - headroom));
    return { ceiling, hardCeiling: Math.round(ceiling + headroom / 3), folder: this.scratch.folder };
  }

  get unreservedBytes(): number {
    return Math.min(this.usable - this.overhead - countReserved(reservations), freeAddressSpace());
  }

  /** How much memory one task should read at random, at the most. */
  get taskBytes(): number {
    return Math.max(tuning.smallWorkBytes, this.unreservedBytes / (3 * Math.max(1, this.threads)));
  }

  /** Puts the limit in force, until the returned function is called. */
  activate(): () => void {
    activeBudgets.push(this);
    applyLimits();
    return () => {
      activeBudgets.splice(activeBudgets.indexOf(this), 1);
      applyLimits();
    };
  }

  /** Throws LIMIT if the bytes would not fit even with no other job running. */
  require(bytes: number, { work, cure }: Purpose): void {
    if (bytes < tuning.smallWorkBytes || bytes <= Math.min(this.capacity, freeAddressSpace())) return;
    const needed = bytes + this.overhead;
    const { total } = measureMachineMemory();
    const enough = needed < 2 ** 32 ? `${32 * Math.ceil(needed / (32 * MIB))}m` : `${Math.ceil(needed / 2 ** 30)}g`;
    const problem =
      bytes <= this.capacity
        ? `"ulimit -v" leaves ${formatBytes(freeAddressSpace())}.`
        : needed > total
          ? `this machine or its container has ${formatBytes(total)}.`
          : `the limit is ${formatBytes(this.configured)}. ${option("memory", enough)} would do.`;
    throw new RateloomError("LIMIT", `${work} needs about ${formatBytes(needed)} of memory, and ${problem} ${cure}`);
  }

  /**
   * Reserves memory for work that cannot do without it, or throws if it can never fit. While other jobs hold too much,
   * this waits for them by `wait`. A job that holds a reservation itself must not wait, and passes no `wait`.
   */
  async reserve(bytes: number, purpose: Purpose, wait?: (ended: Promise<void>) => Promise<void>): Promise<Reservation> {
    this.require(bytes, purpose);
    for (;;) {
      const others = [...reservations].filter(({ ended }) => ended !== undefined);
      if (
        !wait ||
        bytes < tuning.smallWorkBytes ||
        others.length === 0 ||
        countReserved(others) + bytes <= this.capacity
      )
        return addReservation(bytes, true);
      await wait(Promise.race(others.flatMap(({ ended }) => ended ?? [])));
    }
  }

  /** Reserves memory for work that has a slower way to do without it. Returns nothing if too little is left. */
  tryReserve(bytes: number): Reservation | undefined {
    return bytes < tuning.smallWorkBytes || bytes <= this.unreservedBytes ? addReservation(bytes, false) : undefined;
  }
}
