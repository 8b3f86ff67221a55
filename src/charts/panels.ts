// Draws the panels of a result's figure (figure.ts), one above another, as an SVG image.
import type { EChartsCoreOption } from "echarts/core";
import { at, prefixSums } from "../base/collections.js";
import { INK, draw, formatCompact, makeAxis, makeColourScale, shortenLabel } from "./charts.js";
import type { Panel } from "./figure.js";
import { escapeHtml } from "./page.js";

const WIDTH = 760;
const HEIGHT = 360;
const LONGEST_LABEL = 48;
const LINE_HEIGHT = 20;

type Drawn = EChartsCoreOption & { grid?: object; height: number };

function makeLabelAxis({ keyName, labels }: Panel, isDown: boolean): object {
  const data = labels.map((label) => shortenLabel(label, isDown ? LONGEST_LABEL : 20));
  const isCrowded = 7 * data.join("  ").length > WIDTH;
  const axis = makeAxis(
    isDown ? undefined : keyName,
    { type: "category", inverse: isDown },
    isDown ? { interval: 0 } : { rotate: isCrowded ? 35 : 0 },
  );
  return { ...axis, data };
}

/** The margin beside labels that run down. Their widths are estimates, so it grows with the longest. */
const computeMargin = ({ labels }: Panel): number =>
  16 + Math.max(0, ...labels.map((label) => shortenLabel(label, LONGEST_LABEL).length));

function describeBars(panel: Panel): Drawn {
  const isDown = panel.kind === "bar";
  const formatter = ({ data }: { data: { isNull: boolean; value: number } }): string =>
    data.isNull ? "null" : formatCompact(data.value);
  const hasRoom = isDown || panel.labels.length * panel.series.length <= 16;
  const series = panel.series.map(({ name, values }) => ({
    type: "bar",
    name,
    ...(panel.kind === "histogram" && { barCategoryGap: 1 }),
    barMaxWidth: 80,
    label: { show: hasRoom, color: INK, fontSize: 11, formatter },
    data: values.map((value) => ({
      value: value ?? 0,
      isNull: value === null,
      label: { position: isDown ? "right" : "top" },
    })),
  }));
  const valueAxis = makeAxis(panel.valueName, { type: "value" });
  const labelAxis = makeLabelAxis(panel, isDown);
  if (!isDown) return { xAxis: labelAxis, yAxis: valueAxis, series, height: HEIGHT };
  const height = 90 + panel.labels.length * (8 + 14 * series.length);
  return {
    grid: { right: 56, outerBounds: { left: computeMargin(panel) } },
    xAxis: valueAxis,
    yAxis: labelAxis,
    series,
    height,
  };
}

function describePoints(panel: Panel): Drawn {
  const { kind, positions } = panel;
  const isDense = panel.labels.length > 60;
  const style =
    kind === "line"
      ? { symbol: "circle", symbolSize: 5, showSymbol: !isDense, lineStyle: { width: isDense ? 1.2 : 2 } }
      : { symbolSize: isDense ? 4 : 7, itemStyle: { opacity: isDense ? 0.45 : 0.8 } };
  const series = panel.series.map(({ name, values }) => ({
    type: kind,
    name,
    data: values.map((value, index) => [positions?.values[index] ?? index, value]),
    ...style,
  }));
  const isWhole = positions?.values.every(Number.isInteger);
  const xAxis = !positions
    ? makeLabelAxis(panel, false)
    : positions.isTime
      ? makeAxis(panel.keyName, { type: "time" }, { formatter: undefined })
      : makeAxis(panel.keyName, { type: "value", scale: true, minInterval: isWhole ? 1 : undefined });
  return {
    useUTC: true,
    xAxis,
    yAxis: makeAxis(panel.valueName, { type: "value", scale: true }),
    series,
    height: HEIGHT,
  };
}

function describeHeatmap(panel: Panel): Drawn {
  const cells = panel.series.flatMap(({ values }, x) =>
    values.flatMap((value, y) => (value === null ? [] : [{ x, y, value }])),
  );
  const { scale, clamp } = makeColourScale(cells.map(({ value }) => value));
  const label = {
    show: panel.series.length <= 14,
    fontSize: 10,
    formatter: ({ dataIndex }: { dataIndex: number }): string =>
      formatCompact(Number(at(cells, dataIndex).value.toPrecision(3))),
  };
  return {
    grid: { outerBounds: { left: computeMargin(panel), bottom: 36 } },
    xAxis: makeLabelAxis({ ...panel, keyName: panel.valueName, labels: panel.series.map(({ name }) => name) }, false),
    yAxis: makeLabelAxis(panel, true),
    visualMap: scale,
    series: { type: "heatmap", label, data: cells.map(({ x, y, value }) => [x, y, clamp(value)]) },
    height: 150 + 20 * panel.labels.length,
  };
}

function drawPanel(given: Panel): { svg: string; height: number } {
  const series = given.series.map((one) => ({ ...one, name: shortenLabel(one.name) }));
  const panel = {
    ...given,
    series,
    keyName: shortenLabel(given.keyName, 80),
    valueName: shortenLabel(given.valueName, 60),
  };
  const { kind } = panel;
  const describe =
    kind === "heatmap" ? describeHeatmap : kind === "line" || kind === "scatter" ? describePoints : describeBars;
  const { height, grid, ...option } = describe(panel);
  const hasLegend = kind !== "heatmap" && series.length > 1;
  const legend = hasLegend ? { top: 0, textStyle: { color: INK } } : undefined;
  return {
    svg: draw({ ...option, legend, grid: { top: hasLegend ? 52 : 20, right: 28, ...grid } }, height, WIDTH),
    height,
  };
}

/** The image has no colours of its own for text and background, unless it `isAlone` in a file. */
export function drawPanels(
  panels: readonly Panel[],
  title: string,
  remarks: readonly string[],
  isAlone: boolean,
): string {
  const lines = isAlone ? [title, ...remarks] : [];
  const drawn = panels.map(drawPanel);
  const tops = prefixSums([LINE_HEIGHT * (lines.length + Number(isAlone)), ...drawn.map(({ height }) => height)]).slice(
    1,
  );
  const height = at(tops, drawn.length);
  const writeLine = (line: string, index: number): string =>
    `<text x="16" y="${LINE_HEIGHT * (index + 1) + 4}" fill="${INK}" font-family="sans-serif" ${index === 0 ? 'font-size="16" font-weight="bold"' : 'font-size="12"'}>${escapeHtml(shortenLabel(line, index === 0 ? 80 : 120))}</text>`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}"${isAlone ? ' color="#1d232b"' : ""}>`,
    ...(isAlone ? [`<title>${escapeHtml(title)}</title>`, '<rect width="100%" height="100%" fill="#fff"/>'] : []),
    ...lines.map(writeLine),
    ...drawn.map(
      ({ svg }, index) =>
        `<g transform="translate(0 ${at(tops, index)})">${svg.replace(/^<svg[^>]*>|<\/svg>$/g, "")}</g>`,
    ),
    "</svg>\n",
  ].join("\n");
}
