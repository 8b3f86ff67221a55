// Each item's neighbours, and their weights. `native/kernels/src/lists/mod.rs` has the equations.
import { at, range, sum } from "../collections.js";
import { everyRow, sharedArray, sharedConcat, sharedCopy } from "../columns/shared.js";
import { NO_ROW } from "../columns/table.js";
import { requireMemory } from "../runtime/account.js";
import type { NeighbourPart, SparseRows, Valuation } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { alignedArray } from "../runtime/memory.js";
import { tuning } from "../tuning.js";
import { option, plural } from "../wording.js";
import type { Container, Sections } from "./container.js";
import { unitScaleOf, valuationOf, valued } from "./feedback.js";
import { cutByRows, cutEvenly, entriesOf, rowLengths, rowsOf, shardSize } from "./layout.js";
import type { Layout, Shard } from "./layout.js";
import type { RatingMatrix } from "./matrix.js";
import { NEIGHBOUR_PENALTY } from "./settings.js";
import {
  carriedOver,
  combineRows,
  entryRange,
  joinShards,
  placesOf,
  rowSums,
  totalEntries,
  transposed,
  withRatings,
} from "./sparse.js";
import type { Change, ModelBase, RatingStats } from "./state.js";

/** A busy user says less about each two of their items. */
const USER_EXPONENT = -0.5;
/** A rare item says more about a user's taste, and a popular one needs less help to be found. */
const SOURCE_EXPONENT = -0.1;
const TARGET_EXPONENT = -0.15;
/** A user costs the square of their count of pairs. This bounds the sum, for each pair. Netflix's is 560. */
const MOST_TERMS_PER_PAIR = 1500;
const TASK_ITEMS = 1024;
const TASK_ENTRIES = 100_000;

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

/** The weights of the users, with a mean of 1 over the pairs. The busiest get none, if they would cost too much. */
function userWeightsOf({ seen, ratings }: RatingStats): { weights: Float32Array; leftOut: number } {
  const counts = rowLengths(seen);
  const weights = sharedArray(Float32Array, counts.length);
  let terms = 0;
  let total = 0;
  for (const count of counts) {
    terms += count ** 2;
    total += count ** (1 + USER_EXPONENT);
  }
  counts.forEach((count, user) => (weights[user] = count > 0 ? (count ** USER_EXPONENT * ratings) / total : 0));
  const allowed = Math.max(tuning.alwaysAllowedTerms, MOST_TERMS_PER_PAIR * ratings);
  const busiestLast = terms > allowed ? range(counts.length).sort((a, b) => at(counts, a) - at(counts, b)) : [];
  let leftOut = 0;
  while (terms > allowed) {
    const user = at(busiestLast, counts.length - ++leftOut);
    terms -= at(counts, user) ** 2;
    weights[user] = 0;
  }
  return { weights, leftOut };
}

/** The most neighbours of each item. In a large catalogue, items with few pairs get fewer. */
function limitsOf({ itemCounts, settings: { neighbours = 1 } }: ModelBase): Uint32Array {
  const limits = sharedArray(Uint32Array, itemCounts.length).fill(neighbours);
  const budget = tuning.neighbourItems * neighbours;
  for (let perPair = neighbours; perPair >= 1 && sum(limits) > budget; perPair *= 0.8)
    itemCounts.forEach((count, item) => (limits[item] = Math.min(neighbours, Math.ceil(perPair * count) || 1)));
  return limits;
}

/** Some items to find neighbours for. */
interface Targets {
  items: Uint32Array;
  /** A row for each, with its users' ratings. */
  raters: Layout;
}

/** The targets' rows of similarities, and their floors. It writes their scales into those of all items. */
async function findNeighbours(
  base: ModelBase,
  valuation: Valuation,
  targets: Targets,
  scales: Float32Array,
  job: Job,
): Promise<{ rows: Shard; floors: Float32Array; leftOut: number }> {
  const { settings } = base;
  const penalty = settings.method === "neighbours" ? settings.lambda : NEIGHBOUR_PENALTY;
  const { weights: userWeights, leftOut } = userWeightsOf(base);
  using lease = job.lease();
  const histories = (await joinShards(await valued(base.seen, valuation, job, lease), job)).rows;
  const raters = await valued(targets.raters, valuation, job, lease);
  const squares = await rowSums(raters, { power: 2, weights: userWeights }, job);
  squares.forEach((square, row) => (scales[at(targets.items, row)] = 1 / Math.sqrt(2 * square + penalty || 1)));
  const allLimits = limitsOf(base);
  const limits = sharedCopy(targets.items.map((item) => at(allLimits, item)));
  // A task's time goes to its rows as much as to its ratings.
  const tasks = raters.flatMap((shard) => cutByRows(shard, TASK_ITEMS));
  const requests = tasks.map((task) => {
    const own = (values: Uint32Array): Uint32Array => values.subarray(task.firstRow, task.firstRow + rowsOf(task));
    return {
      request: { raters: task.rows, items: own(targets.items), limits: own(limits), histories, userWeights, scales },
    };
  });
  const advance = job.stage("finding neighbours", tasks.length, "tasks");
  const nanos = (totalEntries(raters) * base.ratings) / base.users.count + 5000 * limits.length;
  const parts = await job.map("mostSimilar", requests, { nanos, lease, onDone: () => advance(1) });
  const layout = parts.map(({ rows }, index) => ({ firstRow: at(tasks, index).firstRow, rows }));
  const floors = sharedConcat(
    Float32Array,
    parts.map((part) => part.floors),
  );
  return { rows: await joinShards(layout, job), floors, leftOut };
}

/** A weight for each entry of the targets, which are rows of similarities. */
async function fitWeights(targets: Shard, similarities: Shard, floors: Float32Array, job: Job): Promise<Float32Array> {
  const weights = alignedArray(Float32Array, entriesOf(targets));
  const tasks = cutEvenly(targets, Math.min(shardSize(weights.length), TASK_ENTRIES));
  const requests = tasks.map((task) => ({
    request: { targets: task.rows, similarities: similarities.rows, floors },
    out: entryRange(task, weights),
  }));
  const advance = job.stage("weighing neighbours", tasks.length, "tasks");
  await job.map("fitNeighbourWeights", requests, { nanos: 300 * weights.length, onDone: () => advance(1) });
  return weights;
}

export class NeighbourModel {
  private scoring: NeighbourPart | undefined;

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

  /** The weights by the item that predicts, as lists need them. */
  async part(job: Job): Promise<NeighbourPart> {
    if (this.scoring) return this.scoring;
    const { similarities, weights, scales } = this.held;
    const counts = this.base.fittedCounts;
    const scaled = (scaleOf: (scale: number, count: number) => number): Float32Array =>
      sharedCopy(scales.map((scale, item) => scaleOf(scale, counts[item] || 1)));
    using lease = job.lease();
    const bySource = await transposed(cutEvenly(withRatings(similarities, weights)), scales.length, job, lease);
    this.scoring = {
      weights: (await joinShards(bySource, job)).rows,
      sourceScales: scaled((scale, count) => scale * count ** SOURCE_EXPONENT),
      targetScales: scaled((scale, count) => count ** TARGET_EXPONENT / scale),
    };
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
