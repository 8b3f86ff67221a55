import { parquetMetadata, parquetSchema } from "hyparquet";
import type { ColumnMetaData, CompressionCodec, FileMetaData, RowGroup, SchemaTree } from "hyparquet";
import { at, groupsOf, prefixSums, sum } from "../../collections.js";
import type { Field } from "../../columns/table.js";
import type { LocalChunk } from "../../columns/values.js";
import { requireMemory } from "../../runtime/account.js";
import type { Codec, ColumnChunk } from "../../runtime/addon-types.js";
import { callIsolated } from "../../runtime/isolate.js";
import type { Job, MapOptions } from "../../runtime/job.js";
import { tuning } from "../../tuning.js";
import { readBytes } from "../files.js";
import type { PlainFile } from "../files.js";
import { distinctNames } from "../reader.js";
import type { ReadOptions, Reader } from "../reader.js";
import { TypedReader, requireSameFields, unreadable } from "../typed-reader.js";
import type { FieldRange, FileBatch, Wave } from "../typed-reader.js";
import { columnType, physicalOf } from "./schema.js";
import { STORED_UNITS, mayHold } from "./statistics.js";
import type * as Tasks from "./tasks.js";

const TASKS = new URL("./tasks.js", import.meta.url);

const NATIVE_CODECS: Partial<Record<CompressionCodec, Codec>> = {
  UNCOMPRESSED: "uncompressed",
  SNAPPY: "snappy",
  GZIP: "gzip",
  ZSTD: "zstd",
};

interface Part {
  file: PlainFile;
  metadata: FileMetaData;
  columns: SchemaTree[];
  fields: Field[];
}

interface Group {
  part: Part;
  group: RowGroup;
  firstRow: number;
  rows: number;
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

function openPart(file: PlainFile): Part {
  try {
    const tail = readBytes(file, Math.max(0, file.size - 8), 8);
    if (tail.toString("latin1", 4) !== "PAR1") throw new Error("its end is missing");
    const length = Math.min(file.size, tail.readUInt32LE() + 8);
    const metadata = parquetMetadata(new Uint8Array(readBytes(file, file.size - length, length)).buffer, {
      geoparquet: false,
      parsers: STORED_UNITS,
    });
    const counts = metadata.row_groups.map((group) => Number(group.num_rows));
    if (counts.some((count) => !(count >= 0 && count < 2 ** 31)) || sum(counts) !== Number(metadata.num_rows))
      throw new Error("its counts of rows disagree");
    const columns = parquetSchema(metadata).children;
    nameApart(columns, metadata.row_groups);
    return {
      file,
      metadata,
      columns,
      fields: columns.map((column) => ({ name: column.element.name, type: columnType(column) })),
    };
  } catch (error) {
    throw unreadable(file.name, "Parquet", error);
  }
}

function storedIn({ part, group }: Group, place: number): ColumnMetaData | undefined {
  const { name } = at(part.columns, place).element;
  return group.columns.find((chunk) => chunk.meta_data?.path_in_schema[0] === name)?.meta_data;
}

function mayMatch(group: Group, range: FieldRange): boolean {
  const column = at(group.part.columns, range.place);
  const stored = physicalOf(column) && storedIn(group, range.place);
  return !stored || mayHold(stored, column.element, range);
}

/** What the kernels need to decode a column of a row group, if they can. */
function nativeRequest(group: Group, place: number): ColumnChunk | undefined {
  const { part, rows } = group;
  const column = at(part.columns, place);
  const stored = storedIn(group, place);
  if (!stored) throw new Error(`a row group lacks the column ${column.element.name}`);
  const start = Number(stored.dictionary_page_offset || stored.data_page_offset);
  const length = Number(stored.total_compressed_size);
  if (!(start >= 0 && length >= 0 && start + length <= part.file.size))
    throw new Error("a column lies outside the file");
  const codec = NATIVE_CODECS[stored.codec];
  const physical = physicalOf(column);
  if (!codec || !physical) return undefined;
  return { start, length, codec, stored: { physical, nullable: column.element.repetition_type === "OPTIONAL", rows } };
}

/** Row groups of one file. Small ones share a task. */
async function readGroups(
  groups: readonly Group[],
  places: readonly number[],
  options: MapOptions,
  job: Job,
): Promise<FileBatch[]> {
  const { file, metadata, fields } = at(groups, 0).part;
  const planned = groups.map((group) => ({
    group,
    cells: places.map((place) => ({ group, place, request: nativeRequest(group, place) })),
  }));
  const cells = planned.flatMap((row) => row.cells);
  const tasks = groupsOf(
    cells.filter(({ request }) => request),
    ({ group }) => group.rows,
    4 * tuning.batchRows,
  );
  const decoded = (
    await job.map(
      "decodeParquet",
      tasks.map((task) => ({ path: file.path, columns: task.flatMap(({ request }) => request ?? []) })),
      options,
    )
  ).flat();
  const chunks = new Map<object, LocalChunk>();
  for (const [index, cell] of tasks.flat().entries()) {
    const [chunk, strings] = decoded[index] ?? [];
    if (chunk) chunks.set(cell, { chunk, strings });
  }
  const unusual = cells.filter((cell) => !chunks.get(cell));
  const readSlowly = async (some: typeof unusual): Promise<void> => {
    const calls = some.map(({ group: { group }, place }) => ({
      metadata: { ...metadata, row_groups: [group], num_rows: group.num_rows, key_value_metadata: [] },
      field: at(fields, place),
    }));
    const slow = await callIsolated<typeof Tasks.readColumns>(
      TASKS,
      "readColumns",
      [file, calls],
      1000 * Math.min(file.size * 100, sum(some.map(({ group }) => group.rows))),
      job,
    );
    some.forEach((cell, index) => chunks.set(cell, at(slow, index)));
  };
  await Promise.all(groupsOf(unusual, ({ group }) => group.rows, 4 * tuning.batchRows).map(readSlowly));
  return planned.map(({ group, cells: own }) => ({
    file: file.name,
    firstRow: group.firstRow,
    length: group.rows,
    chunks: own.flatMap((cell) => chunks.get(cell) ?? []),
  }));
}

async function* readWaves(groups: readonly Group[], places: readonly number[], job: Job): AsyncGenerator<Wave> {
  const waves = groupsOf(groups, ({ rows }) => rows, (tuning.waveTasks / 2) * tuning.batchRows);
  for (const wave of waves.length > 0 ? waves : [[]]) {
    const lease = job.lease();
    const values = places.length * sum(wave.map(({ rows }) => rows));
    requireMemory(12 * values, `reading ${wave[0]?.part.file.name}`);
    const byFile = [...new Set(wave.map(({ part }) => part))].map((part) =>
      readGroups(
        wave.filter((group) => group.part === part),
        places,
        { nanos: 3 * values, lease },
        job,
      ).catch((error: unknown) => {
        throw unreadable(part.file.name, "Parquet", error);
      }),
    );
    yield { batches: (await Promise.all(byFile)).flat(), lease, isLast: wave === (waves.at(-1) ?? wave) };
  }
}

export async function openParquet(files: readonly PlainFile[], options: ReadOptions, job: Job): Promise<Reader> {
  const parts: Part[] = [];
  for (const file of files) {
    await job.yieldToEventLoop();
    parts.push(openPart(file));
    requireSameFields(at(parts, 0).fields, at(parts, parts.length - 1).fields, file.name);
  }
  const groups = parts.flatMap((part) => {
    const starts = prefixSums(part.metadata.row_groups.map((group) => Number(group.num_rows)));
    return part.metadata.row_groups.map((group, index) => ({
      part,
      group,
      firstRow: at(starts, index),
      rows: Number(group.num_rows),
    }));
  });
  const waves = (places: readonly number[], reading: Job, ranges: readonly FieldRange[]): AsyncIterable<Wave> =>
    readWaves(
      groups.filter((group) => group.rows > 0 && ranges.every((range) => mayMatch(group, range))),
      places,
      reading,
    );
  const { metadata, fields } = at(parts, 0);
  const facts = { "row groups": String(groups.length), "written by": metadata.created_by ?? "unknown" };
  return new TypedReader(
    { format: "parquet", files, fields, rows: sum(groups.map(({ rows }) => rows)), facts, waves },
    options,
  );
}
