// `DataFrame.explain`: prints the optimised plan as an indented tree.
import { at } from "../../base/collections.js";
import { rowCount } from "../../columns/table.js";
import { plural } from "../../base/wording.js";
import { findInputNeeds } from "../plan/needs.js";
import type { Wanted } from "../plan/needs.js";
import { describeNode } from "../plan/nodes.js";
import { optimise } from "../optimise/index.js";
import { getInputs, getColumnNames } from "../plan/plan.js";
import type { Named, Plan } from "../plan/plan.js";

function describeNamed(list: readonly Named[]): string {
  return list
    .map(({ name, node }) => (describeNode(node) === name ? name : `${describeNode(node)} as ${name}`))
    .join(", ");
}

/** The details that follow a step's kind on its line. `wanted` names the columns that the step's consumer reads. */
function describeStep(plan: Plan, wanted: Wanted): string {
  switch (plan.kind) {
    case "scan":
      return `${plan.source.name} [${[...wanted].join(", ")}]`;
    case "table":
      return `${plural(rowCount(plan.table), "row")} [${[...wanted].join(", ")}]`;
    case "range":
      return `${plural(plan.count, "row")} from ${plan.start} by ${plan.step}`;
    case "produce":
      return plan.producer.label;
    case "project":
      return describeNamed(plan.outputs.filter(({ name }) => wanted.has(name)));
    case "filter":
      return describeNode(plan.condition);
    case "aggregate":
      return `${describeNamed(plan.aggregates)} by [${describeNamed(plan.keys)}]`;
    case "window":
      return describeNamed(plan.windows.filter(({ name }) => wanted.has(name)));
    case "join": {
      const keys = (plan.keys ?? []).map(({ left, right }) => `${describeNode(left)} = ${describeNode(right)}`);
      return `${plan.type} on [${keys.join(", ")}]${plan.condition ? ` where ${describeNode(plan.condition)}` : ""}`;
    }
    case "sort":
      return (
        plan.keys.map((key) => describeNode(key.node) + (key.descending ? " desc" : "")).join(", ") +
        (plan.maxRows === undefined ? "" : ` (top ${plan.maxRows})`)
      );
    case "limit":
      return `${plan.count} from row ${plan.offset}`;
    case "explode":
      return plan.column;
    case "sample":
      return `${plan.band.join(" to ")}, seed ${plan.seed}`;
    case "cache":
      return plan.slot.table ? `${plural(rowCount(plan.slot.table), "row")} [${[...wanted].join(", ")}]` : "";
    case "union":
      return "";
  }
}

/** One line for each step, above its inputs. A cache that is used again is printed only once. */
export function explain(plan: Plan): string {
  const lines: string[] = [];
  const shownCaches = new Set<object>();
  const addLines = (step: Plan, wanted: Wanted, depth: number): void => {
    const isRepeat = step.kind === "cache" && shownCaches.size === shownCaches.add(step.slot).size;
    lines.push("  ".repeat(depth) + `${step.kind} ${isRepeat ? "(as above)" : describeStep(step, wanted)}`.trim());
    if (isRepeat || (step.kind === "cache" && step.slot.table)) return;
    const needs = findInputNeeds(step, wanted);
    getInputs(step).forEach((input, index) => addLines(input, at(needs, index), depth + 1));
  };
  addLines(optimise(plan), new Set(getColumnNames(plan)), 0);
  return lines.join("\n");
}
