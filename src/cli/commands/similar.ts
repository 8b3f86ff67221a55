import type { Command } from "../command.js";
import { invalid } from "../../arguments.js";
import { withTitles } from "../input.js";
import { LIST_FLAGS, listFrame, listOptions } from "../lists.js";
import { WRITING, emit, outPath } from "../output.js";

export const command: Command = {
  takes: ["MODEL"],
  example: "films.model --item 50 --titles ml-100k/u.item --min-count 20",
  flags: { "item ID": "items like this one", "user ID": "users like this one", ...LIST_FLAGS },
  groups: { Writing: WRITING },
  async run(args, context) {
    const side = args.oneOf("item", "user");
    if (!side) throw invalid("say like whom: --item ID or --user ID");
    args.oneOf("user", "titles");
    const model = await context.engine.loadModel(args.at(0), context.call);
    const options = { ...context.call, ...listOptions(args) };
    const list = await (side === "item"
      ? model.similarItems(args.required(side), options)
      : model.similarUsers(args.required(side), options));
    await emit(
      await withTitles(await listFrame(["rank", side, "score"], {}, list, context), args, context),
      args,
      context,
      outPath(args),
    );
  },
};
