// Flags that `recommend` and `similar` share.
import { existsSync, readFileSync } from "node:fs";
import { RateloomError, fileError } from "../errors.js";
import { canonicalInteger } from "../columns/values.js";
import type { DataFrame, Id, ListOptions } from "../index.js";
import type { Arguments, Flags } from "./arguments.js";
import type { Context } from "./context.js";
import { TITLES_FLAG } from "./input.js";

export const LIST_FLAGS: Flags = {
  "top N": "the length of a list (default 10)",
  "allow IDS": "only these: ids separated by commas, or a file with one on each line",
  "deny IDS": "none of these, given the same way",
  "min-count N": "only those with at least N ratings in training",
  ...TITLES_FLAG,
};

function idsIn(path: string): string[] {
  try {
    const bytes = readFileSync(path);
    const lines = bytes.toString(bytes[0] === 0xff ? "utf16le" : "utf8").split(/[\r\n]+/);
    return lines
      .map((line) =>
        line
          .trim()
          .replace(/[,;\t].*/, "")
          .replace(/^"(.*)"$/, "$1"),
      )
      .filter((id) => id !== "");
  } catch (error) {
    throw fileError("read", path, error);
  }
}

function idList(args: Arguments, name: string): Id[] | undefined {
  return args.list(name)?.flatMap((entry) => {
    if (!/^\d+$/.test(entry) && existsSync(entry)) return idsIn(entry);
    // A mistyped path must not pass for an id, or a deny list would deny nothing.
    if (/\.(txt|csv|tsv)$/i.test(entry))
      throw new RateloomError("NOT_FOUND", "cannot read: no such file or folder", { file: entry });
    return [entry];
  });
}

export function listOptions(args: Arguments): ListOptions {
  return {
    top: args.number("top"),
    allow: idList(args, "allow"),
    deny: idList(args, "deny"),
    minCount: args.number("min-count"),
  };
}

/** An id from the command line, typed as the list's own ids would print it. */
export function typedId(text: string): Id {
  return canonicalInteger(text) ?? text;
}

/** A ranked list as a frame. `owner` is whom it is for, if anyone. */
export function listFrame(
  columns: readonly string[],
  owner: object,
  list: readonly object[],
  { engine }: Context,
): Promise<DataFrame> {
  const rows = list.map((entry, place): Record<string, unknown> => ({ ...owner, rank: place + 1, ...entry }));
  return engine.fromColumns(Object.fromEntries(columns.map((name) => [name, rows.map((row) => row[name])])), {
    types: { rank: "int", score: "float" },
  });
}
