// Checks Java's patterns of times, such as "yyyy-MM-dd HH:mm", and parses text by them, in English and in UTC. The kernels
// write such text (functions/times.rs).
//
// A pattern is cut into pieces, each a run of one letter or some literal text. Parsing joins their regular expressions
// into one, and collects the fields that each piece matched.
import { at, memoise } from "../../base/collections.js";
import { badQuery } from "../plan/nodes.js";
import type { CalendarUnit, ClockUnit } from "./calendar.js";
import { EPOCH, joinTime, parseZoneOffset } from "./spelling.js";
import type { TimeFields } from "./spelling.js";

const MONTHS = "January February March April May June July August September October November December".split(" ");

const PATTERN_LETTERS = "the letters y Q M d D E a H h m s S X Z, as in 'yyyy-MM-dd[ HH:mm:ss]'";

/** From the coarsest to the finest. */
const UNITS = ["year", "month", "day", "hour", "minute", "second", "microsecond"] as const;

/** The parsed parts of a time. `hourOfHalf` is the hour on a 12-hour clock. */
type Fields = TimeFields & { isAfternoon?: boolean; hourOfHalf?: number };

/** One piece of a pattern: a run of one letter, or literal text. */
interface Piece {
  /** The largest unit of time within which the piece's text never changes. */
  unit: (typeof UNITS)[number];
  /** A regular expression for the piece's text, and a parser of that text. Absent if the piece can only be written. */
  read?: [source: string, fields: (text: string) => Partial<Fields>];
}

function createNumericPiece(unit: Piece["unit"], field: keyof Fields, width: number): Piece {
  const source = width === 1 ? `\\d{1,${field === "year" ? 4 : 2}}` : `\\d{${width}}`;
  return { unit, read: [source, (text) => ({ [field]: Number(text) })] };
}

function createMonthNamePiece(width: number): Piece {
  const names = MONTHS.map((name) => (width === 3 ? name.slice(0, 3) : name));
  const parseMonth = (text: string): number => names.findIndex((name) => name.toLowerCase() === text.toLowerCase()) + 1;
  return { unit: "month", read: [names.join("|"), (text) => ({ month: parseMonth(text) })] };
}

/** The piece for a letter that is repeated `width` times, or undefined if that is not supported. */
function createLetterPiece(letter: string, width: number): Piece | undefined {
  switch (letter) {
    case "y":
      if (width !== 2) return createNumericPiece("year", "year", width);
      return { unit: "year", read: ["\\d\\d", (text) => ({ year: 2000 + Number(text) })] };
    case "Q":
    case "q":
      return width > 3 ? undefined : { unit: "month" };
    case "M":
    case "L":
      return width > 2 ? createMonthNamePiece(width) : createNumericPiece("month", "month", width);
    case "d":
      return createNumericPiece("day", "day", width);
    case "D":
    case "E":
      return { unit: "day" };
    case "a":
      return width > 1 ? undefined : { unit: "hour", read: ["AM|PM", (text) => ({ isAfternoon: /p/i.test(text) })] };
    case "H":
      return createNumericPiece("hour", "hour", width);
    case "h":
      return createNumericPiece("hour", "hourOfHalf", width);
    case "m":
      return createNumericPiece("minute", "minute", width);
    case "s":
      return createNumericPiece("second", "second", width);
    case "S":
      return { unit: "microsecond", read: [`\\d{1,${width}}`, (fraction) => ({ fraction })] };
    case "X":
    case "Z":
      return { unit: "year", read: ["Z|GMT|[-+]\\d\\d(?::?\\d\\d)?", (zone) => ({ offset: parseZoneOffset(zone) })] };
    default:
      return undefined;
  }
}

function createLiteralPiece(text: string): Piece {
  return { unit: "year", read: [text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"), () => ({})] };
}

function patternError(problem: string, pattern: string): Error {
  return badQuery(`${problem} in the pattern '${pattern}'. Quote it, or use ${PATTERN_LETTERS}.`);
}

/** In the returned `reader`, the group `p0` captures the text of piece 0, and so on. */
function parsePattern(pattern: string): { pieces: Piece[]; reader?: RegExp } {
  const pieces: Piece[] = [];
  const openSections: number[] = [];
  let source = "";
  // Java never backtracks into an optional `[…]` section. A lookahead plus a back-reference makes the group atomic here
  // too.
  const closeSection = (): string => `)?))\\k<s${openSections.pop()}>`;
  for (const { 0: token, 1: quoted, 2: letter, index } of pattern.matchAll(/'((?:[^']|'')*)'|([a-zA-Z])\2*|[^]/g)) {
    if (token === "[") {
      openSections.push(index);
      source += `(?=(?<s${index}>(?:`;
    } else if (token === "]") {
      if (openSections.length === 0) throw patternError("a ] closes no optional section", pattern);
      source += closeSection();
    } else {
      const text = quoted === undefined ? token : quoted.replaceAll("''", "'") || "'";
      const piece = letter === undefined ? createLiteralPiece(text) : createLetterPiece(letter, token.length);
      if (!piece) throw patternError(`'${token}' has no meaning`, pattern);
      source += `(?<p${pieces.length}>${piece.read?.[0]})`;
      pieces.push(piece);
    }
  }
  while (openSections.length > 0) source += closeSection();
  return { pieces, reader: pieces.every(({ read }) => read) ? new RegExp(`^${source}$`, "i") : undefined };
}

const parsePatternCached = memoise(parsePattern);

/** The finest unit that the pattern shows. All times within one such unit format to the same text. */
export function findFinestUnit(pattern: string): CalendarUnit | ClockUnit {
  return at(UNITS, Math.max(0, ...parsePatternCached(pattern).pieces.map(({ unit }) => UNITS.indexOf(unit))));
}

/** The hour of the day, from `H`, or from `h` and `a`. Null if they contradict each other. */
function resolveHour({ hour, hourOfHalf, isAfternoon }: Partial<Fields>): number | null {
  if (hourOfHalf !== undefined && (hourOfHalf < 1 || hourOfHalf > 12)) return null;
  const resolved = hour ?? ((hourOfHalf ?? 0) % 12) + (isAfternoon ? 12 : 0);
  const agrees = (hourOfHalf ?? resolved) % 12 === resolved % 12 && isAfternoon !== resolved < 12;
  return agrees ? resolved : null;
}

/** Returns microseconds since 1970, or null if the text does not match the pattern. */
export function parseTime(text: string, pattern: string): bigint | null {
  const { pieces, reader } = parsePatternCached(pattern);
  if (!reader) throw badQuery(`the pattern '${pattern}' can only write times: Q, D and E cannot be read`);
  const match = reader.exec(text);
  if (!match) return null;
  const fields: Partial<Fields> = {};
  for (const [index, { read }] of pieces.entries()) {
    const part = match.groups?.[`p${index}`];
    for (const [name, value] of Object.entries((part !== undefined && read?.[1](part)) || {})) {
      // A field that appears twice must have the same value both times.
      if ((fields[name as keyof Fields] ?? value) !== value) return null;
      Object.assign(fields, { [name]: value });
    }
  }
  const hour = resolveHour(fields);
  return hour === null ? null : joinTime({ ...EPOCH, ...fields, hour });
}
