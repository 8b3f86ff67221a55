// Plans GROUP BY: splits expressions into an aggregate step and what is computed from its results.
import { at } from "../../base/collections.js";
import { planGenerators } from "./generators.js";
import { GROUPING_ID, expandGroupingSets } from "./grouping-sets.js";
import {
  aggregate,
  badQuery,
  call,
  column,
  describeNode,
  hasAggregate,
  literal,
  createNodeKeyer,
  rewrite,
  rewriteAll,
} from "./nodes.js";
import type { AggregateNode, Node } from "./nodes.js";
import { planOrderedAggregates } from "./ordered-aggregates.js";
import { checkColumns, checkRowwise, getColumnNames } from "./plan.js";
import type { Named, PlanOf, Plan } from "./plan.js";
import { getDefinition, paramAt } from "./registry.js";

/** Applies `FILTER (WHERE condition)` to the expression's outermost aggregates. */
export function applyAggregateFilter(node: Node, condition: Node): Node {
  return rewrite(node, (part) => {
    if (part.kind !== "aggregate") return undefined;
    const definition = getDefinition(part.name, "aggregate");
    // `first` and `last` keep nulls unless their setting is true. Their `filtered` variant takes the condition itself.
    const keepsNulls = !part.args.slice(1).some((setting) => setting.kind === "literal" && setting.value === true);
    if (definition.filtered && keepsNulls) return aggregate(definition.filtered, [at(part.args, 0), condition]);
    // Other aggregates skip nulls, so their arguments become null in the rejected rows. Constant settings stay as they
    // are.
    const nullUnlessKept = (arg: Node, index: number): Node =>
      paramAt(definition, index)?.value ? arg : call("case", condition, arg, literal(null));
    return { ...part, args: (part.args.length > 0 ? part.args : [literal(1)]).map(nullUnlessKept) };
  });
}

/**
 * Reads an aggregate's column after an outer join. A null there means a group without rows, and becomes the aggregate's
 * empty value.
 */
export function coalesceEmptyGroup({ name, node }: Named<AggregateNode>): Node {
  const { empty } = getDefinition(node.name, "aggregate");
  if (empty === undefined) return column(name);
  return empty === "list" ? call("or_empty", column(name)) : call("coalesce", column(name), literal(empty));
}

/**
 * Builds the aggregate step for the keys and for every distinct aggregate in `givenNodes`, and rewrites those nodes to
 * read the step's columns. `displayName` formats a column's name for error messages, and `sets` has the indices
 * of each grouping set's keys.
 */
export function planGrouping(
  source: Plan,
  givenKeys: readonly Node[],
  givenNodes: readonly Node[],
  { displayName, sets }: { displayName?: (name: string) => string; sets?: readonly (readonly number[])[] } = {},
): { plan: PlanOf<"aggregate">; nodes: Node[] } {
  const generated = planGenerators(source, [...givenKeys, ...givenNodes], givenKeys);
  const plain = { input: generated.plan, keys: generated.nodes.splice(0, givenKeys.length), nodes: generated.nodes };
  checkRowwise(plain.keys, getColumnNames(plain.input), "a group's key");
  checkColumns(plain.nodes, getColumnNames(plain.input));
  const { input, keys: keyNodes, nodes } = planOrderedAggregates(sets ? expandGroupingSets(plain, sets) : plain);
  const nodeKey = createNodeKeyer();
  const keys = new Map(keyNodes.map((node, index) => [nodeKey(node), { name: `key#${index}`, node }]));
  const aggregates = new Map<string, Named<AggregateNode>>();
  const replaceWithGroupColumn = (node: Node): Node | undefined => {
    const id = nodeKey(node);
    if (node.kind === "aggregate" && !aggregates.has(id)) {
      if (node.name === GROUPING_ID) throw badQuery("grouping needs ROLLUP, CUBE or GROUPING SETS in GROUP BY");
      if (node.args.some(hasAggregate))
        throw badQuery(`${node.name} has another aggregate inside it. Aggregate in two steps.`);
      checkRowwise(node.args, getColumnNames(input), `the arguments of ${node.name}`);
      aggregates.set(id, { name: `value#${aggregates.size}`, node });
    }
    // A literal is never replaced by a key's column, since a function may need it as a constant setting.
    const computed = node.kind === "literal" ? undefined : (keys.get(id) ?? aggregates.get(id));
    if (computed || node.kind !== "column") return computed && column(computed.name);
    const name = describeNode(node, displayName);
    throw badQuery(
      `${name} is neither a key of the groups nor inside an aggregate. Group by it, or use first(${name}).`,
    );
  };
  const rewritten = rewriteAll(nodes, replaceWithGroupColumn);
  return {
    plan: { kind: "aggregate", input, keys: [...keys.values()], aggregates: [...aggregates.values()] },
    nodes: rewritten,
  };
}
