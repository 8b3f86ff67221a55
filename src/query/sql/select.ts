// Plans one SELECT, by adding steps in SQL's logical order:
// 1. WHERE;
// 2. GROUP BY and HAVING;
// 3. subqueries, window functions, QUALIFY and generators;
// 4. DISTINCT, ORDER BY and LIMIT.
//
// A correlated subquery is first joined with its domain, the distinct outer values (see `subqueries.ts`). Each step
// must then work on each domain row separately, so the domain's columns are added to the group keys and window
// partitions, and LIMIT becomes a filter on `row_number`.
import { at } from "../../base/collections.js";
import { makeNamesDistinct } from "../../formats/reading/reader.js";
import { planGenerators } from "../plan/generators.js";
import { planGrouping, coalesceEmptyGroup } from "../plan/grouping.js";
import {
  badQuery,
  call,
  column,
  conjoin,
  hasAggregate,
  listColumnRefs,
  splitConjuncts,
  literal,
  createNodeKeyer,
  listSubexpressions,
  stripSerial,
  rewriteAll,
} from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import {
  distinct,
  equateColumns,
  filter,
  isGenerator,
  addLimit,
  getColumnNames,
  getNodes,
  passThrough,
  project,
  withNodes,
} from "../plan/plan.js";
import type { Named, Plan, PlanOf, SortKey } from "../plan/plan.js";
import { applyWindow, hasWindow, planWindows } from "../plan/windows.js";
import type { Clauses } from "./clauses.js";
import type { QueryEnvironment } from "./relations.js";
import { unsupported } from "./parse.js";
import { hasSubquery } from "./subqueries.js";
import type { BoundQuery, Unnested } from "./subqueries.js";

export interface SelectModifiers {
  isDistinct: boolean;
  limit: number;
  offset: number;
}

/**
 * An aggregate without GROUP BY gives one row even for no input. This left join restores that row for each domain row
 * without a group.
 */
function restoreEmptyGroups(groups: PlanOf<"aggregate">, domain: Plan): Plan {
  const pairs = getColumnNames(domain).map((name, index) => [name, at(groups.keys, index).name] as const);
  const joined: Plan = {
    kind: "join",
    type: "left",
    left: domain,
    right: groups,
    condition: equateColumns(pairs, "<=>"),
  };
  const values = groups.aggregates.map((item) => ({ name: item.name, node: coalesceEmptyGroup(item) }));
  return project(joined, [
    ...pairs.map(([domainColumn, key]) => ({ name: key, node: column(domainColumn) })),
    ...values,
  ]);
}

/** The plan so far, and the expressions that remain to be computed over its columns. */
class SelectBuilder {
  outputs: Node[];
  order: SortKey[];
  having: Node[];
  qualify: Node[];
  /** The domain's columns. */
  outer: Node[] = [];

  constructor(
    public plan: Plan,
    clauses: Clauses,
    private readonly environment: QueryEnvironment,
  ) {
    this.outputs = getNodes(clauses.outputs);
    this.order = clauses.order;
    this.having = clauses.having ? [clauses.having] : [];
    this.qualify = clauses.qualify ? [clauses.qualify] : [];
  }

  private get pending(): Node[] {
    return [...this.outputs, ...getNodes(this.order), ...this.having, ...this.qualify, ...this.outer];
  }

  /** Adds a step to the plan, and replaces every pending expression by the step's rewrite of it. */
  private advance(step: (plan: Plan, nodes: Node[]) => { plan: Plan; nodes: Node[] }): void {
    const { plan, nodes } = step(this.plan, this.pending);
    this.plan = plan;
    this.outputs = nodes.splice(0, this.outputs.length);
    this.order = withNodes(this.order, nodes.splice(0, this.order.length));
    this.having = nodes.splice(0, this.having.length);
    this.qualify = nodes.splice(0, this.qualify.length);
    this.outer = nodes;
  }

  /**
   * Subqueries and `rand()` in the keys, or inside an aggregate, must be computed before grouping. Returns the
   * rewritten keys.
   */
  private computeBeforeGrouping(keys: Node[]): Node[] {
    const early = [
      ...keys,
      ...listSubexpressions(this.pending).flatMap((part) => (part.kind === "aggregate" ? part.args : [])),
    ];
    const attached = this.environment.subqueries.attach(this.plan, early);
    const ready = planWindows(attached.plan, attached.nodes);
    if (ready.plan === this.plan) return keys;
    const nodeKey = createNodeKeyer();
    const replacements = new Map(early.map((node, index) => [nodeKey(node), at(ready.nodes, index)]));
    const keyIds = new Set(keys.map(nodeKey));
    const replace = (node: Node): Node | undefined => {
      if (node.kind === "aggregate")
        return { ...node, args: node.args.map((arg) => replacements.get(nodeKey(arg)) ?? arg) };
      return keyIds.has(nodeKey(node)) ? replacements.get(nodeKey(node)) : undefined;
    };
    this.advance((_, nodes) => ({ plan: ready.plan, nodes: rewriteAll(nodes, replace) }));
    return ready.nodes.slice(0, keys.length);
  }

  /** Adds GROUP BY and HAVING. `written` has the query's own keys, to which the domain's columns are added. */
  addGrouping(written: Node[], writtenSets: Clauses["sets"], domain: Plan | undefined): void {
    const keys = [...this.outer, ...this.computeBeforeGrouping(written)];
    if (writtenSets && domain) throw unsupported("grouping sets in a subquery that names the outer query's columns");
    this.advance((input, pending) => {
      const { plan, nodes } = planGrouping(input, keys, pending, { displayName: stripSerial, sets: writtenSets });
      return { plan: domain && written.length === 0 ? restoreEmptyGroups(plan, domain) : plan, nodes };
    });
    this.plan = this.environment.subqueries.filter(this.plan, this.having.pop(), "HAVING");
  }

  /**
   * Adds the steps for subqueries, window functions, QUALIFY and generators. After them, every pending expression
   * depends on one row only.
   */
  addDerivedColumns(): void {
    const { subqueries } = this.environment;
    const { outer } = this;
    const partitionByDomain = (node: Node, rewriteInner: (inner: Node) => Node): Node | undefined => {
      if (node.kind !== "window" || outer.length === 0) return undefined;
      const layout = { ...node.layout, partitionKeys: node.layout.partitionKeys + outer.length };
      return { ...node, layout, args: node.args.map(rewriteInner).toSpliced(layout.argCount, 0, ...outer) };
    };
    this.advance((plan, nodes) => subqueries.attach(plan, rewriteAll(nodes, partitionByDomain)));
    this.advance(planWindows);
    this.plan = subqueries.filter(this.plan, this.qualify.pop(), "QUALIFY");
    this.advance(planGenerators);
  }

  /** Projects the plan to these expressions, dropping all other columns. */
  private keepOnly(kept: readonly Node[]): void {
    const nodeKey = createNodeKeyer();
    const columns = new Map<string, Named>();
    for (const node of kept)
      if (!columns.has(nodeKey(node))) columns.set(nodeKey(node), { name: this.environment.freshName("column"), node });
    const replaceWithColumn = (node: Node): Node | undefined => {
      const projected = columns.get(nodeKey(node));
      if (projected || node.kind !== "column") return projected && column(projected.name);
      throw badQuery("with DISTINCT, ORDER BY can use only the columns of the select list");
    };
    this.advance((plan, nodes) => ({
      plan: project(plan, [...columns.values()]),
      nodes: rewriteAll(nodes, replaceWithColumn),
    }));
  }

  /** Adds DISTINCT, ORDER BY and LIMIT. */
  finish({ isDistinct, limit, offset }: SelectModifiers): void {
    if (isDistinct) {
      this.keepOnly([...this.outputs, ...this.outer]);
      this.plan = distinct(this.plan);
    } else if (this.order.length > 0) this.keepOnly(this.pending);
    const isLimited = limit < Infinity || offset > 0;
    if (this.outer.length === 0) {
      if (this.order.length > 0) this.plan = { kind: "sort", input: this.plan, keys: this.order };
      if (isLimited) this.plan = addLimit(this.plan, limit, offset);
    } else if (isLimited) {
      const { plan, nodes } = planWindows(this.plan, [
        applyWindow(call("row_number"), { partition: this.outer, order: this.order }),
      ]);
      const number = at(nodes, 0);
      this.plan = filter(plan, [call("<", literal(offset), number), call("<=", number, literal(offset + limit))]);
    }
  }
}

/** If the query only filters its tables, and only its WHERE and its outputs read outer values, takes it apart. */
function unnest(
  from: Plan,
  { outputs, keys, where, qualify }: Clauses,
  { limit, offset }: SelectModifiers,
  { subqueries }: QueryEnvironment,
): Unnested | undefined {
  const names = getColumnNames(from);
  const isInner = (node: Node): boolean => listColumnRefs([node]).every((name) => names.includes(name));
  const conditions = splitConjuncts(where);
  const correlated = conditions.filter((node) => !isInner(node));
  const values = getNodes(outputs);
  const isRowwise = (node: Node): boolean =>
    !hasSubquery(node) && !listSubexpressions([node]).some((part) => part.kind === "window" || isGenerator(part));
  const isPlain =
    !keys && !qualify && limit === Infinity && offset === 0 && [...values, ...correlated].every(isRowwise);
  if (!isPlain || conditions.some(hasWindow) || correlated.some(hasAggregate)) return undefined;
  const rows = subqueries.filter(from, conjoin(conditions.filter(isInner)), "WHERE");
  return { plan: { kind: "project", input: rows, outputs: passThrough(names) }, values, correlated };
}

/**
 * Prepares a SELECT over the plan of its FROM clause. The result has the output `names`, whether there is at most one
 * row for each domain row (`isSingle`), and `plan`, which builds the steps once any domain is known.
 */
export function bindSelect(
  from: Plan,
  clauses: Clauses,
  modifiers: SelectModifiers,
  environment: QueryEnvironment,
): BoundQuery {
  const { outputs, keys, where } = clauses;
  const names = makeNamesDistinct(outputs.map(({ name }) => name));
  return {
    names,
    isSingle:
      modifiers.limit <= 1 ||
      (keys?.length === 0 && !clauses.sets && !listSubexpressions(getNodes(outputs)).some(isGenerator)),
    unnest: () => unnest(from, clauses, modifiers, environment),
    plan(domain) {
      const rows: Plan = domain ? { kind: "join", type: "inner", left: from, right: domain } : from;
      const builder = new SelectBuilder(environment.subqueries.filter(rows, where, "WHERE"), clauses, environment);
      const outerNames = domain ? getColumnNames(domain) : [];
      builder.outer = outerNames.map(column);
      if (keys) builder.addGrouping(keys, clauses.sets, domain);
      builder.addDerivedColumns();
      builder.finish(modifiers);
      return project(
        builder.plan,
        withNodes(passThrough([...names, ...outerNames]), [...builder.outputs, ...builder.outer]),
      );
    },
  };
}
