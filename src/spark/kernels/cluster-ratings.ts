// Ratings in blocks that are cached on the executors. `spark/ratings.py` and `spark/models.py` have the jobs.
//
// One shuffle gives each partition a range of the sorted users. So the partitions' blocks, end to end, number the users
// as one machine would, and a fit starts from the same vectors whatever the count of partitions.
import { at, groupByWeight, prefixSums, sum } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { sharedConcat, sharedCopy } from "../../columns/shared.js";
import { mergeBounds } from "../../columns/table.js";
import type { Strings } from "../../columns/table.js";
import type { Block } from "../../recommender/data/block.js";
import { IdSet } from "../../recommender/data/ids.js";
import { Interactions } from "../../recommender/data/interactions.js";
import { chooseBlockRatings } from "../../recommender/data/lay-out.js";
import type { BlockRequest, RemoteFitState, RemoteRatings } from "../../recommender/data/remote-ratings.js";
import { findRows, invertRows } from "../../recommender/data/row-numbers.js";
import { countRows, cutByCost } from "../../recommender/data/slices.js";
import { noRatingsError } from "../../recommender/data/training-data.js";
import type { ReadInteractions } from "../../recommender/state/remote.js";
import type { ListSlots } from "../../recommender/state/state.js";
import { addon } from "../../runtime/addon.js";
import type { Addon, Equations, Factors, RowRules, Similarities, Valuation } from "../../runtime/addon-types.js";
import type { Job, Result } from "../../runtime/job.js";
import { discardArrays } from "../../runtime/memory.js";
import type { Driver } from "../driver/driver.js";
import type { Batches } from "./batches.js";
import { requireKernels } from "./library.js";

/** Placeholders in a kernel's request, which each task replaces with its own values. */
export const SLOTS = Object.fromEntries(
  ["rows", "users", "firstRow"].map((name) => [name, { "#slot": name }]),
) as unknown as ListSlots & { firstRow: number };

/** A task that finds neighbours has two ranges of items, and so with this many at most half of the ratings. */
const LEAST_NEIGHBOUR_RANGES = 4;
/** The ratings of an uploaded partition pass through one message of Spark's, which has a limit of 128 MiB. */
const UPLOADED_WORDS = 1 << 22;

/** Where cached blocks are, and how to read them. */
export interface Layout {
  view: string;
  /** The row of each partition's first user, and then the count of users. */
  starts: number[];
  valuation?: Valuation;
  /** With a valuation: the value of each byte of a packed rating. */
  levels?: Float32Array;
}

interface BlocksSummary {
  partitions: { userCounts: Uint32Array; users?: BigInt64Array | Strings; min?: number; max?: number }[];
  itemCounts: Float64Array;
  itemSums: Float64Array;
}

export function withValuation(layout: Layout, valuation: Valuation | undefined): Layout {
  return { ...layout, valuation, levels: valuation && addon().valueLevels({ valuation }) };
}

/** Cuts the items into ranges of equal cost. Returns the first item of each, and then the count of items. */
function cutItems(costs: Iterable<number>, chooseCount: (total: number) => number): number[] {
  const before = prefixSums(costs);
  const items = before.length - 1;
  return [0, ...cutByCost(items, chooseCount(at(before, items)), (item) => at(before, item)).map(([, to]) => to)];
}

function copyEndToEnd(parts: readonly Float32Array[], { values }: Factors): void {
  const starts = prefixSums(parts.map(({ length }) => length));
  parts.forEach((part, index) => values.set(part, at(starts, index)));
  discardArrays(parts);
}

/** The blocks stay on the executors until their job ends, or if they are kept, until this is garbage collected. */
class Blocks {
  readonly view: string;
  isKept = false;

  constructor(
    readonly driver: Driver,
    job: Job,
  ) {
    this.view = driver.nameView(this);
    job.defer(() => this.isKept || driver.dropLater(this.view));
  }
}

export class ClusterRatings implements RemoteRatings {
  readonly layout: Layout;
  readonly userCounts: Uint32Array;
  readonly itemCounts: Uint32Array;
  readonly itemSums: Float64Array;

  private constructor(
    private readonly blocks: Blocks,
    summary: BlocksSummary,
    readonly isOrdered: boolean,
  ) {
    const counts = summary.partitions.map(({ userCounts }) => userCounts);
    this.layout = { view: blocks.view, starts: prefixSums(counts.map(({ length }) => length)) };
    this.userCounts = sharedConcat(Uint32Array, counts);
    this.itemCounts = sharedCopy(new Uint32Array(summary.itemCounts));
    this.itemSums = summary.itemSums;
  }

  get driver(): Driver {
    return this.blocks.driver;
  }

  /** Keeps the blocks past the end of the job that made them, for as long as their model lives. */
  keep(): void {
    this.blocks.isKept = true;
  }

  /** Shuffles batches of ratings into blocks. */
  static async layOut(driver: Driver, batches: Batches, job: Job): Promise<ReadInteractions> {
    const { rows, items, count } = batches;
    if (count === 0) throw noRatingsError();
    const { cores } = await requireKernels(driver, job);
    const blocks = new Blocks(driver, job);
    const request = {
      view: blocks.view,
      rows,
      items: items.sorted,
      item_count: items.count,
      partitions: cores * Math.ceil(count / (cores * tuning.partitionRatings)),
      block_ratings: chooseBlockRatings(count, items.count),
    };
    const summary = await driver.request<BlocksSummary>({ operation: "lay_out", ...request }, job);
    const filled = summary.partitions.flatMap(({ users, min = 0, max = 0 }) => (users ? { users, min, max } : []));
    if (filled.length === 0) throw noRatingsError();
    const users = await IdSet.concat(
      filled.map((partition) => partition.users),
      job,
    );
    // The items were numbered before the split, which may have held out all the ratings of some.
    const rated = await findRows(items.count, (item) => summary.itemCounts[item] !== 0, job);
    let ratings = new ClusterRatings(blocks, summary, batches.isOrdered);
    if (rated.length < items.count)
      ratings = await ratings.rewrite({ columns: invertRows(rated, items.count) }, rated.length, job);
    return { interactions: new Interactions(users, await items.pick(rated, job), ratings), range: mergeBounds(filled) };
  }

  /** Replaces these blocks with changed copies. */
  private async rewrite(
    change: { columns: Uint32Array } | { rules: RowRules },
    items: number,
    job: Job,
  ): Promise<ClusterRatings> {
    const blocks = new Blocks(this.driver, job);
    const request = {
      view: blocks.view,
      source: this.layout.view,
      change,
      item_count: items,
      users: this.userCounts.length,
    };
    const summary = await this.driver.request<BlocksSummary>({ operation: "rewrite_blocks", ...request }, job);
    this.driver.dropLater(this.layout.view);
    return new ClusterRatings(blocks, summary, this.isOrdered);
  }

  withRules(rules: RowRules, job: Job): Promise<RemoteRatings> {
    return this.rewrite({ rules }, this.itemCounts.length, job);
  }

  withValues(valuation: Valuation): RemoteRatings {
    return Object.assign(Object.create(this) as ClusterRatings, { layout: withValuation(this.layout, valuation) });
  }

  private run<T>(operation: string, request: object, job: Job): Promise<T> {
    return this.driver.request({ operation, layout: this.layout, ...request }, job);
  }

  map<Name extends keyof Addon>(kernel: Name, build: BlockRequest<Name>, job: Job): Promise<Result<Name>[]> {
    const request = build(SLOTS.rows, SLOTS.firstRow);
    return this.run("call_on_blocks", { kernel, request, expected_bytes: 4 * this.userCounts.length }, job);
  }

  sumByItem(terms: Parameters<RemoteRatings["sumByItem"]>[0], job: Job): Promise<Float64Array> {
    return this.run("sum_by_item", { terms: { ...terms, columns: this.itemCounts.length } }, job);
  }

  fetch(job: Job): Promise<Uint32Array[]> {
    return this.run("fetch_blocks", { expected_bytes: 4 * sum(this.itemCounts) }, job);
  }

  /** Cuts the items into ranges by the size of their shares, which `native/kernels/src/als/shares.rs` describes. */
  private async cutForShares({ rank }: Equations, { stride }: Factors, job: Job): Promise<number[]> {
    const { cores } = await requireKernels(this.driver, job);
    const allSums = ((this.layout.starts.length - 1) * (rank + 1) * (rank + 4)) / 2;
    // A range gets each user's factors at most once, so those of few users hardly add to it.
    const listedFloats = 4 * stride * this.userCounts.length <= tuning.shareBytes ? 2 : stride;
    const countFloats = (ratings: number): number => (ratings * stride > allSums ? allSums : ratings * listedFloats);
    const bytes = Array.from(this.itemCounts, (ratings) => 4 * (stride + countFloats(ratings)));
    return cutItems(bytes, (total) =>
      total <= tuning.shareBytes ? 1 : cores * Math.ceil(total / (cores * tuning.shareBytes)),
    );
  }

  startFit(job: Job): RemoteFitState {
    const view = this.driver.nameView();
    job.defer(() => this.driver.dropLater(view));
    return {
      solveItems: async (step, equations) => {
        // Only conjugate gradient goes on from the users' last factors.
        const keepsUsers = typeof equations.solver === "object";
        const request = {
          view,
          step,
          goal: { equations, keepsUsers, bounds: await this.cutForShares(equations, step.items, job) },
        };
        copyEndToEnd(await this.run("solve_items", request, job), step.items);
      },
      solveUsers: async (step, out) => copyEndToEnd(await this.run("solve_users", { view, step }, job), out),
    };
  }

  async findNeighbours(search: Parameters<RemoteRatings["findNeighbours"]>[0], job: Job): Promise<Similarities[]> {
    const { cores } = await requireKernels(this.driver, job);
    const least = Math.max(LEAST_NEIGHBOUR_RANGES, Math.ceil(Math.sqrt(2 * cores)));
    const bounds = cutItems(this.itemCounts, (ratings) =>
      Math.max(least, Math.ceil(ratings / tuning.partitionRatings)),
    );
    return this.run("find_neighbours", { search: { ...search, bounds } }, job);
  }
}

const uploads = new WeakMap<Interactions, { driver: Driver; layout: Layout }>();

/** Where the executors have what a model's users have seen. Blocks that are on this machine are uploaded once. */
export async function placeBlocks(seen: Interactions, driver: Driver, job: Job): Promise<Layout> {
  const placed = seen.remote instanceof ClusterRatings ? seen.remote : uploads.get(seen);
  if (placed?.driver === driver) return placed.layout;
  await seen.fetch(job);
  const { cores } = await requireKernels(driver, job);
  const weigh = ({ words }: Block): number => words.length;
  const groups = groupByWeight(seen.blocks, weigh, Math.min(UPLOADED_WORDS, sum(seen.blocks.map(weigh)) / cores));
  const partitions = groups.map((blocks) => blocks.map(({ words }) => words));
  const layout = {
    view: driver.define({ operation: "upload_blocks", partitions }, seen),
    starts: prefixSums(groups.map((blocks) => sum(blocks.map(countRows)))),
  };
  uploads.set(seen, { driver, layout });
  return layout;
}
