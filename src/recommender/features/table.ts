// Turns a frame of features into a sparse row for each user or item.
//
// 1. `gatherFeatures` reads the frame, and groups its lines by id. An id may have several lines, such as one for each
//    tag.
// 2. `learnColumns` chooses each column's encoding, from the ids that have ratings.
// 3. `encodeFeatures` encodes a row for each of the model's ids.
import { at, prefixSums, range } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { formatCount, plural } from "../../base/wording.js";
import { sharedCopy } from "../../columns/shared.js";
import { NO_ROW, rowCount } from "../../columns/table.js";
import type { DataType } from "../../columns/table.js";
import { columnValues } from "../../columns/values.js";
import type { Value } from "../../columns/values.js";
import type { DataFrame } from "../../query/frame/frame.js";
import { col, when } from "../../query/functions/core.js";
import type { SparseRows } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { allRowNumbers } from "../../runtime/memory.js";
import { IdSet } from "../data/ids.js";
import { combineRows } from "../data/slices.js";
import type { BySide, SideFeatures, SideName } from "../state/state.js";
import { pickCells, findColumnsByName, spreadVectors } from "./cells.js";
import type { CellColumn } from "./cells.js";
import { makeEncoder, makeUsabilityTest, countColumnFeatures } from "./columns.js";
import type { FeatureColumn } from "./columns.js";
import { chooseColumns } from "./header.js";
import { surveyColumns } from "./survey.js";

export interface FeatureOptions {
  /**
   * For "bayes" and "auto": a frame with a column of items, and any columns of numbers, categories or lists. The model
   * then also serves those of its items that have no ratings.
   */
  itemFeatures?: DataFrame;
  /** The same for users. */
  userFeatures?: DataFrame;
}

export interface FeatureTable {
  side: SideName;
  ids: IdSet;
  /** For each id, the lines of the table that have it. */
  lines: number[][];
  columns: CellColumn[];
}

export type FeatureTables = Partial<BySide<FeatureTable>>;

const ID_TYPES: readonly DataType[] = ["int", "text"];

function nameTable(side: SideName): string {
  return `the ${side} features`;
}

async function gatherTable(frame: DataFrame, side: SideName, job: Job): Promise<FeatureTable> {
  const subject = nameTable(side);
  const { id, names } = chooseColumns(frame.columns, side, subject, job);
  const cached = frame.select(id, ...names).cache();
  const allIds = await cached.backend.gather(cached.select(id).plan, job);
  const { type } = at(allIds.columns, 0);
  const integer = col(id).tryCast("int");
  // pandas writes integer ids as 7.0 once their column has had a gap.
  const typed = type === "float" ? cached.withColumn(id, when(col(id).eq(integer), integer)) : cached;
  if (type !== "float" && !ID_TYPES.includes(type) && rowCount(allIds) > 0)
    throw new RateloomError(
      "BAD_INPUT",
      `${subject} need a column of ids, and ${id} has the type ${type}. Name the right one "${side}".`,
    );
  const table = await typed.backend.gather(typed.where(col(id).isNotNull()).plan, job);
  const lacking = rowCount(allIds) - rowCount(table);
  if (lacking > 0) job.note(`${subject}: left out ${plural(lacking, "row")} without an id in the column ${id}`);

  const idColumn = at(table.columns, 0);
  const { ids, lookup } = await IdSet.fromColumn(idColumn, job);
  const requests = idColumn.chunks.map(({ values }) => ({ ids: values, lookup }));
  const lines = range(ids.count).map((): number[] => []);
  let line = 0;
  for (const rows of await job.map("findIds", requests, { nanos: 6 * rowCount(table) }))
    for (const row of rows) at(lines, row).push(line++);
  const columns: CellColumn[] = [];
  for (const column of table.columns.slice(1)) {
    await job.yieldToEventLoop();
    columns.push({ name: column.name, type: column.type, cells: columnValues(column) });
  }
  return { side, ids, lines, columns };
}

export async function gatherFeatures({ userFeatures, itemFeatures }: FeatureOptions, job: Job): Promise<FeatureTables> {
  return {
    user: userFeatures && (await gatherTable(userFeatures, "user", job)),
    item: itemFeatures && (await gatherTable(itemFeatures, "item", job)),
  };
}

/**
 * Learns a table's encoding from the ids that have ratings. Returns undefined, after a note, if the table is of no use.
 */
export async function learnColumns(table: FeatureTable, rated: IdSet, job: Job): Promise<FeatureColumn[] | undefined> {
  const { side, ids } = table;
  const subject = nameTable(side);
  const rows = await rated.findRowsIn(ids, job);
  const matched = Array.from(rows.filter((row) => row !== NO_ROW));
  if (matched.length === 0) {
    const examples =
      ids.count === 0
        ? "it has no rows"
        : `it has such as ${String(ids.idAt(0))}, and the ratings such as ${String(rated.idAt(0))}`;
    job.note(`${subject} are not used, since none of the table's ids matches a rated ${side}: ${examples}`);
    return undefined;
  }
  if (matched.length < rated.count)
    job.note(
      `${subject} lack ${formatCount(rated.count - matched.length)} of the ${plural(rated.count, `rated ${side}`)}, such as ${String(rated.idAt(rows.indexOf(NO_ROW)))}. Their values count as missing.`,
    );
  const samples = spreadVectors(table.columns).map((column) => ({
    ...column,
    cells: matched.map((row) => pickCells(column, at(table.lines, row))),
  }));
  const columns = await surveyColumns(samples, subject, job);
  if (columns.length > 0) return columns;
  job.note(`${subject} are not used, since the table has no usable column beside its ids`);
  return undefined;
}

/** Finds the table's column for each of the model's, or undefined. It notes those that are missing or unusable. */
function matchColumns(table: FeatureTable, columns: readonly FeatureColumn[], job: Job): (CellColumn | undefined)[] {
  const matches = findColumnsByName(
    table.columns,
    columns.map(({ name }) => name),
  );
  const lacking = columns.filter((_, index) => !matches[index]).map(({ name }) => name);
  if (lacking.length === columns.length)
    throw new RateloomError(
      "BAD_INPUT",
      `${nameTable(table.side)} have none of the columns that the model learnt from: ${lacking.join(", ")}. Name them so, or train again.`,
    );
  if (lacking.length > 0)
    job.note(`${nameTable(table.side)} lack the model's ${lacking.join(", ")}, so those values count as missing`);
  const unknown = columns.filter((column, index) => {
    const filled = matches[index]?.cells.filter((cell) => cell !== null) ?? [];
    return filled.length > 0 && !filled.some(makeUsabilityTest(column));
  });
  if (unknown.length > 0)
    job.note(
      `${nameTable(table.side)}: the model can use none of the values of ${unknown.map(({ name }) => name).join(", ")}, so they count as missing`,
    );
  return matches;
}

/**
 * Encodes a row for each id of the table, and then one more row whose values are all missing. In the result, `entries`
 * has the features' numbers and `ratings` their values.
 */
async function encodeTable(
  columns: readonly FeatureColumn[],
  table: FeatureTable | undefined,
  job: Job,
): Promise<SparseRows> {
  const sources = table ? matchColumns(table, columns, job) : [];
  const encoders = columns.map(makeEncoder);
  const starts = prefixSums(columns.map(countColumnFeatures));
  const lines = [...(table?.lines ?? []), []];
  const offsets = [0];
  const entries: number[] = [];
  const values: number[] = [];
  // The number of the current column's first feature.
  let first = 0;
  const emit = (feature: number, value: number): void => {
    entries.push(first + feature);
    values.push(value);
  };
  const encodeRows = (from: number, to: number): void => {
    for (const idLines of lines.slice(from, to)) {
      first = 0;
      emit(0, 1);
      for (const [index, encode] of encoders.entries()) {
        const source = sources[index];
        const cells: Value[] = source ? pickCells(source, idLines) : [];
        first = 1 + at(starts, index);
        encode(cells, emit);
      }
      offsets.push(entries.length);
    }
  };
  await job.inPieces(lines.length, encodeRows, Math.ceil(4096 / columns.length));
  return {
    offsets: sharedCopy(Uint32Array.from(offsets)),
    entries: sharedCopy(Uint32Array.from(entries)),
    ratings: sharedCopy(Float32Array.from(values)),
  };
}

/** Rows that were encoded before, and each id's row among them or `NO_ROW`. */
interface EarlierRows {
  rows: SparseRows;
  picks: Uint32Array;
}

/** Encodes each id's features: from the table if it is listed there, else from `earlier`, else as all missing. */
export async function encodeFeatures(
  columns: FeatureColumn[],
  ids: IdSet,
  table: FeatureTable | undefined,
  earlier: EarlierRows | undefined,
  job: Job,
): Promise<SideFeatures> {
  const rows = await encodeTable(columns, table, job);
  const missingRow = rows.offsets.length - 2;
  const listed = table && (await ids.findRowsIn(table.ids, job));
  const isListed = (row: number): boolean => (listed?.[row] ?? NO_ROW) !== NO_ROW;
  const isEarlier = (row: number): boolean => !isListed(row) && (earlier?.picks[row] ?? NO_ROW) !== NO_ROW;
  const makePicks = (pick: (row: number) => number | undefined): Uint32Array =>
    sharedCopy(allRowNumbers(ids.count).map((row) => pick(row) ?? NO_ROW));
  const tablePicks = makePicks((row) => (isListed(row) ? listed?.[row] : isEarlier(row) ? NO_ROW : missingRow));
  const sources = [{ rows, picks: tablePicks }];
  if (earlier) {
    const picks = makePicks((row) => (isEarlier(row) ? earlier.picks[row] : NO_ROW));
    sources.push({ rows: earlier.rows, picks });
  }
  return { columns, rows: (await combineRows(sources, job)).rows };
}
