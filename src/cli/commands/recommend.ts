import { invalid } from "../../errors.js";
import type { DataFrame, HistoryEntry } from "../../index.js";
import type { ArgumentsOf, Flags } from "../arguments.js";
import { defineCommand } from "../command.js";
import type { Context } from "../context.js";
import { READING, readRatings, withTitles } from "../input.js";
import { LIST_FLAGS, listFrame, listOptions, typedId } from "../lists.js";
import { WRITING, emit, outputOf } from "../output.js";

const COLUMNS = ["user", "rank", "item", "score"];

const FLAGS = {
  "user ID": "items for this user",
  all: "items for every user, streamed",
  "history FILE": "items for a new user, from their item,rating rows",
  "item ID": "users for this item",
  "include-seen": "keep what was rated in training",
  ...LIST_FLAGS,
} satisfies Flags;

async function listsOf(args: ArgumentsOf<typeof FLAGS & typeof READING>, context: Context): Promise<DataFrame> {
  const whom = args.oneOf("user", "all", "history", "item");
  if (!whom) throw invalid("say for whom: --user ID, --all, --history FILE or --item ID");
  const filters = { ...(await listOptions(args, context)), includeSeen: args.has("include-seen") };
  const options = { ...context.call, ...filters };
  const model = await context.engine.loadModel(args.at(0), context.call);
  if (whom === "all") return model.recommendAll(filters);
  const given = args.required(whom);
  if (whom === "user")
    return listFrame(COLUMNS, { user: typedId(given) }, await model.recommend(given, options), context);
  if (whom === "item")
    return listFrame(
      ["item", "rank", "user", "score"],
      { item: typedId(given) },
      await model.recommendUsers(given, options),
      context,
    );
  const history = await (await readRatings(given, "history", args, context)).collect(context.call);
  const [user = null, another] = new Set(history.map((row) => row.user));
  if (another !== undefined) throw invalid(`${given} has the ratings of several users, and a history is one user's`);
  return listFrame(
    COLUMNS,
    { user },
    await model.recommendFromHistory(history as unknown as HistoryEntry[], options),
    context,
  );
}

export const command = defineCommand({
  takes: ["MODEL"],
  example: "films.model --user 196 --titles ml-100k/u.item --min-count 20",
  flags: FLAGS,
  groups: { Writing: WRITING, "Reading the history": READING },
  async run(args, context) {
    const output = outputOf(args, context);
    await emit(await withTitles(await listsOf(args, context), args, context), output, context);
  },
});
