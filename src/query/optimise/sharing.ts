// Common subplans. A step that a plan uses twice is normally planned and run twice, so that each use gets its own
// filters and columns. But repeated at twenty levels, that would make a million steps. So a large step is computed once
// and cached, and so is one that works hard for few rows. Such a private cache holds only the columns that are read.
import { at, memoise, sum } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { findInputNeeds } from "../plan/needs.js";
import type { Wanted } from "../plan/needs.js";
import { getColumnNames, getInputs, mapInputs, listSteps } from "../plan/plan.js";
import type { Plan } from "../plan/plan.js";
import { estimateRows } from "./estimates.js";

const MAX_REPEATED_STEPS = 100;

const sizes = new WeakMap<Plan, number>();

/** The number of steps once every shared step is copied for each use. A cache counts as one. */
function countExpandedSteps(plan: Plan): number {
  const size = sizes.get(plan) ?? 1 + (plan.kind === "cache" ? 0 : sum(getInputs(plan).map(countExpandedSteps)));
  sizes.set(plan, size);
  return size;
}

export function cachePrivately(input: Plan): Plan {
  return { kind: "cache", input, slot: { kept: new Set() } };
}

/** Whether the plan joins or aggregates many rows into far fewer. */
function isCondensing(plan: Plan): boolean {
  if (plan.kind === "cache") return false;
  const steps = new Set<Plan>([plan]);
  for (const step of steps) if (step.kind !== "cache") for (const input of getInputs(step)) steps.add(input);
  if (![...steps].some(({ kind }) => kind === "join" || kind === "aggregate")) return false;
  const leaves = [...steps].filter((step) => step.kind === "cache" || getInputs(step).length === 0);
  return 16 * estimateRows(plan) + tuning.batchRows < sum(leaves.map((leaf) => estimateRows(leaf)));
}

/** Prepares a plan for being used more than once, by caching it if that is cheaper than repeating it. */
export function cacheIfCostly(plan: Plan): Plan {
  // A DISTINCT takes a whole pass over its input and seldom gives many rows, so it is always cached.
  const isDistinct = plan.kind === "aggregate" && plan.aggregates.length === 0;
  return isDistinct || countExpandedSteps(plan) > MAX_REPEATED_STEPS || isCondensing(plan)
    ? cachePrivately(plan)
    : plan;
}

/** Applies `cacheIfCostly` to every step that has more than one consumer. */
export function shareRepeats(plan: Plan): Plan {
  const uses = new Map<Plan, number>();
  for (const input of listSteps(plan).flatMap(getInputs)) uses.set(input, (uses.get(input) ?? 0) + 1);
  const share = memoise((step: Plan): Plan => {
    const rewritten = mapInputs(step, share);
    return (uses.get(step) ?? 0) > 1 ? cacheIfCostly(rewritten) : rewritten;
  });
  return share(plan);
}

/** Records in each private cache of an optimised plan the columns that its uses read. */
export function pruneCaches(root: Plan): Plan {
  const visited = new Set<object>();
  const visit = (plan: Plan, wanted: Wanted): void => {
    if (plan.kind === "cache") {
      const { kept, table } = plan.slot;
      const isKnown = visited.has(plan.slot) && [...wanted].every((name) => kept?.has(name) ?? true);
      if (table || isKnown) return;
      visited.add(plan.slot);
      for (const name of wanted) kept?.add(name);
    }
    const needs = findInputNeeds(plan, wanted);
    getInputs(plan).forEach((input, index) => visit(input, at(needs, index)));
  };
  visit(root, new Set(getColumnNames(root)));
  return root;
}
