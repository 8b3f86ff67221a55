import type { Expr, ExprBinary, ExprCall, ExprCast, ExprUnary } from "pgsql-ast-parser";
import { at } from "../../collections.js";
import type { ScalarType } from "../../columns/table.js";
import { suggestion } from "../../wording.js";
import { AGGREGATES, FUNCTIONS, aggregate, badQuery, call, cast, literal } from "../nodes.js";
import type { Node } from "../nodes.js";
import { LONG_INTEGER, unsupported } from "./parse.js";

/** Finds what a name refers to. */
export type Resolver = (name: string, table: string | undefined) => Node;

const TYPES: [RegExp, ScalarType][] = [
  [/^(int|integer|bigint|smallint|tinyint|long|int[248])$/, "int"],
  [/^(float[48]?|double( precision)?|real|numeric|decimal)$/, "float"],
  [/^(text|string|varchar|character varying)$/, "text"],
  [/^bool(ean)?$/, "boolean"],
  [/^date$/, "date"],
  [/^timestamp/, "timestamp"],
];

const SYNONYMS = new Map(
  Object.entries({
    mean: "avg",
    stddev_samp: "stddev",
    std: "stddev",
    power: "pow",
    ceiling: "ceil",
    substr: "substring",
    ifnull: "coalesce",
    nvl: "coalesce",
    dayofmonth: "day",
    array_agg: "collect_list",
    len: "length",
  }),
);

export function isStar(expr: Expr): boolean {
  return expr.type === "ref" && expr.name === "*";
}

function translateCast({ to, operand }: ExprCast, resolver: Resolver, lenient: boolean): Node {
  const name = to.kind === "array" ? "an array" : to.name.toLowerCase();
  const type = TYPES.find(([pattern]) => pattern.test(name))?.[1];
  if (!type) throw unsupported(`a cast to ${name}; the types are int, float, text, boolean, date and timestamp`);
  const converted = cast(translate(operand, resolver), type, lenient);
  const [precision, scale = 0] = (to.kind !== "array" && /^(numeric|decimal)$/.test(name) && to.config) || [];
  return precision === undefined ? converted : call("round", converted, literal(scale));
}

function translateCall(expr: ExprCall, resolver: Resolver): Node {
  const written = expr.function.name.toLowerCase();
  const name = SYNONYMS.get(written) ?? written;
  if (expr.over) throw unsupported("a window function (OVER)");
  if (expr.orderBy ?? expr.withinGroup)
    throw unsupported(`ORDER BY inside ${name}; use sort_array, or order a subquery`);
  if (name === "try_cast" && expr.args[0]?.type === "cast") return translateCast(expr.args[0], resolver, true);
  if (["exists", "any", "all", "rollup", "cube"].includes(name)) throw unsupported(name.toUpperCase());
  if (name === "explode") throw unsupported("explode inside another expression; give it a column of its own");
  const args = (name === "count" && expr.args.every(isStar) ? [] : expr.args).map((arg) => translate(arg, resolver));
  const aggregateName = AGGREGATES.find((known) => known === name);
  if (aggregateName) {
    const distinct = expr.distinct === "distinct";
    if (args.length !== 1 && !(name === "count" && (distinct ? args.length > 0 : args.length === 0)))
      throw badQuery(`${name} takes one argument`);
    const condition = expr.filter && translate(expr.filter, resolver);
    if (condition && name === "first") throw unsupported("FILTER on first");
    const kept = condition
      ? (args.length > 0 ? args : [literal(1)]).map((arg) => call("case", condition, arg, literal(null)))
      : args;
    return aggregate(aggregateName, kept, distinct);
  }
  if (name === "if" && args.length === 3) return call("case", ...args);
  if (!Object.hasOwn(FUNCTIONS, name))
    throw unsupported(`the function ${name}.${suggestion(name, [...Object.keys(FUNCTIONS), ...AGGREGATES])}`);
  if (expr.distinct ?? expr.filter) throw badQuery(`${name} is no aggregate, so it takes neither DISTINCT nor FILTER`);
  const [least, most] = FUNCTIONS[name as keyof typeof FUNCTIONS];
  if (args.length < least || args.length > most)
    throw badQuery(
      `${name} takes ${least}${most > least ? ` or more, up to ${most},` : ""} argument(s), not ${args.length}`,
    );
  return call(name as keyof typeof FUNCTIONS, ...args);
}

function translateBinary(expr: ExprBinary, resolver: Resolver): Node {
  const { op } = expr;
  if (op === "!=" || op.startsWith("NOT "))
    return call("not", translateBinary({ ...expr, op: op === "!=" ? "=" : (op.slice(4) as "IN") }, resolver));
  const left = translate(expr.left, resolver);
  if (op === "IN") {
    const options = expr.right.type === "list" ? expr.right.expressions : [expr.right];
    return { kind: "call", name: "in", args: [left, ...options.map((option) => translate(option, resolver))] };
  }
  const right = translate(expr.right, resolver);
  if (op === ">" || op === ">=") return call(op === ">" ? "<" : "<=", right, left);
  if (op === "ILIKE") return call("like", call("lower", left), call("lower", right));
  const name = (["+", "-", "*", "/", "%", "=", "<", "<=", "and", "or", "like"] as const).find(
    (known) => known === op.toLowerCase(),
  );
  if (!name && op !== "||") throw unsupported(`the operator ${op}`);
  return call(name ?? "concat", left, right);
}

function translateUnary({ op, operand }: ExprUnary, resolver: Resolver): Node {
  if (op === "-" && operand.type === "ref" && operand.name.startsWith(LONG_INTEGER))
    return longNumber(`-${operand.name.slice(LONG_INTEGER.length)}`);
  const value = translate(operand, resolver);
  if (op === "+") return value;
  if (op === "-")
    return value.kind === "literal" && typeof value.value === "number"
      ? { ...value, value: 0 - value.value }
      : call("*", literal(-1), value);
  if (op === "NOT") return call("not", value);
  const test = op.endsWith("NULL")
    ? call("isnull", value)
    : call("coalesce", op.endsWith("TRUE") ? value : call("not", value), literal(false));
  return op.includes("NOT") ? call("not", test) : test;
}

function longNumber(text: string): Node {
  return /e/i.test(text) || BigInt.asIntN(64, BigInt(text)) !== BigInt(text)
    ? literal(Number(text), "float")
    : literal(BigInt(text));
}

export function translate(expr: Expr, resolver: Resolver): Node {
  const each = (...parts: Expr[]): Node[] => parts.map((part) => translate(part, resolver));
  switch (expr.type) {
    case "ref":
      if (isStar(expr)) throw badQuery("* can stand only in the select list and in count(*)");
      return expr.name.startsWith(LONG_INTEGER)
        ? longNumber(expr.name.slice(LONG_INTEGER.length))
        : resolver(expr.name, expr.table?.name);
    case "null":
      return literal(null);
    case "numeric":
      return literal(expr.value, "float");
    case "integer":
    case "string":
    case "boolean":
      return literal(expr.value);
    case "cast":
      return translateCast(expr, resolver, false);
    case "call":
      return translateCall(expr, resolver);
    case "binary":
      return translateBinary(expr, resolver);
    case "unary":
      return translateUnary(expr, resolver);
    case "ternary": {
      const nodes = each(expr.lo, expr.value, expr.hi);
      const between = call("and", call("<=", ...nodes.slice(0, 2)), call("<=", ...nodes.slice(1)));
      return expr.op === "BETWEEN" ? between : call("not", between);
    }
    case "case": {
      const branches = expr.whens.flatMap(({ when, value }) => [
        expr.value ? call("=", ...each(expr.value, when)) : at(each(when), 0),
        ...each(value),
      ]);
      return call("case", ...branches, ...each(expr.else ?? { type: "null" }));
    }
    case "extract":
      return translateCall({ type: "call", function: expr.field, args: [expr.from] }, resolver);
    case "substring":
      return call(
        "substring",
        ...each(expr.value, expr.from ?? { type: "integer", value: 1 }, ...(expr.for ? [expr.for] : [])),
      );
    case "select":
    case "with":
    case "union":
    case "union all":
      throw unsupported(
        "a subquery inside an expression; join it in FROM, or use IN (SELECT …) as a whole condition of WHERE",
      );
    default:
      throw unsupported(expr.type === "keyword" ? expr.keyword : `an expression of the kind "${expr.type}"`);
  }
}
