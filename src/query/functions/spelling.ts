// Reads values from text, as casts do. Dates are days since 1970, and times microseconds.
import type { DataType, ScalarType } from "../../columns/table.js";
import type { Scalar } from "../../columns/values.js";
import { floorToDay, parseTime } from "../../formats/reading/spellings.js";
import { localToUtc } from "./zones.js";

const MICROS_PER_SECOND = 1_000_000n;

/**
 * The syntax that casts accept for trimmed text. Of Spark's time formats, only those that start with a four-digit year
 * count.
 */
export const SPELLINGS = { time: /^\d{4}(-|$)/, float: /^([-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|Infinity)|NaN)$/ };

export const isTime = (type: DataType | undefined): boolean => type === "date" || type === "timestamp";

export interface TimeFields {
  year: number;
  month: number;
  day: number;
  hour: number;
  minute: number;
  second: number;
  /** The digits after the point. */
  fraction: string;
  /** Minutes ahead of UTC. */
  offset: number;
}

export const EPOCH: TimeFields = {
  year: 1970,
  month: 1,
  day: 1,
  hour: 0,
  minute: 0,
  second: 0,
  fraction: "",
  offset: 0,
};

/** Microseconds since 1970, or null if there is no such time. */
export function joinTime({ year, month, day, hour, minute, second, fraction, offset }: TimeFields): bigint | null {
  const date = new Date(0);
  date.setUTCFullYear(year, month - 1, day);
  // `Date` would roll 30 February over into March.
  if (date.getUTCMonth() !== month - 1 || date.getUTCDate() !== day || hour > 23 || minute > 59 || second > 59)
    return null;
  const seconds = date.getTime() / 1000 + 3600 * hour + 60 * (minute - offset) + second;
  return BigInt(seconds) * MICROS_PER_SECOND + BigInt(fraction.padEnd(6, "0").slice(0, 6));
}

/** Parses "Z", "+02:00", "-0130" and the like into minutes ahead of UTC. */
export function parseZoneOffset(zone: string): number {
  const [, sign, hours = 0, minutes = 0] = /^([-+])(\d\d):?(\d\d)?$/.exec(zone) ?? [];
  return (sign === "-" ? -1 : 1) * (60 * Number(hours) + Number(minutes));
}

/** Parses a date into days, or a time into microseconds. A time may name a zone, such as Europe/Paris. */
function timeFromText(text: string, type: ScalarType): Scalar {
  const time = parseTime(text, type === "date" ? "sqlDate" : "sqlTimestamp");
  if (!time) return null;
  return type === "date"
    ? floorToDay(time)
    : time.zone === undefined
      ? time.micros
      : localToUtc(time.micros, time.zone);
}

/** Returns null if the text is not a valid value of the type. */
export function fromText(padded: string, type: Exclude<ScalarType, "float" | "text">): Scalar {
  const text = padded.trim();
  if (type === "int")
    return /^[-+]?\d{1,40}$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text) ? BigInt(text) : null;
  if (type === "boolean")
    return /^(true|t|yes|y|1)$/i.test(text) ? true : /^(false|f|no|n|0)$/i.test(text) ? false : null;
  return timeFromText(text, type);
}
