// The window operator.
//
// 1. Sort the rows by the partition and order keys, into batches of whole partitions. The sort marks where each
//    partition and each group of peers (rows that tie) starts.
// 2. For each window function, store its arguments as columns, and run one kernel task for each batch.
// 3. Add the results to the sorted rows as new columns.
import { at, sum } from "../../base/collections.js";
import type { Chunk, Column, DataType, Table } from "../../columns/table.js";
import type { LocalChunk } from "../../columns/values.js";
import { RateloomError } from "../../base/errors.js";
import { toOutputColumn } from "../../formats/text/write.js";
import type { Frame, FrameEdge, WindowResult, WindowWork } from "../../runtime/addon-types.js";
import { computeColumn, rebalanceBatches } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import type { Lease } from "../../runtime/lease.js";
import type { Wanted } from "../plan/needs.js";
import { listColumnRefs, splitWindowArgs } from "../plan/nodes.js";
import type { FrameOffset, TypedNode } from "../plan/nodes.js";
import type { PlanOf } from "../plan/plan.js";
import { getDefinition } from "../plan/registry.js";
import type { AggregateEntry, Holistic, Reach, WindowCompiler } from "../plan/registry.js";
import { toListType } from "../plan/types.js";
import { encodePlain, shareDictionary } from "./casts.js";
import { compileAll, compileArguments, compileKeys } from "./compile.js";
import { materialise, nameByPosition } from "./materialise.js";
import { Accumulators, holdsFloats } from "./measures.js";
import { createScope } from "./scope.js";
import { Pipeline } from "./pipeline.js";
import { ascending, sortRows } from "./sort.js";
import { asKey, choose, fromKey, typedNull, readColumn } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";

type TypedWindow = TypedNode & { kind: "window" };

/** Selects the current task's chunk of a column. */
type PickChunk = (column: Column) => Chunk;
type BuildWork = (pickChunk: PickChunk) => WindowWork;
/** Builds the frame for one task. A RANGE frame needs that task's chunks of the order key and its limits. */
type FrameBuilder = (pickChunk: PickChunk) => Frame;

/**
 * The fixed frames that a function can ask for instead of its call's own. As a frame's edge, "partition" is that end of
 * the partition, "peers" is that end of the current row's ties, and `rows` is an offset from the current row.
 */
const REACHES: Record<Exclude<Reach, "frame">, Frame> = {
  partition: { start: "partition", end: "partition" },
  throughPeers: { start: "partition", end: "peers" },
  before: { start: "partition", end: { rows: -1 } },
  after: { start: { rows: 1 }, end: "partition" },
};

/**
 * The arguments that are read after the sort. The order key is among them only if a RANGE frame measures distances
 * along it.
 */
function listArgumentsAfterSort(
  node: TypedWindow,
): Record<"functionArgs" | "order" | "limits" | "weights", TypedNode[]> {
  const { functionArgs, order, limits, weight } = splitWindowArgs(node);
  return { functionArgs, order: limits.length > 0 ? order : [], limits, weights: weight ? [weight] : [] };
}

/** Sorted rows, over which window functions are computed one after another. */
class SortedRows {
  constructor(
    readonly pipeline: Pipeline,
    /** For each batch, a byte for each row: 2 if it starts a partition, 1 if it starts a group of peers, else 0. */
    private readonly marks: Uint8Array[],
    private readonly job: Job,
  ) {}

  /** Evaluates expressions into columns, with the same batches as the sorted rows. */
  private async storeAll(exprs: readonly TypedExpr[]): Promise<Column[]> {
    return (await materialise(this.pipeline, nameByPosition(exprs), this.job)).columns;
  }

  private async store(expr: TypedExpr): Promise<Column> {
    return at(await this.storeAll([expr]), 0);
  }

  /** Runs the kernel on the batches `from..to`. */
  private runBatches(
    buildWork: BuildWork,
    from = 0,
    to = this.marks.length,
    lease?: Lease,
  ): Promise<(readonly WindowResult[])[]> {
    const batches = this.marks.slice(from, to);
    const requests = batches.map((marks, index) => ({
      marks,
      work: buildWork(({ chunks }) => at(chunks, from + index)),
    }));
    return this.job.map("runWindow", requests, { nanos: 10 * sum(batches.map(({ length }) => length)), lease });
  }

  /** Runs the kernel on every batch, and returns one column of numbers for each of `types`. */
  private async run(buildWork: BuildWork, types: readonly DataType[]): Promise<Column[]> {
    const results = await this.runBatches(buildWork);
    return types.map((type, index) => ({ name: "", type, chunks: results.map((parts) => at(parts, index).chunk) }));
  }

  private async runOne(buildWork: BuildWork, type: DataType = "int"): Promise<TypedExpr> {
    const runBatches = async (from: number, to: number, lease?: Lease): Promise<LocalChunk[]> =>
      (await this.runBatches(buildWork, from, to, lease)).map((parts) => at(parts, 0));
    return readColumn(await computeColumn({ name: "", type }, this.pipeline.base.lengths, runBatches, this.job));
  }

  /**
   * Stores what the call's frame needs, and returns its builder. For a RANGE frame with distances, `order` has the
   * order key, and `limits` has `key ± distance` for each end that has a distance. Otherwise both are empty.
   */
  private async prepareFrame(
    { frame, directions }: TypedWindow["layout"],
    order: TypedExpr[],
    limits: TypedExpr[],
  ): Promise<FrameBuilder> {
    if (!frame) return () => REACHES[directions.length > 0 ? "throughPeers" : "partition"];
    const [key, ...limitColumns] = limits.length > 0 ? await this.storeAll([...order, ...limits].map(asKey)) : [];
    return (pickChunk) => {
      const pending = [...limitColumns];
      const edge = (offset: FrameOffset): FrameEdge => {
        if (typeof offset === "number" && !Number.isFinite(offset)) return "partition";
        if (frame.unit === "rows") return { rows: offset as number };
        const limit = offset === 0 ? undefined : pending.shift();
        if (!key || !limit) return "peers";
        return { values: { keys: pickChunk(key), limits: pickChunk(limit), descending: at(directions, 0).descending } };
      };
      return { start: edge(frame.start), end: edge(frame.end) };
    };
  }

  /**
   * The primitives from which ranks, `lag` and the like are built: row numbers, frame sizes, and a frame's nth value.
   */
  private createCompiler(callFrame: FrameBuilder): WindowCompiler {
    const chooseFrame = (reach: Reach, pickChunk: PickChunk): Frame =>
      reach === "frame" ? callFrame(pickChunk) : REACHES[reach];
    return {
      number: (kind) => this.runOne(() => kind),
      size: (reach) => this.runOne((pickChunk) => ({ frameSize: chooseFrame(reach, pickChunk) })),
      nth: async (reach, nth, value, skipsNulls, otherwise = typedNull(value.type)) => {
        const column = await this.store(value);
        const float = column.type === "float";
        const work = (pickChunk: PickChunk): WindowWork => ({
          nth: { frame: chooseFrame(reach, pickChunk), nth, values: pickChunk(column), float, skipsNulls },
        });
        // The kernel returns the value, and whether the frame has an nth row.
        const results = await this.run(work, [float ? "float" : "int", "boolean"]);
        const nthValue = { ...readColumn({ ...column, chunks: at(results, 0).chunks }), type: value.type };
        if (otherwise.constant === null) return nthValue;
        const branches = await shareDictionary([nthValue, otherwise], createScope(this.pipeline, this.job));
        return choose(readColumn(at(results, 1)), at(branches, 0), at(branches, 1));
      },
    };
  }

  /**
   * Computes an aggregate that needs all the frame's values: a list, a set, or a statistic such as a percentile.
   * `weight` is the number of original rows that each row stands for.
   */
  private async computeHolistic(
    wanted: Holistic,
    value: TypedExpr,
    weight: TypedExpr | undefined,
    frame: FrameBuilder,
  ): Promise<TypedExpr> {
    const keys = wanted === "list" ? undefined : await this.store(asKey(await encodePlain(value, this.job)));
    if (wanted === "list" || wanted === "set" || !keys) {
      const column = await this.store(value);
      const list = (pickChunk: PickChunk): WindowWork => {
        const values = toOutputColumn({ ...column, chunks: [pickChunk(column)] }, 0);
        return {
          holistic: { frame: frame(pickChunk), aggregate: { list: { values, distinct: keys && pickChunk(keys) } } },
        };
      };
      return this.runOne(list, toListType(value.type));
    }
    const weights = weight && (await this.store(weight));
    const isInterpolated = typeof wanted === "object" && "percentile" in wanted;
    const result = await this.runOne(
      (pickChunk) => {
        const statistic = { keys: pickChunk(keys), weights: weights && pickChunk(weights), statistic: wanted };
        return { holistic: { frame: frame(pickChunk), aggregate: { statistic } } };
      },
      isInterpolated ? "float" : "int",
    );
    return isInterpolated || wanted === "distinctCount" ? result : fromKey(result, value);
  }

  /**
   * Computes an aggregate from running states, such as sums, with one kernel pass for each. The aggregate's `measures`
   * name those states, and `finish` combines their results.
   */
  private async computeAccumulated(
    { measures, finish }: AggregateEntry,
    args: TypedExpr[],
    frame: FrameBuilder,
  ): Promise<TypedExpr> {
    const accumulators = new Accumulators();
    const builders = (measures?.(args) ?? []).flatMap((measure) => accumulators.addMeasure(measure));
    const columns = [await this.runOne((pickChunk) => ({ frameSize: frame(pickChunk) }))];
    for (const { kind, inputs } of accumulators.list) {
      const inputColumns = await this.storeAll(inputs);
      const types = inputs.map((): DataType => (holdsFloats(kind) ? "float" : "int"));
      const work = (pickChunk: PickChunk): WindowWork => ({
        accumulate: { frame: frame(pickChunk), accumulator: kind, inputs: inputColumns.map(pickChunk) },
      });
      columns.push(...(await this.run(work, types)).map(readColumn));
    }
    const results = builders.map((build) => build(columns));
    return finish?.(results) ?? at(results, 0);
  }

  async compute(node: TypedWindow): Promise<TypedExpr> {
    const scope = createScope(this.pipeline, this.job);
    const parts = listArgumentsAfterSort(node);
    const definition = getDefinition(node.name);
    const args = await compileArguments(definition, parts.functionArgs, scope);
    const [weight] = await compileAll(parts.weights, scope);
    const frame = await this.prepareFrame(
      node.layout,
      await compileAll(parts.order, scope),
      await compileAll(parts.limits, scope),
    );
    if (definition.kind === "window") return definition.compile(args, this.createCompiler(frame));
    if (definition.kind !== "aggregate") throw new RateloomError("INTERNAL", `${node.name} has no window`);
    const whenDistinct = node.name === "count" ? "distinctCount" : "set";
    const holistic = node.distinct ? whenDistinct : definition.holistic?.(args);
    return holistic
      ? this.computeHolistic(holistic, at(args, 0), weight, frame)
      : this.computeAccumulated(definition, args, frame);
  }
}

/**
 * Computes the step's window functions, which share one partitioning and order. Returns the wanted columns, sorted in
 * that order.
 */
export async function computeWindows(
  table: Table,
  plan: PlanOf<"window", TypedNode>,
  wanted: Wanted,
  job: Job,
): Promise<Table> {
  const { windows, maxRows, keepsTies = false } = plan;
  const [first] = windows;
  if (!first) return table;
  const { partition, order } = splitWindowArgs(first.node);
  const input = new Pipeline(table);
  const exprs = await compileKeys([...partition, ...order], createScope(input, job));
  const keys = exprs.map((expr, index) => ({
    ...ascending(expr),
    ...first.node.layout.directions[index - partition.length],
  }));
  const neededColumns = new Set([
    ...wanted,
    ...listColumnRefs(windows.flatMap(({ node }) => Object.values(listArgumentsAfterSort(node)).flat())),
  ]);
  const carried = input.pickColumns(table.columns.map(({ name }) => name).filter((name) => neededColumns.has(name)));
  // With `maxRows`, the sort keeps only that many rows of each partition, and with `keepsTies` the last one's peers.
  const sorted = await sortRows(input, keys, carried, job, { keys: partition.length, most: maxRows, keepsTies });
  const pipeline = new Pipeline(sorted.table);
  const windowed = new SortedRows(pipeline, sorted.marks, job);
  for (const { name, node } of windows) pipeline.columns.set(name, await windowed.compute(node));
  return rebalanceBatches(await materialise(pipeline, pipeline.pickColumns(wanted), job), job);
}
