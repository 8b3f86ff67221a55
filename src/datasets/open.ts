// Opens files as frames: any table, ratings, titles, or every table of a known data set.
import { checkChoice } from "../arguments.js";
import { at } from "../collections.js";
import { RateloomError } from "../errors.js";
import { inputName, readBytes } from "../formats/files.js";
import type { Input, InputFile } from "../formats/files.js";
import type { Layout, ReadOptions } from "../formats/reader.js";
import { findRole, foldName } from "../formats/roles.js";
import type { Needs } from "../formats/roles.js";
import { openSource } from "../formats/source.js";
import type { Source } from "../formats/source.js";
import { unpack } from "../formats/unpack.js";
import type { Backend } from "../query/backend.js";
import type { Expr } from "../query/expression.js";
import { DataFrame } from "../query/frame.js";
import { col, lit, regexpExtract, when } from "../query/functions/core.js";
import { concatWs } from "../query/functions/text.js";
import type { Job } from "../runtime/job.js";
import {
  CANONICAL_TITLES,
  GENRES,
  MOVIELENS_TITLES,
  NETFLIX_TITLES,
  TABLE_NAMES,
  filesOf,
  layoutOf,
} from "./layouts.js";
import type { TableName } from "./layouts.js";

const NEEDS = {
  ratings: "ratings",
  implicit: "ratings if any",
  pairs: "pairs",
  history: "history",
} as const satisfies Record<string, Needs>;

export interface RatingsOptions extends ReadOptions {
  /**
   * What the file must hold. "ratings", the default: user, item and rating. "implicit": user and item, and
   * perhaps a rating. "pairs": user and item alone. "history": items, and perhaps ratings.
   */
  kind?: keyof typeof NEEDS;
}

/** The tables that a data set's folder has. docs/formats.md lists their columns. */
export type Dataset = Partial<Record<TableName, DataFrame>>;

/** What all the openers need. */
export interface Opening {
  backend: Backend;
  options: ReadOptions;
  job: Job;
}

function frameOf(source: Source, { backend }: Opening): DataFrame {
  return new DataFrame({ kind: "scan", source }, backend);
}

function open(path: Input, files: readonly InputFile[], { options, job }: Opening, fallback?: Layout): Promise<Source> {
  const first = at(files, 0);
  return openSource(
    files.length === 1 ? first.name : inputName(path),
    files,
    options,
    layoutOf(first) ?? fallback,
    job,
  );
}

/** A data set's folder or archive stands for one of its tables. */
async function filesFor(path: Input, tables: readonly TableName[], { backend, job }: Opening): Promise<InputFile[]> {
  const files = await backend.list(path, job);
  return tables.map((table) => filesOf(table, files)).find((found) => found.length > 0) ?? files;
}

export async function openTable(path: Input, opening: Opening): Promise<{ source: Source; frame: DataFrame }> {
  const source = await open(path, await filesFor(path, ["ratings"], opening), opening);
  return { source, frame: frameOf(source, opening) };
}

export async function openRatings(
  path: Input,
  kind: RatingsOptions["kind"] = "ratings",
  opening: Opening,
): Promise<DataFrame> {
  const needs = NEEDS[checkChoice("kind", kind, Object.keys(NEEDS) as (keyof typeof NEEDS)[])];
  const source = await open(
    path,
    await filesFor(path, kind === "pairs" ? ["qualifying", "ratings"] : ["ratings"], opening),
    opening,
  );
  return frameOf(source.asRatings(needs, opening.job), opening);
}

function findName(frame: DataFrame, aliases: string): string | undefined {
  return aliases
    .split(" ")
    .map((alias) => frame.columns.find((name) => foldName(name) === alias))
    .find((name) => name !== undefined);
}

function roleName(frame: DataFrame, role: "user" | "item" | "time"): string | undefined {
  return frame.columns[findRole(frame.columns, role) ?? -1] ?? (role === "time" ? undefined : findName(frame, "id"));
}

function selectFound(frame: DataFrame, columns: Record<string, string | Expr | undefined>): DataFrame {
  return frame.select(
    Object.fromEntries(
      Object.entries(columns).flatMap(([name, ref]) => (ref === undefined ? [] : [[name, ref] as const])),
    ),
  );
}

/** Lists of titles have commas that are not quoted, so one of unknown name is told by its first line. */
async function titleLayout(file: InputFile, { options, job }: Opening): Promise<Layout> {
  const [plain = file] = layoutOf(file) ? [] : (await unpack([file], options, job)).files;
  const lines = readBytes(plain, 0, 2000)
    .toString()
    .replace("\ufeff", "")
    .split(/[\r\n]+/)
    .slice(0, 9)
    .filter((line, index, all) => line && (index === 0 || index < all.length - 1));
  if (lines.every((line) => /^"?\w+"?[,;\t|]"?(\d{4}|NULL|N\/A|)"?[,;\t|]./.test(line))) return NETFLIX_TITLES;
  if (lines.every((line) => /^\d+[,;\t|].*[,;\t|]\d{4}$/.test(line)))
    return { ...MOVIELENS_TITLES, names: ["item", "title", "year"] };
  return lines.every((line) => /[,;\t|]"?(\d{4}|NULL|N\/A|)"?$/.test(line)) ? CANONICAL_TITLES : MOVIELENS_TITLES;
}

async function titlesIn(path: Input, files: readonly InputFile[], opening: Opening): Promise<DataFrame> {
  const source = await open(path, files, opening, await titleLayout(at(files, 0), opening));
  const frame = frameOf(source, opening);
  const title = findName(frame, "title movietitle booktitle canonicaltitle primarytitle name");
  if (title === undefined) {
    throw new RateloomError(
      "BAD_INPUT",
      `no title among the columns ${frame.columns.join(", ")}. Give the file a header such as item,title.`,
      { file: source.name },
    );
  }
  const text = col(title).cast("text");
  const year = findName(frame, "year titleyear releaseyear canonicalyear startyear");
  const flagged = GENRES.every((genre) => frame.columns.includes(genre))
    ? concatWs("|", ...GENRES.map((genre) => when(col(genre).eq(1), genre)))
    : undefined;
  return selectFound(frame, {
    item: roleName(frame, "item"),
    title: text,
    year: (year === undefined ? regexpExtract(text, "\\((\\d{4})\\)\\s*$") : col(year)).tryCast("int"),
    genres: findName(frame, "genres genre") ?? flagged ?? lit(null).cast("text"),
  });
}

export async function openTitles(path: Input, opening: Opening): Promise<DataFrame> {
  return titlesIn(path, await filesFor(path, ["movies"], opening), opening);
}

async function tableIn(
  table: TableName,
  path: Input,
  files: readonly InputFile[],
  opening: Opening,
): Promise<DataFrame> {
  if (table === "movies" || table === "canonical") return titlesIn(path, files, opening);
  const source = await open(
    path,
    files,
    opening,
    table === "tags" ? { names: ["user", "item", "tag", "time"] } : undefined,
  );
  if (table !== "users" && table !== "tags")
    return frameOf(source.asRatings(table === "ratings" ? "ratings" : "pairs", opening.job), opening);
  const frame = frameOf(source, opening);
  const user = roleName(frame, "user");
  const tag = findName(frame, "tag");
  const zip = findName(frame, "zip zipcode");
  const asText = (name: string | undefined): Expr | undefined => (name === undefined ? name : col(name).cast("text"));
  if (table === "tags")
    return selectFound(frame, { user, item: roleName(frame, "item"), tag: asText(tag), time: roleName(frame, "time") });
  return selectFound(frame, {
    user,
    age: findName(frame, "age"),
    gender: findName(frame, "gender sex"),
    occupation: findName(frame, "occupation"),
    zip: asText(zip),
  });
}

export async function openDataset(path: Input, opening: Opening): Promise<Dataset> {
  const files = await opening.backend.list(path, opening.job);
  const dataset = {} as Dataset;
  for (const table of TABLE_NAMES) {
    const own = filesOf(table, files);
    // Names and types are given with the ratings in mind.
    const options =
      table === "ratings"
        ? opening.options
        : { onBadRow: opening.options.onBadRow, encoding: opening.options.encoding };
    if (own.length > 0) dataset[table] = await tableIn(table, path, own, { ...opening, options });
  }
  if (Object.keys(dataset).length > 0) return dataset;
  const cure =
    "Expected a MovieLens or Netflix folder, with a file such as ratings.csv, ratings.dat, u.data or mv_all_simple.txt.";
  throw new RateloomError("NOT_FOUND", `no known table is in it. ${cure}`, { file: inputName(path) });
}
