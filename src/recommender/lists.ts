// Lists for one user, item or history, whatever the method.
import { checkInteger, checkNumber } from "../arguments.js";
import { at, sum } from "../collections.js";
import { sharedArray } from "../columns/shared.js";
import { RateloomError } from "../errors.js";
import type { TopLists } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { tuning } from "../tuning.js";
import { option, plural } from "../wording.js";
import { adviseOnLists } from "./advice.js";
import { historyRow } from "./history.js";
import type { HistoryEntry } from "./history.js";
import type { Id, IdSet } from "./ids.js";
import { cutByRows, entriesOf, rowLengths, shardsIn } from "./layout.js";
import type { Layout, Shard } from "./layout.js";
import type { ItemListOptions, ListOptions, RecommendOptions, UserListOptions } from "./list-options.js";
import { popularScorer } from "./methods/popular.js";
import { emptyBlock } from "./popularity.js";
import { listRows } from "./sparse.js";
import { idsOf } from "./state.js";
import type { ListRequest, ModelState, SideName } from "./state.js";

export interface Scored {
  id: Id;
  score: number;
  because?: Id[];
}

/** The most of a user's own items that explain an entry. */
export const REASONS = 3;
/** A diverse list is picked from this many times its length, or from the least pool if that is more. */
const POOL_FACTOR = 5;
const LEAST_POOL = 50;
/** Users that one task serves: enough to pay for laying the items out. */
const BLOCK_USERS = 8192;

function unknownId(side: SideName, id: Id): RateloomError {
  const cure =
    side === "user"
      ? `For a new user, recommend from their ratings with ${option("recommendFromHistory")}, or pass ${option("cold", "fallback")} for the popular items.`
      : "It knows only items that have been rated.";
  return new RateloomError("NOT_FOUND", `the model does not know ${side} ${String(id)}. ${cure}`);
}

function knownRow(state: ModelState, side: SideName, id: Id): number {
  const row = idsOf(state, side).rowOf(id);
  if (row === undefined) throw unknownId(side, id);
  return row;
}

export function topOf({ top = 10 }: ListOptions): number {
  return checkInteger("top", top, 1, 2 ** 31);
}

export function diversityOf({ diversity = 0 }: { diversity?: number }): number {
  return checkNumber("diversity", diversity, 0, 1);
}

/** A flag for each candidate. */
export function allowedOf(
  state: ModelState,
  side: SideName,
  { allow, deny, minCount = 0 }: ListOptions,
  job: Job,
): Uint8Array {
  const ids = idsOf(state, side);
  const flags = sharedArray(Uint8Array, ids.count).fill(allow ? 0 : 1);
  for (const [name, list, flag] of [
    ["allow", allow, 1],
    ["deny", deny, 0],
  ] as const) {
    const rows = (list ?? []).map((id) => ids.rowOf(id));
    for (const row of rows) if (row !== undefined) flags[row] = flag;
    const unknown = (list ?? []).filter((_, index) => rows[index] === undefined);
    if (unknown.length > 0)
      job.note(
        `the model does not know ${plural(unknown.length, side)} of the ${name} list, such as ${String(unknown[0])}`,
      );
  }
  if (checkInteger("minCount", minCount, 0) > 0) {
    if (state.ratings === 0)
      throw new RateloomError(
        "UNSUPPORTED",
        "this model was imported without its ratings, so it has no counts to filter by",
      );
    const counts = side === "user" ? rowLengths(state.seen) : state.itemCounts;
    for (const [row, count] of counts.entries()) if (count < minCount) flags[row] = 0;
  }
  return flags;
}

export function noteUnseen(state: ModelState, { includeSeen }: RecommendOptions, job: Job): void {
  if (!includeSeen && sum(state.seen.map(entriesOf)) === 0)
    job.note("this model came from Spark without its ratings, so lists may hold what was already rated");
}

/** The entries that a list of that length is picked from. */
function poolOf(top: number, diversity: number): number {
  return diversity > 0 ? Math.min(2 ** 31, Math.max(LEAST_POOL, POOL_FACTOR * top)) : top;
}

/** The users in blocks, each with what its users have seen. */
export function userBlocks({ seen, items }: ModelState, top: number, diversity = 0): Shard[] {
  const length = Math.min(poolOf(top, diversity), items.count);
  return seen.flatMap((shard) =>
    cutByRows(shard, Math.max(1, Math.min(BLOCK_USERS, Math.floor(tuning.batchRows / length)))),
  );
}

/** A list for each user of the blocks. */
export async function itemLists(
  { scorer, itemCounts: counts }: ModelState,
  blocks: Layout,
  { diversity, ...request }: ListRequest & { diversity: number },
  job: Job,
): Promise<TopLists[]> {
  const { top } = request;
  const lists = await scorer.lists(blocks, { ...request, top: poolOf(top, diversity) }, job);
  if (diversity === 0) return lists;
  const requests = lists.map((own) => ({
    request: { lists: listRows(own), scores: own.scores, top, diversity, counts, likeness: scorer.likeness },
  }));
  return job.map("diversifyLists", requests, { nanos: 100 * top * sum(lists.map(({ indices }) => indices.length)) });
}

function scoredOf(ids: IdSet, { indices, scores }: TopLists): Scored[] {
  return Array.from(indices, (row, place) => ({ id: ids.idAt(row), score: at(scores, place) }));
}

/** `block` has one user of the state's scorer. */
async function itemsFor(state: ModelState, block: Shard, options: ItemListOptions, job: Job): Promise<Scored[]> {
  const request = {
    top: topOf(options),
    allowed: allowedOf(state, "item", options, job),
    includeSeen: options.includeSeen,
    diversity: diversityOf(options),
  };
  const lists = await itemLists(state, [block], request, job);
  if (!options.allow && !options.minCount) adviseOnLists(state, lists, job);
  const scored = scoredOf(state.items, at(lists, 0));
  if (!options.explain) return scored;
  const { offsets, indices } = at(await state.scorer.reasons([block], lists, REASONS, job), 0);
  return scored.map((entry, place) => ({
    ...entry,
    because: Array.from(indices.subarray(offsets[place], offsets[place + 1]), (row) => state.items.idAt(row)),
  }));
}

/** For someone of whom the model knows nothing, as `problem` says. */
async function coldList(
  state: ModelState,
  problem: RateloomError,
  options: UserListOptions,
  job: Job,
): Promise<Scored[]> {
  if (options.cold === undefined) throw problem;
  if (options.cold !== "fallback") return [];
  if (state.ratings === 0)
    throw new RateloomError("UNSUPPORTED", "this model was imported without its ratings, so it has no popular items");
  job.note("the model knows nothing of this user, so the list has the popular items");
  const popular = { ...state, scorer: await popularScorer(state, job) };
  const list = await itemsFor(popular, emptyBlock(1), { ...options, explain: false }, job);
  return options.explain ? list.map((entry) => ({ ...entry, because: [] })) : list;
}

export function itemsForUser(state: ModelState, user: Id, options: UserListOptions, job: Job): Promise<Scored[]> {
  const row = state.users.rowOf(user);
  if (row === undefined) return coldList(state, unknownId("user", user), options, job);
  noteUnseen(state, options, job);
  return itemsFor(state, at(shardsIn(state.seen, row, row + 1), 0), options, job);
}

export async function itemsForHistory(
  state: ModelState,
  entries: readonly HistoryEntry[],
  options: UserListOptions,
  job: Job,
): Promise<Scored[]> {
  const history = historyRow(state, entries, job);
  if (history)
    return itemsFor({ ...state, scorer: await state.scorer.forHistory(history, job) }, history, options, job);
  const message =
    entries.length === 0
      ? "the history is empty"
      : `the model knows none of the history's ${plural(entries.length, "item")}`;
  return coldList(state, new RateloomError("NOT_FOUND", message), options, job);
}

export async function usersForItem(
  state: ModelState,
  item: Id,
  options: RecommendOptions,
  job: Job,
): Promise<Scored[]> {
  const row = knownRow(state, "item", item);
  const allowed = allowedOf(state, "user", options, job);
  noteUnseen(state, options, job);
  const shards = options.includeSeen ? [] : state.seen;
  const requests = shards.map(({ rows }) => ({ rows, column: row }));
  for (const [index, flags] of (await job.map("rowsWithout", requests, { nanos: state.ratings })).entries()) {
    const { firstRow } = at(shards, index);
    for (let user = 0; user < flags.length; user++) if (flags[user] === 0) allowed[firstRow + user] = 0;
  }
  return scoredOf(state.users, await state.scorer.usersFor(row, { top: topOf(options), allowed }, job));
}

export async function similarTo(
  state: ModelState,
  side: SideName,
  id: Id,
  options: ListOptions,
  job: Job,
): Promise<Scored[]> {
  const row = knownRow(state, side, id);
  const allowed = allowedOf(state, side, options, job);
  allowed[row] = 0;
  return scoredOf(idsOf(state, side), await state.scorer.similar(side, row, { top: topOf(options), allowed }, job));
}
