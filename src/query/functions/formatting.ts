// Functions that lay out numbers and other values as text.
import type { ColumnRef, Expr } from "../plan/expression.js";
import { coerce } from "../plan/types.js";
import { scalar } from "./define.js";
import { COUNT, NUMBER, STRING, optional, repeated } from "./params.js";

type Count = number | Expr;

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
  native: "formatString",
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
