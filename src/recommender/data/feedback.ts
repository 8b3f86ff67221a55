// Detects what kind of feedback the ratings are, and converts ratings to the values that lists are learnt from.
//
// The kinds are stars (a scale on which a low rating is a dislike), counts (such as plays) and events (pairs without a
// value). Unless the caller names the kind, the column's name and a sample's quantiles decide it.
// `native/kernels/src/lists/valuation.rs` has the curves from a rating to its value.
import { at } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { option } from "../../base/wording.js";
import { sharedConcat } from "../../columns/shared.js";
import { MOST_STARS } from "../../formats/roles/looks.js";
import { NAMES, hasName } from "../../formats/roles/names.js";
import type { DataFrame } from "../../query/frame/frame.js";
import { findOrigin } from "../../query/plan/lineage.js";
import type { Lease } from "../../runtime/lease.js";
import type { Decay, StarScale, Valuation } from "../../runtime/addon-types.js";
import { addon } from "../../runtime/addon.js";
import type { Job } from "../../runtime/job.js";
import { FEEDBACK_KINDS } from "../state/settings.js";
import type { FeedbackKind } from "../state/settings.js";
import type { ModelBase } from "../state/state.js";
import { summariseRatings, totalEntries } from "./slices.js";
import type { RowSlices } from "./slices.js";

/** How many ratings are sampled to detect their kind. */
export const SAMPLE_SIZE = 100_000;
/** Values beyond this are not taken for stars by their distribution alone. */
const HIGHEST_STAR = 100;
/** With a half-life, the oldest pairs keep this much of their weight, since they still show what goes together. */
const LEAST_WEIGHT = 0.05;
/** For popularity, old pairs keep just enough weight to order the items that have no recent pairs. */
const LEAST_POPULARITY = 1e-12;

export const QUANTILES = { nearLow: 0.005, insideLow: 0.03, median: 0.5, insideHigh: 0.97, nearHigh: 0.995 };

/** The statistics of the ratings that decide the kind of feedback. */
export interface ValueProfile {
  low: number;
  high: number;
  /** The quantiles of `QUANTILES`. */
  nearLow: number;
  insideLow: number;
  median: number;
  insideHigh: number;
  nearHigh: number;
  /** The share of zeros, and the least and the median of the non-zero values. */
  zeros: number;
  lowestNonZero: number;
  medianNonZero: number;
}

export interface Feedback {
  kind: FeedbackKind;
  stars?: StarScale;
  /** An example of a rating that lies off the scale of stars, if any does. */
  stray?: number;
}

/** Profiles an evenly spaced sample, which comes in parts. The bounds are those of all ratings. */
export function profileRatings(
  sample: Float32Array[],
  { min: low, max: high }: { min: number; max: number },
): ValueProfile {
  const sorted = sharedConcat(Float32Array, sample).sort();
  // The sample is in single precision, which must not put a rating past the exact bounds.
  const quantile = (share: number): number =>
    Math.min(high, Math.max(low, at(sorted, Math.floor(share * sorted.length))));
  const nonZero = sorted.filter((value) => value !== 0);
  return {
    low,
    high,
    nearLow: quantile(QUANTILES.nearLow),
    insideLow: quantile(QUANTILES.insideLow),
    median: quantile(QUANTILES.median),
    insideHigh: quantile(QUANTILES.insideHigh),
    nearHigh: quantile(QUANTILES.nearHigh),
    zeros: 1 - nonZero.length / sorted.length,
    lowestNonZero: nonZero[0] ?? 0,
    medianNonZero: nonZero[nonZero.length >> 1] ?? 0,
  };
}

/**
 * Narrows the range to leave out outliers. Many ratings lie at each end of a real scale, so where a value is common and
 * only a few lie beyond it, those few are mistakes.
 */
function trimOutliers(profile: ValueProfile): ValueProfile {
  const low = profile.nearLow === profile.insideLow ? profile.nearLow : profile.low;
  const high = profile.nearHigh === profile.insideHigh ? profile.nearHigh : profile.high;
  return low < high ? { ...profile, low, high } : profile;
}

/** Whether zero means "chosen but not rated", as in Book-Crossing: many values are zero, and the rest vary. */
function hasUnratedZeros({ low, high, zeros, lowestNonZero }: ValueProfile): boolean {
  return low === 0 && zeros > 0.3 && lowestNonZero < high;
}

/**
 * The kind that the ratings' column suggests: "stars" if its file calls it `rating` or `liked`, and "events" if it is a
 * detail such as an order's quantity. How many were bought says little about taste, and makes lists worse. The
 * weights of events' types are counts.
 */
export function suggestFeedback({ plan }: DataFrame): FeedbackKind | undefined {
  const { name = "", isDetail, isInMemory, eventWeights } = findOrigin(plan, "rating") ?? {};
  if (eventWeights) return "counts";
  // A program must call its column `rating` whatever it holds, so there that name says nothing.
  if (isInMemory && name === "rating") return undefined;
  return isDetail ? "events" : hasName(name, NAMES.stars) || hasName(name, NAMES.verdict) ? "stars" : undefined;
}

/** People mostly rate what they like, so stars lean to the top of a short scale. Counts lean to the bottom of a long one. */
function inferKind(profile: ValueProfile | undefined, suggested: FeedbackKind | undefined): FeedbackKind {
  if (suggested === "counts") return suggested;
  if (!profile || suggested === "events" || (profile.low === profile.high && profile.low > 0)) return "events";
  const { low, high } = profile;
  if (suggested === "stars" && low < high && high > 0 && Math.max(high, -low) <= MOST_STARS) return "stars";
  const median = hasUnratedZeros(profile) ? profile.medianNonZero : profile.median;
  const isShortScale = high <= HIGHEST_STAR && low >= -HIGHEST_STAR && low < high;
  const isSymmetric = low <= -high / 2;
  return isShortScale && (isSymmetric || (median > 0.4 * high && median > 1) || (high <= 1 && median > 0.4 * high))
    ? "stars"
    : "counts";
}

/**
 * Decides the kind of feedback, unless it is `given`, and for stars finds the ends of their scale. `values` is
 * undefined if there is no column of ratings, and `suggested` comes from `suggestFeedback`.
 */
export function detectFeedback(
  values: ValueProfile | undefined,
  given: FeedbackKind | undefined,
  suggested: FeedbackKind | undefined,
): Feedback {
  const profile = values && trimOutliers(values);
  const kind = given ?? inferKind(profile, suggested);
  if (kind !== "stars") return { kind };
  const bottom = Math.min(0, profile?.low ?? 0);
  if (!profile || profile.high <= bottom)
    throw new RateloomError(
      "BAD_INPUT",
      `${option("feedback", "stars")} needs a column of ratings that are not all zero`,
    );
  return {
    kind,
    stars: { bottom, top: profile.high, ...(hasUnratedZeros(profile) && { unrated: profile.medianNonZero }) },
    stray: [values?.high ?? 0, values?.low ?? 0].find((rating) => rating > profile.high || rating < bottom),
  };
}

/** The note that tells the user how the ratings were taken, and how to change that. */
export function describeFeedback({ kind, stars, stray }: Feedback): string {
  const meanings = {
    stars: stars
      ? `stars up to ${stars.top}, and those under ${(stars.bottom + stars.top) / 2} count against similar items` +
        (stars.unrated === undefined ? "" : ". A zero is a choice without a rating") +
        (stray === undefined ? "" : `. A few ratings lie off that scale, such as ${stray}, and count as its end`)
      : "",
    counts: "counts, such as plays, and more counts for more",
    events: "events, which have no value of their own",
  };
  const others = FEEDBACK_KINDS.filter((other) => other !== kind).map((other) => option("feedback", other));
  return `the feedback is taken as ${meanings[kind]}. If that is wrong, pass ${others.join(" or ")}.`;
}

/** The time decay of a model with a half-life. `floor` is the least weight that an old pair keeps. */
function describeDecay({ settings: { halfLife }, clock }: ModelBase, floor: number): Decay | undefined {
  return halfLife === undefined || !clock ? undefined : { latest: clock.latest, halfLife, floor };
}

/** What values are computed for: to find similar items, to describe a user's taste, or to find the popular items. */
export type Purpose = "similarity" | "taste" | "popularity";

/** Chooses the curve and the time decay that convert this model's ratings to values for a purpose. */
export function chooseValuation(base: ModelBase, purpose: Purpose, scale = 1): Valuation {
  const { stars } = base;
  if (purpose === "popularity")
    return {
      curve: stars?.unrated === undefined ? "positive" : "one",
      decay: describeDecay(base, LEAST_POPULARITY),
      scale,
    };
  // Counts get log(1 + count). `share` runs from 0 to 1 over the stars, and `liking` is negative in their lower half.
  const curve = !stars ? "logarithm" : purpose === "taste" ? { liking: stars } : { share: stars };
  return { curve, decay: describeDecay(base, LEAST_WEIGHT), scale };
}

/** Replaces ratings by their values. Packed half stars only need a lookup table, unless the values decay with time. */
export async function valueRows(slices: RowSlices, valuation: Valuation, job: Job, lease?: Lease): Promise<RowSlices> {
  if (!valuation.decay && slices.every(({ rows }) => rows.isPacked)) {
    const levels = addon().valueLevels({ valuation });
    return slices.map(({ firstRow, rows }) => ({ firstRow, rows: { ...rows, levels } }));
  }
  const requests = slices.map(({ rows }) => ({ valuation, rows }));
  const parts = await job.map("valueRows", requests, { nanos: 15 * totalEntries(slices), lease });
  return parts.map((rows, index) => ({ firstRow: at(slices, index).firstRow, rows }));
}

/** The factor that gives the values a mean magnitude of 1, so that one set of constants serves all data. */
export async function computeUnitScale(base: ModelBase, purpose: Purpose, job: Job): Promise<number> {
  using lease = job.lease();
  const values = await base.seen.withValues(chooseValuation(base, purpose), job, lease);
  const { magnitude } = await summariseRatings(values.anywhere, job);
  return magnitude > 0 ? base.ratings / magnitude : 1;
}
