import type { Expr, From, SelectFromStatement, Statement } from "pgsql-ast-parser";
import { at } from "../../collections.js";
import { distinctNames } from "../../formats/reader.js";
import { option, suggestion } from "../../wording.js";
import { joinOnCondition, mergedKey } from "../joins.js";
import {
  aggregate,
  allOf,
  badQuery,
  call,
  column,
  describeNode,
  hasAggregate,
  literal,
  nodeKeys,
  plainName,
} from "../nodes.js";
import type { Node } from "../nodes.js";
import { checkRowwise, distinct, filter, group, namesOf, passThrough, project } from "../plan.js";
import type { Named, Plan, SortKey } from "../plan.js";
import { isStar, translate } from "./expressions.js";
import type { Resolver } from "./expressions.js";
import { parseQuery, unsupported } from "./parse.js";
import { matching, resolve, sameName } from "./scope.js";
import type { Visible } from "./scope.js";

type Tables = readonly (readonly [name: string, plan: Plan])[];

interface Relation {
  plan: Plan;
  scope: Visible[];
}

const JOINS = {
  "INNER JOIN": "inner",
  "CROSS JOIN": "inner",
  "LEFT JOIN": "left",
  "RIGHT JOIN": "right",
  "FULL JOIN": "full",
} as const;

function resolverOf(scope: readonly Visible[]): Resolver {
  return (name, table) => resolve(scope, name, table).node;
}

function conditionsOf(expr: Expr | null | undefined): Expr[] {
  return !expr
    ? []
    : expr.type === "binary" && expr.op === "AND"
      ? [...conditionsOf(expr.left), ...conditionsOf(expr.right)]
      : [expr];
}

function wholeNumber(expr: Expr | null | undefined, otherwise: number): number {
  if (expr && (expr.type !== "integer" || expr.value < 0)) throw badQuery("LIMIT and OFFSET take a whole number");
  return expr?.value ?? otherwise;
}

/** Turns statements into plans. Inside one, each column has a number after its name, so that all differ. */
class Planner {
  private serial = 0;

  private fresh(name: string): string {
    return `${name}#${++this.serial}`;
  }

  statement(statement: Statement, tables: Tables): Plan {
    switch (statement.type) {
      case "select":
        return this.select(statement, tables);
      case "with":
        return this.statement(
          statement.in,
          statement.bind.reduce<Tables>(
            (known, { alias, statement: body }) => [[alias.name, this.statement(body, known)], ...known],
            tables,
          ),
        );
      case "union":
      case "union all": {
        // The parser nests unions to the right, and gives the ORDER BY and LIMIT of the whole to the last one.
        let plan = this.statement(statement.left, tables);
        for (let rest: Statement = statement; rest.type === "union" || rest.type === "union all"; rest = rest.right) {
          const { right } = rest;
          const tail = right.type === "select" ? { orderBy: right.orderBy, limit: right.limit } : {};
          const next = this.statement(
            right.type === "union" || right.type === "union all"
              ? right.left
              : right.type === "select"
                ? { ...right, orderBy: null, limit: null }
                : right,
            tables,
          );
          if (namesOf(next).length !== namesOf(plan).length)
            throw badQuery("the two sides of a UNION differ in their count of columns");
          plan =
            rest.type === "union"
              ? distinct({ kind: "union", inputs: [plan, next] })
              : { kind: "union", inputs: [plan, next] };
          if (tail.orderBy ?? tail.limit) {
            plan = this.select(
              {
                type: "select",
                columns: [{ expr: { type: "ref", name: "*" } }],
                from: [{ type: "table", name: { name: "union" } }],
                ...tail,
              },
              [["union", plan]],
            );
          }
        }
        return plan;
      }
      default:
        throw unsupported(`${statement.type.toUpperCase()}; only SELECT and WITH are run`);
    }
  }

  private source(from: From, tables: Tables): Relation {
    if (from.type === "call") throw unsupported(`the table function ${from.function.name}`);
    if (from.lateral) throw unsupported("LATERAL");
    const plan =
      from.type === "statement"
        ? this.statement(from.statement, tables)
        : tables.find(([name]) => sameName(name, from.name.name))?.[1];
    const [table, aliases] =
      from.type === "statement"
        ? [from.alias, from.columnNames]
        : [from.name.alias ?? from.name.name, from.name.columnNames];
    if (!plan) {
      const wanted = from.type === "table" ? from.name.name : table;
      const names = tables.map(([name]) => name);
      throw badQuery(
        `there is no table "${wanted}".${suggestion(wanted, names)} ${names.length > 0 ? `The tables are: ${names.join(", ")}` : `Name one with ${option("tables")}.`}`,
      );
    }
    const columns = namesOf(plan)
      .map((own, index) => ({ own, name: aliases?.[index]?.name ?? own }))
      .map((item) => ({ ...item, inner: this.fresh(item.name) }));
    return {
      plan: project(
        plan,
        columns.map(({ own, inner }) => ({ name: inner, node: column(own) })),
      ),
      scope: columns.map(({ name, inner }) => ({ table, name, node: column(inner) })),
    };
  }

  private from(sources: readonly From[], tables: Tables): Relation {
    const [first, ...others] = sources;
    if (!first) return { plan: { kind: "table", table: { columns: [], lengths: [1] } }, scope: [] };
    return others.reduce(
      (left, source) => {
        const right = this.source(source, tables);
        const type = JOINS[source.join?.type ?? "CROSS JOIN"];
        const pairs = (source.join?.using ?? []).map(
          ({ name }) => [resolve(left.scope, name), resolve(right.scope, name)] as const,
        );
        const both = [...left.scope, ...right.scope];
        const condition = source.join?.on
          ? translate(source.join.on, resolverOf(both))
          : allOf(pairs.map(([a, b]) => call("=", a.node, b.node)));
        const merged = pairs.map(([a, b]) => ({
          table: undefined,
          name: a.name,
          node: mergedKey(a.node, b.node, type),
        }));
        const scope = [
          ...merged,
          ...both.map((visible) => (pairs.flat().includes(visible) ? { ...visible, isMerged: true } : visible)),
        ];
        return { plan: joinOnCondition(left.plan, right.plan, condition ?? literal(true), type), scope };
      },
      this.source(first, tables),
    );
  }

  /** `x IN (SELECT …)` is a semi join. `NOT IN` is an anti join that a null on either side spoils. */
  private subqueryFilter(plan: Plan, value: Node, subquery: Plan, isNegated: boolean): Plan {
    if (namesOf(subquery).length !== 1) throw badQuery("the subquery of IN must give one column");
    const key = this.fresh("key");
    const keys = project(subquery, [{ name: key, node: column(at(namesOf(subquery), 0)) }]);
    const joined = joinOnCondition(plan, keys, call("=", value, column(key)), isNegated ? "anti" : "semi");
    if (!isNegated) return joined;
    const rows = this.fresh("rows");
    const values = this.fresh("values");
    const counts: Plan = {
      kind: "aggregate",
      input: keys,
      keys: [],
      aggregates: [
        { name: rows, node: aggregate("count", []) },
        { name: values, node: aggregate("count", [column(key)]) },
      ],
    };
    const hasNoNull = call("and", call("=", column(rows), column(values)), call("not", call("isnull", value)));
    return filter({ kind: "join", type: "left", left: joined, right: counts }, [
      call("or", call("=", column(rows), literal(0)), hasNoNull),
    ]);
  }

  private where({ plan, scope }: Relation, where: Expr | null | undefined, tables: Tables): Plan {
    return conditionsOf(where).reduce((input, expr) => {
      if (
        expr.type === "binary" &&
        (expr.op === "IN" || expr.op === "NOT IN") &&
        /^(select|with|union)/.test(expr.right.type)
      ) {
        return this.subqueryFilter(
          input,
          translate(expr.left, resolverOf(scope)),
          this.statement(expr.right as Statement, tables),
          expr.op === "NOT IN",
        );
      }
      const condition = translate(expr, resolverOf(scope));
      checkRowwise([condition], namesOf(input), "WHERE; use HAVING");
      return filter(input, [condition]);
    }, plan);
  }

  private outputs(select: SelectFromStatement, scope: readonly Visible[]): (Named & { isExploded?: boolean })[] {
    return (select.columns ?? []).flatMap(({ expr, alias }) => {
      if (expr.type === "ref" && isStar(expr)) {
        const all = scope.filter((visible) =>
          expr.table ? sameName(visible.table, expr.table.name) : !visible.isMerged,
        );
        if (all.length === 0)
          throw badQuery(`${expr.table ? `${expr.table.name}.` : ""}* names no table of this query`);
        return all.map(({ name, node }) => ({ name, node }));
      }
      const isExploded = expr.type === "call" && sameName(expr.function.name, "explode") && expr.args.length === 1;
      const node = translate(isExploded ? at(expr.args, 0) : expr, resolverOf(scope));
      const own =
        expr.type === "ref" && node.kind !== "literal"
          ? resolve(scope, expr.name, expr.table?.name).name
          : describeNode(node, plainName);
      return [{ name: alias?.name ?? (isExploded ? "col" : own), node, isExploded }];
    });
  }

  private select(select: SelectFromStatement, tables: Tables): Plan {
    if (Array.isArray(select.distinct)) throw unsupported("DISTINCT ON; use GROUP BY with first");
    if (select.for) throw unsupported(`FOR ${select.for.type.toUpperCase()}`);
    const relation = this.from(select.from ?? [], tables);
    const { scope } = relation;
    const outputs = this.outputs(select, scope);
    const aliases = outputs.map(({ name, node }) => ({ table: undefined, name, node }));
    /** These clauses can name the select list's columns too, by alias or by position. */
    const clause = (expr: Expr, aliasFirst: boolean): Node => {
      if (expr.type !== "integer") {
        const isAlias = (name: string): boolean =>
          matching(aliases, name).length > 0 &&
          ((aliasFirst && expr.type === "ref") || matching(scope, name).length === 0);
        return translate(
          expr,
          (name, table) =>
            (table === undefined && isAlias(name) ? at(matching(aliases, name), 0) : resolve(scope, name, table)).node,
        );
      }
      if (expr.value < 1 || expr.value > outputs.length)
        throw badQuery(`there is no column number ${expr.value} in the select list`);
      return at(outputs, expr.value - 1).node;
    };
    const orderings = select.orderBy ?? [];
    let nodes = [
      ...outputs.map(({ node }) => node),
      ...orderings.map(({ by }) => clause(by, true)),
      ...(select.having ? [clause(select.having, false)] : []),
    ];
    let plan = this.where(relation, select.where, tables);
    if (select.groupBy ?? select.having ?? nodes.some(hasAggregate)) {
      ({ plan, nodes } = group(
        plan,
        (select.groupBy ?? []).map((expr) => clause(expr, false)),
        nodes,
        plainName,
      ));
      if (select.having) plan = filter(plan, nodes.splice(-1));
    }

    const nodeKey = nodeKeys();
    const inner = new Map<string, Named>();
    const names = nodes.map((node, index) => {
      const key = outputs[index]?.isExploded ? `exploded ${index}` : nodeKey(node);
      const exploded = outputs.findIndex(
        (output, place) => output.isExploded && index >= outputs.length && nodeKey(at(nodes, place)) === key,
      );
      if (exploded < 0 && !inner.has(key)) {
        if (select.distinct === "distinct" && index >= outputs.length)
          throw badQuery("with DISTINCT, ORDER BY can use only the columns of the select list");
        inner.set(key, { name: this.fresh("column"), node });
      }
      return inner.get(exploded < 0 ? key : `exploded ${exploded}`)?.name ?? "";
    });
    plan = project(plan, [...inner.values()]);
    for (const [index, { isExploded }] of outputs.entries())
      if (isExploded) plan = { kind: "explode", input: plan, column: at(names, index) };
    if (select.distinct === "distinct") plan = distinct(plan);
    const keys = orderings.map(({ order, nulls }, index): SortKey => ({
      node: column(at(names, outputs.length + index)),
      descending: order === "DESC",
      nullsFirst: nulls ? nulls === "FIRST" : order !== "DESC",
    }));
    if (keys.length > 0) plan = { kind: "sort", input: plan, keys };
    if (select.limit)
      plan = {
        kind: "limit",
        input: plan,
        count: wholeNumber(select.limit.limit, Infinity),
        offset: wholeNumber(select.limit.offset, 0),
      };
    const final = distinctNames(outputs.map(({ name }) => name));
    return project(
      plan,
      passThrough(names.slice(0, outputs.length)).map(({ node }, index) => ({ name: at(final, index), node })),
    );
  }
}

export function planSql(sql: string, tables: Tables): Plan {
  return new Planner().statement(parseQuery(sql), tables);
}
