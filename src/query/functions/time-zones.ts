// Functions that move times between zones. A timestamp has no zone of its own, so they shift its clock time.
//
// Asking for a zone's offset is slow, and times hardly repeat. But an offset changes at most once in a day. So `apply`
// describes each day, and the kernels then choose each row's offset from that description.
import { at, bisect } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import type { ColumnRef, Expr } from "../plan/expression.js";
import { call, literal } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import type { ScalarEntry } from "../plan/registry.js";
import { MICROS, asTime, timeToDays } from "./calendar.js";
import { scalar } from "./define.js";
import { STRING, TIME } from "./params.js";
import { choose, ints, isLess } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";
import { findZone } from "./zones.js";
import type { Zone } from "./zones.js";

type InZone = [time: ColumnRef, zone: string | Expr];

const DAY_SECONDS = 86_400;
/** A day's description has three digits in this base: the offsets before and after its change, and that change's second. */
const BASE = 2 * DAY_SECONDS;

function describeDay(day: number, offsetAt: (millis: number) => number): number {
  const findOffset = (second: number): number => offsetAt(1000 * (DAY_SECONDS * day + second)) / 1000;
  const before = findOffset(0);
  const after = findOffset(DAY_SECONDS - 1);
  const change = before === after ? 0 : bisect(DAY_SECONDS, (second) => findOffset(second) === before);
  return (change * BASE + after + DAY_SECONDS) * BASE + before + DAY_SECONDS;
}

function defineShift(name: string, lookUp: keyof Zone, sign: number): ScalarEntry {
  return {
    name,
    takes: [TIME, STRING],
    gives: "timestamp",
    async compile(args, { perValue }) {
      const time = at(args, 0);
      const description = await perValue([timeToDays(time), at(args, 1)], "int");
      const readDigit = (place: number): TypedExpr => ints.floorMod(ints.floorDivide(description, BASE ** place), BASE);
      const isBefore = isLess(ints.floorMod(time, MICROS.day), ints.times(readDigit(2), MICROS.second));
      const offset = ints.minus(choose(isBefore, readDigit(0), readDigit(1)), DAY_SECONDS);
      return asTime(ints.plus(time, ints.times(offset, sign * MICROS.second)));
    },
    apply([day, zoneName]: [number, string]) {
      const zone = findZone(zoneName);
      if (zone) return describeDay(day, zone[lookUp]);
      const cure = "Give a name such as Europe/Paris, or an offset such as +05:30.";
      throw new RateloomError("BAD_INPUT", `there is no time zone ${JSON.stringify(zoneName)}. ${cure}`);
    },
  };
}

/** What the clocks of a zone, such as `Europe/Paris` or `+05:30`, showed at a time in UTC. */
export const fromUtcTimestamp = scalar<InZone>(defineShift("from_utc_timestamp", "atInstant", 1));

/** The time in UTC at which the clocks of a zone showed this time. */
export const toUtcTimestamp = scalar<InZone>(defineShift("to_utc_timestamp", "atLocal", -1));

/** What the clocks of the second zone showed, when those of the first showed this time. */
export const convertTimezone = scalar<[from: string | Expr, to: string | Expr, time: ColumnRef]>({
  name: "convert_timezone",
  takes: [STRING, STRING, TIME],
  gives: "timestamp",
  expand: ([from = literal(null), to = literal(null), time = literal(null)]: Node[]) =>
    call("from_utc_timestamp", call("to_utc_timestamp", time, from), to),
});
