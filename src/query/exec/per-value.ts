// Compiles a function of text or lists, which the pipeline's kernel cannot compute on words. The function is applied
// beforehand, to as few values as will do, and the rows then look their results up:
//
// - If all arguments are constant, it runs once, and its result is a constant.
// - If one dictionary-encoded argument varies, it runs on the dictionary's entries, unless far fewer rows need it.
// - If the arguments hardly repeat, it runs on each row.
// - Otherwise the rows are grouped to find the distinct combinations of arguments, and the results are joined back.
import { at, prefixSums, spans } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { tuning } from "../../base/tuning.js";
import { stringCount } from "../../columns/strings.js";
import { elementType, rowCount, sliceChunk } from "../../columns/table.js";
import type { Column, Table } from "../../columns/table.js";
import { chunkValues } from "../../columns/values.js";
import type { Scalar } from "../../columns/values.js";
import { coalesceBatches } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { asKey, choose, constant, integer, isLess, isNull, lookUp } from "../functions/typed-expr.js";
import { readColumn, rowNumber, typedNull } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";
import { applyToRows } from "./appliers.js";
import type { Applier } from "./appliers.js";
import { areMostlyDistinct, estimateRows, groupRows } from "./group.js";
import { buildOnColumns, probe } from "./join.js";
import { materialise, nameByPosition } from "./materialise.js";
import { Pipeline, isExpanding } from "./pipeline.js";
import { filterByGuards } from "./scope.js";
import type { CompileScope } from "./scope.js";

/** The results as one chunk, for lookups. */
async function applyAndJoinChunks(applier: Applier, values: Table, job: Job): Promise<Column> {
  return at((await coalesceBatches(await applyToRows(applier, values, job), Infinity, job)).columns, 0);
}

async function foldConstants(applier: Applier, scope: CompileScope): Promise<TypedExpr> {
  const { type } = applier;
  try {
    const result = await applyAndJoinChunks(applier, { columns: [], lengths: [1] }, scope.job);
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

/** Applies the function to the `count` entries of its argument's dictionary, and if need be to a null after them. */
async function applyToEntries(applier: Applier, arg: TypedExpr, count: number, job: Job): Promise<TypedExpr> {
  const withNull = arg.nullable && applier.takesNulls;
  const lengths = spans(count + Number(withNull), tuning.batchRows).map(([from, to]) => to - from);
  const entry = { ...rowNumber(count + 1), type: arg.type, dictionary: arg.dictionary };
  const value = withNull ? choose(isLess(entry, integer(count)), entry, typedNull(arg.type)) : entry;
  using lease = job.lease();
  const entries = await materialise(new Pipeline({ columns: [], lengths }), nameByPosition([value]), job, { lease });
  const results = await applyAndJoinChunks(applier, entries, job);
  return lookUp(results, withNull ? choose(isNull(arg), integer(count), asKey(arg)) : arg);
}

/** For a pipeline that keeps all its rows: the results become a column with the base's batches. */
async function applyToBase(applier: Applier, pipeline: Pipeline, job: Job): Promise<TypedExpr> {
  using lease = job.lease();
  const values = await materialise(pipeline, nameByPosition(applier.varying), job, { lease });
  const results = await applyToRows(applier, values, job);
  if (results.lengths.length === values.lengths.length) return readColumn(results.columns[0]);
  const column = at((await coalesceBatches(results, Infinity, job)).columns, 0);
  const starts = prefixSums(values.lengths);
  const cut = (_: number, batch: number): Column["chunks"][number] =>
    sliceChunk(at(column.chunks, 0), at(starts, batch), at(starts, batch + 1));
  return readColumn({ ...column, chunks: values.lengths.map(cut) });
}

/** Left-joins the results to the rows. `keys` are on the rows, and `table` has them first and then the results. */
async function joinResults(table: Table, keys: TypedExpr[], { pipeline, job }: CompileScope): Promise<TypedExpr> {
  const built = await buildOnColumns(table, keys.length, true, job);
  const probeKeys = keys.map((expr) => ({ expr, nullsMatch: true }));
  return at((await probe(pipeline, probeKeys, built, "left", job)).columns, 0)[1];
}

/** Applies the function to the rows of `source`, and stores each row's `keys` before its result. */
async function applyWithKeys(
  applier: Applier,
  source: Pipeline,
  exprs: Record<"keys" | "args", TypedExpr[]>,
  job: Job,
): Promise<Table> {
  const stored = [...new Set([...exprs.keys, ...exprs.args])];
  const { columns, lengths } = await materialise(source, nameByPosition(stored), job);
  const pick = (some: TypedExpr[]): Table => ({
    lengths,
    columns: some.map((expr) => at(columns, stored.indexOf(expr))),
  });
  const keys = await coalesceBatches(pick(exprs.keys), Infinity, job);
  return { ...keys, columns: [...keys.columns, await applyAndJoinChunks(applier, pick(exprs.args), job)] };
}

/** Compiles a call in one of the ways at the top of this file. */
export async function compilePerValue(applier: Applier, scope: CompileScope): Promise<TypedExpr> {
  const { pipeline, guards, job } = scope;
  const { varying } = applier;
  const [first, second] = varying;
  if (!first) return foldConstants(applier, scope);
  const entries = first.dictionary && !second ? stringCount(first.dictionary) : undefined;
  const countReached = (): Promise<number> => estimateRows(filterByGuards(scope), job);
  if (entries !== undefined && (entries < tuning.plainStrings || entries < 3 * (await countReached()))) {
    try {
      return await applyToEntries(applier, first, entries, job);
    } catch (error) {
      // The entry that failed may occur in no row that reaches this call. Fall back to the values that do.
      if (!(error instanceof RateloomError && error.code === "BAD_INPUT")) throw error;
    }
  }
  const reached = filterByGuards(scope);
  if (!reached.steps.some(isExpanding) && (await areMostlyDistinct(reached, varying, job))) {
    if (reached.keepsRows && !pipeline.base.lengths.includes(0)) return applyToBase(applier, reached, job);
    const keys = [rowNumber(rowCount(pipeline.base))];
    return joinResults(await applyWithKeys(applier, reached, { keys, args: varying }, job), keys, scope);
  }
  const { groups, keys } = await groupRows(reached, varying, [], job);
  // Rows that fail a guard probe with null keys. The result is not used for them.
  const guarded = varying.map((expr) =>
    guards.reduceRight((inner, guard) => choose(guard, inner, constant(null, "null")), expr),
  );
  return joinResults(await applyWithKeys(applier, groups, { keys, args: keys }, job), guarded, scope);
}
