// Writes a sample of predicted ratings to the graph, and removes them again.
//
// An item reaches its film in two steps: the aliases give its canonical title and year, and the title matcher finds
// those among the graph's films. Everything written carries `source: "rateloom"`, so that undoing removes nothing else.
// A real rating is never overwritten.
import { checkNumber } from "../base/checks.js";
import { at, range, sum } from "../base/collections.js";
import { cutBatches, rowCount } from "../columns/table.js";
import { tableRows } from "../columns/rows.js";
import { chunkValues } from "../columns/values.js";
import type { DataFrame } from "../query/frame/frame.js";
import { col } from "../query/functions/core.js";
import { selectRoles } from "../recommender/data/ratings.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Job } from "../runtime/job.js";
import { findFilmsInPool } from "../titles/match.js";
import { getMatch } from "../titles/matcher.js";
import type { Connection } from "./connection.js";
import { MATCH_FILM, fetchFilms } from "./films.js";
import type { FilmKey } from "./films.js";

export interface GraphWriteOptions extends CallOptions {
  /** The share of the predictions to send. The default is 0.05. */
  sample?: number;
  seed?: number;
}

export interface GraphWritten {
  sampled: number;
  /** The ratings that were created or brought up to date. */
  written: number;
  /** The rest of the sample, counted by the reason for leaving it out. */
  skipped: { noPrediction: number; noAlias: number; notInGraph: number; repeated: number; alreadyRated: number };
}

/** Cypher that writes one `row`, with its user, film key and stars, unless the user really rated that film. */
export const WRITE_RATING = `
  ${MATCH_FILM}
  MERGE (u:User {id: row.user}) ON CREATE SET u.source = 'rateloom'
  WITH u, m, row WHERE NOT EXISTS { (u)-[real:RATED]->(m) WHERE real.source IS NULL OR real.source <> 'rateloom' }
  MERGE (u)-[r:RATED]->(m) SET r.stars = row.stars, r.predicted = true, r.source = 'rateloom'
  RETURN count(DISTINCT row) AS written`;

/** Maps each item that has an alias to its film's key, or to undefined if the graph lacks that film. */
async function mapItemsToFilms(
  connection: Connection,
  aliases: DataFrame,
  job: Job,
): Promise<Map<string, FilmKey | undefined>> {
  const canonicalTitles = aliases.select({
    id: col("id").cast("text"),
    title: col("canonical_title").cast("text"),
    year: col("canonical_year").tryCast("int"),
  });
  const rows = tableRows(
    await canonicalTitles.backend.gather(canonicalTitles.where(col("title").isNotNull()).plan, job),
  ) as {
    id: string;
    title: string;
    year: number | null;
  }[];
  const findings = await findFilmsInPool(rows, await fetchFilms(connection, job), false, job);
  return new Map(rows.map(({ id }, index) => [id, getMatch(findings[index])?.key]));
}

export async function writeRatings(
  connection: Connection,
  predictions: DataFrame,
  aliases: DataFrame,
  options: GraphWriteOptions,
  job: Job,
): Promise<GraphWritten> {
  const asRatings = predictions.columns.includes("prediction")
    ? predictions.select(...predictions.columns.filter((name) => name !== "rating")).rename({ prediction: "rating" })
    : predictions;
  const sample = selectRoles(asRatings, ["user", "item", "rating"]).sample(
    checkNumber("sample", options.sample ?? 0.05, 0, 1),
    options,
  );
  // Sorting by user makes a transaction touch few nodes, and puts a user's repeated films next to each other.
  const ordered = sample
    .select("user", { item: col("item").cast("text"), rating: col("rating").cast("float") })
    .orderBy("user");
  const table = cutBatches(await ordered.backend.gather(ordered.plan, job), 50_000);
  const filmByItem = await mapItemsToFilms(connection, aliases, job);
  await connection.requireIndex("Movie", "title", job);
  await connection.requireIndex("User", "id", job);
  // Ids are sent in the type that the graph's users have. Otherwise user 7 would be created beside user "7".
  const [existingUser] = await connection.run<{ id: unknown }>(
    "MATCH (u:User) WHERE u.id IS NOT NULL RETURN u.id AS id LIMIT 1",
    {},
    job,
  );
  const hasTextIds = typeof existingUser?.id === "string" || at(table.columns, 0).type === "text";

  const result = {
    sampled: rowCount(table),
    written: 0,
    skipped: { noPrediction: 0, noAlias: 0, notInGraph: 0, repeated: 0, alreadyRated: 0 },
  };
  let lastUser: unknown = undefined;
  let filmsOfUser: Set<FilmKey | undefined> = new Set();
  for (const batch of range(table.lengths.length)) {
    const [users = [], items = [], ratings = []] = table.columns.map((column) =>
      chunkValues(column, at(column.chunks, batch)),
    );
    const rows = users.flatMap((user, row) => {
      if (user !== lastUser) {
        lastUser = user;
        filmsOfUser = new Set();
      }
      const film = filmByItem.get(items[row] as string);
      const skipReason =
        user === null || !Number.isFinite(ratings[row])
          ? "noPrediction"
          : !filmByItem.has(items[row] as string)
            ? "noAlias"
            : !film
              ? "notInGraph"
              : filmsOfUser.has(film) && "repeated";
      if (skipReason) result.skipped[skipReason]++;
      else filmsOfUser.add(film);
      return skipReason
        ? []
        : [{ user: hasTextIds ? String(user) : BigInt(user as number), film, stars: ratings[row] }];
    });
    const written = sum(
      (await connection.runBatches("writing ratings", WRITE_RATING, rows, job)).map((counts) => counts.written ?? 0),
    );
    result.written += written;
    result.skipped.alreadyRated += rows.length - written;
  }
  return result;
}

/** Deletes the predicted ratings, and then the users that were created for them and have no other relationship. */
export async function undoRatings(connection: Connection, job: Job): Promise<{ ratings: number; users: number }> {
  const deleteInBatches = async (match: string): Promise<number> => {
    for (let total = 0; ;) {
      const [{ removed = 0 } = {}] = await connection.run(
        `${match} WITH n LIMIT 50000 DELETE n RETURN count(*) AS removed`,
        {},
        job,
      );
      if (removed === 0) return total;
      total += removed;
    }
  };
  const ratings = await deleteInBatches("MATCH (:User)-[n:RATED {source: 'rateloom', predicted: true}]->(:Movie)");
  return { ratings, users: await deleteInBatches("MATCH (n:User {source: 'rateloom'}) WHERE NOT EXISTS { (n)--() }") };
}
