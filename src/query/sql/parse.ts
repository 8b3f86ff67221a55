import { parse } from "pgsql-ast-parser";
import type { Statement } from "pgsql-ast-parser";
import { RateloomError, messageOf } from "../../errors.js";
import { badQuery } from "../nodes.js";

/** Marks an integer that is too long for the parser's numbers, and so travels as a name. */
export const LONG_INTEGER = "#integer ";

const TOKEN =
  /--.*|\/\*[^]*?\*\/|'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[\p{L}_][\p{L}\p{N}_]*|\s+|<=>|[<>=!]=|<>|\|\||::|[^]/gu;

/** What the parser cannot read, by the word that starts it. */
const UNPARSED: Record<string, string> = {
  except: "EXCEPT; use NOT IN (SELECT …) or a left join",
  intersect: "INTERSECT; use IN (SELECT …)",
  natural: "NATURAL JOIN; name the keys with USING",
  qualify: "QUALIFY",
  window: "WINDOW",
  over: "a window function (OVER)",
  lateral: "LATERAL; put explode(…) in the select list",
  tablesample: "TABLESAMPLE",
  rollup: "ROLLUP",
  cube: "CUBE",
  pivot: "PIVOT",
  escape: "ESCAPE; a backslash escapes % and _",
  recursive: "WITH RECURSIVE",
};

export function unsupported(what: string): RateloomError {
  return new RateloomError("UNSUPPORTED", `this SQL is not supported: ${what}`);
}

function quoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** Respells Spark's dialect as PostgreSQL's, a token at a time. Names are quoted, so that they keep their case. */
function respell(sql: string): string[] {
  const tokens = Array.from(sql.matchAll(TOKEN), ([token]) => token);
  const words = tokens
    .map((token, index) => ({ word: token.toLowerCase(), index }))
    .filter(({ word }) => !/^(\s|--|\/\*)/.test(word));
  const closers: string[] = [];
  for (const [place, { word, index }] of words.entries()) {
    const token = tokens[index] ?? "";
    const before = words[place - 1]?.word;
    const after = words[place + 1]?.word;
    if ((word === "semi" || word === "anti") && after === "join")
      throw unsupported(`${word.toUpperCase()} JOIN; use ${word === "anti" ? "NOT " : ""}IN (SELECT …)`);
    if (word === "(") closers.push(before === "try_cast" ? "))" : ")");
    if (word === ")") tokens[index] = closers.pop() ?? ")";
    else if (word === "try_cast") tokens[index] = "try_cast(cast";
    else if (word === "==") tokens[index] = "=";
    // The parser would read `a-1` as a name and a number, and `a*-1` as one operator.
    else if (/^([-+*/%<>=]|[<>!]=|<>)$/.test(word)) tokens[index] = ` ${token} `;
    else if (word.startsWith("`")) tokens[index] = quoted(token.slice(1, -1).replaceAll("``", "`"));
    else if (/^\d{16,}$/.test(word) || /^[\d.]+e/.test(word)) tokens[index] = quoted(LONG_INTEGER + token);
    else if (/^[\p{L}_]/u.test(word) && (word === "user" || before === "." || /[^\w]/.test(word)))
      tokens[index] = quoted(token);
    else if (before === "as" && closers.length === 0 && /^[a-z_]/.test(word)) tokens[index] = quoted(token);
  }
  return tokens;
}

export function parseQuery(sql: string): Statement {
  const tokens = respell(sql);
  let statements: Statement[];
  try {
    statements = parse(tokens.join(""));
  } catch (error) {
    const known = tokens.map((token) => token.toLowerCase()).find((token) => Object.hasOwn(UNPARSED, token));
    if (known) throw unsupported(UNPARSED[known] ?? known);
    const near = /Unexpected \S+ token: "(.*)"\. Instead/.exec(messageOf(error))?.[1];
    throw badQuery(
      near === undefined
        ? "the SQL ends too early, or holds a character that SQL has no use for"
        : `the SQL has a syntax error at "${near}"`,
    );
  }
  const [statement] = statements;
  if (!statement || statements.length > 1) throw badQuery("give exactly one SQL statement");
  return statement;
}
