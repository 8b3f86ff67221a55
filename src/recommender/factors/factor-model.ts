// A finished factorisation: how it is stored, and how it folds in further rows, such as a new user's.
//
// To fold in a row is to solve its normal equations against the other side's fixed factors, as the last half-step of
// training would have. A sampled model's rows hold several samples side by side, and a row is then solved once in each
// sample.
import { range, spans, sum } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import type { Equations, Factors, Scale } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { Container, Section } from "../container/container.js";
import {
  addColumns,
  addScaledRows,
  biasedItemRow,
  biasedRow,
  copyFactors,
  countFactorRows,
  planMoves,
  sliceFactors,
  takeRows,
  allocateFactors,
} from "../data/dense.js";
import type { RowParts } from "../data/dense.js";
import type { IdSet } from "../data/ids.js";
import { findRows } from "../data/row-numbers.js";
import { countRows, rowLengths } from "../data/slices.js";
import type { RowSlices } from "../data/slices.js";
import { trustInFeatures } from "../features/expectation.js";
import { CacheSlot } from "../state/cache.js";
import { OTHER_SIDE, getCounts } from "../state/state.js";
import type { Change, DotProduct, ModelBase, SideName, Stored, Weights } from "../state/state.js";
import { CG_STEPS, computeBase, describeEquations, hasBiases, measureSpread } from "./equations.js";
import type { Objective } from "./equations.js";
import { halfStep } from "./half-step.js";
import { SKETCHES } from "./search.js";
import type { Candidates, SketchesByWidth } from "./search.js";

/** A factorisation as plain data, for another thread. */
export interface SharedFactors {
  objective: Objective;
  weights: Weights;
  /** Quantised copies of the items' factors that searches have built, so that the other thread need not build them. */
  itemSketches?: SketchesByWidth;
}

/** Rows to fold in. */
export interface RowsToSolve {
  side: SideName;
  ratings: RowSlices;
  /** For each row of `ratings`, its number in the model. A history has none. */
  rows?: Uint32Array;
  /** The factors that the rows' features predict. */
  expected?: Factors;
}

/** Rows to fold in, after a model's own preparation, such as subtracting drift. */
export interface PreparedRows {
  ratings: RowSlices;
  /** For each sample, the rows' prior means. Without them all rows share one. */
  priorMeans?: Factors[];
}

/** The equations of one side in one sample, and the other side's rows as those equations take them. */
interface System {
  fixed: Factors;
  equations: Equations;
}

/** Caches the users' system in each sample, since every history and explanation needs it. */
const USER_SYSTEMS = new CacheSlot<System[]>();

/** Reads the factors of both sides, from the sections whose names start with `prefix`. */
export async function readWeights(
  file: Container,
  prefix: string,
  { width, samples }: Pick<Weights, "width" | "samples">,
  { users, items }: ModelBase,
  job: Job,
): Promise<Weights> {
  const readSide = async (name: string, { count }: IdSet): Promise<Factors> => {
    const values = await file.readSection(prefix + name, Float32Array, count * width);
    return copyFactors({ values, stride: width }, width, job);
  };
  return { users: await readSide("userFactors", users), items: await readSide("itemFactors", items), width, samples };
}

export class FactorModel implements DotProduct {
  readonly scale: Scale;

  constructor(
    readonly objective: Objective,
    readonly weights: Weights,
    protected readonly base: ModelBase,
  ) {
    this.scale = hasBiases(objective) ? { offset: base.mean, clamp: base.scale } : { offset: 0 };
  }

  static async read(
    file: Container,
    prefix: string,
    objective: Objective,
    base: ModelBase,
    job: Job,
  ): Promise<FactorModel> {
    const shape = { width: objective.rank + 2 * Number(hasBiases(objective)), samples: 1 };
    return new FactorModel(objective, await readWeights(file, prefix, shape, base, job), base);
  }

  static attach({ objective, weights, itemSketches }: SharedFactors, base: ModelBase): FactorModel {
    if (itemSketches) base.cache.set(SKETCHES, { ...itemSketches }, weights.items.values);
    return new FactorModel(objective, weights, base);
  }

  get shared(): SharedFactors {
    const { objective, weights } = this;
    return { objective, weights, itemSketches: this.base.cache.get(SKETCHES, weights.items.values) };
  }

  /** Returns the factors as sections of a model file, whose names start with `prefix`. */
  store(prefix: string, job: Job): Promise<Stored> {
    const { users, items, width, samples } = this.weights;
    // The file's rows have no padding.
    const toSection = (factors: Factors): Section => ({
      bytes: 4 * width * countFactorRows(factors),
      async *stream() {
        for (const [from, to] of spans(countFactorRows(factors), Math.ceil(tuning.waveBytes / (16 * factors.stride))))
          yield (await copyFactors(sliceFactors(factors, from, to), width, job, width)).values;
      },
    });
    const sections = { [`${prefix}userFactors`]: toSection(users), [`${prefix}itemFactors`]: toSection(items) };
    return Promise.resolve({ header: { samples }, sections });
  }

  /** How many leading columns of a row are factors. Similarity uses only these, and not the biases. */
  get factorCount(): number {
    return this.weights.samples * this.objective.rank;
  }

  getRows(side: SideName): Factors {
    return side === "user" ? this.weights.users : this.weights.items;
  }

  /** A side's rows as candidates of a search, with their first `width` columns. By default those are the factors. */
  getCandidates(side: SideName, width = this.factorCount): Candidates {
    return { factors: this.getRows(side), width, cache: this.base.cache };
  }

  getCounts(side: SideName): Uint32Array {
    return getCounts(this.base, side);
  }

  /** Where one sample lies in a stored row. */
  private locateSample(side: SideName, sample: number): Required<RowParts> {
    const { rank } = this.objective;
    const row = (side === "user" ? biasedRow : biasedItemRow)(this.factorCount);
    return { ...row, factors: { start: sample * rank, count: rank } };
  }

  /**
   * Copies one sample of stored rows into the solver's form, `[factors…, 1, bias]`. Stored users are divided by the
   * count of samples, which this undoes.
   */
  private extractSample(side: SideName, rows: Factors, sample: number, job: Job): Promise<Factors> {
    const { rank } = this.objective;
    const { factors, one, bias } = this.locateSample(side, sample);
    const moves = [
      ...planMoves({ factors }, biasedRow(rank), side === "user" ? this.weights.samples : 1),
      ...planMoves({ one, bias }, biasedRow(rank)),
    ];
    return addColumns(rows, allocateFactors(countFactorRows(rows), rank + 2), moves, job);
  }

  /** The equations that fold in a row of `side` in one sample. */
  async findSystem(side: SideName, sample: number, job: Job): Promise<System> {
    // Only requests use the cache, since they go to finished models. During an update the rows change between systems.
    if (!job.isRequest || side !== "user") return this.buildSystem(side, sample, job);
    const { cache } = this.base;
    const systems = cache.get(USER_SYSTEMS, this.weights.items) ?? cache.set(USER_SYSTEMS, [], this.weights.items);
    return (systems[sample] ??= await this.buildSystem(side, sample, job));
  }

  /** The prior of a side's equations in one sample. A subclass that has learnt priors overrides this. */
  protected findSampledPrior(_side: SideName, _sample: number): Float64Array | undefined {
    return undefined;
  }

  private async buildSystem(side: SideName, sample: number, job: Job): Promise<System> {
    const { objective } = this;
    const other = OTHER_SIDE[side];
    const stored = this.getRows(other);
    const fixed = hasBiases(objective) ? await this.extractSample(other, stored, sample, job) : stored;
    const base =
      this.findSampledPrior(side, sample) ??
      (await computeBase(objective, await this.keepRated(other, fixed, job), measureSpread(this.base.scale), job));
    return { fixed, equations: { ...describeEquations({ ...objective, solver: "cholesky" }, this.base.mean), base } };
  }

  /**
   * Drops the rows without ratings from the implicit objective's YᵀY. That term counts every absent pair as a weak
   * dislike, which would be wrong for rows that came only from a table of features.
   */
  private async keepRated(side: SideName, rows: Factors, job: Job): Promise<Factors> {
    if (this.objective.kind !== "implicit" || !this.base.features?.[side]) return rows;
    const counts = this.getCounts(side);
    const rated = await findRows(counts.length, (row) => counts[row] !== 0, job);
    return takeRows(rows, rated, allocateFactors(rated.length, this.weights.width), job);
  }

  /** Lets a subclass adjust the ratings and give prior means before rows are folded in. */
  protected prepareRows({ ratings }: RowsToSolve, _job: Job): Promise<PreparedRows> {
    return Promise.resolve({ ratings });
  }

  /**
   * Solves some rows against the other side. The fewer ratings a row has, the more it keeps of the factors that its
   * features predict. `nameRow` names a row in an error.
   */
  async foldIn(request: RowsToSolve, nameRow: (row: number) => string, job: Job): Promise<Factors> {
    const { side, rows, expected } = request;
    const { rank, solver } = this.objective;
    const { samples, width } = this.weights;
    const { ratings, priorMeans } = await this.prepareRows(request, job);
    const count = sum(ratings.map(countRows));
    const solved = allocateFactors(count, width);
    // For each row, the weight from 1 down to 0 of the factors that its features predict.
    const trust = Float32Array.from(expected ? rowLengths(ratings) : [], trustInFeatures);
    if (!hasBiases(this.objective)) {
      const { fixed, equations } = await this.findSystem(side, 0, job);
      // A known user changes little, so a few steps of conjugate gradient from the present row are enough.
      const refines = rows !== undefined && side === "user" && solver === "cg";
      if (refines) await takeRows(this.getRows(side), rows, solved, job);
      const rowEquations = refines ? { ...equations, solver: { refine: CG_STEPS } } : equations;
      await halfStep({ ratings, out: solved, fixed, equations: rowEquations, nameRow }, job);
      if (expected) await addScaledRows(expected, trust, solved, job);
      return solved;
    }
    // With biases, the features' prediction is mixed into the prior mean, and the row is solved in each sample.
    const distrust = trust.map((share) => 1 - share);
    for (const sample of range(samples)) {
      const out = allocateFactors(count, rank + 2);
      let means = priorMeans?.[sample];
      if (expected) {
        const mixed = allocateFactors(count, rank + 2);
        await addScaledRows(await this.extractSample(side, expected, sample, job), trust, mixed, job);
        if (means) await addScaledRows(means, distrust, mixed, job);
        means = mixed;
      }
      await halfStep({ ratings, out, ...(await this.findSystem(side, sample, job)), terms: { means }, nameRow }, job);
      const { factors, one, bias } = this.locateSample(side, sample);
      const moves = [
        ...planMoves(biasedRow(rank), { factors }, side === "user" ? 1 / samples : 1),
        ...planMoves(biasedRow(rank), { bias }, 1 / samples),
        ...planMoves(biasedRow(rank), sample === 0 ? { one } : {}),
      ];
      await addColumns(out, solved, moves, job);
    }
    return solved;
  }

  protected withWeights(weights: Weights): FactorModel {
    return new FactorModel(this.objective, weights, this.base);
  }

  /** A model with the same items and other users, who are folded in from these rows of ratings. */
  async foldInHistory(history: RowSlices, job: Job): Promise<FactorModel> {
    const users = await this.foldIn({ side: "user", ratings: history }, () => "the history", job);
    return this.withWeights({ ...this.weights, users });
  }

  /** A model with the same items and only these users, renumbered from 0. */
  async selectUsers(rows: Uint32Array, job: Job): Promise<FactorModel> {
    const users = await takeRows(this.weights.users, rows, allocateFactors(rows.length, this.weights.width), job);
    return this.withWeights({ ...this.weights, users });
  }

  /** A copy with the rows under their new numbers, and zeros for the new rows. `earlier` has each row's old number. */
  async renumber({ base, users, items }: Change, job: Job): Promise<FactorModel> {
    const carry = (side: SideName, earlier: Uint32Array): Promise<Factors> =>
      takeRows(this.getRows(side), earlier, allocateFactors(earlier.length, this.weights.width), job);
    const carried = { users: await carry("user", users.earlier), items: await carry("item", items.earlier) };
    return new FactorModel(this.objective, { ...this.weights, ...carried }, base);
  }
}
