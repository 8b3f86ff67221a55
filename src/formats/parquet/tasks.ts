// Parquet work that runs off the main thread, in JavaScript.
import { parquetReadObjects } from "hyparquet";
import type { FileMetaData, SchemaElement } from "hyparquet";
import { compressors } from "hyparquet-compressors";
import { ByteWriter, ParquetWriter } from "hyparquet-writer";
import { types } from "node:util";
import { at } from "../../collections.js";
import type { Column, Field } from "../../columns/table.js";
import { columnValues } from "../../columns/values.js";
import type { LocalChunk } from "../../columns/values.js";
import { readBytes } from "../files.js";
import type { PlainFile } from "../files.js";
import { chunkOfField } from "../typed-reader.js";
import { isWholeDecimal } from "./schema.js";
import { EXACT_TEXT, STORED_UNITS } from "./statistics.js";

/** The writer brings its own release of hyparquet, and so its own types. */
export type WrittenElement = ParquetWriter["schema"][number];

/** One column of one row group. Its offsets count from its own first byte. */
export interface WrittenColumn {
  bytes: Uint8Array;
  metadata: NonNullable<ParquetWriter["row_groups"][number]["columns"][number]["meta_data"]>;
}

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
    parsers: field.type === "timestamp" ? STORED_UNITS : EXACT_TEXT,
  });
  if (rows.length !== Number(metadata.num_rows)) throw new Error(`column ${field.name} has too few rows`);
  return chunkOfField(
    rows
      .map((row): unknown => row[field.name])
      .map((value) => (field.type === "int" && types.isUint8Array(value) ? signedInteger(value) : value)),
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

/** A column of lists, for one row group. `schema` has only that column. */
export async function writeLists(column: Column, schema: WrittenElement[]): Promise<WrittenColumn> {
  const writer = new ByteWriter();
  const parquet = new ParquetWriter({ writer, schema, statistics: false });
  writer.offset = 0;
  writer.index = 0;
  const widen = (value: unknown): unknown =>
    typeof value === "number" && column.type === "list<int>" ? BigInt(value) : value;
  const data = columnValues(column).map((list) => (Array.isArray(list) ? list.map(widen) : null));
  // The writer's dictionaries are keyed by value, and take 0 and -0 for one.
  const hasMinusZero = column.type === "list<float>" && data.flat().some((value) => Object.is(value, -0));
  const columnData = [
    { name: column.name, data, offsetIndex: false, ...(hasMinusZero && { encoding: "PLAIN" as const }) },
  ];
  await parquet.write({ columnData, rowGroupSize: 2 ** 31 });
  const metadata = at(at(parquet.row_groups, 0).columns, 0).meta_data;
  if (!metadata) throw new Error("the writer did not describe its column");
  return { bytes: writer.getBytes(), metadata };
}
