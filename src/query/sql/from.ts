// Plans the FROM clause: tables, derived tables, joins and lateral views. The result is a plan, plus the scope that
// maps SQL's names to that plan's columns.
import { parse } from "node:path";
import { at } from "../../base/collections.js";
import type { SqlAlias, SqlCall, SqlJoin, SqlLateralView } from "../../runtime/addon-types.js";
import { listGeneratorColumns, planGenerators } from "../plan/generators.js";
import { joinOnCondition, mergeKeyColumns } from "../plan/joins.js";
import { ONE_ROW } from "../plan/literal-table.js";
import { conjoin, call, column, literal } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import { isGenerator, getColumnNames, getNodes, renameColumns, withNodes } from "../plan/plan.js";
import type { Plan } from "../plan/plan.js";
import { translate } from "./expressions.js";
import { unsupported } from "./parse.js";
import { applyAlias, createRelation } from "./relations.js";
import type { QueryEnvironment, Relation } from "./relations.js";
import { Scope } from "./scope.js";
import type { ScopeColumn, SqlSettings } from "./scope.js";
import { hasSubquery } from "./subqueries.js";
import { pivotRelation, planRange, sampleRelation } from "./table-forms.js";
import { Synonyms } from "./synonyms.js";

/** Explodes the relation by a generator, and adds the generated columns to its scope. */
function addLateralView(
  { plan, scope }: Relation,
  written: SqlCall,
  alias: SqlAlias,
  isOuter: boolean,
  environment: QueryEnvironment,
): Relation {
  const name = isOuter && !written.name.endsWith("_outer") ? `${written.name}_outer` : written.name;
  const generator =
    /explode/.test(name) && translate({ kind: "call", call: { ...written, name } }, environment.context(scope));
  if (!generator || !isGenerator(generator)) throw unsupported(`the table function ${written.name}`, written.place);
  const columns = applyAlias(alias, listGeneratorColumns(generator));
  const attached = environment.subqueries.attach(plan, getNodes(columns));
  const exploded = planGenerators(attached.plan, attached.nodes);
  // The generator's column names are unique only within its input, so they are replaced by names unique in the
  // statement.
  const known = new Set(getColumnNames(plan));
  const added = new Map(
    getColumnNames(exploded.plan)
      .filter((columnName) => !known.has(columnName))
      .map((columnName) => [columnName, environment.freshName("element")]),
  );
  const outputs = exploded.nodes.map((node, index) => {
    const columnName = node.kind === "column" ? node.name : "";
    added.set(columnName, environment.freshName(at(columns, index).name));
    return column(added.get(columnName) ?? columnName);
  });
  const renamed = renameColumns(
    exploded.plan,
    getColumnNames(exploded.plan).map((columnName) => added.get(columnName) ?? columnName),
  );
  environment.trackShapes(renamed);
  return {
    plan: renamed,
    scope: new Scope([...scope.columns, ...withNodes(columns, outputs)]),
  };
}

/** Plans one item of FROM by itself, before it is joined to the items on its left. */
function planSource({ source, alias }: SqlJoin, environment: QueryEnvironment): Relation {
  const named = (name: string): SqlAlias => alias ?? { name, columns: [] };
  switch (source.kind) {
    case "table":
      return createRelation(environment.table(source.name), named(source.name), environment);
    case "query":
      return createRelation(environment.query(source.query), named(""), environment);
    case "file":
      return createRelation(environment.file(source.path), named(parse(source.path).name), environment);
    case "sample":
      return sampleRelation(planSource(source.input, environment), source, environment);
    case "pivot":
      return createRelation(
        pivotRelation(planSource(source.input, environment), source, environment),
        named(""),
        environment,
      );
    case "generator":
      if (source.call.name === "range")
        return createRelation(planRange(source.call, environment), named("range"), environment);
      return addLateralView({ plan: ONE_ROW, scope: new Scope() }, source.call, named(""), false, environment);
    case "joins": {
      const { plan, scope } = joinAll(source.joins, environment);
      return {
        plan,
        scope: alias
          ? new Scope(
              applyAlias(
                alias,
                scope.columns.filter(({ isHidden }) => !isHidden),
              ),
            )
          : scope,
      };
    }
  }
}

/** The pairs of columns that USING or NATURAL equates. */
function findKeyPairs(
  left: Scope,
  right: Scope,
  { using, isNatural }: SqlJoin,
  { synonyms = new Synonyms() }: SqlSettings,
): (readonly [ScopeColumn, ScopeColumn])[] {
  const isShared = ({ name, isHidden }: ScopeColumn): boolean =>
    !isHidden && synonyms.findInUse(name, (spelling) => right.findAll(spelling)[0]) !== undefined;
  const names = isNatural ? left.columns.filter(isShared).map(({ name }) => name) : using;
  return names.map((name) => [left.resolve(name, synonyms), right.resolve(name, synonyms)] as const);
}

/**
 * A subquery in the ON of an inner join becomes a filter above it. For other joins, it is attached to the side whose
 * columns it reads.
 */
function planJoinOn(
  left: Plan,
  right: Plan,
  condition: Node,
  how: SqlJoin["how"],
  { subqueries }: QueryEnvironment,
): Plan {
  if (!hasSubquery(condition)) return joinOnCondition(left, right, condition, how);
  if (how === "inner")
    return subqueries.filter(joinOnCondition(left, right, literal(true), how), condition, "a join's condition");
  const withLeft = subqueries.attach(left, [condition]);
  const withRight = subqueries.attach(right, withLeft.nodes);
  if (withRight.nodes.some(hasSubquery))
    throw unsupported("a subquery that names both sides of an outer join, in its ON");
  return joinOnCondition(withLeft.plan, withRight.plan, at(withRight.nodes, 0), how);
}

/** Joins one item of FROM, as the parser gave it in `written`, to the relation of all the items before it. */
function join(left: Relation, written: SqlJoin, environment: QueryEnvironment): Relation {
  const { source, alias, how, on } = written;
  if (source.kind === "generator" && source.call.name !== "range") {
    if (
      !(how === "inner" || how === "left") ||
      written.isNatural ||
      written.using.length > 0 ||
      (on && !(on.kind === "boolean" && on.value))
    )
      throw unsupported(`this join with ${source.call.name}; use LATERAL VIEW, and then WHERE`, source.call.place);
    return addLateralView(left, source.call, alias ?? { name: "", columns: [] }, how === "left", environment);
  }
  const right = planSource(written, environment);
  const pairs = findKeyPairs(left.scope, right.scope, written, environment.settings);
  const both = [...left.scope.columns, ...right.scope.columns];
  const condition = on
    ? translate(on, { ...environment.context(new Scope(both)), refusesWindows: "ON" })
    : conjoin(pairs.map(([a, b]) => call("=", a.node, b.node)));
  const plan = planJoinOn(left.plan, right.plan, condition ?? literal(true), how, environment);
  if (how === "semi" || how === "anti") return { plan, scope: left.scope };
  // USING merges each pair of keys into one column. The originals stay reachable by their qualified names.
  const merged = pairs.map(([a, b]) => ({ name: a.name, node: mergeKeyColumns(a.node, b.node, how) }));
  const hidden = new Set(pairs.flat());
  return {
    plan,
    scope: new Scope([
      ...merged,
      ...both.map((original) => (hidden.has(original) ? { ...original, isHidden: true } : original)),
    ]),
  };
}

function joinAll([first, ...others]: readonly SqlJoin[], environment: QueryEnvironment): Relation {
  if (!first) return { plan: ONE_ROW, scope: new Scope() };
  return others.reduce((left, written) => join(left, written, environment), planSource(first, environment));
}

export function planFrom(
  joins: readonly SqlJoin[],
  views: readonly SqlLateralView[],
  environment: QueryEnvironment,
): Relation {
  return views.reduce(
    (left, view) => addLateralView(left, view.call, view.alias, view.isOuter, environment),
    joinAll(joins, environment),
  );
}
