// The planner of SQL queries.
//
// 1. `parse.ts` turns the text into a syntax tree.
// 2. This file binds each query: it plans the WITH tables, set operations and VALUES, and registers the subqueries in
//    expressions.
// 3. For a SELECT, `from.ts` plans the FROM clause, `clauses.ts` resolves the names in the other clauses, and
//    `select.ts` adds their steps.
import { at } from "../../base/collections.js";
import type { SqlBody, SqlQuery, SqlSelect } from "../../runtime/addon-types.js";
import { option, plural, didYouMean } from "../../base/wording.js";
import { planLiteralTable } from "../plan/literal-table.js";
import { findShape, getColumnShapes } from "../plan/nested.js";
import type { ColumnShapes } from "../plan/nested.js";
import { badQuery, column, createNodeKeyer } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import { distinct, getColumnNames, getNodes, project, passThrough } from "../plan/plan.js";
import type { Named, Plan } from "../plan/plan.js";
import { checkSameWidth, exceptOrIntersect, unionAll } from "../plan/sets.js";
import { resolveClauses } from "./clauses.js";
import { readCount, translate } from "./expressions.js";
import { planFrom } from "./from.js";
import { appendPosition, unsupported } from "./parse.js";
import { createRelation } from "./relations.js";
import type { QueryEnvironment } from "./relations.js";
import { Scope } from "./scope.js";
import type { NameLookup, SqlSettings, Syntax } from "./scope.js";
import { bindSelect } from "./select.js";
import { Subqueries, hasSubquery } from "./subqueries.js";
import type { BoundQuery } from "./subqueries.js";

/** The tables of one WITH clause, by their lower-case names, chained to those of the enclosing queries. */
interface Tables {
  byName: Map<string, { name: string; plan: Plan }>;
  outer?: Tables;
}

/** `SELECT *`, which wraps a set operation or VALUES so that ORDER BY and LIMIT can apply to it. */
const SELECT_STAR: SqlSelect = {
  isDistinct: false,
  items: [{ expr: { kind: "star", except: [], place: { line: 0, column: 0 } }, aliases: [] }],
  ...{ from: [], views: [], groups: [], groupsByAll: false, windows: [], order: [] },
};

export function findTable(name: string, tables: Tables): Plan {
  const names: string[] = [];
  const key = name.toLowerCase();
  for (let level: Tables | undefined = tables; level; level = level.outer) {
    const table = level.byName.get(key);
    if (table) return table.plan;
  }
  for (let level: Tables | undefined = tables; level; level = level.outer)
    names.push(...Array.from(level.byName.values(), (table) => table.name));
  const cure = names.length > 0 ? `The tables are: ${names.join(", ")}` : `Name one with ${option("tables")}.`;
  throw badQuery(`there is no table "${name}".${didYouMean(name, names)} ${cure}`);
}

/**
 * Wraps a lookup so that a reference to the outer query's columns throws. A correlated subquery gets those values by a
 * join (see `subqueries.ts`), which comes too late for its FROM clause, WITH tables and set operations.
 */
function refuseOuterNames(outer: NameLookup): NameLookup {
  return (name) => {
    if (!outer(name)) return undefined;
    throw unsupported(
      `the outer query's ${name.name} inside a subquery's FROM, WITH or set operation; compare it in WHERE`,
      name.place,
    );
  };
}

class Planner {
  private serial = 0;
  private readonly freshName = (name: string): string => `${name}#${++this.serial}`;
  private readonly subqueries = new Subqueries(this.freshName);

  /** For each column of the statement, what finds its shape. */
  private readonly shapes = new Map<string, ColumnShapes>();
  private readonly findColumnShape: ColumnShapes = (name) => this.shapes.get(name)?.(name);

  constructor(
    private readonly settings: SqlSettings,
    private readonly files: ReadonlyMap<string, Plan>,
  ) {}

  /** Builds the callbacks through which the clause planners find tables, and plan nested queries and expressions. */
  private createEnvironment(tables: Tables, outer: NameLookup): QueryEnvironment {
    const refusingLookup = refuseOuterNames(outer);
    return {
      freshName: this.freshName,
      subqueries: this.subqueries,
      table: (name) => findTable(name, tables),
      file: (path) => this.files.get(path) as Plan,
      settings: this.settings,
      trackShapes: (plan) => getColumnNames(plan).forEach((name) => this.shapes.set(name, getColumnShapes(plan))),
      query: (query) => this.bind(query, tables, refusingLookup).plan(),
      context: (scope, fallback = refusingLookup) => ({
        ...this.settings,
        scope,
        shapes: this.findColumnShape,
        lookUp: (name) => scope.find(name.name, name.table)?.node ?? fallback(name),
        subquery: (syntax, inOperands, lookUp) => this.bindSubquery(syntax, inOperands, tables, lookUp),
      }),
    };
  }

  /**
   * Binds a subquery inside an expression, recording each outer value that it refers to. Returns its placeholder node.
   * `inOperands` are the values on the left of IN, and are empty for EXISTS and for a scalar subquery.
   */
  private bindSubquery(
    { usedAs, query: syntax, place }: Syntax<"subquery">,
    inOperands: Node[],
    tables: Tables,
    outer: NameLookup,
  ): Node {
    const nodeKey = createNodeKeyer();
    const outerValues = new Map<string, Named>();
    const query = this.bind(syntax, tables, (name) => {
      const node = outer(name);
      if (!node) return undefined;
      const outerValue = outerValues.get(nodeKey(node)) ?? { name: this.freshName(name.name), node };
      outerValues.set(nodeKey(node), outerValue);
      this.shapes.set(outerValue.name, () => findShape(node, this.findColumnShape));
      return column(outerValue.name);
    });
    const width = usedAs === "value" ? 1 : inOperands.length;
    if (usedAs !== "exists" && query.names.length !== width)
      throw badQuery(
        appendPosition(`this subquery must give ${plural(width, "column")}, not ${query.names.length}`, place),
      );
    const outerNames = Array.from(outerValues.values(), ({ name }) => name);
    return this.subqueries.add({ usedAs, query, outerNames }, inOperands, getNodes([...outerValues.values()]));
  }

  /** Plans VALUES as a table whose columns are named col1, col2 and so on. */
  private planValues({ rows, place }: SqlBody & { kind: "values" }, environment: QueryEnvironment): Plan {
    const names = at(rows, 0).map((_, index) => `col${index + 1}`);
    if (rows.some((row) => row.length !== names.length))
      throw badQuery(appendPosition("the rows of VALUES differ in their count of columns", place));
    const context = { ...environment.context(new Scope()), refusesWindows: "VALUES" };
    const nodes = rows.map((row) => row.map((expr) => translate(expr, context)));
    if (nodes.flat().some(hasSubquery)) throw unsupported("a subquery inside VALUES; use SELECT and UNION ALL", place);
    return planLiteralTable(names, nodes);
  }

  /**
   * Plans a chain of UNION, EXCEPT and INTERSECT. Consecutive unions are flattened, so a long chain does not make a
   * deep plan.
   */
  private planSetOperations({ first, steps }: SqlBody & { kind: "combination" }, environment: QueryEnvironment): Plan {
    let inputs = [this.planBody(first, environment)];
    // A UNION without ALL deduplicates everything to its left, so only the last one matters. It covers this many
    // inputs.
    let distinctInputs = 0;
    const uniteInputs = (): Plan => {
      const rest = inputs.slice(distinctInputs);
      return unionAll(distinctInputs > 0 ? [distinct(unionAll(inputs.slice(0, distinctInputs))), ...rest] : rest);
    };
    for (const { operator, isAll, body } of steps) {
      const next = this.planBody(body, environment);
      if (operator === "union") {
        checkSameWidth(at(inputs, 0), next, "UNION");
        inputs.push(next);
        if (!isAll) distinctInputs = inputs.length;
      } else {
        inputs = [exceptOrIntersect(uniteInputs(), next, operator, isAll)];
        distinctInputs = 0;
      }
    }
    return uniteInputs();
  }

  private planBody(body: SqlBody, environment: QueryEnvironment): Plan {
    switch (body.kind) {
      case "select":
        return environment.query({ with: [], body, order: [] });
      case "query":
        return environment.query(body.query);
      case "values":
        return this.planValues(body, environment);
      case "combination":
        return this.planSetOperations(body, environment);
    }
  }

  /** Resolves the query's names. `outer` looks up the names that belong to an enclosing query. */
  bind(query: SqlQuery, enclosing: Tables, outer: NameLookup): BoundQuery {
    const tables: Tables = query.with.length > 0 ? { byName: new Map(), outer: enclosing } : enclosing;
    const environment = this.createEnvironment(tables, outer);
    for (const [{ name, columns }, definition] of query.with) {
      const plan = environment.query(definition);
      const { scope } = createRelation(plan, { name, columns }, environment);
      const outputs = passThrough(getColumnNames(plan)).map(({ node }, index) => ({
        name: at(scope.columns, index).name,
        node,
      }));
      tables.byName.set(name.toLowerCase(), { name, plan: columns.length > 0 ? project(plan, outputs) : plan });
    }
    const { body, order } = query;
    if (body.kind === "query" && order.length === 0 && !query.limit && !query.offset)
      return this.bind(body.query, tables, outer);
    const select = body.kind === "select" ? body.select : SELECT_STAR;
    const { plan, scope } =
      body.kind === "select"
        ? planFrom(select.from, select.views, environment)
        : createRelation(this.planBody(body, environment), { name: "", columns: [] }, environment);
    const [limit = Infinity, offset = 0] = [query.limit, query.offset].map((expr) =>
      expr ? readCount(expr, this.settings, "LIMIT and OFFSET take") : undefined,
    );
    const modifiers = { isDistinct: select.isDistinct, limit, offset };
    return bindSelect(plan, resolveClauses(select, order, scope, environment, outer), modifiers, environment);
  }
}

/** Plans a query. `byName` has the tables under their names in lower case, and `files` those that it names by path. */
export function planQuery(
  query: SqlQuery,
  byName: Tables["byName"],
  files: ReadonlyMap<string, Plan>,
  settings: SqlSettings,
): Plan {
  // Notes are collected so that each is reported only once.
  const notes = new Set<string>();
  try {
    const planner = new Planner({ ...settings, note: (message) => notes.add(message) }, files);
    return planner.bind(query, { byName }, () => undefined).plan();
  } finally {
    notes.forEach((message) => settings.note(message));
  }
}
