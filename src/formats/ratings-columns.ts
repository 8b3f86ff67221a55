// The columns of a source as ratings. Whatever is assumed gets a note, and what the values contradict an error whose
// advice cures it.
import { at } from "../collections.js";
import type { DataType } from "../columns/table.js";
import { RateloomError } from "../errors.js";
import type { Job } from "../runtime/job.js";
import { option } from "../wording.js";
import { lookOf } from "./looks.js";
import type { Look } from "./looks.js";
import type { ReadOptions, Reader, SourceColumn } from "./reader.js";
import { ROLES, TITLE_NAMES, YEAR_NAMES, findName, soundsLikeTime } from "./role-names.js";
import type { RoleName } from "./role-names.js";
import { REQUIRED, assignRoles, namedPlaces } from "./roles.js";
import type { Assignment, Needs, Places } from "./roles.js";
import { spellingOfTimes } from "./spelled-times.js";

/** Fewer rows than this cannot show that a column never has a number. */
const TELLING_ROWS = 3;
const MANY_COLUMNS = 10;
/** What a spreadsheet makes of a long id. */
const ROUNDED_ID = /^\d\.\d{3,5}E\+1\d$/;

interface Table {
  file: string;
  reader: Reader;
  /** For each column, its first cells. */
  cells: string[][];
  looks: Look[];
}

function orderOf({ reader }: Table, places: Places): string[] {
  return reader.names.map((_, index) => ROLES.find((role) => places.get(role) === index) ?? "_");
}

function advice(table: Table, places: Places): string {
  const order = orderOf(table, places);
  // Columns that are not named keep their names, which matters only in a header.
  while (table.reader.naming === "position" && order.at(-1) === "_") order.pop();
  return option("columns", order);
}

const refusal = ({ file }: Table, message: string): RateloomError => new RateloomError("BAD_INPUT", message, { file });

/** A row for each user and a column for each item. Tiny tables of triples look much the same, so it takes good evidence. */
function looksWide({ reader, looks }: Table): boolean {
  const named = namedPlaces(reader.names);
  const ids = named.get("user") ?? named.get("item") ?? 0;
  const first = looks[ids];
  const [second, ...others] = looks.slice(0, reader.fileColumns).filter((_, index) => index !== ids);
  if (!first || !second || others.length === 0 || named.size > 1 || named.has("rating") || named.has("time"))
    return false;
  // So many numbers are no row of a log, whatever stands for a gap among them.
  if (others.length >= MANY_COLUMNS && [second, ...others].every(({ isNumeric, isTime }) => isNumeric && !isTime))
    return true;
  const ratings = [second, ...others].filter(({ filled }) => filled > 0);
  const sparse = [second, ...others].filter(({ hasGaps }) => hasGaps).length > others.length / 2;
  if (sparse && second.hasGaps && ratings.every(({ isNumeric, isTime }) => isNumeric && !isTime))
    return others.length > 1 || first.isDistinct;
  if (ratings.filter(({ isStars }) => isStars).length < 0.9 * ratings.length) return false;
  if (first.isDistinct && first.filled > 1) return others.length > 1 || (second.hasFractions && !first.isNumeric);
  return others.length > 2 || (first.isStars && (first.hasFractions || first.hasGaps));
}

function wideError(table: Table): RateloomError {
  const cure = table.reader.format === "csv" ? "Pass" : "Convert it to CSV, and pass";
  const other = `If each row is one rating, name the columns in order, as in ${option("columns", ["user", "item", "rating"])}`;
  return refusal(
    table,
    `it seems to have a row for each user and a column for each item. ${cure} ${option("wide", true)}. ${other}`,
  );
}

/** libFM, LIBSVM and Vowpal Wabbit put the rating first, and then features that need not be a user and an item. */
function requireNoFeatureLines(table: Table): void {
  const [, second = []] = table.cells;
  const isVowpal =
    table.reader.facts.separator === "|" &&
    table.cells
      .slice(1)
      .flat()
      .every((cell) => /^[a-z]\w* \S/i.test(cell));
  const isSparse = second.every((cell) => /^(\d+:-?[\d.]+|\|\w*)$/.test(cell));
  if (second.length > 0 && at(table.looks, 0).isStars && (isVowpal || isSparse))
    throw refusal(
      table,
      "lines of features, as for libFM or Vowpal Wabbit, are not read. Write user,item,rating on each line.",
    );
}

/** The ratings seem to be where the users or the items should. */
function requireIdsInPlace(table: Table, places: Places): void {
  const rating = places.get("rating");
  if (rating === undefined) return;
  const ofRating = at(table.looks, rating);
  for (const role of ["item", "user"] as const) {
    const index = places.get(role);
    const look = index === undefined ? undefined : at(table.looks, index);
    if (index === undefined || !look?.isStars) continue;
    const holdsIds = !ofRating.hasFractions && !ofRating.isStars;
    if (!(look.hasFractions ? holdsIds : ofRating.isSpread && !look.isSorted && table.reader.naming === "position"))
      continue;
    const [user = 0, item = 0] = [places.get(role === "user" ? "item" : "user") ?? rating, rating].sort(
      (a, b) => a - b,
    );
    const swapped: Places = new Map([...places, ["rating", index], ["item", item]]);
    if (places.has("user")) swapped.set("user", user);
    const problem = `column ${index + 1} would be the ${role}, but holds ratings such as ${look.example}`;
    throw refusal(
      table,
      `${problem}. Pass ${advice(table, swapped)}, or ${advice(table, places)} if it is the ${role}`,
    );
  }
}

/** Otherwise every row would be a bad one. */
function requireNumericRating(table: Table, { places, numbers }: Assignment): void {
  const rating = places.get("rating");
  const look = rating === undefined ? undefined : at(table.looks, rating);
  if (!look || look.hasNumbers || look.filled < TELLING_ROWS) return;
  const others: Places = new Map([...places].filter(([role]) => role !== "rating"));
  const [numeric] = numbers;
  const cure =
    numeric === undefined
      ? `Make numbers of them with a query, or pass ${advice(table, others)} and use ${option("method", "implicit")}, which needs no ratings`
      : `Pass ${advice(table, others.set("rating", numeric))}`;
  throw refusal(
    table,
    `the ratings must be numbers, but that column holds such as ${JSON.stringify(look.example)}. ${cure}`,
  );
}

function lackError(
  table: Table,
  { places, spare, numbers, isPersonal }: Assignment,
  lacking: readonly RoleName[],
): RateloomError {
  const { names, naming } = table.reader;
  const found =
    naming === "position"
      ? `its ${names.length} column(s)`
      : `the columns ${names.join(", ").replace(/\b__\d+/g, "_")}`;
  const problem = `no ${lacking.join(" or ")} among ${found}.`;
  if (isPersonal && lacking.includes("user"))
    return refusal(
      table,
      `${problem} It seems to be one person's ratings, which go to ${option("recommendFromHistory")}`,
    );
  const guessed: Places = new Map(places);
  const unused = (): number[] => spare.filter((index) => ![...guessed.values()].includes(index));

  const rating = numbers.findLast((index) => at(table.looks, index).isStars) ?? numbers.at(-1);
  if (lacking.includes("rating") && rating !== undefined) guessed.set("rating", rating);
  for (const role of lacking.filter((own) => own !== "rating"))
    if (unused().length > 0) guessed.set(role, at(unused(), 0));
  if (lacking.every((role) => guessed.has(role)))
    return refusal(table, `${problem} Name the columns in order, such as ${advice(table, guessed)}`);
  if (lacking.join() === "rating")
    return refusal(
      table,
      `${problem} It has only pairs, from which ${option("method", "implicit")} and ${option("method", "auto")} learn`,
    );
  const cure =
    names.length === 1
      ? `If its lines have several cells, pass their ${option("separator")}`
      : `Add that column, or name it with ${option("columns")}`;
  return refusal(table, `${problem} ${cure}`);
}

/** Of a file with types of its own, only the columns that its header leaves in doubt are looked at. */
async function tableOf(reader: Reader, file: string, job: Job): Promise<Table> {
  const typeAt = (index: number): DataType => reader.typeOf({ name: "", index });
  const named = namedPlaces(reader.names);
  const isInDoubt = (index: number): boolean => {
    const type = typeAt(index);
    if (!named.has("user") || !named.has("item")) return true;
    if (index === named.get("time")) return type === "text";
    if ([...named.values()].includes(index)) return false;
    const mayBeTime = !named.has("time") && soundsLikeTime(at(reader.names, index));
    return mayBeTime || (!named.has("rating") && (type === "int" || type === "float"));
  };
  const cells = await reader.head([...reader.names.keys()].filter(isInDoubt), job);
  return { file, reader, cells, looks: cells.map((own, index) => lookOf(own, typeAt(index))) };
}

/** A personal export also gives what its films can be found by. */
function filmColumns(names: readonly string[]): SourceColumn[] {
  const found = { title: findName(names, `${TITLE_NAMES} film movie`), year: findName(names, YEAR_NAMES) };
  return Object.entries(found).flatMap(([name, own]) =>
    own === undefined ? [] : [{ name, index: names.indexOf(own) }],
  );
}

export async function ratingsColumns(
  reader: Reader,
  needs: Needs,
  file: string,
  options: ReadOptions,
  job: Job,
): Promise<SourceColumn[]> {
  const table = await tableOf(reader, file, job);
  const { names, naming } = reader;
  const isOpen = naming === "header" || naming === "position";
  if (naming === "position") requireNoFeatureLines(table);
  if (isOpen && options.wide === undefined && looksWide(table)) throw wideError(table);
  const assignment = assignRoles(reader, table.looks, needs);
  const { places, isPersonal } = assignment;
  if (isOpen) requireIdsInPlace(table, places);
  if (naming === "header" && needs !== "pairs") requireNumericRating(table, assignment);
  const isLog =
    needs === "ratings or times" && places.has("time") && (naming === "given" || assignment.numbers.length === 0);
  const lacking = REQUIRED[needs].filter((role) => !places.has(role) && !(isLog && role === "rating"));
  if (lacking.length > 0) throw lackError(table, assignment, lacking);
  if (
    reader.format === "jsonl" &&
    reader.rows === 1 &&
    places.has("rating") &&
    reader.typeOf({ name: "", index: places.get("rating") ?? 0 }) === "text"
  )
    job.note(`${file} is one JSON object. If pandas wrote a table so, write it again with orient="records".`);
  if (needs === "pairs") places.delete("rating");
  if (assignment.isAssumed) {
    const reason = naming === "position" ? "has no header" : `has the header ${names.join(",")}`;
    const order = orderOf(table, places).join(",");
    job.note(`${file} ${reason}, so its columns are taken as ${order}. If that is wrong, pass ${option("columns")}.`);
  }
  const columns = ROLES.flatMap((name): SourceColumn[] => {
    const index = places.get(name);
    if (index === undefined) return [];
    const cells = at(table.cells, index);
    if (name === "time")
      return [
        { name, index, spelling: reader.format === "csv" ? undefined : spellingOfTimes(cells, options, file, job) },
      ];
    // People export what they have watched, rated or not.
    if (name === "rating") return [{ name, index, role: isPersonal ? undefined : "rating" }];
    const rounded = cells.find((cell) => ROUNDED_ID.test(cell));
    if (rounded)
      job.note(`${file}: the ${name} ${rounded} looks rounded by a spreadsheet, so different ids may have become one`);
    return [{ name, index, role: "id" }];
  });
  return isPersonal ? [...columns, ...filmColumns(names)] : columns;
}
