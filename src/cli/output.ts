import { Writable } from "node:stream";
import { invalid } from "../arguments.js";
import { writeAtomically } from "../formats/output.js";
import { FILE_FORMATS } from "../formats/reader.js";
import { formatOfPath } from "../formats/write.js";
import type { DataFrame, FileFormat, WriteOptions } from "../index.js";
import { aligned } from "./command.js";
import type { Arguments, Flags } from "./arguments.js";
import type { Context } from "./context.js";

export const CSV_FLAGS: Flags = {
  "no-header": "CSV without the columns' names",
  "no-formula-guard": "CSV text that a spreadsheet would run, such as =1+2, gets no leading '",
};

export const FORMAT_FLAG: Flags = {
  "format NAME": "table, csv, json, jsonl, parquet or arrow (default: table on a terminal, else csv)",
};

export const WRITING: Flags = {
  "out PATH": "write here, in the format that its extension implies",
  ...FORMAT_FLAG,
  ...CSV_FLAGS,
};

/** Rows that a terminal gets unless --format is given. */
const TERMINAL_ROWS = 1000;

export function csvOptions(args: Arguments): WriteOptions {
  return { header: !args.has("no-header"), formulaGuard: !args.has("no-formula-guard") };
}

export function formatOf(args: Arguments, out: string | undefined): FileFormat | "table" {
  const fallback = out === undefined ? (process.stdout.isTTY ? "table" : "csv") : (formatOfPath(out) ?? "csv");
  return args.choice("format", ["table", ...FILE_FORMATS]) ?? fallback;
}

export function outPath(args: Arguments): string | undefined {
  return args.text("out") === "-" ? undefined : args.text("out");
}

function textSink(take: (text: string) => void): Writable {
  return new Writable({
    write(bytes: Buffer, _, done) {
      take(bytes.toString());
      done();
    },
  });
}

export async function emit(
  frame: DataFrame,
  args: Arguments,
  context: Context,
  out: string | undefined,
): Promise<void> {
  const format = formatOf(args, out);
  const terminal = textSink((text) => context.print(text));
  if (format === "table") {
    let text = "";
    await frame.show(args.has("format") ? Infinity : TERMINAL_ROWS, {
      ...context.call,
      to: out === undefined ? terminal : textSink((more) => (text += more)),
    });
    if (out !== undefined) await writeAtomically(out, (write) => write(text));
    return;
  }
  const isTerminal = out === undefined && process.stdout.isTTY;
  if (isTerminal && (format === "parquet" || format === "arrow"))
    throw invalid(`${format} is binary. Pass --out, or send it to a pipe.`);
  await frame.write(out ?? (isTerminal ? terminal : process.stdout), { ...context.call, ...csvOptions(args), format });
}

function flatten(record: object, prefix = ""): [string, unknown][] {
  return Object.entries(record).flatMap(([name, value]: [string, unknown]): [string, unknown][] => {
    if (value === undefined || Array.isArray(value)) return [];
    return typeof value === "object" && value ? flatten(value, `${prefix}${name}_`) : [[prefix + name, value]];
  });
}

export function toJsonText(value: unknown, indent?: number): string {
  // Marked, so that a long integer can be written as a number without passing through a float.
  const text = JSON.stringify(
    value,
    (_, part: unknown) => (typeof part === "bigint" ? { bigint: String(part) } : part),
    indent,
  );
  return `${text.replace(/\{\s*"bigint": ?"(-?\d+)"\s*\}/g, "$1")}\n`;
}

/** One result with named parts: an object in JSON, a list on a terminal, and otherwise one row. */
export async function emitRecord(
  record: object,
  args: Arguments,
  context: Context,
  out: string | undefined,
): Promise<void> {
  const format = formatOf(args, out);
  const entries = flatten(record);
  if (!["table", "json", "jsonl"].includes(format))
    return emit(await context.engine.fromRows([Object.fromEntries(entries)]), args, context, out);
  const shown = (value: unknown): string =>
    String(typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(6)) : value);
  const text =
    format === "table"
      ? aligned(entries.map(([name, value]) => [name, shown(value)]))
      : toJsonText(record, format === "json" ? 2 : undefined);
  if (out === undefined) context.print(text);
  else await writeAtomically(out, (write) => write(text));
}
