// `rateloom update`: adds ratings or features to a saved model, or removes users and items, without training again.
import { invalid } from "../../base/errors.js";
import { defineCommand } from "../command.js";
import { FEATURE_FLAGS, readFeatures } from "../features.js";
import { RATINGS_READING } from "../input.js";
import { expandIds } from "../lists.js";
import { beginUpdate } from "../model-update.js";
import { FORMAT_FLAG, emitRecord, resolveSummaryOutput } from "../output.js";
import { formatSeconds } from "../progress.js";
import { readModelRatings } from "../train-flags.js";

export const command = defineCommand({
  takes: ["MODEL", "[RATINGS]"],
  example: "films.model today.csv --remove-user 196 --out films.model",
  flags: {
    "out MODEL": "where to save the result, which may be the same file",
    "remove-user IDS": "take out these users: ids separated by commas, or a file with one on each line",
    "remove-item IDS": "take out these items, given the same way",
    ...FORMAT_FLAG,
  },
  groups: { Features: FEATURE_FLAGS, Reading: RATINGS_READING },
  async run(args, context) {
    const { engine, call } = context;
    const start = performance.now();
    const path = args.positionals[1];
    // This locks the model against other updates, so it must come before the model is read.
    const save = await beginUpdate(args.at(0), args.required("out"), context);
    context.files.mayReplace(args.at(0));
    const out = await context.willWrite(args.required("out"));
    const output = await resolveSummaryOutput(out, args, context);
    const resolveUsers = await expandIds(args.list("remove-user"), "user", context);
    const resolveItems = await expandIds(args.list("remove-item"), "item", context);
    const isRemoving = args.has("remove-user") || args.has("remove-item");
    const isAdding = path !== undefined || args.has("item-features") || args.has("user-features");
    if (!isAdding && !isRemoving)
      throw invalid(
        "say what to change: RATINGS, --remove-user or --remove-item, or --item-features or --user-features",
      );

    let model = await engine.loadModel(args.at(0), call);
    const features = await readFeatures(args, context);
    const ratings = path === undefined ? null : await readModelRatings(model, path, args, context);
    if (isAdding) model = await model.update(ratings, { ...call, ...features });
    // Removal comes last, so that a user who is to be forgotten does not come back with the new ratings.
    if (isRemoving) model = await model.remove({ users: resolveUsers(model), items: resolveItems(model) }, call);
    await save(model);
    context.say(`updated the model in ${formatSeconds((performance.now() - start) / 1000)}`);
    const { method, users, items, ratings: count } = model.info;
    await emitRecord({ method, users, items, ratings: count }, output, context);
  },
});
