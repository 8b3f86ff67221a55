// Plans `dropDuplicates`, `dropNulls`, `fillNulls`, `unpivot` and `summary`, each from simpler steps.
import { at } from "../../base/collections.js";
import type { DataType, Field } from "../../columns/table.js";
import type { Scalar } from "../../columns/values.js";
import { invalid } from "../../base/errors.js";
import { getClassName, describeValue } from "../../base/wording.js";
import { planLiteralTable } from "../plan/literal-table.js";
import { aggregate, badQuery, call, cast, chainConditions, column, literal, inferScalarType } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import { optimise } from "../optimise/index.js";
import { checkColumns, filter, createNamer, getColumnNames, passThrough, project } from "../plan/plan.js";
import type { Named, Plan } from "../plan/plan.js";
import { inferColumnTypes } from "../typing/plans.js";
import { planAggregate } from "../plan/verbs.js";

const STATISTICS = ["count", "mean", "stddev", "min", "25%", "50%", "75%", "max"];

export const isNumeric = (type: DataType): boolean => type === "int" || type === "float";

/** The plan's columns with their types. For a text file the types are the current guess. */
export function inferFields(plan: Plan): Field[] {
  const types = inferColumnTypes(optimise(plan));
  return getColumnNames(plan).map((name, index) => ({ name, type: at(types, index) }));
}

export function dropDuplicates(plan: Plan, keys: readonly string[]): Plan {
  if (keys.length === 0) throw badQuery("dropDuplicates needs at least one column");
  const pickValue = (name: string): Node => (keys.includes(name) ? column(name) : aggregate("first", [column(name)]));
  return planAggregate(
    plan,
    keys.map(column),
    getColumnNames(plan).map((name) => ({ name, node: pickValue(name) })),
  );
}

export function dropNulls(plan: Plan, names: readonly string[], how: "any" | "all"): Plan {
  const tests = names.map((name) => call("not", call("isnull", column(name))));
  return filter(plan, how === "any" || tests.length === 0 ? tests : [chainConditions("or", tests)]);
}

/** Pairs each named column whose type matches the fill value with that value as a literal. */
function matchFillValue(plan: Plan, value: Scalar, names: readonly string[]): [string, Node][] {
  const valueType = inferScalarType(value);
  if (valueType === "null") throw invalid("fillNulls needs a value that is not null");
  const suits = (type: DataType): boolean =>
    type === valueType || (isNumeric(type) && isNumeric(valueType)) || (type === "date" && valueType === "timestamp");
  const fields = inferFields(plan).filter(({ name, type }) => names.includes(name) && suits(type));
  return fields.map(({ name, type }) => [name, literal(value, type === "date" ? type : valueType)]);
}

/** `given` maps column names to fill values, or is one value for those columns in `names` whose type suits it. */
export function fillNulls(
  plan: Plan,
  given: Scalar | Readonly<Record<string, Scalar>>,
  names: readonly string[],
): Plan {
  const values = new Map(
    getClassName(given) === "Object"
      ? Object.entries(given as Record<string, Scalar>).map(([name, value]) => [name, literal(value)] as const)
      : matchFillValue(plan, given as Scalar, names),
  );
  checkColumns([...values.keys()].map(column), getColumnNames(plan));
  const fill = ({ name, node }: Named): Named => {
    const value = values.get(name);
    return { name, node: value ? call("coalesce", node, value) : node };
  };
  return project(plan, passThrough(getColumnNames(plan)).map(fill));
}

/**
 * Repeats each row once for each label, by a cross join. `pick` takes one expression for each label, and selects the
 * one for the row's label.
 */
function repeatForLabels(
  plan: Plan,
  labels: readonly string[],
): { rows: Plan; label: Node; pick: (values: Node[]) => Node } {
  const freshName = createNamer(plan);
  const place = freshName("place");
  const label = freshName("label");
  const right = planLiteralTable(
    [place, label],
    labels.map((text, index) => [literal(index), literal(text)]),
  );
  const branch = (value: Node, index: number): Node[] => [call("=", column(place), literal(index)), value];
  return {
    rows: { kind: "join", type: "left", left: plan, right },
    label: column(label),
    pick: (values) => call("case", ...values.flatMap(branch), literal(null)),
  };
}

export function unpivot(plan: Plan, ids: string[], values: string[], nameColumn: string, valueColumn: string): Plan {
  if (values.length === 0) throw badQuery("unpivot needs at least one column of values");
  const { rows, label, pick } = repeatForLabels(plan, values);
  return project(rows, [
    ...passThrough(ids),
    { name: nameColumn, node: label },
    { name: valueColumn, node: pick(values.map(column)) },
  ]);
}

function buildStatistic(statistic: string, { name, type }: Field): Node {
  const value = column(name);
  if (["count", "min", "max"].includes(statistic)) return aggregate(statistic, [value]);
  const percent = /^\d+(\.\d+)?%$/.test(statistic) ? Number.parseFloat(statistic) : NaN;
  if (statistic !== "mean" && statistic !== "stddev" && !(percent <= 100))
    throw invalid(
      `a statistic is count, mean, stddev, min, max or a percentile such as 90%, not ${describeValue(statistic)}`,
    );
  if (type === "text") return literal(null);
  if (percent <= 100) return aggregate("percentile_approx", [value, literal(percent / 100, "float")]);
  return aggregate(statistic === "mean" ? "avg" : statistic, [value]);
}

/** Computes every statistic of every column in one wide row, and then unpivots that into a row for each statistic. */
export function summary(plan: Plan, named: readonly string[]): Plan {
  const statistics = named.length > 0 ? named : STATISTICS;
  const fields = inferFields(plan).filter(({ type }) => isNumeric(type) || type === "text");
  if (fields.length === 0) throw badQuery("summary needs a column of numbers or of text");
  const cells = fields.map((field, place) =>
    statistics.map((statistic, index) => ({
      name: `${place}#${index}`,
      node: cast(buildStatistic(statistic, field), field.type === "text" ? "text" : "float"),
    })),
  );
  const { rows, label, pick } = repeatForLabels(planAggregate(plan, [], cells.flat()), statistics);
  const columns = fields.map(({ name }, place) => ({
    name,
    node: pick(at(cells, place).map((cell) => column(cell.name))),
  }));
  return project(rows, [{ name: "summary", node: label }, ...columns]);
}
