import { at } from "../collections.js";
import { rowCount } from "../columns/table.js";
import { plural } from "../wording.js";
import { inputNeeds } from "./needs.js";
import type { Wanted } from "./needs.js";
import { describeNode } from "./nodes.js";
import { optimise } from "./optimise.js";
import { inputsOf, namesOf } from "./plan.js";
import type { Named, Plan } from "./plan.js";

function describeNamed(list: readonly Named[]): string {
  return list
    .map(({ name, node }) => (describeNode(node) === name ? name : `${describeNode(node)} as ${name}`))
    .join(", ");
}

function detailsOf(plan: Plan, wanted: Wanted): string {
  switch (plan.kind) {
    case "scan":
      return `${plan.source.name} [${[...wanted].join(", ")}]`;
    case "table":
      return `${plural(rowCount(plan.table), "row")} [${[...wanted].join(", ")}]`;
    case "produce":
      return plan.producer.label;
    case "project":
      return describeNamed(plan.outputs.filter(({ name }) => wanted.has(name)));
    case "filter":
      return describeNode(plan.condition);
    case "aggregate":
      return `${describeNamed(plan.aggregates)} by [${describeNamed(plan.keys)}]`;
    case "join":
      return `${plan.type} on [${(plan.keys ?? []).map(({ left, right }) => `${describeNode(left)} = ${describeNode(right)}`).join(", ")}]`;
    case "sort":
      return (
        plan.keys.map((key) => describeNode(key.node) + (key.descending ? " desc" : "")).join(", ") +
        (plan.most === undefined ? "" : ` (top ${plan.most})`)
      );
    case "limit":
      return `${plan.count} from row ${plan.offset}`;
    case "explode":
      return plan.column;
    case "sample":
      return `${plan.band.join(" to ")}, seed ${plan.seed}`;
    default:
      return "";
  }
}

/** The plan as it will run, each step above its inputs. */
export function explain(plan: Plan): string {
  const lines = (step: Plan, wanted: Wanted): string[] => [
    `${step.kind} ${detailsOf(step, wanted)}`.trim(),
    ...inputsOf(step).flatMap((input, index) =>
      lines(input, at(inputNeeds(step, wanted), index)).map((line) => `  ${line}`),
    ),
  ];
  return lines(optimise(plan), new Set(namesOf(plan))).join("\n");
}
