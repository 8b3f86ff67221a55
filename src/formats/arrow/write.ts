// Writes Arrow's IPC file format a record batch at a time, although flechette only encodes whole tables.
// 1. The magic number and the schema are cut from the encoding of an empty file.
// 2. Each batch is encoded as a stream of its own, and its record message is cut out and written.
// 3. The footer is taken from a dummy file, and patched with the real batches' places.
import * as arrow from "@uwdata/flechette";
import { at, range, sum } from "../../base/collections.js";
import { limitRowsBySize } from "../../columns/strings.js";
import { cutBatches, elementType } from "../../columns/table.js";
import type { Chunk, Column, DataType, Field, ScalarType, Table } from "../../columns/table.js";
import { chunkValues } from "../../columns/values.js";
import { copyInPieces } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import type { WriteBytes } from "../../files/output/output.js";
import type { TableParts } from "../reading/format.js";

const BATCH_ROWS = 1 << 16;
const MAGIC_BYTES = 8;
/** The length of the marker that ends a stream. */
const END_BYTES = 8;

/** Where a record batch lies in the file. */
type Block = [offset: number, metadataBytes: number, bodyBytes: number];

function toArrowType(type: DataType): arrow.DataType {
  const element = elementType(type);
  if (element) return arrow.list(toArrowType(element));
  const timestamp = (): arrow.DataType => arrow.timestamp(arrow.TimeUnit.MICROSECOND, "UTC");
  return {
    int: arrow.int64,
    float: arrow.float64,
    boolean: arrow.bool,
    date: arrow.dateDay,
    text: arrow.utf8,
    timestamp,
  }[type as ScalarType]();
}

/** Turns a mask with a byte for each row into Arrow's validity bitmap. */
function packBits(flags: Uint8Array): Uint8Array {
  const bits = new Uint8Array(Math.ceil(flags.length / 8));
  flags.forEach((flag, row) => (bits[row >> 3] = at(bits, row >> 3) | (flag << (row & 7))));
  return bits;
}

/** Converts a chunk. Text, lists and booleans go through JavaScript values, and numbers are widened to Arrow's type. */
function toArrowBatch(column: Column, chunk: Chunk): arrow.Batch<unknown> {
  const type = toArrowType(column.type);
  const { length } = chunk.values;
  if (column.dictionary ?? column.type === "boolean")
    return at(arrow.columnFromArray<unknown>(chunkValues(column, chunk), type).data, 0);
  const isWide = column.type === "int" || column.type === "timestamp";
  const values: Chunk["values"] = isWide
    ? new BigInt64Array(length)
    : column.type === "float"
      ? new Float64Array(length)
      : new Int32Array(length);
  for (let row = 0; row < length; row++)
    values[row] = isWide ? BigInt(chunk.values[row] ?? 0) : Number(chunk.values[row]);
  const nullCount = length - (chunk.valid?.reduce((count, flag) => count + flag, 0) ?? length);
  return new arrow.Batch({ length, nullCount, type, validity: packBits(chunk.valid ?? new Uint8Array(0)), values });
}

/** Encodes a whole table with flechette. `batches` has a list of batches for each field. */
function encode(fields: readonly Field[], batches: arrow.Batch<unknown>[][], format: "stream" | "file"): Buffer {
  const schema = { fields: fields.map(({ name, type }) => arrow.field(name, toArrowType(type))) };
  const columns = fields.map(({ type }, index) => new arrow.Column(at(batches, index), toArrowType(type)));
  const bytes = arrow.tableToIPC(new arrow.Table(schema, columns), { format }) ?? new Uint8Array(0);
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** The length of the first message's metadata, with its 8-byte prefix. */
function messageBytes(stream: Buffer): number {
  return 8 + stream.readInt32LE(4);
}

/**
 * The end-of-stream marker and the footer. A dummy file with as many one-row batches gives a footer of the right size.
 */
function encodeFooter(fields: readonly Field[], blocks: readonly Block[]): Buffer {
  const stubs = fields.map(({ type }) => at(arrow.columnFromArray<unknown>([null], toArrowType(type)).data, 0));
  const file = encode(
    fields,
    stubs.map((stub) => blocks.map(() => stub)),
    "file",
  );
  // A file ends with its footer, the footer's length (4 bytes) and the magic number (6 bytes).
  const start = file.length - 10 - file.readInt32LE(file.length - 10);
  const root = start + file.readInt32LE(start);
  // The footer is a flatbuffer, whose fourth field lists the blocks.
  const field = root + (blocks.length > 0 ? file.readUInt16LE(root - file.readInt32LE(root) + 10) : 0);
  blocks.forEach(([offset, metadataBytes, bodyBytes], index) => {
    const place = field + file.readInt32LE(field) + 4 + 24 * index;
    file.writeBigInt64LE(BigInt(offset), place);
    file.writeInt32LE(metadataBytes, place + 8);
    file.writeBigInt64LE(BigInt(bodyBytes), place + 16);
  });
  return Buffer.concat([Buffer.from([255, 255, 255, 255, 0, 0, 0, 0]), file.subarray(start)]);
}

export async function writeArrow(parts: TableParts, write: WriteBytes, job: Job): Promise<void> {
  const blocks: Block[] = [];
  let fields = new Array<Field>();
  let offset = 0;
  for await (const part of parts) {
    const table = cutBatches(part, limitRowsBySize(part.columns, BATCH_ROWS));
    if (offset === 0) {
      fields = table.columns;
      const empty = encode(
        fields,
        fields.map(() => []),
        "file",
      );
      await write(empty.subarray(0, (offset = MAGIC_BYTES + messageBytes(empty.subarray(MAGIC_BYTES)))));
    }
    for (const batch of range(table.lengths.length)) {
      await job.yieldToEventLoop();
      const stream = encode(
        fields,
        table.columns.map((column) => [toArrowBatch(column, at(column.chunks, batch))]),
        "stream",
      );
      const record = stream.subarray(messageBytes(stream), -END_BYTES);
      blocks.push([offset, messageBytes(record), record.length - messageBytes(record)]);
      await write(record);
      offset += record.length;
    }
  }
  await write(encodeFooter(fields, blocks));
}

export async function encodeArrow(table: Table, job: Job): Promise<Uint8Array> {
  const pieces: Uint8Array[] = [];
  await writeArrow([table], (bytes) => Promise.resolve(void pieces.push(Buffer.from(bytes))), job);
  return copyInPieces(pieces, new Uint8Array(sum(pieces.map(({ length }) => length))), job);
}
