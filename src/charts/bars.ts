// Draws a result's figure (figure.ts) as bars of text, for a terminal.
import { renderTable } from "../formats/terminal.js";
import type { Panel, ResultFigure } from "./figure.js";

const BAR_CELLS = 40;
const LONGEST_LABEL = 40;
const EIGHTHS = " ▏▎▍▌▋▊▉";

/** Returns a function from a value to its bar. Negative bars run to the left of the others. */
function createBarDrawer(values: readonly (number | null)[], cells: number): (value: number | null) => string {
  const low = Math.min(0, ...values.map(Number));
  const scale = cells / (Math.max(0, ...values.map(Number)) - low || 1);
  const zero = Math.round(-low * scale);
  return (value) => {
    if (value === null) return `${" ".repeat(zero)}null`;
    if (value < 0) return "█".repeat(Math.min(zero, Math.ceil(-value * scale))).padStart(zero);
    const eighths = Math.max(Math.round(8 * value * scale), Math.sign(value));
    return " ".repeat(zero) + "█".repeat(eighths >> 3) + EIGHTHS.charAt(eighths % 8);
  };
}

function shorten(label: string): string {
  const characters = Array.from(label);
  return characters.length > LONGEST_LABEL ? `${characters.slice(0, LONGEST_LABEL - 1).join("")}…` : label;
}

/** Each series has a column of values and one of bars. The series of one panel share their scale. */
export async function drawBars({ panels, remarks }: ResultFigure): Promise<string> {
  const count = panels.flatMap(({ series }) => series).length;
  const listColumns = ({
    series,
  }: Panel): { title: string; type: "int" | "float" | "text"; cells: (number | string | null)[] }[] => {
    const drawBar = createBarDrawer(
      series.flatMap(({ values }) => values),
      Math.max(8, Math.floor(BAR_CELLS / count)),
    );
    return series.flatMap(({ name, values }) => [
      { title: name, type: values.every((value) => Number.isInteger(value ?? 0)) ? "int" : "float", cells: values },
      { title: "", type: "text", cells: values.map(drawBar) },
    ]);
  };
  const { keyName = "", labels = [] } = panels[0] ?? {};
  const columns = [
    { title: keyName, type: "text" as const, cells: labels.map(shorten) },
    ...panels.flatMap(listColumns),
  ];
  const fields = columns.map(({ title, type }, index) => ({ name: String(index), title, type }));
  const rows = labels.map((_, row) =>
    Object.fromEntries(columns.map(({ cells }, index) => [index, cells[row] ?? null])),
  );
  return (await renderTable(fields, rows)) + remarks.map((remark) => `(${remark})\n`).join("");
}
