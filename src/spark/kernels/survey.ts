// What the executors report of the batches that they have read. `spark/rateloom_tasks/reading.py` makes it.
import type { ErrorCode } from "../../base/errors.js";
import type { Strings } from "../../columns/table.js";
import type { ParseReport } from "../../formats/text/waves.js";

export interface BatchSummary {
  rows: number;
  /** For each column, whether it has a null. */
  nulls: boolean[];
  /** The least and the greatest value of the third column, which is the rating if there is one. */
  bounds?: [low: number, high: number];
  /** For a file: the position of the batch's piece among all pieces. */
  piece: number;
  report?: ParseReport;
  error?: [code: ErrorCode, message: string];
}

export interface Survey {
  /** In the order of the input. */
  batches: BatchSummary[];
  /** The distinct items, sorted. Absent without any row. */
  items?: BigInt64Array | Strings;
}
