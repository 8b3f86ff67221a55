import { at, prefixSums, sum } from "../collections.js";
import { sharedArray } from "../columns/shared.js";
import { NO_ROW } from "../columns/table.js";
import { RateloomError } from "../errors.js";
import type { ErrorSums, Factors, RankingSums, SparseRows } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { formatCount, plural } from "../wording.js";
import { sliceFactors, zeroFactors } from "./factors.js";
import { IdSet } from "./ids.js";
import { buildLayout, entriesOf, rowsOf, shardsIn } from "./layout.js";
import type { Shard } from "./layout.js";
import { SWAP_HINT, sidesOf } from "./predict.js";
import type { Ratings } from "./ratings.js";
import { hasBiases } from "./settings.js";
import { scorerOf } from "./state.js";
import type { Cold, IterationReport, ModelState } from "./state.js";
import { searchNanos, userBlocks } from "./top.js";

/** Means over the users who have a relevant item, by Spark's definitions. */
export interface RankingScores {
  precision: number;
  recall: number;
  map: number;
  ndcg: number;
}

export interface RankingMetrics extends RankingScores {
  top: number;
  users: number;
  /** Of recommending the most rated items. */
  baseline: RankingScores;
}

export interface Metrics {
  rmse: number;
  mse: number;
  mae: number;
  /** Null if all the ratings are equal. */
  r2: number | null;
  /** The pairs that these cover. */
  evaluated: number;
  /** The pairs with a user or item that the model does not know. With `cold: "fallback"` they are evaluated too. */
  cold: number;
  /** Of the mean plus a user's and an item's bias, on the same pairs. Null for an imported model. */
  baseline: { rmse: number; mae: number } | null;
  /** Present if `top` was given. */
  ranking?: RankingMetrics;
}

/** Users whose lists make a point of the learning curve. */
const VALIDATION_USERS = 8192;

export function defaultCold({ settings }: ModelState): Cold {
  return hasBiases(settings.method) ? "fallback" : "empty";
}

export function metricsOf(sums: ErrorSums, hasBaseline: boolean): Metrics {
  const { evaluated, cold, squared } = sums;
  if (evaluated === 0) {
    const problem =
      cold === 0
        ? "there are no ratings to evaluate"
        : `the model knows the user and item of none of the ${cold} pairs. ${SWAP_HINT}`;
    throw new RateloomError("BAD_INPUT", problem);
  }
  const variation = sums.ratingSquares - sums.ratingSum ** 2 / evaluated;
  return {
    rmse: Math.sqrt(squared / evaluated),
    mse: squared / evaluated,
    mae: sums.absolute / evaluated,
    r2: variation > 1e-12 * sums.ratingSquares ? 1 - squared / variation : null,
    evaluated,
    cold,
    baseline: hasBaseline
      ? { rmse: Math.sqrt(sums.baselineSquared / evaluated), mae: sums.baselineAbsolute / evaluated }
      : null,
  };
}

export async function regressionMetrics(state: ModelState, test: Ratings, cold: Cold, job: Job): Promise<Metrics> {
  const scorer = await scorerOf(state, cold, job);
  const onesOf = (batch: number): Uint8Array => sharedArray(Uint8Array, at(test.lengths, batch)).fill(1);
  const parts = await job.map(
    "predictionErrors",
    (await sidesOf(state, test, job)).map((sides, batch) => ({
      scorer,
      ...sides,
      ratings: test.rating?.chunks[batch]?.values ?? onesOf(batch),
      mean: state.mean,
      userBiases: state.userBiases,
      itemBiases: state.itemBiases,
    })),
    { nanos: test.count * (10 + scorer.users.stride / 2) },
  );
  const sums: ErrorSums = {
    evaluated: 0,
    cold: 0,
    squared: 0,
    absolute: 0,
    baselineSquared: 0,
    baselineAbsolute: 0,
    ratingSum: 0,
    ratingSquares: 0,
  };
  for (const part of parts) {
    for (const name of Object.keys(sums) as (keyof ErrorSums)[]) sums[name] += part[name];
  }
  return metricsOf(sums, state.ratings > 0);
}

/** One factor a row, so that the popularity baseline runs on the model's own kernel. */
function singleFactors(values: ArrayLike<number>): Factors {
  const factors = zeroFactors(values.length, 1);
  for (let row = 0; row < values.length; row++) factors.values[row * factors.stride] = at(values, row);
  return factors;
}

/** What the users of a block rated in training. */
function seenIn({ seen }: ModelState, block: Shard): SparseRows {
  return at(shardsIn(seen, block.firstRow, block.firstRow + rowsOf(block)), 0).rows;
}

/** `itemRows` takes the blocks' columns to the model's items. */
async function noteOverlap(
  state: ModelState,
  blocks: readonly Shard[],
  itemRows: Uint32Array,
  job: Job,
): Promise<void> {
  const requests = blocks.map((block) => ({ rows: block.rows, others: seenIn(state, block), columns: itemRows }));
  const shared = sum(await job.map("countSharedEntries", requests, { nanos: 3 * state.ratings }));
  if (shared === 0) return;
  job.note(
    `${formatCount(shared)} of ${plural(sum(blocks.map(entriesOf)), "relevant test pair")} are also in the training data. ` +
      "A list leaves out what its user rated in training, so these count as misses. Keep the two sets apart.",
  );
}

/** `relevant` holds the pairs that a list should find. Lists leave out what the user rated in training. */
export async function rankingMetrics(
  state: ModelState,
  relevant: Ratings,
  top: number,
  job: Job,
  mostUsers = Infinity,
): Promise<RankingMetrics> {
  const { users, items, weights } = state;
  if (relevant.count === 0)
    throw new RateloomError(
      "BAD_INPUT",
      "no test pair is relevant, so lists cannot be scored. Lower the least relevant rating.",
    );
  const testUsers = await IdSet.of(relevant.user, job);
  const testItems = await IdSet.of(relevant.item, job);
  // Unknown users share a row past the last, which nothing reads.
  const indices = (await testUsers.ids.rowsIn(users, job)).map((row) => (row === NO_ROW ? users.count : row));
  const user = { column: relevant.user, lookup: { ...testUsers.lookup, indices }, count: users.count + 1 };
  const item = { column: relevant.item, lookup: testItems.lookup, count: testItems.ids.count };
  const wanted = await buildLayout([user, item], { repeats: "last" }, job);
  const itemRows = await testItems.ids.rowsIn(items, job);
  const filled = userBlocks(state, top)
    .flatMap((block) => shardsIn(wanted, block.firstRow, block.firstRow + rowsOf(block)))
    .filter((block) => entriesOf(block) > 0);
  const usersBefore = prefixSums(filled.map(rowsOf));
  const blocks = filled.filter((_, index) => at(usersBefore, index) < mostUsers);

  // A sample of the users would give a count that the full evaluation contradicts.
  if (mostUsers === Infinity) await noteOverlap(state, blocks, itemRows, job);

  const score = async (
    queriesOf: (from: number, to: number) => Factors,
    candidates: Factors,
    width: number,
  ): Promise<RankingScores & { users: number }> => {
    const requests = blocks.map((block) => {
      const queries = queriesOf(block.firstRow, block.firstRow + rowsOf(block));
      return { queries, candidates, width, top, excluded: seenIn(state, block) };
    });
    const lists = await job.map("topLists", requests, {
      nanos: searchNanos(sum(blocks.map(rowsOf)), items.count, width),
    });
    const parts = await job.map(
      "rankingSums",
      lists.map(({ offsets, indices: entries }, index) => ({
        lists: { offsets, entries },
        relevant: at(blocks, index).rows,
        items: itemRows,
        top,
      })),
      { nanos: 30 * relevant.count },
    );
    const scored = sum(parts.map((part) => part.users));
    const mean = (name: keyof RankingSums): number => sum(parts.map((part) => part[name])) / Math.max(1, scored);
    return {
      users: scored,
      precision: mean("precision"),
      recall: mean("recall"),
      map: mean("averagePrecision"),
      ndcg: mean("ndcg"),
    };
  };
  const own = await score((from, to) => sliceFactors(weights.users, from, to), weights.items, weights.width);
  const ones = singleFactors(new Uint8Array(Math.max(0, ...blocks.map(rowsOf))).fill(1));
  const { precision, recall, map, ndcg } = await score(
    (from, to) => sliceFactors(ones, 0, to - from),
    singleFactors(state.itemCounts),
    1,
  );
  return { top, ...own, baseline: { precision, recall, map, ndcg } };
}

export async function validationScore(
  state: ModelState,
  validation: Ratings,
  job: Job,
): Promise<Omit<IterationReport, "iteration">> {
  if (state.settings.method === "implicit")
    return { ndcg: (await rankingMetrics(state, validation, 10, job, VALIDATION_USERS)).ndcg };
  return { rmse: (await regressionMetrics(state, validation, defaultCold(state), job)).rmse };
}
