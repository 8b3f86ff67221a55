// How well a run would spread over many cores, from the rounds of tasks that it gave the pool.
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import type { Stage } from "#dist/runtime/stage.js";

export interface Spread {
  /** The share of the time in which the pool had no task, so that the main thread worked alone. */
  mainThreadShare: number;
  /** For each kernel that took a hundredth of the time or more: its share, and the tasks of its longest round. */
  stages: Record<string, { share: number; tasks: number }>;
}

/** The time in which at least one of them ran. */
function coveredMillis(stages: readonly Stage[]): number {
  let covered = 0;
  let reached = 0;
  for (const { start, end } of stages.toSorted((a, b) => a.start - b.start)) {
    covered += Math.max(0, end - Math.max(start, reached));
    reached = Math.max(reached, end);
  }
  return covered;
}

export async function traceSpread<T>(run: () => Promise<T>): Promise<{ result: T; spread: Spread }> {
  const pooled: Stage[] = [];
  const listener = (message: unknown): void => {
    if (!(message as Stage).inline) pooled.push(message as Stage);
  };
  subscribe("rateloom:stage", listener);
  const start = performance.now();
  const result = await run().finally(() => unsubscribe("rateloom:stage", listener));
  const millis = performance.now() - start;
  const stages: Spread["stages"] = {};
  for (const name of new Set(pooled.map((stage) => stage.name))) {
    const rounds = pooled.filter((stage) => stage.name === name);
    const longest = rounds.reduce((a, b) => (a.end - a.start > b.end - b.start ? a : b));
    const share = coveredMillis(rounds) / millis;
    if (share >= 0.01) stages[name] = { share, tasks: longest.tasks };
  }
  return { result, spread: { mainThreadShare: 1 - coveredMillis(pooled) / millis, stages } };
}
