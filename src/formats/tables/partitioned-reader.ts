// A `Reader` for a table in Hive's partition folders. It wraps the reader of the files, and adds a constant column for
// each partition key. Partition pruning: files in folders that a filter rules out are never opened.
// Its columns are the inner reader's and then the added ones. A column's `role` marks it as an id or a rating.
import { types } from "node:util";
import { at, sum } from "../../base/collections.js";
import { ARRAY_TYPES, arrayName, sharedArray } from "../../columns/shared.js";
import { emptyTable } from "../../columns/table.js";
import type { Chunk, Column, DataType, Numbers, ScalarType } from "../../columns/table.js";
import { chunkFromValues } from "../../columns/values.js";
import type { Value } from "../../columns/values.js";
import { RateloomError } from "../../base/errors.js";
import { columnFromChunks } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { TYPE_NOUNS } from "../reading/bad-rows.js";
import type { Backing } from "../../files/backing.js";
import { getFileSize } from "../../files/files.js";
import type { InputFile } from "../../files/files.js";
import { mayLieIn, parsePartitionValue } from "./partitions.js";
import type { PartitionColumn } from "./partitions.js";
import { applyGivenNames } from "../reading/reader.js";
import type {
  ColumnNames,
  FileFormat,
  Guess,
  ReadOptions,
  Reader,
  Shape,
  SourceColumn,
  SourcePart,
  ValueRange,
} from "../reading/reader.js";
import { unpack } from "../registry/unpack.js";

export interface Partitioning {
  /** All files of the table. */
  files: readonly InputFile[];
  /** The files that the inner reader was opened on, which may be just the first. */
  opened: readonly InputFile[];
  /** The partition keys. Each has `texts`, a map from a file's name to the value in its folder's name. */
  columns: readonly PartitionColumn[];
  options: ReadOptions;
}

/** Repeats a chunk of one row to the given length. */
function repeatChunk({ values, valid, min, max }: Chunk, length: number): Chunk {
  const isShort = types.isInt32Array(values) && min >= 0 && max < 1 << 16;
  const filled = sharedArray<Numbers>(isShort ? Uint16Array : ARRAY_TYPES[arrayName(values)], length);
  filled.fill(values[0] as never);
  return { values: filled, min, max, ...(valid?.[0] === 0 && { valid: sharedArray(Uint8Array, length) }) };
}

export class PartitionedReader implements Reader {
  readonly format: FileFormat;
  readonly names: string[];
  readonly naming: ColumnNames["naming"];
  readonly facts: Record<string, string>;
  readonly bytes: number;
  readonly rows: number;
  readonly fileColumns: number;
  readonly skipsRows = true;
  /**
   * The partition columns that the files lack. Some writers also store them in the files, and then they are read from
   * there.
   */
  private readonly added: readonly PartitionColumn[];

  constructor(
    readonly inner: Reader,
    private readonly partitioning: Partitioning,
  ) {
    const { files, opened, columns, options } = partitioning;
    this.added = columns.filter(({ name }) => !inner.names.includes(name));
    const allNames = { names: [...inner.names, ...this.added.map(({ name }) => name)], naming: inner.naming };
    ({ names: this.names, naming: this.naming } = applyGivenNames(allNames, options.columns, at(files, 0).name));
    this.format = inner.format;
    this.fileColumns = inner.names.length;
    this.facts = { ...inner.facts, "partitioned by": columns.map(({ name }) => name).join(", ") };
    // The inner reader may know only some of the files, so its size is scaled up.
    const share = sum(opened.map(getFileSize)) / sum(files.map(getFileSize));
    this.bytes = Math.round(inner.bytes / share);
    this.rows = inner.rows / share;
  }

  /** Returns undefined for a column that the files store. */
  findPartition({ index }: SourceColumn): PartitionColumn | undefined {
    return this.added[index - this.inner.names.length];
  }

  private get givenTypes(): Map<string, ScalarType> {
    return new Map(Object.entries(this.partitioning.options.types ?? {}));
  }

  getType(column: SourceColumn): DataType {
    const partition = this.findPartition(column);
    if (!partition) return this.inner.getType(column);
    const type =
      this.givenTypes.get(column.name) ?? this.givenTypes.get(at(this.names, column.index)) ?? partition.type;
    return column.role === "rating" ? "float" : column.role === "id" && type !== "int" ? "text" : type;
  }

  storedName(column: SourceColumn): string {
    return this.findPartition(column)?.name ?? this.inner.storedName(column);
  }

  getShape(column: SourceColumn): Shape | undefined {
    return this.findPartition(column) ? undefined : this.inner.getShape?.(column);
  }

  isNested(column: SourceColumn): boolean {
    return !this.findPartition(column) && this.inner.isNested?.(column) === true;
  }

  mayFail(column: SourceColumn): boolean {
    return !this.findPartition(column) && this.inner.mayFail(column);
  }

  withCorrection(guess: Guess): Reader {
    return new PartitionedReader(this.inner.withCorrection?.(guess) ?? this.inner, this.partitioning);
  }

  async head(wanted: readonly number[], job: Job): Promise<string[][]> {
    const texts = this.added.map((column) => [...new Set(column.texts.values())].map((text) => text ?? ""));
    return [
      ...(await this.inner.head(
        wanted.filter((place) => place < this.fileColumns),
        job,
      )),
      ...texts,
    ];
  }

  /** Parses the value that a file's folder gives the column. Throws if it does not fit the column's type or role. */
  private getPartitionValue(file: string, column: SourceColumn, { texts }: PartitionColumn): Value {
    const type = this.getType(column) as ScalarType;
    const text = texts.get(file) ?? null;
    const value = parsePartitionValue(text, type);
    if (value !== undefined && (value !== null || !column.role)) return value;
    const problem = `column ${column.name} needs ${TYPE_NOUNS[type] ?? "a value"}, but its folder has ${JSON.stringify(text)}`;
    throw new RateloomError("BAD_INPUT", `${problem}. Rename that folder, or leave it out with a pattern.`, { file });
  }

  /** Whether the file's partition values pass all of the pushed-down filters. */
  private mayMatch(file: InputFile, all: readonly SourceColumn[], ranges: readonly ValueRange[]): boolean {
    return ranges.every((range) => {
      const column = all.find(({ name }) => name === range.column);
      const stored = column && this.partitioning.columns.find(({ name }) => name === this.inner.names[column.index]);
      const partition =
        column && (this.findPartition(column) ?? (stored?.type === this.getType(column) ? stored : undefined));
      return (
        !partition ||
        mayLieIn(this.getPartitionValue(file.name, column, partition), this.getType(column) as ScalarType, range)
      );
    });
  }

  /** Builds the key's column for some rows that were read. `part.files` names each batch's file. */
  private async buildPartitionColumn(
    column: SourceColumn,
    partition: PartitionColumn,
    part: SourcePart,
    job: Job,
  ): Promise<Column> {
    const field = { name: column.name, type: this.getType(column) };
    const values = part.files.map((file) => this.getPartitionValue(file, column, partition));
    const { chunks, dictionary } = await columnFromChunks(
      field,
      values.map((value) => chunkFromValues([value], field.type)),
      job,
    );
    const repeatedChunks: Chunk[] = [];
    for (const [batch, chunk] of chunks.entries()) {
      await job.yieldToEventLoop();
      repeatedChunks.push(repeatChunk(chunk, at(part.table.lengths, batch)));
    }
    return { ...field, chunks: repeatedChunks, dictionary };
  }

  /**
   * A reader of just these files, without the partition columns. An inner reader that has opened all files is narrowed,
   * and any other opens them now.
   */
  async openFiles(job: Job, files = this.partitioning.files): Promise<{ reader: Reader; backing?: Backing }> {
    if (this.inner.restrictTo) return { reader: this.inner.restrictTo(new Set(files.map(({ name }) => name))) };
    const { files: plain, backing } = await unpack(files, this.partitioning.options, job);
    const reader = await this.inner.openOthers?.(
      plain.filter(({ size }) => size > 0),
      job,
    );
    return { reader: reader ?? this.inner, backing };
  }

  /** Yields the `wanted` columns. `all` is every column, and `ranges` are the pushed-down filters. */
  async *read(
    wanted: readonly SourceColumn[],
    all: readonly SourceColumn[],
    job: Job,
    ranges: readonly ValueRange[],
  ): AsyncGenerator<SourcePart> {
    const files = this.partitioning.files.filter((file) => this.mayMatch(file, all, ranges));
    if (files.length === 0) {
      const table = emptyTable(wanted.map((column) => ({ name: column.name, type: this.getType(column) })));
      yield { table, files: [], lease: job.lease(), isLast: true };
      return;
    }
    const isStored = (column: SourceColumn): boolean => !this.findPartition(column);
    const stored = wanted.filter(isStored);
    const { reader, backing } = await this.openFiles(job, files);
    const parts = reader.read(stored, all.filter(isStored), job, ranges);
    for await (const part of backing?.guard(parts, job) ?? parts) {
      const columns = wanted.map(async (column) => {
        const partition = this.findPartition(column);
        return partition
          ? this.buildPartitionColumn(column, partition, part, job)
          : at(part.table.columns, stored.indexOf(column));
      });
      yield { ...part, table: { columns: await Promise.all(columns), lengths: part.table.lengths } };
    }
  }
}
