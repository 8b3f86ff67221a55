// Where users have very few ratings, what those say of a user's taste is mostly noise, and the most popular items can
// make a better list. A trial on held-out pairs decides how far the lists then lean on popularity.
import { at } from "../../../base/collections.js";
import type { Job } from "../../../runtime/job.js";
import { allRowNumbers } from "../../../runtime/memory.js";
import { chooseValuation, valueRows } from "../../data/feedback.js";
import { cutCases, joinCases } from "../../data/hold-out.js";
import { scoreCases } from "../../evaluation/ranking.js";
import { ModelCache } from "../../state/cache.js";
import type { ModelBase, ModelState } from "../../state/state.js";
import { setAside } from "../trial.js";
import type { TrialData } from "../trial.js";
import { BlendScorer } from "./blend.js";

/** There is a trial only if at least half of the users have no more pairs than this. */
const FEW_PAIRS = 5;
const HELD_SHARE = 0.2;
const CASES = { least: 200, wanted: 3000, perTask: 250 };
/** Popularity's weight, where that of the neighbours and of the factors is 1 each. */
const LEANS = [2, 4, 8, 16, 32];
const POPULARITY_ALONE = 1000;

/** Returns popularity's weight in the blend. It is 0 unless popularity alone has made better lists than the blend. */
export async function chooseLean(
  base: ModelBase,
  train: (trial: TrialData) => Promise<ModelState>,
  job: Job,
): Promise<number> {
  const counts = base.seen.userCounts;
  const users = counts.filter((count) => count > 1).length;
  if (counts.filter((count) => count <= FEW_PAIRS).length < counts.length / 2 || users < CASES.least) return 0;
  using lease = job.lease();
  const plan = { holding: { share: HELD_SHARE }, caseShare: (2 * CASES.wanted) / users };
  const trial = await setAside(base.seen, base, plan, lease, job);
  if (!trial) return 0;
  const blend = (await job.withoutNotes(() => train(trial))).scorer as BlendScorer;
  const tasks = trial.cases.flatMap((cases) => cutCases(cases, CASES.perTask));
  const histories = joinCases(tasks);
  const tastes = await valueRows(histories, chooseValuation(trial.base, "taste", blend.parts.tasteScale), job, lease);
  const taste = await blend.parts.taste?.foldInHistory(tastes, job);
  const cases = {
    blocks: tasks.map(({ targets }) => targets),
    seen: histories,
    itemRows: allRowNumbers(base.items.count),
  };
  const scoreLean = async (lean: number): Promise<number> => {
    const own = { ...trial.base, cache: new ModelCache() };
    const state = { ...own, scorer: new BlendScorer(own, { ...blend.parts, taste, lean }), curve: [] };
    return scoreCases({ ...cases, state }, job);
  };
  if ((await scoreLean(0)) >= (await scoreLean(POPULARITY_ALONE))) return 0;
  const scores: number[] = [];
  for (const lean of LEANS) scores.push(await scoreLean(lean));
  job.note(
    "most users have so few ratings that popular items make better lists than their tastes do, so the lists lean on popularity",
  );
  return at(LEANS, scores.indexOf(Math.max(...scores)));
}
