// Rules run from the surest to the least sure. A title stops at the first rule that finds anything, and is
// ambiguous if that finds more than one film. A wrong match is worse than none, so the looser rules take only a
// film that no surer rule has given to another title, and only if just one title asks for it.
import { keysOf, splitYear } from "./keys.js";
import type { TitleKeys } from "./keys.js";

export interface Titled {
  title: string;
  year: number | null;
}

/** One candidate is a match, and several are ambiguous. So is one that `isContested`. */
export interface Finding<Film> {
  rule: string;
  candidates: Film[];
  isContested?: boolean;
}

interface Entry {
  name: string;
  year: number | null;
  index: number;
  keys: TitleKeys;
}

type KeysOf = (entry: Entry) => readonly string[];

interface Rule {
  name: string;
  /** Pairs of a title's keys and a film's keys, of which one must meet. */
  meet: [own: KeysOf, film: KeysOf][];
  /** How far the years are apart. Null stands for a missing year. */
  gap: number | null;
  isLoose?: boolean;
}

const NONE: readonly never[] = [];

const name: KeysOf = (entry) => [entry.name];
const whole: KeysOf = ({ keys }) => [keys.whole];
const plain: KeysOf = ({ keys }) => [keys.plain];
const others: KeysOf = ({ keys }) => keys.alternatives;
const unnumbered: KeysOf = ({ keys }) => (keys.unnumbered ? [keys.unnumbered] : NONE);
const heads: KeysOf = ({ keys }) => keys.heads;
const tails: KeysOf = ({ keys }) => keys.tails;
const sequel: KeysOf = ({ keys }) => (keys.sequel ? [keys.sequel] : NONE);
const film: KeysOf = ({ keys }) => (keys.saysFilm ? keys.heads.slice(-1) : NONE);
const eitherWay = (keys: KeysOf): Rule["meet"] => [
  [keys, plain],
  [plain, keys],
];

const SAME_TITLE: Rule[] = [
  { name: "exact", meet: [[name, name]], gap: 0 },
  { name: "normalised", meet: [[whole, whole]], gap: 0 },
  { name: "edition", meet: [[plain, plain]], gap: 0 },
  { name: "alternative title", meet: eitherWay(others), gap: 0 },
  { name: "sequel number", meet: eitherWay(unnumbered), gap: 0 },
  {
    name: "year off by one",
    meet: [[plain, plain], ...eitherWay(others), ...eitherWay(unnumbered)],
    gap: 1,
    isLoose: true,
  },
  { name: "year missing", meet: [[plain, plain]], gap: null, isLoose: true },
];

const SHORTENED: Rule[] = [
  { name: "subtitle", meet: [...eitherWay(film), [sequel, sequel]], gap: 0, isLoose: true },
  { name: "subtitle", meet: eitherWay(heads), gap: 0, isLoose: true },
  { name: "franchise prefix", meet: eitherWay(tails), gap: 0, isLoose: true },
];

function entryOf({ title, year }: Titled, index: number): Entry {
  const split = splitYear(title);
  return { keys: keysOf(split.name), name: split.name, year: year ?? split.year ?? null, index };
}

function indexBy<T, Key>(items: Iterable<T>, keysIn: (item: T) => readonly Key[]): Map<Key, T[]> {
  const index = new Map<Key, T[]>();
  for (const item of items) {
    for (const key of keysIn(item)) {
      if (key && !index.get(key)?.push(item)) index.set(key, [item]);
    }
  }
  return index;
}

/** For each title, what was found among the films. Without `mayShorten`, no part of a title may be missing. */
export function findFilms<Film extends Titled>(
  titles: readonly Titled[],
  films: readonly Film[],
  mayShorten = true,
): (Finding<Film> | undefined)[] {
  const distinct = [...indexBy(films, ({ title, year }) => [`${year} ${title}`]).values()].flatMap((same) =>
    same.slice(0, 1),
  );
  const entries = distinct.map(entryOf);
  const indexes = new Map<KeysOf, Map<string, Entry[]>>();
  const taken = new Set<Entry>();
  const indexOf = (keys: KeysOf): Map<string, Entry[]> => {
    const index = indexes.get(keys) ?? indexBy(entries, keys);
    indexes.set(keys, index);
    return index;
  };
  const findings = new Array<Finding<Film> | undefined>(titles.length).fill(undefined);
  let open = titles.map(entryOf);

  for (const { name: rule, meet, gap, isLoose } of mayShorten ? [...SAME_TITLE, ...SHORTENED] : SAME_TITLE) {
    const hits = new Map<Entry, Set<Entry>>();
    for (const [ownKeys, filmKeys] of meet) {
      const index = indexOf(filmKeys);
      for (const own of open) {
        for (const key of ownKeys(own)) {
          for (const entry of index.get(key) ?? NONE) hits.set(own, (hits.get(own) ?? new Set<Entry>()).add(entry));
        }
      }
    }
    const found = [...hits].flatMap(([own, hit]) => {
      const named = [...hit];
      const dated = named.filter(
        ({ year }) => (year === null || own.year === null ? null : Math.abs(year - own.year)) === gap,
      );
      // Without a year, any film of that name could be the one.
      const candidates = gap === null && dated.length > 0 && own.year === null ? named : dated;
      return candidates.some((entry) => !isLoose || !taken.has(entry)) ? [{ own, candidates }] : [];
    });
    const claims = indexBy(found, ({ candidates }) => candidates);
    for (const { own, candidates } of found) {
      const isContested =
        isLoose &&
        candidates.some((entry) =>
          claims.get(entry)?.some((other) => other.own.keys.plain !== own.keys.plain || other.own.year !== own.year),
        );
      findings[own.index] = { rule, candidates: candidates.flatMap(({ index }) => distinct[index] ?? []), isContested };
      for (const entry of candidates) taken.add(entry);
    }
    open = open.filter(({ index }) => !findings[index]);
  }
  return findings;
}

export function matchOf<Film>(finding: Finding<Film> | undefined): Film | undefined {
  return finding?.candidates.length === 1 && !finding.isContested ? finding.candidates[0] : undefined;
}
