// Tables from what a program already holds.
import { aListOf, aRecordOf, checkThat } from "../arguments.js";
import { spans } from "../collections.js";
import { coerce, kindOf, mergeKinds, plainValue, typeOfKind } from "../columns/infer.js";
import type { Kind } from "../columns/infer.js";
import { ARRAY_TYPES, bytesOf, sharedCopy } from "../columns/shared.js";
import type { Column, DataType, Table } from "../columns/table.js";
import { chunkFromValues } from "../columns/values.js";
import type { LocalChunk } from "../columns/values.js";
import { RateloomError, invalid } from "../errors.js";
import { distinctNames } from "../formats/reader.js";
import { SCALAR_TYPES } from "../formats/source.js";
import { columnFromChunks, evenBatches, tableFromBatches } from "../runtime/batches.js";
import type { Job } from "../runtime/job.js";
import { tuning } from "../tuning.js";
import { classOf, shown } from "../wording.js";

export interface MemoryOptions {
  /** Types by column name. The others are the narrowest that holds every value. */
  types?: Readonly<Record<string, DataType>>;
}

const aColumn = checkThat<ArrayLike<unknown>>(
  "an array or a typed array",
  (value) => typeof value === "object" && value !== null && "length" in value && Number.isInteger(value.length),
);

/** An array's columns are named by their places. */
const aRow = checkThat<Record<string, unknown>>(
  "an object",
  (value) => classOf(value) === "Object" || Array.isArray(value),
);

async function columnOf(
  name: string,
  values: ArrayLike<unknown>,
  declared: DataType | undefined,
  job: Job,
): Promise<Column> {
  const pieces = spans(values.length, tuning.batchRows);
  const natural = values instanceof Float32Array || values instanceof Float64Array ? "float" : "int";
  if (Object.values(ARRAY_TYPES).some((type) => values instanceof type) && (declared ?? natural) === natural) {
    // The copy keeps later changes to the caller's array out of the table.
    const copy = sharedCopy(values as Float64Array);
    const chunks = await job.map(
      "concatChunks",
      pieces.map(([from, to]) => ({ chunks: [{ values: copy.subarray(from, to) }], float: natural === "float" })),
      { nanos: 2 * values.length },
    );
    return { name, type: natural, chunks };
  }
  const all = Array.from(values, plainValue);
  const type =
    declared ?? typeOfKind(all.reduce<Kind>((kind, value) => mergeKinds(kind, kindOf(value, false)), "null"));
  const chunks: LocalChunk[] = [];
  for (const [from, to] of pieces) {
    await job.yieldToEventLoop();
    const fitted = all.slice(from, to).map((value, row) => {
      const fit = coerce(value, type);
      if (fit === undefined)
        throw new RateloomError(
          "BAD_INPUT",
          `row ${from + row + 1} of column ${name} is ${shown(value)}, which is not of type ${type}`,
          { column: name },
        );
      return fit;
    });
    chunks.push(chunkFromValues(fitted, type));
  }
  return columnFromChunks({ name, type }, chunks, job);
}

export async function tableFromColumns(
  columns: Readonly<Record<string, ArrayLike<unknown>>>,
  { types = {} }: MemoryOptions,
  job: Job,
): Promise<Table> {
  const entries = Object.entries(aRecordOf(aColumn)("columns", columns));
  const declared = new Map(Object.entries(types));
  const [length, other] = new Set(entries.map(([, values]) => values.length));
  if (length === undefined)
    throw invalid("a table needs at least one column. For one without rows, name its columns in `types`.");
  if (other !== undefined)
    throw invalid(
      `the columns differ in length: ${entries.map(([name, values]) => `${name} has ${values.length}`).join(", ")}`,
    );
  for (const [name, type] of declared) {
    if (!Object.hasOwn(columns, name)) throw invalid(`a type is given for "${name}", but there is no such column`);
    if (!SCALAR_TYPES.some((scalar) => type === scalar || type === `list<${scalar}>`))
      throw invalid(`the type of ${name} must be int, float, boolean, date, timestamp, text or a list<> of one`);
  }
  const built = await Promise.all(entries.map(([name, values]) => columnOf(name, values, declared.get(name), job)));
  return { columns: built, lengths: spans(length, tuning.batchRows).map(([from, to]) => to - from) };
}

/** A key that a row lacks is null there. */
export async function tableFromRows(given: Iterable<object>, options: MemoryOptions, job: Job): Promise<Table> {
  const rows = aListOf(aRow)("rows", given);
  const names = new Set<string>();
  for (const row of [...rows, options.types ?? {}]) for (const name of Object.keys(row)) names.add(name);
  return tableFromColumns(
    Object.fromEntries(
      Array.from(names, (name) => [name, rows.map((row) => (Object.hasOwn(row, name) ? row[name] : null))]),
    ),
    options,
    job,
  );
}

/** IPC bytes, or a flechette table. */
export async function tableFromArrow(source: Uint8Array | ArrayBuffer | object, job: Job): Promise<Table> {
  const { arrowTableBytes, loadArrow } = await import("../formats/arrow/read.js");
  const isBytes = ["Uint8Array", "ArrayBuffer"].includes(classOf(source));
  const bytes = isBytes
    ? bytesOf(ArrayBuffer.isView(source) ? source : new Uint8Array(source as ArrayBuffer))
    : await arrowTableBytes(source);
  const { fields, batches } = await loadArrow(bytes, job);
  const names = distinctNames(fields.map(({ name }) => name));
  return evenBatches(
    await tableFromBatches(
      fields.map((field, index) => ({ ...field, name: names[index] ?? "" })),
      batches,
      job,
    ),
    job,
  );
}
