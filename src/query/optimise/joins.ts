// Plans one join, as a part of the walk in push-down.ts:
// 1. Lower a right or full join to left joins.
// 2. Move an existence test below inner joins, where it spares them rows.
// 3. Order inner joins (join-order.ts), and swap the sides of one whose build (right) side is much the larger.
// 4. Push each one-sided condition into its side. Equalities between the sides become keys, and the rest is a residual.
// 5. Shrink a large build side that cannot be swapped: to the keys that the left side has, and to distinct keys.
import { at } from "../../base/collections.js";
import { call, column, conjoin, literal } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import { createNamer, filter, getColumnNames } from "../plan/plan.js";
import type { JoinKey, Plan, PlanOf } from "../plan/plan.js";
import { cannotFail, createSideTest, listColumnsRead, partitionBy, splitCondition, toJoinKey } from "./conditions.js";
import { estimateRows } from "./estimates.js";
import { orderJoins } from "./join-order.js";
import { lowerOuterJoin, withColumnOrder } from "./lowering.js";
import { cachePrivately } from "./sharing.js";

/** A join side with fewer rows than this is not worth swapping or shrinking. */
const SMALL_SIDE = 1 << 14;

type Join = PlanOf<"join">;
type PushDown = (plan: Plan, conditions: Node[]) => Plan;

const onlyDropsRows = ({ type }: Join): boolean => type === "semi" || type === "anti";

/** Puts the test on the one input of inner joins that has the named columns. Returns nothing if that would not pay. */
function sinkExistenceTest(test: Join, names: readonly string[], plan: Plan, isBelowJoin = false): Plan | undefined {
  const hasNames = (side: Plan): boolean => names.every((name) => getColumnNames(side).includes(name));
  if (plan.kind === "filter") {
    const input = sinkExistenceTest(test, names, plan.input, isBelowJoin);
    return input && { ...plan, input };
  }
  if (plan.kind === "join" && (plan.type === "inner" || onlyDropsRows(plan))) {
    const side = hasNames(plan.left) ? "left" : "right";
    const isInner = plan.type === "inner";
    const sunk = hasNames(plan[side]) && sinkExistenceTest(test, names, plan[side], isBelowJoin || isInner);
    return sunk ? { ...plan, [side]: sunk } : undefined;
  }
  if (!isBelowJoin) return undefined;
  const tested = { ...test, left: plan };
  const rows = estimateRows(plan);
  return estimateRows(tested) <= rows / 4 || estimateRows(test.left) >= 2 * rows ? tested : undefined;
}

/** Steps 1 to 3. Returns an equivalent plan with the conditions on it, or nothing if the join is ready for step 4. */
function rearrange(join: Join, above: Node[]): { plan: Plan; conditions: Node[] } | undefined {
  const { left, right, condition } = join;
  if (onlyDropsRows(join) && condition && cannotFail(condition)) {
    const names = listColumnsRead(condition).filter((name) => getColumnNames(left).includes(name));
    const plan = names.length > 0 ? sinkExistenceTest(join, names, left) : undefined;
    return plan && { plan, conditions: above };
  }
  if (join.type !== "inner") {
    const plan = lowerOuterJoin(join);
    return plan && { plan, conditions: above };
  }
  if (!join.isOrdered) {
    const { plan, conditions } = orderJoins(join, above);
    return { plan: withColumnOrder(join, plan), conditions };
  }
  const countRows = (side: Plan): number => estimateRows(side, above.filter(createSideTest(side)));
  if (estimateRows(right) <= 4 * SMALL_SIDE || countRows(right) <= 4 * Math.max(countRows(left), SMALL_SIDE))
    return undefined;
  return { plan: withColumnOrder(join, { ...join, left: right, right: left }), conditions: above };
}

/** A semi, anti or mark join only asks whether a match exists, so its build side needs each key only once. */
function deduplicateBuildSide(right: Plan, keys: readonly JoinKey[]): { right: Plan; keys: JoinKey[] } {
  const freshName = createNamer(right);
  const named = keys.map((key) => ({ name: freshName("key"), node: key.right }));
  return {
    right: { kind: "aggregate", input: right, keys: named, aggregates: [], anyOrder: true },
    keys: keys.map((key, index) => ({ ...key, right: column(at(named, index).name) })),
  };
}

/** A semi-join reduction: keeps only the right rows whose keys the left side has. The left side is computed once. */
function reduceBuildSide(left: Plan, right: Plan, keys: readonly JoinKey[]): { left: Plan; right: Plan } {
  const cached = cachePrivately(left);
  const freshName = createNamer(right);
  const outputs = keys.map((key) => ({ name: freshName("wanted"), node: key.left }));
  const equalities = keys.map((key, index) =>
    call(key.nullsMatch ? "<=>" : "=", key.right, column(at(outputs, index).name)),
  );
  const wanted: Plan = { kind: "project", input: cached, outputs };
  return {
    left: cached,
    right: { kind: "join", type: "semi", left: right, right: wanted, condition: conjoin(equalities) },
  };
}

/** Plans a join by the steps at the top of this file. `above` has the conditions pushed down to it. */
export function planJoin(join: Join, above: Node[], pushDown: PushDown): Plan {
  const rearranged = rearrange(join, above);
  if (rearranged) return pushDown(rearranged.plan, rearranged.conditions);
  const { type } = join;
  const isLeft = createSideTest(join.left);
  const isRight = createSideTest(join.right);
  // An inner join has all its conditions in `above` by now. In other joins, only the filters may move to the left side,
  // and only ON to the right. `matching` is what remains to decide whether two rows match.
  const [toLeft, notLeft] = partitionBy(above, isLeft);
  const [toRight, matching] = partitionBy(type === "inner" ? notLeft : splitCondition(join.condition), isRight);
  const [leftOnly, twoSided] = partitionBy(matching, isLeft);
  const equalities = twoSided.flatMap((node) => toJoinKey(node, isLeft, isRight) ?? []);
  // A left row that fails a left-only ON condition has no match, but must not be filtered out. So the condition becomes
  // a key that must equal true.
  const keys = [...equalities, ...leftOnly.map((node) => ({ left: node, right: literal(true), nullsMatch: false }))];
  const residual = twoSided.filter((node) => !toJoinKey(node, isLeft, isRight));
  if (type === "inner")
    return filter({ ...join, left: pushDown(join.left, toLeft), right: pushDown(join.right, toRight), keys }, residual);
  const left = filter(join.left, toLeft);
  const right = filter(join.right, toRight);
  const isLarge = keys.length > 0 && estimateRows(right) > SMALL_SIDE;
  const needsKeysOnly = isLarge && type !== "left" && residual.length === 0;
  // Finding the distinct values of one key is as quick as a reduction.
  const shouldReduce =
    isLarge && equalities.length > Number(needsKeysOnly) && 8 * estimateRows(left) < estimateRows(right) - SMALL_SIDE;
  const sides = shouldReduce ? reduceBuildSide(left, right, equalities) : { left, right };
  const keyed = { ...join, left: pushDown(sides.left, []), right: pushDown(sides.right, []), keys };
  const shrunk = needsKeysOnly ? { ...keyed, ...deduplicateBuildSide(keyed.right, keys) } : keyed;
  return filter({ ...shrunk, condition: conjoin(residual) }, notLeft);
}
