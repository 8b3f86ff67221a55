// Finds items' neighbours, and weighs them. `native/kernels/src/lists/mod.rs` has the equations.
//
// G = XᵀDX is the items' Gram matrix, where X has the ratings' values and D the users' weights. The similarity of two
// items is Gᵢⱼ times the scales of both, and an item's scale is 1 / √(2·Gᵢᵢ + λ). A pair is one user's rating of one
// item.
import { at, sum } from "../../../base/collections.js";
import { tuning } from "../../../base/tuning.js";
import { sharedArray, sharedConcat, sharedCopy } from "../../../columns/shared.js";
import type { Similarities, Valuation } from "../../../runtime/addon-types.js";
import type { Job } from "../../../runtime/job.js";
import type { Lease } from "../../../runtime/lease.js";
import { alignedArray } from "../../../runtime/memory.js";
import { valueRows } from "../../data/feedback.js";
import type { RemoteRatings } from "../../data/remote-ratings.js";
import { findRows } from "../../data/row-numbers.js";
import {
  countEntries,
  countRows,
  cutByRows,
  cutEvenly,
  joinSlices,
  sliceEntries,
  sumRows,
  totalEntries,
} from "../../data/slices.js";
import type { RowSlice, RowSlices } from "../../data/slices.js";
import type { ModelBase, RatingStats } from "../../state/state.js";

/** λ, the ridge penalty on neighbours' weights. An average pair adds about 1 to Gᵢᵢ. */
export const NEIGHBOUR_PENALTY = 100;

/** A user's weight is this power of their count of pairs, since a busy user says less about any two items. */
const USER_EXPONENT = -0.5;
/**
 * A user adds the square of their count of pairs to the terms of G. This bounds the total of terms, divided by the
 * count of pairs. Netflix's ratio is 560.
 */
const MOST_TERMS_PER_PAIR = 1500;
const TASK_ITEMS = 1024;
const TASK_ENTRIES = { least: 4000, most: 100_000 };

/**
 * Weighs the users, with a mean of 1 over the pairs. If G would have too many terms, the busiest users get the weight
 * 0, and `leftOut` counts them.
 */
async function weighUsers(
  { seen, ratings }: RatingStats,
  job: Job,
): Promise<{ weights: Float32Array; leftOut: number }> {
  const counts = seen.userCounts;
  const weights = sharedArray(Float32Array, counts.length);
  let terms = 0;
  let total = 0;
  await job.inPieces(counts.length, (from, to) => {
    for (const count of counts.subarray(from, to)) {
      terms += count ** 2;
      total += count ** (1 + USER_EXPONENT);
    }
  });
  await job.inPieces(counts.length, (from, to) => {
    for (let user = from; user < to; user++) {
      const count = counts[user] ?? 0;
      weights[user] = count > 0 ? (count ** USER_EXPONENT * ratings) / total : 0;
    }
  });
  const allowed = Math.max(tuning.alwaysAllowedTerms, MOST_TERMS_PER_PAIR * ratings);
  // The users with fewer pairs than this stay within the bound, even all together.
  const isBusy = (user: number): boolean => at(counts, user) > allowed / ratings;
  const busy = terms > allowed ? await findRows(counts.length, isBusy, job) : [];
  const busiestLast = Array.from(busy).sort((a, b) => at(counts, a) - at(counts, b));
  let leftOut = 0;
  while (terms > allowed) {
    const user = at(busiestLast, busiestLast.length - ++leftOut);
    terms -= at(counts, user) ** 2;
    weights[user] = 0;
  }
  return { weights, leftOut };
}

/** The most neighbours of each item. In a large catalogue, items with few pairs get fewer. */
export function limitNeighbours({ itemCounts, settings: { neighbours = 1 } }: ModelBase): Uint32Array {
  const limits = sharedArray(Uint32Array, itemCounts.length).fill(neighbours);
  const budget = tuning.neighbourItems * neighbours;
  for (let perPair = neighbours; perPair >= 1 && sum(limits) > budget; perPair *= 0.8)
    itemCounts.forEach((count, item) => (limits[item] = Math.min(neighbours, Math.ceil(perPair * count) || 1)));
  return limits;
}

/** Some items to find neighbours for. */
interface Targets {
  items: Uint32Array;
  /** A row for each, with its users' ratings. */
  raters: RowSlices;
}

/** What a search for neighbours needs, wherever it runs. */
interface Search {
  valuation: Valuation;
  userWeights: Float32Array;
  /** The most neighbours of each item. */
  limits: Uint32Array;
  scales: Float32Array;
  /** Sets an item's scale from its Gᵢᵢ. */
  setScale: (square: number, item: number) => void;
}

async function searchHere(
  base: ModelBase,
  search: Search,
  targets: Targets,
  lease: Lease,
  job: Job,
): Promise<Similarities[]> {
  const { valuation, userWeights, scales } = search;
  const histories = (await base.seen.withValues(valuation, job, lease)).list;
  const raters = await valueRows(targets.raters, valuation, job, lease);
  const squares = await sumRows(raters, { power: 2, weights: userWeights }, job);
  squares.forEach((square, row) => search.setScale(square, at(targets.items, row)));
  const limits = sharedCopy(targets.items.map((item) => at(search.limits, item)));
  // A task's time goes to its rows as much as to its ratings.
  const tasks = raters.flatMap((slice) => cutByRows(slice, TASK_ITEMS));
  const requests = tasks.map((task) => {
    const cut = (values: Uint32Array): Uint32Array => values.subarray(task.firstRow, task.firstRow + countRows(task));
    return {
      request: {
        raters: task.rows,
        items: cut(targets.items),
        limits: cut(limits),
        userWeights,
        scales,
        mostRaters: tuning.mostRaters,
      },
      histories,
    };
  });
  const advance = job.stage("finding neighbours", tasks.length, "tasks");
  const nanos = (totalEntries(raters) * base.ratings) / base.users.count + 5000 * limits.length;
  return job.map("mostSimilar", requests, { nanos, lease, onDone: () => advance(1) });
}

async function searchOnCluster(ratings: RemoteRatings, search: Search, job: Job): Promise<Similarities[]> {
  const { valuation, userWeights, limits, scales, setScale } = search;
  const values = ratings.withValues(valuation);
  (await values.sumByItem({ power: 2, weights: userWeights }, job)).forEach(setScale);
  return values.findNeighbours({ limits, userWeights, scales, mostRaters: tuning.mostRaters }, job);
}

/**
 * Returns a row for each target, with its strongest similarities, and in `floors` a bound on those that the row leaves
 * out. Ratings on a cluster stand for all items. `scales` has an element for every item, and the targets' are written
 * here. `valuation` converts ratings to values.
 */
export async function findNeighbours(
  base: ModelBase,
  valuation: Valuation,
  targets: Targets | RemoteRatings,
  scales: Float32Array,
  job: Job,
): Promise<{ rows: RowSlice; floors: Float32Array; leftOut: number }> {
  const { settings } = base;
  // Beside factors, lambda is the factors' penalty.
  const penalty = settings.rank > 0 ? NEIGHBOUR_PENALTY : settings.lambda;
  const { weights: userWeights, leftOut } = await weighUsers(base, job);
  const setScale = (square: number, item: number): void =>
    void (scales[item] = 1 / Math.sqrt(2 * square + penalty || 1));
  const search = { valuation, userWeights, limits: limitNeighbours(base), scales, setScale };
  using lease = job.lease();
  const parts = await ("raters" in targets
    ? searchHere(base, search, targets, lease, job)
    : searchOnCluster(targets, search, job));
  const floors = sharedConcat(
    Float32Array,
    parts.map((part) => part.floors),
  );
  const slices = parts.map(({ rows }) => ({ firstRow: 0, rows }));
  return { rows: await joinSlices(slices, job), floors, leftOut };
}

/** Chooses the entries in a task of `fitWeights`. Each takes a pass over a row, so even a few are worth sharing. */
function taskEntries(entries: number): number {
  return Math.min(TASK_ENTRIES.most, Math.max(TASK_ENTRIES.least, entries / 64));
}

/**
 * Regresses each target item on its neighbours. Returns the targets' rows with weights in place of similarities.
 *
 * `similarities` and `floors` cover all items.
 *
 * Updates append to an item's row every new item that chose it, so a popular item's row has no bound, and reading it
 * whole for each target would take quadratic time. Only its first `neighbours` entries are read: the appended
 * similarities are in the new items' rows too.
 */
export async function fitWeights(
  { settings: { neighbours = 1 } }: ModelBase,
  targets: RowSlice,
  similarities: RowSlice,
  floors: Float32Array,
  job: Job,
): Promise<RowSlice> {
  const weights = alignedArray(Float32Array, countEntries(targets));
  const tasks = cutEvenly(targets, taskEntries(weights.length));
  const requests = tasks.map((task) => ({
    request: { targets: task.rows, similarities: similarities.rows, floors, mostEntries: neighbours },
    out: sliceEntries(task, weights),
  }));
  const advance = job.stage("weighing neighbours", tasks.length, "tasks");
  await job.map("fitNeighbourWeights", requests, { nanos: 300 * weights.length, onDone: () => advance(1) });
  return { ...targets, rows: { ...targets.rows, ratings: weights } };
}
