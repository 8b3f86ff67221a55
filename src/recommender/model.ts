import { aListOf, aNumber, aNumeral, aPath, aString, checkChoice, checkInteger } from "../arguments.js";
import { checkOptions } from "../options.js";
import type { OptionChecks } from "../options.js";
import type { Backend } from "../query/backend.js";
import { DataFrame, aFrame } from "../query/frame.js";
import { col } from "../query/functions.js";
import { CALL_OPTIONS } from "../runtime/job.js";
import type { CallOptions } from "../runtime/job.js";
import type { Session } from "../runtime/session.js";
import { aHistoryEntry, foldIn } from "./fold-in.js";
import type { HistoryEntry } from "./fold-in.js";
import { anId } from "./ids.js";
import type { Id } from "./ids.js";
import { LIST_OPTIONS, RECOMMEND_OPTIONS } from "./list-options.js";
import type { ListOptions, RecommendOptions } from "./list-options.js";
import { defaultCold, metricsOf, rankingMetrics, regressionMetrics } from "./metrics.js";
import type { Metrics } from "./metrics.js";
import { saveModel } from "./model-file.js";
import { coldNote, predictions } from "./predict.js";
import { gatherRatings, ratingColumns, selectRoles } from "./ratings.js";
import { RANKING_METRICS, remoteOf, requireLocal } from "./remote.js";
import type { Settings } from "./settings.js";
import { COLD_RULES } from "./state.js";
import type { Cold, IterationReport, ModelState } from "./state.js";
import { allLists, itemsFor, itemsForUser, neighbours, usersForItem } from "./top.js";
import type { Scored } from "./top.js";

export interface ModelInfo extends Settings {
  users: number;
  items: number;
  /** Of the training data; 0 for a model that was imported. */
  ratings: number;
  /** The validation score after each iteration, if there was validation data. */
  curve: IterationReport[];
}

export interface PredictOptions {
  /** For a user or item that the model does not know. The default is "fallback" with biases, and otherwise "empty". */
  cold?: Cold;
}

export interface EvaluateOptions extends PredictOptions, CallOptions {
  /** Also scores each user's list of this length. */
  top?: number;
  /** The least rating that makes an item one that a list should find. The default is any above zero. */
  relevant?: number;
}

export interface ScoredItem {
  item: Id;
  score: number;
}

export interface ScoredUser {
  user: Id;
  score: number;
}

const PREDICT_OPTIONS: OptionChecks<PredictOptions> = { cold: aString };
const EVALUATE_OPTIONS: OptionChecks<EvaluateOptions> = {
  top: aNumber,
  relevant: aNumeral,
  ...PREDICT_OPTIONS,
  ...CALL_OPTIONS,
};
const LIST_CALL = { ...LIST_OPTIONS, ...CALL_OPTIONS };
const RECOMMEND_CALL = { ...RECOMMEND_OPTIONS, ...CALL_OPTIONS };

const asItems = (list: Scored[]): ScoredItem[] => list.map(({ id, score }) => ({ item: id, score }));
const asUsers = (list: Scored[]): ScoredUser[] => list.map(({ id, score }) => ({ user: id, score }));

/** The pairs that a list should find. */
export function relevantPairs(ratings: DataFrame, least: number | undefined): DataFrame {
  const pairs = ratingColumns(ratings, least === undefined);
  if (!pairs.columns.includes("rating")) return pairs;
  return pairs.where(least === undefined ? col("rating").gt(0) : col("rating").gte(least)).drop("rating");
}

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

  private coldRule({ cold }: PredictOptions): Cold {
    return checkChoice("cold", cold ?? defaultCold(this.state), COLD_RULES);
  }

  /** The columns user, item and prediction, in the order of the pairs. A note gives the count of cold pairs. */
  predict(pairs: DataFrame, options: PredictOptions = {}): DataFrame {
    const cold = this.coldRule(checkOptions("predict", options, PREDICT_OPTIONS, this.session.note));
    const inputs = [selectRoles(aFrame("pairs", pairs), ["user", "item"]).plan];
    const frame = new DataFrame({ kind: "produce", producer: predictions(this.state, cold), inputs }, this.backend);
    return cold === "drop" ? frame.where(col("prediction").isNotNull()) : frame;
  }

  evaluate(ratings: DataFrame, options: EvaluateOptions = {}): Promise<Metrics> {
    return this.session.call("evaluate", options, EVALUATE_OPTIONS, async (checked, job) => {
      const { state } = this;
      const cold = this.coldRule(checked);
      const top = checked.top === undefined ? undefined : checkInteger("top", checked.top, 1, 2 ** 31);
      const columns = ratingColumns(aFrame("ratings", ratings), state.settings.method === "implicit");
      const remote = remoteOf(ratings.backend);
      requireLocal(ratings.backend, { [RANKING_METRICS]: top });
      if (remote) return metricsOf(await remote.errors(state, columns, cold, job), state.ratings > 0);
      const held = columns.cache();
      const test = await gatherRatings(held, true, job);
      const metrics = await regressionMetrics(state, test, cold, job);
      if (metrics.cold > test.count / 2) job.note(coldNote(metrics.cold, test.count, cold === "empty" ? "drop" : cold));
      if (top === undefined) return metrics;
      return {
        ...metrics,
        ranking: await rankingMetrics(
          state,
          await gatherRatings(relevantPairs(held, checked.relevant), true, job),
          top,
          job,
        ),
      };
    });
  }

  /** The best items that the user has not rated, best first. */
  recommend(user: Id, options: RecommendOptions & CallOptions = {}): Promise<ScoredItem[]> {
    return this.session.call("recommend", options, RECOMMEND_CALL, async (checked, job) =>
      asItems(await itemsForUser(this.state, anId("user", user), checked, job)),
    );
  }

  /** The columns user, rank, item and score for every user. Writing it streams. */
  recommendAll(options: RecommendOptions = {}): DataFrame {
    const producer = allLists(this.state, checkOptions("recommendAll", options, RECOMMEND_OPTIONS, this.session.note));
    return new DataFrame({ kind: "produce", producer, inputs: [] }, this.backend);
  }

  /** For someone new, from their ratings and without retraining. */
  recommendFromHistory(
    history: readonly HistoryEntry[],
    options: RecommendOptions & CallOptions = {},
  ): Promise<ScoredItem[]> {
    return this.session.call("recommendFromHistory", options, RECOMMEND_CALL, async (checked, job) => {
      const { user, seen } = await foldIn(this.state, aListOf(aHistoryEntry)("history", history), job);
      return asItems(await itemsFor(this.state, user, seen, checked, job));
    });
  }

  /** The users who would like the item most, among those who have not rated it. */
  recommendUsers(item: Id, options: RecommendOptions & CallOptions = {}): Promise<ScoredUser[]> {
    return this.session.call("recommendUsers", options, RECOMMEND_CALL, async (checked, job) =>
      asUsers(await usersForItem(this.state, anId("item", item), checked, job)),
    );
  }

  /** Scored by the cosine of their factors. */
  similarItems(item: Id, options: ListOptions & CallOptions = {}): Promise<ScoredItem[]> {
    return this.session.call("similarItems", options, LIST_CALL, async (checked, job) =>
      asItems(await neighbours(this.state, "item", anId("item", item), checked, job)),
    );
  }

  similarUsers(user: Id, options: ListOptions & CallOptions = {}): Promise<ScoredUser[]> {
    return this.session.call("similarUsers", options, LIST_CALL, async (checked, job) =>
      asUsers(await neighbours(this.state, "user", anId("user", user), checked, job)),
    );
  }

  /** Writes one file, which replaces an earlier one only once it is whole. */
  save(path: string, options: CallOptions = {}): Promise<void> {
    return this.session.call("save", options, CALL_OPTIONS, (_, job) =>
      saveModel(this.state, aPath("path", path), job),
    );
  }
}
