import type { Plan } from "../plan.js";
import { relaxOrder } from "./order.js";
import { pushDown } from "./push-down.js";
import { shareRepeats } from "./sharing.js";

/** The plan as the local engine runs it. */
export function optimise(plan: Plan): Plan {
  return relaxOrder(pushDown(shareRepeats(plan), []));
}
