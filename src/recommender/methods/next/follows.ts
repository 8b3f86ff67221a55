// Each item's strongest follows: the items that come soon after it, and those that come soon before.
// `native/kernels/src/next/follows.rs` has the definition.
import { at, prefixSums, sum } from "../../../base/collections.js";
import { tuning } from "../../../base/tuning.js";
import { sharedCopy } from "../../../columns/shared.js";
import { NO_ROW } from "../../../columns/table.js";
import type { Job } from "../../../runtime/job.js";
import { allRowNumbers, discardArrays } from "../../../runtime/memory.js";
import { toRowSections } from "../../container/container.js";
import type { Container, Sections } from "../../container/container.js";
import type { Interactions } from "../../data/interactions.js";
import { invertRows } from "../../data/row-numbers.js";
import { combineRows, cutByCost, joinSlices } from "../../data/slices.js";
import type { RowSlice } from "../../data/slices.js";
import type { Change, ModelBase } from "../../state/state.js";
import { transpose } from "../neighbours/neighbour-model.js";
import { limitNeighbours } from "../neighbours/neighbour-search.js";

/** An item keeps this many follows on each side, for each neighbour that it may have. */
export const FOLLOWS_PER_NEIGHBOUR = 2;
/** Each task scans all events for those of its items, so there are few. This bounds the events that one holds. */
const MOST_TASK_EVENTS = 4e6;
/** Cutting a row down costs about as much as counting this many events does. */
const ROW_COST = 20;

/** Each has a row for every item. */
export type Follows = Record<"after" | "before", RowSlice>;

/** About the size of the follows on both sides. An event has at most 20 on each. */
export function measureFollows(base: ModelBase): number {
  const countEntries = (limit: number, item: number): number =>
    Math.min(FOLLOWS_PER_NEIGHBOUR * limit, 20 * at(base.itemCounts, item));
  return 16 * sum(limitNeighbours(base).map(countEntries));
}

/** Counts the follows of some items. `events` are in time order, and are `share` of all that there are. */
export async function countFollows(
  base: ModelBase,
  { events, share = 1 }: { events: Interactions; share?: number },
  job: Job,
  items = allRowNumbers(base.items.count),
): Promise<Follows> {
  const { itemCounts: counts } = base;
  const allLimits = limitNeighbours(base);
  // An item whose neighbours a large catalogue has rationed gets no more follows than those.
  const limits = sharedCopy(
    items
      .map((item) => at(allLimits, item))
      .map((limit) => (limit === base.settings.neighbours ? FOLLOWS_PER_NEIGHBOUR * limit : limit)),
  );
  const mostEvents = 4 * tuning.mostRaters;
  const costs = prefixSums(items.map((item) => ROW_COST + Math.min(mostEvents, at(counts, item))));
  const cost = at(costs, items.length);
  const tasks = Math.max(2 * job.threads, Math.ceil(cost / MOST_TASK_EVENTS));
  const requests = cutByCost(items.length, tasks, (row) => at(costs, row)).map(([from, to]) => ({
    request: {
      items: items.subarray(from, to),
      limits: limits.subarray(from, to),
      counts,
      mostEvents,
      scale: 1 / share,
    },
    events: events.list,
  }));
  const advance = job.stage("counting what follows", requests.length, "tasks");
  using lease = job.lease();
  const nanos = 200 * cost + 2 * requests.length * events.count;
  const parts = await job.map("countFollows", requests, { nanos, lease, onDone: () => advance(1) });
  const join = async (side: keyof Follows): Promise<RowSlice> => {
    const joined = await joinSlices(
      parts.map((part) => ({ firstRow: 0, rows: part[side] })),
      job,
    );
    discardArrays(parts.flatMap((part) => [part[side].entries, part[side].ratings]));
    return joined;
  };
  return { after: await join("after"), before: await join("before") };
}

/**
 * Counts the refitted items' follows again. Any other item keeps its rows, and gains the new items that have it among
 * theirs. The model holds only the latest of a user's repeats, so earlier ones no longer count.
 */
export async function updateFollows(follows: Follows, { base, items }: Change, job: Job): Promise<Follows> {
  const { earlier, later, refitted } = items;
  const count = earlier.length;
  if (refitted.length === 0 && count === later.length) return follows;
  const fresh = await countFollows(base, { events: base.seen }, job, refitted);
  const refittedPlaces = invertRows(refitted, count);
  const keepUnlessRefitted = (rows: Uint32Array): Uint32Array =>
    sharedCopy(rows.map((row, item) => (refittedPlaces[item] === NO_ROW ? row : NO_ROW)));
  const newItems = sharedCopy(refitted.map((item) => (earlier[item] === NO_ROW ? item : NO_ROW)));
  const splice = async (side: keyof Follows, opposite: keyof Follows): Promise<RowSlice> => {
    const spliced = await combineRows(
      [
        { rows: follows[side].rows, picks: keepUnlessRefitted(earlier), columns: later },
        { rows: fresh[side].rows, picks: refittedPlaces },
        {
          rows: (await transpose(fresh[opposite], count, job)).rows,
          picks: keepUnlessRefitted(allRowNumbers(count)),
          columns: newItems,
        },
      ],
      job,
    );
    const { offsets, entries, ratings = new Float32Array(0) } = spliced.rows;
    await job.call("sortFollows", { offsets, items: entries, values: ratings }, 2 * entries.length);
    return spliced;
  };
  return { after: await splice("after", "before"), before: await splice("before", "after") };
}

export function storeFollows({ after, before }: Follows): Sections {
  return { ...toRowSections("after", after.rows, "items"), ...toRowSections("before", before.rows, "items") };
}

export async function readFollows(file: Container, items: number): Promise<Follows> {
  return {
    after: { firstRow: 0, rows: await file.readRows("after", items, "items", items) },
    before: { firstRow: 0, rows: await file.readRows("before", items, "items", items) },
  };
}
