// `(a, b) IN ((1, 2), (3, 4), …)` for a long list of constants, which runs as a join.
import { at, range, spans } from "../../base/collections.js";
import { call, chainConditions, literal } from "../plan/nodes.js";
import type { Node, TypedNode } from "../plan/nodes.js";
import { scalar } from "./define.js";
import { parseIntegerLiterals } from "./operators.js";
import { ANY, repeated, unifyTypes } from "./params.js";

const LEAST_ROWS = 8;
/** Each value that may be null doubles the join's table. */
const MOST_VALUES = 6;

const toRows = <T>(cells: readonly T[], width: number): T[][] =>
  spans(cells.length, width).map((span) => cells.slice(...span));

/** The arguments are the count of values, the values, and then the constants row by row. */
function splitArguments<T extends object>([count, ...cells]: readonly T[]): [values: T[], ...options: T[][]] {
  const width = count && ("value" in count ? count.value : "constant" in count && count.constant);
  return toRows(cells, Number(width)) as [T[], ...T[][]];
}

function compareOneByOne(values: readonly Node[], options: readonly Node[][]): Node {
  const equate = (row: Node[]): Node =>
    chainConditions(
      "and",
      row.map((option, place) => call("=", at(values, place), option)),
    );
  return chainConditions("or", options.map(equate));
}

/** Whether a constant can take the value's type without a change to the comparison. */
function suits(value: TypedNode, option: TypedNode): boolean {
  const isExact = option.digits === undefined || (value.type === "float" && option.digits.length < 16);
  const isWider = option.kind === "literal" && typeof option.value === "number" && value.type === "float";
  const isSpelled = ["int,text", "text,int", "date,text"].includes([value.type, option.type].join());
  return isExact && (option.type === value.type || isWider || isSpelled);
}

scalar({
  name: "in_rows",
  isInternal: true,
  takes: [repeated(ANY)],
  gives: "boolean",
  expand(args) {
    const [values, ...options] = splitArguments(args);
    const isPlain = options.every((row) => row.every((option, place) => suits(at(values, place), option)));
    return isPlain ? undefined : compareOneByOne(values, options);
  },
  check(args, what) {
    const rows = splitArguments(args);
    const columns = range(rows[0].length).map((place) =>
      unifyTypes(parseIntegerLiterals(rows.map((row) => at(row, place))), what),
    );
    return [at(args, 0), ...rows.flatMap((_, row) => columns.map((cells) => at(cells, row)))];
  },
  compile(args, { isInRows }) {
    const [values, ...options] = splitArguments(args);
    return isInRows(
      values,
      options.map((row) => row.map(({ constant }) => constant ?? null)),
    );
  },
  spark(args) {
    const [values, ...options] = splitArguments(args);
    const anyOf = (rows: typeof options): string =>
      rows.length === 1
        ? `(${at(rows, 0)
            .map(({ sql }, place) => `${at(values, place).sql} = ${sql}`)
            .join(" AND ")})`
        : `(${toRows(rows, Math.ceil(rows.length / 2))
            .map(anyOf)
            .join(" OR ")})`;
    return anyOf(options);
  },
});

/** The condition that the values equal those of one of the options. */
export function matchRows(values: readonly Node[], options: readonly Node[][]): Node {
  const isConstant = (node: Node): boolean =>
    node.kind === "literal"
      ? node.value !== null
      : node.kind === "cast" && node.to === "date" && node.args.every(isConstant);
  const isLong = options.length >= LEAST_ROWS && values.length <= MOST_VALUES;
  if (!isLong || !options.every((row) => row.every(isConstant))) return compareOneByOne(values, options);
  return { kind: "call", name: "in_rows", args: [literal(values.length), ...values, ...options.flat()] };
}
