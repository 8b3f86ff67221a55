// Maps aggregates to the kernels' accumulators, for both groups and windows. There are three levels:
// - an aggregate, such as `avg`, is defined by measures;
// - a measure, such as a sum, is a running state whose partial results can be merged;
// - an accumulator is the kernel that computes a measure, chosen by the type and bounds of its input.
import { at, sum } from "../../base/collections.js";
import type { Accumulator } from "../../runtime/addon-types.js";
import {
  LARGEST_WHOLE,
  asGroupKey,
  asKey,
  choose,
  constant,
  floats,
  fromGroupKey,
  fromKey,
  integer,
  isLess,
  isNull,
  not,
  typedNull,
  orZero,
  toFloat,
} from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";

/**
 * A mergeable running state. Except for `count`, its results have the same form as its inputs, so they can be
 * aggregated again.
 * - `moments` takes a count, a mean and Σ deviation².
 * - `higherMoments` also takes Σ deviation³ and Σ deviation⁴.
 * - `coMoments` takes a count, two means and the sum of the deviations' products.
 * - `firstBest` and `lastBest` take a value and a score, and keep the earliest or latest row with the highest score.
 */
export interface Measure {
  name: "count" | "sum" | "min" | "max" | "firstBest" | "lastBest" | "moments" | "coMoments" | "higherMoments";
  inputs: TypedExpr[];
}

/** The measures that merge partial results. `results` lists the results of each of `measures` in turn. */
export function buildMergeMeasures(measures: readonly Measure[], results: readonly TypedExpr[]): Measure[] {
  const pending = [...results];
  return measures.map(({ name, inputs }) => ({
    name: name === "count" ? "sum" : name,
    inputs: pending.splice(0, name === "count" ? 1 : inputs.length),
  }));
}

/**
 * Builds one result of a measure from the grouped table's columns: the row count, and then the accumulators' results.
 */
type ResultBuilder = (columns: TypedExpr[]) => TypedExpr;

export const holdsFloats = (kind: Accumulator): boolean =>
  ["exactSum", "floatSum", "moments", "coMoments", "higherMoments"].includes(kind);

/**
 * `exactSum` adds floats that are all small whole numbers, so their order cannot matter. `smallSum` adds integers too
 * small to overflow, and `wideSum` any others.
 */
function chooseSumKind(input: TypedExpr): Accumulator {
  if (input.type === "float") return input.whole ? "exactSum" : "floatSum";
  return Math.max(-input.min, input.max) < 2 ** 22 ? "smallSum" : "wideSum";
}

/** Whether the moments' inputs are single rows of small whole numbers, whose products are then whole floats too. */
function hasSmallWholeInputs(inputs: readonly TypedExpr[]): boolean {
  const values = inputs.slice(1, -1);
  const isSmall = ({ whole, min, max }: TypedExpr): boolean => whole === true && Math.max(-min, max) < 2 ** 10;
  const nullsAgree = values.length === 1 || values.every(({ nullable }) => !nullable);
  return at(inputs, 0).constant === 1 && inputs.at(-1)?.constant === 0 && values.every(isSmall) && nullsAgree;
}

/** Wraps a result so that it is null for a group whose count is zero. */
function nullIfEmpty(count: ResultBuilder, value: ResultBuilder): ResultBuilder {
  return (columns) =>
    count(columns).min > 0
      ? value(columns)
      : choose(isLess(integer(0), count(columns)), value(columns), typedNull("null"));
}

/** Collects the accumulators that a set of measures needs, without duplicates. */
export class Accumulators {
  readonly list: { kind: Accumulator; inputs: TypedExpr[] }[] = [];
  /** For each nullable input, the builder of its count of values that are not null. */
  private readonly counts = new Map<TypedExpr["code"], ResultBuilder>();

  /** Adds an accumulator unless an equal one exists, and returns the column index of its first result. */
  private add(kind: Accumulator, ...inputs: TypedExpr[]): number {
    const isSame = (item: (typeof this.list)[number]): boolean =>
      item.kind === kind && item.inputs.every(({ code }, index) => code === inputs[index]?.code);
    const known = this.list.findIndex(isSame);
    const index = known < 0 ? this.list.push({ kind, inputs }) - 1 : known;
    return 1 + sum(this.list.slice(0, index).map((item) => item.inputs.length));
  }

  /**
   * For each accumulator that sums small whole numbers, their bounds, widened to include 0 for nulls. The kernels pack
   * several such sums into one word.
   */
  get smallSums(): ([number, number] | undefined)[] {
    return this.list.map(({ kind, inputs }) => {
      const { min, max } = at(inputs, 0);
      const isSmall = (kind === "smallSum" || kind === "exactSum") && Math.max(-min, max) < LARGEST_WHOLE;
      return isSmall ? [Math.min(min, 0), Math.max(max, 0)] : undefined;
    });
  }

  /** For the row count and then each result, whether it is a float. */
  get floats(): boolean[] {
    return [false, ...this.list.flatMap(({ kind, inputs }) => inputs.map(() => holdsFloats(kind)))];
  }

  /** Whether the results are the same however the rows are cut into tasks. */
  get isExact(): boolean {
    return this.list.every(({ kind }) => kind === "exactSum" || !holdsFloats(kind));
  }

  /** Counts the rows where `input` is not null. If it is absent or never null, the group's row count serves. */
  private addCount(input: TypedExpr | undefined): ResultBuilder {
    if (!input?.nullable) return (columns) => at(columns, 0);
    const resultColumn = this.counts.has(input.code) ? 0 : this.add("smallSum", not(isNull(input)));
    const builder = this.counts.get(input.code) ?? ((columns) => at(columns, resultColumn));
    this.counts.set(input.code, builder);
    return builder;
  }

  /**
   * Keeps the value in the row with the highest score, and returns builders for that value and that score. The
   * accumulator's three results are the score, the value as an integer, and whether the value is null.
   */
  private addBest(kind: "firstBest" | "lastBest", value: TypedExpr, score: TypedExpr): ResultBuilder[] {
    const resultColumn = this.add(kind, score, orZero(asKey(value)), isNull(value));
    const count = this.addCount(score);
    return [
      nullIfEmpty(count, (columns) =>
        choose(at(columns, resultColumn + 2), typedNull("null"), fromKey(at(columns, resultColumn + 1), value)),
      ),
      nullIfEmpty(count, (columns) => at(columns, resultColumn)),
    ];
  }

  /**
   * Computes moments from plain sums, as (n·Σxy − Σx·Σy) / n. For small whole numbers the sums are exact in any order,
   * and no row needs a division.
   */
  private addWholeMoments(values: TypedExpr[]): ResultBuilder[] {
    const x = at(values, 0);
    const count = this.addCount(x);
    const sums = values.map((value) => this.add("exactSum", value));
    const products = this.add("exactSum", floats.times(x, values[1] ?? x));
    const divideByCount = (value: TypedExpr, columns: TypedExpr[]): TypedExpr =>
      choose(isLess(integer(0), count(columns)), floats.divide(value, count(columns)), constant(0, "float"));
    const deviations: ResultBuilder = (columns) => {
      const productOfSums = floats.times(at(columns, at(sums, 0)), at(columns, at(sums, sums.length - 1)));
      return divideByCount(floats.minus(floats.times(count(columns), at(columns, products)), productOfSums), columns);
    };
    const means = sums.map(
      (resultColumn): ResultBuilder =>
        (columns) =>
          divideByCount(at(columns, resultColumn), columns),
    );
    return [(columns) => toFloat(count(columns)), ...means, deviations];
  }

  /** Adds the accumulators that a measure needs, and returns a builder for each of its results. */
  addMeasure({ name, inputs }: Measure): ResultBuilder[] {
    if (name === "count") return [this.addCount(inputs[0])];
    const input = at(inputs, 0);
    switch (name) {
      case "moments":
      case "coMoments":
      case "higherMoments": {
        if (name !== "higherMoments" && hasSmallWholeInputs(inputs)) return this.addWholeMoments(inputs.slice(1, -1));
        const resultColumn = this.add(name, ...inputs);
        return inputs.map((_, index) => (columns) => at(columns, resultColumn + index));
      }
      case "firstBest":
      case "lastBest":
        return this.addBest(name, input, at(inputs, 1));
      case "sum": {
        const resultColumn = this.add(chooseSumKind(input), input);
        return [nullIfEmpty(this.addCount(input), (columns) => at(columns, resultColumn))];
      }
      case "min":
      case "max": {
        const resultColumn = this.add(name, asGroupKey(input));
        return [nullIfEmpty(this.addCount(input), (columns) => fromGroupKey(at(columns, resultColumn), input))];
      }
    }
  }
}
