// `sequence`, which makes a list of integers, dates or times.
import { at, range } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { MILLIS_PER_DAY } from "../../columns/values.js";
import type { ColumnRef } from "../plan/expression.js";
import { badQuery, call, describeNode, getArgs, isCall, literal, stripSerial } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import { coerce, coerceToCommonType, toListType } from "../plan/types.js";
import { scalar } from "./define.js";
import { ANY, INTEGER, firstType, optional } from "./params.js";

type Whole = number | bigint;

const LONGEST_LIST = 1 << 24;
const MICROS_PER_DAY = 1000n * BigInt(MILLIS_PER_DAY);

/** The count of the values from `start` to `stop`, both included, that are `step` apart. */
function countSteps(start: bigint, stop: bigint, step: bigint): number {
  if (start === stop) return 1;
  if (step === 0n || stop > start !== step > 0n)
    throw new RateloomError("BAD_INPUT", "the step of a sequence must lead from its start towards its stop");
  const count = (stop - start) / step + 1n;
  if (count <= LONGEST_LIST) return Number(count);
  throw new RateloomError("LIMIT", `a sequence of ${count} values is too long for one list. Use range() in FROM.`);
}

/** Adds months to a time in microseconds. A day past the end of the new month becomes its last day. */
function addMonths(micros: bigint, months: number): bigint {
  const clock = ((micros % MICROS_PER_DAY) + MICROS_PER_DAY) % MICROS_PER_DAY;
  const date = new Date(Number((micros - clock) / 1000n));
  const day = date.getUTCDate();
  date.setUTCMonth(date.getUTCMonth() + months + 1, 0);
  return 1000n * BigInt(date.setUTCDate(Math.min(day, date.getUTCDate()))) + clock;
}

function listTimes(start: bigint, stop: bigint, months: number, micros: bigint): bigint[] {
  // No month is shorter than 28 days, so this count is enough.
  const most = countSteps(start, stop, BigInt(months) * 28n * MICROS_PER_DAY + micros);
  const times = range(most).map((index) => addMonths(start, months * index) + micros * BigInt(index));
  return times.filter((time) => (stop >= start ? time <= stop : time >= stop));
}

/** The arguments are the start, the stop, and the step's months and microseconds. With neither, the step is a day. */
scalar({
  name: "time_sequence",
  isInternal: true,
  takes: [ANY, ANY, INTEGER, INTEGER],
  check(args, what) {
    const ends = coerceToCommonType(args.slice(0, 2), what, false).map((end) =>
      end.type === "null" ? coerce(end, "date") : end,
    );
    const micros = at(args, 3);
    const isWholeDays = micros.kind === "literal" && BigInt(micros.value as Whole) % MICROS_PER_DAY === 0n;
    if (firstType(ends) === "timestamp" || (firstType(ends) === "date" && isWholeDays))
      return [...ends, ...args.slice(2)];
    throw badQuery(`${what()} needs two integers, two times, or two dates and whole days. Use cast to convert them.`);
  },
  gives: (args) => toListType(firstType(args)),
  apply([first, last, months, micros]: [Whole, Whole, Whole, Whole], [type]) {
    const unit = type === "date" ? MICROS_PER_DAY : 1n;
    const day = last < first ? -MICROS_PER_DAY : MICROS_PER_DAY;
    const step = months === 0 && micros === 0 ? day : BigInt(micros);
    return listTimes(unit * BigInt(first), unit * BigInt(last), Number(months), step).map((time) => time / unit);
  },
  spark(args, sql) {
    const [months = 0n, micros = 0n] = args.slice(2).map(({ constant }) => BigInt(constant as Whole));
    const step = `make_interval(0, ${months}, 0, ${micros / MICROS_PER_DAY}, 0, 0, ${micros % MICROS_PER_DAY}BD / 1000000)`;
    return sql("sequence", ...args.slice(0, 2), ...(months === 0n && micros === 0n ? [] : [step]));
  },
});

function stepByInterval(ends: Node[], step: Node): Node {
  const [months = 0n, days = 0n, micros = 0n] = getArgs(step).map((part) =>
    part.kind === "literal" ? (part.value as bigint) : 0n,
  );
  const rest = days * MICROS_PER_DAY + micros;
  if ((months === 0n && rest === 0n) || months * rest < 0n) throw badQuery("the step of a sequence must lead one way");
  const label = describeNode(call("sequence", ...ends, step), stripSerial);
  return { ...call("time_sequence", ...ends, literal(months), literal(rest)), label };
}

/**
 * A list from `start` to `stop`, both included. The default step is 1 or -1, or a day for dates and times, whose step in
 * SQL may be an interval.
 */
export const sequence = scalar<[start: ColumnRef | number, stop: ColumnRef | number, step?: ColumnRef | number]>({
  name: "sequence",
  takes: [INTEGER, INTEGER, optional(INTEGER)],
  gives: "list<int>",
  rewrite: (args) => (args[2] && isCall(args[2], "interval") ? stepByInterval(args.slice(0, 2), args[2]) : undefined),
  expand: (args) =>
    args.length === 2 && args.some(({ type }) => type === "date" || type === "timestamp")
      ? call("time_sequence", ...args, literal(0), literal(0))
      : undefined,
  apply([start, stop, step = stop < start ? -1 : 1]: [Whole, Whole, Whole?]) {
    const indexes = range(countSteps(BigInt(start), BigInt(stop), BigInt(step)));
    if (typeof start === "number" && typeof step === "number" && Number.isSafeInteger(Number(stop) - start))
      return indexes.map((index) => start + index * step);
    return indexes.map((index) => BigInt(start) + BigInt(index) * BigInt(step));
  },
});
