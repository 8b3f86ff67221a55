// The `Reader` for every format whose files carry their own types: Parquet, Arrow and JSON. A format only supplies
// `TypedFiles`, which yields batches as they are stored. This file adds what text has too: given names, casts, the
// checks of ids and ratings, and the skipping of bad rows.
// A column's `role` marks it as an id or a rating, which may not be missing. Its `spelling` says how to parse times or
// booleans that are stored as text. A "place" is an index into the stored fields.
import { at, sum } from "../../base/collections.js";
import { sliceChunk } from "../../columns/table.js";
import type { DataType, Field, ScalarType } from "../../columns/table.js";
import { chunkFromValues, chunkValues, formatScalar } from "../../columns/values.js";
import type { LocalChunk } from "../../columns/values.js";
import { RateloomError, isError } from "../../base/errors.js";
import type { ColumnChunk } from "../../runtime/addon-types.js";
import type { Lease } from "../../runtime/lease.js";
import { tableFromBatches } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { option } from "../../base/wording.js";
import { SKIP_CURE, SkippedRows } from "../reading/bad-rows.js";
import { conform, tidyIds, dropFaultyRows } from "./conform.js";
import type { PlainFile } from "../../files/files.js";
import { coerce } from "../reading/infer.js";
import { HEAD_ROWS, makeNamesDistinct, applyGivenNames } from "../reading/reader.js";
import type {
  ColumnNames,
  FileFormat,
  ReadOptions,
  Reader,
  Shape,
  SourceColumn,
  SourcePart,
  ValueRange,
} from "../reading/reader.js";
import { parseSpelled } from "./spelled-times.js";

/** A count of rows, and a chunk for each column that was read. */
export interface Batch {
  length: number;
  chunks: LocalChunk[];
}

export interface FileBatch extends Batch {
  file: string;
  /** The count of the file's rows before this batch. */
  firstRow: number;
  /** Gives a row's line number, in a format that has lines. */
  findLine?: (row: number) => number;
}

/** Some consecutive batches, which are held in memory together. */
export interface Wave {
  batches: FileBatch[];
  lease: Lease;
  isLast: boolean;
}

/** A pushed-down filter on the field at position `place`. */
export type FieldRange = ValueRange & { place: number };

/** Which rows are needed. A format may return more, except that it must respect `files`. */
export interface Selection {
  ranges?: readonly FieldRange[];
  /** Only the files of these names. */
  files?: ReadonlySet<string>;
  /** Only the first batch. */
  isHead?: boolean;
}

/** Keeps the pieces of a table (its batches or byte ranges) that a selection needs. `getFile` names a piece's file. */
export function selectPieces<Piece>(
  pieces: readonly Piece[],
  getFile: (piece: Piece) => string,
  { files, isHead }: Selection,
): Piece[] {
  return pieces.filter((piece) => files?.has(getFile(piece)) ?? true).slice(0, isHead ? 1 : undefined);
}

export interface StoredField extends Field {
  /** The field holds objects or lists. Objects are kept as their JSON. */
  isNested?: boolean;
  /** For nested values that are read as JSON text. */
  shape?: Shape;
  /** The caller chose the field's type, and so accepts any rounding. */
  isDeclared?: boolean;
}

/** Some columns of one row group of a Parquet file. */
export interface RowGroupChunks {
  file: PlainFile;
  chunks: ColumnChunk[];
}

/** What a typed format supplies to `TypedReader`. */
export interface TypedFiles {
  format: FileFormat;
  files: readonly PlainFile[];
  fields: readonly StoredField[];
  rows: number;
  /** What the format found out about the files, for people to read. */
  facts?: Record<string, string>;
  /** Whether `waves` uses the selection's ranges to leave out rows. */
  skipsRows?: boolean;
  /** Reads the fields at those places, in at least one wave. */
  waves: (places: readonly number[], job: Job, selection: Selection) => AsyncIterable<Wave> | Iterable<Wave>;
  /** Opens other files of the same table. Present only if one file tells the columns of all. */
  openOthers?: (files: readonly PlainFile[], job: Job) => Promise<TypedFiles>;
  /** For each row group, how a kernel decodes the fields at those places. Undefined if no kernel can. */
  planDecoding?: (places: readonly number[]) => RowGroupChunks[] | undefined;
  /** Rows that could not be parsed at all, under `onBadRow: "skip"`. */
  unparsed?: { count: number; first: RateloomError[] };
}

/** Parts of one table have the same columns, in any order. */
export function requireSameFields(first: readonly Field[], other: readonly Field[], file: string): void {
  const spell = (fields: readonly Field[]): string[] => fields.map(({ name, type }) => `${name} ${type}`);
  if (spell(first).sort().join() === spell(other).sort().join()) return;
  const [expected, found] = [first, other].map((fields) => spell(fields).join(", "));
  throw new RateloomError(
    "BAD_INPUT",
    `its columns (${found}) differ from those of the first file (${expected}). Name only the parts of one table.`,
    { file },
  );
}

export class TypedReader implements Reader {
  readonly format: FileFormat;
  readonly names: string[];
  readonly naming: ColumnNames["naming"];
  readonly facts: Record<string, string>;
  readonly bytes: number;
  readonly rows: number;
  readonly skipsRows: boolean;
  readonly openOthers: Reader["openOthers"];
  readonly restrictTo: Reader["restrictTo"];

  constructor(
    private readonly typed: TypedFiles,
    private readonly options: ReadOptions,
    // If present, only the files of these names are read.
    private readonly files?: ReadonlySet<string>,
  ) {
    const { openOthers } = typed;
    if (openOthers) this.openOthers = async (others, job) => new TypedReader(await openOthers(others, job), options);
    else this.restrictTo = (names) => new TypedReader(typed, options, names);
    const storedNames = { names: makeNamesDistinct(typed.fields.map(({ name }) => name)), naming: "header" } as const;
    ({ names: this.names, naming: this.naming } = applyGivenNames(
      storedNames,
      options.columns,
      typed.files[0]?.name ?? "the table",
    ));
    ({ format: this.format, rows: this.rows } = typed);
    this.skipsRows = typed.skipsRows === true;
    this.facts = typed.facts ?? {};
    this.bytes = sum(typed.files.map(({ size }) => size));
  }

  getType({ name, index, role, spelling }: SourceColumn): DataType {
    const types = new Map(Object.entries(this.options.types ?? {}));
    const type =
      types.get(name) ?? types.get(at(this.names, index)) ?? spelling?.type ?? at(this.typed.fields, index).type;
    // pandas turns integer ids into floats as soon as one is missing.
    return role === "rating" ? "float" : role === "id" && type !== "text" ? "int" : type;
  }

  storedName({ index }: SourceColumn): string {
    return at(this.typed.fields, index).name;
  }

  storedType({ index }: SourceColumn): DataType {
    return at(this.typed.fields, index).type;
  }

  getShape({ index }: SourceColumn): Shape | undefined {
    return at(this.typed.fields, index).shape;
  }

  isNested({ index }: SourceColumn): boolean {
    const { type, isNested } = at(this.typed.fields, index);
    return isNested ?? type.startsWith("list");
  }

  mayFail(column: SourceColumn): boolean {
    return column.role !== undefined || this.getType(column) !== at(this.typed.fields, column.index).type;
  }

  /** How kernels alone can read these columns, on any machine. Undefined if a value may need converting or skipping. */
  planDecoding(columns: readonly SourceColumn[]): RowGroupChunks[] | undefined {
    const isAsStored = (column: SourceColumn): boolean =>
      this.getType(column) === this.storedType(column) ||
      (column.role === "rating" && this.storedType(column) === "int");
    if (this.options.onBadRow === "skip" || !columns.every(isAsStored)) return undefined;
    return this.typed.planDecoding?.(columns.map(({ index }) => index));
  }

  /** For each field, its first values as text. Only the fields at the `wanted` places are filled. */
  async head(wanted: readonly number[], job: Job): Promise<string[][]> {
    const { fields } = this.typed;
    let cells = fields.map((): string[] => []);
    if (wanted.length === 0) return cells;
    for await (const wave of this.typed.waves(wanted, job, { isHead: true })) {
      const [batch] = wave.batches;
      cells = cells.map((noCells, place) => {
        if (!batch || !wanted.includes(place)) return noCells;
        const { type } = at(fields, place);
        const { chunk, strings } = at(batch.chunks, wanted.indexOf(place));
        const values = chunkValues(
          { type, dictionary: strings ?? undefined },
          sliceChunk(chunk, 0, Math.min(HEAD_ROWS, batch.length)),
        );
        return values.map((value) =>
          value === null ? "" : Array.isArray(value) ? "a list" : formatScalar(value, type),
        );
      });
      wave.lease.release();
    }
    return cells;
  }

  /**
   * Converts a chunk as its column needs, and records the rows that do not fit. `faults` maps such a row to its
   * problem.
   */
  private async conformChunk(
    part: LocalChunk,
    column: SourceColumn,
    faults: Map<number, string>,
    job: Job,
  ): Promise<LocalChunk> {
    const stored = at(this.typed.fields, column.index).type;
    const type = this.getType(column);
    if (stored === "text" && column.spelling && type !== "text") {
      const spelled = column.role ? column.spelling.type : (type as ScalarType);
      const parsed = await parseSpelled(part, { ...column.spelling, type: spelled }, column.name, faults, job);
      return conform(parsed, spelled, type, column, faults);
    }
    const isTextId = column.role === "id" && stored === "text";
    const tidy = isTextId ? tidyIds(part, column.name, this.options.trim !== false, faults) : part;
    return conform(tidy, stored, type, column, faults);
  }

  /** Yields the `wanted` columns, a wave at a time. `all` is every column, and `ranges` are pushed-down filters. */
  async *read(
    wanted: readonly SourceColumn[],
    all: readonly SourceColumn[],
    job: Job,
    ranges: readonly ValueRange[],
  ): AsyncGenerator<SourcePart> {
    const skips = this.options.onBadRow === "skip";
    // Which rows are left out must not depend on the columns that a query uses.
    const columns = [
      ...wanted,
      ...all.filter((column) => !wanted.includes(column) && skips && (column.role ?? this.options.types)),
    ];
    const fields = wanted.map((column) => ({ name: column.name, type: this.getType(column) }));
    const skipped = new SkippedRows();
    const advance = job.stage("reading", this.rows, "rows");
    skipped.add(this.typed.unparsed?.count ?? 0, this.typed.unparsed?.first ?? []);
    const places = columns.map(({ index }) => index);
    // A file's statistics say nothing about a column that is read as another type.
    const stored = ranges.flatMap((range) => {
      const column = wanted.find(({ name }) => name === range.column);
      return column && this.getType(column) === at(this.typed.fields, column.index).type
        ? [{ ...range, place: column.index }]
        : [];
    });
    for await (const wave of this.typed.waves(places, job, { ranges: stored, files: this.files })) {
      using lease = wave.lease;
      const batches: Batch[] = [];
      for (const { file, firstRow, findLine, length, chunks } of wave.batches) {
        await job.yieldToEventLoop();
        const faults = new Map<number, string>();
        const parts: LocalChunk[] = [];
        for (const [place, column] of columns.entries())
          parts.push(await this.conformChunk(at(chunks, place), column, faults, job));
        const errors = [...faults]
          .sort(([a], [b]) => a - b)
          .slice(0, 5)
          .map(([row, problem]) => {
            const place = findLine ? "" : `row ${firstRow + row + 1}: `;
            return new RateloomError("BAD_INPUT", `${place}${problem}. ${SKIP_CURE}`, { file, line: findLine?.(row) });
          });
        if (errors[0] && !skips) throw errors[0];
        skipped.add(faults.size, errors);
        batches.push({
          length: length - faults.size,
          chunks:
            faults.size > 0 ? parts.map((part) => ({ ...part, chunk: dropFaultyRows(part.chunk, faults) })) : parts,
        });
        advance(length);
      }
      const { isLast } = wave;
      if (isLast) skipped.report(job.note);
      const files = wave.batches.filter((_, index) => at(batches, index).length > 0).map(({ file }) => file);
      yield {
        table: await tableFromBatches(fields, batches, job, { lease, allowsPlain: !wanted.some(({ role }) => role) }),
        files,
        lease,
        isLast,
      };
    }
  }
}

/**
 * Stores values that a library has decoded as a chunk. A value that does not fit the field's type is beyond that type's
 * range.
 */
export function valuesToChunk(values: Iterable<unknown>, { name, type }: Field): LocalChunk {
  const fitted = Array.from(values, (value) => {
    const fit = type === "timestamp" && typeof value === "bigint" ? value : coerce(value, type);
    if (fit !== undefined) return fit;
    throw new RateloomError(
      "UNSUPPORTED",
      `column ${name} holds ${String(value)}, which does not fit the type ${type}. Pass ${option("types", { [name]: "text" })}, or store that column as text.`,
    );
  });
  return chunkFromValues(fitted, type);
}

/** Converts what a decoder threw to an error that names the file. Libraries throw plain errors at damaged bytes. */
export function unreadableError(file: string, format: string, error: unknown): RateloomError {
  if (error instanceof RateloomError && error.code === "UNSUPPORTED" && error.file === undefined)
    return new RateloomError(error.code, error.message, { file });
  if (
    error instanceof RateloomError &&
    (error.file !== undefined ||
      error.message.startsWith(`${file}: `) ||
      !["BAD_INPUT", "INTERNAL"].includes(error.code))
  )
    return error;
  const problem = (isError(error) ? error.message : String(error)).replace("a task failed: ", "");
  return new RateloomError(
    "BAD_INPUT",
    `cannot be read as ${format}: ${problem}. If it is cut short or damaged, write or copy it again.`,
    { file, cause: error },
  );
}
