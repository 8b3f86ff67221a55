// Renders rows as an aligned text table for a terminal.
import { elementType } from "../columns/table.js";
import type { DataType, Field } from "../columns/table.js";
import { encodeList, formatScalar } from "../columns/values.js";
import type { Row, Value } from "../columns/values.js";
import { escapeControls } from "../base/wording.js";

const WIDEST_CELL = 80;

export function formatCell(value: Value | undefined, type: DataType): string {
  if (value === null || value === undefined) return "";
  if (Array.isArray(value)) return encodeList(value, elementType(type) ?? "text");
  const isRounded = type === "float" && Math.abs(Number(value)) >= 1e-3 && Math.abs(Number(value)) < 1e15;
  return formatScalar(isRounded ? Number(Number(value).toFixed(6)) : value, type);
}

/** Rows as aligned text, with numbers to the right and rounded to six decimals. */
export async function renderTable(
  fields: readonly (Field & { title?: string })[],
  rows: readonly Row[],
): Promise<string> {
  const columns = fields.map(({ name, title = name, type }) =>
    [title, ...rows.map((row) => formatCell(row[name], type))].map((text) => escapeControls(text)),
  );
  // Wide and combining characters need a library to be measured, which is loaded only if there are any.
  const isAscii = columns.every((cells) => cells.every((cell) => /^[ -~]*$/.test(cell)));
  const measure = isAscii ? (text: string): number => text.length : (await import("string-width")).default;
  const aligned = columns.map((fullCells, index) => {
    const cells = fullCells.map((cell) =>
      cell.length > WIDEST_CELL
        ? `${Array.from(cell)
            .slice(0, WIDEST_CELL - 3)
            .join("")}...`
        : cell,
    );
    const widths = cells.map((cell) => measure(cell));
    const width = widths.reduce((most, next) => Math.max(most, next));
    const isNumber = ["int", "float"].includes(fields[index]?.type ?? "");
    const padded = cells.map((cell, row) => {
      const padding = " ".repeat(width - (widths[row] ?? 0));
      return isNumber ? padding + cell : cell + padding;
    });
    return padded.toSpliced(1, 0, "-".repeat(width));
  });
  return Array.from(
    { length: rows.length + 2 },
    (_, line) =>
      `${aligned
        .map((cells) => cells[line])
        .join("  ")
        .trimEnd()}\n`,
  ).join("");
}
