// What the pairs alone say, without a model: which items are popular, and which rows have the most in common.
import { at } from "../collections.js";
import { sharedArray, sharedCopy } from "../columns/shared.js";
import type { TopLists } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { valuationOf, valued } from "./feedback.js";
import { rowLengths, rowsOf } from "./layout.js";
import type { Layout, Shard } from "./layout.js";
import { columnSums, indicator, joinShards, rowSums, totalEntries } from "./sparse.js";
import type { ListRequest, ModelBase, RatingStats, SideName } from "./state.js";

/** Each item's count of pairs with a rating above zero. With a half-life the recent ones weigh more. */
export async function popularityOf(base: ModelBase, job: Job): Promise<Float32Array> {
  if (base.settings.halfLife === undefined && (base.scale[0] > 0 || base.ratingsAre === "absent"))
    return sharedCopy(Float32Array.from(base.itemCounts));
  using lease = job.lease();
  const weighted = await joinShards(await valued(base.seen, valuationOf(base, "popularity"), job, lease), job);
  return sharedCopy(Float32Array.from(await columnSums(weighted, base.items.count, { power: 1 }, job)));
}

/** A block of users who have rated nothing. */
export function emptyBlock(users: number): Shard {
  return { firstRow: 0, rows: { offsets: sharedArray(Uint32Array, users + 1), entries: sharedArray(Uint32Array, 0) } };
}

/** Lists by scores that are the same for every user. */
export function listsByScore(
  scores: Float32Array,
  blocks: Layout,
  request: ListRequest,
  job: Job,
): Promise<TopLists[]> {
  const { top, allowed, includeSeen, onDone } = request;
  const requests = blocks.map((block) => ({
    scores,
    top,
    allowed,
    excluded: (includeSeen ? emptyBlock(rowsOf(block)) : block).rows,
  }));
  return job.map("listsByScore", requests, {
    nanos: 5 * (blocks.length * scores.length + totalEntries(blocks)),
    onDone,
  });
}

/** One list of the rows with the best scores. */
export async function bestOf(scores: Float32Array, request: ListRequest, job: Job): Promise<TopLists> {
  return at(await listsByScore(scores, [emptyBlock(1)], request, job), 0);
}

/** The same, of those whose score is above zero. */
export function bestPositiveOf(scores: Float32Array, { top, allowed }: ListRequest, job: Job): Promise<TopLists> {
  return bestOf(
    scores,
    { top, allowed: Uint8Array.from(scores, (score, row) => Number(score > 0 && allowed?.[row] !== 0)) },
    job,
  );
}

/** Each row's cosine with one of them, where a row is the set of its pairs. */
export async function overlaps(base: RatingStats, side: SideName, row: number, job: Job): Promise<Float32Array> {
  const items = base.items.count;
  const whole = await joinShards(base.seen, job);
  const itemsOf = async (users: Float32Array): Promise<Float32Array> =>
    sharedCopy(Float32Array.from(await columnSums(whole, items, { power: 0, weights: users }, job)));
  const usersOf = (weights: Float32Array): Promise<Float32Array> => rowSums(base.seen, { power: 0, weights }, job);
  const counts = side === "user" ? rowLengths(base.seen) : base.itemCounts;
  const own = indicator(counts.length, row);
  const shared = side === "user" ? await usersOf(await itemsOf(own)) : await itemsOf(await usersOf(own));
  return shared.map((count, other) => count / Math.sqrt(Math.max(1, at(counts, row) * at(counts, other))));
}
