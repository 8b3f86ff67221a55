// The actions of a DataFrame: the methods that run its plan, such as `collect`, `count` and `write`.
// `DataFrame` (frame.ts) extends `RowVerbs` (row-verbs.ts), which extends `Actions`.
import type { Writable } from "node:stream";
import { aBoolean, aNumber, aPath, aString, checkInteger, checkThat, hasMethods } from "../../base/checks.js";
import type { Field, Table } from "../../columns/table.js";
import { tableRows } from "../../columns/rows.js";
import type { ColumnBatch } from "../../columns/rows.js";
import type { Row } from "../../columns/values.js";
import { renderTable } from "../../formats/terminal.js";
import { chooseFormat } from "../../formats/registry/extensions.js";
import type { WriteOptions } from "../../formats/reading/format.js";
import { checkOptions } from "../../base/options.js";
import type { OptionChecks } from "../../base/options.js";
import { CALL_OPTIONS } from "../../runtime/call-options.js";
import type { CallOptions } from "../../runtime/call-options.js";
import { guardStackDepth } from "../../runtime/session.js";
import type { Backend } from "../exec/backend.js";
import type { ChartOptions } from "./chart.js";
import { explain } from "./explain.js";
import { collectRows, flattenPieces, readInPieces, readRowPieces } from "./iteration.js";
import { aggregate } from "../plan/nodes.js";
import { addLimit, getColumnNames } from "../plan/plan.js";
import type { Plan } from "../plan/plan.js";

const aStream = checkThat<Writable>("a path or a writable stream", (value) =>
  hasMethods(value, "write", "once", "off"),
);

export const WRITE_OPTIONS: OptionChecks<WriteOptions & CallOptions> = {
  format: aString,
  header: aBoolean,
  separator: aString,
  formulaGuard: aBoolean,
  ...CALL_OPTIONS,
};

export interface BatchOptions extends CallOptions {
  /** The maximum number of rows in a batch. The default is 16,384. */
  rows?: number;
}

/**
 * The type of the async iterator. Its second signature keeps frames of different row types assignable, as in
 * `ratings = ratings.select("user")`.
 */
type RowLoop<Shape> = (() => AsyncIterator<Shape>) & (<Other>() => Other);

const AS_STORED = { allowsPlain: true };
const BATCH_ROWS = 16_384;
const BATCH_OPTIONS: OptionChecks<BatchOptions> = { rows: aNumber, ...CALL_OPTIONS };

const SHOW_OPTIONS: OptionChecks<CallOptions & { to?: Writable }> = {
  to: checkThat("a writable stream", (value) => hasMethods(value, "write")),
  ...CALL_OPTIONS,
};

/** The methods of a `DataFrame` that compute its rows, or facts about them. */
export class Actions<Shape = Row> {
  /** @internal */
  readonly plan: Plan;
  /** @internal */
  readonly backend: Backend;

  /** @internal */
  constructor(plan: Plan, backend: Backend) {
    this.plan = plan;
    this.backend = backend;
  }

  /** The names of the columns. */
  get columns(): string[] {
    return getColumnNames(this.plan);
  }

  /** Runs a plan as one job, and returns its whole result. `call` is the public method's name, for messages. */
  private run(plan: Plan, options: CallOptions | undefined, call: string): Promise<Table> {
    return this.backend.session.call(call, options, CALL_OPTIONS, (_, job) =>
      this.backend.gather(plan, job, AS_STORED),
    );
  }

  /**
   * Describes the optimised plan as text, with each step above its inputs.
   * @example ratings.where("rating >= 4").explain();
   */
  explain(): string {
    return guardStackDepth(() => explain(this.plan));
  }

  /** @internal */
  table(options: CallOptions = {}, call = "table"): Promise<Table> {
    return this.run(this.plan, options, call);
  }

  /**
   * The names and types of the columns. For a very large text file, this reads only the start.
   * @param options - `signal` and `onProgress`.
   * @example await ratings.schema();
   */
  async schema(options?: CallOptions): Promise<Field[]> {
    return (await this.run(addLimit(this.plan, 0), options, "schema")).columns.map(({ name, type }) => ({
      name,
      type,
    }));
  }

  /**
   * Counts the rows.
   * @param options - `signal` and `onProgress`.
   * @example await ratings.count();
   */
  async count(options?: CallOptions): Promise<number> {
    const aggregates = [{ name: "rows", node: aggregate("count", []) }];
    const [row] = tableRows(
      await this.run({ kind: "aggregate", input: this.plan, keys: [], aggregates }, options, "count"),
    );
    return Number(row?.rows);
  }

  /**
   * Returns every row as an object. The row type is not checked. For a large result, prefer a loop, `write` or
   * `toArrow`.
   * @param options - `signal` and `onProgress`.
   * @example await ratings.groupBy("item").count().collect<{ item: number; count: number }>();
   */
  collect<Result = Shape>(options?: CallOptions): Promise<Result[]> {
    return this.backend.session.call("collect", options, CALL_OPTIONS, async (_, job) =>
      collectRows(await this.backend.gather(this.plan, job, AS_STORED), job),
    ) as Promise<Result[]>;
  }

  /**
   * Iterates over the rows in bounded memory. Leaving the loop stops the work.
   * @param options - `signal` and `onProgress`.
   * @example for await (const { user } of ratings.rows({ signal: AbortSignal.timeout(60_000) })) console.log(user);
   */
  rows<Result = Shape>(options: CallOptions = {}): AsyncIterableIterator<Result> {
    const { backend, plan } = this;
    const checked = checkOptions("rows", options, CALL_OPTIONS, backend.session.note);
    const pieces = backend.session.iterate(checked, (job) =>
      readRowPieces(backend.parts(plan, job), this.columns.length, job),
    );
    return flattenPieces(pieces) as AsyncIterableIterator<Result>;
  }

  /**
   * The same as `rows()`.
   * @example for await (const { item, rating } of ratings.limit(3)) console.log(item, rating);
   */
  get [Symbol.asyncIterator](): RowLoop<Shape> {
    return () => this.rows() as never;
  }

  /**
   * Iterates over batches of rows, with an array for each column, in bounded memory. Leaving the loop stops the work.
   * @param options - The size of a batch, `signal` and `onProgress`.
   * @example for await (const { length, columns } of ratings.batches()) console.log(length, columns.rating);
   */
  batches(options: BatchOptions = {}): AsyncIterableIterator<ColumnBatch> {
    const { backend, plan } = this;
    const checked = checkOptions("batches", options, BATCH_OPTIONS, backend.session.note);
    const size = checkInteger("rows", checked.rows ?? BATCH_ROWS, 1);
    return backend.session.iterate(checked, (job) =>
      readInPieces(backend.parts(plan, job), size, (reader, batch, from, to) => reader.columns(batch, from, to), job),
    );
  }

  /**
   * Returns the table in Arrow's IPC file format, which `tableFromIPC` reads.
   * @param options - `signal` and `onProgress`.
   * @example await ratings.toArrow();
   */
  toArrow(options: CallOptions = {}): Promise<Uint8Array> {
    return this.backend.session.call("toArrow", options, CALL_OPTIONS, async (_, job) =>
      (await import("../../formats/arrow/write.js")).encodeArrow(await this.backend.gather(this.plan, job), job),
    );
  }

  /**
   * Prints the first rows as an aligned table.
   * @param rows - The number of rows. The default is 20, and `Infinity` prints all.
   * @param options - `to` is the stream to print to. The default is stdout.
   * @example await ratings.show(5);
   */
  show(rows = 20, options: CallOptions & { to?: Writable } = {}): Promise<void> {
    return this.backend.session.call("show", options, SHOW_OPTIONS, async ({ to = process.stdout }, job) => {
      const first = rows === Infinity ? this.plan : addLimit(this.plan, checkInteger("rows", rows, 0) + 1);
      const table = await this.backend.gather(first, job, AS_STORED);
      const fetchedRows = tableRows(table);
      const text = await renderTable(table.columns, fetchedRows.slice(0, rows));
      to.write(fetchedRows.length > rows ? `${text}(only the first ${rows} rows)\n` : text);
    });
  }

  /**
   * Draws the rows as a chart, and returns it as text. The kind of chart follows from the columns, unless it is named.
   * @param options - The kind, the title, and the format: an SVG image, a page of HTML, or bars for a terminal.
   * @example console.log(await ratings.groupBy("rating").count().chart({ format: "text" }));
   */
  async chart(options: ChartOptions & CallOptions = {}): Promise<string> {
    const { CHART_OPTIONS, renderChart } = await import("./chart.js");
    return this.backend.session.call("chart", options, { ...CHART_OPTIONS, ...CALL_OPTIONS }, (checked, job) =>
      renderChart(this.plan, checked, this.backend, job),
    );
  }

  /**
   * Writes the rows to a file or a stream, and returns their count. A file is replaced only once the new one is
   * complete.
   * @param target - A path, whose extension implies the format, or a writable stream, which stays open.
   * @param options - The format, and the options for CSV.
   * @example await ratings.write("ratings.parquet");
   */
  write(target: string | Writable, options: WriteOptions & CallOptions = {}): Promise<number> {
    return this.backend.session.call("write", options, WRITE_OPTIONS, (checked, job) => {
      if (hasMethods(target, "once")) return this.backend.write(this.plan, aStream("the target", target), checked, job);
      const path = aPath("the target", target);
      job.host.watcher?.writing(path);
      const impliedByPath = {
        format: chooseFormat(path, checked.format),
        separator: /\.tsv$/i.test(path) ? "tab" : undefined,
      };
      return this.backend.write(this.plan, path, { ...impliedByPath, ...checked }, job);
    });
  }
}
