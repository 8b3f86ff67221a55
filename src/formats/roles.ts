// Finds user, item, rating and time among a file's columns, by their names and by their first values.
import { at, range } from "../collections.js";
import type { Look } from "./looks.js";
import type { ColumnNames } from "./reader.js";
import {
  ROLES,
  TITLE_NAMES,
  YEAR_NAMES,
  findName,
  findRole,
  foldName,
  hasRarerName,
  isDescriptive,
  isNoRating,
  isOtherTime,
  soundsLikeTime,
} from "./role-names.js";
import type { RoleName } from "./role-names.js";

/** Which of a ratings file's columns a caller needs. */
export type Needs = "ratings" | "ratings or times" | "ratings if any" | "pairs" | "history";

export const REQUIRED: Record<Needs, RoleName[]> = {
  ratings: ["user", "item", "rating"],
  "ratings or times": ["user", "item", "rating"],
  "ratings if any": ["user", "item"],
  pairs: ["user", "item"],
  history: ["item"],
};

export type Places = Map<RoleName, number>;

export interface Assignment {
  places: Places;
  /** Whether a role went to a column that does not have its name. */
  isAssumed: boolean;
  /** One person's export, as Letterboxd, IMDb and Goodreads make them. It has no user. */
  isPersonal: boolean;
  /** The columns that have no role, and might. */
  spare: number[];
  /** Those of them that might be ratings. */
  numbers: number[];
}

export function namedPlaces(names: readonly string[]): Places {
  return new Map(
    ROLES.flatMap((role) =>
      [findRole(names, role)].flatMap((index) => (index === undefined ? [] : [[role, index] as const])),
    ),
  );
}

class Assigner {
  readonly places: Places;
  isAssumed = false;
  private readonly hasHeader: boolean;
  private readonly rowNumbers: number | undefined;

  constructor(
    private readonly header: ColumnNames,
    private readonly looks: readonly Look[],
    private readonly needs: Needs,
  ) {
    this.places = namedPlaces(header.names);
    const time = this.places.get("time") ?? -1;
    // A partition's date is coarser than any time in the files, so it comes last.
    if (time >= this.fileColumns) this.places.delete("time");
    this.hasHeader = header.naming === "header";
    this.rowNumbers = this.startsWithRowNumbers() ? 0 : undefined;
  }

  private get fileColumns(): number {
    return this.header.fileColumns ?? this.header.names.length;
  }

  private look(index: number): Look {
    return at(this.looks, index);
  }

  private name(index: number): string {
    return at(this.header.names, index);
  }

  private startsWithRowNumbers(): boolean {
    // pandas and R leave that column without a name.
    if (this.hasHeader && /^(column1|Unnamed: 0)$/.test(this.name(0))) return true;
    const [first, , third, fourth] = this.looks;
    if (!first || !third || !fourth || first.filled < 2) return false;
    // A shuffle or a filter leaves them distinct.
    if (!first.isRowNumber && !(first.isDistinct && first.isSpread && !first.isTime)) return false;
    if (this.hasHeader && /^(|id|index|idx|row|rowid|no|n|ratingid|reviewid)$/.test(foldName(this.name(0))))
      return true;
    return fourth.isStars && !fourth.isConstant && !third.isStars && !third.isTime;
  }

  get free(): number[] {
    const taken = new Set([...this.places.values(), this.rowNumbers]);
    return range(this.fileColumns).filter((index) => !taken.has(index));
  }

  /** The free columns that could be a user, an item or a rating. */
  get spare(): number[] {
    const isPlace = (index: number): boolean =>
      [index - 1, index].some((first) => {
        const pair = this.looks.slice(Math.max(first, 0), first + 2);
        return (
          pair.length === 2 && pair.every(({ isCoordinate }) => isCoordinate) && !pair.every(({ isStars }) => isStars)
        );
      });
    const isDescribing = (index: number): boolean => this.hasHeader && isDescriptive(this.name(index));
    return this.free.filter((index) => !this.look(index).isDate && !isPlace(index) && !isDescribing(index));
  }

  /** The spare columns that could be a rating. */
  get numbers(): number[] {
    return this.spare.filter((index) => {
      const { isNumeric, isTime, isConstant, least, filled } = this.look(index);
      const isPlaceholder = isConstant && least === 0 && filled > 2 && !REQUIRED[this.needs].includes("rating");
      // In a log of several columns, large whole numbers are the ids of categories and the like.
      const isCode = least >= 1e4 && !this.look(index).hasFractions && this.fileColumns > 4;
      return isNumeric && !isTime && !isPlaceholder && !isCode && !(this.hasHeader && isNoRating(this.name(index)));
    });
  }

  private assume(role: RoleName, index: number | undefined): void {
    if (index === undefined || this.places.has(role)) return;
    this.places.set(role, index);
    this.isAssumed = true;
  }

  /** A column that is called a rating and holds times is the time. */
  correctNames(): void {
    const rating = this.places.get("rating");
    const time = this.places.get("time");
    if (rating === undefined || !this.look(rating).isTime || (time !== undefined && this.look(time).isTime)) return;
    this.places.delete("rating");
    this.places.delete("time");
    this.assume("time", rating);
    if (time !== undefined && this.look(time).isNumeric) this.assume("rating", time);
  }

  takeRarerNames(): void {
    const hasIds = this.places.has("user") && this.places.has("item");
    for (const role of ["user", "item", "rating"] as const) {
      // Where pairs will do, some other number beside them need not be their weight.
      if (role === "rating" && hasIds && !REQUIRED[this.needs].includes(role)) continue;
      const fits = (index: number): boolean => role !== "rating" || this.look(index).hasNumbers;
      this.assume(
        role,
        this.free.find((index) => hasRarerName(this.name(index), role) && fits(index)),
      );
    }
  }

  /** Gives whether it is one person's export. Then its titles are its items, unless it has ids. */
  takePersonal(): boolean {
    const { names } = this.header;
    const title = names.indexOf(findName(names, `${TITLE_NAMES} film movie`) ?? "");
    const saysSo = findName(names, "yourrating myrating") !== undefined;
    const hasOnlyFilms =
      title >= 0 &&
      findName(names, YEAR_NAMES) !== undefined &&
      this.spare.every((index) => index === title || this.look(index).filled === 0);
    if (this.places.has("user") || !(saysSo || hasOnlyFilms)) return false;
    this.assume("item", title >= 0 ? title : undefined);
    return true;
  }

  takeTimeByName(): void {
    const fits = (index: number): boolean => {
      const { isDate, isTime } = this.look(index);
      return !isOtherTime(this.name(index)) && (isDate || (isTime && soundsLikeTime(this.name(index))));
    };
    const found = this.free.filter(fits);
    const ofRating = found.find((index) => /rat|review|event|watch|creat|order|invoice|add/i.test(this.name(index)));
    this.assume("time", ofRating ?? found[0]);
  }

  takePartitionTime(): void {
    const { names } = this.header;
    const named = findRole(names, "time");
    if (!this.places.has("time") && named !== undefined && named >= this.fileColumns) this.places.set("time", named);
    const dated = range(names.length).find((index) => index >= this.fileColumns && this.look(index).isDate);
    if (this.header.naming !== "given") this.assume("time", dated);
  }

  /** Times first or second are told from large ids by what the last column then is. */
  private takeLeadingTime(): void {
    const [first, second, third, fourth] = this.spare;
    if (third === undefined || fourth === undefined) return;
    if (!this.look(fourth).isStars || this.look(third).isTime || this.look(third).isStars) return;
    this.assume(
      "time",
      [first, second].find((index) => index !== undefined && this.look(index).isTime),
    );
  }

  takeByPosition(): void {
    if (!this.hasHeader)
      this.assume(
        "time",
        this.free.find((index) => this.look(index).isDate),
      );
    this.takeLeadingTime();
    const untimed = this.spare.filter((index, place) => place < 2 || !this.look(index).isTime);
    const count = untimed.length + Number(this.places.has("rating"));
    // Two columns of a history are its items and ratings, unless the first is one user beside times.
    const { isConstant, filled } = this.look(untimed[0] ?? 0);
    if (this.needs !== "history" || count > 2 || (this.places.size + this.spare.length > 2 && isConstant && filled > 1))
      this.assume("user", this.spare[0]);
    this.assume("item", this.spare[0]);
    const [next] = this.spare;
    const { numbers } = this;
    // Where there is a choice, stars are likelier than a category or a price before them.
    const stars = numbers.find((index) => this.look(index).isStars && this.look(index).distinct > 2);
    // A row or two of words cannot show that the column was not meant for numbers.
    const isUnclear = next !== undefined && !this.look(next).isTime && this.look(next).filled < 3;
    this.assume("rating", (this.fileColumns > 4 ? stars : undefined) ?? numbers[0] ?? (isUnclear ? next : undefined));
    this.assume(
      "time",
      this.spare.find((index) => this.look(index).isTime && !isOtherTime(this.name(index))),
    );
    // A fourth column may count time in any way.
    if (!this.hasHeader && this.places.get("rating") === next) this.assume("time", this.spare[0]);
  }

  /** With some roles named, the others are taken only where there is no choice. */
  takeRemaining(): void {
    const missing = REQUIRED[this.needs].filter((role) => role !== "rating" && !this.places.has(role));
    const isRating = (index: number): boolean => this.numbers.includes(index);
    const lacksRating = !this.places.has("rating") && this.needs !== "pairs";
    if (missing.length === 1 && this.free.length === 1) return this.assume(at(missing, 0), this.free[0]);
    const [first, second, third] = this.spare;
    const isPair = lacksRating && second !== undefined && third === undefined && isRating(second);
    if (missing.length === 1 && (second === undefined || isPair)) this.assume(at(missing, 0), first);
    if (!this.places.has("item")) return;
    if (this.free.length === 1 && this.look(at(this.free, 0)).isTime && !isOtherTime(this.name(at(this.free, 0))))
      this.assume("time", this.free[0]);
    const stars = this.numbers.filter((index) => this.look(index).isStars && !this.look(index).isConstant);
    if (lacksRating && this.spare.length === 1 && this.free.length === 1)
      this.assume(
        "rating",
        this.spare.find((index) => this.look(index).isNumeric && !this.look(index).isTime),
      );
    else if (REQUIRED[this.needs].includes("rating") && stars.length === 1) this.assume("rating", stars[0]);
  }
}

export function assignRoles(header: ColumnNames, looks: readonly Look[], needs: Needs): Assignment {
  const assigner = new Assigner(header, looks, needs);
  const { places } = assigner;
  let isPersonal = false;
  if (header.naming === "header") {
    assigner.correctNames();
    assigner.takeRarerNames();
    assigner.takeTimeByName();
    isPersonal = assigner.takePersonal();
  }
  if (header.naming !== "given" && !isPersonal) {
    if (!places.has("user") && !places.has("item")) assigner.takeByPosition();
    else assigner.takeRemaining();
  }
  assigner.takePartitionTime();
  return { places, isAssumed: assigner.isAssumed, isPersonal, spare: assigner.spare, numbers: assigner.numbers };
}
