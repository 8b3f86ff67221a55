// Fits the signals' weights by a rehearsal: it hides the events that a list should foresee, learns all signals from the
// rest, and finds the weights under which the hidden events rank highest.
import { at, range, sum } from "../../../base/collections.js";
import type { Lease } from "../../../runtime/lease.js";
import type { OwnedChoices } from "../../../runtime/addon-types.js";
import type { Job } from "../../../runtime/job.js";
import { valueRows } from "../../data/feedback.js";
import { cutCases, joinCases } from "../../data/hold-out.js";
import type { Cases, HoldOutPlan } from "../../data/hold-out.js";
import type { Interactions } from "../../data/interactions.js";
import type { Period } from "../../data/timeline.js";
import { chooseHalfLife, findFading } from "../../serving/trending.js";
import type { Horizon } from "../../state/settings.js";
import type { ModelBase, ModelState } from "../../state/state.js";
import { trainTastes } from "../auto/auto.js";
import type { BlendScorer } from "../auto/blend.js";
import { setAside, trainTrialNeighbours } from "../trial.js";
import type { TrialData } from "../trial.js";
import { countFollows } from "./follows.js";
import { fitLogit } from "./logit.js";
import { NextScorer, countItems, describeUsers } from "./next-scorer.js";
import { getDefaultWeights } from "./weights.js";
import type { SignalWeights } from "./weights.js";

/** There is a case for this many events, within these bounds. Each takes as long as a list does. */
const CASES = { eventsEach: 25, least: 2000, most: 12_000 };
/** If users are few, each gives up to this many of their last events as cases. */
const MOST_CASES_PER_USER = 8;
const RANDOM_SHARE = 0.15;
/** The best items of a case that the weights are fitted on. */
const CANDIDATES = 64;
const TASK_CASES = 64;
/** The cases are used in this many rounds, or until so many of them have had a chosen candidate. */
const ROUNDS = 10;
const ENOUGH_CHOICES = { unseen: 1500, repeats: 600 };
/** How many choices the default weights are worth. */
const PRIOR_CHOICES = { unseen: 10, repeats: 1 };
/** Repeats are learnt if at least this share of the events are repeats. */
const LEAST_REPEAT_SHARE = 0.002;

export interface Rehearsal {
  /** Every event, in time order. */
  events: Interactions;
  horizon: Horizon;
  period?: Period;
}

function planHoldOut({ events, horizon, period }: Rehearsal): Pick<HoldOutPlan, "holding" | "caseShare"> {
  const wanted = Math.min(CASES.most, Math.max(CASES.least, events.count / CASES.eventsEach));
  if (horizon === "period" && period)
    return { holding: { after: period.start }, caseShare: wanted / Math.max(1, period.returning * events.users.count) };
  const users = Math.max(1, events.userCounts.filter((count) => count > 1).length);
  const last = Math.max(1, Math.min(MOST_CASES_PER_USER, Math.round(wanted / users)));
  // A user with few events often has none held out at random, and then gives no case.
  if (horizon === "any") return { holding: { share: RANDOM_SHARE }, caseShare: (2 * wanted) / users };
  return { holding: { last }, caseShare: wanted / users };
}

/** Trains a whole model on the kept events, with the default weights. */
async function trainOnKept(trial: TrialData, { horizon, period }: Rehearsal, job: Job): Promise<ModelState> {
  const { matrix, base } = trial;
  const trendDays = period && chooseHalfLife(period);
  const fading =
    horizon === "period" && period
      ? { now: period.start, halfLife: chooseHalfLife(period) }
      : await findFading(base, trendDays, job);
  const parts = {
    ...(await countItems(base, fading, job)),
    follows: await countFollows(base, trial, job),
    weights: getDefaultWeights(horizon),
    trendDays,
  };
  const wrap = (blend: BlendScorer): NextScorer => new NextScorer(base, blend, parts);
  return trainTastes(matrix, base, { parts: await trainTrialNeighbours(trial, job), wrap }, {}, job);
}

/** Finds the best candidates of some cases under the scorer's weights, and which of them were chosen. */
async function collectChoices(
  kind: keyof SignalWeights,
  scorer: NextScorer,
  tasks: Cases[],
  lease: Lease,
  job: Job,
): Promise<OwnedChoices[]> {
  const model = await scorer.describeModel(job);
  const repeats = kind === "repeats" ? scorer.describeRepeats() : undefined;
  const histories = joinCases(tasks);
  const folded = await scorer.factors.foldInHistory(await valueRows(histories, model.valuation, job, lease), job);
  const requests = histories.map((slice, index) => ({
    model,
    users: describeUsers(folded, slice),
    targets: at(tasks, index).targets.rows,
    candidates: CANDIDATES,
    repeats,
  }));
  return job.map("collectChoices", requests, { nanos: scorer.estimateNanos(histories), lease });
}

/**
 * Fits one kind of weights, in rounds. A round finds its candidates by the weights of the one before, so that the items
 * which those would wrongly rank high get to count against them.
 */
async function fitWeights(
  kind: keyof SignalWeights,
  scorer: NextScorer,
  tasks: Cases[],
  job: Job,
): Promise<NextScorer> {
  const defaults = scorer.parts.weights[kind];
  // The first weight of repeats sets the scale, and must stay.
  const strengths = defaults.map((_, index) => (kind === "repeats" && index === 0 ? 1e12 : PRIOR_CHOICES[kind]));
  const advance = job.stage("weighing the signals", ROUNDS, "tasks");
  using lease = job.lease();
  const choices: OwnedChoices[] = [];
  let fitted = scorer;
  for (const round of range(Math.min(ROUNDS, tasks.length))) {
    // Each round takes tasks from all over the users.
    const own = tasks.filter((_, index) => index % ROUNDS === round);
    choices.push(...(await collectChoices(kind, fitted, own, lease, job)));
    const isLast =
      round === Math.min(ROUNDS, tasks.length) - 1 ||
      (round > 0 && sum(choices.map(({ offsets }) => offsets.length - 1)) >= ENOUGH_CHOICES[kind]);
    advance(isLast ? ROUNDS : 1);
    if (round > 0 && !isLast) continue;
    const { weights } = fitted.parts;
    fitted = fitted.withWeights({
      ...weights,
      [kind]: await fitLogit(choices, { weights: defaults, strengths }, weights[kind], job),
    });
    if (isLast) break;
  }
  return fitted;
}

/**
 * Returns the fitted weights. `model` is what was trained on the way, if that had all the users, so that the factors
 * can go on from there. Only its ids and factors may be read.
 */
export async function rehearse(
  rehearsal: Rehearsal,
  base: ModelBase,
  job: Job,
): Promise<{ weights: SignalWeights; model?: ModelState }> {
  const { events, horizon } = rehearsal;
  using lease = job.lease();
  const trial = await setAside(events, base, planHoldOut(rehearsal), lease, job);
  if (!trial) {
    job.note("no user has events both to learn from and to foresee, so the signals keep their default weights");
    return { weights: getDefaultWeights(horizon) };
  }
  const model = await job.withoutNotes(() => trainOnKept(trial, rehearsal, job));
  const tasks = trial.cases.flatMap((cases) => cutCases(cases, TASK_CASES));
  let fitted = await fitWeights("unseen", model.scorer as NextScorer, tasks, job);
  if (base.ratings < (1 - LEAST_REPEAT_SHARE) * events.count) fitted = await fitWeights("repeats", fitted, tasks, job);
  await fitted.discardAllButFactors(job);
  return { weights: fitted.parts.weights, model: trial.share === 1 ? model : undefined };
}
