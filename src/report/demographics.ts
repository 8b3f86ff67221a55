// The page of the demographics recipe, and the heatmap of genres by year that the general report shares with it.
import type { Row } from "../columns/values.js";
import type { Job } from "../runtime/job.js";
import { planDrawing, drawInWorker } from "../charts/drawings.js";
import type { DraftFigure } from "../charts/drawings.js";
import { renderPage } from "../charts/page.js";

/** Bounds on the page's size. */
const MOST_POINTS = 2500;
const MOST_GENRES = 30;
const MOST_YEARS = 60;

/** Plans the heatmap of mean ratings, from rows with year, genre and mean. Returns no figure if there are no rows. */
export function planGenreHeatmap(rows: readonly Row[]): DraftFigure[] {
  const years = [...new Set(rows.map(({ year }) => Number(year)))].sort((a, b) => b - a).slice(0, MOST_YEARS);
  const counts = new Map<unknown, number>();
  for (const { genre } of rows) counts.set(genre, (counts.get(genre) ?? 0) + 1);
  const genres = [...counts]
    .sort((a, b) => b[1] - a[1])
    .slice(0, MOST_GENRES)
    .map(([genre]) => genre);
  const cells = rows.filter(({ year, genre }) => years.includes(Number(year)) && genres.includes(genre));
  const caption = `Mean rating, by year of release${cells.length < rows.length ? ": the latest years and the commonest genres" : ""}.`;
  return cells.length === 0
    ? []
    : [
        {
          title: "Genres by year",
          caption,
          html: planDrawing(
            "heatmap",
            cells.map(({ year, genre, mean }) => [String(year), String(genre), Number(mean)]),
          ),
        },
      ];
}

/**
 * Renders the recipe's two results. It compares two genders' means film by film, or else shows the best films. `byFilm`
 * has the columns movieId, title, gender and mean, and `byGenre` has year, genre and mean.
 */
export async function renderDemographicsPage(
  byFilm: readonly Row[],
  byGenre: readonly Row[],
  job: Job,
): Promise<string> {
  const [first = "", second = ""] = [...new Set(byFilm.map(({ gender }) => String(gender)))].sort();
  const secondMeans = new Map(
    byFilm.filter(({ gender }) => gender === second).map(({ movieId, mean }) => [movieId, Number(mean)]),
  );
  const pairs = byFilm
    .filter(({ gender, movieId }) => gender === first && secondMeans.has(movieId))
    .map(({ movieId, mean }) => [Number(mean), secondMeans.get(movieId) ?? 0] as const);
  const step = Math.ceil(pairs.length / MOST_POINTS);
  const caption = `A point for ${step > 1 ? `one in ${step} of the films` : "each film"} that both rated.`;
  const scatter = {
    title: "Films by gender",
    caption,
    html: planDrawing(
      "scatterChart",
      { films: pairs.filter((_, index) => index % step === 0) },
      { x: `mean rating, ${first}`, y: `mean rating, ${second}` },
    ),
  };
  const best = byFilm.toSorted((a, b) => Number(b.mean) - Number(a.mean)).slice(0, 20);
  const bars = {
    title: "The best films",
    html: planDrawing(
      "barChart",
      best.map(({ title, mean }) => [String(title), Number(mean)]),
      "mean rating",
    ),
  };
  return renderPage(
    "Ratings by gender, year and genre",
    [],
    await drawInWorker([pairs.length > 0 ? scatter : bars, ...planGenreHeatmap(byGenre)], job),
  );
}
