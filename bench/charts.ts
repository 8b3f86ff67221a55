import { barChart } from "#dist/charts/charts.js";
import type { Point } from "#dist/charts/charts.js";
import { renderPage } from "#dist/charts/page.js";
import { RATE_UNITS, describeRun } from "./results.js";
import type { Result, Results } from "./results.js";

export function resultsPage(run: Results): string {
  const bars = (valueOf: (result: Result) => number | null): Point[] =>
    run.results.flatMap((result) => {
      const value = valueOf(result);
      return value === null ? [] : [[`${result.workload}, local[${result.threads}]`, value] as const];
    });
  const percent = (share: number | null): number | null => (share === null ? null : 100 * share);
  const charts: [title: string, unit: string, points: Point[]][] = [
    ...Object.entries(RATE_UNITS).map(([unit, [divisor, name]]): [string, string, Point[]] => [
      "Throughput",
      name,
      bars((result) => (result.unit === unit ? result.rate / divisor : null)),
    ]),
    ["Share of the machine's limit", "%", bars(({ shareOfLimit }) => percent(shareOfLimit))],
    ["Parallel efficiency", "%", bars(({ efficiency }) => percent(efficiency))],
    ["Peak memory", "MiB", bars(({ peakBytes }) => peakBytes / 2 ** 20)],
  ];
  const figures = charts
    .filter(([, , points]) => points.length > 0)
    .map(([title, unit, points]) => ({ title, html: barChart(points, unit) }));
  return renderPage("rateloom bench", describeRun(run), figures);
}

/** A picture of its own, for documents. It brings a background, since it cannot see theirs. */
export function ratiosSvg(ratios: readonly Point[]): string {
  const chart = barChart(ratios, "times as fast as the fastest peer", "log");
  return chart.replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg" style="color:#1d232b;background:#fff"');
}
