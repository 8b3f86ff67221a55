// Who rated what, how and when: the ids of both sides, and the ratings in blocks of consecutive users.
//
// A block is the unit of work and of change. It is small enough to be sorted inside the cache, a task takes one, and an
// update replaces only the blocks that it touches. The ratings alone decide where blocks are cut, so no result depends on
// the count of threads. Each block chooses its own storage, which no caller needs to know.
import { at, bisect, groupByWeight, sum } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { tuning } from "../../base/tuning.js";
import { formatCount } from "../../base/wording.js";
import type { Lease } from "../../runtime/lease.js";
import type { BlockList, Fading, RowRules, Valuation } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { discardArrays } from "../../runtime/memory.js";
import { allocateBlock, applyRowRules, openBlocks } from "./block.js";
import type { Block, BlockStorage } from "./block.js";
import type { IdSet } from "./ids.js";
import { ItemBlocks, valueBlocks } from "./item-blocks.js";
import type { RemoteRatings } from "./remote-ratings.js";
import { countEntries, countRows, rowLengths, sliceRows, totalEntries } from "./slices.js";
import type { RowSlice, RowSlices, SumTerms } from "./slices.js";

/** A sum by item has few tasks, since each fills an array as long as all the items. */
const SUM_TASKS = 8;
/** The most users that `allocate` puts in a block, however few ratings they have. */
const MOST_BLOCK_USERS = 1 << 20;

async function addArrays(parts: readonly (Float32Array | Float64Array)[], job: Job): Promise<Float64Array> {
  const totals = new Float64Array(at(parts, 0).length);
  for (const part of parts) {
    await job.yieldToEventLoop();
    for (let index = 0; index < totals.length; index++) totals[index] = (totals[index] ?? 0) + (part[index] ?? 0);
  }
  return totals;
}

function openList(list: BlockList): { list: BlockList; blocks: Block[] } {
  const { blocks, levels } = list;
  return {
    list,
    blocks: openBlocks(blocks).map((block) => (levels ? { ...block, rows: { ...block.rows, levels } } : block)),
  };
}

export function describeUnkept(): string {
  return `with over ${formatCount(tuning.fetchedRatings)} ratings the model does not keep what each user rated`;
}

export class Interactions {
  /** Present if the blocks were made on a cluster. They are then on this machine only after `fetch`. */
  readonly remote: RemoteRatings | undefined;
  private local: { list: BlockList; blocks: readonly Block[] } | undefined;
  private total: number;
  private counts: Uint32Array | undefined;

  /**
   * A `BlockList` has each block as one array of 32-bit words, as kernels and other threads take it. A packed block
   * stores a rating as a byte, and the list's `levels`, if present, has the value that each byte stands for.
   */
  constructor(
    readonly users: IdSet,
    readonly items: IdSet,
    source: BlockList | RemoteRatings,
  ) {
    if ("fetch" in source) {
      this.remote = source;
      this.counts = source.userCounts;
      this.total = sum(source.itemCounts);
    } else {
      this.local = openList(source);
      this.total = totalEntries(this.local.blocks);
    }
  }

  /** The count of ratings. */
  get count(): number {
    return this.total;
  }

  private requireLocal(): NonNullable<Interactions["local"]> {
    if (!this.local) throw new RateloomError("INTERNAL", "the ratings have not been fetched from the cluster");
    return this.local;
  }

  get list(): BlockList {
    return this.requireLocal().list;
  }

  get blocks(): readonly Block[] {
    return this.requireLocal().blocks;
  }

  /** The blocks, for a pass that can run wherever they are. */
  get anywhere(): RowSlices | RemoteRatings {
    return this.remote ?? this.blocks;
  }

  /** Brings the blocks from the cluster, for work that only this machine can do. Too many are replaced by empty ones. */
  async fetch(job: Job): Promise<void> {
    if (this.local || !this.remote) return;
    const isTooLarge = this.total > tuning.fetchedRatings;
    if (isTooLarge) job.note(describeUnkept());
    const list = isTooLarge
      ? Interactions.empty(this.users, this.items).list
      : { blocks: await this.remote.fetch(job) };
    this.local ??= openList(list);
    this.total = totalEntries(this.local.blocks);
    this.counts = undefined;
  }

  /** Blocks for users with these counts of ratings. The caller fills in their entries. */
  static allocate(users: IdSet, items: IdSet, counts: Uint32Array, storage: BlockStorage): Interactions {
    const blocks: Uint32Array[] = [];
    for (let from = 0, to = 0; from < counts.length; from = to) {
      const end = Math.min(counts.length, from + MOST_BLOCK_USERS);
      for (let ratings = 0; to < end && ratings < tuning.blockRatings; to++) ratings += counts[to] ?? 0;
      blocks.push(allocateBlock(counts.subarray(from, to), storage));
    }
    return new Interactions(users, items, { blocks });
  }

  /** The ids alone, for a model that does not know what its users rated. */
  static empty(users: IdSet, items: IdSet): Interactions {
    return Interactions.allocate(users, items, new Uint32Array(users.count), { ratings: "none", hasTimes: false });
  }

  /** Each user's count of ratings. */
  get userCounts(): Uint32Array {
    return (this.counts ??= rowLengths(this.blocks));
  }

  /** One user's ratings, without a copy. */
  sliceUser(user: number): RowSlice {
    const block = bisect(this.blocks.length, (index) => at(this.blocks, index).firstRow <= user) - 1;
    return sliceRows(at(this.blocks, block), user, user + 1);
  }

  /** A copy of some users' ratings, in rows that are numbered from 0. */
  async pickUsers(users: Uint32Array, job: Job, lease?: Lease): Promise<RowSlice> {
    const nanos = users.length * (100 + this.count / this.users.count);
    return { firstRow: 0, rows: at(await job.map("pickUsers", [{ blocks: this.list, users }], { nanos, lease }), 0) };
  }

  /** The same ratings by item. */
  transpose(job: Job, lease?: Lease, keepsTimes = true): Promise<ItemBlocks> {
    if (this.remote) return Promise.resolve(ItemBlocks.describeRemote(this.remote));
    const slices = this.blocks.map((block) =>
      keepsTimes ? block : { ...block, rows: { ...block.rows, times: undefined } },
    );
    return ItemBlocks.transpose(slices, this.items.count, job, lease);
  }

  /** The same pairs, with each rating replaced by its value under the valuation: a curve, a time decay and a scale. */
  async withValues(valuation: Valuation, job: Job, lease?: Lease): Promise<Interactions> {
    return new Interactions(
      this.users,
      this.items,
      this.remote?.withValues(valuation) ?? (await valueBlocks(this.list, valuation, job, lease)),
    );
  }

  /** Merges repeated pairs or sorts by time, as the rules say. */
  async withRules(rules: RowRules, job: Job, lease?: Lease): Promise<Interactions> {
    if (!rules.merge && !rules.inTimeOrder) return this;
    if (this.remote) return new Interactions(this.users, this.items, await this.remote.withRules(rules, job));
    const blocks = await applyRowRules(this.blocks, rules, this.items.count, job, lease);
    return new Interactions(this.users, this.items, { blocks });
  }

  /** Like `withRules`, but gives up these ratings. Each block that is replaced is freed soon, so no whole copy exists. */
  async replaceByRules(rules: RowRules, job: Job): Promise<Interactions> {
    const blocks: Uint32Array[] = [];
    for (const group of groupByWeight(this.blocks, () => 1, Math.max(4 * job.threads, this.blocks.length / 8))) {
      const edited = await applyRowRules(group, rules, this.items.count, job);
      discardArrays(group.map(({ words }, index) => (edited[index] === words ? undefined : words)));
      blocks.push(...edited);
    }
    return new Interactions(this.users, this.items, { blocks });
  }

  /** For each item, Σ weight · rating^power over its ratings. `weights` has one for each user, and defaults to 1. */
  async sumByItem({ power, weights }: SumTerms, job: Job): Promise<Float64Array> {
    if (this.remote) return this.remote.sumByItem({ power, weights }, job);
    const columns = this.items.count;
    const requests = this.groupForSums().map(({ blocks, from, to }) => ({
      blocks,
      weights: weights?.subarray(from, to),
      columns,
      power,
    }));
    return addArrays(await job.map("sumColumns", requests, { nanos: 2 * this.count }), job);
  }

  /** For each item, its counts of liked pairs under five fadings (`native/kernels/src/lists/trend.rs`). */
  async countFaded(valuation: Valuation, fading: Fading | undefined, job: Job): Promise<Float64Array> {
    const requests = this.groupForSums().map(({ blocks }) => ({ blocks, items: this.items.count, valuation, fading }));
    using lease = job.lease();
    return await addArrays(await job.map("countFaded", requests, { nanos: 15 * this.count, lease }), job);
  }

  /** Groups the blocks into the tasks of a sum by item. Each has the users `from..to`. */
  private groupForSums(): { blocks: BlockList; from: number; to: number }[] {
    return groupByWeight(this.blocks, countEntries, this.count / SUM_TASKS).map((group) => ({
      blocks: { ...this.list, blocks: group.map(({ words }) => words) },
      from: at(group, 0).firstRow,
      to: at(group, 0).firstRow + sum(group.map(countRows)),
    }));
  }

  /** Ratings from all over the blocks, evenly spaced: all of them, or about `most`. */
  async sampleRatings(most: number, job: Job): Promise<Float32Array[]> {
    const step = Math.ceil(this.count / most);
    if (this.remote) return this.remote.map("sampleRatings", (rows) => ({ rows, first: 0, step }), job);
    let before = 0;
    const requests = this.blocks.map((block) => {
      const first = (step - (before % step)) % step;
      before += countEntries(block);
      return { rows: block.rows, first, step };
    });
    return await job.map("sampleRatings", requests, { nanos: 20 * Math.min(most, this.count) });
  }
}
