// Each item's neighbours, and their weights.
import { at } from "../collections.js";
import { everyRow, sharedArray, sharedCopy } from "../columns/shared.js";
import { NO_ROW } from "../columns/table.js";
import { requireMemory } from "../runtime/account.js";
import type { NeighbourPart, SparseRows } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { tuning } from "../tuning.js";
import { option, plural } from "../wording.js";
import type { Container, Sections } from "./container.js";
import { unitScaleOf, valuationOf } from "./feedback.js";
import { cutEvenly } from "./layout.js";
import type { Shard } from "./layout.js";
import type { RatingMatrix } from "./matrix.js";
import { findNeighbours, fitWeights } from "./neighbour-search.js";
import { carriedOver, combineRows, joinShards, placesOf, transposed, withRatings } from "./sparse.js";
import type { Change, ModelBase } from "./state.js";

/**
 * The two ways in which neighbours score an item: by the weights, and by a walk from the user's items over their users
 * (RP3beta). Each is scaled by powers of the counts of the item that predicts and of the one that is predicted, since a
 * rare item says more about a user's taste and a popular one needs less help. `length` is its weight in a blend.
 */
const REGRESSION = { source: -0.1, target: -0.08, length: 0.7 };
const WALK = { source: -1.1, target: -0.4, length: 0.3 };

interface Neighbourhoods {
  /** A row for each item, with its similarity to each of its neighbours. */
  similarities: Shard;
  /** For each of those entries, the neighbour's weight in predicting the item. */
  weights: Float32Array;
  /** For each item, a bound on the similarities that its row leaves out. */
  floors: Float32Array;
  /** For each item, 1 / √(2·Gᵢᵢ + λ). */
  scales: Float32Array;
}

export class NeighbourModel {
  private scoring: NeighbourPart[] | undefined;

  private constructor(
    private readonly base: ModelBase,
    /** Gives the values of the training ratings a mean of 1. */
    readonly valueScale: number,
    private readonly held: Neighbourhoods,
  ) {}

  static async train(matrix: RatingMatrix, base: ModelBase, job: Job): Promise<NeighbourModel> {
    const items = base.items.count;
    const entries = Math.min(items, tuning.neighbourItems) * Math.min(items, base.settings.neighbours ?? 0);
    requireMemory(20 * entries + 4 * base.ratings, "finding each item's neighbours", `Lower ${option("neighbours")}.`);
    const valueScale = await unitScaleOf(base, "similarity", job);
    const scales = sharedArray(Float32Array, items);
    const targets = { items: everyRow(items), raters: matrix.byItem };
    const found = await findNeighbours(base, valuationOf(base, "similarity", valueScale), targets, scales, job);
    if (found.leftOut > 0)
      job.note(
        `the ${plural(found.leftOut, "user")} with the most items do not count towards which items are alike, since they would take most of the time`,
      );
    const weights = await fitWeights(found.rows, found.rows, found.floors, job);
    return new NeighbourModel(base, valueScale, { similarities: found.rows, weights, floors: found.floors, scales });
  }

  static async read(file: Container, base: ModelBase, valueScale: number): Promise<NeighbourModel> {
    const items = base.items.count;
    const offsets = await file.whole("neighbourOffsets", Uint32Array, items + 1);
    const count = at(offsets, items);
    const entries = await file.whole("neighbourItems", Uint32Array, count);
    const ratings = await file.whole("neighbourSimilarities", Float32Array, count);
    return new NeighbourModel(base, valueScale, {
      similarities: { firstRow: 0, rows: { offsets, entries, ratings } },
      weights: await file.whole("neighbourWeights", Float32Array, count),
      floors: await file.whole("neighbourFloors", Float32Array, items),
      scales: await file.whole("neighbourScales", Float32Array, items),
    });
  }

  sections(): Sections {
    const { similarities, weights, floors, scales } = this.held;
    const { offsets, entries, ratings } = similarities.rows;
    return {
      neighbourOffsets: [offsets],
      neighbourItems: [entries],
      neighbourSimilarities: ratings ? [ratings] : [],
      neighbourWeights: [weights],
      neighbourFloors: [floors],
      neighbourScales: [scales],
    };
  }

  get similarities(): SparseRows {
    return this.held.similarities.rows;
  }

  /** What lists need, with a row for each item that predicts. */
  async parts(job: Job): Promise<NeighbourPart[]> {
    if (this.scoring) return this.scoring;
    const { similarities, weights, scales } = this.held;
    const counts = this.base.fittedCounts;
    // The power of an item's scale takes similarities and weights back to the units of G.
    const scaled = (scalePower: number, countPower: number): Float32Array =>
      sharedCopy(scales.map((scale, item) => scale ** scalePower * (counts[item] || 1) ** countPower));
    using lease = job.lease();
    const bySource = await transposed(cutEvenly(withRatings(similarities, weights)), scales.length, job, lease);
    const regression = {
      weights: (await joinShards(bySource, job)).rows,
      sourceScales: scaled(1, REGRESSION.source),
      targetScales: scaled(-1, REGRESSION.target),
      length: REGRESSION.length,
    };
    const walk = {
      weights: similarities.rows,
      sourceScales: scaled(-1, WALK.source),
      targetScales: scaled(-1, WALK.target),
      length: WALK.length,
    };
    this.scoring = [regression, walk];
    return this.scoring;
  }

  /** Every item's similarity to one: a cosine that is shrunk where pairs are few, or zero past its neighbours. */
  likenessTo(item: number): Float32Array {
    const { offsets, entries, ratings } = this.similarities;
    const scores = sharedArray(Float32Array, this.base.items.count);
    for (let entry = at(offsets, item); entry < at(offsets, item + 1); entry++)
      scores[at(entries, entry)] = Math.min(1, 2 * (ratings?.[entry] ?? 0));
    return scores;
  }

  async updated({ base, items }: Change, job: Job): Promise<NeighbourModel> {
    const { earlier, later, refitted, ratings: raters } = items;
    const count = earlier.length;
    if (refitted.length === 0 && count === later.length) return this;
    const floors = carriedOver(this.held.floors, earlier);
    const scales = carriedOver(this.held.scales, earlier);
    const valuation = valuationOf(base, "similarity", this.valueScale);
    const found = await findNeighbours(base, valuation, { items: refitted, raters }, scales, job);
    found.floors.forEach((floor, row) => (floors[at(refitted, row)] = floor));

    // A refitted item has a new row. Any other keeps its own, and gains the new items that chose it as a neighbour.
    const places = placesOf(refitted, count);
    const unlessRefitted = (rows: Uint32Array): Uint32Array =>
      sharedCopy(rows.map((row, item) => (places[item] === NO_ROW ? row : NO_ROW)));
    const newItems = sharedCopy(refitted.map((item) => (earlier[item] === NO_ROW ? item : NO_ROW)));
    const kept = { picks: unlessRefitted(earlier), columns: later };
    const gained = { picks: unlessRefitted(everyRow(count)), columns: newItems };
    const merged = async (own: Shard, fresh: Shard): Promise<Shard> => {
      using lease = job.lease();
      const reversed = await joinShards(await transposed([fresh], count, job, lease), job);
      const sources = [
        { shard: own, ...kept },
        { shard: fresh, picks: places },
        { shard: reversed, ...gained },
      ];
      return await joinShards(await combineRows(sources, { lease }, job), job);
    };
    const similarities = await merged(this.held.similarities, found.rows);
    const freshWeights = withRatings(found.rows, await fitWeights(found.rows, similarities, floors, job));
    const { rows } = await merged(withRatings(this.held.similarities, this.held.weights), freshWeights);
    const weights = rows.ratings ?? this.held.weights;
    return new NeighbourModel(base, this.valueScale, { similarities, weights, floors, scales });
  }
}
