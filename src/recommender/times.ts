// Times of pairs, as the days that a half-life and drift are counted in.
import { types } from "node:util";
import { sum } from "../collections.js";
import { boundsOf } from "../columns/table.js";
import type { Column, DataType } from "../columns/table.js";
import { MILLIS_PER_DAY } from "../columns/values.js";
import { RateloomError, invalid } from "../errors.js";
import { callKernel } from "../runtime/job.js";
import type { Job } from "../runtime/job.js";
import { shown } from "../wording.js";
import type { Clock } from "./state.js";

/** The days in one of a column's values. A number tells its own unit by its size. */
const UNITS: Partial<Record<DataType, number>> = { date: 1, timestamp: 1e-6 / 86_400 };
/** Times that span more days than this have a stray among them. */
const LONGEST_SPAN = 200 * 365;

function daysOfNumber(time: number): number {
  return Number.isFinite(time) ? callKernel("dayRange", { times: Float64Array.of(time) }).last : NaN;
}

/** Days since 1970. `name` is what a message calls the time. */
export function daysOf(name: string, time: unknown): number {
  const number = typeof time === "number" ? daysOfNumber(time) : NaN;
  const days = types.isDate(time) ? time.getTime() / MILLIS_PER_DAY : number;
  if (Number.isFinite(days)) return days;
  throw invalid(`${name} must be a Date or seconds since 1970, not ${shown(time)}`);
}

function yearOf(days: number): number {
  return 1970 + Math.floor(days / 365.2425);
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
  const unit = UNITS[time.type];
  const requests = time.chunks.map(({ values }) => ({ times: values, unit }));
  const ranges = await job.map("dayRange", requests, { nanos: 3 * rows });
  const first = Math.min(...ranges.map((range) => range.first));
  const last = Math.max(...ranges.map((range) => range.last));
  if (!earlier && last - first > LONGEST_SPAN)
    job.note(
      `the times run from the year ${yearOf(first)} to ${yearOf(last)}. If one stands for an unknown time, filter its rows out, since it blurs the others.`,
    );
  // Single precision is finest near zero, where the times that weigh most then lie.
  const origin = earlier?.origin ?? (rows > 0 ? last : 0);
  const days = await job.map(
    "daysSince",
    requests.map((request) => ({ ...request, origin })),
    { nanos: 3 * rows },
  );
  return {
    time: { name: "time", type: "float", chunks: days.map((values) => ({ values, min: -Infinity, max: Infinity })) },
    clock: { origin, latest: Math.max(earlier?.latest ?? 0, last - origin) },
  };
}
