// The local executor: one operator for each kind of step. An operator yields its result as a stream of pipelines (see
// `pipeline.ts`), one for each part of its input.
//
// Filters, projections, explodes and join probes only add to the pipeline that passes through them, and touch no rows
// yet. Aggregates, sorts, windows and the build side of a join are pipeline breakers: they run the pipelines that they
// receive.
//
// Throughout, `wanted` names the columns that an operator's consumer reads. To materialise a pipeline is to run it into
// a table. A borrowed pipeline lets its input's memory be reused for the next part.
import { at, spans, sum } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { rowCount, sliceTable } from "../../columns/table.js";
import type { Table } from "../../columns/table.js";
import { encodePlainColumns, rebalanceBatches, sampleTable, stackTables } from "../../runtime/batches.js";
import { compactDictionaries, cutByText } from "../../runtime/dictionaries.js";
import type { Job } from "../../runtime/job.js";
import { integer, ints, rowNumber } from "../functions/typed-expr.js";
import { findInputNeeds } from "../plan/needs.js";
import type { Wanted } from "../plan/needs.js";
import type { TypedNode } from "../plan/nodes.js";
import { getColumnNames, getNodes } from "../plan/plan.js";
import type { Plan, PlanOf, TypedPlan } from "../plan/plan.js";
import { aggregateStream, countParts } from "./aggregate.js";
import { addFilters, compileAll, compileKeys } from "./compile.js";
import { explode } from "./explode.js";
import { joinStream } from "./join-stream.js";
import { materialiseColumns, materialiseLazily } from "./materialise.js";
import { Pipeline } from "./pipeline.js";
import { compareWithExtremes } from "./residual.js";
import { createScope } from "./scope.js";
import { sortRows } from "./sort.js";
import type { SortKey } from "./sort.js";
import { findTopCandidates } from "./top.js";

/**
 * The parts of a result, in order. There is at least one, so that the types are known. A part is valid until the next
 * is requested.
 */
type Stream = AsyncGenerator<Pipeline, void, void>;

/** Top-k merges the best rows of this many parts at a time. */
const MOST_TOP_PARTS = 8;

type Operator<Kind extends Plan["kind"]> = PlanOf<Kind, TypedNode>;

/** Computes the plan's whole result in memory. */
export async function gather(plan: TypedPlan, wanted: Wanted, job: Job): Promise<Table> {
  const parts = [];
  for await (const pipeline of stream(plan, wanted, job)) parts.push(await materialiseColumns(pipeline, wanted, job));
  return rebalanceBatches(await stackTables(at(parts, 0).columns, parts, job), job);
}

/** Streams the plan's result as tables with sorted dictionaries. A "borrowed" table is valid only until the next is requested. */
export async function* streamTables(plan: TypedPlan, use: "kept" | "borrowed", job: Job): AsyncGenerator<Table> {
  const names = getColumnNames(plan);
  for await (const pipeline of stream(plan, new Set(names), job))
    yield await encodePlainColumns(
      await materialiseColumns(use === "kept" ? pipeline : pipeline.borrowed(), names, job),
      job,
    );
}

/**
 * Like `streamTables` with "borrowed", for a consumer that reads each row's values, such as a writer. The tables have a
 * bounded size, and are computed on request.
 */
export async function* streamTablesLazily(plan: TypedPlan, job: Job): AsyncGenerator<Table> {
  const names = getColumnNames(plan);
  for await (const pipeline of stream(plan, new Set(names), job)) {
    for await (const table of materialiseLazily(pipeline.borrowed(), pipeline.pickColumns(names), job))
      yield* cutByText(table, job);
  }
}

async function* scan({ source, ranges }: Operator<"scan">, wanted: Wanted, job: Job): Stream {
  for await (const { table, lease } of source.read(wanted, job, ranges))
    yield Pipeline.leased(await rebalanceBatches(table, job), lease);
}

/** Returns the table in the step's `slot`, which all uses of the cache share, and computes it if need be. */
async function readOrFillCache(plan: Operator<"cache">, job: Job): Promise<Table> {
  const { input, slot, types } = plan;
  // Another call may have filled the cache meanwhile, with wider types than this attempt expects.
  if (slot.table?.columns.every(({ type }, index) => type === types?.[index])) return slot.table;
  const table = await gather(input, at(findInputNeeds(plan, new Set()), 0), job);
  slot.table ??= table;
  return table;
}

function* countRange({ start, step, count }: Operator<"range">): Generator<Pipeline, void, void> {
  for (const [from, to] of count > 0 ? spans(count, tuning.waveTasks * tuning.batchRows) : [[0, 0] as const]) {
    const base = { columns: [], lengths: spans(to - from, tuning.batchRows).map(([first, end]) => end - first) };
    const id = ints.plus(integer(start + step * BigInt(from)), ints.times(rowNumber(to - from), integer(step)));
    yield new Pipeline(base, new Map([["id", id]]));
  }
}

async function* join(written: Operator<"join">, wanted: Wanted, job: Job): Stream {
  const plan = (tuning.optimiser && compareWithExtremes(written)) || written;
  const [leftNeeds, rightNeeds] = findInputNeeds(plan, wanted) as [Wanted, Wanted];
  const right = await gather(plan.right, rightNeeds, job);
  yield* joinStream(stream(plan.left, leftNeeds, job), right, plan, wanted, job);
}

async function* union({ inputs }: Operator<"union">, wanted: Wanted, job: Job): Stream {
  const streams = inputs.map((input) => stream(input, wanted, job));
  // Every input affects the union's types, so each is started now to test its guesses, even if a limit ends the union
  // before its turn.
  const firstParts: Pipeline[] = [];
  for (const parts of streams) firstParts.push((await parts.next()).value as Pipeline);
  for (const [index, parts] of streams.entries()) {
    yield at(firstParts, index);
    yield* parts;
  }
}

async function sort(plan: Operator<"sort">, wanted: Wanted, job: Job): Promise<Pipeline> {
  const { input, maxRows = Infinity } = plan;
  const needs = at(findInputNeeds(plan, wanted), 0);
  const compileOrder = async (pipeline: Pipeline): Promise<SortKey[]> => {
    const exprs = await compileKeys(getNodes(plan.keys), createScope(pipeline, job));
    return plan.keys.map((key, index) => ({ ...key, expr: at(exprs, index) }));
  };
  const sortTable = async (table: Table, kept: Wanted): Promise<Table> => {
    const pipeline = new Pipeline(table);
    const rows = await sortRows(pipeline, await compileOrder(pipeline), pipeline.pickColumns(kept), job);
    return sliceTable(rows.table, 0, maxRows);
  };
  if (maxRows === Infinity)
    return new Pipeline(await rebalanceBatches(await sortTable(await gather(input, needs, job), wanted), job));
  let best: Table[] = [];
  const mergeBest = async (kept: Wanted): Promise<Table> =>
    compactDictionaries(await sortTable(await stackTables(at(best, 0).columns, best, job), kept), job);
  for await (const part of stream(input, needs, job)) {
    // Top-k: only the best rows so far are kept. They are copies, so the part can be borrowed.
    const pipeline = part.borrowed();
    const candidates = await findTopCandidates(
      pipeline,
      await compileOrder(pipeline),
      pipeline.pickColumns(needs),
      maxRows,
      job,
    );
    best.push(await compactDictionaries(await sortTable(candidates, needs), job));
    if (best.length >= MOST_TOP_PARTS && sum(best.map(rowCount)) >= 2 * maxRows) best = [await mergeBest(needs)];
  }
  return new Pipeline(best.length === 1 ? at(best, 0) : await mergeBest(wanted));
}

async function window(plan: Operator<"window">, wanted: Wanted, job: Job): Promise<Pipeline> {
  const { computeWindows } = await import("./window.js");
  return new Pipeline(
    await computeWindows(await gather(plan.input, at(findInputNeeds(plan, wanted), 0), job), plan, wanted, job),
  );
}

async function* limit({ input, offset, count }: Operator<"limit">, wanted: Wanted, job: Job): Stream {
  let rowsBefore = 0;
  for await (const pipeline of stream(input, wanted, job)) {
    const table = await materialiseColumns(pipeline.borrowed(), wanted, job, offset + count - rowsBefore);
    // The slice may point into the input's memory, so it takes the same lease.
    yield Pipeline.leased(sliceTable(table, offset - rowsBefore, Infinity), pipeline.lease);
    rowsBefore += rowCount(table);
    if (rowsBefore >= offset + count) return;
  }
}

async function* sample({ input, seed, band }: Operator<"sample">, wanted: Wanted, job: Job): Stream {
  let rowsBefore = 0;
  for await (const pipeline of stream(input, wanted, job)) {
    const table = await materialiseColumns(pipeline.borrowed(), wanted, job);
    yield new Pipeline(at(await sampleTable(table, rowsBefore, seed, [band], job), 0));
    rowsBefore += rowCount(table);
  }
}

/** The operators that only add to each part's pipeline. */
async function* extendPipelines(plan: Operator<"project" | "filter" | "explode">, wanted: Wanted, job: Job): Stream {
  for await (const pipeline of stream(plan.input, at(findInputNeeds(plan, wanted), 0), job)) {
    if (plan.kind === "project") {
      const exprs = await compileAll(
        plan.outputs.map(({ node }) => node),
        createScope(pipeline, job),
      );
      pipeline.columns = new Map(plan.outputs.map(({ name }, index) => [name, at(exprs, index)]));
    } else if (plan.kind === "explode") {
      pipeline.addColumns(await explode(pipeline, plan, job));
    } else {
      await addFilters(pipeline, plan.condition, job);
    }
    yield pipeline;
  }
}

/** Runs a plan. `wanted` must be the columns that it was typed for. */
export async function* stream(plan: TypedPlan, wanted: Wanted, job: Job): Stream {
  switch (plan.kind) {
    case "scan":
      return yield* scan(plan, wanted, job);
    case "table":
      return yield new Pipeline(plan.table);
    case "range":
      return yield* countRange(plan);
    case "cache":
      return yield new Pipeline(await readOrFillCache(plan, job));
    case "produce": {
      const inputs = plan.inputs.map((input) => streamTables(input, "kept", job));
      for await (const table of plan.producer.run(inputs, job)) yield new Pipeline(table);
      return;
    }
    case "aggregate": {
      const parts = stream(plan.input, at(findInputNeeds(plan, wanted), 0), job);
      return plan.mayRepeat ? yield* countParts(parts, plan, job) : yield await aggregateStream(parts, plan, job);
    }
    case "window":
      return yield await window(plan, wanted, job);
    case "sort":
      return yield await sort(plan, wanted, job);
    case "join":
      return yield* join(plan, wanted, job);
    case "union":
      return yield* union(plan, wanted, job);
    case "limit":
      return yield* limit(plan, wanted, job);
    case "sample":
      return yield* sample(plan, wanted, job);
    case "project":
    case "filter":
    case "explode":
      return yield* extendPipelines(plan, wanted, job);
    default:
      return plan satisfies never;
  }
}
