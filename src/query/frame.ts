import type { Writable } from "node:stream";
import {
  aBoolean,
  aListOf,
  aNumber,
  aPath,
  aRecordOf,
  aString,
  anObject,
  checkChoice,
  checkInteger,
  checkNumber,
  checkSeed,
  checkThat,
  hasMethods,
} from "../arguments.js";
import { at, prefixSums, sum } from "../collections.js";
import type { Field, Table } from "../columns/table.js";
import { tableRows } from "../columns/values.js";
import type { Row } from "../columns/values.js";
import { invalid } from "../errors.js";
import { renderTable } from "../formats/terminal.js";
import { formatOfPath } from "../formats/write.js";
import type { WriteOptions } from "../formats/write.js";
import { checkOptions } from "../options.js";
import type { OptionChecks } from "../options.js";
import { requireMemory } from "../runtime/account.js";
import { CALL_OPTIONS, SEEDED_OPTIONS } from "../runtime/job.js";
import type { CallOptions } from "../runtime/job.js";
import { classOf, shown } from "../wording.js";
import type { Backend } from "./backend.js";
import { explain } from "./explain.js";
import { Expr, Ordering, columnNode, operandNode, sortNode } from "./expression.js";
import type { ColumnRef } from "./expression.js";
import { joinOnCondition, joinOnNames } from "./joins.js";
import { aggregate, badQuery, column, describeNode } from "./nodes.js";
import {
  JOIN_TYPES,
  checkColumns,
  checkRowwise,
  distinct,
  filter,
  group,
  namesOf,
  passThrough,
  project,
} from "./plan.js";
import type { JoinType, Named, Plan } from "./plan.js";

/** A column's name, an expression, or new names with their expressions. */
export type Selection = ColumnRef | Readonly<Record<string, ColumnRef>>;

function namedOf(selections: readonly Selection[]): Named[] {
  return selections.flatMap((selection): Named[] => {
    if (Array.isArray(selection)) return namedOf(selection as Selection[]);
    if (typeof selection === "string" || selection instanceof Expr)
      return [{ name: describeNode(columnNode(selection)), node: columnNode(selection) }];
    if (classOf(selection) !== "Object")
      throw invalid(
        `a column is chosen by its name, an expression or { name: expression }, not by ${shown(selection)}`,
      );
    return Object.entries(selection).map(([name, ref]) => ({ name, node: columnNode(ref) }));
  });
}

const aName = (name: unknown): string => aString("a column's name", name);
const aStream = checkThat<Writable>("a path or a writable stream", (value) =>
  hasMethods(value, "write", "once", "off"),
);
export const aFrame = checkThat<DataFrame>("a frame", (value) => value instanceof DataFrame);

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

/** The rows of a frame in groups, waiting for their aggregates. */
export interface GroupedFrame {
  /** A row for each group: its keys, then these. */
  agg(aggregates: Readonly<Record<string, Expr>>): DataFrame;
}

/** A table that is computed when its rows are asked for. It never changes: each verb gives a new one. */
export class DataFrame {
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
    return [...namesOf(this.plan)];
  }

  private with(plan: Plan): DataFrame {
    return new DataFrame(plan, this.backend);
  }

  select(...selections: Selection[]): DataFrame {
    return this.with(project(this.plan, namedOf(selections)));
  }

  /** Adds a column, or replaces the one of that name. */
  withColumn(name: string, value: Expr): DataFrame {
    const names = this.columns.includes(aName(name)) ? this.columns : [...this.columns, name];
    return this.with(
      project(
        this.plan,
        names.map((other) => ({ name: other, node: other === name ? operandNode(value) : column(other) })),
      ),
    );
  }

  /** Takes old names to new ones. */
  rename(names: Readonly<Record<string, string>>): DataFrame {
    const renamed = new Map(Object.entries(aRecordOf(aString)("names", names)));
    checkColumns([...renamed.keys()].map(column), this.columns);
    return this.with(
      project(
        this.plan,
        this.columns.map((name) => ({ name: renamed.get(name) ?? name, node: column(name) })),
      ),
    );
  }

  drop(...names: string[]): DataFrame {
    checkColumns(names.map(aName).map(column), this.columns);
    return this.with(project(this.plan, passThrough(this.columns.filter((name) => !names.includes(name)))));
  }

  /** Keeps the rows for which the condition is true, rather than false or null. */
  where(condition: Expr): DataFrame {
    if (!(condition instanceof Expr)) throw invalid('where takes an expression, such as col("rating").gte(4)');
    checkRowwise([condition.node], this.columns, "where");
    return this.with(filter(this.plan, [condition.node]));
  }

  groupBy(...selections: Selection[]): GroupedFrame {
    const keys = namedOf(selections);
    return {
      agg: (aggregates) => {
        const outputs = [...keys, ...namedOf([anObject("aggregates", aggregates) as Selection])];
        const { plan, nodes } = group(
          this.plan,
          keys.map(({ node }) => node),
          outputs.map(({ node }) => node),
        );
        return this.with(
          project(
            plan,
            outputs.map(({ name }, index) => ({ name, node: at(nodes, index) })),
          ),
        );
      },
    };
  }

  /** One row, over all rows. */
  agg(aggregates: Readonly<Record<string, Expr>>): DataFrame {
    return this.groupBy().agg(aggregates);
  }

  /**
   * Joins on columns that both sides have, which then come first and once, or on a condition over both sides'
   * columns. Other names must differ between the sides. A null key matches nothing.
   */
  join(other: DataFrame, on: string | readonly string[] | Expr, how: JoinType = "inner"): DataFrame {
    const type = checkChoice("the kind of join", how, JOIN_TYPES);
    aFrame("the other side of a join", other);
    return this.with(
      on instanceof Expr
        ? joinOnCondition(this.plan, other.plan, on.node, type)
        : joinOnNames(
            this.plan,
            other.plan,
            typeof on === "string" ? [on] : aListOf(aString)("the keys of a join", on),
            type,
          ),
    );
  }

  /** Rows that tie keep their order. */
  orderBy(...orderings: (ColumnRef | Ordering)[]): DataFrame {
    const keys = orderings.map((key) =>
      key instanceof Ordering ? key.key : { node: sortNode(key), descending: false, nullsFirst: true },
    );
    checkRowwise(
      keys.map(({ node }) => node),
      this.columns,
      "orderBy",
    );
    return keys.length > 0 ? this.with({ kind: "sort", input: this.plan, keys }) : this;
  }

  limit(count: number): DataFrame {
    return this.with({ kind: "limit", input: this.plan, count: checkInteger("limit", count, 0), offset: 0 });
  }

  distinct(): DataFrame {
    return this.with(distinct(this.plan));
  }

  /** A row for each element of the column's list. Rows with an empty or null list go. */
  explode(name: string): DataFrame {
    checkColumns([column(aName(name))], this.columns);
    return this.with({ kind: "explode", input: this.plan, column: name });
  }

  /** This frame's rows, then the other's. Columns are matched by name, and repeats stay. */
  union(other: DataFrame): DataFrame {
    if (aFrame("the other side of a union", other).columns.length !== this.columns.length)
      throw badQuery(
        `a union needs the same columns, not (${this.columns.join(", ")}) and (${other.columns.join(", ")})`,
      );
    return this.with({ kind: "union", inputs: [this.plan, other.select(...this.columns).plan] });
  }

  /** Keeps each row with the given probability. The seed and the row's number decide. */
  sample(fraction: number, options: { seed?: number } = {}): DataFrame {
    return this.with({
      kind: "sample",
      input: this.plan,
      seed: checkSeed(checkOptions("sample", options, { seed: aNumber }, this.backend.session.note).seed),
      band: [0, checkNumber("fraction", fraction, 0, 1)],
    });
  }

  /** Deals each row to one part, with probabilities in proportion to the weights. The parts are held in memory. */
  async randomSplit<const Weights extends readonly number[]>(
    weights: Weights,
    options: CallOptions & { seed?: number } = {},
  ): Promise<{ -readonly [Index in keyof Weights]: DataFrame }> {
    const plans = await this.backend.session.call("randomSplit", options, SEEDED_OPTIONS, ({ seed }, job) => {
      const shares = aListOf(aNumber)("weights", weights).map((weight) => checkNumber("a weight", weight, 0));
      if (sum(shares) <= 0) throw invalid("randomSplit needs a weight above zero");
      const cuts = prefixSums(shares).map((cut) => cut / sum(shares));
      const bands = shares.map((_, index) => [at(cuts, index), at(cuts, index + 1)] as const);
      return this.backend.split(this.plan, bands, checkSeed(seed), job);
    });
    return plans.map((plan) => this.with(plan)) as { -readonly [Index in keyof Weights]: DataFrame };
  }

  /** Keeps the rows in memory once they have been computed, for as long as a frame refers to them. */
  cache(): DataFrame {
    return this.plan.kind === "cache" || this.plan.kind === "table"
      ? this
      : this.with({ kind: "cache", input: this.plan, held: {} });
  }

  /** The steps that will run, each above its inputs. */
  explain(): string {
    return explain(this.plan);
  }

  /** @internal */
  table(options: CallOptions = {}, call = "table"): Promise<Table> {
    return this.backend.session.call(call, options, CALL_OPTIONS, (_, job) => this.backend.gather(this.plan, job));
  }

  /** The columns' types. Of a very large text file, this reads only the start. */
  async schema(options?: CallOptions): Promise<Field[]> {
    return (await this.limit(0).table(options, "schema")).columns.map(({ name, type }) => ({ name, type }));
  }

  async count(options?: CallOptions): Promise<number> {
    const [row] = tableRows(await this.agg({ rows: new Expr(aggregate("count", [])) }).table(options, "count"));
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
      const first = rows === Infinity ? this : this.limit(checkInteger("rows", rows, 0) + 1);
      const table = await this.backend.gather(first.plan, job);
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
