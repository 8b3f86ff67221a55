// Batch skipping with zone maps. Each chunk knows its minimum and maximum, and interval arithmetic carries those
// through an expression. If that shows that no row of a batch can pass a filter or a join, the batch is not read.
// Conditions have the bounds [0, 0] if they cannot be true, and [0, 1] otherwise.
import { at, bisect, memoise } from "../../base/collections.js";
import { UNBOUNDED, areExact, inferResultBounds } from "../functions/bounds.js";
import type { Bounds } from "../functions/bounds.js";
import type { Code } from "../functions/typed-expr.js";

/** A longer stretch of a lookup table is not worth scanning for its bounds. */
const LONGEST_SEARCH = 1024;

const overlap = (a: Bounds, b: Bounds): boolean => a.min <= b.max && b.min <= a.max;
const boundTruth = (mayHold: boolean): Bounds => ({ min: 0, max: Number(mayHold) });

/** The bounds of the array's values at the indexes within `index`. The array's elements are numbered from `first`. */
function boundLookup({ array, first }: Code & { op: "lookup" }, index: Bounds): Bounds {
  if (!(index.max - index.min < LONGEST_SEARCH)) return UNBOUNDED;
  const stretch = array.values.subarray(Math.max(index.min - first, 0), Math.max(index.max - first + 1, 0));
  const values = Array.from<number | bigint, number>(stretch, Number);
  return { min: Math.min(...values), max: Math.max(...values) };
}

/** The bounds of a compiled expression's values in one batch. `boundOperand` gives those of a subexpression. */
function boundCode(code: Code, batch: number, boundOperand: (part: Code) => Bounds): Bounds {
  switch (code.op) {
    case "column":
      return code.column.type === "float" ? UNBOUNDED : at(code.column.chunks, batch);
    case "constant":
      // `word` is the constant as the kernels store it, in 64 bits.
      return code.word === null ? UNBOUNDED : { min: Number(code.word), max: Number(code.word) };
    case "lookup":
      return code.float ? UNBOUNDED : boundLookup(code, boundOperand(code.arg));
    case "member": {
      // An IN test can hold only if its sorted options include one within the operand's bounds.
      const { min, max } = boundOperand(code.arg);
      const { values } = code.array;
      const next = values[bisect(values.length, (index) => at<number | bigint>(values, index) < min)];
      return boundTruth(next !== undefined && next <= max);
    }
    case "binary": {
      const a = boundOperand(code.args[0]);
      const b = boundOperand(code.args[1]);
      if (code.name === "and" || code.name === "or")
        return boundTruth(code.name === "and" ? a.max > 0 && b.max > 0 : a.max > 0 || b.max > 0);
      if (code.name === "equal") return boundTruth(overlap(a, b));
      if (code.name === "less" || code.name === "lessOrEqual")
        return boundTruth(a.min < b.max + Number(code.name !== "less"));
      return code.name.endsWith("Floats") ? UNBOUNDED : inferResultBounds(code.name, a, b);
    }
    case "row":
    case "match":
    case "unary":
    case "case":
      return UNBOUNDED;
  }
}

/** Returns a test of whether an expression may have a value within some bounds, in any row of the batch. */
export function createBatchTest(batch: number): (code: Code, wanted: Bounds) => boolean {
  const boundCached = memoise((code: Code): Bounds => {
    const bounds = boundCode(code, batch, boundCached);
    return areExact(bounds) ? bounds : UNBOUNDED;
  });
  return (code, wanted) => overlap(boundCached(code), wanted);
}

/**
 * If the condition compares an operand with a constant, returns that operand and the bounds of its values in the rows
 * that pass.
 */
export function extractBounds(condition: Code): [Code, Bounds] | undefined {
  if (condition.op !== "binary" || !["equal", "less", "lessOrEqual"].includes(condition.name)) return undefined;
  const isUpper = condition.args[1].op === "constant";
  const [operand, constant] = isUpper ? condition.args : ([condition.args[1], condition.args[0]] as const);
  const value = constant.op === "constant" && constant.word !== null ? Number(constant.word) : NaN;
  if (!Number.isSafeInteger(value)) return undefined;
  if (condition.name === "equal") return [operand, { min: value, max: value }];
  const gap = Number(condition.name === "less");
  return [operand, isUpper ? { min: -Infinity, max: value - gap } : { min: value + gap, max: Infinity }];
}
