import { at, sum } from "../collections.js";
import { rowCount } from "../columns/table.js";
import { RateloomError } from "../errors.js";
import { aggregate, call, column, columnsOf, conjuncts, describeNode, literal, plainName, rewrite } from "./nodes.js";
import type { AggregateNode, Node } from "./nodes.js";
import { distinct, equalities, filter, inputsOf, mapInputs, namesOf, passThrough } from "./plan.js";
import type { JoinKey, Named, Plan, PlanOf } from "./plan.js";

/** Enough to tell which side of a join is the smaller. */
function estimateRows(plan: Plan): number {
  if (plan.kind === "scan") return plan.source.reader.rows;
  if (plan.kind === "table") return rowCount(plan.table);
  const inputs = inputsOf(plan).map(estimateRows);
  if (plan.kind === "limit") return Math.min(plan.count, at(inputs, 0));
  if (plan.kind === "aggregate") return plan.keys.length > 0 ? at(inputs, 0) / 16 : 1;
  return plan.kind === "union" ? sum(inputs) : plan.kind === "produce" ? Infinity : Math.max(...inputs);
}

function isOver(node: Node, plan: Plan): boolean {
  const names = namesOf(plan);
  return columnsOf([node]).every((name) => names.includes(name));
}

function split<T>(items: readonly T[], test: (item: T) => boolean): [yes: T[], no: T[]] {
  return [items.filter(test), items.filter((item) => !test(item))];
}

function asKey(node: Node, left: Plan, right: Plan): JoinKey | undefined {
  if (node.kind !== "call" || (node.name !== "=" && node.name !== "<=>")) return undefined;
  const a = at(node.args, 0);
  const b = at(node.args, 1);
  const nullsMatch = node.name === "<=>";
  if (isOver(a, left) && isOver(b, right)) return { left: a, right: b, nullsMatch };
  return isOver(b, left) && isOver(a, right) ? { left: b, right: a, nullsMatch } : undefined;
}

/** Leaves only inner, left, semi and anti joins on keys. Their right side is the one that is held in memory. */
function planJoin(join: PlanOf<"join">, above: Node[]): Plan {
  const { left, right, type } = join;
  const swapped = (newType: "left" | "inner" | "anti"): Plan => ({ ...join, left: right, right: left, type: newType });
  const reordered = (input: Plan, nulls: string[] = []): Plan => ({
    kind: "project",
    input,
    outputs: namesOf(join).map((name) => ({ name, node: nulls.includes(name) ? literal(null) : column(name) })),
  });
  if (type === "right") return pushDown(reordered(swapped("left")), above);
  if (type === "full")
    return pushDown(
      { kind: "union", inputs: [{ ...join, type: "left" }, reordered(swapped("anti"), namesOf(left))] },
      above,
    );
  if (type === "inner" && estimateRows(right) > 4 * Math.max(estimateRows(left), 1 << 14))
    return pushDown(reordered(swapped("inner")), above);

  const own = conjuncts(join.condition);
  const [toLeft, notLeft] = split(type === "inner" ? [...own, ...above] : above, (node) => isOver(node, left));
  const [toRight, matching] = split(type === "inner" ? notLeft : own, (node) => isOver(node, right));
  const [gates, twoSided] = split(matching, (node) => isOver(node, left));
  const keys = twoSided.flatMap((node) => asKey(node, left, right) ?? []);
  // A left row that fails its own part of the condition matches nothing, but an outer join keeps it.
  keys.push(...gates.map((node) => ({ left: node, right: literal(true), nullsMatch: false })));
  const residual = twoSided.filter((node) => !asKey(node, left, right));
  if (type !== "inner" && residual[0]) {
    const condition = describeNode(residual[0], plainName);
    throw new RateloomError(
      "UNSUPPORTED",
      `an outer, semi or anti join can compare its two sides only for equality, not by ${condition}`,
    );
  }
  return filter(
    { kind: "join", type, left: pushDown(left, toLeft), right: pushDown(right, toRight), keys },
    type === "inner" ? residual : notLeft,
  );
}

/** An aggregate over distinct values, or into a list, as a plan of its own. Its columns are `keys`, then `name`. */
function planApart(input: Plan, keys: Named[], { name, node }: Named<AggregateNode>): Plan {
  const values = node.args.map((arg, index) => ({ name: index === 0 ? name : `${name}#${index}`, node: arg }));
  const present = values.map((value) => call("not", call("isnull", column(value.name))));
  const rows = filter({ kind: "project", input, outputs: [...keys, ...values] }, present);
  const names = keys.map((key) => key.name);
  const isSet = node.distinct || node.name === "collect_set";
  if (!node.name.startsWith("collect")) {
    return {
      kind: "aggregate",
      input: distinct(rows),
      keys: passThrough(names),
      aggregates: [{ name, node: aggregate(node.name, [column(name)]) }],
    };
  }
  const order = (isSet ? [...names, name] : names).map((key) => ({
    node: column(key),
    descending: false,
    nullsFirst: true,
  }));
  const sorted: Plan = order.length > 0 ? { kind: "sort", input: isSet ? distinct(rows) : rows, keys: order } : rows;
  return { kind: "collect", input: sorted, keys: names, value: name };
}

function planAggregate(plan: PlanOf<"aggregate">): Plan {
  const [apart, plain] = split(plan.aggregates, ({ node }) => node.distinct || node.name.startsWith("collect"));
  if (apart.length === 0) return { ...plan, input: pushDown(plan.input, []) };
  const joined = apart.reduce<Plan>(
    (left, item) => {
      const keys = plan.keys.map(({ name, node }) => ({ name: `${name}#${item.name}`, node }));
      const condition = equalities(
        plan.keys.map(({ name }, index) => [name, at(keys, index).name] as const),
        "<=>",
      );
      return { kind: "join", type: "left", left, right: planApart(plan.input, keys, item), condition };
    },
    { ...plan, aggregates: plain },
  );
  const outputs = namesOf(plan).map((name) => {
    const kind = apart.find((item) => item.name === name)?.node.name;
    const node =
      kind === "count"
        ? call("coalesce", column(name), literal(0))
        : kind?.startsWith("collect")
          ? call("or_empty", column(name))
          : column(name);
    return { name, node };
  });
  return pushDown({ kind: "project", input: joined, outputs }, []);
}

/** Applies the conditions as far down the plan as they can go. */
function pushDown(plan: Plan, conditions: Node[]): Plan {
  switch (plan.kind) {
    case "filter":
      return pushDown(plan.input, [...conjuncts(plan.condition), ...conditions]);
    case "project": {
      const definition = (node: Node): Node | undefined =>
        node.kind === "column" ? plan.outputs.find(({ name }) => name === node.name)?.node : undefined;
      return {
        ...plan,
        input: pushDown(
          plan.input,
          conditions.map((node) => rewrite(node, definition)),
        ),
      };
    }
    case "join":
      return planJoin(plan, conditions);
    case "aggregate":
      return filter(planAggregate(plan), conditions);
    case "sort":
      return { ...plan, input: pushDown(plan.input, conditions) };
    case "explode": {
      const [after, before] = split(conditions, (node) => columnsOf([node]).includes(plan.column));
      return filter({ ...plan, input: pushDown(plan.input, before) }, after);
    }
    case "limit":
      return filter({ ...plan, input: limitSort(pushDown(plan.input, []), plan.offset + plan.count) }, conditions);
    default:
      return filter(
        mapInputs(plan, (input) => pushDown(input, [])),
        conditions,
      );
  }
}

function limitSort(plan: Plan, most: number): Plan {
  if (plan.kind === "project") return { ...plan, input: limitSort(plan.input, most) };
  return plan.kind === "sort" ? { ...plan, most } : plan;
}

export function optimise(plan: Plan): Plan {
  return pushDown(plan, []);
}
