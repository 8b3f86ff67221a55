// The `matchTitles` call: matches a frame of titles to a canonical catalogue, and returns the matched, ambiguous or
// unmatched ones.
import { checkChoice } from "../base/checks.js";
import { at } from "../base/collections.js";
import { tableRows } from "../columns/rows.js";
import type { Value } from "../columns/values.js";
import { tableFromColumns } from "../query/memory/from-columns.js";
import { DataFrame } from "../query/frame/frame.js";
import { col, lit } from "../query/functions/core.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Job } from "../runtime/job.js";
import { formatCount } from "../base/wording.js";
import type * as Matcher from "./matcher.js";
import { getMatch } from "./matcher.js";
import type { Finding, Titled } from "./matcher.js";

export const LISTINGS = ["matches", "ambiguous", "unmatched"] as const;

export interface MatchOptions extends CallOptions {
  /** Which titles to give. An ambiguous one has a row for each candidate. The default is "matches". */
  list?: (typeof LISTINGS)[number];
}

const MATCHER = new URL("./matcher.js", import.meta.url);

/**
 * Runs `findFilms` on a worker, since a whole catalogue would block the event loop for half a second. For each title,
 * the result has the candidate films and the rule that found them. With `mayShorten`, a match may lack a subtitle or a
 * franchise's name.
 */
export async function findFilmsInPool<Film extends Titled>(
  titles: readonly Titled[],
  films: readonly Film[],
  mayShorten: boolean,
  job: Job,
): Promise<(Finding<Film> | undefined)[]> {
  const nanos = 15_000 * (titles.length + films.length);
  const results = await job.mapModule<typeof Matcher, "findFilms">(
    MATCHER,
    "findFilms",
    [[titles, films, mayShorten]],
    {
      nanos,
      killable: true,
    },
  );
  return at(results, 0) as (Finding<Film> | undefined)[];
}

/** Collects a frame's titles. Titles without an id are numbered from 1. */
async function collectTitles(frame: DataFrame, job: Job): Promise<(Titled & { id: Value })[]> {
  const has = (name: string): boolean => frame.columns.includes(name);
  const columns = {
    id: has("item") ? "item" : lit(null),
    title: col("title").cast("text"),
    year: has("year") ? col("year").tryCast("int") : lit(null),
  };
  const rows = tableRows(await frame.backend.gather(frame.select(columns).plan, job));
  return rows.map(({ id, title, year }, index) => ({
    id: id ?? index + 1,
    title: (title ?? "") as string,
    year: year as number | null,
  }));
}

export async function matchTitles(
  titles: DataFrame,
  canonical: DataFrame,
  options: MatchOptions,
  job: Job,
): Promise<DataFrame> {
  const list = checkChoice("list", options.list ?? "matches", LISTINGS);
  const givenTitles = await collectTitles(titles, job);
  const findings = await findFilmsInPool(givenTitles, await collectTitles(canonical, job), true, job);
  const outcomes = findings.map((finding) => (getMatch(finding) ? "matches" : finding ? "ambiguous" : "unmatched"));
  const [matched, ambiguous, unmatched] = LISTINGS.map((outcome) =>
    formatCount(outcomes.filter((other) => other === outcome).length),
  );
  job.note(`matched ${matched} titles; ${ambiguous} are ambiguous and ${unmatched} unmatched`);

  const rows = givenTitles.flatMap((title, index) =>
    outcomes[index] !== list
      ? []
      : (findings[index]?.candidates ?? [undefined]).map((film) => ({ title, film, rule: findings[index]?.rule })),
  );
  const columns = {
    id: rows.map(({ title }) => title.id),
    title: rows.map(({ title }) => title.title),
    year: rows.map(({ title }) => title.year),
    canonical_title: rows.map(({ film }) => film?.title),
    canonical_year: rows.map(({ film }) => film?.year),
    rule: rows.map(({ rule }) => rule),
  };
  return new DataFrame(
    { kind: "table", table: await tableFromColumns(columns, { types: { year: "int", canonical_year: "int" } }, job) },
    titles.backend,
  );
}
