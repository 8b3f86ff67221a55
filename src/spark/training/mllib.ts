// Trains with MLlib's ALS. The ratings stay on the cluster, and only the factors, the statistics and each user's items
// come back.
//
// 1. For a method that is made for lists, detect the kind of feedback and merge repeated pairs.
// 2. Number the ids, and compute the counts and the baseline's biases, all in SQL.
// 3. For a method that is made for lists, convert the ratings to taste values.
// 4. Run MLlib's ALS, fetch the factors, and let the method make its scorer from them.
//
// A method that is made for lists ranks items rather than predicting ratings. The kind of feedback says what the
// ratings are: stars, counts or events. A taste value is a rating's weight in training, and is negative for a dislike.
import { readFileSync, rmSync, statSync } from "node:fs";
import { at, sum } from "../../base/collections.js";
import { RateloomError, notOnCluster } from "../../base/errors.js";
import { tuning } from "../../base/tuning.js";
import { option } from "../../base/wording.js";
import { asBytes, sharedCopy } from "../../columns/shared.js";
import { getColumn } from "../../columns/table.js";
import type { Field, Table } from "../../columns/table.js";
import { columnValues } from "../../columns/values.js";
import { readBytes } from "../../files/files.js";
import type { DataFrame } from "../../query/frame/frame.js";
import { copyFactors } from "../../recommender/data/dense.js";
import { QUANTILES, describeFeedback, detectFeedback, suggestFeedback } from "../../recommender/data/feedback.js";
import type { Feedback, ValueProfile } from "../../recommender/data/feedback.js";
import { IdSet } from "../../recommender/data/ids.js";
import { Interactions, describeUnkept } from "../../recommender/data/interactions.js";
import { BASELINE_DAMPING, noRatingsError } from "../../recommender/data/training-data.js";
import { adoptFactors, createBase, findTraits, resolveSettings } from "../../recommender/methods/registry.js";
import type { FitSettings } from "../../recommender/methods/settings.js";
import type { FeedbackKind } from "../../recommender/state/settings.js";
import type { ModelState, RatingStats, SideName, Weights } from "../../recommender/state/state.js";
import type { Factors } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { Lowered } from "../sql/lowering.js";
import { fetchFigures, fetchSql, float, floats } from "../sql/views.js";
import type { Cluster } from "../sql/views.js";

/** A longer chain of iterations overflows Spark's stack, unless it is checkpointed. */
const MAX_ITERATIONS_WITHOUT_CHECKPOINTS = 20;

/** The cluster, and a way to make cached views that are dropped when the training ends. */
interface Training extends Pick<Cluster, "driver" | "fetch"> {
  keep(query: string): string;
}

const readNumbers = (table: Table, name: string): number[] => columnValues(getColumn(table, name)).map(Number);

/** Has the driver write the query's arrays end to end to a scratch file, and returns its path. */
async function fetchArrays({ driver }: Training, query: string, typecode: "f" | "I", job: Job): Promise<string> {
  const path = job.host.scratch.namedPath();
  job.defer(() => rmSync(path, { force: true }));
  await driver.request({ operation: "fetch_arrays", query, path, typecode }, job);
  return path;
}

/**
 * Fetches the items that each user rated. `indexed` is the view from `indexPairs`, and `counts` has each user's count
 * of ratings.
 */
async function fetchSeen(
  cluster: Training,
  indexed: string,
  { users, items, counts }: { users: IdSet; items: IdSet; counts: Uint32Array },
  job: Job,
): Promise<Interactions> {
  if (sum(counts) > tuning.fetchedRatings) {
    job.note(describeUnkept());
    return Interactions.empty(users, items);
  }
  const path = await fetchArrays(cluster, `SELECT collect_list(i) FROM ${indexed} GROUP BY u ORDER BY u`, "I", job);
  if (statSync(path).size !== 4 * sum(counts))
    throw new RateloomError("EXTERNAL", "the input changed while Spark read it");
  const seen = Interactions.allocate(users, items, counts, { ratings: "none", hasTimes: false });
  let start = 0;
  for (const { rows } of seen.blocks) {
    await job.yieldToEventLoop();
    asBytes(rows.entries).set(readBytes({ name: path, path }, start, rows.entries.byteLength));
    start += rows.entries.byteLength;
  }
  return seen;
}

/**
 * Decides the kind of feedback from the ratings' quantiles. `given` is the kind that the caller chose, and `suggested`
 * the kind that the column's name hints at.
 */
async function detectFeedbackOnCluster(
  cluster: Training,
  ratingsView: string,
  given: FeedbackKind | undefined,
  suggested: FeedbackKind | undefined,
  job: Job,
): Promise<Feedback> {
  const quantile = (share: number): string => `percentile_approx(rating, ${share})`;
  const aggregates: Record<keyof ValueProfile, string> = {
    low: "min(rating)",
    high: "max(rating)",
    nearLow: quantile(QUANTILES.nearLow),
    insideLow: quantile(QUANTILES.insideLow),
    median: quantile(QUANTILES.median),
    insideHigh: quantile(QUANTILES.insideHigh),
    nearHigh: quantile(QUANTILES.nearHigh),
    zeros: "avg(IF(rating = 0, 1D, 0D))",
    lowestNonZero: "min(nullif(rating, 0))",
    medianNonZero: "percentile_approx(nullif(rating, 0), 0.5)",
  };
  const feedback = detectFeedback(await fetchFigures(cluster, aggregates, ratingsView, job), given, suggested);
  if (!given) job.note(describeFeedback(feedback));
  return feedback;
}

/** SQL for a rating's taste value. It must agree with `native/kernels/src/lists/valuation.rs`. */
function buildTasteSql({ stars }: Feedback): string {
  if (!stars) return "signum(rating) * log1p(abs(rating))";
  const rating = stars.unrated === undefined ? "rating" : `IF(rating = 0, ${float(stars.unrated)}, rating)`;
  const share = `least(1D, greatest(0D, (${rating} - ${float(stars.bottom)}) / ${float(stars.top - stars.bottom)}))`;
  return `IF(${share} < 0.5, ${share} - 0.5, pow(${share}, 1.5))`;
}

/** Makes a view of the columns user, item and rating. For a method that is made for lists, it has each pair once. */
async function definePairs(
  cluster: Training,
  { sql, fields }: Lowered,
  given: Partial<FitSettings>,
  suggested: FeedbackKind | undefined,
  job: Job,
): Promise<{ view: string; feedback?: Feedback }> {
  const { isForLists } = findTraits(given);
  const isEvents = (given.feedback ?? (isForLists ? suggested : undefined)) === "events";
  const rating = fields.length > 2 && !isEvents ? "CAST(rating AS DOUBLE)" : "1D";
  const ratingsView = cluster.keep(`SELECT \`user\`, item, ${rating} AS rating FROM (${sql})`);
  if (!isForLists) return { view: ratingsView };
  const feedback = await detectFeedbackOnCluster(cluster, ratingsView, given.feedback, suggested, job);
  // Rows on a cluster have no order, so repeated stars are averaged, where the local engine takes the last.
  const merged = feedback.stars ? "avg(rating)" : "sum(rating)";
  return {
    view: cluster.keep(`SELECT \`user\`, item, ${merged} AS rating FROM ${ratingsView} GROUP BY 1, 2`),
    feedback,
  };
}

/** Runs MLlib's ALS on `view`. The factors are left in views of that name with the suffixes `_user` and `_item`. */
async function factorise({ driver }: Training, view: string, settings: FitSettings, job: Job): Promise<void> {
  const { rank, iterations, lambda: penalty, alpha, nonnegative, seed } = settings;
  const checkpoints = driver.options.conf?.["spark.checkpoint.dir"] ?? null;
  const request = {
    view,
    rank,
    iterations,
    penalty,
    alpha: findTraits(settings).learnsChoices ? alpha : null,
    nonnegative,
    seed,
    checkpoints,
  };
  await driver.request({ operation: "factorise", ...request }, job);
}

async function fetchFactors(cluster: Training, view: string, rank: number, job: Job): Promise<Factors> {
  const bytes = readFileSync(await fetchArrays(cluster, `SELECT features FROM ${view} ORDER BY id`, "f", job));
  const values = sharedCopy(new Float32Array(new Uint8Array(bytes).buffer));
  if (!values.every(Number.isFinite))
    throw new RateloomError("SINGULAR", "Spark's factors are not finite. Raise lambda.");
  return copyFactors({ values, stride: rank }, rank, job);
}

/** Computes the model's statistics, and a view of the pairs with row numbers for ids: the columns u, i and rating. */
async function indexPairs(
  cluster: Training,
  pairs: string,
  fields: Field[],
  job: Job,
): Promise<{ indexed: string; stats: RatingStats }> {
  const aggregates = { count: "count(*)", mean: "avg(rating)", low: "min(rating)", high: "max(rating)" };
  const { count, mean, low, high } = await fetchFigures(cluster, aggregates, pairs, job);
  if (count === 0) throw noRatingsError();
  // MLlib needs 32-bit ids. An id's position in sorted order serves, and is also its row in the model.
  const defineNumbering = (side: SideName): string =>
    cluster.keep(
      `SELECT id, CAST(row_number() OVER (ORDER BY id) - 1 AS INT) AS row FROM (SELECT DISTINCT \`${side}\` AS id FROM ${pairs})`,
    );
  const ids = { user: defineNumbering("user"), item: defineNumbering("item") };
  const indexed = cluster.keep(
    `SELECT a.row AS u, b.row AS i, rating FROM ${pairs} r JOIN ${ids.user} a ON r.\`user\` = a.id JOIN ${ids.item} b ON r.item = b.id`,
  );
  const defineBiases = (key: string, otherBiasSql: string, join = ""): string =>
    cluster.keep(
      `SELECT ${key} AS row, count(*) AS n, sum(rating - ${float(mean)} - ${otherBiasSql}) / (count(*) + ${BASELINE_DAMPING}) AS bias FROM ${indexed} ${join} GROUP BY ${key}`,
    );
  const fetchSide = async (
    side: SideName,
    view: string,
  ): Promise<{ ids: IdSet; counts: Uint32Array; biases: Float32Array }> => {
    const sideFields = [{ name: "id", type: at(fields, side === "user" ? 0 : 1).type }, ...floats("n bias")];
    const table = await fetchSql(
      cluster,
      `SELECT * FROM ${ids[side]} JOIN ${view} USING (row)`,
      sideFields,
      job,
      "row",
    );
    return {
      ids: (await IdSet.fromColumn(at(table.columns, 0), job)).ids,
      counts: sharedCopy(Uint32Array.from(readNumbers(table, "n"))),
      biases: sharedCopy(Float32Array.from(readNumbers(table, "bias"))),
    };
  };
  const itemBiases = defineBiases("i", "0");
  const users = await fetchSide("user", defineBiases("u", "b.bias", `JOIN ${itemBiases} b ON i = b.row`));
  const items = await fetchSide("item", itemBiases);
  const stats: RatingStats = {
    users: users.ids,
    items: items.ids,
    ratings: count,
    mean,
    scale: [low, high],
    seen: await fetchSeen(cluster, indexed, { users: users.ids, items: items.ids, counts: users.counts }, job),
    ratingsAre: "absent",
    itemCounts: items.counts,
    fittedCounts: items.counts,
    userBiases: users.biases,
    itemBiases: items.biases,
  };
  return { indexed, stats };
}

async function trainWeights(cluster: Training, view: string, settings: FitSettings, job: Job): Promise<Weights> {
  const { rank } = settings;
  await factorise(cluster, view, settings, job);
  const users = await fetchFactors(cluster, `${view}_user`, rank, job);
  return { users, items: await fetchFactors(cluster, `${view}_item`, rank, job), width: rank, samples: 1 };
}

/** Makes a view of the pairs with taste values for ratings, scaled to a mean magnitude of 1. */
async function valuePairs(
  cluster: Training,
  indexed: string,
  feedback: Feedback,
  job: Job,
): Promise<{ view: string; valueScale: number }> {
  const { size } = await fetchFigures(cluster, { size: `avg(abs(${buildTasteSql(feedback)}))` }, indexed, job);
  const valueScale = 1 / (size || 1);
  const view = cluster.keep(`SELECT u, i, ${float(valueScale)} * ${buildTasteSql(feedback)} AS rating FROM ${indexed}`);
  return { view, valueScale };
}

async function trainOn(
  cluster: Training,
  lowered: Lowered,
  given: Partial<FitSettings>,
  suggested: FeedbackKind | undefined,
  job: Job,
): Promise<ModelState> {
  const { view, feedback } = await definePairs(cluster, lowered, given, suggested, job);
  const { indexed, stats } = await indexPairs(cluster, view, lowered.fields, job);
  const shape = { users: stats.users.count, items: stats.items.count, pairs: stats.ratings };
  const detected = feedback && {
    feedback: feedback.kind,
    repeats: feedback.stars ? ("mean" as const) : ("sum" as const),
  };
  const base = createBase({ ...stats, stars: feedback?.stars }, resolveSettings({ ...given, ...detected }, shape));
  const values = feedback ? await valuePairs(cluster, indexed, feedback, job) : { view: indexed, valueScale: 1 };
  const weights = await trainWeights(cluster, values.view, base.settings, job);
  return adoptFactors({ weights, valueScale: values.valueScale }, base, job);
}

/** `given` has only the settings that the caller chose. The method's defaults fill in the rest. */
export function trainWithMllib(
  cluster: Cluster,
  ratings: DataFrame,
  given: Partial<FitSettings>,
  job: Job,
): Promise<ModelState> {
  if (
    resolveSettings(given).iterations > MAX_ITERATIONS_WITHOUT_CHECKPOINTS &&
    !cluster.driver.options.conf?.["spark.checkpoint.dir"]
  ) {
    throw notOnCluster(
      `over ${MAX_ITERATIONS_WITHOUT_CHECKPOINTS} iterations of MLlib without checkpoints`,
      `Pass ${option("conf", { "spark.checkpoint.dir": "FOLDER" })}, one that all executors share.`,
    );
  }
  const { driver } = cluster;
  const fetch = cluster.fetch.bind(cluster);
  return cluster.run(ratings.plan, job, (lowered) =>
    driver.withViews(job, (keep) => trainOn({ driver, fetch, keep }, lowered, given, suggestFeedback(ratings), job)),
  );
}
