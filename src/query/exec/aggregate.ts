// The aggregate operator. Its input is a stream of parts, of which it keeps only the groups.
//
// 1. Group each part into partial results. If its keys hardly repeat, each row is a partial result as it is.
// 2. Merge the partial results when enough have piled up, and at the end. Meanwhile they may be spilled.
// 3. Compute each aggregate from its measures, such as a mean from a sum and a count.
// 4. Sort the groups by key, unless they are sorted already or their order does not matter.
//
// A part is a run of consecutive input rows, given as a pipeline: a table with filters and joins still to apply. A
// measure is a running state whose partial results can be merged.
import { at, sum } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { rowCount } from "../../columns/table.js";
import type { Table } from "../../columns/table.js";
import { stackTables } from "../../runtime/batches.js";
import { compactDictionaries } from "../../runtime/dictionaries.js";
import type { Job } from "../../runtime/job.js";
import type { TypedNode } from "../plan/nodes.js";
import { getNodes } from "../plan/plan.js";
import type { PlanOf } from "../plan/plan.js";
import { getDefinition } from "../plan/registry.js";
import { compileArguments, compileKeys } from "./compile.js";
import { groupEarly } from "./early-groups.js";
import { areMostlyDistinct, groupRows } from "./group.js";
import type { Grouped } from "./group.js";
import { materialise, nameByPosition } from "./materialise.js";
import { buildMergeMeasures } from "./measures.js";
import type { Measure } from "./measures.js";
import { createScope } from "./scope.js";
import { Pipeline } from "./pipeline.js";
import { ascending, sortRows } from "./sort.js";
import { choose, integer, isLess, isNull } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";

/** Small partial results are merged once there are this many. */
const MAX_PARTIALS = 8;
/**
 * Partial results are small up to the first count of batches. Larger ones wait until they have the second, and have
 * doubled since the last merge, so that no row is merged often.
 */
const MERGE_BATCHES = { small: 32, large: 512 };

/** Merges partial results by aggregating them again. Each table has the keys, and then the measures' results. */
async function mergeParts(
  parts: readonly Table[],
  keyCount: number,
  measures: readonly Measure[],
  job: Job,
): Promise<Grouped> {
  const pipeline = new Pipeline(await stackTables(at(parts, 0).columns, parts, job));
  const columns = [...pipeline.columns.values()];
  const keys = columns.splice(0, keyCount);
  // Without keys, even an empty part gives a row. Its count is 0, and it is dropped so that `first` does not pick its
  // nulls.
  if (keyCount === 0) pipeline.steps.push({ kind: "filter", condition: isLess(integer(0), at(columns, 0)) });
  return groupRows(pipeline, keys, buildMergeMeasures(measures, columns), job);
}

/** Lets each row stand for a group of its own. */
function takeRowsAsGroups(pipeline: Pipeline, keys: TypedExpr[], measures: readonly Measure[]): Grouped {
  const countRow = ([input]: TypedExpr[]): TypedExpr =>
    input?.nullable ? choose(isNull(input), integer(0), integer(1)) : integer(1);
  const results = measures.map(({ name, inputs }) => (name === "count" ? [countRow(inputs)] : inputs));
  return { groups: pipeline, keys, results, isSorted: false };
}

async function storeGroups({ groups, keys, results }: Grouped, job: Job): Promise<Table> {
  return compactDictionaries(await materialise(groups, nameByPosition([...keys, ...results.flat()]), job), job);
}

/** Whether to merge these partial results now. The first is the result of the last merge, if there was one. */
function shouldMerge(partials: readonly Table[]): boolean {
  const batches = sum(partials.map(rowCount)) / tuning.batchRows;
  const hasDoubled = batches >= (2 * rowCount(at(partials, 0))) / tuning.batchRows;
  return (
    partials.length >= MAX_PARTIALS &&
    (batches <= MERGE_BATCHES.small || (hasDoubled && batches >= MERGE_BATCHES.large))
  );
}

async function sortByKeys(groups: Pipeline, keys: readonly string[], job: Job): Promise<Pipeline> {
  const order = keys.map((name) => ascending(groups.column(name)));
  return new Pipeline((await sortRows(groups, order, groups.columns, job)).table);
}

/**
 * A partial count, for a step with `mayRepeat`, whose consumer adds up the counts of a key that comes out in several
 * rows. Each part is counted alone. If its keys are mostly distinct, each row just gets a count of 1.
 */
export async function* countParts(
  stream: AsyncIterable<Pipeline>,
  plan: PlanOf<"aggregate", TypedNode>,
  job: Job,
): AsyncGenerator<Pipeline, void, void> {
  for await (const pipeline of stream) {
    const keys = await compileKeys(getNodes(plan.keys), createScope(pipeline, job));
    const measures: Measure[] = [{ name: "count", inputs: [] }];
    const counted = (await areMostlyDistinct(pipeline, keys, job))
      ? takeRowsAsGroups(pipeline, keys, measures)
      : await groupEarly(pipeline, keys, measures, job);
    const exprs = [...counted.keys, ...counted.results.flat()];
    counted.groups.columns = new Map(
      [...plan.keys, ...plan.aggregates].map(({ name }, index) => [name, at(exprs, index)]),
    );
    yield counted.groups;
  }
}

/** Runs the four steps above, and returns a pipeline with one row for each group. */
export async function aggregateStream(
  stream: AsyncIterable<Pipeline>,
  { keys, aggregates, anyOrder }: PlanOf<"aggregate", TypedNode>,
  job: Job,
): Promise<Pipeline> {
  let partials: Table[] = [];
  // The latest result is stored only once another part follows, since it may be the final one.
  let latest: Grouped | undefined;
  let measures: Measure[][] = [];
  let wereMostlyDistinct = false;
  for await (const pipeline of stream) {
    const scope = createScope(pipeline, job);
    const keyExprs = await compileKeys(getNodes(keys), scope);
    // The first entry is the row count that `mergeParts` needs when there are no keys.
    measures = [keys.length > 0 ? [] : [{ name: "count", inputs: [] }]];
    for (const { node } of aggregates) {
      const definition = getDefinition(node.name, "aggregate");
      const args = await compileArguments(definition, node.args, scope);
      measures.push(definition.measures?.(args) ?? []);
    }
    if (latest) partials.push(await storeGroups(latest, job));
    latest = undefined;
    if (partials.length > 0 && shouldMerge(partials))
      partials = [await storeGroups(await mergeParts(partials, keys.length, measures.flat(), job), job)];
    if (wereMostlyDistinct && (await areMostlyDistinct(pipeline, keyExprs, job))) {
      partials.push(await storeGroups(takeRowsAsGroups(pipeline, keyExprs, measures.flat()), job));
      continue;
    }
    latest = await groupEarly(pipeline, keyExprs, measures.flat(), job);
    wereMostlyDistinct = keys.length > 0 && rowCount(latest.groups.base) > pipeline.likelyRows / 3;
  }
  if (latest && partials.length > 0) partials.push(await storeGroups(latest, job));
  const final =
    latest && partials.length === 0 ? latest : await mergeParts(partials, keys.length, measures.flat(), job);
  const { groups, keys: keyExprs, results, isSorted } = final;
  // `results` has an entry for each measure. They are dealt back to their aggregates, skipping the row count.
  const [, ...resultsByAggregate] = measures.map(({ length }) => results.splice(0, length).flat());
  groups.columns = new Map([
    ...keys.map(({ name }, index) => [name, at(keyExprs, index)] as const),
    ...aggregates.map(({ name, node }, index) => {
      const measureResults = at(resultsByAggregate, index);
      return [name, getDefinition(node.name, "aggregate").finish?.(measureResults) ?? at(measureResults, 0)] as const;
    }),
  ]);
  return isSorted || anyOrder
    ? groups
    : sortByKeys(
        groups,
        keys.map(({ name }) => name),
        job,
      );
}
