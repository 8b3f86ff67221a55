// Finds the columns user, item, rating and time in a frame, and checks their types and values before they are used.
import { at, prefixSums } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { option } from "../../base/wording.js";
import { getColumn, hasNulls, mergeBounds, rowCount } from "../../columns/table.js";
import type { Chunk, Column, Table } from "../../columns/table.js";
import { findRole } from "../../formats/roles/names.js";
import type { DataFrame } from "../../query/frame/frame.js";
import type { Job } from "../../runtime/job.js";

/** A limit on ratings, since their squares are summed in single precision. */
const LARGEST_RATING = 1e12;

/** Checked columns: no nulls, ids that are integers or text, and finite ratings. */
export interface Ratings {
  user: Column;
  item: Column;
  rating: Column | undefined;
  time?: Column;
  /** The count of rows in each batch. */
  lengths: number[];
  count: number;
}

type RoleName = Parameters<typeof findRole>[1];

function suggestRenaming(role: RoleName): string {
  return `Rename one to "${role}". If the file has one, name all its columns in order with ${option("columns")}, with _ for those to skip.`;
}

/**
 * Selects the frame's columns that have these roles, renamed to the roles. Usual names such as `userId` are recognised.
 */
export function selectRoles(
  frame: DataFrame,
  required: readonly RoleName[],
  optional: readonly RoleName[] = [],
): DataFrame {
  const names = frame.columns;
  const selection = [...required, ...optional].flatMap((role) => {
    const index = names.includes(role) ? names.indexOf(role) : findRole(names, role);
    if (index !== undefined) return [[role, at(names, index)] as const];
    if (optional.includes(role)) return [];
    throw new RateloomError(
      "BAD_QUERY",
      `there is no ${role} among the columns ${names.join(", ")}. ${suggestRenaming(role)}`,
    );
  });
  return frame.select(Object.fromEntries(selection));
}

/**
 * Throws for the first bad row of a column. `mayBeBad` lets it skip a chunk by its bounds. `need` words the message.
 */
function refuseBadRow(
  column: Column,
  table: Table,
  isBad: (chunk: Chunk, row: number) => boolean,
  mayBeBad: (chunk: Chunk) => boolean,
  need: string,
): void {
  for (const [batch, chunk] of column.chunks.entries()) {
    const row = mayBeBad(chunk) ? chunk.values.findIndex((_, index) => isBad(chunk, index)) : -1;
    if (row < 0) continue;
    const badValue = chunk.valid?.[row] === 0 ? "null" : String(chunk.values[row]);
    const message = `row ${at(prefixSums(table.lengths), batch) + row + 1} has ${badValue} as its ${column.name}, which needs ${need}. Filter such rows out first${badValue === "null" ? `, with a query that has "where ${column.name} is not null"` : ""}.`;
    throw new RateloomError("BAD_INPUT", message, { column: column.name });
  }
}

/** Throws unless a column of that type can have the role. */
export function requireRoleType(role: string, type: string): void {
  const types = ROLE_TYPES[role] ?? [];
  if (!types.includes(type))
    throw new RateloomError("BAD_QUERY", `column ${role} must be ${types.join(" or ")}, not ${type}. Cast it first.`);
}

/** Returns a column after checking that its type suits its role, and that it has no nulls. */
function checkColumn(table: Table, name: string): Column {
  const column = getColumn(table, name);
  if (rowCount(table) > 0) requireRoleType(name, column.type);
  refuseBadRow(
    column,
    table,
    ({ valid }, row) => valid?.[row] === 0,
    ({ valid }) => valid !== undefined,
    "a value",
  );
  return column;
}

const ROLE_TYPES: Record<string, readonly string[]> = {
  user: ["int", "text"],
  item: ["int", "text"],
  rating: ["float", "int"],
  time: ["date", "timestamp", "int", "float"],
};

/** True for NaN too. */
export function isHuge(value: unknown): boolean {
  return !(Math.abs(Number(value)) <= LARGEST_RATING);
}

/** Whether the types and the bounds of a table's columns show that `checkTimedRatings` would pass it. */
export function areValidRatings({ columns }: Table): boolean {
  return columns.every((column) => {
    const { min, max } = mergeBounds(column.chunks);
    const isInRange = column.name !== "rating" || !(isHuge(min) || isHuge(max));
    return ROLE_TYPES[column.name]?.includes(column.type) && !hasNulls(column) && isInRange;
  });
}

/** Checks the users, the items and any ratings. It ignores a column of times. */
export function checkRatings(table: Table): Ratings {
  const user = checkColumn(table, "user");
  const item = checkColumn(table, "item");
  const rating = table.columns.some(({ name }) => name === "rating") ? checkColumn(table, "rating") : undefined;
  if (rating) {
    refuseBadRow(
      rating,
      table,
      ({ values }, row) => isHuge(values[row]),
      ({ min, max }) => isHuge(min) || isHuge(max),
      "a number within ±1e12",
    );
  }
  return { user, item, rating, lengths: table.lengths, count: rowCount(table) };
}

/** Like `checkRatings`, but also checks and returns the column of times, if the table has one. */
export function checkTimedRatings(table: Table): Ratings {
  const isTimed = table.columns.some(({ name }) => name === "time");
  return {
    ...checkRatings(table),
    time: isTimed ? checkColumn(table, "time") : undefined,
  };
}

/**
 * Selects user, item and rating, and with `withTime` any time. For implicit feedback the rating is optional, and each
 * row then counts as 1.
 */
export function selectRatingColumns(frame: DataFrame, isImplicit: boolean, withTime = false): DataFrame {
  const time: RoleName[] = withTime ? ["time"] : [];
  return isImplicit
    ? selectRoles(frame, ["user", "item"], ["rating", ...time])
    : selectRoles(frame, ["user", "item", "rating"], time);
}

/** Runs the frame's query, and returns its checked ratings in memory. */
export async function gatherRatings(
  frame: DataFrame,
  isImplicit: boolean,
  job: Job,
  withTime = false,
): Promise<Ratings> {
  return checkTimedRatings(await frame.backend.gather(selectRatingColumns(frame, isImplicit, withTime).plan, job));
}

export function hasTimes({ columns }: DataFrame): boolean {
  return findRole(columns, "time") !== undefined;
}

/** Throws unless the frame has a column of times. `purpose` names what needs them, for the message. */
export function requireTimes(frame: DataFrame, purpose: string): void {
  if (selectRatingColumns(frame, true, true).columns.includes("time")) return;
  throw new RateloomError(
    "BAD_INPUT",
    `${purpose} needs each pair's time, and the ratings have no such column. ${suggestRenaming("time")}`,
  );
}
