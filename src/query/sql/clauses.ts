// Resolves the names in the clauses of one SELECT. A name may mean a column of the FROM tables, an alias from the
// select list, or a column of an outer query, and each clause has its own precedence.
import type { SqlExpr, SqlOrdering, SqlSelect } from "../../runtime/addon-types.js";
import { badQuery, listColumnRefs, hasAggregate, createNodeKeyer, rewrite } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import { getNodes } from "../plan/plan.js";
import type { Named, SortKey } from "../plan/plan.js";
import { hasWindow } from "../plan/windows.js";
import { translate, translateItem } from "./expressions.js";
import type { QueryEnvironment } from "./relations.js";
import { Scope } from "./scope.js";
import type { Context, NameLookup } from "./scope.js";

/** The clauses of a SELECT, translated to expressions. */
export interface Clauses {
  outputs: Named[];
  where?: Node;
  /** Absent if the rows are not grouped. */
  keys?: Node[];
  /** The indices of each grouping set's keys. */
  sets?: readonly (readonly number[])[];
  having?: Node;
  qualify?: Node;
  order: SortKey[];
}

class ClauseResolver {
  readonly outputs: Named[] = [];
  private readonly aliases = new Scope();
  private readonly context: Context;
  private readonly nodeKey = createNodeKeyer();

  constructor({ items, windows }: SqlSelect, scope: Scope, environment: QueryEnvironment, outer: NameLookup) {
    const fallback: NameLookup = (name) => this.findAlias(name) ?? outer(name);
    this.context = { ...environment.context(scope, fallback), windows };
    // An entry of the select list may use the aliases of earlier entries.
    for (const item of items) {
      const columns = translateItem(item, this.context);
      this.outputs.push(...columns);
      this.aliases.add(columns);
    }
  }

  private readonly findAlias: NameLookup = ({ name, table }) =>
    table ? undefined : this.aliases.findAll(name)[0]?.node;

  /** In GROUP BY and ORDER BY, a bare number means that entry of the select list. */
  private findByPosition(expr: SqlExpr): Node | undefined {
    if (expr.kind !== "number" || !/^\d+$/.test(expr.digits)) return undefined;
    const output = this.outputs[Number(expr.digits) - 1];
    if (!output) throw badQuery(`there is no column number ${expr.digits} in the select list`);
    return output.node;
  }

  resolveGroupKey(expr: SqlExpr): Node {
    return this.findByPosition(expr) ?? translate(expr, { ...this.context, refusesWindows: "GROUP BY" });
  }

  /**
   * Resolves HAVING, QUALIFY or ORDER BY, which can see the select list's aliases. If a name is both a column and an
   * alias:
   * - inside an aggregate, it means the column;
   * - otherwise with `prefersAlias`, it means the alias, unless it is part of a larger group key;
   * - otherwise it means the column, unless grouping has made that unavailable.
   */
  resolveAfterSelect(expr: SqlExpr, keys: readonly Node[] | undefined, prefersAlias = false): Node {
    // This maps each use of a name that is both a column and an alias from the column's node to the alias's.
    const alternatives = new Map<Node, Node>();
    const lookUp: NameLookup = (name) => {
      const alias = this.findAlias(name);
      if (alias && this.context.scope.findAll(name.name).length !== 1) return alias;
      const columnNode = this.context.lookUp(name);
      if (!columnNode || !alias) return columnNode;
      // A copy, so that this one occurrence of the column can be swapped for the alias below.
      const occurrence = { ...columnNode };
      alternatives.set(occurrence, alias);
      return occurrence;
    };
    const translated = translate(expr, { ...this.context, lookUp });
    if (alternatives.size === 0 || (!keys && !prefersAlias)) return translated;
    const groupKeyIds = new Set(keys?.map(this.nodeKey));
    return rewrite(translated, (node) => {
      const isKept =
        node.kind === "aggregate" || (groupKeyIds.has(this.nodeKey(node)) && !(prefersAlias && alternatives.has(node)));
      return isKept ? node : alternatives.get(node);
    });
  }

  resolveOrdering({ by, ...direction }: SqlOrdering, keys: readonly Node[] | undefined): SortKey {
    const alias = by.kind === "name" ? this.findAlias(by) : undefined;
    return {
      ...direction,
      node: alias ?? this.findByPosition(by) ?? this.resolveAfterSelect(by, keys, this.context.dialect === "spark"),
    };
  }
}

/**
 * Translates every clause but FROM. `scope` has the FROM clause's columns, `order` is the ORDER BY that follows the
 * SELECT, and `outer` looks up the names of an enclosing query.
 */
export function resolveClauses(
  select: SqlSelect,
  order: readonly SqlOrdering[],
  scope: Scope,
  environment: QueryEnvironment,
  outer: NameLookup,
): Clauses {
  const resolver = new ClauseResolver(select, scope, environment, outer);
  const { outputs } = resolver;
  const isKey = (node: Node): boolean => !hasAggregate(node) && !hasWindow(node) && listColumnRefs([node]).length > 0;
  // GROUP BY ALL groups by every entry without an aggregate. As in Spark, a column named `all` takes precedence over
  // the keyword.
  const groupAll = (): Node[] => (scope.find("all") ? [scope.resolve("all").node] : getNodes(outputs).filter(isKey));
  const written = select.groupsByAll ? groupAll() : select.groups.map((expr) => resolver.resolveGroupKey(expr));
  const isGrouped =
    written.length > 0 || Boolean(select.having ?? select.groupingSets) || getNodes(outputs).some(hasAggregate);
  const keys = isGrouped ? written : undefined;
  const clauses = {
    outputs,
    keys,
    sets: select.groupingSets ?? undefined,
    where: select.filter
      ? translate(select.filter, { ...environment.context(scope, outer), refusesWindows: "WHERE" })
      : undefined,
    having: select.having ? resolver.resolveAfterSelect(select.having, keys) : undefined,
    qualify: select.qualify ? resolver.resolveAfterSelect(select.qualify, keys) : undefined,
    order: [...order, ...select.order].map((ordering) => resolver.resolveOrdering(ordering, keys)),
  };
  // An aggregate in ORDER BY alone also makes all rows one group.
  return isGrouped || !getNodes(clauses.order).some(hasAggregate) ? clauses : { ...clauses, keys: [] };
}
