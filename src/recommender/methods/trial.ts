// Sets some of the training data aside, so that a method can try itself on it.
import { tuning } from "../../base/tuning.js";
import type { Lease } from "../../runtime/lease.js";
import type { Job } from "../../runtime/job.js";
import { findRowRules } from "../data/block.js";
import { holdOut } from "../data/hold-out.js";
import type { Cases, HoldOutPlan } from "../data/hold-out.js";
import { Interactions } from "../data/interactions.js";
import { indexRatings, measureRatings } from "../data/training-data.js";
import type { RatingMatrix } from "../data/training-data.js";
import { ModelCache } from "../state/cache.js";
import type { ModelBase } from "../state/state.js";
import type { BlendParts } from "./auto/blend.js";
import { trainNeighbourParts } from "./neighbours/neighbours.js";

/** A sample with fewer events for each item has weaker signals than the whole, and would get other weights. */
const LEAST_EVENTS_PER_ITEM = 200;

export interface TrialData {
  /** What a model of the kept events trains on. Its items are numbered as those of the whole. */
  matrix: RatingMatrix;
  base: ModelBase;
  /** The kept events, with their repeats. */
  events: Interactions;
  /** The share of the users that were kept. */
  share: number;
  cases: Cases[];
}

/** Returns nothing if no user gives a case. The results last as long as the lease. */
export async function setAside(
  all: Interactions,
  whole: ModelBase,
  plan: Pick<HoldOutPlan, "holding" | "caseShare">,
  lease: Lease,
  job: Job,
): Promise<TrialData | undefined> {
  const { settings, traits } = whole;
  const rules = findRowRules(settings.repeats, traits);
  // What is learnt from so many events hardly changes with more, so a sample of the users stands for all.
  const share = Math.min(1, Math.max(tuning.trialEvents, LEAST_EVENTS_PER_ITEM * all.items.count) / all.count);
  const { kept, keptUsers, cases } = await holdOut(
    all.anywhere,
    { ...plan, keptShare: share, seed: settings.seed, rules },
    lease,
    job,
  );
  if (cases.length === 0 || keptUsers.length === 0) return undefined;
  const events = new Interactions(await all.users.pick(keptUsers, job), all.items, kept);
  const matrix = await indexRatings(
    await events.withRules(rules, job, lease),
    { min: whole.scale[0], max: whole.scale[1] },
    job,
    lease,
    !traits.learnsOrder,
  );
  const base = { ...whole, ...(await measureRatings(matrix, job)), features: undefined, cache: new ModelCache() };
  return { matrix, base, events, share, cases };
}

/** Half the neighbours take a quarter of the time, and rank the head of a list much as all do. */
export function trainTrialNeighbours({ matrix, base }: TrialData, job: Job): Promise<BlendParts> {
  const neighbours = Math.ceil((base.settings.neighbours ?? 1) / 2);
  return trainNeighbourParts(matrix, { ...base, settings: { ...base.settings, neighbours } }, job);
}
