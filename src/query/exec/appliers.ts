// Applies functions of text and lists to every row of a table: a tree of native calls in one kernel, or one function in
// JavaScript. per-value.ts chooses the rows.
import { at, prefixSums } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { sharedCopy } from "../../columns/shared.js";
import { limitRowsBySize } from "../../columns/strings.js";
import { cutBatches, elementType, rowCount, sliceTable } from "../../columns/table.js";
import type { Chunk, Column, DataType, ScalarType, Table } from "../../columns/table.js";
import type { LocalChunk } from "../../columns/values.js";
import type { NativeFunction, Term, ValueType } from "../../runtime/addon-types.js";
import { computeColumn } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import type { Lease } from "../../runtime/lease.js";
import type { TypedExpr } from "../functions/typed-expr.js";
import type { ExprType } from "../plan/nodes.js";
import { getDefinition, paramAt } from "../plan/registry.js";
import type * as Tasks from "./value-tasks.js";

const TASKS = new URL("./value-tasks.js", import.meta.url);
const JAVASCRIPT_TASK_ROWS = 1 << 13;

/** A function with its arguments. */
export interface Applier {
  /** The arguments that are not constant, each once. */
  varying: TypedExpr[];
  type: DataType;
  /** Whether a null argument may give a value. */
  takesNulls: boolean;
  /** The most rows for one task, if their values are short. */
  taskRows: number;
  /** Gives a result for each batch of `values`, which has a column for each of `varying`. */
  run(values: Table, job: Job, lease?: Lease): Promise<LocalChunk[]>;
}

/** A call of a native function. Its arguments are compiled, or are such calls themselves. */
export interface NativeCall {
  function: NativeFunction;
  type: DataType;
  args: (NativeCall | TypedExpr)[];
  takesNulls?: boolean;
}

/** A bare null can stand for any type. */
const toDataType = (type: ExprType): DataType => (type === "null" ? "text" : type);

export function toValueType(type: DataType): ValueType {
  return { kind: elementType(type) ?? (type as ScalarType), isList: elementType(type) !== undefined };
}

function listVarying(args: readonly TypedExpr[]): TypedExpr[] {
  return [...new Set(args.filter(({ constant }) => constant === undefined))];
}

function storeConstant({ code, type }: TypedExpr): Chunk {
  const word = code.op === "constant" ? code.word : null;
  const words = BigInt64Array.of(word ?? 0n);
  const values = sharedCopy(type === "float" ? new Float64Array(words.buffer) : words);
  return { values, min: 0, max: 0, ...(word === null && { valid: sharedCopy(Uint8Array.of(0)) }) };
}

export function applyNatively(root: NativeCall): Applier {
  const listParts = (part: NativeCall | TypedExpr): (NativeCall | TypedExpr)[] =>
    "function" in part ? [...part.args.flatMap(listParts), part] : [part];
  const parts = [...new Set(listParts(root))];
  const inputs = parts.filter((part): part is TypedExpr => !("function" in part));
  const varying = listVarying(inputs);
  const constants = new Map(
    inputs.flatMap((arg) => (varying.includes(arg) ? [] : [[arg, storeConstant(arg)] as const])),
  );
  const buildTerm = (part: NativeCall | TypedExpr, { columns }: Table, batch: number): Term => {
    const valueType = toValueType(toDataType(part.type));
    if ("function" in part)
      return { call: { valueType, function: part.function, args: part.args.map((arg) => parts.indexOf(arg)) } };
    const chunk = constants.get(part) ?? at(at(columns, varying.indexOf(part)).chunks, batch);
    return { input: { valueType, chunk, strings: part.dictionary, isConstant: constants.has(part) } };
  };
  return {
    varying,
    type: root.type,
    takesNulls: parts.some((part) => "function" in part && part.takesNulls),
    taskRows: 2 * tuning.batchRows,
    run(values, job, lease) {
      const requests = values.lengths.map((length, batch) => ({
        length,
        terms: parts.map((part) => buildTerm(part, values, batch)),
      }));
      return job.map("applyFunctions", requests, { nanos: 15 * parts.length * rowCount(values), lease });
    },
  };
}

/**
 * Whether a pattern may backtrack catastrophically, as nested repetitions can. Such a call runs on a worker that can be
 * killed.
 */
function mayBacktrackBadly(name: string, args: readonly TypedExpr[]): boolean {
  return args
    .filter((_, index) => paramAt(getDefinition(name), index)?.isPattern)
    .some(({ constant: pattern }) => typeof pattern !== "string" || /\)[*+{]|([*+].*){4}/.test(pattern));
}

/** Calls the `apply` of the registry's function `name`. */
export function applyInJavaScript(name: string, args: readonly TypedExpr[], type: DataType): Applier {
  const varying = listVarying(args);
  const killable = mayBacktrackBadly(name, args);
  const buildInput = (arg: TypedExpr, { columns }: Table, batch: number): Tasks.ValueInput => {
    if (arg.constant !== undefined) return { type: toDataType(arg.type), constant: arg.constant };
    const column = at(columns, varying.indexOf(arg));
    return { type: column.type, dictionary: column.dictionary, chunk: at(column.chunks, batch) };
  };
  return {
    varying,
    type,
    takesNulls: getDefinition(name, "scalar").takesNulls === true,
    taskRows: JAVASCRIPT_TASK_ROWS,
    run(values, job, lease) {
      const calls = values.lengths.map((rows, batch): Parameters<typeof Tasks.applyFunction> => [
        name,
        args.map((arg) => buildInput(arg, values, batch)),
        rows,
        type,
      ]);
      const options = { nanos: killable ? Infinity : 400 * rowCount(values), killable, lease };
      return job.mapModule<typeof Tasks, "applyFunction">(TASKS, "applyFunction", calls, options);
    },
  };
}

/** The function's result for each row of `values`, as a table of one column. Its batches may be cut more finely. */
export async function applyToRows(applier: Applier, values: Table, job: Job): Promise<Table & { columns: [Column] }> {
  const { type, taskRows } = applier;
  const table = cutBatches(
    values,
    Math.min(taskRows, limitRowsBySize(values.columns, Math.min(8 * taskRows, 2 * tuning.batchRows))),
  );
  const starts = prefixSums(table.lengths);
  const runBatches = (from: number, to: number, lease?: Lease): Promise<LocalChunk[]> =>
    applier.run(sliceTable(table, at(starts, from), at(starts, to)), job, lease);
  const column = await computeColumn({ name: "result", type }, table.lengths, runBatches, job);
  return { columns: [column], lengths: table.lengths };
}
