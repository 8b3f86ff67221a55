// Operations on tables that need the pool: assembling a table from the batches that tasks produce, stacking tables,
// resizing batches and sampling.
//
// Most of the work is for text. Each task encodes its strings with a dictionary of its own, and a column needs one
// sorted dictionary. So `columnFromChunks`:
// 1. merges the chunks' strings into one sorted dictionary (dictionaries.ts);
// 2. gets from that merge a map from old codes to new codes for each chunk;
// 3. rewrites each chunk's codes through its map, in place where it can.
//
// For text that hardly repeats, it only puts the strings end to end, and shifts the codes.
//
// A code is a string's position in its dictionary. In a `CodeMap`, `first` and `later` act as one array that is indexed
// by the old code.
import { types } from "node:util";
import { at, groupByWeight, prefixSums, range, sum } from "../base/collections.js";
import { asBytes } from "../columns/shared.js";
import { stringCount } from "../columns/strings.js";
import { NO_STRINGS, cutBatches, emptyTable, isCoded, rowCount } from "../columns/table.js";
import type { Chunk, Column, Field, Numbers, Strings, Table } from "../columns/table.js";
import type { LocalChunk } from "../columns/values.js";
import { tuning } from "../base/tuning.js";
import type { Lease } from "./lease.js";
import type { CodeMap } from "./addon-types.js";
import {
  canConcatenate,
  compactDictionaries,
  PlainStrings,
  extendDictionary,
  mergeDictionaries,
  sortStrings,
  unifyStrings,
} from "./dictionaries.js";
import type { Job } from "./job.js";

/** `copyInPieces` offers the event loop a turn after this many bytes. */
const COPY_PIECE_BYTES = 1 << 20;

/** Who owns the chunks of a new column. */
interface Ownership {
  lease?: Lease;
  /** Whether nothing else refers to the given chunks, so that they may be changed in place. */
  isSole?: boolean;
  /** Whether the chunks' strings are dictionaries, and so are sorted already. */
  areSorted?: boolean;
  /** Whether the column may be plain. */
  allowsPlain?: boolean;
}

/** Rewrites each chunk's codes through its map, and returns the chunks in their order. */
async function recode(
  requests: { codes: Chunk; map: CodeMap }[],
  { lease, isSole }: Ownership,
  job: Job,
): Promise<Chunk[]> {
  const nanos = 2 * sum(requests.map(({ codes }) => codes.values.length));
  // Fresh memory costs more than the look-ups do, so 32-bit chunks, which can hold any new code, are rewritten in
  // place.
  const inPlace = requests.flatMap(({ codes: { values, valid }, map }) =>
    isSole && types.isInt32Array(values) ? [{ codes: values, valid, map }] : [],
  );
  const toCopy = requests.filter(({ codes }) => !(isSole && types.isInt32Array(codes.values)));
  const inPlaceShare = inPlace.length / Math.max(1, requests.length);
  const bounds = await job.map("recodeInPlace", inPlace, { nanos: nanos * inPlaceShare });
  const copies = await job.map("recode", toCopy, { nanos: nanos * (1 - inPlaceShare), lease });
  let copied = 0;
  return requests.map((call, index) => {
    if (call === toCopy[copied]) return at(copies, copied++);
    const [min, max] = at(bounds, index - copied);
    return { ...call.codes, min, max };
  });
}

/** The least share of distinct strings among the tasks' rows, for a column to be plain. */
const PLAIN_SHARE = 0.8;
const NO_CODES = new Uint32Array(0);

function shiftCodes(
  chunks: readonly Chunk[],
  shifts: readonly number[],
  ownership: Ownership,
  job: Job,
): Promise<Chunk[]> {
  return recode(
    chunks.map((codes, index) => ({ codes, map: { first: NO_CODES, shift: at(shifts, index) } })),
    ownership,
    job,
  );
}

function shouldStayPlain(lists: readonly Strings[], chunks: readonly Chunk[], { allowsPlain }: Ownership): boolean {
  const count = sum(lists.map(stringCount));
  const rows = sum(chunks.map(({ values }) => values.length));
  // A mask of nulls is not counted. With one, a smaller share is enough.
  const share = chunks.some(({ valid }) => valid) ? PLAIN_SHARE / 2 : PLAIN_SHARE;
  const isVaried = allowsPlain === true && count >= tuning.plainStrings && count >= share * rows;
  return (isVaried || lists.some(({ isPlain }) => isPlain)) && canConcatenate(lists);
}

/** Builds a column from chunks. If they have strings of their own, those become one sorted dictionary. */
export async function columnFromChunks(
  { name, type }: Field,
  parts: readonly LocalChunk[],
  job: Job,
  ownership: Ownership = {},
): Promise<Column> {
  const chunks = parts.map((part) => part.chunk);
  if (!isCoded(type)) return { name, type, chunks };
  const listIndices = new Map<Strings, number>();
  for (const { strings } of parts)
    listIndices.set(strings ?? NO_STRINGS, listIndices.get(strings ?? NO_STRINGS) ?? listIndices.size);
  const lists = [...listIndices.keys()];
  // `known` is a sorted dictionary that all the chunks share. It has the lowest codes, and `strings` has the rest.
  const known = parts[0]?.known;
  if (known && lists.every((list) => stringCount(list) === 0)) return { name, type, dictionary: known, chunks };
  const findList = ({ strings }: LocalChunk): number => listIndices.get(strings ?? NO_STRINGS) ?? 0;
  if (!known && shouldStayPlain(lists, chunks, ownership)) {
    const plain = new PlainStrings();
    const starts = await plain.append(lists, job);
    const shifted = await shiftCodes(
      chunks,
      parts.map((part) => at(starts, findList(part))),
      ownership,
      job,
    );
    return { name, type, dictionary: plain.strings, chunks: shifted };
  }
  const areSorted = ownership.areSorted && !lists.some(({ isPlain }) => isPlain);
  const { dictionary, maps, knownMap } = known
    ? await extendDictionary(known, lists, job)
    : { ...(await (areSorted ? mergeDictionaries : unifyStrings)(lists, job)), knownMap: undefined };
  const requests = parts.map((part) => {
    const codeMap = at(maps, findList(part));
    return { codes: part.chunk, map: knownMap ? { first: knownMap, later: codeMap } : { first: codeMap } };
  });
  return { name, type, dictionary, chunks: await recode(requests, ownership, job) };
}

/**
 * Builds a column, which may be plain, from tasks. `run` computes the batches `from..to`, whose rows `lengths` counts.
 * Plain text is made in rounds that reuse their memory, so that it is never held twice.
 */
export async function computeColumn(
  field: Field,
  lengths: readonly number[],
  run: (from: number, to: number, lease?: Lease) => Promise<LocalChunk[]>,
  job: Job,
): Promise<Column> {
  if (!isCoded(field.type)) return columnFromChunks(field, await run(0, lengths.length), job);
  const starts = prefixSums(lengths);
  const rounds = groupByWeight(
    range(lengths.length),
    (batch) => at(lengths, batch),
    2 * job.threads * tuning.batchRows,
  );
  const plain = new PlainStrings();
  const chunks: Chunk[] = [];
  for (const round of rounds) {
    using lease = job.lease();
    const end = at(round, 0) + round.length;
    const parts = await run(at(round, 0), end, lease);
    const lists = parts.map(({ strings }) => strings ?? NO_STRINGS);
    const codes = parts.map(({ chunk }) => chunk);
    const isPlain =
      chunks.length > 0
        ? canConcatenate([plain.strings, ...lists])
        : shouldStayPlain(lists, codes, { allowsPlain: true });
    if (!isPlain) {
      const strings = { ...plain.strings, isPlain: false };
      const rest = await run(end, lengths.length, lease);
      return await columnFromChunks(field, [...chunks.map((chunk) => ({ chunk, strings })), ...parts, ...rest], job);
    }
    const growth = end === lengths.length ? 1 : (1.25 * at(starts, lengths.length)) / at(starts, end);
    chunks.push(...(await shiftCodes(codes, await plain.append(lists, job, growth), {}, job)));
  }
  return { ...field, chunks, dictionary: chunks.length > 0 ? plain.strings : NO_STRINGS };
}

/** Gives each plain column a sorted dictionary, for a consumer that compares or counts by the codes. */
export async function encodePlainColumns(table: Table, job: Job): Promise<Table> {
  if (!table.columns.some(({ dictionary }) => dictionary?.isPlain)) return table;
  const encode = async (column: Column): Promise<Column> => {
    if (!column.dictionary?.isPlain) return column;
    const { dictionary, map } = await sortStrings(column.dictionary, job);
    const requests = column.chunks.map((codes) => ({ codes, map: { first: map } }));
    return { ...column, dictionary, chunks: await recode(requests, {}, job) };
  };
  return { ...table, columns: await Promise.all((await compactDictionaries(table, job)).columns.map(encode)) };
}

/** Builds a table from batches, each with a chunk for every field. The dictionaries outlast any lease. */
export async function tableFromBatches(
  fields: readonly Field[],
  batches: readonly { length: number; chunks: LocalChunk[] }[],
  job: Job,
  ownership: Ownership = {},
): Promise<Table> {
  const nonEmpty = batches.filter((batch) => batch.length > 0);
  const columns = fields.map((field, index) =>
    columnFromChunks(
      field,
      nonEmpty.map((batch) => at(batch.chunks, index)),
      job,
      ownership,
    ),
  );
  return { columns: await Promise.all(columns), lengths: nonEmpty.map((batch) => batch.length) };
}

/** Concatenates the rows of tables that have the given fields. */
export async function stackTables(
  fields: readonly Field[],
  tables: readonly Table[],
  job: Job,
  ownership: Ownership = {},
): Promise<Table> {
  const nonEmpty = tables.filter((table) => table.lengths.length > 0);
  if (nonEmpty.length === 0) return emptyTable(fields);
  const stackColumn = async ({ name, type }: Field, index: number): Promise<Column> => {
    const whole = nonEmpty.map((table) => at(table.columns, index));
    const { dictionary } = at(whole, 0);
    if (whole.every((part) => part.dictionary === dictionary))
      return { name, type, dictionary, chunks: whole.flatMap((part) => part.chunks) };
    const compact = async (part: Column, place: number): Promise<Column> =>
      at((await compactDictionaries({ columns: [part], lengths: at(nonEmpty, place).lengths }, job)).columns, 0);
    const parts = await Promise.all(whole.map(compact));
    return columnFromChunks(
      { name, type },
      parts.flatMap((part) => part.chunks.map((chunk) => ({ chunk, strings: part.dictionary }))),
      job,
      { ...ownership, areSorted: true },
    );
  };
  return { columns: await Promise.all(fields.map(stackColumn)), lengths: nonEmpty.flatMap((table) => table.lengths) };
}

/**
 * Concatenates adjacent batches until each has at least `rows`. `Infinity` gives exactly one batch, even if it is
 * empty.
 */
export async function coalesceBatches(table: Table, rows: number, job: Job): Promise<Table> {
  const grouped = groupByWeight(
    range(table.lengths.length),
    (batch) => at(table.lengths, batch),
    Math.min(rows, Number.MAX_VALUE),
  );
  const groups = grouped.length === 0 && rows === Infinity ? [[]] : grouped;
  if (groups.every((group) => group.length === 1)) return table;
  const concatColumn = async (column: Column): Promise<Column> => {
    const requests = groups.map((group) => ({
      chunks: group.map((batch) => at(column.chunks, batch)),
      float: column.type === "float",
    }));
    return { ...column, chunks: await job.map("concatChunks", requests, { nanos: 2 * rowCount(table) }) };
  };
  return {
    columns: await Promise.all(table.columns.map(concatColumn)),
    lengths: groups.map((group) => sum(group.map((batch) => at(table.lengths, batch)))),
  };
}

/** Splits large batches and coalesces small ones, so that each suits a task, whether from one array or 17,770 files. */
export function rebalanceBatches(table: Table, job: Job): Promise<Table> {
  const cut = cutBatches(table, 2 * tuning.batchRows);
  const isFragmented = cut.lengths.length > 8 && rowCount(cut) < (cut.lengths.length * tuning.batchRows) / 16;
  return isFragmented ? coalesceBatches(cut, tuning.batchRows, job) : Promise.resolve(cut);
}

/**
 * Gives each row a random number in [0, 1), and returns for each band a table of the rows whose number lies in it. The
 * number depends only on the seed and the row's position, which starts at `firstRow`, so the sample is the same for any
 * batches and any thread count.
 */
export async function sampleTable(
  table: Table,
  firstRow: number,
  seed: number,
  bands: readonly (readonly [from: number, to: number])[],
  job: Job,
): Promise<Table[]> {
  const starts = prefixSums(table.lengths);
  const sampled = await job.map(
    "sampleRows",
    table.lengths.map((length, batch) => ({
      chunks: table.columns.map((column) => at(column.chunks, batch)),
      length,
      firstRow: firstRow + at(starts, batch),
      seed,
      bands,
    })),
    { nanos: 3 * rowCount(table) },
  );
  return bands.map((_, band) => {
    const batches = sampled.map((taskBands) => at(taskBands, band));
    const columns = table.columns.map((column, index) => ({
      ...column,
      chunks: column.chunks.map(({ min, max }, batch) => ({ min, max, ...at(at(batches, batch).columns, index) })),
    }));
    return cutBatches({ columns, lengths: batches.map((batch) => batch.length) }, Number.MAX_SAFE_INTEGER);
  });
}

/** Concatenates the parts into `target`. Fresh memory is slow to touch, so the event loop gets turns meanwhile. */
export async function copyInPieces<T extends Numbers>(parts: readonly Numbers[], target: T, job: Job): Promise<T> {
  const out = asBytes(target);
  let start = 0;
  for (const bytes of parts.map(asBytes)) {
    await job.inPieces(bytes.length, (from, to) => out.set(bytes.subarray(from, to), start + from), COPY_PIECE_BYTES);
    start += bytes.length;
  }
  return target;
}
