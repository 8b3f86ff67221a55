// The local engine's optimiser. Its passes are:
// 1. `shareRepeats` caches the steps that are too costly to run once for each use;
// 2. `pushDown` moves filters towards the scans, plans joins, and lowers the steps that have no operator;
// 3. `relaxOrder` marks the aggregates whose groups need no sorting;
// 4. `pruneCaches` leaves the columns that nothing reads out of the caches that those passes made.
import { tuning } from "../../base/tuning.js";
import type { Plan } from "../plan/plan.js";
import { lowerPlan } from "./lowering.js";
import { relaxOrder } from "./order.js";
import { pushDown } from "./push-down.js";
import { pruneCaches, shareRepeats } from "./sharing.js";

/** Tests turn `tuning.optimiser` off, to compare results with those of a plan that is only lowered. */
export function optimise(plan: Plan): Plan {
  return pruneCaches(tuning.optimiser ? relaxOrder(pushDown(shareRepeats(plan), [])) : lowerPlan(plan));
}
