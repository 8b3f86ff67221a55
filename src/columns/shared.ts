// Typed arrays on SharedArrayBuffers, which workers can read and write without a copy.
import { types } from "node:util";
import type { Numbers } from "./table.js";

export const ARRAY_TYPES = {
  Uint8Array,
  Uint16Array,
  Uint32Array,
  Int32Array,
  BigInt64Array,
  Float32Array,
  Float64Array,
};

export type ArrayName = keyof typeof ARRAY_TYPES;

export interface ArrayType<T extends Numbers> {
  new (buffer: SharedArrayBuffer, byteOffset?: number, length?: number): T;
  readonly BYTES_PER_ELEMENT: number;
}

export function arrayName(values: Numbers): ArrayName {
  return values[Symbol.toStringTag];
}

/** Allocates a zero-filled array in shared memory. */
export function sharedArray<T extends Numbers>(type: ArrayType<T>, length: number): T {
  return new type(new SharedArrayBuffer(length * type.BYTES_PER_ELEMENT));
}

export function asBytes(values: ArrayBufferView): Uint8Array {
  return new Uint8Array(values.buffer, values.byteOffset, values.byteLength);
}

export function sharedCopy<T extends Numbers>(values: T): T {
  const copy = sharedArray<Numbers>(ARRAY_TYPES[arrayName(values)], values.length);
  asBytes(copy).set(asBytes(values));
  return copy as T;
}

/**
 * Returns a deep copy of plain data in which every typed array is in shared memory. Arrays already there are reused.
 */
export function moveToSharedMemory(value: unknown): unknown {
  if (types.isTypedArray(value)) return types.isSharedArrayBuffer(value.buffer) ? value : sharedCopy(value as Numbers);
  if (Array.isArray(value)) return value.map(moveToSharedMemory);
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, moveToSharedMemory(part)]));
}

/** Concatenates arrays of one type into shared memory. */
export function sharedConcat<T extends Numbers>(type: ArrayType<T>, parts: readonly T[]): T {
  const whole = sharedArray(
    type,
    parts.reduce((length, part) => length + part.length, 0),
  );
  let offset = 0;
  for (const part of parts) {
    asBytes(whole).set(asBytes(part), offset);
    offset += part.byteLength;
  }
  return whole;
}
