// Functions of text and lists. They run in the pool, once for each distinct value.
import { at } from "../../collections.js";
import { elementType } from "../../columns/table.js";
import type { Chunk, DataType, ScalarType, Strings } from "../../columns/table.js";
import { chunkFromValues, chunkValues, encodeList, formatScalar } from "../../columns/values.js";
import type { LocalChunk, Scalar, Value } from "../../columns/values.js";
import { RateloomError } from "../../errors.js";
import { likePattern, regexExtract, regexReplace, regexSplit } from "./patterns.js";

export type ValueInput = { type: DataType; constant: Scalar } | { type: DataType; chunk: Chunk; dictionary?: Strings };

function toText(value: NonNullable<Value>, type: DataType): string {
  if (Array.isArray(value)) return encodeList(value, elementType(type) ?? "text");
  return value instanceof Date
    ? formatScalar(value, type).replace("T", " ").replace("Z", "")
    : formatScalar(value, type);
}

const ISO_TIME = /^(\d{4})-(\d\d?)-(\d\d?)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[-+]\d\d:\d\d)?)?$/;

function fromText(padded: string, type: ScalarType): Scalar {
  const text = padded.trim();
  if (type === "int")
    return /^[-+]?\d{1,40}$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text) ? BigInt(text) : null;
  if (type === "float")
    return /^([-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|Infinity)|NaN)$/.test(text) ? Number(text) : null;
  if (type === "boolean")
    return /^(true|t|yes|y|1)$/i.test(text) ? true : /^(false|f|no|n|0)$/i.test(text) ? false : null;
  const [, year = "", month = "", day = "", time = "00:00", zone = "Z"] = ISO_TIME.exec(text) ?? [];
  const date = `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`;
  // Date takes 30 February for a day in March.
  if (new Date(date).getUTCDate() !== Number(day)) return null;
  const value = new Date(type === "date" ? date : `${date}T${time}${zone}`);
  return Number.isNaN(value.getTime()) ? null : value;
}

function compareScalars(a: Scalar, b: Scalar): number {
  if (a === null || b === null) return Number(b === null) - Number(a === null);
  return typeof a === "string" ? Buffer.compare(Buffer.from(a), Buffer.from(String(b))) : a < b ? -1 : Number(a > b);
}

function substring(text: string, position: number, length: number): string {
  const characters = Array.from(text);
  const start = position > 0 ? position - 1 : position < 0 ? characters.length + position : 0;
  return characters.slice(Math.max(start, 0), Math.max(start + length, 0)).join("");
}

type Apply = (args: Value[], types: DataType[], result: DataType) => Value;

const text = (value: Value | undefined): string => value as string;
const list = (value: Value | undefined): Scalar[] => value as Scalar[];

function convert([value]: Value[], types: DataType[], result: DataType): Value {
  return result === "text" ? toText(value ?? "", at(types, 0)) : fromText(text(value), result as ScalarType);
}

const FUNCTIONS = {
  lower: ([value]) => text(value).toLowerCase(),
  upper: ([value]) => text(value).toUpperCase(),
  trim: ([value]) => text(value).replace(/^ +| +$/g, ""),
  length: ([value]) => Array.from(text(value)).length,
  substring: ([value, position, length]) => substring(text(value), Number(position), Number(length ?? Infinity)),
  like: ([value, pattern]) => likePattern(text(pattern)).test(text(value)),
  split: ([value, pattern]) => regexSplit(text(value), text(pattern)),
  regexp_extract: ([value, pattern, group]) => regexExtract(text(value), text(pattern), Number(group ?? 1)),
  regexp_replace: ([value, pattern, replacement]) => regexReplace(text(value), text(pattern), text(replacement)),
  concat: (args, types) => args.map((value, index) => toText(value ?? "", at(types, index))).join(""),
  concat_ws: ([separator, ...args], [, ...types]) =>
    args
      .flatMap((value, index) =>
        [value]
          .flat()
          .flatMap((item) => (item === null ? [] : [toText(item, elementType(at(types, index)) ?? at(types, index))])),
      )
      .join(text(separator)),
  size: ([value]) => list(value).length,
  array_contains: ([value, wanted]) =>
    list(value).some((item) => compareScalars(item, wanted as Scalar) === 0) ||
    (list(value).includes(null) ? null : false),
  sort_array: ([value, ascending]) =>
    list(value).toSorted((a, b) => (ascending === false ? compareScalars(b, a) : compareScalars(a, b))),
  try_cast: convert,
  cast: (args, types, result) => {
    const value = convert(args, types, result);
    if (value !== null) return value;
    throw new RateloomError(
      "BAD_INPUT",
      `cannot cast ${JSON.stringify(args[0])} to ${result}. Use try_cast to get null for such values.`,
    );
  },
} satisfies Record<string, Apply>;

export type ValueFunction = keyof typeof FUNCTIONS;

/** A null argument gives null, except that `concat_ws` passes over all but its first. */
export function applyFunction(name: ValueFunction, inputs: ValueInput[], rows: number, result: DataType): LocalChunk {
  const columns = inputs.map((input) =>
    "chunk" in input ? chunkValues(input, input.chunk) : new Array<Value>(rows).fill(input.constant),
  );
  const apply: Apply = FUNCTIONS[name];
  const types: DataType[] = inputs.map(({ type }) => type);
  const values = Array.from({ length: rows }, (_, row) => {
    const args = columns.map((column) => column[row] ?? null);
    return (name === "concat_ws" ? args[0] === null : args.includes(null)) ? null : apply(args, types, result);
  });
  return chunkFromValues(values, result);
}

/** Every element of some lists, beside the code of its list. */
export function listElements(input: { type: DataType; chunk: Chunk; dictionary: Strings }): LocalChunk[] {
  const lists = chunkValues(input, input.chunk).map(list);
  const codes = lists.flatMap((elements, row) => elements.map(() => Number(input.chunk.values[row])));
  return [chunkFromValues(codes, "int"), chunkFromValues(lists.flat(), elementType(input.type) ?? "text")];
}
