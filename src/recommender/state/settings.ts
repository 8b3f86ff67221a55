// The values that a setting may have, whatever the method. `methods/settings.ts` has the settings themselves.

export const SOLVERS = ["cholesky", "cg"] as const;
export const REPEATS = ["keep", "last", "mean", "sum"] as const;
export const FEEDBACK_KINDS = ["stars", "counts", "events"] as const;
export const MAX_RANK = 512;

export type Repeats = (typeof REPEATS)[number];
export type FeedbackKind = (typeof FEEDBACK_KINDS)[number];

export const HORIZONS = ["event", "period", "any"] as const;
export type Horizon = (typeof HORIZONS)[number];
