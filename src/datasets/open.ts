// Opens files as frames: any table, ratings, titles, or every table of a known data set.
// A `Source` is a table opened from files, which a frame scans. A layout is the columns that a well-known file name,
// such as `u.data`, implies.
import { checkChoice } from "../base/checks.js";
import { at } from "../base/collections.js";
import { RateloomError } from "../base/errors.js";
import { inputName } from "../files/files.js";
import type { Input, InputFile } from "../files/files.js";
import { REQUIRED_ROLES } from "../formats/ratings-columns.js";
import type { RatingsKind } from "../formats/ratings-columns.js";
import type { ReadOptions } from "../formats/reading/reader.js";
import { findName, findRole } from "../formats/roles/names.js";
import { openSource } from "../formats/source.js";
import type { Expectation } from "../formats/reading/format.js";
import type { Source } from "../formats/source.js";
import type { Backend } from "../query/exec/backend.js";
import type { Expr } from "../query/plan/expression.js";
import { DataFrame } from "../query/frame/frame.js";
import { col } from "../query/functions/core.js";
import type { Job } from "../runtime/job.js";
import type { LogOptions } from "./event-log.js";
import { TABLE_NAMES, selectTableFiles, findLayout } from "./layouts.js";
import type { TableName } from "./layouts.js";
import { castIdColumn, selectTitles, guessTitleLayout } from "./titles.js";

export interface RatingsOptions extends ReadOptions, LogOptions {
  /**
   * What the file must hold. "ratings", the default: user, item and rating. "implicit": user and item, and
   * perhaps a rating. "events": user, item and rating or, in a file that has nothing like one, time. "pairs": user and
   * item alone. "history": items, and perhaps ratings.
   */
  kind?: RatingsKind;
}

export interface FeaturesOptions extends ReadOptions {
  /** Which table of a data set's folder is meant. The default is "items". */
  of?: "items" | "users";
}

/** The tables that a data set's folder has. docs/formats.md lists their columns. */
export type Dataset = Partial<Record<TableName, DataFrame>>;

/** The context that every function here takes. */
export interface OpenContext {
  backend: Backend;
  options: ReadOptions;
  job: Job;
}

function toFrame(source: Source, { backend }: OpenContext): DataFrame {
  return new DataFrame({ kind: "scan", source }, backend);
}

/** Opens the files that `path` was listed as. `expected` holds hints, such as a layout for an unknown file name. */
function open(
  path: Input,
  files: readonly InputFile[],
  { options, job }: OpenContext,
  expected: Expectation = {},
): Promise<Source> {
  const first = at(files, 0);
  const name = files.length === 1 ? first.name : inputName(path);
  return openSource(name, files, options, { ...expected, layout: findLayout(first) ?? expected.layout }, job);
}

/** Lists a path. In a data set's folder or archive, it selects the files of the first of `tables` that is there. */
async function listTableFiles(
  path: Input,
  tables: readonly TableName[],
  { backend, job }: OpenContext,
): Promise<InputFile[]> {
  const files = await backend.list(path, job);
  return tables.map((table) => selectTableFiles(table, files)).find((matches) => matches.length > 0) ?? files;
}

export async function openTable(path: Input, context: OpenContext): Promise<{ source: Source; frame: DataFrame }> {
  const source = await open(path, await listTableFiles(path, ["ratings"], context), context);
  return { source, frame: toFrame(source, context) };
}

/** Opens a table of items' or users' features. In a data set's folder, that is its table of movies or users. */
export async function openFeatures(
  path: Input,
  context: OpenContext & { options: FeaturesOptions },
): Promise<DataFrame> {
  const table = checkChoice("of", context.options.of ?? "items", ["items", "users"]) === "items" ? "movies" : "users";
  const files = await context.backend.list(path, context.job);
  const tableFiles = selectTableFiles(table, files);
  if (tableFiles.length === 0 && files.length > 1 && selectTableFiles("ratings", files).length > 0)
    throw new RateloomError("NOT_FOUND", `this data set has no table of ${table}. Name a file of features.`, {
      file: inputName(path),
    });
  return toFrame(await open(path, tableFiles.length > 0 ? tableFiles : files, context), context);
}

export async function openRatings(
  path: Input,
  kind: RatingsOptions["kind"] = "ratings",
  context: OpenContext & { options: LogOptions },
): Promise<DataFrame> {
  checkChoice("kind", kind, Object.keys(REQUIRED_ROLES));
  const source = await open(
    path,
    await listTableFiles(path, kind === "pairs" ? ["qualifying", "ratings"] : ["ratings"], context),
    context,
    { isOfPairs: true },
  );
  const { options, backend, job } = context;
  if ((options.events ?? options.session) === undefined)
    return toFrame(await source.asRatings(kind, options, job), context);
  return (await import("./event-log.js")).openEventLog(source, options, backend, job);
}

/** The column that has one of the role's usual names. For a user or an item, a column called `id` will do too. */
function findRoleColumn(frame: DataFrame, role: "user" | "item" | "time"): string | undefined {
  return (
    frame.columns[findRole(frame.columns, role) ?? -1] ?? (role === "time" ? undefined : findName(frame.columns, "id"))
  );
}

/** Selects and renames the columns, leaving out those that the file lacks. */
function selectPresent(frame: DataFrame, columns: Record<string, string | Expr | undefined>): DataFrame {
  return frame.select(
    Object.fromEntries(
      Object.entries(columns).flatMap(([name, ref]) => (ref === undefined ? [] : [[name, ref] as const])),
    ),
  );
}

async function openTitleFiles(path: Input, files: readonly InputFile[], context: OpenContext): Promise<DataFrame> {
  const { options, job } = context;
  const source = await open(path, files, context, { layout: await guessTitleLayout(at(files, 0), options, job) });
  return selectTitles(toFrame(source, context), source, options, job);
}

export async function openTitles(path: Input, context: OpenContext): Promise<DataFrame> {
  return openTitleFiles(path, await listTableFiles(path, ["movies"], context), context);
}

/** Opens one table of a known data set, with the standard names for its columns. */
async function openKnownTable(
  table: TableName,
  path: Input,
  files: readonly InputFile[],
  context: OpenContext,
): Promise<DataFrame> {
  if (table === "movies" || table === "canonical") return openTitleFiles(path, files, context);
  const source = await open(
    path,
    files,
    context,
    table === "tags" ? { layout: { names: ["user", "item", "tag", "time"] } } : {},
  );
  if (table !== "users" && table !== "tags")
    return toFrame(
      await source.asRatings(table === "ratings" ? "ratings" : "pairs", context.options, context.job),
      context,
    );
  const frame = toFrame(source, context);
  const selectId = (role: "user" | "item"): Expr | undefined => {
    const name = findRoleColumn(frame, role);
    return name === undefined ? name : castIdColumn(source, name);
  };
  const user = selectId("user");
  const tag = findName(frame.columns, "tag");
  const zip = findName(frame.columns, "zip zipcode");
  const asText = (name: string | undefined): Expr | undefined => (name === undefined ? name : col(name).cast("text"));
  if (table === "tags")
    return selectPresent(frame, {
      user,
      item: selectId("item"),
      tag: asText(tag),
      time: findRoleColumn(frame, "time"),
    });
  return selectPresent(frame, {
    user,
    age: findName(frame.columns, "age"),
    gender: findName(frame.columns, "gender sex"),
    occupation: findName(frame.columns, "occupation"),
    zip: asText(zip),
  });
}

export async function openDataset(path: Input, context: OpenContext): Promise<Dataset> {
  const files = await context.backend.list(path, context.job);
  const dataset = {} as Dataset;
  for (const table of TABLE_NAMES) {
    const tableFiles = selectTableFiles(table, files);
    // The caller's column names and types describe the ratings, so the other tables do not get them.
    const options =
      table === "ratings"
        ? context.options
        : { onBadRow: context.options.onBadRow, encoding: context.options.encoding };
    if (tableFiles.length > 0) dataset[table] = await openKnownTable(table, path, tableFiles, { ...context, options });
  }
  if (Object.keys(dataset).length > 0) return dataset;
  const cure =
    "Expected a MovieLens or Netflix folder, with a file such as ratings.csv, ratings.dat, u.data or mv_all_simple.txt.";
  throw new RateloomError("NOT_FOUND", `no known table is in it. ${cure}`, { file: inputName(path) });
}
