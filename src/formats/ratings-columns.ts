// Turns a table's columns into user, item, rating and time. roles/roles.ts assigns the roles, and this file checks them
// against the first rows. A role that was guessed gets a note. A role that is missing, or that the values contradict,
// gets an error that says which option cures it.
// A role is one of those four, and `Places` maps each role to its column's index. A reader's `naming` says where its
// column names come from: the caller, a header, a known layout or their positions. Among the `Roles`, `candidates`
// have no role but could take one, `numbers` are those that could be a rating, and `rivals` tie for it.
import { at } from "../base/collections.js";
import type { DataType } from "../columns/table.js";
import { RateloomError } from "../base/errors.js";
import type { Job } from "../runtime/job.js";
import { option } from "../base/wording.js";
import { inspectValues } from "./roles/looks.js";
import type { Look } from "./roles/looks.js";
import type { ReadOptions, Reader, SourceColumn } from "./reading/reader.js";
import { NAMES, ROLES, TITLE_NAMES, YEAR_NAMES, findName, hasName } from "./roles/names.js";
import type { RoleName } from "./roles/names.js";
import { Roles, findNamedPlaces } from "./roles/roles.js";
import type { Places } from "./roles/roles.js";
import { detectTimeSpelling } from "./typed/spelled-times.js";

/** For each kind of use, the roles that a file must have. A log of `events` with times needs no rating. */
export const REQUIRED_ROLES = {
  ratings: ["user", "item", "rating"],
  implicit: ["user", "item"],
  events: ["user", "item", "rating"],
  pairs: ["user", "item"],
  history: ["item"],
} as const satisfies Record<string, readonly RoleName[]>;

export type RatingsKind = keyof typeof REQUIRED_ROLES;

/** Fewer rows than this cannot show that a column never has a number. */
const TELLING_ROWS = 3;
const MANY_COLUMNS = 10;
/** What a spreadsheet makes of a long id. */
const ROUNDED_ID = /^\d\.\d{3,5}E\+1\d$/;

interface TableHead {
  file: string;
  reader: Reader;
  /** For each column, its first cells. */
  cells: string[][];
  /**
   * For each column, a summary of those cells. `filled` counts the cells that are not missing, `isStars` means that all
   * numbers lie from -10 to 10, and `isSpread` that they are many different integers, as ids are.
   */
  looks: Look[];
}

/** For each column its role, or `_` if it has none. */
function listRolesInOrder({ reader }: TableHead, places: Places): string[] {
  return reader.names.map((_, index) => ROLES.find((role) => places.get(role) === index) ?? "_");
}

/** The `columns` option that would give these roles. */
function adviseColumns(table: TableHead, places: Places): string {
  const order = listRolesInOrder(table, places);
  // Trailing `_` can be left out, unless a header's names would then give those columns a role.
  while (table.reader.naming === "position" && order.at(-1) === "_") order.pop();
  return option("columns", order);
}

const refusal = ({ file }: TableHead, message: string): RateloomError =>
  new RateloomError("BAD_INPUT", message, { file });

/**
 * Whether the table is a matrix of users by items. A tiny table of triples looks alike, so this takes good evidence.
 */
function looksWide({ reader, looks }: TableHead): boolean {
  const named = findNamedPlaces(reader.names);
  const ids = named.get("user") ?? named.get("item") ?? 0;
  const first = looks[ids];
  const [second, ...others] = looks.slice(0, reader.fileColumns).filter((_, index) => index !== ids);
  if (!first || !second || others.length === 0 || named.size > 1 || named.has("rating") || named.has("time"))
    return false;
  // No log has so many columns of numbers.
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

function wideError(table: TableHead): RateloomError {
  const cure = table.reader.format === "csv" ? "Pass" : "Convert it to CSV, and pass";
  const other = `If each row is one rating, name the columns in order, as in ${option("columns", ["user", "item", "rating"])}`;
  return refusal(
    table,
    `it seems to have a row for each user and a column for each item. ${cure} ${option("wide", true)}. ${other}`,
  );
}

/** libFM, LIBSVM and Vowpal Wabbit put the rating first, and then features that need not be a user and an item. */
function requireNoFeatureLines(table: TableHead): void {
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

/** Refuses a table whose user or item column holds ratings, while its rating column holds ids. */
function requireIdsInPlace(table: TableHead, places: Places): void {
  const rating = places.get("rating");
  if (rating === undefined) return;
  const ratingLook = at(table.looks, rating);
  for (const role of ["item", "user"] as const) {
    const index = places.get(role);
    const look = index === undefined ? undefined : at(table.looks, index);
    if (index === undefined || !look?.isStars) continue;
    const holdsIds = !ratingLook.hasFractions && !ratingLook.isStars;
    if (!(look.hasFractions ? holdsIds : ratingLook.isSpread && !look.isSorted && table.reader.naming === "position"))
      continue;
    const [user = 0, item = 0] = [places.get(role === "user" ? "item" : "user") ?? rating, rating].sort(
      (a, b) => a - b,
    );
    const swapped: Places = new Map([...places, ["rating", index], ["item", item]]);
    if (places.has("user")) swapped.set("user", user);
    const problem = `column ${index + 1} would be the ${role}, but holds ratings such as ${look.example}`;
    throw refusal(
      table,
      `${problem}. Pass ${adviseColumns(table, swapped)}, or ${adviseColumns(table, places)} if it is the ${role}`,
    );
  }
}

const listNames = ({ reader }: TableHead, columns: readonly number[]): string =>
  columns.map((index) => at(reader.names, index).replace(/^__\d+$/, "_")).join(", ");

const NAMING_CURE = `Name all columns in order with ${option("columns")}: each is user, item, rating, time or _`;

/** Refuses a rating column of words, in which every row would be bad, and a flag whose true is a dislike. */
function requireNumericRating(table: TableHead, { places, numbers }: Roles): void {
  const look = table.looks[places.get("rating") ?? -1];
  const name = table.reader.names[places.get("rating") ?? -1] ?? "";
  const others: Places = new Map([...places].filter(([role]) => role !== "rating"));
  const eventsCure = `pass ${adviseColumns(table, others)} to take each row as an event`;
  if (look?.isFlag && hasName(name, NAMES.objection))
    throw refusal(table, `column ${name} marks dislikes. Make a rating of its opposite with a query, or ${eventsCure}`);
  if (!look || look.hasNumbers || look.isBoolean || look.filled < TELLING_ROWS) return;
  const cure =
    numbers.length === 1
      ? `Pass ${adviseColumns(table, others.set("rating", at(numbers, 0)))}`
      : `Make numbers of them with a query, or ${eventsCure}`;
  throw refusal(
    table,
    `the ratings must be numbers, but that column holds such as ${JSON.stringify(look.example)}. ${cure}`,
  );
}

/** Refuses a user, item or rating column that holds lists or objects. */
function requireFlat(table: TableHead, places: Places): void {
  for (const [role, index] of places) {
    if (role === "time" || !table.reader.isNested?.({ name: role, index })) continue;
    const problem = `column ${listNames(table, [index])} would be the ${role}, but it is nested: it holds lists or objects`;
    throw refusal(table, `${problem}. Write a row for each user and item, with plain values`);
  }
}

/** The error for missing roles. It advises specific columns only where exactly one assignment fits. */
function lackError(
  table: TableHead,
  { places, candidates, isPersonal }: Roles,
  lacking: readonly RoleName[],
): RateloomError {
  const { names, naming } = table.reader;
  const searched =
    naming === "position" ? `its ${names.length} column(s)` : `the columns ${listNames(table, [...names.keys()])}`;
  const nested = candidates.filter((index) => table.reader.isNested?.({ name: "", index }));
  const integers = candidates.filter(
    (index) => at(table.looks, index).isNumeric && !at(table.looks, index).hasFractions,
  );
  const [role = "item", another] = lacking.filter((name) => name !== "rating");
  const ratings = lacking.includes("rating") ? integers.filter((index) => at(table.looks, index).isStars) : [];
  const ids = integers.filter((index) => !ratings.includes(index));
  const isSure = lacking[0] !== "rating" && !another && ids.length === 1 && ratings.length === lacking.length - 1;
  const sure: Places = new Map([...places, [role, ids[0] ?? 0], ...ratings.map((index) => ["rating", index] as const)]);
  const cures: [applies: boolean, cure: string][] = [
    [
      isPersonal && role === "user",
      `It seems to be one person's ratings, which go to ${option("recommendFromHistory")}`,
    ],
    [
      lacking[0] === "rating",
      `From pairs alone ${option("method", "implicit")} and ${option("method", "auto")} learn, and readRatings takes them with the kind "implicit". If it has ratings: ${NAMING_CURE}`,
    ],
    [names.length === 1, `If its lines have several cells, pass their ${option("separator")}`],
    [
      nested.length > 0,
      `Nested values, as in ${listNames(table, nested)}, are not searched. Write a row for each user and item`,
    ],
    [isSure, `Pass ${adviseColumns(table, sure)}`],
  ];
  return refusal(
    table,
    `no ${lacking.join(" or ")} among ${searched}. ${cures.find(([applies]) => applies)?.[1] ?? NAMING_CURE}`,
  );
}

/**
 * Samples the first rows. To save reads of a typed file, only the columns that its header leaves in doubt are sampled.
 */
async function readHead(reader: Reader, file: string, job: Job): Promise<TableHead> {
  const getTypeAt = (index: number): DataType => reader.getType({ name: "", index });
  const named = findNamedPlaces(reader.names);
  const isInDoubt = (index: number): boolean => {
    if (!named.has("user") || !named.has("item")) return true;
    if (index === named.get("time") || index === named.get("rating")) return getTypeAt(index) === "text";
    if ([...named.values()].includes(index) || reader.isNested?.({ name: "", index })) return false;
    return !named.has("rating") || (!named.has("time") && hasName(at(reader.names, index), NAMES.time));
  };
  const cells = await reader.head([...reader.names.keys()].filter(isInDoubt), job);
  return { file, reader, cells, looks: cells.map((column, index) => inspectValues(column, getTypeAt(index))) };
}

/** The title and year in one person's export, by which its films are matched to a catalogue. */
function findFilmColumns(names: readonly string[]): SourceColumn[] {
  const namesByField = { title: findName(names, `${TITLE_NAMES} film movie`), year: findName(names, YEAR_NAMES) };
  return Object.entries(namesByField).flatMap(([name, columnName]) =>
    columnName === undefined ? [] : [{ name, index: names.indexOf(columnName) }],
  );
}

/**
 * Returns the columns under their roles' names. `kind` says which roles are required, and `file` is for messages. One
 * person's export from a site such as Letterboxd (`isPersonal`) also gives its titles and years.
 */
export async function chooseRatingsColumns(
  reader: Reader,
  kind: RatingsKind,
  file: string,
  options: ReadOptions,
  job: Job,
): Promise<SourceColumn[]> {
  const table = await readHead(reader, file, job);
  const { names, naming } = reader;
  const areRolesGuessed = naming === "header" || naming === "position";
  if (naming === "position") requireNoFeatureLines(table);
  if (areRolesGuessed && options.wide === undefined && looksWide(table)) throw wideError(table);
  const roles = new Roles(reader, table.looks, kind === "history");
  const { places, isPersonal, rivals } = roles;
  if (areRolesGuessed) requireIdsInPlace(table, places);
  if (kind === "pairs") places.delete("rating");
  if (
    reader.format === "jsonl" &&
    reader.rows === 1 &&
    [...places.values()].every((index) => reader.isNested?.({ name: "", index }))
  )
    job.note(`${file} is one JSON object. If pandas wrote a table so, write it again with orient="records".`);
  requireFlat(table, places);
  if (areRolesGuessed) requireNumericRating(table, roles);
  const isLog = kind === "events" && places.has("time");
  const lacking = REQUIRED_ROLES[kind].filter((role) => !places.has(role) && !(isLog && role === "rating"));
  if (rivals.length > 0 && kind !== "pairs" && lacking.every((role) => role === "rating"))
    throw refusal(table, `any of the columns ${listNames(table, rivals)} could be the rating. ${NAMING_CURE}`);
  if (lacking.length > 0) throw lackError(table, roles, lacking);
  const mayHaveRating = roles.numbers.length > 0 || roles.candidates.some((index) => at(table.looks, index).isBoolean);
  if (roles.isAssumed || (areRolesGuessed && kind !== "pairs" && !places.has("rating") && mayHaveRating)) {
    const reason = naming === "position" ? "has no header" : `has the header ${names.join(",")}`;
    const order = listRolesInOrder(table, places).join(",");
    job.note(`${file} ${reason}, so its columns are taken as ${order}. If that is wrong, pass ${option("columns")}.`);
  }
  const columns = ROLES.flatMap((name): SourceColumn[] => {
    const index = places.get(name);
    if (index === undefined) return [];
    const cells = at(table.cells, index);
    if (name === "time")
      return [
        { name, index, spelling: reader.format === "csv" ? undefined : detectTimeSpelling(cells, options, file, job) },
      ];
    // A personal export also lists films without a rating, so there the rating may be missing.
    if (name === "rating") {
      const spelling =
        at(table.looks, index).isBoolean && !isPersonal
          ? ({ type: "boolean", dayFirst: undefined } as const)
          : undefined;
      const isAmount = naming === "header" && hasName(at(names, index), NAMES.amount);
      const isDetail = roles.isRatingDetail || (isAmount && names.length > places.size);
      return [{ name, index, role: isPersonal ? undefined : "rating", spelling, isDetail }];
    }
    const rounded = cells.find((cell) => ROUNDED_ID.test(cell));
    if (rounded)
      job.note(`${file}: the ${name} ${rounded} looks rounded by a spreadsheet, so different ids may have become one`);
    return [{ name, index, role: "id" }];
  });
  return isPersonal ? [...columns, ...findFilmColumns(names)] : columns;
}
