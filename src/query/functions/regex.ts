// Runs Java's regular expressions on JavaScript's engine, with Spark's rules for split and replace.
import { errorMessage } from "../../base/errors.js";
import { badQuery } from "../plan/nodes.js";
import { compileJavaRegex } from "./java-regex.js";

const compiled = new Map<string, RegExp>();

function compileRegex(pattern: string): RegExp {
  if (compiled.size > 1000) compiled.clear();
  try {
    if (!compiled.has(pattern)) compiled.set(pattern, compileJavaRegex(pattern));
  } catch (error) {
    throw badQuery(`'${pattern}' is not a valid pattern: ${errorMessage(error).replace(/.*: /s, "")}`);
  }
  return compiled.get(pattern) as RegExp;
}

/** If the pattern can match only one text, as `, ` or `[|]` can, returns that text. */
export function findPlainText(pattern: unknown): string | undefined {
  if (typeof pattern !== "string") return undefined;
  return /^[\w ,;:/#@=<>~!%'"-]+$/.test(pattern)
    ? pattern
    : (/^\[([|.,;: ])\]$/.exec(pattern) ?? /^\\([|.])$/.exec(pattern))?.[1];
}

/** Spark allows an ESCAPE character only before a wildcard or before itself. */
export function checkEscapes(pattern: string, escape: string): void {
  const characters = Array.from(pattern);
  for (let index = characters.indexOf(escape); index >= 0; index = characters.indexOf(escape, index + 2)) {
    if (!["%", "_", escape].includes(characters[index + 1] ?? ""))
      throw badQuery(`in the pattern '${pattern}', the escape ${escape} must be followed by %, _ or ${escape}`);
  }
}

export function findFirstMatch(text: string, pattern: string): RegExpExecArray | null {
  const regex = compileRegex(pattern);
  const match = regex.exec(text);
  regex.lastIndex = 0;
  return match;
}

export function findMatches(text: string, pattern: string): Iterable<RegExpExecArray> {
  return text.matchAll(compileRegex(pattern));
}

/** With a positive `limit`, the last part holds the rest of the text. */
export function regexSplit(text: string, pattern: string, limit: number): string[] {
  if (pattern === "" && text !== "") return Array.from(text).slice(0, limit > 0 ? limit : undefined);
  if (pattern === "|" || pattern === ".")
    throw badQuery(`split takes a regular expression, in which '${pattern}' matches everywhere. Write '[${pattern}]'.`);
  const parts = [];
  let start = 0;
  for (const match of findMatches(text, pattern)) {
    if (parts.length + 1 === limit) break;
    if (match[0] === "" && match.index === 0) continue;
    parts.push(text.slice(start, match.index));
    start = match.index + match[0].length;
  }
  return [...parts, text.slice(start)];
}

export function getGroup(match: RegExpExecArray, pattern: string, group: number): string {
  if (group >= 0 && group < match.length) return match[group] ?? "";
  throw badQuery(`'${pattern}' has no group ${group}. Group 0 is the whole match.`);
}

/** After a `$`, Java reads as many digits as still name a group. The remaining digits are literal text. */
function expandReference(match: RegExpExecArray, pattern: string, digits: string): string {
  let length = 1;
  while (length < digits.length && Number(digits.slice(0, length + 1)) < match.length) length++;
  return getGroup(match, pattern, Number(digits.slice(0, length))) + digits.slice(length);
}

export function regexReplace(text: string, pattern: string, replacement: string): string {
  if (!/[\\$]/.test(replacement)) return text.replace(compileRegex(pattern), replacement);
  let result = "";
  let end = 0;
  for (const match of findMatches(text, pattern)) {
    const expand = (_: string, escaped?: string, digits?: string, name = ""): string => {
      if (escaped !== undefined) return escaped;
      if (digits !== undefined) return expandReference(match, pattern, digits);
      if (match.groups && name in match.groups) return match.groups[name] ?? "";
      throw badQuery(`'${pattern}' has no group named ${name}`);
    };
    result += text.slice(end, match.index) + replacement.replace(/\\(.)|\$(\d+)|\$\{(\w+)\}/gs, expand);
    end = match.index + match[0].length;
  }
  return result + text.slice(end);
}
