// Run-time checks of the types of the options that a model's calls take. Their ranges are checked where they are used.
import { types } from "node:util";
import { aBoolean, aListOf, aNumber, aNumeral, aString, checkThat } from "../base/checks.js";
import type { OptionChecks } from "../base/options.js";
import { aFrame } from "../query/frame/frame.js";
import { CALL_OPTIONS } from "../runtime/call-options.js";
import type { EvaluateOptions, PredictOneOptions, PredictOptions } from "./evaluation/evaluate.js";
import type { ExportOptions } from "./storage/factor-export.js";
import { anId } from "./data/ids.js";
import {
  LIST_OPTIONS,
  RECOMMEND_OPTIONS,
  SESSION_LIST_OPTIONS,
  SHAPED_LIST_OPTIONS,
  SIMILAR_ITEMS_OPTIONS,
  USER_LIST_OPTIONS,
} from "./serving/list-options.js";
import type { Removal, UpdateOptions } from "./update.js";

const aTime = checkThat("a Date or seconds since 1970", (value) => typeof value === "number" || types.isDate(value));

export const PREDICT_OPTIONS: OptionChecks<PredictOptions> = { cold: aString, uncertainty: aBoolean };
export const PREDICT_ONE_OPTIONS: OptionChecks<PredictOneOptions> = { cold: aString, time: aTime };

export const EVALUATE_OPTIONS: OptionChecks<EvaluateOptions> = {
  top: aNumber,
  relevant: aNumeral,
  diversity: aNumber,
  includeSeen: aBoolean,
  sessions: aBoolean,
  cold: aString,
  ...CALL_OPTIONS,
};

export const LIST_CALL = { ...LIST_OPTIONS, ...CALL_OPTIONS };
export const SIMILAR_ITEMS_CALL = { ...SIMILAR_ITEMS_OPTIONS, ...CALL_OPTIONS };
export const TRENDING_CALL = { ...SHAPED_LIST_OPTIONS, ...CALL_OPTIONS };
export const SESSION_LIST_CALL = { ...SESSION_LIST_OPTIONS, ...CALL_OPTIONS };
export const USER_LIST_CALL = { ...USER_LIST_OPTIONS, ...CALL_OPTIONS };
export const RECOMMEND_CALL = { ...RECOMMEND_OPTIONS, ...CALL_OPTIONS };

export const UPDATE_OPTIONS: OptionChecks<UpdateOptions> = {
  itemFeatures: aFrame,
  userFeatures: aFrame,
  ...CALL_OPTIONS,
};
export const REMOVAL: OptionChecks<Removal> = { users: aListOf(anId), items: aListOf(anId) };
export const EXPORT_OPTIONS: OptionChecks<ExportOptions> = { format: aString, ...CALL_OPTIONS };
