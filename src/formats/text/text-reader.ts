import { at, sum } from "../../collections.js";
import type { ScalarType } from "../../columns/table.js";
import { RateloomError } from "../../errors.js";
import { addon } from "../../runtime/addon.js";
import type { BadRow, Dialect, Parsed } from "../../runtime/addon-types.js";
import { tableFromBatches } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../tuning.js";
import { option, plural } from "../../wording.js";
import { SkippedRows } from "../bad-rows.js";
import { readBytes } from "../files.js";
import type { PlainFile } from "../files.js";
import { WrongGuess, withGivenNames } from "../reader.js";
import type { ColumnNames, Guess, Layout, ReadOptions, Reader, SourceColumn, SourcePart } from "../reader.js";
import { foldName } from "../roles.js";
import { detect } from "./detect.js";
import type { Detected } from "./detect.js";
import { ANY_TYPE, ID_TYPES, TEXT_ONLY, commaNumber, narrowestType, separatorName } from "./dialect.js";
import { rowError, spellingCure } from "./faults.js";
import { KnownStrings } from "./known-strings.js";
import { parseWaves } from "./waves.js";
import type { Part, RequestOf } from "./waves.js";

/** A later file is detected anew only if it starts unlike the first. */
function openPart(
  file: PlainFile,
  first: Detected,
  top: Buffer,
  options: ReadOptions,
  layout: Layout | undefined,
  job: Job,
): Part {
  const head = readBytes(file, 0, top.length + 1);
  if (
    head.subarray(0, top.length).equals(top) &&
    (first.naming === "header" || /[\d\n]/.test(head.toString("latin1", top.length)))
  )
    return { ...first, file };
  const own = detect(file, { ...options, columns: first.names }, layout);
  own.notes.forEach(job.note);
  const namesDiffer = own.naming === "header" && own.names.map(foldName).join() !== first.names.map(foldName).join();
  if (namesDiffer || own.names.length !== first.names.length) {
    const message = `its columns (${own.names.join(", ")}) differ from those of the first file (${first.names.join(", ")}). Name one file, or a pattern that matches only the parts of one table.`;
    throw new RateloomError("BAD_INPUT", message, { file: file.name });
  }
  const { decimalComma, dayFirst } = first.dialect;
  return { ...own, file, dialect: { ...own.dialect, decimalComma, dayFirst } };
}

/** Delimited text, parsed by byte ranges in parallel. */
export class TextReader implements Reader {
  readonly format = "csv";
  readonly names: string[];
  readonly naming: ColumnNames["naming"];
  readonly facts: Record<string, string>;
  readonly bytes: number;
  readonly rows: number;

  private constructor(
    readonly parts: readonly Part[],
    readonly detected: Detected,
    readonly options: ReadOptions,
    readonly guess: Guess,
  ) {
    ({ names: this.names, naming: this.naming } = withGivenNames(detected, options.columns, at(parts, 0).file.name));
    this.bytes = sum(parts.map((part) => part.file.size));
    this.rows = this.bytes / detected.bytesPerRow;
    const { dialect, naming, line } = detected;
    this.facts = {
      separator: separatorName(dialect.separator),
      header: naming === "header" ? "yes" : "no",
      "first row": `line ${line}${dialect.blocks ? ', in "123:" blocks' : ""}`,
      quotes: dialect.quoted ? "yes" : "no",
      trim: dialect.trim ? "yes" : "no",
      encoding: options.encoding ?? "utf-8",
      decimal: guess.decimalComma ? "," : ".",
      ...(dialect.dayFirst !== undefined && { "date order": dialect.dayFirst ? "dmy" : "mdy" }),
    };
  }

  static async open(
    files: readonly PlainFile[],
    options: ReadOptions,
    layout: Layout | undefined,
    job: Job,
  ): Promise<TextReader> {
    const first = detect(at(files, 0), options, layout);
    first.notes.forEach(job.note);
    const top = readBytes(at(files, 0), 0, first.start);
    const parts: Part[] = [{ ...first, file: at(files, 0) }];
    for (const file of files.slice(1)) {
      await job.yieldToEventLoop();
      parts.push(openPart(file, first, top, options, layout, job));
    }
    const isKnownText = (index: number): boolean =>
      first.naming === "layout" && layout?.types?.[at(first.names, index)] === "text";
    const masks = first.masks.map((mask, index) => (isKnownText(index) ? TEXT_ONLY : mask));
    return new TextReader(parts, first, options, { masks, decimalComma: first.dialect.decimalComma });
  }

  /** Corrections only rule types out, so they give the same reader in whatever order they come. */
  corrected({ masks, decimalComma }: Guess): TextReader {
    return new TextReader(this.parts, this.detected, this.options, {
      masks: masks.map((mask, index) => mask & at(this.guess.masks, index)),
      decimalComma: decimalComma || this.guess.decimalComma,
    });
  }

  dialectOf({ dialect }: Pick<Part, "dialect"> = this.detected): Dialect {
    return { ...dialect, decimalComma: this.guess.decimalComma };
  }

  declaredType({ name, index, role }: SourceColumn): ScalarType | undefined {
    const types = new Map(Object.entries(this.options.types ?? {}));
    const given = types.get(name) ?? types.get(at(this.names, index));
    return role === "rating" ? "float" : role === "id" && given !== "int" && given !== "text" ? undefined : given;
  }

  typeOf(column: SourceColumn): ScalarType {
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

  private fieldOf(column: SourceColumn): number {
    return at(this.detected.fields, column.index);
  }

  /** The columns to parse: the wanted ones, then those that are only checked. */
  private parsedColumns(wanted: readonly SourceColumn[], all: readonly SourceColumn[]): SourceColumn[] {
    // Which rows are bad must not depend on the columns that a query uses.
    const isChecked = (column: SourceColumn): boolean =>
      column.role === "rating" || (this.options.onBadRow === "skip" && this.declaredType(column) !== undefined);
    return [...wanted, ...all.filter((column) => !wanted.includes(column) && isChecked(column))];
  }

  private requests(wanted: readonly SourceColumn[], all: readonly SourceColumn[]): RequestOf {
    const shared = {
      columns: this.parsedColumns(wanted, all).map((column) => ({
        field: this.fieldOf(column),
        kind: this.typeOf(column),
        guessed: !this.declaredType(column),
        required: column.role !== undefined,
      })),
      filled: all
        .filter((column) => column.role === "id" && !wanted.includes(column))
        .map((column) => this.fieldOf(column))
        .filter((field) => field < this.detected.dialect.fields),
      skipBadRows: this.options.onBadRow === "skip",
      bufferBytes: tuning.bufferBytes,
      fast: tuning.fastParser,
    };
    return ({ part, start, end }, exact) => ({ ...shared, dialect: this.dialectOf(part), start, end, exact });
  }

  /** Throws if a task met a wrong guess or a bad row, and otherwise reports what it skipped or assumed. */
  private review(
    parsed: Parsed,
    part: Part,
    firstLine: number,
    all: readonly SourceColumn[],
    skipped: SkippedRows,
    job: Job,
  ): void {
    const { name } = part.file;
    const columnAt = (row: BadRow): SourceColumn | undefined =>
      all.find((column) => this.fieldOf(column) === row.field);
    const errorOf = (row: BadRow): RateloomError => {
      const column = columnAt(row);
      return rowError(
        row,
        name,
        firstLine,
        this.dialectOf(part),
        column && { name: column.name, type: this.typeOf(column) },
      );
    };
    for (const row of [...parsed.firstSkipped, ...(parsed.failure ? [parsed.failure] : [])]) {
      const column = row.fault === "type" ? columnAt(row) : undefined;
      const correction = column && this.correctionFor(column, row.text, name, job);
      if (correction) throw new WrongGuess(correction);
    }
    if (parsed.failure) throw errorOf(parsed.failure);
    skipped.add(parsed.skipped, parsed.firstSkipped.map(errorOf));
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

  async *read(wanted: readonly SourceColumn[], all: readonly SourceColumn[], job: Job): AsyncGenerator<SourcePart> {
    const { name } = at(this.parts, 0).file;
    const columns = this.parsedColumns(wanted, all);
    const requestOf = this.requests(wanted, all);
    const fields = wanted.map((column) => ({ name: column.name, type: this.typeOf(column) }));
    const hasText = columns.some((column) => this.typeOf(column) === "text");
    const growth = (4 * columns.length) / this.detected.bytesPerRow;
    const skipped = new SkippedRows();
    const facts: Record<string, string> = {};
    let repeatedHeaders = 0;
    const review = (parsed: Parsed, part: Part, line: number): void => {
      this.review(parsed, part, line, all, skipped, job);
      if (parsed.fellBack) facts.encoding = "windows-1252";
      repeatedHeaders += parsed.repeatedHeaders;
    };
    using known = new KnownStrings();
    for await (const wave of parseWaves(this.parts, { requestOf, review, hasText, known, growth }, job)) {
      using lease = wave.lease;
      const { results, isLast } = wave;
      if (isLast) skipped.report(job.note);
      if (isLast && repeatedHeaders > 0)
        job.note(`${name}: passed over ${plural(repeatedHeaders, "repeat")} of the header`);
      const batches = results.map((parsed) => ({
        length: parsed.rows,
        chunks: parsed.columns.map(([chunk, strings], column) => ({
          chunk,
          strings,
          known: known.dictionaryOf(column),
        })),
      }));
      const table = await tableFromBatches(fields, batches, job, { lease, isSole: true });
      if (!isLast) await known.learn(table, results, job);
      yield { table, lease, isLast, facts };
    }
  }

  /** Takes a cell that did not fit its column. If a guess was to blame, gives a better one. */
  correctionFor(column: SourceColumn, text: string, file: string, job: Job): Guess | undefined {
    const dialect = this.dialectOf();
    const before = this.typeOf(column);
    const mayBeDecimal = column.role !== "id" && (before === "int" || before === "float");
    const isMarkOpen = !this.options.decimal && !dialect.decimalComma && !this.detected.hasDecimalPoints;
    if (mayBeDecimal && isMarkOpen && commaNumber(text) === "decimal") return { ...this.guess, decimalComma: true };

    const possible = addon().possibleTypes({ text, dialect });
    if (this.declaredType(column) !== undefined || before === "text" || possible === ANY_TYPE) return undefined;
    const withMask = (mask: number): TextReader =>
      this.corrected({ ...this.guess, masks: this.guess.masks.with(column.index, mask) });
    // A cell may fail for a reason that its mask does not show, and text takes anything.
    const wider = withMask(possible).typeOf(column) === before ? withMask(TEXT_ONLY) : withMask(possible);
    if (wider.typeOf(column) === "text") {
      const cure =
        spellingCure(text, dialect) ??
        `To treat such a row as bad, pass ${option("types", { [column.name]: before })}.`;
      job.note(`${file}: column ${column.name} is read as text, since it holds ${JSON.stringify(text)}. ${cure}`);
    }
    return wider.guess;
  }
}
