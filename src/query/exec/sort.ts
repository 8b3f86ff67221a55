// A stable, parallel radix sort, which windows and sort-based grouping use too.
//
// 1. Find the range of each key and each carried column.
// 2. Pack each row into a record, usually a word or two, with only the bits that each range needs.
// 3. First round of tasks: partition ("deal") the records into buckets by their leading bits.
// 4. Second round: radix-sort each bucket inside the cache, and unpack its records into columns.
import { at, groupByWeight, range, sum } from "../../base/collections.js";
import { sharedConcat } from "../../columns/shared.js";
import { hasNulls, rowCount } from "../../columns/table.js";
import type { Column, Table } from "../../columns/table.js";
import type { Lease } from "../../runtime/lease.js";
import type { Buckets, PackedColumn, Partitions, Sorting, Spread, ValueSurvey } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../base/tuning.js";
import { formatCount } from "../../base/wording.js";
import type { Direction } from "../plan/nodes.js";
import { areExact } from "../functions/bounds.js";
import { assembleColumn, materialise, nameByPosition } from "./materialise.js";
import type { NamedExprs } from "./materialise.js";
import { Pipeline } from "./pipeline.js";
import { asKey, toSortableBits, readColumn } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";

export type SortKey = Direction & { expr: TypedExpr };

export const ascending = (expr: TypedExpr): SortKey => ({ expr, descending: false, nullsFirst: true });

export const MAX_BUCKET_BITS = 12;
/** Each task of the second round reads from every task of the first, so both rounds have few. */
const USUAL_MOST_TASKS = 128;
/** But a task has at most this many batches of one-word records, since it holds them twice. */
const MOST_TASK_BATCHES = 4;
const MOST_TASKS = 2048;
/** From this many batches on, a sort reports its progress. */
const LONG_SORT_BATCHES = 64;

/** The result of the first round: the record layout, and the buckets for each task of the second. */
export interface DealtRows {
  /** The packing of each column, the number of leading columns that are keys, and the bits of a bucket's number. */
  sorting: Sorting;
  /** For each task, a range of buckets, with the records of every first-round task and where its buckets start. */
  tasks: Buckets[];
  rows: number;
  /** For each carried expression, its index among the packed columns. */
  places: number[];
}

const countBits = (span: bigint): number => (span === 0n ? 0 : span.toString(2).length);

/** For a long round of a sort, starts to report its progress, and returns what each finished task should call. */
export function reportSorting(stage: string, rows: number, tasks: number, job: Job): (() => void) | undefined {
  if (rows < LONG_SORT_BATCHES * tuning.batchRows) return undefined;
  const advance = job.stage(stage, tasks, "tasks");
  return () => advance(1);
}

/** Scans a column for its exact range, and for the low bits (`shift`) that all its values share. */
async function surveyColumn({ chunks, type }: Column, job: Job): Promise<ValueSurvey> {
  const groups = groupByWeight(chunks, ({ values }) => values.length, 4 * tuning.batchRows);
  const nanos = 2 * sum(chunks.map(({ values }) => values.length));
  const surveys = await job.map(
    "surveyValues",
    groups.map((group) => ({ chunks: group, float: type === "float" })),
    { nanos },
  );
  return surveys.reduce((merged, next) => {
    const gap = merged.min ^ next.min;
    return {
      min: merged.min < next.min ? merged.min : next.min,
      max: merged.max > next.max ? merged.max : next.max,
      shift: Math.min(merged.shift, next.shift, gap === 0n ? 63 : countBits(gap & -gap) - 1),
      hasOddFloats: merged.hasOddFloats || next.hasOddFloats,
    };
  });
}

/**
 * How to pack a column: subtract `min`, shift right, and keep `bits` bits. Those three are its `spread`. Known bounds
 * spare the scan. `float` is false for floats that are stored as small integers. `hasOddFloats` means that a -0 or a
 * NaN occurs.
 */
async function findPacking(
  column: Column,
  job: Job,
): Promise<Pick<PackedColumn, "float" | "spread"> & { hasOddFloats?: boolean }> {
  const { min, max, whole } = readColumn(column);
  const spread = (low: bigint, high: bigint, shift = 0): Spread => ({
    min: low,
    shift,
    bits: countBits((high - low) >> BigInt(shift)),
  });
  const float = column.type === "float" && !whole;
  if (!float && areExact({ min, max })) return { float, spread: spread(BigInt(min), BigInt(max)) };
  const survey = await surveyColumn(column, job);
  return { float, spread: spread(survey.min, survey.max, survey.shift), hasOddFloats: survey.hasOddFloats };
}

/** A constant takes no bits in a record, except that a null takes its null flag. `word` is the constant's 64 bits. */
function packConstant(word: bigint | null, float: boolean): PackedColumn {
  const spread = { min: float ? toSortableBits(word ?? 0n) : (word ?? 0n), shift: 0, bits: 0 };
  return { float, spread, descending: false, nullsFirst: word === null ? true : undefined };
}

/**
 * Steps 1 to 3. `carried` are the expressions that travel with the keys. Rows that agree in the first `partitionKeys`
 * keys go to the same bucket. There are at least 2^`leastBits` buckets, if the keys have that many bits.
 */
export async function dealRows(
  pipeline: Pipeline,
  keys: readonly SortKey[],
  carried: readonly TypedExpr[],
  options: { partitionKeys?: number; leastBits?: number; lease: Lease },
  job: Job,
): Promise<DealtRows> {
  const { partitionKeys = keys.length, leastBits = 0, lease } = options;
  const packed = [...keys];
  const places = carried.map((expr) => {
    const place = packed.findIndex((other) => other.expr.code === expr.code && other.expr.type === expr.type);
    return place < 0 ? packed.push(ascending(expr)) - 1 : place;
  });
  const varying = packed.filter(({ expr }) => expr.code.op !== "constant");
  const table = await materialise(pipeline, nameByPosition(varying.map(({ expr }) => expr)), job, { lease });
  const rows = rowCount(table);
  if (rows === 0) return { sorting: { columns: [], keys: 0, bucketBits: 0 }, tasks: [], rows, places };
  // For each packed expression, this has its computed column, or undefined for a constant.
  const stored = packed.map((key) => table.columns[varying.indexOf(key)]);
  const columns = await Promise.all(
    packed.map(async ({ expr, descending, nullsFirst }, index): Promise<PackedColumn & { hasOddFloats?: boolean }> => {
      const column = stored[index];
      if (!column) return packConstant(expr.code.op === "constant" ? expr.code.word : null, expr.type === "float");
      return { ...(await findPacking(column, job)), descending, nullsFirst: hasNulls(column) ? nullsFirst : undefined };
    }),
  );
  if (columns.slice(0, keys.length).some(({ hasOddFloats }) => hasOddFloats)) {
    // -0 equals 0, and NaN equals NaN, although their bits differ. So such a key is sorted in a canonical form, and its
    // original is carried along.
    const exprs = packed.map(({ expr }, index) => (stored[index] ? readColumn(stored[index]) : expr));
    const canonicalKeys = keys.map((key, index) => ({ ...key, expr: asKey(at(exprs, index)) }));
    return dealRows(
      new Pipeline(table),
      canonicalKeys,
      places.map((place) => at(exprs, place)),
      options,
      job,
    );
  }

  // This counts the bits of a record's first `count` columns. A column with `nullsFirst` set has a null flag too.
  const countLeadingBits = (count: number): number =>
    sum(columns.slice(0, count).map(({ spread, nullsFirst }) => spread.bits + Number(nullsFirst !== undefined)));
  const recordBytes = 8 * Math.ceil(countLeadingBits(columns.length) / 64);
  const cure = "Select fewer rows or columns.";
  job.memory.requireStorage(rows * recordBytes, { work: `sorting ${formatCount(rows)} rows`, cure });
  const wantedBits = Math.max(leastBits, Math.ceil(Math.log2((2 * rows * recordBytes) / tuning.batchRows)));
  const bucketBits = Math.max(0, Math.min(wantedBits, MAX_BUCKET_BITS, countLeadingBits(partitionKeys)));
  const sorting = { columns, keys: keys.length, bucketBits };
  const fittingRows = Math.max(rows / MOST_TASKS, (MOST_TASK_BATCHES * tuning.batchRows * 8) / recordBytes);
  const rowsPerTask = Math.min(fittingRows, Math.max(tuning.batchRows, rows / USUAL_MOST_TASKS));
  const describeBatch = (batch: number): { length: number; chunks: (Column["chunks"][number] | undefined)[] } => ({
    length: at(table.lengths, batch),
    chunks: stored.map((column) => column?.chunks[batch]),
  });
  const requests = groupByWeight(range(table.lengths.length), (batch) => at(table.lengths, batch), rowsPerTask).map(
    (batches) => ({
      sorting,
      batches: batches.map(describeBatch),
    }),
  );
  const onDone = reportSorting("partitioning", rows, requests.length, job);
  const dealt = await job.map("dealRows", requests, { nanos: (3 + columns.length) * rows, lease, onDone });

  const runs = dealt.map(({ records }) => records);
  const starts = sharedConcat(
    Uint32Array,
    dealt.map((run) => run.starts),
  );
  const countBucketRows = (bucket: number): number =>
    dealt.reduce((size, run) => size + at(run.starts, bucket + 1) - at(run.starts, bucket), 0);
  const tasks = groupByWeight(range(2 ** bucketBits), countBucketRows, rowsPerTask).map((buckets) => ({
    runs,
    starts,
    first: at(buckets, 0),
    end: at(buckets, 0) + buckets.length,
  }));
  return { sorting, tasks, rows, places };
}

/**
 * Returns the `named` outputs sorted by the keys. Rows that tie keep their order. `partitions` is for windows, and says
 * how many leading keys define a partition. No partition then spans two batches, and each batch has `marks`, a byte for
 * each row: 2 if it starts a partition, 1 if it starts a group of tied rows, and otherwise 0.
 */
export async function sortRows(
  pipeline: Pipeline,
  keys: readonly SortKey[],
  named: NamedExprs,
  job: Job,
  partitions?: Partitions,
): Promise<{ table: Table; marks: Uint8Array[] }> {
  const outputs = [...named];
  using lease = job.lease();
  const { sorting, tasks, rows, places } = await dealRows(
    pipeline,
    keys,
    outputs.map(([, expr]) => expr),
    { partitionKeys: partitions?.keys, lease },
    job,
  );
  const requests = tasks.map((buckets) => ({ sorting, buckets, outputs: places, partitions }));
  const onDone = reportSorting("sorting", rows, tasks.length, job);
  const sorted = await job.map("sortBuckets", requests, { nanos: (10 + outputs.length) * rows, onDone });
  const batches = sorted.filter(({ length }) => length > 0);
  const columns = outputs.map((output, index) =>
    assembleColumn(
      output,
      batches.map(({ chunks }) => at(chunks, index)),
    ),
  );
  return { table: { columns, lengths: batches.map(({ length }) => length) }, marks: batches.map(({ marks }) => marks) };
}
