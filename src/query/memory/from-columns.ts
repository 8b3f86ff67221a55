// Builds tables from data that a program already holds: arrays by column, or Arrow. from-rows.ts takes row objects.
import { types } from "node:util";
import { aRecordOf, checkThat } from "../../base/checks.js";
import { spans } from "../../base/collections.js";
import { ARRAY_TYPES, arrayName, asBytes } from "../../columns/shared.js";
import type { Column, DataType, Numbers, Table } from "../../columns/table.js";
import { invalid } from "../../base/errors.js";
import { makeNamesDistinct } from "../../formats/reading/reader.js";
import { SCALAR_TYPES } from "../../formats/source.js";
import { copyInPieces, rebalanceBatches, tableFromBatches } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { alignedArray } from "../../runtime/memory.js";
import { tuning } from "../../base/tuning.js";
import { getClassName } from "../../base/wording.js";
import { ColumnBuilder, pieceRows } from "./column-builder.js";

export interface MemoryOptions {
  /** Types by column name. The others are the narrowest that holds every value. */
  types?: Readonly<Record<string, DataType>>;
}

const aColumn = checkThat<ArrayLike<unknown>>(
  "an array or a typed array",
  (value) => typeof value === "object" && value !== null && "length" in value && Number.isInteger(value.length),
);

/** The fast path for a typed array, which needs no look at single values. */
async function buildNumberColumn(name: string, values: Numbers, type: "int" | "float", job: Job): Promise<Column> {
  // The copy keeps later changes to the caller's array out of the table.
  const copy = await copyInPieces([values], alignedArray<Numbers>(ARRAY_TYPES[arrayName(values)], values.length), job);
  const requests = spans(values.length, tuning.batchRows).map(([from, to]) => ({
    chunks: [{ values: copy.subarray(from, to) }],
    float: type === "float",
  }));
  // With one chunk in a request, the kernel only finds its bounds and narrows its storage.
  return { name, type, chunks: await job.map("concatChunks", requests, { nanos: 2 * values.length }) };
}

/** Builds a column from any array. `declared` is the type that the caller gave, if any. */
async function buildColumn(
  name: string,
  values: ArrayLike<unknown>,
  declared: DataType | undefined,
  job: Job,
): Promise<Column> {
  const storage = types.isTypedArray(values) ? getClassName(values) : "";
  const impliedType = storage.startsWith("Float") ? "float" : "int";
  if (storage in ARRAY_TYPES && (declared ?? impliedType) === impliedType)
    return buildNumberColumn(name, values as Numbers, impliedType, job);
  const builder = new ColumnBuilder(name, declared);
  const add = (from: number, to: number): void => builder.add(Array.prototype.slice.call(values, from, to));
  await job.inPieces(values.length, add, pieceRows());
  return builder.finish(job);
}

/** Checks the option `types`, and returns it as a map. */
export function parseDeclaredTypes({ types: given = {} }: MemoryOptions): Map<string, DataType> {
  for (const [name, type] of Object.entries(given)) {
    if (!SCALAR_TYPES.some((scalar) => type === scalar || type === `list<${scalar}>`))
      throw invalid(`the type of ${name} must be int, float, boolean, date, timestamp, text or a list<> of one`);
  }
  return new Map(Object.entries(given));
}

/** Joins columns whose chunks have `tuning.batchRows` rows each, except the last. */
export function assembleTable(columns: Column[], rows: number): Table {
  if (columns.length === 0)
    throw invalid("a table needs at least one column. For one without rows, name its columns in `types`.");
  return { columns, lengths: spans(rows, tuning.batchRows).map(([from, to]) => to - from) };
}

export async function tableFromColumns(
  columns: Readonly<Record<string, ArrayLike<unknown>>>,
  options: MemoryOptions,
  job: Job,
): Promise<Table> {
  const entries = Object.entries(aRecordOf(aColumn)("columns", columns));
  const declared = parseDeclaredTypes(options);
  const [length = 0, other] = new Set(entries.map(([, values]) => values.length));
  if (other !== undefined)
    throw invalid(
      `the columns differ in length: ${entries.map(([name, values]) => `${name} has ${values.length}`).join(", ")}`,
    );
  for (const name of declared.keys())
    if (!Object.hasOwn(columns, name)) throw invalid(`a type is given for "${name}", but there is no such column`);
  const built = await Promise.all(entries.map(([name, values]) => buildColumn(name, values, declared.get(name), job)));
  return assembleTable(built, length);
}

/** Takes Arrow IPC bytes, or a table of the flechette library. */
export async function tableFromArrow(source: Uint8Array | ArrayBuffer | object, job: Job): Promise<Table> {
  const { arrowTableBytes, loadArrow } = await import("../../formats/arrow/read.js");
  const isBytes = ["Uint8Array", "ArrayBuffer"].includes(getClassName(source));
  const bytes = isBytes
    ? asBytes(ArrayBuffer.isView(source) ? source : new Uint8Array(source as ArrayBuffer))
    : await arrowTableBytes(source);
  const { fields, batches } = await loadArrow(bytes, job);
  const names = makeNamesDistinct(fields.map(({ name }) => name));
  return rebalanceBatches(
    await tableFromBatches(
      fields.map((field, index) => ({ ...field, name: names[index] ?? "" })),
      batches,
      job,
    ),
    job,
  );
}
