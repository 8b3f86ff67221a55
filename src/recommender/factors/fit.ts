// Alternating least squares: the factors of a fit in progress. Each iteration solves all items, and then all users.
import { spans } from "../../base/collections.js";
import { NO_ROW } from "../../columns/table.js";
import type { Equations, Factors, RowTerms } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import {
  addColumns,
  biasedItemRow,
  biasedRow,
  copyFactors,
  planMoves,
  sliceFactors,
  allocateFactors,
} from "../data/dense.js";
import type { IdSet } from "../data/ids.js";
import type { RatingMatrix } from "../data/training-data.js";
import type { ModelBase, SideName, Weights } from "../state/state.js";
import { computeBase, describeEquations, hasBiases, measureSpread } from "./equations.js";
import type { Objective } from "./equations.js";
import { FactorModel } from "./factor-model.js";
import { halfStep } from "./half-step.js";
import type { HalfStep } from "./half-step.js";

/** The length of a random start vector in a model with biases. It is short, so that the biases learn first. */
const BIASED_START = 0.3;

/** Drawing a row takes far longer than copying one, so these tasks are short. */
const START_TASK_ROWS = 4096;

export interface FitSide {
  name: SideName;
  ids: IdSet;
  ratings: HalfStep["ratings"];
  /** With biases a row is `[factors…, 1, bias]`. */
  factors: Factors;
}

/** A model to start from. */
export interface EarlierFit {
  users: IdSet;
  items: IdSet;
  weights: Weights;
}

export class Fit {
  protected readonly users: FitSide;
  protected readonly items: FitSide;
  protected readonly equations: Equations;
  /** The width of the rating scale, where that of one to five stars is 1. */
  protected readonly spread: number;
  /** The floats in a row, without padding. */
  protected readonly width: number;
  /** Whether the factors so far say nothing about those to come, so that early stopping must wait. */
  isWarmingUp = false;

  constructor(
    protected readonly matrix: RatingMatrix,
    protected readonly objective: Objective,
  ) {
    const { users, items, remote } = matrix.byUser;
    const blocks = remote ? [] : matrix.byUser.blocks;
    this.width = objective.rank + 2 * Number(hasBiases(objective));
    this.users = { name: "user", ids: users, ratings: blocks, factors: allocateFactors(users.count, this.width) };
    this.items = {
      name: "item",
      ids: items,
      ratings: matrix.byItem,
      factors: allocateFactors(items.count, this.width),
    };
    this.equations = describeEquations(objective, matrix.mean);
    this.spread = measureSpread(matrix.scale);
  }

  /** The sides that start from random vectors, and the vectors' length. Items are solved first, so they need none. */
  protected planStart(): { sides: FitSide[]; length: number } {
    return { sides: [this.users], length: hasBiases(this.objective) ? BIASED_START * Math.sqrt(this.spread) : 1 };
  }

  /** Rows that an earlier model has start from there, and the others at random. */
  async start(earlier: EarlierFit | undefined, job: Job): Promise<void> {
    const { sides, length } = this.planStart();
    for (const [index, { ids, factors }] of sides.entries()) {
      const requests = spans(ids.count, START_TASK_ROWS).map(([from, to]) => ({
        out: sliceFactors(factors, from, to).values,
        stride: factors.stride,
        // A row's number keys its draws, so the sides get numbers that are far apart.
        firstRow: from + index * 2 ** 31,
        equations: this.equations,
        seed: this.objective.seed,
        length,
      }));
      await job.map("startVectors", requests, { nanos: 8 * factors.values.length });
    }
    if (earlier) for (const side of [this.users, this.items]) await this.copyEarlierRows(side, earlier, job);
  }

  /**
   * Copies the rows of the ids that the earlier model has. A Bayesian model stores several samples side by side in a
   * row, with the users' divided by their count. The last sample is taken, and that division is undone.
   */
  private async copyEarlierRows({ name, ids, factors }: FitSide, earlier: EarlierFit, job: Job): Promise<void> {
    const { rank } = this.objective;
    const { weights } = earlier;
    const isUser = name === "user";
    const earlierRows = await ids.findRowsIn(isUser ? earlier.users : earlier.items, job);
    const source = isUser ? weights.users : weights.items;
    const lastSample = (weights.samples - 1) * rank;
    const { bias } = (isUser ? biasedRow : biasedItemRow)(weights.samples * rank);
    const scale = isUser ? weights.samples : 1;
    const copyRows = (first: number, end: number): void => {
      for (let row = first; row < end; row++) {
        if (earlierRows[row] === NO_ROW) continue;
        const from = (earlierRows[row] ?? 0) * source.stride;
        const to = row * factors.stride;
        for (let index = 0; index < rank; index++)
          factors.values[to + index] = scale * (source.values[from + lastSample + index] ?? 0);
        if (this.width > rank) factors.values.set([1, source.values[from + bias] ?? 0], to + rank);
      }
    };
    await job.inPieces(earlierRows.length, copyRows, START_TASK_ROWS);
  }

  /** Solves all rows of `side` against `fixed`. `terms` has any prior means and weights that differ by row. */
  protected solve(side: FitSide, fixed: FitSide, equations: Equations, job: Job, terms?: RowTerms): Promise<void> {
    const nameRow = (row: number): string => `${side.name} ${String(side.ids.idAt(row))}`;
    return halfStep({ ratings: side.ratings, out: side.factors, fixed: fixed.factors, equations, terms, nameRow }, job);
  }

  async iterate(job: Job): Promise<void> {
    for (const [side, fixed] of [
      [this.items, this.users],
      [this.users, this.items],
    ] as const) {
      // `base` is the part of the normal equations that all rows share: YᵀY, or the prior.
      const base = await computeBase(this.objective, fixed.factors, this.spread, job);
      await this.solve(side, fixed, { ...this.equations, base }, job);
    }
  }

  /** The model so far. Unless `isKept`, it shares its factors with the fit, so the next iteration may change it. */
  async finish(base: ModelBase, isKept: boolean, job: Job): Promise<FactorModel> {
    const { rank } = this.objective;
    const { width } = this;
    const takeFactors = async ({ factors }: FitSide): Promise<Factors> =>
      isKept ? copyFactors(factors, width, job) : { ...factors, values: factors.values.subarray() };
    // A model's items are `[factors…, bias, 1]`, so that a dot product with a user adds both biases.
    const swapBias = ({ ids, factors }: FitSide): Promise<Factors> =>
      addColumns(factors, allocateFactors(ids.count, width), planMoves(biasedRow(rank), biasedItemRow(rank)), job);
    const items = hasBiases(this.objective) ? await swapBias(this.items) : await takeFactors(this.items);
    return new FactorModel(this.objective, { users: await takeFactors(this.users), items, width, samples: 1 }, base);
  }
}
