// What a column's name says about its role. Names are compared folded: in lower case, and without punctuation.

export const ROLES = ["user", "item", "rating", "time"] as const;
export type RoleName = (typeof ROLES)[number];

const words = (text: string): string[] => text.split(" ");

/** The names that each role goes by, the likeliest first. */
const ALIASES: Record<RoleName, string[]> = {
  user: words(
    "userid user uid customerid custid customer reviewerid memberid visitorid useridx reviewer member username",
  ),
  item: words(
    "itemid movieid item filmid productid asin parentasin isbn bookid artistid songid trackid businessid animeid " +
      "gameid iid mid itemidx movie film product book artist song track",
  ),
  rating: words("rating bookrating ratings stars overall score rate weight playcount plays count value"),
  time: words("time timestamp date datetime unixreviewtime ratedat createdat tstamp ts"),
};

/** Rarer names for ids. They count only if no column has one of the `ALIASES`. */
const RARER_NAMES: Record<"user" | "item", RegExp> = {
  user: /^(user|customer|client|account|profile|author|buyer|shopper|player|listener|viewer|reader|critic|person|subscriber|steam|anon|userpseudo)(id|no|number|key|code|index|hash|uuid)$|^(profilename|reviewprofilename|reviewername|visitor|client)$/,
  item: /^(item|product|stock|article|movie|film|title|show|video|content|news|work|recipe|beer|beerbeer|wine|place|venue|poi|location|listing|hotel|restaurant|course|album|app|joke|gmap|imdb|tmdb|media|post|offer)(id|no|number|key|code|index|hash|uuid)$|^(sku|skuid|const|tconst|isbn13|upc|ean)$/,
};

/** Patterns of names that suggest a role, or rule one out. */
export const NAMES = {
  /** A rating on a scale. */
  stars:
    /^((your|my|user|star|review|movie|item|overall|book)(rating|score|stars|overall)|ratings?|stars|overall|rate|preference)$/,
  /** A judgement for or against the item. */
  verdict:
    /^(is|was|has|did|would|user)?(label|target|(up)?vote[ds]?|like[ds]?|loved?|enjoy(ed)?|satisfied|positive|thumbs?(up)?|recommend(ed)?|votedup|click(ed)?|feedback|sentiment)$/,
  /** A flag whose true counts against the item. */
  objection: /^(is|was|has|did|user)?(dislike[ds]?|hated?|downvoted?|voteddown|thumbs?down|negative|notinterested)$/,
  /** Free text, in which a word such as "dislike" is no verdict. */
  freeText: /(title|name|tags?|text|query)$|^(review|comments?|summary|description|artist|album|song|track)$/,
  /** How much of the item was bought or used, which may serve as a rating. */
  amount: /^(quantity|qty|hours|hoursplayed|playtime|playtimeforever|listencount|clicks|views)$/,
  /** Numbers that say nothing of how much an item was liked. */
  noRating:
    /(id|code|offset|month|day|hour|minute|second|latitude|longitude|session|position|type|category)$|^(lat|lon|lng|dow|age|gender|device|rank|index)$/,
  /** About an item or a rating, and so neither its user nor its item. */
  descriptive:
    /^(\w*year|\w*ur[li]|genres?|tags?|review|reviewtext|text|comments?|summary|description|rewatch|titletype|originaltitle|directors?|runtime\w*|numvotes|imdbrating|\w*price|country)$/,
  /** The index that pandas and R write without a name. */
  frameIndex: /^(column1|unnamed0|indexlevel0)$/,
  rowNumber: /^(|id|index|idx|row|rowid|no|n|ratingid|reviewid)$/,
  time: /time|date|^(ts|when|day)$|(ed|tion)(at|on)$|^(created|updated|modified|epoch)/,
  /** Of several times, the one at which the item was chosen. */
  ratingTime: /rat|review|event|watch|creat|order|invoice|add/,
  /** What kind of event a row of a log is, such as a view or a purchase. */
  eventType: /^(event|action|behaviou?r|interaction|activity)(type|name|kind)?$|^(type|kind)$/,
  session: /^(user|ga)?(session|visit)(id|no|number|key|token|uuid)?$/,
  /** Dates of something else than the rating, and lengths of time. */
  otherTime: /release|birth|publi|premiere|join|signup|regist|expir|runtime|playtime|duration|watchtime/,
};

const COMMON_NAMES = new Set([
  ...Object.values(ALIASES).flat(),
  ...words("id title movietitle name year genres tag gender age"),
]);

/** Folds a name for comparison. RecBole's type suffixes, such as `:token`, are dropped too. */
export function foldName(name: string): string {
  return name
    .toLowerCase()
    .replace(/:(token|float)(_seq)?$/, "")
    .replace(/[^\p{L}\p{N}]/gu, "");
}

/** Whether a cell is a word that headers use. */
export function isCommonName(name: string): boolean {
  return COMMON_NAMES.has(foldName(name));
}

/** The columns that go by a name of the role, the likeliest first. */
export function findRoles(names: readonly string[], role: RoleName): number[] {
  const folded = names.map(foldName);
  const aliases = folded.includes(`${role}id`) ? ALIASES[role] : [role, ...ALIASES[role]];
  return [...new Set(aliases.map((alias) => folded.indexOf(alias)).filter((index) => index >= 0))];
}

export function findRole(names: readonly string[], role: RoleName): number | undefined {
  return findRoles(names, role)[0];
}

export const hasName = (name: string, pattern: RegExp): boolean => pattern.test(foldName(name));

export const hasRarerName = (name: string, role: "user" | "item"): boolean => hasName(name, RARER_NAMES[role]);

/** The columns whose names suggest ids, the likeliest first. A catalogue's own id goes before a code such as an ISBN. */
export function findIdColumns(names: readonly string[], role: "user" | "item"): string[] {
  const usual = findRoles(names, role).flatMap((index) => names[index] ?? []);
  const codes = usual.some((name) => hasName(name, /id$/)) ? usual.filter((name) => hasName(name, /isbn|asin/)) : [];
  const rarer = [
    ...names.filter((name) => foldName(name) === "id"),
    ...names.filter((name) => hasRarerName(name, role)),
  ];
  return [...new Set([...usual.filter((name) => !codes.includes(name)), ...codes, ...rarer])];
}

/** The first of the names that folds to one of the aliases, the likeliest first. `aliases` are separated by spaces. */
export function findName(names: readonly string[], aliases: string): string | undefined {
  return words(aliases)
    .map((alias) => names.find((name) => foldName(name) === alias))
    .find((name) => name !== undefined);
}

export const TITLE_NAMES = "title movietitle booktitle canonicaltitle primarytitle name";
export const YEAR_NAMES = "year titleyear releaseyear canonicalyear startyear originalpublicationyear";

/** The name that says which type of event a row is. A bare "type" or "kind" counts only if no other does. */
export function findEventName(names: readonly string[]): string | undefined {
  const candidates = names.filter((name) => hasName(name, NAMES.eventType));
  return candidates.find((name) => !hasName(name, /^(type|kind)$/)) ?? candidates[0];
}
