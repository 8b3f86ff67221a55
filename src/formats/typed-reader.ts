import { types } from "node:util";
import { at, sum } from "../collections.js";
import { coerce } from "../columns/infer.js";
import { sharedCopy } from "../columns/shared.js";
import type { Chunk, DataType, Field } from "../columns/table.js";
import { chunkFromValues, chunkValues, formatScalar } from "../columns/values.js";
import type { LocalChunk } from "../columns/values.js";
import { RateloomError, isError } from "../errors.js";
import type { Lease } from "../runtime/account.js";
import { tableFromBatches } from "../runtime/batches.js";
import type { Job } from "../runtime/job.js";
import { SKIP_CURE, SkippedRows, TYPE_NOUNS } from "./bad-rows.js";
import type { PlainFile } from "./files.js";
import { distinctNames, withGivenNames } from "./reader.js";
import type { ColumnNames, FileFormat, ReadOptions, Reader, SourceColumn, SourcePart, ValueRange } from "./reader.js";

export interface Batch {
  length: number;
  chunks: LocalChunk[];
}

export interface FileBatch extends Batch {
  file: string;
  /** Rows of the file before it. */
  firstRow: number;
  /** In a format that has lines. */
  lineOf?: (row: number) => number;
}

/** Some consecutive batches, which are held in memory together. */
export interface Wave {
  batches: FileBatch[];
  lease: Lease;
  isLast: boolean;
}

/** A range of the field at that place. */
export type FieldRange = ValueRange & { place: number };

/** What a format with types of its own has to offer. */
export interface TypedFiles {
  format: FileFormat;
  files: readonly PlainFile[];
  fields: readonly Field[];
  rows: number;
  facts?: Record<string, string>;
  /** Reads the fields at those places, in at least one wave. */
  waves: (places: readonly number[], job: Job, ranges: readonly FieldRange[]) => AsyncIterable<Wave> | Iterable<Wave>;
  /** Rows that could not be parsed at all, under `onBadRow: "skip"`. */
  unparsed?: { count: number; first: RateloomError[] };
}

/** Parts of one table have the same columns. */
export function requireSameFields(first: readonly Field[], own: readonly Field[], file: string): void {
  const [expected, found] = [first, own].map((fields) => fields.map(({ name, type }) => `${name} ${type}`).join(", "));
  if (expected === found) return;
  throw new RateloomError(
    "BAD_INPUT",
    `its columns (${found}) differ from those of the first file (${expected}). Name only the parts of one table.`,
    { file },
  );
}

/** Converts a chunk if it has to, and records the rows that do not fit. */
function conform(
  part: LocalChunk,
  from: DataType,
  to: DataType,
  { name, role }: SourceColumn,
  faults: Map<number, string>,
): LocalChunk {
  let converted = part;
  if (from !== to && !(from === "int" && to === "float" && !types.isBigInt64Array(part.chunk.values))) {
    const values = chunkValues({ type: from, dictionary: part.strings ?? undefined }, part.chunk).map((value, row) => {
      const fitted = coerce(types.isDate(value) && to === "text" ? formatScalar(value, from) : value, to);
      if (fitted === undefined)
        faults.set(
          row,
          `column ${name} needs ${TYPE_NOUNS[to] ?? to}, but has ${JSON.stringify(coerce(value, "text"))}`,
        );
      return fitted;
    });
    converted = chunkFromValues(values, to);
  }
  const { values, valid, min, max } = converted.chunk;
  if (role && (valid || !Number.isFinite(max - min))) {
    for (let row = 0; row < values.length; row++) {
      if (faults.has(row)) continue;
      if (valid?.[row] === 0) faults.set(row, `column ${name} needs a value, but has null`);
      else if (!Number.isFinite(Number(values[row])))
        faults.set(row, `column ${name} needs a finite number, but has ${String(values[row])}`);
    }
  }
  return converted;
}

function without({ values, valid, min, max }: Chunk, faults: ReadonlyMap<number, string>): Chunk {
  const isGood = (_: unknown, row: number): boolean => !faults.has(row);
  const kept = sharedCopy(values.filter(isGood));
  const flags = valid?.filter(isGood);
  const bound = (pick: (a: number, b: number) => number, start: number): number =>
    Array.from<number | bigint, number>(kept, Number).reduce((a, b) => pick(a, b), start);
  const bounds = Number.isFinite(max - min)
    ? { min, max }
    : { min: bound(Math.min, Infinity), max: bound(Math.max, -Infinity) };
  return { values: kept, ...bounds, ...(flags?.includes(0) && { valid: sharedCopy(flags) }) };
}

/** Gives Parquet, Arrow and JSON the names, roles and checks that text has. */
export class TypedReader implements Reader {
  readonly format: FileFormat;
  readonly names: string[];
  readonly naming: ColumnNames["naming"];
  readonly facts: Record<string, string>;
  readonly bytes: number;
  readonly rows: number;
  readonly skipsRows: boolean;

  constructor(
    private readonly typed: TypedFiles,
    private readonly options: ReadOptions,
  ) {
    const own = { names: distinctNames(typed.fields.map(({ name }) => name)), naming: "header" } as const;
    ({ names: this.names, naming: this.naming } = withGivenNames(
      own,
      options.columns,
      typed.files[0]?.name ?? "the table",
    ));
    ({ format: this.format, rows: this.rows } = typed);
    this.skipsRows = typed.format === "parquet";
    this.facts = typed.facts ?? {};
    this.bytes = sum(typed.files.map(({ size }) => size));
  }

  typeOf({ name, index, role }: SourceColumn): DataType {
    const types = new Map(Object.entries(this.options.types ?? {}));
    const type = types.get(name) ?? types.get(at(this.names, index)) ?? at(this.typed.fields, index).type;
    // pandas turns integer ids into floats as soon as one is missing.
    return role === "rating" ? "float" : role === "id" && type !== "text" ? "int" : type;
  }

  storedName({ index }: SourceColumn): string {
    return at(this.typed.fields, index).name;
  }

  mayFail(column: SourceColumn): boolean {
    return column.role !== undefined || this.typeOf(column) !== at(this.typed.fields, column.index).type;
  }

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
    const fields = wanted.map((column) => ({ name: column.name, type: this.typeOf(column) }));
    const skipped = new SkippedRows();
    const advance = job.stage("reading", this.rows, "rows");
    skipped.add(this.typed.unparsed?.count ?? 0, this.typed.unparsed?.first ?? []);
    const places = columns.map(({ index }) => index);
    // A file's statistics say nothing about a column that is read as another type.
    const stored = ranges.flatMap((range) => {
      const column = wanted.find(({ name }) => name === range.column);
      return column && this.typeOf(column) === at(this.typed.fields, column.index).type
        ? [{ ...range, place: column.index }]
        : [];
    });
    for await (const wave of this.typed.waves(places, job, stored)) {
      using lease = wave.lease;
      const batches: Batch[] = [];
      for (const { file, firstRow, lineOf, length, chunks } of wave.batches) {
        await job.yieldToEventLoop();
        const faults = new Map<number, string>();
        const parts = columns.map((column, place) =>
          conform(at(chunks, place), at(this.typed.fields, column.index).type, this.typeOf(column), column, faults),
        );
        const errors = [...faults]
          .sort(([a], [b]) => a - b)
          .slice(0, 5)
          .map(([row, problem]) => {
            const place = lineOf ? "" : `row ${firstRow + row + 1}: `;
            return new RateloomError("BAD_INPUT", `${place}${problem}. ${SKIP_CURE}`, { file, line: lineOf?.(row) });
          });
        if (errors[0] && !skips) throw errors[0];
        skipped.add(faults.size, errors);
        batches.push({
          length: length - faults.size,
          chunks: faults.size > 0 ? parts.map((part) => ({ ...part, chunk: without(part.chunk, faults) })) : parts,
        });
        advance(length);
      }
      const { isLast } = wave;
      if (isLast) skipped.report(job.note);
      yield { table: await tableFromBatches(fields, batches, job, { lease }), lease, isLast };
    }
  }
}

/** Values from a library's reader as a chunk. One that does not fit its own column's type is past our range. */
export function chunkOfField(values: Iterable<unknown>, { name, type }: Field): LocalChunk {
  const fitted = Array.from(values, (value) => {
    const fit = type === "timestamp" && typeof value === "bigint" ? value : coerce(value, type);
    if (fit !== undefined) return fit;
    throw new RateloomError(
      "BAD_INPUT",
      `column ${name} holds ${String(value)}, which does not fit the type ${type}. Store that column as text`,
    );
  });
  return chunkFromValues(fitted, type);
}

/** Names the file in what a parser throws. Libraries throw plain errors at damaged bytes. */
export function unreadable(file: string, format: string, error: unknown): RateloomError {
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

export function sharedChunk({ chunk, strings }: LocalChunk): LocalChunk {
  return {
    chunk: { ...chunk, values: sharedCopy(chunk.values), ...(chunk.valid && { valid: sharedCopy(chunk.valid) }) },
    strings: strings && { offsets: sharedCopy(strings.offsets), bytes: sharedCopy(strings.bytes) },
  };
}
