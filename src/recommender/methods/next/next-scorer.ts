// The scorer of "next". An item's score is a weighted sum of signals (`native/kernels/src/next/`). The neighbours and
// the factors among them are those of a blend, which also predicts ratings and finds similar items and users.
import { at, sum } from "../../../base/collections.js";
import { RateloomError } from "../../../base/errors.js";
import { sharedArray, sharedCopy } from "../../../columns/shared.js";
import type { Fading, Likeness, NextModel, NextUsers, RepeatModel, TopLists } from "../../../runtime/addon-types.js";
import type { Job } from "../../../runtime/job.js";
import { discardArrays } from "../../../runtime/memory.js";
import { sliceFactors } from "../../data/dense.js";
import { chooseValuation } from "../../data/feedback.js";
import { countRows, listsToRows, totalEntries } from "../../data/slices.js";
import type { RowSlice, RowSlices } from "../../data/slices.js";
import type { FactorModel } from "../../factors/factor-model.js";
import { FADINGS, countFaded, findFading, selectTrending } from "../../serving/trending.js";
import { CacheSlot } from "../../state/cache.js";
import type { Change, DotProduct, ListRequest, ModelBase, Scorer, SideName, Span, Stored } from "../../state/state.js";
import type { BlendScorer, SharedBlend } from "../auto/blend.js";
import { FOLLOWS_PER_NEIGHBOUR, storeFollows, updateFollows } from "./follows.js";
import type { Follows } from "./follows.js";
import { nameWeights } from "./weights.js";
import type { NamedWeights, SignalWeights } from "./weights.js";

/** Added to a faded count before its logarithm is taken. The plain count gets 1. */
const LEAST_FADED_COUNT = 0.1;
/** Added to the length of an item's factors, as a share of the typical length, since a short vector's direction is noise. */
const LENGTH_SHRINKAGE = 0.05;

/** What the users' rows alone decide, and so is not stored. */
interface ItemCounts {
  /** For each item, the logarithms of its faded counts. */
  itemTerms: Float32Array;
  trending?: Float32Array;
}

export interface NextParts extends ItemCounts {
  follows: Follows;
  weights: SignalWeights;
  /** The longest half-life of the faded counts, in days. It is absent if the times are only positions. */
  trendDays?: number;
}

/** The scorer's part of a model file's header. */
export interface NextHeader {
  signals: NamedWeights;
  trendDays?: number;
}

export interface SharedNext {
  blend: SharedBlend;
  parts: NextParts;
}

/** The kernels' view of a model. It is cached under the items' factors, with the weights that it was made for. */
const KERNEL_MODEL = new CacheSlot<{ weights: SignalWeights; model: NextModel }>();

export async function countItems(base: ModelBase, fading: Fading | undefined, job: Job): Promise<ItemCounts> {
  const counts = await countFaded(base, base.seen, fading, job);
  const itemTerms = sharedArray(Float32Array, counts.length);
  await job.inPieces(counts.length, (from, to) => {
    for (let index = from; index < to; index++)
      itemTerms[index] = Math.log((counts[index] ?? 0) + (index % FADINGS === 0 ? 1 : LEAST_FADED_COUNT));
  });
  return { itemTerms, trending: fading && (await selectTrending(counts, job)) };
}

export function describeUsers({ weights }: FactorModel, block: RowSlice): NextUsers {
  return {
    histories: block.rows,
    factors: sliceFactors(weights.users, block.firstRow, block.firstRow + countRows(block)),
  };
}

export class NextScorer implements Scorer {
  readonly isDotProduct = false;
  readonly predictor: DotProduct | undefined;
  readonly factors: FactorModel;
  readonly likeness: Likeness | undefined;
  readonly trending: Float32Array | undefined;

  constructor(
    private readonly base: ModelBase,
    private readonly blend: BlendScorer,
    readonly parts: NextParts,
  ) {
    if (!blend.parts.taste || !blend.parts.neighbours)
      throw new RateloomError("INVALID_ARGUMENT", "the method next needs factors and neighbours");
    this.predictor = blend.predictor;
    this.factors = blend.parts.taste;
    this.likeness = blend.likeness;
    this.trending = parts.trending;
  }

  withWeights(weights: SignalWeights): NextScorer {
    return new NextScorer(this.base, this.blend, { ...this.parts, weights });
  }

  /** For each item, 1 over the length of its factors. */
  private async invertLengths(job: Job): Promise<Float32Array> {
    const { itemCounts, ratings } = this.base;
    const lengths = await job.call("rowNorms", { factors: this.factors.weights.items }, 100 * itemCounts.length);
    // The typical length is that of an average pair's item.
    const typical = lengths.reduce((total, length, item) => total + length * (itemCounts[item] ?? 0), 0) / ratings || 1;
    return sharedCopy(lengths.map((length) => 1 / (length + LENGTH_SHRINKAGE * typical)));
  }

  async describeModel(job: Job): Promise<NextModel> {
    const { base, blend, factors } = this;
    const { follows, weights, itemTerms } = this.parts;
    const { items } = factors.weights;
    const cached = base.cache.get(KERNEL_MODEL, items);
    if (cached?.weights === weights) return cached.model;
    const termWeights = weights.unseen.slice(-FADINGS);
    const itemScores = sharedArray(Float32Array, base.items.count);
    await job.inPieces(itemTerms.length, (from, to) => {
      for (let index = from; index < to; index++) {
        const item = Math.floor(index / FADINGS);
        itemScores[item] = (itemScores[item] ?? 0) + (termWeights[index % FADINGS] ?? 0) * (itemTerms[index] ?? 0);
      }
    });
    const model = {
      matrices: {
        after: follows.after.rows,
        before: follows.before.rows,
        followsLimit: FOLLOWS_PER_NEIGHBOUR * (base.settings.neighbours ?? 0),
        // The first part is the regression. The walk adds nothing to the follows.
        neighbours: at((await blend.parts.neighbours?.getScoringParts(job)) ?? [], 0),
      },
      items,
      panels: (await blend.prepareItems(job)).panels ?? new Float32Array(0),
      rank: factors.factorCount,
      inverseLengths: await this.invertLengths(job),
      itemTerms,
      itemScores,
      valuation: chooseValuation(base, "taste", blend.parts.tasteScale),
      weights: sharedCopy(Float32Array.from(weights.unseen)),
    };
    return base.cache.set(KERNEL_MODEL, { weights, model }, items).model;
  }

  describeRepeats(): RepeatModel {
    const { settings, itemBiases, mean } = this.base;
    const { weights, trendDays } = this.parts;
    return {
      weights: Float32Array.from(weights.repeats),
      itemBiases: settings.repeats === "sum" && mean > 0 ? itemBiases : undefined,
      mean,
      timeUnit: trendDays && trendDays / 16,
    };
  }

  /** The time that it takes to score all items for the users of the blocks. */
  estimateNanos(blocks: RowSlices): number {
    const perItem = 1 + this.factors.factorCount / 40;
    return (2 + sum(blocks.map(countRows))) * this.base.items.count * perItem + 400 * totalEntries(blocks);
  }

  async makeLists(
    blocks: RowSlices,
    { top, allowed, includeSeen, onDone }: ListRequest,
    job: Job,
  ): Promise<TopLists[]> {
    const model = await this.describeModel(job);
    const repeats = includeSeen ? this.describeRepeats() : undefined;
    const requests = blocks.map((block) => ({
      model,
      users: describeUsers(this.factors, block),
      top,
      allowed,
      repeats,
    }));
    return job.map("nextLists", requests, { nanos: this.estimateNanos(blocks), onDone });
  }

  async explainLists(blocks: RowSlices, lists: readonly TopLists[], most: number, job: Job): Promise<TopLists[]> {
    const model = await this.describeModel(job);
    const requests = blocks.map((block, index) => ({
      model,
      users: describeUsers(this.factors, block),
      lists: listsToRows(at(lists, index)),
      most,
    }));
    return job.map("nextReasons", requests, { nanos: 2 * this.estimateNanos(blocks) });
  }

  rankUsers(item: number, request: ListRequest, job: Job): Promise<TopLists> {
    return this.blend.rankUsers(item, request, job);
  }

  findSimilar(side: SideName, rows: readonly Span[], request: ListRequest, job: Job): Promise<TopLists[]> {
    return this.blend.findSimilar(side, rows, request, job);
  }

  async selectUsers(users: Uint32Array, job: Job): Promise<NextScorer> {
    return new NextScorer(this.base, await this.blend.selectUsers(users, job), this.parts);
  }

  async foldInHistory(history: RowSlice, job: Job): Promise<NextScorer> {
    return new NextScorer(this.base, await this.blend.foldInHistory(history, job), this.parts);
  }

  async update(change: Change, job: Job): Promise<NextScorer> {
    const [blend, follows, counts] = await Promise.all([
      this.blend.update(change, job),
      updateFollows(this.parts.follows, change, job),
      countItems(change.base, await findFading(change.base, this.parts.trendDays, job), job),
    ]);
    return new NextScorer(change.base, blend, { ...this.parts, follows, ...counts });
  }

  async store(job: Job): Promise<Stored> {
    const { follows, weights, trendDays } = this.parts;
    const { header, sections } = await this.blend.store(job);
    const own: NextHeader = { signals: nameWeights(weights), trendDays };
    return { header: { ...header, ...own }, sections: { ...sections, ...storeFollows(follows) } };
  }

  async prepare(job: Job): Promise<void> {
    await this.blend.prepare(job);
    await this.describeModel(job);
  }

  /** Frees the memory of a scorer of which nothing but the factors will be read again. */
  async discardAllButFactors(job: Job): Promise<void> {
    const { matrices, panels, itemTerms } = await this.describeModel(job);
    const all = [
      matrices.after,
      matrices.before,
      matrices.neighbours.weights,
      this.blend.parts.neighbours?.similarities,
    ];
    discardArrays([panels, itemTerms, ...all.flatMap((rows) => [rows?.entries, rows?.ratings])]);
  }

  share(): SharedNext {
    return { blend: this.blend.share(), parts: this.parts };
  }
}
