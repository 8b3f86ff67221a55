// Makes lists of item rows for blocks of users, with any method's `Scorer`: filtered, shaped by a shop's rules, and
// diverse. A block is a slice of consecutive users with the items that they have rated, and is one task's work.
import { checkInteger } from "../../base/checks.js";
import { at, groupByWeight, sum } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import type { TopLists } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { countRows, cutByRows, listsToRows } from "../data/slices.js";
import type { RowSlice, RowSlices } from "../data/slices.js";
import type { ListRequest, ModelState } from "../state/state.js";
import { flagAllowed } from "./filters.js";
import { checkDiversity, checkTop } from "./list-options.js";
import type { ItemListOptions } from "./list-options.js";
import { applyRules, packLists, prepareRules, unpackLists } from "./rules.js";
import type { Entry, Rules } from "./rules.js";

/** A diverse list is picked from a pool of this many times its length, and of at least `LEAST_POOL` entries. */
const POOL_FACTOR = 5;
const LEAST_POOL = 50;
/** The most rows in one task: enough to pay for transposing the candidates. */
const BLOCK_ROWS = 8192;
/** A list that a cap has left short is made again from this many times as many candidates. */
const WIDENING = 6;

export interface ItemListRequest extends ListRequest {
  diversity?: number;
  offset?: number;
  rules?: Rules;
}

/** Checks the options, and converts their ids to the model's rows. */
export async function prepareRequest(state: ModelState, options: ItemListOptions, job: Job): Promise<ItemListRequest> {
  const top = checkTop(options);
  const diversity = checkDiversity(options);
  const offset = checkInteger("offset", options.offset ?? 0, 0, 2 ** 31);
  const allowed = await flagAllowed(state, "item", options, job);
  const rules = await prepareRules(state, options, allowed, job);
  return { top, diversity, offset, allowed, rules, includeSeen: options.includeSeen };
}

/** The length of the ranked pool that one page is picked from. */
function choosePoolSize({ top, diversity }: ItemListRequest): number {
  return diversity ? Math.max(LEAST_POOL, POOL_FACTOR * top) : top;
}

/** How many of the best items a request needs, if no cap passes any over. */
function countCandidates(items: number, request: ItemListRequest): number {
  return Math.min(items, (request.offset ?? 0) + choosePoolSize(request) + (request.rules?.boosts.size ?? 0));
}

/** How many lists of that length one task makes. */
export function countTaskLists(length: number): number {
  return Math.max(1, Math.min(BLOCK_ROWS, Math.floor(tuning.batchRows / length)));
}

export function chooseTaskRows({ items }: ModelState, request: ItemListRequest): number {
  return countTaskLists(countCandidates(items.count, request));
}

/** Cuts all users into slices of one task each. A slice's rows hold what its users have seen. */
export function sliceUsers(state: ModelState, request: ItemListRequest): RowSlice[] {
  return state.seen.blocks.flatMap((slice) => cutByRows(slice, chooseTaskRows(state, request)));
}

function diversify(
  { scorer, itemCounts: counts }: ModelState,
  pools: TopLists[],
  top: number,
  diversity: number,
  job: Job,
): Promise<TopLists[]> {
  const requests = pools.map((pool) => ({
    request: { lists: listsToRows(pool), scores: pool.scores, top, diversity, counts, likeness: scorer.likeness },
  }));
  return job.map("diversifyLists", requests, { nanos: 100 * top * sum(pools.map(({ indices }) => indices.length)) });
}

/** For each block and each of its users, the best `length` entries under the rules, from `candidates` items or more. */
async function rankUnderRules(
  state: ModelState,
  blocks: RowSlices,
  request: ItemListRequest,
  { length, candidates }: { length: number; candidates: number },
  job: Job,
): Promise<Entry[][][]> {
  const { allowed, includeSeen, rules } = request;
  const best = await state.scorer.makeLists(blocks, { top: candidates, allowed, includeSeen }, job);
  // A boost may lift an item from anywhere, so the boosted items are scored by themselves.
  const boosted =
    rules?.boosted &&
    (await state.scorer.makeLists(blocks, { top: rules.boosts.size, allowed: rules.boosted, includeSeen }, job));
  const results: Entry[][][] = [];
  for (const [index, block] of blocks.entries()) {
    await job.yieldToEventLoop();
    const extras = boosted && unpackLists(at(boosted, index));
    let isShort = false;
    const lists = unpackLists(at(best, index)).map((list, user) => {
      const isWhole = list.length < candidates || candidates >= state.items.count;
      const kept = rules ? applyRules(rules, { best: list, boosted: extras?.[user] ?? [], isWhole }, length) : list;
      isShort ||= !isWhole && kept.length < length;
      return kept;
    });
    if (isShort) {
      const wider = { length, candidates: Math.min(state.items.count, WIDENING * candidates) };
      lists.length = 0;
      for (const group of groupByWeight(cutByRows(block, countTaskLists(wider.candidates)), () => 1, job.threads))
        for (const list of (await rankUnderRules(state, group, request, wider, job)).flat()) lists.push(list);
    }
    results.push(lists);
  }
  return results;
}

/** Picks diverse pages in turn, each from the best entries that no earlier page has, and returns them end to end. */
async function diversifyPages(
  state: ModelState,
  ranked: Entry[][],
  request: ItemListRequest,
  job: Job,
): Promise<Entry[][]> {
  const { top, offset = 0, diversity = 0 } = request;
  const picked = ranked.map((): Entry[] => []);
  let rest = ranked;
  for (let start = 0; start < offset + top && rest.some(({ length }) => length > 0); start += top) {
    const pools = packLists(rest.map((list) => list.slice(0, choosePoolSize(request))));
    const pages = unpackLists(at(await diversify(state, [pools], top, diversity, job), 0));
    rest = rest.map((list, user) => {
      const taken = new Set(at(pages, user).map(({ row }) => row));
      for (const entry of at(pages, user)) at(picked, user).push(entry);
      return list.filter(({ row }) => !taken.has(row));
    });
  }
  return picked;
}

/** Makes a list of item rows for each user of the blocks. */
export async function makeItemLists(
  state: ModelState,
  blocks: RowSlices,
  request: ItemListRequest,
  job: Job,
): Promise<TopLists[]> {
  const { top, diversity = 0, offset = 0, rules, onDone } = request;
  const candidates = countCandidates(state.items.count, request);
  if (!rules && offset === 0) {
    const lists = await state.scorer.makeLists(blocks, { ...request, top: candidates }, job);
    return diversity > 0 ? diversify(state, lists, top, diversity, job) : lists;
  }
  const length = offset + choosePoolSize(request);
  // A cap nearly always passes some items over.
  const first = rules?.perCategory ? Math.min(state.items.count, 3 * candidates) : candidates;
  const results: TopLists[] = [];
  for (const group of groupByWeight(blocks, countRows, job.threads * countTaskLists(first))) {
    for (const ranked of await rankUnderRules(state, group, request, { length, candidates: first }, job)) {
      const lists = diversity > 0 ? await diversifyPages(state, ranked, request, job) : ranked;
      onDone?.(results.length);
      results.push(packLists(lists.map((list) => list.slice(offset, offset + top))));
    }
  }
  return results;
}
