// Hands a result's rows to the caller in small pieces, so that the event loop gets a turn between them.
import { sum } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { formatBytes } from "../../base/wording.js";
import { TableReader } from "../../columns/rows.js";
import { measureEntry, stringCount } from "../../columns/strings.js";
import type { Column, Table } from "../../columns/table.js";
import type { Row } from "../../columns/values.js";
import type { Job } from "../../runtime/job.js";

/** The number of cells that are converted to JavaScript values in one piece. */
const PIECE_CELLS = 8192;

type Read<Piece> = (reader: TableReader, batch: number, from: number, to: number) => Piece;

/** Cuts the tables into pieces of at most `size` rows, and yields what `read` makes of each. */
export async function* readInPieces<Piece>(
  tables: AsyncIterable<Table> | Iterable<Table>,
  size: number,
  read: Read<Piece>,
  job: Job,
): AsyncGenerator<Piece> {
  for await (const table of tables) {
    const reader = new TableReader(table);
    for (const [batch, length] of table.lengths.entries()) {
      for (let from = 0; from < length; from += size) {
        await job.yieldToEventLoop();
        yield read(reader, batch, from, Math.min(length, from + size));
      }
    }
  }
}

/** Yields the rows as arrays of objects. `columns` is the number of columns, which sets how many rows a piece has. */
export function readRowPieces(
  tables: AsyncIterable<Table> | Iterable<Table>,
  columns: number,
  job: Job,
): AsyncGenerator<Row[]> {
  const size = Math.ceil(PIECE_CELLS / Math.max(1, columns));
  return readInPieces(tables, size, (reader, batch, from, to) => reader.rows(batch, from, to), job);
}

/** About the size of a column's values in JavaScript. Rows share their texts, and each has a list of its own. */
function measureValues(column: Column, rows: number): number {
  const copies =
    column.type === "text" && column.dictionary ? Math.min(rows, stringCount(column.dictionary)) : 2 * rows;
  return 24 * rows + copies * measureEntry(column);
}

/**
 * Converts the whole table to row objects, after checking that an estimate of their size fits in the JavaScript heap.
 */
export async function collectRows(table: Table, job: Job): Promise<Row[]> {
  const { getHeapStatistics } = await import("node:v8");
  const count = sum(table.lengths);
  const bytes = 40 * count + sum(table.columns.map((column) => measureValues(column, count)));
  const work = "making an object of each row";
  const cure = "Loop over the frame with for await, use write or toArrow, or limit the rows.";
  const heapBytes = getHeapStatistics().total_available_size;
  if (bytes > heapBytes) {
    const problem = `${work} needs about ${formatBytes(bytes)} of memory, and JavaScript's heap has ${formatBytes(heapBytes)} free`;
    throw new RateloomError("LIMIT", `${problem}. ${cure}`);
  }
  using _reservation = await job.memory.reserve(bytes, { work, cure });
  const rows = new Array<Row>(count);
  let next = 0;
  for await (const piece of readRowPieces([table], table.columns.length, job))
    for (const row of piece) rows[next++] = row;
  return rows;
}

/**
 * Iterates over the elements of non-empty pieces. It is written by hand because an async generator takes several
 * promise ticks for each element, and this takes one. As with a generator, calls of `next` may overlap.
 */
export function flattenPieces<T>(pieces: AsyncGenerator<T[], void, void>): AsyncIterableIterator<T> {
  let piece: T[] = [];
  let nextIndex = 0;
  let waiting: Promise<IteratorResult<T>> | undefined;
  const refill = async (): Promise<IteratorResult<T>> => {
    try {
      const next = await pieces.next();
      if (next.done) return next;
      piece = next.value;
      nextIndex = 1;
      return { done: false, value: piece[0] as T };
    } finally {
      waiting = undefined;
    }
  };
  const iterator: AsyncIterableIterator<T> = {
    next() {
      if (waiting) return waiting.then(retryNext, retryNext);
      if (nextIndex < piece.length) return Promise.resolve({ done: false, value: piece[nextIndex++] as T });
      return (waiting = refill());
    },
    async return() {
      await pieces.return();
      piece = [];
      return { done: true, value: undefined };
    },
    [Symbol.asyncIterator]: () => iterator,
  };
  const retryNext = (): Promise<IteratorResult<T>> => iterator.next();
  return iterator;
}
