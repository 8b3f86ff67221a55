// The figures of a report that only a log of events has: its types of event, and how often items are chosen again.
import { at, sum } from "../base/collections.js";
import type { Row } from "../columns/values.js";
import type { DataFrame } from "../query/frame/frame.js";
import { count, least, lit } from "../query/functions/index.js";
import { findOrigin } from "../query/plan/lineage.js";
import type { Point } from "../charts/charts.js";
import { planDrawing } from "../charts/drawings.js";
import type { DraftFigure } from "../charts/drawings.js";

/** Pairs with at least this many events share the last bar. */
const MOST_REPEATS = 10;

/** Whether the rows are events: they have no rating, or one that is a type's weight or a detail such as a quantity. */
export function areEvents({ columns, plan }: DataFrame): boolean {
  const origin = findOrigin(plan, "rating");
  return !columns.includes("rating") || origin?.eventWeights !== undefined || origin?.isDetail === true;
}

export async function planEventFigures(
  events: DataFrame,
  collect: (frame: DataFrame) => Promise<Row[]>,
): Promise<DraftFigure[]> {
  const figures: DraftFigure[] = [];
  const weights = findOrigin(events.plan, "rating")?.eventWeights;
  if (weights) {
    const rows = await collect(events.groupBy("rating").agg({ n: count() }).orderBy("rating"));
    // Types of the same weight are one to a model.
    const name = (rating: unknown): string =>
      Object.keys(weights)
        .filter((type) => weights[type] === rating)
        .join(", ");
    const points = rows.map(({ rating, n }): Point => [name(rating), Number(n)]);
    figures.push({ title: "Types of event", html: planDrawing("barChart", points, "events") });
  }
  const pairs = events.groupBy("user", "item").agg({ events: count() });
  const rows = await collect(
    pairs
      .groupBy({ times: least("events", lit(MOST_REPEATS)) })
      .agg({ n: count() })
      .orderBy("times"),
  );
  if (rows.length === 0) return figures;
  const points = rows.map(({ times, n }): Point => [`${Number(times)}${times === MOST_REPEATS ? "+" : ""}`, Number(n)]);
  const once = at(rows, 0).times === 1 ? at(points, 0)[1] : 0;
  const share = 1 - once / sum(points.map(([, n]) => n));
  figures.push({
    title: "Repeats",
    caption: `${(100 * share).toFixed(1)}% of the pairs of a user and an item have more than one event.`,
    html: planDrawing("columnChart", points, { x: "events", y: "pairs" }),
  });
  return figures;
}
