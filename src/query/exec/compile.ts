// From a typed expression to the operations that the kernels evaluate.
import { at } from "../../collections.js";
import { RateloomError } from "../../errors.js";
import type { CallName, ExprType, TypedNode } from "../nodes.js";
import { describe } from "../typing/expressions.js";
import { storedType } from "../typing/types.js";
import { castTo, shareDictionary, toDate, toFloat } from "./casts.js";
import { compare, isIn } from "./compare.js";
import { perValue } from "./per-value.js";
import type { Scope } from "./per-value.js";
import { asKey, binary, choose, constant, integer, isNull, not, nullOf, orZero, unary } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";

const ARITHMETIC = {
  "+": { int: "add", float: "addFloats" },
  "-": { int: "subtract", float: "subtractFloats" },
  "*": { int: "multiply", float: "multiplyFloats" },
  "%": { int: "remainder", float: "remainderOfFloats" },
} as const;

/** A branch is evaluated only where its condition holds and no earlier one does. */
async function compileCase(nodes: readonly TypedNode[], scope: Scope): Promise<TypedExpr> {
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

/** `coalesce(a, b)` as the arguments of `case`: a is not null, a, b. */
function firstNotNull(args: readonly TypedNode[]): TypedNode[] {
  const test = (name: CallName, arg: TypedNode): TypedNode => ({ kind: "call", name, args: [arg], type: "boolean" });
  return [...args.slice(0, -1).flatMap((arg) => [test("not", test("isnull", arg)), arg]), ...args.slice(-1)];
}

function negated(float: TypedExpr): TypedExpr {
  return binary("subtractFloats", "float", constant(0, "float"), float);
}

function isNegative(int: TypedExpr): TypedExpr {
  return binary("less", "boolean", int, integer(0));
}

async function compileCall(name: CallName, args: TypedExpr[], type: ExprType, scope: Scope): Promise<TypedExpr> {
  const a = at(args, 0);
  const b = args[1] ?? integer(0);
  switch (name) {
    case "+":
    case "-":
    case "*":
    case "%":
      return type === "int"
        ? binary(ARITHMETIC[name].int, type, a, b)
        : binary(ARITHMETIC[name].float, type, toFloat(a), toFloat(b));
    case "/":
      return binary("divideFloats", type, toFloat(a), toFloat(b));
    case "pow":
      return binary("power", type, toFloat(a), toFloat(b));
    case "abs":
      return type === "int" ? choose(isNegative(a), binary("subtract", type, integer(0), a), a) : unary("abs", type, a);
    case "floor":
      return a.type === "int" ? a : unary("toInt", type, unary("floor", "float", a));
    case "ceil":
      return a.type === "int" ? a : unary("toInt", type, negated(unary("floor", "float", negated(a))));
    case "round": {
      const rounded = binary("round", "float", toFloat(a), b);
      return type === "int" ? choose(isNegative(b), unary("toInt", type, rounded), a) : rounded;
    }
    case "ln":
      return choose(
        binary("less", "boolean", integer(0), asKey(toFloat(a))),
        unary("ln", type, toFloat(a)),
        nullOf(type),
      );
    case "sqrt":
    case "exp":
      return unary(name, type, toFloat(a));
    case "=":
    case "<":
    case "<=":
      return compare(name, args, scope);
    case "in":
      return isIn(args, scope);
    case "and":
    case "or":
      return binary(name, type, a, b);
    case "not":
      return not(a);
    case "isnull":
      return isNull(a);
    case "year":
      return unary(name, type, toDate(a));
    case "month":
    case "day":
      return { ...unary(name, type, toDate(a)), min: 1, max: 31 };
    case "or_empty": {
      const [lists, empty] = (await shareDictionary([a, constant("[]", type)], scope)) as [TypedExpr, TypedExpr];
      return choose(isNull(lists), empty, lists);
    }
    case "<=>":
    case "case":
    case "coalesce":
    case "nullif":
      throw new RateloomError("INTERNAL", `${name} was not planned`);
    default:
      return perValue(name, args, storedType(type), scope);
  }
}

async function compileAnew(node: TypedNode, scope: Scope): Promise<TypedExpr> {
  // A column of bare nulls may have been stored as integers on its way here.
  if (node.type === "null") return nullOf("null");
  switch (node.kind) {
    case "column":
      return scope.pipeline.column(node.name);
    case "literal":
      return constant(node.value, node.type);
    case "cast":
      return castTo(await compile(at(node.args, 0), scope), node.to, scope, node.lenient);
    case "aggregate":
      throw new RateloomError("INTERNAL", `${node.name} was not planned`);
    case "call":
      if (node.name === "case") return compileCase(node.args, scope);
      if (node.name === "coalesce") return compileCase(firstNotNull(node.args), scope);
      return compileCall(node.name, await compileAll(node.args, scope), node.type, scope);
  }
}

/** Gives an expression its code, over the pipeline's columns. A part that is shared is compiled once. */
export async function compile(node: TypedNode, scope: Scope): Promise<TypedExpr> {
  const { compiled, guards } = scope;
  const known = compiled.parts.get(node);
  if (known?.guards.every((guard, index) => guard === guards[index])) {
    if (known.guards.length > 0) compiled.guardUses++;
    return known.expr;
  }
  const usesBefore = compiled.guardUses;
  const expr = await compileAnew(node, scope);
  if (expr.type !== node.type)
    throw new RateloomError("INTERNAL", `${describe(node)} is ${expr.type}, not ${node.type}`);
  compiled.parts.set(node, { expr, guards: compiled.guardUses > usesBefore ? guards : [] });
  return expr;
}

/** One after the other, since compiling may add a step to the pipeline. */
export async function compileAll(nodes: readonly TypedNode[], scope: Scope): Promise<TypedExpr[]> {
  const exprs = [];
  for (const node of nodes) exprs.push(await compile(node, scope));
  return exprs;
}
