// Parses SQL text into a syntax tree with the parser in `native/sql`, and turns its faults into errors.
import { RateloomError } from "../../base/errors.js";
import type { SqlFault, SqlItem, SqlParse, SqlPlace, SqlStatement } from "../../runtime/addon-types.js";
import { addon } from "../../runtime/addon.js";
import type { Dialect } from "../../runtime/session.js";
import { badQuery } from "../plan/nodes.js";

export function appendPosition(message: string, place: SqlPlace | null | undefined): string {
  return place && place.line > 0 ? `${message} (line ${place.line}, column ${place.column})` : message;
}

export function unsupported(what: string, place?: SqlPlace | null): RateloomError {
  return new RateloomError("UNSUPPORTED", appendPosition(`this SQL is not supported: ${what}`, place));
}

function faultToError({ kind, message, place }: SqlFault): RateloomError {
  switch (kind) {
    case "syntax":
      return badQuery(appendPosition(`the SQL has a syntax error: ${message}`, place));
    case "invalid":
      return badQuery(appendPosition(message, place));
    case "unsupported":
      return unsupported(message, place);
    case "limit":
      return new RateloomError("LIMIT", appendPosition(message, place));
  }
}

/** Throws for a result that the caller did not ask for: a fault in the SQL, or else the wrong kind of tree. */
function refuse(parsed: SqlParse): never {
  throw parsed.kind === "fault"
    ? faultToError(parsed.fault)
    : new RateloomError("INTERNAL", `the parser gave a ${parsed.kind}`);
}

/** Parses one statement or several. */
export function parseScript(text: string, dialect: Dialect): SqlStatement[] {
  const parsed = addon().parseScript({ text, isSpark: dialect === "spark" });
  return parsed.kind === "script" ? parsed.statements : refuse(parsed);
}

/** Parses one entry of a select list. */
export function parseItem(text: string, dialect: Dialect): SqlItem {
  const parsed = addon().parseSelectItem({ text, isSpark: dialect === "spark" });
  return parsed.kind === "item" ? parsed.item : refuse(parsed);
}
