// The cases that lists are scored on. A case is a history, with the relevant items that its list should find.
// Held-out pairs give a case for each known user. Test sessions give one for each event but a session's first.
import { at, prefixSums, sum } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { option } from "../../base/wording.js";
import { sharedArray, sharedCopy } from "../../columns/shared.js";
import { NO_ROW } from "../../columns/table.js";
import type { DataFrame } from "../../query/frame/frame.js";
import { col } from "../../query/functions/core.js";
import type { Job } from "../../runtime/job.js";
import { allRowNumbers } from "../../runtime/memory.js";
import { applyRowRules, findRowRules, openBlocks } from "../data/block.js";
import { holdOut } from "../data/hold-out.js";
import { IdSet } from "../data/ids.js";
import { layOutNumbered } from "../data/lay-out.js";
import { selectRatingColumns } from "../data/ratings.js";
import type { Ratings } from "../data/ratings.js";
import { countEntries, countRows, cutByRows, cutEvenly, sliceRange, totalEntries } from "../data/slices.js";
import type { RowSlice, RowSlices } from "../data/slices.js";
import { readInteractions, selectTrainingColumns } from "../data/training-data.js";
import type { ModelState } from "../state/state.js";

/** How many events of test sessions become cases at a time, since each case has a copy of the events before it. */
const SESSION_EVENTS_AT_ONCE = 20_000;

export interface TestCases {
  /** The model, whose scorer has the cases' users. */
  state: ModelState;
  /** Slices of users with their relevant items. */
  blocks: RowSlice[];
  /** For each block, its users' histories. */
  seen: RowSlice[];
  /** Maps the blocks' columns to the model's items, or to `NO_ROW`. */
  itemRows: Uint32Array;
}

/** Selects the pairs that a list should find: those rated at least `least`, or by default above zero. */
export function selectRelevantPairs(ratings: DataFrame, least: number | undefined): DataFrame {
  const pairs = selectRatingColumns(ratings, least === undefined);
  if (!pairs.columns.includes("rating")) return pairs;
  return pairs.where(least === undefined ? col("rating").gt(0) : col("rating").gte(least)).drop("rating");
}

export function noRelevantPairsError(): RateloomError {
  const cure = "Hold out more ratings, or count lower ones as relevant.";
  return new RateloomError("BAD_INPUT", `no test pair is relevant, so lists cannot be scored. ${cure}`);
}

/**
 * Groups the relevant pairs by user, cut like the `candidates` slices. It stops taking slices once it has `mostUsers`.
 */
export async function groupRelevantPairs(
  state: ModelState,
  pairs: Ratings,
  candidates: RowSlices,
  mostUsers: number,
  job: Job,
): Promise<TestCases> {
  const { users, items } = state;
  if (pairs.count === 0) throw noRelevantPairsError();
  const testUsers = await IdSet.fromColumn(pairs.user, job);
  const testItems = await IdSet.fromColumn(pairs.item, job);
  // Unknown users share a row past the last, which nothing reads.
  const indices = (await testUsers.ids.findRowsIn(users, job)).map((row) => (row === NO_ROW ? users.count : row));
  const user = { lookup: { ...testUsers.lookup, indices }, count: users.count + 1 };
  const item = { lookup: testItems.lookup, count: testItems.ids.count };
  const withRepeats = openBlocks(await layOutNumbered(pairs, { user, item }, job));
  const distinctPairs = openBlocks(await applyRowRules(withRepeats, { merge: "last" }, item.count, job));
  const sliceLike = (slices: RowSlices, block: RowSlice): RowSlice[] =>
    sliceRange(slices, block.firstRow, block.firstRow + countRows(block));
  const nonEmpty = candidates
    .flatMap((block) => sliceLike(distinctPairs, block))
    .filter((block) => countEntries(block) > 0);
  const usersBefore = prefixSums(nonEmpty.map(countRows));
  const blocks = nonEmpty.filter((_, index) => at(usersBefore, index) < mostUsers);
  const seen = blocks.flatMap((block) => sliceLike(state.seen.blocks, block));
  return { state, blocks, seen, itemRows: await testItems.ids.findRowsIn(items, job) };
}

/** Counts the relevant pairs that their histories have too. */
export async function countRepeats({ blocks, seen, itemRows }: TestCases, job: Job): Promise<number> {
  const requests = blocks.map(({ rows }, index) => ({ rows, others: at(seen, index).rows, columns: itemRows }));
  return sum(await job.map("countSharedEntries", requests, { nanos: 3 * totalEntries(seen) }));
}

/** A row for each case, which has its target if that is relevant. */
async function keepRelevantTargets({ rows }: RowSlice, least: number | undefined, job: Job): Promise<RowSlice> {
  const count = rows.offsets.length - 1;
  const ratings = await job.call("sampleRatings", { rows, first: 0, step: 1 }, 5 * count);
  const offsets = sharedArray(Uint32Array, count + 1);
  const entries: number[] = [];
  ratings.forEach((rating, row) => {
    if (least === undefined ? rating > 0 : rating >= least)
      entries.push(at(rows.entries, row) >>> (rows.isPacked ? 8 : 0));
    offsets[row + 1] = entries.length;
  });
  return { firstRow: 0, rows: { offsets, entries: sharedCopy(Uint32Array.from(entries)) } };
}

/**
 * Takes each user of the test ratings as a session of someone new, and yields the cases in groups. An item that the
 * model does not know is left out of histories, and is missed as a target.
 */
export async function* listSessionCases(
  state: ModelState,
  test: DataFrame,
  { relevant, taskRows }: { relevant?: number; taskRows: number },
  job: Job,
): AsyncGenerator<TestCases> {
  const { settings, traits } = state;
  const columns = selectTrainingColumns(test, { ...traits, timesFor: option("sessions", true) }, settings.feedback);
  const events = await (await readInteractions(columns, job)).interactions.withRules({ inTimeOrder: true }, job);
  if (events.count === events.users.count)
    throw new RateloomError(
      "BAD_INPUT",
      "no test session has two events, so none has an event to predict from an earlier one",
    );
  const itemRows = await events.items.findRowsIn(state.items, job);
  const plan = {
    holding: "allButFirst",
    caseShare: 1,
    keptShare: 0,
    seed: 0,
    rules: findRowRules(settings.repeats, traits),
  } as const;
  for (const slice of events.blocks.flatMap((block) => cutEvenly(block, SESSION_EVENTS_AT_ONCE))) {
    using lease = job.lease();
    for (const { histories, targets } of (await holdOut([slice], plan, lease, job)).cases) {
      const sources = [{ rows: histories.rows, picks: allRowNumbers(countRows(histories)), columns: itemRows }];
      const known = at(
        openBlocks([await job.call("combineBlock", { sources, rules: {} }, 10 * countEntries(histories))]),
        0,
      );
      yield {
        state: { ...state, scorer: await state.scorer.foldInHistory(known, job) },
        blocks: cutByRows(await keepRelevantTargets(targets, relevant, job), taskRows),
        seen: cutByRows(known, taskRows),
        itemRows,
      };
    }
  }
}
