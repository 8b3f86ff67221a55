// Translates a pattern of java.util.regex, which Spark uses, into a JavaScript RegExp with the same matches.
//
// 1. Read the leading flags, such as `(?i)`, and expand `\Q…\E` quotes.
// 2. Translate token by token. Anchors, `.` and named classes are written out with Java's meaning, and nested or
//    intersected classes become alternations and lookaheads.
// 3. Copy groups and quantifiers unchanged, so JavaScript's engine refuses what it lacks, such as possessive
//    quantifiers.

type Range = readonly [first: number, last: number];

/**
 * A set of characters: the inside of a JavaScript `[…]` class, plus patterns for the members that cannot be written
 * inside one.
 */
interface CharacterSet {
  members: string;
  alternatives: string[];
}

const LINE_END = "\\n\\r\\x85\\u2028\\u2029";
const NOT_INSIDE_CRLF = "(?<!\\r(?=\\n))";
const END_OF_LAST_LINE = `(?=(?:\\r\\n|[${LINE_END}])?$)${NOT_INSIDE_CRLF}`;
const END_OF_ANY_LINE = `(?![^${LINE_END}])${NOT_INSIDE_CRLF}`;
const START_OF_ANY_LINE = `(?<![^${LINE_END}])(?!$)${NOT_INSIDE_CRLF}`;

/** Escapes that are valid only outside a class. */
const SEQUENCES: Record<string, string> = {
  A: "^",
  z: "$",
  Z: END_OF_LAST_LINE,
  R: `(?:\\r\\n|[\\v\\f${LINE_END}])`,
};

const CONTROL_CHARACTERS: Record<string, number> = { a: 7, t: 9, n: 10, f: 12, r: 13, e: 27 };

/** `\d` and the like. The capital letter is the complement. */
const SHORT_CLASSES: Record<string, string> = {
  d: "0-9",
  h: " \\t\\xa0\\u1680\\u180e\\u2000-\\u200a\\u202f\\u205f\\u3000",
  s: " \\t-\\r",
  v: `\\v\\f${LINE_END}`,
  w: "a-zA-Z0-9_",
};

/** Java's names for classes of ASCII characters, as in `\p{Alpha}`. */
const POSIX_CLASSES = new Map(
  Object.entries({
    Alnum: "a-zA-Z0-9",
    Alpha: "a-zA-Z",
    Blank: " \\t",
    Cntrl: "\\x00-\\x1f\\x7f",
    Digit: "0-9",
    Graph: "!-~",
    Lower: "a-z",
    Print: " -~",
    Punct: "!-\\/:-@\\[-`\\{-~",
    Space: " \\t-\\r",
    Upper: "A-Z",
    XDigit: "0-9a-fA-F",
  }),
);

function escapeCharacter(character: string): string {
  return escapeCode(character.codePointAt(0) ?? 0);
}

const escapeCode = (code: number): string => `\\u{${code.toString(16)}}`;

/** The ASCII letters of the range, in the opposite case. */
function swapAsciiCase([first, last]: Range): Range[] {
  const upper: Range = [Math.max(first, 0x41) + 0x20, Math.min(last, 0x5a) + 0x20];
  const lower: Range = [Math.max(first, 0x61) - 0x20, Math.min(last, 0x7a) - 0x20];
  return [upper, lower].filter(([from, to]) => from <= to);
}

/** An expression that matches one character of the set. */
function matchSet({ members, alternatives }: CharacterSet): string {
  return alternatives.length === 0 ? `[${members}]` : `(?:${[`[${members}]`, ...alternatives].join("|")})`;
}

const setFromPattern = (expression: string): CharacterSet => ({ members: "", alternatives: [expression] });

function complement(set: CharacterSet): CharacterSet {
  return setFromPattern(set.alternatives.length === 0 ? `[^${set.members}]` : `(?!${matchSet(set)})[^]`);
}

function intersect(a: CharacterSet, b: CharacterSet): CharacterSet {
  return setFromPattern(`(?=${matchSet(a)})${matchSet(b)}`);
}

/** Java writes `Is` before the name of a script, a category or a binary property. */
function translateProperty(name: string): string {
  const bare = name.replace(/^Is/, "").replace(/^script=/, "sc=");
  try {
    return new RegExp(`\\p{${bare}}`, "u").source;
  } catch {
    return `\\p{sc=${bare}}`;
  }
}

/** A recursive-descent translator of one pattern. `rest` is the text that it has not read yet. */
class Translator {
  constructor(
    private rest: string,
    private readonly flags: string,
    /** Whether ASCII letters are written out in both cases. */
    private readonly foldsCase: boolean,
  ) {}

  /** Consumes a match at the start of the remaining text. Returns its first group, or else the whole match. */
  private take(start: RegExp): string | undefined {
    const match = start.exec(this.rest);
    if (match) this.rest = this.rest.slice(match[0].length);
    return match?.[1] ?? match?.[0];
  }

  private rangeToSet(range: Range): CharacterSet {
    const ranges = [range, ...(this.foldsCase ? swapAsciiCase(range) : [])];
    return { members: ranges.map((ends) => ends.map(escapeCode).join("-")).join(""), alternatives: [] };
  }

  /** Reads one literal character, which may be escaped, and returns its code point. */
  private readCharacter(): number {
    const units = this.take(/^\\u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w|^\\u[\da-fA-F]{4}/);
    if (units !== undefined) return (JSON.parse(`"${units}"`) as string).codePointAt(0) ?? 0;
    const hex = this.take(/^\\[xu]\{([\da-fA-F]+)\}/) ?? this.take(/^\\x([\da-fA-F]{2})/);
    if (hex !== undefined) return parseInt(hex, 16);
    const octal = this.take(/^\\0([0-3][0-7]{2}|[0-7]{0,2})/);
    if (octal !== undefined) return parseInt(`0${octal}`, 8);
    const control = this.take(/^\\c(.)/s);
    if (control !== undefined) return control.charCodeAt(0) ^ 0x40;
    const named = CONTROL_CHARACTERS[this.take(/^\\([atnfre])/) ?? ""];
    if (named !== undefined) return named;
    const plain = this.take(/^\\([^a-zA-Z\d])/u) ?? this.take(/^[^\\]/u);
    if (plain !== undefined) return plain.codePointAt(0) ?? 0;
    throw new SyntaxError(this.rest === "" ? "a [ is not closed" : `the escape ${this.rest.slice(0, 2)} is unknown`);
  }

  /** Reads `\s`, `\P{Alpha}` and the like, if one comes next. */
  private readNamedClass(): CharacterSet | undefined {
    const written = this.take(/^\\([dhsvw]|p\{[^}]*\}|p[a-z])/i);
    if (written === undefined) return undefined;
    const letter = written.charAt(0);
    let name = written.slice(1).replace(/[{}]/g, "");
    if (this.foldsCase) name = name.replace(/^(Lower|Upper)$/, "Alpha").replace(/^(Is)?L[lut]$/, "LC");
    const members = SHORT_CLASSES[letter.toLowerCase()] ?? POSIX_CLASSES.get(name) ?? translateProperty(name);
    const set = { members, alternatives: [] };
    return letter === letter.toLowerCase() ? set : complement(set);
  }

  private readClassMember(): CharacterSet {
    const set = this.take(/^\[/) ? this.readBracketedClass() : this.readNamedClass();
    if (set) return set;
    const first = this.readCharacter();
    return this.rangeToSet([first, this.take(/^-(?![[\]])/) ? this.readCharacter() : first]);
  }

  /** Reads what follows a `[`. Members unite, `&&` intersects, and a leading `^` negates the result. */
  private readBracketedClass(): CharacterSet {
    const isNegated = this.take(/^\^/) !== undefined;
    const operands: CharacterSet[][] = [[]];
    // A `]` in first place is a member.
    do {
      if (this.take(/^&&(?!&)/)) operands.push([]);
      else if (this.rest.startsWith("&&")) throw new SyntaxError("&&& is ambiguous. Escape one of them");
      else operands.at(-1)?.push(this.readClassMember());
    } while (!this.take(/^\]/));
    if (operands.some((sets) => sets.length === 0)) throw new SyntaxError("&& needs characters on both sides");
    const unions = operands.map((sets) => ({
      members: sets.map(({ members }) => members).join(""),
      alternatives: sets.flatMap(({ alternatives }) => alternatives),
    }));
    const set = unions.reduce(intersect);
    return isNegated ? complement(set) : set;
  }

  private translateToken(): string {
    if (this.take(/^\(\?[a-zA-Z-]/)) throw new SyntaxError("the flags are i, m, s and u, as in (?i) at the very start");
    const sameInBoth = this.take(/^(?:\(\?<\w+>|\(\?<?[=!]|\(\?.|[()|*+?]|\{[\d,]*\}?|\\[bB]|\\[1-9]\d*|\\k<\w+>)/);
    if (sameInBoth !== undefined) return sameInBoth;
    const sequence = SEQUENCES[this.take(/^\\([AzZR])/) ?? ""];
    if (sequence !== undefined) return sequence;
    if (this.take(/^\./)) return this.flags.includes("s") ? "[^]" : `[^${LINE_END}]`;
    if (this.take(/^\^/)) return this.flags.includes("m") ? START_OF_ANY_LINE : "^";
    if (this.take(/^\$/)) return this.flags.includes("m") ? END_OF_ANY_LINE : END_OF_LAST_LINE;
    const set = this.take(/^\[/) ? this.readBracketedClass() : this.readNamedClass();
    if (set) return matchSet(set);
    const code = this.readCharacter();
    return this.foldsCase ? matchSet(this.rangeToSet([code, code])) : escapeCode(code);
  }

  translate(): string {
    let source = "";
    while (this.rest !== "") source += this.translateToken();
    return source;
  }
}

/**
 * Returns a RegExp with the global flag. Throws a SyntaxError for a pattern that is invalid or cannot be translated.
 */
export function compileJavaRegex(pattern: string): RegExp {
  const [lead = "", flags = ""] = /^\(\?([imsu]+)\)/.exec(pattern) ?? [];
  const unquoted = pattern
    .slice(lead.length)
    .replace(/\\Q(.*?)(?:\\E|$)|\\./gsu, (escape, quoted: string | undefined) =>
      quoted === undefined ? escape : Array.from(quoted, escapeCharacter).join(""),
    );
  // Without (?u), Java ignores the case of ASCII letters only, while JavaScript's `i` flag covers all letters. So ASCII
  // letters are written out in both cases, unless a back-reference needs the flag.
  const needsFlag = flags.includes("i") && (flags.includes("u") || /(?<!\\)(\\\\)*\\[1-9k]/.test(unquoted));
  const source = new Translator(unquoted, flags, flags.includes("i") && !needsFlag).translate();
  return new RegExp(source, needsFlag ? "giu" : "gu");
}
