// Generators of small random tables, and of random queries on two of them, named t and u.
import fc from "fast-check";

export const pick = (...choices) => fc.constantFrom(...choices);
const nullable = (values) => fc.option(values, { freq: 6 });
const template = (strings, ...parts) => fc.tuple(...parts).map((values) => String.raw(strings, ...values));

const TYPES = { k: "int", big: "int", x: "float", s: "text", b: "boolean", d: "date" };
const row = fc.record({
  k: nullable(fc.oneof(fc.constant(1), fc.integer({ min: -3, max: 6 }))),
  big: nullable(pick(0, -1, 70_000, 2 ** 40, 2n ** 53n + 1n, -(2n ** 55n))),
  x: nullable(fc.integer({ min: -8, max: 20 }).map((quarters) => quarters / 4)),
  s: nullable(pick("", "a", "A", "ab", " b ", "é", "a|b", "it's", "10", "😀")),
  b: nullable(fc.boolean()),
  d: nullable(pick("1969-12-31", "2000-02-29", "2005-12-31").map((day) => new Date(day))),
});
export const rows = fc
  .array(row, { maxLength: 40, size: "max" })
  .map((list) => list.map((own, id) => ({ ...own, id })));
export const COLUMNS = { ...TYPES, id: "int" };
export const DUCK_COLUMNS = {
  k: "bigint",
  big: "bigint",
  x: "double",
  s: "varchar",
  b: "boolean",
  d: "date",
  id: "bigint",
};

/** Expressions over the tables with these aliases. */
function expressions(...aliases) {
  const column = (name) => pick(...aliases.map((alias) => `${alias}.${name}`));
  return fc.letrec((tie) => {
    const [int, float, text, bool] = ["int", "float", "text", "bool"].map(tie);
    const grow = (...choices) => fc.oneof({ maxDepth: 2, depthIdentifier: "expression" }, ...choices);
    const compare = pick("=", "<>", "<", "<=", ">", ">=");
    return {
      int: grow(
        column("k"),
        pick("2", "(-1)"),
        template`(${int} ${pick("+", "-", "*")} ${int})`,
        template`(${int} % 3)`,
        template`length(${text})`,
        template`${pick("year", "month", "day")}(${column("d")})`,
        template`coalesce(${int}, ${int})`,
        template`(case when ${bool} then ${int} end)`,
      ),
      float: grow(
        column("x"),
        template`(${float} ${pick("+", "-", "*")} ${float})`,
        template`(${int} / 4)`,
        template`round(${float})`,
        template`abs(${float})`,
        template`cast(${int} as double)`,
      ),
      text: grow(
        column("s"),
        pick("'a'", "'it''s'"),
        template`${pick("lower", "upper", "trim")}(${text})`,
        template`concat_ws('-', ${text}, ${text})`,
        template`cast(${int} as varchar)`,
        template`coalesce(${text}, ${text})`,
        template`(case when ${bool} then ${text} else ${text} end)`,
        template`regexp_extract(${text}, '([a-z])b', 1)`,
      ),
      bool: grow(
        column("b"),
        template`(${int} ${compare} ${int})`,
        template`(${float} ${compare} ${int})`,
        template`(${text} ${compare} ${text})`,
        template`(${column("big")} ${compare} 9007199254740993)`,
        template`(${column("big")} ${compare} ${pick("9007199254740992.0", "9007199254740992.5", "18446744073709551615")})`,
        template`(${column("big")} in (9007199254740992, 0.5, 70000.0))`,
        template`(${bool} ${pick("and", "or")} ${bool})`,
        template`(not ${bool})`,
        template`(${text} is ${pick("", "not")} null)`,
        template`(${int} ${pick("", "not")} in (1, 2, ${pick("5", "null")}))`,
        template`(${text} in ('a', 'é'))`,
        template`(${float} between 0 and 2.5)`,
        template`(${text} like ${pick("'a%'", "'_'", "'%b%'")})`,
      ),
      any: fc.oneof(int, float, text, bool, column("big"), column("d")),
    };
  });
}

export const t = expressions("t");
const both = expressions("t", "u");
const aggregateOf = (e) =>
  fc.oneof(
    pick("count(*)"),
    template`${pick("count(", "count(distinct ", "min(", "max(")}${e.any})`,
    template`${pick("sum(", "avg(", "stddev(", "sum(distinct ")}${fc.oneof(e.int, e.float)})`,
  );
const keys = fc.subarray(Object.keys(TYPES), { minLength: 1, maxLength: 3 });
const joined = template`t ${pick("inner", "left", "right", "full")} join u on ${keys.map((names) => names.map((name) => `t.${name} = u.${name}`).join(" and "))}`;
const direction = pick("", "desc", "nulls last", "desc nulls first");

// Rows that tie in a window's order may come in any order in DuckDB, so the functions that could tell end it with `id`.
const partition = pick("", "partition by b", "partition by k, s", "partition by t.x > 1");
const windowOrder = template`order by ${pick("k", "x", "s", "d", "k, big")} ${direction}`;
const frameEnd = (...ends) =>
  fc.oneof(pick("current row", ...ends), template`${pick(0, 1, 2, 5)} ${pick("preceding", "following")}`);
const placeOf = (end) => (/^\d/.test(end) ? parseInt(end) : end.startsWith("un") ? 9 : 0) * (/prec/.test(end) ? -1 : 1);
const frame = fc
  .tuple(frameEnd("unbounded preceding"), frameEnd("unbounded following"))
  .filter(
    ([start, end]) =>
      placeOf(start) <= placeOf(end) &&
      !(/row|foll/.test(start) && /prec/.test(end)) &&
      !(/foll/.test(start) && /row/.test(end)),
  )
  .map(([start, end]) => `between ${start} and ${end}`);
const number = fc.oneof(t.int, t.float);
const statistic = fc.oneof(
  pick("count(*)"),
  template`${pick("count(", "count(distinct ", "min(", "max(")}${t.any})`,
  template`${pick("sum", "avg", "stddev", "var_pop", "median")}(${number})`,
  template`${pick("covar_pop", "covar_samp")}(${number}, ${number})`,
  template`${pick("sum", "count", "max")}(${number}) filter (where ${t.bool})`,
);
const ofPosition = fc.oneof(
  pick("row_number()", "ntile(1)", "ntile(3)"),
  template`${pick("lag", "lead")}(${t.any}${pick("", ", 0", ", 2")})`,
  template`${pick("lag", "lead")}(${t.text}, 1, 'none')`,
);
const ofFrame = template`${pick("first_value(", "last_value(")}${t.any} ${pick("", "ignore nulls")})`;
const window = fc.oneof(
  template`${pick("rank", "dense_rank", "percent_rank", "cume_dist")}() over (${partition} ${windowOrder})`,
  template`${ofPosition} over (${partition} ${windowOrder}, id)`,
  template`${statistic} over (${partition} ${fc.oneof(pick(""), windowOrder)})`,
  template`${fc.oneof(statistic, ofFrame)} over (${partition} ${windowOrder}, id rows ${frame})`,
  template`${statistic} over (${partition} order by ${pick("k", "x")} ${direction} range ${frame})`,
);

const sameKey = pick(...Object.keys(TYPES)).map((name) => `u.${name} = t.${name}`);
const correlation = fc.oneof(pick("true"), sameKey, template`${sameKey} and ${both.bool}`, both.bool);
const u = expressions("u");
const scalarSubquery = fc.oneof(
  template`(select ${aggregateOf(u)} from u where ${correlation})`,
  template`(select ${u.any} from u where ${correlation} order by u.id ${pick("", "desc")} limit 1 ${pick("", "offset 1")})`,
  template`(select count(*) + t.k from u where ${correlation} having count(*) < 3)`,
);
const subqueryTest = fc.oneof(
  template`${pick("", "not")} exists (select 1 from u where ${correlation} ${pick("", "group by u.b having count(*) > 1")})`,
  template`${t.int} ${pick("", "not")} in (select ${u.int} from u where ${correlation})`,
  template`exists (select 1 from u where ${sameKey} and u.k in (select v.k from t v where v.b = t.b))`,
  template`t.x < (select avg(u.x) from u where ${correlation})`,
);

const setOperator = template`${pick("union", "except", "intersect")} ${pick("", "all")}`;
const setOperand = fc.letrec((tie) => ({
  operand: fc.oneof(
    { maxDepth: 2 },
    template`select k, ${pick("b", "x > 1")} from ${pick("t", "u")}`,
    template`(select k, b from ${pick("t", "u")} order by id ${pick("", "desc")} limit 3)`,
    pick("(values (1, true), (null, null), (1, true))"),
    template`(${tie("operand")} ${setOperator} ${tie("operand")})`,
  ),
})).operand;

const chain = (operand, operator) =>
  fc
    .tuple(operand, fc.array(template` ${operator} ${operand}`, { maxLength: 3 }))
    .map(([first, rest]) => first + rest.join(""));
const sum = chain(pick("k", "2", "- k", "k % 3", "id"), pick("+", "-", "*"));
const comparison = fc.oneof(
  pick("b", "not b", "b is not true", "s || 'b' like 'a%'", "(k > 1) = (x > 1) is null"),
  template`${pick("", "not")} ${sum} ${pick("=", "<", ">=", "<>", "is distinct from")} ${sum}`,
  template`${sum} ${pick("", "not")} between ${sum} and ${sum}`,
  template`${sum} ${pick("is null", "in (1, 2)", "> 1 is not null")}`,
);

const ALIASES = ["a", "b", "c", "e"];
const link = (left, right) => pick("id", "id", "x", "x", "s").map((name) => `${left}.${name} = ${right}.${name}`);
const earlier = (index) => pick(...ALIASES.slice(0, index));
const addJoin = (index) =>
  earlier(index).chain(
    (other) =>
      template`${pick("", "", "", "left", "right", "full")} join ${pick("t", "u")} ${pick(ALIASES[index])} on ${link(other, ALIASES[index])}`,
  );
const filterOf = (...aliases) => fc.oneof(pick("true"), expressions(...aliases).bool);
const pairOf = template`(${pick("1", "2", "-3", "null", "1.5")}, ${pick("'a'", "''", "'é'", "null")})`;
const matchesPair = (pair) => pair.replace(/^\((.*), (.*)\)$/, "(k = $1 and s = $2)");
const inequality = template`u.${pick("k", "x", "id")} ${pick("<>", "<", "<=", ">", ">=")} t.${pick("k", "x", "id")}`;
const groupingSets = pick(
  "rollup (k, s, b)",
  "cube (k, s, b)",
  "k, rollup (s, b)",
  "rollup ((k, s), b)",
  "grouping sets ((k, s), (b), (b), ())",
  "rollup (k), cube (s, b)",
);

/** DuckDB compares rows as structs, in which null equals null, so its query spells the comparisons out. */
export const TUPLE_QUERIES = fc
  .tuple(fc.array(pairOf, { minLength: 1, maxLength: 12 }), pick("", "not"), pick("id, $ from t", "id from t where $"))
  .map(([pairs, not, select]) => ({
    query: `select ${select.replace("$", `(k, s) ${not} in (${pairs.join(", ")})`)}`,
    twin: `select ${select.replace("$", `${not} (${pairs.map(matchesPair).join(" or ")})`)}`,
  }));

export const QUERIES = {
  "orders four joins": template`select a.id, b.id, c.id, e.id from t a ${addJoin(1)} ${addJoin(2)} ${addJoin(3)}
    where ${filterOf("e")} and ${filterOf("a", "c")}`,
  "joins by commas": template`select a.id, b.id, count(*), sum(c.x) from t a, u b, t c, u e
    where ${link("a", "e")} and ${link("b", "c")} and ${link("c", "e")} and ${filterOf("b")} and ${filterOf("a", "b")} group by 1, 2`,
  "factors OR": template`select t.id, u.id from t, u
    where (t.k = u.k and ${t.bool} and ${u.bool}) or (${both.bool} and ${pick("u.k = t.k", "t.k = u.k", "t.b")})`,
  "tests existence by inequalities": template`select id from t where ${pick("", "not")} exists
    (select 1 from u where ${fc.oneof(sameKey, pick("true"))} and ${inequality} and ${fc.oneof(pick("true"), inequality, u.bool)})`,
  // Without rows, Spark gives no grand total and DuckDB gives one.
  "computes subtotals": template`select k, s, b, grouping(s), grouping_id(k, s, b), ${aggregateOf(t)} from t
    group by ${groupingSets} having count(*) > ${pick(0, 1)}`,
  "orders inside aggregates": template`select b, string_agg(s, '/' order by k ${direction}, id), first(x order by s ${direction}, id),
    array_agg(id order by x desc, id), last(k order by id desc) filter (where ${t.bool}) from t group by b`,
  "computes windows": template`select id, ${window} as p, ${window} as q from t`,
  "computes windows over groups": template`select k, s, rank() over (partition by k order by count(*) desc), sum(sum(x)) over () from t group by k, s`,
  qualifies: template`select id from t where ${t.bool} qualify row_number() over (${partition} ${windowOrder}, id) <= 2`,
  "computes statistics": template`select b, ${statistic} as p, ${statistic} as q from t group by b`,
  "selects subqueries": template`select id, ${scalarSubquery} as p, ${subqueryTest} as q from t`,
  "filters by subqueries": template`select id from t where ${subqueryTest} ${pick("and", "or")} ${fc.oneof(t.bool, subqueryTest)}`,
  "groups with subqueries": template`select k, sum(x - (select min(x) from u)), (select count(*) from u where u.k = t.k) from t group by k having count(*) > (select count(*) / 9 from u where ${u.bool})`,
  "combines sets": chain(setOperand, setOperator),
  "reads operators without brackets": template`select id, ${sum} as p, ${chain(comparison, pick("and", "or"))} from t`,
  "joins outer on any condition": template`select t.id, u.id from t ${pick("left", "right", "full")} join u on ${correlation}`,
  "joins semi on any condition": template`select t.id from t ${pick("semi", "anti")} join u on ${correlation}`,
  "selects and filters": template`select ${t.any} as p, ${t.any} as q from t where ${t.bool}`,
  groups: template`select p, q, ${aggregateOf(t)} as v, ${aggregateOf(t)} as w from (select ${t.any} as p, ${t.any} as q, k, big, x, s, b, d from t) t group by p, q having count(*) > ${pick(0, 1)}`,
  "aggregates everything": template`select ${aggregateOf(t)} as v, ${aggregateOf(t)} as w, sum(big) as z from t where ${t.bool}`,
  joins: template`select t.k as p, u.s as q, ${both.any} as r from ${joined} where ${fc.oneof(pick("true"), both.bool)}`,
  "joins and groups": template`select u.s, t.k, ${aggregateOf(both)} as v from ${joined} group by u.s, t.k`,
  "joins three ways": template`with g as (select k, count(*) as n from u group by k) select t.s, u.x, n from ${joined} ${pick("", "left")} join g on g.k = t.k`,
  "joins a star": template`with g as (select k, count(*) as n from u group by k), h as (select d, max(x) as m from u group by d)
    select t.s, ${pick("n, m", "n", "m", "t.b")} from t join h on h.d = t.d join g on g.k = t.k ${pick("", "where t.b in (select b from u)")}`,
  "joins on any condition": template`select t.k as p, u.k as q from t join u on t.b = u.b and ${both.bool}`,
  "tests membership": pick(...Object.keys(TYPES)).chain(
    (name) => template`select k, s from t where ${pick(name)} ${pick("", "not")} in (select ${pick(name)} from u)`,
  ),
  "makes rows distinct": template`select distinct ${t.any} as p, ${t.any} as q from t`,
  unites: template`select k, s from t union ${pick("", "all")} select big, upper(s) from u`,
  sorts: template`select ${t.any} as p, ${t.any} as q from t order by p ${direction}, q ${direction} ${pick("", "limit 5", "limit 7 offset 3", "limit 0")}`,
};
