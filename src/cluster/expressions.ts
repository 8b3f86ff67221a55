import { at, memoised } from "../collections.js";
import type { Field, ScalarType } from "../columns/table.js";
import { windowParts } from "../query/nodes.js";
import type { Direction, ExprType, Frame, FrameOffset, Node, TypedNode } from "../query/nodes.js";
import { definitionOf, paramAt } from "../query/registry.js";
import type { Definition, SparkArg, SparkCall } from "../query/registry.js";
import { schemaOf, typerOf } from "../query/typing/expressions.js";
import { quoteName, quoteValue, sparkType } from "./quoting.js";

export function castSql({ sql, type: from }: SparkArg, to: ExprType, lenient = false): string {
  if (from === to || to === "null") return sql;
  return `${lenient ? "TRY_CAST" : "CAST"}(${from === "int" && to === "date" ? `timestamp_seconds(${sql})` : sql} AS ${sparkType(to)})`;
}

export function directionSql({ descending, nullsFirst }: Direction): string {
  return `${descending ? "DESC" : "ASC"} NULLS ${nullsFirst ? "FIRST" : "LAST"}`;
}

/** `distinct` and `over` go with each call of Spark's that the entry makes. */
function callSql(definition: Definition, given: readonly SparkArg[], distinct = false, over = ""): string {
  const narrowed = (arg: SparkArg, index: number): SparkArg =>
    paramAt(definition, index)?.isSmall ? { ...arg, sql: `CAST(${arg.sql} AS INT)` } : arg;
  const call: SparkCall = (name, ...args) =>
    `${name}(${distinct ? "DISTINCT " : ""}${args.map((arg) => (typeof arg === "string" ? arg : arg.sql)).join(", ")})${over}`;
  const args = given.map(narrowed);
  return definition.spark?.(args, call) ?? call(definition.name, ...args);
}

function offsetSql(offset: FrameOffset, unit: Frame["unit"]): string {
  if (offset === 0) return "CURRENT ROW";
  if (typeof offset === "number") {
    const distance = unit === "rows" ? Math.min(Math.abs(offset), 2 ** 31 - 1) : Math.abs(offset);
    return `${Number.isFinite(offset) ? distance : "UNBOUNDED"} ${offset < 0 ? "PRECEDING" : "FOLLOWING"}`;
  }
  const [amount, name] =
    offset.months !== 0n ? [offset.months, "MONTHS"] : [offset.days * 86_400_000_000n + offset.micros, "MICROSECONDS"];
  return `INTERVAL ${amount < 0n ? -amount : amount} ${name} ${amount < 0n ? "PRECEDING" : "FOLLOWING"}`;
}

/** `rowOrder` has the keys of the order that the rows came in. It decides between rows that tie, as it does here. */
function windowSql(node: TypedNode & { kind: "window" }, args: SparkArg[], rowOrder: readonly string[]): string {
  const definition = definitionOf(node.name);
  const { own, partition, order } = windowParts({ args, layout: node.layout });
  const usesFrame = definition.kind !== "window" || definition.usesFrame === true;
  const readsOrder =
    definition.kind === "window"
      ? !definition.treatsPeersAlike
      : definition.kind === "aggregate" && definition.dependsOnOrder === true;
  const whole: Frame = { unit: "rows", start: -Infinity, end: Infinity };
  const frame = usesFrame ? (node.layout.frame ?? (order.length === 0 ? whole : undefined)) : undefined;
  const breaksTies = frame ? frame.unit === "rows" && (readsOrder || frame !== whole) : !usesFrame && readsOrder;
  const keys = [
    ...order.map(({ sql }, index) => `${sql} ${directionSql(at(node.layout.directions, index))}`),
    ...(breaksTies ? rowOrder : []),
  ];
  const clauses = [
    partition.length > 0 && `PARTITION BY ${partition.map(({ sql }) => sql).join(", ")}`,
    // Spark wants an order for its ranks and frames, even if all rows tie in it.
    frame === whole && keys.length === 0 ? "" : `ORDER BY ${keys.join(", ") || "NULL"}`,
    frame && `${frame.unit} BETWEEN ${offsetSql(frame.start, frame.unit)} AND ${offsetSql(frame.end, frame.unit)}`,
  ];
  const over = ` OVER (${clauses.filter(Boolean).join(" ")})`;
  if (node.distinct) {
    const set = callSql(definitionOf("collect_set"), own, false, over);
    return node.name === "count" ? `size(${set})` : set;
  }
  // These take IGNORE NULLS only as words.
  const flag =
    definition.kind === "window" &&
    own.length === definition.takes.length &&
    own.at(-1)?.type === "boolean" &&
    definition.takes.at(-1)?.isOptional
      ? own.pop()
      : undefined;
  return callSql(definition, own, false, flag?.constant ? ` IGNORE NULLS${over}` : over);
}

function lowerTyped(root: TypedNode, rowOrder: readonly string[]): SparkArg {
  const lower = memoised((node: TypedNode): SparkArg => {
    const { type } = node;
    if (node.kind === "column") return { type, sql: quoteName(node.name) };
    if (node.kind === "literal") return { type, sql: quoteValue(node.value, type as ScalarType), constant: node.value };
    const args = node.args.map(lower);
    if (node.kind === "cast") return { type, sql: castSql(at(args, 0), node.to, node.lenient) };
    const distinct = node.kind === "aggregate" && node.distinct;
    const name = distinct && node.name === "collect_list" ? "collect_set" : node.name;
    const sql = node.kind === "window" ? windowSql(node, args, rowOrder) : callSql(definitionOf(name), args, distinct);
    // Spark's integers come in several widths, and ours in one.
    return { type, sql: type === "int" ? `CAST(${sql} AS BIGINT)` : sql };
  });
  return lower(root);
}

/**
 * An expression over some columns as Spark SQL. It goes through the local engine's typing pass, so both refuse the same
 * mistakes and make the same casts. Spark's own would compare `007` with `7` as numbers.
 */
export function lowerExpression(node: Node, fields: readonly Field[], rowOrder: readonly string[] = []): SparkArg {
  return lowerTyped(typerOf(schemaOf(fields))(node), rowOrder);
}
