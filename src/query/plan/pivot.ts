// Plans a pivot in two aggregates. The first groups by the keys and the pivot's columns. The second spreads those far fewer
// rows over the output columns.
import { types } from "node:util";
import { at } from "../../base/collections.js";
import { formatScalar } from "../../columns/values.js";
import type { Scalar } from "../../columns/values.js";
import { applyAggregateFilter } from "./grouping.js";
import { aggregate, call, chainConditions, column } from "./nodes.js";
import type { Node } from "./nodes.js";
import { getNodes, passThrough } from "./plan.js";
import type { Named, Plan } from "./plan.js";
import { planAggregate } from "./verbs.js";

/** The name of the output column for a pivot value. A Date at midnight UTC is written without its time. */
export function formatPivotName(value: Scalar): string {
  if (!types.isDate(value)) return String(value);
  return formatScalar(value, value.toISOString().endsWith("T00:00:00.000Z") ? "date" : "timestamp");
}

/** Each of `columns` has the `values` that `by` must equal. With several `outputs`, it gives a column for each. */
export function planPivot(
  plan: Plan,
  keys: readonly Named[],
  by: readonly Node[],
  columns: readonly { name: string; values: Node[] }[],
  outputs: readonly Named[],
): Plan {
  const cells = outputs.map(({ node }, index) => ({ name: `cell#${index}`, node }));
  const pivots = by.map((node, index) => ({ name: `pivot#${index}`, node }));
  const long = planAggregate(plan, [...getNodes(keys), ...by], [...keys, ...pivots, ...cells]);
  const wide = columns.flatMap(({ name, values }) => {
    const isOwn = chainConditions(
      "and",
      values.map((value, index) => call("<=>", column(at(pivots, index).name), value)),
    );
    return cells.map((cell, index) => ({
      name: cells.length > 1 ? `${name}_${at(outputs, index).name}` : name,
      node: applyAggregateFilter(aggregate("first", [column(cell.name)]), isOwn),
    }));
  });
  const keyOutputs = passThrough(keys.map(({ name }) => name));
  return planAggregate(long, getNodes(keyOutputs), [...keyOutputs, ...wide]);
}
