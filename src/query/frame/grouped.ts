// The object that `DataFrame.groupBy` returns: `agg`, its shorthands such as `count` and `avg`, and `pivot`.
import { aListOf, aString, anObject } from "../../base/checks.js";
import { at } from "../../base/collections.js";
import type { Table } from "../../columns/table.js";
import { columnValues } from "../../columns/values.js";
import type { Scalar } from "../../columns/values.js";
import { RateloomError } from "../../base/errors.js";
import { formatCount } from "../../base/wording.js";
import { Expr, columnRefToNode, keyToNode } from "../plan/expression.js";
import type { ColumnRef } from "../plan/expression.js";
import { aScalar, aggregate, badQuery, column, listColumnRefs, literal } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import { addLimit, getNodes } from "../plan/plan.js";
import type { Named, Plan } from "../plan/plan.js";
import { REGISTRY, createCall } from "../plan/registry.js";
import { inferFields, isNumeric } from "./reshaping.js";
import type { SelectionResolver } from "../plan/selection.js";
import { formatPivotName, planPivot } from "../plan/pivot.js";
import { planAggregate } from "../plan/verbs.js";

/** Spark has the same limit. */
const MAX_PIVOT_VALUES = 10_000;

/** Each method returns a row for each group: its keys, then the aggregates. */
export interface Aggregations<Result> {
  /** Takes expressions, objects that map new names to expressions, or Spark's `{ rating: "avg" }`. */
  agg(...aggregates: (Expr | Readonly<Record<string, ColumnRef>>)[]): Result;
  /** Counts each group's rows, in a column named `count`. */
  count(): Result;
  /**
   * The mean of each column, named like `avg(rating)`. The default is every numeric column that is not a key, as for
   * `sum`, `min` and `max`.
   */
  avg(...columns: string[]): Result;
  mean(...columns: string[]): Result;
  sum(...columns: string[]): Result;
  min(...columns: string[]): Result;
  max(...columns: string[]): Result;
}

export interface Grouped<Frame> extends Aggregations<Frame> {
  /** Makes columns of aggregates for each of these values of `column`. They are null where a group lacks the value. */
  pivot(column: ColumnRef, values: readonly Scalar[]): Aggregations<Frame>;
  /** Pivots on all the column's values, in sorted order. Finding them reads the rows, so the result is a promise. */
  pivot(column: ColumnRef): Aggregations<Promise<Frame>>;
}

/** What `groupBy` passes on. The callbacks keep this file from importing `DataFrame`. */
interface Grouping<Frame> {
  plan: Plan;
  resolver: SelectionResolver;
  keys: Named[];
  /** Wraps a plan in a frame. Only the columns in `keys` keep their qualified names, such as `ratings.user`. */
  createFrame: (plan: Plan, keys: readonly Named[]) => Frame;
  /** Runs a plan and collects its rows in memory. */
  gather: (plan: Plan) => Promise<Table>;
}

/**
 * Applies the named aggregate to a column. Returns nothing if `name` is not an aggregate that can take one argument.
 */
function aggregateColumn(name: string, columnName: string, resolver: SelectionResolver): Named[] {
  const definition = REGISTRY.get(name);
  if (definition?.kind !== "aggregate" || !definition.takes.slice(1).every(({ isOptional }) => isOptional)) return [];
  return resolver.resolveSelections([new Expr(createCall(definition, [column(columnName)]))]);
}

/**
 * Resolves one argument of `agg`. In `{ rating: "avg" }` the string names a function, unless a column has that name.
 */
function resolveAggregates(given: unknown, resolver: SelectionResolver): Named[] {
  if (given instanceof Expr) return resolver.resolveSelections([given]);
  return Object.entries(anObject("aggregates", given)).flatMap(([name, value]) => {
    const sparkForm = typeof value === "string" && !resolver.has(value) ? aggregateColumn(value, name, resolver) : [];
    return sparkForm.length > 0
      ? sparkForm
      : [{ name, node: resolver.resolveNode(columnRefToNode(value as ColumnRef)) }];
  });
}

/** Builds `agg` and its shorthands. Each passes its resolved aggregates to `finish`, which plans the result. */
function createAggregations<Result>(
  { plan, resolver, keys }: Grouping<unknown>,
  finish: (outputs: Named[]) => Result,
): Aggregations<Result> {
  const createShorthand =
    (name: string) =>
    (...given: string[]): Result => {
      const keyColumns = listColumnRefs(getNodes(keys));
      const defaultFields =
        given.length > 0
          ? []
          : inferFields(plan).filter((field) => isNumeric(field.type) && !keyColumns.includes(field.name));
      const columns = [...aListOf(aString)("the columns", given), ...defaultFields.map((field) => field.name)];
      return finish(columns.flatMap((columnName) => aggregateColumn(name, columnName, resolver)));
    };
  return {
    agg: (first, ...others) => finish([first, ...others].flatMap((given) => resolveAggregates(given, resolver))),
    count: () => finish([{ name: "count", node: aggregate("count", []) }]),
    avg: createShorthand("avg"),
    mean: createShorthand("avg"),
    sum: createShorthand("sum"),
    min: createShorthand("min"),
    max: createShorthand("max"),
  };
}

async function fetchPivotValues({ plan, gather }: Grouping<unknown>, by: Node): Promise<Scalar[]> {
  const distinctValues = planAggregate(plan, [by], [{ name: "value", node: by }]);
  const sorted: Plan = {
    kind: "sort",
    input: distinctValues,
    keys: [{ node: column("value"), descending: false, nullsFirst: true }],
  };
  const values = columnValues(at((await gather(addLimit(sorted, MAX_PIVOT_VALUES + 1))).columns, 0)) as Scalar[];
  if (values.length <= MAX_PIVOT_VALUES) return values;
  const cure = "Give it the values that you want.";
  throw new RateloomError("LIMIT", `pivot would make more than ${formatCount(MAX_PIVOT_VALUES)} columns. ${cure}`);
}

export function createGrouped<Frame>(grouping: Grouping<Frame>): Grouped<Frame> {
  const { plan, resolver, keys, createFrame } = grouping;
  function pivot(ref: ColumnRef, values: readonly Scalar[]): Aggregations<Frame>;
  function pivot(ref: ColumnRef): Aggregations<Promise<Frame>>;
  function pivot(ref: ColumnRef, given?: readonly Scalar[]): Aggregations<Frame | Promise<Frame>> {
    const by = resolver.resolveNode(keyToNode(ref));
    const values = given === undefined ? given : aListOf(aScalar)("values", given);
    if (values?.length === 0) throw badQuery("pivot needs at least one value");
    return createAggregations(grouping, (outputs) => {
      const pivotOn = (pivotValues: Scalar[]): Frame => {
        const columns = pivotValues.map((value) => ({ name: formatPivotName(value), values: [literal(value)] }));
        return createFrame(planPivot(plan, keys, [by], columns, outputs), keys);
      };
      return values ? pivotOn(values) : fetchPivotValues(grouping, by).then(pivotOn);
    });
  }
  const finish = (outputs: Named[]): Frame =>
    createFrame(planAggregate(plan, getNodes(keys), [...keys, ...outputs]), keys);
  return { ...createAggregations(grouping, finish), pivot };
}
