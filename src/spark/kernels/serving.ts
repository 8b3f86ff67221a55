// Uses a model on the executors, with the kernels that the local engine uses. `spark/rateloom_tasks/serving.py` has the
// tasks. The model is broadcast. Pairs are predicted where they were read, and lists are made beside the users' blocks.
import { at, sum } from "../../base/collections.js";
import type { Field } from "../../columns/table.js";
import type { Plan } from "../../query/plan/plan.js";
import { addErrorSums } from "../../recommender/evaluation/metrics.js";
import { flagAllowed } from "../../recommender/serving/filters.js";
import { chooseTaskRows } from "../../recommender/serving/item-lists.js";
import { checkTop } from "../../recommender/serving/list-options.js";
import type { AllListsOptions } from "../../recommender/serving/list-options.js";
import { noteMissingHistories } from "../../recommender/serving/lists.js";
import { planListsByScore } from "../../recommender/serving/popularity.js";
import { describeColdPairs } from "../../recommender/serving/predict.js";
import { preparePredictor } from "../../recommender/serving/predictor.js";
import type { ModelProducer, RemoteScores } from "../../recommender/state/remote.js";
import type { Cold, ListRequest, ModelState } from "../../recommender/state/state.js";
import type { ErrorSums } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { Step } from "../driver/driver.js";
import type { Lowered } from "../sql/lowering.js";
import { quoteName, sparkType } from "../sql/quoting.js";
import type { Cluster } from "../sql/views.js";
import type { BatchReader, Batches } from "./batches.js";
import { SLOTS, placeBlocks, withValuation } from "./cluster-ratings.js";
import { requireKernels } from "./library.js";

/** The model's ids, in the types that the pairs have. */
async function describeIds(
  state: ModelState,
  { fields }: Batches,
  job: Job,
): Promise<Record<"users" | "items", object>> {
  return {
    users: await state.users.convert(at(fields, 0).type, job),
    items: await state.items.convert(at(fields, 1).type, job),
  };
}

/** Each method throws `NoKernels` if the executors cannot do the work. */
export class Serving {
  constructor(
    private readonly cluster: Cluster,
    private readonly batches: BatchReader,
  ) {}

  async sumErrors(state: ModelState, plan: Plan, cold: Cold, job: Job): Promise<ErrorSums> {
    const batches = await this.batches.read(plan, {}, job);
    const { mean, userBiases, itemBiases } = state;
    const request = { predictor: await preparePredictor(state, cold, job), mean, userBiases, itemBiases };
    const model = { ...(await describeIds(state, batches, job)), request };
    return addErrorSums(await this.cluster.driver.request({ operation: "sum_errors", rows: batches.rows, model }, job));
  }

  async countCold(state: ModelState, batches: Batches, job: Job): Promise<{ cold: number; pairs: number }> {
    const step = { operation: "count_cold", rows: batches.rows, model: await describeIds(state, batches, job) };
    const counts = await this.cluster.driver.request<{ cold: number; pairs: number }[]>(step, job);
    return { cold: sum(counts.map(({ cold }) => cold)), pairs: sum(counts.map(({ pairs }) => pairs)) };
  }

  /** Returns undefined for a model whose lists only this machine can make. */
  async scoreLists(
    state: ModelState,
    plan: Plan,
    request: ListRequest & { least?: number },
    job: Job,
  ): Promise<RemoteScores[] | undefined> {
    const { driver } = this.cluster;
    const own = await state.scorer.planLists?.(SLOTS, request, job);
    if (!own) return undefined;
    const batches = await this.batches.read(plan, {}, job);
    const test = {
      models: [
        { ...own, taskRows: chooseTaskRows(state, request) },
        planListsByScore(new Float32Array(state.itemCounts), SLOTS, request),
      ],
      users: await state.users.convert(at(batches.fields, 0).type, job),
      items: batches.items.sorted,
      itemRows: await batches.items.findRowsIn(state.items, job),
      itemCount: state.items.count,
      top: request.top,
      least: request.least,
    };
    const layout = withValuation(await placeBlocks(state.seen, driver, job), own.valuation);
    return driver.request({ operation: "score_lists", layout, rows: batches.rows, test }, job);
  }

  /** Defines a view of the step's results, which Spark keeps until the producer is garbage collected. */
  private defineResults(step: Step, fields: Field[], producer: ModelProducer, isSorted: boolean): Lowered {
    const view = this.cluster.driver.define({ ...step, types: fields.map(({ type }) => sparkType(type)) }, producer);
    const columns = fields.map(({ name }, place) => `c${place} AS ${quoteName(name)}`);
    return this.cluster.lowering.ordered(
      `SELECT ${columns.join(", ")}, place FROM ${view}`,
      fields,
      ["place"],
      isSorted,
    );
  }

  async lowerPredictions(producer: ModelProducer, input: Plan, rule: Cold, job: Job): Promise<Lowered> {
    const { state } = producer;
    const batches = await this.batches.read(input, { owner: producer, needsOrder: true }, job);
    const { cold, pairs } = await this.countCold(state, batches, job);
    if (cold > 0) job.note(describeColdPairs(cold, pairs, rule));
    const model = { ...(await describeIds(state, batches, job)), predictor: await preparePredictor(state, rule, job) };
    const fields: Field[] = [...batches.fields, { name: "prediction", type: "float" }];
    return this.defineResults({ operation: "predict", rows: batches.rows, model }, fields, producer, batches.isOrdered);
  }

  /** Returns undefined for lists that only this machine can make. */
  async lowerLists(producer: ModelProducer, options: AllListsOptions, job: Job): Promise<Lowered | undefined> {
    const { state } = producer;
    const { explain, diversity, boost, perCategory, categories, offset, users, includeSeen } = options;
    if ([explain, diversity, boost, perCategory, categories, offset, users].some(Boolean)) return undefined;
    const request = { top: checkTop(options), allowed: await flagAllowed(state, "item", options, job), includeSeen };
    const plan = await state.scorer.planLists?.(SLOTS, request, job);
    if (!plan) return undefined;
    await requireKernels(this.cluster.driver, job);
    if (!state.seen.remote) noteMissingHistories(state, options, job);
    const layout = withValuation(await placeBlocks(state.seen, this.cluster.driver, job), plan.valuation);
    const ids = { users: { ids: state.users.sorted }, items: { ids: state.items.sorted } };
    const model = { ...plan, ...ids, taskRows: chooseTaskRows(state, request) };
    const fields = producer.types([]).map((type, place) => ({ name: at(producer.columns, place), type }));
    return this.defineResults({ operation: "recommend", layout, model }, fields, producer, true);
  }
}
