// Compiles typed expressions into the code that the kernels evaluate (see `functions/typed-expr.ts`).
// Compiling is asynchronous because it may run tasks, such as applying a text function to a dictionary's entries.
import { at } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import type { Job } from "../../runtime/job.js";
import { listColumnRefs, splitConjuncts } from "../plan/nodes.js";
import type { TypedNode } from "../plan/nodes.js";
import { getDefinition, paramAt } from "../plan/registry.js";
import type { Compiler, Entry } from "../plan/registry.js";
import { describe } from "../typing/expressions.js";
import { toStoredType } from "../plan/types.js";
import { applyInJavaScript, applyNatively } from "./appliers.js";
import type { NativeCall } from "./appliers.js";
import { castTo, encodePlain, shareDictionary } from "./casts.js";
import { compare, compileIn, compileInRows } from "./compare.js";
import type { Pipeline } from "./pipeline.js";
import { compilePerValue } from "./per-value.js";
import { createScope } from "./scope.js";
import type { CompileScope } from "./scope.js";
import { evaluateConstant, tabulate } from "./tabulate.js";
import { choose, constant, not, typedNull, orZero } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";

const MOST_FUSED_CALLS = 32;

const readsColumn = (node: TypedNode): boolean => listColumnRefs([node]).length > 0;

/**
 * Compiles each branch under guards: its own condition is true, and no earlier one is. So a branch cannot fail on rows
 * that never take it.
 */
async function compileCase(nodes: readonly TypedNode[], scope: CompileScope): Promise<TypedExpr> {
  const conditions: TypedExpr[] = [];
  const values: TypedExpr[] = [];
  let { guards } = scope;
  for (let index = 0; index + 1 < nodes.length; index += 2) {
    const condition = await compile(at(nodes, index), { ...scope, guards });
    conditions.push(condition);
    values.push(await compile(at(nodes, index + 1), { ...scope, guards: [...guards, condition] }));
    guards = [...guards, not(orZero(condition))];
  }
  values.push(await compile(at(nodes, nodes.length - 1), { ...scope, guards }));
  const branches = await shareDictionary(values, scope);
  return conditions.reduceRight(
    (otherwise, condition, index) => choose(condition, at(branches, index), otherwise),
    at(branches, conditions.length),
  );
}

/** The native function that computes the node, if there is one. */
function findNative(node: TypedNode): Pick<NativeCall, "function" | "takesNulls"> | undefined {
  if (node.type === "null") return undefined;
  if (node.kind === "cast") {
    const isToNumber = at(node.args, 0).type === "text" && (node.to === "int" || node.to === "float");
    return node.to === "text" || isToNumber ? { function: node.lenient ? "tryCast" : "cast" } : undefined;
  }
  const definition = node.kind === "call" ? getDefinition(node.name, "scalar") : undefined;
  return definition?.native && { function: definition.native, takesNulls: definition.takesNulls };
}

/**
 * Builds the tree of a native call and the native calls inside it, which then run together. A call that has been compiled
 * already, or that reads no column, is an argument like any other.
 */
async function fuseCalls(node: TypedNode, scope: CompileScope, fused: Set<TypedNode>): Promise<NativeCall | TypedExpr> {
  const native = findNative(node);
  const isApart =
    fused.size > 0 &&
    (fused.size >= MOST_FUSED_CALLS || fused.has(node) || scope.compiled.parts.has(node) || !readsColumn(node));
  if (!native || isApart || !("args" in node)) return compile(node, scope);
  fused.add(node);
  const args = [];
  for (const arg of node.args) args.push(await fuseCalls(arg, scope, fused));
  return { ...native, type: toStoredType(node.type), args };
}

/**
 * Compiles a call by its registry entry: as a CASE if it has `branches`, by its `compile` hook, or else in JavaScript
 * (`perValue`). A costly function may be computed into a lookup table.
 */
async function compileCall(node: TypedNode & { kind: "call" }, scope: CompileScope): Promise<TypedExpr> {
  const definition = getDefinition(node.name, "scalar");
  if (definition.branches) return compileCase(definition.branches(node.args), scope);
  const args = await compileArguments(definition, node.args, scope);
  const compileBody = (bodyArgs: TypedExpr[], bodyScope: CompileScope): TypedExpr | Promise<TypedExpr> => {
    const compiler: Compiler = {
      type: node.type,
      compare: (operator, sides) => compare(operator, sides, bodyScope),
      isIn: (values) => compileIn(values, bodyScope),
      isInRows: (values, rows) => compileInRows(values, rows, bodyScope),
      share: (exprs) => shareDictionary(exprs, bodyScope),
      perValue: (values, type = toStoredType(node.type)) =>
        compilePerValue(applyInJavaScript(node.name, values, type), bodyScope),
    };
    return definition.compile?.(bodyArgs, compiler) ?? compiler.perValue(bodyArgs);
  };
  return definition.isCostly ? tabulate(args, scope, compileBody) : compileBody(args, scope);
}

/** Computes a number, such as a date plus an interval, at once if it has only constants. */
function fold(expr: TypedExpr, { args }: { args: TypedNode[] }, { compiled }: CompileScope): TypedExpr {
  const isConstant = (arg: TypedNode): boolean =>
    arg.kind === "literal" || compiled.parts.get(arg)?.expr.constant !== undefined;
  return expr.dictionary || expr.constant !== undefined || !args.every(isConstant) ? expr : evaluateConstant(expr);
}

async function compileUncached(node: TypedNode, scope: CompileScope): Promise<TypedExpr> {
  // A column of bare nulls may have been stored as integers on its way here.
  if (node.type === "null") return typedNull("null");
  if (findNative(node))
    return compilePerValue(applyNatively((await fuseCalls(node, scope, new Set())) as NativeCall), scope);
  switch (node.kind) {
    case "column":
      return scope.pipeline.column(node.name);
    case "literal":
      return constant(node.value, node.type);
    case "cast":
      return fold(await castTo(await compile(at(node.args, 0), scope), node.to, scope, node.lenient), node, scope);
    case "aggregate":
    case "window":
      throw new RateloomError("INTERNAL", `${node.name} was not planned`);
    case "call":
      return fold(await compileCall(node, scope), node, scope);
  }
}

/**
 * Compiles an expression over the pipeline's columns. A shared subexpression is compiled once, unless its code depends
 * on guards that do not apply here. `guards` are the conditions of the enclosing CASE branches. `compiled.parts` caches
 * the code of each node, and `compiled.guardUses` rises whenever code is used that is valid only under its guards.
 */
export async function compile(node: TypedNode, scope: CompileScope): Promise<TypedExpr> {
  const { compiled, guards } = scope;
  const known = compiled.parts.get(node);
  if (known?.guards.every((guard, index) => guard === guards[index])) {
    if (known.guards.length > 0) compiled.guardUses++;
    return known.expr;
  }
  const usesBefore = compiled.guardUses;
  const expr = await compileUncached(node, scope);
  if (expr.type !== node.type)
    throw new RateloomError("INTERNAL", `${describe(node)} is ${expr.type}, not ${node.type}`);
  compiled.parts.set(node, { expr, guards: compiled.guardUses > usesBefore ? guards : [] });
  return expr;
}

/** Compiles in sequence, since compiling may add a step to the pipeline. */
export async function compileAll(nodes: readonly TypedNode[], scope: CompileScope): Promise<TypedExpr[]> {
  const exprs = [];
  for (const node of nodes)
    exprs.push(node.kind === "literal" ? constant(node.value, node.type) : await compile(node, scope));
  return exprs;
}

/** Compiles expressions whose values are compared by their codes, as keys are. */
export async function compileKeys(nodes: readonly TypedNode[], scope: CompileScope): Promise<TypedExpr[]> {
  return Promise.all((await compileAll(nodes, scope)).map((expr) => encodePlain(expr, scope.job)));
}

/** Compiles a function's arguments, as keys where the function compares them. */
export async function compileArguments(
  entry: Entry,
  nodes: readonly TypedNode[],
  scope: CompileScope,
): Promise<TypedExpr[]> {
  const args = await compileAll(nodes, scope);
  for (const [index, arg] of args.entries())
    if (paramAt(entry, index)?.isCompared) args[index] = await encodePlain(arg, scope.job);
  return args;
}

/** Adds a filter to the pipeline for each of the condition's conjuncts. */
export async function addFilters(pipeline: Pipeline, condition: TypedNode, job: Job): Promise<void> {
  const scope = createScope(pipeline, job);
  for (const node of splitConjuncts(condition)) pipeline.filter(await compile(node, scope));
}
