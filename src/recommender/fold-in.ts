import { aNumber, anObject } from "../arguments.js";
import type { Check } from "../arguments.js";
import { at, range, sum } from "../collections.js";
import { RateloomError } from "../errors.js";
import type { Factors } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { plural } from "../wording.js";
import { baseOf, equationsOf, halfStep, spreadOf } from "./equations.js";
import { sliceFactors, zeroFactors } from "./factors.js";
import { aListedId } from "./ids.js";
import type { Id } from "./ids.js";
import type { Shard } from "./layout.js";
import { hasBiases } from "./settings.js";
import type { Repeats } from "./settings.js";
import type { ModelState } from "./state.js";

/** One rating of a user whom the model need not know. Only "implicit" does without `rating`. */
export interface HistoryEntry {
  item: Id;
  rating?: number;
}

export const aHistoryEntry: Check<HistoryEntry> = (name, value) => {
  const { item, rating } = anObject(name, value);
  return {
    item: aListedId("an item of the history", item),
    rating: rating === undefined || rating === null ? undefined : aNumber("a rating of the history", rating),
  };
};

const MERGES: Record<Repeats, (ratings: number[]) => number[]> = {
  keep: (ratings) => ratings,
  last: (ratings) => ratings.slice(-1),
  mean: (ratings) => [sum(ratings) / ratings.length],
  sum: (ratings) => [sum(ratings)],
};

function knownRatings(
  { items, settings }: ModelState,
  history: readonly HistoryEntry[],
  job: Job,
): [row: number, rating: number][] {
  const byRow = new Map<number, number[]>();
  const unknown = new Array<Id>();
  for (const { item, rating = settings.method === "implicit" ? 1 : NaN } of history) {
    if (!Number.isFinite(rating))
      throw new RateloomError(
        "BAD_INPUT",
        `item ${String(item)} of the history needs a rating that is a finite number`,
      );
    const row = items.rowOf(item);
    if (row === undefined) unknown.push(item);
    else byRow.set(row, [...(byRow.get(row) ?? []), rating]);
  }
  if (byRow.size === 0)
    throw new RateloomError("NOT_FOUND", `the model knows none of the history's ${plural(history.length, "item")}`);
  if (unknown.length > 0)
    job.note(
      `left out ${plural(unknown.length, "item")} of the history that the model does not know, such as ${String(unknown[0])}`,
    );
  return [...byRow].flatMap(([row, ratings]) =>
    MERGES[settings.repeats](ratings).map((rating): [number, number] => [row, rating]),
  );
}

/** Solves one more user against the model's items, as the last half of an iteration would have. */
export async function foldIn(
  state: ModelState,
  history: readonly HistoryEntry[],
  job: Job,
): Promise<{ user: Factors; seen: Shard }> {
  const { settings, weights } = state;
  const rated = knownRatings(state, history, job);
  const { rank } = settings;
  const { samples, priors } = weights;
  const isBiased = hasBiases(settings.method);
  const offsets = Uint32Array.of(0, rated.length);
  const factors = samples * rank;
  const rows = {
    offsets,
    entries: Uint32Array.from(rated.keys()),
    ratings: Float32Array.from(rated, ([, rating]) => rating),
  };
  const equations = equationsOf({ ...settings, solver: "cholesky" }, state.mean);
  const user = zeroFactors(1, weights.width);
  for (const sample of range(samples)) {
    const own = zeroFactors(1, rank + 2 * Number(isBiased));
    const fixed = zeroFactors(rated.length, rank + 2 * Number(isBiased));
    rated.forEach(([row], index) => {
      const { values } = sliceFactors(weights.items, row, row + 1);
      fixed.values.set(values.subarray(sample * rank, (sample + 1) * rank), index * fixed.stride);
      if (isBiased) fixed.values.set([1, at(values, factors)], index * fixed.stride + rank);
    });
    const base = priors
      ? priors.subarray((sample * priors.length) / samples, ((sample + 1) * priors.length) / samples)
      : await baseOf(settings, weights.items, spreadOf(state.scale), job);
    await halfStep(
      { layout: [{ firstRow: 0, rows }], own, fixed, equations: { ...equations, base }, nameOf: () => "the history" },
      job,
    );
    user.values.set(
      own.values.slice(0, rank).map((value) => value / samples),
      sample * rank,
    );
    if (isBiased) user.values.set([1, at(user.values, factors + 1) + at(own.values, rank + 1) / samples], factors);
  }
  return { user, seen: { firstRow: 0, rows: { offsets, entries: Uint32Array.from(rated, ([row]) => row) } } };
}
