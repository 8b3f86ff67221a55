import { aBoolean, aListOf, aNumber } from "../arguments.js";
import type { OptionChecks } from "../options.js";
import { aListedId } from "./ids.js";
import type { Id } from "./ids.js";

/** Which ids a list may hold. Ties go to the lower id. */
export interface ListOptions {
  /** The most entries in a list. The default is 10. */
  top?: number;
  /** Only these. A typed array or a Set will do too. */
  allow?: readonly Id[];
  /** None of these. */
  deny?: readonly Id[];
  /** Only those with at least this many training ratings. */
  minCount?: number;
}

export interface RecommendOptions extends ListOptions {
  /** Whether pairs that were rated in training may appear. The default is false. */
  includeSeen?: boolean;
}

export const LIST_OPTIONS: OptionChecks<ListOptions> = {
  top: aNumber,
  allow: aListOf(aListedId),
  deny: aListOf(aListedId),
  minCount: aNumber,
};

export const RECOMMEND_OPTIONS: OptionChecks<RecommendOptions> = { ...LIST_OPTIONS, includeSeen: aBoolean };
