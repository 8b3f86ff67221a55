// The half of `Engine` that makes frames: from files and streams, from data in memory, and from SQL.
import { aPath, aRecordOf, aString, hasMethods } from "../base/checks.js";
import type { Table } from "../columns/table.js";
import type { Description } from "../datasets/describe.js";
import { tableFromRows } from "../query/memory/from-rows.js";
import { tableFromArrow, tableFromColumns } from "../query/memory/from-columns.js";
import type { MemoryOptions } from "../query/memory/from-columns.js";
import { openDataset, openFeatures, openRatings, openTable, openTitles } from "../datasets/open.js";
import type { Dataset, FeaturesOptions, OpenContext, RatingsOptions } from "../datasets/open.js";
import type { TitlesOptions } from "../datasets/titles.js";
import { FEATURES_OPTIONS, MEMORY_OPTIONS, RATINGS_OPTIONS, READ_OPTIONS, TITLES_OPTIONS } from "./options.js";
import type { OpenOptions } from "./options.js";
import { SQL_OPTIONS, nameParameters } from "./sql-options.js";
import type { SqlOptions } from "./sql-options.js";
import type { SqlSettings } from "../query/sql/scope.js";
import type { Catalogue } from "../query/sql/scripts.js";
import { invalid } from "../base/errors.js";
import type { Input } from "../files/files.js";
import type { ReadOptions } from "../formats/reading/reader.js";
import { checkReadOptions } from "../formats/source.js";
import { discard, isByteStream } from "../files/spool.js";
import type { ByteStream } from "../files/spool.js";
import { checkOptions } from "../base/options.js";
import type { OptionChecks } from "../base/options.js";
import type { Backend } from "../query/exec/backend.js";
import { DataFrame, aFrame } from "../query/frame/frame.js";
import type { RatingRow, TitleRow } from "../query/frame/shapes.js";
import { CALL_OPTIONS, pickCallOptions } from "../runtime/call-options.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Session } from "../runtime/session.js";
import { option } from "../base/wording.js";

/** Checks that a call was given a path or a stream, and gives a stream the name that messages will use. */
function resolveInput(call: string, given: unknown, name: string | undefined): Input {
  if (isByteStream(given)) {
    const streamPath = "path" in given && typeof given.path === "string" ? given.path : undefined;
    return { stream: given, name: name ?? streamPath ?? "the stream" };
  }
  if (name !== undefined) throw invalid(`${option("name")} is for a stream, and ${call} was given none`);
  if (hasMethods(given, "arrayBuffer"))
    throw invalid(`${call} takes a path or a stream. Pass a response's body, or a blob's stream().`);
  return aPath(`what ${call} reads`, given);
}

/** Closes the caller's stream if reading fails, since nothing else will consume it. */
function discardOnFailure<T>(source: unknown, reading: Promise<T>): Promise<T> {
  return reading.catch((error: unknown) => {
    discard(source);
    throw error;
  });
}

/** The calls of an `Engine` that give frames. */
export class Readers {
  /** @internal */
  readonly backend: Backend;

  /** @internal */
  constructor(backend: Backend) {
    this.backend = backend;
  }

  /** @internal */
  protected get session(): Session {
    return this.backend.session;
  }

  /** Checks the options of the public method named `call`, and runs `work` on the path or stream as a job. */
  private open<Options extends ReadOptions & OpenOptions, T>(
    call: string,
    path: string | ByteStream,
    given: Options,
    checks: OptionChecks<Options>,
    work: (path: Input, opening: OpenContext & { options: Options }) => Promise<T>,
  ): Promise<T> {
    const opened = this.session.call(call, given, checks, (options, job) => {
      // The options are checked first, so that a mistake in them does not wait for a slow stream to end.
      checkReadOptions(options);
      return work(resolveInput(call, path, options.name), { backend: this.backend, options, job });
    });
    return discardOnFailure(path, opened);
  }

  private wrapTable(table: Table): DataFrame {
    return new DataFrame({ kind: "table", table }, this.backend);
  }

  /**
   * Opens any table. A stream is read to its end now, into a temporary file.
   * @param path - A file, a folder of parts, a pattern or an archive, on this machine or at https://, s3:// or hdfs://;
   * "-" for standard input; or a Node or web stream of bytes.
   * @param options - Overrides for what is detected, and what to do with a bad row.
   * @example await engine.read("data-samples/tastes");
   */
  async read(path: string | ByteStream, options: ReadOptions & OpenOptions = {}): Promise<DataFrame> {
    return (await this.open("read", path, options, READ_OPTIONS, openTable)).frame;
  }

  /**
   * Opens ratings as the columns user, item, rating and, if the file has it, time. A row that lacks one of the first
   * three is bad.
   * @param path - As for `read`.
   * @param options - As for `read`, and the `kind` of rows that the file must hold.
   * @example await engine.readRatings(new Blob(["user,item,rating\n1,10,4\n"]).stream());
   */
  readRatings(
    path: string | ByteStream,
    options?: RatingsOptions & OpenOptions & { kind?: "ratings" },
  ): Promise<DataFrame<RatingRow>>;
  /** @hidden */
  readRatings(path: string | ByteStream, options?: RatingsOptions & OpenOptions): Promise<DataFrame>;
  readRatings(path: string | ByteStream, options: RatingsOptions & OpenOptions = {}): Promise<DataFrame> {
    return this.open("readRatings", path, options, RATINGS_OPTIONS, (file, opening) =>
      openRatings(file, opening.options.kind, opening),
    );
  }

  /**
   * Opens titles as the columns item, title, year and genres. A list without ids has no item column.
   * @param path - As for `read`.
   * @param options - As for `read`, and some `items` that need titles.
   * @example await engine.readTitles("data-samples/tastes");
   */
  readTitles(path: string | ByteStream, options: TitlesOptions & OpenOptions = {}): Promise<DataFrame<TitleRow>> {
    return this.open("readTitles", path, options, TITLES_OPTIONS, openTitles);
  }

  /**
   * Opens a table for `itemFeatures` or `userFeatures`, with all its columns. Unlike in `read`, a data set's folder
   * stands for its films or its users.
   * @param path - As for `read`.
   * @param options - As for `read`, and whether it is `of` items or users.
   * @example await engine.train(ratings, { method: "auto", itemFeatures: await engine.readFeatures("data-samples/tastes") });
   */
  readFeatures(path: string | ByteStream, options: FeaturesOptions & OpenOptions = {}): Promise<DataFrame> {
    return this.open("readFeatures", path, options, FEATURES_OPTIONS, openFeatures);
  }

  /**
   * Opens the tables of a MovieLens or Netflix folder or archive, with the same columns in every edition.
   * @param path - The folder or archive.
   * @param options - As for `read`, for the ratings.
   * @example const { ratings: all } = await engine.readDataset("data-samples/tastes");
   */
  readDataset(path: string | ByteStream, options: ReadOptions & OpenOptions = {}): Promise<Dataset> {
    return this.open("readDataset", path, options, READ_OPTIONS, openDataset);
  }

  /**
   * Reports how a file is read, and profiles each column.
   * @param path - As for `read`.
   * @param options - As for `read`.
   * @example await engine.describe("data-samples/tastes");
   */
  describe(path: string | ByteStream, options: ReadOptions & OpenOptions = {}): Promise<Description> {
    return this.open("describe", path, options, READ_OPTIONS, async (file, opening) => {
      const { source, frame } = await openTable(file, opening);
      return (await import("../datasets/describe.js")).describeSource(
        source,
        frame,
        pickCallOptions(opening.options),
        opening.job,
      );
    });
  }

  /**
   * Copies rows into a frame. The rows are taken one at a time and stored as columns. A key that a row lacks is null.
   * @param rows - An array, or any iterable or async iterable of objects, such as a database's cursor.
   * @param options - Types for columns.
   * @example await engine.fromRows([{ user: "7", rating: 4 }], { types: { user: "int" } });
   */
  fromRows(
    rows: Iterable<object> | AsyncIterable<object>,
    options: MemoryOptions & CallOptions = {},
  ): Promise<DataFrame> {
    const frame = this.session.call("fromRows", options, MEMORY_OPTIONS, async (checked, job) =>
      this.wrapTable(await tableFromRows(rows, checked, job)),
    );
    return discardOnFailure(rows, frame);
  }

  /**
   * Copies arrays into a frame.
   * @param columns - A typed or plain array for each name. The arrays must not change until the call has ended.
   * @param options - Types for columns.
   * @example await engine.fromColumns({ user: Int32Array.of(1, 2), name: ["a", "b"] });
   */
  fromColumns(
    columns: Readonly<Record<string, ArrayLike<unknown>>>,
    options: MemoryOptions & CallOptions = {},
  ): Promise<DataFrame> {
    return this.session.call("fromColumns", options, MEMORY_OPTIONS, async (checked, job) =>
      this.wrapTable(await tableFromColumns(columns, checked, job)),
    );
  }

  /**
   * Copies an Arrow table into a frame.
   * @param table - IPC bytes from any Arrow library, or a flechette table.
   * @param options - `signal` and `onProgress`.
   * @example await engine.fromArrow(await ratings.toArrow());
   */
  fromArrow(table: Uint8Array | ArrayBuffer | object, options: CallOptions = {}): Promise<DataFrame> {
    return this.session.call("fromArrow", options, CALL_OPTIONS, async (_, job) =>
      this.wrapTable(await tableFromArrow(table, job)),
    );
  }

  /**
   * Starts a catalogue of tables for a series of statements.
   * @internal
   */
  async openCatalogue(
    tables: Readonly<Record<string, DataFrame>>,
    settings: Partial<SqlSettings>,
    open?: (path: string) => Promise<DataFrame>,
  ): Promise<Catalogue> {
    const { note, dialect, lenientCasts } = this.session;
    const plans = Object.entries(aRecordOf(aFrame)("tables", tables)).map(([name, { plan }]) => [name, plan] as const);
    const scripts = await import("../query/sql/scripts.js");
    return new scripts.Catalogue(
      plans,
      { ...settings, dialect: settings.dialect ?? dialect, lenientCasts: settings.lenientCasts ?? lenientCasts, note },
      {
        open: open && (async (path) => (await open(path)).plan),
        describe: (plan) => new DataFrame(plan, this.backend).schema(),
      },
    );
  }

  /**
   * Plans a query over the named frames. Like any frame, it runs when its rows are asked for.
   * @param query - One query. Statements that create views for it may come first.
   * @param tables - The frames, by their names in the query.
   * @param options - The values of its parameters, its dialect, and whether it may read files.
   * @example await engine.sql("select item, avg(rating) as mean from r group by item", { r: ratings });
   * @example await engine.sql("select * from movies where title like :text", { movies }, { parameters: { text: "%'s %" } });
   */
  async sql(
    query: string,
    tables: Readonly<Record<string, DataFrame>> = {},
    options: SqlOptions = {},
  ): Promise<DataFrame> {
    const { files, parameters, ...settings } = checkOptions("sql", options, SQL_OPTIONS, this.session.note);
    const open = files ? (path: string): Promise<DataFrame> => this.read(path) : undefined;
    const catalogue = await this.openCatalogue(tables, { ...settings, parameters: nameParameters(parameters) }, open);
    return new DataFrame(await catalogue.runForResult(aString("the query", query)), this.backend);
  }
}
