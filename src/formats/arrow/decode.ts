// Decodes Arrow IPC bytes into batches of chunks, with the flechette library. Numbers without nulls are copied as they
// are stored, and all other columns go through JavaScript values. This runs in a child process or on a worker
// (read.ts).
import {
  CompressionType,
  DateUnit,
  Endianness,
  TimeUnit,
  Type,
  getCompressionCodec,
  setCompressionCodec,
  tableFromIPC,
} from "@uwdata/flechette";
import type { Batch as ArrowBatch, Column as ArrowColumn, DataType as ArrowType } from "@uwdata/flechette";
import { types } from "node:util";
import { at } from "../../base/collections.js";
import { ARRAY_TYPES } from "../../columns/shared.js";
import type { DataType, ScalarType, Field, Numbers } from "../../columns/table.js";
import { MILLIS_PER_DAY } from "../../columns/values.js";
import type { LocalChunk } from "../../columns/values.js";
import { RateloomError } from "../../base/errors.js";
import { addon } from "../../runtime/addon.js";
import { chooseDecimalType, convertNestedDecimal, spellDecimal } from "../reading/decimals.js";
import type { Shape } from "../reading/reader.js";
import { readBytes } from "../../files/files.js";
import type { PlainFile } from "../../files/files.js";
import { valuesToChunk } from "../typed/typed-reader.js";
import type { Batch, StoredField } from "../typed/typed-reader.js";
import { copyWithDictionariesFirst } from "./dictionaries.js";

/** Our type for an Arrow type. Structs, maps and nested lists become their JSON text. */
function convertType(type: ArrowType): DataType {
  switch (type.typeId) {
    case Type.Int:
    case Type.Duration:
    case Type.Time:
      return "int";
    case Type.Float:
      return "float";
    case Type.Bool:
      return "boolean";
    case Type.Date:
      return "date";
    case Type.Timestamp:
      return "timestamp";
    case Type.Dictionary:
      return convertType(type.dictionary);
    case Type.List:
    case Type.LargeList:
    case Type.FixedSizeList: {
      const element = type.children[0].type;
      return "children" in element || element.typeId === Type.Decimal
        ? "text"
        : (`list<${convertType(element)}>` as DataType);
    }
    default:
      return "text";
  }
}

function toShape(type: ArrowType): Shape {
  if (!("children" in type))
    return { type: type.typeId === Type.Decimal && type.scale > 0 ? "float" : (convertType(type) as ScalarType) };
  if (type.typeId === Type.Struct)
    return { type: "text", members: new Map(type.children.map((child) => [child.name, toShape(child.type)])) };
  const isList = type.typeId === Type.List || type.typeId === Type.LargeList || type.typeId === Type.FixedSizeList;
  return isList
    ? { type: "text", element: toShape(type.children[0].type) }
    : { type: "text", otherMembers: { type: "text" } };
}

/** A decimal column's type depends on its values, so that ids never pass through a float. */
function chooseField(name: string, column: ArrowColumn<unknown>): StoredField {
  const type = column.type.typeId === Type.Dictionary ? column.type.dictionary : column.type;
  if (type.typeId !== Type.Decimal) {
    const isJson = "children" in type && convertType(type) === "text";
    return { name, type: convertType(type), isNested: "children" in type, shape: isJson ? toShape(type) : undefined };
  }
  let largest = 0;
  for (const units of column) largest = Math.max(largest, Math.abs(Number(units)));
  const chosen = chooseDecimalType(type.scale, largest / 10 ** type.scale);
  const hasFractions =
    type.scale > 0 &&
    chosen !== "float" &&
    [...column].some((units) => BigInt((units ?? 0) as bigint) % 10n ** BigInt(type.scale));
  return { name, type: hasFractions ? "float" : chosen };
}

/** flechette gives a decimal as the integer that stores it, also inside a value that becomes JSON. */
function convertNested(value: unknown, type: ArrowType): unknown {
  if (value === null || value === undefined) return value;
  if (type.typeId === Type.Decimal) return convertNestedDecimal(BigInt(value as bigint), type.scale);
  if (!("children" in type) || type.typeId === Type.Union || type.typeId === Type.RunEndEncoded) return value;
  const getTypeAt = (index: number): ArrowType => at(type.children, type.typeId === Type.Struct ? index : 0).type;
  // A map's entries come as pairs, though their type is a struct.
  if (Array.isArray(value) || types.isTypedArray(value))
    return Array.from(value as unknown[], (part, index) => convertNested(part, getTypeAt(index)));
  const fields = value as Record<string, unknown>;
  return Object.fromEntries(type.children.map((child) => [child.name, convertNested(fields[child.name], child.type)]));
}

/** Returns a function that converts a value from flechette's form to the one that `valuesToChunk` takes. */
function makeConverter(type: ArrowType): (value: unknown) => unknown {
  const orNull = (convert: (value: never) => unknown) => (value: unknown) =>
    value === null ? null : convert(value as never);
  if (type.typeId === Type.Dictionary) return makeConverter(type.dictionary);
  if (type.typeId === Type.Timestamp)
    return orNull((ticks: bigint) => (ticks * 1_000_000n) / 1000n ** BigInt(type.unit));
  if (type.typeId === Type.Date) return orNull((millis: number) => new Date(millis - (millis % MILLIS_PER_DAY)));
  if (type.typeId === Type.Decimal) return orNull((units: number | bigint) => spellDecimal(BigInt(units), type.scale));
  if (!("children" in type)) return (value) => value;
  if (!convertType(type).startsWith("list")) return (value) => convertNested(value, type);
  const convert = makeConverter(type.children[0]?.type ?? type);
  const toElement =
    convertType(type) === "list<timestamp>" ? orNull((ticks) => new Date(Number(convert(ticks)) / 1000)) : convert;
  return orNull((list: unknown[]) => Array.from(list, toElement));
}

/** Converts one column of one record batch to a chunk. */
function convertBatch(batch: ArrowBatch<unknown>, type: ArrowType, field: Field): LocalChunk {
  // flechette wraps a batch of days in one that gives milliseconds.
  const values = ("source" in batch ? (batch.source as ArrowBatch<unknown>) : batch).values as Numbers | undefined;
  const isStoredAlike =
    type.typeId === Type.Int ||
    (type.typeId === Type.Float && type.precision > 0) ||
    (type.typeId === Type.Date && type.unit === DateUnit.DAY) ||
    (type.typeId === Type.Timestamp && type.unit === TimeUnit.MICROSECOND);
  if (
    isStoredAlike &&
    batch.nullCount === 0 &&
    values &&
    values[Symbol.toStringTag] in ARRAY_TYPES &&
    values.length >= batch.length
  ) {
    const whole = { values: values.subarray(0, batch.length) };
    return { chunk: addon().concatChunks({ chunks: [whole], float: field.type === "float" }) };
  }
  const convert = makeConverter(type);
  return valuesToChunk(
    Array.from({ length: batch.length }, (_, row) => convert(batch.at(row))),
    field,
  );
}

export function decodeArrow(source: PlainFile | Uint8Array): { fields: StoredField[]; batches: Batch[] } {
  for (const [name, codec] of [
    ["LZ4_FRAME", "lz4Frame"],
    ["ZSTD", "zstd"],
  ] as const) {
    const decode = (bytes: Uint8Array, size: number): Uint8Array => addon().decompress({ bytes, codec, size });
    // The host program may use flechette too, and have registered codecs of its own.
    if (!getCompressionCodec(CompressionType[name]))
      setCompressionCodec(CompressionType[name], { decode, encode: (bytes) => bytes });
  }
  const bytes = copyWithDictionariesFirst(types.isUint8Array(source) ? source : readBytes(source, 0, source.size));
  const table = tableFromIPC(bytes, { useBigInt: true, useBigIntTimestamp: true, useDecimalInt: true });
  if (table.schema.endianness === Endianness.Big)
    throw new RateloomError(
      "UNSUPPORTED",
      "big-endian Arrow is not read. Load and save it with pyarrow on a little-endian machine, or write Parquet.",
    );
  const fields = table.schema.fields.map(({ name }, index) => chooseField(name, table.getChildAt(index)));
  if (fields.length === 0) throw new Error("it has no columns");
  const batches = (table.children[0]?.data ?? []).map(({ length }, index) => {
    if (length > 4096 * bytes.length) throw new Error("a batch has more rows than its bytes can hold");
    const chunks = table.children.flatMap((column, place) => {
      const batch = column.data[index];
      const field = fields[place];
      if (!field || batch?.length !== length) throw new Error("its columns differ in length");
      return [convertBatch(batch, column.type, field)];
    });
    return { length, chunks };
  });
  return { fields, batches };
}
