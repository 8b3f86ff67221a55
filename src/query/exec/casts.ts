// Compiles casts, and re-encodes dictionary-encoded values with a common dictionary.
import { at } from "../../base/collections.js";
import type { DataType } from "../../columns/table.js";
import { RateloomError } from "../../base/errors.js";
import { canConcatenate, PlainStrings, mergeDictionaries, sortStrings } from "../../runtime/dictionaries.js";
import type { Job } from "../../runtime/job.js";
import { fromText, isTime } from "../functions/spelling.js";
import { applyInJavaScript, applyNatively } from "./appliers.js";
import { compilePerValue } from "./per-value.js";
import type { CompileScope } from "./scope.js";
import {
  asKey,
  binary,
  choose,
  constant,
  floats,
  integer,
  ints,
  isNull,
  not,
  typedNull,
  recode,
  toFloat,
  unary,
} from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";

const MICROS_PER_SECOND = 1_000_000;
const MICROS_PER_DAY = 86_400 * MICROS_PER_SECOND;

/** An integer counts as seconds since 1970. */
function toDate(expr: TypedExpr): TypedExpr {
  return expr.type === "date"
    ? expr
    : binary("quotient", "date", expr, integer(expr.type === "int" ? 86_400 : MICROS_PER_DAY));
}

/** As seconds since 1970 this is the year 5138, and as milliseconds the year 1973. */
const LEAST_MILLISECONDS = 1e11;

/**
 * Warns if numbers that are cast to times are too large to be seconds since 1970. It uses their bounds, and reads no
 * rows.
 */
function noteMilliseconds({ code, min, max }: TypedExpr, { job, guards }: CompileScope): void {
  // The upper bound of a computed value, or of one inside a CASE, may be far above any real value. There the lower
  // bound is used.
  const reached = guards.length === 0 && (code.op === "column" || code.op === "lookup") ? max : min;
  if (reached < LEAST_MILLISECONDS || !Number.isFinite(reached)) return;
  const [unit, divisor] = reached < 1e14 ? ["milli", 1e3] : reached < 1e17 ? ["micro", 1e6] : ["nano", 1e9];
  job.note(
    `numbers count as seconds since 1970, and some of these look like ${unit}seconds. If they are, use timestamp_seconds(x / ${divisor}).`,
  );
}

/** Compiles a cast that is no native function. With `lenient`, as in `try_cast`, bad text or a float that fits no integer becomes null. */
export async function castTo(expr: TypedExpr, to: DataType, scope: CompileScope, lenient: boolean): Promise<TypedExpr> {
  const from = expr.type;
  if (from === "null") return typedNull(to);
  if (from === "text") {
    const value = typeof expr.constant === "string" ? fromText(expr.constant, to as "date") : null;
    if (value !== null) return constant(value, to);
    const inJavaScript = applyInJavaScript(lenient ? "try_cast" : "cast", [expr], to);
    if (!isTime(to) || !expr.dictionary?.isPlain) return compilePerValue(inJavaScript, scope);
    // Of many times, JavaScript sees only those that name a zone, or need an error.
    const time = await compilePerValue(applyNatively({ function: "readTime", type: to, args: [expr] }), scope);
    const guards = [...scope.guards, isNull(time)];
    return choose(isNull(time), await compilePerValue(inJavaScript, { ...scope, guards }), time);
  }
  if ((from === "int" || from === "float") && (to === "date" || to === "timestamp")) noteMilliseconds(expr, scope);
  switch (`${from} ${to}`) {
    case "int float":
    case "boolean float":
      return toFloat(expr);
    case "float int": {
      // `asKey` maps a float to an integer that sorts as the float does, with NaN last.
      const fits = binary("less", "boolean", asKey(unary("abs", "float", expr)), asKey(constant(2 ** 63, "float")));
      return unary("toInt", "int", lenient ? choose(fits, expr, typedNull("float")) : expr);
    }
    case "boolean int":
      return asKey(expr);
    case "int boolean":
    case "float boolean":
      return not(binary("equal", "boolean", asKey(expr), integer(0)));
    case "int date":
    case "timestamp date":
      return toDate(expr);
    case "int timestamp":
    case "date timestamp":
      return binary("multiply", to, expr, integer(from === "int" ? MICROS_PER_SECOND : MICROS_PER_DAY));
    case "float timestamp":
      return unary("toInt", to, floats.times(expr, MICROS_PER_SECOND));
    case "timestamp int":
      return binary("quotient", to, expr, integer(MICROS_PER_SECOND));
    default:
      throw new RateloomError("INTERNAL", `${from} cannot be cast to ${to}`);
  }
}

/** Gives plain text a sorted dictionary, so that its codes can be compared. */
export async function encodePlain(expr: TypedExpr, job: Job): Promise<TypedExpr> {
  if (!expr.dictionary?.isPlain) return expr;
  const { dictionary, map } = await sortStrings(expr.dictionary, job);
  return recode(expr, map, dictionary);
}

/** Re-encodes values of one type with common strings, so that their codes can be mixed. If any is plain, all become so. */
export async function shareDictionary(exprs: TypedExpr[], scope: CompileScope): Promise<TypedExpr[]> {
  const { job } = scope;
  const dictionaries = [
    ...new Set(exprs.flatMap((expr) => (expr.dictionary && expr.constant !== null ? [expr.dictionary] : []))),
  ];
  if (dictionaries.length < 2)
    return exprs.map((expr) => ({ ...expr, dictionary: dictionaries[0] ?? expr.dictionary }));
  if (dictionaries.some(({ isPlain }) => isPlain)) {
    if (!canConcatenate(dictionaries))
      return shareDictionary(await Promise.all(exprs.map((expr) => encodePlain(expr, job))), scope);
    const plain = new PlainStrings();
    const starts = await plain.append(dictionaries, job);
    const dictionary = plain.strings;
    const shift = (expr: TypedExpr): TypedExpr =>
      expr.dictionary && expr.constant !== null
        ? ints.plus(asKey(expr), at(starts, dictionaries.indexOf(expr.dictionary)))
        : expr;
    return exprs.map((expr) => ({ ...shift(expr), type: expr.type, dictionary }));
  }
  const { dictionary, maps } = await mergeDictionaries(dictionaries, job);
  return exprs.map((expr) =>
    expr.dictionary && expr.constant !== null
      ? recode(expr, at(maps, dictionaries.indexOf(expr.dictionary)), dictionary)
      : { ...expr, dictionary },
  );
}
