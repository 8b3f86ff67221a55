// The sum that implicit ALS minimises, without its penalty. A ranking metric would not do to compare two trainers on
// synthetic data: there popularity alone decides who rates what, so the most heavily penalised model ranks best.
import type { Factors } from "#dist/runtime/addon-types.js";
import { col, sum } from "rateloom";
import type { DataFrame, Model } from "rateloom";
import { weightsOf } from "../local-job.js";

/** Not `crossProduct`: the check must not rest on the kernel that it checks. */
function gramOf({ values, stride }: Factors, rows: number, rank: number): number[] {
  return Array.from({ length: rank * rank }, (_, cell) => {
    const left = Math.floor(cell / rank);
    const right = cell % rank;
    let total = 0;
    for (let at = 0; at < rows * stride; at += stride)
      total += (values[at + left] ?? NaN) * (values[at + right] ?? NaN);
    return total;
  });
}

/** Σ (1 + r)·(1 − score)² over the rated pairs, and Σ score² over all others. */
export async function implicitLoss(model: Model, ratings: DataFrame): Promise<number> {
  const { users, items, rank } = model.info;
  const ofItems = gramOf(weightsOf(model).items, items, rank);
  const ofUsers = gramOf(weightsOf(model).users, users, rank);
  const asIfUnrated = ofUsers.reduce((total, value, cell) => total + value * (ofItems[cell] ?? NaN), 0);
  const score = col("prediction").cast("float");
  const miss = score.minus(1);
  const [rated] = await model
    .predict(ratings)
    .join(ratings, ["user", "item"])
    .agg({ extra: sum(col("rating").plus(1).times(miss).times(miss).minus(score.times(score))) })
    .collect();
  return asIfUnrated + Number(rated?.extra);
}
