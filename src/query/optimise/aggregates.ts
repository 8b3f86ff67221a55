// Rewrites DISTINCT and holistic aggregates. The grouping kernels keep only a few words of running state for a group,
// which is too little for `count(distinct x)`, `median(x)` or `collect_list(x)`.
//
// 1. Aggregates with a running state stay in the original step.
// 2. The others are batched by their strategy and their arguments, and each batch gets a side plan with one row for
//    each group.
// 3. The side plans are left-joined on the group keys, and a projection restores the original columns.
import { at } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { coalesceEmptyGroup } from "../plan/grouping.js";
import { ONE_ROW } from "../plan/literal-table.js";
import { aggregate, call, column, literal, createNodeKeyer } from "../plan/nodes.js";
import type { AggregateNode, Node, TextCoercion, WindowNode } from "../plan/nodes.js";
import { equateColumns, filter, getColumnNames, passThrough } from "../plan/plan.js";
import type { Named, Plan, PlanOf } from "../plan/plan.js";
import { getDefinition, hasEffectiveDistinct } from "../plan/registry.js";
import { cacheIfCostly } from "./sharing.js";

type NamedAggregate = Named<AggregateNode>;

/**
 * How an aggregate is computed:
 * - running: by the grouping kernels, directly;
 * - distinct: by grouping on the keys and the value first, and aggregating those rows;
 * - histogram: by counting each value of each group, and running a weighted window function over the counts;
 * - rows: by a window function over the original rows, because their order matters.
 */
type Strategy = "running" | "distinct" | "histogram" | "rows";

function chooseStrategy(node: AggregateNode): Strategy {
  const { holistic, dependsOnOrder } = getDefinition(node.name, "aggregate");
  const distinct = hasEffectiveDistinct(node);
  if (!holistic) return distinct ? "distinct" : "running";
  return dependsOnOrder && !distinct ? "rows" : "histogram";
}

/** Whether the argument is a constant setting, such as a percentile's share, rather than a value to aggregate. */
const isSetting = (arg: Node, index: number): boolean => index > 0 && arg.kind === "literal";

/**
 * Computes the aggregates as window functions over whole partitions, and keeps the first row of each partition.
 * `weight` names a column with the number of original rows that each input row stands for.
 */
function aggregateByWindows(
  input: Plan,
  keys: readonly string[],
  items: readonly NamedAggregate[],
  weight?: string,
): Plan {
  const buildWindow = (
    name: string,
    args: Node[],
    weights: Node[],
    distinct = false,
    coercesText?: TextCoercion,
  ): WindowNode => {
    const layout = {
      argCount: args.length,
      partitionKeys: keys.length,
      directions: [],
      isWeighted: weights.length > 0,
    };
    return { kind: "window", name, distinct, coercesText, layout, args: [...args, ...keys.map(column), ...weights] };
  };
  const windows = items.map(({ name, node }) => {
    const weights = weight === undefined || node.distinct ? [] : [column(weight)];
    return {
      name,
      node: buildWindow(node.name, node.args, weights, node.distinct && node.name === "collect_list", node.coercesText),
    };
  });
  const number = { name: `${at(items, 0).name}#number`, node: buildWindow("row_number", [], []) };
  return filter({ kind: "window", input, windows: [...windows, number] }, [call("=", column(number.name), literal(1))]);
}

/**
 * Plans aggregates that share one strategy and the same arguments. The result has the `keys`, and a column for each
 * aggregate.
 */
function buildSidePlan(input: Plan, keys: Named[], items: readonly NamedAggregate[]): Plan {
  const { name, node } = at(items, 0);
  const valueName = (index: number): string => `${name}#value${index}`;
  const values = node.args.flatMap((arg, index) =>
    isSetting(arg, index) ? [] : [{ name: valueName(index), node: arg }],
  );
  const overValues = items.map((item) => {
    const args = item.node.args.map((arg, index) => (isSetting(arg, index) ? arg : column(valueName(index))));
    return { name: item.name, node: { ...item.node, args } };
  });
  const rows: Plan = { kind: "project", input, outputs: [...keys, ...values] };
  const keyNames = keys.map((key) => key.name);
  if (chooseStrategy(node) === "rows") return aggregateByWindows(rows, keyNames, overValues);
  const weight = { name: `${name}#weight`, node: aggregate("count", []) };
  const counted: Plan = {
    kind: "aggregate",
    input: rows,
    keys: passThrough(getColumnNames(rows)),
    aggregates: [weight],
    anyOrder: true,
  };
  if (chooseStrategy(node) === "histogram") {
    // Weights add up even if a value is counted in several rows. DISTINCT ignores the weights, so it needs exactly one
    // row for each value.
    const mayRepeat = tuning.optimiser && !items.some((item) => item.node.distinct);
    return aggregateByWindows({ ...counted, mayRepeat }, keyNames, overValues, weight.name);
  }
  const aggregates = overValues.map((item) => ({ ...item, node: { ...item.node, distinct: false } }));
  return { kind: "aggregate", input: counted, keys: passThrough(keyNames), aggregates };
}

/**
 * Returns an equivalent plan of running aggregates, windows and joins, or undefined if the step has only running
 * aggregates.
 */
export function splitAggregate(plan: PlanOf<"aggregate">): Plan | undefined {
  const running = plan.aggregates.filter(({ node }) => chooseStrategy(node) === "running");
  if (running.length === plan.aggregates.length) return undefined;
  const nodeKey = createNodeKeyer();
  const batches = new Map<string, NamedAggregate[]>();
  for (const item of plan.aggregates.filter(({ node }) => chooseStrategy(node) !== "running")) {
    const id = [
      chooseStrategy(item.node),
      ...item.node.args.filter((arg, index) => !isSetting(arg, index)).map(nodeKey),
    ].join();
    batches.set(id, [...(batches.get(id) ?? []), item]);
  }
  const input = cacheIfCostly(plan.input);
  // Every side plan has all the groups. So without running aggregates, the first side plan can be the left side of the
  // joins.
  let joined: Plan | undefined = running.length > 0 ? { ...plan, input, aggregates: running } : undefined;
  if (plan.keys.length === 0) joined ??= ONE_ROW;
  for (const items of batches.values()) {
    if (!joined) {
      joined = buildSidePlan(input, plan.keys, items);
      continue;
    }
    const keys = plan.keys.map(({ name, node }) => ({ name: `${name}#${at(items, 0).name}`, node }));
    const condition = equateColumns(
      plan.keys.map(({ name }, index) => [name, at(keys, index).name] as const),
      "<=>",
    );
    joined = { kind: "join", type: "left", left: joined, right: buildSidePlan(input, keys, items), condition };
  }
  const values = plan.aggregates.map((item) => ({
    name: item.name,
    node: running.includes(item) ? column(item.name) : coalesceEmptyGroup(item),
  }));
  return {
    kind: "project",
    input: joined ?? ONE_ROW,
    outputs: [...passThrough(plan.keys.map(({ name }) => name)), ...values],
  };
}
