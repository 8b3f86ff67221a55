// Reads, builds and searches `Strings`: the packed UTF-8 lists that hold a text column's dictionary. A string's code is
// its index in the list.
import { isAscii } from "node:buffer";
import { at, bisect, sum } from "../base/collections.js";
import { sharedArray } from "./shared.js";
import type { Column, Strings } from "./table.js";

/** A larger row counts as several. */
const USUAL_ROW_BYTES = 96;

export function stringCount(strings: Strings): number {
  return strings.offsets.length - 1;
}

/** The size of the strings' text. */
export function stringBytes({ offsets }: Strings): number {
  return at(offsets, offsets.length - 1) - at(offsets, 0);
}

function asBuffer({ bytes }: Strings): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function stringAt(strings: Strings, code: number): string {
  return asBuffer(strings).toString("utf8", at(strings.offsets, code), at(strings.offsets, code + 1));
}

/**
 * Makes a function from a code in `first..=last` to its string. If `expectedCalls` is large for that range, the strings are
 * decoded all at once or cached.
 */
export function stringReader(
  strings: Strings,
  expectedCalls: number,
  first = 0,
  last = stringCount(strings) - 1,
): (code: number) => string {
  const { offsets } = strings;
  const buffer = asBuffer(strings);
  const decodeOne = (code: number): string => buffer.toString("utf8", offsets[code], offsets[code + 1]);
  if (!(last - first < 4 * expectedCalls)) return decodeOne;
  const start = offsets[first] ?? 0;
  const used = buffer.subarray(start, offsets[last + 1]);
  const asciiText = used.length < 1 << 24 && isAscii(used) ? used.toString("latin1") : undefined;
  if (asciiText !== undefined)
    return (code) => asciiText.slice((offsets[code] ?? 0) - start, (offsets[code + 1] ?? 0) - start);
  const cache = new Array<string | undefined>(Math.max(0, last - first + 1));
  return (code) => (cache[code - first] ??= decodeOne(code));
}

export function decodeStrings(strings: Strings): string[] {
  const buffer = asBuffer(strings);
  return Array.from({ length: stringCount(strings) }, (_, code) =>
    buffer.toString("utf8", strings.offsets[code], strings.offsets[code + 1]),
  );
}

export function encodeStrings(texts: readonly string[]): Strings {
  const characters = texts.reduce((total, text) => total + text.length, 0);
  // ASCII has a byte for each character, and so can be written in one piece.
  const joined = characters < 1 << 24 ? texts.join("") : undefined;
  const isAsciiOnly = joined !== undefined && Buffer.byteLength(joined) === characters;
  const size = isAsciiOnly ? characters : texts.reduce((total, text) => total + Buffer.byteLength(text), 0);
  const strings = { offsets: sharedArray(Uint32Array, texts.length + 1), bytes: sharedArray(Uint8Array, size) };
  const buffer = asBuffer(strings);
  let end = 0;
  texts.forEach(
    (text, code) => (strings.offsets[code + 1] = end += isAsciiOnly ? text.length : buffer.write(text, end)),
  );
  if (isAsciiOnly) buffer.write(joined, "latin1");
  return strings;
}

/** Binary search in a sorted dictionary. If the text is absent, `code` is where it would be inserted. */
export function locateString(dictionary: Strings, text: string): { code: number; found: boolean } {
  const target = Buffer.from(text);
  const buffer = asBuffer(dictionary);
  const count = stringCount(dictionary);
  const compare = (code: number): number =>
    target.compare(buffer, dictionary.offsets[code], dictionary.offsets[code + 1]);
  const code = bisect(count, (index) => compare(index) > 0);
  return { code, found: code < count && compare(code) === 0 };
}

/** The mean size of a column's distinct texts or lists, or 0 for another type. */
export function measureEntry({ dictionary }: Column): number {
  return dictionary ? stringBytes(dictionary) / Math.max(1, stringCount(dictionary)) : 0;
}

/**
 * How many rows of the columns make a task that spells out their values: `most`, or fewer if the rows are wide or their
 * texts are long. A list weighs much more than its text, since its elements become JavaScript values.
 */
export function limitRowsBySize(columns: readonly Column[], most: number): number {
  const rowBytes = sum(columns.map((column) => 4 + (column.type === "text" ? 2 : 32) * measureEntry(column)));
  return Math.min(most, Math.ceil((USUAL_ROW_BYTES * most) / rowBytes));
}
