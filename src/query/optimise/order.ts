// Drops needless sorts. An aggregate's groups come out in key order, which costs a sort if they were hashed, and a join's
// rows in the left side's order, which costs one if they were partitioned.
// This pass walks down the plan, tracks whether the row order can affect the result, and sets `anyOrder` where it
// cannot.
import { memoise } from "../../base/collections.js";
import { mapInputs } from "../plan/plan.js";
import type { Plan } from "../plan/plan.js";
import { getDefinition } from "../plan/registry.js";

export function relaxOrder(root: Plan): Plan {
  const relaxKeepingOrder = memoise((plan: Plan): Plan => relax(plan, true));

  function relax(plan: Plan, orderMatters: boolean): Plan {
    switch (plan.kind) {
      case "aggregate": {
        const readsOrder = plan.aggregates.some(({ node }) => getDefinition(node.name, "aggregate").dependsOnOrder);
        return { ...plan, input: relax(plan.input, readsOrder), anyOrder: plan.anyOrder === true || !orderMatters };
      }
      case "join": {
        // Only these joins output the right side's rows, so only they can show its order.
        const addsRows = plan.type === "inner" || plan.type === "left";
        const right = relax(plan.right, orderMatters && addsRows);
        return { ...plan, left: relax(plan.left, orderMatters), right, anyOrder: !orderMatters };
      }
      case "project":
      case "filter":
      case "explode":
      case "union":
        return mapInputs(plan, (input) => relax(input, orderMatters));
      case "scan":
      case "table":
      case "range":
      case "produce":
      case "window":
      case "sort":
      case "limit":
      case "sample":
        return mapInputs(plan, relaxKeepingOrder);
      case "cache":
        return plan.slot.table ? plan : mapInputs(plan, relaxKeepingOrder);
    }
  }

  return relaxKeepingOrder(root);
}
