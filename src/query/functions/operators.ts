// The internal functions behind SQL's operators and the methods of `Expr`: arithmetic, comparisons, logic, CASE and
// casts. The last few are helpers that only the planner's rewrites call.
//
// Each entry `takes` parameters and `gives` a type. `expand` may replace the call once its arguments' types are known,
// `compile` builds it from kernel operations, `apply` computes it in JavaScript, and `spark` writes it in Spark SQL.
import { at, range } from "../../base/collections.js";
import type { DataType } from "../../columns/table.js";
import { canonicalInteger } from "../../columns/values.js";
import { RateloomError } from "../../base/errors.js";
import type { Binary } from "../../runtime/addon-types.js";
import { binary, constant, choose, isLess, isNull, not, typedNull, orZero, toFloat } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";
import { getArgs, badQuery, call, cast, isCall, literal } from "../plan/nodes.js";
import type { Node, TypedNode } from "../plan/nodes.js";
import type { ScalarEntry, SparkArg, DescribeCall } from "../plan/registry.js";
import { FLOAT_DIGITS, compareExactly, isRounded } from "../plan/decimals.js";
import { coerce, expectOrdered, expectType, coerceToCommonType } from "../plan/types.js";
import { scalar } from "./define.js";
import { ANY, BOOLEAN, INTEGER, LIST, NUMBER, firstType, unifyTypes, intOrFloat, repeated } from "./params.js";
import { fromText } from "./spelling.js";

function defineOperator(name: string, entry: Omit<ScalarEntry, "name">): void {
  const infix = (args: SparkArg[]): string => `(${args.map(({ sql }) => sql).join(` ${name} `)})`;
  scalar({ name, isInternal: true, spark: infix, ...entry });
}

/**
 * Emulates decimal arithmetic. In SQL `0.1 + 0.2` is exactly 0.3, so the float result is rounded to the scale that a
 * decimal would have. A node's `scale` is its number of digits after the point, and is absent for an ordinary float.
 */
function expandDecimalArithmetic(name: string, args: TypedNode[]): TypedNode | undefined {
  const [left, right] = args.map(({ type, scale }) => (type === "int" ? 0 : scale));
  if (left === undefined || right === undefined || intOrFloat(args) === "int") return undefined;
  const scale = name === "*" ? left + right : Math.max(left, right);
  if (scale > FLOAT_DIGITS || args.some((arg) => isCall(arg, "interval") || isRounded(arg))) return undefined;
  const plain: TypedNode = { kind: "call", name, args, type: "float", scale };
  const decimals: TypedNode = { kind: "literal", value: scale, type: "int" };
  return scale === 0 ? plain : { ...plain, name: "round", args: [plain, decimals] };
}

/** Expands `+` and `-` on a time and an interval, on a date and a count of days, or on two dates. */
function expandDateArithmetic(name: string, [left, right]: TypedNode[]): Node | undefined {
  if (!left || !right || (name !== "+" && name !== "-")) return undefined;
  if (isCall(right, "interval")) return addInterval(left, getArgs(right), name === "-" ? -1n : 1n);
  if (left.type === "date" && right.type === "int") return call(name === "+" ? "date_add" : "date_sub", left, right);
  if (name === "-") return left.type === "date" && right.type === "date" ? call("datediff", left, right) : undefined;
  return isCall(left, "interval") || (right.type === "date" && left.type === "int")
    ? call("+", right, left)
    : undefined;
}

/** A date plus whole months and days stays a date. Anything else gives a timestamp. */
function addInterval(time: TypedNode, amounts: Node[], sign: bigint): Node {
  const [months = 0n, days = 0n, micros = 0n] = amounts.map((amount) =>
    amount.kind === "literal" ? sign * BigInt(amount.value as bigint) : 0n,
  );
  if (time.type !== "date" || micros !== 0n)
    return call("shift_time", time, literal(months), literal(days * 86_400_000_000n + micros));
  return call("date_add", months === 0n ? time : call("add_months", time, literal(months)), literal(days));
}

function defineArithmetic(
  name: string,
  intOperation: Binary,
  floatOperation: Binary,
  entry: Partial<ScalarEntry> = {},
): void {
  defineOperator(name, {
    takes: [NUMBER, NUMBER],
    gives: intOrFloat,
    expand: (args) => expandDateArithmetic(name, args) ?? expandDecimalArithmetic(name, args),
    compile: (args, { type }) =>
      type === "int"
        ? binary(intOperation, type, at(args, 0), at(args, 1))
        : binary(floatOperation, type, toFloat(at(args, 0)), toFloat(at(args, 1))),
    ...entry,
  });
}

defineArithmetic("+", "add", "addFloats");
defineArithmetic("-", "subtract", "subtractFloats");
defineArithmetic("*", "multiply", "multiplyFloats");
// Spark's `try_` forms give null for a divisor of zero.
defineArithmetic("%", "remainder", "remainderOfFloats", { spark: (args, sql) => sql("try_mod", ...args) });
defineArithmetic("/", "divide", "divideFloats", {
  gives: "float",
  expand: undefined,
  spark: (args, sql) => sql("try_divide", ...args),
});

defineOperator("div", {
  takes: [NUMBER, NUMBER],
  gives: "int",
  expand: (args) =>
    args.some(({ type }) => type === "float")
      ? { kind: "cast", to: "int", lenient: false, args: [call("/", ...args)] }
      : undefined,
  compile: (args) => binary("divide", "int", at(args, 0), at(args, 1)),
  spark: (args) => `(${at(args, 0).sql} div nullif(${at(args, 1).sql}, 0))`,
});

/** An interval is never evaluated: `+` and `-` expand it away, and the typing pass refuses it anywhere else. */
defineOperator("interval", { takes: [INTEGER, INTEGER, INTEGER], gives: "int" });

/**
 * When an integer column is compared with a literal such as '7', converts the literal, so that the column need not be
 * cast to text.
 */
export function parseIntegerLiterals(args: TypedNode[]): TypedNode[] {
  if (!args.some(({ kind, type }) => type === "int" && kind !== "literal")) return args;
  return args.map((arg) => {
    const value = arg.kind === "literal" && typeof arg.value === "string" ? canonicalInteger(arg.value) : undefined;
    return value === undefined ? arg : { kind: "literal", value, type: "int" };
  });
}

/**
 * In Spark's dialect, text that is compared with an integer is cast to one, so `'07' = 7`. That is skipped if both
 * sides are columns, which may hold ids. All other comparisons go to `compareExactly`.
 */
function expandEquality(name: string): ScalarEntry["expand"] {
  return (args, _, coercesText) => {
    const areLiterals = (type: string): boolean => args.every((arg) => arg.type !== type || arg.kind === "literal");
    const isMixed = args.some(({ type }) => type === "text") && args.some(({ type }) => type === "int");
    if (!coercesText || !isMixed || !(areLiterals("text") || areLiterals("int"))) return compareExactly(name, args);
    const asInteger = (arg: TypedNode): Node =>
      arg.kind === "literal" ? literal(fromText(String(arg.value), "int")) : coerce(arg, "int", true);
    return { kind: "call", name, args: args.map((arg) => (arg.type === "text" ? asInteger(arg) : arg)) };
  };
}

const EQUALITY = {
  takes: [ANY, ANY],
  check: (args: TypedNode[], what: DescribeCall) => unifyTypes(parseIntegerLiterals(args), what),
  gives: "boolean",
} as const;

defineOperator("=", { ...EQUALITY, expand: expandEquality("="), compile: (args, { compare }) => compare("=", args) });

/** Equality under which null equals null. */
defineOperator("<=>", {
  ...EQUALITY,
  expand: expandEquality("<=>"),
  async compile(args, { compare }) {
    const areNull = binary("and", "boolean", isNull(at(args, 0)), isNull(at(args, 1)));
    return binary("or", "boolean", areNull, orZero(await compare("=", args)));
  },
});

defineOperator("in", {
  ...EQUALITY,
  expand: expandEquality("in"),
  takes: [repeated(ANY)],
  compile: (args, { isIn }) => isIn(args),
  spark: ([value, ...options], sql) => (options.length === 0 ? "false" : `(${value?.sql} ${sql("IN", ...options)})`),
});

for (const name of ["<", "<="] as const) {
  defineOperator(name, {
    ...EQUALITY,
    expand: (args) => compareExactly(name, args),
    check: (args, what) =>
      coerceToCommonType(parseIntegerLiterals(args), what, false).map((arg) => expectOrdered(arg, what)),
    compile: (args, { compare }) => compare(name, args),
  });
}

for (const name of ["and", "or"] as const) {
  defineOperator(name, {
    takes: [BOOLEAN, BOOLEAN],
    gives: "boolean",
    compile: (args) => binary(name, "boolean", at(args, 0), at(args, 1)),
  });
}

defineOperator("not", {
  takes: [BOOLEAN],
  gives: "boolean",
  compile: (args) => not(at(args, 0)),
  spark: (args) => `(NOT ${at(args, 0).sql})`,
});

/** The arguments are condition, value, condition, value, …, and a default. */
defineOperator("case", {
  takes: [repeated(ANY)],
  check(given, what) {
    const isCondition = (index: number): boolean => index % 2 === 0 && index + 1 < given.length;
    const values = given.filter((_, index) => !isCondition(index));
    const type = firstType(unifyTypes(values, what));
    return given.map((arg, index) => (isCondition(index) ? expectType(arg, ["boolean"], what) : coerce(arg, type)));
  },
  gives: (args) => at(args, args.length - 1).type,
  branches: (args) => args,
  spark(args) {
    const branch = (index: number): string => `WHEN ${at(args, 2 * index).sql} THEN ${at(args, 2 * index + 1).sql}`;
    return `(CASE ${range(args.length >> 1)
      .map(branch)
      .join(" ")} ELSE ${at(args, args.length - 1).sql} END)`;
  },
});

/** Casts from text to a date, a time or a boolean. A cast is a node of its own kind, which uses these entries only for their `apply`. */
for (const name of ["cast", "try_cast"]) {
  defineOperator(name, {
    takes: [ANY],
    gives: "text",
    apply([value]: [string], _, result: DataType) {
      const cast = fromText(value, result as "date");
      if (cast !== null || name === "try_cast") return cast;
      const cure = "Use try_cast to get null for such values.";
      throw new RateloomError("BAD_INPUT", `cannot cast ${JSON.stringify(value)} to ${result}. ${cure}`);
    },
  });
}

/**
 * The range check of a sized cast. The arguments are a number, its least and greatest allowed values, and an error
 * message. A number out of range raises that error, or becomes null if the message is null.
 */
defineOperator("in_range", {
  takes: [NUMBER, NUMBER, NUMBER, ANY],
  check: (args) => args.map((arg, index) => (index === 1 || index === 2 ? coerce(arg, firstType(args)) : arg)),
  gives: firstType,
  async compile(args, { perValue, type }) {
    const [value, least, greatest, message] = args as [TypedExpr, TypedExpr, TypedExpr, TypedExpr];
    if (type === "int" && value.min >= least.min && value.max <= greatest.max) return value;
    const isOutside = binary("or", "boolean", isLess(value, least), isLess(greatest, value));
    // `perValue` runs `apply`, which throws, for each value that is not null. So the values in range are made null.
    const outside = choose(isOutside, value, typedNull(type));
    return choose(isOutside, message.constant === null ? typedNull(type) : await perValue([outside, message]), value);
  },
  apply([, message]: [number, string]) {
    throw new RateloomError("OVERFLOW", message);
  },
  spark([value, least, greatest, message]) {
    const outside = message?.constant === null ? "NULL" : `raise_error(${message?.sql})`;
    return `IF(${value?.sql} NOT BETWEEN ${least?.sql} AND ${greatest?.sql}, ${outside}, ${value?.sql})`;
  },
});

/**
 * A cast to DECIMAL. The arguments are a value, and whether bad text gives null. Decimals are stored as floats, so an
 * integer that would be rounded is refused.
 */
defineOperator("to_decimal", {
  takes: [ANY, BOOLEAN],
  gives: "float",
  expand([value = literal(null) as TypedNode, isLenient]) {
    const float = cast(value, "float", isLenient?.kind === "literal" && isLenient.value === true);
    if (value.type !== "int" && value.type !== "text" && !isRounded(value)) return float;
    const problem = "a decimal is a float here, and would round a number past 2^53. Cast it to bigint or to double.";
    return call(
      "in_range",
      float,
      literal(Number.MIN_SAFE_INTEGER),
      literal(Number.MAX_SAFE_INTEGER),
      literal(problem),
    );
  },
});

/** Spark 3's cast to an integer, which gives null for bad text, but cuts the decimals off text such as '3.5'. */
defineOperator("lenient_int", {
  takes: [ANY],
  gives: "int",
  expand([value = literal(null) as TypedNode]) {
    const whole = call(
      "regexp_replace",
      value,
      literal(String.raw`^(\s*[-+]?)(?=\.?\d)(\d*)\.\d*\s*$`),
      literal("$10$2"),
    );
    return value.type === "text"
      ? call("coalesce", cast(value, "int", true), cast(whole, "int", true))
      : cast(value, "int", true);
  },
});

/** Replaces a null list by an empty one. */
defineOperator("or_empty", {
  takes: [LIST],
  gives: firstType,
  async compile(args, { share, type }) {
    const shared = await share([at(args, 0), constant("[]", type)]);
    return choose(isNull(at(shared, 0)), at(shared, 1), at(shared, 0));
  },
  spark: (args, sql) => sql("coalesce", ...args, "array()"),
});

/** Fails the query with a message, if any row evaluates it. */
defineOperator("fail", {
  takes: [ANY],
  gives: "boolean",
  apply([message]: [string]) {
    throw badQuery(message);
  },
  spark: (args, sql) => `CAST(${sql("raise_error", ...args)} AS BOOLEAN)`,
});
