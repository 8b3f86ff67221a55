// Translates the syntax tree of a SQL expression into expression nodes.
import { at, range } from "../../base/collections.js";
import type { Scalar } from "../../columns/values.js";
import type { SqlExpr, SqlItem, SqlOperator } from "../../runtime/addon-types.js";
import { option } from "../../base/wording.js";
import { matchRows } from "../functions/row-lists.js";
import { nameColumns } from "../plan/generators.js";
import { findShape, selectMember } from "../plan/nested.js";
import { badQuery, call, chainConditions, describeNode, interval, literal, stripSerial } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import type { Named } from "../plan/plan.js";
import { createCall, getDefinition } from "../plan/registry.js";
import { applyDialect, translateCall } from "./calls.js";
import { translateCast } from "./casts.js";
import { appendPosition, unsupported } from "./parse.js";
import { isSameName } from "./scope.js";
import type { Context, SqlSettings, Syntax } from "./scope.js";

/** The operators that map directly to one function of the registry. */
const FUNCTIONS = {
  add: "+",
  subtract: "-",
  multiply: "*",
  divide: "/",
  remainder: "%",
  quotient: "div",
  concatenate: "concat",
  equal: "=",
  same: "<=>",
  less: "<",
  lessOrEqual: "<=",
  not: "not",
  isNull: "isnull",
  in: "in",
  like: "like",
  rlike: "rlike",
  case: "case",
} satisfies Partial<Record<SqlOperator, string>>;

/**
 * A number with a point, or one too large for 64 bits, becomes a float that keeps its digits: see `plan/decimals.ts`.
 */
function parseNumber(digits: string): Node {
  if (/^\d{1,15}$/.test(digits)) return literal(Number(digits), "int");
  if (/e/i.test(digits)) return literal(Number(digits), "float");
  const [, decimals] = digits.split(".");
  if (decimals !== undefined) return { ...literal(Number(digits) + 0, "float"), scale: decimals.length, digits };
  const integer = BigInt(digits);
  if (BigInt.asIntN(64, integer) !== integer) return { ...literal(Number(digits), "float"), digits };
  return literal(Number.isSafeInteger(Number(integer)) ? Number(integer) : integer);
}

function translateName(written: Syntax<"name">, context: Context): Node {
  const { name, table, isDoubleQuoted } = written;
  const resolved = context.lookUp(written);
  if (resolved) return resolved;
  const isTable = context.scope.columns.some((column) => table && isSameName(column.table, table));
  // `a.b` may also be the member b of the column a, even if a table has that name too.
  const owner = table ? context.lookUp({ ...written, table: undefined, name: table }) : undefined;
  if (owner && (!isTable || findShape(owner, context.shapes)))
    return selectMember(owner, literal(name), context.shapes);
  const renamed = context.synonyms?.find(name, (spelling) => context.lookUp({ ...written, name: spelling }));
  if (renamed) return renamed;
  if (!table && /^current_(date|timestamp)$/i.test(name)) return createCall(getDefinition(name.toLowerCase()), []);
  if (!isDoubleQuoted) throw context.scope.createUnknownError(name, table);
  const cure = `Write '…' for a string, or use ${option("dialect", "spark")}.`;
  context.note(`${JSON.stringify(name)} names no column, so it is taken as a string. ${cure}`);
  return literal(name);
}

/** `(a, b) = (1, 2)`, or `(a, b) IN ((1, 2), (3, 4))`. */
function compareRows(first: Syntax<"tuple">, options: readonly SqlExpr[], context: Context): Node {
  const values = first.items.map((item) => translate(item, context));
  const rows = options.map((row) => {
    if (row.kind !== "tuple" || row.items.length !== values.length)
      throw badQuery(
        appendPosition(`a row of ${values.length} values can be compared only with another such row`, first.place),
      );
    return row.items.map((item) => translate(item, context));
  });
  return matchRows(values, rows);
}

/** A parameter's value, or the elements of one that is a list. */
export function readParameter({ name, place }: Syntax<"parameter">, { parameters }: SqlSettings): Node | Node[] {
  const value = parameters?.get(name);
  if (value === undefined) {
    const written = /^\d+$/.test(name) ? `? number ${name}` : `:${name}`;
    throw badQuery(
      `${appendPosition(`the parameter ${written} has no value`, place)}. Give it one with ${option("parameters")}.`,
    );
  }
  return Array.isArray(value) ? value.map((element: Scalar) => literal(element)) : literal(value as Scalar);
}

/** A count that is written as digits, or is a parameter. `clause` is for the message. */
export function readCount(expr: SqlExpr, settings: SqlSettings, clause: string): number {
  const given = expr.kind === "parameter" ? readParameter(expr, settings) : undefined;
  const digits = expr.kind === "number" ? expr.digits : given && "value" in given ? String(given.value) : "";
  if (!/^\d+$/.test(digits)) throw badQuery(`${clause} a whole number`);
  return Number(digits);
}

function negate(value: Node): Node {
  if (value.digits !== undefined) return parseNumber(`-${value.digits}`.replace("--", ""));
  if (value.kind === "literal" && typeof value.value === "number") return { ...value, value: 0 - value.value };
  return call("*", literal(-1), value);
}

function buildOperator(operator: SqlOperator, args: Node[], context: Context): Node {
  const first = at(args, 0);
  switch (operator) {
    case "negate":
      return negate(first);
    case "greater":
    case "greaterOrEqual":
      return call(operator === "greater" ? "<" : "<=", at(args, 1), first);
    case "and":
    case "or":
      return chainConditions(operator, args);
    case "isTrue":
    case "isFalse":
      return call("coalesce", operator === "isTrue" ? first : call("not", first), literal(false));
    case "between":
      return call("and", call("<=", at(args, 1), first), call("<=", first, at(args, 2)));
    case "subscript": {
      const key = at(args, 1);
      const isMember = findShape(first, context.shapes) ?? (key.kind === "literal" && key.type === "text");
      return isMember ? selectMember(first, key, context.shapes) : call("get", first, key);
    }
    case "ilike":
      return call("like", ...args.map((arg) => call("lower", arg)));
    case "switch": {
      // `CASE x WHEN a THEN b … ELSE c END`. The arguments are x, the pairs, and the default.
      const branch = (index: number): Node[] => [
        applyDialect(call("=", first, at(args, 2 * index + 1)), context),
        at(args, 2 * index + 2),
      ];
      return call("case", ...range(args.length / 2 - 1).flatMap(branch), at(args, args.length - 1));
    }
    default:
      return { kind: "call", name: FUNCTIONS[operator], args };
  }
}

function translateOperation({ operator, args }: Syntax<"operation">, context: Context): Node {
  const first = at(args, 0);
  // The sign is parsed with the digits, because -2^63 fits in 64 bits and 2^63 does not.
  if (operator === "negate" && first.kind === "number") return parseNumber(`-${first.digits}`);
  if (first.kind === "tuple" && (operator === "equal" || operator === "in"))
    return compareRows(first, args.slice(1), context);
  // After IN, a parameter that is a list stands for its elements.
  const operands = args.flatMap((arg) =>
    operator === "in" && arg !== first && arg.kind === "parameter"
      ? readParameter(arg, context)
      : translate(arg, context),
  );
  return applyDialect(buildOperator(operator, operands, context), context);
}

export function translate(expr: SqlExpr, context: Context): Node {
  switch (expr.kind) {
    case "name":
      return translateName(expr, context);
    case "field":
      return selectMember(translate(expr.value, context), literal(expr.key), context.shapes);
    case "parameter": {
      const value = readParameter(expr, context);
      if (!Array.isArray(value)) return value;
      if (value.length > 0) return { kind: "call", name: "array", args: value };
      throw badQuery(appendPosition("an empty list can be a parameter only after IN", expr.place));
    }
    case "number":
      return parseNumber(expr.digits);
    case "text":
    case "boolean":
      return literal(expr.value);
    case "null":
      return literal(null);
    case "interval":
      return interval(expr);
    case "operation":
      return translateOperation(expr, context);
    case "call":
      return translateCall(expr.call, context, (inner) => translate(inner, context));
    case "cast":
      return translateCast(translate(expr.value, context), expr, context);
    case "subquery":
      return context.subquery(
        expr,
        // `sought` has the values on the left of IN.
        expr.sought.map((value) => translate(value, context)),
        context.lookUp,
      );
    case "star":
      throw badQuery(appendPosition("* can stand only in the select list and in count(*)", expr.place));
    case "tuple":
      throw unsupported("a row of several values, outside a comparison", expr.place);
  }
}

/** Translates one entry of a select list into its columns. `*` and `posexplode` give several. */
export function translateItem({ expr, aliases }: SqlItem, context: Context): Named[] {
  if (expr.kind === "star")
    return context.scope.expandStar(expr, context.synonyms).map(({ name, node }) => ({ name, node }));
  const node = translate(expr, context);
  // An entry that is a bare name keeps that name, spelt as the column in scope spells it. A member keeps its key.
  const isName = expr.kind === "name" && node.kind !== "literal";
  const name = isName ? (context.scope.find(expr.name, expr.table) ?? expr).name : expr.kind === "field" && expr.key;
  return nameColumns(node, aliases, () => (name === false ? describeNode(node, stripSerial) : name));
}
