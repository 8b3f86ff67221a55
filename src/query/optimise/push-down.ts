// Predicate pushdown, in one walk down the plan. The walk carries the conditions of the filters above, and puts each back
// as a filter at the first step that it cannot pass. joins.ts plans the joins on the way.
//
// The walk also passes a LIMIT to the sort below it, and a filter such as `row_number <= 3` to its window.
import { at } from "../../base/collections.js";
import { rewriteAll, splitWindowArgs } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import { filter, mapInputs, getNodes } from "../plan/plan.js";
import type { Named, Plan, PlanOf } from "../plan/plan.js";
import { splitAggregate } from "./aggregates.js";
import { cannotFail, listColumnsRead, partitionBy, splitCondition } from "./conditions.js";
import { planJoin } from "./joins.js";

const optimisedCaches = new WeakMap<Plan, Plan>();

/** Moves a limit below projections, which then compute only its rows, and tells a sort how many rows are needed. */
function sinkLimit(limit: PlanOf<"limit">, input: Plan): Plan {
  if (input.kind === "project") return { ...input, input: sinkLimit(limit, input.input) };
  return { ...limit, input: input.kind === "sort" ? { ...input, maxRows: limit.offset + limit.count } : input };
}

/**
 * Passes a condition such as `row_number <= 3` to the window step. Only steps of ranking functions qualify, since
 * others may read the later rows.
 */
function limitWindow(plan: PlanOf<"window">, conditions: readonly Node[]): PlanOf<"window"> {
  if (!plan.windows.every(({ node }) => /^(row_number|rank|dense_rank)$/.test(node.name))) return plan;
  for (const condition of conditions) {
    if (condition.kind !== "call" || !["=", "<", "<="].includes(condition.name)) continue;
    const [number, limit] = condition.args;
    const name = plan.windows.find((window) => number?.kind === "column" && window.name === number.name)?.node.name;
    if (
      name &&
      name !== "dense_rank" &&
      limit?.kind === "literal" &&
      typeof limit.value === "number" &&
      limit.value < 2 ** 31
    )
      return { ...plan, maxRows: Math.max(1, Math.floor(limit.value)), keepsTies: name === "rank" };
  }
  return plan;
}

/** Replaces each column in the conditions by the expression that defines it. */
function inlineColumns(conditions: readonly Node[], definitions: readonly Named[]): Node[] {
  const isChanged = ({ name, node }: Named): boolean => node.kind !== "column" || node.name !== name;
  const byName = new Map(definitions.filter(isChanged).map(({ name, node }) => [name, node]));
  if (byName.size === 0) return [...conditions];
  return rewriteAll(conditions, (node) => (node.kind === "column" ? byName.get(node.name) : undefined));
}

/**
 * Splits the conditions into those that can be pushed down, because they read only the named columns, and the rest. A
 * condition that may fail never overtakes an earlier one, which may be there to guard it.
 */
function splitPushable(conditions: readonly Node[], names: readonly string[]): [Node[], Node[]] {
  const readsOnlyNames = (node: Node): boolean =>
    listColumnsRead(node).length > 0 && listColumnsRead(node).every((name) => names.includes(name));
  const firstOther = conditions.findIndex((node) => !readsOnlyNames(node));
  const leading = new Set(firstOther < 0 ? conditions : conditions.slice(0, firstOther));
  return partitionBy(conditions, (node) => leading.has(node) || (readsOnlyNames(node) && cannotFail(node)));
}

const optimiseSubplan = (plan: Plan): Plan => pushDown(plan, []);

/** Returns an optimised plan for the rows of `plan` that meet the conditions. */
export function pushDown(plan: Plan, conditions: Node[]): Plan {
  switch (plan.kind) {
    case "filter":
      return pushDown(plan.input, [...splitCondition(plan.condition), ...conditions]);
    case "project":
      return { ...plan, input: pushDown(plan.input, inlineColumns(conditions, plan.outputs)) };
    case "join":
      return planJoin(plan, conditions, pushDown);
    case "aggregate": {
      const [keyConditions, after] = splitPushable(
        conditions,
        plan.keys.map(({ name }) => name),
      );
      const input = filter(plan.input, inlineColumns(keyConditions, plan.keys));
      const parts = splitAggregate({ ...plan, input });
      return filter(parts ? optimiseSubplan(parts) : { ...plan, input: optimiseSubplan(input) }, after);
    }
    case "window": {
      const { partition } = splitWindowArgs(at(getNodes(plan.windows), 0));
      const [before, after] = splitPushable(
        conditions,
        partition.flatMap((key) => (key.kind === "column" ? [key.name] : [])),
      );
      return filter({ ...limitWindow(plan, after), input: pushDown(plan.input, before) }, after);
    }
    case "sort":
      return { ...plan, input: pushDown(plan.input, conditions) };
    case "explode": {
      const isGenerated = (name: string): boolean => name === plan.column || name === plan.position;
      const [after, before] = partitionBy(conditions, (node) => listColumnsRead(node).some(isGenerated));
      return filter({ ...plan, input: pushDown(plan.input, before) }, after);
    }
    case "limit":
      return filter(sinkLimit(plan, optimiseSubplan(plan.input)), conditions);
    case "cache": {
      const optimised = plan.slot.table ? plan : (optimisedCaches.get(plan) ?? mapInputs(plan, optimiseSubplan));
      optimisedCaches.set(plan, optimised);
      return filter(optimised, conditions);
    }
    case "scan":
    case "table":
    case "range":
    case "produce":
    case "union":
    case "sample":
      return filter(mapInputs(plan, optimiseSubplan), conditions);
  }
}
