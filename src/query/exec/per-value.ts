// Evaluates the functions that have no kernel, such as most text and list functions, once for each distinct argument.
//
// - If all arguments are constant, the function runs once, and its result is a constant.
// - If one dictionary-encoded argument varies, it runs on the dictionary's entries, and rows look their result up by
//   code.
// - Otherwise the rows are grouped to find the distinct combinations of arguments, and the results are joined back.
//
// `explode` works likewise: it lists the elements of each distinct list, and joins the rows to them.
import { at } from "../../base/collections.js";
import { limitRowsBySize, stringCount } from "../../columns/strings.js";
import { cutBatches, elementType, rowCount } from "../../columns/table.js";
import type { Column, DataType, Strings, Table } from "../../columns/table.js";
import { chunkValues } from "../../columns/values.js";
import type { Scalar } from "../../columns/values.js";
import { RateloomError } from "../../base/errors.js";
import { columnFromChunks, coalesceBatches, tableFromBatches } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { alignedArray, allRowNumbers } from "../../runtime/memory.js";
import type { TypedNode } from "../plan/nodes.js";
import type { PlanOf } from "../plan/plan.js";
import { getDefinition, paramAt } from "../plan/registry.js";
import { groupRows } from "./group.js";
import { buildOnColumns, probe } from "./join.js";
import { materialise, nameByPosition } from "./materialise.js";
import type { Pipeline } from "./pipeline.js";
import { asKey, choose, constant, integer, isNull, lookUp, typedNull } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";
import type * as Tasks from "./value-tasks.js";

const TASKS = new URL("./value-tasks.js", import.meta.url);
const VALUES_PER_TASK = 1 << 13;

/**
 * The context in which an expression is compiled. `guards` are the conditions of the enclosing CASE branches: only rows
 * that pass them use the result.
 */
export interface CompileScope {
  pipeline: Pipeline;
  guards: readonly TypedExpr[];
  job: Job;
  compiled: {
    /** The code of each subexpression, with the guards under which it is valid. Most code is valid for every row. */
    parts: Map<TypedNode, { expr: TypedExpr; guards: readonly TypedExpr[] }>;
    /**
     * Counts the uses of code that is valid only under its guards. `compile` watches it to tell whether a result
     * depends on them.
     */
    guardUses: number;
  };
}

export function createScope(pipeline: Pipeline, job: Job): CompileScope {
  return { pipeline, guards: [], job, compiled: { parts: new Map(), guardUses: 0 } };
}

/** Each task gets at most `VALUES_PER_TASK` rows, and fewer if their values are very long. */
function cutIntoTasks(table: Table): Table {
  return cutBatches(table, Math.min(VALUES_PER_TASK, limitRowsBySize(table.columns, 8 * VALUES_PER_TASK)));
}

/** A table with one row for each dictionary entry, and with `withNull` a last row that is null. */
function listDictionaryEntries(type: DataType, dictionary: Strings, withNull: boolean): Table {
  const count = stringCount(dictionary);
  const length = count + Number(withNull);
  const values = allRowNumbers(length).fill(0, count);
  const valid = alignedArray(Uint8Array, length).fill(1, 0, count);
  return {
    columns: [{ name: "0", type, dictionary, chunks: [{ values, valid, min: 0, max: count }] }],
    lengths: [length],
  };
}

/**
 * Whether a pattern may backtrack catastrophically, as nested repetitions can. Such a call runs on a worker that can be
 * killed.
 */
function mayBacktrackBadly(name: string, args: readonly TypedExpr[]): boolean {
  return args
    .filter((_, index) => paramAt(getDefinition(name), index)?.isPattern)
    .some(({ constant: pattern }) => typeof pattern !== "string" || /\)[*+{]|([*+%].*){4}/.test(pattern));
}

/** Runs the function on each row of `values`, which has a column for each argument that is not constant. */
async function applyToRows(
  values: Table,
  name: string,
  args: readonly TypedExpr[],
  type: DataType,
  job: Job,
): Promise<Column> {
  const table = cutIntoTasks(values);
  const buildInputs = (batch: number): Tasks.ValueInput[] => {
    const columns = table.columns.map((column) => ({
      type: column.type,
      dictionary: column.dictionary,
      chunk: at(column.chunks, batch),
    }));
    return args.map((arg) =>
      arg.constant === undefined
        ? at(columns.splice(0, 1), 0)
        : { type: arg.type === "null" ? "text" : arg.type, constant: arg.constant },
    );
  };
  const killable = mayBacktrackBadly(name, args);
  const calls = table.lengths.map((rows, batch): Parameters<typeof Tasks.applyFunction> => [
    name,
    buildInputs(batch),
    rows,
    type,
  ]);
  const parts = await job.mapModule<typeof Tasks, "applyFunction">(TASKS, "applyFunction", calls, {
    nanos: killable ? Infinity : 600 * rowCount(table),
    killable,
  });
  const column = await columnFromChunks({ name, type }, parts, job);
  return at((await coalesceBatches({ columns: [column], lengths: table.lengths }, Infinity, job)).columns, 0);
}

/** The rows that reach the expression being compiled. */
function filterByGuards({ pipeline, guards, compiled }: CompileScope): Pipeline {
  compiled.guardUses++;
  return pipeline.withSteps([
    ...pipeline.steps,
    ...guards.map((condition) => ({ kind: "filter" as const, condition })),
  ]);
}

/** Evaluates a call whose arguments are all constant, and returns its result as a constant expression. */
async function foldConstants(
  name: string,
  args: readonly TypedExpr[],
  type: DataType,
  scope: CompileScope,
): Promise<TypedExpr> {
  try {
    const result = await applyToRows({ columns: [], lengths: [1] }, name, args, type, scope.job);
    if (elementType(type)) return lookUp(result, integer(0));
    const [value] = chunkValues(type === "timestamp" ? { type: "int" } : result, at(result.chunks, 0));
    return constant(value as Scalar, type);
  } catch (error) {
    if (scope.guards.length === 0 || !(error instanceof RateloomError && /^BAD_/.test(error.code))) throw error;
    // An error is harmless in a branch that no row takes.
    const { groups } = await groupRows(filterByGuards(scope), [integer(0)], [], scope.job);
    if (rowCount(groups.base) > 0) throw error;
    return typedNull(type);
  }
}

/** Compiles a call as a lookup among its results for every distinct argument. */
export async function compilePerValue(
  name: string,
  args: readonly TypedExpr[],
  type: DataType,
  scope: CompileScope,
): Promise<TypedExpr> {
  const { pipeline, guards, job } = scope;
  const varying = args.filter((arg) => arg.constant === undefined);
  const [firstVarying] = varying;
  if (!firstVarying) return foldConstants(name, args, type, scope);
  if (varying.length === 1 && firstVarying.dictionary) {
    const withNull = firstVarying.nullable && getDefinition(name, "scalar").takesNulls === true;
    const index = withNull
      ? choose(isNull(firstVarying), integer(stringCount(firstVarying.dictionary)), asKey(firstVarying))
      : firstVarying;
    try {
      return lookUp(
        await applyToRows(
          listDictionaryEntries(firstVarying.type as DataType, firstVarying.dictionary, withNull),
          name,
          args,
          type,
          job,
        ),
        index,
      );
    } catch (error) {
      // The entry that failed may occur in no row that reaches this call. Fall back to the values that do.
      if (!(error instanceof RateloomError && error.code === "BAD_INPUT")) throw error;
    }
  }
  const reached = filterByGuards(scope);
  // Rows that fail a guard probe with null keys. The result is not used for them.
  const keys = varying.map((expr) =>
    guards.reduceRight((inner, guard) => choose(guard, inner, constant(null, "null")), expr),
  );
  const distinct = await groupRows(reached, varying, [], job);
  const values = await coalesceBatches(
    await materialise(distinct.groups, nameByPosition(distinct.keys), job),
    Infinity,
    job,
  );
  const results = { ...values, columns: [...values.columns, await applyToRows(values, name, args, type, job)] };
  // The results are indexed by their arguments, with null matching null, and are left-joined to the rows.
  const built = await buildOnColumns(results, varying.length, true, job);
  const { columns } = await probe(
    pipeline,
    keys.map((expr) => ({ expr, nullsMatch: true })),
    built,
    "left",
    job,
  );
  return at(columns, 0)[1];
}

/** Joins each row with the elements of its list, and returns the columns for the element and its position. */
export async function explode(
  pipeline: Pipeline,
  { column: name, position = `${name}#index`, isOuter }: PlanOf<"explode">,
  job: Job,
): Promise<[string, TypedExpr][]> {
  const lists = pipeline.column(name);
  const type = lists.type as DataType;
  const { dictionary } = lists;
  const element = elementType(type);
  if (!element || !dictionary) throw new RateloomError("INTERNAL", `${name} is no list`);
  const chunks = at(cutIntoTasks(listDictionaryEntries(type, dictionary, false)).columns, 0).chunks;
  const parts = await job.mapModule<typeof Tasks, "listElements">(
    TASKS,
    "listElements",
    chunks.map((chunk) => [{ type, chunk, dictionary }]),
    { nanos: 1500 * stringCount(dictionary) },
  );
  const batches = parts.map((part) => ({ length: at(part, 0).chunk.values.length, chunks: part }));
  const elements = await tableFromBatches(
    [
      { name: "code", type: "int" },
      { name: position, type: "int" },
      { name, type: element },
    ],
    batches,
    job,
  );
  const built = await buildOnColumns(elements, 1, false, job);
  const keys = [{ expr: asKey(lists), nullsMatch: false }];
  return (await probe(pipeline, keys, built, isOuter ? "left" : "inner", job)).columns;
}
