// `rateloom predict`: predicts a rating for each user-item pair of a file.
import { COLD_RULES } from "../../recommender/state/state.js";
import { defineCommand } from "../command.js";
import { READING, readOptions } from "../input.js";
import { nameMethodsThatSupport } from "../method-help.js";
import { WRITING, emit, resolveOutput } from "../output.js";
import { COLD_FLAG } from "../train-flags.js";

export const command = defineCommand({
  takes: ["MODEL", "PAIRS"],
  example: "netflix.model qualifying.txt --out predictions.csv",
  flags: {
    ...COLD_FLAG,
    uncertainty: `for ${nameMethodsThatSupport("uncertainty")}: adds stddev, the standard deviation of the rating around its prediction`,
  },
  groups: { Writing: WRITING, Reading: READING },
  async run(args, context) {
    const output = await resolveOutput(args, context);
    const cold = args.choice("cold", COLD_RULES);
    const model = await context.engine.loadModel(args.at(0), context.call);
    const pairs = await context.engine.readRatings(args.at(1), { ...readOptions(args, context), kind: "pairs" });
    await emit(model.predict(pairs, { cold, uncertainty: args.has("uncertainty") }), output, context);
  },
});
