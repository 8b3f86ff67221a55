// From frames to a model: the public options of `train`.
import { NO_ROW } from "../columns/table.js";
import type { Backend } from "../query/backend.js";
import type { DataFrame } from "../query/frame.js";
import type { CallOptions, Job } from "../runtime/job.js";
import { formatCount, option, plural } from "../wording.js";
import { indexRatings } from "./layout.js";
import type { RatingMatrix } from "./layout.js";
import { Model, relevantPairs } from "./model.js";
import { gatherRatings, ratingColumns } from "./ratings.js";
import type { Ratings } from "./ratings.js";
import { remoteOf, requireLocal } from "./remote.js";
import { hasBiases } from "./settings.js";
import type { Settings } from "./settings.js";
import type { IterationReport, ModelState } from "./state.js";
import { ratingStatsOf, runTrainLoop, settingsFor } from "./train-loop.js";

export interface TrainOptions extends Partial<Settings>, CallOptions {
  /** Ratings to score after each iteration. Of many, a sample of 200,000 is used. */
  validation?: DataFrame;
  /** Stops once that many iterations in a row have not improved the validation score, and keeps the best. */
  patience?: number;
  /** A model to continue. Its settings are the defaults, and new users and items are welcome. */
  from?: Model;
  onIteration?: (report: IterationReport) => void;
}

const VALIDATION_PAIRS = 200_000;

async function validationOf(frame: DataFrame, { method, seed }: Settings, job: Job): Promise<Ratings> {
  if (method === "implicit") return gatherRatings(relevantPairs(frame, undefined), true, job);
  const held = ratingColumns(frame, false).cache();
  const all = await gatherRatings(held, false, job);
  return all.count > VALIDATION_PAIRS
    ? gatherRatings(held.sample(VALIDATION_PAIRS / all.count, { seed }), false, job)
    : all;
}

/** A cluster has what MLlib's ALS has. */
export function checkTrainable(
  backend: Backend,
  { method, repeats }: Settings,
  { solver, patience, from }: TrainOptions,
): void {
  requireLocal(backend, {
    [`the method ${method}`]: hasBiases(method),
    [option("repeats", repeats)]: repeats !== "keep",
    [option("solver", "cg")]: solver === "cg",
    [`stopping early (${option("patience")})`]: patience,
    [`continuing a model (${option("from")})`]: from,
  });
}

/** A continued model has the users and items of the new ratings, and no others. */
async function noteDropped(earlier: ModelState, matrix: RatingMatrix, job: Job): Promise<void> {
  const dropped = async (side: "users" | "items"): Promise<number> =>
    (await earlier[side].rowsIn(matrix[side], job)).filter((row) => row === NO_ROW).length;
  const users = await dropped("users");
  const items = await dropped("items");
  if (users + items === 0) return;
  job.note(
    `dropped ${formatCount(users)} of the earlier model's ${plural(earlier.users.count, "user")} and ${formatCount(items)} of its ${plural(earlier.items.count, "item")}, ` +
      "which have no ratings here. To keep them, train on the earlier ratings and the new ones together.",
  );
}

export async function trainModel(ratings: DataFrame, options: TrainOptions, job: Job): Promise<Model> {
  const earlier = options.from?.state;
  const settings = settingsFor(options, earlier);
  const remote = remoteOf(ratings.backend);
  checkTrainable(ratings.backend, settings, options);
  if (remote)
    return new Model(
      await remote.train(
        ratingColumns(ratings, settings.method === "implicit"),
        { ...settings, solver: "cholesky" },
        job,
      ),
      ratings.backend,
    );
  const validation = options.validation && (await validationOf(options.validation, settings, job));
  // The model keeps the layout by user, as what each has rated.
  using byItem = job.lease();
  const matrix = await indexRatings(
    await gatherRatings(ratings, settings.method === "implicit", job),
    settings.repeats,
    { byItem },
    job,
  );
  if (earlier) await noteDropped(earlier, matrix, job);
  const state = await runTrainLoop(
    matrix,
    await ratingStatsOf(matrix, job),
    settings,
    { ...options, validation, earlier },
    job,
  );
  return new Model(state, ratings.backend);
}
