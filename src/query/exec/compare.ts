// Compiles comparisons and IN. Where it can, it converts the constant to the column's stored form, so that a row
// costs one integer comparison. Dictionaries are sorted, so codes compare as their texts do.
import { at } from "../../base/collections.js";
import { sharedCopy } from "../../columns/shared.js";
import { locateString } from "../../columns/strings.js";
import { chunkFromValues } from "../../columns/values.js";
import type { Scalar } from "../../columns/values.js";
import { tableFromBatches } from "../../runtime/batches.js";
import { toStoredType } from "../plan/types.js";
import { applyNatively } from "./appliers.js";
import { encodePlain, shareDictionary } from "./casts.js";
import { buildOnColumns, probe } from "./join.js";
import { compilePerValue } from "./per-value.js";
import type { CompileScope } from "./scope.js";
import {
  asGroupKey,
  asKey,
  binary,
  toSortableBits,
  choose,
  integer,
  isLess,
  isNull,
  typedNull,
} from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";

/**
 * Compiles a comparison of two operands, which must have the same type. Each is converted to a key: an integer that
 * sorts as the values do. An operand's `constant` is set if it is a literal, and its `whole` if it is a float with only
 * small whole values.
 */
export async function compare(
  operator: "=" | "<" | "<=",
  args: readonly TypedExpr[],
  scope: CompileScope,
): Promise<TypedExpr> {
  const sides = [...args];
  if (sides.some(({ dictionary }) => dictionary?.isPlain)) {
    const order = await compilePerValue(applyNatively({ function: "compare", type: "int", args: sides }), scope);
    return compare(operator, [order, integer(0)], scope);
  }
  const literalSide = sides.findIndex(({ constant }) => typeof constant === "string");
  const dictionary = literalSide < 0 ? undefined : sides[1 - literalSide]?.dictionary;
  if (dictionary) {
    // A literal that is not in the dictionary falls between `code - 1` and `code`. It is rounded up in `x < literal`
    // and `literal <= x`, and otherwise down, which keeps the result. For "=" it becomes -1, which is no text's code.
    const { code, found } = locateString(dictionary, String(at(sides, literalSide).constant));
    const roundsUp = (operator === "<") === (literalSide === 1);
    sides[literalSide] = integer(found ? code : operator === "=" ? -1 : roundsUp ? code : code - 1);
  }
  const limitSide = sides.findIndex(
    ({ type, constant }) => type === "float" && Math.abs(Number(constant ?? NaN)) < 2 ** 31,
  );
  if (limitSide >= 0 && at(sides, 1 - limitSide).whole) {
    // Whole floats, such as star ratings, are compared as the integers that store them, which `asGroupKey` gives. The
    // constant is rounded as above: `x < 3.5` becomes `x < 4`. For "=" a fraction becomes 2^31, which no value equals.
    const limit = Number(at(sides, limitSide).constant);
    const roundsUp = (operator === "<") === (limitSide === 1);
    const whole =
      operator === "=" && !Number.isInteger(limit) ? 2 ** 31 : roundsUp ? Math.ceil(limit) : Math.floor(limit);
    sides[1 - limitSide] = asGroupKey(at(sides, 1 - limitSide));
    // Adding 0 turns -0 into 0.
    sides[limitSide] = integer(whole + 0);
  }
  // Codes of two texts are comparable only once they refer to the same dictionary.
  const words = (dictionary ? sides : await shareDictionary(sides, scope)).map(asKey);
  return binary(
    ({ "=": "equal", "<": "less", "<=": "lessOrEqual" } as const)[operator],
    "boolean",
    at(words, 0),
    at(words, 1),
  );
}

/**
 * For `value IN (option, …)`, converts one constant option to a key that is comparable with the value's keys. Returns
 * no key if nothing can equal the option: it is null, or a text that is not in the value's dictionary.
 */
function encodeOption({ type, dictionary }: TypedExpr, { constant, code }: TypedExpr): bigint[] {
  if (code.op !== "constant" || code.word === null) return [];
  // `code.word` has the constant's 64 bits. -0 takes the bits of 0, and every NaN those of the standard NaN.
  if (type === "float")
    return [toSortableBits(Number(constant) === 0 ? 0n : Number.isNaN(constant) ? 0x7ff8n << 48n : code.word)];
  const location = dictionary && locateString(dictionary, String(constant));
  return !location ? [code.word] : location.found ? [BigInt(location.code)] : [];
}

function buildOrTree(conditions: readonly TypedExpr[]): TypedExpr {
  if (conditions.length === 1) return at(conditions, 0);
  const half = conditions.length >> 1;
  return binary("or", "boolean", buildOrTree(conditions.slice(0, half)), buildOrTree(conditions.slice(half)));
}

/**
 * Compiles `value IN (option, …)`. The constant options become one search of a sorted array, and any others are
 * compared one by one.
 */
export async function compileIn(args: readonly TypedExpr[], scope: CompileScope): Promise<TypedExpr> {
  const value = await encodePlain(at(args, 0), scope.job);
  const options = args.slice(1);
  const words = options
    .filter(({ constant }) => constant !== undefined)
    .flatMap((option) => encodeOption(value, option));
  const array = { values: sharedCopy(BigInt64Array.from(words).sort()), min: 0, max: 0 };
  const member: TypedExpr = {
    type: "boolean",
    code: { op: "member", array, arg: asKey(value).code },
    nullable: value.nullable,
    min: 0,
    max: 1,
  };
  // As SQL requires, a null option makes the result null where it would be false.
  const tests = options.some(({ constant }) => constant === null) ? [member, typedNull("boolean")] : [member];
  for (const option of options)
    if (option.constant === undefined) tests.push(await compare("=", [value, option], scope));
  return buildOrTree(tests);
}

/**
 * Compiles `(a, b) IN ((1, 2), …)` for constants that are not null, as a join. A row with a null gives null if its other
 * values match, and false otherwise. So the table also has each option with null in every place where a row may.
 */
export async function compileInRows(
  values: readonly TypedExpr[],
  options: readonly Scalar[][],
  { pipeline, job }: CompileScope,
): Promise<TypedExpr> {
  const keys = await Promise.all(values.map((value) => encodePlain(value, job)));
  const rows = keys.reduce(
    (all, { nullable }, place) => (nullable ? [...all, ...all.map((row) => row.with(place, null))] : all),
    options,
  );
  const fields = keys.map(({ type }, place) => ({ name: String(place), type: toStoredType(type) }));
  const chunks = fields.map(({ type }, place) =>
    chunkFromValues(
      rows.map((row) => row[place]),
      type,
    ),
  );
  const table = await tableFromBatches(fields, [{ length: rows.length, chunks }], job);
  const built = await buildOnColumns(table, keys.length, true, job);
  const probeKeys = keys.map((expr) => ({ expr, nullsMatch: true }));
  const isFound = isLess(integer(0), (await probe(pipeline, probeKeys, built, "count", job)).match);
  const nullTests = keys.filter(({ nullable }) => nullable).map(isNull);
  if (nullTests.length === 0) return isFound;
  return choose(binary("and", "boolean", isFound, buildOrTree(nullTests)), typedNull("boolean"), isFound);
}
