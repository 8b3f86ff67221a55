// The aggregates of a least-squares line of y on x. All use only the rows that have both values.
import { at } from "../../base/collections.js";
import type { ColumnRef } from "../plan/expression.js";
import type { AggregateEntry } from "../plan/registry.js";
import { aggregateFunction } from "./define.js";
import { coMoments, measurePaired, measurePairs, unlessZero } from "./moments.js";
import { FLOAT } from "./params.js";
import { asKey, choose, constant, floats, isEqual, isNull, orZero, typedNull } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";

type Pair = [y: ColumnRef, x: ColumnRef];

const ZERO = constant(0, "float");

/** `finish` gets the results of the measures, the first of which is a count. Without rows, the aggregate is null. */
function define(
  name: string,
  measures: AggregateEntry["measures"],
  finish: (result: (index: number) => TypedExpr) => TypedExpr,
): AggregateEntry {
  return {
    name,
    takes: [FLOAT, FLOAT],
    gives: "float",
    measures,
    finish: (results) =>
      choose(
        isEqual(at(results, 0), ZERO),
        typedNull("float"),
        finish((index) => at(results, index)),
      ),
  };
}

/** One of the moments of y (side 0) or x (side 1). */
function defineMoment(name: string, side: number, moment: "mean" | "squares"): AggregateEntry {
  return define(
    name,
    (args) => [measurePaired(args, side)],
    (result) => result(moment === "mean" ? 1 : 2),
  );
}

/** `finish` gets the line's slope, and the means of y and x. */
function defineLine(name: string, finish: (slope: TypedExpr, y: TypedExpr, x: TypedExpr) => TypedExpr): AggregateEntry {
  return define(
    name,
    (args) => [coMoments(args), measurePaired(args, 1)],
    (result) => finish(floats.divide(result(3), unlessZero(result(6))), result(1), result(2)),
  );
}

/** The number of rows that have both values. The other `regr_` functions use only those rows. */
export const regrCount = aggregateFunction<Pair>({
  name: "regr_count",
  takes: [FLOAT, FLOAT],
  gives: "int",
  empty: 0,
  measures: ([y = ZERO, x = ZERO]) => [{ name: "count", inputs: [choose(isNull(x), typedNull("int"), asKey(y))] }],
  finish: (results) => orZero(at(results, 0)),
});

/** The slope of the least-squares line of y on x. It is null if x is constant. */
export const regrSlope = aggregateFunction<Pair>(defineLine("regr_slope", (slope) => slope));

/** That line's y where x is 0. */
export const regrIntercept = aggregateFunction<Pair>(
  defineLine("regr_intercept", (slope, y, x) => floats.minus(y, floats.times(slope, x))),
);

/** The share of y's variance that the line explains. It is null if x is constant, and otherwise 1 if y is. */
export const regrR2 = aggregateFunction<Pair>(
  define("regr_r2", measurePairs, (result) => {
    const explained = floats.divide(floats.times(result(9), result(9)), floats.times(result(2), result(5)));
    const share = choose(isEqual(result(2), ZERO), constant(1, "float"), explained);
    return choose(isEqual(result(5), ZERO), typedNull("float"), share);
  }),
);

/** The mean of x. */
export const regrAvgx = aggregateFunction<Pair>(defineMoment("regr_avgx", 1, "mean"));

/** The mean of y. */
export const regrAvgy = aggregateFunction<Pair>(defineMoment("regr_avgy", 0, "mean"));

/** The sum of x's squared deviations from its mean. */
export const regrSxx = aggregateFunction<Pair>(defineMoment("regr_sxx", 1, "squares"));

/** The sum of y's squared deviations from its mean. */
export const regrSyy = aggregateFunction<Pair>(defineMoment("regr_syy", 0, "squares"));

/** The sum of the products of x's and y's deviations. */
export const regrSxy = aggregateFunction<Pair>(
  define(
    "regr_sxy",
    (args) => [coMoments(args)],
    (result) => result(3),
  ),
);
