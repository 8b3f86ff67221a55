// `rateloom recommend`: lists items for users, for a session or for a newcomer's history, or users for one item.
// Given ratings instead of a model, it first trains a model on them.
import { invalid } from "../../base/errors.js";
import type { DataFrame, ItemListOptions, Model, ReadOptions, ScoredItem } from "../../index.js";
import { coalesce, col } from "../../query/functions/core.js";
import { concatWs } from "../../query/functions/text.js";
import { LIST_METHOD } from "../../recommender/methods/registry.js";
import { REASON_COLUMNS } from "../../recommender/serving/all-lists.js";
import { checkDiversity } from "../../recommender/serving/list-options.js";
import { COLD_RULES } from "../../recommender/state/state.js";
import type { ArgumentsOf, Flags } from "../arguments.js";
import { defineCommand } from "../command.js";
import type { Context } from "../context.js";
import type { History } from "../history.js";
import { RATINGS_READING, readOptions } from "../input.js";
import { RULE_FLAGS, readRules } from "../list-rules.js";
import {
  LIST_FLAGS,
  TRAINING_FLAGS,
  buildListFrame,
  expandIds,
  isModel,
  loadOrTrainModel,
  parseId,
  readListOptions,
} from "../lists.js";
import { WRITING, emit, resolveOutput } from "../output.js";
import { readSideTable } from "../side-table.js";
import { openTitles, sampleModelItems } from "../titles.js";
import type { AddTitle, Titles } from "../titles.js";
import { DIVERSITY_FLAG } from "../train-flags.js";

const FLAGS = {
  "user ID": "items for this user",
  "session IDS": "items after these, which were chosen in this order: alone, or after the history of --user",
  "users IDS": "items for these users: ids separated by commas, or a file of them",
  all: "items for every user, streamed",
  trending: "the items that were chosen most of late",
  "history FILE": "items for a new user, from their item,rating rows, or their export from Letterboxd or IMDb",
  "history-option NAME=VALUE": "a reading flag for the history, such as columns=rating,item (repeatable)",
  "item ID": "users for this item",
  "include-seen": "keep what was rated in training",
  explain: "add the user's own items that did most for each entry",
  ...DIVERSITY_FLAG,
  "cold RULE":
    "for an unknown user: fallback gives the trending or popular items, and empty none (default: an error; with next, fallback)",
  ...LIST_FLAGS,
  ...RULE_FLAGS,
} satisfies Flags;

type RecommendArguments = ArgumentsOf<typeof FLAGS & typeof TRAINING_FLAGS & typeof RATINGS_READING>;

/** Turns one user's list into a frame, with the same columns that --all gives. */
function buildUserListFrame(
  user: unknown,
  list: ScoredItem[],
  model: Model,
  { explain, offset }: ItemListOptions,
  context: Context,
): Promise<DataFrame> {
  const reasons = explain ? REASON_COLUMNS : [];
  const entries = list.map(({ because, ...entry }) => ({
    ...entry,
    ...Object.fromEntries(reasons.map((name, index) => [name, because?.[index]])),
  }));
  const types = Object.fromEntries(["item", ...reasons].map((name) => [name, model.state.items.type]));
  return buildListFrame(["user", "rank", "item", "score", ...reasons], { user }, entries, context, { types, offset });
}

/**
 * Reads the history. The command's reading flags apply to it, unless --history-option is given or the flags plainly
 * describe the ratings of many users. `usedReadingFlags` says whether they applied. A history is the ratings of one
 * person whom the model need not know.
 */
async function openHistory(
  args: RecommendArguments,
  context: Context,
): Promise<History & { usedReadingFlags: boolean }> {
  const path = args.required("history");
  const reading = readOptions(args, context);
  const describesRatings = reading.columns?.includes("user") || reading.wide || reading.adjacency;
  const usedReadingFlags = !args.has("history-option") && (!describesRatings || (await isModel(args.at(0), context)));
  const open = (options: ReadOptions): Promise<DataFrame> =>
    context.engine.readRatings(path, { ...options, kind: "history" });
  const frame = await (usedReadingFlags
    ? open(reading)
    : readSideTable({ name: "history-option", pairs: args.pairs("history-option") }, context, open));
  return { ...(await (await import("../history.js")).readHistory(path, frame, context)), usedReadingFlags };
}

/** Checks every flag and opens the small inputs first, so that a mistake shows before any training. */
async function computeLists(
  args: RecommendArguments,
  context: Context,
): Promise<{ lists: DataFrame; titles?: Titles }> {
  const target =
    args.oneOf("user", "users", "all", "history", "item", "trending") ?? (args.has("session") ? "session" : undefined);
  if (!target)
    throw invalid(
      "say for whom: --user ID, --users IDS, --all, --session IDS, --history FILE, --item ID or --trending",
    );
  // `oneOf` throws if both flags are given.
  if (target !== "user" && target !== "session") args.oneOf(target, "session");
  for (const flag of ["explain", "diversity", "cold", "boost", "per-category", "offset"] as const)
    args.oneOf("item", flag);
  for (const flag of ["explain", "diversity", "cold", "include-seen"] as const) args.oneOf("trending", flag);
  const rules = await readRules(args, context);
  const resolveUsers = await expandIds(args.list("users"), "user", context);
  const resolveFilters = await readListOptions(args, target === "item" ? "user" : "item", context);
  const explain = args.has("explain");
  const diversity = checkDiversity({ diversity: args.number("diversity") });
  const cold = args.choice("cold", COLD_RULES);
  const loadTitles = await openTitles(args, context);
  if (target !== "history" && args.has("history-option")) throw invalid("--history-option goes with --history");
  const history = target === "history" ? await openHistory(args, context) : undefined;
  const model = await loadOrTrainModel(
    args.at(0),
    args,
    history?.usedReadingFlags ? {} : readOptions(args, context),
    context,
  );
  const filters = { ...resolveFilters(model), includeSeen: args.has("include-seen") };
  const itemListOptions = { ...filters, ...rules, explain, diversity };
  const singleListOptions = { ...context.call, ...itemListOptions, cold };
  const titles = await loadTitles?.(sampleModelItems(model));
  const makeLists = async (): Promise<DataFrame> => {
    if (target === "all" || target === "users")
      return model.recommendAll({ ...itemListOptions, users: resolveUsers(model), cold });
    if (target === "item") {
      const item = args.required("item");
      const users = await model.recommendUsers(item, { ...context.call, ...filters });
      return buildListFrame(["item", "rank", "user", "score"], { item: parseId(item) }, users, context);
    }
    if (target === "trending") {
      const list = await model.trending({ ...context.call, ...resolveFilters(model), ...rules });
      return buildListFrame(["rank", "item", "score"], {}, list, context, rules);
    }
    if (history) {
      const list = await model.recommendFromHistory(await history.toEntries(model, titles), singleListOptions);
      return buildUserListFrame(history.user, list, model, itemListOptions, context);
    }
    const user = target === "user" ? args.required("user") : null;
    const list = await model.recommend(user, { ...singleListOptions, session: args.list("session") });
    return buildUserListFrame(user && parseId(user), list, model, itemListOptions, context);
  };
  return { lists: await makeLists(), titles };
}

/** Adds each item's title. The reasons of an explained list become one column of titles. */
function addTitles(lists: DataFrame, addTitle: AddTitle, isExplained: boolean): DataFrame {
  const titled = addTitle(lists, "item", "title");
  if (!isExplained) return titled;
  const withReasonTitles = REASON_COLUMNS.reduce((frame, name) => addTitle(frame, name, `${name}_title`), titled);
  const because = concatWs("; ", ...REASON_COLUMNS.map((name) => coalesce(`${name}_title`, col(name).cast("text"))));
  return withReasonTitles.select("user", "rank", "item", "score", "title", { because });
}

export const command = defineCommand({
  takes: ["MODEL|RATINGS"],
  example: "ml-100k --user 196 --titles ml-100k --explain",
  flags: FLAGS,
  groups: {
    [`Training ${LIST_METHOD}, when given ratings`]: TRAINING_FLAGS,
    Writing: WRITING,
    "Reading the history or, without one or with a user in --columns, the ratings": RATINGS_READING,
  },
  async run(args, context) {
    const output = await resolveOutput(args, context);
    const { lists, titles } = await computeLists(args, context);
    await emit(titles ? addTitles(lists, titles.add, args.has("explain")) : lists, output, context);
  },
});
