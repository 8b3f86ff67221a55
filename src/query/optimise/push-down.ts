// Filters go as far down the plan as they can, and joins get their keys.
import { at, sum } from "../../collections.js";
import { rowCount } from "../../columns/table.js";
import { allOf, column, columnsOf, conjuncts, literal, rewriteAll } from "../nodes.js";
import type { Node } from "../nodes.js";
import { filter, inputsOf, mapInputs, namesOf } from "../plan.js";
import type { JoinKey, Plan, PlanOf } from "../plan.js";
import { splitAggregate } from "./aggregates.js";
import { repeatable } from "./sharing.js";

const estimates = new WeakMap<Plan, number>();
const optimisedCaches = new WeakMap<Plan, Plan>();

function estimateAnew(plan: Plan): number {
  if (plan.kind === "scan") return plan.source.reader.rows;
  if (plan.kind === "table") return rowCount(plan.table);
  const inputs = inputsOf(plan).map(estimateRows);
  if (plan.kind === "limit") return Math.min(plan.count, at(inputs, 0));
  if (plan.kind === "aggregate") return plan.keys.length > 0 ? at(inputs, 0) / 16 : 1;
  return plan.kind === "union" ? sum(inputs) : plan.kind === "produce" ? Infinity : Math.max(...inputs);
}

/** Enough to tell which side of a join is the smaller. */
function estimateRows(plan: Plan): number {
  const rows = estimates.get(plan) ?? estimateAnew(plan);
  estimates.set(plan, rows);
  return rows;
}

type Side = (node: Node) => boolean;

/** Gives a test of whether an expression needs only the plan's columns. */
function sideOf(plan: Plan): Side {
  const names = new Set(namesOf(plan));
  return (node) => columnsOf([node]).every((name) => names.has(name));
}

function split<T>(items: readonly T[], test: (item: T) => boolean): [yes: T[], no: T[]] {
  return [items.filter(test), items.filter((item) => !test(item))];
}

function asKey(node: Node, isLeft: Side, isRight: Side): JoinKey | undefined {
  if (node.kind !== "call" || (node.name !== "=" && node.name !== "<=>")) return undefined;
  const a = at(node.args, 0);
  const b = at(node.args, 1);
  const nullsMatch = node.name === "<=>";
  if (isLeft(a) && isRight(b)) return { left: a, right: b, nullsMatch };
  return isLeft(b) && isRight(a) ? { left: b, right: a, nullsMatch } : undefined;
}

/** Leaves no right or full join. The right side is the one that is held in memory. */
function planJoin(join: PlanOf<"join">, above: Node[]): Plan {
  const { left, right, type } = join;
  const swapped = (newType: "left" | "inner"): Plan => ({ ...join, left: right, right: left, type: newType });
  const reordered = (input: Plan, nulls: string[] = []): Plan => ({
    kind: "project",
    input,
    outputs: namesOf(join).map((name) => ({ name, node: nulls.includes(name) ? literal(null) : column(name) })),
  });
  if (type === "right") return pushDown(reordered(swapped("left")), above);
  if (type === "full") {
    const sides = { left: repeatable(left), right: repeatable(right) };
    const unmatched: Plan = { ...join, left: sides.right, right: sides.left, type: "anti" };
    return pushDown(
      { kind: "union", inputs: [{ ...join, ...sides, type: "left" }, reordered(unmatched, namesOf(left))] },
      above,
    );
  }
  if (type === "inner" && estimateRows(right) > 4 * Math.max(estimateRows(left), 1 << 14))
    return pushDown(reordered(swapped("inner")), above);

  const isLeft = sideOf(left);
  const isRight = sideOf(right);
  const own = conjuncts(join.condition);
  const [toLeft, notLeft] = split(type === "inner" ? [...own, ...above] : above, isLeft);
  const [toRight, matching] = split(type === "inner" ? notLeft : own, isRight);
  const [gates, twoSided] = split(matching, isLeft);
  const keys = twoSided.flatMap((node) => asKey(node, isLeft, isRight) ?? []);
  // A left row that fails its own part of the condition matches nothing, but an outer join keeps it.
  keys.push(...gates.map((node) => ({ left: node, right: literal(true), nullsMatch: false })));
  const residual = twoSided.filter((node) => !asKey(node, isLeft, isRight));
  const keyed = { ...join, left: pushDown(left, toLeft), right: pushDown(right, toRight), keys };
  return type === "inner"
    ? filter({ ...keyed, condition: undefined }, residual)
    : filter({ ...keyed, condition: allOf(residual) }, notLeft);
}

function limitSort(plan: Plan, most: number): Plan {
  if (plan.kind === "project") return { ...plan, input: limitSort(plan.input, most) };
  return plan.kind === "sort" ? { ...plan, most } : plan;
}

const withoutConditions = (plan: Plan): Plan => pushDown(plan, []);

/** The plan, with only the rows that meet the conditions. */
export function pushDown(plan: Plan, conditions: Node[]): Plan {
  switch (plan.kind) {
    case "filter":
      return pushDown(plan.input, [...conjuncts(plan.condition), ...conditions]);
    case "project": {
      const definitions = new Map(plan.outputs.map(({ name, node }) => [name, node]));
      const below = rewriteAll(conditions, (node) => (node.kind === "column" ? definitions.get(node.name) : undefined));
      return { ...plan, input: pushDown(plan.input, below) };
    }
    case "join":
      return planJoin(plan, conditions);
    case "aggregate": {
      const parts = splitAggregate(plan);
      return filter(parts ? withoutConditions(parts) : mapInputs(plan, withoutConditions), conditions);
    }
    case "sort":
      return { ...plan, input: pushDown(plan.input, conditions) };
    case "explode": {
      const isOfElements = (name: string): boolean => name === plan.column || name === plan.position;
      const [after, before] = split(conditions, (node) => columnsOf([node]).some(isOfElements));
      return filter({ ...plan, input: pushDown(plan.input, before) }, after);
    }
    case "limit":
      return filter({ ...plan, input: limitSort(withoutConditions(plan.input), plan.offset + plan.count) }, conditions);
    case "cache": {
      const optimised = optimisedCaches.get(plan) ?? mapInputs(plan, withoutConditions);
      optimisedCaches.set(plan, optimised);
      return filter(optimised, conditions);
    }
    case "scan":
    case "table":
    case "produce":
    case "window":
    case "union":
    case "sample":
      return filter(mapInputs(plan, withoutConditions), conditions);
  }
}
