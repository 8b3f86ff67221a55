// Windows: the rows are sorted, and then cut into tasks where a partition starts.
import { at, prefixSums, spans } from "../../collections.js";
import { everyRow, sharedConcat } from "../../columns/shared.js";
import { cutBatches, rowCount, sliceChunk } from "../../columns/table.js";
import type { Chunk, Column, DataType, Table } from "../../columns/table.js";
import { RateloomError } from "../../errors.js";
import { outputColumn } from "../../formats/write.js";
import { requireMemory } from "../../runtime/account.js";
import type { Frame, FrameEdge, WindowWork } from "../../runtime/addon-types.js";
import { columnFromChunks, joinBatches } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../tuning.js";
import { formatCount } from "../../wording.js";
import { windowParts } from "../nodes.js";
import type { FrameOffset, TypedNode } from "../nodes.js";
import type { PlanOf } from "../plan.js";
import { definitionOf } from "../registry.js";
import type { AggregateEntry, Holistic, Reach, WindowCompiler } from "../registry.js";
import { listOf } from "../typing/types.js";
import { shareDictionary } from "./casts.js";
import { compileAll } from "./compile.js";
import { materialise, numbered } from "./materialise.js";
import { Accumulators, holdsFloats } from "./measures.js";
import { scopeOf } from "./per-value.js";
import { Pipeline } from "./pipeline.js";
import { sortOrder, takeRows } from "./sort.js";
import { asKey, choose, fromKey, isNull, lookUp, nullOf, ofColumn } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";

type TypedWindow = TypedNode & { kind: "window" };

/** Gives a task's own rows of a column. */
type Cut = (column: Column) => Chunk;
type FrameOf = (cut: Cut) => Frame;

const NEW_PARTITION = 2;

const REACHES: Record<Exclude<Reach, "frame">, Frame> = {
  partition: { start: "partition", end: "partition" },
  throughPeers: { start: "partition", end: "peers" },
  before: { start: "partition", end: { rows: -1 } },
  after: { start: { rows: 1 }, end: "partition" },
};

/** Values of all the pipeline's rows, each column in one chunk. */
async function stored(pipeline: Pipeline, exprs: readonly TypedExpr[], job: Job): Promise<Column[]> {
  return (await joinBatches(await materialise(pipeline, numbered(exprs), job), Infinity, job)).columns;
}

async function markRows(keys: Column[], partitionKeys: number, rows: number, job: Job): Promise<Uint8Array> {
  const requests = spans(rows, tuning.batchRows).map(([start, end]) => {
    const skipped = Math.min(start, 1);
    const own = keys.map(({ chunks }) => sliceChunk(at(chunks, 0), start - skipped, end));
    return { keys: own, partitionKeys, length: end - start + skipped, skipped };
  });
  return sharedConcat(Uint8Array, await job.map("markRows", requests, { nanos: 3 * rows * keys.length }));
}

/** The counts of rows of tasks that each have whole partitions. */
function taskLengths(marks: Uint8Array): number[] {
  const lengths = [];
  for (let start = 0; start < marks.length;) {
    const next = marks.indexOf(NEW_PARTITION, start + tuning.batchRows);
    const end = next < 0 ? marks.length : next;
    lengths.push(end - start);
    start = end;
  }
  return lengths;
}

/** Sorted rows, over which window functions are computed one after another. */
class SortedRows {
  constructor(
    /** Its batches are the tasks', cut further where one partition is long. */
    readonly pipeline: Pipeline,
    private readonly marks: Uint8Array,
    private readonly lengths: number[],
    private readonly job: Job,
  ) {}

  private async store(expr: TypedExpr): Promise<Column> {
    return at(await stored(this.pipeline, [expr], this.job), 0);
  }

  /** Gives each result, which has the type at its place. */
  private async run(workOf: (cut: Cut) => WindowWork, types: readonly DataType[]): Promise<TypedExpr[]> {
    const { marks, lengths, job } = this;
    const starts = prefixSums(lengths);
    const requests = lengths.map((length, task) => {
      const firstRow = at(starts, task);
      const cut: Cut = ({ chunks }) => sliceChunk(at(chunks, 0), firstRow, firstRow + length);
      return { marks: marks.subarray(firstRow, firstRow + length), firstRow, work: workOf(cut) };
    });
    const results = await job.map("runWindow", requests, { nanos: 15 * marks.length });
    const columnOf = (type: DataType, index: number): Promise<Column> =>
      columnFromChunks(
        { name: "", type },
        results.map((own) => at(own, index)),
        job,
      );
    const columns = await Promise.all(types.map(columnOf));
    return cutBatches({ columns, lengths }, 2 * tuning.batchRows).columns.map(ofColumn);
  }

  private async runOne(workOf: (cut: Cut) => WindowWork, type: DataType = "int"): Promise<TypedExpr> {
    return at(await this.run(workOf, [type]), 0);
  }

  private async frameOf(
    { frame, directions }: TypedWindow["layout"],
    order: TypedExpr[],
    limits: TypedExpr[],
  ): Promise<FrameOf> {
    if (!frame) return () => REACHES[directions.length > 0 ? "throughPeers" : "partition"];
    const [key, ...limitColumns] =
      limits.length > 0 ? await stored(this.pipeline, [...order, ...limits].map(asKey), this.job) : [];
    return (cut) => {
      const pending = [...limitColumns];
      const edge = (offset: FrameOffset): FrameEdge => {
        if (typeof offset === "number" && !Number.isFinite(offset)) return "partition";
        if (frame.unit === "rows") return { rows: offset as number };
        const limit = offset === 0 ? undefined : pending.shift();
        if (!key || !limit) return "peers";
        return { values: { keys: cut(key), limits: cut(limit), descending: at(directions, 0).descending } };
      };
      return { start: edge(frame.start), end: edge(frame.end) };
    };
  }

  private compilerOf(own: FrameOf): WindowCompiler {
    const frameOf = (reach: Reach, cut: Cut): Frame => (reach === "frame" ? own(cut) : REACHES[reach]);
    return {
      number: (kind) => this.runOne(() => kind),
      size: (reach) => this.runOne((cut) => ({ frameSize: frameOf(reach, cut) })),
      nth: async (reach, nth, value, skipsNulls, otherwise = nullOf(value.type)) => {
        const column = await this.store(value);
        const row = await this.runOne((cut) => ({
          nthRow: { frame: frameOf(reach, cut), nth, among: skipsNulls ? cut(column) : undefined },
        }));
        const found = { ...lookUp(column, row), type: value.type };
        if (otherwise.constant === null) return found;
        const branches = await shareDictionary([otherwise, found], scopeOf(this.pipeline, this.job));
        return choose(isNull(row), at(branches, 0), at(branches, 1));
      },
    };
  }

  private async holistic(
    wanted: Holistic,
    value: TypedExpr,
    weight: TypedExpr | undefined,
    frame: FrameOf,
  ): Promise<TypedExpr> {
    const keys = wanted === "list" ? undefined : await this.store(asKey(value));
    if (wanted === "list" || wanted === "set" || !keys) {
      const column = await this.store(value);
      const list = (cut: Cut): WindowWork => {
        const values = { ...outputColumn(column, 0), chunk: cut(column) };
        return { holistic: { frame: frame(cut), aggregate: { list: { values, distinct: keys && cut(keys) } } } };
      };
      return this.runOne(list, listOf(value.type));
    }
    const weights = weight && (await this.store(weight));
    const isInterpolated = typeof wanted === "object" && "percentile" in wanted;
    const result = await this.runOne(
      (cut) => {
        const statistic = { keys: cut(keys), weights: weights && cut(weights), statistic: wanted };
        return { holistic: { frame: frame(cut), aggregate: { statistic } } };
      },
      isInterpolated ? "float" : "int",
    );
    return isInterpolated || wanted === "distinctCount" ? result : fromKey(result, value);
  }

  private async accumulated(
    { measures, finish }: AggregateEntry,
    args: TypedExpr[],
    frame: FrameOf,
  ): Promise<TypedExpr> {
    const accumulators = new Accumulators();
    const builders = (measures?.(args) ?? []).flatMap((measure) => accumulators.measure(measure));
    const columns = [await this.runOne((cut) => ({ frameSize: frame(cut) }))];
    for (const { kind, inputs } of accumulators.list) {
      const own = await stored(this.pipeline, inputs, this.job);
      const types = inputs.map((): DataType => (holdsFloats(kind) ? "float" : "int"));
      const work = (cut: Cut): WindowWork => ({
        accumulate: { frame: frame(cut), accumulator: kind, inputs: own.map(cut) },
      });
      columns.push(...(await this.run(work, types)));
    }
    const results = builders.map((build) => build(columns));
    return finish?.(results) ?? at(results, 0);
  }

  async compute(node: TypedWindow): Promise<TypedExpr> {
    const args = await compileAll(node.args, scopeOf(this.pipeline, this.job));
    const { own, order, limits, weight } = windowParts({ args, layout: node.layout });
    const frame = await this.frameOf(node.layout, order, limits);
    const definition = definitionOf(node.name);
    if (definition.kind === "window") return definition.compile(own, this.compilerOf(frame));
    if (definition.kind !== "aggregate") throw new RateloomError("INTERNAL", `${node.name} has no window`);
    const whenDistinct = node.name === "count" ? "distinctCount" : "set";
    const holistic = node.distinct ? whenDistinct : definition.holistic?.(own);
    return holistic ? this.holistic(holistic, at(own, 0), weight, frame) : this.accumulated(definition, own, frame);
  }
}

async function sortedRows(table: Table, window: TypedWindow, job: Job): Promise<SortedRows> {
  const rows = rowCount(table);
  const { partition, order } = windowParts(window);
  const directions = [...partition.map(() => ({ descending: false, nullsFirst: true })), ...window.layout.directions];
  const keysOver = (pipeline: Pipeline): Promise<TypedExpr[]> =>
    compileAll([...partition, ...order], scopeOf(pipeline, job));
  const side = new Pipeline(table);
  const keys = (await keysOver(side)).map((expr, index) => ({ ...at(directions, index), expr }));
  const sorted =
    keys.length > 0 ? sharedConcat(Uint32Array, await sortOrder(side, keys, Infinity, job)) : everyRow(rows);
  const whole = await joinBatches(table, Infinity, job);
  const inBatches = (lengths: number[]): Promise<Pipeline> => {
    const starts = prefixSums(cutBatches({ columns: [], lengths }, 2 * tuning.batchRows).lengths);
    return takeRows(
      whole,
      starts.slice(1).map((end, batch) => sorted.subarray(starts[batch], end)),
      job,
    );
  };
  const inOrder = await inBatches([rows]);
  const sortedKeys = keys.length > 0 ? await stored(inOrder, (await keysOver(inOrder)).map(asKey), job) : [];
  const marks = await markRows(sortedKeys, partition.length, rows, job);
  const lengths = taskLengths(marks);
  return new SortedRows(await inBatches(lengths), marks, lengths, job);
}

/** The table's rows in the windows' order, with a column for each window. All have the same partitions and order. */
export async function windowRows(table: Table, { windows }: PlanOf<"window", TypedNode>, job: Job): Promise<Pipeline> {
  const [first] = windows;
  if (!first) return new Pipeline(table);
  const rows = rowCount(table);
  requireMemory(rows * (32 + 8 * (windows.length + table.columns.length)), `a window over ${formatCount(rows)} rows`);
  const sorted = await sortedRows(table, first.node, job);
  const { pipeline } = sorted;
  for (const { name, node } of windows) pipeline.columns.set(name, await sorted.compute(node));
  return pipeline;
}
