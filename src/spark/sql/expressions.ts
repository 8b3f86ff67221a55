// Translates expressions to Spark SQL. Beyond syntax, it makes Spark agree with the local engine: integers are 64 bits
// wide, and functions that depend on row order get that order explicitly.
import { at, memoise } from "../../base/collections.js";
import type { Field, ScalarType } from "../../columns/table.js";
import { notOnCluster } from "../../base/errors.js";
import { splitWindowArgs } from "../../query/plan/nodes.js";
import type { Direction, Frame, FrameOffset, Node, TypedNode } from "../../query/plan/nodes.js";
import { getDefinition, paramAt, hasEffectiveDistinct } from "../../query/plan/registry.js";
import type { Definition, SparkArg, SparkCall } from "../../query/plan/registry.js";
import { toSchema, createTyper } from "../../query/typing/expressions.js";
import { castSql } from "./casts.js";
import { quoteName, quoteValue } from "./quoting.js";

export function directionSql({ descending, nullsFirst }: Direction): string {
  return `${descending ? "DESC" : "ASC"} NULLS ${nullsFirst ? "FIRST" : "LAST"}`;
}

/**
 * Spark feeds a group's rows to an aggregate in any order, even after a sort. So order-dependent aggregates are
 * rewritten to use the column `rowNumber`. Returns undefined for the other aggregates.
 */
function orderedAggregateSql(name: string, [value, other]: readonly string[], rowNumber: string): string | undefined {
  const ifPresent = (tested: string | undefined, sql: string): string => `IF(${tested} IS NULL, NULL, ${sql})`;
  switch (name) {
    case "first":
    case "last":
      return `${name === "first" ? "min_by" : "max_by"}(${value}, IF(${other ?? "false"} AND ${value} IS NULL, NULL, ${rowNumber}))`;
    case "max_by":
    case "min_by":
      return `${name}(${value}, ${ifPresent(other, `struct(${other}, ${name === "min_by" ? "-" : ""}${rowNumber})`)})`;
    case "collect_list":
      return `sort_array(collect_list(${ifPresent(value, `struct(${rowNumber}, ${value} AS value)`)})).value`;
    default:
      return undefined;
  }
}

/** Modifiers for every Spark call that a registry entry writes. */
interface CallSettings {
  distinct?: boolean;
  /** The OVER clause of a window call, with its leading space. */
  over?: string;
  /** A column that numbers the rows of each group. */
  rowNumber?: string;
}

/**
 * Writes a call of a registered function: by its entry's `spark` hook, or else under its own name. A parameter that
 * `isSmall` is a count or a position, which Spark takes as a 32-bit INT.
 */
function callSql(
  definition: Definition,
  rawArgs: readonly SparkArg[],
  { distinct, over = "", rowNumber }: CallSettings,
): string {
  const narrowToInt = (arg: SparkArg, index: number): SparkArg =>
    paramAt(definition, index)?.isSmall ? { ...arg, sql: `CAST(${arg.sql} AS INT)` } : arg;
  const call: SparkCall = (name, ...callArgs) => {
    const texts = callArgs.map((arg) => (typeof arg === "string" ? arg : arg.sql));
    const inOrder = rowNumber === undefined || distinct ? undefined : orderedAggregateSql(name, texts, rowNumber);
    return inOrder ?? `${name}(${distinct ? "DISTINCT " : ""}${texts.join(", ")})${over}`;
  };
  const args = rawArgs.map(narrowToInt);
  return definition.spark?.(args, call) ?? call(definition.name, ...args);
}

/** Writes one bound of a window frame. A negative offset precedes the current row. */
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

/**
 * `rowOrder` has the sort keys of the input's row order. They break ties in the window's order, as the local stable
 * sort does.
 */
function windowSql(node: TypedNode & { kind: "window" }, args: SparkArg[], rowOrder: readonly string[]): string {
  const definition = getDefinition(node.name);
  const { functionArgs, partition, order } = splitWindowArgs({ args, layout: node.layout });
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
    // Spark requires an ORDER BY for ranks and frames, even one in which all rows tie.
    frame === whole && keys.length === 0 ? "" : `ORDER BY ${keys.join(", ") || "NULL"}`,
    frame && `${frame.unit} BETWEEN ${offsetSql(frame.start, frame.unit)} AND ${offsetSql(frame.end, frame.unit)}`,
  ];
  const over = ` OVER (${clauses.filter(Boolean).join(" ")})`;
  if (node.distinct) {
    const set = callSql(getDefinition("collect_set"), functionArgs, { over });
    return node.name === "count" ? `size(${set})` : set;
  }
  // We pass IGNORE NULLS as a last boolean argument, but Spark's window functions take it only as keywords.
  const ignoreNulls =
    definition.kind === "window" &&
    functionArgs.length === definition.takes.length &&
    functionArgs.at(-1)?.type === "boolean" &&
    definition.takes.at(-1)?.isOptional
      ? functionArgs.pop()
      : undefined;
  return callSql(definition, functionArgs, { over: ignoreNulls?.constant ? ` IGNORE NULLS${over}` : over });
}

/** Aggregates whose DISTINCT form is another aggregate. Distinct values all tie for the mode, so the smallest wins. */
const WHEN_DISTINCT: Record<string, string | undefined> = { collect_list: "collect_set", mode: "min" };
/** On Spark these are built from aggregates of one value, so DISTINCT would not apply to the pairs. */
const SPLITS_PAIRS = /^(corr|regr_(avgx|avgy|sxx|syy))$/;

function lowerTyped(root: TypedNode, rowOrder: readonly string[], rowNumber: string | undefined): SparkArg {
  const lower = memoise((node: TypedNode): SparkArg => {
    const { type } = node;
    if (node.kind === "column") return { type, sql: quoteName(node.name) };
    if (node.kind === "literal") return { type, sql: quoteValue(node.value, type as ScalarType), constant: node.value };
    const args = node.args.map(lower);
    if (node.kind === "cast") return { type, sql: castSql(at(args, 0), node.to, node.lenient) };
    const distinct = node.kind === "aggregate" && hasEffectiveDistinct(node);
    if (distinct && SPLITS_PAIRS.test(node.name))
      throw notOnCluster(`${node.name} with DISTINCT`, "Select the distinct pairs first.");
    const substitute = distinct ? WHEN_DISTINCT[node.name] : undefined;
    const sql =
      node.kind === "window"
        ? windowSql(node, args, rowOrder)
        : callSql(getDefinition(substitute ?? node.name), substitute ? args.slice(0, 1) : args, {
            distinct,
            rowNumber: node.kind === "aggregate" ? rowNumber : undefined,
          });
    // Spark's integers come in several widths, and ours are always 64 bits.
    return { type, sql: type === "int" ? `CAST(${sql} AS BIGINT)` : sql };
  });
  return lower(root);
}

/**
 * Translates an expression over the given columns. It first goes through the local engine's typing pass, so both
 * backends refuse the same mistakes and make the same casts. Spark's own rules would compare the ids `007` and `7` as
 * numbers. `rowOrder` has the sort keys of the input's row order, and `rowNumber` names a column that numbers each
 * group's rows.
 */
export function lowerExpression(
  node: Node,
  fields: readonly Field[],
  rowOrder: readonly string[] = [],
  rowNumber?: string,
): SparkArg {
  return lowerTyped(createTyper(toSchema(fields))(node), rowOrder, rowNumber);
}
