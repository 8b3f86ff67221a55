// Writes rows as CSV or JSON text. Tasks format batches of rows in parallel, and this thread writes them in order.
// The "formula guard" is a leading `'` that keeps a spreadsheet from running a CSV cell as a formula.
import { at, range, sum } from "../../base/collections.js";
import { invalid } from "../../base/errors.js";
import { option, plural } from "../../base/wording.js";
import { limitRowsBySize } from "../../columns/strings.js";
import { cutBatches, elementType, rowCount } from "../../columns/table.js";
import type { Column, ScalarType, Table } from "../../columns/table.js";
import { writeInWaves } from "../../files/output/output.js";
import type { WriteBytes } from "../../files/output/output.js";
import type { Lease } from "../../runtime/lease.js";
import { addon } from "../../runtime/addon.js";
import type { OutputColumn, Style } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { TableParts, WriteOptions } from "../reading/format.js";
import { parseSeparator } from "./dialect.js";

const ROWS_PER_TASK = 1 << 16;

/** One batch of a column as the kernels format it. A list is already JSON text. */
export function toOutputColumn({ name, type, chunks, dictionary }: Column, batch: number): OutputColumn {
  const isJson = elementType(type) !== undefined;
  return { name, kind: isJson ? "text" : (type as ScalarType), chunk: at(chunks, batch), dictionary, isJson };
}

/**
 * Writes a table's rows as CSV, JSON Lines or the elements of a JSON array, as `style` says. Returns the count of cells
 * that got the formula guard.
 */
export async function writeRows(
  whole: Table,
  style: Style,
  write: (bytes: Uint8Array) => Promise<void>,
  job: Job,
): Promise<number> {
  const table = cutBatches(whole, limitRowsBySize(whole.columns, ROWS_PER_TASK));
  const advance = job.stage("writing", rowCount(table), "rows");
  let guarded = 0;
  const format = async (batches: number[], lease: Lease): Promise<Uint8Array[]> => {
    const texts = await job.map(
      "writeRows",
      batches.map((batch) => ({
        columns: table.columns.map((column) => toOutputColumn(column, batch)),
        rows: at(table.lengths, batch),
        style,
      })),
      { nanos: 20 * table.columns.length * rowCount(table), lease },
    );
    advance(sum(batches.map((batch) => at(table.lengths, batch))));
    guarded += sum(texts.map((text) => text.guarded));
    return texts.map((text) => text.bytes);
  };
  await writeInWaves(range(table.lengths.length), format, write, job);
  return guarded;
}

export async function writeCsv(parts: TableParts, options: WriteOptions, write: WriteBytes, job: Job): Promise<void> {
  const separator = parseSeparator(options.separator ?? ",");
  if (typeof separator === "string") throw invalid('the separator of written CSV must be one character or "tab"');
  const csv = { separator: separator.byte, guard: options.formulaGuard ?? true };
  let needsHeader = options.header !== false;
  let guarded = 0;
  for await (const table of parts) {
    if (needsHeader) {
      const header = addon().writeCsvHeader({ names: table.columns.map((column) => column.name), ...csv });
      await write(header.bytes);
      guarded += header.guarded;
      needsHeader = false;
    }
    guarded += await writeRows(table, { csv }, write, job);
  }
  noteGuards(guarded, job);
}

/** Tells the user how many cells got the formula guard. */
export function noteGuards(cells: number, job: Job): void {
  if (cells === 0) return;
  job.note(
    `put a ' before ${plural(cells, "cell")} that a spreadsheet would run as a formula. rateloom takes it off again when it reads the file; ` +
      `for other programs, pass ${option("formulaGuard", false)}.`,
  );
}
