// Charts as static SVG, drawn by Apache ECharts. Text and lines take the page's colour, so one drawing suits light and dark.
import type { EChartsCoreOption } from "echarts/core";
import { escapeControls } from "../base/wording.js";
import { startChart } from "./echarts.js";

/** Labels stay inside `outerBounds`. Without a browser their widths are estimates, and some fonts are wider. */
const GRID = { left: 8, right: 16, top: 12, bottom: 8, outerBounds: { left: 16 } };
/** The size of a chart, which is narrow enough for a phone. */
const WIDTH = 420;
const HEIGHT = 260;
/** From Okabe and Ito's palette, which people with colour blindness can tell apart. */
const COLOURS = ["#3d8fd1", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#999999"];
export const INK = "currentColor";
const LONGEST_LABEL = 30;

export type Point = readonly [label: string, value: number];
export type Series = Readonly<Record<string, readonly (readonly [x: number, y: number])[]>>;

/** Labels for values of x that are codes, in their order. */
type Bands = ReadonlyMap<number, string>;

export interface AxisNames {
  x?: string;
  y?: string;
}

/** Formats a number to four digits, with the suffix k or M if it is large. */
export function formatCompact(value: number): string {
  const size = Math.abs(value);
  if (size >= 1e12) return Number(value.toPrecision(4)).toExponential();
  const [divisor, suffix] = size >= 1e6 ? [1e6, "M"] : size >= 1e4 ? [1e3, "k"] : [1, ""];
  return `${Number((value / divisor).toPrecision(4))}${suffix}`;
}

export function shortenLabel(label: string, longest = LONGEST_LABEL): string {
  const characters = Array.from(escapeControls(label));
  return characters.length > longest ? `${characters.slice(0, longest - 1).join("")}…` : characters.join("");
}

/** Builds the options of an ECharts axis. `label` overrides options of its tick labels. */
export function makeAxis(
  name: string | undefined,
  axisOptions: { type: string; data?: string[]; [option: string]: unknown },
  label: object = {},
): object {
  const line = { lineStyle: { color: INK, opacity: 0.15 } };
  const axisLabel = {
    color: INK,
    hideOverlap: true,
    ...(axisOptions.type !== "category" && { formatter: formatCompact }),
    ...label,
  };
  return {
    name,
    nameLocation: "middle",
    nameGap: 26,
    nameTextStyle: { color: INK },
    axisLabel,
    axisLine: line,
    axisTick: { show: false },
    splitLine: line,
    ...axisOptions,
    data: axisOptions.data?.map((text) => shortenLabel(text)),
  };
}

/** Renders ECharts options to SVG text. */
export function draw(
  { grid, ...option }: EChartsCoreOption & { grid?: object },
  height = HEIGHT,
  width = WIDTH,
): string {
  const chart = startChart(null, null, { renderer: "svg", ssr: true, width, height });
  chart.setOption({ animation: false, color: COLOURS, grid: { ...GRID, ...grid }, ...option });
  const svg = chart.renderToSVGString();
  chart.dispose();
  // The SVG's style sheet and data attributes only serve hovering, and are most of its size, so they are removed.
  return svg
    .replace(/<style[^]*?<\/style>/, "")
    .replace(/<[a-z][^>]*>/g, (tag) => tag.replace(/ (ecmeta_\w+|class|xmlns(:\w+)?)="[^"]*"/g, ""));
}

export function columnChart(points: readonly Point[], { x, y }: AxisNames = {}): string {
  const series = { type: "bar", data: points.map(([, value]) => value) };
  return draw({
    xAxis: makeAxis(x, { type: "category", data: points.map(([label]) => label) }),
    yAxis: makeAxis(y, { type: "value" }),
    series,
  });
}

/** Draws horizontal bars, the first on top, each labelled with its value. */
export function barChart(points: readonly Point[], x?: string, type: "value" | "log" = "value"): string {
  const label = {
    show: true,
    position: "right",
    color: INK,
    // Without a suffix, a rounded count would be mistaken for an exact one.
    formatter: ({ value }: { value: number }) => formatCompact(value < 1000 ? Number(value.toPrecision(3)) : value),
  };
  const yAxis = makeAxis(
    undefined,
    { type: "category", inverse: true, data: points.map(([name]) => name) },
    { interval: 0 },
  );
  return draw(
    {
      grid: { right: 44, top: 4 },
      xAxis: makeAxis(x, { type, splitNumber: 3 }),
      yAxis,
      series: { type: "bar", label, data: points.map(([, value]) => value) },
    },
    60 + 22 * points.length,
  );
}

/** Draws horizontal bars, the first on top, each with a line that reaches its margin to either side. */
export function intervalChart(points: readonly (readonly [label: string, value: number, margin: number])[]): string {
  const labels = points.map(([name, value]) => `${name} ${value.toPrecision(3)}`);
  const intervals = points.map(([, value, margin], place) => ({
    type: "line",
    data: [Math.max(0, value - margin), value + margin].map((end) => [end, place]),
    color: INK,
    symbol: "rect",
    symbolSize: [1, 8],
    lineStyle: { width: 1 },
  }));
  return draw(
    {
      grid: { top: 4 },
      xAxis: makeAxis(undefined, { type: "value", splitNumber: 3 }),
      yAxis: makeAxis(undefined, { type: "category", inverse: true, data: labels }, { interval: 0 }),
      series: [{ type: "bar", data: points.map(([, value]) => value) }, ...intervals],
    },
    40 + 24 * points.length,
  );
}

function drawPoints(type: "line" | "scatter", series: Series, { x, y }: AxisNames, bands?: Bands): string {
  const entries = Object.entries(series);
  const placePoints = (points: Series[string]): unknown =>
    bands ? points.map(([code, value]) => [bands.get(code), value]) : points;
  const style = type === "line" ? { symbolSize: 5, symbol: "circle" } : { symbolSize: 4, itemStyle: { opacity: 0.5 } };
  return draw({
    ...(entries.length > 1 && {
      legend: { top: 0, textStyle: { color: INK } },
      grid: { top: 36 },
    }),
    xAxis: bands
      ? makeAxis(x, { type: "category", data: [...bands.values()] }, { interval: 0, fontSize: 11 })
      : makeAxis(x, { type: "value", scale: true, minInterval: 1 }),
    yAxis: makeAxis(y, { type: "value", scale: true }),
    series: entries.map(([name, data]) => ({ type, name: shortenLabel(name), data: placePoints(data), ...style })),
  });
}

export function lineChart(series: Series, names: AxisNames = {}, bands?: Bands): string {
  return drawPoints("line", series, names, bands);
}

export function scatterChart(series: Series, names: AxisNames = {}): string {
  return drawPoints("scatter", series, names);
}

/** A colour scale from the 2nd to the 98th percentile, so that a few extreme cells do not set it. */
export function makeColourScale(values: readonly number[]): { scale: object; clamp: (value: number) => number } {
  const sorted = values.toSorted((a, b) => a - b);
  const [min = 0, max = 0] = [0.02, 0.98].map((share) => sorted[Math.floor(share * sorted.length)]);
  const scale = {
    ...{ type: "continuous", orient: "horizontal", left: "center", bottom: 0, itemWidth: 10 },
    min,
    max,
    text: [max, min].map((end) => formatCompact(Number(end.toPrecision(3)))),
    textStyle: { color: INK },
    inRange: { color: ["#f4d58d", "#5aa9a0", "#27508f"] },
  };
  return { scale, clamp: (value) => Math.max(min, Math.min(max, value)) };
}

export function heatmap(cells: readonly (readonly [x: string, y: string, value: number])[]): string {
  const [xs = [], ys = []] = ([0, 1] as const).map((place) => [...new Set(cells.map((cell) => cell[place]))].sort());
  const { scale, clamp } = makeColourScale(cells.map(([, , value]) => value));
  const option = {
    grid: { right: 8, top: 4, bottom: 48 },
    xAxis: makeAxis(undefined, { type: "category", data: xs }),
    yAxis: makeAxis(undefined, { type: "category", data: ys, inverse: true }, { interval: 0 }),
    visualMap: scale,
    series: {
      type: "heatmap",
      data: cells.map(([x, y, value]) => [xs.indexOf(x), ys.indexOf(y), clamp(value)]),
    },
  };
  return draw(option, 80 + 18 * ys.length);
}
