// Opens listed files as a `Source`, the leaf of a query plan.
// 1. Partition folders, such as `year=2005/`, become columns (tables/partitions.ts).
// 2. Archives and compression come off (registry/unpack.ts).
// 3. The format is detected, and opens a `Reader` (registry/formats.ts).
import { checkChoice, checkInteger } from "../base/checks.js";
import { at } from "../base/collections.js";
import type { Field } from "../columns/table.js";
import { RateloomError, invalid } from "../base/errors.js";
import type { Job } from "../runtime/job.js";
import { option, didYouMean } from "../base/wording.js";
import type { Backing } from "../files/backing.js";
import { getFileSize } from "../files/files.js";
import type { InputFile } from "../files/files.js";
import { findPartitionColumns } from "./tables/partitions.js";
import { chooseRatingsColumns } from "./ratings-columns.js";
import type { RatingsKind } from "./ratings-columns.js";
import { FILE_FORMATS, WrongGuess } from "./reading/reader.js";
import type {
  ColumnOrigin,
  Guess,
  ReadOptions,
  Reader,
  SourceColumn,
  SourcePart,
  ValueRange,
} from "./reading/reader.js";
import type { Expectation } from "./reading/format.js";
import { FORMATS, detectFormat } from "./registry/formats.js";
import { unpack } from "./registry/unpack.js";

export const SCALAR_TYPES = ["int", "float", "boolean", "date", "timestamp", "text"] as const;

/** The state that all versions of one source share. */
interface Origin {
  name: string;
  files: readonly InputFile[];
  /** Keeps the files readable. Absent if they were loaded whole on opening. */
  backing: Backing | undefined;
  /** Facts for `describe`, in addition to the reader's. */
  facts: Record<string, string>;
  /** The version with every correction so far, if there was any. */
  corrected?: Source;
}

/**
 * A table in files. Opening it reads only their heads, so the types of a text file are guesses. They never change
 * in one `Source`: a correction makes a new version, which the next attempt at a query takes from `latest`.
 */
export class Source {
  /** The columns that have been read to their end without a fault. */
  private readonly verified = new Set<SourceColumn>();

  constructor(
    private readonly origin: Origin,
    readonly reader: Reader,
    readonly columns: readonly SourceColumn[] = reader.names.map((column, index) => ({ name: column, index })),
  ) {}

  get name(): string {
    return this.origin.name;
  }

  get files(): readonly InputFile[] {
    return this.origin.files;
  }

  get facts(): Record<string, string> {
    return { ...this.reader.facts, ...this.origin.facts };
  }

  get fields(): Field[] {
    return this.columns.map((column) => ({ name: column.name, type: this.reader.getType(column) }));
  }

  get latest(): Source {
    return this.origin.corrected ?? this;
  }

  /** What the column was in its file, before it was given a role's name. */
  findOrigin(name: string): ColumnOrigin | undefined {
    const column = this.columns.find((candidate) => candidate.name === name);
    return (
      column && {
        name: this.reader.storedName(column),
        isDetail: column.isDetail,
        shape: this.reader.getShape?.(column),
      }
    );
  }

  /** Returns a source of the same files, with the columns user, item, rating and time. */
  async asRatings(kind: RatingsKind, options: ReadOptions, job: Job): Promise<Source> {
    return this.withColumns(await chooseRatingsColumns(this.reader, kind, this.name, options, job));
  }

  withColumns(columns: readonly SourceColumn[]): Source {
    return new Source({ ...this.origin, corrected: undefined }, this.reader, columns);
  }

  /** Makes `latest` a version whose reader has this corrected guess about the text's types. */
  correct(correction: Guess): void {
    const { reader } = this.latest;
    this.origin.corrected = new Source(this.origin, reader.withCorrection?.(correction) ?? reader, this.columns);
  }

  /** Whether a local file has been written to, replaced or removed since it was opened. */
  hasChanged(): boolean {
    try {
      this.origin.backing?.requireUnchanged();
      return false;
    } catch {
      return true;
    }
  }

  /** Whether reading these columns could still meet a bad row or a wrong guess. */
  isUnverified(wanted: ReadonlySet<string>): boolean {
    return this.columns.some(
      (column) => wanted.has(column.name) && !this.verified.has(column) && this.reader.mayFail(column),
    );
  }

  /** Reads the wanted columns. Rows outside the `ranges` may be left out. */
  async *read(wanted: ReadonlySet<string>, job: Job, ranges: readonly ValueRange[] = []): AsyncGenerator<SourcePart> {
    const columns = this.columns.filter((column) => wanted.has(column.name));
    const markVerified = (): void => {
      if (ranges.length === 0 || !this.reader.skipsRows) columns.forEach((column) => this.verified.add(column));
    };
    const parts = this.reader.read(columns, this.columns, job, ranges);
    try {
      for await (const part of this.origin.backing?.guard(parts, job) ?? parts) {
        Object.assign(this.origin.facts, part.facts);
        if (part.isLast) markVerified();
        yield part;
      }
    } catch (error) {
      if (error instanceof WrongGuess) this.correct(error.correction);
      throw error;
    }
    markVerified();
  }
}

export function checkReadOptions(options: ReadOptions): void {
  const choices = {
    format: FILE_FORMATS,
    encoding: ["utf-8", "utf-16le", "utf-16be", "latin1", "windows-1252"],
    decimal: [".", ","],
    dateOrder: ["dmy", "mdy"],
    onBadRow: ["fail", "skip"],
  };
  for (const name of Object.keys(choices) as (keyof typeof choices)[]) {
    const value = options[name];
    if (value !== undefined) checkChoice(name, value, choices[name]);
  }
  for (const [name, type] of Object.entries(options.types ?? {}))
    checkChoice(`the type of ${name}`, type, SCALAR_TYPES);
  if (options.skipLines !== undefined) checkInteger("skipLines", options.skipLines, 0);
  if (options.wide && options.adjacency)
    throw invalid(`${option("wide")} and ${option("adjacency")} cannot be used together`);
  const named = options.columns?.filter((name) => name !== "_") ?? [];
  if (new Set(named).size < named.length) throw invalid(`a column is named twice in ${named.join(",")}`);
}

/** An opened table. `layers` names the packings that came off, such as gzip. */
interface Opened {
  reader: Reader;
  backing: Backing;
  layers: string[];
}

async function openFiles(
  name: string,
  inputs: readonly InputFile[],
  options: ReadOptions,
  expected: Expectation,
  job: Job,
): Promise<Opened> {
  const { backing, layers, ...unpacked } = await unpack(inputs, options, job);
  // Spark writes an empty part for an empty partition.
  const files = unpacked.files.filter((file) => file.size > 0);
  if (files.length === 0)
    throw new RateloomError("BAD_INPUT", "the file is empty. Check that it was written or downloaded whole.", {
      file: name,
    });
  const format = options.format ?? detectFormat(at(files, 0));
  if (format !== "csv" && (options.wide || options.adjacency))
    throw invalid(
      `${option(options.wide ? "wide" : "adjacency")} is for delimited text. Convert ${name} to CSV first.`,
    );
  const reader = await FORMATS[format].open({ ...expected, files, options, copies: backing.copies }, job);
  return { reader, backing, layers };
}

/**
 * Opens a table with partition columns, or returns undefined if it has none. Where the format allows, only the first
 * file is opened now, and the others when a query needs them.
 */
async function openPartitioned(
  name: string,
  inputs: readonly InputFile[],
  options: ReadOptions,
  { layout, logged }: Expectation,
  job: Job,
): Promise<Opened | undefined> {
  if (!inputs.some(({ name: path, logged }) => logged ?? path.includes("="))) return undefined;
  const files = inputs.filter((file) => getFileSize(file) > 0);
  const columns = files.length > 0 ? findPartitionColumns(files, options, job.note) : [];
  if (columns.length === 0) return undefined;
  if (options.wide || options.adjacency)
    throw invalid(`${name} has partition folders. To read a line for each user, pass ${option("partitions", false)}.`);
  const sample = await openFiles(name, files.slice(0, 1), { ...options, columns: undefined }, { layout, logged }, job);
  const opened = sample.reader.openOthers ? files.slice(0, 1) : files;
  const canReuseSample = opened.length === 1 && !options.columns;
  const fileOptions = { ...options, columns: options.columns?.slice(0, sample.reader.names.length) };
  const inner = canReuseSample ? sample : await openFiles(name, opened, fileOptions, { layout, logged }, job);
  const { PartitionedReader } = await import("./tables/partitioned-reader.js");
  return { ...inner, reader: new PartitionedReader(inner.reader, { files, opened, columns, options }) };
}

/** Opens the files of one table. `name` is for messages, and `expected` holds hints such as a known file's columns. */
export async function openSource(
  name: string,
  inputs: readonly InputFile[],
  options: ReadOptions,
  expected: Expectation,
  job: Job,
): Promise<Source> {
  checkReadOptions(options);
  // A listing returns a folder in place of its files when it lies too deep.
  const deep = inputs.find((file) => file.relative.endsWith("/"));
  if (deep) {
    const cure = `Name one of them, or pass a pattern such as "${name}/**/part-*".`;
    throw new RateloomError("UNSUPPORTED", `it has deeply nested folders, such as ${deep.relative}. ${cure}`, {
      file: name,
    });
  }
  // A file's `logged` is its record in a commit log, such as Delta Lake's. That schema counts only if all agree.
  const schemas = new Set(
    Array.from(new Set(inputs.map(({ logged }) => logged?.columns)), (columns) => JSON.stringify(columns)),
  );
  const table = { ...expected, logged: schemas.size === 1 ? at(inputs, 0).logged?.columns : undefined };
  const { reader, backing, layers } =
    (await openPartitioned(name, inputs, options, table, job)) ?? (await openFiles(name, inputs, options, table, job));
  const known = [...reader.names, "user", "item", "rating", "time"];
  const unknown = Object.keys(options.types ?? {}).find((column) => !known.includes(column));
  if (unknown !== undefined)
    throw invalid(
      `a type is given for "${unknown}", but ${name} has no such column.${didYouMean(unknown, reader.names)}`,
    );
  const facts: Origin["facts"] = layers.length > 0 ? { packing: layers.join(", ") } : {};
  const { isLoadedOnOpen } = FORMATS[reader.format];
  return new Source({ name, files: inputs, backing: isLoadedOnOpen ? undefined : backing, facts }, reader);
}
