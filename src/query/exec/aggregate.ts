import { at } from "../../collections.js";
import type { Table } from "../../columns/table.js";
import { RateloomError } from "../../errors.js";
import { stackTables } from "../../runtime/batches.js";
import type { Job } from "../../runtime/job.js";
import type { AggregateNode, TypedNode } from "../nodes.js";
import type { PlanOf } from "../plan.js";
import { toFloat } from "./casts.js";
import { compileAll } from "./compile.js";
import { groupRows } from "./group.js";
import type { Measure } from "./group.js";
import { materialise, numbered } from "./materialise.js";
import { scopeOf } from "./per-value.js";
import { Pipeline } from "./pipeline.js";
import { binary, choose, constant, integer, isNull, nullOf, orZero, unary } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";

/** Parts of a stream whose groups are held before they are merged. */
const PARTS_HELD = 8;

type Grouped = Awaited<ReturnType<typeof groupRows>>;

function measuresOf(node: AggregateNode, args: TypedExpr[]): Measure[] {
  switch (node.name) {
    case "avg": {
      const inputs = [toFloat(at(args, 0))];
      return [
        { name: "sum", inputs },
        { name: "count", inputs },
      ];
    }
    case "stddev":
      return [{ name: "moments", inputs: [constant(1, "float"), toFloat(at(args, 0)), constant(0, "float")] }];
    case "count":
    case "first":
    case "max":
    case "min":
    case "sum":
      return [{ name: node.name, inputs: args }];
    case "collect_list":
    case "collect_set":
      throw new RateloomError("INTERNAL", `${node.name} was not planned`);
  }
}

function finish(node: AggregateNode, results: TypedExpr[]): TypedExpr {
  const first = at(results, 0);
  if (node.name === "count") return orZero(first);
  if (node.name === "avg") return binary("divideFloats", "float", first, toFloat(at(results, 1)));
  if (node.name !== "stddev") return first;
  const variance = binary(
    "divideFloats",
    "float",
    at(results, 2),
    binary("subtractFloats", "float", first, constant(1, "float")),
  );
  return choose(
    isNull(binary("divideFloats", "float", first, first)),
    nullOf("float"),
    unary("sqrt", "float", variance),
  );
}

/** Aggregates the groups of several parts again. Each has its keys, then the measures' results. */
async function mergeParts(
  parts: readonly Table[],
  keyCount: number,
  measures: readonly Measure[],
  job: Job,
): Promise<Grouped> {
  const pipeline = new Pipeline(await stackTables(at(parts, 0).columns, parts, job));
  const columns = [...pipeline.columns.values()];
  const keys = columns.splice(0, keyCount);
  // Without keys even an empty part has a row, whose nulls are no first value.
  if (keyCount === 0)
    pipeline.steps.push({ kind: "filter", condition: binary("less", "boolean", integer(0), at(columns, 0)) });
  const again = measures.map(({ name }): Measure => ({
    name: name === "count" ? "sum" : name,
    inputs: columns.splice(0, name === "moments" ? 3 : 1),
  }));
  return groupRows(pipeline, keys, again, job);
}

/** Groups a stream, of which it keeps only the groups. */
export async function aggregateStream(
  stream: AsyncIterable<Pipeline>,
  { keys, aggregates }: PlanOf<"aggregate", TypedNode>,
  job: Job,
): Promise<Pipeline> {
  const toTable = ({ groups, keys: keyExprs, results }: Grouped): Promise<Table> =>
    materialise(groups, numbered([...keyExprs, ...results.flat()]), job);
  let held: Grouped[] = [];
  let measures: Measure[][] = [];
  const merge = async (): Promise<Grouped> =>
    mergeParts(await Promise.all(held.map(toTable)), keys.length, measures.flat(), job);
  for await (const pipeline of stream) {
    const scope = scopeOf(pipeline, job);
    const keyExprs = await compileAll(
      keys.map(({ node }) => node),
      scope,
    );
    measures = [[{ name: "count", inputs: [] }]];
    for (const { node } of aggregates) measures.push(measuresOf(node, await compileAll(node.args, scope)));
    held.push(await groupRows(pipeline, keyExprs, measures.flat(), job));
    if (held.length === PARTS_HELD) held = [await merge()];
  }
  const { groups, keys: keyExprs, results } = held.length === 1 ? at(held, 0) : await merge();
  const [, ...ownResults] = measures.map(({ length }) => results.splice(0, length).flat());
  groups.columns = new Map([
    ...keys.map(({ name }, index) => [name, at(keyExprs, index)] as const),
    ...aggregates.map(({ name, node }, index) => [name, finish(node, at(ownResults, index))] as const),
  ]);
  return groups;
}
