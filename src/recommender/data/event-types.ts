// Turns the types of a log's events, such as view and purchase, into ratings: each type stands for a number.
import { checkNumber } from "../../base/checks.js";
import { sum } from "../../base/collections.js";
import { RateloomError, invalid } from "../../base/errors.js";
import { describeValue, formatCount, option, plural } from "../../base/wording.js";
import { findEventName } from "../../formats/roles/names.js";
import type { DataFrame } from "../../query/frame/frame.js";
import { col, count, desc, lit, when } from "../../query/functions/core.js";
import { trim } from "../../query/functions/text.js";
import type { Expr } from "../../query/plan/expression.js";
import { declareOrigins } from "../../query/plan/lineage.js";
import { tableRows } from "../../columns/rows.js";
import type { Job } from "../../runtime/job.js";

export type EventWeights = Readonly<Record<string, number>>;

const LARGEST_WEIGHT = 1e6;
/** The most types that a message names. */
const NAMED_TYPES = 8;

export function checkEventWeights(weights: EventWeights): EventWeights {
  for (const [type, weight] of Object.entries(weights))
    checkNumber(`the weight of ${type}`, weight, -LARGEST_WEIGHT, LARGEST_WEIGHT);
  if (Object.values(weights).some((weight) => weight > 0)) return weights;
  throw invalid(
    `${option("events")} needs a type with a weight above 0, as in ${option("events", { view: 1, purchase: 8 })}`,
  );
}

/** A row's type of event, under any name that a log's column could have. */
export function readEventType(row: Readonly<Record<string, unknown>>): string | undefined {
  const type = row[findEventName(Object.keys(row)) ?? "event"];
  return typeof type === "string" || typeof type === "number" ? String(type) : undefined;
}

export function findEventWeight(weights: EventWeights, type: string): number {
  const weight = Object.hasOwn(weights, type) ? weights[type] : undefined;
  if (weight !== undefined) return weight;
  throw new RateloomError(
    "BAD_INPUT",
    `the model has no weight for the event ${describeValue(type)}. Its types are ${Object.keys(weights).join(", ")}.`,
  );
}

/**
 * Replaces the frame's column `event` with the column `rating`. Events of the weight 0 are left out, with a note, and a
 * type without a weight is refused. `file` is for messages.
 */
export async function weighEvents(
  frame: DataFrame,
  weights: EventWeights,
  job: Job,
  file?: string,
): Promise<DataFrame> {
  const type = trim(col("event").cast("text"));
  const tally = frame.groupBy({ type }).agg({ rows: count() }).orderBy(desc("rows"), "type");
  const types = [...tableRows(await frame.backend.gather(tally.plan, job))];
  const hasWeight = ({ type: name }: (typeof types)[number]): boolean =>
    name !== null && Object.hasOwn(weights, String(name));
  const describe = (some: typeof types): string =>
    some
      .slice(0, NAMED_TYPES)
      .map((row) => `${describeValue(row.type)} (${plural(Number(row.rows), "row")})`)
      .join(", ") + (some.length > NAMED_TYPES ? ` and ${formatCount(some.length - NAMED_TYPES)} more` : "");
  const unknown = types.filter((row) => !hasWeight(row));
  if (unknown.length > 0) {
    const cure = unknown.some((row) => row.type !== null)
      ? `Give each a weight in ${option("events")}, or 0 to leave it out.`
      : "Fill those in, or filter them out first.";
    throw new RateloomError("BAD_INPUT", `these types of event have no weight: ${describe(unknown)}. ${cure}`, {
      file,
    });
  }
  const ignored = types.filter((row) => weights[String(row.type)] === 0);
  if (ignored.length > 0)
    job.note(`left out ${plural(sum(ignored.map(({ rows }) => Number(rows))), "event")} of the weight 0`);
  const rating = Object.entries(weights).reduce<Expr>(
    (others, [name, weight]) => when(type.eq(lit(name)), lit(weight)).otherwise(others),
    lit(0),
  );
  const rated = frame.withColumn("rating", rating.cast("float"));
  declareOrigins(rated.plan, new Map([["rating", { name: "event", eventWeights: weights }]]));
  return (ignored.length > 0 ? rated.where(col("rating").neq(0)) : rated).drop("event");
}
