// Rankings that need only the user-item pairs, and nothing learnt: the items' popularity, and similarity by overlap.
import { at, prefixSums } from "../../base/collections.js";
import { sharedConcat, sharedCopy } from "../../columns/shared.js";
import type { TopLists } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { chooseValuation } from "../data/feedback.js";
import { oneHot } from "../data/row-numbers.js";
import { emptySlice, sumRows, totalEntries } from "../data/slices.js";
import type { RowSlices } from "../data/slices.js";
import { getCounts } from "../state/state.js";
import type { ListPlan, ListRequest, ListSlots, ModelBase, RatingStats, SideName, Span } from "../state/state.js";

/** Each item's count of pairs with a rating above zero. With a half-life the recent ones weigh more. */
export async function measurePopularity(base: ModelBase, job: Job): Promise<Float32Array> {
  if (
    base.settings.halfLife === undefined &&
    (base.scale[0] > 0 || (base.ratingsAre === "absent" && !base.seen.remote))
  )
    return sharedCopy(new Float32Array(base.itemCounts));
  using lease = job.lease();
  // Each rating is replaced by 1 or 0, times its decay with age.
  const weighted = await base.seen.withValues(chooseValuation(base, "popularity"), job, lease);
  return sharedCopy(new Float32Array(await weighted.sumByItem({ power: 1 }, job)));
}

/**
 * Makes a list for each user of the blocks, from scores that are the same for all users. `scores` has one for each
 * item, and a block's rows hold the items that its users have rated, which are left out.
 */
export function rankByScore(
  scores: Float32Array,
  blocks: RowSlices,
  request: ListRequest,
  job: Job,
): Promise<TopLists[]> {
  const { top, allowed, includeSeen, onDone } = request;
  const requests = blocks.map(({ rows }) => ({ scores, top, allowed, excluded: rows, includeSeen }));
  return job.map("listsByScore", requests, {
    nanos: 5 * (blocks.length * scores.length + totalEntries(blocks)),
    onDone,
  });
}

/** How a cluster makes the lists of `rankByScore`. */
export function planListsByScore(scores: Float32Array, { rows }: ListSlots, request: ListRequest): ListPlan {
  const { top, allowed, includeSeen } = request;
  return { kernel: "listsByScore", request: { scores, top, allowed, excluded: rows, includeSeen } };
}

/** Makes a single list of the rows with the best scores. */
export async function pickBest(scores: Float32Array, request: ListRequest, job: Job): Promise<TopLists> {
  return at(await rankByScore(scores, [emptySlice(1)], request, job), 0);
}

/**
 * For each row of the spans, finds the most similar rows of its side. The score is the cosine of their sets of pairs:
 * common / √(count · other count).
 */
export async function findSimilarByOverlap(
  base: RatingStats,
  side: SideName,
  rows: readonly Span[],
  { top, allowed, onDone }: ListRequest,
  job: Job,
): Promise<TopLists[]> {
  await base.seen.fetch(job);
  const sumOverUsers = async (users: Float32Array): Promise<Float32Array> =>
    sharedCopy(new Float32Array(await base.seen.sumByItem({ power: 0, weights: users }, job)));
  const sumOverItems = (weights: Float32Array): Promise<Float32Array> =>
    sumRows(base.seen.blocks, { power: 0, weights }, job);
  const counts = getCounts(base, side);
  const makeList = async (row: number): Promise<TopLists> => {
    const indicator = oneHot(counts.length, row);
    // Multiplying by the 0/1 matrix and its transpose counts the pairs that each row has in common with this one.
    const scores =
      side === "user"
        ? await sumOverItems(await sumOverUsers(indicator))
        : await sumOverUsers(await sumOverItems(indicator));
    const flags = new Uint8Array(counts.length);
    for (let other = 0; other < counts.length; other++) {
      const common = scores[other] ?? 0;
      scores[other] = common / Math.sqrt(Math.max(1, (counts[row] ?? 0) * (counts[other] ?? 0)));
      flags[other] = Number(common > 0 && other !== row && allowed?.[other] !== 0);
    }
    return pickBest(scores, { top, allowed: flags }, job);
  };
  const blocks: TopLists[] = [];
  for (const [from, to] of rows) {
    const lists: TopLists[] = [];
    for (let row = from; row < to; row++) lists.push(await makeList(row));
    onDone?.(blocks.length);
    blocks.push({
      offsets: Uint32Array.from(prefixSums(lists.map(({ indices }) => indices.length))),
      indices: sharedConcat(
        Uint32Array,
        lists.map(({ indices }) => indices),
      ),
      scores: sharedConcat(
        Float64Array,
        lists.map(({ scores }) => scores),
      ),
    });
  }
  return blocks;
}
