import { elementType } from "../../columns/table.js";
import type { DataType } from "../../columns/table.js";
import { RateloomError, at } from "../../errors.js";
import { badQuery, call, describeNode, plainName } from "../nodes.js";
import type { CallName, Node } from "../nodes.js";
import { asKey, binary, choose, constant, integer, isNull, not, nullOf, orZero, unary } from "./bound.js";
import type { Bound, BoundType } from "./bound.js";
import { castAll, castTo, commonType, shareDictionary, toDate, toFloat } from "./casts.js";
import { compare, isIn } from "./compare.js";
import { perValue } from "./per-value.js";
import type { Scope } from "./per-value.js";

const ARITHMETIC = {
  "+": ["add", "addFloats"],
  "-": ["subtract", "subtractFloats"],
  "*": ["multiply", "multiplyFloats"],
  "%": ["remainder", "remainderOfFloats"],
} as const;

/** The types of a text function's arguments, then of its result. */
const SIGNATURES = {
  lower: [["text"], "text"],
  upper: [["text"], "text"],
  trim: [["text"], "text"],
  length: [["text"], "int"],
  substring: [["text", "int", "int"], "text"],
  like: [["text", "text"], "boolean"],
  split: [["text", "text"], "list<text>"],
  regexp_extract: [["text", "text", "int"], "text"],
  regexp_replace: [["text", "text", "text"], "text"],
} as const;

/** SQL gives each column a number, to tell apart those of one name. */
export function describe(node: Node): string {
  return describeNode(node, plainName);
}

export function expectType(bound: Bound, types: readonly BoundType[], node: Node): Bound {
  if (bound.type === "null") return nullOf(at(types, 0));
  if (types.includes(bound.type)) return bound;
  throw badQuery(`${describe(node)} needs ${types.join(" or ")}, but is given ${bound.type}. Use cast to convert it.`);
}

/** A branch is evaluated only where its condition holds and no earlier one does. */
async function bindCase(nodes: readonly Node[], whole: Node, scope: Scope): Promise<Bound> {
  const conditions: Bound[] = [];
  const values: Bound[] = [];
  const guards: Bound[] = [...scope.guards];
  for (let index = 0; index + 1 < nodes.length; index += 2) {
    const condition = expectType(await bind(at(nodes, index), { ...scope, guards }), ["boolean"], whole);
    conditions.push(condition);
    values.push(await bind(at(nodes, index + 1), { ...scope, guards: [...guards, condition] }));
    guards.push(not(orZero(condition)));
  }
  values.push(await bind(at(nodes, nodes.length - 1), { ...scope, guards }));
  const type = commonType(
    values.map((value) => value.type),
    describe(whole),
    true,
  );
  const branches = await shareDictionary(await castAll(values, type, scope), scope);
  return conditions.reduceRight(
    (otherwise, condition, index) => choose(condition, at(branches, index), otherwise),
    at(branches, conditions.length),
  );
}

function bindMath(name: CallName, args: Bound[]): Bound {
  const [a, b = integer(0)] = args as [Bound, Bound?];
  const isInt = args.every(({ type }) => type === "int");
  const minus = (value: Bound): Bound => binary("subtractFloats", "float", constant(0, "float"), value);
  switch (name) {
    case "+":
    case "-":
    case "*":
    case "%":
      return isInt
        ? binary(ARITHMETIC[name][0], "int", a, b)
        : binary(ARITHMETIC[name][1], "float", toFloat(a), toFloat(b));
    case "/":
    case "pow":
      return binary(name === "/" ? "divideFloats" : "power", "float", toFloat(a), toFloat(b));
    case "abs":
      return isInt
        ? choose(binary("less", "boolean", a, integer(0)), binary("subtract", "int", integer(0), a), a)
        : unary("abs", "float", a);
    case "floor":
    case "ceil":
      return isInt
        ? a
        : unary(
            "toInt",
            "int",
            name === "floor" ? unary("floor", "float", a) : minus(unary("floor", "float", minus(a))),
          );
    case "round": {
      if (b.type !== "int") throw badQuery("round needs a whole number of decimals");
      const rounded = binary("round", "float", toFloat(a), b);
      return !isInt ? rounded : choose(binary("less", "boolean", b, integer(0)), unary("toInt", "int", rounded), a);
    }
    case "ln":
      return choose(
        binary("less", "boolean", integer(0), asKey(toFloat(a))),
        unary("ln", "float", toFloat(a)),
        nullOf("float"),
      );
    default:
      return unary(name as "sqrt" | "exp", "float", toFloat(a));
  }
}

async function bindCall(name: CallName, args: Bound[], node: Node, scope: Scope): Promise<Bound> {
  const first = at(args, 0);
  switch (name) {
    case "=":
    case "<":
    case "<=":
      return compare(name, args, describe(node), scope);
    case "in":
      return isIn(args, describe(node), scope);
    case "and":
    case "or":
      return binary(name, "boolean", expectType(first, ["boolean"], node), expectType(at(args, 1), ["boolean"], node));
    case "not":
      return not(expectType(first, ["boolean"], node));
    case "isnull":
      return isNull(first);
    case "nullif":
      return choose(await compare("=", args, describe(node), scope), nullOf("null"), first);
    case "year":
    case "month":
    case "day": {
      const time =
        first.type === "text"
          ? await castTo(first, "timestamp", scope)
          : expectType(first, ["date", "timestamp", "int"], node);
      return { ...unary(name, "int", toDate(time)), ...(name !== "year" && { min: 1, max: 31 }) };
    }
    case "concat":
    case "concat_ws":
      return perValue(name, name === "concat" ? args : args.with(0, expectType(first, ["text"], node)), "text", scope);
    case "or_empty": {
      const [lists, empty] = (await shareDictionary([first, constant("[]", first.type)], scope)) as [Bound, Bound];
      return choose(isNull(lists), empty, lists);
    }
    case "size":
    case "sort_array":
    case "array_contains":
      if (!elementType(first.type as DataType))
        throw badQuery(`${describe(node)} needs a list, but is given ${first.type}`);
      return perValue(
        name,
        args,
        name === "size" ? "int" : name === "sort_array" ? (first.type as DataType) : "boolean",
        scope,
      );
  }
  if (!(name in SIGNATURES))
    return bindMath(
      name,
      args.map((arg) => expectType(arg, ["int", "float"], node)),
    );
  const [types, result] = SIGNATURES[name as keyof typeof SIGNATURES];
  // Whether a column of codes was read as integers depends on the file, so text functions take those too.
  const typed = args
    .with(0, first.type === "int" ? await castTo(first, "text", scope) : first)
    .map((arg, index) => expectType(arg, [at(types, index)], node));
  return perValue(name as keyof typeof SIGNATURES, typed, result, scope);
}

/** Gives an expression its type and its code, over the pipeline's columns. */
export async function bind(node: Node, scope: Scope): Promise<Bound> {
  if (node.kind === "column") return scope.pipeline.column(node.name);
  if (node.kind === "literal") return constant(node.value, node.type);
  if (node.kind === "cast") return castTo(await bind(at(node.args, 0), scope), node.to, scope, node.lenient);
  if (node.kind === "aggregate" || node.name === "<=>")
    throw new RateloomError("INTERNAL", `${describe(node)} was not planned`);
  if (node.name === "case") return bindCase(node.args, node, scope);
  if (node.name === "coalesce") {
    const tests = node.args.slice(0, -1).flatMap((arg) => [call("not", call("isnull", arg)), arg]);
    return bindCase([...tests, ...node.args.slice(-1)], node, scope);
  }
  return bindCall(node.name, await bindAll(node.args, scope), node, scope);
}

/** One after the other, since binding may add a step to the pipeline. */
export async function bindAll(nodes: readonly Node[], scope: Scope): Promise<Bound[]> {
  const bounds = [];
  for (const node of nodes) bounds.push(await bind(node, scope));
  return bounds;
}
