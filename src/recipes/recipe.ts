// What the recipes share.
import { join } from "node:path";
import { RateloomError } from "../index.js";
import type { CallOptions, DataFrame, Dataset, Engine, ReadOptions, WriteOptions } from "../index.js";

export interface RecipeOptions extends CallOptions {
  read?: ReadOptions;
  write?: Pick<WriteOptions, "header" | "formulaGuard">;
}

export interface RecipeResult {
  /** Lines for people to read. */
  summary: string[];
  files: string[];
}

export function callOf({ signal, onProgress }: CallOptions): CallOptions {
  return { signal, onProgress };
}

/** Some results are written by this process, so the folder must be one of its machine. */
export function requireLocalFolder(out: string): void {
  if (/^\w{2,}:\/\//.test(out))
    throw new RateloomError(
      "UNSUPPORTED",
      "a recipe writes to a local or shared folder. Name one, and copy it afterwards.",
      { file: out },
    );
}

/** The data set, which must have the named tables. */
export async function readTables<Name extends keyof Dataset>(
  engine: Engine,
  data: string,
  names: Name[],
  options: RecipeOptions,
): Promise<Dataset & Record<Name, DataFrame>> {
  const dataset = await engine.readDataset(data, { ...options.read, ...callOf(options) });
  const missing = names.filter((name) => !dataset[name]);
  if (missing.length === 0) return dataset as Dataset & Record<Name, DataFrame>;
  const message = `this recipe needs ${missing.join(" and ")}, and the data set has only ${Object.keys(dataset).join(", ")}. Its --help shows an edition that suits it.`;
  throw new RateloomError("NOT_FOUND", message, { file: data });
}

/** Computes every table before it writes one, so that a failure leaves no mix of old and new results. */
export async function writeResults(
  out: string,
  tables: Record<string, DataFrame>,
  options: RecipeOptions,
): Promise<{ files: string[]; rows: number[] }> {
  requireLocalFolder(out);
  const held = Object.entries(tables).map(([name, frame]) => [join(out, name), frame.cache()] as const);
  const rows: number[] = [];
  for (const [, frame] of held) rows.push(await frame.count(callOf(options)));
  for (const [path, frame] of held) await frame.write(path, { ...options.write, ...callOf(options) });
  return { files: held.map(([path]) => path), rows };
}
