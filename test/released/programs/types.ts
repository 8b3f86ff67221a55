// Never run: it only has to compile.
import { RateloomError, avg, col, createEngine } from "rateloom";
import type {
  DataFrame,
  ErrorCode,
  Id,
  ListOptions,
  Metrics,
  Model,
  ModelInfo,
  Row,
  ScoredItem,
  TrainOptions,
} from "rateloom";
import { aggregate, topN } from "rateloom/kernels";
import type { Keys, TopNOptions } from "rateloom/kernels";
import { explore } from "rateloom/recipes";
import type { RecipeResult } from "rateloom/recipes";

export async function use(keys: Keys, search: TopNOptions, allow: readonly Id[]): Promise<unknown[]> {
  const engine = await createEngine({ threads: 1, onNote: (message: string) => void message });
  const ratings: DataFrame = await engine.readRatings("u.data", {
    columns: ["user", "item", "rating"],
    onBadRow: "skip",
  });
  const rows: Row[] = await ratings
    .where(col("rating").gt(1))
    .groupBy("item")
    .agg({ mean: avg("rating") })
    .collect();
  const [training, held] = await ratings.randomSplit([0.8, 0.2]);
  const settings: TrainOptions = { method: "biased", rank: 8, onIteration: ({ rmse }) => void rmse };
  const model: Model = await engine.train(training, settings);
  const info: ModelInfo = model.info;
  const metrics: Metrics = await model.evaluate(held, { top: 10 });
  const options: ListOptions = { top: 3, allow, deny: [1, "2", 3n] };
  const list: ScoredItem[] = await model.recommend(1, options);
  const result: RecipeResult = await explore(engine, "ml-100k", "out", { top: 3 });
  const code: ErrorCode = new RateloomError("IO", "a message", { file: "a", line: 1 }).code;
  const sums: Float64Array = aggregate(keys, keys).sums;
  const numbers: number[] = [info.rank, info.lambda, metrics.rmse, metrics.ranking?.ndcg ?? 0];
  return [rows, list, result, code, sums, numbers, topN(search).scores];
}
