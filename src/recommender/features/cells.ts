// The columns of a feature table, as plain values.
import { range } from "../../collections.js";
import type { DataType } from "../../columns/table.js";
import type { Value } from "../../columns/values.js";

export interface CellColumn {
  name: string;
  type: DataType;
  /** One for each line of the table. */
  cells: Value[];
}

export function cellsOf({ cells }: CellColumn, lines: readonly number[]): Value[] {
  return lines.map((line) => cells[line] ?? null);
}

/** A list of fractions, such as an embedding, is a column of numbers for each of its places: `name[0]` and so on. */
export function spreadVectors(column: CellColumn): CellColumn[] {
  const { name, type, cells } = column;
  if (type !== "list<float>") return [column];
  const lists = cells.map((cell) => (Array.isArray(cell) ? cell : []));
  const length = lists.reduce((longest, list) => Math.max(longest, list.length), 0);
  if (length === 0) return [column];
  return range(length).map((place) => ({
    name: `${name}[${place}]`,
    type: "float",
    cells: lists.map((list) => list[place] ?? null),
  }));
}
