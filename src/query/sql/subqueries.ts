// Turns subqueries inside expressions into joins (Neumann and Kemper, "Unnesting Arbitrary Queries").
//
// A correlated subquery runs once, rather than once for each outer row:
// 1. Its domain is computed: the distinct combinations of the outer values that it refers to.
// 2. The subquery is planned over that domain, and returns the domain's columns beside its own.
// 3. The outer rows are joined to the result on those columns, with null equal to null.
//
// A scalar subquery becomes a left join. EXISTS and IN become mark joins, or semi and anti joins where they only filter
// rows. Most of those need no domain: the conditions of their WHERE that read outer values become the join's.
import { at } from "../../base/collections.js";
import type { SqlSubqueryUse } from "../../runtime/addon-types.js";
import {
  aggregate,
  conjoin,
  call,
  chainConditions,
  column,
  listColumnRefs,
  splitConjuncts,
  isCall,
  literal,
  listSubexpressions,
  rewriteAll,
} from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import {
  checkRowwise,
  distinct,
  filter,
  addLimit,
  getColumnNames,
  passThrough,
  project,
  renameColumns,
} from "../plan/plan.js";
import type { Plan, PlanOf } from "../plan/plan.js";
import { planWindows } from "../plan/windows.js";

/** A subquery without a domain: its rows, its `values` over them, and the conditions that read outer values. */
export interface Unnested {
  plan: Plan;
  values: Node[];
  correlated: Node[];
}

/** A query whose names are resolved. */
export interface BoundQuery {
  names: string[];
  /** The query gives at most one row, or at most one for each row of its domain. */
  isSingle: boolean;
  /** Builds the plan. Its columns are the query's own, and then those of the domain. */
  plan: (domain?: Plan) => Plan;
  /** Gives nothing if the query needs a domain. */
  unnest: () => Unnested | undefined;
}

interface Subquery {
  usedAs: SqlSubqueryUse;
  query: BoundQuery;
  /** The column names by which the subquery refers to the outer values. */
  outerNames: string[];
}

/** A planned subquery, as the right side of a join. */
interface JoinSide {
  right: Plan;
  /** The subquery's result columns. */
  values: Node[];
  /** The names of the domain's columns in `right`. */
  keys: string[];
  /** The conditions that match an outer row with its domain row. */
  correlation: Node[];
}

/**
 * The placeholder call. Its arguments are the subquery's number, the values on the left of IN, and the outer values.
 */
const SUBQUERY = "#subquery";

const isSubquery = (node: Node): node is Node & { kind: "call" } => isCall(node, SUBQUERY);
export const hasSubquery = (node: Node): boolean => listSubexpressions([node]).some(isSubquery);
const isNull = (node: Node): Node => call("isnull", node);
const equateEach = (inOperands: Node[], values: Node[]): Node[] =>
  inOperands.map((node, index) => call("=", node, at(values, index)));

/** The subqueries of one statement. */
export class Subqueries {
  private readonly registered: Subquery[] = [];

  constructor(private readonly freshName: (stem: string) => string) {}

  /**
   * Registers a subquery, and returns a placeholder that `attach` later replaces. The outer values are its arguments,
   * so grouping rewrites them like any others.
   */
  add(subquery: Subquery, inOperands: Node[], outerValues: Node[]): Node {
    const number = this.registered.push(subquery) - 1;
    return {
      ...call(SUBQUERY, literal(number), ...inOperands, ...outerValues),
      label: `${subquery.usedAs === "value" ? "scalar" : subquery.usedAs}subquery()`,
    };
  }

  /** Looks up a placeholder's subquery, and splits the other arguments into IN's operands and the outer values. */
  private unpack({
    args: [number, ...args],
  }: Node & { kind: "call" }): Subquery & { inOperands: Node[]; outer: Node[] } {
    const subquery = at(this.registered, number?.kind === "literal" ? Number(number.value) : -1);
    const outer = args.splice(args.length - subquery.outerNames.length);
    return { ...subquery, inOperands: args, outer };
  }

  /** Plans the subquery over its domain, which is taken from the rows of `source`. */
  private planSide(node: Node & { kind: "call" }, source: Plan): JoinSide {
    const { query, outerNames, outer } = this.unpack(node);
    const outputs = outerNames.map((name, index) => ({ name, node: at(outer, index) }));
    const rows = query.plan(outputs.length > 0 ? distinct(project(source, outputs)) : undefined);
    const values = query.names.map(() => this.freshName("value"));
    const keys = outer.map(() => this.freshName("key"));
    const correlation = keys.map((key, index) => call("<=>", at(outer, index), column(key)));
    return { right: renameColumns(rows, [...values, ...keys]), values: values.map(column), keys, correlation };
  }

  /** Plans EXISTS or IN as the right side of a join, and the conditions for a match. */
  private planMatches(node: Node & { kind: "call" }, source: Plan): { right: Plan; conditions: Node[] } {
    const { query, outerNames, outer, inOperands } = this.unpack(node);
    const unnested = outer.length > 0 ? query.unnest() : undefined;
    if (!unnested) {
      const { right, values, correlation } = this.planSide(node, source);
      return { right, conditions: [...correlation, ...equateEach(inOperands, values)] };
    }
    const { plan, values, correlated } = unnested;
    const readOuter = (nodes: Node[]): Node[] =>
      rewriteAll(nodes, (part) => (part.kind === "column" ? outer[outerNames.indexOf(part.name)] : undefined));
    return { right: plan, conditions: [...readOuter(correlated), ...equateEach(inOperands, readOuter(values))] };
  }

  /** Aggregates the subquery's rows separately for each row of its domain. */
  private aggregateByDomain({ right, keys }: JoinSide, aggregates: PlanOf<"aggregate">["aggregates"]): Plan {
    return { kind: "aggregate", input: right, keys: passThrough(keys), aggregates };
  }

  /** Adds a boolean column to `left`, which says whether any row of `right` meets the conditions. `value` reads it. */
  private addMarkJoin(left: Plan, right: Plan, conditions: Node[]): { plan: Plan; value: Node } {
    const mark = this.freshName("mark");
    const join = { left, right: conditions.length > 0 ? right : addLimit(right, 1), condition: conjoin(conditions) };
    return { plan: { kind: "join", type: "exists", mark, ...join }, value: column(mark) };
  }

  /** Unless the subquery is known to give a single row, its rows are counted, and more than one fails the query. */
  private joinScalar(left: Plan, side: JoinSide, isSingle: boolean): { plan: Plan; value: Node } {
    const leftJoin = (right: Plan): Plan => ({
      kind: "join",
      type: "left",
      left,
      right,
      condition: conjoin(side.correlation),
    });
    if (isSingle) return { plan: leftJoin(side.right), value: at(side.values, 0) };
    const rows = { name: this.freshName("rows"), node: aggregate("count", []) };
    const first = { name: this.freshName("value"), node: aggregate("first", side.values) };
    const fault = call(
      "fail",
      literal("a subquery that stands for one value gives several rows. Aggregate them, or use IN."),
    );
    // This is CASE WHEN rows <= 1 THEN first WHEN fail(…) THEN NULL ELSE NULL END.
    const checked = call(
      "case",
      call("<=", column(rows.name), literal(1)),
      column(first.name),
      fault,
      literal(null),
      literal(null),
    );
    const right = project(this.aggregateByDomain(side, [rows, first]), [
      { name: first.name, node: checked },
      ...passThrough(side.keys),
    ]);
    return { plan: leftJoin(right), value: column(first.name) };
  }

  /**
   * SQL's IN is null rather than false if no row matches but a comparison was null. This computes whether that is so.
   */
  private detectNullComparison(left: Plan, side: JoinSide, inOperands: Node[]): { plan: Plan; value: Node } {
    const { right, values, correlation } = side;
    if (inOperands.length === 1) {
      const rows = { name: this.freshName("rows"), node: aggregate("count", []) };
      const nonNulls = { name: this.freshName("known"), node: aggregate("count", values) };
      const plan: Plan = {
        kind: "join",
        type: "left",
        left,
        right: this.aggregateByDomain(side, [rows, nonNulls]),
        condition: conjoin(correlation),
      };
      const hasNull = call("or", isNull(at(inOperands, 0)), call("<", column(nonNulls.name), column(rows.name)));
      return { plan, value: call("and", call("<", literal(0), column(rows.name)), hasNull) };
    }
    // For IN on several columns, only rows with a null are compared with the whole other side. There are seldom any.
    const mayEqual = equateEach(inOperands, values).map((test) => call("coalesce", test, literal(true)));
    const inner = this.addMarkJoin(left, right, [
      ...correlation,
      chainConditions("or", values.map(isNull)),
      ...mayEqual,
    ]);
    const outer = this.addMarkJoin(inner.plan, right, [
      ...correlation,
      chainConditions("or", inOperands.map(isNull)),
      ...mayEqual,
    ]);
    return { plan: outer.plan, value: call("or", inner.value, outer.value) };
  }

  /** Joins one subquery to `left`. The returned `value` replaces its placeholder. The domain comes from `source`. */
  private joinSubquery(left: Plan, node: Node & { kind: "call" }, source: Plan): { plan: Plan; value: Node } {
    const { usedAs, query, inOperands } = this.unpack(node);
    if (usedAs === "exists") {
      const { right, conditions } = this.planMatches(node, source);
      return this.addMarkJoin(left, right, conditions);
    }
    const side = this.planSide(node, source);
    if (usedAs === "value") return this.joinScalar(left, side, query.isSingle);
    const matched = this.addMarkJoin(left, side.right, [...side.correlation, ...equateEach(inOperands, side.values)]);
    const { plan, value } = this.detectNullComparison(matched.plan, side, inOperands);
    return { plan, value: call("case", matched.value, literal(true), value, literal(null), literal(false)) };
  }

  /**
   * Joins in each subquery whose outer values are all available in `input`, and rewrites the nodes to read the results.
   */
  attach(input: Plan, nodes: readonly Node[]): { plan: Plan; nodes: Node[] } {
    if (this.registered.length === 0) return { plan: input, nodes: [...nodes] };
    let plan = input;
    const inputNames = new Set(getColumnNames(input));
    const readsOnlyInput = (parts: Node[]): boolean => listColumnRefs(parts).every((name) => inputNames.has(name));
    const rewritten = rewriteAll(nodes, (node, attachInner) => {
      if (!isSubquery(node) || !readsOnlyInput(node.args)) return undefined;
      const args = node.args.map(attachInner);
      checkRowwise(args, getColumnNames(plan), "the values that a subquery takes");
      const result = this.joinSubquery(plan, { ...node, args }, readsOnlyInput(args) ? input : plan);
      plan = result.plan;
      return result.value;
    });
    return { plan, nodes: rewritten };
  }

  /**
   * Filters by a condition that may contain subqueries. A top-level EXISTS, NOT EXISTS or IN becomes a semi or anti
   * join.
   */
  filter(input: Plan, condition: Node | undefined, clause: string): Plan {
    const windowed = planWindows(input, splitConjuncts(condition));
    checkRowwise(windowed.nodes, getColumnNames(windowed.plan), clause);
    const source = filter(
      windowed.plan,
      windowed.nodes.filter((node) => !hasSubquery(node)),
    );
    return windowed.nodes.filter(hasSubquery).reduce((left, node) => {
      const isNegated = isCall(node, "not");
      const test = isNegated ? at(node.args, 0) : node;
      const parts = isSubquery(test) && !test.args.some(hasSubquery) ? this.unpack(test) : undefined;
      if (isSubquery(test) && (parts?.usedAs === "exists" || (parts?.usedAs === "in" && !isNegated))) {
        const { right, conditions } = this.planMatches(test, source);
        const matching = conjoin(conditions);
        return {
          kind: "join",
          type: isNegated ? "anti" : "semi",
          left,
          right: matching ? right : addLimit(right, 1),
          condition: matching,
        };
      }
      const { plan, nodes } = this.attach(left, [node]);
      return filter(plan, nodes);
    }, source);
  }
}
