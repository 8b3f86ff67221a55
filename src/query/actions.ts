import type { Writable } from "node:stream";
import { aBoolean, aPath, aString, checkInteger, checkThat, hasMethods } from "../arguments.js";
import { sum } from "../collections.js";
import type { Field, Table } from "../columns/table.js";
import { tableRows } from "../columns/values.js";
import type { Row } from "../columns/values.js";
import { renderTable } from "../formats/terminal.js";
import { formatOfPath } from "../formats/write.js";
import type { WriteOptions } from "../formats/write.js";
import type { OptionChecks } from "../options.js";
import { requireMemory } from "../runtime/account.js";
import { CALL_OPTIONS } from "../runtime/job.js";
import type { CallOptions } from "../runtime/job.js";
import { withinStack } from "../runtime/session.js";
import type { Backend } from "./backend.js";
import { explain } from "./explain.js";
import { aggregate } from "./nodes.js";
import { limited, namesOf } from "./plan.js";
import type { Plan } from "./plan.js";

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

const SHOW_OPTIONS: OptionChecks<CallOptions & { to?: Writable }> = {
  to: checkThat("a writable stream", (value) => hasMethods(value, "write")),
  ...CALL_OPTIONS,
};

/** The calls of a `DataFrame` that ask for its rows, or about them. */
export class Actions {
  /** @internal */
  readonly plan: Plan;
  /** @internal */
  readonly backend: Backend;

  /** @internal */
  constructor(plan: Plan, backend: Backend) {
    this.plan = plan;
    this.backend = backend;
  }

  get columns(): string[] {
    return namesOf(this.plan);
  }

  private run(plan: Plan, options: CallOptions | undefined, call: string): Promise<Table> {
    return this.backend.session.call(call, options, CALL_OPTIONS, (_, job) => this.backend.gather(plan, job));
  }

  /** The steps that will run, each above its inputs. */
  explain(): string {
    return withinStack(() => explain(this.plan));
  }

  /** @internal */
  table(options: CallOptions = {}, call = "table"): Promise<Table> {
    return this.run(this.plan, options, call);
  }

  /** The columns' types. Of a very large text file, this reads only the start. */
  async schema(options?: CallOptions): Promise<Field[]> {
    return (await this.run(limited(this.plan, 0), options, "schema")).columns.map(({ name, type }) => ({ name, type }));
  }

  async count(options?: CallOptions): Promise<number> {
    const aggregates = [{ name: "rows", node: aggregate("count", []) }];
    const [row] = tableRows(
      await this.run({ kind: "aggregate", input: this.plan, keys: [], aggregates }, options, "count"),
    );
    return Number(row?.rows);
  }

  /** Every row as an object. For large results prefer `write` or `toArrow`. */
  async collect(options?: CallOptions): Promise<Row[]> {
    const table = await this.table(options, "collect");
    const { getHeapStatistics } = await import("node:v8");
    const cure = "Use write or toArrow, or limit the rows.";
    requireMemory(
      sum(table.lengths) * (40 + 24 * table.columns.length),
      "making an object of each row",
      cure,
      getHeapStatistics().total_available_size,
    );
    return tableRows(table);
  }

  /** The table in Arrow's IPC file format, which every Arrow library's `tableFromIPC` takes. */
  toArrow(options: CallOptions = {}): Promise<Uint8Array> {
    return this.backend.session.call("toArrow", options, CALL_OPTIONS, async (_, job) =>
      (await import("../formats/arrow/write.js")).arrowBytes(await this.backend.gather(this.plan, job), job),
    );
  }

  /** Prints the first rows, aligned. `Infinity` prints all. */
  show(rows = 20, options: CallOptions & { to?: Writable } = {}): Promise<void> {
    return this.backend.session.call("show", options, SHOW_OPTIONS, async ({ to = process.stdout }, job) => {
      const first = rows === Infinity ? this.plan : limited(this.plan, checkInteger("rows", rows, 0) + 1);
      const table = await this.backend.gather(first, job);
      const found = tableRows(table);
      const text = await renderTable(table.columns, found.slice(0, rows));
      to.write(found.length > rows ? `${text}(only the first ${rows} rows)\n` : text);
    });
  }

  /** Writes to a stream, or to a file, which is replaced only once the new one is whole. Gives the count of rows. */
  write(target: string | Writable, options: WriteOptions & CallOptions = {}): Promise<number> {
    return this.backend.session.call("write", options, WRITE_OPTIONS, (checked, job) => {
      if (hasMethods(target, "once")) return this.backend.write(this.plan, aStream("the target", target), checked, job);
      const path = aPath("the target", target);
      job.host.watcher?.writing(path);
      const byName = { format: formatOfPath(path), separator: /\.tsv$/i.test(path) ? "tab" : undefined };
      return this.backend.write(this.plan, path, { ...byName, ...checked }, job);
    });
  }
}
