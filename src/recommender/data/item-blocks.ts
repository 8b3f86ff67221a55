// Ratings by item. Each block of users is transposed by itself, so an item's ratings are spread over the blocks, and a
// task takes a range of items from all of them. `native/kernels/src/sparse/transpose.rs` says why.
import { at, prefixSums, spans, sum } from "../../base/collections.js";
import { sharedConcat } from "../../columns/shared.js";
import type { Lease } from "../../runtime/lease.js";
import { addon } from "../../runtime/addon.js";
import type { BlockList, Valuation } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { isPackedBlock } from "./block.js";
import type { RemoteRatings } from "./remote-ratings.js";
import { chooseTaskEntries, cutByCost, totalEntries } from "./slices.js";
import type { RowSlice, RowSlices } from "./slices.js";

/**
 * Replaces the ratings of blocks, by user or by item, with their values under the valuation: a curve, a time decay and
 * a scale. A packed block stores each rating as a byte, so it is not copied unless values decay: the table `levels`
 * gives each byte's value.
 */
export async function valueBlocks(list: BlockList, valuation: Valuation, job: Job, lease?: Lease): Promise<BlockList> {
  const copied = list.blocks.filter((block) => valuation.decay ?? !isPackedBlock(block));
  const requests = copied.map((block) => ({ block, valuation }));
  const copies = await job.map("valueBlock", requests, { nanos: 8 * sum(copied.map(({ length }) => length)), lease });
  let next = 0;
  const blocks = list.blocks.map((block) => (block === copied[next] ? at(copies, next++) : block));
  return { blocks, levels: addon().valueLevels({ valuation }) };
}

export class ItemBlocks {
  /** The prefix sums of `counts`, made on first use. */
  private starts: number[] | undefined;

  /** `counts` and `sums` have each item's count and sum of ratings. */
  private constructor(
    readonly list: BlockList,
    readonly counts: Uint32Array,
    readonly sums: Float64Array,
  ) {}

  /** Transposes all rows of a matrix that has that many columns. */
  static async transpose(slices: RowSlices, columns: number, job: Job, lease?: Lease): Promise<ItemBlocks> {
    const entries = totalEntries(slices);
    const requests = slices.map(({ rows }) => ({ rows, columns }));
    const nanos = 4 * entries + columns * slices.length;
    const list = { blocks: await job.map("transposeBlock", requests, { nanos, lease }) };
    // The ranges cannot be balanced before the counts are known, so there are several for each thread.
    const ranges = spans(columns, Math.ceil(columns / Math.min(8 * job.threads, slices.length)));
    const totals = await job.map(
      "totalItems",
      ranges.map(([from, to]) => ({ blocks: list, from, to })),
      { nanos: entries },
    );
    const counts = totals.map((part) => part.counts);
    const sums = totals.map((part) => part.sums);
    return new ItemBlocks(list, sharedConcat(Uint32Array, counts), sharedConcat(Float64Array, sums));
  }

  /** Only the totals. The executors transpose their own blocks. */
  static describeRemote({ itemCounts, itemSums }: RemoteRatings): ItemBlocks {
    return new ItemBlocks({ blocks: [] }, itemCounts, itemSums);
  }

  /** The count of the ratings of all items before an item. */
  countBefore(item: number): number {
    return at((this.starts ??= prefixSums(this.counts)), item);
  }

  /** The same pairs, with their ratings replaced as by `valueBlocks`. `sums` stays that of the original ratings. */
  async withValues(valuation: Valuation, job: Job, lease?: Lease): Promise<ItemBlocks> {
    return new ItemBlocks(await valueBlocks(this.list, valuation, job, lease), this.counts, this.sums);
  }

  /** A copy with one row for each item, for kernels that need an item's ratings in one piece. */
  async gather(job: Job, lease?: Lease): Promise<RowSlice[]> {
    const items = this.counts.length;
    const entries = this.countBefore(items);
    const pieces = Math.round(entries / chooseTaskEntries(entries));
    const ranges =
      items === 0 ? [[0, 0] satisfies [number, number]] : cutByCost(items, pieces, (item) => this.countBefore(item));
    const requests = ranges.map(([from, to]) => ({ blocks: this.list, from, to }));
    const parts = await job.map("gatherItems", requests, { nanos: 2 * entries, lease });
    return parts.map((rows, index) => ({
      firstRow: at(ranges, index)[0],
      rows: { ...rows, levels: this.list.levels },
    }));
  }
}
