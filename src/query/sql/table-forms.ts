// Plans `range()`, TABLESAMPLE and PIVOT.
import { at } from "../../base/collections.js";
import { plural } from "../../base/wording.js";
import { canonicalInteger } from "../../columns/values.js";
import type { SqlCall, SqlExpr, SqlItem, SqlSource } from "../../runtime/addon-types.js";
import { badQuery, describeNode, hasAggregate, listColumnRefs } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import { formatPivotName, planPivot } from "../plan/pivot.js";
import { addLimit, getNodes } from "../plan/plan.js";
import type { Plan } from "../plan/plan.js";
import { readCount, translate, translateItem } from "./expressions.js";
import { appendPosition } from "./parse.js";
import type { QueryEnvironment, Relation } from "./relations.js";
import { Scope } from "./scope.js";

type Source<Kind extends SqlSource["kind"]> = Extract<SqlSource, { kind: Kind }>;

const ARITHMETIC: Partial<Record<string, (a: bigint, b: bigint) => bigint>> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
};

/** Evaluates sums and products of whole numbers. */
function evaluateInteger(node: Node): bigint | undefined {
  if (node.kind === "literal") return canonicalInteger(String(node.value));
  if (node.kind !== "call") return undefined;
  const [a, b] = node.args.map(evaluateInteger);
  return a === undefined || b === undefined ? undefined : ARITHMETIC[node.name]?.(a, b);
}

/** `range(end)`, or `range(start, end, step)`. As in Spark, a fourth argument counts partitions, and changes no row. */
export function planRange({ args, place }: SqlCall, environment: QueryEnvironment): Plan {
  const numbers = args.flatMap((arg) => evaluateInteger(translate(arg, environment.context(new Scope()))) ?? []);
  const [start = 0n, end = 0n, step = 1n] = numbers.length === 1 ? [0n, ...numbers] : numbers;
  const fits = numbers.every((number) => BigInt.asIntN(64, number) === number);
  if (numbers.length !== args.length || args.length === 0 || args.length > 4 || step === 0n || !fits)
    throw badQuery(
      appendPosition("range takes an end, or a start, an end and a step that is not 0, as whole numbers", place),
    );
  const count = Number((end - start + step + (step > 0n ? -1n : 1n)) / step);
  if (count > Number.MAX_SAFE_INTEGER) throw badQuery(appendPosition("this range has too many rows", place));
  return { kind: "range", start, step, count: Math.max(0, count) };
}

/** As in Spark, a count of rows takes the first ones. */
export function sampleRelation(
  { plan, scope }: Relation,
  { amount, isRows, seed }: Source<"sample">,
  environment: QueryEnvironment,
): Relation {
  const { settings } = environment;
  if (isRows) return { plan: addLimit(plan, readCount(amount, settings, "a sample of ROWS takes")), scope };
  const node = translate(amount, environment.context(new Scope()));
  const percent = node.kind === "literal" ? Number(node.value ?? NaN) : NaN;
  if (!(percent >= 0 && percent <= 100)) throw badQuery("TABLESAMPLE takes a percentage from 0 to 100");
  const seedNumber = seed ? readCount(seed, settings, "REPEATABLE takes") : 0;
  if (seedNumber >= 2 ** 32) throw badQuery("REPEATABLE takes a number below 2^32");
  return { plan: { kind: "sample", input: plan, seed: seedNumber, band: [0, percent / 100] }, scope };
}

/** The columns that neither the aggregates nor the pivot read are the keys of the groups. */
export function pivotRelation({ plan, scope }: Relation, pivot: Source<"pivot">, environment: QueryEnvironment): Plan {
  const context = { ...environment.context(scope), refusesWindows: "PIVOT" };
  const outputs = pivot.aggregates.flatMap((item) => translateItem(item, context));
  const stray = outputs.find(({ node }) => !hasAggregate(node));
  if (stray) throw badQuery(`PIVOT takes aggregates, and ${stray.name} is none`);
  const by = pivot.keys.map((key) => translate(key, context));
  const used = new Set(listColumnRefs([...getNodes(outputs), ...by]));
  const keys = scope.columns.filter(
    ({ node, isHidden }) => !isHidden && !listColumnRefs([node]).some((name) => used.has(name)),
  );
  const describeValue = (node: Node): string =>
    node.kind === "literal"
      ? (node.digits ?? formatPivotName(node.value))
      : node.kind === "cast"
        ? describeValue(at(node.args, 0))
        : describeNode(node);
  const toColumn = ({ expr, aliases }: SqlItem): { name: string; values: Node[] } => {
    const parts: readonly SqlExpr[] = expr.kind === "tuple" ? expr.items : [expr];
    if (parts.length !== by.length) throw badQuery(`each value of this PIVOT needs ${plural(by.length, "part")}`);
    const values = parts.map((part) => translate(part, environment.context(new Scope())));
    const name = values.map(describeValue).join(", ");
    return { name: aliases[0] ?? (parts.length > 1 ? `{${name}}` : name), values };
  };
  return planPivot(plan, keys, by, pivot.values.map(toColumn), outputs);
}
