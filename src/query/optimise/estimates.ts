// Cardinality estimates. Conditions count as independent, and what statistics.ts does not know is guessed.
import { at, sum } from "../../base/collections.js";
import { rowCount } from "../../columns/table.js";
import { listColumnRefs, splitConjuncts } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import { getInputs, getNodes } from "../plan/plan.js";
import type { Plan, PlanOf } from "../plan/plan.js";
import { createSideTest, toJoinKey } from "./conditions.js";
import { findStatistics } from "./statistics.js";

/** The share of the rows that each kind of condition is taken to keep, without statistics. */
const GUESSES = { equal: 1 / 16, range: 1 / 2, pattern: 1 / 8, existence: 1 / 2 };
/** Without statistics, the rows for each key of a file that is joined to itself. */
const SELF_JOIN_REPEATS = 100;

const estimates = new WeakMap<Plan, number>();

const isConstant = (node: Node): boolean => node.kind === "literal" || listColumnRefs([node]).length === 0;
const multiply = (factors: readonly number[]): number => factors.reduce((product, factor) => product * factor, 1);

function estimateRange(plan: Plan, low: Node, high: Node): number {
  const [value, limit] = low.kind === "literal" ? ([high, low] as const) : ([low, high] as const);
  if (limit.kind !== "literal" || typeof limit.value !== "number") return GUESSES.range;
  const { numbers } = findStatistics(plan, value);
  const bound = limit.value;
  const passing = numbers?.filter((number) => (limit === low ? bound <= number : number <= bound));
  return numbers && passing ? (passing.length + 1) / (numbers.length + 1) : GUESSES.range;
}

/** The share of the plan's rows that meet one condition. */
function estimateShare(plan: Plan, condition: Node): number {
  if (condition.kind !== "call") return 1;
  const { name, args } = condition;
  const estimatePart = (part: Node): number => estimateShare(plan, part);
  if (name === "and") return multiply(args.map(estimatePart));
  if (name === "or") return Math.min(1, sum(args.map(estimatePart)));
  if (name === "not") return Math.max(GUESSES.equal, 1 - estimatePart(at(args, 0)));
  if (name === "<" || name === "<=") return estimateRange(plan, at(args, 0), at(args, 1));
  if (name === "isnull") return GUESSES.equal;
  if (["like", "ilike", "rlike", "contains", "startswith", "endswith"].includes(name)) return GUESSES.pattern;
  const value = ["=", "<=>", "in"].includes(name) ? args.find((arg) => !isConstant(arg)) : undefined;
  if (!value) return GUESSES.range;
  const { distinct } = findStatistics(plan, value);
  return distinct ? Math.min(1, (args.length - 1) / distinct) : GUESSES.equal;
}

/** The share of all pairs of a left and a right row that meet the conditions, each of which reads both sides. */
export function estimatePairShare(left: Plan, right: Plan, conditions: readonly Node[]): number {
  const isLeft = createSideTest(left);
  const isRight = createSideTest(right);
  const keys = conditions.flatMap((condition) => toJoinKey(condition, isLeft, isRight) ?? []);
  const counts = keys.map((key) => {
    const a = findStatistics(left, key.left);
    const b = findStatistics(right, key.right);
    // Without statistics, the key is taken to be unique in the smaller of the two tables.
    const rows = Math.max(1, Math.min(estimateRows(a.origin), estimateRows(b.origin)));
    const guess = a.origin === b.origin ? Math.max(1, rows / SELF_JOIN_REPEATS) : rows;
    return { rows, distinct: a.distinct && b.distinct ? Math.max(a.distinct, b.distinct) : guess };
  });
  // Several keys together have no more combinations than the smaller table has rows.
  const most = Math.max(1, ...counts.flatMap(({ rows, distinct }) => [rows, distinct]));
  return (
    GUESSES.range ** (conditions.length - keys.length) / Math.min(most, multiply(counts.map((key) => key.distinct)))
  );
}

function estimateJoin({ left, right, type, condition }: PlanOf<"join">, above: readonly Node[]): number {
  const isLeft = createSideTest(left);
  const isRight = createSideTest(right);
  const matching = [...splitConjuncts(condition), ...(type === "inner" ? above : [])];
  const leftRows = estimateRows(left, (type === "inner" ? matching : above).filter(isLeft));
  const rest = matching.filter((node) => !isLeft(node));
  const twoSided = rest.filter((node) => !isRight(node));
  const matches = estimateRows(right, rest.filter(isRight)) * estimatePairShare(left, right, twoSided);
  if (type === "inner") return leftRows * matches;
  if (type === "semi") return leftRows * Math.min(1, matches);
  if (type === "anti" || type === "exists") return leftRows * (type === "anti" ? GUESSES.existence : 1);
  return Math.max(leftRows * Math.max(1, matches), type === "left" ? 0 : estimateRows(right));
}

function estimateGroups({ input, keys }: PlanOf<"aggregate">): number {
  const counts = getNodes(keys).map((key) => findStatistics(input, key).distinct ?? NaN);
  return Math.min(multiply(counts), estimateRows(input)) || estimateRows(input) * GUESSES.equal;
}

function estimateStep(plan: Plan): number {
  if (plan.kind === "scan") return plan.source.reader.rows;
  if (plan.kind === "table") return rowCount(plan.table);
  if (plan.kind === "range") return plan.count;
  if (plan.kind === "cache" && plan.slot.table) return rowCount(plan.slot.table);
  if (plan.kind === "filter") return estimateRows(plan.input, splitConjuncts(plan.condition));
  if (plan.kind === "join") return estimateJoin(plan, []);
  if (plan.kind === "aggregate") return plan.keys.length > 0 ? estimateGroups(plan) : 1;
  // A finite count keeps products from becoming NaN.
  if (plan.kind === "produce") return plan.producer.rows ?? Number.MAX_SAFE_INTEGER;
  const rows = sum(getInputs(plan).map((input) => estimateRows(input)));
  return plan.kind === "limit" ? Math.min(plan.count, rows) : rows;
}

/** Estimates how many of the plan's rows meet the conditions. The plan must not be optimised yet. */
export function estimateRows(plan: Plan, conditions: readonly Node[] = []): number {
  if (plan.kind === "join" && conditions.length > 0) return estimateJoin(plan, conditions);
  const rows = estimates.get(plan) ?? estimateStep(plan);
  estimates.set(plan, rows);
  return rows * multiply(conditions.map((condition) => estimateShare(plan, condition)));
}
