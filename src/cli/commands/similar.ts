// `rateloom similar`: lists the items most like an item, or the users most like a user, for one id or for all. Given
// ratings instead of a model, it first trains a model on them.
import { invalid } from "../../base/errors.js";
import { LIST_METHOD } from "../../recommender/methods/registry.js";
import { COLD_RULES } from "../../recommender/state/state.js";
import { defineCommand } from "../command.js";
import { RATINGS_READING, readOptions } from "../input.js";
import { LIST_FLAGS, TRAINING_FLAGS, buildListFrame, loadOrTrainModel, readListOptions } from "../lists.js";
import { WRITING, emit, resolveOutput } from "../output.js";
import { openTitles, sampleModelItems } from "../titles.js";

export const command = defineCommand({
  takes: ["MODEL|RATINGS"],
  example: "films.model --item 50 --titles ml-100k/u.item --min-count 20",
  flags: {
    "item ID": "items like this one",
    "user ID": "users like this one",
    all: "items like each item, streamed",
    "all-users": "users like each user, streamed",
    "cold RULE":
      "for an unknown item: fallback gives the trending or popular items, and empty none (default: an error)",
    ...LIST_FLAGS,
  },
  groups: {
    [`Training ${LIST_METHOD}, when given ratings`]: TRAINING_FLAGS,
    Writing: WRITING,
    "Reading the ratings": RATINGS_READING,
  },
  async run(args, context) {
    const output = await resolveOutput(args, context);
    const side = args.oneOf("item", "user", "all", "all-users");
    if (!side) throw invalid("say like whom: --item ID, --user ID, --all or --all-users");
    // Only items have titles. `oneOf` throws if both flags are given.
    for (const flag of ["user", "all-users"] as const) args.oneOf(flag, "titles");
    if (side !== "item") args.oneOf(side, "cold");
    const cold = args.choice("cold", COLD_RULES);
    const resolveFilters = await readListOptions(args, side.includes("user") ? "user" : "item", context);
    const loadTitles = await openTitles(args, context);
    const model = await loadOrTrainModel(args.at(0), args, readOptions(args, context), context);
    const filters = resolveFilters(model);
    const addTitle = (await loadTitles?.(sampleModelItems(model)))?.add;
    if (side === "all" || side === "all-users") {
      const lists = model.similarAll({ ...filters, of: side === "all" ? "items" : "users" });
      const titled = addTitle ? addTitle(addTitle(lists, "item", "title"), "similar", "similar_title") : lists;
      return emit(titled, output, context);
    }
    const options = { ...context.call, ...filters };
    const list = await (side === "item"
      ? model.similarItems(args.required(side), { ...options, cold })
      : model.similarUsers(args.required(side), options));
    const frame = await buildListFrame(["rank", side, "score"], {}, list, context);
    await emit(addTitle ? addTitle(frame, "item", "title") : frame, output, context);
  },
});
