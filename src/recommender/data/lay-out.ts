// The second pass from a table of ratings to blocks: dealt waves become blocks of users.
//
// 1. Make sure that the users' keys are numbers, or else compact ids that are spread over many buckets.
// 2. Number the items, and unite the users of waves that numbered their own.
// 3. Cut the range of keys into blocks, by their counts of ratings. No cut depends on where the waves ended.
// 4. Lay out each block in a task of its own, which also finds and numbers the block's users.
//
// To deal is to sort each wave by bucket, which is a range of the users' keys (`deal.ts`), and a wave is a group of
// batches. Ids are compact if their range is small enough for a counter for each. An id's rank is its place among
// the sorted, distinct ids.
import { at, groupByWeight, range, spans, sum } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { sharedConcat } from "../../columns/shared.js";
import { mergeBounds } from "../../columns/table.js";
import type { Column, Table } from "../../columns/table.js";
import type { Lease } from "../../runtime/lease.js";
import type {
  DealtWave as WaveRequest,
  LaidOutBlock,
  LayoutRequest,
  Lookup,
  TimeReading,
  UserBuckets,
} from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import {
  Dealer,
  chooseBuckets,
  countDealtRows,
  cutIntoWaves,
  dealWave,
  findUserRows,
  isCompact,
  releaseWaves,
  renumberWaves,
} from "./deal.js";
import type { DealtColumn, DealtWave } from "./deal.js";
import type { DealtRatings } from "./dealt-frames.js";
import { IdSet } from "./ids.js";
import { Interactions } from "./interactions.js";
import type { Ratings } from "./ratings.js";

/** A large matrix has at least this many blocks, so that as many threads have work. */
const LEAST_BLOCKS = 64;
/** An item costs a few ratings' time in each block that has it, so a block should have this many ratings for each. */
const RATINGS_PER_ITEM = 48;
/** A bucket with over this share of a large matrix would leave the cache, and keep the other threads waiting. */
const LARGEST_BUCKET_SHARE = 1 / 12;

function findColumn({ columns }: DealtWave, name: string): DealtColumn | undefined {
  return columns.find((column) => column.name === name);
}

/** One column of all waves. Its values are in no order, and text has a dictionary for each wave, so it gets none. */
export function mergeColumn(waves: readonly DealtWave[], name: string): Column | undefined {
  const columns = waves.flatMap((wave) => findColumn(wave, name) ?? []);
  return columns[0] && { name, type: columns[0].type, chunks: columns.flatMap(({ chunks }) => chunks) };
}

function findUserBounds(waves: readonly DealtWave[]): { min: number; max: number } {
  return mergeBounds(mergeColumn(waves, "user")?.chunks ?? []);
}

/** The count of ratings in each of the buckets, which are at least as wide as those of any wave. */
function countByBucket(waves: readonly DealtWave[], { first, count, shift }: UserBuckets): number[] {
  const totals = range(count).fill(0);
  for (const { buckets, starts } of waves) {
    for (let bucket = 0; bucket < buckets.count; bucket++) {
      const wide = Math.floor((buckets.first + bucket) / 2 ** (shift - buckets.shift)) - first;
      totals[wide] = at(totals, wide) + at(starts, bucket + 1) - at(starts, bucket);
    }
  }
  return totals;
}

/** Whether the users' ids are compact, and no bucket has too many of the ratings. */
function isWellSpread(waves: readonly DealtWave[]): boolean {
  const bounds = findUserBounds(waves);
  const rows = countDealtRows(waves);
  if (!isCompact(bounds, rows)) return false;
  const largest = Math.max(...countByBucket(waves, chooseBuckets(bounds)));
  return largest <= Math.max(4 * tuning.blockRatings, LARGEST_BUCKET_SHARE * rows);
}

/** Cuts a table of ratings into waves. */
function cutWaves({ user, item, rating, time, lengths }: Ratings): Table[] {
  return cutIntoWaves({ columns: [user, item, rating ?? [], time ?? []].flat(), lengths });
}

/** Deals ratings that are in memory. */
export async function dealRatings(ratings: Ratings, job: Job): Promise<DealtRatings> {
  const dealer = new Dealer(ratings.count);
  for (const table of cutWaves(ratings)) await dealer.deal(table, undefined, job);
  return { waves: dealer.waves, isDisposable: true };
}

/** The items of all waves, and for each wave the lookup that finds its items among them. */
async function numberItems(waves: readonly DealtWave[], job: Job): Promise<{ items: IdSet; lookups: Lookup[] }> {
  const columns = waves.map((wave) => at(wave.columns, 1));
  const first = at(columns, 0);
  if (columns.every(({ dictionary }) => dictionary === first.dictionary)) {
    const { ids, lookup } = await IdSet.fromColumn({ ...first, chunks: columns.flatMap(({ chunks }) => chunks) }, job);
    return { items: ids, lookups: columns.map(() => lookup) };
  }
  const parts: { ids: IdSet; lookup: Lookup }[] = [];
  for (const column of columns) parts.push(await IdSet.fromColumn(column, job));
  const { ids: items, rows } = await IdSet.unite(
    parts.map(({ ids }) => ids),
    job,
  );
  return { items, lookups: parts.map(({ lookup }, wave) => ({ ...lookup, indices: at(rows, wave) })) };
}

/** The waves as the kernels take them. For each wave, `lookups` numbers its items, and `ranks` its numbered users. */
function describeWaves(waves: readonly DealtWave[], lookups: readonly Lookup[], ranks?: Uint32Array[]): WaveRequest[] {
  return waves.map((wave, index) => ({
    buckets: wave.buckets,
    starts: wave.starts,
    users: at(wave.columns, 0).values,
    ranks: ranks?.[index],
    items: { ids: at(wave.columns, 1).values, lookup: at(lookups, index) },
    ratings: findColumn(wave, "rating")?.values,
    hasHalfStars: findColumn(wave, "rating")?.isHalfStars ?? false,
    times: findColumn(wave, "time")?.values,
  }));
}

export function chooseBlockRatings(ratings: number, items: number): number {
  return Math.max(tuning.blockRatings, Math.min(RATINGS_PER_ITEM * items, ratings / LEAST_BLOCKS));
}

/** Groups buckets into blocks of about `target` ratings. Returns for each block the bounds of its buckets. */
function cutByBuckets(waves: readonly DealtWave[], buckets: UserBuckets, target: number): BigInt64Array[] {
  const sizes = countByBucket(waves, buckets);
  const findBound = (bucket: number): bigint => BigInt(buckets.first + bucket) << BigInt(buckets.shift);
  return groupByWeight(range(buckets.count), (bucket) => at(sizes, bucket), target).map((group) =>
    BigInt64Array.from([...group, at(group, 0) + group.length], findBound),
  );
}

/** Cuts the ranks of `users` numbered users into blocks of about `target` ratings, and returns each block's bounds. */
async function cutByRanks(
  waves: WaveRequest[],
  users: number,
  ratings: number,
  target: number,
  job: Job,
): Promise<BigInt64Array[]> {
  const ranges = spans(users, Math.ceil((users * target) / ratings));
  const requests = ranges.map(([from, to]) => ({ waves, from, to }));
  using lease = job.lease();
  const parts = await job.map("countDealt", requests, { nanos: 2 * ratings + users * waves.length, lease });
  const cuts = [0];
  let rank = 0;
  let filled = 0;
  for (const counts of parts) {
    await job.yieldToEventLoop();
    for (let place = 0; place < counts.length; place++, rank++) {
      if (filled >= target) {
        cuts.push(rank);
        filled = 0;
      }
      filled += counts[place] ?? 0;
    }
  }
  return cuts.map((cut, index) => BigInt64Array.from([cut, cuts[index + 1] ?? users], BigInt));
}

/** Lays out a block for each list of bounds. Returns those that have users, with their packed `words` and keys. */
async function layOutBlocks(
  request: Omit<LayoutRequest, "bounds">,
  cuts: BigInt64Array[],
  { ratings, lease }: { ratings: number; lease?: Lease },
  job: Job,
): Promise<LaidOutBlock[]> {
  const requests = cuts.map((bounds) => ({ request: { ...request, bounds } }));
  const nanos = 5 * ratings + sum(cuts.map((bounds) => Number(at(bounds, bounds.length - 1) - at(bounds, 0))));
  return (await job.map("layOutBlock", requests, { nanos, lease })).filter(({ keys }) => keys.length > 0);
}

/** Numbers the users and items of dealt ratings, and lays the ratings out. With times, `clock` reads them. */
export async function layOutRatings(
  dealt: DealtRatings,
  { clock, lease }: { clock?: TimeReading; lease?: Lease },
  job: Job,
): Promise<Interactions> {
  const isReady = at(dealt.waves, 0).userIds !== undefined || isWellSpread(dealt.waves);
  const waves = isReady ? dealt.waves : await renumberWaves(dealt.waves, dealt.isDisposable, job);
  const ratings = countDealtRows(waves);
  const { items, lookups } = await numberItems(waves, job);
  const userSets = waves.flatMap(({ userIds }) => userIds ?? []);
  const numbered = userSets.length > 0 ? await IdSet.unite(userSets, job) : undefined;
  const request = { waves: describeWaves(waves, lookups, numbered?.rows), itemCount: items.count, clock };
  const target = chooseBlockRatings(ratings, items.count);
  const cuts = numbered
    ? await cutByRanks(request.waves, numbered.ids.count, ratings, target, job)
    : cutByBuckets(waves, chooseBuckets(findUserBounds(waves)), target);
  const blocks = await layOutBlocks(request, cuts, { ratings, lease }, job);
  if (dealt.isDisposable || !isReady) releaseWaves(waves);
  const keys = sharedConcat(
    BigInt64Array,
    blocks.map((block) => block.keys),
  );
  const users = numbered ? await numbered.ids.pick(keys, job) : new IdSet(keys);
  return new Interactions(users, items, { blocks: blocks.map(({ words }) => words) });
}

/** One side of a matrix whose rows or columns are numbered already. */
export interface NumberedSide {
  /** Takes the ids in the ratings' column to their numbers. */
  lookup: Lookup;
  count: number;
}

/** Lays out blocks that have a row for each numbered user, with or without ratings. Each is one array of words. */
export async function layOutNumbered(
  ratings: Ratings,
  { user, item, clock }: { user: NumberedSide; item: NumberedSide; clock?: TimeReading },
  job: Job,
): Promise<Uint32Array[]> {
  const waves: DealtWave[] = [];
  for (const table of cutWaves(ratings)) {
    using lease = job.lease();
    const chunks = await findUserRows(at(table.columns, 0), user.lookup, user.count, lease, job);
    waves.push((await dealWave(table, { chunks }, undefined, job)).wave);
  }
  const lookups = waves.map(() => item.lookup);
  const request = { waves: describeWaves(waves, lookups), itemCount: item.count, userCount: user.count, clock };
  const buckets = chooseBuckets({ min: 0, max: user.count - 1 });
  const cuts = cutByBuckets(waves, buckets, chooseBlockRatings(ratings.count, item.count));
  return (await layOutBlocks(request, cuts, { ratings: ratings.count }, job)).map(({ words }) => words);
}
