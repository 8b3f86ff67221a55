// Times of pairs, as the days that a half-life and drift are counted in.
import { types } from "node:util";
import { sum } from "../collections.js";
import { boundsOf } from "../columns/table.js";
import type { Column, DataType } from "../columns/table.js";
import { MILLIS_PER_DAY } from "../columns/values.js";
import { RateloomError, invalid } from "../errors.js";
import type { Job } from "../runtime/job.js";
import { shown } from "../wording.js";
import type { Clock } from "./state.js";

const SECONDS_PER_DAY = 86_400;

/** A number is seconds since 1970 or, if it is too large for that, milliseconds, microseconds or nanoseconds. */
function daysPerNumber(latest: number): number {
  const thousands = Math.max(0, Math.ceil(Math.log10(Math.abs(latest) / 1e11) / 3));
  return 1 / (SECONDS_PER_DAY * 1000 ** thousands);
}

/** Days since 1970. `name` is what a message calls the time. */
export function daysOf(name: string, time: unknown): number {
  const number = typeof time === "number" ? time * daysPerNumber(time) : NaN;
  const days = types.isDate(time) ? time.getTime() / MILLIS_PER_DAY : number;
  if (Number.isFinite(days)) return days;
  throw invalid(`${name} must be a Date or seconds since 1970, not ${shown(time)}`);
}

/** The column as days on a clock: a later one of `earlier`, or a new one that stands at the latest time. */
export async function onClock(
  time: Column,
  earlier: Clock | undefined,
  job: Job,
): Promise<{ time: Column; clock: Clock }> {
  const { min, max } = boundsOf(time.chunks);
  const rows = sum(time.chunks.map(({ values }) => values.length));
  if (rows > 0 && !Number.isFinite(max - min))
    throw new RateloomError("BAD_INPUT", "every time must be finite", { column: "time" });
  const units: Partial<Record<DataType, number>> = { date: 1, timestamp: 1e-6 / SECONDS_PER_DAY };
  const unit = units[time.type] ?? daysPerNumber(max);
  // Single precision is finest near zero, where the times that weigh most then lie.
  const origin = earlier?.origin ?? max * unit;
  const requests = time.chunks.map(({ values }) => ({ values, unit, origin }));
  const days = await job.map("rescaleValues", requests, { nanos: 3 * rows });
  return {
    time: { name: "time", type: "float", chunks: days.map((values) => ({ values, min: -Infinity, max: Infinity })) },
    clock: { origin, latest: Math.max(earlier?.latest ?? 0, rows > 0 ? max * unit - origin : 0) },
  };
}
