// The context in which expressions are compiled.
import type { Job } from "../../runtime/job.js";
import type { TypedExpr } from "../functions/typed-expr.js";
import type { TypedNode } from "../plan/nodes.js";
import type { Pipeline } from "./pipeline.js";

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

/** The rows that reach the expression being compiled. */
export function filterByGuards({ pipeline, guards, compiled }: CompileScope): Pipeline {
  compiled.guardUses++;
  const filters = guards.map((condition) => ({ kind: "filter" as const, condition }));
  return pipeline.withSteps([...pipeline.steps, ...filters]);
}
