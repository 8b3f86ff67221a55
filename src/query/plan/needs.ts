// Projection pushdown: works out which columns each step needs from its inputs, so that no others are typed, read or
// computed.
import { listColumnRefs, splitConjuncts } from "./nodes.js";
import type { Node } from "./nodes.js";
import { getInputs, getColumnNames } from "./plan.js";
import type { Plan } from "./plan.js";

/** The names of the columns that a step's consumer reads. */
export type Wanted = ReadonlySet<string>;

function listUsedColumns(plan: Plan, wanted: Wanted): string[] {
  const wantedPlus = (nodes: Node[]): string[] => [...wanted, ...listColumnRefs(nodes)];
  switch (plan.kind) {
    case "project":
      return listColumnRefs(plan.outputs.filter(({ name }) => wanted.has(name)).map(({ node }) => node));
    case "aggregate":
      return listColumnRefs(
        [...plan.keys, ...plan.aggregates.filter(({ name }) => wanted.has(name))].map(({ node }) => node),
      );
    case "filter":
      return wantedPlus([plan.condition]);
    case "join":
      return wantedPlus([
        ...(plan.keys ?? []).flatMap(({ left, right }) => [left, right]),
        ...splitConjuncts(plan.condition),
      ]);
    case "window":
      return wantedPlus(plan.windows.filter(({ name }) => wanted.has(name)).map(({ node }) => node));
    case "sort":
      return wantedPlus(plan.keys.map(({ node }) => node));
    case "explode":
      return [...wanted, plan.column];
    case "cache":
      return [...(plan.slot.kept ?? getColumnNames(plan.input))];
    case "produce":
      return plan.inputs.flatMap(getColumnNames);
    case "scan":
    case "table":
    case "range":
    case "union":
    case "limit":
    case "sample":
      return [...wanted];
  }
}

/** For each input of an optimised plan, the columns that it must produce so that the plan can produce `wanted`. */
export function findInputNeeds(plan: Plan, wanted: Wanted): Wanted[] {
  const used = new Set(listUsedColumns(plan, wanted));
  const outputNames = getColumnNames(plan);
  // A union matches columns by position, so an input's names may differ from the output's.
  return getInputs(plan).map(
    (input) =>
      new Set(
        getColumnNames(input).filter((name, index) =>
          used.has(plan.kind === "union" ? (outputNames[index] ?? "") : name),
        ),
      ),
  );
}
