// The package's public API. Programs depend on everything that is exported here, so nothing may be removed.
export { createEngine } from "./api/create-engine.js";
export { RateloomError } from "./base/errors.js";
export { Window } from "./query/plan/expression.js";
export * from "./query/functions/index.js";
export { expr } from "./query/sql/fragments.js";

export type { SparkOptions } from "./spark/driver/submit.js";
export type { ColumnBatch } from "./columns/rows.js";
export type { DataType, Field, ScalarType } from "./columns/table.js";
export type { Row, Scalar, Value } from "./columns/values.js";
export type { ColumnProfile, Description } from "./datasets/describe.js";
export type { DownloadOptions } from "./datasets/download.js";
export type { LogOptions } from "./datasets/event-log.js";
export type { GenerateOptions, Generated } from "./datasets/generate.js";
export type { MemoryOptions } from "./query/memory/from-columns.js";
export type { Dataset, FeaturesOptions, RatingsOptions } from "./datasets/open.js";
export type { TitlesOptions } from "./datasets/titles.js";
export type { OpenOptions } from "./api/options.js";
export type { SqlOptions, SqlParameter } from "./api/sql-options.js";
export type { EngineOptions } from "./api/create-engine.js";
export type { Engine } from "./api/engine.js";
export type { ErrorCode } from "./base/errors.js";
export type { FileFormat, ReadOptions } from "./formats/reading/reader.js";
export type { ByteStream } from "./files/spool.js";
export type { WriteOptions } from "./formats/reading/format.js";
export type { GraphOptions } from "./graph/connection.js";
export type { GraphLoaded } from "./graph/credits.js";
export type { Graph } from "./graph/graph.js";
export type { GraphQueryOptions } from "./graph/queries.js";
export type { GraphWriteOptions, GraphWritten } from "./graph/ratings.js";
export type { ChartKind } from "./charts/figure.js";
export type { ChartOptions } from "./query/frame/chart.js";
export type { BatchOptions } from "./query/frame/actions.js";
export type { ColumnRef, Expr, Operand, Ordering, When, WindowSpec } from "./query/plan/expression.js";
export type { DataFrame, GroupedFrame } from "./query/frame/frame.js";
export type { Aggregations } from "./query/frame/grouped.js";
export type { JoinType } from "./query/plan/plan.js";
export type { Selection } from "./query/plan/selection.js";
export type { ListRow, PredictionRow, RatingRow, SimilarRow, TitleRow } from "./query/frame/shapes.js";
export type { FeatureOptions } from "./recommender/features/table.js";
export type { HistoryEntry } from "./recommender/serving/history.js";
export type { Id } from "./recommender/data/ids.js";
export type { Metrics } from "./recommender/evaluation/metrics.js";
export type { MeanScores, RankingMetrics, RankingScores } from "./recommender/evaluation/ranking.js";
export type {
  ColdOptions,
  EvaluateOptions,
  PredictOneOptions,
  PredictOptions,
} from "./recommender/evaluation/evaluate.js";
export type { CompareOptions, Comparison } from "./recommender/compare.js";
export type { NewRating } from "./recommender/new-ratings.js";
export type { Removal, UpdateOptions } from "./recommender/update.js";
export type { ExportOptions, ModelFactors, SideFactors } from "./recommender/storage/factor-export.js";
export type { ScoredItem, ScoredUser } from "./recommender/serving/lists.js";
export type { ModelInfo } from "./recommender/model-info.js";
export type { Model } from "./recommender/model.js";
export type { PrepareOptions, PreparedIds } from "./recommender/serving/prepared-ids.js";
export type { SharedModel } from "./recommender/storage/sharing.js";
export type { FeedbackKind, Horizon } from "./recommender/state/settings.js";
export type { Method, Settings } from "./recommender/methods/registry.js";
export type { FoldOptions, Split, SplitOptions } from "./recommender/data/splits.js";
export type { Cold, IterationReport } from "./recommender/state/state.js";
export type {
  AllListsOptions,
  ByItem,
  IdList,
  ItemListOptions,
  ListOptions,
  RecommendOptions,
  SessionListOptions,
  ShapeOptions,
  SimilarAllOptions,
  SimilarItemsOptions,
  UserListOptions,
} from "./recommender/serving/list-options.js";
export type { TrainOptions } from "./recommender/train.js";
export type { Trial, TuneOptions, Tuned } from "./recommender/tune.js";
export type { ReportOptions, ReportTables } from "./report/report.js";
export type { CallOptions, Progress } from "./runtime/call-options.js";
export type { Dialect } from "./runtime/session.js";
export type { MatchOptions } from "./titles/match.js";
