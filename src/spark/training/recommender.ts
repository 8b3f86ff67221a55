// Decides where the recommender's work runs on a Spark master. Our kernels on the executors come first (../kernels).
// Where those cannot run, MLlib trains (mllib.ts), and this machine predicts and makes the lists.
import { at } from "../../base/collections.js";
import { RateloomError, notOnCluster } from "../../base/errors.js";
import { option } from "../../base/wording.js";
import type { Table } from "../../columns/table.js";
import type { DataFrame } from "../../query/frame/frame.js";
import type { Plan, PlanOf } from "../../query/plan/plan.js";
import { checkRatings, selectRatingColumns } from "../../recommender/data/ratings.js";
import { sumErrors } from "../../recommender/evaluation/metrics.js";
import { findTraits } from "../../recommender/methods/registry.js";
import type {
  ModelProducer,
  ReadInteractions,
  RemoteRecommender,
  RemoteScores,
  TrainRequest,
} from "../../recommender/state/remote.js";
import type { Cold, ListRequest, ModelState } from "../../recommender/state/state.js";
import { findBeyondMllib } from "../../recommender/train.js";
import type { ErrorSums } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { BatchReader } from "../kernels/batches.js";
import { ClusterRatings } from "../kernels/cluster-ratings.js";
import { NoKernels } from "../kernels/library.js";
import { Serving } from "../kernels/serving.js";
import type { Lowered } from "../sql/lowering.js";
import { needsCluster } from "../sql/views.js";
import type { Cluster } from "../sql/views.js";
import { trainWithMllib } from "./mllib.js";

/** Resolves to undefined, with a note, if the executors cannot run our kernels. */
function tryKernels<T>(work: Promise<T>, job: Job): Promise<T | undefined> {
  return work.catch((error: unknown) => {
    if (!(error instanceof NoKernels)) throw error;
    job.note(`this machine predicts and makes the lists, since ${error.message}.`);
    return undefined;
  });
}

export class SparkRecommender implements RemoteRecommender {
  private readonly batches: BatchReader;
  private readonly serving: Serving;

  constructor(private readonly cluster: Cluster) {
    this.batches = new BatchReader(cluster);
    this.serving = new Serving(cluster, this.batches);
  }

  get usesMllib(): boolean {
    return this.cluster.driver.options.trainer === "mllib";
  }

  async train(
    ratings: DataFrame,
    options: TrainRequest,
    withKernels: () => Promise<ModelState>,
    job: Job,
  ): Promise<ModelState> {
    try {
      const state = this.usesMllib ? undefined : await withKernels();
      if (state?.seen.remote instanceof ClusterRatings) state.seen.remote.keep();
      if (state) return state;
    } catch (error) {
      if (!(error instanceof NoKernels)) throw error;
      const beyond = findBeyondMllib(options);
      if (beyond) throw new RateloomError("UNSUPPORTED", `MLlib has no support for ${beyond}, and ${error.message}.`);
      job.note(`MLlib trains the model, which is many times slower, since ${error.message}.`);
    }
    const columns = selectRatingColumns(ratings, findTraits(options).learnsChoices);
    return trainWithMllib(this.cluster, columns, { ...options, solver: "cholesky" }, job);
  }

  async readInteractions({ plan }: DataFrame, needsOrder: boolean, job: Job): Promise<ReadInteractions | undefined> {
    if (!needsCluster(plan)) return undefined;
    const batches = await this.batches.read(plan, { needsOrder }, job);
    if (needsOrder && !batches.isOrdered)
      throw notOnCluster(`${option("repeats", "last")} on rows that have no order`, "Sort them first.");
    return ClusterRatings.layOut(this.cluster.driver, batches, job);
  }

  /** Brings the rows here, in their order and however many they are, since they can be spilled. */
  private fetchAll(plan: Plan, job: Job): Promise<Table> {
    if (!needsCluster(plan)) return this.cluster.local.gather(plan, job);
    return this.cluster.run(plan, job, (lowered) =>
      this.cluster.fetch({ ...lowered, isSorted: lowered.order.length > 0 }, job, Number.MAX_SAFE_INTEGER),
    );
  }

  async sumErrors(state: ModelState, { plan }: DataFrame, cold: Cold, job: Job): Promise<ErrorSums> {
    const sums = needsCluster(plan) ? await tryKernels(this.serving.sumErrors(state, plan, cold, job), job) : undefined;
    return sums ?? sumErrors(state, checkRatings(await this.fetchAll(plan, job)), cold, job);
  }

  async countCold(state: ModelState, { plan }: DataFrame, job: Job): ReturnType<RemoteRecommender["countCold"]> {
    if (!needsCluster(plan)) return undefined;
    const batches = await tryKernels(this.batches.read(plan, {}, job), job);
    return batches && this.serving.countCold(state, batches, job);
  }

  async scoreLists(
    state: ModelState,
    { plan }: DataFrame,
    request: ListRequest,
    job: Job,
  ): Promise<RemoteScores[] | undefined> {
    // Pairs that are here already go to the cluster only if the users' ratings are there.
    if (!needsCluster(plan) && !state.seen.remote) return undefined;
    return tryKernels(this.serving.scoreLists(state, plan, request, job), job);
  }

  private async lowerOnExecutors({ producer, inputs }: PlanOf<"produce">, job: Job): Promise<Lowered | undefined> {
    const { task } = producer as Partial<ModelProducer>;
    if (task && "cold" in task) {
      const pairs = at(inputs, 0);
      return needsCluster(pairs)
        ? this.serving.lowerPredictions(producer as ModelProducer, pairs, task.cold, job)
        : undefined;
    }
    const lists = task && (await this.serving.lowerLists(producer as ModelProducer, task.options, job));
    if (!lists) job.note("these lists are made on this machine, since the executors make only plain ones");
    return lists;
  }

  private async produceHere(plan: PlanOf<"produce">, job: Job): Promise<Lowered> {
    const inputs: Plan[] = [];
    for (const input of plan.inputs) inputs.push({ kind: "table", table: await this.fetchAll(input, job) });
    const table = await this.cluster.local.gather({ ...plan, inputs }, job);
    return { ...(await this.cluster.lowering.upload(table, job, plan.producer)), isSorted: true };
  }

  /** Translates a plan's step that produces predictions or lists into SQL. */
  lower(plan: PlanOf<"produce">, job: Job): Promise<Lowered> {
    return this.cluster.lowering.remember(
      plan.producer,
      async () => (await tryKernels(this.lowerOnExecutors(plan, job), job)) ?? this.produceHere(plan, job),
    );
  }
}
