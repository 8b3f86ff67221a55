// The values that a filter leaves each column, so that a reader can pass over what its file says lies outside them.
import { toStored } from "../../columns/values.js";
import type { ValueRange } from "../../formats/reader.js";
import { fromText } from "../functions/spelling.js";
import { conjuncts } from "../nodes.js";
import type { TypedNode } from "../nodes.js";

type Stored = NonNullable<ValueRange["low"]>;

const MICROS_PER_DAY = 86_400_000_000n;

/** A constant, as a column of its type stores it. */
function storedValue(node: TypedNode): Stored | undefined {
  if (node.kind === "literal") {
    if (node.value === null || node.type === "null" || Number.isNaN(node.value)) return undefined;
    return typeof node.value === "string" ? node.value : toStored(node.value, node.type);
  }
  const [inner] = node.kind === "cast" ? node.args : [];
  const value = inner && storedValue(inner);
  if (value === undefined) return undefined;
  if (typeof value === "string" && (node.type === "date" || node.type === "timestamp"))
    return (fromText(value, node.type) as Stored | null) ?? undefined;
  if (inner?.type === "date" && node.type === "timestamp") return BigInt(value) * MICROS_PER_DAY;
  return inner?.type === "int" && node.type === "float" ? Number(value) : undefined;
}

function yearStart(year: Stored | undefined, later: number): number | undefined {
  return Math.abs(Number(year)) < 1e5 ? new Date(0).setUTCFullYear(Number(year) + later) / 86_400_000 : undefined;
}

/** What it means for a column, that an expression of it lies in the range. */
function rangeOf(node: TypedNode, low: Stored | undefined, high: Stored | undefined): ValueRange[] {
  if (node.kind === "column") return low === undefined && high === undefined ? [] : [{ column: node.name, low, high }];
  const [inner] = "args" in node ? node.args : [];
  if (!inner) return [];
  if (node.kind === "call" && node.name === "year") return rangeOf(inner, yearStart(low, 0), yearStart(high, 1));
  if (node.kind !== "cast" || node.type !== "date" || (inner.type !== "timestamp" && inner.type !== "int")) return [];
  const unit = inner.type === "int" ? 86_400n : MICROS_PER_DAY;
  return rangeOf(
    inner,
    low === undefined ? low : BigInt(low) * unit,
    high === undefined ? high : (BigInt(high) + 1n) * unit,
  );
}

function rangesOfTest(test: TypedNode): ValueRange[] {
  if (test.kind !== "call") return [];
  const [a, b] = test.args;
  if (!a || !b) return [];
  if (test.name === "=")
    return [...rangeOf(a, storedValue(b), storedValue(b)), ...rangeOf(b, storedValue(a), storedValue(a))];
  if (test.name === "<" || test.name === "<=")
    return [...rangeOf(a, undefined, storedValue(b)), ...rangeOf(b, storedValue(a), undefined)];
  const options = test.name === "in" ? test.args.slice(1).map(storedValue) : [];
  const numbers = options
    .filter((value) => typeof value === "number" || typeof value === "bigint")
    .sort((x, y) => (x < y ? -1 : 1));
  return numbers.length === options.length ? rangeOf(a, numbers.at(0), numbers.at(-1)) : [];
}

/** Every row that meets the condition lies in all of these. */
export function rangesOf(condition: TypedNode): ValueRange[] {
  return conjuncts(condition).flatMap(rangesOfTest);
}
