// The Gibbs sampler of Bayesian matrix factorisation. Each iteration:
//
// 1. Draws the items' prior and then their rows, and the same for the users. Drawing rows is a half-step of ALS with
//    noise.
// 2. Draws the drift of both sides, if the model has time.
// 3. Every few iterations, draws the noise on the ratings.
// 4. After the burn-in, adds the rows and their priors to the sums of the current run.
//
// A model cannot keep every draw, and one mean of all would blur them, since the factors rotate freely. They rotate
// slowly, though, so each of the model's samples is the mean of a run of consecutive draws.
//
// Drift is the change of the biases with time. `spread` is the width of the rating scale, where one to five stars is 1.
import { at, range, sum } from "../../../base/collections.js";
import { sharedConcat } from "../../../columns/shared.js";
import type { Drift, Factors, FittedRows, RowTerms } from "../../../runtime/addon-types.js";
import type { Job } from "../../../runtime/job.js";
import {
  addColumns,
  biasedItemRow,
  biasedRow,
  crossProduct,
  planMoves,
  sliceFactors,
  padWidth,
  allocateFactors,
} from "../../data/dense.js";
import type { RowParts } from "../../data/dense.js";
import { chooseTaskEntries, countRows, cutEvenly } from "../../data/slices.js";
import type { RowSlice } from "../../data/slices.js";
import type { RatingMatrix } from "../../data/training-data.js";
import { describeObjective } from "../../factors/equations.js";
import { FactorModel } from "../../factors/factor-model.js";
import { Fit } from "../../factors/fit.js";
import type { EarlierFit, FitSide } from "../../factors/fit.js";
import { estimateHalfStepNanos, sliceTerms } from "../../factors/half-step.js";
import { bySide } from "../../state/state.js";
import type { BySide, ModelBase, SideName } from "../../state/state.js";
import type { FitSettings } from "../settings.js";
import { DriftSampler } from "./drift-sampler.js";
import { FeaturePrior } from "./feature-prior.js";
import { learnImplicitFeatures } from "./implicit-feedback.js";
import type { ImplicitFeatures } from "./implicit-feedback.js";
import { NoiseSampler } from "./noise.js";
import type { Link, Posterior } from "./posterior.js";
import { Draws, drawPrior } from "./priors.js";
import { SampledModel } from "./sampled-model.js";

/** Bounds on the model's size: its count of samples, and the floats in a row. The latter still allows two samples. */
const MOST_SAMPLES = 8;
const MOST_FLOATS = 254;
const BURN_IN_SHARE = 0.15;
/** The noise is drawn once in this many iterations, since it settles early and a draw costs a third of an iteration. */
const NOISE_INTERVAL = 4;
/**
 * The usual size of a trained factor. From a much smaller start, the first priors are narrow and the factors grow
 * slowly.
 */
const START_FACTOR = 0.19;

/** What the sampler may use beside the ratings: features, and the baseline's biases as a start. */
type SideInformation = Partial<Pick<ModelBase, "features" | "userBiases" | "itemBiases">>;

/** What one side's prior was in a draw. */
interface PriorDraw {
  /** The prior as the solver adds it to each row's equations: Λ and then the row Λμ, times the noise's variance. */
  base: Float64Array;
  /** With features: the coefficients by which they predict a row's prior mean. */
  coefficients?: Float32Array;
}

/** Consecutive draws, whose mean is one of the model's samples. */
interface Run {
  length: number;
  sums: BySide<{ base?: Float64Array; coefficients?: Float64Array }>;
}

/** Adds `values` to `total` in place, or to zeros if there is no total yet. */
function accumulate(total: Float64Array | undefined, values: Float32Array | Float64Array): Float64Array {
  const sums = total ?? new Float64Array(values.length);
  for (let index = 0; index < sums.length; index++) sums[index] = (sums[index] ?? 0) + (values[index] ?? 0);
  return sums;
}

/** Adds `values[row]` to one column of each row. */
function addToColumn(values: Float32Array, rows: Factors, column: number, job: Job): Promise<Factors> {
  return addColumns({ values, stride: 1 }, rows, [{ from: 0, to: column, count: 1, scale: 1 }], job);
}

/** The count of samples that the model keeps side by side. */
export function countSamples({ rank, iterations }: FitSettings): number {
  const drawn = iterations - Math.floor(BURN_IN_SHARE * iterations);
  return Math.min(drawn, MOST_SAMPLES, Math.max(2, Math.floor(MOST_FLOATS / rank)));
}

export class Sampler extends Fit {
  /**
   * Whether the sampler has features, implicit feedback or time. It then starts from larger factors and the baseline's
   * biases, and gives each user their own noise. The plain sampler keeps a smaller start and one noise for all users,
   * because test/released pins its scores.
   */
  private readonly isInformed: boolean;
  private readonly draws: Draws;
  private readonly burnIn: number;
  private readonly runs: Run[];
  /** Sums of draws: each sample's factors, then the bias. */
  private readonly totals: BySide<Factors>;
  private readonly noise: NoiseSampler;
  /** Each side's XᵀX, from which its last prior was drawn. */
  private readonly grams: BySide<Float64Array> = bySide(() => new Float64Array(0));
  private readonly featurePriors: Partial<BySide<FeaturePrior>> = {};
  private implicit: BySide<ImplicitFeatures> | undefined;
  private drift: DriftSampler | undefined;
  private iteration = 0;

  constructor(
    matrix: RatingMatrix,
    private readonly settings: FitSettings,
    private readonly known: SideInformation = {},
  ) {
    super(matrix, describeObjective("biases", settings));
    const { users, items, userCounts } = matrix.byUser;
    const { rank, iterations, seed, implicitFeedback, time } = settings;
    this.draws = new Draws(seed);
    this.burnIn = Math.floor(BURN_IN_SHARE * iterations);
    const samples = countSamples(settings);
    this.runs = range(samples).map(() => ({ length: 0, sums: bySide(() => ({})) }));
    const width = samples * rank + 1;
    this.totals = { user: allocateFactors(users.count, width), item: allocateFactors(items.count, width) };
    this.isInformed = Boolean(implicitFeedback ?? time ?? known.features);
    this.noise = new NoiseSampler(userCounts, this.spread, this.isInformed);
  }

  /** The items' prior is drawn from their rows before those are first solved, so the items need a start too. */
  protected override planStart(): { sides: FitSide[]; length: number } {
    const trained = START_FACTOR * Math.sqrt(this.settings.rank * this.spread);
    return { sides: [this.users, this.items], length: this.isInformed ? trained : super.planStart().length };
  }

  override async start(earlier: EarlierFit | undefined, job: Job): Promise<void> {
    const { matrix, settings, spread } = this;
    const rows = this.users.ids.count + this.items.ids.count;
    // The priors, the noise and the sums of draws take about as long as the half-steps do.
    job.expect(2 * settings.iterations * estimateHalfStepNanos(2 * matrix.byUser.count, rows, padWidth(this.width)));
    await super.start(earlier, job);
    if (settings.implicitFeedback) this.implicit = await learnImplicitFeatures(matrix, this.draws.nextSeed(), job);
    if (settings.time) this.drift = await DriftSampler.create(matrix.byUser, spread, job);
    for (const side of [this.users, this.items]) {
      const { name, ids } = side;
      const biases = this.known[`${name}Biases`];
      // From zero, the biases' first prior is so narrow that drift would take their place.
      if (biases && this.isInformed && !earlier)
        await addToColumn(biases, side.factors, biasedRow(settings.rank).bias, job);
      const features = { implicit: this.implicit?.[name].features, given: this.known.features?.[name] };
      if (features.implicit ?? features.given)
        this.featurePriors[name] = await FeaturePrior.create(ids.count, features, { rank: settings.rank, spread }, job);
      if (this.drift) side.ratings = [this.drift.getResiduals(name)];
    }
  }

  /** Where one sample lies in a row of the totals. */
  private locateTotals(sample: number): Required<Omit<RowParts, "one">> {
    const { rank } = this.settings;
    return { factors: { start: sample * rank, count: rank }, bias: this.runs.length * rank };
  }

  /** The users' noise weights, as those of the rows that are solved or of the fixed rows, whichever the users are. */
  private getNoiseWeights(side: SideName): RowTerms {
    const { weights } = this.noise;
    return side === "user" ? { ownWeights: weights } : { fixedWeights: weights };
  }

  /** Draws the side's prior, then its rows. */
  private async drawSide(side: FitSide, fixed: FitSide, job: Job): Promise<PriorDraw> {
    const { variance } = this.noise;
    const gram = (this.grams[side.name] = await crossProduct(side.factors, this.width, job));
    const featurePrior = this.featurePriors[side.name];
    const prior = featurePrior
      ? await featurePrior.draw(side.factors, gram, this.draws, job)
      : drawPrior(gram, this.settings.rank, this.spread, this.draws);
    // The equations are multiplied through by the noise's variance, so the prior is too.
    const base = prior.map((value) => value * variance);
    const seed = (this.settings.seed % 2 ** 30) * 2 ** 22 + 2 * this.iteration + Number(side === this.users);
    const equations = { ...this.equations, base, noise: { seed, scale: Math.sqrt(variance) } };
    await this.solve(side, fixed, equations, job, { ...this.getNoiseWeights(side.name), means: featurePrior?.means });
    return { base, coefficients: featurePrior?.coefficients.values };
  }

  /** Bundles a slice of ratings with the factors that predict them, for the kernels that compute residuals. */
  private describeFittedRows(side: FitSide, fixed: FitSide, slice: RowSlice): FittedRows {
    return {
      rows: slice.rows,
      own: sliceFactors(side.factors, slice.firstRow, slice.firstRow + countRows(slice)),
      fixed: fixed.factors,
      rank: this.settings.rank,
      mean: this.matrix.mean,
    };
  }

  private async drawDrift(side: FitSide, fixed: FitSide, job: Job): Promise<void> {
    if (!this.drift) return;
    const given = {
      fitted: (slice: RowSlice) => this.describeFittedRows(side, fixed, slice),
      terms: (slice: RowSlice) =>
        sliceTerms(this.getNoiseWeights(side.name), slice.firstRow, slice.firstRow + countRows(slice)),
      noiseVariance: this.noise.variance,
      seed: this.draws.nextSeed(),
    };
    await this.drift.draw(side.name, given, job);
  }

  private async drawNoise(job: Job): Promise<void> {
    const whole = this.drift ? [this.drift.getResiduals("user")] : this.matrix.byUser.blocks;
    const slices = whole.flatMap((slice) => cutEvenly(slice, chooseTaskEntries(this.matrix.byUser.count)));
    const fittedSlices = slices.map((slice) => this.describeFittedRows(this.users, this.items, slice));
    await this.noise.draw(fittedSlices, this.draws, job);
  }

  override async iterate(job: Job): Promise<void> {
    const { rank, iterations } = this.settings;
    const { users, items } = this;
    // The number of this draw after the burn-in. It is negative during the burn-in.
    const kept = this.iteration++ - this.burnIn;
    if (kept === 0) for (const part of [this.noise, this.drift]) part?.discardBurnIn();
    const priors = { item: await this.drawSide(items, users, job), user: await this.drawSide(users, items, job) };
    await this.drawDrift(users, items, job);
    await this.drawDrift(items, users, job);
    if (this.iteration % NOISE_INTERVAL === 0) await this.drawNoise(job);
    this.isWarmingUp = kept < 0;
    if (this.isWarmingUp) return;
    const sample = Math.floor((kept * this.runs.length) / (iterations - this.burnIn));
    const run = at(this.runs, sample);
    run.length++;
    const moves = planMoves(biasedRow(rank), this.locateTotals(sample));
    for (const { name, factors } of [users, items]) {
      const { base, coefficients } = priors[name];
      const sums = run.sums[name];
      run.sums[name] = {
        base: accumulate(sums.base, base),
        coefficients: coefficients && accumulate(sums.coefficients, coefficients),
      };
      await addColumns(factors, this.totals[name], moves, job);
    }
  }

  /** One part of a side's prior, averaged over each run so far. The runs' means lie end to end. */
  private averageRuns(side: SideName, part: keyof PriorDraw): Float64Array {
    const means = this.runs.flatMap(({ length, sums }) => sums[side][part]?.map((value) => value / length) ?? []);
    return sharedConcat(Float64Array, means);
  }

  /** Collects what predicts a side's prior means from its features. Returns undefined if the side has none. */
  private buildLink(side: SideName): Link | undefined {
    const stride = this.featurePriors[side]?.coefficients.stride;
    if (stride === undefined) return undefined;
    const values = sharedConcat(Float32Array, [Float32Array.from(this.averageRuns(side, "coefficients"))]);
    const hasColumns = this.known.features?.[side] !== undefined;
    return { coefficients: { values, stride }, basis: this.implicit?.[side].basis, hasColumns };
  }

  private buildPosterior(drift: Drift | undefined): Posterior {
    return {
      itemPriors: this.averageRuns("item", "base"),
      noise: this.noise.summarise(),
      grams: { ...this.grams },
      links: bySide((side) => this.buildLink(side)),
      drift,
    };
  }

  /** Builds the model from the runs so far. During the burn-in it gives a copy of the current draw instead. */
  override async finish(base: ModelBase, _isKept: boolean, job: Job): Promise<FactorModel> {
    const { rank } = this.settings;
    const runs = this.runs.filter(({ length }) => length > 0);
    if (runs.length === 0) return super.finish(base, true, job);
    const factors = runs.length * rank;
    const draws = sum(runs.map(({ length }) => length));
    const drift = this.drift && {
      user: await this.drift.summarise("user", job),
      item: await this.drift.summarise("item", job),
    };
    // Builds a side's stored rows: each run's mean factors times `share`, the constant 1, and the mean bias.
    const averageSide = async (side: FitSide, { one, bias }: Required<RowParts>, share: number): Promise<Factors> => {
      const target = allocateFactors(side.ids.count, factors + 2);
      await addColumns(side.factors, target, planMoves(biasedRow(rank), { one }), job);
      if (drift) await addToColumn(drift[side.name].means, target, bias, job);
      const meanFactors = runs.flatMap(({ length }, sample) => {
        const parts = this.locateTotals(sample);
        return planMoves(parts, { factors: parts.factors }, share / length);
      });
      const meanBias = planMoves(this.locateTotals(0), { bias }, 1 / draws);
      return addColumns(this.totals[side.name], target, [...meanFactors, ...meanBias], job);
    };
    const weights = {
      users: await averageSide(this.users, biasedRow(factors), 1 / runs.length),
      items: await averageSide(this.items, biasedItemRow(factors), 1),
      width: factors + 2,
      samples: runs.length,
    };
    const posterior = this.buildPosterior(drift && bySide((side) => drift[side].scales));
    return new SampledModel(weights, { userPriors: this.averageRuns("user", "base"), posterior }, base);
  }
}
