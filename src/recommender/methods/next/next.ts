// The method for lists of what people choose next. It needs events with times or positions, and nothing to tune.
//
// 1. Choose the horizon, which is what a list aims at.
// 2. Fit the weights of the signals by a rehearsal on the earlier events.
// 3. Learn the signals from all events: what follows what, what is trending, and the parts of "auto".
import { RateloomError } from "../../../base/errors.js";
import { option } from "../../../base/wording.js";
import type { Job } from "../../../runtime/job.js";
import { checkNumbers } from "../../container/checks.js";
import type { SplitKind } from "../../data/split-origin.js";
import { LEAST_RETURNING_SHARE, surveyTimeline } from "../../data/timeline.js";
import type { Timeline } from "../../data/timeline.js";
import { chooseHalfLife, findFading } from "../../serving/trending.js";
import type { Horizon } from "../../state/settings.js";
import { AUTO, trainFirstParts, trainTastes } from "../auto/auto.js";
import { attachBlend, readBlend } from "../auto/blend-storage.js";
import type { BlendScorer } from "../auto/blend.js";
import { completeSettings } from "../defaults.js";
import { FOR_LISTS } from "../method.js";
import type { MethodDefinition } from "../method.js";
import { countFollows, measureFollows, readFollows } from "./follows.js";
import { NextScorer, countItems } from "./next-scorer.js";
import type { NextHeader, SharedNext } from "./next-scorer.js";
import { rehearse } from "./rehearsal.js";
import { orderWeights } from "./weights.js";

/** The share of the factors' iterations that is left for all the events, after the rehearsal has had the others. */
const LAST_ITERATIONS_SHARE = 0.25;

const AIMS: Record<Horizon, string> = {
  event: "each user's very next event",
  period: "the coming period",
  any: "events from anywhere in a user's history",
};

/** Returns the horizon that suits the split or else the data, and why. */
function inferHorizon({ period, isBrief }: Timeline, split: SplitKind | undefined): [Horizon, reason: string] {
  if (split === "last") return ["event", "the split holds that out"];
  if (split === "random" || split === "user") return ["any", "the split holds those out"];
  if (!period) return ["event", "the times give only the order of a user's events"];
  if (period.returning < LEAST_RETURNING_SHARE * period.active) return ["event", "hardly any user comes back later"];
  if (split === "time") return ["period", "the split holds that out"];
  return isBrief ? ["event", "most users' events lie within a day"] : ["period", "most users come back on later days"];
}

function chooseHorizon(
  given: Horizon | undefined,
  timeline: Timeline,
  split: SplitKind | undefined,
  job: Job,
): Horizon {
  if (given === "period" && !timeline.period)
    throw new RateloomError(
      "BAD_INPUT",
      `${option("horizon", "period")} needs the times of a clock, and these give only the order of a user's events. Pass ${option("horizon", "event")}.`,
      { column: "time" },
    );
  if (given) return given;
  const [horizon, reason] = inferHorizon(timeline, split);
  const other = timeline.period || horizon !== "event" ? (horizon === "event" ? "period" : "event") : undefined;
  const cure = other ? ` For ${AIMS[other]}, pass ${option("horizon", other)}.` : "";
  job.note(`the lists aim at ${AIMS[horizon]}, since ${reason}.${cure}`);
  return horizon;
}

export const NEXT: MethodDefinition = {
  summary: "what people choose next, from events with times",
  defaults(shape) {
    const defaults = { ...AUTO.defaults(shape), horizon: undefined };
    // The fitted weights say how fast events fade.
    delete defaults.halfLife;
    return defaults;
  },
  traits: () => ({ ...FOR_LISTS.traits({}), timesFor: "the method next", needsTimeOrder: true, learnsOrder: true }),
  abilities: ["features"],
  grid: {},
  fileFormat: () => 3,
  estimateMemory: (base) => AUTO.estimateMemory(base) + measureFollows(base),

  async train(matrix, given, loop, job) {
    const { events = matrix.byUser, split } = matrix.log ?? {};
    const timeline = surveyTimeline(events, given.clock);
    const { period } = timeline;
    const horizon = chooseHorizon(given.settings.horizon, timeline, split, job);
    const trendDays = period && chooseHalfLife(period);
    const withIterations = (iterations: number): typeof given => ({
      ...given,
      settings: completeSettings(given.settings.method, NEXT, { ...given.settings, horizon, iterations }),
    });
    const { iterations } = given.settings;
    const first = Math.max(1, Math.floor((1 - LAST_ITERATIONS_SHARE) * iterations));
    const { weights, model } = await rehearse({ events, horizon, period }, withIterations(first), job);

    const earlier = first < iterations ? model : undefined;
    const base = withIterations(earlier ? iterations - first : iterations);
    const follows = await countFollows(base, { events }, job);
    const parts = {
      ...(await countItems(base, await findFading(base, trendDays, job), job)),
      follows,
      weights,
      trendDays,
    };
    const wrap = (blend: BlendScorer): NextScorer => new NextScorer(base, blend, parts);
    return trainTastes(
      matrix,
      base,
      { parts: await trainFirstParts(matrix, base, job), wrap },
      { ...loop, earlier },
      job,
    );
  },

  async read(file, base, job) {
    const { signals, trendDays } = file.header as NextHeader;
    checkNumbers({ trendDays: trendDays ?? 1 });
    return new NextScorer(base, await readBlend(file, base, job), {
      ...(await countItems(base, await findFading(base, trendDays, job), job)),
      follows: await readFollows(file, base.items.count),
      weights: orderWeights(signals),
      trendDays,
    });
  },

  attach(shared, base) {
    const { blend, parts } = shared as SharedNext;
    return new NextScorer(base, attachBlend(blend, base), parts);
  },
};
