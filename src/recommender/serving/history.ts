// Converts a history, the ratings of someone whom the model need not know, to one sparse row of the model's items.
import { aNumber, anObject } from "../../base/checks.js";
import type { Check } from "../../base/checks.js";
import { RateloomError } from "../../base/errors.js";
import { plural } from "../../base/wording.js";
import type { Job } from "../../runtime/job.js";
import { findRowRules, openBlocks } from "../data/block.js";
import { findEventWeight, readEventType } from "../data/event-types.js";
import { aListedId } from "../data/ids.js";
import type { Id } from "../data/ids.js";
import { countEntries, emptySlice } from "../data/slices.js";
import type { RowSlice } from "../data/slices.js";
import { convertToDays } from "../data/times.js";
import type { Clock, ModelBase } from "../state/state.js";

/** One rating of a user whom the model need not know. "als", "biased" and "bayes" need `rating`. */
export interface HistoryEntry {
  item: Id;
  rating?: number;
  /** In place of a rating, for a model that was trained on types of events: one of those types. */
  event?: string;
  /** For "next" and a model with a half-life: a date, its text, or seconds since 1970. Without one, the entry is as recent as any, and follows those before it. */
  time?: Date | number | string;
}

/** On a scale of stars, an entry without a rating is placed this far up the scale. */
const UNRATED_SHARE = 0.8;

export const aHistoryEntry: Check<HistoryEntry> = (name, value) => {
  const entry = anObject(name, value);
  const { item, rating, time } = entry;
  const event = readEventType(entry);
  return {
    item: aListedId("an item of the history", item),
    rating: rating === undefined || rating === null ? undefined : aNumber("a rating of the history", rating),
    event,
    // The time is checked later, and only by a model that has a clock.
    time: (time ?? undefined) as HistoryEntry["time"],
  };
};

/** An id stands for an entry that has only that item. */
export const aSessionEntry: Check<HistoryEntry> = (name, value) =>
  aHistoryEntry(name, typeof value === "object" && value !== null ? value : { item: value });

/** An entry's rating. Events count as 1. A missing rating counts as a liking if the method learns from choices. */
function resolveRating(
  { item, rating, event }: HistoryEntry,
  { settings, traits, stars, eventWeights }: ModelBase,
): number {
  if (eventWeights && event !== undefined && rating === undefined) return findEventWeight(eventWeights, event);
  const liked = stars ? stars.bottom + UNRATED_SHARE * (stars.top - stars.bottom) : 1;
  const value = settings.feedback === "events" ? 1 : (rating ?? (traits.learnsChoices ? liked : NaN));
  if (Number.isFinite(value)) return value;
  throw new RateloomError("BAD_INPUT", `item ${String(item)} of the history needs a rating that is a finite number`);
}

/**
 * Converts each entry's time to the model's clock. A history that ends after the model's latest time is shifted back to
 * end there.
 */
function convertTimes(history: readonly HistoryEntry[], { origin, latest }: Clock): number[] {
  const days = history.map(({ item, time }) =>
    time === undefined ? undefined : convertToDays(`the time of item ${String(item)}`, time) - origin,
  );
  const ahead = days.reduce<number>((most, day = latest) => Math.max(most, day - latest), 0);
  return days.map((day) => (day === undefined ? latest : day - ahead));
}

/**
 * Builds the row by the model's rules for repeats and order. With `own`, the entries follow that row of a known user.
 * Returns undefined if the model knows none of their items.
 */
export async function buildHistoryRow(
  base: ModelBase,
  history: readonly HistoryEntry[],
  job: Job,
  own: RowSlice = emptySlice(1),
): Promise<RowSlice | undefined> {
  const times = base.clock && convertTimes(history, base.clock);
  const entries = history
    .map((entry, place) => ({
      ...entry,
      rating: resolveRating(entry, base),
      row: base.items.findRow(entry.item),
      time: times?.[place] ?? 0,
    }))
    .filter(({ event, rating }) => !base.eventWeights || event === undefined || rating !== 0);
  const known = entries.filter(({ row }) => row !== undefined);
  const unknown = entries.filter(({ row }) => row === undefined);
  if (unknown.length > 0 && (known.length > 0 || countEntries(own) > 0))
    job.note(
      `left out ${plural(unknown.length, "item")} of the history that the model does not know, such as ${String(unknown[0]?.item)}`,
    );
  if (known.length === 0) return undefined;
  const rows = {
    offsets: Uint32Array.of(0, known.length),
    entries: Uint32Array.from(known, ({ row }) => row ?? 0),
    ratings: Float32Array.from(known, ({ rating }) => rating),
    times: times && Float64Array.from(known, ({ time }) => time),
  };
  const sources = [own.rows, rows].map((source) => ({ rows: source, picks: Uint32Array.of(0) }));
  const rules = findRowRules(base.settings.repeats, base.traits);
  return openBlocks([await job.call("combineBlock", { sources, rules }, 20 * (known.length + countEntries(own)))])[0];
}
