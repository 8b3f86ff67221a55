import { invalid } from "../../errors.js";
import { coalesce, col } from "../../query/functions/core.js";
import { concatWs } from "../../query/functions/text.js";
import type { DataFrame, HistoryEntry, Model, ScoredItem } from "../../index.js";
import { REASON_COLUMNS } from "../../recommender/all-lists.js";
import { diversityOf } from "../../recommender/lists.js";
import { COLD_RULES } from "../../recommender/state.js";
import type { ArgumentsOf, Flags } from "../arguments.js";
import { defineCommand } from "../command.js";
import type { Context } from "../context.js";
import { READING, readOptions, readRatings, titlesOf } from "../input.js";
import type { AddTitle } from "../input.js";
import { LIST_FLAGS, TRAINING_FLAGS, listFrame, listOptions, modelAt, typedId } from "../lists.js";
import { WRITING, emit, outputOf } from "../output.js";
import { DIVERSITY_FLAG } from "../train-flags.js";

const FLAGS = {
  "user ID": "items for this user",
  all: "items for every user, streamed",
  "history FILE": "items for a new user, from their item,rating rows",
  "item ID": "users for this item",
  "include-seen": "keep what was rated in training",
  explain: "add the user's own items that did most for each entry",
  ...DIVERSITY_FLAG,
  "cold RULE": "for an unknown user: fallback gives the popular items, and empty none (default: an error)",
  ...LIST_FLAGS,
} satisfies Flags;

type RecommendArguments = ArgumentsOf<typeof FLAGS & typeof TRAINING_FLAGS & typeof READING>;

/** The same columns as the lists of all users have. */
function itemsFrame(
  user: unknown,
  list: ScoredItem[],
  model: Model,
  isExplained: boolean,
  context: Context,
): Promise<DataFrame> {
  const reasons = isExplained ? REASON_COLUMNS : [];
  const entries = list.map(({ because, ...entry }) => ({
    ...entry,
    ...Object.fromEntries(reasons.map((name, place) => [name, because?.[place]])),
  }));
  const types = Object.fromEntries(["item", ...reasons].map((name) => [name, model.state.items.type]));
  return listFrame(["user", "rank", "item", "score", ...reasons], { user }, entries, context, types);
}

async function listsOf(args: RecommendArguments, context: Context): Promise<DataFrame> {
  const whom = args.oneOf("user", "all", "history", "item");
  if (!whom) throw invalid("say for whom: --user ID, --all, --history FILE or --item ID");
  for (const flag of ["explain", "diversity", "cold"] as const) args.oneOf("item", flag);
  const filters = { ...(await listOptions(args, context)), includeSeen: args.has("include-seen") };
  const explain = args.has("explain");
  const forItems = { ...filters, explain, diversity: diversityOf({ diversity: args.number("diversity") }) };
  const forUser = { ...context.call, ...forItems, cold: args.choice("cold", COLD_RULES) };
  const model = await modelAt(args.at(0), args, whom === "history" ? {} : readOptions(args, context), context);
  if (whom === "all") return model.recommendAll(forItems);
  const given = args.required(whom);
  if (whom === "user")
    return itemsFrame(typedId(given), await model.recommend(given, forUser), model, explain, context);
  if (whom === "item") {
    const users = await model.recommendUsers(given, { ...context.call, ...filters });
    return listFrame(["item", "rank", "user", "score"], { item: typedId(given) }, users, context);
  }
  const history = await (await readRatings(given, "history", args, context)).collect(context.call);
  const [user = null, another] = new Set(history.map((row) => row.user));
  if (another !== undefined) throw invalid(`${given} has the ratings of several users, and a history is one user's`);
  const list = await model.recommendFromHistory(history as unknown as HistoryEntry[], forUser);
  return itemsFrame(user, list, model, explain, context);
}

/** With titles, the reasons become one column that people can read. */
function titledLists(lists: DataFrame, addTitle: AddTitle, isExplained: boolean): DataFrame {
  const titled = addTitle(lists, "item", "title");
  if (!isExplained) return titled;
  const named = REASON_COLUMNS.reduce((frame, name) => addTitle(frame, name, `${name}_title`), titled);
  const because = concatWs("; ", ...REASON_COLUMNS.map((name) => coalesce(`${name}_title`, col(name).cast("text"))));
  return named.select("user", "rank", "item", "score", "title", { because });
}

export const command = defineCommand({
  takes: ["MODEL|RATINGS"],
  example: "ml-100k --user 196 --titles ml-100k --explain",
  flags: FLAGS,
  groups: {
    "Training auto, when given ratings": TRAINING_FLAGS,
    Writing: WRITING,
    "Reading the history, or else the ratings": READING,
  },
  async run(args, context) {
    const output = outputOf(args, context);
    const addTitle = await titlesOf(args, context);
    const lists = await listsOf(args, context);
    await emit(addTitle ? titledLists(lists, addTitle, args.has("explain")) : lists, output, context);
  },
});
