// The scorer of "neighbours" and "auto". A score is a sum of parts: two from item neighbours, and in "auto" one from
// implicit factors. Each part is first normalised over the user's unseen items (`native/kernels/src/lists/blend.rs`).
//
// Normalising needs every item's score, so even a single request scans the factors themselves, and not a sketch of
// them (a quantised copy).
// A user's tastes are their ratings converted to values, in which a dislike is negative (`data/feedback.ts`).
import { at, sum } from "../../../base/collections.js";
import { sharedArray, sharedCopy } from "../../../columns/shared.js";
import type { Lease } from "../../../runtime/lease.js";
import type { BlendedLists, Factors, LateItems, Likeness, SparseRows, TopLists } from "../../../runtime/addon-types.js";
import type { Job, Request } from "../../../runtime/job.js";
import { sliceFactors } from "../../data/dense.js";
import { chooseValuation, valueRows } from "../../data/feedback.js";
import { oneHot } from "../../data/row-numbers.js";
import { countRows, cutEvenly, listsToRows, sumRows, totalEntries } from "../../data/slices.js";
import type { RowSlice, RowSlices } from "../../data/slices.js";
import { FactorModel } from "../../factors/factor-model.js";
import type { SharedFactors } from "../../factors/factor-model.js";
import { searchByCosine, sketchCandidates } from "../../factors/search.js";
import { updateFactors } from "../../factors/update.js";
import { pickBest, measurePopularity, findSimilarByOverlap } from "../../serving/popularity.js";
import { makeBaselinePredictor } from "../../serving/predictor.js";
import { CacheSlot } from "../../state/cache.js";
import { requireRatings } from "../../state/state.js";
import type {
  Change,
  DotProduct,
  ListPlan,
  ListRequest,
  ListSlots,
  ModelBase,
  Scorer,
  SideChange,
  SideName,
  Span,
  Stored,
} from "../../state/state.js";
import { NeighbourModel } from "../neighbours/neighbour-model.js";
import type { SharedNeighbours } from "../neighbours/neighbour-model.js";
import type { FitSettings } from "../settings.js";
import { findLateItems, addFactorShares } from "./late-items.js";
import { packPanels } from "./panels.js";

/** The most that popularity adds to a score: just enough to order the items that no part scores. */
const TIE_BREAK = 1e-6;

export interface BlendParts {
  /** The factor that gives the tastes a mean magnitude of 1. */
  tasteScale: number;
  /** For each item, its count of pairs, in which recent ones weigh more if there is a half-life. */
  popularity: Float32Array;
  /** The weight of popularity as a part of its own, if users have too few ratings for the other parts alone. */
  lean?: number;
  neighbours?: NeighbourModel;
  /** Implicit factors that were fitted to the tastes. */
  taste?: FactorModel;
  /** Factors with biases that predict ratings. They have no part in lists. */
  stars?: FactorModel;
  starsSettings?: FitSettings;
  /** With features: the items that had no ratings in training. */
  lateItems?: Uint32Array;
}

/** The items' data in the form that the kernel reads. */
interface PreparedItems {
  /** The items' factors, transposed in groups of 32 items for vector loads. */
  panels?: Float32Array;
  /** For each item, what its popularity adds to its score. */
  tieBreaks: Float32Array;
  /** The items that had no ratings in training, each with the share of the neighbours' score that factors replace. */
  late?: LateItems;
}

/** Cached under the items' factors, if the blend has any. */
export const PREPARED_ITEMS = new CacheSlot<PreparedItems>();

/** The start of the names of the sections that hold the factors for stars. */
export const STARS_PREFIX = "predictor.";

/** A blend's part of a model file's header. */
export interface BlendHeader {
  tasteScale: number;
  lean?: number;
  /** Present if the blend has neighbours. */
  similarityScale?: number;
  /** Present if the blend has factors that predict ratings. */
  predictor?: FitSettings;
}

export interface SharedBlend extends Omit<BlendParts, "neighbours" | "taste" | "stars"> {
  neighbours?: SharedNeighbours;
  taste?: SharedFactors;
  stars?: SharedFactors;
  items?: PreparedItems;
}

/** Averages the parts' scores, after scaling each part so that its positive scores have an L2 norm of 1. */
async function averageNormalised(parts: readonly Float32Array[], job: Job): Promise<Float32Array> {
  const means = sharedArray(Float32Array, at(parts, 0).length);
  for (const scores of parts) {
    let square = 0;
    await job.inPieces(scores.length, (from, to) => {
      for (let row = from; row < to; row++) square += Math.max(scores[row] ?? 0, 0) ** 2;
    });
    const divisor = (Math.sqrt(square) || 1) * parts.length;
    await job.inPieces(scores.length, (from, to) => {
      for (let row = from; row < to; row++) means[row] = (means[row] ?? 0) + (scores[row] ?? 0) / divisor;
    });
  }
  return means;
}

export class BlendScorer implements Scorer {
  readonly predictor: DotProduct | undefined;
  readonly isDotProduct = false;

  constructor(
    private readonly base: ModelBase,
    readonly parts: BlendParts,
  ) {
    this.predictor = parts.stars ?? (base.stars ? makeBaselinePredictor(base) : parts.taste);
  }

  get factors(): DotProduct | undefined {
    return this.parts.taste;
  }

  /** What diverse lists measure the similarity of two items by. */
  get likeness(): Likeness | undefined {
    const { taste, neighbours } = this.parts;
    if (taste) return { factors: { items: taste.weights.items, width: taste.factorCount } };
    return neighbours && { neighbours: neighbours.similarities };
  }

  private convertToTastes(slices: RowSlices, job: Job, lease?: Lease, base = this.base): Promise<RowSlices> {
    return valueRows(slices, chooseValuation(base, "taste", this.parts.tasteScale), job, lease);
  }

  prepareItems(job: Job): Promise<PreparedItems> {
    const { taste, popularity, lateItems, lean = 0 } = this.parts;
    const prepare = async (): Promise<PreparedItems> => {
      const most = popularity.reduce((high, count) => Math.max(high, count), 1);
      const norm = Math.sqrt(popularity.reduce((total, count) => total + count ** 2, 0)) || 1;
      return {
        late: lateItems && addFactorShares(lateItems, this.base),
        tieBreaks: sharedCopy(popularity.map((count) => (TIE_BREAK * count) / most + (lean * count) / norm)),
        panels: taste && (await packPanels(taste.weights.items, taste.factorCount, job)),
      };
    };
    return this.base.cache.obtain(PREPARED_ITEMS, prepare, taste?.weights.items);
  }

  async prepare(job: Job): Promise<void> {
    const { taste, neighbours } = this.parts;
    await this.prepareItems(job);
    await neighbours?.getScoringParts(job);
    if (taste) await sketchCandidates(taste.getCandidates("item"), job);
  }

  /** Returns the function that makes the kernel's request for some users' tastes and factors. */
  private async prepareRequests(
    { top, allowed, includeSeen = false }: ListRequest,
    job: Job,
  ): Promise<(histories: SparseRows, users: Factors | undefined) => Request<"blendLists">> {
    const neighbours = (await this.parts.neighbours?.getScoringParts(job)) ?? [];
    const rank = this.parts.taste?.factorCount ?? 0;
    const { panels, tieBreaks, late } = await this.prepareItems(job);
    return (histories, users) => {
      const factors = users && panels && { users, panels, rank, length: 1, late };
      return { request: { histories, neighbours, factors, tieBreaks, top, allowed, includeSeen } };
    };
  }

  async planLists({ rows, users }: ListSlots, request: ListRequest, job: Job): Promise<ListPlan> {
    const { taste, tasteScale } = this.parts;
    return {
      kernel: "blendLists",
      request: (await this.prepareRequests(request, job))(rows, users),
      factors: taste?.weights.users,
      valuation: chooseValuation(this.base, "taste", tasteScale),
    };
  }

  /**
   * Scores all items for each user of `blocks`, whose ratings must have been converted to tastes. Returns each block's
   * top lists, and the scales by which each user's parts were normalised.
   */
  private async blend(blocks: RowSlices, request: ListRequest, job: Job): Promise<BlendedLists[]> {
    const { taste, popularity } = this.parts;
    const rank = taste?.factorCount ?? 0;
    const buildRequest = await this.prepareRequests(request, job);
    const requests = blocks.map((block) =>
      buildRequest(
        block.rows,
        taste && sliceFactors(taste.weights.users, block.firstRow, block.firstRow + countRows(block)),
      ),
    );
    // Reading the panels once costs about as much as three users do.
    const nanos = (3 + sum(blocks.map(countRows))) * popularity.length * (0.5 + rank / 40) + 200 * totalEntries(blocks);
    return job.map("blendLists", requests, { nanos, onDone: request.onDone });
  }

  async makeLists(blocks: RowSlices, request: ListRequest, job: Job): Promise<TopLists[]> {
    using lease = job.lease();
    return (await this.blend(await this.convertToTastes(blocks, job, lease), request, job)).map(({ lists }) => lists);
  }

  /** For each entry of the lists, finds up to `most` of the user's own items that added most to its score. */
  async explainLists(blocks: RowSlices, lists: readonly TopLists[], most: number, job: Job): Promise<TopLists[]> {
    requireRatings(this.base, "explaining a list");
    using lease = job.lease();
    const histories = await this.convertToTastes(blocks, job, lease);
    // Blending again, for a list of one, gives the scale of each part for each user.
    const blended = await this.blend(histories, { top: 1 }, job);
    const neighbours = (await this.parts.neighbours?.getScoringParts(job)) ?? [];
    // The normal equations of a user tell how much each rated item adds to the user's factors.
    const system = await this.parts.taste?.findSystem("user", 0, job);
    const requests = histories.map((block, index) => ({
      request: {
        histories: block.rows,
        lists: listsToRows(at(lists, index)),
        itemCount: this.base.items.count,
        most,
        neighbours,
        factors: system && { items: system.fixed, equations: system.equations },
        scales: at(blended, index).scales,
      },
    }));
    return await job.map("listReasons", requests, { nanos: 3000 * totalEntries(blocks) });
  }

  /** For an item, each part is normalised over the users, and of the neighbours' parts only the regression counts. */
  async rankUsers(item: number, request: ListRequest, job: Job): Promise<TopLists> {
    const { taste, neighbours } = this.parts;
    const scores: Float32Array[] = [];
    if (neighbours) {
      using lease = job.lease();
      // Part 0 is the regression. Its column for `item` has each other item's weight in predicting that item.
      const { weights: rows, sourceScales } = at(await neighbours.getScoringParts(job), 0);
      const target = oneHot(sourceScales.length, item);
      const weights = await sumRows(cutEvenly({ firstRow: 0, rows }), { power: 1, weights: target }, job);
      weights.forEach((weight, source) => (weights[source] = weight * at(sourceScales, source)));
      scores.push(
        await sumRows(await this.convertToTastes(this.base.seen.blocks, job, lease), { power: 1, weights }, job),
      );
    }
    if (taste) {
      const { users, items } = taste.weights;
      const vector = sliceFactors(items, item, item + 1).values;
      scores.push(await job.call("rowDots", { factors: users, vector }, users.values.length));
    }
    return pickBest(await averageNormalised(scores, job), request, job);
  }

  /**
   * Finds the rows most like each of `rows`: by the cosine of factors, by the neighbours' similarities, or for items by
   * both. With neither, it goes by the overlap of their pairs.
   */
  async findSimilar(side: SideName, rows: readonly Span[], request: ListRequest, job: Job): Promise<TopLists[]> {
    const { taste } = this.parts;
    const similarities = side === "item" ? this.parts.neighbours?.similarities : undefined;
    if (!similarities)
      return taste
        ? searchByCosine(rows, taste.getCandidates(side), request, job)
        : findSimilarByOverlap(this.base, side, rows, request, job);
    const { top, allowed, onDone } = request;
    const nearest = taste && (await searchByCosine(rows, taste.getCandidates(side), { top, allowed }, job));
    const items = taste?.weights.items;
    const requests = rows.map(([from, to], index) => ({
      request: {
        firstRow: from,
        similarities: { ...similarities, offsets: similarities.offsets.subarray(from, to + 1) },
        cosines: items && nearest && { items, nearest: listsToRows(at(nearest, index)) },
        top,
        allowed,
      },
    }));
    return job.map("mostAlike", requests, { nanos: 20_000 * sum(rows.map(([from, to]) => to - from)), onDone });
  }

  async selectUsers(users: Uint32Array, job: Job): Promise<BlendScorer> {
    const taste = await this.parts.taste?.selectUsers(users, job);
    return new BlendScorer(this.base, { ...this.parts, taste });
  }

  async foldInHistory(history: RowSlice, job: Job): Promise<BlendScorer> {
    const taste = await this.parts.taste?.foldInHistory(await this.convertToTastes([history], job), job);
    return new BlendScorer({ ...this.base, ratingsAre: "held" }, { ...this.parts, taste });
  }

  async update(change: Change, job: Job): Promise<BlendScorer> {
    const { base, users, items } = change;
    const { neighbours, taste, stars } = this.parts;
    using lease = job.lease();
    const withTastes = async (side: SideChange): Promise<SideChange> => ({
      ...side,
      ratings: await this.convertToTastes(side.ratings, job, lease, base),
    });
    const tasteChange = taste && { base, users: await withTastes(users), items: await withTastes(items) };
    // The parts are updated concurrently, so that one's tasks run while this thread prepares another's.
    const parts = await Promise.all([
      tasteChange && updateFactors(taste, tasteChange, job),
      stars && updateFactors(stars, change, job),
      neighbours?.update(change, job),
    ]);
    const popularity = await measurePopularity(base, job);
    const lateItems = await findLateItems(change, this.parts.lateItems, job);
    return new BlendScorer(base, {
      ...this.parts,
      popularity,
      lateItems,
      taste: parts[0],
      stars: parts[1],
      neighbours: parts[2],
    });
  }

  async store(job: Job): Promise<Stored> {
    const { tasteScale, lean, neighbours, taste, stars, starsSettings, lateItems } = this.parts;
    const header: BlendHeader = { tasteScale, lean, similarityScale: neighbours?.valueScale, predictor: starsSettings };
    const sections = {
      ...neighbours?.toSections(),
      ...(lateItems && { lateItems: [lateItems] }),
      ...(await taste?.store("", job))?.sections,
      ...(await stars?.store(STARS_PREFIX, job))?.sections,
    };
    return { header, sections };
  }

  share(): SharedBlend {
    const { neighbours, taste, stars, ...rest } = this.parts;
    const items = this.base.cache.get(PREPARED_ITEMS, taste?.weights.items);
    return { ...rest, items, neighbours: neighbours?.shared, taste: taste?.shared, stars: stars?.shared };
  }
}
