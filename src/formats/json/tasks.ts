// JSON work that runs in the pool's workers.
import { isUtf8 } from "node:buffer";
import { appendFileSync } from "node:fs";
import { kindOf, mergeKinds } from "../../columns/infer.js";
import type { Kind } from "../../columns/infer.js";
import type { Field } from "../../columns/table.js";
import { readBytes } from "../files.js";
import type { PlainFile } from "../files.js";
import { MAX_COLUMNS, MAX_LINE_BYTES } from "../reader.js";
import { chunkOfField } from "../typed-reader.js";
import type { Batch } from "../typed-reader.js";

/** The lines that start in `start..end`. */
export interface Piece {
  file: PlainFile;
  start: number;
  end: number;
}

export interface Survey {
  kinds: Map<string, Kind>;
  rows: number;
  lines: number;
  badRows: number;
  /** Lines count from 0 in the piece. */
  firstBad: { line: number; problem: string }[];
}

const STEP_BYTES = 64 << 10;
/** A key that no user's data is likely to have. */
const EXACT = "\u0000int";

function bytesOf({ file, start, end }: Piece): Buffer {
  const lineStart = (from: number): number => {
    for (let place = from - 1; place >= 0 && place < file.size; place += STEP_BYTES) {
      if (place - from > MAX_LINE_BYTES) throw new Error("a line is longer than the limit of 16 MiB");
      const found = readBytes(file, place, STEP_BYTES).indexOf(0x0a);
      if (found >= 0) return place + found + 1;
    }
    return from === 0 ? 0 : file.size;
  };
  const first = lineStart(start);
  return readBytes(file, first, lineStart(end) - first);
}

/** JSON.parse would round integers past 2^53. */
function parseExactly(text: string): unknown {
  if (!/\d{16}/.test(text)) return JSON.parse(text);
  const marked = text.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, (token) =>
    /^-?[1-9]\d{15,}$/.test(token) ? JSON.stringify({ [EXACT]: token }) : token,
  );
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === "object" && value && EXACT in value ? BigInt(String(value[EXACT])) : value,
  );
}

function eachRow(
  piece: Piece,
  onRow: (row: Record<string, unknown>, line: number) => void,
  onBad?: (problem: string, line: number) => void,
): number {
  const bytes = bytesOf(piece);
  const lines = bytes.toString().split("\n");
  const isValid = isUtf8(bytes);
  lines.forEach((padded, line) => {
    const text = padded.trim();
    if (text === "") return;
    let row: unknown;
    try {
      row = !isValid && text.includes("\ufffd") ? undefined : parseExactly(text);
    } catch {
      row = null;
    }
    if (typeof row === "object" && row && !Array.isArray(row)) onRow(row as Record<string, unknown>, line);
    else
      onBad?.(
        `expected ${row === undefined ? "UTF-8 text" : "one whole JSON object"}, but found ${JSON.stringify(text.slice(0, 100))}`,
        line,
      );
  });
  return lines.length - 1;
}

export function survey(piece: Piece): Survey {
  const found: Survey = { kinds: new Map(), rows: 0, lines: 0, badRows: 0, firstBad: [] };
  const onRow = (row: Record<string, unknown>): void => {
    found.rows++;
    for (const [name, value] of Object.entries(row))
      found.kinds.set(name, mergeKinds(found.kinds.get(name) ?? "null", kindOf(value, true)));
    if (found.kinds.size > MAX_COLUMNS) throw new Error(`it has more keys than the limit of ${MAX_COLUMNS} columns`);
  };
  found.lines = eachRow(piece, onRow, (problem, line) => {
    found.badRows++;
    if (found.firstBad.length < 5) found.firstBad.push({ line, problem });
  });
  return found;
}

export function readRows(piece: Piece, fields: Field[], firstLine: number): Batch & { lines: Uint32Array } {
  const rows = new Array<Record<string, unknown>>();
  const lines = new Array<number>();
  eachRow(piece, (row, line) => {
    rows.push(row);
    lines.push(firstLine + line);
  });
  const chunks = fields.map((field) =>
    chunkOfField(
      rows.map((row) => (Object.hasOwn(row, field.name) ? row[field.name] : null)),
      field,
    ),
  );
  return { length: rows.length, chunks, lines: Uint32Array.from(lines) };
}

/** Rewrites an array as a line for each element, so that it can be read in pieces. Every byte keeps its place. */
export function arrayToLines(file: PlainFile, path: string): void {
  let depth = 0;
  let isInString = false;
  let isEscaped = false;
  let isClosed = false;
  for (let start = 0; start < file.size; start += 64 * STEP_BYTES) {
    const bytes = readBytes(file, start, 64 * STEP_BYTES);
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
