// Java's regular expressions and SQL's LIKE, on JavaScript's engine.
import { messageOf } from "../../errors.js";
import { badQuery } from "../nodes.js";

const SPACES = " \\t\\n\\v\\f\\r";
const compiled = new Map<string, { pattern: RegExp; kind: string }>();

/** `kind` tells apart the languages that a text can be read in. */
function remember(text: string, kind: string, compile: () => RegExp): RegExp {
  const known = compiled.get(text);
  if (known?.kind === kind) return known.pattern;
  if (compiled.size > 1000) compiled.clear();
  const pattern = compile();
  compiled.set(text, { pattern, kind });
  return pattern;
}

function escapeCharacter(character: string): string {
  return `\\u{${(character.codePointAt(0) ?? 0).toString(16)}}`;
}

/** Java's names for classes of ASCII characters, as in `\p{Alpha}`. */
const NAMED_CLASSES: Record<string, string> = {
  Alnum: "a-zA-Z0-9",
  Alpha: "a-zA-Z",
  Digit: "0-9",
  Lower: "a-z",
  Punct: "!-\\/:-@\\[-`\\{-~",
  Space: SPACES,
  Upper: "A-Z",
};

/** Spark's patterns are Java's: flags lead in brackets, any mark may be escaped, and `\s` is ASCII only. */
function regex(pattern: string): RegExp {
  return remember(pattern, "regex", () => {
    const [lead = "", flags = ""] = /^\(\?([ism]+)\)/.exec(pattern) ?? [];
    let inClass = false;
    const source = pattern.slice(lead.length).replace(/\\Q.*?(?:\\E|$)|\\p\{\w+\}|\\.|[[\]]/gsu, (token) => {
      if (token === "]" && !inClass) return "\\]";
      if (token.length === 1) inClass = token === "[";
      if (token.startsWith("\\Q")) return Array.from(token.slice(2).replace(/\\E$/, ""), escapeCharacter).join("");
      const members = token === "\\s" ? SPACES : token.startsWith("\\p") && NAMED_CLASSES[token.slice(3, -1)];
      if (typeof members === "string") return inClass ? members : `[${members}]`;
      return /^\\[^a-z\d]/i.test(token) ? escapeCharacter(token.slice(1)) : token;
    });
    try {
      return new RegExp(source, `gu${flags}`);
    } catch (error) {
      throw badQuery(`'${pattern}' is not a valid pattern: ${messageOf(error).replace(/.*: /, "")}`);
    }
  });
}

/** Spark lets an ESCAPE stand only before a wildcard or itself. */
export function checkEscapes(pattern: string, escape: string): void {
  const characters = Array.from(pattern);
  for (let index = characters.indexOf(escape); index >= 0; index = characters.indexOf(escape, index + 2)) {
    if (!["%", "_", escape].includes(characters[index + 1] ?? ""))
      throw badQuery(`in the pattern '${pattern}', the escape ${escape} must be followed by %, _ or ${escape}`);
  }
}

export function likePattern(pattern: string, escape: string): RegExp {
  return remember(pattern, escape, () => {
    const tokens = new RegExp(`${escapeCharacter(escape)}(.)|%+|.`, "gsu");
    const translate = (token: string, escaped: string | undefined): string => {
      if (escaped !== undefined) return escapeCharacter(escaped);
      return token.startsWith("%") ? ".*" : token === "_" ? "." : escapeCharacter(token);
    };
    // A search is quicker than a match that starts or ends with anything.
    return new RegExp(`^${pattern.replace(tokens, translate)}$`.replace(/^\^\.\*|\.\*\$$/g, ""), "su");
  });
}

export function regexMatches(text: string, pattern: string): Iterable<RegExpExecArray> {
  return text.matchAll(regex(pattern));
}

/** With a positive `limit`, the last part has all the rest. */
export function regexSplit(text: string, pattern: string, limit: number): string[] {
  if (pattern === "" && text !== "") return Array.from(text).slice(0, limit > 0 ? limit : undefined);
  if (pattern === "|" || pattern === ".")
    throw badQuery(`split takes a regular expression, in which '${pattern}' matches everywhere. Write '[${pattern}]'.`);
  const parts = [];
  let start = 0;
  for (const match of regexMatches(text, pattern)) {
    if (parts.length + 1 === limit) break;
    if (match[0] === "" && match.index === 0) continue;
    parts.push(text.slice(start, match.index));
    start = match.index + match[0].length;
  }
  return [...parts, text.slice(start)];
}

export function groupOf(match: RegExpExecArray, pattern: string, group: number): string {
  if (group >= 0 && group < match.length) return match[group] ?? "";
  throw badQuery(`'${pattern}' has no group ${group}. Group 0 is the whole match.`);
}

export function regexReplace(text: string, pattern: string, replacement: string): string {
  const translate = (token: string): string =>
    token === "$0" ? "$&" : /^\$\d/.test(token) ? token : token.replace(/^\\/, "").replace("$", "$$$$");
  return text.replace(regex(pattern), replacement.replace(/\\.|\$\d?/gs, translate));
}
