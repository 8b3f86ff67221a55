// Implements `recommendAll` and `similarAll`: a list for every user or item, as a stream of tables.
// Lists are made for a few tasks of rows at a time, so that memory stays bounded.
import { at, groupByWeight, range, spans } from "../../base/collections.js";
import { option, plural } from "../../base/wording.js";
import { sharedArray, sharedCopy } from "../../columns/shared.js";
import { NO_ROW } from "../../columns/table.js";
import type { Column, Table } from "../../columns/table.js";
import { canonicalInteger } from "../../columns/values.js";
import { tableFromRows } from "../../query/memory/from-rows.js";
import type { Producer } from "../../query/plan/plan.js";
import type { TopLists } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { IdSet } from "../data/ids.js";
import { countRows, cutByRows, emptySlice } from "../data/slices.js";
import type { RowSlice } from "../data/slices.js";
import type { ModelProducer } from "../state/remote.js";
import { getIds } from "../state/state.js";
import type { ModelState } from "../state/state.js";
import { adviseOnLists } from "./advice.js";
import { flagAllowed } from "./filters.js";
import { chooseTaskRows, countTaskLists, makeItemLists, prepareRequest, sliceUsers } from "./item-lists.js";
import type { ItemListRequest } from "./item-lists.js";
import { checkDiversity, checkTop } from "./list-options.js";
import type { AllListsOptions, SimilarAllOptions } from "./list-options.js";
import {
  REASONS,
  USERS_AT_ONCE,
  chooseUsersColdRule,
  noteMissingHistories,
  obtainFallback,
  pickUsers,
} from "./lists.js";

export const REASON_COLUMNS = range(REASONS).map((place) => `because_${place + 1}`);

/** The name and the ids of two columns: the owner, whom a list is for, and the entry, which it lists. */
interface ListColumns {
  owner: { name: string; ids: IdSet };
  entry: { name: string; ids: IdSet };
  top: number;
  /** The entries that each list has skipped. */
  offset?: number;
  /** Maps the owners' numbers to their rows in the model, if they differ. */
  ownerRows?: Uint32Array;
}

/** Flattens lists into rows of owner, rank, entry and score. `firstRows` has the first owner of each batch of lists. */
async function buildListsTable(
  { owner: ownerColumn, entry: entryColumn, top, offset = 0, ownerRows }: ListColumns,
  firstRows: readonly number[],
  lists: readonly TopLists[],
  job: Job,
): Promise<Table> {
  const lengths = lists.map(({ indices }) => indices.length);
  const owners = lengths.map((length) => sharedArray(Uint32Array, length));
  const ranks = lengths.map((length) => sharedArray(Uint32Array, length));
  for (const [index, { offsets }] of lists.entries()) {
    await job.yieldToEventLoop();
    const owner = at(owners, index);
    const rank = at(ranks, index);
    const firstRow = at(firstRows, index);
    for (let user = 0, entry = 0; user + 1 < offsets.length; user++) {
      for (let place = offset + 1; entry < (offsets[user + 1] ?? 0); entry++) {
        owner[entry] = ownerRows?.[firstRow + user] ?? firstRow + user;
        rank[entry] = place++;
      }
    }
  }
  const columns: Column[] = [
    await ownerColumn.ids.toColumn(ownerColumn.name, owners, job),
    { name: "rank", type: "int", chunks: ranks.map((values) => ({ values, min: 1, max: offset + top })) },
    await entryColumn.ids.toColumn(
      entryColumn.name,
      lists.map(({ indices }) => indices),
      job,
    ),
    {
      name: "score",
      type: "float",
      chunks: lists.map(({ scores }) => ({ values: scores, min: -Infinity, max: Infinity })),
    },
  ];
  return { columns, lengths };
}

/**
 * Builds the column of each entry's reason number `place`, or null where it has fewer. A reason is one of the user's
 * own items that explains the entry, and `reasons` has a list of them for each entry.
 */
function buildReasonColumn(state: ModelState, reasons: readonly TopLists[], place: number, job: Job): Promise<Column> {
  const rows = reasons.map(({ offsets }) => sharedArray(Uint32Array, offsets.length - 1));
  const valid = rows.map(({ length }) => sharedArray(Uint8Array, length));
  reasons.forEach(({ offsets, indices }, index) => {
    const reasonItems = at(rows, index);
    const flags = at(valid, index);
    for (let entry = 0; entry < reasonItems.length; entry++) {
      const position = (offsets[entry] ?? 0) + place;
      if (position >= (offsets[entry + 1] ?? 0)) continue;
      reasonItems[entry] = indices[position] ?? 0;
      flags[entry] = 1;
    }
  });
  return state.items.toColumn(at(REASON_COLUMNS, place), rows, job, valid);
}

/** Some users' blocks, in a model whose scorer has them. `rows` maps their numbers there to those in the whole model. */
interface UserGroup {
  state: ModelState;
  blocks: RowSlice[];
  rows?: Uint32Array;
}

/** The users who get lists: the rows of the known ones, in order and each once, and the ids of the others. */
interface ListedUsers {
  known: Uint32Array;
  strangers?: IdSet;
}

async function findListedUsers(state: ModelState, options: AllListsOptions, job: Job): Promise<ListedUsers> {
  const { users } = state;
  const ids = [...(options.users ?? [])];
  const rows = await users.findListedRows(ids, job);
  const unknown = [...new Set(ids.filter((_, place) => rows[place] === NO_ROW).map(String))];
  const fallsBack = chooseUsersColdRule(state, options) === "fallback";
  // The column of users has one type, so a model of integers cannot list other ids.
  const isServed = (id: string): boolean => fallsBack && (users.type === "text" || canonicalInteger(id) !== undefined);
  const served = unknown.filter(isServed);
  const lost = unknown.filter((id) => !isServed(id));
  const describe = (some: string[]): string =>
    `${plural(some.length, "user")} whom the model does not know, such as ${at(some, 0)}`;
  const cure = fallsBack ? "Its own ids are integers." : `To serve them, pass ${option("cold", "fallback")}.`;
  if (lost.length > 0) job.note(`left out ${describe(lost)}. ${cure}`);
  const known = Uint32Array.from(new Set(rows.filter((row) => row !== NO_ROW))).sort();
  if (served.length === 0) return { known };
  job.note(`listed the ${state.scorer.trending ? "trending" : "popular"} items for ${describe(served)}`);
  const table = await tableFromRows(
    served.map((user) => ({ user: users.type === "text" ? user : BigInt(user) })),
    {},
    job,
  );
  return { known, strangers: (await IdSet.fromColumn(at(table.columns, 0), job)).ids };
}

async function* groupUsers(
  state: ModelState,
  listed: ListedUsers | undefined,
  request: ItemListRequest,
  job: Job,
): AsyncGenerator<UserGroup> {
  if (!listed) {
    for (const blocks of groupByWeight(sliceUsers(state, request), () => 1, 16 * job.threads)) yield { state, blocks };
    return;
  }
  const { known, strangers } = listed;
  // A result without rows still has its columns.
  if (known.length === 0) yield { state, blocks: [] };
  for (const [from, to] of spans(known.length, USERS_AT_ONCE)) {
    const rows = sharedCopy(known.subarray(from, to));
    yield { ...(await pickUsers(state, rows, request, job)), rows };
  }
  if (!strangers) return;
  const fallback = { ...state, users: strangers, scorer: await obtainFallback(state, job) };
  for (const block of cutByRows(emptySlice(strangers.count), chooseTaskRows(fallback, request)))
    yield { state: fallback, blocks: [block] };
}

/** Produces the recommended items of every user, or of the listed ones. */
export function produceAllLists(state: ModelState, options: AllListsOptions): ModelProducer {
  const top = checkTop(options);
  checkDiversity(options);
  const reasonColumns = options.explain ? REASON_COLUMNS : [];
  const entry = { name: "item", ids: state.items };
  async function* run(_inputs: unknown, job: Job): AsyncGenerator<Table> {
    const request = await prepareRequest(state, options, job);
    const listed = options.users && (await findListedUsers(state, options, job));
    const advance = job.stage("recommending", listed?.known.length ?? state.users.count, "rows");
    await state.seen.fetch(job);
    noteMissingHistories(state, options, job);
    for await (const { state: group, blocks, rows } of groupUsers(state, listed, request, job)) {
      const onDone = (index: number): void => advance(countRows(at(blocks, index)));
      const lists = await makeItemLists(group, blocks, { ...request, onDone }, job);
      if (!options.allow && !options.minCount) adviseOnLists(state, lists, job);
      const table = await buildListsTable(
        { owner: { name: "user", ids: group.users }, entry, top, offset: request.offset, ownerRows: rows },
        blocks.map(({ firstRow }) => firstRow),
        lists,
        job,
      );
      const explain = (): Promise<TopLists[]> => group.scorer.explainLists(blocks, lists, REASONS, job);
      // Strangers have no reasons, and the fallback's note on that would speak of another method.
      const reasons = options.explain
        ? await (group.users === state.users ? explain() : job.withoutNotes(explain))
        : [];
      for (const place of reasonColumns.keys()) table.columns.push(await buildReasonColumn(state, reasons, place, job));
      yield table;
    }
  }
  return {
    label: `top ${top} for every user`,
    columns: ["user", "rank", "item", "score", ...reasonColumns],
    types: () => [state.users.type, "int", state.items.type, "float", ...reasonColumns.map(() => state.items.type)],
    run,
    state,
    task: { options },
  };
}

/** Produces the most similar items of every item, or the same for users. */
export function produceAllSimilar(state: ModelState, options: SimilarAllOptions): Producer {
  const top = checkTop(options);
  const side = options.of === "users" ? "user" : "item";
  const ids = getIds(state, side);
  const columns = { owner: { name: side, ids }, entry: { name: "similar", ids }, top };
  async function* run(_inputs: unknown, job: Job): AsyncGenerator<Table> {
    const allowed = await flagAllowed(state, side, options, job);
    const advance = job.stage("finding the similar", ids.count, "rows");
    const size = Math.min(
      countTaskLists(Math.min(top, ids.count)),
      Math.max(256, Math.ceil(ids.count / (4 * job.threads))),
    );
    for (const blocks of groupByWeight(spans(ids.count, size), () => 1, 16 * job.threads)) {
      const onDone = (index: number): void => advance(at(blocks, index)[1] - at(blocks, index)[0]);
      const lists = await state.scorer.findSimilar(side, blocks, { top, allowed, onDone }, job);
      yield buildListsTable(
        columns,
        blocks.map(([from]) => from),
        lists,
        job,
      );
    }
  }
  return {
    label: `the ${top} most similar to every ${side}`,
    columns: [side, "rank", "similar", "score"],
    types: () => [ids.type, "int", ids.type, "float"],
    run,
  };
}
