// Parquet work that runs off the main thread, in JavaScript.
import { parquetReadObjects } from "hyparquet";
import type { FileMetaData, SchemaElement } from "hyparquet";
import { compressors } from "hyparquet-compressors";
import { ByteWriter, ParquetWriter } from "hyparquet-writer";
import { at } from "../../collections.js";
import type { Column, Field } from "../../columns/table.js";
import { chunkValues } from "../../columns/values.js";
import type { LocalChunk } from "../../columns/values.js";
import { readBytes } from "../files.js";
import type { PlainFile } from "../files.js";
import { chunkOfField } from "../typed-reader.js";
import { isWholeDecimal } from "./schema.js";

/** The writer brings its own release of hyparquet, and so its own types. */
export type WrittenElement = ParquetWriter["schema"][number];
export type WrittenGroup = ParquetWriter["row_groups"][number];

const MICROSECONDS = {
  timestampFromMilliseconds: (millis: bigint) => millis * 1000n,
  timestampFromMicroseconds: (micros: bigint) => micros,
  timestampFromNanoseconds: (nanos: bigint) => nanos / 1000n,
};

function signedInteger(bytes: Uint8Array): bigint {
  return BigInt.asIntN(
    8 * bytes.length,
    bytes.reduce((value, byte) => (value << 8n) | BigInt(byte), 0n),
  );
}

async function readColumn(file: PlainFile, metadata: FileMetaData, field: Field): Promise<LocalChunk> {
  // hyparquet gives decimals as floats, which would round a long id.
  const isExact = (element: SchemaElement): boolean => field.type === "int" && isWholeDecimal(element);
  const rows = await parquetReadObjects({
    file: {
      byteLength: file.size,
      slice: (start, end = file.size) =>
        new Uint8Array(readBytes(file, start, Math.min(end, file.size) - start)).buffer,
    },
    metadata: {
      ...metadata,
      schema: metadata.schema.map((element) =>
        isExact(element) ? { ...element, converted_type: undefined } : element,
      ),
    },
    columns: [field.name],
    compressors,
    utf8: field.type !== "int",
    parsers: field.type === "timestamp" ? MICROSECONDS : {},
  });
  if (rows.length !== Number(metadata.num_rows)) throw new Error(`column ${field.name} has too few rows`);
  return chunkOfField(
    rows
      .map((row): unknown => row[field.name])
      .map((value) => (field.type === "int" && value instanceof Uint8Array ? signedInteger(value) : value)),
    field,
  );
}

/** Columns that the kernels do not decode. Each `metadata` lists one row group. */
export async function readColumns(
  file: PlainFile,
  columns: { metadata: FileMetaData; field: Field }[],
): Promise<LocalChunk[]> {
  const chunks = [];
  for (const { metadata, field } of columns) chunks.push(await readColumn(file, metadata, field));
  return chunks;
}

function writtenValues(column: Column): unknown[] {
  const chunk = at(column.chunks, 0);
  const widen = (value: unknown): unknown => (typeof value === "number" ? BigInt(value) : value);
  const values = chunkValues(column.type === "timestamp" ? { type: "int" } : column, chunk);
  if (column.type === "list<int>") return values.map((list) => (Array.isArray(list) ? list.map(widen) : null));
  return column.type === "int" || column.type === "timestamp" ? values.map(widen) : values;
}

/** A row group of columns in one chunk each. Its offsets count from its own first byte. */
export async function writeGroup(
  columns: Column[],
  schema: WrittenElement[],
): Promise<{ bytes: Uint8Array; group: WrittenGroup }> {
  const writer = new ByteWriter();
  const parquet = new ParquetWriter({ writer, schema, statistics: false });
  writer.offset = 0;
  writer.index = 0;
  // The writer's dictionaries are keyed by value, and take 0 and -0 for one.
  const columnData = columns.map((column) => {
    const data = writtenValues(column);
    const hasMinusZero = column.type.includes("float") && data.flat().some((value) => Object.is(value, -0));
    return { name: column.name, data, offsetIndex: false, ...(hasMinusZero && { encoding: "PLAIN" as const }) };
  });
  await parquet.write({ columnData, rowGroupSize: 2 ** 31 });
  return { bytes: writer.getBytes(), group: at(parquet.row_groups, 0) };
}
