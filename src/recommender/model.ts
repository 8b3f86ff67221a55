// The public `Model`. Each call checks its arguments, and passes the model's state to serving/, evaluation/, storage/
// or `update.ts`.
// Calls for single lists run as requests (`Session.request`), whose kernels stay on the calling thread for low latency.
import { aListOf, aPath, anObject } from "../base/checks.js";
import { checkOptions } from "../base/options.js";
import { option } from "../base/wording.js";
import type { Backend } from "../query/exec/backend.js";
import { DataFrame, aFrame } from "../query/frame/frame.js";
import type { ListRow, PredictionRow, SimilarRow } from "../query/frame/shapes.js";
import { col } from "../query/functions/core.js";
import { CALL_OPTIONS } from "../runtime/call-options.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Job } from "../runtime/job.js";
import type { Session } from "../runtime/session.js";
import { anId } from "./data/ids.js";
import type { Id } from "./data/ids.js";
import { selectRoles } from "./data/ratings.js";
import { convertToDays } from "./data/times.js";
import { resolveColdRule, evaluateModel } from "./evaluation/evaluate.js";
import type { EvaluateOptions, PredictOneOptions, PredictOptions } from "./evaluation/evaluate.js";
import type { Metrics } from "./evaluation/metrics.js";
import { requireUncertainty } from "./methods/registry.js";
import { describeModel } from "./model-info.js";
import type { ModelInfo } from "./model-info.js";
import {
  EVALUATE_OPTIONS,
  EXPORT_OPTIONS,
  LIST_CALL,
  PREDICT_ONE_OPTIONS,
  PREDICT_OPTIONS,
  RECOMMEND_CALL,
  REMOVAL,
  SESSION_LIST_CALL,
  SIMILAR_ITEMS_CALL,
  TRENDING_CALL,
  UPDATE_OPTIONS,
  USER_LIST_CALL,
} from "./model-options.js";
import { readNewRatings } from "./new-ratings.js";
import type { NewRating } from "./new-ratings.js";
import { produceAllLists, produceAllSimilar } from "./serving/all-lists.js";
import { aHistoryEntry } from "./serving/history.js";
import type { HistoryEntry } from "./serving/history.js";
import { ALL_LISTS_OPTIONS, SIMILAR_ALL_OPTIONS } from "./serving/list-options.js";
import type {
  AllListsOptions,
  ListOptions,
  RecommendOptions,
  SessionListOptions,
  ShapeOptions,
  SimilarAllOptions,
  SimilarItemsOptions,
  UserListOptions,
} from "./serving/list-options.js";
import {
  recommendForHistory,
  recommendForUser,
  recommendForUsers,
  findSimilarItems,
  recommendUsers,
  findSimilarUsers,
  listTrending,
} from "./serving/lists.js";
import type { ScoredItem, ScoredUser } from "./serving/lists.js";
import { producePredictions } from "./serving/predict.js";
import { predictPair } from "./serving/predictor.js";
import { DRIFT, requireLocal } from "./state/remote.js";
import type { ModelState } from "./state/state.js";
import type { ExportOptions, ModelFactors } from "./storage/factor-export.js";
import { saveModel } from "./storage/model-file.js";
import { shareModel } from "./storage/sharing.js";
import type { SharedModel } from "./storage/sharing.js";
import { removeIds, updateModel } from "./update.js";
import type { Removal, UpdateOptions } from "./update.js";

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

  /** @internal */
  static async create(state: ModelState, backend: Backend, job: Job): Promise<Model> {
    // In a process that serves requests, the caches are filled now, so that a replacement model is not slow at first.
    if (job.host.pool.isServing) await state.scorer.prepare(job);
    return new Model(state, backend);
  }

  /** Its settings, and the size of its training data. */
  get info(): ModelInfo {
    return describeModel(this.state);
  }

  private get session(): Session {
    return this.backend.session;
  }

  /**
   * The columns user, item and prediction, in the order of the pairs. A note gives the count of cold pairs.
   * @param pairs - A frame with the columns user and item, and for a model with drift perhaps time.
   * @param options - What a pair gets whose user or item is unknown, and whether to add the column stddev.
   * @example await model.predict(ratings).show(3);
   */
  predict(pairs: DataFrame, options: PredictOptions = {}): DataFrame<PredictionRow> {
    const { uncertainty = false, ...checked } = checkOptions("predict", options, PREDICT_OPTIONS, this.session.note);
    const cold = resolveColdRule(this.state, checked);
    const input = selectRoles(aFrame("pairs", pairs), ["user", "item"], this.state.settings.time ? ["time"] : []);
    requireLocal(this.backend, { [option("uncertainty", true)]: uncertainty, [DRIFT]: input.columns.includes("time") });
    if (uncertainty) requireUncertainty(this.state);
    const producer = producePredictions(this.state, cold, uncertainty);
    const frame = new DataFrame<PredictionRow>({ kind: "produce", producer, inputs: [input.plan] }, this.backend);
    return cold === "drop" ? frame.where(col("prediction").isNotNull()) : frame;
  }

  /**
   * What `predict` gives for one pair, returned synchronously.
   * @param user - The user's id.
   * @param item - The item's id.
   * @param options - What an unknown user or item gets. Without a fallback it is null. With drift, the time.
   * @example model.predictOne(30878, 44);
   */
  predictOne(user: Id, item: Id, options?: PredictOneOptions): number | null {
    this.session.requireOpen();
    const checked =
      options === undefined ? {} : checkOptions("predictOne", options, PREDICT_ONE_OPTIONS, this.session.note);
    const days = checked.time === undefined ? undefined : convertToDays("time", checked.time);
    return predictPair(this.state, anId("user", user), anId("item", item), resolveColdRule(this.state, checked), days);
  }

  /**
   * The errors of its predictions, and the quality of its lists, beside a baseline's.
   * @param ratings - Held-out ratings.
   * @param options - With `top`, it scores lists of that length too.
   * @example
   * const [training, held] = await engine.split(ratings);
   * const { rmse } = await (await engine.train(training)).evaluate(held);
   */
  evaluate(ratings: DataFrame, options: EvaluateOptions = {}): Promise<Metrics> {
    return this.session.call("evaluate", options, EVALUATE_OPTIONS, (checked, job) =>
      evaluateModel(this.state, aFrame("ratings", ratings), checked, job),
    );
  }

  /**
   * The best items that the user has not rated, best first.
   * @param user - The user's id, or null for a visitor who has only a `session`.
   * @param options - The length of the list, what it may hold, and the events of the present visit.
   * @example await model.recommend(30878, { top: 5, deny: [44] });
   */
  recommend(user: Id | null, options: SessionListOptions & CallOptions = {}): Promise<ScoredItem[]> {
    return this.session.request("recommend", options, SESSION_LIST_CALL, (checked, job) =>
      recommendForUser(this.state, user === null && checked.session ? undefined : anId("user", user), checked, job),
    );
  }

  /**
   * The items that were chosen most of late, scored by their faded counts. It needs "next", or a half-life.
   * @param options - The length of the list, and what it may hold.
   * @example await (await engine.train(ratings, { method: "next" })).trending({ top: 5 });
   */
  trending(options: ListOptions & ShapeOptions & CallOptions = {}): Promise<ScoredItem[]> {
    return this.session.request("trending", options, TRENDING_CALL, (checked, job) =>
      listTrending(this.state, checked, job),
    );
  }

  /**
   * What `recommend` gives for each of the users, in their order.
   * @param users - Their ids.
   * @param options - As for `recommend`. An unknown user fails the whole call, unless `cold` is given.
   * @example await model.recommendMany([30878, "nobody"], { cold: "fallback" });
   */
  recommendMany(users: Iterable<Id>, options: UserListOptions & CallOptions = {}): Promise<ScoredItem[][]> {
    return this.session.request("recommendMany", options, USER_LIST_CALL, (checked, job) =>
      recommendForUsers(this.state, aListOf(anId)("users", users), checked, job),
    );
  }

  /**
   * The columns user, rank, item and score for every user, and with `explain` because_1 to because_3. Writing it or
   * looping over it streams.
   * @param options - The length of the lists, what they may hold, and the users if not all.
   * @example await model.recommendAll({ top: 5 }).write("lists.parquet");
   */
  recommendAll(options: AllListsOptions = {}): DataFrame<ListRow> {
    const producer = produceAllLists(
      this.state,
      checkOptions("recommendAll", options, ALL_LISTS_OPTIONS, this.session.note),
    );
    return new DataFrame({ kind: "produce", producer, inputs: [] }, this.backend);
  }

  /**
   * For someone new, from their ratings and without retraining.
   * @param history - What they have rated.
   * @param options - The length of the list, and what it may hold.
   * @example await model.recommendFromHistory([{ item: 44, rating: 5 }]);
   */
  recommendFromHistory(
    history: readonly HistoryEntry[],
    options: UserListOptions & CallOptions = {},
  ): Promise<ScoredItem[]> {
    return this.session.request("recommendFromHistory", options, USER_LIST_CALL, (checked, job) =>
      recommendForHistory(this.state, aListOf(aHistoryEntry)("history", history), checked, job),
    );
  }

  /**
   * The users who would like the item most, among those who have not rated it.
   * @param item - The item's id.
   * @param options - The length of the list, and what it may hold.
   * @example await model.recommendUsers(44, { top: 100 });
   */
  recommendUsers(item: Id, options: RecommendOptions & CallOptions = {}): Promise<ScoredUser[]> {
    return this.session.request("recommendUsers", options, RECOMMEND_CALL, (checked, job) =>
      recommendUsers(this.state, anId("item", item), checked, job),
    );
  }

  /**
   * The items that are most like one, scored by a cosine, up to 1.
   * @param item - The item's id.
   * @param options - The length of the list, and what it may hold.
   * @example await model.similarItems(44, { minCount: 20 });
   */
  similarItems(item: Id, options: SimilarItemsOptions & CallOptions = {}): Promise<ScoredItem[]> {
    return this.session.request("similarItems", options, SIMILAR_ITEMS_CALL, (checked, job) =>
      findSimilarItems(this.state, anId("item", item), checked, job),
    );
  }

  /**
   * The users who are most like one, scored by a cosine, up to 1.
   * @param user - The user's id.
   * @param options - The length of the list, and what it may hold.
   * @example await model.similarUsers(30878);
   */
  similarUsers(user: Id, options: ListOptions & CallOptions = {}): Promise<ScoredUser[]> {
    return this.session.request("similarUsers", options, LIST_CALL, (checked, job) =>
      findSimilarUsers(this.state, anId("user", user), checked, job),
    );
  }

  /**
   * The columns item, rank, similar and score for every item. Writing it or looping over it streams.
   * @param options - With `of: "users"` it has users, and the first column is user.
   * @example await model.similarAll({ top: 20 }).write("similar.csv");
   */
  similarAll(options: SimilarAllOptions = {}): DataFrame<SimilarRow> {
    const producer = produceAllSimilar(
      this.state,
      checkOptions("similarAll", options, SIMILAR_ALL_OPTIONS, this.session.note),
    );
    return new DataFrame({ kind: "produce", producer, inputs: [] }, this.backend);
  }

  /**
   * A model with these ratings too, and their new users and items, in a small part of the time of training. It fits
   * again each user who has new ratings, and each item that is new or has gained many.
   * @param ratings - The new ratings, as a frame or an array of rows. With features it may be null.
   * @param options - Features of users or items, who need not have ratings.
   * @example await model.update([{ user: 1, item: 44, rating: 5 }]);
   */
  update(ratings: DataFrame | readonly NewRating[] | null, options: UpdateOptions = {}): Promise<Model> {
    return this.session.call("update", options, UPDATE_OPTIONS, async (checked, job) => {
      const hasFeatures = checked.itemFeatures ?? checked.userFeatures;
      const frame = !ratings && hasFeatures ? undefined : await readNewRatings(ratings, this.state, this.backend, job);
      return Model.create(await updateModel(this.state, frame, checked, job), this.backend, job);
    });
  }

  /**
   * A model without these users and items, or their ratings. What the others learnt from those stays.
   * @param removal - Their ids.
   * @param options - `signal` and `onProgress`.
   * @example await model.remove({ users: [30878] });
   */
  remove(removal: Removal, options: CallOptions = {}): Promise<Model> {
    return this.session.call("remove", options, CALL_OPTIONS, async (_, job) => {
      const checked = checkOptions("remove", anObject("what to remove", removal), REMOVAL, this.session.note);
      return Model.create(await removeIds(this.state, checked, job), this.backend, job);
    });
  }

  /**
   * Writes one file, which replaces an earlier one only once it is whole.
   * @param path - The file.
   * @param options - `signal` and `onProgress`.
   * @example await model.save("films.model");
   */
  save(path: string, options: CallOptions = {}): Promise<void> {
    return this.session.call("save", options, CALL_OPTIONS, (_, job) =>
      saveModel(this.state, aPath("path", path), job),
    );
  }

  /**
   * A copy of the ids and factors of both sides. Those of "auto" are the ones that rank items.
   * @param options - `signal` and `onProgress`.
   * @example
   * const { items, width } = await model.factors();
   * console.log(items.ids[0], items.values.subarray(0, width));
   */
  factors(options: CallOptions = {}): Promise<ModelFactors> {
    return this.session.call("factors", options, CALL_OPTIONS, async (_, job) =>
      (await import("./storage/factor-export.js")).copyModelFactors(this.state, job),
    );
  }

  /**
   * Writes what `factors` gives as Parquet or NumPy files, with the width and the offset in factors.json.
   * @param folder - It is made if need be. An earlier export in it is replaced, and other files stay.
   * @param options - The format.
   * @example await model.exportFactors("factors", { format: "npy" });
   */
  exportFactors(folder: string, options: ExportOptions = {}): Promise<void> {
    return this.session.call("exportFactors", options, EXPORT_OPTIONS, async (checked, job) =>
      (await import("./storage/factor-export.js")).exportFactors(this.state, aPath("folder", folder), checked, job),
    );
  }

  /**
   * The model as a message for your own worker threads, where `engine.attachModel` opens it. Its memory is shared, and
   * not copied.
   * @param options - `signal` and `onProgress`.
   * @example const workerData = await model.share();
   */
  share(options: CallOptions = {}): Promise<SharedModel> {
    return this.session.call("share", options, CALL_OPTIONS, (_, job) => shareModel(this.state, job));
  }
}
