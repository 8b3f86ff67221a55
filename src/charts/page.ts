// Renders a report or a chart as one self-contained HTML page. All text from the data is escaped.
import { escapeControls } from "../base/wording.js";

export interface Figure {
  title: string;
  caption?: string;
  /** Markup from `charts.ts` or `renderTable`, which have escaped the data in it. */
  html: string;
}

const STYLE = `
:root { color-scheme: light dark; --page: #f6f7f9; --card: #fff; --ink: #1d232b; --faint: #5a6573; --rule: #dde1e7 }
@media (prefers-color-scheme: dark) { :root { --page: #14171c; --card: #1e232b; --ink: #e4e8ee; --faint: #9ca7b6; --rule: #343c48 } }
body { margin: 0 auto; padding: 1rem; max-width: 90rem; background: var(--page); color: var(--ink); font: 1rem/1.45 system-ui, sans-serif; overflow-wrap: anywhere }
h1 { margin: .5rem 0; font-size: 1.6rem }
h2 { margin: 0; font-size: 1.05rem }
p { margin: .2rem 0 .6rem; color: var(--faint); font-size: .9rem }
main { columns: 24rem; column-gap: 1rem; margin-top: 1rem }
section { margin-bottom: 1rem; padding: 1rem; border: 1px solid var(--rule); border-radius: .5rem; background: var(--card); break-inside: avoid }
svg { display: block; width: 100%; max-width: 34rem; height: auto }
.single { columns: auto; max-width: 60rem }
.single svg { max-width: none }
table { width: 100%; border-collapse: collapse; font-size: .9rem }
th, td { padding: .25rem .4rem; border-top: 1px solid var(--rule); text-align: left }
th, .number { white-space: nowrap }
.number { text-align: right; font-variant-numeric: tabular-nums }`;

export function escapeHtml(text: string): string {
  return escapeControls(text).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Renders a table. A column whose first row has a number is aligned right. */
export function renderTable(names: readonly string[], rows: readonly (readonly (string | number)[])[]): string {
  const renderCell = (tag: string, value: string | number, column: number): string => {
    const text = typeof value === "number" && !Number.isInteger(value) ? value.toFixed(2) : String(value);
    return `<${tag}${typeof rows[0]?.[column] === "number" ? ' class="number"' : ""}>${escapeHtml(text)}</${tag}>`;
  };
  const renderRow = (tag: string, cells: readonly (string | number)[]): string =>
    `<tr>${cells.map((value, column) => renderCell(tag, value, column)).join("")}</tr>`;
  return `<table>${renderRow("th", names)}${rows.map((row) => renderRow("td", row)).join("")}</table>`;
}

/** Renders the page. Its Content Security Policy forbids scripts and every request, whatever the data holds. A page
 * that `isSingle` has one wide figure, without a heading of its own. */
export function renderPage(
  title: string,
  lines: readonly string[],
  figures: readonly Figure[],
  { isSingle = false } = {},
): string {
  const renderParagraph = (text: string | undefined): string => (text ? `<p>${escapeHtml(text)}</p>` : "");
  const sections = figures.map(
    (figure) =>
      `<section>${isSingle ? "" : `<h2>${escapeHtml(figure.title)}</h2>`}${renderParagraph(figure.caption)}${figure.html.replace("<svg", () => `<svg role="img" aria-label="${escapeHtml(figure.title)}"`)}</section>`,
  );
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${escapeHtml(title)}</title>
<style>${STYLE}</style>
</head>
<body>
<h1>${escapeHtml(title)}</h1>
${lines.map(renderParagraph).join("\n")}
<main${isSingle ? ' class="single"' : ""}>
${sections.join("\n")}
</main>
</body>
</html>
`;
}
