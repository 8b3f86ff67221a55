// Aggregates as the kernels' accumulators, for groups and for windows alike.
import { at, sum } from "../../collections.js";
import type { Accumulator } from "../../runtime/addon-types.js";
import { asKey, choose, fromKey, integer, isLess, isNull, not, nullOf, orZero } from "./typed-expr.js";
import type { TypedExpr } from "./typed-expr.js";

/**
 * An aggregate whose results can be aggregated again: but for `count`, it gives what it takes.
 * `moments` takes a count, a mean and Σ deviation², and `coMoments` a count, two means and Σ of deviations' products.
 * `firstBest` and `lastBest` take a value and a score, and keep the earliest or the latest row with the highest score.
 */
export interface Measure {
  name: "count" | "sum" | "min" | "max" | "firstBest" | "lastBest" | "moments" | "coMoments";
  inputs: TypedExpr[];
}

/** A value that exists once the groups do, given their columns from the count of rows on. */
type ResultBuilder = (columns: TypedExpr[]) => TypedExpr;

export const holdsFloats = (kind: Accumulator): boolean =>
  ["exactSum", "floatSum", "moments", "coMoments"].includes(kind);

function sumKind(input: TypedExpr): Accumulator {
  if (input.type === "float") return input.whole ? "exactSum" : "floatSum";
  return Math.max(-input.min, input.max) < 2 ** 22 ? "smallSum" : "wideSum";
}

function nullIfNone(count: ResultBuilder, value: ResultBuilder): ResultBuilder {
  return (columns) =>
    count(columns).min > 0
      ? value(columns)
      : choose(isLess(integer(0), count(columns)), value(columns), nullOf("null"));
}

/** The accumulators that some measures need. */
export class Accumulators {
  readonly list: { kind: Accumulator; inputs: TypedExpr[] }[] = [];
  private readonly counts = new Map<TypedExpr["code"], ResultBuilder>();

  /** Gives the place of its first result. */
  private add(kind: Accumulator, ...inputs: TypedExpr[]): number {
    const place = 1 + sum(this.list.map((item) => item.inputs.length));
    this.list.push({ kind, inputs });
    return place;
  }

  /** For the count of rows and then each result, whether it is a float. */
  get floats(): boolean[] {
    return [false, ...this.list.flatMap(({ kind, inputs }) => inputs.map(() => holdsFloats(kind)))];
  }

  /** Whether the results are the same however the rows are cut into tasks. */
  get isExact(): boolean {
    return this.list.every(({ kind }) => kind === "exactSum" || !holdsFloats(kind));
  }

  private count(input: TypedExpr | undefined): ResultBuilder {
    if (!input?.nullable) return (columns) => at(columns, 0);
    const place = this.counts.has(input.code) ? 0 : this.add("smallSum", not(isNull(input)));
    const builder = this.counts.get(input.code) ?? ((columns) => at(columns, place));
    this.counts.set(input.code, builder);
    return builder;
  }

  private best(kind: "firstBest" | "lastBest", value: TypedExpr, score: TypedExpr): ResultBuilder[] {
    const place = this.add(kind, score, orZero(asKey(value)), isNull(value));
    const count = this.count(score);
    return [
      nullIfNone(count, (columns) =>
        choose(at(columns, place + 2), nullOf("null"), fromKey(at(columns, place + 1), value)),
      ),
      nullIfNone(count, (columns) => at(columns, place)),
    ];
  }

  measure({ name, inputs }: Measure): ResultBuilder[] {
    if (name === "count") return [this.count(inputs[0])];
    const input = at(inputs, 0);
    switch (name) {
      case "moments":
      case "coMoments": {
        const place = this.add(name, ...inputs);
        return inputs.map((_, index) => (columns) => at(columns, place + index));
      }
      case "firstBest":
      case "lastBest":
        return this.best(name, input, at(inputs, 1));
      case "sum": {
        const place = this.add(sumKind(input), input);
        return [nullIfNone(this.count(input), (columns) => at(columns, place))];
      }
      case "min":
      case "max": {
        const place = this.add(name, asKey(input));
        return [nullIfNone(this.count(input), (columns) => fromKey(at(columns, place), input))];
      }
    }
  }
}
