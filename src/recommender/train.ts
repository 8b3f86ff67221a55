// Implements `Engine.train`, from a frame of ratings to a model.
//
// 1. Check the settings against the method and the backend.
// 2. Read the validation pairs and the features, and lay the ratings out by user and by item.
// 3. Complete the settings with the defaults that depend on the data, and let the method train.
// 4. Add the users and items that have features but no ratings.
import { spans } from "../base/collections.js";
import { invalid, notOnCluster } from "../base/errors.js";
import { formatCount, option, plural } from "../base/wording.js";
import { NO_ROW } from "../columns/table.js";
import type { Backend } from "../query/exec/backend.js";
import type { DataFrame } from "../query/frame/frame.js";
import type { Lease } from "../runtime/lease.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Job } from "../runtime/job.js";
import { gatherRatings, hasTimes, selectRatingColumns } from "./data/ratings.js";
import type { Ratings } from "./data/ratings.js";
import { emptySlice, sliceRange } from "./data/slices.js";
import { findSplit } from "./data/split-origin.js";
import { prepareTraining } from "./data/training-data.js";
import type { RatingMatrix, TrainingData } from "./data/training-data.js";
import { selectRelevantPairs } from "./evaluation/test-cases.js";
import { encodeBothSides, selectUsableTables } from "./features/change.js";
import { gatherFeatures } from "./features/table.js";
import type { FeatureOptions } from "./features/table.js";
import {
  DEFAULT_METHOD,
  createBase,
  findTraits,
  getDefinition,
  hasAbility,
  refuseForeignFeatures,
  reserveMemory,
  resolveSettings,
} from "./methods/registry.js";
import type { Settings } from "./methods/registry.js";
import type { FitSettings } from "./methods/settings.js";
import { Model } from "./model.js";
import { adviseOnLists, adviseOnTimes } from "./serving/advice.js";
import { getRemote, requireLocal } from "./state/remote.js";
import type { TrainRequest } from "./state/remote.js";
import { SIDES } from "./state/state.js";
import type { IterationReport, ModelState } from "./state/state.js";
import { addUnrated } from "./update.js";

export interface TrainOptions extends Partial<Settings>, FeatureOptions, CallOptions {
  /** Ratings to score after each iteration. Of many, a sample of 200,000 is used. */
  validation?: DataFrame;
  /** Stops once that many iterations in a row have not improved the validation score, and keeps the best. */
  patience?: number;
  /** A model to continue. Its settings are the defaults, and new users and items are welcome. */
  from?: Model;
  /**
   * Saves each user's ratings with the model, so that `update` and `explain` work after it is loaded. The methods
   * for lists always do.
   */
  keepRatings?: boolean;
  onIteration?: (report: IterationReport) => void;
}

const VALIDATION_PAIRS = 200_000;
/** `adviseOnModel` cuts the users into `SAMPLED_PLACES` equal ranges, and takes the first `SAMPLED_USERS` of each. */
const SAMPLED_USERS = 32;
const SAMPLED_PLACES = 4;

/**
 * Reads the validation data that scores each iteration. A method that learns which items people choose is scored by
 * NDCG, on all pairs except those rated zero or less. Any other is scored by RMSE, on a sample if the ratings are many.
 */
async function gatherValidation(frame: DataFrame, settings: FitSettings, job: Job): Promise<Ratings> {
  const { seed, time } = settings;
  if (findTraits(settings).learnsChoices) return gatherRatings(selectRelevantPairs(frame, undefined), true, job);
  const heldOut = selectRatingColumns(frame, false, time).cache();
  const all = await gatherRatings(heldOut, false, job, time);
  return all.count > VALIDATION_PAIRS
    ? gatherRatings(heldOut.sample(VALIDATION_PAIRS / all.count, { seed }), false, job, time)
    : all;
}

/** Fills in the settings from a model that is continued. Its method and rank cannot change. */
export function inheritSettings(given: Partial<FitSettings>, earlier: ModelState | undefined): Partial<FitSettings> {
  const stated = Object.fromEntries(Object.entries<unknown>(given).filter(([, value]) => value !== undefined));
  const merged = { ...earlier?.settings, ...stated };
  if (earlier && !(hasAbility(earlier.settings.method, "continue") && hasAbility(merged.method, "continue")))
    throw invalid(`${option("from")} continues only a factorisation. To add ratings to any model, use update.`);
  for (const name of ["method", "rank"] as const) {
    if (earlier && earlier.settings[name] !== merged[name])
      throw invalid(
        `the model to continue has ${name} ${earlier.settings[name]}, so ${name} cannot be ${merged[name]}`,
      );
  }
  return merged;
}

/** The options that `checkTrainable` needs. Of the features, it only asks whether they are given. */
type TrainChecks = Omit<TrainOptions, keyof FeatureOptions> & Partial<Record<keyof FeatureOptions, unknown>>;

/** Names something that is asked for, and that MLlib's ALS cannot do. */
export function findBeyondMllib({
  method = DEFAULT_METHOD,
  repeats = "keep",
  solver,
  keepRatings,
}: TrainRequest): string | undefined {
  if (!("adopt" in getDefinition(method))) return `the method ${method}`;
  if (repeats !== "keep") return option("repeats", repeats);
  if (solver === "cg") return option("solver", "cg");
  return keepRatings ? option("keepRatings", true) : undefined;
}

/** Throws for what the method or the backend cannot do, and returns the settings. */
export function checkTrainable(backend: Backend, options: TrainChecks): Settings {
  const { patience, from } = options;
  const settings = resolveSettings(inheritSettings(options, from?.state));
  const { method, iterations, halfLife } = settings;
  if (patience !== undefined && iterations === 0) throw invalid(`the method ${method} has no iterations to stop early`);
  refuseForeignFeatures(method, options);
  requireLocal(backend, {
    [`the method ${method}`]: !hasAbility(method, "cluster"),
    [`stopping early (${option("patience")})`]: patience,
    [`continuing a model (${option("from")})`]: from,
    [option("halfLife")]: halfLife,
    [option("itemFeatures")]: options.itemFeatures,
    [option("userFeatures")]: options.userFeatures,
  });
  const beyond = getRemote(backend)?.usesMllib && findBeyondMllib(options);
  if (beyond) throw notOnCluster(`${beyond} with MLlib`, `Run it without ${option("trainer", "mllib")}.`);
  return settings;
}

/** Notes the users and items that a continued model loses, since it keeps only those of the new ratings. */
async function noteDropped(earlier: ModelState, matrix: RatingMatrix, job: Job): Promise<void> {
  // In a model with features, a user or item with no ratings was known by its features alone, and is not counted.
  const countDropped = async (side: "users" | "items", counts: Uint32Array): Promise<number> =>
    (await earlier[side].findRowsIn(matrix.byUser[side], job)).filter(
      (row, earlierRow) => row === NO_ROW && (!earlier.features || counts[earlierRow] !== 0),
    ).length;
  const users = await countDropped("users", earlier.seen.userCounts);
  const items = await countDropped("items", earlier.itemCounts);
  if (users + items === 0) return;
  job.note(
    `dropped ${formatCount(users)} of the earlier model's ${plural(earlier.users.count, "user")} and ${formatCount(items)} of its ${plural(earlier.items.count, "item")}, ` +
      "which have no ratings here. To keep them, use update, or train on the earlier ratings and the new ones together.",
  );
}

/**
 * Finds the top recommendation for a sample of the users, and warns if it is often a rarely rated item. Methods that
 * are made for top-N lists are not checked.
 */
async function adviseOnModel(state: ModelState, job: Job): Promise<void> {
  if (state.traits.isForLists) return;
  const { users, seen } = state;
  const blocks = spans(users.count, Math.ceil(users.count / SAMPLED_PLACES)).flatMap(([from, to]) =>
    // What a user has seen is seldom a rare item, so it is not fetched from a cluster for this.
    seen.remote
      ? { ...emptySlice(Math.min(to - from, SAMPLED_USERS)), firstRow: from }
      : sliceRange(seen.blocks, from, Math.min(to, from + SAMPLED_USERS)),
  );
  adviseOnLists(state, await state.scorer.makeLists(blocks, { top: 1 }, job), job);
}

/**
 * Builds the rating matrix, by user and by item, and its statistics. `given` has the settings that the caller stated.
 * The memory of the copy by item is released when `byItemLease` ends. The returned `resolve` completes settings with
 * the defaults that depend on the data.
 */
export async function prepareData(
  ratings: DataFrame,
  given: Partial<FitSettings>,
  byItemLease: Lease,
  job: Job,
): Promise<TrainingData & { resolve: (settings: Partial<FitSettings>) => FitSettings }> {
  const chooseRepeats = (feedback: FitSettings["feedback"]): FitSettings["repeats"] =>
    resolveSettings({ method: given.method, repeats: given.repeats, feedback }).repeats;
  const data = await prepareTraining(ratings, { traits: findTraits(given), given, chooseRepeats }, byItemLease, job);
  const { users, items, ratings: pairs } = data.stats;
  const shape = { users: users.count, items: items.count, pairs };
  return {
    ...data,
    resolve: (settings) => resolveSettings({ ...settings, feedback: data.feedback, repeats: data.repeats }, shape),
  };
}

async function trainWithKernels(ratings: DataFrame, options: TrainOptions, job: Job): Promise<ModelState> {
  const earlier = options.from?.state;
  const given = inheritSettings(options, earlier);
  const validation = options.validation && (await gatherValidation(options.validation, resolveSettings(given), job));
  const featureTables = await gatherFeatures(options, job);
  using byItem = job.lease();
  const { matrix, stats, resolve } = await prepareData(ratings, given, byItem, job);
  if (earlier) await noteDropped(earlier, matrix, job);
  const keepsRatings = stats.ratingsAre !== "absent" && (options.keepRatings ?? earlier?.ratingsAre === "kept");
  const tables = await selectUsableTables(featureTables, stats, job);
  for (const side of SIDES)
    if (earlier?.features?.[side] && !featureTables[side])
      job.note(
        `the earlier model has ${side} features, and this one has none. Pass ${option(`${side}Features`)} again.`,
      );
  const features = await encodeBothSides(tables, { user: stats.users, item: stats.items }, undefined, job);
  const base = createBase({ ...stats, features, ...(keepsRatings && { ratingsAre: "kept" }) }, resolve(given));
  using _reservation = await reserveMemory("training", base, job);
  const state = await getDefinition(base.settings.method).train(matrix, base, { ...options, validation, earlier }, job);
  return await addUnrated(state, tables, job);
}

export async function trainModel(ratings: DataFrame, options: TrainOptions, job: Job): Promise<Model> {
  checkTrainable(ratings.backend, options);
  const remote = getRemote(ratings.backend);
  // On a cluster no iteration is scored, since that would take two more passes for each.
  const train = (): Promise<ModelState> =>
    trainWithKernels(ratings, remote ? { ...options, validation: undefined } : options, job);
  const state = await (remote?.train(ratings, options, train, job) ?? train());
  if (!remote) adviseOnTimes(state, hasTimes(ratings) || findSplit(ratings)?.hadTimes === true, job);
  await adviseOnModel(state, job);
  return Model.create(state, ratings.backend, job);
}
