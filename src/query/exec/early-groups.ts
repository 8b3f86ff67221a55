// Eager aggregation (Yan and Larson): groups the rows before the joins, if the joins and keys read only a few narrow
// columns. A film's title is then looked up once, rather than once for each of its ratings. Computed keys gain in the
// same way.
//
// 1. Find the stored columns that the keys, the joins and the filters after the first join read.
// 2. If those columns have few combinations, group the filtered rows by them.
// 3. Run the remaining steps on those groups, and aggregate their partial results by the real keys.
import { at, memoise } from "../../base/collections.js";
import { rowCount } from "../../columns/table.js";
import { RateloomError } from "../../base/errors.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../base/tuning.js";
import { CACHED_SLOTS, countSlots } from "./group-tables.js";
import { groupRows } from "./group.js";
import type { Grouped } from "./group.js";
import { buildMergeMeasures } from "./measures.js";
import type { Measure } from "./measures.js";
import { isExpanding } from "./pipeline.js";
import type { Pipeline, Step } from "./pipeline.js";
import { asGroupKey, getOperands, listCodeNodes, readColumn } from "../functions/typed-expr.js";
import type { Code, TypedExpr } from "../functions/typed-expr.js";

const getStepExprs = (step: Step): TypedExpr[] =>
  step.kind === "filter" ? [step.condition] : [...step.keys, ...(step.conditions ?? []).flatMap(getStepExprs)];

/** Returns a function that rewrites an expression, with the parts for which `replace` gives other code replaced. */
function createSubstituter(replace: (code: Code) => Code | undefined): (expr: TypedExpr) => TypedExpr {
  const substitute = memoise((code: Code): Code => {
    const replacement = replace(code);
    if (replacement) return replacement;
    if ("arg" in code) return { ...code, arg: substitute(code.arg) };
    return "args" in code ? ({ ...code, args: code.args.map(substitute) } as Code) : code;
  });
  return (expr) => ({ ...expr, code: substitute(expr.code) });
}

/** `firstBest` and `lastBest` pick a row by its position, which a first stage loses. */
const dependsOnOrder = ({ name }: Measure): boolean => name === "firstBest" || name === "lastBest";

/**
 * If the last step is a cross join that only the keys read, as for grouping sets, this groups the rows before it. Only the
 * groups are then repeated.
 */
async function groupBeforeRepeating(
  pipeline: Pipeline,
  keys: readonly TypedExpr[],
  measures: readonly Measure[],
  job: Job,
): Promise<Grouped | undefined> {
  const last = pipeline.steps.at(-1);
  if (!last || !isExpanding(last) || last.keys.some(({ code }) => code.op !== "constant")) return undefined;
  const isItsMatch = (code: Code): boolean => code.op === "match" && code.join === pipeline.joinCount - 1;
  const readsIt = (expr: TypedExpr): boolean => listCodeNodes([expr]).some(isItsMatch);
  if (measures.some((measure) => dependsOnOrder(measure) || measure.inputs.some(readsIt))) return undefined;
  const earlier = new Map(last.earlier?.map((expr) => [expr.code, expr]));
  const parts = new Set(keys.map(({ code }) => code));
  for (const part of parts) if (!earlier.has(part)) for (const operand of getOperands(part)) parts.add(operand);
  const firstKeys = [...parts].flatMap((part) => earlier.get(part) ?? []);
  const needsRows = (part: Code): boolean => ["column", "row", "match"].includes(part.op) && !isItsMatch(part);
  if (firstKeys.length === 0 || [...parts].some((part) => !earlier.has(part) && needsRows(part))) return undefined;
  const early = await groupEarly(pipeline.withSteps(pipeline.steps.slice(0, -1)), firstKeys, measures, job);
  const match = early.groups.join(last);
  const replacements = new Map(firstKeys.map(({ code }, index) => [code, at(early.keys, index).code]));
  const overGroups = createSubstituter((code) => (isItsMatch(code) ? match.code : replacements.get(code)));
  return groupRows(early.groups, keys.map(overGroups), buildMergeMeasures(measures, early.results.flat()), job);
}

/**
 * Groups the rows by the keys, and computes the measures: mergeable running states, such as sums and counts. The result
 * is that of `groupRows`, but it is found in two stages where that is less work.
 */
export async function groupEarly(
  pipeline: Pipeline,
  keys: readonly TypedExpr[],
  measures: readonly Measure[],
  job: Job,
): Promise<Grouped> {
  const repeated = await groupBeforeRepeating(pipeline, keys, measures, job);
  if (repeated) return repeated;
  const firstJoin = pipeline.steps.findIndex(({ kind }) => kind !== "filter");
  const laterSteps = firstJoin < 0 ? [] : pipeline.steps.slice(firstJoin);
  const codeNodes = listCodeNodes([...laterSteps.flatMap(getStepExprs), ...keys]);
  const columns = [...new Set(codeNodes.flatMap((code) => (code.op === "column" ? [code.column] : [])))];
  // `slots` is the number of possible combinations of the columns' values, judging by their bounds.
  const slots = countSlots(columns.map((column) => asGroupKey(readColumn(column))));
  // Sparing a join is worth a large first stage. Sparing only computed keys is worth one that fits in the cache.
  const maxSlots =
    laterSteps.length > 0 ? tuning.directSlots / 8 : codeNodes.some(({ op }) => op !== "column") ? CACHED_SLOTS : 0;
  // The first stage cannot see the joined columns, which read a `match`, and the second has no numbers of the rows.
  const isPossible =
    !measures.some(dependsOnOrder) &&
    !codeNodes.some(({ op }) => op === "row") &&
    !listCodeNodes(measures.flatMap(({ inputs }) => inputs)).some(({ op }) => op === "match");
  if (!isPossible || columns.length === 0 || slots > Math.min(maxSlots, rowCount(pipeline.base) / 8))
    return groupRows(pipeline, keys, measures, job);

  const filtered = pipeline.withSteps(pipeline.steps.slice(0, pipeline.steps.length - laterSteps.length));
  const early = await groupRows(filtered, columns.map(readColumn), measures, job).catch((error: unknown) => {
    // The row that overflowed may be one that a join would drop, so fall back to a single stage.
    if (!(error instanceof RateloomError && error.code === "OVERFLOW")) throw error;
  });
  if (!early) return groupRows(pipeline, keys, measures, job);
  const overGroups = createSubstituter((code) =>
    code.op === "column" ? at(early.keys, columns.indexOf(code.column)).code : undefined,
  );
  const moveStep = (step: Step): Step =>
    step.kind === "filter"
      ? { ...step, condition: overGroups(step.condition) }
      : { ...step, keys: step.keys.map(overGroups), conditions: step.conditions?.map(moveStep) };
  return groupRows(
    early.groups.withSteps(laterSteps.map(moveStep)),
    keys.map(overGroups),
    buildMergeMeasures(measures, early.results.flat()),
    job,
  );
}
