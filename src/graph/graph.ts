// `Graph`, the public API for Neo4j. Loading is in credits.ts, writing in ratings.ts, and the Cypher in queries.ts.
import { aNumber, aString } from "../base/checks.js";
import { tableFromColumns } from "../query/memory/from-columns.js";
import { RateloomError } from "../base/errors.js";
import type { Backend } from "../query/exec/backend.js";
import { DataFrame, aFrame } from "../query/frame/frame.js";
import { CALL_OPTIONS, SEEDED_OPTIONS } from "../runtime/call-options.js";
import type { CallOptions } from "../runtime/call-options.js";
import { didYouMean } from "../base/wording.js";
import type { Connection } from "./connection.js";
import { loadCredits } from "./credits.js";
import type { GraphLoaded } from "./credits.js";
import { QUERIES, QUERY_OPTIONS, buildParameters, buildRoleCheck } from "./queries.js";
import type { GraphQueryOptions, QueryName } from "./queries.js";
import { undoRatings, writeRatings } from "./ratings.js";
import type { GraphWriteOptions, GraphWritten } from "./ratings.js";

/** A movie graph in Neo4j. Every write is safe to repeat. */
export class Graph {
  private readonly connection: Connection;
  private readonly backend: Backend;

  /** @internal */
  constructor(connection: Connection, backend: Backend) {
    this.connection = connection;
    this.backend = backend;
  }

  /**
   * Builds films, actors and directors from a table with a title, a year, a director and actors.
   * @param credits - The table.
   * @param options - `signal` and `onProgress`.
   * @example await graph.load(await engine.read("data-samples/netflix/credits.csv"));
   */
  load(credits: DataFrame, options: CallOptions = {}): Promise<GraphLoaded> {
    return this.backend.session.call("load", options, CALL_OPTIONS, (_, job) =>
      loadCredits(this.connection, aFrame("credits", credits), job),
    );
  }

  /**
   * Writes a sample of predictions as ratings. Each item's film is found through its alias. Missing users are
   * created, and missing films are skipped.
   * @param predictions - From `Model.predict`.
   * @param aliases - From `Engine.matchTitles`.
   * @param options - The size of the sample, and its seed.
   * @example await graph.write(model.predict(ratings), await engine.matchTitles(movies, movies));
   */
  write(predictions: DataFrame, aliases: DataFrame, options: GraphWriteOptions = {}): Promise<GraphWritten> {
    return this.backend.session.call("write", options, { sample: aNumber, ...SEEDED_OPTIONS }, (checked, job) =>
      writeRatings(this.connection, aFrame("predictions", predictions), aFrame("aliases", aliases), checked, job),
    );
  }

  /**
   * Removes the ratings and users that `write` made, and counts them.
   * @param options - `signal` and `onProgress`.
   * @example await graph.undo();
   */
  undo(options: CallOptions = {}): Promise<{ ratings: number; users: number }> {
    return this.backend.session.call("undo", options, CALL_OPTIONS, (_, job) => undoRatings(this.connection, job));
  }

  /** Runs a named query about a person. An unknown person is an error, which suggests a similar name. */
  private runQuery(query: QueryName, name: string, options: GraphQueryOptions & CallOptions): Promise<DataFrame> {
    return this.backend.session.call(query, options, { ...QUERY_OPTIONS, ...CALL_OPTIONS }, async (checked, job) => {
      const { connection } = this;
      aString("the name", name);
      if ((await connection.run(buildRoleCheck(query), { name }, job)).length === 0) {
        const people = await connection.run<{ name: string }>(
          "MATCH (p:Person) WHERE p.name <> $name RETURN toString(p.name) AS name LIMIT 100000",
          { name },
          job,
        );
        const candidates = people
          .map((person) => person.name)
          .filter((other) => Math.abs(other.length - name.length) < 3);
        throw new RateloomError(
          "NOT_FOUND",
          `the graph has no ${query === "fans" ? "director" : "actor"} named "${name}".${didYouMean(name, candidates)}`,
        );
      }
      const rows = await connection.run<Record<string, unknown>>(QUERIES[query], buildParameters(name, checked), job);
      const columns = Object.fromEntries(
        [query === "co-stars" ? "actor" : "user", "films"].map((column) => [column, rows.map((row) => row[column])]),
      );
      return new DataFrame(
        { kind: "table", table: await tableFromColumns(columns, { types: { films: "int" } }, job) },
        this.backend,
      );
    });
  }

  /**
   * Finds the users who rated several of the director's films highly. The columns are user and films.
   * @param director - The name.
   * @param options - The thresholds, `signal` and `onProgress`.
   * @example await graph.fans("Steven Spielberg");
   */
  fans(director: string, options: GraphQueryOptions & CallOptions = {}): Promise<DataFrame> {
    return this.runQuery("fans", director, options);
  }

  /**
   * Finds the actors who share many films with the actor. The columns are actor and films.
   * @param actor - The name.
   * @param options - The thresholds, `signal` and `onProgress`.
   * @example await graph.coStars("Tom Hanks");
   */
  coStars(actor: string, options: GraphQueryOptions & CallOptions = {}): Promise<DataFrame> {
    return this.runQuery("co-stars", actor, options);
  }

  /**
   * Finds the users who rated films of the actor's co-stars highly, and rated none of the actor's. The columns are
   * user and films.
   * @param actor - The name.
   * @param options - The thresholds, `signal` and `onProgress`.
   * @example await graph.prospects("Tom Hanks");
   */
  prospects(actor: string, options: GraphQueryOptions & CallOptions = {}): Promise<DataFrame> {
    return this.runQuery("prospects", actor, options);
  }

  /**
   * Ends the connection.
   * @example await graph.close();
   */
  close(): Promise<void> {
    return this.connection.close();
  }

  /**
   * The same as `close`.
   * @example await using scoped = await engine.connectGraph("bolt://localhost:7687");
   */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
