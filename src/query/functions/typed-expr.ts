// Compiled expressions, and the operations that function definitions build them from.
//
// The kernels evaluate trees of `Code` over 64-bit words. A word is an integer, a boolean, a float's bits, or the
// dictionary code of a text or a list. A `TypedExpr` adds what is known before any row is read: the type, the bounds,
// and whether nulls occur. Those facts choose the cheapest way to group, sort and join.
import { types } from "node:util";
import { at } from "../../base/collections.js";
import { encodeStrings, stringCount } from "../../columns/strings.js";
import { NO_STRINGS, mergeBounds, hasNulls, isCoded } from "../../columns/table.js";
import type { Chunk, Column, DataType, Strings } from "../../columns/table.js";
import { toStored } from "../../columns/values.js";
import type { Scalar } from "../../columns/values.js";
import type { Binary, Unary } from "../../runtime/addon-types.js";
import type { ExprType } from "../plan/nodes.js";
import { inferResultBounds } from "./bounds.js";

/**
 * What the kernels evaluate. `row` is the row's number in the base table, `match` is the build-side row that a join found, `lookup` indexes an array, and `member`
 * searches a sorted one.
 */
export type Code =
  | { op: "column"; column: Column }
  | { op: "row" }
  | { op: "constant"; word: bigint | null }
  | { op: "match"; join: number }
  | { op: "lookup"; array: Chunk; first: number; float: boolean; arg: Code }
  | { op: "member"; array: Chunk; arg: Code }
  | { op: "unary"; name: Unary; arg: Code }
  | { op: "binary"; name: Binary; args: [Code, Code] }
  | { op: "case"; args: [Code, Code, Code] };

/** An expression with its type, its code, and what is known of its values. */
export interface TypedExpr {
  type: ExprType;
  code: Code;
  nullable: boolean;
  /** For text and lists: the strings that the codes index. Codes can be compared only if those are not plain. */
  dictionary?: Strings;
  /** `min` and `max` bound the values, or the dictionary codes. They are infinite if unknown. */
  min: number;
  max: number;
  /** For a float: all its values are small whole numbers, so their sums are exact in any order. */
  whole?: boolean;
  /** Present for a literal. */
  constant?: Scalar;
}

export const getOperands = (code: Code): readonly Code[] =>
  "arg" in code ? [code.arg] : "args" in code ? code.args : [];

/** Every node of the expressions' compiled trees, once each. */
export function listCodeNodes(exprs: readonly TypedExpr[]): Code[] {
  const parts = new Set(exprs.map(({ code }) => code));
  for (const part of parts) for (const operand of getOperands(part)) parts.add(operand);
  return [...parts];
}

/** Sums of whole floats below this are exact, for as many rows as a table can have. */
export const LARGEST_WHOLE = 2 ** 20;

/** Sets the bounds of an expression whose values are whole numbers, and marks a float as `whole` if they are small. */
function withWholeValues(expr: TypedExpr, { min, max }: Pick<TypedExpr, "min" | "max">): TypedExpr {
  if (expr.type !== "float") return { ...expr, min, max };
  return Math.max(-min, max) < LARGEST_WHOLE ? { ...expr, min, max, whole: true } : expr;
}

function createExpr(type: ExprType, code: Code, nullable: boolean): TypedExpr {
  return type === "boolean"
    ? { type, code, nullable, min: 0, max: 1 }
    : { type, code, nullable, min: -Infinity, max: Infinity };
}

/** Builds the expression for a kernel operation on `a`, with result type `type`, and infers its bounds and nulls. */
export function unary(name: Unary, type: ExprType, a: TypedExpr): TypedExpr {
  const result = createExpr(type, { op: "unary", name, arg: a.code }, a.nullable && name !== "isNull");
  if (name === "abs" && a.whole) return withWholeValues(result, { min: 0, max: Math.max(-a.min, a.max) });
  return name === "toFloat" || (name === "toInt" && a.whole) ? withWholeValues(result, a) : result;
}

/** Builds the expression for a kernel operation on `a` and `b`, and infers its bounds and nulls. */
export function binary(name: Binary, type: ExprType, a: TypedExpr, b: TypedExpr): TypedExpr {
  const mayDivideByZero = /^(remainder|divide)/.test(name) && !(b.min > 0);
  const result = createExpr(
    type,
    { op: "binary", name, args: [a.code, b.code] },
    a.nullable || b.nullable || mayDivideByZero,
  );
  const areWhole = [a, b].every((operand) => operand.type !== "float" || operand.whole);
  // Zero times a negative float is -0, which no integer represents, so such a product is not `whole`.
  const givesMinusZero = (x: TypedExpr, y: TypedExpr): boolean => x.min < 0 && y.min <= 0 && y.max >= 0;
  if (name === "multiplyFloats" && a.code !== b.code && (givesMinusZero(a, b) || givesMinusZero(b, a))) return result;
  return areWhole && type !== "boolean" ? withWholeValues(result, inferResultBounds(name, a, b)) : result;
}

/** If-then-else. The branches must have the same type and, if they are dictionary-encoded, the same dictionary. */
export function choose(condition: TypedExpr, then: TypedExpr, otherwise: TypedExpr): TypedExpr {
  const { type, dictionary } = then.type === "null" ? otherwise : then;
  if (condition.code.op === "constant")
    return { ...(condition.code.word ? then : otherwise), type, dictionary, constant: undefined };
  const min = Math.min(then.min, otherwise.min);
  const max = Math.max(then.max, otherwise.max);
  return {
    type,
    dictionary,
    min,
    max,
    whole: [then, otherwise].every((branch) => branch.whole ?? branch.constant === null),
    nullable: then.nullable || otherwise.nullable,
    code: { op: "case", args: [condition.code, then.code, otherwise.code] },
  };
}

export function typedNull(type: ExprType): TypedExpr {
  const dictionary = type !== "null" && isCoded(type) ? NO_STRINGS : undefined;
  return { type, dictionary, code: { op: "constant", word: null }, nullable: true, min: 0, max: 0, constant: null };
}

export function constant(value: Scalar, type: ExprType): TypedExpr {
  if (value === null || type === "null") return typedNull(type);
  const stored = isCoded(type) ? 0 : toStored(value, type);
  const word = type === "float" ? at(new BigInt64Array(Float64Array.of(Number(stored)).buffer), 0) : BigInt(stored);
  const dictionary = isCoded(type) ? encodeStrings([String(value)]) : undefined;
  return {
    type,
    dictionary,
    code: { op: "constant", word },
    nullable: false,
    min: Number(stored),
    max: Number(stored),
    whole: Number.isInteger(stored) && Math.abs(Number(stored)) < LARGEST_WHOLE && !Object.is(stored, -0),
    constant: value,
  };
}

export function integer(value: number | bigint): TypedExpr {
  return constant(value, "int");
}

/** The position of each row in a base table of that many. */
export function rowNumber(rows: number): TypedExpr {
  return { type: "int", code: { op: "row" }, nullable: false, min: 0, max: Math.max(0, rows - 1) };
}

/** An expression whose values come from a column, and so have its type, bounds and nulls. */
function describeStored(column: Column, code: Code): TypedExpr {
  const { type, dictionary, chunks } = column;
  const bounds = dictionary ? { min: 0, max: Math.max(0, stringCount(dictionary) - 1) } : mergeBounds(chunks);
  return {
    type,
    dictionary,
    code,
    ...bounds,
    nullable: hasNulls(column),
    whole: chunks.every((chunk) => types.isUint8Array(chunk.values)),
  };
}

export function readColumn(column: Column): TypedExpr {
  return describeStored(column, { op: "column", column });
}

/** Reads the row at `index` from a column that has one chunk. Its rows are numbered from `first`. */
export function lookUp(column: Column, index: TypedExpr, first = 0): TypedExpr {
  const expr = describeStored(column, {
    op: "lookup",
    array: at(column.chunks, 0),
    first,
    float: column.type === "float",
    arg: index.code,
  });
  return { ...expr, nullable: expr.nullable || index.nullable };
}

/** Translates dictionary codes into those of another dictionary, through `map`. */
export function recode(expr: TypedExpr, map: Uint32Array, dictionary: Strings): TypedExpr {
  return lookUp({ name: "", type: expr.type as DataType, dictionary, chunks: [{ values: map, min: 0, max: 0 }] }, expr);
}

/** Maps a float's bits to an integer that sorts as the float does. */
export const toSortableBits = (bits: bigint): bigint => (bits < 0n ? bits ^ (2n ** 63n - 1n) : bits);

/** Converts a value to an integer key, which compares and sorts as the values do. */
export function asKey(expr: TypedExpr): TypedExpr {
  if (expr.type !== "float") return { ...expr, type: "int", dictionary: undefined, constant: undefined };
  const isPlainConstant = expr.code.op === "constant" && expr.code.word !== null && Math.abs(Number(expr.constant)) > 0;
  const word = isPlainConstant && expr.code.op === "constant" ? expr.code.word : null;
  return word === null ? unary("toOrder", "int", expr) : { ...integer(toSortableBits(word)), constant: undefined };
}

/** Memoises the relabelled copies of columns, so that a column that is used twice is still one object. */
const retyped = { int: new WeakMap<Column, Column>(), float: new WeakMap<Column, Column>() };

/** Converts whole numbers between int and float. Both types store them alike, so a stored column is only relabelled. */
function asType(expr: TypedExpr, type: "int" | "float"): TypedExpr {
  const { code } = expr;
  if (code.op === "lookup") return { ...expr, type, code: { ...code, float: type === "float" } };
  if (code.op === "unary" && code.name === "toFloat") return { ...expr, type, code: code.arg };
  if (code.op !== "column") return unary(type === "int" ? "toInt" : "toFloat", type, expr);
  const column = retyped[type].get(code.column) ?? { ...code.column, type };
  retyped[type].set(code.column, column);
  return { ...expr, type, code: { op: "column", column } };
}

/**
 * Like `asKey`, but a whole float becomes its own small integer, which keeps the key's range narrow. Keys of two
 * different expressions are therefore not comparable.
 */
export function asGroupKey(expr: TypedExpr): TypedExpr {
  return expr.type === "float" && expr.whole ? { ...asType(expr, "int"), constant: undefined } : asKey(expr);
}

/** The inverse of `asGroupKey`. */
export function fromGroupKey(key: TypedExpr, original: TypedExpr): TypedExpr {
  return original.type === "float" && original.whole
    ? { ...asType(key, "float"), whole: true }
    : fromKey(key, original);
}

/** The inverse of `asKey`. */
export function fromKey(key: TypedExpr, { type, dictionary }: TypedExpr): TypedExpr {
  return type === "float" ? unary("fromOrder", type, key) : { ...key, type, dictionary };
}

export function isNull(expr: TypedExpr): TypedExpr {
  return expr.nullable ? unary("isNull", "boolean", expr) : { ...constant(false, "boolean"), constant: undefined };
}

export function not(expr: TypedExpr): TypedExpr {
  return unary("not", "boolean", expr);
}

/** Replaces null by zero, which for a boolean is false. */
export function orZero(expr: TypedExpr): TypedExpr {
  return expr.nullable
    ? { ...choose(isNull(expr), { ...expr, code: integer(0).code, min: 0, max: 0 }, expr), nullable: false }
    : expr;
}

export function toFloat(expr: TypedExpr): TypedExpr {
  if (expr.type === "float") return expr;
  if (expr.constant !== undefined) return constant(expr.constant === null ? null : Number(expr.constant), "float");
  return unary("toFloat", "float", expr);
}

/** `isLess` and `isEqual` take operands of the same type and, if they are dictionary-encoded, the same dictionary. */
export function isLess(a: TypedExpr, b: TypedExpr): TypedExpr {
  return binary("less", "boolean", asKey(a), asKey(b));
}

export function isEqual(a: TypedExpr, b: TypedExpr): TypedExpr {
  return binary("equal", "boolean", asKey(a), asKey(b));
}

/** Declares bounds that the expression's values are known to keep. Grouping by a narrow key needs no hashing. */
export function withBounds(expr: TypedExpr, min: number, max: number): TypedExpr {
  return { ...expr, min, max };
}

type Arithmetic = (a: TypedExpr | number, b: TypedExpr | number) => TypedExpr;

function createArithmetic(name: Binary, type: "int" | "float"): Arithmetic {
  const toOperand = (value: TypedExpr | number): TypedExpr =>
    typeof value === "number" ? constant(value, type) : type === "float" ? toFloat(value) : value;
  return (a, b) => binary(name, type, toOperand(a), toOperand(b));
}

/** Arithmetic on integers, dates and times. The result is an integer. */
export const ints = {
  plus: createArithmetic("add", "int"),
  minus: createArithmetic("subtract", "int"),
  times: createArithmetic("multiply", "int"),
  floorDivide: createArithmetic("quotient", "int"),
  /** The remainder of floor division, from 0 to `size - 1`. */
  floorMod: (value: TypedExpr, size: number): TypedExpr =>
    withBounds(ints.minus(value, ints.times(ints.floorDivide(value, size), size)), 0, size - 1),
};

/** Arithmetic on any numbers. The result is a float. */
export const floats = {
  plus: createArithmetic("addFloats", "float"),
  minus: createArithmetic("subtractFloats", "float"),
  times: createArithmetic("multiplyFloats", "float"),
  divide: createArithmetic("divideFloats", "float"),
};
