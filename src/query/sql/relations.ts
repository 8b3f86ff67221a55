// A relation is an item of FROM: a plan, and the scope that maps SQL's names to that plan's columns.
import type { SqlAlias, SqlQuery } from "../../runtime/addon-types.js";
import { badQuery, column } from "../plan/nodes.js";
import { getColumnNames, renameColumns, withNodes } from "../plan/plan.js";
import type { Named, Plan } from "../plan/plan.js";
import { Scope } from "./scope.js";
import type { Context, NameLookup, ScopeColumn, SqlSettings } from "./scope.js";
import type { Subqueries } from "./subqueries.js";

export interface Relation {
  plan: Plan;
  scope: Scope;
}

/** What the clauses of a query need from the enclosing statement. */
export interface QueryEnvironment {
  /** Appends a serial number to a name, so that every column in the statement has a unique one. */
  freshName: (name: string) => string;
  subqueries: Subqueries;
  /** Finds a table by name, among those of WITH and those that the caller gave. */
  table: (name: string) => Plan;
  /** Finds a file that the statement names by its path. */
  file: (path: string) => Plan;
  /** Records the plan that has these columns, whose nested values can then be followed to their files. */
  trackShapes: (plan: Plan) => void;
  settings: SqlSettings;
  /** Plans a nested query. */
  query: (query: SqlQuery) => Plan;
  /**
   * The context for translating expressions over a scope. The default fallback refuses the columns of an outer query.
   */
  context: (scope: Scope, fallback?: NameLookup) => Context;
}

/** Puts the columns under the alias's table name, and renames the first of them by the alias's column list. */
export function applyAlias(alias: SqlAlias, columns: readonly Named[]): ScopeColumn[] {
  if (alias.columns.length > columns.length)
    throw badQuery(`${alias.name} is given ${alias.columns.length} names for its ${columns.length} columns`);
  return columns.map(({ name, node }, index) => ({ table: alias.name, name: alias.columns[index] ?? name, node }));
}

/** Gives the plan's columns unique names, and a scope in which they have their SQL names under the alias. */
export function createRelation(plan: Plan, alias: SqlAlias, environment: QueryEnvironment): Relation {
  const visible = applyAlias(
    alias,
    getColumnNames(plan).map((name) => ({ name, node: column(name) })),
  );
  const names = visible.map(({ name }) => environment.freshName(name));
  const renamed = renameColumns(plan, names);
  environment.trackShapes(renamed);
  return { plan: renamed, scope: new Scope(withNodes(visible, names.map(column))) };
}
