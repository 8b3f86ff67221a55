// Joins with a residual condition, where equal keys alone do not decide whether a row has a match. An inner join needs
// nothing here, since its residual is a filter.
import { at } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { rowCount } from "../../columns/table.js";
import type { Table } from "../../columns/table.js";
import type { JoinKind } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { rowNumber } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";
import { listColumnRefs } from "../plan/nodes.js";
import type { TypedNode } from "../plan/nodes.js";
import { createNamer, getColumnNames } from "../plan/plan.js";
import type { Named, PlanOf } from "../plan/plan.js";
import { buildOnColumns, probe } from "./join.js";
import { materialise, nameByPosition } from "./materialise.js";
import { Pipeline } from "./pipeline.js";

type Join = PlanOf<"join", TypedNode>;
/** Adds an inner join with the whole condition to a pipeline, and returns the right row's number. */
type MatchPairs = (pipeline: Pipeline) => Promise<TypedExpr>;

const test = (name: string, ...args: TypedNode[]): TypedNode => ({ kind: "call", name, args, type: "boolean" });
const read = ({ name, node }: Named<TypedNode>): TypedNode => ({ kind: "column", name, type: node.type });

/**
 * Rewrites an existence test whose residual is one inequality. Some row of a key is greater than x just if the greatest
 * is, and some differs from x just if the least or the greatest does. This needs the types, since the comparison's casts
 * decide which is the greatest.
 */
export function compareWithExtremes(join: Join): Join | undefined {
  const { condition, keys = [], right } = join;
  if (!condition || join.type === "inner" || join.type === "left") return undefined;
  const comparison = condition.kind === "call" && condition.name === "not" ? at(condition.args, 0) : condition;
  const isUnequal = comparison !== condition;
  if (comparison.kind !== "call" || !(isUnequal ? ["="] : ["<", "<="]).includes(comparison.name)) return undefined;
  const rightNames = new Set(getColumnNames(right));
  const readsOnly = (isRight: boolean) => (node: TypedNode) =>
    listColumnRefs([node]).every((name) => rightNames.has(name) === isRight);
  const place = comparison.args.findIndex(readsOnly(true));
  if (place < 0 || !readsOnly(false)(at(comparison.args, 1 - place))) return undefined;
  const value = at(comparison.args, place);
  if (value.type.startsWith("list")) return undefined;
  const freshName = createNamer({ ...join, type: "inner", mark: undefined });
  const groupKeys = keys.map((key) => ({ name: freshName("key"), node: key.right }));
  const aggregates = (isUnequal ? ["min", "max"] : [place === 0 ? "min" : "max"]).map((name) => ({
    name: freshName(name),
    node: { kind: "aggregate", name, distinct: false, args: [value], type: value.type } satisfies TypedNode,
  }));
  const tests = aggregates.map((extreme) => test(comparison.name, ...comparison.args.with(place, read(extreme))));
  return {
    ...join,
    right: { kind: "aggregate", input: right, keys: groupKeys, aggregates, anyOrder: true },
    keys: keys.map((key, index) => ({ ...key, right: read(at(groupKeys, index)) })),
    condition: isUnequal ? test("not", test("and", ...tests)) : at(tests, 0),
  };
}

/** Adds a semi, anti or count join whose search ends at a row's first match. The count that it returns is 0 or 1. */
export async function findFirstMatch(pipeline: Pipeline, kind: JoinKind, matchPairs: MatchPairs): Promise<TypedExpr> {
  const pairs = pipeline.withSteps([...pipeline.steps]);
  const { code } = await matchPairs(pairs);
  // Computing the keys may have added steps before the join itself.
  for (const [place, step] of pairs.steps.entries()) {
    if (place < pipeline.steps.length) continue;
    if (code.op === "match" && step.kind !== "filter" && pipeline.joinCount === code.join)
      return pipeline.join({ ...step, kind, conditions: pairs.steps.slice(place + 1) });
    pipeline.steps.push(step);
  }
  throw new RateloomError("INTERNAL", "the pairs have no join");
}

/** A left join: finds the pairs that match, and then joins the left rows to them by row number. */
export async function joinByPairs(
  left: Table,
  matchPairs: MatchPairs,
  job: Job,
): Promise<{ pipeline: Pipeline; match: TypedExpr }> {
  const row = rowNumber(rowCount(left));
  const pairs = new Pipeline(left);
  const rightRow = await matchPairs(pairs);
  const built = await buildOnColumns(await materialise(pairs, nameByPosition([row, rightRow]), job), 1, false, job);
  const pipeline = new Pipeline(left);
  const { columns } = await probe(pipeline, [{ expr: row, nullsMatch: false }], built, "left", job);
  return { pipeline, match: at(columns, 0)[1] };
}
