import {
  aListOf,
  aNumber,
  aRecordOf,
  aString,
  checkChoice,
  checkInteger,
  checkNumber,
  checkSeed,
  checkThat,
} from "../arguments.js";
import { at, prefixSums, sum } from "../collections.js";
import type { Scalar } from "../columns/values.js";
import { invalid } from "../errors.js";
import { checkOptions } from "../options.js";
import { SEEDED_OPTIONS } from "../runtime/job.js";
import type { CallOptions } from "../runtime/job.js";
import { Actions } from "./actions.js";
import { aliased, inheriting, joinAliased } from "./aliases.js";
import type { Qualified } from "./aliases.js";
import type { Backend } from "./backend.js";
import { Expr, operandNode, sortKey } from "./expression.js";
import type { ColumnRef, Ordering } from "./expression.js";
import { grouped } from "./grouped.js";
import type { Grouped } from "./grouped.js";
import { badQuery, chained, column, hasAggregate, literal } from "./nodes.js";
import type { Node } from "./nodes.js";
import { JOIN_TYPES, distinct, limited, passThrough, project } from "./plan.js";
import type { JoinType, Named, Plan } from "./plan.js";
import { dropDuplicates, dropNulls, fillNulls, summary, unpivot } from "./reshaping.js";
import { SelectionReader, unreadSql } from "./selection.js";
import type { Selection } from "./selection.js";
import { compared, unionOf } from "./sets.js";
import { aggregated, keptWhere, selected, sortedBy } from "./verbs.js";

/** Spark's other names for the kinds of join. */
const SPARK_JOINS = {
  left_outer: "left",
  right_outer: "right",
  outer: "full",
  full_outer: "full",
  left_semi: "semi",
  left_anti: "anti",
} as const;

/** A column's name, or a list of them. */
type Names = string | readonly string[];

const aName = (name: unknown): string => aString("a column's name", name);
export const aFrame = checkThat<DataFrame>("a frame", (value) => value instanceof DataFrame);

/** The rows of a frame in groups, waiting for their aggregates. */
export type GroupedFrame = Grouped<DataFrame>;

/** A table that is computed when its rows are asked for. It never changes: each verb gives a new one. */
export class DataFrame extends Actions {
  /** @internal */
  readonly qualified: readonly Qualified[];

  /** @internal */
  constructor(plan: Plan, backend: Backend, qualified: readonly Qualified[] = []) {
    super(plan, backend);
    this.qualified = qualified;
  }

  private get reader(): SelectionReader {
    return new SelectionReader(this, this.backend.session);
  }

  /** `outputs` say where the plan's columns come from, if they are not this frame's own. */
  private with(plan: Plan, outputs?: readonly Named[]): DataFrame {
    return new DataFrame(plan, this.backend, outputs ? inheriting(this.qualified, outputs) : this.qualified);
  }

  private withOutputs(outputs: Named[]): DataFrame {
    return this.with(selected(this.plan, outputs), outputs);
  }

  private namesIn(what: string, given: Names): string[] {
    return (typeof given === "string" ? [given] : aListOf(aString)(what, given)).map((name) => this.reader.name(name));
  }

  private namesOrAll(given: readonly Names[]): string[] {
    return given.length === 0 ? this.columns : given.flatMap((names) => this.namesIn("the columns", names));
  }

  /** The other frame's plan, with its columns in this one's order. */
  private alike(other: DataFrame, what: string): Plan {
    if (aFrame(`the other side of ${what}`, other).columns.length !== this.columns.length)
      throw badQuery(
        `${what} needs the same columns, not (${this.columns.join(", ")}) and (${other.columns.join(", ")})`,
      );
    return project(other.plan, passThrough(this.columns));
  }

  /** `"*"` stands for all columns. With an aggregate the result is one row, and with `explode` a row for each element. */
  select(...selections: Selection[]): DataFrame {
    const outputs = this.reader.selections(selections);
    const isOneGroup = outputs.some(({ node }) => hasAggregate(node));
    return isOneGroup ? this.with(aggregated(this.plan, [], outputs), outputs) : this.withOutputs(outputs);
  }

  /** Takes entries of SQL's select list: `"round(rating) as stars"`. */
  selectExpr(...items: string[]): DataFrame {
    return this.select(...items.map((item) => new Expr(unreadSql(item))));
  }

  /** Adds a column, or replaces the one of that name. */
  withColumn(name: string, value: Expr): DataFrame {
    const names = this.columns.includes(aName(name)) ? this.columns : [...this.columns, name];
    const node = this.reader.node(operandNode(value));
    return this.withOutputs(names.map((other) => ({ name: other, node: other === name ? node : column(other) })));
  }

  /** Takes old names to new ones. */
  rename(names: Readonly<Record<string, string>>): DataFrame {
    const pairs = Object.entries(aRecordOf(aString)("names", names));
    const renamed = new Map(pairs.map(([from, to]) => [this.reader.name(from), to]));
    return this.withOutputs(this.columns.map((name) => ({ name: renamed.get(name) ?? name, node: column(name) })));
  }

  drop(...names: string[]): DataFrame {
    const dropped = this.namesIn("the columns", names.map(aName));
    return this.withOutputs(passThrough(this.columns.filter((name) => !dropped.includes(name))));
  }

  /** Lets `"name.column"` stand for each of its columns, so that a join's two sides may have the same ones. */
  alias(name: string): DataFrame {
    return new DataFrame(this.plan, this.backend, aliased(this.columns, aString("the alias", name)));
  }

  /** Keeps the rows for which each condition is true, rather than false or null. A string is SQL: `"n >= 200"`. */
  where(condition: Expr | string, ...others: (Expr | string)[]): DataFrame {
    const nodes = [condition, ...others].map((own) => {
      if (typeof own === "string") return unreadSql(own);
      if (own instanceof Expr) return own.node;
      throw invalid('where takes an expression, such as col("rating").gte(4), or SQL, such as "rating >= 4"');
    });
    return this.with(keptWhere(this.plan, this.reader.node(chained("and", nodes))));
  }

  /** The same as `where`. */
  filter(condition: Expr | string, ...others: (Expr | string)[]): DataFrame {
    return this.where(condition, ...others);
  }

  groupBy(...selections: Selection[]): GroupedFrame {
    return grouped({
      plan: this.plan,
      reader: this.reader,
      keys: this.reader.selections(selections),
      frameOf: (plan, outputs) => this.with(plan, outputs),
      gather: (plan) => this.with(plan).table({}, "pivot"),
    });
  }

  /** One row, over all rows. */
  agg(...aggregates: (Expr | Readonly<Record<string, ColumnRef>>)[]): DataFrame {
    return this.groupBy().agg(...aggregates);
  }

  /**
   * Joins on columns that both sides have, which then come first and once, or on a condition over both sides'
   * columns. Other names must differ between the sides, unless those have aliases. A null key matches nothing.
   */
  join(other: DataFrame, on: Names | Expr, how: JoinType | keyof typeof SPARK_JOINS = "inner"): DataFrame {
    const type =
      Object.entries(SPARK_JOINS).find(([name]) => name === how)?.[1] ??
      checkChoice("the kind of join", how, JOIN_TYPES);
    aFrame("the other side of a join", other);
    const { session } = this.backend;
    const { plan, qualified } = joinAliased(
      this,
      other,
      type,
      on instanceof Expr
        ? (both): Node => new SelectionReader(both, session).node(on.node)
        : typeof on === "string"
          ? [on]
          : aListOf(aString)("the keys of a join", on),
    );
    return new DataFrame(plan, this.backend, qualified);
  }

  /** Each row with each of the other's. */
  crossJoin(other: DataFrame): DataFrame {
    return this.join(other, new Expr(literal(true)));
  }

  /** Rows that tie keep their order. */
  orderBy(...orderings: (ColumnRef | Ordering)[]): DataFrame {
    const keys = orderings.map(sortKey).map((key) => ({ ...key, node: this.reader.node(key.node) }));
    return keys.length > 0 ? this.with(sortedBy(this.plan, keys)) : this;
  }

  limit(count: number): DataFrame {
    return this.with(limited(this.plan, checkInteger("limit", count, 0)));
  }

  distinct(): DataFrame {
    return this.with(distinct(this.plan));
  }

  /** Of the rows that agree in these columns, by default all, it keeps the first. */
  dropDuplicates(...columns: Names[]): DataFrame {
    return this.with(dropDuplicates(this.plan, this.namesOrAll(columns)));
  }

  /** Drops the rows with a null in any of these columns, by default all. With `how: "all"`, in every one of them. */
  dropNulls(columns: Names = this.columns, options: { how?: "any" | "all" } = {}): DataFrame {
    const { how = "any" } = checkOptions("dropNulls", options, { how: aString }, this.backend.session.note);
    return this.with(
      dropNulls(this.plan, this.namesIn("the columns", columns), checkChoice("how", how, ["any", "all"])),
    );
  }

  /** Takes a value for each column by name, or one value for all of `columns` whose type suits it. */
  fillNulls(values: Scalar | Readonly<Record<string, Scalar>>, ...columns: Names[]): DataFrame {
    return this.with(fillNulls(this.plan, values, this.namesOrAll(columns)));
  }

  /** A row for each of count, mean, stddev, min, 25%, 50%, 75% and max, or of those named, over its numbers and texts. */
  summary(...statistics: string[]): DataFrame {
    return this.with(summary(this.plan, aListOf(aString)("the statistics", statistics)), []);
  }

  /** A row for each of the columns in `values`, by default all but `ids`: the ids, that column's name and its value. */
  unpivot(ids: Names, values?: Names, nameColumn = "variable", valueColumn = "value"): DataFrame {
    const kept = this.namesIn("ids", ids);
    const turned = this.namesIn(
      "values",
      values === undefined ? this.columns.filter((name) => !kept.includes(name)) : values,
    );
    return this.with(unpivot(this.plan, kept, turned, aName(nameColumn), aName(valueColumn)), passThrough(kept));
  }

  /** A row for each element of the column's list. Rows with an empty or null list go. */
  explode(name: string): DataFrame {
    return this.with({ kind: "explode", input: this.plan, column: this.reader.name(aName(name)) });
  }

  /** This frame's rows, then the others'. Columns are matched by name, and repeats stay. */
  union(other: DataFrame, ...more: DataFrame[]): DataFrame {
    const own = this.plan.kind === "union" ? this.plan.inputs : [this.plan];
    return this.with(unionOf([...own, ...[other, ...more].map((frame) => this.alike(frame, "a union"))]));
  }

  /** Its distinct rows that the other lacks. Columns are matched by name, and null equals null. */
  except(other: DataFrame): DataFrame {
    return this.with(compared(this.plan, this.alike(other, "except"), "except", false));
  }

  /** Its distinct rows that the other has too. Columns are matched by name, and null equals null. */
  intersect(other: DataFrame): DataFrame {
    return this.with(compared(this.plan, this.alike(other, "intersect"), "intersect", false));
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
}
