// What is trending: each item's count of pairs, in which a pair's weight fades with its age.
//
// Three half-lives are counted at once, each a quarter of the one before. They are shares of the data's span, so they
// suit a week of clicks as they do years of ratings.
import { sharedArray } from "../../columns/shared.js";
import type { DataFrame } from "../../query/frame/frame.js";
import type { Fading } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { chooseValuation } from "../data/feedback.js";
import type { Interactions } from "../data/interactions.js";
import { selectRoles } from "../data/ratings.js";
import { carryOver } from "../data/row-numbers.js";
import { surveyTimeline } from "../data/timeline.js";
import type { Period } from "../data/timeline.js";
import { discountStrayTimes } from "../data/times.js";
import { readInteractions } from "../data/training-data.js";
import type { ModelBase } from "../state/state.js";

/** The counts of each item, as in `native/kernels/src/lists/trend.rs`. The first is the plain count. */
export const FADINGS = 5;
/** The count that says what is trending is the middle one of the three, which has the best record on real logs. */
const TRENDING = 2;
/** How often the slowest of those halves within the data's span. */
const SLOWEST_HALVINGS = 8;

/** The longest of the half-lives, in days. */
export function chooseHalfLife({ span }: Period): number {
  return span / SLOWEST_HALVINGS;
}

/** Fades pairs from the latest time that is not a stray. Without a half-life, nothing fades with time. */
export async function findFading(
  { clock, seen }: Pick<ModelBase, "clock" | "seen">,
  halfLife: number | undefined,
  job: Job,
): Promise<Fading | undefined> {
  if (halfLife === undefined) return undefined;
  return { now: (await discountStrayTimes(clock, seen, halfLife / 4, job))?.latest ?? 0, halfLife };
}

/** Each item's `FADINGS` counts. The users' rows must be in time order. */
export function countFaded(
  base: ModelBase,
  pairs: Interactions,
  fading: Fading | undefined,
  job: Job,
): Promise<Float64Array> {
  return pairs.countFaded({ ...chooseValuation(base, "popularity"), decay: undefined }, fading, job);
}

/** Each item's score in the list of what is trending. Items that have no recent pairs are ordered by their plain count. */
export async function selectTrending(counts: Float64Array, job: Job): Promise<Float32Array> {
  const scores = sharedArray(Float32Array, counts.length / FADINGS);
  await job.inPieces(scores.length, (from, to) => {
    for (let item = from; item < to; item++)
      scores[item] = (counts[item * FADINGS + TRENDING] ?? 0) + 1e-9 * (counts[item * FADINGS] ?? 0);
  });
  return scores;
}

/** For each of the model's items, how much it is trending in some ratings. Returns nothing if their times are no clock's. */
export async function measureTrending(
  base: ModelBase,
  ratings: DataFrame,
  job: Job,
): Promise<Float32Array | undefined> {
  using lease = job.lease();
  const { interactions, clock } = await readInteractions(selectRoles(ratings, ["user", "item", "time"]), job, lease);
  const seen = await interactions.withRules({ merge: "last", inTimeOrder: true }, job, lease);
  const { period } = surveyTimeline(seen, clock);
  if (!period) return undefined;
  const counts = await countFaded(base, seen, await findFading({ clock, seen }, chooseHalfLife(period), job), job);
  return await carryOver(await selectTrending(counts, job), await base.items.findRowsIn(seen.items, job), job);
}
