import { at, range, sum } from "../collections.js";
import { sharedConcat } from "../columns/shared.js";
import { requireMemory } from "../runtime/account.js";
import type { Factors } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import {
  addColumns,
  biasedItemRow,
  biasedRow,
  crossProduct,
  movesBetween,
  sliceFactors,
  strideFor,
  zeroFactors,
} from "./factors.js";
import type { RowLayout } from "./factors.js";
import { Fit } from "./fit.js";
import type { FitSide } from "./fit.js";
import { rowsOf } from "./layout.js";
import type { RatingMatrix } from "./matrix.js";
import { Draws, drawPrior } from "./priors.js";
import type { Settings } from "./settings.js";
import type { Weights } from "./state.js";

/** Bounds on the model's size: its samples, and its floats a row if that leaves two. */
const MOST_SAMPLES = 8;
const MOST_FLOATS = 254;
const BURN_IN_SHARE = 0.15;
/** The noise settles early, and a pass over the residuals costs a third of an iteration. */
const NOISE_INTERVAL = 4;

/**
 * Gibbs sampling. A model cannot keep every draw, and a mean of all would blur them, since the factors rotate
 * freely. They rotate slowly, though, so each of the model's samples is the mean of a run of consecutive draws.
 */
export class Sampler extends Fit {
  private readonly draws: Draws;
  private readonly burnIn: number;
  /** For each sample, the count of its draws and the sum of the users' priors. */
  private readonly runs: { length: number; prior: Float64Array }[];
  /** Sums of draws: each sample's factors, then the bias. */
  private readonly totals: Record<FitSide["name"], Factors>;
  private iteration = 0;
  private variance: number;

  constructor(matrix: RatingMatrix, settings: Settings) {
    super(matrix, settings);
    const { rank, iterations, seed } = settings;
    this.draws = new Draws(seed);
    this.burnIn = Math.floor(BURN_IN_SHARE * iterations);
    const samples = Math.min(iterations - this.burnIn, MOST_SAMPLES, Math.max(2, Math.floor(MOST_FLOATS / rank)));
    this.runs = range(samples).map(() => ({ length: 0, prior: new Float64Array((rank + 2) * (rank + 1)) }));
    const width = samples * rank + 1;
    requireMemory(
      8 * strideFor(width) * (matrix.users.count + matrix.items.count),
      `keeping ${samples} samples of rank ${rank}`,
      "Lower the rank.",
    );
    this.totals = { user: zeroFactors(matrix.users.count, width), item: zeroFactors(matrix.items.count, width) };
    this.variance = 0.5 * this.spread ** 2;
  }

  /** Where one sample lies in a row of the totals. */
  private totalsRow(sample: number): Required<Omit<RowLayout, "one">> {
    const { rank } = this.settings;
    return { factors: { start: sample * rank, count: rank }, bias: this.runs.length * rank };
  }

  /** Draws the side's prior, then its rows. Gives the prior in units of the noise. */
  private async drawSide(own: FitSide, fixed: FitSide, job: Job): Promise<Float64Array> {
    const gram = await crossProduct(own.factors, this.width, job);
    const base = drawPrior(gram, this.settings.rank, this.spread, this.draws).map((value) => value * this.variance);
    const seed = (this.settings.seed % 2 ** 30) * 2 ** 22 + 2 * this.iteration + Number(own === this.users);
    await this.solve(own, fixed, { ...this.equations, base, noise: { seed, scale: Math.sqrt(this.variance) } }, job);
    return base;
  }

  private async drawNoise(job: Job): Promise<void> {
    const { layout, factors } = this.users;
    const { count } = this.matrix;
    const squares = await job.map(
      "squaredResiduals",
      layout.map((shard) => ({
        rows: shard.rows,
        own: sliceFactors(factors, shard.firstRow, shard.firstRow + rowsOf(shard)),
        fixed: this.items.factors,
        equations: this.equations,
      })),
      { nanos: (count * factors.stride) / 8 },
    );
    this.variance = (this.spread ** 2 + sum(squares)) / this.draws.chiSquare(2 + count);
  }

  override async iterate(job: Job): Promise<void> {
    const { rank, iterations } = this.settings;
    const kept = this.iteration++ - this.burnIn;
    await this.drawSide(this.items, this.users, job);
    const prior = await this.drawSide(this.users, this.items, job);
    if (this.iteration % NOISE_INTERVAL === 0) await this.drawNoise(job);
    this.isWarmingUp = kept < 0;
    if (this.isWarmingUp) return;
    const sample = Math.floor((kept * this.runs.length) / (iterations - this.burnIn));
    const run = at(this.runs, sample);
    run.length++;
    run.prior = run.prior.map((value, index) => value + at(prior, index));
    const moves = movesBetween(biasedRow(rank), this.totalsRow(sample));
    for (const { name, factors } of [this.users, this.items]) await addColumns(factors, this.totals[name], moves, job);
  }

  override async weights(_isKept: boolean, job: Job): Promise<Weights> {
    const { rank } = this.settings;
    const runs = this.runs.filter(({ length }) => length > 0);
    if (runs.length === 0) return super.weights(true, job);
    const factors = runs.length * rank;
    const draws = sum(runs.map(({ length }) => length));
    const averaged = async (side: FitSide, { one, bias }: RowLayout, share: number): Promise<Factors> => {
      const target = zeroFactors(side.ids.count, factors + 2);
      await addColumns(side.factors, target, movesBetween(biasedRow(rank), { one }), job);
      const meanFactors = runs.flatMap(({ length }, sample) => {
        const own = this.totalsRow(sample);
        return movesBetween(own, { factors: own.factors }, share / length);
      });
      const meanBias = movesBetween(this.totalsRow(0), { bias }, 1 / draws);
      return addColumns(this.totals[side.name], target, [...meanFactors, ...meanBias], job);
    };
    return {
      users: await averaged(this.users, biasedRow(factors), 1 / runs.length),
      items: await averaged(this.items, biasedItemRow(factors), 1),
      width: factors + 2,
      samples: runs.length,
      priors: sharedConcat(
        Float64Array,
        runs.map(({ length, prior }) => prior.map((value) => value / length)),
      ),
    };
  }
}
