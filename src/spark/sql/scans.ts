// Lowers a scan of text or Parquet files to Spark SQL that follows the local readers' rules. Queries and MLlib read so,
// since they must work on any file system of Hadoop's, and on executors that cannot load our kernels.
//
// 1. Spark reads a text file as whole lines, and the SQL decodes them and drops headers and blank lines.
// 2. The SQL splits each line into cells, and casts each cell to its column's type.
// 3. Where the local reader would refuse a row, the SQL calls `raise_error` with a marked message.
// 4. `rethrowFault` finds that message in Spark's failure, and either widens a guessed type or reports the bad input.
//
// A column with a `role` holds an id or a rating, and may not be null. A column with a
// `spelling` holds times or truth values as text.
import { at } from "../../base/collections.js";
import type { ScalarType } from "../../columns/table.js";
import { RateloomError, notOnCluster } from "../../base/errors.js";
import { TYPE_NOUNS } from "../../formats/reading/bad-rows.js";
import { PartitionedReader } from "../../formats/tables/partitioned-reader.js";
import { NULL_PARTITIONS } from "../../formats/tables/partitions.js";
import { WrongGuess } from "../../formats/reading/reader.js";
import type { Reader, SourceColumn } from "../../formats/reading/reader.js";
import type { Source } from "../../formats/source.js";
import { missingSpellings } from "../../formats/reading/spellings.js";
import { FORMULA, separatorName } from "../../formats/text/dialect.js";
import { TextReader } from "../../formats/text/text-reader.js";
import type { Dialect } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { option } from "../../base/wording.js";
import type { Driver } from "../driver/driver.js";
import { CONVERT_CURE, readHeaderLines, toHadoopUri } from "../driver/inputs.js";
import { quoteName, quoteText, sparkType } from "./quoting.js";

const quoteAll = (texts: Iterable<string>): string => `(${Array.from(texts, quoteText).join(", ")})`;
/** The text that a guessed type accepts: only what converts without loss, so "007" is not an integer. */
const LOSSLESS_PATTERNS: Partial<Record<ScalarType, string>> = {
  int: "^(0|-?[1-9]\\d*)$",
  float: "^(?!-?0\\d|\\+|-?\\d{17,}$)",
  date: "^\\d{4}-\\d\\d-\\d\\d$",
  boolean: "(?i)^(true|false)$",
};
/** Matches the apostrophe that the CSV writer puts before text which a spreadsheet would take for a formula. */
const GUARD = `^'(?=${FORMULA.source.slice(1)})`;
/**
 * Matches the message of `faultSql`: the source's number, the column's index (-1 for a whole row), the text in
 * hexadecimal, and the file.
 */
const FAULT = /rateloom-fault (\d+) (-?\d+) (\S*) (\S+) end/;

/** The hidden columns that give a row's position in the input. */
export const ROW_ORDER = ["`#file`", "`#block`", "`#row`"];

/**
 * Splits `line` into an array of cells. In an unquoted file, surplus separators belong to the column `spill`, if there
 * is one. `fields` is the count of cells that a row should have.
 */
function cellsSql({ separator, quoted, fields, spill }: Dialect): string {
  if (separator === "spaces") return "split(trim(line), '[ \\\\t]+')";
  const separatorText = typeof separator === "string" ? separatorName(separator) : String.fromCharCode(separator.byte);
  const plain = `split(line, ${quoteText(`\\Q${separatorText}\\E`)})`;
  if (spill !== undefined && !quoted) {
    const surplus = `size(${plain}) - ${fields}`;
    const merged = `array(array_join(slice(${plain}, ${spill + 1}, ${surplus} + 1), ${quoteText(separatorText)}))`;
    return `IF(${surplus} > 0, concat(slice(${plain}, 1, ${spill}), ${merged}, slice(${plain}, ${spill + 2} + ${surplus}, ${fields})), ${plain})`;
  }
  if (!quoted) return plain;
  // A separator counts only if an even number of quotes follows it. A line with an odd number is part of a multi-line
  // row, and gets no cells.
  const cells = `split(line, ${quoteText(`\\Q${separatorText}\\E(?=(?:[^"]*+"[^"]*+")*+[^"]*+$)`)})`;
  const unquoted = `transform(${cells}, cell -> IF(trim(cell) LIKE '"%"', replace(substring(trim(cell), 2, length(trim(cell)) - 2), '""', '"'), cell))`;
  return `CASE WHEN instr(line, '"') = 0 THEN ${plain} WHEN regexp_count(line, '"') % 2 = 0 THEN ${unquoted} ELSE array() END`;
}

/**
 * Spark reads nanosecond times as plain integers. Both branches must pass its type check, whichever type the column
 * has.
 */
function timestampSql(stored: string): string {
  const nanos = `CAST(CAST(${stored} AS STRING) AS BIGINT)`;
  return `IF(typeof(${stored}) = 'bigint', timestamp_micros((${nanos} - pmod(${nanos}, 1000)) div 1000), CAST(${stored} AS TIMESTAMP))`;
}

/** The reader of the files themselves, without the wrapper that adds columns from partition folders. */
function getFileReader({ reader }: Source): Reader {
  return reader instanceof PartitionedReader ? reader.inner : reader;
}

/**
 * The value of a Hive partition column, taken from the file's path, or undefined for an ordinary column. It is decoded
 * twice: once for Spark's URL, and once for Hive's own escapes.
 */
function partitionSql({ reader, name }: Source, column: SourceColumn): string | undefined {
  const partition = reader instanceof PartitionedReader ? reader.findPartition(column) : undefined;
  if (!partition) return undefined;
  if (partition.isOnlyLogged)
    throw notOnCluster(`partitions that only a Delta Lake log has, as in ${name}`, CONVERT_CURE);
  const urlDecode = (text: string): string =>
    `IF(${text} RLIKE '%(?![0-9a-fA-F]{2})', ${text}, url_decode(replace(${text}, '+', '%2B')))`;
  const folder = `regexp_extract(${urlDecode("`#file`")}, ${quoteText(`.*/\\Q${partition.name}\\E=([^/]*)/`)}, 1)`;
  const type = reader.getType(column);
  const nulls = quoteAll([...NULL_PARTITIONS, ...(type === "text" ? [] : missingSpellings("values"))]);
  return `CAST(IF(${urlDecode(folder)} IN ${nulls}, NULL, ${urlDecode(folder)}) AS ${sparkType(type)})`;
}

/** Lowers the scans of one engine. It numbers their sources, so that a fault's message can be traced to one. */
export class Scans {
  private readonly sources: Source[] = [];
  private readonly views = new Map<Source, string>();

  constructor(private readonly driver: Driver) {}

  /**
   * SQL that fails the job for a bad row. The text is sent in hexadecimal, so that it survives Spark's wrapping of the
   * message.
   */
  private faultSql(source: Source, column: number, text: string): string {
    if (!this.sources.includes(source)) this.sources.push(source);
    return `raise_error(concat('rateloom-fault ${this.sources.indexOf(source)} ${column} ', hex(left(coalesce(${text}, ''), 200)), ' ', \`#file\`, ' end'))`;
  }

  /** A subquery for the source's files as Spark reads them, with the columns of `ROW_ORDER`. */
  private viewSql(source: Source, format: "text" | "parquet"): string {
    const view =
      this.views.get(source) ??
      this.driver.define({
        operation: "scan",
        format,
        merge: source.files.some(({ logged }) => logged),
        uris: source.files.map(({ name }) => toHadoopUri(name, true)),
      });
    this.views.set(source, view);
    return `(SELECT *, monotonically_increasing_id() AS \`#row\` FROM ${view})`;
  }

  /** SQL that takes one column's text from the array `cells`, checks it, and casts it to the column's type. */
  private textCellSql(source: Source, reader: TextReader, column: SourceColumn, columnIndex: number): string {
    const type = reader.getType(column);
    const { decimalComma, trim, formulaGuard } = reader.getDialect();
    const raw = `cells[${at(reader.detected.fields, column.index)}]`;
    const text = `trim(BOTH ' \\t\u00a0' FROM ${raw})`;
    const fault = this.faultSql(source, columnIndex, raw);
    if (type === "text") {
      const cell = column.role
        ? `IF(${text} IN ${quoteAll(missingSpellings("ids"))}, ${fault}, ${text})`
        : `nullif(${trim ? text : raw}, '')`;
      return formulaGuard ? `regexp_replace(${cell}, ${quoteText(GUARD)}, '')` : cell;
    }
    const spelled = type === "float" && decimalComma ? `translate(${text}, ',.', '.!')` : text;
    const value = `TRY_CAST(${column.spelling ? `TRY_CAST(${text} AS BOOLEAN)` : spelled} AS ${sparkType(type)})`;
    const pattern = reader.declaredType(column) ? undefined : LOSSLESS_PATTERNS[type];
    const checks = [
      `${value} IS NOT NULL`,
      pattern && `${text} RLIKE ${quoteText(pattern)}`,
      column.role === "rating" && `abs(${value}) < double('inf')`,
    ];
    return `CASE WHEN ${checks.filter(Boolean).join(" AND ")} THEN ${value} ${column.role ? "" : `WHEN ${text} IN ${quoteAll(missingSpellings("values"))} THEN NULL`} ELSE ${fault} END`;
  }

  /** Returns the subquery to select `from`, and in `cells` an expression for each of the source's columns. */
  private textSql(source: Source, reader: TextReader): { from: string; cells: string[] } {
    const { dialect } = reader.detected;
    if (dialect.blocks) throw notOnCluster(`files in "123:" blocks, as ${source.name}`, CONVERT_CURE);
    if (reader.options.wide || reader.options.adjacency)
      throw notOnCluster(`a line for each user, as in ${source.name}`, CONVERT_CURE);
    if (reader.parts.some(({ order }) => order))
      throw notOnCluster(`files whose columns come in different orders, as in ${source.name}`, CONVERT_CURE);
    if (reader.options.onBadRow === "skip") throw notOnCluster(option("onBadRow", "skip"), CONVERT_CURE);
    const headerLines = [...new Set(reader.parts.flatMap(({ file, start }) => readHeaderLines(file, start)))];
    const legacy = "decode(CAST(value AS BINARY), 'windows-1252')";
    const decoded = `SELECT *, ${dialect.encoding === "windows1252" ? legacy : `IF(\`#utf8\`, value, ${legacy})`} AS line FROM ${this.viewSql(source, "text")}`;
    const isRow = [
      `line RLIKE '[^\\\\s,;|:"]'`,
      ...(headerLines.length > 0 ? [`line NOT IN (${headerLines.map(quoteText).join(", ")})`] : []),
    ];
    const splitLines = `SELECT *, ${cellsSql(dialect)} AS parts FROM (${decoded}) WHERE ${isRow.join(" AND ")}`;
    const fits = `size(parts) >= ${dialect.fields} AND trim(array_join(slice(parts, ${dialect.fields + 1}, size(parts)), '')) = ''`;
    const from = `(SELECT *, IF(size(parts) = ${dialect.fields} OR ${fits}, parts, ${this.faultSql(source, -1, "line")}) AS cells FROM (${splitLines}))`;
    return {
      from,
      cells: source.columns.map(
        (column, columnIndex) => partitionSql(source, column) ?? this.textCellSql(source, reader, column, columnIndex),
      ),
    };
  }

  /** Like `textSql`, for Parquet files. */
  private parquetSql(source: Source): { from: string; cells: string[] } {
    const cells = source.columns.map((column, columnIndex) => {
      const partition = partitionSql(source, column);
      if (partition) return partition;
      if (column.spelling && getFileReader(source).storedType?.(column) === "text")
        throw notOnCluster(`a ${column.name} that is stored as text, as in ${source.name}`, CONVERT_CURE);
      const type = source.reader.getType(column);
      const stored = quoteName(getFileReader(source).storedName(column));
      const isTime = type === "timestamp" && getFileReader(source).storedType?.(column) === type;
      // A cast would not spell a struct as JSON.
      if (source.reader.getShape?.(column)) return `to_json(${stored}, map('ignoreNullFields', 'false'))`;
      const value = isTime ? timestampSql(stored) : `CAST(${stored} AS ${sparkType(type)})`;
      const isGood =
        column.role === "rating"
          ? `abs(${value}) < double('inf')`
          : type === "int"
            ? `${value} = ${stored}`
            : `${value} IS NOT NULL`;
      return column.role
        ? `IF(${isGood}, ${value}, ${this.faultSql(source, columnIndex, `CAST(${stored} AS STRING)`)})`
        : value;
    });
    return { from: this.viewSql(source, "parquet"), cells };
  }

  /** A query for the source's columns, followed by those of `ROW_ORDER`. */
  lower(source: Source): string {
    const reader = getFileReader(source);
    if (reader.format !== "csv" && reader.format !== "parquet")
      throw notOnCluster(`${reader.format}, as in ${source.name}`, CONVERT_CURE);
    const { from, cells } = reader instanceof TextReader ? this.textSql(source, reader) : this.parquetSql(source);
    return `SELECT ${[...cells.map((cell, columnIndex) => `${cell} AS ${quoteName(at(source.columns, columnIndex).name)}`), ...ROW_ORDER].join(", ")} FROM ${from}`;
  }

  /**
   * If the failure came from `faultSql`, throws what the local reader would: `WrongGuess`, or a BAD_INPUT error.
   * Otherwise it returns.
   */
  rethrowFault(failure: unknown, job: Job): void {
    const [, sourceIndex, columnIndex, hex = "", file] =
      FAULT.exec(failure instanceof RateloomError ? String(failure.cause) : "") ?? [];
    const source = this.sources[Number(sourceIndex)];
    if (!source) return;
    const column = source.columns[Number(columnIndex)];
    const text = Buffer.from(hex, "hex").toString();
    const reader = getFileReader(source);
    const correction =
      column && reader instanceof TextReader && reader.correctGuess(column, text.trim(), source.name, job);
    if (correction) {
      source.correct(correction);
      throw new WrongGuess(correction);
    }
    const problem = column
      ? `column ${column.name} needs ${TYPE_NOUNS[source.reader.getType(column)] ?? "a value"}, but has ${JSON.stringify(text)}`
      : `the row ${JSON.stringify(text)} has the wrong count of fields, or a line break inside quotes`;
    throw new RateloomError("BAD_INPUT", `${problem}. Correct it. Spark cannot tell the line; a local engine can.`, {
      file,
    });
  }
}
