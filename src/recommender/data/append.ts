// Adds ratings to blocks of users, and adds or removes users and items. Only the blocks that this touches are replaced.
//
// A block does not record its first user, so users who come or go in other blocks do not touch it. Items do, if the
// numbers of the known ones change.
import { at } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { sharedArray } from "../../columns/shared.js";
import { NO_ROW } from "../../columns/table.js";
import type { RowRules, RowSource } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { allRowNumbers, alignedArray } from "../../runtime/memory.js";
import type { IdSet } from "./ids.js";
import { Interactions } from "./interactions.js";
import { invertRows } from "./row-numbers.js";
import { copyArrays, countEntries, countRows, cutCombinedRows } from "./slices.js";
import type { RowSlice } from "./slices.js";

/** Updates do not cut the ratings into many more blocks than this, since each block costs time in every later pass. */
const MOST_PIECES = 256;

/** Maps the rows of one side across a change. `NO_ROW` stands for a row that was added, or removed. */
export interface Renumbering {
  /** For each row after the change, its number before it. */
  earlier: Uint32Array;
  /** For each row before the change, its number after it. */
  later: Uint32Array;
}

export async function renumberRows(before: IdSet, after: IdSet, job: Job): Promise<Renumbering> {
  const later = before === after ? allRowNumbers(before.count) : await before.findRowsIn(after, job);
  return { earlier: before === after ? later : invertRows(later, after.count), later };
}

/** A change to a model's ratings. */
export interface RatingsChange {
  /** The ids after the change. */
  users: IdSet;
  items: IdSet;
  userRows: Renumbering;
  itemRows: Renumbering;
  /** The users who gain ratings, and a row of the new ratings for each. */
  raters: Uint32Array;
  added: RowSlice;
}

/** Whether the remaining rows keep their order. The order changes when integer ids have become text. */
function keepsOrder({ later }: Renumbering): boolean {
  let last = -1;
  for (const row of later) {
    if (row === NO_ROW) continue;
    if (row < last) return false;
    last = row;
  }
  return true;
}

/** The new number of the first user of each block, and then the count of users. A new user joins the block before. */
function findNewBounds(blocks: readonly RowSlice[], { earlier, later }: Renumbering): number[] {
  const findStart = ({ firstRow }: RowSlice): number =>
    firstRow === 0 ? 0 : (later.subarray(firstRow).find((row) => row !== NO_ROW) ?? earlier.length);
  return [...blocks.map(findStart), earlier.length];
}

/**
 * Returns the ratings after the change. Untouched blocks are shared with `before`. `rules` say how repeated pairs are
 * merged, and whether rows are sorted by time.
 */
export async function appendRatings(
  before: Interactions,
  { users, items, userRows, itemRows, raters, added }: RatingsChange,
  rules: RowRules,
  job: Job,
): Promise<Interactions> {
  using lease = job.lease();
  const isInOrder = keepsOrder(userRows);
  // If the users' order has changed, all blocks are merged into one, from which the rows can be picked in any order.
  const blocks = isInOrder ? before.blocks : [await before.pickUsers(allRowNumbers(before.users.count), job, lease)];
  const bounds = findNewBounds(blocks, userRows);
  // The items' new numbers, or undefined if all known items keep theirs.
  const columns = itemRows.later.every((item, earlier) => item === earlier) ? undefined : itemRows.later;
  // For each user after the change: their row in `added`, and their row within their old block, or `NO_ROW`.
  const addedRows = invertRows(raters, users.count);
  const oldRows = sharedArray(Uint32Array, users.count);

  // For each new block: its raw array if it is unchanged, or else the sources that it is combined from.
  const plan: (Uint32Array | RowSource[])[] = [];
  let entries = 0;
  const pieceEntries = Math.max(tuning.blockRatings / 4, before.count / MOST_PIECES);
  for (const [index, block] of blocks.entries()) {
    await job.yieldToEventLoop();
    const from = at(bounds, index);
    const to = at(bounds, index + 1);
    if (from === to) continue;
    let isTouched = !isInOrder || columns !== undefined || to - from !== countRows(block);
    for (let user = from; user < to; user++) {
      const earlier = userRows.earlier[user] ?? NO_ROW;
      oldRows[user] = earlier === NO_ROW ? NO_ROW : earlier - block.firstRow;
      isTouched ||= earlier === NO_ROW || addedRows[user] !== NO_ROW;
    }
    if (!isTouched) {
      plan.push(at(before.blocks, index).words);
      continue;
    }
    const sources = [
      { rows: block.rows, picks: oldRows.subarray(from, to), columns },
      { rows: added.rows, picks: addedRows.subarray(from, to) },
    ];
    // A large block is rewritten in pieces, so that threads share the work, and later updates touch less.
    const cut = await cutCombinedRows(sources, pieceEntries, job);
    plan.push(...(cut.entries > 2 * pieceEntries ? cut.parts : [sources]));
    entries += cut.entries;
  }

  const requests = plan.flatMap((sources) => (Array.isArray(sources) ? { sources, rules } : []));
  const combined = await job.map("combineBlock", requests, { nanos: 2 * entries + 20 * countEntries(added), lease });
  // Tasks' results share large slabs. Each block is copied to memory of its own, so that it does not keep alive the
  // blocks that later updates replace.
  const copies = combined.map((words) => [words, alignedArray(Uint32Array, words.length)] as const);
  await copyArrays(copies, job);
  let next = 0;
  return new Interactions(users, items, {
    blocks: plan.map((part) => (Array.isArray(part) ? at(copies, next++)[1] : part)),
  });
}
