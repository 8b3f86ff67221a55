// Ranking metrics of a model's lists, beside those of the most rated items and perhaps of the trending ones.
import { at, sum } from "../../base/collections.js";
import { formatCount, option, plural } from "../../base/wording.js";
import { sharedCopy } from "../../columns/shared.js";
import type { RankingSums, TopLists } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { Ratings } from "../data/ratings.js";
import { listsToRows, totalEntries } from "../data/slices.js";
import { makeItemLists, sliceUsers } from "../serving/item-lists.js";
import { rankByScore } from "../serving/popularity.js";
import type { ListScores, RemoteScores } from "../state/remote.js";
import type { ListRequest, ModelState } from "../state/state.js";
import { countRepeats, groupRelevantPairs } from "./test-cases.js";
import type { TestCases } from "./test-cases.js";

/** Means over the users who have a relevant item. The first four follow Spark's definitions. */
export interface MeanScores {
  precision: number;
  recall: number;
  map: number;
  ndcg: number;
  /** The share of the lists that have a relevant item. */
  hitRate: number;
  /** 1 over the rank of a list's first relevant item, or 0 if it has none. */
  mrr: number;
}

export interface RankingScores extends MeanScores {
  /** The share of the model's items that are in someone's list. */
  coverage: number;
  /** The mean count of training ratings of a listed item. */
  popularity: number;
  /** Each mean's 95% confidence interval reaches this far to either side of it. */
  margins: MeanScores;
}

export interface RankingMetrics extends RankingScores {
  top: number;
  /** The count of lists: one for each user, or with `sessions` for each predicted event. */
  users: number;
  /** Present if each event of the test sessions was predicted from those before it. */
  sessions?: true;
  /** Of recommending the most rated items. */
  baseline: RankingScores;
  /** Of recommending the items that were trending. Present for a split by time, and for "next" on a clock's times. */
  trending?: RankingScores;
}

/** In the order of the kernel's sums. */
const MEANS = ["precision", "recall", "map", "ndcg", "hitRate", "mrr"] as const;
/** A mean lies within this many standard errors of the truth 95% of the time. */
export const STANDARD_ERRORS = 1.96;

/**
 * How many users are scored for a point of the learning curve. A blend of neighbours and factors gets fewer, since its
 * lists take longer.
 */
const VALIDATION_USERS = { factors: 8192, blend: 2048 };

/** Adds up the scores of one maker of lists. */
class Tally {
  users = 0;
  private readonly sums = MEANS.map(() => ({ scores: 0, squares: 0 }));
  private readonly isListed: Uint8Array;
  private entries = 0;
  private entryCounts = 0;

  constructor(
    private readonly itemCounts: Uint32Array,
    private readonly top: number,
  ) {
    this.isListed = new Uint8Array(itemCounts.length);
  }

  private addSums(parts: readonly RankingSums[]): void {
    for (const part of parts) {
      this.users += part.users;
      for (const [index, sums] of this.sums.entries()) {
        sums.scores += at(part.scores, index);
        sums.squares += at(part.squares, index);
      }
    }
  }

  private addListed(item: number, times: number): void {
    this.isListed[item] = 1;
    this.entryCounts += times * (this.itemCounts[item] ?? 0);
    this.entries += times;
  }

  /** Adds what a cluster's executor has scored. */
  addRemote({ sums, listed }: ListScores): void {
    this.addSums(sums);
    listed.forEach((times, item) => times > 0 && this.addListed(item, times));
  }

  /** `lists` has the top lists of each of the cases' blocks. */
  async add({ blocks, itemRows }: TestCases, lists: readonly TopLists[], job: Job): Promise<void> {
    const requests = lists.map((blockLists, index) => ({
      lists: listsToRows(blockLists),
      relevant: at(blocks, index).rows,
      items: itemRows,
      top: this.top,
    }));
    this.addSums(await job.map("rankingSums", requests, { nanos: 30 * totalEntries(blocks) }));
    for (const [index, { offsets, indices }] of lists.entries()) {
      await job.yieldToEventLoop();
      const relevant = at(blocks, index).rows.offsets;
      for (let user = 0; user + 1 < offsets.length; user++) {
        if (relevant[user] === relevant[user + 1]) continue;
        for (const item of indices.subarray(offsets[user], offsets[user + 1])) this.addListed(item, 1);
      }
    }
  }

  finish(): RankingScores {
    const users = Math.max(1, this.users);
    const name = (values: number[]): MeanScores =>
      Object.fromEntries(MEANS.map((mean, index) => [mean, at(values, index)])) as Record<
        (typeof MEANS)[number],
        number
      >;
    const { hitRate, mrr, ...sparkMeans } = name(this.sums.map(({ scores }) => scores / users));
    const variances = this.sums.map(
      ({ scores, squares }) => Math.max(0, squares - scores ** 2 / users) / Math.max(1, users - 1),
    );
    return {
      ...sparkMeans,
      coverage: sum(this.isListed) / this.isListed.length,
      popularity: this.entryCounts / Math.max(1, this.entries),
      hitRate,
      mrr,
      margins: name(variances.map((variance) => STANDARD_ERRORS * Math.sqrt(variance / users))),
    };
  }
}

function noteRepeats(repeats: number, relevant: number, job: Job): void {
  if (repeats === 0) return;
  job.note(
    `${formatCount(repeats)} of ${plural(relevant, "relevant test pair")} are also in the training data: they are repeats, as when people buy again. ` +
      `A list leaves out what its user chose in training, so these count as misses. To score lists that may hold them, pass ${option("includeSeen", true)}.`,
  );
}

export interface RankingRequest {
  top: number;
  diversity: number;
  includeSeen?: boolean;
  /** Each item's score in the list of what was trending. */
  trending?: Float32Array;
}

/** Scores the model's lists and the baselines' on all the groups of cases. */
export async function measureRanking(
  { itemCounts }: ModelState,
  groups: Iterable<TestCases> | AsyncIterable<TestCases>,
  { top, diversity, includeSeen, trending }: RankingRequest,
  job: Job,
): Promise<RankingMetrics> {
  const own = new Tally(itemCounts, top);
  const baselines = [sharedCopy(new Float32Array(itemCounts)), ...(trending ? [trending] : [])].map((scores) => ({
    scores,
    tally: new Tally(itemCounts, top),
  }));
  let repeats = 0;
  let relevant = 0;
  for await (const cases of groups) {
    repeats += includeSeen ? 0 : await countRepeats(cases, job);
    relevant += totalEntries(cases.blocks);
    await own.add(cases, await makeItemLists(cases.state, cases.seen, { top, diversity, includeSeen }, job), job);
    for (const { scores, tally } of baselines)
      await tally.add(cases, await rankByScore(scores, cases.seen, { top, includeSeen }, job), job);
  }
  noteRepeats(repeats, relevant, job);
  const [baseline, trendingScores] = baselines.map(({ tally }) => tally.finish()) as [RankingScores, RankingScores?];
  return { top, users: own.users, ...own.finish(), baseline, ...(trendingScores && { trending: trendingScores }) };
}

/** Like `measureRanking`, from what a cluster's partitions have scored. */
export function combineRemoteScores(
  { itemCounts }: ModelState,
  parts: readonly RemoteScores[],
  { top, includeSeen }: ListRequest,
  job: Job,
): RankingMetrics {
  const own = new Tally(itemCounts, top);
  const baseline = new Tally(itemCounts, top);
  for (const { scores } of parts) {
    own.addRemote(scores[0]);
    baseline.addRemote(scores[1]);
  }
  if (!includeSeen)
    noteRepeats(sum(parts.map(({ repeats }) => repeats)), sum(parts.map(({ relevant }) => relevant)), job);
  return { top, users: own.users, ...own.finish(), baseline: baseline.finish() };
}

/** The mean NDCG at 10 of the cases. */
export async function scoreCases(cases: TestCases, job: Job): Promise<number> {
  const { itemCounts, scorer } = cases.state;
  const tally = new Tally(itemCounts, 10);
  await tally.add(cases, await scorer.makeLists(cases.seen, { top: 10 }, job), job);
  return tally.finish().ndcg;
}

/** NDCG at 10, of the first few thousand users or of all. */
export async function measureNdcg(state: ModelState, pairs: Ratings, users: "some" | "all", job: Job): Promise<number> {
  const sampleSize = state.scorer.isDotProduct ? VALIDATION_USERS.factors : VALIDATION_USERS.blend;
  const mostUsers = users === "all" ? Infinity : sampleSize;
  const cases = await groupRelevantPairs(state, pairs, sliceUsers(state, { top: 10 }), mostUsers, job);
  // A sample of the users would give a count that the full evaluation contradicts.
  if (users === "all") noteRepeats(await countRepeats(cases, job), totalEntries(cases.blocks), job);
  return scoreCases(cases, job);
}
