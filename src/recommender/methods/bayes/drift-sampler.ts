// Gibbs sampling of how the biases drift with time. `native/kernels/src/bayes/drift.rs` has the model.
//
// A row's drift is a sum over several time scales. At each scale time is cut into steps, and a step in which the row
// has ratings is a knot. Each side holds its own copy of the residuals, which are the ratings minus the current drift
// of both sides. A draw changes one side's residuals in place, and they are then copied to the other side.
import { at, sum } from "../../../base/collections.js";
import { sharedArray } from "../../../columns/shared.js";
import type { DriftScale, FittedRows, RowTerms, SparseRows, Timeline } from "../../../runtime/addon-types.js";
import type { Job } from "../../../runtime/job.js";
import { Interactions } from "../../data/interactions.js";
import { chooseTaskEntries, countRows, cutEvenly, sliceEntries } from "../../data/slices.js";
import type { RowSlice, RowSlices } from "../../data/slices.js";
import { OTHER_SIDE } from "../../state/state.js";
import type { BySide, SideName } from "../../state/state.js";

const LEAST_TASKS = 4;
const SECOND = 1 / 86_400;

/**
 * The step of each scale, in days. A user's ratings are correlated within one page, one sitting, one day and one month.
 */
const STEPS: BySide<readonly number[]> = { user: [15 * SECOND, 600 * SECOND, 1, 30], item: [1, 30] };

/** A scale's first and least variance, for ratings of one to five stars. The floor lets a variance recover. */
const FIRST_VARIANCE = 0.01;
const LEAST_VARIANCE = 1e-5;
/** No variance changes by more than this factor in one draw. */
const MOST_CHANGE = 2;

interface TimeScale {
  /** The length of a step. */
  days: number;
  variance: number;
  /** The share of the variance that the ratings determine, at an average rating's knot. */
  explained: number;
  /** Each row's steps, with their counts of ratings. */
  knots: SparseRows;
  /** The current draw at each knot, and the sum over the draws of its conditional mean. */
  values: Float32Array;
  totals: Float32Array;
}

/** One side's state. `times` has each rating's day, and `twins` its position among the other side's ratings. */
interface DriftSide extends Pick<Timeline, "times" | "twins"> {
  /** All rows, with residuals for ratings: each rating minus the current drift. */
  whole: RowSlice;
  /** The same rows, cut into tasks. */
  slices: RowSlices;
  /** The residuals of `whole`, which draws overwrite. */
  ratings: Float32Array;
  scales: TimeScale[];
}

/** The current state of the rest of the Gibbs chain, which a draw of the drift is conditioned on. */
export interface ChainState {
  /** Bundles a slice's rows with the current factors of both sides. */
  fitted: (slice: RowSlice) => FittedRows;
  /** Gives the users' noise weights for a slice. */
  terms: (slice: RowSlice) => RowTerms;
  noiseVariance: number;
  seed: number;
}

/**
 * Finds a side's knots at each scale, and cuts its rows into tasks. `unit` scales variances from five stars to the
 * ratings' own scale.
 */
async function prepareSide(
  { rows, times, twins }: Timeline,
  side: SideName,
  unit: number,
  job: Job,
): Promise<DriftSide> {
  const requests = STEPS[side].map((days) => ({ rows, times, days }));
  const knotsByScale = await job.map("driftKnots", requests, { nanos: 5 * times.length * requests.length });
  const scales = knotsByScale.map((knots, index) => ({
    days: at(STEPS[side], index),
    variance: FIRST_VARIANCE * unit,
    explained: 0,
    knots,
    values: sharedArray(Float32Array, knots.entries.length),
    totals: sharedArray(Float32Array, knots.entries.length),
  }));
  // If the times are only dates, all scales below a day have the same knots, and only the coarsest is kept.
  const repeatsNext = ({ days, values }: TimeScale, index: number): boolean =>
    (scales[index + 1]?.days ?? 1) < 1 && days < 1 && scales[index + 1]?.values.length === values.length;
  const ratings = rows.ratings ?? sharedArray(Float32Array, 0);
  const whole = { firstRow: 0, rows };
  return {
    times,
    twins,
    ratings,
    whole,
    slices: cutEvenly(whole, Math.min(chooseTaskEntries(times.length), times.length / LEAST_TASKS)),
    scales: scales.filter((scale, index) => !repeatsNext(scale, index)),
  };
}

export class DriftSampler {
  private draws = 0;

  /** `unit` is the square of the spread, which is the width of the rating scale where one to five stars is 1. */
  private constructor(
    private readonly sides: BySide<DriftSide>,
    private readonly unit: number,
  ) {}

  static async create({ list, items, count }: Interactions, spread: number, job: Job): Promise<DriftSampler> {
    const { user, item } = await job.call("timelines", { blocks: list, items: items.count }, 80 * count);
    const unit = spread ** 2;
    return new DriftSampler(
      { user: await prepareSide(user, "user", unit, job), item: await prepareSide(item, "item", unit, job) },
      unit,
    );
  }

  /** The side's rows with residuals for ratings. Each draw changes them in place. */
  getResiduals(side: SideName): RowSlice {
    return this.sides[side].whole;
  }

  /** Draws one side's drift, and gives each of its scales the variance that fits best. */
  async draw(side: SideName, { fitted, terms, noiseVariance, seed }: ChainState, job: Job): Promise<void> {
    const { slices, ratings, times, scales } = this.sides[side];
    const requests = slices.map((slice) => {
      const sliceKnots = ({ offsets }: SparseRows, values: Float32Array): Float32Array =>
        values.subarray(at(offsets, slice.firstRow), at(offsets, slice.firstRow + countRows(slice)));
      // The task writes to its ratings, so the request may not also hold them as an input.
      const fittedRows = fitted({ ...slice, rows: { ...slice.rows, ratings: undefined } });
      return {
        step: { fitted: fittedRows, times, terms: terms(slice), noiseVariance, seed, firstRow: slice.firstRow },
        scales: scales.map(({ days, variance, knots, values, totals }) => ({
          days,
          variance,
          values: sliceKnots(knots, values),
          totals: sliceKnots(knots, totals),
        })),
        ratings: sliceEntries(slice, ratings),
      };
    });
    const parts = await job.map("drawDrift", requests, { nanos: 25 * ratings.length });
    for (const [index, scale] of scales.entries()) {
      // `energy` sums the knots' squared innovations, `determined` is the effective count of knots that the ratings
      // determine, and `precision` is the ratings' total precision.
      const energy = sum(parts.map((part) => at(part, index).energy));
      const determined = sum(parts.map((part) => at(part, index).determined));
      const precision = sum(parts.map((part) => at(part, index).precision));
      scale.explained = Math.max(0, 1 - determined / precision / scale.variance);
      // MacKay's update of the variance, limited in how fast it may change.
      const best = Math.min(Math.max(energy / determined, scale.variance / MOST_CHANGE), scale.variance * MOST_CHANGE);
      scale.variance = Math.max(best, LEAST_VARIANCE * this.unit);
    }
    await this.copyResiduals(side, job);
    if (side === "item") this.draws++;
  }

  /** Copies this side's residuals to the other side. `twins` has each rating's position on the opposite side. */
  private async copyResiduals(side: SideName, job: Job): Promise<void> {
    const { slices, ratings, twins } = this.sides[OTHER_SIDE[side]];
    const otherRatings = this.sides[side].ratings;
    const requests = slices.map((slice) => ({
      twins: sliceEntries(slice, twins),
      otherRatings,
      out: sliceEntries(slice, ratings),
    }));
    await job.map("copyTwins", requests, { nanos: 2 * ratings.length });
  }

  /** Leaves the draws so far out of the result. */
  discardBurnIn(): void {
    for (const { scales } of Object.values(this.sides)) for (const { totals } of scales) totals.fill(0);
    this.draws = 0;
  }

  /**
   * Returns the mean of the draws, centred on each row's mean over its ratings, and those row means. They belong in the
   * biases: the ratings of a user who came once cannot tell drift from bias, and lists and pairs without a time need
   * them too.
   */
  async summarise(side: SideName, job: Job): Promise<{ scales: DriftScale[]; means: Float32Array }> {
    const means = sharedArray(Float32Array, countRows(this.sides[side].whole));
    const scales: DriftScale[] = [];
    for (const { days, variance, explained, knots, totals } of this.sides[side].scales) {
      const out = sharedArray(Float32Array, totals.length);
      const request = { knots, values: totals, scale: 1 / Math.max(1, this.draws), out, means };
      await job.call("centreDrift", request, 4 * totals.length);
      scales.push({ days, variance, explained, knots: { ...knots, ratings: out } });
    }
    return { scales, means };
  }
}
