// Worker tasks for the JSON that the kernels do not handle: nested and mixed values, and files that are one array.
import { appendFileSync } from "node:fs";
import { decodeStrings } from "../../columns/strings.js";
import type { Field, Strings } from "../../columns/table.js";
import { NO_STRINGS } from "../../columns/table.js";
import { addon } from "../../runtime/addon.js";
import { readBytes } from "../../files/files.js";
import type { PlainFile } from "../../files/files.js";
import { valuesToChunk } from "../typed/typed-reader.js";

const STEP_BYTES = 4 << 20;
/** Marks a long integer while it passes through JSON.parse. No real data is likely to have this key. */
const EXACT = "\u0000int";

/** Like JSON.parse, but integers of 16 digits or more become bigints, and are not rounded. */
function parseExactly(text: string): unknown {
  if (!/\d{16}/.test(text)) return JSON.parse(text);
  const marked = text.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, (token) =>
    /^-?[1-9]\d{15,}$/.test(token) ? JSON.stringify({ [EXACT]: token }) : token,
  );
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === "object" && value && EXACT in value ? BigInt(String(value[EXACT])) : value,
  );
}

/** Converts a dictionary of JSON texts, entry by entry, to the dictionary of a text or list column. */
export function convertDictionary(texts: Strings, field: Field): Strings {
  const { chunk, strings } = valuesToChunk(decodeStrings(texts).map(parseExactly), field);
  const entries = addon().takeStrings({ strings: strings ?? NO_STRINGS, codes: chunk.values });
  return entries ?? NO_STRINGS;
}

/**
 * Rewrites an array with one element on each line: top-level commas become line ends, and the outer brackets and the
 * old line ends become spaces. The size stays the same.
 */
export function arrayToLines(file: PlainFile, path: string): void {
  let depth = 0;
  let isInString = false;
  let isEscaped = false;
  let isClosed = false;
  for (let start = 0; start < file.size; start += STEP_BYTES) {
    const bytes = readBytes(file, start, STEP_BYTES);
    // 0x22 is a quote, 0x5c a backslash and 0x2c a comma. 0x5b and 0x5d are brackets, and 0x7b and 0x7d braces.
    bytes.forEach((byte, place) => {
      if (isInString) {
        isInString = isEscaped || byte !== 0x22;
        isEscaped = !isEscaped && byte === 0x5c;
        return;
      }
      if (byte > 0x20 && depth === 0 && (isClosed || (byte !== 0x5b && start + place > 2)))
        throw new Error("it is not one array of objects");
      if (byte === 0x5d || byte === 0x7d) isClosed = --depth === 0;
      if (byte === 0x0a || depth === 0) bytes[place] = 0x20;
      if (byte === 0x2c && depth === 1) bytes[place] = 0x0a;
      if (byte === 0x5b || byte === 0x7b) depth++;
      isInString = byte === 0x22;
    });
    appendFileSync(path, bytes);
  }
  if (!isClosed) throw new Error("its array is never closed");
}
