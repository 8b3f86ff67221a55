// Converts the ratings' times to days on a model's clock, which half-lives and drift are counted in.
//
// A clock counts days from an origin near the latest rating, so that single precision is enough. Times may be dates,
// timestamps, or numbers whose unit is guessed from their size. A stray is a time far after all others, as from a wrong
// device clock.
import { types } from "node:util";
import { at, range, sum } from "../../base/collections.js";
import { RateloomError, invalid } from "../../base/errors.js";
import { describeValue, plural } from "../../base/wording.js";
import { sharedConcat } from "../../columns/shared.js";
import { mergeBounds } from "../../columns/table.js";
import type { Column } from "../../columns/table.js";
import { MILLIS_PER_DAY } from "../../columns/values.js";
import { HEAD_ROWS } from "../../formats/reading/reader.js";
import { parseTime } from "../../formats/reading/spellings.js";
import { isCompactDate } from "../../formats/roles/looks.js";
import type { TimeReading, TimeUnit } from "../../runtime/addon-types.js";
import { callKernel } from "../../runtime/job.js";
import type { Job } from "../../runtime/job.js";
import type { Clock } from "../state/state.js";
import { Interactions } from "./interactions.js";

/** Times that span more days than this probably include a placeholder, and get a note. */
const LONGEST_SPAN = 200 * 365;
/** A clock starts no later than 2050, so that a time in the year 9999 does not cost the others their precision. */
const LATEST_ORIGIN = 80 * 365;
/** How many users' latest times are used to measure how far apart such times usually lie. */
const REFERENCE_USERS = 20;
/** Past a gap of this many days, up to `MOST_STRAY_SHARE` of the users may have wrong clocks. */
const LONG_GAP = 365;
const MOST_STRAY_SHARE = 0.2;
/** The most users whose latest times are searched for a gap. */
const MOST_SEARCHED_USERS = 50_000;

/** Notations that numbers may be in. Each could also be a time since 1970, so a match only gets a note. */
const OTHER_NOTATIONS: [name: string, fits: (time: number) => boolean][] = [
  [
    "dates with a time of day, as in yyyyMMddHHmmss",
    (time) =>
      /^\d{8}([01]\d|2[0-3])([0-5]\d([0-5]\d)?)?$/.test(String(time)) && isCompactDate(+String(time).slice(0, 8)),
  ],
  ["a spreadsheet's serial days", (time) => time > 25_000 && time < 60_000],
  ["ticks of .NET or Windows", (time) => (time > 6.2e17 && time < 6.5e17) || (time > 1.2e17 && time < 1.4e17)],
];

/** Converts a time since 1970 to days. The kernel guesses its unit, from seconds to nanoseconds, by its size. */
function convertNumberToDays(time: number): number {
  if (!Number.isFinite(time)) return NaN;
  return callKernel("findDayRange", { times: Float64Array.of(time), clock: { unit: "bySize", origin: 0 } }).last;
}

/** Converts a Date, a number or a date's text to days since 1970. `name` is what an error calls the time. */
export function convertToDays(name: string, time: unknown): number {
  let days = NaN;
  if (typeof time === "number") days = convertNumberToDays(time);
  else if (typeof time === "string") days = Number(parseTime(time, "any")?.micros) / 1000 / MILLIS_PER_DAY;
  else if (types.isDate(time)) days = time.getTime() / MILLIS_PER_DAY;
  if (Number.isFinite(days)) return days;
  throw invalid(
    `${name} must be a date such as 2011-10-01 or 2011-10-01T12:00, or seconds since 1970, not ${describeValue(time)}`,
  );
}

function toYear(days: number): number {
  return 1970 + Math.floor(days / 365.2425);
}

/** Decides how a column's values are read. "digits" is yyyyMMdd, and "bySize" is a count of seconds or finer units. */
function findUnit({ type, chunks }: Column, earlier: Clock | undefined, job: Job): TimeUnit {
  if (type === "date" || type === "timestamp") return type === "date" ? "days" : "micros";
  const head = chunks.find(({ values }) => values.length > 0)?.values.slice(0, HEAD_ROWS);
  const first = Array.from<number | bigint, number>(head ?? [], Number);
  const [notation] = OTHER_NOTATIONS.find(([, fits]) => first.length > 0 && first.every(fits)) ?? [];
  if (notation)
    job.note(
      `times such as ${first[0]} look like ${notation}, but are counted as times since 1970, so their ages would be wrong. Make timestamps of them with a query.`,
    );
  // A model whose clock stands in 1970 has taken such numbers as seconds, and must go on doing so.
  return first.length > 0 && first.every(isCompactDate) && (earlier?.origin ?? Infinity) > 365 ? "digits" : "bySize";
}

/**
 * Advances the `earlier` clock to the column's latest time, or starts a clock there. `reading` tells kernels how to
 * convert the column to it.
 */
export async function setClock(
  time: Column,
  earlier: Clock | undefined,
  job: Job,
): Promise<{ clock: Clock; reading: TimeReading }> {
  const { min, max } = mergeBounds(time.chunks);
  const rows = sum(time.chunks.map(({ values }) => values.length));
  if (rows > 0 && !Number.isFinite(max - min))
    throw new RateloomError("BAD_INPUT", "every time must be finite", { column: "time" });
  const unit = findUnit(time, earlier, job);
  const requests = time.chunks.map(({ values }) => ({ times: values, clock: { unit, origin: 0 } }));
  const ranges = await job.map("findDayRange", requests, { nanos: 3 * rows });
  const first = Math.min(...ranges.map((range) => range.first));
  const last = Math.max(...ranges.map((range) => range.last));
  if (!earlier && last - first > LONGEST_SPAN)
    job.note(
      `the times run from the year ${toYear(first)} to ${toYear(last)}. If one stands for an unknown time, filter its rows out, since it blurs the others.`,
    );
  // Single precision is finest near zero, where the times that weigh most then lie.
  const origin = earlier?.origin ?? (rows > 0 ? Math.min(last, LATEST_ORIGIN) : 0);
  return { clock: { origin, latest: Math.max(earlier?.latest ?? 0, last - origin) }, reading: { unit, origin } };
}

/** Each chunk of a column of times, as days on a model's clock. */
export async function readDays(time: Column, clock: Clock | undefined, job: Job): Promise<Float64Array[]> {
  const { reading } = await setClock(time, clock, job);
  const requests = time.chunks.map(({ values }) => ({ times: values, clock: reading }));
  return job.map("readDays", requests, { nanos: 3 * sum(requests.map(({ times }) => times.length)) });
}

/**
 * Sets a half-life's "now" to the latest time that is not a stray. One device with a wrong clock would otherwise age
 * every other pair. Strays are the latest times of a few users, past a gap that is over two half-lives long and longer
 * than the span of the next users' latest times. They count as now, and so does a return from a pause until more users follow.
 * The longer the gap, the more users may be strays. A gap that too many users have crossed only gets a note.
 */
export async function discountStrayTimes(
  clock: Clock | undefined,
  events: Interactions,
  halfLife: number | undefined,
  job: Job,
): Promise<Clock | undefined> {
  if (!clock || halfLife === undefined) return clock;
  const { blocks, count } = events;
  const requests = blocks.map(({ rows }) => ({ rows }));
  const latestByUser = sharedConcat(Float32Array, await job.map("findLatestTimes", requests, { nanos: count }));
  const fewUsers = Math.max(1, Math.floor(Math.sqrt(latestByUser.length) / 3));
  const searched = Math.max(1, Math.min(latestByUser.length >> 1, MOST_SEARCHED_USERS));
  // The users' latest times in descending order. So "the gap after n users" lies between elements n − 1 and n.
  const latest = await job.call(
    "findLargestValues",
    { values: latestByUser, count: searched + REFERENCE_USERS + 1 },
    5 * latestByUser.length + 50 * searched,
  );
  const measureGapAfter = (users: number): number => at(latest, users - 1) - at(latest, users);
  const isGapAfter = (users: number): boolean => {
    if (users === 0 || users >= latest.length || measureGapAfter(users) <= 2 * halfLife) return false;
    const next = latest.subarray(users, users + REFERENCE_USERS);
    return (
      next.length > Math.min(users, REFERENCE_USERS - 1) &&
      measureGapAfter(users) > at(next, 0) - at(next, next.length - 1)
    );
  };
  const gaps = range(searched + 1).filter(isGapAfter);
  const strays = gaps.findLast(
    (users) =>
      users <= fewUsers || (users <= MOST_STRAY_SHARE * latestByUser.length && measureGapAfter(users) > LONG_GAP),
  );
  const formatDay = (days: number): string =>
    new Date(Math.min(days + clock.origin, 3e6) * MILLIS_PER_DAY).toISOString().replace(/T.*/, "");
  const describeGap = (users: number): string =>
    `the times of ${plural(users, "user")} run to ${formatDay(at(latest, 0))}, long after all others, which end on ${formatDay(at(latest, users))}.`;
  if (strays !== undefined) job.note(`${describeGap(strays)} They count as of that day.`);
  const crossed = gaps.find((users) => users > (strays ?? 0));
  if (crossed !== undefined)
    job.note(
      `${describeGap(crossed)} The half-life ages the others by that gap. If those clocks are wrong, filter their rows out.`,
    );
  const now = strays === undefined ? Math.max(clock.latest, latest[0] ?? clock.latest) : at(latest, strays);
  return { ...clock, latest: now };
}
