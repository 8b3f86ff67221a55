// The measures from which the statistical aggregates are computed. Each row enters as a group of its own: a count of 1,
// its value as the mean, and no deviation.
import { at } from "../../base/collections.js";
import type { Measure } from "../exec/measures.js";
import { choose, constant, isEqual, isNull, typedNull } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";

const ONE = constant(1, "float");
const ZERO = constant(0, "float");

export const moments = (value: TypedExpr): Measure => ({ name: "moments", inputs: [ONE, value, ZERO] });
export const coMoments = (args: TypedExpr[]): Measure => ({ name: "coMoments", inputs: [ONE, ...args, ZERO] });
export const higherMoments = (value: TypedExpr): Measure => ({
  name: "higherMoments",
  inputs: [ONE, value, ZERO, ZERO, ZERO],
});

/** The moments of one of two values, over the rows that have both. */
export function measurePaired(args: TypedExpr[], side: number): Measure {
  const other = at(args, 1 - side);
  return moments(other.nullable ? choose(isNull(other), typedNull("float"), at(args, side)) : at(args, side));
}

/** The moments of the first value, those of the second, and then their co-moments. */
export function measurePairs(args: TypedExpr[]): Measure[] {
  return [measurePaired(args, 0), measurePaired(args, 1), coMoments(args)];
}

export const unlessZero = (value: TypedExpr): TypedExpr => choose(isEqual(value, ZERO), typedNull("float"), value);
