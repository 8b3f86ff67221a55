// `rateloom compare`: trains the methods that suit the ratings on one split, and prints a table of their scores, or
// draws them on a page.
import { basename, resolve } from "node:path";
import { checkChoice } from "../../base/checks.js";
import { withoutSecrets } from "../../base/wording.js";
import type { Comparison } from "../../index.js";
import { hasTimes } from "../../recommender/data/ratings.js";
import { LIST_METHOD, METHODS, findTraits } from "../../recommender/methods/registry.js";
import { checkTop } from "../../recommender/serving/list-options.js";
import { defineCommand } from "../command.js";
import { RATINGS_READING, readRatings } from "../input.js";
import { WRITING, emit, resolveOutput, resolveOutputAt } from "../output.js";
import { RELEVANCE_FLAGS, SEED_FLAG, SPLIT_FLAGS, parseRelevanceFlags, splitByFlags } from "../train-flags.js";

const SHOWN_SCORES = ["ndcg", "recall", "hitRate", "mrr"] as const;

/** A row of the table. Digits beyond the fifth lie far inside any margin. */
function toRow(comparison: Comparison, hasErrors: boolean): Record<string, unknown> {
  const { method, margins, rmse, rmseMargin, coverage, seconds } = comparison;
  const round = (value: number | undefined, digits = 5): number | null =>
    value === undefined ? null : Number(value.toFixed(digits));
  const scores = SHOWN_SCORES.flatMap((name) => [
    [name, round(comparison[name])] as const,
    [`${name}_margin`, round(margins[name])] as const,
  ]);
  return {
    method,
    ...Object.fromEntries(scores),
    ...(hasErrors && { rmse: round(rmse), rmse_margin: round(rmseMargin) }),
    coverage: round(coverage, 3),
    seconds: round(seconds, 2),
  };
}

export const command = defineCommand({
  takes: ["RATINGS"],
  example: "ml-100k --split time --out methods.html",
  flags: {
    "methods A,B": "only these (default: all that suit the ratings)",
    "top K": "the length of the lists that are scored (default 10)",
    ...RELEVANCE_FLAGS,
    ...SEED_FLAG,
  },
  groups: {
    "Evaluating (default: the latest fifth, or without times a random one)": SPLIT_FLAGS,
    "Writing (--out x.html adds a page of charts)": WRITING,
    Reading: RATINGS_READING,
  },
  async run(args, context) {
    const { engine, call } = context;
    const page = /\.html?$/i.test(args.text("out") ?? "") ? await context.willWrite(args.required("out")) : undefined;
    const output = await (page === undefined
      ? resolveOutput(args, context)
      : resolveOutputAt(undefined, args, context));
    const methods = args.list("methods")?.map((name) => checkChoice("--methods", name, METHODS));
    const top = checkTop({ top: args.number("top") });
    const ratings = await readRatings(args.at(0), "implicit", args, context);
    // The split is the one that the most demanding method would get.
    const method = hasTimes(ratings) ? findTraits({}).nextMethod : LIST_METHOD;
    const split = await splitByFlags(ratings, { method: checkChoice("method", method, METHODS) }, args, context);
    const rows = await engine.compare(split, {
      ...call,
      methods,
      top,
      ...parseRelevanceFlags(args),
      seed: args.number("seed"),
    });
    const hasErrors = rows.some(({ rmse }) => rmse !== undefined);
    await emit(await engine.fromRows(rows.map((row) => toRow(row, hasErrors))), output, context);
    context.say("a score's 95% confidence interval reaches its margin to either side");
    if (page === undefined) return;
    const { renderComparison } = await import("../../report/comparison.js");
    const title = `Methods on ${basename(resolve(withoutSecrets(args.at(0))))}`;
    await context.writeText(
      page,
      await engine.backend.session.run(call, (job) => renderComparison(title, rows, top, job)),
    );
    context.say(`wrote ${page}`);
  },
});
