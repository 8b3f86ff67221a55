import { invalid } from "../../errors.js";
import { defineCommand } from "../command.js";
import { READING, readOptions, withTitles } from "../input.js";
import { LIST_FLAGS, TRAINING_FLAGS, listFrame, listOptions, modelAt } from "../lists.js";
import { WRITING, emit, outputOf } from "../output.js";

export const command = defineCommand({
  takes: ["MODEL|RATINGS"],
  example: "films.model --item 50 --titles ml-100k/u.item --min-count 20",
  flags: { "item ID": "items like this one", "user ID": "users like this one", ...LIST_FLAGS },
  groups: { "Training auto, when given ratings": TRAINING_FLAGS, Writing: WRITING, "Reading the ratings": READING },
  async run(args, context) {
    const output = outputOf(args, context);
    const side = args.oneOf("item", "user");
    if (!side) throw invalid("say like whom: --item ID or --user ID");
    args.oneOf("user", "titles");
    const model = await modelAt(args.at(0), args, readOptions(args, context), context);
    const options = { ...context.call, ...(await listOptions(args, context)) };
    const list = await (side === "item"
      ? model.similarItems(args.required(side), options)
      : model.similarUsers(args.required(side), options));
    await emit(
      await withTitles(await listFrame(["rank", side, "score"], {}, list, context), args, context),
      output,
      context,
    );
  },
});
