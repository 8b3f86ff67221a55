import { arraysOf, elementType, rowCount, sliceTable } from "../../columns/table.js";
import type { ScalarType, Table } from "../../columns/table.js";
import { at } from "../../errors.js";
import { outputColumn } from "../../formats/write.js";
import type { Job } from "../../runtime/job.js";
import { discard } from "../../runtime/slabs.js";
import { columnFromChunks, evenBatches, joinBatches, sampleTable, stackTables } from "../../runtime/tables.js";
import { inputNeeds } from "../needs.js";
import type { Wanted } from "../needs.js";
import { badQuery, conjuncts } from "../nodes.js";
import { namesOf } from "../plan.js";
import type { Plan, PlanOf } from "../plan.js";
import { aggregateStream } from "./aggregate.js";
import { bind, bindAll, describe, expectType } from "./bind.js";
import { asKey, ofColumn } from "./bound.js";
import type { Bound } from "./bound.js";
import { castAll, castTo, commonType } from "./casts.js";
import { requireOrder } from "./compare.js";
import { build, probe } from "./join.js";
import type { Built, Key } from "./join.js";
import { materialise, numbered } from "./materialise.js";
import { explode } from "./per-value.js";
import type { Scope } from "./per-value.js";
import { Pipeline } from "./pipeline.js";
import { sortRows, takeRows } from "./sort.js";

/** The parts of a table in order: at least one, so that its types are known. A part is valid until the next is asked for. */
type Stream = AsyncGenerator<Pipeline, void, void>;

function scopeOf(pipeline: Pipeline, job: Job): Scope {
  return { pipeline, guards: [], job };
}

export function tableOf(pipeline: Pipeline, names: Iterable<string>, job: Job, most?: number): Promise<Table> {
  return materialise(
    pipeline,
    Array.from(names, (name) => [name, pipeline.column(name)] as const),
    job,
    most,
  );
}

function only(table: Table, wanted: Wanted): Table {
  return { ...table, columns: table.columns.filter(({ name }) => wanted.has(name)) };
}

/** The whole of an optimised plan in memory. */
export async function gather(plan: Plan, wanted: Wanted, job: Job): Promise<Table> {
  const parts = [];
  for await (const pipeline of stream(plan, wanted, job)) parts.push(await tableOf(pipeline, wanted, job));
  return evenBatches(await stackTables(at(parts, 0).columns, parts, job), job);
}

async function* scan({ source }: PlanOf<"scan">, wanted: Wanted, job: Job): Stream {
  for await (const table of source.read(wanted, job)) {
    const pipeline = new Pipeline(await evenBatches(table, job));
    yield pipeline;
    if (!pipeline.isShared) discard(arraysOf(table));
  }
}

async function* join(plan: PlanOf<"join">, wanted: Wanted, job: Job): Stream {
  const [leftNeeds, rightNeeds] = inputNeeds(plan, wanted) as [Wanted, Wanted];
  const right = await gather(plan.right, rightNeeds, job);
  const planned = plan.keys ?? [];
  const side = scopeOf(new Pipeline(right), job);
  const rightKeys = await bindAll(
    planned.map((key) => key.right),
    side,
  );
  let built: Built | undefined;
  for await (const pipeline of stream(plan.left, leftNeeds, job)) {
    const scope = scopeOf(pipeline, job);
    const leftKeys = await bindAll(
      planned.map((key) => key.left),
      scope,
    );
    const inCommonType = async (bounds: Bound[], within: Scope): Promise<Key[]> => {
      const keys = [];
      for (const [index, { left, right: other, nullsMatch }] of planned.entries()) {
        const type = commonType(
          [at(leftKeys, index).type, at(rightKeys, index).type],
          `the join of ${describe(left)} with ${describe(other)}`,
          true,
        );
        keys.push({ bound: await castTo(at(bounds, index), type, within), nullsMatch });
      }
      return keys;
    };
    built ??= await build(side.pipeline, await inCommonType(rightKeys, side), only(right, wanted), job);
    const added = await probe(pipeline, await inCommonType(leftKeys, scope), built, plan.type as "inner", job);
    pipeline.columns = new Map([...pipeline.columns, ...added]);
    yield pipeline;
  }
}

async function* union(plan: PlanOf<"union">, wanted: Wanted, job: Job): Stream {
  const needs = inputNeeds(plan, wanted);
  const names = namesOf(plan).filter((name) => wanted.has(name));
  const streams = plan.inputs.map((input, index) => stream(input, at(needs, index), job));
  const boundsOf = (pipeline: Pipeline, input: number): Bound[] =>
    Array.from(at(needs, input), (name) => pipeline.column(name));
  const firsts: Pipeline[] = [];
  for (const parts of streams) firsts.push((await parts.next()).value as Pipeline);
  const types = names.map((name, column) =>
    commonType(
      firsts.map((first, input) => at(boundsOf(first, input), column).type),
      `the union's column ${name}`,
      true,
    ),
  );
  for (const [input, parts] of streams.entries()) {
    for (
      let pipeline: Pipeline | undefined = firsts[input];
      pipeline;
      pipeline = (await parts.next()).value as Pipeline | undefined
    ) {
      const columns = new Map<string, Bound>();
      for (const [column, bound] of boundsOf(pipeline, input).entries())
        columns.set(at(names, column), at(await castAll([bound], at(types, column), scopeOf(pipeline, job)), 0));
      pipeline.columns = columns;
      yield pipeline;
    }
  }
}

async function sort(plan: PlanOf<"sort">, wanted: Wanted, job: Job): Promise<Pipeline> {
  const needs = at(inputNeeds(plan, wanted), 0);
  const sorted = async (table: Table, kept: Wanted): Promise<Pipeline> => {
    const side = new Pipeline(table);
    const bounds = await bindAll(
      plan.keys.map(({ node }) => node),
      scopeOf(side, job),
    );
    const keys = plan.keys.map((key, index) => ({
      ...key,
      bound: requireOrder(at(bounds, index), `sorting by ${describe(key.node)}`),
    }));
    return sortRows(only(table, kept), side, keys, plan.most ?? Infinity, job);
  };
  if (plan.most === undefined) return sorted(await gather(plan.input, needs, job), wanted);
  const best = [];
  for await (const pipeline of stream(plan.input, needs, job)) {
    const { isShared } = pipeline;
    best.push(await tableOf(await sorted(await tableOf(pipeline, needs, job), needs), needs, job));
    pipeline.isShared = isShared;
  }
  return best.length === 1
    ? new Pipeline(at(best, 0))
    : sorted(await stackTables(at(best, 0).columns, best, job), wanted);
}

async function collect(plan: PlanOf<"collect">, job: Job): Promise<Pipeline> {
  const table = await joinBatches(await gather(plan.input, new Set(namesOf(plan)), job), Infinity, job);
  const keys = { ...table, columns: table.columns.slice(0, -1) };
  const values = at(table.columns, plan.keys.length);
  if (elementType(values.type)) throw badQuery("a list cannot hold lists");
  const words = await joinBatches(
    await materialise(new Pipeline(keys), numbered(keys.columns.map(ofColumn).map(asKey)), job),
    Infinity,
    job,
  );
  const { firsts, lists } = await job.call(
    "collectRuns",
    [words.columns.map(({ chunks }) => at(chunks, 0)), outputColumn(values, 0)],
    50 * rowCount(table),
  );
  const groups = await joinBatches(await tableOf(await takeRows(keys, [firsts], job), plan.keys, job), Infinity, job);
  const chunk = { values: firsts.map((_, code) => code), min: 0, max: firsts.length };
  const column = await columnFromChunks(
    { name: plan.value, type: `list<${values.type as ScalarType}>` },
    [{ chunk, strings: lists }],
    job,
  );
  return new Pipeline({ columns: [...groups.columns, column], lengths: groups.lengths });
}

/** Operators that take a part at a time. */
async function* eachPart(
  plan: PlanOf<"project" | "filter" | "explode" | "limit" | "sample">,
  wanted: Wanted,
  job: Job,
): Stream {
  let rowsBefore = 0;
  for await (const pipeline of stream(plan.input, at(inputNeeds(plan, wanted), 0), job)) {
    const scope = scopeOf(pipeline, job);
    if (plan.kind === "limit" || plan.kind === "sample") {
      const end = plan.kind === "limit" ? plan.offset + plan.count : Infinity;
      const { isShared } = pipeline;
      const table = await tableOf(pipeline, wanted, job, end - rowsBefore);
      // A sample is a copy.
      if (plan.kind === "sample") pipeline.isShared = isShared;
      yield new Pipeline(
        plan.kind === "limit"
          ? sliceTable(table, plan.offset - rowsBefore, Infinity)
          : await sampleTable(table, rowsBefore, plan.seed, plan.band, job),
      );
      rowsBefore += rowCount(table);
      if (rowsBefore >= end) return;
      continue;
    }
    if (plan.kind === "project") {
      const outputs = plan.outputs.filter(({ name }) => wanted.has(name));
      const bounds = await bindAll(
        outputs.map(({ node }) => node),
        scope,
      );
      pipeline.columns = new Map(outputs.map(({ name }, index) => [name, at(bounds, index)]));
    } else if (plan.kind === "explode") {
      pipeline.columns = new Map([...pipeline.columns, [plan.column, await explode(pipeline, plan.column, job)]]);
    } else {
      for (const node of conjuncts(plan.condition)) {
        const condition = expectType(await bind(node, scope), ["boolean"], node);
        pipeline.steps.push({ kind: "filter", condition });
      }
    }
    yield pipeline;
  }
}

/** Runs an optimised plan for some of its columns. */
export async function* stream(plan: Plan, wanted: Wanted, job: Job): Stream {
  switch (plan.kind) {
    case "scan":
      return yield* scan(plan, wanted, job);
    case "table":
      return yield new Pipeline(plan.table);
    case "cache":
      return yield new Pipeline((plan.held.table ??= await gather(plan.input, new Set(namesOf(plan)), job)));
    case "produce":
      for await (const table of plan.producer.run(job)) yield new Pipeline(table);
      return;
    case "aggregate": {
      const input = stream(plan.input, at(inputNeeds(plan, wanted), 0), job);
      return yield await aggregateStream(
        input,
        plan.keys,
        plan.aggregates.filter(({ name }) => wanted.has(name)),
        job,
      );
    }
    case "collect":
      return yield await collect(plan, job);
    case "sort":
      return yield await sort(plan, wanted, job);
    case "join":
      return yield* join(plan, wanted, job);
    case "union":
      return yield* union(plan, wanted, job);
    default:
      return yield* eachPart(plan, wanted, job);
  }
}
