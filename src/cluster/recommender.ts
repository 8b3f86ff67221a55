// Training with MLlib, and a model's predictions and lists as Spark SQL.
import { appendFileSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { at, sum } from "../collections.js";
import { bytesOf, sharedCopy } from "../columns/shared.js";
import { columnNamed } from "../columns/table.js";
import type { Column, Field, Numbers, Table } from "../columns/table.js";
import { columnValues, tableRows } from "../columns/values.js";
import { RateloomError, notOnCluster } from "../errors.js";
import { readBytes } from "../formats/files.js";
import type { DataFrame } from "../query/frame.js";
import type { Plan, PlanOf } from "../query/plan.js";
import { copyFactors } from "../recommender/factors.js";
import { IdSet } from "../recommender/ids.js";
import { layoutFromCounts, rowLengths } from "../recommender/layout.js";
import type { RecommendOptions } from "../recommender/list-options.js";
import { coldNote } from "../recommender/predict.js";
import type { ModelProducer, RemoteRecommender } from "../recommender/remote.js";
import type { Settings } from "../recommender/settings.js";
import { scaleOf, scorerOf } from "../recommender/state.js";
import type { Cold, ModelState } from "../recommender/state.js";
import { allowedOf } from "../recommender/top.js";
import type { SideName } from "../recommender/top.js";
import { BASELINE_DAMPING } from "../recommender/train-loop.js";
import type { ErrorSums, Factors } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { formatCount, option } from "../wording.js";
import type { Driver } from "./driver.js";
import { castSql } from "./expressions.js";
import type { Lowered, Lowering } from "./lowering.js";
import { quoteValue } from "./quoting.js";

/** Past this a model goes without its lists of rated items, which take four bytes a rating in memory. */
const MOST_SEEN = 500_000_000;
/** A longer chain of iterations overflows Spark's stack, unless it is checkpointed. */
const MOST_UNCHECKED_ITERATIONS = 20;

const float = (value: number): string => quoteValue(value, "float");
const floats = (names: string): Field[] => names.split(" ").map((name) => ({ name, type: "float" }));
const numbersOf = (table: Table, name: string): number[] => columnValues(columnNamed(table, name)).map(Number);

function scaledSql(state: ModelState, dot: string): string {
  const { offset, clamp } = scaleOf(state);
  const value = clamp
    ? `IF(${dot} IS NULL, NULL, least(greatest(${float(offset)} + ${dot}, ${float(clamp[0])}), ${float(clamp[1])}))`
    : dot;
  return `CAST(CAST(CAST(${value} AS FLOAT) AS STRING) AS DOUBLE)`;
}

function dump(arrays: readonly Numbers[], job: Job): string {
  const path = job.host.scratch.namedPath();
  writeFileSync(path, "");
  for (const array of arrays) appendFileSync(path, bytesOf(array));
  return path;
}

/** What the recommender needs of its backend. */
interface Cluster {
  driver: Driver;
  lowering: Lowering;
  run<T>(plan: Plan, job: Job, use: (lowered: Lowered) => Promise<T>): Promise<T>;
  fetch(lowered: Lowered, job: Job): Promise<Table>;
}

export class SparkRecommender implements RemoteRecommender {
  constructor(private readonly backend: Cluster) {}

  private view(query: string): string {
    return this.backend.driver.define({ operation: "define", query, cache: true });
  }

  private fetch(sql: string, fields: Field[], job: Job, key?: string): Promise<Table> {
    return this.backend.fetch(
      { sql, fields, order: key ? [{ column: key, direction: "ASC" }] : [], isSorted: key !== undefined },
      job,
    );
  }

  private async fetchArrays(query: string, typecode: "f" | "I", job: Job): Promise<string> {
    const path = job.host.scratch.namedPath();
    job.defer(() => rmSync(path, { force: true }));
    await this.backend.driver.request({ operation: "fetch_arrays", query, path, typecode }, job);
    return path;
  }

  train(ratings: DataFrame, settings: Settings, job: Job): Promise<ModelState> {
    const { driver } = this.backend;
    const { method, rank, iterations, lambda, alpha, nonnegative, seed } = settings;
    const checkpoints = driver.options.conf?.["spark.checkpoint.dir"];
    if (iterations > MOST_UNCHECKED_ITERATIONS && !checkpoints) {
      throw notOnCluster(
        `over ${MOST_UNCHECKED_ITERATIONS} iterations without checkpoints`,
        `Pass ${option("conf", { "spark.checkpoint.dir": "FOLDER" })}, one that all executors share.`,
      );
    }
    return this.backend.run(ratings.plan, job, async ({ sql, fields }) => {
      const all = this.view(
        `SELECT \`user\`, item, ${fields.length > 2 ? "CAST(rating AS DOUBLE)" : "1D"} AS rating FROM (${sql})`,
      );
      const summary = await this.fetch(
        `SELECT count(*) AS n, avg(rating) AS mean, min(rating) AS low, max(rating) AS high FROM ${all}`,
        floats("n mean low high"),
        job,
      );
      const [count = 0, mean = 0, low = 0, high = 0] = Object.values(at(tableRows(summary), 0)).map(Number);
      if (count === 0)
        throw new RateloomError(
          "BAD_INPUT",
          "there are no ratings to train on. Check the file, the filter and the split.",
        );
      // MLlib needs 32-bit ids. Places among the sorted ids are those, and are our rows too.
      const numbering = (side: string): string =>
        this.view(
          `SELECT id, CAST(row_number() OVER (ORDER BY id) - 1 AS INT) AS row FROM (SELECT DISTINCT \`${side}\` AS id FROM ${all})`,
        );
      const ids = { user: numbering("user"), item: numbering("item") };
      const indexed = this.view(
        `SELECT a.row AS u, b.row AS i, rating FROM ${all} r JOIN ${ids.user} a ON r.\`user\` = a.id JOIN ${ids.item} b ON r.item = b.id`,
      );
      await driver.request(
        {
          operation: "factorise",
          view: indexed,
          rank,
          iterations,
          penalty: lambda,
          alpha: method === "implicit" ? alpha : null,
          nonnegative,
          seed,
          checkpoints: checkpoints ?? null,
        },
        job,
      );

      const biases = (key: string, others: string, join = ""): string =>
        this.view(
          `SELECT ${key} AS row, count(*) AS n, sum(rating - ${float(mean)} - ${others}) / (count(*) + ${BASELINE_DAMPING}) AS bias FROM ${indexed} ${join} GROUP BY ${key}`,
        );
      const itemBiases = biases("i", "0");
      const sideOf = async (
        side: SideName,
        stats: string,
      ): Promise<{ ids: IdSet; factors: Factors; counts: Uint32Array; biases: Float32Array }> => {
        const own = [{ name: "id", type: at(fields, side === "user" ? 0 : 1).type }, ...floats("n bias")];
        const table = await this.fetch(`SELECT * FROM ${ids[side]} JOIN ${stats} USING (row)`, own, job, "row");
        const bytes = readFileSync(
          await this.fetchArrays(`SELECT features FROM ${indexed}_${side} ORDER BY id`, "f", job),
        );
        const values = sharedCopy(new Float32Array(new Uint8Array(bytes).buffer));
        if (!values.every(Number.isFinite))
          throw new RateloomError("SINGULAR", "Spark's factors are not finite. Raise lambda.");
        const factors = await copyFactors({ values, stride: rank }, rank, job);
        const counts = sharedCopy(Uint32Array.from(numbersOf(table, "n")));
        const offsets = sharedCopy(Float32Array.from(numbersOf(table, "bias")));
        return { ids: (await IdSet.of(at(table.columns, 0), job)).ids, factors, counts, biases: offsets };
      };
      const users = await sideOf("user", biases("u", "b.bias", `JOIN ${itemBiases} b ON i = b.row`));
      const items = await sideOf("item", itemBiases);
      return {
        settings,
        ratings: count,
        mean,
        scale: [low, high],
        curve: [],
        users: users.ids,
        items: items.ids,
        weights: { users: users.factors, items: items.factors, width: rank, samples: 1 },
        userBiases: users.biases,
        itemBiases: items.biases,
        itemCounts: items.counts,
        seen: await this.seenOf(indexed, users.counts, job),
      };
    });
  }

  private async seenOf(indexed: string, counts: Uint32Array, job: Job): Promise<ModelState["seen"]> {
    if (sum(counts) > MOST_SEEN) {
      job.note(`with over ${formatCount(MOST_SEEN)} ratings the model does not keep what each user rated`);
      return layoutFromCounts(new Uint32Array(counts.length), () => Promise.resolve([]));
    }
    const path = await this.fetchArrays(`SELECT collect_list(i) FROM ${indexed} GROUP BY u ORDER BY u`, "I", job);
    if (statSync(path).size !== 4 * sum(counts))
      throw new RateloomError("EXTERNAL", "the input changed while Spark read it");
    return layoutFromCounts(counts, (start, length) =>
      Promise.resolve(new Uint32Array(new Uint8Array(readBytes({ name: path, path }, 4 * start, 4 * length)).buffer)),
    );
  }

  /** One side of a model: the columns id, bias, row and features. */
  private side(state: ModelState, side: SideName, job: Job): Promise<Lowered> {
    const [ids, factors, biases] =
      side === "user"
        ? [state.users, state.weights.users, state.userBiases]
        : [state.items, state.weights.items, state.itemBiases];
    return this.backend.lowering.remember(factors, async () => {
      const columns: Column[] = [
        await ids.all("id", job),
        { name: "bias", type: "float", chunks: [{ values: biases, min: -Infinity, max: Infinity }] },
      ];
      const named = await this.backend.lowering.upload({ columns, lengths: [ids.count] }, job);
      const view = this.backend.driver.define({
        operation: "upload_factors",
        path: dump([factors.values], job),
        stride: factors.stride,
        width: state.weights.width,
      });
      return {
        ...named,
        sql: `SELECT id, bias, row, features FROM (${named.sql}) JOIN ${view} ON row = ${at(named.order, 0).column}`,
      };
    });
  }

  /** Adds the columns prediction, baseline and cold to pairs. */
  private async scored(state: ModelState, pairs: Lowered, cold: Cold, job: Job): Promise<string> {
    const { fallback } = await scorerOf(state, cold, job);
    const { width } = state.weights;
    const joins = new Array<string>();
    const features = new Array<string>();
    for (const [place, side] of (["user", "item"] as const).entries()) {
      const own = await this.side(state, side, job);
      const asked = at(pairs.fields, place).type;
      const type = asked === at(own.fields, 0).type ? asked : "text";
      joins.push(
        `LEFT JOIN (${own.sql}) m${place} ON ${castSql({ sql: `p.\`${side}\``, type: asked }, type)} = ${castSql({ sql: `m${place}.id`, type: at(own.fields, 0).type }, type)}`,
      );
      const standIn =
        fallback && Array.from(fallback.values.subarray(place * fallback.stride).subarray(0, width), float);
      features.push(standIn ? `coalesce(m${place}.features, array(${standIn.join(", ")}))` : `m${place}.features`);
    }
    const dot = `aggregate(zip_with(${features.join(", ")}, (a, b) -> CAST(a AS DOUBLE) * b), 0D, (a, b) -> a + b)`;
    const baseline = `${float(state.mean)} + coalesce(m0.bias, 0) + coalesce(m1.bias, 0)`;
    return `SELECT p.*, ${scaledSql(state, dot)} AS prediction, ${baseline} AS baseline, m0.id IS NULL OR m1.id IS NULL AS cold FROM (${pairs.sql}) p ${joins.join(" ")}`;
  }

  errors(state: ModelState, ratings: DataFrame, cold: Cold, job: Job): Promise<ErrorSums> {
    return this.backend.run(ratings.plan, job, async (pairs) => {
      const rating = pairs.fields.length > 2 ? "rating" : "1D";
      const error = `prediction - ${rating}`;
      const miss = `baseline - ${rating}`;
      const terms = {
        evaluated: "1",
        squared: `pow(${error}, 2)`,
        absolute: `abs(${error})`,
        baselineSquared: `pow(${miss}, 2)`,
        baselineAbsolute: `abs(${miss})`,
        ratingSum: rating,
        ratingSquares: `pow(${rating}, 2)`,
      };
      const sums = Object.entries(terms).map(([name, term]) => `sum(IF(prediction IS NULL, 0, ${term})) AS ${name}`);
      const table = await this.fetch(
        `SELECT ${sums.join(", ")}, count_if(cold) AS cold FROM (${await this.scored(state, pairs, cold, job)})`,
        floats([...Object.keys(terms), "cold"].join(" ")),
        job,
      );
      return Object.fromEntries(
        Object.entries(at(tableRows(table), 0)).map(([name, value]) => [name, Number(value)]),
      ) as unknown as ErrorSums;
    });
  }

  private predictions(state: ModelState, input: Plan, cold: Cold, job: Job): Promise<Lowered> {
    return this.backend.run(input, job, async (pairs) => {
      const view = this.view(await this.scored(state, pairs, cold, job));
      const [counts] = tableRows(
        await this.fetch(`SELECT count_if(cold) AS cold, count(*) AS pairs FROM ${view}`, floats("cold pairs"), job),
      );
      if (counts?.cold) job.note(coldNote(Number(counts.cold), Number(counts.pairs), cold));
      return {
        sql: `SELECT * EXCEPT (baseline, cold) FROM ${view}`,
        fields: [...pairs.fields, ...floats("prediction")],
        order: pairs.order,
        isSorted: pairs.order.length > 0,
      };
    });
  }

  private async lists(state: ModelState, options: RecommendOptions, job: Job): Promise<Lowered> {
    const { users, items } = state.weights;
    const seen = options.includeSeen ? [] : state.seen;
    const paths = {
      users: dump([users.values], job),
      items: dump([items.values], job),
      allowed: dump([allowedOf(state, "item", options, job)], job),
      counts: dump([options.includeSeen ? new Uint32Array(state.users.count) : rowLengths(seen)], job),
      seen: dump(
        await job.map(
          "columnIndices",
          seen.map(({ rows }) => ({ rows, narrow: false })),
          { nanos: state.ratings },
        ),
        job,
      ),
    };
    const view = this.backend.driver.define({
      operation: "top_lists",
      paths,
      stride: users.stride,
      top: options.top ?? 10,
    });
    const user = await this.side(state, "user", job);
    const item = await this.side(state, "item", job);
    const sql = `SELECT a.id AS \`user\`, rank, b.id AS item, ${scaledSql(state, "dot")} AS score, u FROM ${view} JOIN (${user.sql}) a ON u = a.row JOIN (${item.sql}) b ON i = b.row`;
    const fields: Field[] = [
      { name: "user", type: at(user.fields, 0).type },
      { name: "rank", type: "int" },
      { name: "item", type: at(item.fields, 0).type },
      ...floats("score"),
    ];
    return this.backend.lowering.ordered(sql, fields, ["u", "rank"], true);
  }

  lower({ producer, inputs }: PlanOf<"produce">, job: Job): Promise<Lowered> {
    const { state, task } = producer as ModelProducer;
    return this.backend.lowering.remember(producer, () =>
      "cold" in task ? this.predictions(state, at(inputs, 0), task.cold, job) : this.lists(state, task.options, job),
    );
  }
}
