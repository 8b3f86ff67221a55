// Makes a frame of what `Model.update` is given, with the ratings and times that the model needs.
import { anObject } from "../base/checks.js";
import { MILLIS_PER_DAY } from "../columns/values.js";
import type { Backend } from "../query/exec/backend.js";
import { DataFrame, aFrame } from "../query/frame/frame.js";
import { lit } from "../query/functions/core.js";
import { tableFromRows } from "../query/memory/from-rows.js";
import type { Job } from "../runtime/job.js";
import { findEventWeight, weighEvents } from "./data/event-types.js";
import type { Id } from "./data/ids.js";
import { hasTimes } from "./data/ratings.js";
import { convertToDays } from "./data/times.js";
import type { HistoryEntry } from "./serving/history.js";
import type { ModelBase } from "./state/state.js";

/** One row for `update`. For "next", a row without a time comes after all that the model has. */
export interface NewRating extends HistoryEntry {
  user: Id;
}

/** The first millisecond after the model's latest event, if the model learns order. */
function findNow({ traits, clock }: ModelBase): Date | undefined {
  return traits.learnsOrder && clock
    ? new Date(Math.round((clock.origin + clock.latest) * MILLIS_PER_DAY) + 1)
    : undefined;
}

/** Gives each row its event's weight and, if only some rows have times, the others the latest. */
function completeRows(given: readonly unknown[], base: ModelBase): object[] {
  const { eventWeights } = base;
  const rows = given.map((row) => anObject("each of the ratings", row));
  const now = rows.some(({ time }) => (time ?? undefined) === undefined) ? findNow(base) : undefined;
  const toMillis = (time: unknown): number => Math.round(convertToDays("a rating's time", time) * MILLIS_PER_DAY);
  const latest = now && rows.reduce((most, { time }) => Math.max(most, toMillis(time ?? now)), -Infinity);
  return rows.flatMap(({ event, ...row }) => {
    const weight =
      eventWeights && typeof event === "string" && row.rating === undefined
        ? findEventWeight(eventWeights, event)
        : undefined;
    if (weight === 0) return [];
    return {
      ...row,
      ...(eventWeights && { rating: weight ?? row.rating ?? 1 }),
      ...(latest !== undefined && {
        time: new Date((row.time ?? undefined) === undefined ? latest : toMillis(row.time)),
      }),
    };
  });
}

/** Returns nothing for an array without any row that counts. */
export async function readNewRatings(
  given: unknown,
  base: ModelBase,
  backend: Backend,
  job: Job,
): Promise<DataFrame | undefined> {
  if (Array.isArray(given)) {
    const rows = completeRows(given, base);
    return rows.length === 0
      ? undefined
      : new DataFrame({ kind: "table", table: await tableFromRows(rows, {}, job) }, backend);
  }
  const frame = aFrame("ratings", given);
  const now = hasTimes(frame) ? undefined : findNow(base);
  const timed = now ? frame.withColumn("time", lit(now)) : frame;
  const hasTypes = frame.columns.includes("event") && !frame.columns.includes("rating");
  return base.eventWeights && hasTypes ? weighEvents(timed, base.eventWeights, job) : timed;
}
