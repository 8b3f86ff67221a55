// Reads Parquet files.
// 1. Opening parses every footer, and settles the table's columns (parts.ts).
// 2. A query skips the row groups whose statistics rule out its filters: predicate pushdown (statistics.ts).
// 3. The other row groups are read in waves. Kernels decode flat columns in the common encodings and codecs.
// 4. hyparquet decodes the rest, in a child process (tasks.ts). On damaged bytes it can ask V8 for an array so large
//    that the whole process ends, which no worker thread can contain.
// A wave is a run of row groups that are held in memory together.
import type { ColumnMetaData, CompressionCodec, RowGroup } from "hyparquet";
import { at, groupByWeight, prefixSums, sum } from "../../base/collections.js";
import { isCoded } from "../../columns/table.js";
import { chunkFromValues } from "../../columns/values.js";
import type { LocalChunk } from "../../columns/values.js";
import type { Codec, ColumnChunk } from "../../runtime/addon-types.js";
import { callIsolated } from "../../runtime/isolate.js";
import type { Job } from "../../runtime/job.js";
import type { MapOptions } from "../../runtime/stage.js";
import { mapConcurrently } from "../../files/remote/transfer.js";
import { tuning } from "../../base/tuning.js";
import { toStoredFile, estimateWaitNanos } from "../../files/files.js";
import type { PlainFile } from "../../files/files.js";
import type { Reader } from "../reading/reader.js";
import { TypedReader, unreadableError } from "../typed/typed-reader.js";
import type { FieldRange, FileBatch, Selection, StoredField, TypedFiles, Wave } from "../typed/typed-reader.js";
import { openPart } from "./footer.js";
import type { Part } from "./footer.js";
import { findCommonFields } from "./parts.js";
import type { Expected } from "./parts.js";
import { findNativeDecoder } from "./schema.js";
import { mayHold } from "./statistics.js";
import type * as Tasks from "./tasks.js";

const TASKS = new URL("./tasks.js", import.meta.url);

const NATIVE_CODECS: Partial<Record<CompressionCodec, Codec>> = {
  UNCOMPRESSED: "uncompressed",
  SNAPPY: "snappy",
  GZIP: "gzip",
  ZSTD: "zstd",
};

/** A row group. `part` is its file with the parsed footer, and `firstRow` counts that file's rows before it. */
interface Group {
  part: Part;
  group: RowGroup;
  firstRow: number;
  rows: number;
}

function findChunkMetadata({ group }: Group, name: string): ColumnMetaData | undefined {
  return group.columns.find((chunk) => chunk.meta_data?.path_in_schema[0] === name)?.meta_data;
}

/** Whether the row group's statistics allow a value of this column to lie in the filter's range. */
function mayMatch(group: Group, { name }: StoredField, range: FieldRange): boolean {
  const column = group.part.columns.get(name);
  const stored = column && findNativeDecoder(column) && findChunkMetadata(group, name);
  return !stored || mayHold(stored, column.element, range);
}

/** The request with which a kernel decodes this column chunk, or undefined if it cannot. */
function planNativeDecode(group: Group, { name }: StoredField): ColumnChunk | undefined {
  const { part, rows } = group;
  const column = part.columns.get(name);
  if (!column) return undefined;
  const stored = findChunkMetadata(group, name);
  if (!stored) throw new Error(`a row group lacks the column ${column.element.name}`);
  const start = Number(stored.dictionary_page_offset || stored.data_page_offset);
  const length = Number(stored.total_compressed_size);
  if (!(start >= 0 && length >= 0 && start + length <= part.file.size))
    throw new Error("a column lies outside the file");
  const codec = NATIVE_CODECS[stored.codec];
  const physical = findNativeDecoder(column);
  if (!codec || !physical) return undefined;
  return { start, length, codec, stored: { physical, nullable: column.element.repetition_type === "OPTIONAL", rows } };
}

/** Reads row groups of one file. A "cell" is one column of one row group, and small cells share a task. */
async function readGroups(
  groups: readonly Group[],
  fields: readonly StoredField[],
  options: MapOptions,
  job: Job,
): Promise<FileBatch[]> {
  const { file, metadata, columns } = at(groups, 0).part;
  const planned = groups.map((group) => ({
    group,
    cells: fields.map((field) => ({ group, field, request: planNativeDecode(group, field) })),
  }));
  const cells = planned.flatMap((row) => row.cells);
  const tasks = groupByWeight(
    cells.filter(({ request }) => request),
    ({ group }) => group.rows,
    4 * tuning.batchRows,
  );
  const decoded = (
    await job.map(
      "decodeParquet",
      tasks.map((task) => ({ file: toStoredFile(file), columns: task.flatMap(({ request }) => request ?? []) })),
      options,
    )
  ).flat();
  const chunks = new Map<object, LocalChunk>();
  for (const [index, cell] of tasks.flat().entries()) {
    const [chunk, strings] = decoded[index] ?? [];
    if (chunk) chunks.set(cell, { chunk, strings });
  }
  // A file that was written before a column was added has nulls there.
  for (const cell of cells.filter(({ field }) => !columns.has(field.name)))
    chunks.set(cell, chunkFromValues(new Array<null>(cell.group.rows).fill(null), cell.field.type));
  // hyparquet takes the cells that no kernel could decode.
  const undecoded = cells.filter((cell) => !chunks.get(cell));
  const readWithHyparquet = async (slowCells: typeof undecoded): Promise<void> => {
    const calls = slowCells.map(({ group: { group }, field }) => ({
      metadata: { ...metadata, row_groups: [group], num_rows: group.num_rows, key_value_metadata: [] },
      field,
    }));
    const slow = await callIsolated<typeof Tasks.readColumns>(
      TASKS,
      "readColumns",
      [file, calls],
      1000 * Math.min(file.size * 100, sum(slowCells.map(({ group }) => group.rows))) + 20 * estimateWaitNanos([file]),
      job,
    );
    slowCells.forEach((cell, index) => chunks.set(cell, at(slow, index)));
  };
  await Promise.all(groupByWeight(undecoded, ({ group }) => group.rows, 4 * tuning.batchRows).map(readWithHyparquet));
  return planned.map(({ group, cells: groupCells }) => ({
    file: file.name,
    firstRow: group.firstRow,
    length: group.rows,
    chunks: groupCells.flatMap((cell) => chunks.get(cell) ?? []),
  }));
}

/** About how much memory a column chunk takes when it is decoded. Text is copied twice more while it is sorted. */
function estimateBytes(group: Group, { name, type }: StoredField): number {
  const stored = Number(findChunkMetadata(group, name)?.total_uncompressed_size ?? 0);
  return Math.max(2 * group.rows, isCoded(type) ? 3 * stored : stored);
}

async function* readWaves(groups: readonly Group[], fields: readonly StoredField[], job: Job): AsyncGenerator<Wave> {
  const waveRows = (tuning.waveTasks / 2) * tuning.batchRows;
  const findShare = (group: Group): number =>
    Math.max(group.rows / waveRows, sum(fields.map((field) => estimateBytes(group, field))) / tuning.waveBytes);
  const waves = groupByWeight(groups, findShare, 1);
  for (const wave of waves.length > 0 ? waves : [[]]) {
    const lease = job.lease();
    const values = fields.length * sum(wave.map(({ rows }) => rows));
    const byFile = [...new Set(wave.map(({ part }) => part))].map((part) =>
      readGroups(
        wave.filter((group) => group.part === part),
        fields,
        { nanos: 3 * values + (fields.length > 0 ? estimateWaitNanos([part.file]) : 0), lease },
        job,
      ).catch((error: unknown) => {
        throw unreadableError(part.file.name, "Parquet", error);
      }),
    );
    yield { batches: (await Promise.all(byFile)).flat(), lease, isLast: wave === (waves.at(-1) ?? wave) };
  }
}

/** Parses the footers. `expected` has the read options, and any columns known from a commit log or other files. */
async function openFiles(files: readonly PlainFile[], expected: Expected, job: Job): Promise<TypedFiles> {
  const parts = await mapConcurrently(files, (file) => openPart(file, job));
  const fields = findCommonFields(parts, expected);
  const groups = parts.flatMap((part) => {
    const starts = prefixSums(part.metadata.row_groups.map((group) => Number(group.num_rows)));
    return part.metadata.row_groups.map((group, index) => ({
      part,
      group,
      firstRow: at(starts, index),
      rows: Number(group.num_rows),
    }));
  });
  // `places` are indexes into `fields`, and so is a range's `place`. With `isHead`, one row group is enough.
  const waves = (
    places: readonly number[],
    readingJob: Job,
    { ranges = [], isHead }: Selection,
  ): AsyncIterable<Wave> => {
    const wanted = groups.filter(
      (group) => group.rows > 0 && ranges.every((range) => mayMatch(group, at(fields, range.place), range)),
    );
    return readWaves(
      isHead ? wanted.slice(0, 1) : wanted,
      places.map((place) => at(fields, place)),
      readingJob,
    );
  };
  const planDecoding: TypedFiles["planDecoding"] = (places) => {
    const planned = groups
      .filter(({ rows }) => rows > 0)
      .map((group) => ({
        file: group.part.file,
        chunks: places.flatMap((place) => planNativeDecode(group, at(fields, place)) ?? []),
      }));
    return planned.every(({ chunks }) => chunks.length === places.length) ? planned : undefined;
  };
  const facts = { "row groups": String(groups.length), "written by": parts[0]?.metadata.created_by ?? "unknown" };
  const openOthers: TypedFiles["openOthers"] = (others, openingJob) =>
    openFiles(others, { ...expected, fields }, openingJob);
  return {
    format: "parquet",
    files,
    fields,
    rows: sum(groups.map(({ rows }) => rows)),
    facts,
    skipsRows: true,
    waves,
    planDecoding,
    openOthers,
  };
}

export async function openParquet(files: readonly PlainFile[], expected: Expected, job: Job): Promise<Reader> {
  return new TypedReader(await openFiles(files, expected, job), expected.options);
}
