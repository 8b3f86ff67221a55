// The recipe "netflix": the whole job on the Netflix Prize data.
// 1. Match Netflix's titles to a canonical list, in the background.
// 2. Split the ratings, train ALS, and score it on the held-out part.
// 3. Predict the qualifying pairs.
// 4. Recommend films to one user, with their canonical titles.
// 5. Given a Neo4j server, write a sample of the predictions to it and run the graph queries.
import { aFunction, aNumber, aPath, aString } from "../base/checks.js";
import { writeAtomically } from "../files/output/output.js";
import { QUERY_OPTIONS, buildQueryScript } from "../graph/queries.js";
import { RateloomError, coalesce, col, desc, first } from "../index.js";
import type { DataFrame, Engine, Graph, GraphQueryOptions, GraphWriteOptions, Id, Settings } from "../index.js";
import { anId } from "../recommender/data/ids.js";
import { pickCallOptions } from "../runtime/call-options.js";
import { option } from "../base/wording.js";
import { joinPath } from "../files/remote/urls.js";
import { checkRecipe, readTables } from "./recipe.js";
import type { RecipeOptions, RecipeResult } from "./recipe.js";

export interface NetflixOptions
  extends
    RecipeOptions,
    GraphQueryOptions,
    GraphWriteOptions,
    Partial<Pick<Settings, "rank" | "iterations" | "lambda">> {
  /** The defaults are rank 10, 5 iterations, λ 0.01 and a holdout of 0.2. */
  holdout?: number;
  /** Whom to recommend for, and how many films. The defaults are 30878 and 10. */
  user?: Id;
  top?: number;
  /** The path of the canonical titles, if the data set's folder lacks them. */
  canonical?: string;
  /** The Bolt URI of a graph to write to and query. */
  neo4j?: string;
  /** Whom the graph queries are about. The defaults are Steven Spielberg and Tom Hanks. */
  director?: string;
  actor?: string;
  onStage?: (stage: string, seconds: number) => void;
}

/** Times the recipe's stages, writes its files, and collects the summary and the paths that it returns. */
class RecipeRun implements RecipeResult {
  readonly summary: string[] = [];
  readonly files: string[] = [];

  constructor(
    private readonly out: string,
    private readonly options: NetflixOptions,
  ) {}

  async stage<T>(name: string, work: () => Promise<T>): Promise<T> {
    const start = performance.now();
    const result = await work();
    this.options.onStage?.(name, (performance.now() - start) / 1000);
    return result;
  }

  async write(name: string, content: DataFrame | string): Promise<void> {
    const path = joinPath(this.out, name);
    await (typeof content === "string"
      ? writeAtomically(path, (write) => write(content))
      : content.write(path, { ...this.options.write, ...pickCallOptions(this.options) }));
    this.files.push(path);
  }
}

async function queryGraph(
  graph: Graph,
  run: RecipeRun,
  options: NetflixOptions & { director: string; actor: string },
): Promise<void> {
  const { director, actor, minStars, minFilms, minShared } = options;
  const queryOptions = { ...pickCallOptions(options), minStars, minFilms, minShared };
  const queries = {
    fans: () => graph.fans(director, queryOptions),
    "co-stars": () => graph.coStars(actor, queryOptions),
    prospects: () => graph.prospects(actor, queryOptions),
  };
  for (const [name, query] of Object.entries(queries)) {
    try {
      await run.write(`${name}.csv`, await query());
    } catch (error) {
      // All other results are written by now, so an unknown name is only mentioned in the summary.
      if (!(error instanceof RateloomError && error.code === "NOT_FOUND")) throw error;
      run.summary.push(`no ${name}: ${error.message} Pass ${option("director")} and ${option("actor")}.`);
    }
  }
}

/**
 * Matches titles, trains, scores, recommends, predicts the qualifying pairs and, given a URI, writes to Neo4j.
 * @param engine - The engine to run on.
 * @param data - The data set's folder or archive.
 * @param out - The folder to write to.
 * @param options - The recipe's options, `signal` and `onProgress`.
 * @example await netflix(engine, "data-samples/netflix", "results");
 */
export async function netflix(
  engine: Engine,
  data: string,
  out: string,
  options: NetflixOptions = {},
): Promise<RecipeResult> {
  const checked = await checkRecipe(
    "netflix",
    { engine, out, options },
    {
      holdout: aNumber,
      rank: aNumber,
      iterations: aNumber,
      lambda: aNumber,
      seed: aNumber,
      user: anId,
      top: aNumber,
      canonical: aPath,
      neo4j: aString,
      sample: aNumber,
      director: aString,
      actor: aString,
      onStage: aFunction,
      ...QUERY_OPTIONS,
    },
  );
  const {
    rank = 10,
    iterations = 5,
    lambda = 0.01,
    user = 30878,
    director = "Steven Spielberg",
    actor = "Tom Hanks",
    seed,
  } = checked;
  const call = pickCallOptions(checked);
  const run = new RecipeRun(out, checked);
  const script = buildQueryScript(director, actor, checked);
  const { ratings, movies, qualifying, canonical } = await readTables(
    engine,
    data,
    ["ratings", "movies", "qualifying"],
    checked,
  );
  // A server that is out of reach should show now, and not after the training.
  const graph = checked.neo4j === undefined ? undefined : await engine.connectGraph(checked.neo4j, call);
  try {
    const canonicalTitles =
      checked.canonical === undefined ? canonical : await engine.readTitles(checked.canonical, call);
    if (!canonicalTitles)
      run.summary.push(
        `there are no canonical titles, so Netflix's own stand in. ${option("canonical")} names a list.`,
      );
    // Matching is one task, so all else runs beside it until its result is needed.
    const matching = run.stage("match titles", () => engine.matchTitles(movies, canonicalTitles ?? movies, call));
    matching.catch(() => undefined);
    const [training, heldOut] = await run.stage("read and split", () =>
      engine.split(ratings.select("user", "item", "rating"), { ...call, holdout: checked.holdout, seed }),
    );
    const userHeldOut = heldOut.where(col("user").eq(user)).cache();
    const userRatings = training.where(col("user").eq(user)).union(userHeldOut).cache();
    if ((await userRatings.count(call)) === 0)
      throw new RateloomError("NOT_FOUND", `user ${user} has no ratings. Name another with ${option("user")}.`, {
        file: data,
      });
    // If matching has already failed, this throws its error now rather than after the training.
    await Promise.race([matching, Promise.resolve()]);
    const model = await run.stage("train", () => engine.train(training, { ...call, rank, iterations, lambda, seed }));
    const metrics = await run.stage("evaluate", () => model.evaluate(heldOut, call));
    run.summary.push(
      `RMSE ${metrics.rmse.toFixed(4)} on ${metrics.evaluated} held-out ratings; ${metrics.cold} more were cold`,
    );

    const aliases = await matching;
    const predictions = graph ? model.predict(qualifying).cache() : model.predict(qualifying);
    await run.stage("predict", () => run.write("predictions.csv", predictions));
    await run.stage("recommend", async () => {
      const withAliases = movies.join(aliases.select({ item: "id" }, "canonical_title"), "item", "left");
      const titles = withAliases
        .groupBy("item")
        .agg({ title: first(coalesce("canonical_title", "title")) })
        .cache();
      const userRows = await userRatings.collect(call);
      // The model has not seen the user's held-out ratings, so those films are excluded here.
      const deny = (await userHeldOut.collect(call)).map(({ item }) => item as Id);
      const recommendations = (await model.recommend(user, { ...call, top: checked.top, deny })).map(
        (entry, index) => ({
          user: userRows[0]?.user,
          rank: index + 1,
          ...entry,
        }),
      );
      const recommendationFrame = await engine.fromRows(recommendations, {
        types: { rank: "int", score: "float", ...(recommendations.length === 0 && { user: "text", item: "text" }) },
      });
      await run.write(
        "recommendations.csv",
        recommendationFrame
          .join(titles, "item", "left")
          .select("user", "rank", "item", "score", "title")
          .orderBy("rank"),
      );
      await run.write(
        "user-ratings.csv",
        userRatings
          .join(titles, "item", "left")
          .select("user", "item", "rating", "title")
          .orderBy(desc("rating"), "item"),
      );
    });
    await run.write("aliases.csv", aliases);
    await run.write("metrics.json", `${JSON.stringify(metrics, null, 2)}\n`);
    await run.write("queries.cypher", script);

    if (graph) {
      const { sampled, written, skipped } = await run.stage("write to Neo4j", () =>
        graph.write(predictions, aliases, { ...call, sample: checked.sample, seed }),
      );
      run.summary.push(
        `wrote ${written} of ${sampled} sampled predictions to Neo4j; skipped ${JSON.stringify(skipped)}`,
      );
      await run.stage("query Neo4j", () => queryGraph(graph, run, { ...checked, director, actor }));
    }
    return { summary: run.summary, files: run.files };
  } finally {
    await graph?.close();
  }
}
