// The join operator. It has the whole right side as a table, and the left side as a stream of parts.
//
// If the right side's index fits in memory, each part of the left probes it. Otherwise this is a Grace hash join:
// 1. Partition both sides by a hash of their keys (partitions.ts). The partitions may be spilled.
// 2. Join each partition of the left to the same partition of the right, whose index is small.
// 3. Put the rows back in the left side's order, unless no consumer depends on that.
import { at, groupByWeight, range, sum } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { rowCount } from "../../columns/table.js";
import type { Table } from "../../columns/table.js";
import type { JoinKind } from "../../runtime/addon-types.js";
import { rebalanceBatches, stackTables } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import type { Lease } from "../../runtime/lease.js";
import { asKey, integer, isLess, rowNumber } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";
import { findInputNeeds } from "../plan/needs.js";
import type { Wanted } from "../plan/needs.js";
import { listColumnRefs } from "../plan/nodes.js";
import type { TypedNode } from "../plan/nodes.js";
import { createNamer } from "../plan/plan.js";
import type { PlanOf } from "../plan/plan.js";
import { addFilters, compileKeys } from "./compile.js";
import { buildJoinSide, estimateBuildBytes, lookUpColumns, probe, translateCodes } from "./join.js";
import type { BuildSide, Key } from "./join.js";
import { materialise, materialiseColumns } from "./materialise.js";
import { countPartitionBits, partitionRows } from "./partitions.js";
import { createScope } from "./scope.js";
import { Pipeline, isExpanding } from "./pipeline.js";
import { findFirstMatch, joinByPairs } from "./residual.js";
import { ascending, sortRows } from "./sort.js";

type JoinPlan = PlanOf<"join", TypedNode>;
type Side = "left" | "right";

/** The partitions' results are passed on in parts of at least this many batches. */
const PART_BATCHES = 16;

/** One run of a join. */
interface Joining {
  plan: JoinPlan;
  /** The columns that the consumer or the residual condition reads. */
  used: Wanted;
  /** The left side's columns that the join reads or passes on. */
  leftNames: Wanted;
  compileKeys(side: Side, pipeline: Pipeline): Promise<Key[]>;
  job: Job;
}

function keepColumns(table: Table, names: Wanted): Table {
  return { ...table, columns: table.columns.filter(({ name }) => names.has(name)) };
}

/**
 * Adds the join to a part of the left side. `match` is the matching right row's number. An "exists" join runs as a
 * "count" join, whose `match` is the number of matches, and adds the boolean column `mark`.
 */
async function joinPart(part: Pipeline, built: BuildSide, joining: Joining): Promise<Pipeline> {
  const { plan, leftNames, job } = joining;
  const { condition, mark } = plan;
  const kind = plan.type === "exists" ? "count" : (plan.type as JoinKind);
  const matchKeys = async (probeSide: Pipeline, how: JoinKind): Promise<TypedExpr> =>
    (await probe(probeSide, await joining.compileKeys("left", probeSide), built, how, job)).match;
  const matchPairs = async (pairs: Pipeline, residual: TypedNode): Promise<TypedExpr> => {
    const match = await matchKeys(pairs, "inner");
    pairs.addColumns(lookUpColumns(built, match));
    await addFilters(pairs, residual, job);
    return match;
  };
  const { pipeline, match } = !condition
    ? { pipeline: part, match: await matchKeys(part, kind) }
    : kind === "left"
      ? await joinByPairs(await materialiseColumns(part, leftNames, job), (pairs) => matchPairs(pairs, condition), job)
      : { pipeline: part, match: await findFirstMatch(part, kind, (pairs) => matchPairs(pairs, condition)) };
  if (mark !== undefined) pipeline.addColumns([[mark, isLess(integer(0), match)]]);
  else if (kind === "inner" || kind === "left") pipeline.addColumns(lookUpColumns(built, match));
  return pipeline;
}

/** Both sides as whole tables, in which the columns that `keyNames` lists have the keys as numbers. */
interface KeyedSides extends Record<Side, Table> {
  keyNames: Record<Side, string[]>;
}

/** Stores the keys beside the used columns. Text keys become codes of the right side's dictionary. */
async function storeSides(
  parts: AsyncIterable<Pipeline>,
  right: Pipeline,
  rightKeys: Key[],
  joining: Joining,
): Promise<KeyedSides> {
  const { plan, used, job } = joining;
  const makeName = createNamer(plan);
  const nameKeys = (side: Side): string[] =>
    (plan.keys ?? []).map(({ [side]: node }, index) =>
      node.kind === "column" && !at(rightKeys, index).expr.dictionary ? node.name : makeName("key"),
    );
  const keyNames = { left: nameKeys("left"), right: nameKeys("right") };
  const store = async (side: Side, pipeline: Pipeline, keys: Key[]): Promise<Table> => {
    const outputs = new Map([...pipeline.columns].filter(([name]) => used.has(name)));
    for (const [index, { expr }] of keys.entries()) {
      const { dictionary } = at(rightKeys, index).expr;
      outputs.set(at(keyNames[side], index), dictionary ? asKey(await translateCodes(expr, dictionary, job)) : expr);
    }
    return materialise(pipeline, outputs, job);
  };
  const leftParts: Table[] = [];
  for await (const part of parts) leftParts.push(await store("left", part, await joining.compileKeys("left", part)));
  const left = await stackTables(at(leftParts, 0).columns, leftParts, job);
  return { left, right: await store("right", right, rightKeys), keyNames };
}

/** Steps 1 and 2. Yields the `outputs` of the joined rows in at least one part, which is valid until the next. */
async function* joinPartitions(sides: KeyedSides, outputs: Wanted, outer: Joining): AsyncGenerator<Pipeline> {
  const { plan, used, job } = outer;
  const readKeys = (side: Side, pipeline: Pipeline): Key[] =>
    (plan.keys ?? []).map(({ nullsMatch }, index) => ({
      expr: pipeline.column(at(sides.keyNames[side], index)),
      nullsMatch,
    }));
  const joining: Joining = {
    ...outer,
    leftNames: new Set(sides.left.columns.map(({ name }) => name)),
    compileKeys: (side, pipeline) => Promise.resolve(readKeys(side, pipeline)),
  };
  const bits = countPartitionBits(Math.max(rowCount(sides.left), rowCount(sides.right)));
  using dealt = job.lease();
  const readLeft = await partitionRows(sides.left, sides.keyNames.left, bits, dealt, job);
  const readRight = await partitionRows(sides.right, sides.keyNames.right, bits, dealt, job);
  const joinPartition = async (partition: number, lease: Lease): Promise<Pipeline> => {
    const right = await readRight(partition, lease);
    const side = new Pipeline(right);
    const built = await buildJoinSide(side, readKeys("right", side), keepColumns(right, used), job, lease);
    // The lease tells a consumer that keeps the rows to keep their memory too.
    return joinPart(Pipeline.leased(await readLeft(partition, lease), lease), built, joining);
  };
  const advance = job.stage("joining", 2 ** bits, "tasks");
  let results: Table[] = [];
  for (const round of groupByWeight(range(2 ** bits), () => 1, job.threads)) {
    using lease = job.lease();
    const joined = await Promise.all(round.map((partition) => joinPartition(partition, lease)));
    advance(round.length);
    // Rows that are multiplied may be too many to store, so they go to the consumer as they are.
    const store = async (pipeline: Pipeline): Promise<Table | Pipeline> =>
      pipeline.steps.some(isExpanding) && pipeline.likelyRows > PART_BATCHES * tuning.batchRows
        ? pipeline
        : materialiseColumns(pipeline, outputs, job);
    for (const result of await Promise.all(joined.map(store))) {
      if (result instanceof Pipeline) yield result;
      else if (results.push(result) > 1 && sum(results.map(rowCount)) >= PART_BATCHES * tuning.batchRows) {
        yield new Pipeline(await stackTables(result.columns, results, job));
        results = [];
      }
    }
  }
  if (results.length > 0) yield new Pipeline(await stackTables(at(results, 0).columns, results, job));
}

/** Joins by partitions, and then sorts by the left rows' numbers. The sort is stable, so a row's matches stay in order. */
async function joinPartitionsInOrder(sides: KeyedSides, wanted: Wanted, joining: Joining): Promise<Pipeline> {
  const { plan, job } = joining;
  const row = createNamer(plan)("row");
  const unnumbered = new Pipeline(sides.left);
  const left = await materialise(unnumbered, [...unnumbered.columns, [row, rowNumber(rowCount(sides.left))]], job);
  const outputs = new Set([...wanted, row]);
  const parts: Table[] = [];
  for await (const part of joinPartitions({ ...sides, left }, outputs, joining))
    parts.push(await materialiseColumns(part, outputs, job));
  const joined = new Pipeline(await stackTables(at(parts, 0).columns, parts, job));
  const { table } = await sortRows(joined, [ascending(joined.column(row))], joined.pickColumns(wanted), job);
  return new Pipeline(await rebalanceBatches(table, job));
}

async function* prepend<T>(first: T, rest: AsyncIterable<T>): AsyncGenerator<T> {
  yield first;
  yield* rest;
}

export async function* joinStream(
  left: AsyncGenerator<Pipeline>,
  right: Table,
  plan: JoinPlan,
  wanted: Wanted,
  job: Job,
): AsyncGenerator<Pipeline, void, void> {
  const keys = plan.keys ?? [];
  const joining: Joining = {
    plan,
    job,
    used: new Set([...wanted, ...listColumnRefs(plan.condition ? [plan.condition] : [])]),
    leftNames: at(findInputNeeds(plan, wanted), 0),
    async compileKeys(side, pipeline) {
      const exprs = await compileKeys(
        keys.map((key) => key[side]),
        createScope(pipeline, job),
      );
      return keys.map(({ nullsMatch }, index) => ({ expr: at(exprs, index), nullsMatch }));
    },
  };
  // The right side waits until the left has yielded a part. If the left's guessed types are wrong, casting the right
  // keys to them may fail.
  for await (const first of left) {
    const parts = prepend(first, left);
    const side = new Pipeline(right);
    const rightKeys = await joining.compileKeys("right", side);
    const kept = keepColumns(right, joining.used);
    // Without keys, each left row reads the right side in order.
    using reservation = job.memory.tryReserve(keys.length > 0 ? estimateBuildBytes(rightKeys, kept) : 0);
    if (reservation) {
      const built = await buildJoinSide(side, rightKeys, kept, job);
      for await (const part of parts) yield await joinPart(part, built, joining);
    } else {
      const sides = await storeSides(parts, side, rightKeys, joining);
      if (plan.anyOrder) yield* joinPartitions(sides, wanted, joining);
      else yield await joinPartitionsInOrder(sides, wanted, joining);
    }
  }
}
