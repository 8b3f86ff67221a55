import { aListOf, aNumber, aNumeral, aPath, aString, anObject } from "../arguments.js";
import { checkOptions } from "../options.js";
import type { OptionChecks } from "../options.js";
import type { Backend } from "../query/backend.js";
import { DataFrame, aFrame } from "../query/frame.js";
import { col } from "../query/functions/core.js";
import { CALL_OPTIONS } from "../runtime/job.js";
import type { CallOptions } from "../runtime/job.js";
import type { Session } from "../runtime/session.js";
import { allLists } from "./all-lists.js";
import { coldRuleOf, evaluateModel } from "./evaluate.js";
import type { EvaluateOptions, PredictOptions } from "./evaluate.js";
import { aHistoryEntry } from "./history.js";
import type { HistoryEntry } from "./history.js";
import { anId } from "./ids.js";
import type { Id } from "./ids.js";
import { ITEM_LIST_OPTIONS, LIST_OPTIONS, RECOMMEND_OPTIONS, USER_LIST_OPTIONS } from "./list-options.js";
import type { ItemListOptions, ListOptions, RecommendOptions, UserListOptions } from "./list-options.js";
import { itemsForHistory, itemsForUser, similarTo, usersForItem } from "./lists.js";
import type { Scored } from "./lists.js";
import type { Metrics } from "./metrics.js";
import { saveModel } from "./model-file.js";
import { predictions } from "./predict.js";
import { selectRoles } from "./ratings.js";
import type { Settings } from "./settings.js";
import type { IterationReport, ModelState } from "./state.js";
import { addRatings, removeIds } from "./update.js";
import type { Removal } from "./update.js";

export interface ModelInfo extends Settings {
  users: number;
  items: number;
  /** Of the training data; 0 for a model that was imported. */
  ratings: number;
  /** The validation score after each iteration, if there was validation data. */
  curve: IterationReport[];
}

export interface ScoredItem {
  item: Id;
  score: number;
  /** With `explain`: the user's own items that did most for it, the strongest first. */
  because?: Id[];
}

export interface ScoredUser {
  user: Id;
  score: number;
}

const PREDICT_OPTIONS: OptionChecks<PredictOptions> = { cold: aString };
const EVALUATE_OPTIONS: OptionChecks<EvaluateOptions> = {
  top: aNumber,
  relevant: aNumeral,
  diversity: aNumber,
  ...PREDICT_OPTIONS,
  ...CALL_OPTIONS,
};
const LIST_CALL = { ...LIST_OPTIONS, ...CALL_OPTIONS };
const USER_LIST_CALL = { ...USER_LIST_OPTIONS, ...CALL_OPTIONS };
const REMOVAL: OptionChecks<Removal> = { users: aListOf(anId), items: aListOf(anId) };
const RECOMMEND_CALL = { ...RECOMMEND_OPTIONS, ...CALL_OPTIONS };

const asItems = (list: Scored[]): ScoredItem[] => list.map(({ id, ...rest }) => ({ item: id, ...rest }));
const asUsers = (list: Scored[]): ScoredUser[] => list.map(({ id, score }) => ({ user: id, score }));

/** A trained recommender. It never changes, and its calls may run at the same time. */
export class Model {
  /** @internal */
  readonly state: ModelState;
  /** @internal */
  readonly backend: Backend;

  /** @internal */
  constructor(state: ModelState, backend: Backend) {
    this.state = state;
    this.backend = backend;
  }

  get info(): ModelInfo {
    const { settings, users, items, ratings, curve } = this.state;
    return { ...settings, users: users.count, items: items.count, ratings, curve: structuredClone(curve) };
  }

  private get session(): Session {
    return this.backend.session;
  }

  /** The columns user, item and prediction, in the order of the pairs. A note gives the count of cold pairs. */
  predict(pairs: DataFrame, options: PredictOptions = {}): DataFrame {
    const cold = coldRuleOf(this.state, checkOptions("predict", options, PREDICT_OPTIONS, this.session.note));
    const inputs = [selectRoles(aFrame("pairs", pairs), ["user", "item"]).plan];
    const frame = new DataFrame({ kind: "produce", producer: predictions(this.state, cold), inputs }, this.backend);
    return cold === "drop" ? frame.where(col("prediction").isNotNull()) : frame;
  }

  evaluate(ratings: DataFrame, options: EvaluateOptions = {}): Promise<Metrics> {
    return this.session.call("evaluate", options, EVALUATE_OPTIONS, (checked, job) =>
      evaluateModel(this.state, aFrame("ratings", ratings), checked, job),
    );
  }

  /** The best items that the user has not rated, best first. */
  recommend(user: Id, options: UserListOptions & CallOptions = {}): Promise<ScoredItem[]> {
    return this.session.call("recommend", options, USER_LIST_CALL, async (checked, job) =>
      asItems(await itemsForUser(this.state, anId("user", user), checked, job)),
    );
  }

  /** The columns user, rank, item and score for every user, and with `explain` because_1 to because_3. Writing it streams. */
  recommendAll(options: ItemListOptions = {}): DataFrame {
    const producer = allLists(this.state, checkOptions("recommendAll", options, ITEM_LIST_OPTIONS, this.session.note));
    return new DataFrame({ kind: "produce", producer, inputs: [] }, this.backend);
  }

  /** For someone new, from their ratings and without retraining. */
  recommendFromHistory(
    history: readonly HistoryEntry[],
    options: UserListOptions & CallOptions = {},
  ): Promise<ScoredItem[]> {
    return this.session.call("recommendFromHistory", options, USER_LIST_CALL, async (checked, job) =>
      asItems(await itemsForHistory(this.state, aListOf(aHistoryEntry)("history", history), checked, job)),
    );
  }

  /** The users who would like the item most, among those who have not rated it. */
  recommendUsers(item: Id, options: RecommendOptions & CallOptions = {}): Promise<ScoredUser[]> {
    return this.session.call("recommendUsers", options, RECOMMEND_CALL, async (checked, job) =>
      asUsers(await usersForItem(this.state, anId("item", item), checked, job)),
    );
  }

  /** Scored by a cosine, up to 1. */
  similarItems(item: Id, options: ListOptions & CallOptions = {}): Promise<ScoredItem[]> {
    return this.session.call("similarItems", options, LIST_CALL, async (checked, job) =>
      asItems(await similarTo(this.state, "item", anId("item", item), checked, job)),
    );
  }

  similarUsers(user: Id, options: ListOptions & CallOptions = {}): Promise<ScoredUser[]> {
    return this.session.call("similarUsers", options, LIST_CALL, async (checked, job) =>
      asUsers(await similarTo(this.state, "user", anId("user", user), checked, job)),
    );
  }

  /**
   * A model with these ratings too, and their new users and items, in a small part of the time of training. It fits
   * again each user who has new ratings, and each item that is new or has gained many.
   */
  update(ratings: DataFrame, options: CallOptions = {}): Promise<Model> {
    return this.session.call(
      "update",
      options,
      CALL_OPTIONS,
      async (_, job) => new Model(await addRatings(this.state, aFrame("ratings", ratings), job), this.backend),
    );
  }

  /** A model without these users and items, or their ratings. What the others learnt from those stays. */
  remove(removal: Removal, options: CallOptions = {}): Promise<Model> {
    return this.session.call("remove", options, CALL_OPTIONS, async (_, job) => {
      const checked = checkOptions("remove", anObject("what to remove", removal), REMOVAL, this.session.note);
      return new Model(await removeIds(this.state, checked, job), this.backend);
    });
  }

  /** Writes one file, which replaces an earlier one only once it is whole. */
  save(path: string, options: CallOptions = {}): Promise<void> {
    return this.session.call("save", options, CALL_OPTIONS, (_, job) =>
      saveModel(this.state, aPath("path", path), job),
    );
  }
}
