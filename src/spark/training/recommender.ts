// Runs a model's predictions, errors and lists on Spark. The factors are uploaded once as views. Predictions join pairs
// to those views in SQL, and lists are made by the driver's operation `top_lists`.
import { appendFileSync, writeFileSync } from "node:fs";
import { at } from "../../base/collections.js";
import { tableRows } from "../../columns/rows.js";
import { asBytes } from "../../columns/shared.js";
import type { Column, Field, Numbers } from "../../columns/table.js";
import type { DataFrame } from "../../query/frame/frame.js";
import type { Plan, PlanOf } from "../../query/plan/plan.js";
import type { FitSettings } from "../../recommender/methods/settings.js";
import { flagAllowed } from "../../recommender/serving/filters.js";
import type { RecommendOptions } from "../../recommender/serving/list-options.js";
import { describeColdPairs } from "../../recommender/serving/predict.js";
import { requirePredictor, preparePredictor } from "../../recommender/serving/predictor.js";
import type { ModelProducer, RemoteRecommender } from "../../recommender/state/remote.js";
import type { Cold, ModelState, SideName } from "../../recommender/state/state.js";
import type { ErrorSums } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { castSql } from "../sql/casts.js";
import type { Lowered } from "../sql/lowering.js";
import { fetchSql, float, floats } from "../sql/views.js";
import type { Cluster } from "../sql/views.js";
import { trainOnSpark } from "./training.js";

/** SQL that offsets and clamps a dot product. The casts through text round it to the digits of a float. */
function buildScoreSql(state: ModelState, dot: string): string {
  const { offset, clamp } = requirePredictor(state).scale;
  const value = clamp
    ? `IF(${dot} IS NULL, NULL, least(greatest(${float(offset)} + ${dot}, ${float(clamp[0])}), ${float(clamp[1])}))`
    : dot;
  return `CAST(CAST(CAST(${value} AS FLOAT) AS STRING) AS DOUBLE)`;
}

/** Writes the arrays end to end to a scratch file for the driver, and returns its path. */
function writeScratchFile(arrays: readonly Numbers[], job: Job): string {
  const path = job.host.scratch.namedPath();
  writeFileSync(path, "");
  for (const array of arrays) appendFileSync(path, asBytes(array));
  return path;
}

export class SparkRecommender implements RemoteRecommender {
  constructor(private readonly backend: Cluster) {}

  train(ratings: DataFrame, settings: Partial<FitSettings>, job: Job): Promise<ModelState> {
    return trainOnSpark(this.backend, ratings, settings, job);
  }

  /**
   * Uploads a model's users or items, once. The result has the columns id, bias (the baseline's), row (the position in
   * the model) and features (the factors).
   */
  private uploadSide(state: ModelState, side: SideName, job: Job): Promise<Lowered> {
    const { weights } = requirePredictor(state);
    const [ids, factors, biases] =
      side === "user" ? [state.users, weights.users, state.userBiases] : [state.items, weights.items, state.itemBiases];
    return this.backend.lowering.remember(factors, async () => {
      const columns: Column[] = [
        await ids.toWholeColumn("id", job),
        { name: "bias", type: "float", chunks: [{ values: biases, min: -Infinity, max: Infinity }] },
      ];
      const uploadedIds = await this.backend.lowering.upload({ columns, lengths: [ids.count] }, job, factors);
      const view = this.backend.driver.define(
        {
          operation: "upload_factors",
          path: writeScratchFile([factors.values], job),
          stride: factors.stride,
          width: weights.width,
        },
        factors,
      );
      return {
        ...uploadedIds,
        sql: `SELECT id, bias, row, features FROM (${uploadedIds.sql}) JOIN ${view} ON row = ${at(uploadedIds.order, 0).column}`,
      };
    });
  }

  /**
   * Returns SQL that adds the columns prediction, baseline and cold to the pairs. A pair is cold if the model lacks its
   * user or item. The rule `cold` decides whether `fallback`, a stand-in row of factors for each side, predicts such a
   * pair.
   */
  private async buildPredictionSql(state: ModelState, pairs: Lowered, cold: Cold, job: Job): Promise<string> {
    const { fallback } = await preparePredictor(state, cold, job);
    const { width } = requirePredictor(state).weights;
    const joins = new Array<string>();
    const features = new Array<string>();
    for (const [sideIndex, side] of (["user", "item"] as const).entries()) {
      const modelSide = await this.uploadSide(state, side, job);
      const pairType = at(pairs.fields, sideIndex).type;
      // Ids of different types are compared as text.
      const type = pairType === at(modelSide.fields, 0).type ? pairType : "text";
      joins.push(
        `LEFT JOIN (${modelSide.sql}) m${sideIndex} ON ${castSql({ sql: `p.\`${side}\``, type: pairType }, type)} = ${castSql({ sql: `m${sideIndex}.id`, type: at(modelSide.fields, 0).type }, type)}`,
      );
      const standIn =
        fallback && Array.from(fallback.values.subarray(sideIndex * fallback.stride).subarray(0, width), float);
      features.push(
        standIn ? `coalesce(m${sideIndex}.features, array(${standIn.join(", ")}))` : `m${sideIndex}.features`,
      );
    }
    const dot = `aggregate(zip_with(${features.join(", ")}, (a, b) -> CAST(a AS DOUBLE) * b), 0D, (a, b) -> a + b)`;
    const baseline = `${float(state.mean)} + coalesce(m0.bias, 0) + coalesce(m1.bias, 0)`;
    return `SELECT p.*, ${buildScoreSql(state, dot)} AS prediction, ${baseline} AS baseline, m0.id IS NULL OR m1.id IS NULL AS cold FROM (${pairs.sql}) p ${joins.join(" ")}`;
  }

  sumErrors(state: ModelState, ratings: DataFrame, cold: Cold, job: Job): Promise<ErrorSums> {
    return this.backend.run(ratings.plan, job, async (pairs) => {
      const rating = pairs.fields.length > 2 ? "rating" : "1D";
      const error = `prediction - ${rating}`;
      const baselineError = `baseline - ${rating}`;
      const terms = {
        evaluated: "1",
        squared: `pow(${error}, 2)`,
        absolute: `abs(${error})`,
        baselineSquared: `pow(${baselineError}, 2)`,
        baselineAbsolute: `abs(${baselineError})`,
        ratingSum: rating,
        ratingSquares: `pow(${rating}, 2)`,
      };
      const sums = Object.entries(terms).map(([name, term]) => `sum(IF(prediction IS NULL, 0, ${term})) AS ${name}`);
      const table = await fetchSql(
        this.backend,
        `SELECT ${sums.join(", ")}, count_if(cold) AS cold FROM (${await this.buildPredictionSql(state, pairs, cold, job)})`,
        floats([...Object.keys(terms), "cold"].join(" ")),
        job,
      );
      return Object.fromEntries(
        Object.entries(at(tableRows(table), 0)).map(([name, value]) => [name, Number(value)]),
      ) as unknown as ErrorSums;
    });
  }

  /** `producer` is the plan's request for a model's rows. Spark keeps the view until it is garbage collected. */
  private lowerPredictions(producer: ModelProducer, input: Plan, cold: Cold, job: Job): Promise<Lowered> {
    return this.backend.run(input, job, async (pairs) => {
      const query = await this.buildPredictionSql(producer.state, pairs, cold, job);
      const view = this.backend.driver.define({ operation: "define", query, cache: true }, producer);
      const [counts] = tableRows(
        await fetchSql(
          this.backend,
          `SELECT count_if(cold) AS cold, count(*) AS pairs FROM ${view}`,
          floats("cold pairs"),
          job,
        ),
      );
      if (counts?.cold) job.note(describeColdPairs(Number(counts.cold), Number(counts.pairs), cold));
      return {
        sql: `SELECT * EXCEPT (baseline, cold) FROM ${view}`,
        fields: [...pairs.fields, ...floats("prediction")],
        order: pairs.order,
        isSorted: pairs.order.length > 0,
      };
    });
  }

  /** SQL for every user's top-N list. In the driver's view, `u` and `i` are the user's and the item's rows. */
  private async lowerLists(producer: ModelProducer, options: RecommendOptions, job: Job): Promise<Lowered> {
    const { state } = producer;
    const { users, items } = requirePredictor(state).weights;
    const seen = options.includeSeen ? [] : state.seen.blocks;
    const paths = {
      users: writeScratchFile([users.values], job),
      items: writeScratchFile([items.values], job),
      allowed: writeScratchFile(
        [(await flagAllowed(state, "item", options, job)) ?? new Uint8Array(state.items.count).fill(1)],
        job,
      ),
      counts: writeScratchFile([options.includeSeen ? new Uint32Array(state.users.count) : state.seen.userCounts], job),
      seen: writeScratchFile(
        await job.map(
          "listColumns",
          seen.map(({ rows }) => ({ rows, narrow: false })),
          { nanos: state.ratings },
        ),
        job,
      ),
    };
    const view = this.backend.driver.define(
      {
        operation: "top_lists",
        paths,
        stride: users.stride,
        top: options.top ?? 10,
      },
      producer,
    );
    const user = await this.uploadSide(state, "user", job);
    const item = await this.uploadSide(state, "item", job);
    const sql = `SELECT a.id AS \`user\`, rank, b.id AS item, ${buildScoreSql(state, "dot")} AS score, u FROM ${view} JOIN (${user.sql}) a ON u = a.row JOIN (${item.sql}) b ON i = b.row`;
    const fields: Field[] = [
      { name: "user", type: at(user.fields, 0).type },
      { name: "rank", type: "int" },
      { name: "item", type: at(item.fields, 0).type },
      ...floats("score"),
    ];
    return this.backend.lowering.ordered(sql, fields, ["u", "rank"], true);
  }

  /** Makes lists on this machine, and uploads them. Executors can make only plain lists by a dot product. */
  private async makeListsLocally(plan: PlanOf<"produce">, job: Job): Promise<Lowered> {
    job.note("these lists are made on this machine, since Spark makes only plain ones from factors");
    return this.backend.lowering.upload(await this.backend.local.gather(plan, job), job, plan.producer);
  }

  /** Translates a plan's step that produces predictions or lists into SQL. */
  lower(plan: PlanOf<"produce">, job: Job): Promise<Lowered> {
    return this.backend.lowering.remember(plan.producer, () => {
      if (!("task" in plan.producer)) return this.makeListsLocally(plan, job);
      const producer = plan.producer as ModelProducer;
      const { state, task } = producer;
      if ("cold" in task) return this.lowerPredictions(producer, at(plan.inputs, 0), task.cold, job);
      const { explain, diversity, boost, perCategory, categories, offset, users } = task.options;
      const isPlain =
        state.scorer.isDotProduct && ![explain, diversity, boost, perCategory, categories, offset, users].some(Boolean);
      return isPlain ? this.lowerLists(producer, task.options, job) : this.makeListsLocally(plan, job);
    });
  }
}
