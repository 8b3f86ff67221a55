import { formatCount } from "../../arguments.js";
import { NO_STRINGS, groupsOf, isCoded, range, rowCount, sliceTable, sum } from "../../columns/table.js";
import type { Chunk, Column, Table } from "../../columns/table.js";
import { at } from "../../errors.js";
import { toJson } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { requireMemory } from "../../runtime/memory.js";
import { tuning } from "../../tuning.js";
import { unary } from "./bound.js";
import type { Bound } from "./bound.js";
import { groupRows } from "./group.js";
import { Compiler, isExpanding } from "./pipeline.js";
import type { Pipeline } from "./pipeline.js";

export type NamedBounds = Iterable<readonly [name: string, bound: Bound]>;

const JOIN_CURE = "Keys repeat on both sides: join on more columns, or aggregate one side first.";

/** Counts what each join with repeated keys would give, without making those rows. */
async function requireRoom(pipeline: Pipeline, bytesPerRow: number, job: Job): Promise<void> {
  let most = rowCount(pipeline.base);
  if (!pipeline.steps.some(({ kind }) => kind !== "left"))
    requireMemory(most * bytesPerRow, `a result of ${formatCount(most)} rows`);
  for (const [index, step] of pipeline.steps.entries()) {
    if (!isExpanding(step)) continue;
    most *= step.index.rows?.length ?? 1;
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

/** Runs the pipeline into a table of at most `most` rows. */
export async function materialise(pipeline: Pipeline, named: NamedBounds, job: Job, most = Infinity): Promise<Table> {
  const outputs = [...named];
  const columnOf = ([name, { type, dictionary }]: (typeof outputs)[number], chunks: Column["chunks"]): Column => {
    const stored = type === "null" ? "int" : type;
    return { name, type: stored, chunks, ...(isCoded(stored) && { dictionary: dictionary ?? NO_STRINGS }) };
  };
  const plain = outputs.flatMap((output) =>
    output[1].code.op === "column" ? [columnOf(output, output[1].code.column.chunks)] : [],
  );
  if (pipeline.steps.length === 0 && plain.length === outputs.length) {
    pipeline.isShared = true;
    const table = { columns: plain, lengths: pipeline.base.lengths };
    return most === Infinity ? table : sliceTable(table, 0, most);
  }

  if (most > tuning.batchRows) await requireRoom(pipeline, 4 * outputs.length, job);
  const compiler = new Compiler(pipeline);
  const { lengths } = pipeline.base;
  const nodes = toJson(outputs.map(([, { code, type }]) => ({ node: compiler.add(code), float: type === "float" })));
  const tasks = compiler.tasks(groupsOf(range(lengths.length), (batch) => at(lengths, batch), tuning.batchRows));
  const batches: { length: number; chunks: Chunk[] }[] = [];
  // Under a limit the first few tasks are likely to be enough.
  for (let next = 0; next < tasks.length && sum(batches.map(({ length }) => length)) < most;) {
    const round = tasks.slice(next, most === Infinity ? undefined : 2 * next + 1);
    const nanos = (pipeline.nanos(2 * outputs.length) * round.length) / tasks.length;
    const results = await job.map(
      "collectRows",
      round.map((task) => [task, nodes, 2 * tuning.batchRows, Math.min(Math.max(most, 1), 2 ** 53)]),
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

export function numbered(bounds: readonly Bound[], prefix = ""): [string, Bound][] {
  return bounds.map((bound, index) => [`${prefix}${index}`, bound]);
}
