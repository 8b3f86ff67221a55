// Hash partitioning, for a join whose index would not fit in memory. It is the first round of a sort (sort.ts) whose only
// key is a row's partition, so each partition is one bucket of packed records.
import { at } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { cutBatches } from "../../columns/table.js";
import type { Table } from "../../columns/table.js";
import type { Job } from "../../runtime/job.js";
import type { Lease } from "../../runtime/lease.js";
import { asKey, binary, integer, ints, orZero, readColumn } from "../functions/typed-expr.js";
import { materialise, nameByPosition } from "./materialise.js";
import { Pipeline } from "./pipeline.js";
import { MAX_BUCKET_BITS, ascending, dealRows } from "./sort.js";

/** Makes the partitions' hash independent of the one in the join's hash table, so that a partition's keys spread out. */
const SEED = 0x5bd1e995;

/** Returns log2 of the count of partitions that gives each about two batches of `rows`, up to the sort's limit. */
export function countPartitionBits(rows: number): number {
  return Math.max(1, Math.min(MAX_BUCKET_BITS, Math.ceil(Math.log2(rows / (2 * tuning.batchRows)))));
}

/**
 * Deals the rows to 2^`bits` partitions by the named columns, which must not be text. Returns a function that unpacks one
 * partition, whose rows keep their order. It works for as long as `lease` lasts.
 */
export async function partitionRows(
  whole: Table,
  keyNames: readonly string[],
  bits: number,
  lease: Lease,
  job: Job,
): Promise<(partition: number, resultLease: Lease) => Promise<Table>> {
  const table = cutBatches(whole, 2 * tuning.batchRows);
  const pipeline = new Pipeline(table);
  const hash = keyNames.reduce(
    (sofar, name) => binary("hash", "int", sofar, orZero(asKey(pipeline.column(name)))),
    integer(SEED),
  );
  const number = ints.floorDivide(hash, integer(1n << BigInt(63 - bits)));
  const stored = at((await materialise(pipeline, nameByPosition([number]), job, { lease })).columns, 0);
  // With the same bounds, both sides of a join number their buckets alike.
  const key = readColumn({
    ...stored,
    chunks: stored.chunks.map((chunk) => ({ ...chunk, min: 0, max: 2 ** bits - 1 })),
  });
  const carried = [...pipeline.columns.values()];
  const { sorting, tasks, rows, places } = await dealRows(
    pipeline,
    [ascending(key)],
    carried,
    { leastBits: bits, lease },
    job,
  );
  return async (partition, resultLease) => {
    if (!tasks[0]) return { columns: table.columns.map((column) => ({ ...column, chunks: [] })), lengths: [] };
    const request = { sorting, buckets: { ...tasks[0], first: partition, end: partition + 1 }, outputs: places };
    const nanos = (2 * carried.length * rows) / 2 ** bits;
    const { length, chunks } = at(await job.map("sortBuckets", [request], { nanos, lease: resultLease }), 0);
    const columns = table.columns.map((column, index) => ({ ...column, chunks: [at(chunks, index)] }));
    return cutBatches({ columns, lengths: [length] }, 2 * tuning.batchRows);
  };
}
