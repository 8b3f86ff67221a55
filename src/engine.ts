import {
  aFunction,
  aListOf,
  aNumber,
  aPath,
  aRecordOf,
  aString,
  anObject,
  checkChoice,
  checkInteger,
} from "./arguments.js";
import type { Check } from "./arguments.js";
import type { SparkOptions } from "./cluster/submit.js";
import type { Table } from "./columns/table.js";
import type { Description } from "./datasets/describe.js";
import type { DownloadOptions } from "./datasets/download.js";
import type { GenerateOptions, Generated } from "./datasets/generate.js";
import type { MemoryOptions } from "./datasets/memory.js";
import { openDataset, openRatings, openTable, openTitles } from "./datasets/open.js";
import type { Dataset, Opening, RatingsOptions } from "./datasets/open.js";
import {
  DOWNLOAD_OPTIONS,
  FOLD_OPTIONS,
  GENERATE_OPTIONS,
  GRAPH_OPTIONS,
  MATCH_OPTIONS,
  MEMORY_OPTIONS,
  RATINGS_OPTIONS,
  READ_OPTIONS,
  REPORT_OPTIONS,
  REPORT_TABLES,
  SPARK_OPTIONS,
  SPLIT_OPTIONS,
  TRAIN_OPTIONS,
  TUNE_OPTIONS,
  aModel,
  aSplit,
} from "./engine-options.js";
import { invalid } from "./errors.js";
import type { ReadOptions } from "./formats/reader.js";
import type { GraphOptions } from "./graph/connection.js";
import type { Graph } from "./graph/graph.js";
import { checkOptions, noteOnStderr } from "./options.js";
import type { OptionChecks } from "./options.js";
import { LocalBackend } from "./query/backend.js";
import type { Backend } from "./query/backend.js";
import { DataFrame, aFrame } from "./query/frame.js";
import type { Model } from "./recommender/model.js";
import type { FoldOptions, Split, SplitOptions } from "./recommender/splits.js";
import type { ModelState } from "./recommender/state.js";
import type { TrainOptions } from "./recommender/train.js";
import type { TuneOptions, Tuned } from "./recommender/tune.js";
import type { ReportOptions, ReportTables } from "./report/report.js";
import { CALL_OPTIONS, callOf } from "./runtime/job.js";
import type { CallOptions } from "./runtime/job.js";
import { configuredMemory, usableCores } from "./runtime/machine.js";
import { DIALECTS, Session, withinStack } from "./runtime/session.js";
import type { Dialect } from "./runtime/session.js";
import type { MatchOptions } from "./titles/match.js";

const MOST_THREADS = 1024;

export interface EngineOptions {
  /** "local" is one thread, "local[N]" is N, and "local[*]", the default, one for each core that the process may use. "spark://HOST:PORT", "yarn" and "k8s://…" hand the work to Spark. */
  master?: string;
  /** The same as `master: "local[N]"`. */
  threads?: number;
  /** For a master that is Spark's. */
  spark?: SparkOptions;
  /** Hears what was assumed, skipped or left out. By default it goes to stderr. */
  onNote?: (message: string) => void;
  /** Of the SQL in `sql`, `expr`, `selectExpr` and `where`. By default it is "standard". */
  dialect?: Dialect;
}

export interface SqlOptions {
  /** By default it is the engine's. */
  dialect?: Dialect;
}

const aDialect: Check<Dialect> = (name, value) => checkChoice(name, aString(name, value), DIALECTS);

/** Reads data and trains models. Its calls may run at the same time. Features load when they are first used. */
export class Engine {
  /** @internal */
  readonly backend: Backend;

  /** @internal */
  constructor(backend: Backend) {
    this.backend = backend;
  }

  get threads(): number {
    return this.session.threads;
  }

  private get session(): Session {
    return this.backend.session;
  }

  private open<Options extends ReadOptions & CallOptions, T>(
    call: string,
    path: string,
    given: Options,
    checks: OptionChecks<Options>,
    work: (path: string, opening: Opening & { options: Options }) => Promise<T>,
  ): Promise<T> {
    return this.session.call(call, given, checks, (options, job) =>
      work(aPath(`what ${call} reads`, path), { backend: this.backend, options, job }),
    );
  }

  private frameOf(table: Table): DataFrame {
    return new DataFrame({ kind: "table", table }, this.backend);
  }

  private async modelOf(state: Promise<ModelState>): Promise<Model> {
    const [{ Model }, loaded] = await Promise.all([import("./recommender/model.js"), state]);
    return new Model(loaded, this.backend);
  }

  /** Any table: a file, a folder of parts, a pattern, an archive, or "-" for standard input. */
  async read(path: string, options: ReadOptions & CallOptions = {}): Promise<DataFrame> {
    return (await this.open("read", path, options, READ_OPTIONS, openTable)).frame;
  }

  /** The columns user, item, rating and, if the file has it, time. A row that lacks one of the first three is bad. */
  readRatings(path: string, options: RatingsOptions & CallOptions = {}): Promise<DataFrame> {
    return this.open("readRatings", path, options, RATINGS_OPTIONS, (file, opening) =>
      openRatings(file, opening.options.kind, opening),
    );
  }

  /** The columns item, title, year and genres. A list without ids has no item. */
  readTitles(path: string, options: ReadOptions & CallOptions = {}): Promise<DataFrame> {
    return this.open("readTitles", path, options, READ_OPTIONS, openTitles);
  }

  /** The tables of a MovieLens or Netflix folder or archive, with the same columns in every edition. */
  readDataset(path: string, options: ReadOptions & CallOptions = {}): Promise<Dataset> {
    return this.open("readDataset", path, options, READ_OPTIONS, openDataset);
  }

  /** How a file is read, and a profile of each column. */
  describe(path: string, options: ReadOptions & CallOptions = {}): Promise<Description> {
    return this.open("describe", path, options, READ_OPTIONS, async (file, opening) => {
      const { source, frame } = await openTable(file, opening);
      return (await import("./datasets/describe.js")).describeSource(source, frame, callOf(opening.options));
    });
  }

  fromRows(rows: Iterable<object>, options: MemoryOptions & CallOptions = {}): Promise<DataFrame> {
    return this.session.call("fromRows", options, MEMORY_OPTIONS, async (checked, job) =>
      this.frameOf(await (await import("./datasets/memory.js")).tableFromRows(rows, checked, job)),
    );
  }

  /** Takes typed or plain arrays, and copies them. */
  fromColumns(
    columns: Readonly<Record<string, ArrayLike<unknown>>>,
    options: MemoryOptions & CallOptions = {},
  ): Promise<DataFrame> {
    return this.session.call("fromColumns", options, MEMORY_OPTIONS, async (checked, job) =>
      this.frameOf(await (await import("./datasets/memory.js")).tableFromColumns(columns, checked, job)),
    );
  }

  /** Takes Arrow IPC bytes from any Arrow library, or a flechette table. */
  fromArrow(table: Uint8Array | ArrayBuffer | object, options: CallOptions = {}): Promise<DataFrame> {
    return this.session.call("fromArrow", options, CALL_OPTIONS, async (_, job) =>
      this.frameOf(await (await import("./datasets/memory.js")).tableFromArrow(table, job)),
    );
  }

  /** Plans a query over the named frames. Like any frame, it runs when its rows are asked for. */
  async sql(
    query: string,
    tables: Readonly<Record<string, DataFrame>> = {},
    options: SqlOptions = {},
  ): Promise<DataFrame> {
    const { note } = this.session;
    const { dialect = this.session.dialect } = checkOptions("sql", options, { dialect: aDialect }, note);
    const plans = Object.entries(aRecordOf(aFrame)("tables", tables)).map(([name, { plan }]) => [name, plan] as const);
    const { planSql } = await import("./query/sql/queries.js");
    return new DataFrame(
      withinStack(() => planSql(aString("the query", query), plans, { dialect, note })),
      this.backend,
    );
  }

  /** A training part and a held-out part, with the columns user, item and rating. */
  split(ratings: DataFrame, options: SplitOptions = {}): Promise<Split> {
    return this.session.call("split", options, SPLIT_OPTIONS, async (checked, job) =>
      (await import("./recommender/splits.js")).splitRatings(aFrame("ratings", ratings), checked, job),
    );
  }

  /** For cross-validation: that many splits, which hold out each rating once. */
  folds(ratings: DataFrame, count: number, options: FoldOptions = {}): Promise<Split[]> {
    return this.session.call("folds", options, FOLD_OPTIONS, async (checked) =>
      (await import("./recommender/splits.js")).foldRatings(aFrame("ratings", ratings), count, checked),
    );
  }

  train(ratings: DataFrame, options: TrainOptions = {}): Promise<Model> {
    return this.session.call("train", options, TRAIN_OPTIONS, async (checked, job) =>
      (await import("./recommender/train.js")).trainModel(aFrame("ratings", ratings), checked, job),
    );
  }

  /** Trains every combination of the listed settings on each split, and scores it on the held-out part. */
  tune(splits: readonly Split[], options: TuneOptions = {}): Promise<Tuned> {
    return this.session.call("tune", options, TUNE_OPTIONS, async (checked, job) =>
      (await import("./recommender/tune.js")).tuneModel(aListOf(aSplit)("splits", splits), checked, job),
    );
  }

  loadModel(path: string, options: CallOptions = {}): Promise<Model> {
    return this.session.call("loadModel", options, CALL_OPTIONS, async (_, job) =>
      this.modelOf((await import("./recommender/model-file.js")).loadModel(aPath("the model", path), job)),
    );
  }

  /** Writes the model as Spark's saved ALSModel. Spark is not needed. Other files in the folder stay. */
  exportSparkModel(model: Model, folder: string, options: CallOptions = {}): Promise<void> {
    return this.session.call("exportSparkModel", options, CALL_OPTIONS, async (_, job) => {
      const { exportSparkModel } = await import("./cluster/spark-model.js");
      await exportSparkModel(aModel("model", model).state, aPath("folder", folder), this.session, job);
    });
  }

  importSparkModel(folder: string, options: CallOptions = {}): Promise<Model> {
    return this.session.call("importSparkModel", options, CALL_OPTIONS, async (_, job) =>
      this.modelOf(
        (await import("./cluster/spark-model.js")).importSparkModel(aPath("folder", folder), this.session, job),
      ),
    );
  }

  /** The columns id, title, year, canonical_title, canonical_year and rule. Both frames are as `readTitles` gives them. */
  matchTitles(titles: DataFrame, canonical: DataFrame, options: MatchOptions = {}): Promise<DataFrame> {
    return this.session.call("matchTitles", options, MATCH_OPTIONS, async (checked, job) =>
      (await import("./titles/match.js")).matchTitles(
        aFrame("titles", titles),
        aFrame("canonical", canonical),
        checked,
        job,
      ),
    );
  }

  /** Connects to Neo4j, and fails within seconds if it cannot. Close the graph when done. */
  connectGraph(uri: string, options: GraphOptions & CallOptions = {}): Promise<Graph> {
    return this.session.call("connectGraph", options, GRAPH_OPTIONS, async (checked, job) => {
      aString("uri", uri);
      const [{ Graph }, { Connection }] = await Promise.all([
        import("./graph/graph.js"),
        import("./graph/connection.js"),
      ]);
      return new Graph(await Connection.open(uri, checked, job), this.backend);
    });
  }

  /** One self-contained HTML page of charts. */
  report(tables: ReportTables, options: ReportOptions = {}): Promise<string> {
    return this.session.call("report", options, REPORT_OPTIONS, async (checked) => {
      const frames = checkOptions("report's tables", tables, REPORT_TABLES, this.session.note);
      return (await import("./report/report.js")).reportPage(
        { ...frames, ratings: aFrame("ratings", frames.ratings) },
        checked,
      );
    });
  }

  /** Writes seeded ratings in the shape of Netflix's: a folder in a real layout, or one `.csv` file. */
  generate(out: string, options: GenerateOptions = {}): Promise<Generated> {
    return this.session.call("generate", options, GENERATE_OPTIONS, async (checked, job) =>
      (await import("./datasets/generate.js")).generate(aPath("out", out), checked, job),
    );
  }

  /** Fetches a MovieLens edition, such as "ml-1m", unless the cache has it. Gives the path of its archive. */
  download(name: string, options: DownloadOptions = {}): Promise<string> {
    return this.session.call("download", options, DOWNLOAD_OPTIONS, async (checked, job) =>
      (await import("./datasets/download.js")).download(name, checked, job),
    );
  }

  /** Stops what is running and ends the threads. Later calls fail with the code `CLOSED`. */
  close(): Promise<void> {
    return this.session.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function threadsOf({ master, threads }: EngineOptions): number {
  const [, count] = /^local(?:\[(\d+|\*)\])?$/.exec(master ?? "local[*]") ?? [undefined, "?"];
  if (count === "?")
    throw invalid(`master must be local, local[N], local[*], spark://HOST:PORT, yarn or k8s://URL, not "${master}"`);
  if (master !== undefined && threads !== undefined) throw invalid("give either master or threads, not both");
  return checkInteger("threads", threads ?? (count === "*" ? usableCores() : Number(count ?? 1)), 1, MOST_THREADS);
}

/** Threads start with the first job that is worth them, and do not keep an idle process alive. */
export async function createEngine(options: EngineOptions = {}): Promise<Engine> {
  const onNote = typeof options?.onNote === "function" ? options.onNote : noteOnStderr;
  const checks: OptionChecks<EngineOptions> = {
    master: aString,
    threads: aNumber,
    spark: anObject,
    onNote: aFunction,
    dialect: aDialect,
  };
  const checked = checkOptions("createEngine", options, checks, onNote);
  const { master = "" } = checked;
  const spark = checked.spark && checkOptions("spark", checked.spark, SPARK_OPTIONS, onNote);
  // A mistake in the environment should show now, and not in the middle of the first large job.
  configuredMemory();
  const isCluster = /^(spark:\/\/.|k8s:\/\/.|yarn$)/.test(master);
  if (spark && !isCluster) throw invalid("Spark's settings need a master that is Spark's, such as spark://HOST:7077");
  const session = new Session(threadsOf(isCluster ? { threads: checked.threads } : checked), onNote, checked.dialect);
  return new Engine(
    isCluster
      ? new (await import("./cluster/backend.js")).ClusterBackend(session, master, spark ?? {})
      : new LocalBackend(session),
  );
}
