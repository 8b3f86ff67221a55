// `rateloom tune`: searches a grid of settings on a split or on folds, prints the trials, and may save the best model.
import { findTraits } from "../../recommender/methods/registry.js";
import { defineCommand } from "../command.js";
import { FEATURE_FLAGS, readFeatures } from "../features.js";
import { RATINGS_READING } from "../input.js";
import { describeGrid, nameMethodsTaking } from "../method-help.js";
import { FORMAT_FLAG, emit, resolveSummaryOutput } from "../output.js";
import { METHOD_FLAGS, SPLIT_FLAGS, parseMethodFlags, readMethodRatings, splitByFlags } from "../train-flags.js";

export const command = defineCommand({
  takes: ["RATINGS"],
  example: "ml-100k --rank 5,10,20 --lambda 0.05,0.1,0.2 --iterations 5,15 --out best.model",
  flags: {
    "rank N,N": `the ranks to try (${describeGrid("rank")})`,
    "lambda X,X": `the penalties to try (${describeGrid("lambda")})`,
    "iterations N,N": "the counts to try (default: the method's own)",
    "neighbours N,N": `for ${nameMethodsTaking("neighbours")}: the counts to try (default 200)`,
    "half-life DAYS,DAYS": `for ${nameMethodsTaking("halfLife")}: the half-lives to try, best with --split time`,
    ...METHOD_FLAGS,
    "out MODEL": "save the best model, as trained on the training part",
    ...FORMAT_FLAG,
  },
  groups: {
    Features: FEATURE_FLAGS,
    "Evaluating (default: --holdout 0.2)": { ...SPLIT_FLAGS, "folds K": "cross-validate over K folds" },
    Reading: RATINGS_READING,
  },
  async run(args, context) {
    const { engine, call } = context;
    const settings = parseMethodFlags(args);
    const folds = args.number("folds");
    const out = await context.willWrite(args.text("out"));
    const output = await resolveSummaryOutput(out, args, context);
    const grid = {
      rank: args.numbers("rank"),
      lambda: args.numbers("lambda"),
      iterations: args.numbers("iterations"),
      neighbours: args.numbers("neighbours"),
      halfLife: args.numbers("half-life"),
    };
    // `oneOf` throws if both flags are given.
    for (const other of ["test", "holdout", "split", "probe", "cutoff"] as const) args.oneOf("folds", other);
    const features = await readFeatures(args, context);
    const ratings = await readMethodRatings(settings.method, args.at(0), args, context);
    const first = { ...settings, halfLife: grid.halfLife?.[0] };
    const splits =
      folds === undefined
        ? [await splitByFlags(ratings, first, args, context)]
        : await engine.folds(ratings, folds, {
            ...call,
            seed: settings.seed,
            keepTime: findTraits(first).timesFor !== undefined,
          });
    const { trials, model } = await engine.tune(splits, { ...call, ...settings, ...grid, ...features });
    if (out !== undefined) await model.save(out, call);
    await emit(await engine.fromRows(trials, { types: { lambda: "float" } }), output, context);
  },
});
