// A model's state: a base that all methods share, and a scorer that is the method's own.
//
// The base has the ids, each user's items, the counts and the baseline. The `Scorer` makes lists, explains them, takes
// an update and stores itself. Filters, diversity, metrics and the file's envelope are written once, over that
// interface, and one set of contract tests holds every method to it.
//
// No result depends on how work is partitioned among threads: random draws come from the seed and a row's number, and
// inexact sums are cut at fixed places.
import { RateloomError } from "../../base/errors.js";
import { option } from "../../base/wording.js";
import type {
  Drift,
  Factors,
  Likeness,
  Scale,
  SparseRows,
  StarScale,
  TopLists,
  Valuation,
  Variances,
} from "../../runtime/addon-types.js";
import type { Job, Request } from "../../runtime/job.js";
import type { Sections } from "../container/container.js";
import type { Renumbering } from "../data/append.js";
import type { IdSet } from "../data/ids.js";
import type { Interactions } from "../data/interactions.js";
import type { RowSlice, RowSlices } from "../data/slices.js";
import type { FeatureColumn } from "../features/columns.js";
import type { FitSettings } from "../methods/settings.js";
import { ModelCache } from "./cache.js";

export const SIDES = ["user", "item"] as const;
export const OTHER_SIDE = { user: "item", item: "user" } as const;

export type SideName = (typeof SIDES)[number];
export type BySide<T> = Record<SideName, T>;

export function bySide<T>(makeValue: (side: SideName) => T): BySide<T> {
  return { user: makeValue("user"), item: makeValue("item") };
}

/** The encoded features of the users, or of the items. */
export interface SideFeatures {
  columns: FeatureColumn[];
  /** A row for each user or item. */
  rows: SparseRows;
}

export type Features = Partial<BySide<SideFeatures>>;

/**
 * The factors of both sides. With biases a user's row is `[factors…, 1, bias]` and an item's `[factors…, bias, 1]`.
 * Several samples lie side by side, and the users' factors are divided by their count, so that one dot product averages
 * the samples.
 */
export interface Weights {
  users: Factors;
  items: Factors;
  /** The floats in a row, without padding. */
  width: number;
  /** The count of sets of factors in a row. Only "bayes" has more than one. */
  samples: number;
}

/** Gives a pair the score `offset + user·item`. */
export interface DotProduct {
  weights: Weights;
  /** The offset, and any range that scores are clamped to. */
  scale: Scale;
  /** What is added to the score at a given time, if the biases drift. */
  drift?: Drift;
  /** What each user and each item adds to the variance of a rating, if the model knows. */
  findVariances?: (job: Job) => Promise<Variances>;
}

/** A point of the learning curve. */
export interface IterationReport {
  /** Counted from 1, on from the model that was continued. */
  iteration: number;
  /** On the validation data, if there is any: `ndcg` at 10 for a method that learns choices, and otherwise `rmse`. */
  rmse?: number;
  ndcg?: number;
}

/** The times of a model's pairs are days after `origin`, which is days after 1970. */
export interface Clock {
  origin: number;
  /** The time of the latest pair. */
  latest: number;
}

/** The parts of a model that the ratings alone decide. */
export interface RatingStats {
  users: IdSet;
  items: IdSet;
  /** The count of training ratings. It is 0 for an imported model. */
  ratings: number;
  mean: number;
  scale: [low: number, high: number];
  /** The items that each user rated. */
  seen: Interactions;
  /** Whether `seen` has the ratings' values: not at all, "held" in memory only, or "kept" in the model's file too. */
  ratingsAre: "absent" | "held" | "kept";
  itemCounts: Uint32Array;
  /** Each item's count when it was last fitted. */
  fittedCounts: Uint32Array;
  /** The baseline's biases. */
  userBiases: Float32Array;
  itemBiases: Float32Array;
  /** The scale, if the feedback is stars. */
  stars?: StarScale;
  /** Present if the pairs have times. */
  clock?: Clock;
  /** The rating that each type of event stands for, if the ratings were read from such types. */
  eventWeights?: Readonly<Record<string, number>>;
}

/** What a method declares about its data and its purpose. Code outside methods/ goes by these, never by the method's name. */
export interface Traits {
  /** The method learns which items people choose. So it needs no ratings, and is validated by its lists. */
  learnsChoices: boolean;
  /**
   * The method is made for lists: it takes any kind of feedback, has one value for each pair, and keeps its ratings.
   */
  isForLists?: boolean;
  /** The method is the baseline that other methods' lists are compared with. */
  isBaseline?: boolean;
  /** Present if the method needs each rating's time. It names the feature that needs it, for an error message. */
  timesFor?: string;
  /** The method needs each user's ratings sorted by time. */
  needsTimeOrder?: boolean;
  /** The method learns from the order of events, repeats included, so its model keeps their exact times. */
  learnsOrder?: boolean;
  /** The methods that notes recommend: for lists, and for lists of what comes next. */
  listMethod: string;
  nextMethod: string;
}

/** What every model has. */
export interface ModelBase extends RatingStats {
  settings: FitSettings;
  traits: Traits;
  cache: ModelCache;
  features?: Features;
}

export interface ListRequest {
  top: number;
  /** A flag for each candidate row, which is 0 if no list may hold it. */
  allowed?: Uint8Array;
  includeSeen?: boolean;
  /** Called with the index of each block that is finished. */
  onDone?: (block: number) => void;
}

/** Placeholders for what differs between the tasks of a cluster: the ratings of some users, and their factors. */
export interface ListSlots {
  rows: SparseRows;
  users: Factors;
}

/** How an executor makes lists: by one kernel, whose request has `ListSlots` in it. */
export type ListPlan = {
  [Name in "topLists" | "blendLists" | "listsByScore"]: { kernel: Name; request: Request<Name> };
}["topLists" | "blendLists" | "listsByScore"] & {
  /** The factors of all users, if the request has their slot. */
  factors?: Factors;
  /** What converts the users' ratings first. */
  valuation?: Valuation;
};

/** Consecutive rows. */
export type Span = readonly [from: number, to: number];

/** What an update does to the users, or to the items. */
export interface SideChange extends Renumbering {
  /** The rows to fit again, and a row of ratings for each. */
  refitted: Uint32Array;
  ratings: RowSlices;
  /** Rows without ratings, to be set from their features. */
  unrated: Uint32Array;
}

export interface Change {
  /** The model's base after the change. */
  base: ModelBase;
  users: SideChange;
  items: SideChange;
}

/** A scorer's part of a model file. */
export interface Stored {
  header: object;
  sections: Sections;
}

/** What a method has learnt, and all that depends on the method. Like a model, it never changes. */
export interface Scorer {
  /** The dot product that predicts a pair's rating, if the model has one. */
  readonly predictor: DotProduct | undefined;
  /** The factors that make the lists, alone or with other parts. */
  readonly factors: DotProduct | undefined;
  /** Whether `factors` alone make the lists, so that another program can make the same from them. */
  readonly isDotProduct: boolean;
  /** How similar two items are, for diverse lists. */
  readonly likeness: Likeness | undefined;
  /** For each item, how much it is chosen of late, if the method follows that. Unknown users get these items. */
  readonly trending?: Float32Array;
  /** The best items for each user of the blocks, which are parts of `seen`. */
  makeLists(blocks: RowSlices, request: ListRequest, job: Job): Promise<TopLists[]>;
  /** How a cluster makes the same lists, if it can. */
  planLists?(slots: ListSlots, request: ListRequest, job: Job): Promise<ListPlan>;
  /** For each entry of those lists, a list of at most `most` of the user's own items that did most for it. */
  explainLists(blocks: RowSlices, lists: readonly TopLists[], most: number, job: Job): Promise<TopLists[]>;
  /** The best users for an item. */
  rankUsers(item: number, request: ListRequest, job: Job): Promise<TopLists>;
  /** For each row of the spans, the other rows of its side that are most like it. */
  findSimilar(side: SideName, rows: readonly Span[], request: ListRequest, job: Job): Promise<TopLists[]>;
  /** A scorer that has only these users, renumbered from 0 in this order. */
  selectUsers(users: Uint32Array, job: Job): Promise<Scorer>;
  /** A scorer whose only users, from number 0 on, have these rows of ratings. */
  foldInHistory(history: RowSlice, job: Job): Promise<Scorer>;
  /** Returns the scorer of the changed model. */
  update(change: Change, job: Job): Promise<Scorer>;
  store(job: Job): Promise<Stored>;
  /** Fills the caches that lists need, so that the first request does not wait for them. */
  prepare(job: Job): Promise<void>;
  /** The scorer's parts as plain data, for its method's `attach` in another thread. */
  share(): unknown;
}

/** All that a model knows. */
export interface ModelState extends ModelBase {
  scorer: Scorer;
  curve: IterationReport[];
}

export const COLD_RULES = ["empty", "drop", "fallback"] as const;

/** What a pair gets whose user or item the model does not know. */
export type Cold = (typeof COLD_RULES)[number];

/**
 * Copies the parts of a model that its ratings and features decide. The copy does not keep the scorer or the cache
 * alive.
 */
export function getStats(state: ModelState): RatingStats & Pick<ModelBase, "features"> {
  const stats: RatingStats & Partial<ModelState> = { ...state };
  for (const name of ["scorer", "curve", "settings", "traits", "cache"] as const) delete stats[name];
  return stats;
}

/** The count of training ratings of each user, or of each item. */
export function getCounts({ seen, itemCounts }: RatingStats, side: SideName): Uint32Array {
  return side === "user" ? seen.userCounts : itemCounts;
}

export function getIds(base: Pick<RatingStats, "users" | "items">, side: SideName): IdSet {
  return side === "user" ? base.users : base.items;
}

/** Throws if the model knows which items each user rated, but not the ratings. `work` names what needs them. */
export function requireRatings({ ratingsAre, traits }: ModelBase, work: string): void {
  if (ratingsAre !== "absent") return;
  throw new RateloomError(
    "UNSUPPORTED",
    `${work} needs the ratings that the model was trained on, and it does not hold them. ` +
      `Train it on this machine with ${option("keepRatings", true)}, or with ${option("method", traits.listMethod)}.`,
  );
}
