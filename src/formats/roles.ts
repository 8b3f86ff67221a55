import { at } from "../collections.js";
import { RateloomError } from "../errors.js";
import { option } from "../wording.js";
import type { Reader, SourceColumn } from "./reader.js";

/** The names that each role goes by, the likeliest first. */
const ALIASES = {
  user: "userid user uid customerid custid customer reviewerid memberid visitorid useridx reviewer member username",
  item:
    "itemid movieid item filmid productid asin parentasin isbn bookid artistid songid trackid businessid animeid " +
    "gameid iid mid itemidx movie film product book artist song track",
  rating: "rating bookrating ratings stars overall score rate weight playcount plays count value",
  time: "time timestamp date datetime unixreviewtime ratedat createdat tstamp ts",
};

type RoleName = keyof typeof ALIASES;

const ROLES = Object.keys(ALIASES) as RoleName[];
const COMMON_NAMES = new Set(
  [...Object.values(ALIASES), "id title movietitle name year genres tag gender age"].join(" ").split(" "),
);

export function foldName(name: string): string {
  return name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
}

/** Whether a cell is a word that headers use. */
export function isCommonName(name: string): boolean {
  return COMMON_NAMES.has(foldName(name));
}

export function findRole(names: readonly string[], role: RoleName): number | undefined {
  const folded = names.map(foldName);
  return [role, ...ALIASES[role].split(" ")]
    .map((alias) => (alias === role && folded.includes(`${role}id`) ? -1 : folded.indexOf(alias)))
    .find((index) => index >= 0);
}

/** Which of a ratings file's columns a caller needs. */
export type Needs = "ratings" | "ratings if any" | "pairs" | "history";

const REQUIRED: Record<Needs, RoleName[]> = {
  ratings: ["user", "item", "rating"],
  "ratings if any": ["user", "item"],
  pairs: ["user", "item"],
  history: ["item"],
};

/** Finds user, item, rating and time among a file's columns. Whatever it has to assume, it notes. */
export function assignRoles(
  reader: Reader,
  needs: Needs,
  file: string,
  note: (message: string) => void,
): SourceColumn[] {
  const { names, naming } = reader;
  const typeAt = (index: number): string => reader.typeOf({ name: "", index });
  const isTime = (index: number): boolean => ["date", "timestamp"].includes(typeAt(index));
  const places = new Map<RoleName, number>();
  for (const role of ROLES) {
    const index = findRole(names, role);
    if (index !== undefined) places.set(role, index);
  }
  // An unnamed first column is the row numbers that pandas and R write.
  const isRowNumber = (index: number): boolean =>
    naming === "header" && index === 0 && /^(column1|Unnamed: 0)$/.test(at(names, 0));
  const free = [...names.keys()].filter((index) => ![...places.values()].includes(index) && !isRowNumber(index));
  const missing = REQUIRED[needs].filter((role) => !places.has(role));
  const assumed: RoleName[] = [];
  const assume = (role: RoleName, index: number | undefined): void => {
    if (index === undefined || places.has(role)) return;
    places.set(role, index);
    assumed.push(role);
  };

  if (naming !== "given" && !places.has("user") && !places.has("item")) {
    if (needs !== "history" || names.length > 2) assume("user", free.shift());
    assume("item", free.shift());
    if (free[0] !== undefined && !isTime(free[0])) assume("rating", free.shift());
    if (naming === "position") assume("time", free.shift());
  } else if (naming !== "given" && free.length === 1) {
    const role = missing[0] ?? (needs === "pairs" ? undefined : "rating");
    if (role && (role !== "rating" || ["int", "float"].includes(typeAt(at(free, 0))))) assume(role, free[0]);
  }

  const lacking = REQUIRED[needs].filter((role) => !places.has(role));
  if (lacking.length > 0) {
    const found = naming === "position" ? `its ${names.length} column(s)` : `the columns ${names.join(", ")}`;
    const cure = `Name the columns in order, such as ${option("columns", ["user", "item", "rating"])}`;
    throw new RateloomError("BAD_INPUT", `no ${lacking.join(" or ")} among ${found}. ${cure}`, { file });
  }
  if (needs === "pairs") places.delete("rating");
  if (assumed.length > 0) {
    const order = names.map((_, index) => ROLES.find((role) => places.get(role) === index) ?? "_").join(",");
    const reason = naming === "position" ? "has no header" : `has the header ${names.join(",")}`;
    note(`${file} ${reason}, so its columns are taken as ${order}. If that is wrong, pass ${option("columns")}.`);
  }
  const kinds = { user: "id", item: "id", rating: "rating", time: undefined } as const;
  return ROLES.flatMap((name) => {
    const index = places.get(name);
    return index === undefined ? [] : [{ name, index, role: kinds[name] }];
  });
}
