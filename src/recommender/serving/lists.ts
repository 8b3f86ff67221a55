// Makes the lists of single requests: for users, for a history, for an item, and of similar ids.
// Explanations, sessions and the fallback for unknown ids are handled here, for any method's `Scorer`.
//
// A row is a user's or an item's number in the model. A block is a slice of consecutive users with the items that they
// have rated, and is one task's work. `TopLists` holds ranked lists in CSR form: `indices` has the listed rows.
import { at, spans } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { option, plural } from "../../base/wording.js";
import { sharedArray, sharedCopy } from "../../columns/shared.js";
import { NO_ROW } from "../../columns/table.js";
import type { TopLists } from "../../runtime/addon-types.js";
import { PIECE_ROWS } from "../../runtime/job.js";
import type { Job } from "../../runtime/job.js";
import type { Id, IdSet } from "../data/ids.js";
import { cutByRows, emptySlice } from "../data/slices.js";
import type { RowSlice, RowSlices } from "../data/slices.js";
import { CacheSlot } from "../state/cache.js";
import { getIds, requireRatings } from "../state/state.js";
import type { Cold, ModelState, Scorer, SideName } from "../state/state.js";
import { adviseOnLists } from "./advice.js";
import { flagAllowed } from "./filters.js";
import { aSessionEntry, buildHistoryRow } from "./history.js";
import type { HistoryEntry } from "./history.js";
import { chooseTaskRows, makeItemLists, prepareRequest } from "./item-lists.js";
import type { ItemListRequest } from "./item-lists.js";
import { checkTop } from "./list-options.js";
import type {
  ItemListOptions,
  ListOptions,
  RecommendOptions,
  SessionListOptions,
  SimilarItemsOptions,
  UserListOptions,
} from "./list-options.js";
import { PopularScorer } from "./popular-scorer.js";
import { measurePopularity } from "./popularity.js";

export interface ScoredItem {
  item: Id;
  score: number;
  /** With `explain`: the user's own items that did most for it, the strongest first. */
  because?: Id[];
}

export interface ScoredUser {
  user: Id;
  score: number;
}

/** The most of a user's own items that explain an entry. */
export const REASONS = 3;
/** The least rows in a task of `recommendMany`, which is smaller so that every thread has work. */
const LEAST_BLOCK_ROWS = 256;
/** How many users' ratings `recommendMany` copies at a time. */
export const USERS_AT_ONCE = 4096;

/** The scorer for users that the model does not know. */
const FALLBACK = new CacheSlot<Scorer>();
const HAS_FALLEN_BACK = new CacheSlot<boolean>();

function unknownIdError(side: SideName, id: Id): RateloomError {
  const cure =
    side === "user"
      ? `For a new user, recommend from their ratings with ${option("recommendFromHistory")}, or pass ${option("cold", "fallback")} for the popular items.`
      : `It knows only items that have been rated, and those of ${option("itemFeatures")}.`;
  return new RateloomError("NOT_FOUND", `the model does not know ${side} ${String(id)}. ${cure}`);
}

function requireRow(state: ModelState, side: SideName, id: Id): number {
  const row = getIds(state, side).findRow(id);
  if (row === undefined) throw unknownIdError(side, id);
  return row;
}

export function noteMissingHistories(state: ModelState, { includeSeen }: RecommendOptions, job: Job): void {
  if (!includeSeen && state.seen.count === 0)
    job.note("this model came from Spark without its ratings, so lists may hold what was already rated");
}

/** Converts the entries of list number `list`. `place` is an entry's position among those of all lists. */
function mapList<Entry>(
  { offsets, indices, scores }: TopLists,
  list: number,
  makeEntry: (row: number, score: number, place: number) => Entry,
): Entry[] {
  const entries: Entry[] = [];
  for (let place = at(offsets, list); place < at(offsets, list + 1); place++)
    entries.push(makeEntry(at(indices, place), at(scores, place), place));
  return entries;
}

/** Converts list number `list` to ids. `reasons` has a list of explaining items for each entry of `lists`. */
function toScoredItems(ids: IdSet, lists: TopLists, list = 0, reasons?: TopLists): ScoredItem[] {
  if (!reasons) return mapList(lists, list, (row, score) => ({ item: ids.idAt(row), score }));
  return mapList(lists, list, (row, score, place) => ({
    item: ids.idAt(row),
    score,
    because: mapList(reasons, place, (reason) => ids.idAt(reason)),
  }));
}

function toScoredUsers(ids: IdSet, lists: TopLists): ScoredUser[] {
  return mapList(lists, 0, (row, score) => ({ user: ids.idAt(row), score }));
}

/** Returns a list of item ids for each user of the blocks, who are rows of `state.scorer`. */
async function recommendForBlocks(
  state: ModelState,
  blocks: RowSlices,
  options: ItemListOptions,
  job: Job,
  prepared?: ItemListRequest,
): Promise<ScoredItem[][]> {
  const request = prepared ?? (await prepareRequest(state, options, job));
  const lists = await makeItemLists(state, blocks, request, job);
  if (!options.allow && !options.minCount) adviseOnLists(state, lists, job);
  const reasons = options.explain ? await state.scorer.explainLists(blocks, lists, REASONS, job) : [];
  const results: ScoredItem[][] = [];
  for (const [index, blockLists] of lists.entries()) {
    const add = (from: number, to: number): void => {
      for (let user = from; user < to; user++)
        results.push(toScoredItems(state.items, blockLists, user, reasons[index]));
    };
    await job.inPieces(blockLists.offsets.length - 1, add, Math.ceil(PIECE_ROWS / request.top));
  }
  return results;
}

/** The scorer for anyone: it ranks the trending items, or else the popular ones. */
export function obtainFallback(state: ModelState, job: Job): Promise<Scorer> {
  if (state.ratings === 0)
    throw new RateloomError("UNSUPPORTED", "this model was imported without its ratings, so it has no popular items");
  const { trending } = state.scorer;
  return state.cache.obtain(
    FALLBACK,
    async () => new PopularScorer(state, trending ?? (await measurePopularity(state, job))),
  );
}

/** Whether an unknown user gets the fallback, an empty list, or else an error. */
export function chooseUsersColdRule({ traits }: ModelState, { cold }: { cold?: Cold }): Cold | undefined {
  return cold ?? (traits.learnsOrder ? "fallback" : undefined);
}

async function listFallback(state: ModelState, options: ItemListOptions, job: Job): Promise<ScoredItem[]> {
  const scorer = await obtainFallback(state, job);
  const list = at(
    await recommendForBlocks({ ...state, scorer }, [emptySlice(1)], { ...options, explain: false }, job),
    0,
  );
  return options.explain ? list.map((entry) => ({ ...entry, because: [] })) : list;
}

export function listTrending(state: ModelState, options: ItemListOptions, job: Job): Promise<ScoredItem[]> {
  if (state.scorer.trending || state.settings.halfLife !== undefined) return listFallback(state, options, job);
  const cure = state.traits.learnsOrder
    ? "this one's times give only the order of each user's events"
    : `this one does not. Train one with ${option("method", state.traits.nextMethod)}`;
  throw new RateloomError(
    "UNSUPPORTED",
    `what is trending needs a model that keeps the times of a clock, and ${cure}.`,
  );
}

/**
 * Makes the list for an unknown user, history or item: the fallback if `cold` asks for it, and otherwise an empty one.
 * Without a rule for `cold` it throws `makeError()`.
 */
async function makeColdList(
  state: ModelState,
  side: SideName,
  makeError: () => RateloomError,
  options: UserListOptions,
  job: Job,
): Promise<ScoredItem[]> {
  const cold = side === "user" ? chooseUsersColdRule(state, options) : options.cold;
  if (cold === undefined) throw makeError();
  if (cold !== "fallback") return [];
  const list = await listFallback(state, options, job);
  // A server gives this note once.
  if (!state.cache.get(HAS_FALLEN_BACK))
    job.note(
      `the model knows nothing of this ${side}, so the list has the ${state.scorer.trending ? "trending" : "popular"} items`,
    );
  state.cache.set(HAS_FALLEN_BACK, true);
  return list;
}

/** Makes the list for one row of ratings, whose user is folded in. */
async function recommendForRow(
  state: ModelState,
  row: RowSlice,
  options: ItemListOptions,
  job: Job,
): Promise<ScoredItem[]> {
  const scorer = await state.scorer.foldInHistory(row, job);
  return at(await recommendForBlocks({ ...state, scorer }, [row], options, job), 0);
}

export async function recommendForUser(
  state: ModelState,
  user: Id | undefined,
  options: SessionListOptions,
  job: Job,
): Promise<ScoredItem[]> {
  const row = user === undefined ? undefined : state.users.findRow(user);
  await state.seen.fetch(job);
  const own = row === undefined ? undefined : state.seen.sliceUser(row);
  // A session's events come in order, and after all others, whatever their times say.
  const session = (options.session ?? []).map((entry) => ({ ...aSessionEntry("session", entry), time: undefined }));
  if (!own && (session.length > 0 || user === undefined)) return recommendForHistory(state, session, options, job);
  if (!own) return makeColdList(state, "user", () => unknownIdError("user", user ?? ""), options, job);
  noteMissingHistories(state, options, job);
  if (session.length > 0) requireRatings(state, "a session after a known user's history");
  const history = session.length > 0 ? await buildHistoryRow(state, session, job, own) : undefined;
  return history
    ? recommendForRow(state, history, options, job)
    : at(await recommendForBlocks(state, [own], options, job), 0);
}

/** A model whose scorer has only these users, numbered from 0, and their ratings cut into tasks. */
export async function pickUsers(
  state: ModelState,
  users: Uint32Array,
  request: ItemListRequest,
  job: Job,
): Promise<{ state: ModelState; blocks: RowSlice[] }> {
  const size = Math.min(
    chooseTaskRows(state, request),
    Math.max(LEAST_BLOCK_ROWS, Math.ceil(users.length / job.threads)),
  );
  const blocks = cutByRows(await state.seen.pickUsers(users, job), size);
  return { state: { ...state, scorer: await state.scorer.selectUsers(users, job) }, blocks };
}

export async function recommendForUsers(
  state: ModelState,
  users: readonly Id[],
  options: UserListOptions,
  job: Job,
): Promise<ScoredItem[][]> {
  const rows = await state.users.findListedRows(users, job);
  const unknownUser = users[rows.indexOf(NO_ROW)];
  const cold =
    unknownUser === undefined
      ? []
      : await makeColdList(state, "user", () => unknownIdError("user", unknownUser), options, job);
  await state.seen.fetch(job);
  noteMissingHistories(state, options, job);
  const request = await prepareRequest(state, options, job);
  const results: ScoredItem[][] = [];
  for (const [from, to] of spans(rows.length, USERS_AT_ONCE)) {
    const known = rows.subarray(from, to).filter((row) => row !== NO_ROW);
    let lists: ScoredItem[][] = [];
    if (known.length > 0) {
      const picked = await pickUsers(state, known, request, job);
      lists = await recommendForBlocks(picked.state, picked.blocks, options, job, request);
    }
    let next = 0;
    for (const row of rows.subarray(from, to))
      results.push(row === NO_ROW ? cold.map((entry) => ({ ...entry })) : at(lists, next++));
  }
  return results;
}

export async function recommendForHistory(
  state: ModelState,
  entries: readonly HistoryEntry[],
  options: UserListOptions,
  job: Job,
): Promise<ScoredItem[]> {
  const history = await buildHistoryRow(state, entries, job);
  if (history) return recommendForRow(state, history, options, job);
  const message =
    entries.length === 0
      ? "the history is empty"
      : `the model knows none of the history's ${plural(entries.length, "item")}`;
  return makeColdList(state, "user", () => new RateloomError("NOT_FOUND", message), options, job);
}

export async function recommendUsers(
  state: ModelState,
  item: Id,
  options: RecommendOptions,
  job: Job,
): Promise<ScoredUser[]> {
  const row = requireRow(state, "item", item);
  const filter = await flagAllowed(state, "user", options, job);
  const allowed = filter ? sharedCopy(filter) : sharedArray(Uint8Array, state.users.count).fill(1);
  await state.seen.fetch(job);
  noteMissingHistories(state, options, job);
  // Ratings are stored by user, so all blocks are scanned for the users who have rated the item.
  const slices = options.includeSeen ? [] : state.seen.blocks;
  // The kernel gives each user of a block a flag, which is 0 if the user has rated the item.
  const requests = slices.map(({ rows }) => ({ rows, column: row }));
  for (const [index, flags] of (await job.map("flagRowsWithout", requests, { nanos: state.ratings })).entries()) {
    const { firstRow } = at(slices, index);
    for (let user = 0; user < flags.length; user++) if (flags[user] === 0) allowed[firstRow + user] = 0;
  }
  return toScoredUsers(state.users, await state.scorer.rankUsers(row, { top: checkTop(options), allowed }, job));
}

async function findSimilarRows(
  state: ModelState,
  side: SideName,
  id: Id,
  options: ListOptions,
  job: Job,
): Promise<TopLists> {
  const row = requireRow(state, side, id);
  const request = { top: checkTop(options), allowed: await flagAllowed(state, side, options, job) };
  return at(await state.scorer.findSimilar(side, [[row, row + 1]], request, job), 0);
}

export async function findSimilarItems(
  state: ModelState,
  item: Id,
  options: SimilarItemsOptions,
  job: Job,
): Promise<ScoredItem[]> {
  if (state.items.findRow(item) === undefined)
    return makeColdList(state, "item", () => unknownIdError("item", item), options, job);
  return toScoredItems(state.items, await findSimilarRows(state, "item", item, options, job));
}

export async function findSimilarUsers(
  state: ModelState,
  user: Id,
  options: ListOptions,
  job: Job,
): Promise<ScoredUser[]> {
  return toScoredUsers(state.users, await findSimilarRows(state, "user", user, options, job));
}
