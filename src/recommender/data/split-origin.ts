// Remembers which split a frame is a part of. Training then aims at what the split holds out, and the held-out part of
// a split by time is also scored against what was trending in the training part.
import type { DataFrame } from "../../query/frame/frame.js";
import type { Plan } from "../../query/plan/plan.js";
import { hasTimes } from "./ratings.js";

export const SPLITS = ["random", "user", "time", "last"] as const;
export type SplitKind = (typeof SPLITS)[number];

interface SplitOrigin {
  by: SplitKind;
  /** Whether the ratings had times before the split, which may have dropped them. */
  hadTimes: boolean;
  /** Only for a split by time, since a held-out part would otherwise keep the training part in memory. */
  training?: DataFrame;
}

const ORIGINS = new WeakMap<Plan, SplitOrigin>();

export function recordSplit<Parts extends readonly [DataFrame, DataFrame]>(
  parts: Parts,
  by: SplitKind,
  whole: DataFrame,
): Parts {
  const hadTimes = hasTimes(whole);
  for (const { plan } of parts) ORIGINS.set(plan, { by, hadTimes, ...(by === "time" && { training: parts[0] }) });
  return parts;
}

export function findSplit(frame: DataFrame): SplitOrigin | undefined {
  const { plan } = frame;
  return ORIGINS.get(plan) ?? (plan.kind === "cache" ? ORIGINS.get(plan.input) : undefined);
}
