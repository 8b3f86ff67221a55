// Orders inner joins by their graph (Fegaras, "A New Heuristic for Optimizing Large Queries").
//
// 1. Flatten a tree of inner joins into its inputs, and the conditions that link them.
// 2. Join the two linked parts whose result is estimated to be the smallest, and repeat until one part is left.
// 3. Keep the order as it was written unless the new one is clearly cheaper, since it decides the order of the rows.
import { at, range } from "../../base/collections.js";
import type { Node } from "../plan/nodes.js";
import { getColumnNames } from "../plan/plan.js";
import type { Plan, PlanOf } from "../plan/plan.js";
import { createSideTest, deriveRestriction, listColumnsRead, splitCondition, toJoinKey } from "./conditions.js";
import { estimatePairShare, estimateRows } from "./estimates.js";

/** The search takes cubic time, and a set of inputs is a mask of bits. */
const MOST_INPUTS = 30;
/** Indexing a row costs as much as probing with this many. */
const BUILD_COST = 5;
const LEAST_GAIN = 1.5;

/** Some of the inputs, joined. */
interface Part {
  plan: Plan;
  mask: number;
  rows: number;
  cost: number;
}

/** The conditions on one set of inputs, and the share of the combinations of their rows that pass. */
interface Edge {
  mask: number;
  share: number;
  /** Whether one of the conditions is a join key. */
  hasKey: boolean;
}

const isInner = (plan: Plan): plan is PlanOf<"join"> => plan.kind === "join" && plan.type === "inner";

/** Step 1. It appends to the lists, and returns the tree without its conditions. */
function flatten(plan: Plan, inputs: Plan[], conditions: Node[]): Plan {
  if (!isInner(plan)) {
    inputs.push(plan);
    return plan;
  }
  const left = flatten(plan.left, inputs, conditions);
  const right = flatten(plan.right, inputs, conditions);
  conditions.push(...splitCondition(plan.condition));
  return { kind: "join", type: "inner", left, right, isOrdered: true };
}

function listEdges(inputs: readonly Plan[], conditions: readonly Node[]): Edge[] {
  const owners = new Map(inputs.flatMap((input, index) => getColumnNames(input).map((name) => [name, index] as const)));
  const byMask = new Map<number, Node[]>();
  for (const condition of conditions) {
    const mask = listColumnsRead(condition).reduce((bits, name) => bits | (1 << (owners.get(name) ?? 0)), 0);
    byMask.set(mask, [...(byMask.get(mask) ?? []), condition]);
  }
  return [...byMask].flatMap(([mask, linking]) => {
    const [left, right, third] = inputs.filter((_, index) => mask & (1 << index));
    if (!left || !right) return [];
    if (third) return { mask, share: 0.5 ** linking.length, hasKey: false };
    const hasKey = linking.some((node) => toJoinKey(node, createSideTest(left), createSideTest(right)));
    return { mask, share: estimatePairShare(left, right, linking), hasKey };
  });
}

/** Joins two parts. The larger is the left side, which probes. */
function joinParts(a: Part, b: Part, edges: readonly Edge[]): Part & { hasKey: boolean } {
  const mask = a.mask | b.mask;
  const linking = edges.filter((edge) => (edge.mask & ~mask) === 0 && edge.mask & a.mask && edge.mask & b.mask);
  const applyShares = (some: readonly Edge[]): number =>
    some.reduce((rows, { share }) => rows * share, a.rows * b.rows);
  const keyed = linking.filter(({ hasKey }) => hasKey);
  const [left, right] = a.rows >= b.rows ? ([a, b] as const) : ([b, a] as const);
  return {
    plan: { kind: "join", type: "inner", left: left.plan, right: right.plan, isOrdered: true },
    mask,
    rows: Math.max(1, applyShares(linking)),
    cost: a.cost + b.cost + left.rows + BUILD_COST * right.rows + applyShares(keyed),
    hasKey: keyed.length > 0,
  };
}

/** Step 2. A cross join is taken only when no two parts are linked by a key. */
function joinGreedily(parts: readonly Part[], edges: readonly Edge[]): Part {
  if (parts.length === 1) return at(parts, 0);
  const pairs = parts.flatMap((a, index) => range(index).map((other) => joinParts(at(parts, other), a, edges)));
  const best = at(
    pairs.sort((a, b) => Number(b.hasKey) - Number(a.hasKey) || a.rows - b.rows),
    0,
  );
  return joinGreedily([best, ...parts.filter(({ mask }) => !(mask & best.mask))], edges);
}

/**
 * Returns a tree of the same inputs without any conditions, in which every join `isOrdered`, and the conditions that its
 * rows must meet. Its columns may come in another order.
 */
export function orderJoins(join: PlanOf<"join">, above: readonly Node[]): { plan: Plan; conditions: Node[] } {
  const inputs: Plan[] = [];
  const conditions: Node[] = [];
  const written = flatten(join, inputs, conditions);
  conditions.push(...above);
  const tests = inputs.map(createSideTest);
  conditions.push(...conditions.flatMap((node) => tests.flatMap((isOwn) => deriveRestriction(node, isOwn) ?? [])));
  if (inputs.length < 3 || inputs.length > MOST_INPUTS) return { plan: written, conditions };
  const edges = listEdges(inputs, conditions);
  const parts = inputs.map((plan, index) => ({
    plan,
    mask: 1 << index,
    rows: Math.max(1, estimateRows(plan, conditions.filter(at(tests, index)))),
    cost: 0,
  }));
  const assess = (plan: Plan): Part =>
    isInner(plan) ? joinParts(assess(plan.left), assess(plan.right), edges) : at(parts, inputs.indexOf(plan));
  const best = joinGreedily(parts, edges);
  return { plan: LEAST_GAIN * best.cost < assess(written).cost ? best.plan : written, conditions };
}
