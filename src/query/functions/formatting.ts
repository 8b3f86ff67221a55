// Functions that lay out numbers and other values as text. `format_string` follows Java's Formatter, as Spark does.
import { at } from "../../base/collections.js";
import type { DataType } from "../../columns/table.js";
import { formatScalar } from "../../columns/values.js";
import type { Scalar } from "../../columns/values.js";
import type { ColumnRef, Expr } from "../plan/expression.js";
import { badQuery } from "../plan/nodes.js";
import { coerce } from "../plan/types.js";
import { scalar } from "./define.js";
import { COUNT, NUMBER, STRING, optional, repeated } from "./params.js";

type Count = number | Expr;

const SPECIFIER = /%(?:([1-9]\d*)\$)?([-+ 0,(]*)(\d{0,6})(?:\.(\d{1,3}))?(.?)/gs;
const NEEDED_TYPES: Partial<Record<string, DataType>> = { d: "int", x: "int", o: "int", f: "float", e: "float" };

/** Rounds the shortest digits of a number that is not negative, with halves going up, to a multiple of 10^`power`. */
function roundDigits(value: number, power: number): string {
  const [mantissa = "", exponent] = value.toExponential().split("e");
  const digits = mantissa.replace(".", "");
  const kept = Number(exponent) + 1 - power;
  if (kept < 0) return "0";
  return String(BigInt(digits.padEnd(kept, "0").slice(0, kept) || "0") + (Number(digits[kept]) >= 5 ? 1n : 0n));
}

function insertPoint(digits: string, decimals: number): string {
  const padded = digits.padStart(decimals + 1, "0");
  return decimals > 0 ? `${padded.slice(0, -decimals)}.${padded.slice(-decimals)}` : padded;
}

function formatMagnitude(value: number | bigint, conversion: string, decimals = 6): string {
  const magnitude = value < 0 ? -value : value;
  if (conversion === "d" || typeof magnitude === "bigint" || !Number.isFinite(magnitude)) return String(magnitude);
  if (conversion === "f") return insertPoint(roundDigits(magnitude, -decimals), decimals);
  const exponent = Number(magnitude.toExponential().split("e")[1]);
  const digits = roundDigits(magnitude, exponent - decimals);
  // Rounding 9.99 up gives one more digit.
  const power = exponent + Number(digits.length > decimals + 1);
  const mantissa = insertPoint(digits.slice(0, decimals + 1), decimals);
  return `${mantissa}e${power < 0 ? "-" : "+"}${String(Math.abs(power)).padStart(2, "0")}`;
}

function formatSigned(
  value: number | bigint,
  conversion: string,
  flags: string,
  width: number,
  decimals?: number,
): string {
  if (conversion === "x" || conversion === "o") {
    const digits = BigInt.asUintN(64, BigInt(value)).toString(conversion === "x" ? 16 : 8);
    return flags.includes("0") ? digits.padStart(width, "0") : digits;
  }
  if (Number.isNaN(value)) return "NaN";
  const plain = formatMagnitude(value, conversion, decimals);
  const digits = flags.includes(",") ? plain.replace(/^\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ",")) : plain;
  const isNegative = value < 0 || Object.is(value, -0);
  const sign = isNegative ? (flags.includes("(") ? "(" : "-") : (/[+ ]/.exec(flags)?.[0] ?? "");
  const end = sign === "(" ? ")" : "";
  const zeros = flags.includes("0") && Number.isFinite(Number(value)) ? width - sign.length - end.length : 0;
  return sign + digits.padStart(zeros, "0") + end;
}

function formatValues(pattern: string, values: readonly Scalar[], types: readonly DataType[]): string {
  let next = 0;
  const replace = (
    ...[written, position, flags = "", width = "", precision, letter = ""]: (string | undefined)[]
  ): string => {
    const pad = (text: string): string =>
      flags.includes("-") ? text.padEnd(Number(width)) : text.padStart(Number(width));
    if (letter === "%" || letter === "n") return pad(letter === "n" ? "\n" : "%");
    if (!/^[sSbBdxXofeE]$/.test(letter))
      throw badQuery(`format_string does not know ${written}. It has %s, %d, %f, %e, %x, %o, %b and %%.`);
    const index = position ? Number(position) - 1 : next++;
    const value = values[index];
    if (value === undefined) throw badQuery(`format_string has no value for ${written} in '${pattern}'`);
    const conversion = letter.toLowerCase();
    const type = at(types, index);
    const needed = NEEDED_TYPES[conversion];
    if (needed && value !== null && type !== needed)
      throw badQuery(`${written} needs ${needed}, but is given ${type}. Use cast to convert it.`);
    const decimals = precision === undefined ? undefined : Number(precision);
    const spelled = value === null ? "null" : formatScalar(value, type);
    const text =
      needed && value !== null
        ? formatSigned(value as number | bigint, conversion, flags, Number(width), decimals)
        : (conversion === "b" ? String(value !== null && value !== false) : spelled).slice(0, decimals);
    return pad(letter === conversion ? text : text.toUpperCase());
  };
  return pattern.replace(SPECIFIER, replace);
}

/**
 * Fills a pattern with the values, as printf does: `%s`, `%d`, `%f`, `%e`, `%x`, `%o` or `%b`, with any flags, width and
 * precision, as in `%,8.2f`.
 */
export const formatString = scalar<[pattern: string, ...values: ColumnRef[]]>({
  name: "format_string",
  aliases: ["printf"],
  takes: [
    STRING,
    optional(repeated({ accept: (arg) => (/^(int|float|boolean)$/.test(arg.type) ? arg : coerce(arg, "text")) })),
  ],
  gives: "text",
  takesNulls: true,
  apply: ([pattern, ...values]: [string | null, ...Scalar[]], [, ...types]) =>
    pattern === null ? null : formatValues(pattern, values, types),
});

/** Formats a number with commas between thousands and a fixed number of decimals. Halves round to even. */
export const formatNumber = scalar<[value: ColumnRef, decimals: Count]>({
  name: "format_number",
  takes: [NUMBER, COUNT],
  gives: "text",
  apply([value, decimals]: [number | bigint, number]) {
    if (decimals < 0 || decimals > 20) return null;
    // Spark rounds the float's exact binary value, half to even. `toFixed(100)` gives that value's digits, and Intl
    // rounds them.
    const exact = typeof value === "number" && Math.abs(value) < 1e21 ? (value.toFixed(100) as `${number}`) : value;
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    return new Intl.NumberFormat("en-US", { ...digits, roundingMode: "halfEven" }).format(exact);
  },
});
