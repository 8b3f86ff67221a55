// The ids of users or items, and the mapping between ids and row numbers. A `Lookup` is the table by which a kernel
// finds a value's position among sorted, distinct `keys`. If it has `indices`, they map each position to the result.
import { types } from "node:util";
import { hasMethods } from "../../base/checks.js";
import type { Check } from "../../base/checks.js";
import { at, bisect, groupByWeight, range, sum } from "../../base/collections.js";
import { invalid } from "../../base/errors.js";
import { describeValue, getClassName } from "../../base/wording.js";
import { sharedArray, sharedConcat } from "../../columns/shared.js";
import { encodeStrings, locateString, stringAt, stringCount } from "../../columns/strings.js";
import { NO_ROW, mergeBounds } from "../../columns/table.js";
import type { Column, Strings } from "../../columns/table.js";
import { canonicalInteger, exactInteger } from "../../columns/values.js";
import { unwrapValue } from "../../formats/reading/infer.js";
import { FORMULA } from "../../formats/text/dialect.js";
import type { Lookup } from "../../runtime/addon-types.js";
import { mergeDictionaries } from "../../runtime/dictionaries.js";
import type { Job } from "../../runtime/job.js";
import { allRowNumbers } from "../../runtime/memory.js";
import { findRows } from "./row-numbers.js";

/** A user's or an item's id. `7` and `"7"` are the same id, and `"007"` is another. */
export type Id = number | bigint | string;

/** An object that stands for an id, such as a database's, is taken as its JSON or else as its own text. */
export const anId: Check<Id> = (name, given) => {
  const value = typeof given === "object" && !Array.isArray(given) ? unwrapValue(given) : given;
  if (typeof value === "number" || typeof value === "bigint" || typeof value === "string") return value;
  const text =
    getClassName(value) === "Object" && hasMethods(value, "toString")
      ? (value as { toString(): string }).toString()
      : "[object";
  if (!text.startsWith("[object")) return text;
  throw invalid(`${name} must be an id, which is a number, a bigint or a string, not ${describeValue(given)}`);
};

/** In a list of ids, a missing one is no error. It counts among those that the model does not know. */
export const aListedId: Check<Id> = (name, value) =>
  value === null || value === undefined ? String(value) : anId(name, value);

/** Builds the lookup for sorted, distinct keys. */
async function hashKeys(keys: BigInt64Array, job: Job): Promise<Lookup> {
  return { keys, table: await job.call("lookupTable", { keys }, 10 * keys.length) };
}

/** How many ids are searched for between turns of the event loop. Each takes a few microseconds. */
const SEARCHES_AT_ONCE = 256;

/** Distinct values in a range up to this wide are found with a bitmap in each task. */
const MOST_MARKED = 1 << 25;

/** A lookup of the values, or dictionary codes, that a column holds. */
async function findDistinctValues({ chunks }: Column, job: Job): Promise<Lookup> {
  const { min, max } = mergeBounds(chunks);
  const rows = sum(chunks.map(({ values }) => values.length));
  const groups = groupByWeight(
    chunks.map(({ values }) => values),
    (values) => values.length,
    rows / job.threads,
  );
  if (max - min < MOST_MARKED && Number.isSafeInteger(min) && Number.isSafeInteger(max)) {
    const requests = groups.map((group) => ({ chunks: group, min, max }));
    const bitmaps = await job.map("markIds", requests, { nanos: rows });
    return hashKeys(await job.call("markedIds", { bitmaps, min }, max - min), job);
  }
  const parts = await job.map(
    "distinctIds",
    groups.map((group) => ({ chunks: group, min, max })),
    { nanos: 2 * rows },
  );
  const found = sum(parts.map((part) => part.length));
  return hashKeys(
    parts.length === 1 ? at(parts, 0) : await job.call("distinctIds", { chunks: parts, min, max }, 10 * found),
    job,
  );
}

/** Whether any id starts with a formula guard: the ' that a CSV puts before text that a spreadsheet would run. */
function hasGuardedIds(ids: Strings): boolean {
  // In sorted order, those that start with ' lie just before those that start with (.
  const first = locateString(ids, "'").code;
  return range(locateString(ids, "(").code - first).some((index) => FORMULA.test(stringAt(ids, first + index)));
}

/** The ids of one side, sorted. An id's place among them is its row in the factors. */
export class IdSet {
  private lookup: Lookup | undefined;

  constructor(readonly sorted: BigInt64Array | Strings) {}

  /** The ids in a column, and the lookup that takes the column's values to their rows. */
  static async fromColumn(column: Column, job: Job): Promise<{ ids: IdSet; lookup: Lookup }> {
    const lookup = await findDistinctValues(column, job);
    const { dictionary } = column;
    if (dictionary) return { ids: await new IdSet(dictionary).pick(lookup.keys, job), lookup };
    const ids = new IdSet(lookup.keys);
    ids.lookup = lookup;
    return { ids, lookup };
  }

  /** All ids of some sets of one type, and for each set the rows that its ids have among them. */
  static async unite(sets: readonly IdSet[], job: Job): Promise<{ ids: IdSet; rows: Uint32Array[] }> {
    const lists = [...new Set(sets.map(({ sorted }) => sorted))];
    if (lists.length === 1) {
      const rows = allRowNumbers(at(sets, 0).count);
      return { ids: at(sets, 0), rows: sets.map(() => rows) };
    }
    if (lists.every(types.isBigInt64Array)) {
      const nanos = 50 * sum(lists.map(({ length }) => length));
      const ids = new IdSet(await job.call("distinctIds", { chunks: lists, min: -Infinity, max: Infinity }, nanos));
      ids.lookup = await hashKeys(ids.sorted as BigInt64Array, job);
      return { ids, rows: await Promise.all(sets.map((set) => set.findRowsIn(ids, job))) };
    }
    const { dictionary, maps } = await mergeDictionaries(lists as Strings[], job);
    return { ids: new IdSet(dictionary), rows: sets.map(({ sorted }) => at(maps, lists.indexOf(sorted))) };
  }

  /** Joins sorted lists of one type, each of whose ids all come before those of the next. */
  static async concat(lists: readonly (BigInt64Array | Strings)[], job: Job): Promise<IdSet> {
    if (lists.every(types.isBigInt64Array)) return new IdSet(sharedConcat(BigInt64Array, lists));
    return new IdSet((await mergeDictionaries(lists as Strings[], job)).dictionary);
  }

  /** The same ids in another type, where they have one, for a kernel that searches them. `indices` has their rows here. */
  async convert(type: string, job: Job): Promise<{ ids: BigInt64Array | Strings; indices?: Uint32Array }> {
    if (type === this.type) return { ids: this.sorted };
    const texts = range(this.count).map((row) => String(this.idAt(row)));
    const converted = new IdSet(
      type === "text"
        ? (await job.call("unifyStrings", { lists: [encodeStrings(texts)] }, 100 * this.count)).dictionary
        : BigInt64Array.from(texts.flatMap((text) => canonicalInteger(text) ?? [])).sort(),
    );
    return { ids: converted.sorted, indices: await converted.findRowsIn(this, job) };
  }

  get count(): number {
    return types.isBigInt64Array(this.sorted) ? this.sorted.length : stringCount(this.sorted);
  }

  get type(): "int" | "text" {
    return types.isBigInt64Array(this.sorted) ? "int" : "text";
  }

  idAt(row: number): Id {
    return types.isBigInt64Array(this.sorted) ? exactInteger(at(this.sorted, row)) : stringAt(this.sorted, row);
  }

  findRow(id: Id): number | undefined {
    const { sorted } = this;
    if (!types.isBigInt64Array(sorted)) {
      const { code, found } = locateString(sorted, String(id));
      if (found) return code;
      // A model may have been trained on a CSV whose formula guards were taken for part of its ids.
      const guarded = FORMULA.test(String(id)) ? locateString(sorted, `'${id}`) : undefined;
      return guarded?.found ? guarded.code : undefined;
    }
    const key = Number.isSafeInteger(id) ? BigInt(id) : canonicalInteger(String(id));
    if (key === undefined) return undefined;
    const row = bisect(sorted.length, (index) => at(sorted, index) < key);
    return sorted[row] === key ? row : undefined;
  }

  /** For each of these ids, its row among the others, or `NO_ROW`. */
  async findRowsIn(other: IdSet, job: Job): Promise<Uint32Array> {
    const own = this.sorted;
    const known = other.sorted;
    if (types.isBigInt64Array(own) && types.isBigInt64Array(known)) {
      other.lookup ??= await hashKeys(known, job);
      return job.call("findIds", { ids: own, lookup: other.lookup }, 10 * own.length);
    }
    if (!types.isBigInt64Array(own) && !types.isBigInt64Array(known) && !hasGuardedIds(known)) {
      return job.call("translateStrings", { wanted: own, known }, 100 * this.count);
    }
    const rows = sharedArray(Uint32Array, this.count);
    await job.inPieces(
      rows.length,
      (from, to) => {
        for (let row = from; row < to; row++) rows[row] = other.findRow(this.idAt(row)) ?? NO_ROW;
      },
      SEARCHES_AT_ONCE,
    );
    return rows;
  }

  /** The row of each listed id, or `NO_ROW`. */
  async findListedRows(list: readonly Id[], job: Job): Promise<Uint32Array> {
    const rows = new Uint32Array(list.length);
    await job.inPieces(
      rows.length,
      (from, to) => {
        for (let place = from; place < to; place++) rows[place] = this.findRow(at(list, place)) ?? NO_ROW;
      },
      SEARCHES_AT_ONCE,
    );
    return rows;
  }

  /** These ids and those of `other`. They stay integers for as long as all are. */
  async union(other: IdSet, job: Job): Promise<IdSet> {
    const rows = await other.findRowsIn(this, job);
    const fresh: string[] = [];
    await job.inPieces(other.count, (from, to) => {
      for (let row = from; row < to; row++) if (rows[row] === NO_ROW) fresh.push(String(other.idAt(row)));
    });
    if (fresh.length === 0) return this;
    const { sorted } = this;
    const integers = fresh.flatMap((id) => canonicalInteger(id) ?? []);
    const nanos = 100 * (this.count + fresh.length);
    if (types.isBigInt64Array(sorted) && integers.length === fresh.length) {
      const chunks = [sorted, BigInt64Array.from(integers)];
      return new IdSet(await job.call("distinctIds", { chunks, min: -Infinity, max: Infinity }, nanos));
    }
    const own = types.isBigInt64Array(sorted) ? encodeStrings(Array.from(sorted, String)) : sorted;
    return new IdSet((await job.call("unifyStrings", { lists: [own, encodeStrings(fresh)] }, nanos)).dictionary);
  }

  /** These ids, without those at the given rows. */
  async without(rows: ReadonlySet<number>, job: Job): Promise<IdSet> {
    if (rows.size === 0) return this;
    return this.pick(await findRows(this.count, (row) => !rows.has(row), job), job);
  }

  /** The ids at some rows, which must ascend. */
  async pick(rows: Uint32Array | BigInt64Array, job: Job): Promise<IdSet> {
    const { sorted } = this;
    if (rows.length === this.count) return this;
    if (!types.isBigInt64Array(sorted))
      return new IdSet(await job.call("takeStrings", { strings: sorted, codes: rows }, 20 * rows.length));
    const picked = sharedArray(BigInt64Array, rows.length);
    await job.inPieces(rows.length, (from, to) => {
      for (let place = from; place < to; place++) picked[place] = sorted[Number(rows[place])] ?? 0n;
    });
    return new IdSet(picked);
  }

  /** The lookup that takes another table's column to rows of these ids. */
  async buildLookup(column: Column, job: Job): Promise<Lookup> {
    if (types.isBigInt64Array(this.sorted) && !column.dictionary)
      return (this.lookup ??= await hashKeys(this.sorted, job));
    const { ids, lookup } = await IdSet.fromColumn(column, job);
    return { ...lookup, indices: await ids.findRowsIn(this, job) };
  }

  /** The ids of some rows, a chunk for each list. `valid` has flags for a list in which some are null. */
  toColumn(name: string, rows: readonly Uint32Array[], job: Job, valid: readonly Uint8Array[] = []): Promise<Column> {
    const chunks = rows.map((values, index) => ({ values, valid: valid[index], min: 0, max: this.count }));
    return this.decode({ name, chunks }, job);
  }

  /** Turns a column of rows into one of their ids. */
  async decode({ name, chunks }: Pick<Column, "name" | "chunks">, job: Job): Promise<Column> {
    const { sorted } = this;
    if (!types.isBigInt64Array(sorted)) return { name, type: "text", dictionary: sorted, chunks };
    const requests = chunks.map((codes) => ({ codes, table: sorted }));
    const nanos = 3 * sum(chunks.map(({ values }) => values.length));
    return { name, type: "int", chunks: await job.map("lookUp", requests, { nanos }) };
  }

  /** Every id, in the order of the rows. */
  toWholeColumn(name: string, job: Job): Promise<Column> {
    return this.toColumn(name, [allRowNumbers(this.count)], job);
  }
}
