// The weights of the signals: their defaults, and their form in a model file.
import { addon } from "../../../runtime/addon.js";
import { checkNumbers } from "../../container/checks.js";
import type { Horizon } from "../../state/settings.js";

/** In the kernels' order: the weights that score an unseen item, and those that score one of the user's own. */
export type SignalWeights = Record<"unseen" | "repeats", readonly number[]>;

/** The same by the signals' names. A signal that is not named has the weight 0. */
export type NamedWeights = Record<keyof SignalWeights, Readonly<Record<string, number>>>;

/**
 * Where a fit starts, and what it stays near if it has few cases. These were fitted to several public logs together, on
 * events that were held out of their training parts. They name only signals that have the same scale in any log.
 */
const DEFAULTS: Record<Horizon, NamedWeights["unseen"]> = {
  event: {
    "root often after, last": 0.74,
    "root often after, fast": 2.3,
    "root before, last": 0.45,
    "root neighbours, fast": 1.2,
    "root neighbours, slow": 1.3,
    "cosine, last": 1.1,
    "cosine, fast": 0.63,
    "cosine, after": 1.2,
    "cosine, user": 1.2,
    "slow trend": -0.055,
    "count of latest": 0.16,
  },
  period: {
    "root after, fast": 0.77,
    "root neighbours, slow": 0.36,
    "root neighbours, flat": 3.0,
    "cosine, user": 0.34,
    count: -0.63,
    "slow trend": 0.12,
    trend: 0.62,
    "fast trend": 0.1,
    "count of latest": 0.087,
  },
  any: {
    "root before, slow": 0.26,
    "root neighbours, flat": 4.3,
    "cosine, flat": 0.56,
    "cosine, user": 2.0,
    count: 0.35,
    trend: 0.026,
    "fast trend": -0.025,
  },
};

/** Until repeats have been seen, a user's own item scores as it would if it were unseen. */
const NEUTRAL_REPEATS = { "score if unseen": 1, score: 1 };

export function orderWeights(named: NamedWeights): SignalWeights {
  checkNumbers({ ...named.unseen, ...named.repeats });
  const names = addon().nameSignals({});
  return {
    unseen: names.unseen.map((name) => named.unseen[name] ?? 0),
    repeats: names.repeats.map((name) => named.repeats[name] ?? 0),
  };
}

export function nameWeights(weights: SignalWeights): NamedWeights {
  const names = addon().nameSignals({});
  const pair = (kind: keyof SignalWeights): Record<string, number> =>
    Object.fromEntries(names[kind].map((name, index) => [name, weights[kind][index] ?? 0]));
  return { unseen: pair("unseen"), repeats: pair("repeats") };
}

export function getDefaultWeights(horizon: Horizon): SignalWeights {
  return orderWeights({ unseen: DEFAULTS[horizon], repeats: NEUTRAL_REPEATS });
}
