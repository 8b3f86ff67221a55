// Statistical aggregates: variance, covariance, correlation, skewness, kurtosis, percentiles and the mode.
//
// An entry's `measures` are the running states that the kernels keep for a group, and `finish` computes the aggregate
// from their results. `moments` gives a count, a mean and Σ deviation². `coMoments` gives a count, two means and the
// sum of the deviations' products. A `holistic` entry instead names a statistic that needs all of a group's values.
import { aNumber } from "../../base/checks.js";
import { at } from "../../base/collections.js";
import { choose, constant, floats, isLess, typedNull, unary } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";
import type { ColumnRef, Expr } from "../plan/expression.js";
import { aggregate, call, describeNode, isCall, literal, stripSerial } from "../plan/nodes.js";
import type { AggregateEntry, Param } from "../plan/registry.js";
import { aggregateFunction } from "./define.js";
import { coMoments, higherMoments, measurePairs, moments, unlessZero } from "./moments.js";
import { FLAG, FLOAT, NUMBER, ORDERED, POSITIVE, firstType, fixed, optional } from "./params.js";

type OneValue = [value: ColumnRef];
type Pair = [x: ColumnRef, y: ColumnRef];

const ONE = constant(1, "float");
const ZERO = constant(0, "float");
const SHARE: Param = fixed(
  { ...NUMBER, value: aNumber },
  "a share from 0 to 1",
  (share) => Number(share) >= 0 && Number(share) <= 1,
);

/**
 * Divides the sum of deviation products (the last result) by the degrees of freedom: the count minus `correction`,
 * which is 1 for a sample.
 */
function divideByDegrees(results: TypedExpr[], correction: number): TypedExpr {
  const degrees = floats.minus(at(results, 0), correction);
  return choose(isLess(ZERO, degrees), floats.divide(at(results, results.length - 1), degrees), typedNull("float"));
}

function defineSpread(name: string, correction: number, ...aliases: string[]): AggregateEntry {
  const variance = (results: TypedExpr[]): TypedExpr => divideByDegrees(results, correction);
  return {
    name,
    aliases,
    takes: [FLOAT],
    gives: "float",
    measures: (args) => args.map(moments),
    finish: name.startsWith("var") ? variance : (results) => unary("sqrt", "float", variance(results)),
  };
}

function defineCovariance(name: string, correction: number, ...aliases: string[]): AggregateEntry {
  return {
    name,
    aliases,
    takes: [FLOAT, FLOAT],
    gives: "float",
    measures: (args) => [coMoments(args)],
    finish: (results) => divideByDegrees(results, correction),
  };
}

/** Rewrites a percentile with a list of shares into a list of percentiles. */
function expandShareList(name: string): AggregateEntry["rewrite"] {
  return ([value = literal(null), shares, ...others], distinct) => {
    if (!shares || !isCall(shares, "array")) return undefined;
    const percentiles = shares.args.map((share) => aggregate(name, [value, share, ...others], distinct));
    const label = describeNode(aggregate(name, [value, shares]), stripSerial);
    return { ...call("case", call("isnull", at(percentiles, 0)), literal(null), call("array", ...percentiles)), label };
  };
}

/** The standard deviation of a sample: null for fewer than two values. */
export const stddev = aggregateFunction<OneValue>(defineSpread("stddev", 1, "stddev_samp", "std"));

/** The standard deviation of a whole population. */
export const stddevPop = aggregateFunction<OneValue>(defineSpread("stddev_pop", 0));

/** The variance of a sample: null for fewer than two values. */
export const variance = aggregateFunction<OneValue>(defineSpread("variance", 1, "var_samp"));

/** The variance of a whole population. */
export const varPop = aggregateFunction<OneValue>(defineSpread("var_pop", 0));

/** The covariance of a sample, over the rows that have both values. */
export const covarSamp = aggregateFunction<Pair>(defineCovariance("covar_samp", 1, "covar"));

/** The covariance of a whole population. */
export const covarPop = aggregateFunction<Pair>(defineCovariance("covar_pop", 0));

/** Pearson's correlation, over the rows that have both values. It is null if either value is constant. */
export const corr = aggregateFunction<Pair>({
  name: "corr",
  takes: [FLOAT, FLOAT],
  gives: "float",
  measures: measurePairs,
  finish(results) {
    // The results are (count, mean, Σ deviation²) for x, the same for y, and then the co-moments.
    const squares = floats.times(unlessZero(at(results, 2)), unlessZero(at(results, 5)));
    const correlation = floats.divide(at(results, results.length - 1), unary("sqrt", "float", squares));
    return choose(isLess(ONE, at(results, 0)), correlation, typedNull("float"));
  },
  // Spark's own `corr` fails where ours is null.
  spark([x, y], sql) {
    const pairedArgs = [`IF(${y?.sql} IS NULL, NULL, ${x?.sql})`, `IF(${x?.sql} IS NULL, NULL, ${y?.sql})`];
    return `try_divide(${sql("covar_samp", ...pairedArgs)}, sqrt(${pairedArgs.map((arg) => `nullif(${sql("var_samp", arg)}, 0)`).join(" * ")}))`;
  },
});

/** The skewness of a whole population. It is null if all values are equal. */
export const skewness = aggregateFunction<OneValue>({
  name: "skewness",
  takes: [FLOAT],
  gives: "float",
  measures: (args) => args.map(higherMoments),
  finish([count = ZERO, , squares = ZERO, cubes = ZERO]) {
    const deviation = unary("sqrt", "float", floats.divide(squares, count));
    return floats.divide(cubes, floats.times(unlessZero(squares), deviation));
  },
});

/** The excess kurtosis of a whole population, which is 0 for a normal distribution. It is null if all values are equal. */
export const kurtosis = aggregateFunction<OneValue>({
  name: "kurtosis",
  takes: [FLOAT],
  gives: "float",
  measures: (args) => args.map(higherMoments),
  finish: ([count = ZERO, , squares = ZERO, , fourths = ZERO]) =>
    floats.minus(floats.divide(floats.times(count, fourths), floats.times(unlessZero(squares), squares)), 3),
});

/** The middle value, or the mean of the middle two. */
export const median = aggregateFunction<OneValue>({
  name: "median",
  takes: [FLOAT],
  gives: "float",
  holistic: () => ({ percentile: 0.5 }),
  // Spark's own `median` accepts no window frame.
  spark: (args, sql) => sql("percentile", ...args, "0.5"),
});

/**
 * The percentile at a share from 0 to 1, interpolated between the two nearest values. An `array(…)` of shares gives a
 * list.
 */
export const percentile = aggregateFunction<[value: ColumnRef, share: number | Expr]>({
  name: "percentile",
  aliases: ["percentile_cont"],
  takes: [FLOAT, SHARE],
  gives: "float",
  rewrite: expandShareList("percentile"),
  holistic: (args) => ({ percentile: Number(at(args, 1).constant) }),
});

/** The smallest value with at least that share of the values at or below it. It is approximate only on Spark. */
export const percentileApprox = aggregateFunction<[value: ColumnRef, share: number | Expr, accuracy?: number]>({
  name: "percentile_approx",
  aliases: ["approx_percentile", "percentile_disc"],
  takes: [{ ...ORDERED, fromText: "float" }, SHARE, optional(POSITIVE)],
  gives: firstType,
  rewrite: expandShareList("percentile_approx"),
  holistic: (args) => ({ nearestRank: Number(at(args, 1).constant) }),
});

/** The most frequent value. If values tie, the smallest wins, so `deterministic` has no effect. */
export const mode = aggregateFunction<[value: ColumnRef, deterministic?: boolean]>({
  name: "mode",
  takes: [ORDERED, optional(fixed(FLAG))],
  gives: firstType,
  holistic: () => "mode",
  spark: (args, sql) => sql("mode", at(args, 0), "true"),
});
