// Defers the drawing of charts to a worker. Loading the chart library and drawing take a third of a second, which would
// block the event loop, so a page first describes each chart as plain data: a function of `charts.ts` and its
// arguments.
import { at } from "../base/collections.js";
import type { Job } from "../runtime/job.js";
import type * as Plain from "./charts.js";
import type { Figure } from "./page.js";
import type * as Panels from "./panels.js";

type Charts = typeof Plain & typeof Panels;
type ChartName = "columnChart" | "barChart" | "intervalChart" | "lineChart" | "scatterChart" | "heatmap" | "drawPanels";

export interface Drawing {
  chart: ChartName;
  args: unknown[];
}

/** A figure whose chart is yet to be drawn. */
export type DraftFigure = Omit<Figure, "html"> & { html: string | Drawing };

export function planDrawing<Name extends ChartName>(chart: Name, ...args: Parameters<Charts[Name]>): Drawing {
  return { chart, args };
}

/** Draws the charts. This runs in the worker. */
export async function drawFigures(figures: readonly DraftFigure[]): Promise<Figure[]> {
  const charts = { ...(await import("./charts.js")), ...(await import("./panels.js")) };
  const draw = ({ chart, args }: Drawing): string => (charts[chart] as (...given: unknown[]) => string)(...args);
  return figures.map(({ html, ...rest }) => ({ ...rest, html: typeof html === "string" ? html : draw(html) }));
}

export async function drawInWorker(figures: readonly DraftFigure[], job: Job): Promise<Figure[]> {
  const module = new URL(import.meta.url);
  // An infinite estimate keeps the task off the calling thread.
  const options = { nanos: Infinity };
  return at(
    await job.mapModule<{ drawFigures: typeof drawFigures }, "drawFigures">(
      module,
      "drawFigures",
      [[figures]],
      options,
    ),
    0,
  );
}
