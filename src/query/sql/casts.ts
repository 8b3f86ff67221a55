// Translates casts to SQL's sized types, such as SMALLINT and DECIMAL(5, 2). All are stored as 64-bit integers or
// floats, so a size becomes rounding and a range check.
import type { ScalarType } from "../../columns/table.js";
import { call, cast, describeNode, literal, stripSerial } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import type { SqlSettings } from "./scope.js";

const INTEGER_BITS = new Map(
  Object.entries({ tinyint: 8, byte: 8, smallint: 16, short: 16, int2: 16, int: 32, integer: 32, int4: 32 }),
);

/** The precision of a bare DECIMAL in Spark. */
const DEFAULT_PRECISION = 10;

export interface CastTarget {
  to: ScalarType;
  /** The type as it was written, in lower case. */
  typeName: string;
  /** For a decimal, the number of digits after the point. */
  decimals?: number | null;
  /** A value that does not fit becomes null, as in `try_cast`. */
  isLenient: boolean;
}

/** The least and the greatest value of the type, if it has a size. */
function findTypeRange({ typeName, decimals }: CastTarget, isSpark: boolean): [number, number] | undefined {
  const bits = INTEGER_BITS.get(typeName.replace(/\(.*/, ""));
  if (bits !== undefined) return [-(2 ** (bits - 1)), 2 ** (bits - 1) - 1];
  const precision = /\((\d+)/.exec(typeName)?.[1] ?? (isSpark ? DEFAULT_PRECISION : undefined);
  if (typeof decimals !== "number" || precision === undefined) return undefined;
  const greatest = Number(`${"9".repeat(Number(precision))}e-${decimals}`);
  return [-greatest, greatest];
}

/**
 * Builds the cast. If it needs rounding or a range check, the result has a `label`, so that messages and column names
 * do not show the internal calls, and for a decimal a `scale`, its number of digits after the point.
 */
export function translateCast(value: Node, target: CastTarget, { dialect, lenientCasts }: SqlSettings): Node {
  const { to, decimals } = target;
  const isLenient = target.isLenient || lenientCasts === true;
  const plain = cast(value, to, isLenient);
  const scale = decimals ?? undefined;
  const round = (number: Node): Node => (scale === undefined ? number : call("round", number, literal(scale)));
  const converted = to === "int" && isLenient && !target.isLenient ? call("lenient_int", value) : plain;
  let result = round(scale === undefined ? converted : call("to_decimal", value, literal(isLenient)));
  // In the standard dialect a plain cast has no range check, since `int` is also our name for 64-bit integers.
  const range = target.isLenient || dialect === "spark" ? findTypeRange(target, dialect === "spark") : undefined;
  if (range) {
    const problem = `a value lies outside ${range.join(" to ")}, the range of its cast's type. Cast it to a wider type such as bigint, or use try_cast to get null.`;
    result = call("in_range", result, ...range.map((end) => literal(end)), literal(isLenient ? null : problem));
  }
  if (result === plain && isLenient === target.isLenient) return plain;
  return { ...result, scale, label: describeNode(round(cast(value, to, target.isLenient)), stripSerial) };
}
