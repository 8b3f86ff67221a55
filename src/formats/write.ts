import { extname } from "node:path";
import { checkChoice, invalid } from "../arguments.js";
import { cutBatches, elementType, range, rowCount, sum } from "../columns/table.js";
import type { Column, Table } from "../columns/table.js";
import { at } from "../errors.js";
import { toJson } from "../runtime/addon-types.js";
import type { OutputColumn } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { writeInWaves } from "./output.js";
import type { WriteBytes } from "./output.js";
import { FILE_FORMATS } from "./reader.js";
import type { FileFormat } from "./reader.js";
import { parseSeparator } from "./text/dialect.js";

export interface WriteOptions {
  /** The default follows the path's extension, and is otherwise "csv". */
  format?: FileFormat;
  /** Whether CSV starts with the columns' names. The default is true. */
  header?: boolean;
  /** One character, or "tab". */
  separator?: string;
  /** Whether CSV text that a spreadsheet would run as a formula gets a leading `'`. The default is true. */
  formulaGuard?: boolean;
}

const EXTENSIONS = new Map<string, FileFormat>([
  ...FILE_FORMATS.map((format) => [`.${format}`, format] as const),
  [".ndjson", "jsonl"],
  [".feather", "arrow"],
  [".arrows", "arrow"],
]);

const ROWS_PER_TASK = 1 << 16;

export function formatOfPath(path: string): FileFormat | undefined {
  const extension = extname(path).toLowerCase();
  if (/^\.(gz|zst|zip|xlsx?|ods)$/.test(extension))
    throw invalid(`${extension} files cannot be written. Use .csv, .json, .jsonl, .parquet or .arrow.`);
  return EXTENSIONS.get(extension);
}

export function outputColumn({ name, type, chunks, dictionary }: Column, batch: number): OutputColumn {
  const isJson = elementType(type) !== undefined;
  return { name, kind: toJson(isJson ? "text" : (type as "text")), chunk: at(chunks, batch), dictionary, isJson };
}

async function writeText(
  whole: Table,
  style: unknown,
  write: (bytes: Uint8Array) => Promise<void>,
  job: Job,
): Promise<void> {
  const table = cutBatches(whole, ROWS_PER_TASK);
  const advance = job.stage("writing", rowCount(table), "rows");
  const format = async (batches: number[]): Promise<Uint8Array[]> => {
    const texts = await job.map(
      "writeRows",
      batches.map((batch) => [
        table.columns.map((column) => outputColumn(column, batch)),
        at(table.lengths, batch),
        toJson(style),
      ]),
      { nanos: 20 * table.columns.length * rowCount(table) },
    );
    advance(sum(batches.map((batch) => at(table.lengths, batch))));
    return texts;
  };
  await writeInWaves(range(table.lengths.length), format, write, job);
}

/** Writes the parts of one table, of which there is at least one, as they come. */
export async function writeTables(
  parts: AsyncIterable<Table> | Iterable<Table>,
  options: WriteOptions,
  write: WriteBytes,
  job: Job,
): Promise<void> {
  const format = checkChoice("format", options.format ?? "csv", FILE_FORMATS);
  if (format === "parquet") return (await import("./parquet/write.js")).writeParquet(parts, write, job);
  if (format === "arrow") return (await import("./arrow/write.js")).writeArrow(parts, write, job);
  const separator = parseSeparator(options.separator ?? ",");
  if (typeof separator === "string") throw invalid('the separator of written CSV must be one character or "tab"');
  const csv = { separator: separator.byte, guard: options.formulaGuard ?? true };
  let isFirst = true;
  const writeElements = async (text: Uint8Array): Promise<void> => {
    if (isFirst) await write("[");
    await write(text.subarray(Number(isFirst)));
    isFirst = false;
  };
  for await (const table of parts) {
    if (format === "csv" && isFirst && options.header !== false) {
      await write(
        await job.call("writeCsvHeader", [table.columns.map((column) => column.name), csv.separator, csv.guard], 0),
      );
    }
    if (format === "json") await writeText(table, "jsonElements", writeElements, job);
    else await writeText(table, format === "csv" ? { csv } : "jsonLines", write, job);
    isFirst &&= format === "json";
  }
  if (format === "json") await write(isFirst ? "[]\n" : "\n]\n");
}
