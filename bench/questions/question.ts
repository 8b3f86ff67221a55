// What the suites' runner and the engines' processes tell each other.
import { readFileSync, writeFileSync } from "node:fs";
import type { DataType } from "rateloom";
import { peakMemory } from "../peak-memory.js";

export interface Question {
  /** It names the suite's tables, and `source` for its own file. */
  sql: string;
  /** Where DuckDB spells it otherwise. */
  duckdb?: string;
  /** The order of the rows is part of the answer. */
  isOrdered?: boolean;
  /** It is kept out of tuning, and runs only when it is asked for. */
  isSetAside?: boolean;
  /** A file that is read in the timed run. */
  source?: string;
  /** The result goes to this Parquet file, rather than to memory. */
  target?: string;
}

/** A CSV file with a header, which is loaded before anything is timed. */
export interface StoredTable {
  path: string;
  /** Each with the narrowest of DuckDB's types that holds it. ENUM stands for text that is held as codes. */
  columns: Record<
    string,
    "TINYINT" | "SMALLINT" | "INTEGER" | "FLOAT" | "DOUBLE" | "DECIMAL(15, 2)" | "DATE" | "ENUM" | "VARCHAR"
  >;
}

export interface SuiteRequest {
  tables: Record<string, StoredTable>;
  questions: Record<string, Question>;
  threads: number;
  /** Timed runs. One that is not timed comes first, unless this is 1. */
  runs: number;
}

/** The request comes on standard input, since a long query does not fit in an argument. */
export const readRequest = (): SuiteRequest => JSON.parse(readFileSync(0, "utf8")) as SuiteRequest;

/** Each is one line of the process's output. */
export interface Reply {
  question: string;
  seconds: number[];
  /** Of the whole process with its tables, during the first run. */
  peakBytes: number;
  /** The count of rows and each column's sum of magnitudes; then, if the order counts, the same of the first half. */
  answer: number[];
  fileBytes?: number;
  settings: string;
}

/** A column as numbers that are never negative, in SQL that both rateloom and DuckDB read. */
export function magnitude(name: string, type: DataType): string {
  const column = `"${name}"`;
  const number =
    type === "text"
      ? `length(cast(${column} as varchar))`
      : type === "date"
        ? `(${column} - date '1970-01-01')`
        : column;
  return `coalesce(sum(abs(cast(${number} as double))), 0)`;
}

/** A list counts as its length times its first element, so that the order of its elements shows. */
export const listMagnitude = (length: string, first: string): string => `sum(cast(${length} as double) * ${first})`;

function resetPeak(): void {
  if (process.platform === "linux") writeFileSync("/proc/self/clear_refs", "5");
}

/** `run` gives the result, which `drop` frees before the next run. */
export async function timeQuestion<Result>(
  runs: number,
  run: () => Promise<Result>,
  drop: () => Promise<unknown>,
): Promise<Pick<Reply, "seconds" | "peakBytes"> & { result: Result }> {
  const seconds = [];
  let peakBytes;
  for (;;) {
    await drop();
    resetPeak();
    const start = performance.now();
    const result = await run();
    seconds.push((performance.now() - start) / 1000);
    peakBytes ??= peakMemory();
    if (seconds.length === runs + Number(runs > 1)) return { seconds: seconds.slice(-runs), peakBytes, result };
  }
}
