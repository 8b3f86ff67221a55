// The form of the driver's requests and replies: JSON, with its typed arrays in a binary file beside it.
// `spark/messages.py` is the other side.
import { closeSync, openSync, readFileSync, readSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { types } from "node:util";
import { ARRAY_TYPES, arrayName, asBytes } from "../../columns/shared.js";
import type { ArrayName } from "../../columns/shared.js";
import type { Numbers } from "../../columns/table.js";
import { alignedArray } from "../../runtime/memory.js";

/** Stands for an array in the JSON. `start` is its first byte in the binary file. */
interface ArrayPlace {
  "#array": ArrayName;
  start: number;
  length: number;
}

/** One read or write moves at most this much. */
const PIECE_BYTES = 1 << 30;

/** The file appears only once it is whole, since the other side polls for it. */
export function writeMessage(path: string, message: unknown): void {
  const arrays = openSync(`${path}.bin`, "w");
  let start = 0;
  // `this` has the value from before any `toJSON`, which a Buffer has.
  const flatten = function (this: Record<string, unknown>, key: string): unknown {
    const value = this[key];
    if (typeof value === "number" && !Number.isFinite(value)) return { "#number": String(value) };
    if (!types.isTypedArray(value)) return value;
    const place: ArrayPlace = { "#array": arrayName(value as Numbers), start, length: value.length };
    for (let done = 0; done < value.byteLength; done += PIECE_BYTES)
      writeFileSync(arrays, asBytes(value).subarray(done, done + PIECE_BYTES));
    start += value.byteLength;
    return place;
  };
  try {
    writeFileSync(`${path}.draft`, JSON.stringify(message, flatten));
  } finally {
    closeSync(arrays);
  }
  renameSync(`${path}.draft`, path);
}

/** Reads a message, with its arrays in shared memory. */
export function readMessage(path: string): unknown {
  const arrays = openSync(`${path}.bin`, "r");
  const revive = (_key: string, value: unknown): unknown => {
    if (typeof value !== "object" || value === null) return value;
    if ("#number" in value) return Number(value["#number"]);
    if (!("#array" in value)) return value;
    const { "#array": name, start, length } = value as ArrayPlace;
    const array = alignedArray<Numbers>(ARRAY_TYPES[name], length);
    const bytes = asBytes(array);
    for (let done = 0, count = 1; done < bytes.length && count > 0; done += count)
      count = readSync(arrays, bytes, done, Math.min(PIECE_BYTES, bytes.length - done), start + done);
    return array;
  };
  try {
    return JSON.parse(readFileSync(path, "utf8"), revive);
  } finally {
    closeSync(arrays);
  }
}

export function removeMessage(path: string): void {
  for (const name of [path, `${path}.bin`]) rmSync(name, { force: true });
}
