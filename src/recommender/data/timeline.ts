// Surveys a sample of the events' times: whether they come from a clock, how long they span, and how users return.
// Each user's row must be in time order.
import { at } from "../../base/collections.js";
import type { Clock } from "../state/state.js";
import type { Interactions } from "./interactions.js";
import { countRows } from "./slices.js";

const SAMPLED_EVENTS = 50_000;
const SAMPLED_USERS = 20_000;
/** The share of the events that the latest period has. */
const PERIOD_SHARE = 0.1;
/** If fewer of some later events' users than this were there before, the users are single visits. */
export const LEAST_RETURNING_SHARE = 0.03;
/** Positions are small numbers. Read as seconds since 1970, they end before this day. */
const LATEST_POSITION_DAYS = 1000;

/** Times that can be compared from one user to another. All are days on the model's clock. */
export interface Period {
  /** The days from the early events to the late ones, without strays at either end. */
  span: number;
  /** The latest period has the events after this time. */
  start: number;
  /** The share of all users who have events both before the period and in it. */
  returning: number;
  /** The share of all users who have events in it. */
  active: number;
}

export interface Timeline {
  /** Absent if the times are all alike, or are only positions within each user's events. */
  period?: Period;
  /** Whether most users' events lie within a day, as those of a session do. */
  isBrief: boolean;
}

function sampleTimes({ blocks, count }: Interactions): Float64Array {
  const step = Math.ceil(count / SAMPLED_EVENTS);
  const sample: number[] = [];
  let entry = 0;
  for (const { times = [] } of blocks.map(({ rows }) => rows)) {
    for (; entry < times.length; entry += step) sample.push(times[entry] ?? 0);
    entry -= times.length;
  }
  return Float64Array.from(sample).sort();
}

/** The first and the last time of some users. */
function sampleVisits({ blocks, users }: Interactions): { first: number; last: number }[] {
  const step = Math.ceil(users.count / SAMPLED_USERS);
  const visits = [];
  let row = 0;
  for (const block of blocks) {
    const { offsets, times = [] } = block.rows;
    for (; row < countRows(block); row += step)
      visits.push({ first: times[at(offsets, row)] ?? 0, last: times[at(offsets, row + 1) - 1] ?? 0 });
    row -= countRows(block);
  }
  return visits;
}

export function surveyTimeline(events: Interactions, clock: Clock | undefined): Timeline {
  const times = sampleTimes(events);
  const visits = sampleVisits(events);
  const quantile = (share: number): number => at(times, Math.floor(share * (times.length - 1)));
  const shareOfUsers = (test: (visit: (typeof visits)[number]) => boolean): number =>
    visits.filter(test).length / visits.length;
  // After a split, some users' first positions may be missing.
  const earliest = visits.reduce((least, { first }) => Math.min(least, first), Infinity);
  const arePositions =
    (clock?.origin ?? 0) < LATEST_POSITION_DAYS && shareOfUsers(({ first }) => first === earliest) > 0.5;
  const span = quantile(0.98) - quantile(0.05) || quantile(1) - quantile(0);
  if (arePositions || span === 0) return { isBrief: true };
  // If the last time alone has over a tenth of the events, the period is that time.
  const start = Math.min(quantile(1 - PERIOD_SHARE), times.findLast((time) => time < quantile(1)) ?? Infinity);
  const returning = shareOfUsers(({ first, last }) => first <= start && last > start);
  return {
    period: { span, start, returning, active: shareOfUsers(({ last }) => last > start) },
    // Users with one event say nothing of how long a visit is.
    isBrief:
      shareOfUsers(({ first, last }) => last > first && last - first < 1) >
      shareOfUsers(({ first, last }) => last - first >= 1),
  };
}
