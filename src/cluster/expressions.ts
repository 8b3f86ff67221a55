import { at, range } from "../collections.js";
import type { Field, ScalarType } from "../columns/table.js";
import type { CallName, ExprType, Node, TypedNode } from "../query/nodes.js";
import { schemaOf, typerOf } from "../query/typing/expressions.js";
import { quoteName, quoteValue, sparkType } from "./quoting.js";

export interface Typed {
  sql: string;
  type: ExprType;
}

/** Spark's names, where they are not ours. The `try_` forms give null for a divisor of zero. */
const FUNCTIONS: Partial<Record<CallName, string>> = { "/": "try_divide", "%": "try_mod" };

export function castSql({ sql, type: from }: Typed, to: ExprType, lenient = false): string {
  if (from === to || to === "null") return sql;
  return `${lenient ? "TRY_CAST" : "CAST"}(${from === "int" && to === "date" ? `timestamp_seconds(${sql})` : sql} AS ${sparkType(to)})`;
}

function callSql(name: CallName, args: readonly Typed[]): string {
  const first = at(args, 0);
  const plain = args.map(({ sql }) => sql);
  switch (name) {
    case "+":
    case "-":
    case "*":
    case "and":
    case "or":
    case "=":
    case "<=>":
    case "<":
    case "<=":
      return `(${plain.join(` ${name} `)})`;
    case "not":
      return `(NOT ${first.sql})`;
    case "in":
      return args.length === 1 ? "false" : `(${first.sql} IN (${plain.slice(1).join(", ")}))`;
    case "case": {
      const branches = range(plain.length >> 1).map(
        (index) => `WHEN ${at(plain, 2 * index)} THEN ${at(plain, 2 * index + 1)}`,
      );
      return `(CASE ${branches.join(" ")} ELSE ${plain.at(-1)} END)`;
    }
    case "year":
    case "month":
    case "day":
      return `${name}(${castSql(first, first.type === "date" ? "date" : "timestamp")})`;
    case "like":
      return `(${first.sql} LIKE ${at(plain, 1)})`;
    case "concat":
      return `concat(${args.map((arg) => castSql(arg, "text")).join(", ")})`;
    case "concat_ws":
      return `concat_ws(${args.map((arg) => castSql(arg, arg.type.startsWith("list") ? "list<text>" : "text")).join(", ")})`;
    case "round":
    case "substring":
    case "regexp_extract":
      return `${name}(${args.map((arg, index) => (index > 0 && arg.type === "int" ? `CAST(${arg.sql} AS INT)` : arg.sql)).join(", ")})`;
    default:
      return `${FUNCTIONS[name] ?? name}(${plain.join(", ")})`;
  }
}

function sqlOf(node: TypedNode): string {
  if (node.kind === "column") return quoteName(node.name);
  if (node.kind === "literal") return quoteValue(node.value, node.type as ScalarType);
  const args = node.args.map((arg) => ({ sql: sqlOf(arg), type: arg.type }));
  if (node.kind === "cast") return castSql(at(args, 0), node.to, node.lenient);
  // Spark's integers come in several widths, and ours in one.
  if (node.kind === "call")
    return node.type === "int" ? `CAST(${callSql(node.name, args)} AS BIGINT)` : callSql(node.name, args);
  const { name, distinct } = node;
  const sql = `${name}(${distinct ? "DISTINCT " : ""}${args.map((arg) => arg.sql).join(", ") || "*"})`;
  return name === "collect_set" || (name === "collect_list" && distinct) ? `sort_array(${sql})` : sql;
}

/**
 * An expression over some columns as Spark SQL. It goes through the local engine's typing pass, so both refuse the same
 * mistakes and make the same casts. Spark's own would compare `007` with `7` as numbers.
 */
export function lowerExpression(node: Node, fields: readonly Field[]): Typed {
  const typed = typerOf(schemaOf(fields))(node);
  return { sql: sqlOf(typed), type: typed.type };
}
