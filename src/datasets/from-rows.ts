// A table from rows that come one at a time, from an array or from a database's cursor.
import { types } from "node:util";
import { aListOf, checkThat, hasMethods } from "../arguments.js";
import { coerce, plainValue } from "../columns/infer.js";
import type { Table } from "../columns/table.js";
import type { Job } from "../runtime/job.js";
import { classOf } from "../wording.js";
import { ColumnBuilder, pieceRows } from "./column-builder.js";
import { declaredTypes, tableOf } from "./memory.js";
import type { MemoryOptions } from "./memory.js";

/** An array's columns are named by their places. */
const aRow = checkThat<Record<string, unknown>>(
  "an object",
  (value) => classOf(value) === "Object" || Array.isArray(value),
);

/** A value that stays as it is now, even if the source changes the object for its next row. */
function snapshotOf(given: unknown): unknown {
  const value = plainValue(given);
  if (typeof value !== "object" || value === null) return value;
  if (types.isDate(value)) return new Date(value.getTime());
  if (types.isUint8Array(value)) return Buffer.from(value);
  // Any other object can only be stored as its JSON. A list's own copy leaves that to be decided.
  return Array.isArray(value) ? value : coerce(value, "text");
}

interface OpenColumn {
  name: string;
  builder: ColumnBuilder;
  /** Those of the piece that is being filled. */
  cells: unknown[];
}

class RowCollector {
  readonly columns = new Map<string, OpenColumn>();
  rows = 0;
  /** The columns of the latest row's keys, which the next is likely to have in the same order. */
  private readonly likely: OpenColumn[] = [];
  private readonly size = pieceRows();
  private filled = 0;

  constructor(private readonly types: ReturnType<typeof declaredTypes>) {}

  columnNamed(name: string): OpenColumn {
    let column = this.columns.get(name);
    if (column) return column;
    const cells = new Array<unknown>(this.size).fill(null);
    column = { name, builder: new ColumnBuilder(name, this.types.get(name)), cells };
    for (let row = 0; row < this.rows; row += this.size) column.builder.add(cells.slice(0, this.rows - row));
    this.columns.set(name, column);
    return column;
  }

  /** Gives whether that has ended a piece. */
  add(given: unknown): boolean {
    const isPlain = typeof given === "object" && given !== null && Object.getPrototypeOf(given) === Object.prototype;
    const row = isPlain ? (given as Record<string, unknown>) : aRow("each element of rows", given);
    let place = 0;
    for (const name in row) {
      if (!Object.prototype.hasOwnProperty.call(row, name)) continue;
      let column = this.likely[place];
      if (column?.name !== name) column = this.likely[place] = this.columnNamed(name);
      const value = row[name];
      column.cells[this.filled] = typeof value === "object" && value !== null ? snapshotOf(value) : value;
      place++;
    }
    if (++this.filled < this.size) return false;
    this.endPiece();
    return true;
  }

  endPiece(): void {
    if (this.filled === 0) return;
    for (const { builder, cells } of this.columns.values()) {
      builder.add(this.filled === this.size ? cells : cells.slice(0, this.filled));
      cells.fill(null);
    }
    this.rows += this.filled;
    this.filled = 0;
  }
}

async function drain(rows: unknown, collector: RowCollector, job: Job): Promise<void> {
  if (hasMethods(rows, Symbol.iterator) && !types.isStringObject(rows)) {
    for (const row of rows as Iterable<unknown>) if (collector.add(row)) await job.yieldToEventLoop();
  } else if (hasMethods(rows, Symbol.asyncIterator)) {
    for await (const row of rows as AsyncIterable<unknown>) {
      job.throwIfAborted();
      if (collector.add(row)) await job.yieldToEventLoop();
    }
  } else aListOf(aRow)("rows", rows);
}

/** A key that a row lacks is null there. */
export async function tableFromRows(rows: unknown, options: MemoryOptions, job: Job): Promise<Table> {
  const types = declaredTypes(options);
  const collector = new RowCollector(types);
  await job.untilStopped(drain(rows, collector, job));
  collector.endPiece();
  for (const name of types.keys()) collector.columnNamed(name);
  // The columns are in the order of an object's keys, which has those that look like numbers first.
  const builders = Object.values(Object.fromEntries(collector.columns)).map(({ builder }) => builder.finish(job));
  return tableOf(await Promise.all(builders), collector.rows);
}
