// Builds a table from row objects that come one at a time, from an array, an iterator or a database's cursor. Cells are
// buffered by column, and handed to that column's `ColumnBuilder` whenever a piece is full.
// A piece is a few thousand consecutive rows.
import { types } from "node:util";
import { aListOf, checkThat, hasMethods } from "../../base/checks.js";
import { coerce, unwrapValue } from "../../formats/reading/infer.js";
import type { Table } from "../../columns/table.js";
import type { Job } from "../../runtime/job.js";
import { getClassName } from "../../base/wording.js";
import { ColumnBuilder, pieceRows } from "./column-builder.js";
import { parseDeclaredTypes, assembleTable } from "./from-columns.js";
import type { MemoryOptions } from "./from-columns.js";

/** An array's columns are named by their places. */
const aRow = checkThat<Record<string, unknown>>(
  "an object",
  (value) => getClassName(value) === "Object" || Array.isArray(value),
);

/** Copies a mutable value, since the source may reuse the same object for its next row. */
function snapshot(given: unknown): unknown {
  const value = unwrapValue(given);
  if (typeof value !== "object" || value === null) return value;
  if (types.isDate(value)) return new Date(value.getTime());
  if (types.isUint8Array(value)) return Buffer.from(value);
  // Other objects are stored as their JSON. `unwrapValue` has copied a list already.
  return Array.isArray(value) ? value : coerce(value, "text");
}

/**
 * Buffers one column's cells for the current piece. Numbers have an array of their own, so that V8 does not box them.
 */
class ColumnBuffer {
  /** NaN marks a cell that is in `others`, or missing. */
  private readonly numbers = new Float64Array(pieceRows()).fill(NaN);
  private numberCount = 0;
  private readonly others = new Array<unknown>(pieceRows()).fill(null);

  constructor(
    readonly name: string,
    readonly builder: ColumnBuilder,
  ) {}

  set(row: number, value: unknown): void {
    if (typeof value === "number" && !Number.isNaN(value)) {
      this.numbers[row] = value;
      this.numberCount++;
    } else this.others[row] = typeof value === "object" && value !== null ? snapshot(value) : value;
  }

  /** Hands the first `rows` cells to the builder, and clears the buffer. */
  endPiece(rows: number): void {
    const { numbers, others } = this;
    if (this.numberCount === rows) this.builder.add(numbers.subarray(0, rows));
    else {
      if (this.numberCount > 0) numbers.forEach((value, row) => Number.isNaN(value) || (others[row] = value));
      this.builder.add(rows === others.length ? others : others.slice(0, rows));
      others.fill(null);
    }
    numbers.fill(NaN);
    this.numberCount = 0;
  }
}

class RowCollector {
  readonly columns = new Map<string, ColumnBuffer>();
  /** The count of rows in finished pieces. */
  rows = 0;
  /** The previous row's columns in key order. Most rows repeat that order, which saves a lookup for each cell. */
  private readonly previousColumns: ColumnBuffer[] = [];
  private readonly size = pieceRows();
  /** The count of rows in the current piece, which is full at `size`. */
  private filled = 0;

  constructor(private readonly types: ReturnType<typeof parseDeclaredTypes>) {}

  /** Finds or adds a column. A new column is null in all earlier rows. */
  getColumn(name: string): ColumnBuffer {
    let column = this.columns.get(name);
    if (column) return column;
    column = new ColumnBuffer(name, new ColumnBuilder(name, this.types.get(name)));
    for (let row = 0; row < this.rows; row += this.size) column.endPiece(this.size);
    this.columns.set(name, column);
    return column;
  }

  /** Adds a row, and returns whether it completed a piece. */
  add(given: unknown): boolean {
    const isPlain = typeof given === "object" && given !== null && given.constructor === Object;
    const row = isPlain ? (given as Record<string, unknown>) : aRow("each element of rows", given);
    let place = 0;
    for (const name in row) {
      if (!Object.prototype.hasOwnProperty.call(row, name)) continue;
      let column = this.previousColumns[place];
      if (column?.name !== name) column = this.previousColumns[place] = this.getColumn(name);
      column.set(this.filled, row[name]);
      place++;
    }
    if (++this.filled < this.size) return false;
    this.endPiece();
    return true;
  }

  /**
   * Adds rows until a piece is full, and returns whether more may follow. V8 optimises this loop better than one that
   * awaits.
   */
  fillPiece(rows: Iterator<unknown>): boolean {
    for (let next = rows.next(); !next.done; next = rows.next()) if (this.add(next.value)) return true;
    return false;
  }

  endPiece(): void {
    if (this.filled === 0) return;
    for (const column of this.columns.values()) column.endPiece(this.filled);
    this.rows += this.filled;
    this.filled = 0;
  }
}

/** Feeds all of a sync or async iterable to the collector, and yields to the event loop after each piece. */
async function drain(rows: unknown, collector: RowCollector, job: Job): Promise<void> {
  if (hasMethods(rows, Symbol.iterator) && !types.isStringObject(rows)) {
    const iterator = (rows as Iterable<unknown>)[Symbol.iterator]();
    try {
      while (collector.fillPiece(iterator)) await job.yieldToEventLoop();
    } finally {
      iterator.return?.();
    }
  } else if (hasMethods(rows, Symbol.asyncIterator)) {
    for await (const row of rows as AsyncIterable<unknown>) {
      job.throwIfAborted();
      if (collector.add(row)) await job.yieldToEventLoop();
    }
    // The last branch only throws the usual error for an argument that is no list.
  } else aListOf(aRow)("rows", rows);
}

/** Builds a table with a column for each key. A key that a row lacks is null there. */
export async function tableFromRows(rows: unknown, options: MemoryOptions, job: Job): Promise<Table> {
  const types = parseDeclaredTypes(options);
  const collector = new RowCollector(types);
  await job.untilStopped(drain(rows, collector, job));
  collector.endPiece();
  for (const name of types.keys()) collector.getColumn(name);
  // The columns are in the order of an object's keys, which has those that look like numbers first.
  const builders = Object.values(Object.fromEntries(collector.columns)).map(({ builder }) => builder.finish(job));
  return assembleTable(await Promise.all(builders), collector.rows);
}
