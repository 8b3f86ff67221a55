// Each item's nearest neighbours, and the regression weights with which they predict it.
// `native/kernels/src/lists/mod.rs` has the equations, in which G is the items' Gram matrix.
//
// The model never holds items × items. Each item keeps only its strongest similarities, and a floor that bounds the
// rest. The regression takes a similarity that was cut from the floors. On validation data that scores as the exact
// matrix does, while zeros in their place lose half the NDCG on MovieLens.
import { at, memoise } from "../../../base/collections.js";
import { tuning } from "../../../base/tuning.js";
import { plural } from "../../../base/wording.js";
import { sharedArray, sharedCopy } from "../../../columns/shared.js";
import { NO_ROW } from "../../../columns/table.js";
import type { NeighbourPart, SparseRows } from "../../../runtime/addon-types.js";
import type { Job } from "../../../runtime/job.js";
import { allRowNumbers } from "../../../runtime/memory.js";
import { toRowSections } from "../../container/container.js";
import type { Container, Sections } from "../../container/container.js";
import { computeUnitScale, chooseValuation } from "../../data/feedback.js";
import { ItemBlocks } from "../../data/item-blocks.js";
import { carryOver, invertRows } from "../../data/row-numbers.js";
import { chooseTaskEntries, combineRows, countEntries, cutEvenly, joinSlices } from "../../data/slices.js";
import type { RowSlice } from "../../data/slices.js";
import type { RatingMatrix } from "../../data/training-data.js";
import { CacheSlot } from "../../state/cache.js";
import type { Change, ModelBase } from "../../state/state.js";
import { findNeighbours, fitWeights } from "./neighbour-search.js";

/**
 * The two ways in which neighbours score an item: by the weights, and by a walk from the user's items over their users
 * (RP3beta). Each is scaled by powers of the counts of the item that predicts and of the one that is predicted, since a
 * rare item says more about a user's taste and a popular one needs less help. `length` is its weight in a blend.
 * `source` and `target` are those two powers.
 */
const REGRESSION = { source: -0.1, target: -0.08, length: 0.7 };
const WALK = { source: -1.1, target: -0.4, length: 0.3 };

interface Neighbourhoods {
  /** A row for each item, with its similarity to each of its neighbours. */
  similarities: RowSlice;
  /** A row for each item, with its weight in predicting each item whose neighbour it is. */
  weights: RowSlice;
  /** For each item, a bound on the similarities that its row leaves out. */
  floors: Float32Array;
  /** For each item, 1 / √(2·Gᵢᵢ + λ). */
  scales: Float32Array;
}

export interface SharedNeighbours {
  valueScale: number;
  neighbourhoods: Neighbourhoods;
}

export async function transpose(matrix: RowSlice, columns: number, job: Job): Promise<RowSlice> {
  using lease = job.lease();
  // Each slice's transposition visits every column, so a large catalogue gets few slices.
  const slices = cutEvenly(matrix, Math.max(chooseTaskEntries(countEntries(matrix)), 4 * columns));
  const byColumn = await ItemBlocks.transpose(slices, columns, job, lease);
  return await joinSlices(await byColumn.gather(job, lease), job);
}

/** The size of the similarities and the weights, each of which has an item and a float for each neighbour. */
export function measureNeighbours({ items: { count }, settings: { neighbours = 0 } }: ModelBase): number {
  return 16 * Math.min(count, tuning.neighbourItems) * Math.min(count, neighbours);
}

/** Caches the result of `getScoringParts`. */
const SCORING_PARTS = new CacheSlot<NeighbourPart[]>();

export class NeighbourModel {
  private constructor(
    private readonly base: ModelBase,
    /** Ratings are converted to values by a curve. This factor gives those of training a mean magnitude of 1. */
    readonly valueScale: number,
    private readonly neighbourhoods: Neighbourhoods,
  ) {}

  static async train(matrix: RatingMatrix, base: ModelBase, job: Job): Promise<NeighbourModel> {
    const items = base.items.count;
    const valueScale = await computeUnitScale(base, "similarity", job);
    const scales = sharedArray(Float32Array, items);
    using lease = job.lease();
    // Neighbours are sought for all items. `raters` has a row for each item, with its users' ratings.
    const targets = matrix.byUser.remote ?? {
      items: allRowNumbers(items),
      raters: await matrix.byItem.gather(job, lease),
    };
    const search = await findNeighbours(base, chooseValuation(base, "similarity", valueScale), targets, scales, job);
    if (search.leftOut > 0)
      job.note(
        `the ${plural(search.leftOut, "user")} with the most items do not count towards which items are alike, since they would take most of the time`,
      );
    const weights = await transpose(await fitWeights(base, search.rows, search.rows, search.floors, job), items, job);
    return new NeighbourModel(base, valueScale, { similarities: search.rows, weights, floors: search.floors, scales });
  }

  static async read(file: Container, base: ModelBase, valueScale: number): Promise<NeighbourModel> {
    const items = base.items.count;
    return new NeighbourModel(base, valueScale, {
      similarities: { firstRow: 0, rows: await file.readRows("similarities", items, "items", items) },
      weights: { firstRow: 0, rows: await file.readRows("weights", items, "items", items) },
      floors: await file.readSection("neighbourFloors", Float32Array, items),
      scales: await file.readSection("neighbourScales", Float32Array, items),
    });
  }

  toSections(): Sections {
    const { similarities, weights, floors, scales } = this.neighbourhoods;
    return {
      ...toRowSections("similarities", similarities.rows, "items"),
      ...toRowSections("weights", weights.rows, "items"),
      neighbourFloors: [floors],
      neighbourScales: [scales],
    };
  }

  get similarities(): SparseRows {
    return this.neighbourhoods.similarities.rows;
  }

  /** The regression and the walk as the blend's kernel takes them, with a row for each item that predicts. */
  getScoringParts(job: Job): Promise<NeighbourPart[]> {
    return this.base.cache.obtain(SCORING_PARTS, () => this.scaleParts(job), this.neighbourhoods);
  }

  private async scaleParts(job: Job): Promise<NeighbourPart[]> {
    const { similarities, weights, scales } = this.neighbourhoods;
    const counts = this.base.fittedCounts;
    // Multiplying or dividing by an item's scale converts weights and similarities back to the units of G.
    const computeScales = async (scalePower: 1 | -1, countPower: number): Promise<Float32Array> => {
      const raiseCount = memoise((count: number) => (count || 1) ** countPower);
      const itemScales = sharedCopy(scales);
      await job.inPieces(itemScales.length, (from, to) => {
        for (let item = from; item < to; item++) {
          const scale = itemScales[item] ?? 0;
          // An item without ratings has no scale, and no neighbours.
          if (scale === 0) continue;
          itemScales[item] = (scalePower > 0 ? scale : 1 / scale) * raiseCount(counts[item] ?? 0);
        }
      });
      return itemScales;
    };
    const regression = {
      weights: weights.rows,
      sourceScales: await computeScales(1, REGRESSION.source),
      targetScales: await computeScales(-1, REGRESSION.target),
      length: REGRESSION.length,
    };
    const walk = {
      weights: similarities.rows,
      sourceScales: await computeScales(-1, WALK.source),
      targetScales: await computeScales(-1, WALK.target),
      length: WALK.length,
    };
    return [regression, walk];
  }

  get shared(): SharedNeighbours {
    return { valueScale: this.valueScale, neighbourhoods: this.neighbourhoods };
  }

  static attach(base: ModelBase, { valueScale, neighbourhoods }: SharedNeighbours): NeighbourModel {
    return new NeighbourModel(base, valueScale, neighbourhoods);
  }

  /** Finds new neighbours and weights for the refitted items, and splices them into the other items' rows. */
  async update({ base, items }: Change, job: Job): Promise<NeighbourModel> {
    // `earlier` maps new item numbers to old ones, and `later` old to new. `raters` has a row of users' ratings for
    // each item of `refitted`.
    const { earlier, later, refitted, ratings: raters } = items;
    const count = earlier.length;
    if (refitted.length === 0 && count === later.length)
      return new NeighbourModel(base, this.valueScale, this.neighbourhoods);
    const floors = await carryOver(this.neighbourhoods.floors, earlier, job);
    const scales = await carryOver(this.neighbourhoods.scales, earlier, job);
    const valuation = chooseValuation(base, "similarity", this.valueScale);
    const search = await findNeighbours(base, valuation, { items: refitted, raters }, scales, job);
    search.floors.forEach((floor, row) => (floors[at(refitted, row)] = floor));

    // A refitted item gets new neighbours. Any other item keeps its row, and gains the new items that chose it as a
    // neighbour.
    const refittedPlaces = invertRows(refitted, count);
    const allItems = allRowNumbers(count);
    // Masks a list of rows: an entry that fails the test becomes `NO_ROW`, which `combineRows` skips.
    const maskRows = (rows: Uint32Array, test: (item: number, place: number) => boolean): Uint32Array =>
      sharedCopy(rows.map((item, place) => (item !== NO_ROW && test(item, place) ? item : NO_ROW)));
    const isNew = (item: number): boolean => !this.base.fittedCounts[earlier[item] ?? NO_ROW];
    const isKept = (item: number): boolean => refittedPlaces[item] === NO_ROW;
    // New row i joins row `picks[i]` of each source, with the entries' item numbers mapped through `columns`.
    const similarities = await combineRows(
      [
        {
          rows: this.neighbourhoods.similarities.rows,
          picks: maskRows(earlier, (_, item) => isKept(item)),
          columns: later,
        },
        { rows: search.rows.rows, picks: refittedPlaces },
        {
          rows: (await transpose(search.rows, count, job)).rows,
          picks: maskRows(allItems, isKept),
          columns: maskRows(refitted, isNew),
        },
      ],
      job,
    );
    // Weights are nearly symmetric, so the weights that predict a new item also serve for it to predict the others.
    const refittedWeights = await fitWeights(base, search.rows, similarities, floors, job);
    const weights = await combineRows(
      [
        { rows: this.neighbourhoods.weights.rows, picks: earlier, columns: maskRows(later, isKept) },
        { rows: (await transpose(refittedWeights, count, job)).rows, picks: allItems, columns: refitted },
        {
          rows: refittedWeights.rows,
          picks: maskRows(refittedPlaces, (_, item) => isNew(item)),
          columns: maskRows(allItems, isKept),
        },
      ],
      job,
    );
    return new NeighbourModel(base, this.valueScale, { similarities, weights, floors, scales });
  }
}
