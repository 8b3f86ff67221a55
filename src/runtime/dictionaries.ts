// Builds and shrinks the sorted dictionaries of text columns, in tasks of a bounded size however large they are.
//
// 1. Each task sorts some of the strings, and drops their repeats. The result is a run.
// 2. All the runs are cut at the same strings, and each task merges one range from every run.
// 3. The ranges are copied end to end.
//
// A code is a string's position in its list. Each step also gives a map from the old codes to the new ones.
import { at, groupByWeight, prefixSums, range, spans, sum } from "../base/collections.js";
import { RateloomError } from "../base/errors.js";
import { tuning } from "../base/tuning.js";
import { limitRowsBySize, measureEntry, stringBytes, stringCount } from "../columns/strings.js";
import { cutBatches, mergeBounds, rowCount, sliceTable } from "../columns/table.js";
import type { Column, Strings, Table } from "../columns/table.js";
import type { Job, Request } from "./job.js";
import { alignedArray } from "./memory.js";

/** A dictionary, and for each list that it was made of, a map from the list's codes to the dictionary's. */
interface Unified {
  dictionary: Strings;
  maps: Uint32Array[];
}

/** The estimated cost of sorting a string, and of merging one. */
const NANOS = { sort: 60, merge: 30 };
/** What a task needs for each string, beside a copy of its bytes. */
const WORK_BYTES_PER_STRING = 48;
/** Offsets have 32 bits, and one typed array holds at most 4 GiB. */
const MAX_BYTES = 2 ** 32 - (4 << 20);

const weigh = (list: Strings): number => stringBytes(list) + WORK_BYTES_PER_STRING * stringCount(list);
/** Long strings cost more by their bytes than by their count. */
const estimateNanos = (lists: readonly Strings[], each: number): number =>
  sum(lists.map((list) => each * stringCount(list) + stringBytes(list)));
/** The weight of one task's strings. Those of a larger task would leave the cache. */
const findTaskWeight = (): number => 64 * tuning.batchRows;

/** The same count of tasks for each thread. */
function countTasks(weight: number, { threads }: Job): number {
  return threads * Math.ceil(weight / (threads * findTaskWeight()));
}

export function sliceStrings({ offsets, bytes }: Strings, from: number, to: number): Strings {
  return { offsets: offsets.subarray(from, to + 1), bytes };
}

/** Step 3: a dictionary that is filled range by range, and the maps into it. */
class DictionaryBuilder {
  readonly maps: Uint32Array[];
  private readonly offsets: Uint32Array;
  private readonly bytes: Uint8Array;
  private count = 0;
  private byteCount = 0;
  /** For each list, how many of its strings the ranges so far have had. */
  private readonly mapped: number[];

  /** There is room for that many strings and bytes. The pages that stay untouched cost nothing. */
  constructor(count: number, bytes: number, mappedLists: readonly Strings[] = []) {
    this.maps = mappedLists.map((list) => alignedArray(Uint32Array, stringCount(list)));
    this.mapped = mappedLists.map(() => 0);
    this.offsets = alignedArray(Uint32Array, Math.min(MAX_BYTES / 4, count + 1));
    this.bytes = alignedArray(Uint8Array, Math.min(MAX_BYTES, bytes));
  }

  hasRoom(count: number, bytes: number): boolean {
    return count < this.offsets.length && bytes <= this.bytes.length;
  }

  get dictionary(): Strings {
    return { offsets: this.offsets.subarray(0, this.count + 1), bytes: this.bytes.subarray(0, this.byteCount) };
  }

  /** Claims the places of the next range, and returns the task that copies it there. */
  planCopy({ dictionary, maps }: Unified): Request<"placeStrings"> {
    const { count, byteCount } = this;
    this.count += stringCount(dictionary);
    this.byteCount += stringBytes(dictionary);
    if (this.byteCount > this.bytes.length || this.count >= this.offsets.length)
      throw new RateloomError("LIMIT", "a column's distinct values take more than 4 GiB; leave that column out");
    const claimCodes = (map: Uint32Array, list: number): [Uint32Array, Uint32Array] => {
      const start = at(this.mapped, list);
      return [map, at(this.maps, list).subarray(start, (this.mapped[list] = start + map.length))];
    };
    return {
      strings: dictionary,
      firstCode: count,
      firstByte: byteCount,
      ends: this.offsets.subarray(count + 1, this.count + 1),
      bytes: this.bytes.subarray(byteCount, this.byteCount),
      maps: maps.map(claimCodes),
    };
  }
}

/** Whether the lists can be put end to end, as one list. */
export function canConcatenate(lists: readonly Strings[]): boolean {
  return sum(lists.map(stringBytes)) < MAX_BYTES && sum(lists.map(stringCount)) < MAX_BYTES / 4;
}

/** Plain strings, to which lists are appended. */
export class PlainStrings {
  private builder = new DictionaryBuilder(0, 0);

  get strings(): Strings {
    return { ...this.builder.dictionary, isPlain: true };
  }

  /**
   * Copies the lists to the end, and returns the new code of each one's first string. `growth` says how many times as
   * much is expected in all, for which room is then made.
   */
  async append(lists: readonly Strings[], job: Job, growth = 1): Promise<number[]> {
    const earlier = this.builder.dictionary;
    const all = [earlier, ...lists];
    const count = sum(all.map(stringCount));
    const bytes = sum(all.map(stringBytes));
    const fits = this.builder.hasRoom(count, bytes);
    if (!fits) this.builder = new DictionaryBuilder(Math.ceil(growth * count), Math.ceil(growth * bytes));
    const copied = fits ? lists : all;
    const pieces = copied.flatMap((list) =>
      spans(stringCount(list), tuning.batchRows).map(([from, to]) => sliceStrings(list, from, to)),
    );
    const copies = pieces.map((dictionary) => this.builder.planCopy({ dictionary, maps: [] }));
    await job.map("placeStrings", copies, { nanos: sum(copied.map(weigh)) / 2 });
    return prefixSums(all.map(stringCount)).slice(1);
  }
}

const sortedForms = new WeakMap<Strings, Unified>();

/** Sorts plain strings into a dictionary. That is remembered, since a cached table's strings may be compared again. */
export async function sortStrings(plain: Strings, job: Job): Promise<{ dictionary: Strings; map: Uint32Array }> {
  const sorted = sortedForms.get(plain) ?? (await unifyStrings([plain], job));
  sortedForms.set(plain, sorted);
  return { dictionary: sorted.dictionary, map: at(sorted.maps, 0) };
}

/** Steps 2 and 3, for lists that are each sorted and distinct. */
export async function mergeDictionaries(lists: Strings[], job: Job): Promise<Unified> {
  const nanos = estimateNanos(lists, NANOS.merge);
  const weight = sum(lists.map(weigh));
  if (weight <= findTaskWeight() / 2) return job.call("unifyStrings", { lists }, nanos);
  const ranges = countTasks(2 * weight, job);
  const cuts = await job.call("cutSortedStrings", { lists, ranges }, 1000 * ranges * lists.length);
  const sliceRange = (index: number): Strings[] =>
    lists.map((strings, list) => sliceStrings(strings, at(at(cuts, list), index), at(at(cuts, list), index + 1)));
  const builder = new DictionaryBuilder(sum(lists.map(stringCount)), sum(lists.map(stringBytes)), lists);
  // The ranges go in rounds, so that each round reuses the memory of the one before.
  for (const round of groupByWeight(range(ranges), () => 1, 8 * job.threads)) {
    using lease = job.lease();
    const roundNanos = (nanos * round.length) / ranges;
    const requests = round.map((index) => ({ lists: sliceRange(index) }));
    const parts = await job.map("unifyStrings", requests, { nanos: roundNanos, lease });
    const copies = parts.map((part) => builder.planCopy(part));
    await job.map("placeStrings", copies, { nanos: roundNanos / 4 });
  }
  return { dictionary: builder.dictionary, maps: builder.maps };
}

/** Merges any lists of strings into one sorted dictionary. */
export async function unifyStrings(lists: Strings[], job: Job): Promise<Unified> {
  const nanos = estimateNanos(lists, NANOS.sort);
  const weight = sum(lists.map(weigh));
  if (weight <= findTaskWeight()) return job.call("unifyStrings", { lists }, nanos);
  const taskWeight = weight / countTasks(weight, job);
  // The pieces are short, so that the tasks come out even.
  const pieces = lists.flatMap((strings, list) => {
    const length = Math.ceil(stringCount(strings) / Math.ceil((8 * weigh(strings)) / taskWeight)) || 1;
    return spans(stringCount(strings), length).map(([from, to]) => ({
      list,
      from,
      strings: sliceStrings(strings, from, to),
    }));
  });
  const groups = groupByWeight(pieces, ({ strings }) => weigh(strings), taskWeight);
  using lease = job.lease();
  const requests = groups.map((group) => ({ lists: group.map(({ strings }) => strings) }));
  const runs = await job.map("unifyStrings", requests, { nanos, lease });
  const merged = await mergeDictionaries(
    runs.map((run) => run.dictionary),
    job,
  );
  const maps = lists.map((list) => alignedArray(Uint32Array, stringCount(list)));
  // `inner` takes a piece's codes to its run's, and `outer` takes the run's to the final ones.
  const compositions = groups.flatMap((group, run) =>
    group.map(({ list, from, strings }, index) => ({
      inner: at(at(runs, run).maps, index),
      outer: at(merged.maps, run),
      out: at(maps, list).subarray(from, from + stringCount(strings)),
    })),
  );
  await job.map("composeMaps", compositions, { nanos: nanos / 30 });
  return { dictionary: merged.dictionary, maps };
}

/** Like `unifyStrings`, but adds the lists to an existing dictionary. `knownMap` gives that one's new codes. */
export async function extendDictionary(
  known: Strings,
  lists: Strings[],
  job: Job,
): Promise<Unified & { knownMap?: Uint32Array }> {
  const added = await unifyStrings(lists, job);
  const { dictionary, maps } = await mergeDictionaries([known, added.dictionary], job);
  const compositions = added.maps.map((inner) => ({
    inner,
    outer: at(maps, 1),
    out: alignedArray(Uint32Array, inner.length),
  }));
  await job.map("composeMaps", compositions, { nanos: 2 * sum(lists.map(stringCount)) });
  return { dictionary, maps: compositions.map(({ out }) => out), knownMap: at(maps, 0) };
}

/** Whether the column's rows use only a small, scattered part of a large dictionary. */
function isSparselyUsed({ dictionary }: Column, rows: number): boolean {
  return dictionary !== undefined && stringCount(dictionary) > 4 * rows && weigh(dictionary) > findTaskWeight() / 4;
}

async function compactColumn(column: Column, job: Job): Promise<Column> {
  const { dictionary, chunks } = column;
  if (!dictionary) return column;
  const nanos = 30 * sum(chunks.map(({ values }) => values.length)) + stringCount(dictionary) / 8;
  const compacted = await job.call("compactDictionary", { dictionary, chunks }, nanos);
  return { ...column, ...compacted, dictionary: { ...compacted.dictionary, isPlain: dictionary.isPlain } };
}

/** Drops the unused entries of large dictionaries, so that a few rows that are kept do not hold on to all the text. */
export async function compactDictionaries(table: Table, job: Job): Promise<Table> {
  const compact = async (column: Column): Promise<Column> =>
    isSparselyUsed(column, rowCount(table)) ? compactColumn(column, job) : column;
  return { ...table, columns: await Promise.all(table.columns.map(compact)) };
}

/**
 * Cuts a table into parts whose texts fit in memory. Reading a spilled dictionary in the order of the rows would fetch a
 * page for each row, while this reads it from start to end once for each part.
 */
export async function* cutByText(table: Table, job: Job): AsyncGenerator<Table> {
  const { taskBytes } = job.memory;
  const measureText = ({ dictionary }: Column): number =>
    dictionary ? stringBytes(dictionary) + 4 * stringCount(dictionary) : 0;
  const large = table.columns.filter((column) => measureText(column) > taskBytes);
  if (large.length === 0 || rowCount(table) === 0) {
    yield table;
    return;
  }
  const partRows = taskBytes / sum(large.map((column) => 20 + measureEntry(column)));
  // One batch of long texts may be too large for a part.
  const cut = cutBatches(table, Math.max(Math.floor(partRows), limitRowsBySize(large, tuning.batchRows)));
  let start = 0;
  for (const lengths of groupByWeight(cut.lengths, (length) => length, partRows)) {
    const part = sliceTable(cut, start, (start += sum(lengths)));
    const compact = async (column: Column, index: number): Promise<Column> => {
      const { min, max } = mergeBounds(column.chunks);
      const isScattered = large.includes(at(table.columns, index)) && !(max - min < 2 * rowCount(part));
      return isScattered ? compactColumn(column, job) : column;
    };
    yield { ...part, columns: await Promise.all(part.columns.map(compact)) };
  }
}
