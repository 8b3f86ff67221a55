// Keeps long work on the calling thread from holding up everything else there.
import { setImmediate } from "node:timers";

/** When work first asked in this turn of the event loop. */
let turnStart: number | undefined;

function endTurn(): void {
  turnStart = undefined;
}

/** Whether work has held the event loop for that long. Time in which it was idle does not count. */
export function hasHeldEventLoop(millis: number): boolean {
  if (turnStart === undefined) {
    turnStart = performance.now();
    setImmediate(endTurn);
  }
  return performance.now() - turnStart >= millis;
}

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
