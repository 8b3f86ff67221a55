// Mathematical functions, and random numbers.
//
// Each entry `takes` parameters and `gives` a type. `compile` builds the call from kernel operations, in which `choose`
// is if-then-else. `expand` and `rewrite` replace the call by other calls, and `spark` writes it in Spark SQL.
import { aNumber } from "../../base/checks.js";
import { at } from "../../base/collections.js";
import type { Unary } from "../../runtime/addon-types.js";
import {
  asKey,
  binary,
  choose,
  constant,
  floats,
  integer,
  ints,
  isLess,
  typedNull,
  orZero,
  unary,
} from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";
import type { ColumnRef } from "../plan/expression.js";
import { call, literal } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import type { ScalarEntry } from "../plan/registry.js";
import { applyWindow } from "../plan/windows.js";
import { scalar } from "./define.js";
import { ANY, COUNT, FLOAT, INTEGER, NUMBER, firstType, fixed, intOrFloat, optional } from "./params.js";

type OneNumber = [value: ColumnRef];

const float = (value: number): TypedExpr => constant(value, "float");

const numberAllRows = (): Node => applyWindow(call("row_number"), { partition: [], order: [] });

function defineFloatFunction(name: string, compute: (value: TypedExpr) => TypedExpr): ScalarEntry {
  return { name, takes: [FLOAT], gives: "float", compile: (args) => compute(at(args, 0)) };
}

/** Defines a float function that is exactly the kernel operation of the same name. */
const defineKernelFunction = (name: Unary): ScalarEntry =>
  defineFloatFunction(name, (value) => unary(name, "float", value));

/** A logarithm that is null where the value is at or below `bound`, as in Spark. */
function logOrNull(name: Unary, value: TypedExpr, bound = 0): TypedExpr {
  return choose(isLess(float(bound), value), unary(name, "float", value), typedNull("float"));
}

function defineRounding(name: string, round: (value: TypedExpr) => TypedExpr): ScalarEntry {
  return {
    name,
    takes: [NUMBER],
    gives: "int",
    compile: (args) => (at(args, 0).type === "int" ? at(args, 0) : unary("toInt", "int", round(at(args, 0)))),
  };
}

/** Tests for NaN by comparing the floats' integer sort keys, in which NaN equals NaN. A null gives false. */
const isNaNumber = (value: TypedExpr): TypedExpr => orZero(binary("equal", "boolean", asKey(value), asKey(float(NaN))));

/** The absolute value. */
export const abs = scalar<OneNumber>({
  name: "abs",
  takes: [NUMBER],
  gives: firstType,
  compile([value = integer(0)], { type }) {
    return type === "int" ? choose(isLess(value, integer(0)), ints.minus(0, value), value) : unary("abs", type, value);
  },
});

/**
 * The number of the value's bucket, from 1, among `buckets` of equal width from `start` to `end`. Before the start it is 0,
 * and from the end on `buckets + 1`.
 */
export const widthBucket = scalar<
  [value: ColumnRef, start: ColumnRef | number, end: ColumnRef | number, buckets: ColumnRef | number]
>({
  name: "width_bucket",
  takes: [FLOAT, FLOAT, FLOAT, INTEGER],
  gives: "int",
  compile(args) {
    const [value, start, end, buckets] = args as [TypedExpr, TypedExpr, TypedExpr, TypedExpr];
    const both = (a: TypedExpr, b: TypedExpr): TypedExpr => binary("and", "boolean", a, b);
    const width = unary("abs", "float", floats.minus(end, start));
    const isRising = isLess(start, end);
    const hasWidth = both(isLess(float(0), width), isLess(width, float(Infinity)));
    const isNumber = binary("less", "boolean", asKey(value), asKey(float(NaN)));
    const distance = choose(isRising, floats.minus(value, start), floats.minus(start, value));
    const inside = ints.plus(unary("toInt", "int", floats.divide(floats.times(buckets, distance), width)), 1);
    const within = choose(isLess(distance, width), inside, ints.plus(buckets, 1));
    const bucket = choose(isLess(distance, float(0)), integer(0), within);
    return choose(both(both(hasWidth, isNumber), isLess(integer(0), buckets)), bucket, typedNull("int"));
  },
});

/** The sign: -1, 0 or 1. */
export const sign = scalar<OneNumber>({
  ...defineFloatFunction("sign", (value) => {
    const ifNotBelow = choose(isLess(float(0), value), float(1), value);
    return choose(isNaNumber(value), value, choose(isLess(value, float(0)), float(-1), ifNotBelow));
  }),
  aliases: ["signum"],
});

/** The nearest integer at or below the value. */
export const floor = scalar<OneNumber>(defineRounding("floor", (value) => unary("floor", "float", value)));

/** The nearest integer at or above the value. */
export const ceil = scalar<OneNumber>({
  ...defineRounding("ceil", (value) => floats.minus(0, unary("floor", "float", floats.minus(0, value)))),
  aliases: ["ceiling"],
});

/** Rounds to `decimals` places, with halves away from zero. Negative `decimals` round to tens, hundreds and so on. */
export const round = scalar<[value: ColumnRef, decimals?: number]>({
  name: "round",
  takes: [NUMBER, optional(COUNT, 0)],
  gives: firstType,
  compile: (args, { type }) => binary(type === "int" ? "roundInt" : "round", type, at(args, 0), at(args, 1)),
});

/** The square root. */
export const sqrt = scalar<OneNumber>(defineKernelFunction("sqrt"));

/** The cube root. */
export const cbrt = scalar<OneNumber>(defineKernelFunction("cbrt"));

/** e to the power of the value. */
export const exp = scalar<OneNumber>(defineKernelFunction("exp"));

/** The sine of an angle in radians. */
export const sin = scalar<OneNumber>(defineKernelFunction("sin"));

/** The cosine of an angle in radians. */
export const cos = scalar<OneNumber>(defineKernelFunction("cos"));

/** The hyperbolic tangent. */
export const tanh = scalar<OneNumber>(defineKernelFunction("tanh"));

/** The natural logarithm. Like the other logarithms, it is null where it is not defined. */
export const ln = scalar<OneNumber>(defineFloatFunction("ln", (value) => logOrNull("ln", value)));

/** With one argument, the natural logarithm. With two, the first is the base. */
export const log = scalar<[baseOrValue: ColumnRef | number, value?: ColumnRef]>({
  name: "log",
  takes: [FLOAT, optional(FLOAT)],
  gives: "float",
  compile(args) {
    const first = logOrNull("ln", at(args, 0));
    return args[1] ? floats.divide(logOrNull("ln", args[1]), first) : first;
  },
  spark: ([base, value], sql) => (base && value ? sql("log", `nullif(${base.sql}, 1)`, value) : sql("ln", base ?? "")),
});

/** The logarithm to the base 2. */
export const log2 = scalar<OneNumber>(
  defineFloatFunction("log2", (value) => floats.divide(logOrNull("ln", value), Math.LN2)),
);

/** The logarithm to the base 10. */
export const log10 = scalar<OneNumber>(defineFloatFunction("log10", (value) => logOrNull("log10", value)));

/** The natural logarithm of 1 plus the value. */
export const log1p = scalar<OneNumber>(defineFloatFunction("log1p", (value) => logOrNull("log1P", value, -1)));

/** The base to the power of the exponent. */
export const pow = scalar<[base: ColumnRef | number, exponent: ColumnRef | number]>({
  name: "pow",
  aliases: ["power"],
  takes: [FLOAT, FLOAT],
  gives: "float",
  compile: (args) => binary("power", "float", at(args, 0), at(args, 1)),
});

/** The remainder, with the sign of the value, as `%` gives it. */
export const mod = scalar<[value: ColumnRef, divisor: ColumnRef | number]>({
  name: "mod",
  takes: [NUMBER, NUMBER],
  gives: intOrFloat,
  expand: (args) => call("%", ...args),
});

/** The remainder, which for a positive divisor is never negative. */
export const pmod = scalar<[value: ColumnRef, divisor: ColumnRef | number]>({
  name: "pmod",
  takes: [NUMBER, NUMBER],
  gives: intOrFloat,
  expand(args) {
    const remainder = call("%", ...args);
    const raised = call("%", call("+", remainder, at(args, 1)), at(args, 1));
    return call("case", call("<", remainder, literal(0)), raised, remainder);
  },
});

/** The same as `/`, which gives null for a divisor of zero. */
export const tryDivide = scalar<[value: ColumnRef, divisor: ColumnRef | number]>({
  name: "try_divide",
  takes: [NUMBER, NUMBER],
  gives: "float",
  expand: (args) => call("/", ...args),
});

/** Whether the value is NaN. For a null, the result is false. */
export const isnan = scalar<OneNumber>({ ...defineFloatFunction("isnan", isNaNumber), gives: "boolean" });

/** The value, or `other` where the value is NaN. */
export const nanvl = scalar<[value: ColumnRef, other: ColumnRef | number]>({
  name: "nanvl",
  takes: [FLOAT, FLOAT],
  gives: "float",
  compile: (args) => choose(isNaNumber(at(args, 0)), at(args, 1), at(args, 0)),
});

/** The number π. */
export const pi = scalar<[]>({ name: "pi", takes: [], gives: "float", compile: () => float(Math.PI) });

/**
 * A counter-based random number: a hash of a seed and the row's number, so it does not depend on how rows are split
 * among threads.
 */
scalar({
  name: "draw",
  isInternal: true,
  takes: [fixed(INTEGER), ANY],
  gives: "float",
  compile([seed, row = integer(0)]) {
    // Multiplying by the golden ratio makes the streams of different seeds start far apart.
    const start = BigInt.asIntN(62, (BigInt(seed?.constant as number) + 1n) * 0x9e37_79b9_7f4a_7c15n);
    return unary("scramble", "float", ints.plus(integer(start), row));
  },
  spark: (args) => `rand(${BigInt(at(args, 0).constant as number)}L)`,
});

/** An increasing number for each row, from 0. On a cluster it is computed in one partition. */
export const monotonicallyIncreasingId = scalar<[]>({
  name: "monotonically_increasing_id",
  takes: [],
  gives: "int",
  rewrite: () => ({ ...call("-", numberAllRows(), literal(1)), label: "monotonically_increasing_id()" }),
});

/** A random number from 0 up to 1 for each row. With a seed, it is the same in every run on the same rows. */
export const rand = scalar<[seed?: number]>({
  name: "rand",
  aliases: ["random"],
  takes: [optional({ ...INTEGER, value: aNumber })],
  gives: "float",
  rewrite([seed = literal(Math.floor(Math.random() * 2 ** 31))]) {
    return { ...call("draw", seed, numberAllRows()), label: "rand()" };
  },
});
