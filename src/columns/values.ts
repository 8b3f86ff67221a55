// Converts between JavaScript values and the numbers and dictionary entries that columns store (see table.ts).
import { types } from "node:util";
import { sharedArray } from "./shared.js";
import { encodeStrings, stringReader } from "./strings.js";
import { elementType, isCoded } from "./table.js";
import type { Chunk, Column, DataType, ScalarType, Strings } from "./table.js";

/** An integer is a `number` where that is exact, and a `bigint` beyond 2^53. */
export type Scalar = number | bigint | string | boolean | Date | null;
export type Value = Scalar | Scalar[];
export type Row = Record<string, Value>;

export const MILLIS_PER_DAY = 86_400_000;

/** Returns a `number` if that loses no digits, and otherwise the value as it is. */
export function exactInteger(value: number | bigint): number | bigint {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

/** Parses a 64-bit integer, but only in its canonical spelling: `007` and `+7` give undefined. */
export function canonicalInteger(text: string): bigint | undefined {
  if (!/^(0|-?[1-9]\d{0,18})$/.test(text)) return undefined;
  return BigInt.asIntN(64, BigInt(text)) === BigInt(text) ? BigInt(text) : undefined;
}

/** Decodes a stored number, for any type that has no dictionary. */
export function fromStored(stored: number | bigint, type: DataType): Scalar {
  switch (type) {
    case "boolean":
      return Number(stored) !== 0;
    case "date":
      return new Date(Number(stored) * MILLIS_PER_DAY);
    case "timestamp":
      return new Date(Math.floor(Number(stored) / 1000));
    case "int":
      return exactInteger(stored);
    default:
      return Number(stored);
  }
}

/** The inverse of `fromStored`: a date becomes days since 1970, and a timestamp microseconds. */
export function toStored(value: NonNullable<Value>, type: DataType): number | bigint {
  if (types.isDate(value))
    return type === "date" ? Math.floor(value.getTime() / MILLIS_PER_DAY) : BigInt(value.getTime()) * 1000n;
  return typeof value === "bigint" && type !== "float" ? value : Number(value);
}

/** Formats a scalar as the CSV and JSON writers do. A float always has a decimal point or an exponent. */
export function formatScalar(value: NonNullable<Scalar>, type: DataType): string {
  if (types.isDate(value)) return value.toISOString().replace(type === "date" ? /T.*/ : /\.000(?=Z)/, "");
  const text = Object.is(value, -0) && type === "float" ? "-0" : String(value);
  return type === "float" && /^-?\d+$/.test(text) ? `${text}.0` : text;
}

/** Encodes a list as the JSON that is its dictionary entry. Dates, NaN and infinities become JSON strings. */
export function encodeList(elements: readonly Scalar[], type: ScalarType): string {
  if (type === "int" && !elements.includes(null)) return `[${elements.join()}]`;
  const encode = (element: Scalar): string => {
    if (element === null) return "null";
    const isString =
      typeof element === "string" || types.isDate(element) || (type === "float" && !Number.isFinite(Number(element)));
    return isString ? JSON.stringify(formatScalar(element, type)) : formatScalar(element, type);
  };
  return `[${elements.map(encode).join(",")}]`;
}

export function decodeList(json: string, type: ScalarType): Scalar[] {
  // JSON.parse would round integers past 2^53.
  if (type === "int" && /\d{16}/.test(json))
    return (json.match(/null|-?\d+/g) ?? []).map((text) => (text === "null" ? null : exactInteger(BigInt(text))));
  const elements = JSON.parse(json) as Scalar[];
  if (type === "text" || type === "boolean" || type === "int") return elements;
  return elements.map((element) =>
    typeof element !== "string" ? element : type === "float" ? Number(element) : new Date(element),
  );
}

/** Decodes a dictionary entry: the text itself, or the list that it encodes. */
export function decodeEntry(text: string, type: DataType): Value {
  const element = elementType(type);
  return element ? decodeList(text, element) : text;
}

/** The least and the greatest code. A slice of a chunk keeps the bounds of the whole, which may be far wider. */
function findCodeRange({ values, valid }: Pick<Chunk, "values" | "valid">): [number, number] {
  let first = Infinity;
  let last = 0;
  for (let row = 0; row < values.length; row++) {
    if (valid?.[row] === 0) continue;
    first = Math.min(first, Number(values[row]));
    last = Math.max(last, Number(values[row]));
  }
  return [Math.min(first, last), last];
}

/** Decodes every row of a chunk. Its `valid` mask is 0 where a row is null. */
export function chunkValues(
  { type, dictionary }: Pick<Column, "type" | "dictionary">,
  { values, valid }: Chunk,
): Value[] {
  const readText = dictionary && stringReader(dictionary, values.length, ...findCodeRange({ values, valid }));
  const element = elementType(type);
  const cells = new Array<Value>(values.length).fill(null);
  for (let row = 0; row < values.length; row++) {
    if (valid?.[row] === 0) continue;
    const stored = values[row] ?? 0;
    const text = readText?.(Number(stored));
    cells[row] = text === undefined ? fromStored(stored, type) : element ? decodeList(text, element) : text;
  }
  return cells;
}

export function columnValues(column: Column): Value[] {
  return column.chunks.flatMap((chunk) => chunkValues(column, chunk));
}

/**
 * A chunk that is not yet part of a column. If it is dictionary-encoded, its codes point into its own unsorted
 * `strings`. runtime/batches.ts merges those into the column's dictionary.
 */
export interface LocalChunk {
  chunk: Chunk;
  strings?: Strings | null;
  /** A sorted dictionary that all the chunks share. Its entries have the lowest codes, and `strings` has the rest. */
  known?: Strings;
}

/** Encodes JavaScript values of one type as a chunk. Undefined counts as null. */
export function chunkFromValues(values: readonly (Value | undefined)[], type: DataType): LocalChunk {
  const element = elementType(type);
  const hasDictionary = isCoded(type);
  const codes = new Map<string, number>();
  const assignCode = (value: NonNullable<Value>): number => {
    const text = Array.isArray(value) && element ? encodeList(value, element) : String(value);
    if (!codes.has(text)) codes.set(text, codes.size);
    return codes.get(text) ?? 0;
  };
  const stored = values.map((value) =>
    value === null || value === undefined ? 0 : hasDictionary ? assignCode(value) : toStored(value, type),
  );
  let [min, max] = values.length > 0 ? [Infinity, -Infinity] : [0, 0];
  for (const value of stored) {
    min = Math.min(min, Number(value));
    max = Math.max(max, Number(value));
  }

  const needs64Bits = type !== "float" && (min < -(2 ** 31) || max >= 2 ** 31);
  const chunk: Chunk = {
    values: sharedArray<Chunk["values"]>(
      type === "float" ? Float64Array : needs64Bits ? BigInt64Array : Int32Array,
      values.length,
    ),
    min,
    max,
  };
  stored.forEach((value, row) => (chunk.values[row] = needs64Bits ? BigInt(value) : Number(value)));
  if (values.some((value) => value === null || value === undefined)) {
    const valid = (chunk.valid = sharedArray(Uint8Array, values.length));
    values.forEach((value, row) => (valid[row] = Number(value !== null && value !== undefined)));
  }
  return hasDictionary ? { chunk, strings: encodeStrings([...codes.keys()]) } : { chunk };
}
