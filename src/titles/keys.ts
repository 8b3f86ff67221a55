// The keys under which a title can be found.
import { articleFirst, isNumber, keyOf, repairEncoding, wordsOf } from "./normalise.js";

const EDITION_WORDS =
  "special|collector'?s'?|extended|deluxe|ultimate|limited|platinum|gold|anniversary|\\d+(?:st|nd|rd|th)|director'?s|" +
  "unrated|uncut|uncensored|r-rated|rated|theatrical|wide-?screen|full[- ]?screen|full[- ]?frame|remastered|restored|original|" +
  "superbit|criterion|dts|dubbed|subtitled|colou?rized|letterbox(?:ed)?|imax|the|and|&";
const EDITION = new RegExp(
  `^(?:(?:\\S+ ){1,4}(?:edition|version)|(?:(?:${EDITION_WORDS}) )*(?:${EDITION_WORDS}|cut)|(?:the )?final cut|criterion collection)$`,
  "i",
);

/** What tells a disc or a programme from the film of that name. */
const NOT_THE_FILM =
  /\b(seasons?|(?:mini)?series|theatre|episodes|vols?|volumes?|discs?|set|bonus|making|behind|featurettes?|double feature|triple feature|trilogy|collection|anthology|complete|live|concert|tour|unplugged|videos?|greatest hits|best of|sing[- ]along|tv|pilot|documentary|interviews?|soundtrack|animated|inside|(?:true|real|untold) story|story of|tribute|revealed|workout)\b/i;
const SAYS_FILM = /^(movie|motionpicture|film)$/;

export interface TitleKeys {
  whole: string;
  /** Without "Special Edition" and the like. */
  plain: string;
  /** Either side of brackets: a film's other names. */
  alternatives: string[];
  /** Without the sequel's number that stands before its subtitle. */
  unnumbered?: string;
  /** Without a subtitle. */
  heads: string[];
  /** Without a franchise's or an author's name in front. */
  tails: string[];
  /** The title up to a sequel's number, if a subtitle follows that. */
  sequel?: string;
  /** Whether all that `heads` leave out is "The Movie". */
  saysFilm: boolean;
}

/** MovieLens ends a title with its year. */
export function splitYear(title: string): { name: string; year: number | undefined } {
  const [, name, year] = (title.includes("(") && /^(.*\S)\s*\((\d{4})(?:[-–]\d*)?\)\s*$/.exec(title)) || [];
  return name === undefined ? { name: title.trim(), year: undefined } : { name, year: Number(year) };
}

function withoutEditions(title: string): string {
  const [, rest, last] =
    /^(.*\S)(?:\s*\(([^()]+)\)|(?::| -) ([^:()]+))$/.exec(title)?.filter((part) => part !== undefined) ?? [];
  if (
    rest !== undefined &&
    last !== undefined &&
    EDITION.test(last.trim()) &&
    !NOT_THE_FILM.test(last.replace(/criterion collection/i, ""))
  )
    return withoutEditions(rest);
  return title.replace(/(?<=\S) (?:special|collector's|extended|\d+th anniversary) edition$/i, "");
}

/** "Stephen King's It", and "Indiana Jones and the Last Crusade". */
function namedTails(title: string): string[] {
  if (!/['’]| and the /i.test(title)) return [];
  const owned = /^(?:[\p{L}.]+ ){0,2}\p{L}+['’]s? (.+)$/u.exec(title)?.[1];
  const adventure = /^\S+ \S+ and the ((?:\S+ ){2,}\S+)$/i.exec(title)?.[1];
  // One word before the apostrophe is as likely to belong to the title, as in "Ocean's Eleven".
  const isAuthor =
    owned !== undefined && (title.length - owned.length > title.indexOf(" ") + 1 || /^(the|an?) /i.test(owned));
  const tails = [isAuthor && !/^(the|an?|my) /i.test(title) ? owned : undefined, adventure];
  return tails.filter((tail) => tail !== undefined).map((tail) => keyOf(wordsOf(tail)));
}

/** Most titles have one part, and so need none of the work below. */
function singleKeys(title: string): TitleKeys {
  const key = keyOf(wordsOf(title)) || title;
  return { whole: key, plain: key, alternatives: [], heads: [], tails: namedTails(title), saysFilm: false };
}

export function keysOf(name: string): TitleKeys {
  const title = articleFirst(repairEncoding(name).replace(/\s{2,}|[^\S ]/g, " "));
  const hasParts = /[:(]| - | edition$/i.test(title);
  if (!hasParts) return singleKeys(title);
  const plainTitle = articleFirst(withoutEditions(title));
  const partsOf = (text: string): string[] => text.split(/\s*:\s+|\s+[-–]+\s+/);
  const keyOfText = (text: string): string => keyOf(partsOf(text).flatMap(wordsOf));
  const parts = partsOf(plainTitle);
  const words = parts.map(wordsOf);
  // A title of signs alone, such as "$", is its own key.
  const plain = keyOf(words.flat()) || plainTitle;
  const keys: TitleKeys = {
    whole: plainTitle === title ? plain : keyOfText(title),
    plain,
    alternatives: [],
    heads: [],
    tails: namedTails(plainTitle),
    saysFilm: false,
  };

  const brackets = Array.from(plainTitle.matchAll(/\(([^()]+)\)/g), ([, inner = ""]) =>
    inner.replace(/^a\.?k\.?a\.? /i, ""),
  );
  if (brackets.length > 0 && !brackets.some((inner) => NOT_THE_FILM.test(inner) || /^(part )?\d$/i.test(inner))) {
    keys.alternatives = [plainTitle.replace(/\s*\([^()]+\)/g, ""), ...brackets]
      .map((other) => keyOfText(articleFirst(other)))
      .filter(Boolean);
  }
  for (let cut = 1; cut < parts.length; cut++) {
    const head = words.slice(0, cut).flat();
    const tail = words.slice(cut).flat();
    const headText = parts.slice(0, cut).join(" ");
    const tailText = parts.slice(cut).join(" ");
    const number = head.at(-1);
    const isSequel = number !== undefined && /^\d\d?$/.test(number) && head.length > 1;
    const isAnother = NOT_THE_FILM.test(tailText) || tail.some((word) => /^\d\d?$/.test(word));
    if (isSequel && tail.length > 0) keys.unnumbered = keyOf([...head.slice(0, -1), ...tail]);
    if (isSequel && !isAnother) keys.sequel = keyOf(head);
    if (!isAnother) keys.heads.push(keyOf(head));
    if (cut === 1 && !NOT_THE_FILM.test(headText) && !isNumber(tail[0]) && !SAYS_FILM.test(keyOf(tail)))
      keys.tails.push(keyOf(tail));
    keys.saysFilm = SAYS_FILM.test(keyOf(tail));
  }
  return keys;
}
