// A block holds the ratings of some consecutive users in one array of words. That array is the block's only form, in
// memory as in a file or a message. `native/kernels/src/sparse/block.rs` specifies it.
import { at, prefixSums } from "../../base/collections.js";
import type { Lease } from "../../runtime/lease.js";
import type { RowRules } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { alignedArray } from "../../runtime/memory.js";
import type { Repeats } from "../state/settings.js";
import { countRows, totalEntries } from "./slices.js";
import type { RowSlice } from "./slices.js";

/** The handle of a block by user: its words, and a view of them as sparse rows. */
export interface Block extends RowSlice {
  words: Uint32Array;
}

/** What a block stores of each rating beside its item. */
export interface BlockStorage {
  ratings: "half stars" | "floats" | "none";
  hasTimes: boolean;
}

/** "RLB1" */
const TAG = 0x31424c52;
/** The index of each field among the header's words. `words` is the header's length. */
const HEADER = { tag: 0, users: 1, rows: 2, entries: 3, flags: 4, words: 6 };
/** The bits of the header's flags: ratings are half stars inside the entries; ratings are floats; there are times. */
const FLAGS = { packed: 1, floats: 2, times: 4 };

/**
 * The word at which each section starts (header, CSR offsets, entries, float ratings, times), and last the block's
 * length. Times are doubles, so a word of padding may precede them.
 */
function findSections(users: number, entries: number, flags: number): number[] {
  const ratings = flags & FLAGS.floats ? entries : 0;
  const padding = (users + 1 + entries + ratings) % 2;
  return prefixSums([HEADER.words, users + 1, entries, ratings + padding, flags & FLAGS.times ? 2 * entries : 0]);
}

function openBlock(words: Uint32Array, firstRow: number): Block {
  const count = at(words, HEADER.entries);
  const flags = at(words, HEADER.flags);
  const [, offsets, entries, ratings = 0, times = 0] = findSections(at(words, HEADER.users), count, flags);
  const { buffer, byteOffset } = words;
  const rows = {
    offsets: words.subarray(offsets, entries),
    entries: words.subarray(entries, ratings),
    isPacked: (flags & FLAGS.packed) !== 0,
    ratings: flags & FLAGS.floats ? new Float32Array(buffer, byteOffset + 4 * ratings, count) : undefined,
    times: flags & FLAGS.times ? new Float64Array(buffer, byteOffset + 4 * times, count) : undefined,
  };
  return { firstRow, rows, words };
}

/** Gives each block a handle, and numbers their users in order. */
export function openBlocks(blocks: readonly Uint32Array[]): Block[] {
  let users = 0;
  return blocks.map((words) => {
    const block = openBlock(words, users);
    users += countRows(block);
    return block;
  });
}

/** The words of a block whose users have these counts of ratings. The caller fills in the entries. */
export function allocateBlock(counts: Uint32Array, { ratings, hasTimes }: BlockStorage): Uint32Array {
  const entries = counts.reduce((total, count) => total + count, 0);
  const flags = { "half stars": FLAGS.packed, floats: FLAGS.floats, none: 0 }[ratings] | (hasTimes ? FLAGS.times : 0);
  const words = alignedArray(Uint32Array, findSections(counts.length, entries, flags).at(-1) ?? 0);
  words.set([TAG, counts.length, counts.length, entries, flags]);
  for (let user = 0, end = 0; user < counts.length; user++) words[HEADER.words + user + 1] = end += counts[user] ?? 0;
  return words;
}

/** Whether a block, by user or by item, has its ratings as half stars inside its entries. */
export function isPackedBlock(words: Uint32Array): boolean {
  return (at(words, HEADER.flags) & FLAGS.packed) !== 0;
}

/** The rules for each user's row of ratings: how repeated pairs are merged, and whether it is sorted by time. */
export function findRowRules(repeats: Repeats, { needsTimeOrder }: { needsTimeOrder?: boolean }): RowRules {
  return { merge: repeats === "keep" ? undefined : repeats, inTimeOrder: needsTimeOrder };
}

/**
 * Merges repeated pairs or sorts by time in each row, as the rules say, and returns the blocks' words. `columns` is the
 * count of items. A block that needs no change is kept.
 */
export async function applyRowRules(
  blocks: readonly Block[],
  rules: RowRules,
  columns: number,
  job: Job,
  lease?: Lease,
): Promise<Uint32Array[]> {
  const requests = blocks.map(({ rows }) => ({ rows, rules, columns }));
  const edited = await job.map("applyRowRules", requests, { nanos: 5 * totalEntries(blocks), lease });
  return blocks.map(({ words }, index) => edited[index] ?? words);
}
