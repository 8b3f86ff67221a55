// Computes results ahead of the rows. An expression of constants is computed once. A costly function of one integer with a narrow range, such as the month of a date, is computed once for
// each value in that range. Rows then look their result up.
import { at } from "../../base/collections.js";
import { sharedArray } from "../../columns/shared.js";
import { rowCount } from "../../columns/table.js";
import type { Column, DataType } from "../../columns/table.js";
import { RateloomError } from "../../base/errors.js";
import { chunkValues } from "../../columns/values.js";
import type { Scalar } from "../../columns/values.js";
import { coalesceBatches } from "../../runtime/batches.js";
import { callKernel } from "../../runtime/job.js";
import { materialise, nameByPosition } from "./materialise.js";
import { createScope } from "./scope.js";
import type { CompileScope } from "./scope.js";
import { Pipeline, ProgramBuilder } from "./pipeline.js";
import { constant, listCodeNodes, lookUp, readColumn } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";

/** A table of this size stays in the cache. */
const MAX_VALUES = 1 << 17;

/**
 * Compiles a call as a lookup in a table of its results, if exactly one argument varies and its range is narrow.
 * `compile` builds the function's code for given arguments. It is applied to the rows directly if tabulating would not
 * pay. `scope.pipeline.base` is the table whose rows the call is for.
 */
export async function tabulate(
  args: TypedExpr[],
  scope: CompileScope,
  compile: (args: TypedExpr[], scope: CompileScope) => TypedExpr | Promise<TypedExpr>,
): Promise<TypedExpr> {
  const [arg, secondArg] = args.filter(({ constant }) => constant === undefined);
  const count = arg && !secondArg && (arg.type === "int" || arg.type === "date") ? arg.max - arg.min + 1 : NaN;
  const isWorthIt = count > 0 && count <= Math.min(MAX_VALUES, rowCount(scope.pipeline.base) / 4);
  if (!arg || !isWorthIt || Math.max(-arg.min, arg.max) >= 2 ** 31) return compile(args, scope);
  const { min, max } = arg;
  const values = sharedArray(Int32Array, count);
  for (let index = 0; index < count; index++) values[index] = min + index;
  const column: Column = { name: "", type: arg.type as DataType, chunks: [{ values, min, max }] };
  const pipeline = new Pipeline({ columns: [column], lengths: [count] });
  try {
    const result = await compile(
      args.map((given) => (given === arg ? readColumn(column) : given)),
      createScope(pipeline, scope.job),
    );
    const table = await coalesceBatches(
      await materialise(pipeline, nameByPosition([result]), scope.job),
      Infinity,
      scope.job,
    );
    return lookUp(at(table.columns, 0), arg, min);
  } catch (error) {
    // The value that overflowed lies within the range, but may occur in no row.
    if (!(error instanceof RateloomError && error.code === "OVERFLOW")) throw error;
    return compile(args, scope);
  }
}

/** Evaluates an expression that reads no column. One that overflows is returned as it is, since no row may reach it. */
export function evaluateConstant(expr: TypedExpr): TypedExpr {
  const { type, code } = expr;
  if (type === "null" || listCodeNodes([expr]).some(({ op }) => op === "column" || op === "match" || op === "row"))
    return expr;
  const program = new ProgramBuilder(new Pipeline({ columns: [], lengths: [1] }));
  const outputs = [{ node: program.add(code), float: type === "float" }];
  try {
    const { chunks } = at(callKernel("collectRows", { pipeline: at(program.cutTasks("eachBatch"), 0), outputs }), 0);
    const [value] = chunkValues({ type: type === "date" || type === "timestamp" ? "int" : type }, at(chunks, 0));
    return constant(value as Scalar, type);
  } catch (error) {
    if (error instanceof RateloomError && error.code === "OVERFLOW") return expr;
    throw error;
  }
}
