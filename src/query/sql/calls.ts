// Translates SQL function calls: looks the function up in the registry, checks its arguments, and applies DISTINCT,
// FILTER, ORDER BY and OVER.
import { at } from "../../base/collections.js";
import type { ScalarType } from "../../columns/table.js";
import { RateloomError } from "../../base/errors.js";
import type { SqlBound, SqlCall, SqlExpr, SqlWindow } from "../../runtime/addon-types.js";
import { option, plural, didYouMean } from "../../base/wording.js";
import "../functions/index.js";
import { LIST } from "../functions/params.js";
import { applyAggregateFilter } from "../plan/grouping.js";
import { GROUPING_ID } from "../plan/grouping-sets.js";
import { asList } from "../plan/nested.js";
import {
  aggregate,
  badQuery,
  call,
  createNodeKeyer,
  describeNode,
  literal,
  rewrite,
  stripSerial,
} from "../plan/nodes.js";
import type { FrameOffset, Node } from "../plan/nodes.js";
import { withOrder } from "../plan/ordered-aggregates.js";
import type { SortKey } from "../plan/plan.js";
import { REGISTRY, createCall, functionNames, getDefinition, paramAt } from "../plan/registry.js";
import type { Definition } from "../plan/registry.js";
import { applyWindow } from "../plan/windows.js";
import type { WindowDefinition } from "../plan/windows.js";
import { translateCast } from "./casts.js";
import { appendPosition, unsupported } from "./parse.js";
import { isSameName } from "./scope.js";
import type { Context } from "./scope.js";

type Translate = (expr: SqlExpr) => Node;

/** Spark also writes a cast as a call of the type's name, such as `int(x)`. */
const CASTS = new Map<string, ScalarType>([
  ...["int", "bigint", "smallint", "tinyint"].map((name) => [name, "int"] as const),
  ...Object.entries({
    double: "float",
    float: "float",
    string: "text",
    boolean: "boolean",
    date: "date",
    timestamp: "timestamp",
  } as const),
]);

/**
 * IGNORE NULLS becomes a last argument of `true`. These are the defaults of the arguments before it, for the functions
 * that allow it.
 */
const BEFORE_IGNORE_NULLS: Record<string, (number | null)[] | undefined> = {
  first: [null],
  last: [null],
  lag: [null, 1, null],
  lead: [null, 1, null],
  nth_value: [null, null],
};

/**
 * In Spark's dialect, marks the call for implicit casts of text. Otherwise, warns of patterns that seem to be escaped
 * for Spark.
 */
export function applyDialect(node: Node, { dialect, lenientCasts, note }: Context): Node {
  if (node.kind !== "call" && node.kind !== "aggregate") return node;
  if (dialect === "spark") return { ...node, coercesText: lenientCasts ? "lenient" : "strict" };
  const definition = REGISTRY.get(node.name);
  for (const [index, arg] of node.args.entries()) {
    if (arg.kind !== "literal" || !definition || !paramAt(definition, index)?.isPattern) continue;
    if (!String(arg.value).includes("\\\\")) continue;
    const cure = `If the query was written for Spark, use ${option("dialect", "spark")}.`;
    note(`in the pattern '${String(arg.value)}', two backslashes match one backslash. ${cure}`);
  }
  return node;
}

function translateFrameBound({ isPreceding, distance }: SqlBound, translate: Translate): FrameOffset {
  if (!distance) return isPreceding ? -Infinity : Infinity;
  if (distance.kind === "interval") {
    const sign = isPreceding ? -1n : 1n;
    return { months: sign * distance.months, days: sign * distance.days, micros: sign * distance.micros };
  }
  const node = translate(distance);
  if (node.kind !== "literal" || typeof node.value !== "number")
    throw badQuery("a frame's distance must be a number or an interval");
  return isPreceding ? 0 - node.value : node.value;
}

/** `known` has the named windows of the WINDOW clause, which this one may extend. */
function translateWindow(
  window: SqlWindow,
  known: NonNullable<Context["windows"]>,
  translate: Translate,
): WindowDefinition {
  const named = window.base ? known.find(([name]) => isSameName(name, window.base)) : undefined;
  if (window.base && !named) throw badQuery(`there is no window "${window.base}". Define it in a WINDOW clause.`);
  const base =
    named &&
    translateWindow(
      named[1],
      known.filter((other) => other !== named),
      translate,
    );
  const order = window.order.map(({ by, ...direction }) => ({ ...direction, node: translate(by) }));
  const { frame } = window;
  return {
    partition: [...(base?.partition ?? []), ...window.partition.map(translate)],
    order: [...(base?.order ?? []), ...order],
    frame: frame
      ? {
          unit: frame.isRange ? "range" : "rows",
          start: translateFrameBound(frame.start, translate),
          end: translateFrameBound(frame.end, translate),
        }
      : base?.frame,
  };
}

function checkArity(name: string, { takes }: Pick<Definition, "takes">, count: number): void {
  const minArgs = takes.filter(({ isOptional }) => !isOptional).length;
  const maxArgs = takes.at(-1)?.repeats ? Infinity : takes.length;
  if (count >= minArgs && count <= maxArgs) return;
  const range =
    maxArgs === Infinity
      ? `at least ${plural(minArgs, "argument")}`
      : `${minArgs < maxArgs ? `${minArgs} to ` : ""}${plural(maxArgs, "argument")}`;
  throw badQuery(`${name} takes ${range}, not ${count}`);
}

const takesValueWithinGroup = ({ name }: Definition): boolean => /^(percentile|mode)/.test(name);

/** Gives an order to the aggregates in the call whose results depend on one. `value` is the call's first argument. */
function applyOrder(node: Node, order: readonly SortKey[], value: Node): Node {
  return rewrite(node, (part) => {
    if (part.kind !== "aggregate") return undefined;
    const { dependsOnOrder, empty } = getDefinition(part.name, "aggregate");
    if (empty !== "list" || (dependsOnOrder && !part.distinct)) return dependsOnOrder ? withOrder(part, order) : part;
    // Distinct values come sorted.
    const nodeKey = createNodeKeyer();
    if (nodeKey(at(order, 0).node) !== nodeKey(value))
      throw badQuery("distinct values can be ordered only by themselves");
    return at(order, 0).descending ? call("reverse", part) : part;
  });
}

/** Also handles `count(*)`, WITHIN GROUP and IGNORE NULLS, which all become plain arguments. */
function translateArguments(written: SqlCall, definition: Definition, context: Context, translate: Translate): Node[] {
  const { name } = definition;
  const [first] = written.args;
  if (name === "count" && first?.kind === "star" && !first.table && !written.isDistinct) return [];
  const translateAt = (arg: SqlExpr, index: number): Node =>
    paramAt(definition, index) === LIST && definition.kind !== "generator"
      ? asList(translate(arg), context.shapes)
      : translate(arg);
  const args = written.args.flatMap((arg, index) =>
    arg.kind === "star" && name === "count"
      ? context.scope.expandStar(arg).map(({ node }) => node)
      : [translateAt(arg, index)],
  );
  const [key, other] = written.withinGroup;
  if (key && takesValueWithinGroup(definition)) {
    if (other || key.descending) throw unsupported(`this WITHIN GROUP for ${written.name}; give it one ascending key`);
    args.unshift(translate(key.by));
  }
  if (!written.ignoresNulls) return args;
  const defaults = BEFORE_IGNORE_NULLS[name];
  if (!defaults) throw badQuery(`${written.name} takes no IGNORE NULLS`);
  return [...args, ...defaults.slice(args.length).map((value) => literal(value)), literal(true)];
}

function translateKnownCall(written: SqlCall, definition: Definition, context: Context, translate: Translate): Node {
  const { name, isDistinct, filter, window } = written;
  if (definition.kind !== "aggregate" && (isDistinct || filter))
    throw badQuery(`${name} is no aggregate, so it takes neither DISTINCT nor FILTER`);
  const order = [...written.order, ...(takesValueWithinGroup(definition) ? [] : written.withinGroup)];
  if (order.length > 0 && (definition.kind !== "aggregate" || window))
    throw unsupported(`an order inside ${name}${window ? " with OVER; order the window" : ", which is no aggregate"}`);
  if (definition.kind === "window" && !window) throw badQuery(`${name} needs a window. Give it one with OVER (…).`);
  if (window && context.refusesWindows)
    throw badQuery(
      `a window function cannot stand in ${context.refusesWindows}. Use QUALIFY, or give it a column in a subquery.`,
    );
  const args = translateArguments(written, definition, context, translate);
  checkArity(name, definition, args.length);
  const plain = applyDialect(createCall(definition, args, isDistinct), context);
  const filtered = filter ? applyAggregateFilter(plain, translate(filter)) : plain;
  const keys = order.map(({ by, ...direction }) => ({ ...direction, node: translate(by) }));
  if (keys.length > 0) return applyOrder(filtered, keys, args[0] ?? plain);
  return window ? applyWindow(filtered, translateWindow(window, context.windows ?? [], translate)) : filtered;
}

/**
 * Translates a call as the parser gave it. An error gets the call's `place`, which is its line and column in the SQL.
 */
export function translateCall(written: SqlCall, context: Context, translate: Translate): Node {
  const { name, args, place } = written;
  const type = CASTS.get(name);
  if (type && args.length === 1 && !written.window && !written.filter && !written.isDistinct)
    return translateCast(translate(at(args, 0)), { to: type, typeName: name, isLenient: false }, context);
  if (/^date_?(add|diff)$/.test(name) && args.length === 3)
    throw unsupported(`${name} with a unit; add an interval, or use datediff(end, start) or months_between`, place);
  if (/^grouping(_id)?$/.test(name) && !written.window && !written.filter)
    return {
      ...aggregate(GROUPING_ID, args.map(translate)),
      label: describeNode(call(name, ...args.map(translate)), stripSerial),
    };
  const definition = REGISTRY.get(context.lenientCasts && /^to_(date|timestamp)$/.test(name) ? `try_${name}` : name);
  if (!definition || definition.isInternal)
    throw unsupported(`${appendPosition(`the function ${name}`, place)}.${didYouMean(name, functionNames())}`);
  try {
    return translateKnownCall(written, definition, context, translate);
  } catch (error) {
    // Keep a position that an inner call has already added, since it is the more precise.
    if (!(error instanceof RateloomError) || /\(line \d+, column \d+\)/.test(error.message)) throw error;
    throw new RateloomError(error.code, appendPosition(error.message, place));
  }
}
