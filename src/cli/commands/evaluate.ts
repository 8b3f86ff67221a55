// `rateloom evaluate`: scores a saved model on a file of ratings.
import { defineCommand } from "../command.js";
import { RATINGS_READING } from "../input.js";
import { WRITING, emitRecord, resolveOutput } from "../output.js";
import { METRIC_FLAGS, parseMetricFlags, toMetricsRecord, readModelRatings } from "../train-flags.js";

export const command = defineCommand({
  takes: ["MODEL", "RATINGS"],
  example: "films.model ml-100k/u1.test --top 10",
  flags: METRIC_FLAGS,
  groups: { Writing: WRITING, Reading: RATINGS_READING },
  async run(args, context) {
    const output = await resolveOutput(args, context);
    const model = await context.engine.loadModel(args.at(0), context.call);
    const { method } = model.info;
    const metrics = await model.evaluate(await readModelRatings(model, args.at(1), args, context), {
      ...context.call,
      ...parseMetricFlags(args, method, context),
    });
    await emitRecord(toMetricsRecord(metrics, model.info, args, output, context), output, context);
  },
});
