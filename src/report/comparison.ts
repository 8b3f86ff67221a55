// The HTML page of `rateloom compare`: a chart for each score, with a bar and an interval for each method.
import type { Comparison } from "../recommender/compare.js";
import type { Job } from "../runtime/job.js";
import { drawInWorker, planDrawing } from "../charts/drawings.js";
import type { DraftFigure } from "../charts/drawings.js";
import { renderPage } from "../charts/page.js";

const TITLES = { ndcg: "NDCG", recall: "Recall", hitRate: "Hit rate", mrr: "MRR" } as const;

export async function renderComparison(
  title: string,
  rows: readonly Comparison[],
  top: number,
  job: Job,
): Promise<string> {
  const figures: DraftFigure[] = (Object.keys(TITLES) as (keyof typeof TITLES)[]).map((score) => ({
    title: `${TITLES[score]} at ${top}`,
    html: planDrawing(
      "intervalChart",
      rows.map((row) => [row.method, row[score], row.margins[score]] as const),
    ),
  }));
  const errors = rows.flatMap(({ method, rmse, rmseMargin = 0 }) =>
    rmse === undefined ? [] : [[method, rmse, rmseMargin] as const],
  );
  if (errors.length > 0)
    figures.push({ title: "RMSE", caption: "Lower is better.", html: planDrawing("intervalChart", errors) });
  const times = rows.flatMap(({ method, seconds }) => (seconds === undefined ? [] : [[method, seconds] as const]));
  figures.push({ title: "Training time", html: planDrawing("barChart", times, "seconds") });
  const lines = [
    "All methods were trained on one split, with their defaults. A line spans a score's 95% confidence interval.",
  ];
  return renderPage(title, lines, await drawInWorker(figures, job));
}
