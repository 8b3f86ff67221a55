// The verbs of a DataFrame that filter, order or sample its rows. They keep the columns, and so the frame's row type.
import { aListOf, aNumber, aString, checkChoice, checkInteger, checkNumber, checkSeed } from "../../base/checks.js";
import { at, prefixSums, sum } from "../../base/collections.js";
import { invalid } from "../../base/errors.js";
import { checkOptions } from "../../base/options.js";
import { SEEDED_OPTIONS } from "../../runtime/call-options.js";
import type { CallOptions } from "../../runtime/call-options.js";
import { Actions } from "./actions.js";
import type { Qualified } from "../plan/aliases.js";
import type { Backend } from "../exec/backend.js";
import { Expr, toSortKey } from "../plan/expression.js";
import type { ColumnRef, Ordering } from "../plan/expression.js";
import { chainConditions } from "../plan/nodes.js";
import { distinct, addLimit } from "../plan/plan.js";
import { withLineage } from "../plan/lineage.js";
import type { Plan } from "../plan/plan.js";
import { dropDuplicates, dropNulls } from "./reshaping.js";
import { SelectionResolver, deferSql } from "../plan/selection.js";
import { planWhere, planOrderBy } from "../plan/verbs.js";

/** A column's name, or a list of them. */
export type Names = string | readonly string[];

/** The verbs of a `DataFrame` that select or order rows, and leave the columns unchanged. */
export abstract class RowVerbs<Shape> extends Actions<Shape> {
  /** @internal The names of the form "table.name" that this frame accepts, and the column of each. */
  readonly qualified: readonly Qualified[];

  /** @internal */
  constructor(plan: Plan, backend: Backend, qualified: readonly Qualified[]) {
    super(plan, backend);
    this.qualified = qualified;
  }

  /** @internal Returns a new frame for a plan that has the same columns as this frame. */
  protected abstract withRows(plan: Plan): this;

  /** @internal */
  protected get resolver(): SelectionResolver {
    return new SelectionResolver(this, this.backend.session);
  }

  /** @internal */
  protected resolveNames(what: string, given: Names): string[] {
    return (typeof given === "string" ? [given] : aListOf(aString)(what, given)).map((name) =>
      this.resolver.resolveName(name),
    );
  }

  /** @internal */
  protected resolveNamesOrAll(given: readonly Names[]): string[] {
    return given.length === 0 ? this.columns : given.flatMap((names) => this.resolveNames("the columns", names));
  }

  /**
   * Keeps the rows for which each condition is true, rather than false or null.
   * @param condition - An expression, or SQL.
   * @param others - Any further conditions.
   * @example ratings.where(col("rating").gte(4), "item < 100");
   */
  where(condition: Expr | string, ...others: (Expr | string)[]): this {
    const nodes = [condition, ...others].map((given) => {
      if (typeof given === "string") return deferSql(given);
      if (given instanceof Expr) return given.node;
      throw invalid('where takes an expression, such as col("rating").gte(4), or SQL, such as "rating >= 4"');
    });
    return this.withRows(planWhere(this.plan, this.resolver.resolveNode(chainConditions("and", nodes))));
  }

  /**
   * The same as `where`.
   * @param condition - An expression, or SQL.
   * @param others - Any further conditions.
   * @example ratings.filter("rating >= 4");
   */
  filter(condition: Expr | string, ...others: (Expr | string)[]): this {
    return this.where(condition, ...others);
  }

  /**
   * Sorts the rows. The sort is stable: rows that tie keep their order.
   * @param orderings - Columns or expressions, which ascend unless `desc` says otherwise.
   * @example ratings.orderBy(desc("rating"), "item");
   */
  orderBy(...orderings: (ColumnRef | Ordering)[]): this {
    const keys = orderings.map(toSortKey).map((key) => ({ ...key, node: this.resolver.resolveNode(key.node) }));
    return keys.length > 0 ? this.withRows(planOrderBy(this.plan, keys)) : this;
  }

  /**
   * Keeps the first rows.
   * @param count - The maximum number of rows.
   * @example ratings.limit(10);
   */
  limit(count: number): this {
    return this.withRows(addLimit(this.plan, checkInteger("limit", count, 0)));
  }

  /**
   * Removes duplicate rows.
   * @example ratings.select("item").distinct();
   */
  distinct(): this {
    return this.withRows(distinct(this.plan));
  }

  /**
   * Keeps the first of the rows that are equal in these columns.
   * @param columns - The default is all.
   * @example ratings.dropDuplicates("user", "item");
   */
  dropDuplicates(...columns: Names[]): this {
    return this.withRows(dropDuplicates(this.plan, this.resolveNamesOrAll(columns)));
  }

  /**
   * Drops the rows with a null in any of these columns.
   * @param columns - The default is all.
   * @param options - With `how: "all"`, a row is dropped only if all the columns are null.
   * @example movies.dropNulls("year");
   */
  dropNulls(columns: Names = this.columns, options: { how?: "any" | "all" } = {}): this {
    const { how = "any" } = checkOptions("dropNulls", options, { how: aString }, this.backend.session.note);
    return this.withRows(
      dropNulls(this.plan, this.resolveNames("the columns", columns), checkChoice("how", how, ["any", "all"])),
    );
  }

  /**
   * Keeps each row with the given probability. The draw depends only on the seed and the row's number.
   * @param fraction - From 0 to 1.
   * @param options - The seed, which is 0 by default.
   * @example ratings.sample(0.1, { seed: 1 });
   */
  sample(fraction: number, options: { seed?: number } = {}): this {
    return this.withRows({
      kind: "sample",
      input: this.plan,
      seed: checkSeed(checkOptions("sample", options, { seed: aNumber }, this.backend.session.note).seed),
      band: [0, checkNumber("fraction", fraction, 0, 1)],
    });
  }

  /**
   * Assigns each row to one part at random, with probabilities in proportion to the weights. The parts are held in
   * memory.
   * @param weights - One for each part.
   * @param options - The seed, `signal` and `onProgress`.
   * @example const [training, held] = await ratings.randomSplit([0.8, 0.2], { seed: 1 });
   */
  async randomSplit<const Weights extends readonly number[]>(
    weights: Weights,
    options: CallOptions & { seed?: number } = {},
  ): Promise<{ -readonly [Index in keyof Weights]: this }> {
    const plans = await this.backend.session.call("randomSplit", options, SEEDED_OPTIONS, ({ seed }, job) => {
      const shares = aListOf(aNumber)("weights", weights).map((weight) => checkNumber("a weight", weight, 0));
      if (sum(shares) <= 0) throw invalid("randomSplit needs a weight above zero");
      const cuts = prefixSums(shares).map((cut) => cut / sum(shares));
      const bands = shares.map((_, index) => [at(cuts, index), at(cuts, index + 1)] as const);
      return this.backend.split(this.plan, bands, checkSeed(seed), job);
    });
    return plans.map((plan) => this.withRows(withLineage(plan, this.plan))) as {
      -readonly [Index in keyof Weights]: this;
    };
  }

  /**
   * Keeps the rows in memory once they have been computed, for as long as a frame refers to them.
   * @example ratings.where("rating >= 4").cache();
   */
  cache(): this {
    return this.plan.kind === "cache" || this.plan.kind === "table"
      ? this
      : this.withRows({ kind: "cache", input: this.plan, slot: {} });
  }
}
