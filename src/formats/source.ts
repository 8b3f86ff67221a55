import { checkChoice, checkInteger } from "../arguments.js";
import { at } from "../collections.js";
import type { Field } from "../columns/table.js";
import { RateloomError, invalid } from "../errors.js";
import type { Job } from "../runtime/job.js";
import { suggestion } from "../wording.js";
import type { Copies } from "./copies.js";
import type { InputFile } from "./files.js";
import { FILE_FORMATS, WrongGuess } from "./reader.js";
import type { FileFormat, Guess, Layout, ReadOptions, Reader, SourceColumn, SourcePart, ValueRange } from "./reader.js";
import { assignRoles } from "./roles.js";
import type { Needs } from "./roles.js";
import type { Stamp } from "./stamps.js";
import { TextReader } from "./text/text-reader.js";
import { formatOf, unpack } from "./unpack.js";
import type { Unpacked } from "./unpack.js";

export const SCALAR_TYPES = ["int", "float", "boolean", "date", "timestamp", "text"] as const;

/** What all versions of one source share. */
interface Origin {
  name: string;
  files: readonly InputFile[];
  copies: Copies;
  stamps: readonly Stamp[];
  /** For people, beside the reader's own. */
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
    return this.columns.map((column) => ({ name: column.name, type: this.reader.typeOf(column) }));
  }

  get latest(): Source {
    return this.origin.corrected ?? this;
  }

  /** The same files as user, item, rating and time. */
  asRatings(needs: Needs, job: Job): Source {
    const columns = assignRoles(this.reader, needs, this.name, job.note);
    return new Source({ ...this.origin, corrected: undefined }, this.reader, columns);
  }

  correct(correction: Guess): void {
    const { reader } = this.latest;
    this.origin.corrected = new Source(this.origin, reader.corrected?.(correction) ?? reader, this.columns);
  }

  /** Whether reading these columns could still meet a bad row or a wrong guess. */
  isUnverified(wanted: ReadonlySet<string>): boolean {
    return this.columns.some(
      (column) => wanted.has(column.name) && !this.verified.has(column) && this.reader.mayFail(column),
    );
  }

  private requireUnchanged(): void {
    for (const stamp of this.origin.stamps) stamp.requireUnchanged();
  }

  /** Rows outside the `ranges` may be left out. */
  async *read(wanted: ReadonlySet<string>, job: Job, ranges: readonly ValueRange[] = []): AsyncGenerator<SourcePart> {
    const columns = this.columns.filter((column) => wanted.has(column.name));
    const markVerified = (): void => {
      if (ranges.length === 0 || !this.reader.skipsRows) columns.forEach((column) => this.verified.add(column));
    };
    this.requireUnchanged();
    try {
      await this.origin.copies.hold(job);
      for await (const part of this.reader.read(columns, this.columns, job, ranges)) {
        this.requireUnchanged();
        Object.assign(this.origin.facts, part.facts);
        if (part.isLast) markVerified();
        yield part;
      }
    } catch (error) {
      // A file that changes under a reader looks damaged to it.
      this.requireUnchanged();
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
  const named = options.columns?.filter((name) => name !== "_") ?? [];
  if (new Set(named).size < named.length) throw invalid(`a column is named twice in ${named.join(",")}`);
}

async function openReader(
  format: FileFormat,
  { files, copies }: Pick<Unpacked, "files" | "copies">,
  options: ReadOptions,
  layout: Layout | undefined,
  job: Job,
): Promise<Reader> {
  switch (format) {
    case "csv":
      return TextReader.open(files, options, layout, job);
    case "parquet":
      return (await import("./parquet/read.js")).openParquet(files, options, job);
    case "arrow":
      return (await import("./arrow/read.js")).openArrow(files, options, job);
    default:
      return (await import("./json/read.js")).openJson(files, copies, format, options, job);
  }
}

export async function openSource(
  name: string,
  inputs: readonly InputFile[],
  options: ReadOptions,
  layout: Layout | undefined,
  job: Job,
): Promise<Source> {
  checkReadOptions(options);
  const nested = inputs.find((file) => /(^|\/)[^/]+=[^/]*\/|\/$/.test(file.relative));
  if (nested) {
    const cure = `Values in folder names are not read. To read the files without them, pass a pattern such as "${name}/**/part-*".`;
    throw new RateloomError("UNSUPPORTED", `it has nested or partition folders, such as ${nested.relative}. ${cure}`, {
      file: name,
    });
  }
  const unpacked = await unpack(inputs, options, job);
  const { copies, layers } = unpacked;
  // Spark writes an empty part for an empty partition.
  const files = unpacked.files.filter((file) => file.size > 0);
  if (files.length === 0)
    throw new RateloomError("BAD_INPUT", "the file is empty. Check that it was written or downloaded whole.", {
      file: name,
    });
  const reader = await openReader(options.format ?? formatOf(at(files, 0)), { files, copies }, options, layout, job);
  const known = [...reader.names, "user", "item", "rating", "time"];
  const unknown = Object.keys(options.types ?? {}).find((column) => !known.includes(column));
  if (unknown !== undefined)
    throw invalid(
      `a type is given for "${unknown}", but ${name} has no such column.${suggestion(unknown, reader.names)}`,
    );
  const facts: Origin["facts"] = layers.length > 0 ? { packing: layers.join(", ") } : {};
  // An Arrow file has been read whole by now, so later changes to it do no harm.
  const stamps = reader.format === "arrow" ? [] : unpacked.stamps;
  return new Source({ name, files: inputs, copies, stamps, facts }, reader);
}
