// What is known of a column before a query runs. A column is followed back to its table, and a table in memory is
// sampled. Of a file only the count of rows is known.
import { at, bisect, prefixSums } from "../../base/collections.js";
import { stringAt } from "../../columns/strings.js";
import { getColumn, rowCount } from "../../columns/table.js";
import type { Column, Table } from "../../columns/table.js";
import type { Node } from "../plan/nodes.js";
import { getColumnNames } from "../plan/plan.js";
import type { Plan } from "../plan/plan.js";

const SAMPLE_ROWS = 2048;

interface Sample {
  /** 1 over the chance that two rows have the same value. With skew that is less than the count of distinct values. */
  distinct: number;
  /** The sampled values, if they are numbers. */
  numbers?: number[];
}

export interface ColumnStatistics extends Partial<Sample> {
  /** The step that first has the column. */
  origin: Plan;
}

const samples = new WeakMap<Column["chunks"], Sample>();

/** Rows at random, or all if they are few. They depend on the count alone, so a plan does not change with the batches. */
function drawRows(rows: number): Set<number> {
  const drawn = new Set<number>();
  for (let state = 1; drawn.size < Math.min(rows, SAMPLE_ROWS); state = (state * 48_271) % 0x7fff_ffff)
    drawn.add(rows <= SAMPLE_ROWS ? drawn.size : Math.floor((rows * state) / 0x7fff_ffff));
  return drawn;
}

function takeSample(table: Table, { type, chunks, dictionary }: Column): Sample {
  const starts = prefixSums(table.lengths);
  const rows = rowCount(table);
  const counts = new Map<unknown, number>();
  const numbers = [];
  let equalPairs = 0;
  for (const row of drawRows(rows)) {
    const batch = bisect(chunks.length, (index) => at(starts, index + 1) <= row);
    const { values, valid } = at(chunks, batch);
    if (valid?.[row - at(starts, batch)] === 0) continue;
    const number = Number(values[row - at(starts, batch)]);
    const value = dictionary?.isPlain ? stringAt(dictionary, number) : number;
    equalPairs += counts.get(value) ?? 0;
    counts.set(value, (counts.get(value) ?? 0) + 1);
    numbers.push(number);
  }
  const chance = equalPairs / Math.max(1, (numbers.length * (numbers.length - 1)) / 2) + 1 / Math.max(1, rows);
  return { distinct: Math.max(1, 1 / chance), numbers: type === "int" || type === "float" ? numbers : undefined };
}

function describeStored(origin: Plan, table: Table, name: string): ColumnStatistics {
  const column = getColumn(table, name);
  const sample = samples.get(column.chunks) ?? takeSample(table, column);
  samples.set(column.chunks, sample);
  return { origin, ...sample };
}

/** The statistics of an expression over the plan's columns. Only a plain column has any but its origin. */
export function findStatistics(start: Plan, expression: Node): ColumnStatistics {
  let node: Node | undefined = expression;
  let plan = start;
  for (;;) {
    if (node?.kind !== "column") return { origin: plan };
    const name: string = node.name;
    if (plan.kind === "table") return describeStored(plan, plan.table, name);
    if (plan.kind === "cache" && plan.slot.table && !plan.slot.kept) return describeStored(plan, plan.slot.table, name);
    if (plan.kind === "project" || plan.kind === "aggregate") {
      node = (plan.kind === "project" ? plan.outputs : plan.keys).find((output) => output.name === name)?.node;
      if (node?.kind === "column") plan = plan.input;
    } else if (plan.kind === "join" && name !== plan.mark) {
      plan = getColumnNames(plan.left).includes(name) ? plan.left : plan.right;
    } else if ("input" in plan && plan.kind !== "explode" && getColumnNames(plan.input).includes(name)) {
      plan = plan.input;
    } else return { origin: plan };
  }
}
