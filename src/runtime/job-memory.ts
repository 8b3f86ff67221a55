// A job's use of memory: its leases and reservations, which end with it, and what it tells the user about spilling.
import { RateloomError } from "../base/errors.js";
import { tuning } from "../base/tuning.js";
import { formatBytes, option } from "../base/wording.js";
import { account } from "./account.js";
import type { WaitingJob } from "./account.js";
import type { Budget, Purpose, Reservation } from "./budget.js";
import { Lease } from "./lease.js";
import { measureMachineMemory } from "./machine.js";
import type { Scratch } from "./scratch.js";
import { spiller } from "./spiller.js";

/** The part of a `Job` that its memory uses. */
interface Owner extends WaitingJob {
  readonly host: { readonly budget: Budget; readonly scratch: Scratch; readonly note: (message: string) => void };
  untilStopped<T>(work: Promise<T>): Promise<T>;
}

export class JobMemory {
  private readonly leases = new Set<Lease>();
  private readonly reservations = new Set<Reservation>();
  /** The smallest size of the scratch files during this job. Growth beyond it shows that the job has spilled. */
  private leastSpilled = spiller.spilledBytes;
  private hasSpilled = false;

  constructor(private readonly job: Owner) {}

  /** How much memory one task should read at random, at the most. */
  get taskBytes(): number {
    return this.job.host.budget.taskBytes;
  }

  /** The size of the scratch files, if this job has added to them. */
  get spilledBytes(): number | undefined {
    return this.hasSpilled ? spiller.spilledBytes : undefined;
  }

  lease(): Lease {
    const lease = new Lease((ended) => this.leases.delete(ended));
    this.leases.add(lease);
    return lease;
  }

  private hold(reservation: Reservation): Disposable {
    this.reservations.add(reservation);
    return {
      [Symbol.dispose]: () => {
        this.reservations.delete(reservation);
        reservation[Symbol.dispose]();
      },
    };
  }

  /** Reserves memory for data that is read at random, or throws LIMIT. It may wait for other jobs to end. */
  async reserve(bytes: number, purpose: Purpose): Promise<Disposable> {
    const { job } = this;
    const wait = (ended: Promise<void>): Promise<void> => job.untilStopped(ended);
    return this.hold(await job.host.budget.reserve(bytes, purpose, this.reservations.size > 0 ? undefined : wait));
  }

  /** Reserves memory if that much is left, for work that has a slower way to do without it. */
  tryReserve(bytes: number): Disposable | undefined {
    const reservation = this.job.host.budget.tryReserve(bytes);
    return reservation && this.hold(reservation);
  }

  /** Throws LIMIT if data that can be spilled would not even fit in memory and the scratch folder together. */
  requireStorage(bytes: number, { work, cure }: Purpose): void {
    const { budget, scratch } = this.job.host;
    if (bytes < tuning.smallWorkBytes || bytes <= budget.overflow.ceiling) return;
    const { freeBytes } = scratch.describe();
    if (bytes <= budget.overflow.ceiling + freeBytes) return;
    throw new RateloomError(
      "LIMIT",
      `${work} needs about ${formatBytes(bytes)}, which is more than memory holds, and ${scratch.folder} has ${formatBytes(freeBytes)} free for scratch files. ` +
        `${option("scratch")} sets that folder. ${cure}`,
    );
  }

  /** Frees or spills memory if there is too much. Returns nothing if there is no need to wait. */
  makeRoom(): Promise<void> | undefined {
    const { overflow } = spiller;
    this.noteSpilling();
    return overflow && account.makeRoom(overflow, this.job)?.then(() => this.noteSpilling());
  }

  private noteSpilling(): void {
    this.leastSpilled = Math.min(this.leastSpilled, spiller.spilledBytes);
    if (this.hasSpilled || spiller.spilledBytes === this.leastSpilled) return;
    this.hasSpilled = true;
    const { budget, scratch, note } = this.job.host;
    const limit = formatBytes(Math.min(budget.configured, measureMachineMemory().usable));
    const advice = scratch.describe().isInMemory
      ? `That folder is itself in memory, so this frees none: pass one on a disk as ${option("scratch")}.`
      : `${option("memory")} and ${option("scratch")} set the limit and the folder.`;
    note(
      `the data does not fit in ${limit} of memory, so some of it goes to scratch files in ${scratch.folder}. ${advice}`,
    );
  }

  /** Gives back all that the job still holds. */
  release(): void {
    for (const lease of this.leases) lease.release();
    for (const reservation of this.reservations) reservation[Symbol.dispose]();
  }
}
