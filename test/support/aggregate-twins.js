// Every aggregate of the registry, as we call it and as DuckDB does.
import "../../dist/query/functions/index.js";
import { REGISTRY } from "../../dist/query/plan/registry.js";

export const AGGREGATES = [...REGISTRY]
  .filter(([name, entry]) => entry.kind === "aggregate" && !entry.isInternal && entry.name === name)
  .map(([, entry]) => entry);

/** The types of column that a parameter takes. A setting takes none. */
export function acceptedTypes(param) {
  const accepts = (type) => {
    try {
      return param.accept({ kind: "column", name: "c", type }, () => "") !== undefined;
    } catch {
      return false;
    }
  };
  return param.value ? [] : ["int", "float", "text", "boolean", "date"].filter(accepts);
}

/** Writes a call. `order` is for DuckDB only. */
export function spellCall(name, args, { distinct, order, filters }) {
  const conditions = filters.filter(Boolean).join(" and ");
  const inside = `${distinct ? "distinct " : ""}${args.join(", ")}${order ? ` order by ${order}` : ""}`;
  return `${name}(${inside})${conditions && ` filter (where ${conditions})`}`;
}

const countDistinct = (call, [value]) => call("count", [value], { distinct: true });
const inRowOrder = (name) => (call, args) => call(name, args, { distinct: false, order: "id" });
const byKey =
  (direction) =>
  (call, [value, key]) =>
    call("last", [value], { distinct: false, order: `${key} ${direction}, id`, where: `${key} is not null` });

function list(call, [value], distinct) {
  return `coalesce(${call("list", [value], { distinct, order: distinct ? value : "id", where: `${value} is not null` })}, [])`;
}

/** From the definition, since DuckDB's own functions are those of a sample. */
const standardMoment = (power) => (call, args, distinct) => {
  const values = list(call, args, distinct);
  const moment = (order) =>
    `list_avg(list_transform(list_zip(${values}, list_resize([]::double[], len(${values}), list_avg(${values}))), lambda p: power(p[1] - p[2], ${order})))`;
  return `${moment(power)} / power(nullif(round(${moment(2)}, 14), 0), ${power / 2})`;
};

/** Where DuckDB has another name, or leaves an order or a tie open. Any other aggregate must be the same call there. */
const TWINS = {
  approx_count_distinct: countDistinct,
  count_distinct: countDistinct,
  count_if: (call, args) => `coalesce(${call("count_if", args)}, 0)`,
  first: inRowOrder("first"),
  last: inRowOrder("last"),
  max_by: byKey("asc"),
  min_by: byKey("desc"),
  collect_list: list,
  collect_set: (call, args) => list(call, args, true),
  string_agg: (call, args, distinct) => `list_aggregate(${list(call, args, distinct)}, 'string_agg', '')`,
  corr: (call, args) => `nullif(${call("corr", args)}, 'nan'::double)`,
  regr_slope: (call, args) => `nullif(${call("regr_slope", args)}, 'nan'::double)`,
  regr_intercept: (call, args) => `nullif(${call("regr_intercept", args)}, 'nan'::double)`,
  skewness: standardMoment(3),
  kurtosis: (...given) => `${standardMoment(4)(...given)} - 3`,
  mode: (call, [value]) => call("mode", [value], { order: value }),
  percentile: (call, args) => call("quantile_cont", args),
  percentile_approx: (call, args) => call("quantile_disc", args),
};

/** The call in DuckDB, over a table whose column `id` numbers the rows. */
export function spellTwin(name, args, distinct, filter) {
  const call = (twin, twinArgs, { where, ...changes } = {}) =>
    spellCall(twin, twinArgs, { distinct, filters: [filter, where], ...changes });
  return TWINS[name]?.(call, args, distinct) ?? call(name, args);
}
