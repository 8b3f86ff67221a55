// `rateloom train`: reads and perhaps splits the ratings, trains a model, saves it, and prints its scores and settings.
import { invalid } from "../../base/errors.js";
import { plural } from "../../base/wording.js";
import type { IterationReport } from "../../index.js";
import { giveUpAfterTraining } from "../../recommender/data/dealt-frames.js";
import { LIST_METHOD, findTraits } from "../../recommender/methods/registry.js";
import { checkTrainable } from "../../recommender/train.js";
import { defineCommand } from "../command.js";
import { FEATURE_FLAGS, featurePaths, readFeatures } from "../features.js";
import { RATINGS_READING } from "../input.js";
import { describeDefault, nameMethodsForLists, nameMethodsTaking } from "../method-help.js";
import { FORMAT_FLAG, emitRecord, resolveSummaryOutput } from "../output.js";
import { formatSeconds } from "../progress.js";
import {
  HALF_LIFE_FLAG,
  METHOD_FLAGS,
  METRIC_FLAGS,
  SPLIT_FLAGS,
  asksForSplit,
  parseMethodFlags,
  parseMetricFlags,
  toMetricsRecord,
  readMethodRatings,
  splitByFlags,
} from "../train-flags.js";

export const command = defineCommand({
  takes: ["RATINGS"],
  example: `ml-100k/u1.base --method ${LIST_METHOD} --test ml-100k/u1.test --out films.model`,
  flags: {
    "rank N": `factors for each user and item, 1 to 512 (${describeDefault("rank")})`,
    "iterations N": `passes over the ratings (${describeDefault("iterations")})`,
    "lambda X": `the penalty on factors (${describeDefault("lambda")})`,
    ...METHOD_FLAGS,
    "neighbours N": `for ${nameMethodsTaking("neighbours")}: the most of each item (default 200)`,
    ...HALF_LIFE_FLAG,
    "patience N": "stop after N iterations without a better test score, and keep the best",
    "from MODEL": "continue this model",
    "out MODEL": "save the model",
    "keep-ratings": `save the ratings in it, for update and --explain; ${nameMethodsForLists(true)} always do`,
    ...FORMAT_FLAG,
  },
  groups: { Features: FEATURE_FLAGS, Evaluating: { ...SPLIT_FLAGS, ...METRIC_FLAGS }, Reading: RATINGS_READING },
  async run(args, context) {
    const { engine, call } = context;
    const start = performance.now();
    if (args.has("from")) context.files.mayReplace(args.required("from"));
    const out = await context.willWrite(args.text("out"));
    const output = await resolveSummaryOutput(out, args, context);
    const from = args.has("from") ? await engine.loadModel(args.required("from"), call) : undefined;
    // Mistakes in the flags should show before the ratings are read.
    const methodFlags = parseMethodFlags(args);
    if (args.has("sessions") && findTraits(methodFlags).learnsOrder) methodFlags.horizon ??= "event";
    const trainOptions = {
      ...methodFlags,
      rank: args.number("rank"),
      iterations: args.number("iterations"),
      lambda: args.number("lambda"),
      neighbours: args.number("neighbours"),
      halfLife: args.number("half-life"),
      patience: args.number("patience"),
      keepRatings: args.has("keep-ratings") || undefined,
      from,
    };
    const settings = checkTrainable(engine.backend, { ...trainOptions, ...featurePaths(args) });
    const metrics = parseMetricFlags(args, settings.method, context);

    const features = await readFeatures(args, context);
    const ratings = await readMethodRatings(settings.method, args.at(0), args, context);
    const [training, heldOut] = asksForSplit(args) ? await splitByFlags(ratings, settings, args, context) : [ratings];
    const scoringFlag = (
      ["patience", "top", "relevant", "cold", "coverage", "diversity", "hit-rate", "sessions"] as const
    ).find((name) => args.has(name));
    if (args.has("include-seen") && !heldOut && !findTraits(settings).learnsOrder)
      throw invalid(
        "--include-seen needs ratings to score: pass --test or --holdout. For lists, pass it to recommend.",
      );
    if (scoringFlag && !heldOut) throw invalid(`--${scoringFlag} needs ratings to score: pass --test or --holdout`);
    // Nothing reads the training part again, so the training may free its memory early.
    giveUpAfterTraining(training);
    // Such a method's iterations are a small part of its training, and scoring each would take longer than they do.
    const validation = findTraits(settings).learnsOrder && !args.has("patience") ? undefined : heldOut;
    // About twenty iterations report their score.
    const reportInterval = Math.ceil(settings.iterations / 20);
    const onIteration = ({ iteration, rmse, ndcg }: IterationReport): void => {
      if ((rmse ?? ndcg) !== undefined && iteration % reportInterval === 0)
        context.say(`iteration ${iteration}: ${rmse === undefined ? "NDCG@10" : "RMSE"} ${(rmse ?? ndcg)?.toFixed(4)}`);
    };
    const model = await engine.train(training, {
      ...call,
      ...trainOptions,
      ...features,
      validation,
      onIteration,
    });
    const { method, rank, iterations, lambda, users, items, ratings: count } = model.info;
    context.say(`trained on ${plural(count, "rating")} in ${formatSeconds((performance.now() - start) / 1000)}`);
    if (out !== undefined) await model.save(out, call);
    else if (!heldOut) context.note("the model was not kept. Pass --out to save it, or --holdout to score it.");
    const scores = await (heldOut && model.evaluate(heldOut, { ...call, ...metrics }));
    await emitRecord(
      {
        ...(scores && toMetricsRecord(scores, model.info, args, output, context)),
        method,
        rank,
        iterations,
        lambda,
        users,
        items,
        ratings: count,
        feedback: model.info.feedback,
        horizon: model.info.horizon,
      },
      output,
      context,
    );
  },
});
