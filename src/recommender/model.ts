import { checkChoice, checkInteger } from "../arguments.js";
import type { Backend } from "../query/backend.js";
import { DataFrame } from "../query/frame.js";
import { col } from "../query/functions.js";
import type { CallOptions, Job } from "../runtime/job.js";
import { foldIn } from "./fold-in.js";
import type { HistoryEntry } from "./fold-in.js";
import type { Id } from "./ids.js";
import { defaultCold, metricsOf, rankingMetrics, regressionMetrics } from "./metrics.js";
import type { Metrics } from "./metrics.js";
import { saveModel } from "./model-file.js";
import { coldNote, predictions } from "./predict.js";
import { gatherRatings, ratingColumns, selectRoles } from "./ratings.js";
import { remoteOf, requireLocal } from "./remote.js";
import type { Settings } from "./settings.js";
import { COLD_RULES } from "./state.js";
import type { Cold, IterationReport, ModelState } from "./state.js";
import { allLists, itemsFor, itemsForUser, neighbours, usersForItem } from "./top.js";
import type { ListOptions, RecommendOptions } from "./list-options.js";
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

  private run<T>(options: CallOptions, work: (job: Job) => Promise<T>): Promise<T> {
    return this.backend.session.run(options, work);
  }

  private coldRule({ cold }: PredictOptions): Cold {
    return checkChoice("cold", cold ?? defaultCold(this.state), COLD_RULES);
  }

  /** The columns user, item and prediction, in the order of the pairs. A note gives the count of cold pairs. */
  predict(pairs: DataFrame, options: PredictOptions = {}): DataFrame {
    const cold = this.coldRule(options);
    const producer = predictions(this.state, selectRoles(pairs, ["user", "item"]).plan, cold);
    const frame = new DataFrame({ kind: "produce", producer }, this.backend);
    return cold === "drop" ? frame.where(col("prediction").isNotNull()) : frame;
  }

  evaluate(ratings: DataFrame, options: EvaluateOptions = {}): Promise<Metrics> {
    return this.run(options, async (job) => {
      const { state } = this;
      const cold = this.coldRule(options);
      const top = options.top === undefined ? undefined : checkInteger("top", options.top, 1, 2 ** 31);
      const columns = ratingColumns(ratings, state.settings.method === "implicit");
      const remote = remoteOf(ratings.backend);
      requireLocal(ratings.backend, { "ranking metrics (--top)": top });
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
          await gatherRatings(relevantPairs(held, options.relevant), true, job),
          top,
          job,
        ),
      };
    });
  }

  /** The best items that the user has not rated, best first. */
  async recommend(user: Id, options: RecommendOptions & CallOptions = {}): Promise<ScoredItem[]> {
    return asItems(await this.run(options, (job) => itemsForUser(this.state, user, options, job)));
  }

  /** The columns user, rank, item and score for every user. Writing it streams. */
  recommendAll(options: RecommendOptions = {}): DataFrame {
    return new DataFrame({ kind: "produce", producer: allLists(this.state, options) }, this.backend);
  }

  /** For someone new, from their ratings and without retraining. */
  recommendFromHistory(
    history: readonly HistoryEntry[],
    options: RecommendOptions & CallOptions = {},
  ): Promise<ScoredItem[]> {
    return this.run(options, async (job) => {
      const { user, seen } = await foldIn(this.state, history, job);
      return asItems(await itemsFor(this.state, user, seen, options, job));
    });
  }

  /** The users who would like the item most, among those who have not rated it. */
  async recommendUsers(item: Id, options: RecommendOptions & CallOptions = {}): Promise<ScoredUser[]> {
    return asUsers(await this.run(options, (job) => usersForItem(this.state, item, options, job)));
  }

  /** Scored by the cosine of their factors. */
  async similarItems(item: Id, options: ListOptions & CallOptions = {}): Promise<ScoredItem[]> {
    return asItems(await this.run(options, (job) => neighbours(this.state, "item", item, options, job)));
  }

  async similarUsers(user: Id, options: ListOptions & CallOptions = {}): Promise<ScoredUser[]> {
    return asUsers(await this.run(options, (job) => neighbours(this.state, "user", user, options, job)));
  }

  /** Writes one file, which replaces an earlier one only once it is whole. */
  save(path: string, options: CallOptions = {}): Promise<void> {
    return this.run(options, (job) => saveModel(this.state, path, job));
  }
}
