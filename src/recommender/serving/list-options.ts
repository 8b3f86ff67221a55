// The public options of the calls that make lists, and the run-time checks of their types.
import { types } from "node:util";
import { aBoolean, aListOf, aNumber, anObject, checkChoice, checkInteger, checkNumber } from "../../base/checks.js";
import type { Check } from "../../base/checks.js";
import { invalid } from "../../base/errors.js";
import type { OptionChecks } from "../../base/options.js";
import { DataFrame } from "../../query/frame/frame.js";
import { aListedId } from "../data/ids.js";
import type { Id } from "../data/ids.js";
import { aSessionEntry } from "./history.js";
import type { HistoryEntry } from "./history.js";
import { PreparedIds } from "./prepared-ids.js";
import { COLD_RULES } from "../state/state.js";
import type { Cold } from "../state/state.js";

/** An array of ids; a typed array or a Set will do too. Ids that many calls share are quicker from `engine.prepareIds`. */
export type IdList = readonly Id[] | PreparedIds;

/** Which ids a list may hold. Ties go to the lower id. */
export interface ListOptions {
  /** The most entries in a list. The default is 10. */
  top?: number;
  /** Only these. */
  allow?: IdList;
  /** None of these. */
  deny?: IdList;
  /** Only those with at least this many training ratings. */
  minCount?: number;
}

export interface RecommendOptions extends ListOptions {
  /** Whether pairs that were rated in training may appear. The default is false. */
  includeSeen?: boolean;
}

/** A value for each of some items: a Map by their ids, or an object whose keys are their ids. */
export type ByItem<Value> = ReadonlyMap<Id, Value> | Readonly<Record<string, Value>>;

/** A shop's rules for a list of items. */
export interface ShapeOptions {
  /** A factor for each of some items' scores: 2 doubles one, and 0.5 halves it. A negative score is divided by it. */
  boost?: ByItem<number>;
  /** The most entries of one category in a list, with all its pages. */
  perCategory?: number;
  /** The items' categories, for `perCategory`. An item that has none is not capped. */
  categories?: ByItem<string | number>;
  /** How many entries to skip, for a later page. */
  offset?: number;
}

/** For lists of items. */
export interface ItemListOptions extends RecommendOptions, ShapeOptions {
  /** Adds to each entry the user's own items that did most for it: up to three, and never one that they disliked. */
  explain?: boolean;
  /** From 0, the default, to 1: prefers entries that are less alike and less popular. Scores then need not descend. */
  diversity?: number;
}

export interface UserListOptions extends ItemListOptions {
  /** For a user or a history that the model does not know: "fallback" gives the trending or else the popular items, and the others none. Without it, that is an error, but "next" falls back. */
  cold?: Cold;
}

export interface SessionListOptions extends UserListOptions {
  /** The events of the present visit, oldest first, as ids or as entries. They follow the history of a known user, and stand alone for anyone else. */
  session?: readonly (Id | HistoryEntry)[];
}

export interface AllListsOptions extends ItemListOptions {
  /** Only these users. A note counts those whom the model does not know. */
  users?: IdList;
  /** With "fallback", which is the default for "next", unknown `users` come last, with the trending or popular items. */
  cold?: Cold;
}

export interface SimilarItemsOptions extends ListOptions {
  /** For an item that the model does not know: "fallback" gives the trending or else the popular items, and the others none. Without it, that is an error. */
  cold?: Cold;
}

export interface SimilarAllOptions extends ListOptions {
  /** Whose lists to make. The default is "items". */
  of?: "items" | "users";
}

const anIdList: Check<IdList> = (name, value) => {
  if (value instanceof PreparedIds) return value;
  if (value instanceof DataFrame) throw invalid(`${name} takes no frame. Pass what engine.prepareIds gives for it.`);
  return aListOf(aListedId)(name, value);
};

export const LIST_OPTIONS: OptionChecks<ListOptions> = {
  top: aNumber,
  allow: anIdList,
  deny: anIdList,
  minCount: aNumber,
};

export const RECOMMEND_OPTIONS: OptionChecks<RecommendOptions> = { ...LIST_OPTIONS, includeSeen: aBoolean };

/** The values are checked as they are used, since a catalogue's categories are too many to check in each request. */
const aByItem: Check = (name, value) => (types.isMap(value) ? value : anObject(name, value));
const aColdRule: Check = (name, value) => checkChoice(name, value as string, COLD_RULES);

export const SHAPED_LIST_OPTIONS: OptionChecks<ListOptions & ShapeOptions> = {
  ...LIST_OPTIONS,
  boost: aByItem,
  perCategory: aNumber,
  categories: aByItem,
  offset: aNumber,
};

const ITEM_LIST_OPTIONS: OptionChecks<ItemListOptions> = {
  ...RECOMMEND_OPTIONS,
  ...SHAPED_LIST_OPTIONS,
  explain: aBoolean,
  diversity: aNumber,
};

export const USER_LIST_OPTIONS: OptionChecks<UserListOptions> = { ...ITEM_LIST_OPTIONS, cold: aColdRule };

export const SESSION_LIST_OPTIONS: OptionChecks<SessionListOptions> = {
  ...USER_LIST_OPTIONS,
  session: aListOf(aSessionEntry),
};

export const ALL_LISTS_OPTIONS: OptionChecks<AllListsOptions> = {
  ...ITEM_LIST_OPTIONS,
  users: anIdList,
  cold: aColdRule,
};

export const SIMILAR_ITEMS_OPTIONS: OptionChecks<SimilarItemsOptions> = { ...LIST_OPTIONS, cold: aColdRule };

export const SIMILAR_ALL_OPTIONS: OptionChecks<SimilarAllOptions> = {
  ...LIST_OPTIONS,
  of: (name, value) => checkChoice(name, value as string, ["items", "users"]),
};

export function checkTop({ top = 10 }: ListOptions): number {
  return checkInteger("top", top, 1, 2 ** 31);
}

export function checkDiversity({ diversity = 0 }: { diversity?: number }): number {
  return checkNumber("diversity", diversity, 0, 1);
}
