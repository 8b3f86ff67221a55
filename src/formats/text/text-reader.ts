// The `Reader` for delimited text. Opening detects the dialect and guesses the types from the first rows (detect.ts).
// Reading parses byte ranges in parallel (waves.ts). When a later cell does not fit a guess, this reader works out a
// wider one and throws `WrongGuess`, and the query starts again. A cell that does not fit a declared type is a bad row.
// A dialect is the parser's settings, such as the separator. A field is a position in a line. A column's mask has a bit
// for each type that it may still have, and its `role` marks it as an id or a rating.
import { at, memoise, sum } from "../../base/collections.js";
import type { ScalarType } from "../../columns/table.js";
import type { RateloomError } from "../../base/errors.js";
import { addon } from "../../runtime/addon.js";
import type { BadRow, Dialect } from "../../runtime/addon-types.js";
import { tableFromBatches } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../base/tuning.js";
import { option, plural } from "../../base/wording.js";
import { SkippedRows } from "../reading/bad-rows.js";
import { readBytes } from "../../files/files.js";
import type { PlainFile } from "../../files/files.js";
import { WrongGuess, applyGivenNames } from "../reading/reader.js";
import type { ColumnNames, Guess, Layout, ReadOptions, Reader, SourceColumn, SourcePart } from "../reading/reader.js";
import { detectText } from "./detect.js";
import type { Detected } from "./detect.js";
import { ANY_TYPE, ID_TYPES, TEXT_ONLY, classifyCommaNumber, narrowestType, separatorName } from "./dialect.js";
import { rowError, findSpellingCure } from "./faults.js";
import { KnownStrings } from "./known-strings.js";
import { openParts } from "./parts.js";
import type { FirstFile } from "./parts.js";
import { parseWaves } from "./waves.js";
import type { ParseReport, Part, Pass, RequestBuilder } from "./waves.js";

export class TextReader implements Reader {
  readonly format = "csv";
  readonly names: string[];
  readonly naming: ColumnNames["naming"];
  readonly facts: Record<string, string>;
  readonly bytes: number;
  readonly rows: number;

  /**
   * `parts` are the table's files. `origin` is the first of them, and `detected` is what its head showed. `guess` has
   * the masks, the decimal mark and the use of quotes, with all corrections so far.
   */
  private constructor(
    readonly parts: readonly Part[],
    private readonly origin: FirstFile,
    readonly detected: Detected,
    readonly options: ReadOptions,
    readonly guess: Guess,
  ) {
    ({ names: this.names, naming: this.naming } = applyGivenNames(detected, options.columns, origin.file.name));
    this.bytes = sum(parts.map((part) => part.file.size));
    this.rows = this.bytes / detected.bytesPerRow;
    const { dialect, naming, line } = detected;
    this.facts = {
      separator: separatorName(dialect.separator),
      header: naming === "header" ? "yes" : "no",
      "first row": `line ${line}${dialect.blocks ? ', in "123:" blocks' : ""}`,
      quotes: dialect.quoted && !guess.plainQuotes ? "yes" : "no",
      trim: dialect.trim ? "yes" : "no",
      encoding: options.encoding ?? "utf-8",
      decimal: guess.decimalComma ? "," : ".",
      ...(dialect.dayFirst !== undefined && { "date order": dialect.dayFirst ? "dmy" : "mdy" }),
    };
  }

  /** `layout` is the columns that a well-known file name implies, if any. */
  static async open(
    files: readonly PlainFile[],
    options: ReadOptions,
    layout: Layout | undefined,
    job: Job,
  ): Promise<TextReader> {
    const first = detectText(at(files, 0), options, layout);
    first.notes.forEach(job.note);
    const origin = { file: at(files, 0), top: readBytes(at(files, 0), 0, first.start), layout };
    const parts = [{ ...first, file: origin.file }, ...(await openParts(files.slice(1), first, origin, options, job))];
    const isKnownText = (index: number): boolean =>
      first.naming === "layout" && layout?.types?.[at(first.names, index)] === "text";
    const masks = first.masks.map((mask, index) => (isKnownText(index) ? TEXT_ONLY : mask));
    const guess = { masks, decimalComma: first.dialect.decimalComma, plainQuotes: false };
    return new TextReader(parts, origin, first, options, guess);
  }

  /** Opens other files of the same table, with this reader's columns and guess. */
  async openOthers(files: readonly PlainFile[], job: Job): Promise<TextReader> {
    const { detected, origin, options, guess } = this;
    return new TextReader(await openParts(files, detected, origin, options, job), origin, detected, options, guess);
  }

  /** For each column, its first cells. */
  head(): Promise<string[][]> {
    const { fields, rows } = this.detected;
    return Promise.resolve(fields.map((field) => rows.flatMap((cells) => cells[field] ?? [])));
  }

  /** Corrections only rule types out, so they give the same reader in whatever order they come. */
  withCorrection({ masks, decimalComma, plainQuotes }: Guess): TextReader {
    return new TextReader(this.parts, this.origin, this.detected, this.options, {
      masks: masks.map((mask, index) => mask & at(this.guess.masks, index)),
      decimalComma: decimalComma || this.guess.decimalComma,
      plainQuotes: plainQuotes || this.guess.plainQuotes,
    });
  }

  /** The dialect of a file, by default the first, with the guess applied. */
  getDialect({ dialect }: Pick<Part, "dialect"> = this.detected): Dialect {
    return { ...dialect, decimalComma: this.guess.decimalComma, quoted: dialect.quoted && !this.guess.plainQuotes };
  }

  /** The type that the caller or the column's role fixes. Undefined if the type is guessed. */
  declaredType({ name, index, role }: SourceColumn): ScalarType | undefined {
    const types = new Map(Object.entries(this.options.types ?? {}));
    const given = types.get(name) ?? types.get(at(this.names, index));
    return role === "rating" ? "float" : role === "id" && given !== "int" && given !== "text" ? undefined : given;
  }

  getType(column: SourceColumn): ScalarType {
    const { fields, wholeFields } = this.detected;
    const mask = at(this.guess.masks, column.index);
    // pandas writes integer ids as 7.0 once their column has had a gap.
    const isWhole = narrowestType(mask) === "float" && wholeFields.includes(at(fields, column.index));
    return (
      this.declaredType(column) ??
      (column.role && isWhole ? "int" : narrowestType(mask & (column.role ? ID_TYPES : -1)))
    );
  }

  mayFail(): boolean {
    return true;
  }

  storedName({ index }: SourceColumn): string {
    return at(this.detected.names, index);
  }

  /** The column's field in this file, whose header may have another order than the first file's. */
  private getField(column: SourceColumn, part: Part): number {
    return at(part.order ?? this.detected.fields, column.index);
  }

  /** The columns to parse: the wanted ones, then those that are only checked. */
  private listParsedColumns(wanted: readonly SourceColumn[], all: readonly SourceColumn[]): SourceColumn[] {
    // Which rows are bad must not depend on the columns that a query uses.
    const isChecked = (column: SourceColumn): boolean =>
      column.role === "rating" || (this.options.onBadRow === "skip" && this.declaredType(column) !== undefined);
    return [...wanted, ...all.filter((column) => !wanted.includes(column) && isChecked(column))];
  }

  /** Returns the function that makes the parser's request for a byte range. */
  private makeRequestBuilder(wanted: readonly SourceColumn[], all: readonly SourceColumn[]): RequestBuilder {
    const describe = memoise((part: Part) => ({
      columns: this.listParsedColumns(wanted, all).map((column) => ({
        field: this.getField(column, part),
        // Booleans are stored as 1 and 0, which a column of floats takes as they are.
        kind: column.spelling?.type ?? this.getType(column),
        guessed: !this.declaredType(column),
        required: column.role !== undefined,
      })),
      // Ids that the query does not use are not parsed, but they must still be present.
      filled: all
        .filter((column) => column.role === "id" && !wanted.includes(column))
        .map((column) => this.getField(column, part))
        .filter((field) => field < this.detected.dialect.fields),
      dialect: this.getDialect(part),
      skipBadRows: this.options.onBadRow === "skip",
      bufferBytes: tuning.bufferBytes,
      // Only tests turn the fast tokenisers off.
      fast: tuning.fastParser,
    }));
    // `exact` means that a row is known to begin at `start`.
    return ({ part, start, end }, exact) => ({ ...describe(part), start, end, exact });
  }

  /** Throws if a task met a wrong guess or a bad row, and otherwise reports what it skipped or assumed. */
  private review(
    parsed: ParseReport,
    part: Part,
    firstLine: number,
    all: readonly SourceColumn[],
    skipped: SkippedRows,
    job: Job,
  ): void {
    const { name } = part.file;
    const findColumn = (row: BadRow): SourceColumn | undefined =>
      all.find((column) => this.getField(column, part) === row.field);
    const toError = (row: BadRow): RateloomError => {
      const column = findColumn(row);
      return rowError(
        row,
        name,
        firstLine,
        this.getDialect(part),
        column && { name: column.name, type: column.spelling?.type ?? this.getType(column) },
      );
    };
    for (const row of [...parsed.firstSkipped, ...(parsed.failure ? [parsed.failure] : [])]) {
      const column = row.fault === "type" ? findColumn(row) : undefined;
      const correction = column
        ? this.correctGuess(column, row.text, name, job)
        : this.guessWithoutQuotes(row, name, job);
      if (correction) throw new WrongGuess(correction);
    }
    if (parsed.failure) throw toError(parsed.failure);
    skipped.add(parsed.skipped, parsed.firstSkipped.map(toError));
    // The known layouts were published in Latin-1.
    if (parsed.fellBack && this.naming !== "layout")
      job.note(
        `${name} is not all UTF-8, so the rest is read as Windows-1252 (Latin-1). ${option("encoding")} sets it.`,
      );
    if (parsed.hadGuards)
      job.note(
        `${name}: took the formula guard off text such as '=1+2. To keep the ', pass ${option("keepFormulaGuard", true)}.`,
      );
  }

  /** Starts one pass over the files, whose tasks may run here or on a cluster. */
  startPass(wanted: readonly SourceColumn[], all: readonly SourceColumn[], job: Job): Pass {
    const { name } = this.origin.file;
    const skipped = new SkippedRows();
    const facts: Record<string, string> = {};
    let repeatedHeaders = 0;
    let blankRows = 0;
    return {
      facts,
      buildRequest: this.makeRequestBuilder(wanted, all),
      review: (parsed, part, line) => {
        this.review(parsed, part, line, all, skipped, job);
        // `fellBack` means that some text was not UTF-8.
        if (parsed.fellBack) facts.encoding = "windows-1252";
        repeatedHeaders += parsed.repeatedHeaders;
        blankRows += parsed.blankRows;
      },
      finish() {
        skipped.report(job.note);
        if (repeatedHeaders > 0) job.note(`${name}: passed over ${plural(repeatedHeaders, "repeat")} of the header`);
        // An empty row is certainly no rating, but in a plain table it might have been meant as a row of nulls.
        if (blankRows > 0 && !all.some(({ role }) => role))
          job.note(`${name}: passed over ${plural(blankRows, "row")} whose cells are all empty`);
      },
    };
  }

  async *read(wanted: readonly SourceColumn[], all: readonly SourceColumn[], job: Job): AsyncGenerator<SourcePart> {
    const columns = this.listParsedColumns(wanted, all);
    const { buildRequest, review, finish, facts } = this.startPass(wanted, all, job);
    const fields = wanted.map((column) => ({ name: column.name, type: this.getType(column) }));
    const hasText = columns.some((column) => this.getType(column) === "text");
    // The bytes of parsed columns that a byte of text is expected to give.
    const growth = (4 * columns.length) / this.detected.bytesPerRow;
    // Each wave of tasks passes its dictionaries of text on to the next.
    using known = new KnownStrings();
    for await (const wave of parseWaves(this.parts, { buildRequest, review, hasText, known, growth }, job)) {
      using lease = wave.lease;
      const { results, isLast } = wave;
      if (isLast) finish();
      const batches = results.map((parsed) => ({
        length: parsed.rows,
        chunks: parsed.columns.map(([chunk, strings], column) => ({
          chunk,
          strings,
          known: known.getDictionary(column),
        })),
      }));
      // `isSole` allows the chunks to be changed in place, since nothing else refers to them.
      const table = await tableFromBatches(fields, batches, job, {
        lease,
        isSole: true,
        allowsPlain: !wanted.some(({ role }) => role),
      });
      if (!isLast) await known.learn(table, results, job);
      yield { table, files: wave.files.filter((_, index) => at(results, index).rows > 0), lease, isLast, facts };
    }
  }

  /** If a stray quote may have caused the bad row, returns a guess in which quotes are ordinary characters. */
  private guessWithoutQuotes({ fault, text }: BadRow, file: string, job: Job): Guess | undefined {
    const mayBeToBlame = fault === "quote" || (text.includes('"') && (fault === "fieldCount" || fault === "tooLong"));
    if (!mayBeToBlame || !this.detected.mayBeUnquoted || this.guess.plainQuotes) return undefined;
    job.note(
      `${file} has quotes that enclose no cell, so " is read as an ordinary character. ${option("quotes")} sets it.`,
    );
    return { ...this.guess, plainQuotes: true };
  }

  /** Returns a guess that fits a cell which failed in its column, or undefined if the cell is simply bad. */
  correctGuess(column: SourceColumn, text: string, file: string, job: Job): Guess | undefined {
    const dialect = this.getDialect();
    const guessedType = this.getType(column);
    const mayBeDecimal = column.role !== "id" && (guessedType === "int" || guessedType === "float");
    const isMarkOpen = !this.options.decimal && !dialect.decimalComma && !this.detected.hasDecimalPoints;
    if (mayBeDecimal && isMarkOpen && classifyCommaNumber(text) === "decimal")
      return { ...this.guess, decimalComma: true };

    const possible = addon().possibleTypes({ text, dialect });
    if (this.declaredType(column) !== undefined || guessedType === "text" || possible === ANY_TYPE) return undefined;
    const withMask = (mask: number): TextReader =>
      this.withCorrection({ ...this.guess, masks: this.guess.masks.with(column.index, mask) });
    // A cell may fail for a reason that its mask does not show, and text takes anything.
    const wider = withMask(possible).getType(column) === guessedType ? withMask(TEXT_ONLY) : withMask(possible);
    if (wider.getType(column) === "text") {
      const cure =
        findSpellingCure(text, dialect) ??
        `To treat such a row as bad, pass ${option("types", { [column.name]: guessedType })}.`;
      job.note(`${file}: column ${column.name} is read as text, since it holds ${JSON.stringify(text)}. ${cure}`);
    }
    return wider.guess;
  }
}
