// Plans aggregates with an order of their own, as in `collect_list(item ORDER BY time)`. Each becomes a window function
// over its whole group, whose value the grouping then takes from the group's first row.
import { at, spans } from "../../base/collections.js";
import type { Grouping } from "./grouping-sets.js";
import {
  aggregate,
  call,
  chainConditions,
  describeNode,
  getArgs,
  isCall,
  listSubexpressions,
  literal,
  rewriteAll,
  stripSerial,
} from "./nodes.js";
import type { AggregateNode, Node } from "./nodes.js";
import { filter } from "./plan.js";
import type { SortKey } from "./plan.js";
import { getDefinition } from "./registry.js";
import { applyWindow, planWindows } from "./windows.js";

/** A placeholder, as an aggregate's last argument. It has three arguments for each key: its value, and its direction. */
const ORDER = "#order";

export function withOrder(node: AggregateNode, order: readonly SortKey[]): AggregateNode {
  const args = order.flatMap((key) => [key.node, literal(key.descending), literal(key.nullsFirst)]);
  const keys = order.map((key) => describeNode(key.node, stripSerial) + (key.descending ? " desc" : ""));
  return { ...node, args: [...node.args, { ...call(ORDER, ...args), label: `order by ${keys.join(", ")}` }] };
}

function readOrder(placeholder: Node): SortKey[] {
  const args = getArgs(placeholder);
  const isSet = (flag: Node): boolean => flag.kind === "literal" && flag.value === true;
  return spans(args.length, 3).map(([start]) => ({
    node: at(args, start),
    descending: isSet(at(args, start + 1)),
    nullsFirst: isSet(at(args, start + 2)),
  }));
}

export function planOrderedAggregates({ input, keys, nodes }: Grouping): Grouping {
  const values: Node[] = [];
  const firstRows: Node[] = [];
  const findOrder = (node: Node): Node | undefined =>
    node.kind === "aggregate" ? node.args.find((arg) => isCall(arg, ORDER)) : undefined;
  const aggregates = listSubexpressions(nodes).filter((node): node is AggregateNode => node.kind === "aggregate");
  const ordered = aggregates.filter(findOrder);
  if (ordered.length === 0) return { input, keys, nodes };
  for (const node of ordered) {
    const window = { partition: keys, order: readOrder(at(node.args, node.args.length - 1)) };
    const frame = { unit: "rows", start: -Infinity, end: Infinity } as const;
    const value = applyWindow({ ...node, args: node.args.slice(0, -1) }, { ...window, frame });
    const isFirst = call("=", applyWindow(call("row_number"), window), literal(1));
    firstRows.push(isFirst);
    // On Spark, every row would otherwise carry its group's whole list.
    values.push(call("case", isFirst, value, literal(null)));
  }
  const windowed = planWindows(input, [...values, chainConditions("or", firstRows)]);
  // Only an aggregate without an order needs the other rows.
  const needed = ordered.length < aggregates.length ? [] : windowed.nodes.slice(-1);
  const rewritten = rewriteAll(nodes, (node) => {
    const value = windowed.nodes[ordered.indexOf(node as AggregateNode)];
    if (!value || node.kind !== "aggregate") return undefined;
    const first = aggregate("first", [value, literal(true)]);
    // Only a grouping without keys can have a group without rows.
    return keys.length === 0 && getDefinition(node.name, "aggregate").empty === "list"
      ? call("or_empty", first)
      : first;
  });
  return { input: filter(windowed.plan, needed), keys, nodes: rewritten };
}
