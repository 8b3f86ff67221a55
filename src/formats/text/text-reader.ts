import { plural } from "../../arguments.js";
import { groupsOf, spans, sum } from "../../columns/table.js";
import type { ScalarType, Table } from "../../columns/table.js";
import { RateloomError, at } from "../../errors.js";
import { fromJson, toJson } from "../../runtime/addon-types.js";
import type { Addon, BadRow, ParseSummary } from "../../runtime/addon-types.js";
import { addon } from "../../runtime/addon.js";
import type { Job } from "../../runtime/job.js";
import { requireMemory } from "../../runtime/memory.js";
import { tableFromBatches } from "../../runtime/tables.js";
import { tuning } from "../../tuning.js";
import { SkippedRows } from "../bad-rows.js";
import { readBytes } from "../files.js";
import type { PlainFile } from "../files.js";
import { GuessChanged, withGivenNames } from "../reader.js";
import type { ColumnNames, Layout, ReadOptions, Reader, SourceColumn } from "../reader.js";
import { foldName } from "../roles.js";
import { detect } from "./detect.js";
import type { Detected } from "./detect.js";
import { ANY_TYPE, ID_TYPES, TEXT_ONLY, commaNumber, narrowestType, separatorName } from "./dialect.js";
import type { Dialect } from "./dialect.js";
import { rowError, spellingCure } from "./faults.js";

/** One file of the table, and where its rows start. */
interface Part extends Pick<Detected, "dialect" | "start" | "line"> {
  file: PlainFile;
}

interface Piece {
  part: Part;
  start: number;
  end: number;
}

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
  private readonly verified = new Set<SourceColumn>();

  private constructor(
    readonly parts: readonly Part[],
    readonly detected: Detected,
    readonly options: ReadOptions,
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
      decimal: dialect.decimalComma ? "," : ".",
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
      await job.breathe();
      parts.push(openPart(file, first, top, options, layout, job));
    }
    for (const [name, type] of Object.entries(layout?.types ?? {})) {
      if (first.naming === "layout" && type === "text") first.masks[first.names.indexOf(name)] = TEXT_ONLY;
    }
    return new TextReader(parts, first, options);
  }

  declaredType({ name, index, role }: SourceColumn): ScalarType | undefined {
    const types = new Map(Object.entries(this.options.types ?? {}));
    const given = types.get(name) ?? types.get(at(this.names, index));
    return role === "rating" ? "float" : role === "id" && given !== "int" && given !== "text" ? undefined : given;
  }

  typeOf(column: SourceColumn): ScalarType {
    const { masks, fields, wholeFields } = this.detected;
    const mask = at(masks, column.index);
    // pandas writes integer ids as 7.0 once their column has had a gap.
    const isWhole = narrowestType(mask) === "float" && wholeFields.includes(at(fields, column.index));
    return (
      this.declaredType(column) ??
      (column.role && isWhole ? "int" : narrowestType(mask & (column.role ? ID_TYPES : -1)))
    );
  }

  isUnverified(column: SourceColumn): boolean {
    return !this.verified.has(column);
  }

  async *read(wanted: readonly SourceColumn[], all: readonly SourceColumn[], job: Job): AsyncGenerator<Table> {
    const skipBadRows = this.options.onBadRow === "skip";
    const unwanted = all.filter((column) => !wanted.includes(column));
    // Which rows are bad must not depend on the columns that a query uses.
    const columns = [
      ...wanted,
      ...unwanted.filter((column) => column.role === "rating" || (skipBadRows && this.declaredType(column))),
    ];
    const fieldOf = (column: SourceColumn): number => at(this.detected.fields, column.index);
    const specs = columns.map((column) => ({
      field: fieldOf(column),
      type: this.typeOf(column),
      guessed: !this.declaredType(column),
      required: column.role !== undefined,
    }));
    const filled = unwanted
      .filter((column) => column.role === "id")
      .map(fieldOf)
      .filter((field) => field < this.detected.dialect.fields);
    const call = ({ part, start, end }: Piece, exact: boolean): Parameters<Addon["parseFile"]> => [
      part.file.path,
      toJson({
        dialect: part.dialect,
        columns: specs,
        filled,
        start,
        end,
        exact,
        skipBadRows,
        bufferBytes: tuning.bufferBytes,
        fast: tuning.fastParser,
      }),
    ];
    const errorOf = (row: BadRow, part: Part, line: number): RateloomError => {
      const column = all.find((candidate) => fieldOf(candidate) === row.field);
      return rowError(
        row,
        part.file.name,
        line,
        part.dialect,
        column && { name: column.name, type: this.typeOf(column) },
      );
    };

    const skipped = new SkippedRows();
    const advance = job.stage("reading", this.bytes, "bytes");
    const fields = wanted.map((column) => ({ name: column.name, type: this.typeOf(column) }));
    let position = 0;
    let line = 0;
    let repeatedHeaders = 0;
    const waves = this.waves(specs.some((spec) => spec.type === "text"));
    for (const wave of waves) {
      const bytes = sum(wave.map(({ start, end }) => end - start));
      requireMemory((bytes / this.detected.bytesPerRow) * 4 * columns.length, `reading ${at(this.parts, 0).file.name}`);
      const results = await job.map(
        "parseFile",
        wave.map((piece) => call(piece, piece.start === piece.part.start)),
        {
          nanos: bytes + 5e4 * wave.length,
          onDone: (index) => advance(at(wave, index).end - at(wave, index).start),
        },
      );
      const batches = [];
      for (const [index, piece] of wave.entries()) {
        const { part } = piece;
        if (piece.start === part.start) {
          position = part.start;
          line = part.line;
        }
        let parsed = at(results, index);
        // The task took a line end inside quotes for the start of a row.
        if (fromJson(parsed.summary).start !== position)
          parsed = await job.call("parseFile", call({ ...piece, start: position }, true), piece.end - piece.start);
        const summary: ParseSummary = fromJson(parsed.summary);
        const firstLine = line;
        for (const row of [...summary.firstSkipped, ...(summary.failure ? [summary.failure] : [])])
          this.correctGuess(row, columns, part, job);
        if (summary.failure) throw errorOf(summary.failure, part, line);
        skipped.add(
          summary.skipped,
          summary.firstSkipped.map((row) => errorOf(row, part, firstLine)),
        );
        if (summary.fellBack) {
          this.facts.encoding = "windows-1252";
          // The known layouts were published in Latin-1.
          if (this.naming !== "layout")
            job.note(
              `${part.file.name} is not all UTF-8, so the rest is read as Windows-1252 (Latin-1). --encoding sets it.`,
            );
        }
        position = summary.end;
        line = line + summary.lines;
        repeatedHeaders = repeatedHeaders + summary.repeatedHeaders;
        batches.push({
          length: summary.rows,
          chunks: parsed.chunks.map((chunk, column) => ({ chunk, strings: parsed.dictionaries[column] })),
        });
      }
      if (wave === waves.at(-1)) {
        skipped.report(job.note);
        for (const column of wanted) this.verified.add(column);
      }
      yield await tableFromBatches(fields, batches, job);
    }
    if (repeatedHeaders > 0)
      job.note(`${at(this.parts, 0).file.name}: passed over ${plural(repeatedHeaders, "repeat")} of the header`);
  }

  /** The byte ranges of the tasks, in the groups that are held in memory together. */
  private waves(hasText: boolean): Piece[][] {
    // A large file has tasks to spare. With text there are fewer still, since each builds a dictionary of its own.
    const largest = hasText
      ? Math.min(8 * tuning.taskBytes, this.bytes / 16)
      : Math.min(3 * tuning.taskBytes, this.bytes / 64);
    const taskBytes = Math.round(Math.max(tuning.taskBytes, largest));
    const pieces = this.parts.flatMap((part) =>
      spans(part.file.size - part.start, taskBytes).map(([start, end]) => ({
        part,
        start: part.start + start,
        end: part.start + end,
      })),
    );
    return pieces.length === 0
      ? [[]]
      : groupsOf(pieces, ({ start, end }) => end - start, tuning.waveTasks * tuning.taskBytes * (hasText ? 2 : 1.5));
  }

  /** Throws `GuessChanged` if the row is bad only because of a guess. */
  private correctGuess(row: BadRow, columns: readonly SourceColumn[], part: Part, job: Job): void {
    const column = columns.find(({ index }) => this.detected.fields[index] === row.field);
    if (row.fault === "type" && column) this.widen(column, row.text, part.file.name, job);
  }

  /** Takes a cell that did not fit the column. If a guess was to blame, corrects it and throws `GuessChanged`. */
  widen(column: SourceColumn, text: string, file: string, job: Job): void {
    const dialect: Dialect = at(this.parts, 0).dialect;
    const mayBeDecimal = column.role !== "id" && ["int", "float"].includes(this.typeOf(column));
    if (
      mayBeDecimal &&
      commaNumber(text) === "decimal" &&
      !this.options.decimal &&
      !dialect.decimalComma &&
      !this.detected.hasDecimalPoints
    ) {
      for (const other of this.parts) other.dialect.decimalComma = true;
      this.facts.decimal = ",";
      throw new GuessChanged();
    }
    if (this.declaredType(column) ?? this.typeOf(column) === "text") return;
    const before = this.typeOf(column);
    const possible = addon().possibleTypes(text, toJson(dialect));
    if (possible === ANY_TYPE) return;
    const mask = at(this.detected.masks, column.index) & possible;
    this.detected.masks[column.index] = mask;
    if (this.typeOf(column) === before) this.detected.masks[column.index] = TEXT_ONLY;
    if (this.typeOf(column) === "text") {
      const cure = spellingCure(text, dialect) ?? `To treat such a row as bad, pass --type ${column.name}=${before}.`;
      job.note(`${file}: column ${column.name} is read as text, since it holds ${JSON.stringify(text)}. ${cure}`);
    }
    throw new GuessChanged();
  }
}
