// The public kernels for a grouped sum and a hash join. Each builds a small pipeline by hand, and runs it through the
// query engine's kernels as a single batch.
import { at } from "../base/collections.js";
import type { Numbers } from "../columns/table.js";
import { invalid } from "../base/errors.js";
import type { Grouping, Index, JoinKind, Node, Pipeline, Program } from "../runtime/addon-types.js";
import { Budget } from "../runtime/budget.js";
import { anArray, callNative } from "./call.js";

export type Keys = Uint8Array | Uint16Array | Uint32Array | Int32Array | BigInt64Array;

const KEY_CLASSES = ["Uint8Array", "Uint16Array", "Uint32Array", "Int32Array", "BigInt64Array"] as const;
const aKeyArray = anArray(...KEY_CLASSES);
const aValueArray = anArray(...KEY_CLASSES, "Float32Array", "Float64Array");

/** The memory that one matching pair takes during a join, counting all its copies. */
const PAIR_BYTES = 32;

const columnNode = (index: number, float = false): Node => ({ column: { index, float } });

/**
 * Wraps columns as one batch for a program. A program has `nodes`, which are expressions that refer to each other by
 * position, and `steps`, which filter or join. `indexes` has a hash table for each join.
 */
function buildPipeline(columns: Numbers[], program: Program, indexes: Index[] = []): Pipeline {
  const batch = { length: at(columns, 0).length, firstRow: 0, columns: columns.map((values) => ({ values })) };
  return { program, arrays: [], indexes, batches: [batch] };
}

/** Runs a GROUP BY. Returns the keys' columns, the counts of rows, and then a column for each accumulator. */
function groupColumns(pipeline: Pipeline, { keys, accumulators }: Pick<Grouping, "keys" | "accumulators">): Numbers[] {
  const mostBytes = Math.max(32 << 20, Math.round(new Budget().unreservedBytes));
  // Without `ranges` the keys are hashed. With no keys, an empty list of ranges selects a table of one slot.
  const grouping = { keys, ranges: keys.length > 0 ? undefined : [], accumulators, partitions: 1, mostBytes };
  const { entries } = callNative((kernels) => kernels.groupRows({ pipeline, grouping }));
  return callNative((kernels) => kernels.mergeGroups({ parts: [entries], grouping })).map(({ values }) => values);
}

/**
 * Refuses a third argument, such as a kind of join, which would be silently ignored. The index that `Array.map` passes,
 * and an empty object, are allowed.
 */
function refuseOptions(kernel: string, [options]: readonly unknown[], cure: string): void {
  if (options === undefined || options === null || typeof options === "number") return;
  if (typeof options === "object" && Object.keys(options).length === 0) return;
  throw invalid(`${kernel} takes two arrays and no options. ${cure}`);
}

const asFloats = (values: Numbers): Float64Array => Float64Array.from<number | bigint>(values, Number);

/**
 * For each distinct key, the count and the sum of its values. The order depends only on the keys.
 * @param keys - A key for each row.
 * @param values - A value for each row.
 * @example aggregate(Int32Array.of(7, 7), Float32Array.of(4, 5));
 */
export function aggregate(
  keys: Keys,
  values: Numbers,
): { keys: BigInt64Array; counts: Float64Array; sums: Float64Array };
export function aggregate(
  keys: Keys,
  values: Numbers,
  ...extra: unknown[]
): { keys: BigInt64Array; counts: Float64Array; sums: Float64Array } {
  refuseOptions("aggregate", extra, "For more than counts and sums, use a frame's groupBy.");
  const columns = [aKeyArray("keys", keys), aValueArray("values", values)];
  if (keys.length !== values.length) throw invalid(`there are ${keys.length} keys and ${values.length} values`);
  const pipeline = buildPipeline(columns, { nodes: [columnNode(0), columnNode(1, true)], steps: [] });
  const groups = groupColumns(pipeline, { keys: [{ node: 0, nullable: false }], accumulators: [["floatSum", [1]]] });
  return {
    keys: BigInt64Array.from<number | bigint>(at(groups, 0), BigInt),
    counts: asFloats(at(groups, 1)),
    sums: asFloats(at(groups, 2)),
  };
}

/** Builds the join's hash table. If keys repeat, the index also lists the rows of each key. */
function buildJoinIndex(values: Numbers): Index {
  const keys = [{ values }];
  const built = callNative((kernels) => kernels.buildHashTable({ keys, partition: 0, partitions: 1 }));
  const table = { hashed: { partitions: [built.slots], keys, filter: built.filter } };
  if (!built.hasRepeats) return { table };
  const { starts, rows } = callNative((kernels) => kernels.groupMatches({ index: { table }, keys }));
  return { table, groups: [starts, rows] };
}

/**
 * An inner join: every pair of rows with equal keys, in the order of the left rows. The right side should be the
 * smaller.
 * @param left - The keys of one side.
 * @param right - The keys of the other side.
 * @example join(Int32Array.of(7, 8, 7), Int32Array.of(7));
 */
export function join(left: Keys, right: Keys): { left: Uint32Array; right: Uint32Array };
export function join(left: Keys, right: Keys, ...extra: unknown[]): { left: Uint32Array; right: Uint32Array } {
  refuseOptions("join", extra, "It is an inner join. For the other kinds, use a frame's join.");
  const columns = [aKeyArray("left", left), new Uint32Array(left.length).map((_, row) => row)];
  const index = buildJoinIndex(aKeyArray("right", right));
  // `match` gives the matching right row of join 0, or in a join of the kind "count" the number of matches.
  const nodes = [columnNode(0), columnNode(1), { match: 0 }];
  const nodeNumbers = { key: 0, leftRow: 1, match: 2 };
  const probe = (kind: JoinKind): Pipeline =>
    buildPipeline(columns, { nodes, steps: [{ join: { kind, keys: [nodeNumbers.key], conditions: [] } }] }, [index]);
  // Repeated keys can multiply the rows, so the matches are counted before any memory is allocated for them.
  if (index.groups) {
    const [, pairs] = groupColumns(probe("count"), { keys: [], accumulators: [["smallSum", [nodeNumbers.match]]] });
    new Budget().require(PAIR_BYTES * Number(pairs?.[0]), { work: "the join", cure: "Keys repeat on both sides." });
  }
  const outputs = [nodeNumbers.leftRow, nodeNumbers.match].map((node) => ({ node, float: false }));
  const [batch] = callNative((kernels) => kernels.collectRows({ pipeline: probe("inner"), outputs }));
  const [leftRows = [], rightRows = []] = batch?.chunks.map(({ values }) => values as Int32Array) ?? [];
  return { left: new Uint32Array(leftRows), right: new Uint32Array(rightRows) };
}
