// The in-memory form of a table, and operations on it that copy no values.
//
// A table is a list of columns, and a column is a list of chunks: typed arrays in shared memory. All columns are cut at
// the same rows, and the chunks at one index make a batch, which is the unit of work for a task.
//
// Each chunk uses the narrowest array that holds its values, so stars take a byte and film ids two. Text is
// dictionary-encoded with a sorted dictionary, so a text function runs once for each distinct value, and codes sort as
// their texts do. Text that hardly repeats is *plain*: its strings stay as they were made, and are sorted only if a
// query compares them.
import { at, prefixSums, spans, sum } from "../base/collections.js";

export type ScalarType = "int" | "float" | "boolean" | "date" | "timestamp" | "text";
export type DataType = ScalarType | `list<${ScalarType}>`;

export interface Field {
  name: string;
  type: DataType;
}

/** The array's class is independent of the column's type: a float column of whole stars is stored in bytes. */
export type Numbers = Uint8Array | Uint16Array | Uint32Array | Int32Array | BigInt64Array | Float32Array | Float64Array;

export interface Chunk {
  values: Numbers;
  /** The validity mask: 0 where the row is null. A chunk without nulls has no mask. */
  valid?: Uint8Array;
  /** Bounds on the values, not necessarily tight. Both are NaN if a value is NaN. */
  min: number;
  max: number;
}

/** A packed list of UTF-8 strings. String `i` is `bytes[offsets[i]..offsets[i + 1]]`. */
export interface Strings {
  offsets: Uint32Array;
  bytes: Uint8Array;
  /** In place of a dictionary: the strings are in no order, and may repeat. */
  isPlain?: boolean;
}

/**
 * Dates are stored as days since 1970, and timestamps as microseconds. Text and lists are stored as codes into
 * `dictionary`, which is sorted and has no repeats unless it is plain. A list's entry in the dictionary is its JSON.
 */
export interface Column extends Field {
  chunks: Chunk[];
  dictionary?: Strings;
}

/** Chunk `i` of every column has `lengths[i]` rows. Together those chunks are batch `i`. */
export interface Table {
  columns: Column[];
  lengths: number[];
}

/** In a list of row numbers, stands for "no such row". */
export const NO_ROW = 0xffff_ffff;
export const NO_STRINGS: Strings = { offsets: new Uint32Array(1), bytes: new Uint8Array(0) };

/** Returns the type of a list's elements, or undefined if the type is not a list. */
export function elementType(type: DataType): ScalarType | undefined {
  return type.startsWith("list<") ? (type.slice(5, -1) as ScalarType) : undefined;
}

/** Whether columns of this type are dictionary-encoded. */
export function isCoded(type: DataType): boolean {
  return type === "text" || elementType(type) !== undefined;
}

export function rowCount(table: Table): number {
  return sum(table.lengths);
}

export function emptyTable(fields: readonly Field[]): Table {
  const columns = fields.map(({ name, type }) => ({
    name,
    type,
    chunks: [],
    ...(isCoded(type) && { dictionary: NO_STRINGS }),
  }));
  return { columns, lengths: [] };
}

export function getColumn(table: Table, name: string): Column {
  return at(
    table.columns,
    table.columns.findIndex((column) => column.name === name),
  );
}

export function mergeBounds(chunks: readonly Pick<Chunk, "min" | "max">[]): { min: number; max: number } {
  if (chunks.length === 0) return { min: 0, max: 0 };
  return {
    min: chunks.reduce((min, chunk) => Math.min(min, chunk.min), Infinity),
    max: chunks.reduce((max, chunk) => Math.max(max, chunk.max), -Infinity),
  };
}

export function hasNulls(column: Column): boolean {
  return column.chunks.some((chunk) => chunk.valid !== undefined);
}

export function sliceChunk(chunk: Chunk, start: number, end: number): Chunk {
  return {
    ...chunk,
    values: chunk.values.subarray(start, end),
    ...(chunk.valid && { valid: chunk.valid.subarray(start, end) }),
  };
}

/** Builds a table with one batch for each of the given ranges of rows. */
function selectRanges(table: Table, ranges: [batch: number, start: number, end: number][]): Table {
  const cut = (column: Column): Chunk[] =>
    ranges.map(([batch, start, end]) => sliceChunk(at(column.chunks, batch), start, end));
  return {
    columns: table.columns.map((column) => ({ ...column, chunks: cut(column) })),
    lengths: ranges.map(([, start, end]) => end - start),
  };
}

/** Splits each batch of more than `size` rows into equal parts, and drops empty batches. */
export function cutBatches(table: Table, size: number): Table {
  if (table.lengths.every((length) => length > 0 && length <= size)) return table;
  const ranges = table.lengths.map((length) => spans(length, Math.ceil(length / Math.ceil(length / size)) || 1));
  return selectRanges(
    table,
    ranges.flatMap((list, batch) => list.map(([start, end]): [number, number, number] => [batch, start, end])),
  );
}

/** Returns a view of rows `start..end`. */
export function sliceTable(table: Table, start: number, end: number): Table {
  const starts = prefixSums(table.lengths);
  const ranges = table.lengths.map((length, batch): [number, number, number] => {
    const first = at(starts, batch);
    return [batch, Math.max(start - first, 0), Math.min(end - first, length)];
  });
  return selectRanges(
    table,
    ranges.filter(([, from, to]) => from < to),
  );
}
