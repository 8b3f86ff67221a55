// The HTML report on a set of ratings, and optionally on a model. Each figure is drawn from a query whose result has a
// bounded size, so the page stays small however many ratings there are.
import { types } from "node:util";
import { at } from "../base/collections.js";
import { formatCount } from "../base/wording.js";
import type { Row } from "../columns/values.js";
import type { DataFrame } from "../query/frame/frame.js";
import {
  col,
  count,
  desc,
  first,
  lit,
  max,
  min,
  month,
  round,
  split,
  sum,
  when,
  year,
} from "../query/functions/index.js";
import type { Expr } from "../query/plan/expression.js";
import type { Id } from "../recommender/data/ids.js";
import type { Model } from "../recommender/model.js";
import { pickCallOptions } from "../runtime/call-options.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Job } from "../runtime/job.js";
import { planAgeFigure } from "./ages.js";
import type { Point } from "../charts/charts.js";
import { planGenreHeatmap } from "./demographics.js";
import { planDrawing, drawInWorker } from "../charts/drawings.js";
import type { DraftFigure } from "../charts/drawings.js";
import { areEvents, planEventFigures } from "./events.js";
import { renderPage, renderTable } from "../charts/page.js";

/** The tables of a data set, as `readDataset` gives them. */
export interface ReportTables {
  ratings: DataFrame;
  movies?: DataFrame;
  users?: DataFrame;
}

export interface ReportOptions extends CallOptions {
  /** Adds its learning curve and sample recommendations. */
  model?: Model;
  title?: string;
}

const MOST_BARS = 24;
/** As seconds, larger times would lie past the year 5000, so they are taken as milliseconds. */
const LARGEST_SECONDS = 1e11;

const meanOfTotals = (): Expr => sum("total").div(sum("n"));
const toPoints = (rows: Row[], label: string, value: string): Point[] =>
  rows.map((row) => [String(row[label]), Number(row[value])]);

/** Sums `n` over bins of `value` that double in width: 1, 2–3, 4–7 and so on. */
function binByDoubling(rows: Row[]): Point[] {
  const bins = new Map<number, number>();
  for (const { value, n } of rows) {
    const low = Number(value) < 1 ? 0 : 2 ** Math.floor(Math.log2(Number(value)));
    bins.set(low, (bins.get(low) ?? 0) + Number(n));
  }
  return [...bins].sort(([a], [b]) => a - b).map(([low, n]) => [low === 0 ? "<1" : `${formatCount(low)}+`, n]);
}

/**
 * Each public method but `headline` runs the queries of one part of the page. It returns no figures if its data is
 * missing.
 */
class Report {
  /** These have a row for each item or user, with the sum (`total`) and the count (`n`) of its ratings. */
  private readonly byItem: DataFrame;
  private readonly byUser: DataFrame;
  /** What a row is called. Events have no mean, so their report has no figure of one. */
  readonly unit: "ratings" | "events";

  constructor(
    private readonly tables: ReportTables,
    private readonly options: ReportOptions,
  ) {
    this.unit = areEvents(tables.ratings) ? "events" : "ratings";
    const totals = { total: this.unit === "events" ? count() : sum("rating"), n: count() };
    this.byItem = tables.ratings.groupBy("item").agg(totals).cache();
    this.byUser = tables.ratings.groupBy("user").agg(totals).cache();
  }

  private collectRows(frame: DataFrame): Promise<Row[]> {
    return frame.collect(pickCallOptions(this.options));
  }

  /** Adds the column `title`, which is the item's id where no title is known. */
  private addTitles(frame: DataFrame): DataFrame {
    const { movies } = this.tables;
    const named = movies
      ? frame.join(movies.groupBy("item").agg({ title: first("title") }), "item", "left")
      : frame.withColumn("title", lit(null).cast("text"));
    return named.withColumn("title", when(col("title").isNull(), col("item").cast("text")).otherwise(col("title")));
  }

  async headline(): Promise<string> {
    const { ratings, items, mean } = at(
      await this.collectRows(this.byItem.agg({ ratings: sum("n"), items: count(), mean: meanOfTotals() })),
      0,
    );
    const users = formatCount(await this.byUser.count(pickCallOptions(this.options)));
    const counts = `${formatCount(Number(ratings))} ${this.unit} by ${users} users of ${formatCount(Number(items))} items.`;
    return this.unit === "events" ? counts : `${counts} Their mean is ${Number(mean).toFixed(3)}.`;
  }

  async distribution(): Promise<DraftFigure[]> {
    if (this.unit === "events") return planEventFigures(this.tables.ratings, (frame) => this.collectRows(frame));
    const rows = await this.collectRows(
      this.tables.ratings
        .groupBy({ value: round("rating", 2) })
        .agg({ n: count() })
        .orderBy("value"),
    );
    const low = Number(rows[0]?.value);
    const high = Number(rows.at(-1)?.value);
    const binEvenly = (): Point[] => {
      const width = (high - low) / MOST_BARS;
      const bins = new Array<number>(MOST_BARS + 1).fill(0);
      for (const { value, n } of rows)
        bins[Math.floor((Number(value) - low) / width)] =
          at(bins, Math.floor((Number(value) - low) / width)) + Number(n);
      return bins.map((n, bin) => [(low + bin * width).toPrecision(3), n]);
    };
    const points =
      rows.length <= MOST_BARS
        ? toPoints(rows, "value", "n")
        : low >= 0 && high > 200
          ? binByDoubling(rows)
          : binEvenly();
    return [{ title: "Rating distribution", html: planDrawing("columnChart", points, { x: "rating", y: "ratings" }) }];
  }

  async activity(): Promise<DraftFigure[]> {
    const planFigure = async (frame: DataFrame, whom: string): Promise<DraftFigure> => {
      const bins = binByDoubling(await this.collectRows(frame.groupBy({ value: "n" }).agg({ n: count() })));
      return {
        title: `Activity of ${whom}`,
        caption: "Each range is twice as wide as the last.",
        html: planDrawing("columnChart", bins, { x: this.unit, y: whom }),
      };
    };
    return [await planFigure(this.byUser, "users"), await planFigure(this.byItem, "items")];
  }

  async overTime(): Promise<DraftFigure[]> {
    const { ratings } = this.tables;
    if (!ratings.columns.includes("time")) return [];
    const [{ time: example } = {}] = await this.collectRows(
      ratings.select("time").where(col("time").isNotNull()).limit(1),
    );
    if (typeof example !== "number" && !types.isDate(example)) return [];
    const time =
      typeof example === "number"
        ? col("time")
            .div(example > LARGEST_SECONDS ? 1000 : 1)
            .cast("int")
        : col("time");
    const months = ratings
      .where(col("time").isNotNull())
      .groupBy({ day: time.cast("date") })
      .agg({ n: count() })
      .groupBy({ year: year("day"), month: month("day") })
      .agg({ n: sum("n") })
      .cache();
    const { first: from, last: to } = at(
      await this.collectRows(months.agg({ first: min("year"), last: max("year") })),
      0,
    );
    // Positions, read as seconds, all lie at the start of 1970.
    if (to === 1970) return [];
    const isYearly = Number(to) - Number(from) > 8;
    const rows = await this.collectRows(
      isYearly
        ? months
            .groupBy("year")
            .agg({ n: sum("n") })
            .orderBy(desc("year"))
            .limit(200)
            .orderBy("year")
        : months.orderBy("year", "month"),
    );
    const points = rows.map((row): Point => [
      `${Number(row.year)}${isYearly ? "" : `-${String(row.month).padStart(2, "0")}`}`,
      Number(row.n),
    ]);
    return [
      {
        title: `${this.unit === "events" ? "Events" : "Ratings"} over time`,
        html: planDrawing("columnChart", points, { y: `${this.unit} a ${isYearly ? "year" : "month"}` }),
      },
    ];
  }

  async topItems(): Promise<DraftFigure[]> {
    const items = this.byItem.withColumn("mean", col("total").div(col("n")));
    const popular = items
      .orderBy(desc("n"), "item")
      .limit(Math.max(10, Math.ceil((await items.count(pickCallOptions(this.options))) / 10)));
    const most = await this.collectRows(this.addTitles(popular.limit(10)).orderBy(desc("n"), "item"));
    if (this.unit === "events")
      return [{ title: "Most chosen", html: planDrawing("barChart", toPoints(most, "title", "n"), "events") }];
    const best = await this.collectRows(this.addTitles(popular).orderBy(desc("mean"), "item").limit(10));
    return [
      { title: "Most rated", html: planDrawing("barChart", toPoints(most, "title", "n"), "ratings") },
      {
        title: "Top films",
        caption: "The best of the most rated tenth.",
        html: renderTable(
          ["title", "mean", "ratings"],
          best.map(({ title, mean, n }) => [String(title), Number(mean), Number(n)]),
        ),
      },
    ];
  }

  async genres(): Promise<DraftFigure[]> {
    const films = this.tables.movies?.where(col("year").isNotNull().and(col("genres").neq("")));
    if (!films || this.unit === "events") return [];
    return planGenreHeatmap(
      await this.collectRows(
        this.byItem
          .join(films, "item")
          .withColumn("genre", split("genres", "[|]"))
          .explode("genre")
          .groupBy("year", "genre")
          .agg({ mean: meanOfTotals() }),
      ),
    );
  }

  async demographics(): Promise<DraftFigure[]> {
    const { users } = this.tables;
    if (!users?.columns.includes("age") || !users.columns.includes("gender") || this.unit === "events") return [];
    return planAgeFigure(this.byUser.join(users, "user"), (frame) => this.collectRows(frame));
  }

  async model(): Promise<DraftFigure[]> {
    const { model } = this.options;
    if (!model) return [];
    const { curve, method, rank, ratings } = model.info;
    const points = curve
      .filter((_, index) => index % Math.ceil(curve.length / 200) === 0)
      .map(({ iteration, rmse, ndcg }) => [iteration, rmse ?? ndcg ?? 0] as const);
    const chart = planDrawing(
      "lineChart",
      { validation: points },
      { x: "iteration", y: model.state.traits.learnsChoices ? "NDCG at 10" : "RMSE" },
    );
    const caption = `${method} at rank ${rank}${curve.length > 0 ? ", on the validation data." : " has none: train it with held-out ratings to record one."}`;
    const figures: DraftFigure[] =
      rank === 0 ? [] : [{ title: "Learning curve", caption, html: curve.length > 0 ? chart : "" }];

    // Sample lists are shown for three of the thousand most active users.
    const known = (await this.collectRows(this.byUser.orderBy(desc("n"), "user").limit(1000))).filter(
      ({ user }) => model.state.users.findRow(user as Id) !== undefined,
    );
    const minCount = model.state.traits.isForLists ? 0 : Math.min(20, Math.floor(ratings / model.info.items / 2));
    for (const { user, n } of known.filter((_, place) =>
      [0.1, 0.5, 0.9].some((share) => place === Math.floor(share * known.length)),
    )) {
      const list = await model.recommend(user as Id, { ...pickCallOptions(this.options), top: 5, minCount });
      const named =
        list.length === 0
          ? []
          : await this.collectRows(this.addTitles(this.byItem.where(col("item").isIn(list.map(({ item }) => item)))));
      const rows = list.map(({ item, score }) => [
        String(named.find((row) => String(row.item) === String(item))?.title ?? item),
        score,
      ]);
      figures.push({
        title: `Recommendations for user ${String(user)}`,
        caption: `Who has ${formatCount(Number(n))} ${this.unit}.`,
        html: renderTable(["title", "score"], rows),
      });
    }
    return figures;
  }
}

export async function renderReport(tables: ReportTables, options: ReportOptions, job: Job): Promise<string> {
  const report = new Report(tables, options);
  const figures = new Array<DraftFigure>();
  const headline = await report.headline();
  for (const part of ["distribution", "activity", "overTime", "topItems", "genres", "demographics", "model"] as const)
    figures.push(...(await report[part]()));
  return renderPage(
    options.title ?? (report.unit === "events" ? "Events" : "Ratings"),
    [headline],
    await drawInWorker(figures, job),
  );
}
