// Column lineage: follows a column back through a plan to where it was read. The original name, such as `plays`, can
// tell the recommender what kind of feedback the column holds.
import type { ColumnOrigin } from "../../formats/reading/reader.js";
import { getColumnNames } from "./plan.js";
import type { Plan } from "./plan.js";

const DECLARED = new WeakMap<Plan, ReadonlyMap<string, ColumnOrigin>>();

/** Gives origins to columns that a plan computes. */
export function declareOrigins(plan: Plan, origins: ReadonlyMap<string, ColumnOrigin>): void {
  DECLARED.set(plan, origins);
}

/** The name under which a column was read, and where. A computed column has none, unless one was declared. */
export function findOrigin(start: Plan, column: string): ColumnOrigin | undefined {
  let name = column;
  for (let plan: Plan | undefined = start; plan;) {
    switch (plan.kind) {
      case "scan":
        return plan.source.findOrigin(name);
      case "table":
        return plan.origins ? plan.origins.get(name) : { name, isInMemory: true };
      case "project": {
        const node = plan.outputs.find((output) => output.name === name)?.node;
        if (node?.kind !== "column") return DECLARED.get(plan)?.get(name);
        name = node.name;
        plan = plan.input;
        break;
      }
      case "join":
        plan = getColumnNames(plan.left).includes(name) ? plan.left : plan.right;
        break;
      case "union":
        plan = plan.inputs[0];
        break;
      case "aggregate":
      case "range":
        return undefined;
      case "produce":
        return plan.producer.origins?.get(name);
      default:
        plan = plan.input;
    }
  }
  return undefined;
}

/**
 * `part` is a subset of the rows of `whole`. If it has been materialised as a table, this records where its columns
 * came from.
 */
export function withLineage(part: Plan, whole: Plan): Plan {
  if (part.kind !== "table") return part;
  return {
    ...part,
    origins: new Map(getColumnNames(whole).map((name) => [name, findOrigin(whole, name)])),
  };
}
