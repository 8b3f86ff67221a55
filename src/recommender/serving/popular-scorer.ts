// The scorer that ranks items by popularity: the same order for everyone, without the items that a user has rated.
// Every model falls back on it for unknown users.
import type { TopLists } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { RowSlices } from "../data/slices.js";
import type {
  Change,
  DotProduct,
  ListPlan,
  ListRequest,
  ListSlots,
  ModelBase,
  Scorer,
  SideName,
  Span,
  Stored,
} from "../state/state.js";
import { pickBest, planListsByScore, rankByScore, measurePopularity, findSimilarByOverlap } from "./popularity.js";
import { makeBaselinePredictor } from "./predictor.js";

export class PopularScorer implements Scorer {
  readonly factors = undefined;
  readonly isDotProduct = false;
  readonly likeness = undefined;
  readonly predictor: DotProduct | undefined;

  /** `popularity` has each item's score. A model of stars also predicts ratings, by the mean and biases. */
  constructor(
    private readonly base: ModelBase,
    private readonly popularity: Float32Array,
  ) {
    this.predictor = base.stars && makeBaselinePredictor(base);
  }

  makeLists(blocks: RowSlices, request: ListRequest, job: Job): Promise<TopLists[]> {
    return rankByScore(this.popularity, blocks, request, job);
  }

  planLists(slots: ListSlots, request: ListRequest): Promise<ListPlan> {
    return Promise.resolve(planListsByScore(this.popularity, slots, request));
  }

  explainLists(_blocks: RowSlices, lists: readonly TopLists[], _most: number, job: Job): Promise<TopLists[]> {
    job.note("the method popular lists the same items for everyone, so none of a user's own explains them");
    const makeEmptyReasons = ({ indices }: TopLists): TopLists => ({
      offsets: new Uint32Array(indices.length + 1),
      indices: new Uint32Array(0),
      scores: new Float64Array(0),
    });
    return Promise.resolve(lists.map(makeEmptyReasons));
  }

  /** The most active users are the likeliest to choose anything. */
  rankUsers(_item: number, request: ListRequest, job: Job): Promise<TopLists> {
    return pickBest(Float32Array.from(this.base.seen.userCounts), request, job);
  }

  findSimilar(side: SideName, rows: readonly Span[], request: ListRequest, job: Job): Promise<TopLists[]> {
    return findSimilarByOverlap(this.base, side, rows, request, job);
  }

  /** This and `foldInHistory` change nothing, since no score depends on the user. */
  selectUsers(): Promise<Scorer> {
    return Promise.resolve(this);
  }

  foldInHistory(): Promise<Scorer> {
    return Promise.resolve(this);
  }

  update({ base }: Change, job: Job): Promise<Scorer> {
    return makePopularScorer(base, job);
  }

  store(): Promise<Stored> {
    return Promise.resolve({ header: {}, sections: {} });
  }

  prepare(): Promise<void> {
    return Promise.resolve();
  }

  share(): Float32Array {
    return this.popularity;
  }
}

export async function makePopularScorer(base: ModelBase, job: Job): Promise<Scorer> {
  return new PopularScorer(base, await measurePopularity(base, job));
}
