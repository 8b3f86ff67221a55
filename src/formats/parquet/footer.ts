// What a Parquet file's footer says, in the one form that the reader takes.
import { parquetMetadata, parquetSchema } from "hyparquet";
import type { FileMetaData, RowGroup, SchemaElement, SchemaTree } from "hyparquet";
import { at, sum } from "../../collections.js";
import type { Field } from "../../columns/table.js";
import { RateloomError } from "../../errors.js";
import type { Job } from "../../runtime/job.js";
import { fetchBytes } from "../files.js";
import type { PlainFile } from "../files.js";
import { distinctNames } from "../reader.js";
import { unreadable } from "../typed-reader.js";
import { columnType, isUnsigned64 } from "./schema.js";
import { STORED_UNITS } from "./statistics.js";

/** Most footers fit this, so that a server is asked only once. */
const TAIL_BYTES = 16 << 10;

export interface Part {
  file: PlainFile;
  metadata: FileMetaData;
  columns: SchemaTree[];
  fields: Field[];
}

const leavesOf = ({ children }: SchemaTree): number => (children.length > 0 ? sum(children.map(leavesOf)) : 1);

/** Chunks are found by their column's name, so a name that repeats is numbered. Chunks come in the order of the leaves. */
function nameApart(columns: readonly SchemaTree[], groups: readonly RowGroup[]): void {
  const given = columns.map(({ element }) => element.name);
  if (new Set(given).size === given.length) return;
  const names = distinctNames(given);
  const ofLeaves = columns.flatMap((column, index) => new Array<string>(leavesOf(column)).fill(at(names, index)));
  columns.forEach(({ element }, index) => (element.name = at(names, index)));
  for (const group of groups)
    group.columns.forEach((chunk, leaf) => chunk.meta_data?.path_in_schema.splice(0, 1, at(ofLeaves, leaf)));
}

/** Older writers repeat a list's values themselves. With a group around them the levels mean the same, as they are. */
function modernise(metadata: FileMetaData): void {
  const paths = new Map<string, string[]>();
  const elementsOf = ({ element, children, path }: SchemaTree, parent?: SchemaTree): SchemaElement[] => {
    if (children.length > 0 || element.repetition_type !== "REPEATED")
      return [element, ...children.flatMap((child) => elementsOf(child, { element, children, path, count: 0 }))];
    const repeated: SchemaElement = { name: "list", repetition_type: "REPEATED", num_children: 1 };
    const leaf: SchemaElement = { ...element, name: "element", repetition_type: "REQUIRED" };
    const isInList = parent?.element.converted_type === "LIST";
    paths.set(JSON.stringify(path), [...(isInList ? path.slice(0, -1) : path), repeated.name, leaf.name]);
    const list: SchemaElement = {
      name: element.name,
      repetition_type: "REQUIRED",
      converted_type: "LIST",
      num_children: 1,
    };
    return isInList ? [repeated, leaf] : [list, repeated, leaf];
  };
  metadata.schema = elementsOf(parquetSchema(metadata));
  if (paths.size === 0) return;
  for (const { meta_data: stored } of metadata.row_groups.flatMap(({ columns }) => columns))
    if (stored) stored.path_in_schema = paths.get(JSON.stringify(stored.path_in_schema)) ?? stored.path_in_schema;
}

/** Hashed ids are often unsigned, and half of those lie past our integers. Such a column is read as text. */
function passesIntegers({ element }: SchemaTree, groups: readonly RowGroup[]): boolean {
  if (!isUnsigned64(element)) return false;
  const largest = groups.map(
    ({ columns }) =>
      columns.find((own) => own.meta_data?.path_in_schema[0] === element.name)?.meta_data?.statistics?.max_value,
  );
  return largest.some((value) => typeof value === "bigint" && BigInt.asIntN(64, value) < 0n);
}

async function footerOf(file: PlainFile, job: Job): Promise<ArrayBuffer> {
  const endOf = (length: number): Promise<Buffer> => fetchBytes(file, Math.max(0, file.size - length), length, job);
  const tail = await endOf(TAIL_BYTES);
  if (tail.length < 8 || tail.toString("latin1", tail.length - 4) !== "PAR1") throw new Error("its end is missing");
  const length = Math.min(file.size, tail.readUInt32LE(tail.length - 8) + 8);
  return new Uint8Array(length <= tail.length ? tail.subarray(-length) : await endOf(length)).buffer;
}

export async function openPart(file: PlainFile, job: Job): Promise<Part> {
  try {
    await job.yieldToEventLoop();
    const metadata = parquetMetadata(await footerOf(file, job), { geoparquet: false, parsers: STORED_UNITS });
    if (metadata.row_groups.some(({ columns }) => columns.some((chunk) => chunk.crypto_metadata)))
      throw new RateloomError(
        "UNSUPPORTED",
        "it has encrypted columns, which are not read. Write it without encryption.",
      );
    const counts = metadata.row_groups.map((group) => Number(group.num_rows));
    if (counts.some((count) => !(count >= 0 && count < 2 ** 31)) || sum(counts) !== Number(metadata.num_rows))
      throw new Error("its counts of rows disagree");
    modernise(metadata);
    const columns = parquetSchema(metadata).children;
    nameApart(columns, metadata.row_groups);
    const fields = columns.map((column) => ({
      name: column.element.name,
      type: passesIntegers(column, metadata.row_groups) ? "text" : columnType(column),
    }));
    return { file, metadata, columns, fields };
  } catch (error) {
    throw unreadable(file.name, "Parquet", error);
  }
}
