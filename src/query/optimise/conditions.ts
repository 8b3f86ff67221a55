// What the optimiser's rules ask of a condition: which side of a join it reads, whether it can fail, and what follows
// from an OR.
import { at } from "../../base/collections.js";
import {
  chainConditions,
  conjoin,
  createNodeKeyer,
  getArgs,
  isCall,
  listColumnRefs,
  listSubexpressions,
  splitChain,
  splitConjuncts,
} from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import { getColumnNames } from "../plan/plan.js";
import type { JoinKey, Plan } from "../plan/plan.js";

export type SideTest = (node: Node) => boolean;

const columnRefs = new WeakMap<Node, string[]>();

/** The columns that a condition reads. Every step that it passes asks, and a list after IN may be long. */
export function listColumnsRead(node: Node): string[] {
  const names = columnRefs.get(node) ?? listColumnRefs([node]);
  columnRefs.set(node, names);
  return names;
}

/** Returns a test of whether an expression reads only the plan's columns. */
export function createSideTest(plan: Plan): SideTest {
  const names = new Set(getColumnNames(plan));
  return (node) => listColumnsRead(node).every((name) => names.has(name));
}

export function partitionBy<T>(items: readonly T[], test: (item: T) => boolean): [yes: T[], no: T[]] {
  return [items.filter(test), items.filter((item) => !test(item))];
}

/** Returns the join key if the condition equates an expression of the left side with one of the right. */
export function toJoinKey(node: Node, isLeft: SideTest, isRight: SideTest): JoinKey | undefined {
  if (node.kind !== "call" || (node.name !== "=" && node.name !== "<=>")) return undefined;
  const a = at(node.args, 0);
  const b = at(node.args, 1);
  const nullsMatch = node.name === "<=>";
  if (isLeft(a) && isRight(b)) return { left: a, right: b, nullsMatch };
  return isLeft(b) && isRight(a) ? { left: b, right: a, nullsMatch } : undefined;
}

/** The functions that never raise an error. */
const INFALLIBLE = ["=", "<", "<=", "<=>", "in", "and", "or", "not", "isnull", "like"];

/** Whether no row can make the condition fail. An error in a constant does not depend on the rows. */
export function cannotFail(condition: Node): boolean {
  const isSafe = (node: Node): boolean => !("args" in node) || (node.kind === "call" && INFALLIBLE.includes(node.name));
  return listSubexpressions([condition]).every((node) => isSafe(node) || listColumnRefs([node]).length === 0);
}

/** Turns `(a AND b) OR (a AND c)` into the terms `a` and `b OR c`. */
function factorOr(condition: Node): Node[] {
  const nodeKey = createNodeKeyer();
  const identify = (node: Node): string =>
    isCall(node, "=") ? getArgs(node).map(nodeKey).sort().join("=") : nodeKey(node);
  const branches = splitChain("or", condition).map((branch) => splitConjuncts(branch));
  const isInEvery = (term: Node): boolean =>
    branches.every((terms) => terms.some((other) => identify(other) === identify(term)));
  const common = at(branches, 0).filter(isInEvery);
  if (common.length === 0) return [condition];
  const commonIds = new Set(common.map(identify));
  const rests = branches.flatMap((terms) => conjoin(terms.filter((term) => !commonIds.has(identify(term)))) ?? []);
  // A branch that has nothing else is true wherever the common terms are.
  return rests.length < branches.length ? common : [...common, chainConditions("or", rests)];
}

/** Splits a condition into terms that must all hold, with those that every branch of an OR has among them. */
export function splitCondition(condition: Node | undefined): Node[] {
  return splitConjuncts(condition).flatMap((term) => (isCall(term, "or") ? factorOr(term) : [term]));
}

/** If each branch of an OR over several tables restricts this one, returns the OR of those restrictions. */
export function deriveRestriction(condition: Node, isOwn: SideTest): Node | undefined {
  if (!isCall(condition, "or") || isOwn(condition)) return undefined;
  const branches = splitChain("or", condition);
  const isUsable = (term: Node): boolean => isOwn(term) && listColumnsRead(term).length > 0 && cannotFail(term);
  const restrictions = branches.flatMap((branch) => conjoin(splitConjuncts(branch).filter(isUsable)) ?? []);
  return restrictions.length === branches.length ? chainConditions("or", restrictions) : undefined;
}
