// The tables that check the options of the engine's calls (see base/options.ts). Only types are checked here. Ranges
// are checked by the code that uses each option.
import { types } from "node:util";
import {
  aBoolean,
  aFunction,
  aListOf,
  aNumber,
  aPath,
  aRecordOf,
  aString,
  checkChoice,
  checkThat,
  hasMethods,
} from "../base/checks.js";
import type { Check } from "../base/checks.js";
import { invalid } from "../base/errors.js";
import type { OptionChecks } from "../base/options.js";
import type { DownloadOptions } from "../datasets/download.js";
import type { GenerateOptions } from "../datasets/generate.js";
import type { MemoryOptions } from "../query/memory/from-columns.js";
import type { Dataset, FeaturesOptions, RatingsOptions } from "../datasets/open.js";
import type { TitlesOptions } from "../datasets/titles.js";
import type { ReadOptions } from "../formats/reading/reader.js";
import type { GraphOptions } from "../graph/connection.js";
import { aFrame } from "../query/frame/frame.js";
import type { CompareOptions } from "../recommender/compare.js";
import { aListedId } from "../recommender/data/ids.js";
import type { FoldOptions, Split, SplitOptions } from "../recommender/data/splits.js";
import type { Settings } from "../recommender/methods/registry.js";
import type { Model } from "../recommender/model.js";
import type { PrepareOptions } from "../recommender/serving/prepared-ids.js";
import type { TrainOptions } from "../recommender/train.js";
import type { TuneOptions } from "../recommender/tune.js";
import type { ReportOptions } from "../report/report.js";
import { CALL_OPTIONS, SEEDED_OPTIONS } from "../runtime/call-options.js";
import type { CallOptions } from "../runtime/call-options.js";
import { DIALECTS } from "../runtime/session.js";
import type { Dialect } from "../runtime/session.js";
import type { SparkOptions } from "../spark/driver/submit.js";
import type { MatchOptions } from "../titles/match.js";

/** Recognises a model by its methods, because the `Model` class is loaded only when the first model is made. */
export const aModel = checkThat<Model>(
  "a model",
  (value) => hasMethods(value, "recommend", "save") && "state" in (value as object),
);

export const aDialect: Check<Dialect> = (name, value) => checkChoice(name, aString(name, value), DIALECTS);

const aSparkSetting = checkThat("a string", (value) => ["string", "number", "boolean"].includes(typeof value));

export const SPARK_OPTIONS: OptionChecks<SparkOptions> = {
  conf: aRecordOf(aSparkSetting),
  driverMemory: aString,
  executorMemory: aString,
  trainer: (name, value) => checkChoice(name, value as "kernels", ["kernels", "mllib"] as const),
};

export interface OpenOptions extends CallOptions {
  /** For a stream: its file's name, such as "u.item". Messages use it, and it tells a data set's layout. */
  name?: string;
}

export const READ_OPTIONS: OptionChecks<ReadOptions & OpenOptions> = {
  name: aString,
  format: aString,
  columns: aListOf(aString),
  types: aRecordOf(aString),
  header: aBoolean,
  separator: aString,
  quotes: aBoolean,
  trim: aBoolean,
  skipLines: aNumber,
  encoding: aString,
  decimal: aString,
  dateOrder: aString,
  keepFormulaGuard: aBoolean,
  onBadRow: aString,
  wide: aBoolean,
  adjacency: aBoolean,
  partitions: aBoolean,
  ...CALL_OPTIONS,
};

export const RATINGS_OPTIONS: OptionChecks<RatingsOptions & OpenOptions> = {
  kind: aString,
  events: aRecordOf(aNumber),
  session: aString,
  ...READ_OPTIONS,
};

export const TITLES_OPTIONS: OptionChecks<TitlesOptions & OpenOptions> = { items: aListOf(aListedId), ...READ_OPTIONS };

export const FEATURES_OPTIONS: OptionChecks<FeaturesOptions & OpenOptions> = { of: aString, ...READ_OPTIONS };

export const MEMORY_OPTIONS: OptionChecks<MemoryOptions & CallOptions> = { types: aRecordOf(aString), ...CALL_OPTIONS };

export const FOLD_OPTIONS: OptionChecks<FoldOptions> = { keepTime: aBoolean, ...SEEDED_OPTIONS };

const aCutoff = checkThat(
  "a Date, a date as text or a number",
  (value) => types.isDate(value) || typeof value === "string" || typeof value === "number",
);

export const SPLIT_OPTIONS: OptionChecks<SplitOptions> = {
  holdout: aNumber,
  by: aString,
  cutoff: aCutoff,
  probe: aFrame,
  ...FOLD_OPTIONS,
};

const SETTINGS: OptionChecks<Settings> = {
  method: aString,
  rank: aNumber,
  iterations: aNumber,
  lambda: aNumber,
  alpha: aNumber,
  nonnegative: aBoolean,
  solver: aString,
  seed: aNumber,
  repeats: aString,
  feedback: aString,
  halfLife: aNumber,
  horizon: aString,
  neighbours: aNumber,
  implicitFeedback: aBoolean,
  time: aBoolean,
};

export const TRAIN_OPTIONS: OptionChecks<TrainOptions> = {
  ...SETTINGS,
  itemFeatures: aFrame,
  userFeatures: aFrame,
  validation: aFrame,
  patience: aNumber,
  from: aModel,
  keepRatings: aBoolean,
  onIteration: aFunction,
  ...CALL_OPTIONS,
};

export const TUNE_OPTIONS: OptionChecks<TuneOptions> = {
  ...SETTINGS,
  itemFeatures: aFrame,
  userFeatures: aFrame,
  rank: aListOf(aNumber),
  iterations: aListOf(aNumber),
  lambda: aListOf(aNumber),
  neighbours: aListOf(aNumber),
  halfLife: aListOf(aNumber),
  ...CALL_OPTIONS,
};

export const COMPARE_OPTIONS: OptionChecks<CompareOptions> = {
  methods: aListOf(aString),
  top: aNumber,
  relevant: aNumber,
  includeSeen: aBoolean,
  sessions: aBoolean,
  ...SEEDED_OPTIONS,
};

export const aSplit: Check<Split> = (name, value) => {
  const [training, heldOut] = aListOf(aFrame)(name, value);
  if (!training || !heldOut) throw invalid(`${name} must be a training frame and a held-out one, as split gives them`);
  return [training, heldOut];
};

export const PREPARE_OPTIONS: OptionChecks<PrepareOptions> = { column: aString, ...CALL_OPTIONS };

export const MATCH_OPTIONS: OptionChecks<MatchOptions> = { list: aString, ...CALL_OPTIONS };

/** Like `aString`, but its message does not show the value, which may be a password. */
const aSecret: Check = (name, value) => {
  if (typeof value !== "string") throw invalid(`${name} must be a string`);
  return value;
};

export const GRAPH_OPTIONS: OptionChecks<GraphOptions & CallOptions> = {
  user: aString,
  password: aSecret,
  database: aString,
  ...CALL_OPTIONS,
};

/** Accepts every table of a data set, so that a whole `Dataset` can be passed, although a report uses only some. */
export const REPORT_TABLES: OptionChecks<Dataset> = {
  ratings: aFrame,
  movies: aFrame,
  users: aFrame,
  tags: aFrame,
  qualifying: aFrame,
  probe: aFrame,
  canonical: aFrame,
};

export const REPORT_OPTIONS: OptionChecks<ReportOptions> = { model: aModel, title: aString, ...CALL_OPTIONS };

export const GENERATE_OPTIONS: OptionChecks<GenerateOptions> = {
  layout: aString,
  taste: aBoolean,
  scale: aNumber,
  ratings: aNumber,
  users: aNumber,
  items: aNumber,
  ...SEEDED_OPTIONS,
};

export const DOWNLOAD_OPTIONS: OptionChecks<DownloadOptions> = { cache: aPath, mirror: aString, ...CALL_OPTIONS };
