// Infers column types from JavaScript values, and coerces values to a type. It serves JSON, rows from a program, and
// casts while reading.
import { types } from "node:util";
import { invalid, errorMessage } from "../../base/errors.js";
import { elementType } from "../../columns/table.js";
import type { DataType, ScalarType } from "../../columns/table.js";
import { canonicalInteger, formatScalar, fromStored } from "../../columns/values.js";
import type { Scalar, Value } from "../../columns/values.js";
import { floorToDay, parseTime } from "./spellings.js";

/** "special" is the text of a float that JSON has no number for, and "wide" an integer that no float holds. */
type ScalarKind = ScalarType | "null" | "special" | "wide";

/** The narrowest description of the values seen so far. It becomes a column type at the end. */
export type Kind = ScalarKind | `list<${ScalarKind}>`;

/** The narrowest kind that covers both. Text covers everything. */
export function mergeKinds(a: Kind, b: Kind): Kind {
  if (a === b || b === "null") return a;
  if (a === "null") return b;
  const [elementA, elementB] = [a, b].map((kind) => elementType(kind as DataType));
  if (elementA && elementB) return `list<${mergeKinds(elementA, elementB) as ScalarKind}>`;
  const areAmong = (...kinds: Kind[]): boolean => kinds.includes(a) && kinds.includes(b);
  return areAmong("int", "wide")
    ? "wide"
    : areAmong("int", "float", "special")
      ? "float"
      : areAmong("date", "timestamp")
        ? "timestamp"
        : "text";
}

/**
 * Unwraps boxed values and those with a `toJSON`, such as a database's ids. Sets and typed arrays become arrays, and
 * Maps objects.
 */
export function unwrapValue(value: unknown): unknown {
  if (typeof value === "function" || typeof value === "symbol") throw invalid(`a table cannot hold a ${typeof value}`);
  if (typeof value !== "object" || value === null || types.isDate(value) || types.isUint8Array(value)) return value;
  if (Array.isArray(value) || types.isSet(value) || types.isTypedArray(value))
    return Array.from(value as Iterable<unknown>, unwrapValue);
  if (types.isMap(value)) return Object.fromEntries(value);
  if (types.isStringObject(value) || types.isNumberObject(value) || types.isBooleanObject(value))
    return value.valueOf();
  const json: unknown =
    "toJSON" in value && typeof value.toJSON === "function" ? (value as { toJSON(): unknown }).toJSON() : value;
  return typeof json === "object" && json !== null ? value : json;
}

/** The narrowest kind that holds one value. Objects and nested lists count as text, since they are kept as JSON. */
export function inferKind(value: unknown): Kind {
  if (value === null || value === undefined) return "null";
  switch (typeof value) {
    case "number":
      return Number.isSafeInteger(value) && !Object.is(value, -0) ? "int" : "float";
    case "bigint":
      return Number.isSafeInteger(Number(value)) ? "int" : BigInt.asIntN(64, value) === value ? "wide" : "text";
    case "boolean":
      return "boolean";
    case "string":
      return "text";
  }
  if (types.isDate(value)) return "timestamp";
  if (
    !Array.isArray(value) ||
    value.some((element) => typeof element === "object" && element !== null && !types.isDate(element))
  )
    return "text";
  return `list<${value.reduce<Kind>((kind, element) => mergeKinds(kind, inferKind(element)), "null") as ScalarKind}>`;
}

/** The column type for a kind. A column of only nulls, or of only "special" texts such as `NaN`, is text. */
export function kindToType(kind: Kind): DataType {
  return kind.replace(/null|special/, "text").replace("wide", "int") as DataType;
}

function jsonReplacer(_key: string, part: unknown): unknown {
  if (typeof part === "bigint") return Number.isSafeInteger(Number(part)) ? Number(part) : String(part);
  // JSON has no spelling of these, and would make them null.
  if (typeof part === "number" && !Number.isFinite(part)) return String(part);
  return types.isSet(part) || types.isMap(part) ? unwrapValue(part) : part;
}

function toText(value: unknown): string {
  if (typeof value === "string") return value;
  if (types.isDate(value)) return formatScalar(value, "timestamp");
  if (types.isUint8Array(value)) return Buffer.from(value).toString("hex");
  if (typeof value === "bigint" || typeof value === "number") return String(value);
  try {
    return JSON.stringify(value, jsonReplacer);
  } catch (error) {
    throw invalid(`a nested value is kept as its JSON, and this one has none: ${errorMessage(error).split("\n")[0]}`);
  }
}

function coerceScalar(value: unknown, type: ScalarType): Scalar | undefined {
  if (value === null || value === undefined) return null;
  if (types.isDate(value) && Number.isNaN(value.getTime())) return undefined;
  const isNumber = typeof value === "number" || typeof value === "bigint";
  switch (type) {
    case "text":
      return toText(value);
    case "boolean":
      return typeof value === "boolean" ? value : value === "true" ? true : value === "false" ? false : undefined;
    case "int":
      if (typeof value === "number") return Number.isSafeInteger(value) ? value : undefined;
      return isNumber || typeof value === "string" ? canonicalInteger(String(value)) : undefined;
    case "float":
      return isNumber ||
        (typeof value === "string" && /^\s*([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|NaN|-?Infinity)\s*$/i.test(value))
        ? Number(value)
        : undefined;
    default: {
      const time = typeof value === "string" ? parseTime(value, "any") : undefined;
      if (!time) return types.isDate(value) ? value : undefined;
      // Times are returned in their stored form, since a Date would lose the microseconds.
      return type === "timestamp" ? time.micros : floorToDay(time);
    }
  }
}

/** Converts a value to the form in which a column of that type takes it. Returns undefined if it does not fit. */
export function coerce(value: unknown, type: DataType): Value | undefined {
  const element = elementType(type);
  if (!element || value === null || value === undefined) return coerceScalar(value, type as ScalarType);
  const given = Array.isArray(value) || ArrayBuffer.isView(value) ? Array.from(value as unknown[]) : undefined;
  const isTime = element === "date" || element === "timestamp";
  // A list holds its times as Dates.
  const toElement = (part: unknown): Scalar | undefined => {
    const scalar = coerceScalar(part, element);
    return isTime && (typeof scalar === "number" || typeof scalar === "bigint") ? fromStored(scalar, element) : scalar;
  };
  const elements = given?.map(toElement);
  return elements?.includes(undefined) ? undefined : (elements as Scalar[] | undefined);
}
