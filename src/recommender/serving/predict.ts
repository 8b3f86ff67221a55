// Implements `Model.predict`: streams pairs through the prediction kernel, and explains cold pairs, whose user or item
// the model does not know.
import { at, sum } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { formatCount, option, plural } from "../../base/wording.js";
import { sharedArray } from "../../columns/shared.js";
import { cutBatches, rowCount, sliceChunk } from "../../columns/table.js";
import type { Column, Table } from "../../columns/table.js";
import { chunkValues } from "../../columns/values.js";
import type { PairColumns } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { Id, IdSet } from "../data/ids.js";
import { checkTimedRatings } from "../data/ratings.js";
import type { Ratings } from "../data/ratings.js";
import { readDays } from "../data/times.js";
import type { ModelProducer } from "../state/remote.js";
import type { Cold, ModelState } from "../state/state.js";
import { requirePredictor, preparePredictor } from "./predictor.js";

const COLD_OUTCOMES: Record<Cold, string> = {
  empty: "their prediction is empty",
  drop: "they are left out",
  fallback: "the average user or item stands in",
};

/** How many pairs are sampled to explain why many are cold. */
const SAMPLED_PAIRS = 500;

/** Guesses from the first pairs why many are cold: swapped columns, new users or new items. */
export function explainCold({ users, items }: ModelState, { user, item }: Ratings): string {
  const measureKnownShare = (ids: IdSet, column: Column): number => {
    const [chunk] = column.chunks;
    const values = chunk ? chunkValues(column, sliceChunk(chunk, 0, Math.min(SAMPLED_PAIRS, chunk.values.length))) : [];
    return values.filter((id) => ids.findRow(id as Id) !== undefined).length / values.length;
  };
  if (Math.min(measureKnownShare(items, user), measureKnownShare(users, item)) > 0.9)
    return `Users and items seem to be swapped. ${option("columns")} sets their order.`;
  const knownUsers = measureKnownShare(users, user);
  const knownItems = measureKnownShare(items, item);
  if (knownUsers + knownItems === 0)
    return `Their users and their items are all new. If they are swapped, ${option("columns")} sets their order.`;
  return knownUsers <= knownItems
    ? "Their users are new, as later users are in a split by time. A split by user keeps each user in training."
    : "Their items are new.";
}

/** Words the note that `cold` of the `pairs` were cold. `cause` is added only if over half were. */
export function describeColdPairs(cold: number, pairs: number, rule: Cold, cause = ""): string {
  const hint = cause && cold > pairs / 2 ? ` ${cause}` : "";
  return `${formatCount(cold)} of ${plural(pairs, "pair")} have a user or item that the model does not know: ${COLD_OUTCOMES[rule]}.${hint}`;
}

const NO_TIMES_NOTE = "the pairs have no column time, so their predictions leave out the model's drift";

/**
 * Prepares each batch for the kernels: its ids, the lookups that find them in the model, and for a model with drift its
 * times. Drift is the change of the biases with time.
 */
export async function preparePairs(state: ModelState, { user, item, time }: Ratings, job: Job): Promise<PairColumns[]> {
  const userLookup = await state.users.buildLookup(user, job);
  const itemLookup = await state.items.buildLookup(item, job);
  const drift = state.scorer.predictor?.drift;
  const days = drift && time && (await readDays(time, state.clock, job));
  if (drift && !time) job.note(NO_TIMES_NOTE);
  return user.chunks.map(({ values }, batch) => ({
    users: { ids: values, lookup: userLookup },
    items: { ids: at(item.chunks, batch).values, lookup: itemLookup },
    drift,
    times: days?.[batch],
  }));
}

/**
 * Gives pairs without times an infinitely distant time, at which the drift has a mean of zero and its full variance.
 */
function fillMissingTimes(pairs: PairColumns): PairColumns {
  if (!pairs.drift || pairs.times) return pairs;
  return { ...pairs, times: sharedArray(Float64Array, pairs.users.ids.length).fill(Infinity) };
}

/** Makes the producer of predictions. Its one input has the columns user and item, and perhaps time. */
export function producePredictions(state: ModelState, rule: Cold, hasUncertainty: boolean): ModelProducer {
  const { findVariances } = requirePredictor(state);
  async function* run(inputs: AsyncIterable<Table>[], job: Job): AsyncGenerator<Table> {
    const predictor = await preparePredictor(state, rule, job);
    const variances = hasUncertainty ? await findVariances?.(job) : undefined;
    let cold = 0;
    let count = 0;
    let cause: string | undefined;
    for await (const part of at(inputs, 0)) {
      const table = cutBatches(part, tuning.batchRows);
      const checked = checkTimedRatings(table);
      const batches = await preparePairs(state, checked, job);
      const results = await job.map(
        "predictPairs",
        batches.map((pairs) => ({ predictor, pairs: variances ? fillMissingTimes(pairs) : pairs, variances })),
        { nanos: rowCount(table) * estimatePairNanos(state) },
      );
      cold += sum(results.map((result) => result.cold));
      count += rowCount(table);
      if (cold > count / 2) cause ??= explainCold(state, checked);
      const columns: Column[] = [
        ...table.columns.slice(0, 2),
        { name: "prediction", type: "float", chunks: results.map(({ chunk }) => chunk) },
      ];
      if (variances)
        columns.push({ name: "stddev", type: "float", chunks: results.flatMap(({ deviations }) => deviations ?? []) });
      yield { ...table, columns };
    }
    if (cold > 0) job.note(describeColdPairs(cold, count, rule, cause));
  }
  const added = hasUncertainty ? ["prediction", "stddev"] : ["prediction"];
  return {
    label: "predict",
    columns: ["user", "item", ...added],
    types: (inputs) => [...at(inputs, 0).slice(0, 2), ...added.map(() => "float" as const)],
    run,
    state,
    task: { cold: rule },
  };
}

/** About the time that predicting one pair takes. */
export function estimatePairNanos(state: ModelState): number {
  return 10 + requirePredictor(state).weights.users.stride / 2 + (state.scorer.predictor?.drift ? 200 : 0);
}
