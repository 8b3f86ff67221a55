// The worker side of `appliers.ts`: decodes a batch of arguments, calls a function's `apply` on each, and
// encodes the results.
import { elementType } from "../../columns/table.js";
import type { Chunk, DataType, Strings } from "../../columns/table.js";
import { chunkFromValues, chunkValues, exactInteger, fromStored, toStored } from "../../columns/values.js";
import type { LocalChunk, Scalar, Value } from "../../columns/values.js";
import "../functions/index.js";
import { isTime } from "../functions/spelling.js";
import { getDefinition, paramAt } from "../plan/registry.js";

/** A chunk of a column. For text and lists, its values are codes into `dictionary`. */
interface StoredInput {
  type: DataType;
  chunk: Chunk;
  dictionary?: Strings;
}

export type ValueInput = { type: DataType; constant: Scalar } | StoredInput;

/**
 * Converts integers and times to exact numbers. Equal values must be identical in JavaScript, and a Date would lose
 * microseconds.
 */
function toPrimitive(value: Scalar, type: DataType): Scalar {
  return value !== null && (isTime(type) || type === "int") ? exactInteger(toStored(value, type)) : value;
}

function decodeInput(input: ValueInput, rows: number): Value[] {
  if (!("chunk" in input)) return new Array<Value>(rows).fill(toPrimitive(input.constant, input.type));
  const element = elementType(input.type);
  const values = chunkValues(isTime(input.type) ? { type: "int" } : input, input.chunk);
  if (!element || !isTime(element)) return values;
  return values.map((list) => (Array.isArray(list) ? list.map((item) => toPrimitive(item, element)) : list));
}

/** Packs the results into a chunk. Dates and times inside lists are first converted back from their stored numbers. */
function encodeResults(values: Value[], type: DataType): LocalChunk {
  const element = elementType(type);
  if (!element || !isTime(element)) return chunkFromValues(values, type);
  const asTime = (item: Scalar): Scalar => (item === null ? null : fromStored(item as number, element));
  return chunkFromValues(
    values.map((list) => (Array.isArray(list) ? list.map(asTime) : list)),
    type,
  );
}

/**
 * Calls the registry's function `name` on each of `rows` rows, and returns a chunk of type `result`. `inputs` has one
 * entry for each argument. Counts and positions (`isSmall`) are passed as numbers, never as bigints.
 */
export function applyFunction(name: string, inputs: ValueInput[], rows: number, result: DataType): LocalChunk {
  const definition = getDefinition(name, "scalar");
  const columns = inputs.map((input, index) => {
    const values = decodeInput(input, rows);
    return paramAt(definition, index)?.isSmall
      ? values.map((value) => (value === null ? null : Number(value)))
      : values;
  });
  const types = inputs.map(({ type }) => type);
  const values = new Array<Value>(rows).fill(null);
  for (let row = 0; row < rows; row++) {
    const args = columns.map((column) => column[row] ?? null);
    if (definition.takesNulls || !args.includes(null))
      values[row] = definition.apply?.(args as never, types, result) ?? null;
  }
  return encodeResults(values, result);
}
