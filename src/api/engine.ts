// The public `Engine`. A method here only checks its arguments and starts a job. The code that does the work is
// imported on first use, so that a program loads only the features that it calls.
import { aListOf, aPath, aString } from "../base/checks.js";
import type { DownloadOptions } from "../datasets/download.js";
import type { GenerateOptions, Generated } from "../datasets/generate.js";
import {
  COMPARE_OPTIONS,
  DOWNLOAD_OPTIONS,
  FOLD_OPTIONS,
  GENERATE_OPTIONS,
  GRAPH_OPTIONS,
  MATCH_OPTIONS,
  PREPARE_OPTIONS,
  REPORT_OPTIONS,
  REPORT_TABLES,
  SPLIT_OPTIONS,
  TRAIN_OPTIONS,
  TUNE_OPTIONS,
  aModel,
  aSplit,
} from "./options.js";
import { Readers } from "./readers.js";
import type { GraphOptions } from "../graph/connection.js";
import type { Graph } from "../graph/graph.js";
import { checkOptions } from "../base/options.js";
import { aFrame } from "../query/frame/frame.js";
import type { DataFrame } from "../query/frame/frame.js";
import type { CompareOptions, Comparison } from "../recommender/compare.js";
import type { Id } from "../recommender/data/ids.js";
import type { Model } from "../recommender/model.js";
import type { PrepareOptions, PreparedIds } from "../recommender/serving/prepared-ids.js";
import type { SharedModel } from "../recommender/storage/sharing.js";
import type { FoldOptions, Split, SplitOptions } from "../recommender/data/splits.js";
import type { ModelState } from "../recommender/state/state.js";
import type { TrainOptions } from "../recommender/train.js";
import type { TuneOptions, Tuned } from "../recommender/tune.js";
import type { ReportOptions, ReportTables } from "../report/report.js";
import { CALL_OPTIONS } from "../runtime/call-options.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Job } from "../runtime/job.js";
import type { MatchOptions } from "../titles/match.js";

/** Reads data and trains models. Several calls may run at the same time. */
export class Engine extends Readers {
  /** The most threads that the engine uses. */
  get threads(): number {
    return this.session.threads;
  }

  private async wrapModel(state: Promise<ModelState> | ModelState, job: Job): Promise<Model> {
    const [{ Model }, loaded] = await Promise.all([import("../recommender/model.js"), state]);
    return Model.create(loaded, this.backend, job);
  }

  /**
   * Splits ratings into a training part and a held-out part, with the columns user, item and rating.
   * @param ratings - A frame with the columns user, item and rating.
   * @param options - What is held out.
   * @example const [training, held] = await engine.split(ratings, { holdout: 0.1, by: "user" });
   */
  split(ratings: DataFrame, options: SplitOptions = {}): Promise<Split> {
    return this.session.call("split", options, SPLIT_OPTIONS, async (checked, job) =>
      (await import("../recommender/data/splits.js")).splitRatings(aFrame("ratings", ratings), checked, job),
    );
  }

  /**
   * Makes `count` splits for cross-validation. Each rating is held out in exactly one of them.
   * @param ratings - A frame with the columns user, item and rating.
   * @param count - From 2 to 100.
   * @param options - The seed, and whether the parts keep their times.
   * @example await engine.folds(ratings, 5);
   */
  folds(ratings: DataFrame, count: number, options: FoldOptions = {}): Promise<Split[]> {
    return this.session.call("folds", options, FOLD_OPTIONS, async (checked) =>
      (await import("../recommender/data/splits.js")).foldRatings(aFrame("ratings", ratings), count, checked),
    );
  }

  /**
   * Trains a recommender.
   * @param ratings - A frame with the columns user, item and, for most methods, rating.
   * @param options - The method and its settings.
   * @example await engine.train(ratings, { method: "auto" });
   */
  train(ratings: DataFrame, options: TrainOptions = {}): Promise<Model> {
    return this.session.call("train", options, TRAIN_OPTIONS, async (checked, job) =>
      (await import("../recommender/train.js")).trainModel(aFrame("ratings", ratings), checked, job),
    );
  }

  /**
   * Trains every combination of the listed settings on each split, and scores it on the held-out part.
   * @param splits - Results of `split` or `folds`.
   * @param options - The method, and lists of the settings to try.
   * @example await engine.tune(await engine.folds(ratings, 2), { rank: [5, 10], lambda: [0.1] });
   */
  tune(splits: readonly Split[], options: TuneOptions = {}): Promise<Tuned> {
    return this.session.call("tune", options, TUNE_OPTIONS, async (checked, job) =>
      (await import("../recommender/tune.js")).tuneModel(aListOf(aSplit)("splits", splits), checked, job),
    );
  }

  /**
   * Trains the methods that suit the data, each with its defaults, and scores them on one split. The best lists come first.
   * @param split - A result of `split`.
   * @param options - The methods, and how their lists are scored.
   * @example await engine.compare(await engine.split(ratings, { by: "time" }), { methods: ["next", "auto"] });
   */
  compare(split: Split, options: CompareOptions = {}): Promise<Comparison[]> {
    return this.session.call("compare", options, COMPARE_OPTIONS, async (checked, job) =>
      (await import("../recommender/compare.js")).compareMethods(aSplit("split", split), checked, job),
    );
  }

  /**
   * Reads a model file.
   * @param path - A file that `model.save` wrote, in this release or an earlier one.
   * @param options - `signal` and `onProgress`.
   * @example
   * await model.save("films.model");
   * await engine.loadModel("films.model");
   */
  loadModel(path: string, options: CallOptions = {}): Promise<Model> {
    return this.session.call("loadModel", options, CALL_OPTIONS, async (_, job) =>
      this.wrapModel(
        (await import("../recommender/storage/model-file.js")).loadModel(aPath("the model", path), job),
        job,
      ),
    );
  }

  /**
   * Opens another thread's model, without a copy. The model lasts even if that thread or its engine ends.
   * @param shared - What `model.share` gave, in any thread of this process.
   * @param options - `signal` and `onProgress`.
   * @example await engine.attachModel(await model.share());
   */
  attachModel(shared: SharedModel, options: CallOptions = {}): Promise<Model> {
    return this.session.call("attachModel", options, CALL_OPTIONS, async (_, job) =>
      this.wrapModel((await import("../recommender/storage/sharing.js")).attachModel(shared), job),
    );
  }

  /**
   * Prepares ids for `allow` or `deny` once, for any number of calls and models.
   * @param ids - A list of ids, or a frame.
   * @param options - The frame's column.
   * @example
   * const allow = await engine.prepareIds(movies.where("year >= 1995"));
   * await model.recommend(30878, { allow });
   */
  prepareIds(ids: Iterable<Id> | DataFrame, options: PrepareOptions = {}): Promise<PreparedIds> {
    return this.session.call("prepareIds", options, PREPARE_OPTIONS, async (checked, job) =>
      (await import("../recommender/serving/prepared-ids.js")).prepareIds(ids, checked, job),
    );
  }

  /**
   * Writes the model as Spark's saved ALSModel. Spark is not needed. Other files in the folder stay.
   * @param model - A model that has factors.
   * @param folder - The folder to write to, which is created if need be.
   * @param options - `signal` and `onProgress`.
   * @example await engine.exportSparkModel(model, "films-spark");
   */
  exportSparkModel(model: Model, folder: string, options: CallOptions = {}): Promise<void> {
    return this.session.call("exportSparkModel", options, CALL_OPTIONS, async (_, job) => {
      const { exportSparkModel } = await import("../spark/training/model-folder.js");
      await exportSparkModel(aModel("model", model).state, aPath("folder", folder), this.session, job);
    });
  }

  /**
   * Reads Spark's saved ALSModel. Spark is not needed.
   * @param folder - What Spark's `ALSModel.save` wrote.
   * @param options - `signal` and `onProgress`.
   * @example
   * await engine.exportSparkModel(model, "films-spark");
   * await engine.importSparkModel("films-spark");
   */
  importSparkModel(folder: string, options: CallOptions = {}): Promise<Model> {
    return this.session.call("importSparkModel", options, CALL_OPTIONS, async (_, job) =>
      this.wrapModel(
        (await import("../spark/training/model-folder.js")).importSparkModel(
          aPath("folder", folder),
          this.session,
          job,
        ),
        job,
      ),
    );
  }

  /**
   * Finds each title's film in a canonical list. Both frames are as `readTitles` gives them. The result has the columns
   * id, title, year, canonical_title, canonical_year and rule.
   * @param titles - The titles to find.
   * @param canonical - The list to search.
   * @param options - Which titles to give.
   * @example await engine.matchTitles(movies, movies, { list: "unmatched" });
   */
  matchTitles(titles: DataFrame, canonical: DataFrame, options: MatchOptions = {}): Promise<DataFrame> {
    return this.session.call("matchTitles", options, MATCH_OPTIONS, async (checked, job) =>
      (await import("../titles/match.js")).matchTitles(
        aFrame("titles", titles),
        aFrame("canonical", canonical),
        checked,
        job,
      ),
    );
  }

  /**
   * Connects to Neo4j, and fails within seconds if it cannot. Close the graph when done.
   * @param uri - The server.
   * @param options - The credentials and the database.
   * @example await engine.connectGraph("bolt://localhost:7687", { user: "neo4j", password: process.env.NEO4J_PASSWORD });
   */
  connectGraph(uri: string, options: GraphOptions & CallOptions = {}): Promise<Graph> {
    return this.session.call("connectGraph", options, GRAPH_OPTIONS, async (checked, job) => {
      aString("uri", uri);
      const [{ Graph }, { Connection }] = await Promise.all([
        import("../graph/graph.js"),
        import("../graph/connection.js"),
      ]);
      return new Graph(await Connection.open(uri, checked, job), this.backend);
    });
  }

  /**
   * Draws charts of the data, and returns them as one self-contained HTML page.
   * @param tables - The ratings, and any of the movies and users.
   * @param options - The title, and a model to describe.
   * @example await engine.report({ ratings, movies }, { title: "Our films" });
   */
  report(tables: ReportTables, options: ReportOptions = {}): Promise<string> {
    return this.session.call("report", options, REPORT_OPTIONS, async (checked, job) => {
      const frames = checkOptions("report's tables", tables, REPORT_TABLES, this.session.note);
      return (await import("../report/report.js")).renderReport(
        { ...frames, ratings: aFrame("ratings", frames.ratings) },
        checked,
        job,
      );
    });
  }

  /**
   * Writes seeded ratings in the shape of Netflix's: a folder in a real layout, or one `.csv` file.
   * @param out - The folder or file.
   * @param options - The size, the layout and the seed.
   * @example await engine.generate("ratings.csv", { scale: 0.001 });
   */
  generate(out: string, options: GenerateOptions = {}): Promise<Generated> {
    return this.session.call("generate", options, GENERATE_OPTIONS, async (checked, job) =>
      (await import("../datasets/generate.js")).generate(aPath("out", out), checked, job),
    );
  }

  /**
   * Fetches a MovieLens edition, such as "ml-1m", unless the cache has it. Gives the path of its archive.
   * @param name - The edition.
   * @param options - The cache's folder, and a mirror.
   * @example await engine.readRatings(await engine.download("ml-100k"));
   */
  download(name: string, options: DownloadOptions = {}): Promise<string> {
    return this.session.call("download", options, DOWNLOAD_OPTIONS, async (checked, job) =>
      (await import("../datasets/download.js")).download(name, checked, job),
    );
  }

  /**
   * Stops what is running and ends the threads. Later calls fail with the code `CLOSED`.
   * @example await (await createEngine()).close();
   */
  close(): Promise<void> {
    return this.session.close();
  }

  /**
   * The same as `close`.
   * @example await using scoped = await createEngine();
   */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
