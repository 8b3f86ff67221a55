// Makes a frame of what `Model.update` is given, with the ratings and times that the model needs.
import { anObject } from "../base/checks.js";
import { MILLIS_PER_DAY } from "../columns/values.js";
import { ROLES, findEventName, findRole } from "../formats/roles/names.js";
import type { Backend } from "../query/exec/backend.js";
import { DataFrame, aFrame } from "../query/frame/frame.js";
import { col, lit } from "../query/functions/core.js";
import { tableFromRows } from "../query/memory/from-rows.js";
import type { Job } from "../runtime/job.js";
import { findEventWeight, readEventType, weighEvents } from "./data/event-types.js";
import type { Id } from "./data/ids.js";
import { hasTimes } from "./data/ratings.js";
import { convertToDays } from "./data/times.js";
import type { HistoryEntry } from "./serving/history.js";
import type { ModelBase } from "./state/state.js";

/** One row for `update`. For "next", a row without a time comes after all that the model has. */
export interface NewRating extends HistoryEntry {
  user: Id;
}

type Fields = Record<string, unknown>;

/** The first millisecond after the model's latest event, if the model learns order. */
function findNow({ traits, clock }: ModelBase): Date | undefined {
  return traits.learnsOrder && clock
    ? new Date(Math.round((clock.origin + clock.latest) * MILLIS_PER_DAY) + 1)
    : undefined;
}

/** Gives each field its role's name, as for a frame's columns. A note names the fields that have no role. */
function nameFields(given: readonly unknown[], { eventWeights }: ModelBase, job: Job): Fields[] {
  const rows = given.map((row) => anObject("each of the ratings", row));
  const names = [...new Set(rows.flatMap(Object.keys))];
  const fields = ROLES.map((role) => [role, names[findRole(names, role) ?? -1]] as const).filter(([, name]) => name);
  const used = [...fields.map(([, name]) => name), eventWeights && findEventName(names)];
  const unused = names.filter((name) => !used.includes(name));
  if (unused.length > 0)
    job.note(
      `ignored these fields of the new ratings: ${unused.join(", ")}. A row has user, item, rating or event, and time.`,
    );
  return rows.map((row) => ({
    ...Object.fromEntries(fields.map(([role, name = role]) => [role, row[name] ?? undefined])),
    event: readEventType(row),
  }));
}

/** Gives each row its event's weight and, if only some rows have times, the others the latest. */
function completeRows(rows: readonly Fields[], base: ModelBase): Fields[] {
  const { eventWeights } = base;
  const now = rows.some(({ time }) => time === undefined) ? findNow(base) : undefined;
  const toMillis = (time: unknown): number => Math.round(convertToDays("a rating's time", time) * MILLIS_PER_DAY);
  const latest = now && rows.reduce((most, { time }) => Math.max(most, toMillis(time ?? now)), -Infinity);
  // Times that are all numbers stay so, and are read like a file's.
  const needsDates = latest !== undefined || rows.some(({ time }) => time !== undefined && typeof time !== "number");
  return rows.flatMap(({ event, ...row }) => {
    const weight =
      eventWeights && typeof event === "string" && row.rating === undefined
        ? findEventWeight(eventWeights, event)
        : undefined;
    if (weight === 0) return [];
    const millis = needsDates && row.time !== undefined ? toMillis(row.time) : latest;
    return {
      ...row,
      ...(eventWeights && { rating: weight ?? row.rating ?? 1 }),
      ...(millis !== undefined && { time: new Date(millis) }),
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
    const rows = completeRows(nameFields(given, base, job), base);
    return rows.length === 0
      ? undefined
      : new DataFrame({ kind: "table", table: await tableFromRows(rows, {}, job) }, backend);
  }
  const frame = aFrame("ratings", given);
  const now = hasTimes(frame) ? undefined : findNow(base);
  const timed = now ? frame.withColumn("time", lit(now)) : frame;
  const types = frame.columns.includes("rating") ? undefined : findEventName(frame.columns);
  if (!base.eventWeights || types === undefined) return timed;
  return weighEvents(timed.withColumn("event", col(types)), base.eventWeights, job);
}
