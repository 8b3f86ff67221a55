// `DataFrame.chart`: fetches no more of a result than a chart can show, and has it drawn.
//
// A single column is counted by a query, so a histogram covers all its rows. Of a very long result, a line or a scatter
// plot shows a sample, and the other kinds its first rows.
import { aString, checkChoice } from "../../base/checks.js";
import { at, range } from "../../base/collections.js";
import { invalid } from "../../base/errors.js";
import type { OptionChecks } from "../../base/options.js";
import { formatCount, plural } from "../../base/wording.js";
import { drawBars } from "../../charts/bars.js";
import { drawInWorker, planDrawing } from "../../charts/drawings.js";
import { CHART_KINDS, isContinuous, isNumeric, isTime, planFigure, suggestKind } from "../../charts/figure.js";
import type { ChartKind, Result, ResultFigure } from "../../charts/figure.js";
import { renderPage } from "../../charts/page.js";
import { tableRows } from "../../columns/rows.js";
import type { Field } from "../../columns/table.js";
import type { Row } from "../../columns/values.js";
import type { Job } from "../../runtime/job.js";
import type { Backend } from "../exec/backend.js";
import "../functions/index.js";
import { aggregate, call, cast, column, literal } from "../plan/nodes.js";
import type { Node } from "../plan/nodes.js";
import { addLimit, filter } from "../plan/plan.js";
import type { Plan } from "../plan/plan.js";
import { planAggregate } from "../plan/verbs.js";

export interface ChartOptions {
  /** By default the kind follows from the columns. */
  kind?: ChartKind;
  /** "svg", the default, is an image, "html" a page, and "text" bars for a terminal. */
  format?: "svg" | "html" | "text";
  /** The default names the columns. */
  title?: string;
}

export const CHART_OPTIONS: OptionChecks<ChartOptions> = {
  kind: (name, value) => checkChoice(name, aString(name, value), CHART_KINDS),
  format: (name, value) => checkChoice(name, aString(name, value), ["svg", "html", "text"] as const),
  title: aString,
};

const MOST_ROWS = 50_000;
const BINS = 30;

type Fetch = (plan: Plan) => Promise<{ fields: Field[]; rows: Row[] }>;

const COUNT = aggregate("count", []);

/** A width of 1, 2 or 5 times a power of ten, which cuts the span into at most `BINS` or so. */
function chooseBinWidth(span: number): number {
  const power = 10 ** Math.floor(Math.log10(span / BINS));
  return ([1, 2, 5].find((factor) => factor * power * BINS >= span) ?? 10) * power;
}

/** Counts the rows in bins of equal width. For times, the bins are whole days if the span is long enough. */
async function countBins(plan: Plan, field: Field, fetch: Fetch): Promise<ResultFigure> {
  const value = isTime(field)
    ? call("/", cast(cast(column(field.name), "timestamp"), "int"), literal(86_400))
    : column(field.name);
  const isFinite = call("<", call("abs", cast(value, "float")), literal(Infinity));
  const summary = { low: aggregate("min", [value]), high: aggregate("max", [value]) };
  const finite = filter(plan, [isFinite]);
  const named = (nodes: Record<string, Node>): { name: string; node: Node }[] =>
    Object.entries(nodes).map(([name, node]) => ({ name, node }));
  const { low, high } = at((await fetch(planAggregate(finite, [], named(summary)))).rows, 0);
  const width = Math.max(
    chooseBinWidth(Number(high) - Number(low) || 1),
    Number(field.type === "int" || field.type === "date"),
  );
  const start = width * Math.floor(Number(low) / width);
  const bin = call(
    "case",
    isFinite,
    call("floor", call("/", call("-", value, literal(start, "float")), literal(width, "float"))),
    literal(null),
  );
  const counts = new Map(
    (await fetch(planAggregate(plan, [bin], named({ bin, rows: COUNT })))).rows.map((row) => [
      row.bin,
      Number(row.rows),
    ]),
  );
  const bins = low === null ? [] : range(Math.floor((Number(high) - start) / width) + 1);
  const formatEdge = (edge: number): string =>
    isTime(field)
      ? new Date(edge * 86_400_000).toISOString().slice(0, width < 1 ? 16 : 10)
      : String(Number(edge.toPrecision(12)));
  const series = [{ name: "rows", values: bins.map((index) => counts.get(index) ?? 0) }];
  const labels = bins.map((index) => formatEdge(start + index * width));
  const gaps = counts.get(null);
  return {
    panels: [{ kind: "histogram", keyName: `${field.name}, from`, valueName: "rows", labels, series }],
    remarks: gaps ? [`Left out: ${plural(gaps, "row")} where ${field.name} is null or not finite.`] : [],
  };
}

/** Fetches the first rows, and counts them all if there are more. */
async function fetchHead(plan: Plan, fetch: Fetch): Promise<Result> {
  const { fields, rows } = await fetch(addLimit(plan, MOST_ROWS + 1));
  if (rows.length <= MOST_ROWS) return { fields, rows, total: rows.length };
  const counted = await fetch(planAggregate(plan, [], [{ name: "rows", node: COUNT }]));
  return { fields, rows, total: Number(at(counted.rows, 0).rows) };
}

/** Counts the rows for each value of a column, or for each bin if it has many numbers or times. */
async function countValues(plan: Plan, field: Field, fetch: Fetch): Promise<ResultFigure> {
  const rows = field.name === "rows" ? "count" : "rows";
  const key = column(field.name);
  const counts = planAggregate(
    plan,
    [key],
    [
      { name: field.name, node: key },
      { name: rows, node: COUNT },
    ],
  );
  const sortKey = isContinuous(field) ? { node: key, descending: false } : { node: column(rows), descending: true };
  const sorted: Plan = { kind: "sort", input: counts, keys: [{ ...sortKey, nullsFirst: false }] };
  const result = await fetchHead(sorted, fetch);
  if (isContinuous(field) && result.total > BINS) return countBins(plan, field, fetch);
  return planFigure({ ...result, isKeyed: true }, isContinuous(field) ? "column" : "bar");
}

async function planChart(plan: Plan, { kind, format }: ChartOptions, fetch: Fetch): Promise<ResultFigure> {
  const isText = format === "text";
  if (isText && (kind === "line" || kind === "scatter" || kind === "heatmap"))
    throw invalid(`a terminal can show only bars. Write a ${kind} chart to an .html or .svg file.`);
  const head = await fetchHead(plan, fetch);
  const { fields, rows, total } = head;
  if (kind === "histogram" || (fields.length === 1 && !kind && (total > 1 || !fields.every(isNumeric))))
    return countValues(plan, fields.findLast(isContinuous) ?? at(fields, 0), fetch);
  const chosen = isText ? "bar" : rows.length < total ? (kind ?? suggestKind(head)) : kind;
  if (rows.length === total || (chosen !== "line" && chosen !== "scatter")) return planFigure(head, chosen);
  const sample = await fetch({ kind: "sample", input: plan, seed: 0, band: [0, MOST_ROWS / total] });
  const figure = planFigure({ ...sample, total }, chosen);
  const remark = `This is a sample of the result's ${formatCount(total)} rows.`;
  return { ...figure, remarks: [remark, ...figure.remarks] };
}

export async function renderChart(plan: Plan, options: ChartOptions, backend: Backend, job: Job): Promise<string> {
  const figure = await planChart(plan, options, async (query) => {
    const table = await backend.gather(query, job, { allowsPlain: true });
    return { fields: table.columns.map(({ name, type }) => ({ name, type })), rows: tableRows(table) };
  });
  if (options.format === "text") return drawBars(figure);
  const { panels, remarks } = figure;
  const measures = panels.map(({ valueName }) => valueName).join(", ");
  const keyName = panels[0]?.keyName.replace(/, from$/, "");
  const title =
    options.title ?? (keyName ? `${measures} ${measures.includes(" by ") ? "and" : "by"} ${keyName}` : measures);
  const isPage = options.format === "html";
  const drawn = await drawInWorker([{ title, html: planDrawing("drawPanels", panels, title, remarks, !isPage) }], job);
  return isPage ? renderPage(title, remarks, drawn, { isSingle: true }) : at(drawn, 0).html;
}
