// The `Reader` interface, which every format implements, with the options and the descriptions of columns that it
// takes.
// A reader never changes. The types of a text file are guessed from its first rows, and when a later row does not fit,
// the reader throws `WrongGuess`. The query then starts again with a corrected reader (source.ts), so that calls which
// overlap never see each other's guesses.
import type { DataType, ScalarType, Table } from "../../columns/table.js";
import { invalid } from "../../base/errors.js";
import type { Lease } from "../../runtime/lease.js";
import type { Job } from "../../runtime/job.js";
import { plural } from "../../base/wording.js";
import type { PlainFile } from "../../files/files.js";

/** The compiler demands an entry in registry/formats.ts for each name. */
export const FILE_FORMATS = ["csv", "json", "jsonl", "parquet", "arrow"] as const;
export type FileFormat = (typeof FILE_FORMATS)[number];

export const MAX_LINE_BYTES = 16 << 20;
export const MAX_COLUMNS = 4096;
/** The number of first rows from which a column's role is judged. */
export const HEAD_ROWS = 200;

/** Everything here is detected unless it is given. */
export interface ReadOptions {
  /** "csv" stands for all delimited text. */
  format?: FileFormat;
  /** Names for the file's columns, in its order. They replace a header's. */
  columns?: readonly string[];
  /** Types by column name. */
  types?: Readonly<Record<string, ScalarType>>;
  header?: boolean;
  /** One ASCII character, "::", "tab", or "spaces" for runs of them. */
  separator?: string;
  /** Whether `"` encloses cells. */
  quotes?: boolean;
  /** Whether spaces around unquoted text are padding. */
  trim?: boolean;
  /** Lines above the header or the data. */
  skipLines?: number;
  encoding?: "utf-8" | "utf-16le" | "utf-16be" | "latin1" | "windows-1252";
  decimal?: "." | ",";
  dateOrder?: "dmy" | "mdy";
  /** Whether text such as `'=1+2` keeps the `'` that guards it in a spreadsheet. The default is false. */
  keepFormulaGuard?: boolean;
  /** "skip" goes on past bad rows, and reports them in a note. The default is "fail". */
  onBadRow?: "fail" | "skip";
  /** Whether the text has a row for each user and a column for each item. It is read as user, item and rating. */
  wide?: boolean;
  /** Whether each line has a user and then that user's items. It is read as user and item. */
  adjacency?: boolean;
  /** Whether folders such as `year=2005` give columns. By default those below the folder that was named do. */
  partitions?: boolean;
}

/** What is known about a file from its name. */
export interface Layout {
  names: readonly string[];
  /** The column that may hold unquoted separators, such as a title. A line's surplus cells are joined into it. */
  spill?: number;
  types?: Readonly<Record<string, ScalarType>>;
}

/** An id is an integer or text, and a rating a finite number. Neither may be missing. */
export type Role = "id" | "rating";

/** A column as a query sees it, under the `name` that the query uses. A source is a table opened from files. */
export interface SourceColumn {
  name: string;
  /** The column's position in the reader's `names`. */
  index: number;
  role?: Role;
  /** How to parse times, or true and false as ratings, that the file holds as text. */
  spelling?: Spelling;
  /** Marks a rating that is only one detail of a log, such as an order's quantity, and need not measure liking. */
  isDetail?: boolean;
}

/** What lies inside a value that is held as JSON text. */
export interface Shape {
  /** The type of the value. It is text for an object, a list, or values of mixed kinds. */
  type: ScalarType;
  members?: Map<string, Shape>;
  /** The object may have other members too, as a map does. They have this shape. */
  otherMembers?: Shape;
  element?: Shape;
}

/** What a column was in its file, whatever a query has called it since. */
export interface ColumnOrigin extends Pick<SourceColumn, "isDetail"> {
  name: string;
  shape?: Shape;
  /** Whether a program gave the rows, and not a file. */
  isInMemory?: boolean;
  /** If the column was made from one of events' types, the number that each type stands for. */
  eventWeights?: Readonly<Record<string, number>>;
}

/** The type that a column's text is parsed as, and whether the day leads in dates such as 01/02/2005. */
export interface Spelling {
  type: ScalarType;
  dayFirst: boolean | undefined;
}

export interface ColumnNames {
  names: string[];
  /** Where the names come from: the caller, the file's header, a known layout, or the columns' positions. */
  naming: "given" | "header" | "layout" | "position";
  /** How many of the columns are stored in the files. Partition folders give the rest. */
  fileColumns?: number;
}

/** What is assumed about all of a text file, on the evidence of the rows read so far. */
export interface Guess {
  /** For each column, a bit for each type that it may still have. */
  readonly masks: readonly number[];
  readonly decimalComma: boolean;
  /** Whether `"` has turned out to be an ordinary character. */
  readonly plainQuotes: boolean;
}

/** A filter that is pushed down to the reader. Both bounds are inclusive, and in the units that the column stores. */
export interface ValueRange {
  column: string;
  low?: number | bigint | string;
  high?: number | bigint | string;
  /** The exact values, if the filter is a list of them. */
  choices?: readonly (number | bigint | string)[];
}

/** Some consecutive rows of a source. */
export interface SourcePart {
  table: Table;
  /** For each batch, the name of its file. */
  files: string[];
  /** Owns the table's chunks. The reader releases it when the next part is asked for. */
  lease: Lease;
  /** Whether it is known that no rows follow. */
  isLast: boolean;
  /** What reading showed about the file, for people to read. */
  facts?: Record<string, string>;
}

/** Reads the files of one table, which all have one format. */
export interface Reader extends Readonly<ColumnNames> {
  readonly format: FileFormat;
  /** What was detected, for people to read. */
  readonly facts: Readonly<Record<string, string>>;
  /** The size of the input, and a guess at its rows. */
  readonly bytes: number;
  readonly rows: number;
  /** Whether `read` may leave out rows that lie outside its ranges. */
  readonly skipsRows?: boolean;
  /**
   * The type in which the column is read. For a text file this is a guess, until the column has been read to its end.
   */
  getType(column: SourceColumn): DataType;
  /** The column's name in the file, whatever the caller has called it. */
  storedName(column: SourceColumn): string;
  /** The column's type in the file, if the format has types. */
  storedType?(column: SourceColumn): DataType;
  /** Whether the column holds lists or objects. */
  isNested?(column: SourceColumn): boolean;
  getShape?(column: SourceColumn): Shape | undefined;
  /** Whether reading this column could meet a bad row or a wrong guess. */
  mayFail(column: SourceColumn): boolean;
  /** Returns a reader of the same files with a corrected guess. */
  withCorrection?(guess: Guess): Reader;
  /** The first cells of each column, as text. A reader that has no sample at hand fills only the `wanted` columns. */
  head(wanted: readonly number[], job: Job): Promise<string[][]>;
  /** Opens other files of the same table, with this reader's columns and types. */
  openOthers?(files: readonly PlainFile[], job: Job): Promise<Reader>;
  /**
   * Narrows the reader to the named files. A format has this or `openOthers`: this, if it must open all files to know
   * its columns.
   */
  restrictTo?(names: ReadonlySet<string>): Reader;
  /** Yields the wanted columns a part at a time, at least one. Columns with a role in `all` are checked, wanted or not. */
  read(
    wanted: readonly SourceColumn[],
    all: readonly SourceColumn[],
    job: Job,
    ranges: readonly ValueRange[],
  ): AsyncGenerator<SourcePart>;
}

/** Thrown when a row contradicts a guess. The caller starts again, with the source's `latest` version. */
export class WrongGuess extends Error {
  constructor(readonly correction: Guess) {
    super("a type that was guessed from the head of a file is too narrow");
  }
}

export function positionalName(index: number): string {
  return `column${index + 1}`;
}

/** Fills in empty names, and numbers those that repeat. */
export function makeNamesDistinct(names: readonly string[]): string[] {
  const taken = new Set<string>();
  return names.map((given, index) => {
    const base = given || positionalName(index);
    let name = base;
    for (let copy = 2; taken.has(name); copy++) name = `${base}_${copy}`;
    taken.add(name);
    return name;
  });
}

/** Replaces the file's names with those that the caller gave, by position. */
export function applyGivenNames(stored: ColumnNames, given: readonly string[] | undefined, file: string): ColumnNames {
  if (!given) return stored;
  // One list may serve a file with times and another without.
  const surplus = given.slice(stored.names.length).filter((name) => name !== "time" && name !== "rating");
  if (surplus.length > 0) {
    throw invalid(
      `${plural(given.length, "column name")} given, but ${file} has ${plural(stored.names.length, "column")}`,
    );
  }
  return { names: makeNamesDistinct(stored.names.map((name, index) => given[index] ?? name)), naming: "given" };
}
