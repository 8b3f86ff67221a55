import { checkInteger } from "../arguments.js";
import { at, groupsOf, spans, sum } from "../collections.js";
import { sharedArray } from "../columns/shared.js";
import type { Column, Table } from "../columns/table.js";
import { RateloomError } from "../errors.js";
import type { Addon, Factors, TopLists } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { tuning } from "../tuning.js";
import { option, plural } from "../wording.js";
import { sliceFactors } from "./factors.js";
import type { Id, IdSet } from "./ids.js";
import { entriesOf, rowLengths, rowsOf, shardsIn, sliceShard } from "./layout.js";
import type { Shard } from "./layout.js";
import type { ListOptions, RecommendOptions } from "./list-options.js";
import type { ModelProducer } from "./remote.js";
import { scaleOf } from "./state.js";
import type { ModelState } from "./state.js";

type TopRequest = Parameters<Addon["topLists"]>[0];

export type SideName = "user" | "item";

export interface Scored {
  id: Id;
  score: number;
}

/** Users that one task serves: enough to pay for laying the items out. */
const BLOCK_USERS = 8192;

export function searchNanos(queries: number, candidates: number, width: number): number {
  return (queries + 30) * candidates * (0.05 + width / 40);
}

function idsOf(state: ModelState, side: SideName): IdSet {
  return side === "user" ? state.users : state.items;
}

export function knownRow(state: ModelState, side: SideName, id: Id): number {
  const row = idsOf(state, side).rowOf(id);
  if (row !== undefined) return row;
  const cure =
    side === "user"
      ? `For a new user, recommend from their ratings with ${option("recommendFromHistory")}.`
      : "Only items that were rated in training have factors.";
  throw new RateloomError("NOT_FOUND", `the model does not know ${side} ${String(id)}. ${cure}`);
}

function topOf({ top = 10 }: ListOptions): number {
  return checkInteger("top", top, 1, 2 ** 31);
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

function noteUnseen(state: ModelState, { includeSeen }: RecommendOptions, job: Job): void {
  if (!includeSeen && sum(state.seen.map(entriesOf)) === 0)
    job.note("this model came from Spark without its ratings, so lists may hold what was already rated");
}

async function oneList(ids: IdSet, request: TopRequest, job: Job): Promise<Scored[]> {
  const { indices, scores } = await job.call("topLists", request, searchNanos(1, ids.count, request.width));
  return Array.from(indices, (row, place) => ({ id: ids.idAt(row), score: at(scores, place) }));
}

/** The best items for a user's row of factors. */
export function itemsFor(
  state: ModelState,
  user: Factors,
  seen: Shard,
  options: RecommendOptions,
  job: Job,
): Promise<Scored[]> {
  const { items: candidates, width } = state.weights;
  const request = {
    queries: user,
    candidates,
    width,
    top: topOf(options),
    allowed: allowedOf(state, "item", options, job),
    scale: scaleOf(state),
  };
  return oneList(state.items, options.includeSeen ? request : { ...request, excluded: seen.rows }, job);
}

export function itemsForUser(state: ModelState, user: Id, options: RecommendOptions, job: Job): Promise<Scored[]> {
  const row = knownRow(state, "user", user);
  noteUnseen(state, options, job);
  return itemsFor(
    state,
    sliceFactors(state.weights.users, row, row + 1),
    at(shardsIn(state.seen, row, row + 1), 0),
    options,
    job,
  );
}

export async function usersForItem(
  state: ModelState,
  item: Id,
  options: RecommendOptions,
  job: Job,
): Promise<Scored[]> {
  const row = knownRow(state, "item", item);
  const allowed = allowedOf(state, "user", options, job);
  const { users, items, width } = state.weights;
  noteUnseen(state, options, job);
  const shards = options.includeSeen ? [] : state.seen;
  const unseen = await job.map(
    "rowsWithout",
    shards.map(({ rows }) => ({ rows, column: row })),
    { nanos: state.ratings },
  );
  for (const [index, flags] of unseen.entries()) {
    const { firstRow } = at(shards, index);
    for (let user = 0; user < flags.length; user++) if (flags[user] === 0) allowed[firstRow + user] = 0;
  }
  return oneList(
    state.users,
    {
      queries: sliceFactors(items, row, row + 1),
      candidates: users,
      width,
      top: topOf(options),
      allowed,
      scale: scaleOf(state),
    },
    job,
  );
}

/** By the cosine of the factors. Biases say how much a row is liked, not what it is like, so they stay out. */
export async function neighbours(
  state: ModelState,
  side: SideName,
  id: Id,
  options: ListOptions,
  job: Job,
): Promise<Scored[]> {
  const row = knownRow(state, side, id);
  const allowed = allowedOf(state, side, options, job);
  const { weights } = state;
  const factors = side === "user" ? weights.users : weights.items;
  const width = weights.samples * state.settings.rank;
  const candidates = { ...factors, values: await job.call("unitRows", { factors, width }, factors.values.length) };
  allowed[row] = 0;
  const scale = { offset: 0, clamp: [-1, 1] } as const;
  return oneList(
    idsOf(state, side),
    { queries: sliceFactors(candidates, row, row + 1), candidates, width, top: topOf(options), allowed, scale },
    job,
  );
}

/** The users in blocks, each with what its users have seen. */
export function userBlocks({ seen, items }: ModelState, top: number): Shard[] {
  const size = Math.max(1, Math.min(BLOCK_USERS, Math.floor(tuning.batchRows / Math.min(top, items.count))));
  return seen.flatMap((shard) =>
    spans(rowsOf(shard), size).map(([from, to]) => sliceShard(shard, shard.firstRow + from, shard.firstRow + to)),
  );
}

async function listsTable(
  state: ModelState,
  blocks: readonly Shard[],
  lists: readonly TopLists[],
  top: number,
  job: Job,
): Promise<Table> {
  const lengths = lists.map(({ indices }) => indices.length);
  const owners = lengths.map((length) => sharedArray(Uint32Array, length));
  const ranks = lengths.map((length) => sharedArray(Uint32Array, length));
  lists.forEach(({ offsets }, index) => {
    const owner = at(owners, index);
    const rank = at(ranks, index);
    const { firstRow } = at(blocks, index);
    for (let user = 0, entry = 0; user + 1 < offsets.length; user++) {
      for (let place = 1; entry < (offsets[user + 1] ?? 0); entry++) {
        owner[entry] = firstRow + user;
        rank[entry] = place++;
      }
    }
  });
  const columns: Column[] = [
    await state.users.column("user", owners, job),
    { name: "rank", type: "int", chunks: ranks.map((values) => ({ values, min: 1, max: top })) },
    await state.items.column(
      "item",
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

/** Every user's list, a few blocks at a time. */
export function allLists(state: ModelState, options: RecommendOptions): ModelProducer {
  const top = topOf(options);
  async function* run(_inputs: unknown, job: Job): AsyncGenerator<Table> {
    const { users, items: candidates, width } = state.weights;
    const allowed = allowedOf(state, "item", options, job);
    const advance = job.stage("recommending", state.users.count, "rows");
    noteUnseen(state, options, job);
    const requestOf = (block: Shard): TopRequest => {
      const queries = sliceFactors(users, block.firstRow, block.firstRow + rowsOf(block));
      return {
        queries,
        candidates,
        width,
        top,
        allowed,
        scale: scaleOf(state),
        excluded: options.includeSeen ? undefined : block.rows,
      };
    };
    for (const blocks of groupsOf(userBlocks(state, top), () => 1, 16 * job.threads)) {
      const nanos = searchNanos(sum(blocks.map(rowsOf)), state.items.count, width);
      const lists = await job.map("topLists", blocks.map(requestOf), {
        nanos,
        onDone: (index) => advance(rowsOf(at(blocks, index))),
      });
      yield await listsTable(state, blocks, lists, top, job);
    }
  }
  return {
    label: `top ${top} for every user`,
    columns: ["user", "rank", "item", "score"],
    types: () => [state.users.type, "int", state.items.type, "float"],
    run,
    state,
    task: { options },
  };
}
