import { at, groupsOf, range, sum } from "../../collections.js";
import { NO_STRINGS, isCoded, rowCount, sliceTable } from "../../columns/table.js";
import type { Chunk, Column, Table } from "../../columns/table.js";
import { requireMemory } from "../../runtime/account.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../tuning.js";
import { formatCount } from "../../wording.js";
import { storedType } from "../typing/types.js";
import { groupRows } from "./group.js";
import { ProgramBuilder, isExpanding } from "./pipeline.js";
import type { Pipeline } from "./pipeline.js";
import { unary } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";

export type NamedExprs = Iterable<readonly [name: string, expr: TypedExpr]>;

const JOIN_CURE = "Keys repeat on both sides: join on more columns, or aggregate one side first.";

/** Counts what each join with repeated keys would give, without making those rows. */
async function requireRoom(pipeline: Pipeline, bytesPerRow: number, job: Job): Promise<void> {
  let most = rowCount(pipeline.base);
  if (!pipeline.steps.some(({ kind }) => kind !== "left"))
    requireMemory(most * bytesPerRow, `a result of ${formatCount(most)} rows`);
  for (const [index, step] of pipeline.steps.entries()) {
    if (!isExpanding(step)) continue;
    most *= step.index.groups?.[1].length ?? 1;
    // A later filter may leave few of them, and then they are counted in full.
    const isLast = pipeline.steps.slice(index + 1).every(({ kind }) => kind === "left" || kind === "inner");
    if (most * bytesPerRow < 8 << 20 || (!isLast && pipeline.steps.slice(index + 1).some(isExpanding))) continue;
    const counting = pipeline.with(pipeline.steps.slice(0, isLast ? index : undefined));
    const inputs = isLast ? [unary("toFloat", "float", counting.join({ ...step, kind: "count" }))] : [];
    const { groups } = await groupRows(counting, [], [{ name: isLast ? "sum" : "count", inputs }], job);
    const rows = Number(groups.base.columns.at(-1)?.chunks[0]?.values[0]);
    requireMemory(rows * bytesPerRow, `the join gives ${formatCount(rows)} rows, which`, JOIN_CURE);
    most = rows + rowCount(pipeline.base);
  }
}

/** Runs the pipeline into a table of at most `most` rows. If that shares the base's memory, the memory is kept. */
export async function materialise(pipeline: Pipeline, named: NamedExprs, job: Job, most = Infinity): Promise<Table> {
  const outputs = [...named];
  const columnOf = ([name, { type, dictionary }]: (typeof outputs)[number], chunks: Column["chunks"]): Column => {
    const stored = storedType(type);
    return { name, type: stored, chunks, ...(isCoded(stored) && { dictionary: dictionary ?? NO_STRINGS }) };
  };
  const plain = outputs.flatMap((output) =>
    output[1].code.op === "column" ? [columnOf(output, output[1].code.column.chunks)] : [],
  );
  if (pipeline.steps.length === 0 && plain.length === outputs.length) {
    pipeline.lease?.keep();
    const table = { columns: plain, lengths: pipeline.base.lengths };
    return most === Infinity ? table : sliceTable(table, 0, most);
  }

  if (most > tuning.batchRows) await requireRoom(pipeline, 4 * outputs.length, job);
  const program = new ProgramBuilder(pipeline);
  const { lengths } = pipeline.base;
  const nodes = outputs.map(([, { code, type }]) => ({ node: program.add(code), float: type === "float" }));
  const tasks = program.tasks(groupsOf(range(lengths.length), (batch) => at(lengths, batch), tuning.batchRows));
  const batches: { length: number; chunks: Chunk[] }[] = [];
  const limit = most > Number.MAX_SAFE_INTEGER ? undefined : Math.max(most, 1);
  // Under a limit the first few tasks are likely to be enough.
  for (let next = 0; next < tasks.length && sum(batches.map(({ length }) => length)) < most;) {
    const round = tasks.slice(next, most === Infinity ? undefined : 2 * next + 1);
    const nanos = (pipeline.nanos(2 * outputs.length) * round.length) / tasks.length;
    const results = await job.map(
      "collectRows",
      round.map((task) => ({ pipeline: task, outputs: nodes, batchRows: 2 * tuning.batchRows, limit })),
      { nanos },
    );
    batches.push(...results.flat());
    next += round.length;
  }
  const table = {
    columns: outputs.map((output, index) =>
      columnOf(
        output,
        batches.map(({ chunks }) => at(chunks, index)),
      ),
    ),
    lengths: batches.map(({ length }) => length),
  };
  return most === Infinity ? table : sliceTable(table, 0, most);
}

export function numbered(exprs: readonly TypedExpr[], prefix = ""): [string, TypedExpr][] {
  return exprs.map((expr, index) => [`${prefix}${index}`, expr]);
}
