// From a frame of ratings to all that a method trains on.
import { sum } from "../../base/collections.js";
import { RateloomError, invalid } from "../../base/errors.js";
import { tuning } from "../../base/tuning.js";
import { option, plural } from "../../base/wording.js";
import { sharedConcat, sharedCopy } from "../../columns/shared.js";
import { mergeBounds } from "../../columns/table.js";
import type { DataFrame } from "../../query/frame/frame.js";
import { findOrigin } from "../../query/plan/lineage.js";
import type { Lease } from "../../runtime/lease.js";
import type { Job } from "../../runtime/job.js";
import type { FitSettings } from "../methods/settings.js";
import { getRemote } from "../state/remote.js";
import type { ReadInteractions } from "../state/remote.js";
import type { FeedbackKind } from "../state/settings.js";
import type { RatingStats, Traits } from "../state/state.js";
import { findRowRules } from "./block.js";
import { readDealt } from "./dealt-frames.js";
import { SAMPLE_SIZE, describeFeedback, detectFeedback, profileRatings, suggestFeedback } from "./feedback.js";
import type { Interactions } from "./interactions.js";
import type { ItemBlocks } from "./item-blocks.js";
import { dealRatings, layOutRatings, mergeColumn } from "./lay-out.js";
import { checkTimedRatings, hasTimes, selectRatingColumns, requireTimes } from "./ratings.js";
import type { BlockRequest, RemoteRatings } from "./remote-ratings.js";
import { mapSlices, summariseRatings } from "./slices.js";
import type { RowSlices } from "./slices.js";
import { findSplit } from "./split-origin.js";
import type { SplitKind } from "./split-origin.js";
import { setClock, discountStrayTimes } from "./times.js";

/** The baseline predicts the mean plus two biases. Each is shrunk towards zero, as if by this many more ratings. */
export const BASELINE_DAMPING = 10;

/** Ratings by user and by item, ready for any number of fits. */
export interface RatingMatrix {
  byUser: Interactions;
  byItem: ItemBlocks;
  mean: number;
  scale: [low: number, high: number];
  /** For a method that learns order: every event, with its repeats, and the split that the events came from. */
  log?: { events: Interactions; split: SplitKind | undefined };
}

export interface TrainingData {
  matrix: RatingMatrix;
  stats: RatingStats;
  /** What the ratings were taken as, for a method that asks. */
  feedback?: FeedbackKind;
  /** What became of repeated pairs. */
  repeats: FitSettings["repeats"];
}

/** What a method asks of the ratings. */
export interface DataRequest {
  traits: Traits;
  /** The settings that the caller stated, before defaults are filled in. */
  given: Partial<FitSettings>;
  /** Says what becomes of repeated pairs, once the kind of feedback is known. */
  chooseRepeats: (feedback: FeedbackKind | undefined) => FitSettings["repeats"];
}

export function noRatingsError(): RateloomError {
  return new RateloomError("BAD_INPUT", "there are no ratings to train on. Check the file, the filter and the split.");
}

/** Fits the baseline's bias of each row: the damped mean of its ratings, less `mean` and their columns' biases. */
export async function fitBiases(
  slices: RowSlices | RemoteRatings,
  mean: number,
  columnBiases: Float32Array | undefined,
  job: Job,
): Promise<Float32Array> {
  const build: BlockRequest<"fitBiases"> = (rows) => ({ rows, columnBiases, mean, damping: BASELINE_DAMPING });
  return sharedConcat(Float32Array, await mapSlices(slices, "fitBiases", build, { entryNanos: 1 }, job));
}

/** The columns that a model takes of a frame. With `feedback: "events"` a rating is ignored. */
export function selectTrainingColumns(frame: DataFrame, traits: Traits, feedback: FeedbackKind | undefined): DataFrame {
  if (traits.timesFor && findSplit(frame)?.hadTimes && !hasTimes(frame))
    throw invalid(
      `${traits.timesFor} needs each pair's time, which the split has dropped. Split with ${option("keepTime", true)}.`,
    );
  if (traits.timesFor) requireTimes(frame, traits.timesFor);
  const columns = selectRatingColumns(
    frame,
    traits.learnsChoices && feedback !== "stars",
    traits.timesFor !== undefined,
  );
  return feedback === "events" && columns.columns.includes("rating") ? columns.drop("rating") : columns;
}

/** Reads a frame's ratings into blocks on this machine, with every repeat. */
export async function readInteractions(columns: DataFrame, job: Job, lease?: Lease): Promise<ReadInteractions> {
  // To deal is to sort each batch into buckets of user ids. `source` has dealt batches, in groups called waves, or else
  // is a plain table that is dealt below.
  const source = await readDealt(columns, job);
  if (!("waves" in source) && checkTimedRatings(source).count === 0) throw noRatingsError();
  const advance = job.stage("indexing", 1, "tasks");
  const dealt = "waves" in source ? source : await dealRatings(checkTimedRatings(source), job);
  const rating = mergeColumn(dealt.waves, "rating");
  const time = mergeColumn(dealt.waves, "time");
  const { clock, reading } = (time && (await setClock(time, undefined, job))) ?? {};
  const interactions = await layOutRatings(dealt, { clock: reading, lease }, job);
  advance(1);
  return { interactions, range: rating ? mergeBounds(rating.chunks) : { min: 1, max: 1 }, clock };
}

/** Adds the transposed ratings, the mean and the scale. The transposed copy lasts as long as `byItemLease`. */
export async function indexRatings(
  byUser: Interactions,
  { min, max }: { min: number; max: number },
  job: Job,
  byItemLease?: Lease,
  keepsTimes = true,
): Promise<RatingMatrix> {
  const byItem = await byUser.transpose(job, byItemLease, keepsTimes);
  return { byUser, byItem, mean: sum(byItem.sums) / byUser.count, scale: [min, max] };
}

/** Collects the counts and fits the baseline: first the items' biases, and then the users'. */
export async function measureRatings({ byUser, byItem, mean, scale }: RatingMatrix, job: Job): Promise<RatingStats> {
  const { counts, sums } = byItem;
  const findBias = (total: number, item: number): number =>
    (total - mean * (counts[item] ?? 0)) / ((counts[item] ?? 0) + BASELINE_DAMPING);
  const itemBiases = sharedCopy(new Float32Array(sums.map(findBias)));
  return {
    users: byUser.users,
    items: byUser.items,
    ratings: byUser.count,
    mean,
    scale,
    seen: byUser,
    ratingsAre: "held",
    itemCounts: counts,
    fittedCounts: counts,
    userBiases: await fitBiases(byUser.anywhere, mean, itemBiases, job),
    itemBiases,
  };
}

/**
 * Reads the ratings, detects their kind (stars, counts or events), merges repeats and transposes them. The model keeps
 * the ratings by user, as what each user has seen. Those by item last as long as `byItemLease`.
 */
export async function prepareTraining(
  frame: DataFrame,
  { traits, given, chooseRepeats }: DataRequest,
  byItemLease: Lease,
  job: Job,
): Promise<TrainingData> {
  const suggested = traits.isForLists ? suggestFeedback(selectRatingColumns(frame, true)) : undefined;
  const columns = selectTrainingColumns(
    frame,
    traits,
    given.feedback ?? (suggested === "events" ? suggested : undefined),
  );
  const { interactions, range, clock } =
    (await getRemote(frame.backend)?.readInteractions(columns, given.repeats === "last", job)) ??
    (await readInteractions(columns, job));
  const hasProfile = traits.isForLists && columns.columns.includes("rating");
  const profile = hasProfile ? profileRatings(await interactions.sampleRatings(SAMPLE_SIZE, job), range) : undefined;
  const feedback = traits.isForLists ? detectFeedback(profile, given.feedback, suggested) : undefined;

  const usual = chooseRepeats(feedback?.kind);
  const repeats = usual === "last" && !given.repeats && interactions.remote?.isOrdered === false ? "mean" : usual;
  const events = traits.learnsOrder ? await interactions.replaceByRules({ inTimeOrder: true }, job) : interactions;
  const byUser = await events.withRules(findRowRules(repeats, traits), job);
  const merged = interactions.count - byUser.count;
  if (merged > 0 && !traits.learnsOrder)
    job.note(`merged ${plural(merged, "repeat")} of user-item pairs, by the rule "${repeats}"`);
  if (feedback && !given.feedback && !traits.isBaseline) job.note(describeFeedback(feedback));
  const scale = repeats === "keep" ? range : await summariseRatings(byUser.anywhere, job);
  const matrix = await indexRatings(byUser, scale, job, byItemLease, !traits.learnsOrder);
  if (traits.learnsOrder) matrix.log = { events, split: findSplit(frame)?.by };
  const eventWeights = findOrigin(columns.plan, "rating")?.eventWeights;
  const stats: RatingStats = {
    ...(await measureRatings(matrix, job)),
    clock: await discountStrayTimes(clock, byUser, given.halfLife, job),
    ...(eventWeights && { eventWeights }),
    ...(feedback && { ratingsAre: "kept", stars: feedback.stars }),
    ...(byUser.remote && byUser.count > tuning.fetchedRatings && { ratingsAre: "absent" }),
  };
  return { matrix, stats, feedback: feedback?.kind, repeats };
}
