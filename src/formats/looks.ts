// What the first values of a column say about it.
import type { DataType } from "../columns/table.js";

/** Seconds since 1970 from 1990 to 2040. The same times come in milliseconds, microseconds and nanoseconds too. */
const EPOCH_SECONDS = { least: 6.3e8, most: 2.2e9 };
const COMPACT_DATE = /^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])$/;
const NUMBER = /^[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?$/i;
const SPELLED_DATE = /^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})(?!\d)/;
const MISSING = /^(|null|n\/a|na|nan|none|\\n|#n\/a|\?|-)$/i;
/** The widest scale that people rate on is Jester's. */
const MOST_STARS = 10;
/** Fewer rows than this cannot show that a column has few values, or many. */
const TELLING_ROWS = 20;

export interface Look {
  /** Its first value, for messages. */
  example: string;
  filled: number;
  hasGaps: boolean;
  /** Most of its values are numbers. One that is not is a bad row, and changes no role. */
  isNumeric: boolean;
  hasNumbers: boolean;
  hasFractions: boolean;
  /** Its values are dates, or numbers that stand for recent times. */
  isTime: boolean;
  isDate: boolean;
  /** All its numbers lie on a scale that people rate on. */
  isStars: boolean;
  /** How many different values it has. */
  distinct: number;
  least: number;
  /** It has degrees, to more places than any rating has. */
  isCoordinate: boolean;
  isConstant: boolean;
  isDistinct: boolean;
  isSorted: boolean;
  /** It counts the rows, from 0 or 1. */
  isRowNumber: boolean;
  /** It has many different whole numbers, as ids do. */
  isSpread: boolean;
}

export const isMissing = (cell: string): boolean => MISSING.test(cell.trim());

export function numberIn(cell: string): number {
  return NUMBER.test(cell.trim()) ? Number(cell.replace(",", ".")) : NaN;
}

function areEpochs(numbers: readonly number[]): boolean {
  const fit = (unit: number): boolean =>
    numbers.filter((own) => own >= unit * EPOCH_SECONDS.least && own <= unit * EPOCH_SECONDS.most).length >
    0.9 * numbers.length;
  return [1, 1e3, 1e6, 1e9].some(fit) || numbers.every((own) => COMPACT_DATE.test(String(own)));
}

export function lookOf(cells: readonly string[], type: DataType = "text"): Look {
  const filled = cells.filter((cell) => !isMissing(cell)).map((cell) => cell.trim());
  const numbers = filled.map(numberIn).filter((own) => !Number.isNaN(own));
  const isNumeric = numbers.length > 0 && numbers.length >= filled.length / 2;
  const distinct = new Set(filled).size;
  const isSpelledDate = filled.filter((cell) => SPELLED_DATE.test(cell)).length > filled.length / 2;
  const isDate = type === "date" || type === "timestamp" || isSpelledDate;
  const hasFractions = isNumeric && numbers.some((own) => !Number.isInteger(own));
  const [first = NaN] = numbers;
  return {
    example: filled[0] ?? "",
    filled: filled.length,
    hasGaps: filled.length < cells.length,
    isNumeric,
    hasNumbers: numbers.length > 0,
    hasFractions,
    isTime: isDate || (isNumeric && areEpochs(numbers)),
    isDate,
    isStars: isNumeric && numbers.every((own) => Math.abs(own) <= MOST_STARS),
    distinct,
    least: numbers.reduce((a, b) => Math.min(a, b), Infinity),
    isCoordinate: hasFractions && filled.filter((cell) => /^-?1?\d\d?\.\d{4,}$/.test(cell)).length > filled.length / 2,
    isConstant: distinct <= 1,
    isDistinct: distinct === cells.length,
    isSorted: numbers.every((own, row) => own >= (numbers[row - 1] ?? own)),
    isRowNumber:
      numbers.length === cells.length &&
      (first === 0 || first === 1) &&
      numbers.every((own, row) => own === first + row),
    isSpread: isNumeric && !hasFractions && distinct > TELLING_ROWS && numbers.some((own) => own > 100),
  };
}
