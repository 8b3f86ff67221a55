// Plans ROLLUP, CUBE and GROUPING SETS as one plain grouping. Each row is repeated for each set, by a cross join, and the
// keys that the set leaves out become null. The local engine groups before it repeats (exec/early-groups.ts).
import { at } from "../../base/collections.js";
import { planLiteralTable } from "./literal-table.js";
import { badQuery, call, column, createNodeKeyer, describeNode, literal, rewriteAll, stripSerial } from "./nodes.js";
import type { Node } from "./nodes.js";
import { createNamer, getColumnNames, passThrough } from "./plan.js";
import type { Plan } from "./plan.js";

/** The aggregate that `grouping` and `grouping_id` are until they are planned. */
export const GROUPING_ID = "grouping_id";

/** The input and the keys of a grouping, and the expressions that are computed from its groups. */
export interface Grouping {
  input: Plan;
  keys: Node[];
  nodes: Node[];
}

/** `sets` has the indices of each set's keys. */
export function expandGroupingSets({ input, keys, nodes }: Grouping, sets: readonly (readonly number[])[]): Grouping {
  const nodeKey = createNodeKeyer();
  const freshName = createNamer(input);
  const distinctKeys = new Map(keys.map((key) => [nodeKey(key), key]));
  const parts = Array.from(distinctKeys, ([id, node]) => {
    const name = freshName("key");
    const flag = freshName("is_kept");
    const keptBy = sets.map((set) => set.some((index) => nodeKey(at(keys, index)) === id));
    return { id, node, name, flag, keptBy, masked: call("case", column(flag), column(name), literal(null)) };
  });
  const set = freshName("set");
  const right = planLiteralTable(
    [set, ...parts.map(({ flag }) => flag)],
    sets.map((_, index) => [literal(index), ...parts.map(({ keptBy }) => literal(at(keptBy, index)))]),
  );
  const findPart = (node: Node): (typeof parts)[number] | undefined => parts.find(({ id }) => id === nodeKey(node));
  // The result has a bit for each key, the first one highest, which is 1 if the set leaves the key out.
  const computeId = (args: readonly Node[]): Node => {
    const asked = args.map((arg) => {
      const part = findPart(arg);
      if (part) return part;
      throw badQuery(`grouping takes the keys of the groups, and ${describeNode(arg, stripSerial)} is none`);
    });
    const bits = asked.length > 0 ? asked : parts;
    const findId = (index: number): number => bits.reduce((id, { keptBy }) => 2 * id + Number(!keptBy[index]), 0);
    const ids = call("array", ...sets.map((_, index) => literal(findId(index))));
    return call("get", ids, column(set));
  };
  const rewritten = rewriteAll(nodes, (node) => {
    if (node.kind === "aggregate") return node.name === GROUPING_ID ? computeId(node.args) : node;
    return node.kind === "literal" ? undefined : findPart(node)?.masked;
  });
  const left: Plan = {
    kind: "project",
    input,
    outputs: [...passThrough(getColumnNames(input)), ...parts.map(({ name, node }) => ({ name, node }))],
  };
  return {
    input: { kind: "join", type: "left", left, right },
    keys: [...parts.map(({ masked }) => masked), column(set)],
    // A constant is a key only where it stands alone.
    nodes: rewritten.map((node) => (node.kind === "literal" ? (findPart(node)?.masked ?? node) : node)),
  };
}
