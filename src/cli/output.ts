// The flags that say where a command's result goes and in what format, and the functions that write it there.
import { Writable } from "node:stream";
import { invalid } from "../base/errors.js";
import { chooseFormat } from "../formats/registry/extensions.js";
import { FILE_FORMATS } from "../formats/reading/reader.js";
import { FORMATS, listFormats } from "../formats/registry/formats.js";
import { checkFileTarget } from "../files/output/target.js";
import type { ChartKind, ChartOptions, DataFrame, FileFormat, WriteOptions } from "../index.js";
import type { ArgumentsOf, Flags } from "./arguments.js";
import { alignPairs } from "./command.js";
import type { Context } from "./context.js";

export const CSV_FLAGS = {
  "no-header": "CSV without the columns' names",
  "no-formula-guard": "CSV text that a spreadsheet would run, such as =1+2, gets no leading '",
} satisfies Flags;

export const FORMAT_FLAG = {
  "format NAME": `table, ${listFormats()} (default: table on a terminal, else csv)`,
} satisfies Flags;

export const WRITING = {
  "out PATH": "write here, in the format that its extension implies",
  ...FORMAT_FLAG,
  ...CSV_FLAGS,
} satisfies Flags;

/** The most rows that are shown as a table, unless --format is given. */
const TERMINAL_ROWS = 1000;

/** Where a result goes, and in what form. */
export interface Output {
  /** Without a path, the result goes to stdout. */
  path?: string;
  format: FileFormat | "table";
  isFormatGiven: boolean;
  csv?: WriteOptions;
  /** Present if the result is drawn. */
  chart?: ChartOptions;
}

/** Draws the result as this kind of chart, in its file or else as text. */
export function withChart(output: Output, kind: ChartKind | "auto" | undefined): Output {
  if (kind === undefined) return output;
  if (!output.chart && (output.path !== undefined || (output.isFormatGiven && output.format !== "table")))
    throw invalid("a chart goes to the terminal, or to a file that ends in .html or .svg");
  return { ...output, chart: { format: "text", ...output.chart, kind: kind === "auto" ? undefined : kind } };
}

export function csvOptions(args: ArgumentsOf<typeof CSV_FLAGS>): WriteOptions {
  return { header: !args.has("no-header"), formulaGuard: !args.has("no-formula-guard") };
}

/**
 * Chooses the format for a path, where undefined or "-" means stdout. A bad path throws, so call this before the work.
 */
export async function resolveOutputAt(
  givenPath: string | undefined,
  args: ArgumentsOf<typeof FORMAT_FLAG> | undefined,
  context: Context,
): Promise<Output> {
  const path = givenPath === "-" ? undefined : givenPath;
  const stdoutFormat = process.stdout.isTTY ? "table" : "csv";
  const givenFormat = args?.choice("format", ["table", ...FILE_FORMATS]);
  const drawing = givenFormat ? undefined : /\.(svg|html?)$/i.exec(path ?? "")?.[1];
  if (drawing) {
    const chart = { format: /svg/i.test(drawing) ? "svg" : "html" } as const;
    return { path: await context.willWrite(path), format: "csv", isFormatGiven: false, chart };
  }
  const format = path === undefined ? (givenFormat ?? stdoutFormat) : chooseFormat(path, givenFormat);
  return { path: await context.willWrite(path, false), format, isFormatGiven: givenFormat !== undefined };
}

/** Chooses where the summary of a saved model goes: to stdout, or to stderr if the model itself goes to stdout. */
export function resolveSummaryOutput(
  model: string | undefined,
  args: ArgumentsOf<typeof FORMAT_FLAG>,
  context: Context,
): Promise<Output> {
  const target = model === undefined ? undefined : checkFileTarget(model);
  return resolveOutputAt(
    target?.kind === "descriptor" && target.descriptor === 1 ? "/dev/stderr" : undefined,
    args,
    context,
  );
}

/** Like `resolveOutputAt`, for the path in --out, and with the CSV flags. */
export async function resolveOutput(args: ArgumentsOf<typeof WRITING>, context: Context): Promise<Output> {
  return { ...(await resolveOutputAt(args.text("out"), args, context)), csv: csvOptions(args) };
}

function createTextSink(take: (text: string) => void): Writable {
  return new Writable({
    write(bytes: Buffer, _, done) {
      take(bytes.toString());
      done();
    },
  });
}

/** Writes a frame to the output. */
export async function emit(
  frame: DataFrame,
  { path, format, isFormatGiven, csv, chart }: Output,
  context: Context,
): Promise<void> {
  if (chart) {
    const drawn = await frame.chart({ ...chart, ...context.call });
    return path === undefined ? context.print(drawn) : context.writeText(path, drawn);
  }
  const terminal = createTextSink((text) => context.print(text));
  if (format === "table") {
    let text = "";
    const to = path === undefined ? terminal : createTextSink((more) => (text += more));
    await frame.show(isFormatGiven ? Infinity : TERMINAL_ROWS, { ...context.call, to });
    if (path !== undefined) await context.writeText(path, text);
    return;
  }
  const isTerminal = path === undefined && process.stdout.isTTY;
  if (isTerminal && FORMATS[format].isBinary) throw invalid(`${format} is binary. Pass --out, or send it to a pipe.`);
  await frame.write(path ?? (isTerminal ? terminal : process.stdout), { ...context.call, ...csv, format });
}

/** Flattens nested objects into names such as `skipped_noAlias`. Arrays are left out. */
function flatten(record: object, prefix = ""): [string, unknown][] {
  return Object.entries(record).flatMap(([name, value]: [string, unknown]): [string, unknown][] => {
    if (value === undefined || Array.isArray(value)) return [];
    return typeof value === "object" && value ? flatten(value, `${prefix}${name}_`) : [[prefix + name, value]];
  });
}

export function toJsonText(value: unknown, indent?: number): string {
  // JSON.stringify refuses a bigint, and a float would round it. So each is wrapped in a marker that is then removed.
  const text = JSON.stringify(
    value,
    (_, part: unknown) => (typeof part === "bigint" ? { bigint: String(part) } : part),
    indent,
  );
  return `${text.replace(/\{\s*"bigint": ?"(-?\d+)"\s*\}/g, "$1")}\n`;
}

/** Writes a single record: as an object in JSON, as aligned names and values in a table, and otherwise as one row. */
export async function emitRecord(record: object, output: Output, context: Context): Promise<void> {
  const { path, format } = output;
  const entries = flatten(record);
  if (!["table", "json", "jsonl"].includes(format))
    return emit(await context.engine.fromRows([Object.fromEntries(entries)]), output, context);
  const formatRounded = (value: unknown): string =>
    String(typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(6)) : value);
  const text =
    format === "table"
      ? alignPairs(entries.map(([name, value]) => [name, formatRounded(value)]))
      : toJsonText(record, format === "json" ? 2 : undefined);
  if (path === undefined) context.print(text);
  else await context.writeText(path, text);
}
