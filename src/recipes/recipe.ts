// The steps that all recipes share: checking the arguments, opening the data set, and writing the results.
import { aPath, aString, anObject, checkThat } from "../base/checks.js";
import { Engine } from "../api/engine.js";
import { tryFolderTarget } from "../files/output/target.js";
import { RateloomError } from "../index.js";
import type { CallOptions, DataFrame, Dataset, ReadOptions, WriteOptions } from "../index.js";
import { checkOptions } from "../base/options.js";
import type { OptionChecks } from "../base/options.js";
import { WRITE_OPTIONS } from "../query/frame/actions.js";
import { CALL_OPTIONS, pickCallOptions } from "../runtime/call-options.js";
import { joinPath } from "../files/remote/urls.js";

export interface RecipeOptions extends CallOptions {
  read?: ReadOptions;
  write?: Pick<WriteOptions, "header" | "formulaGuard">;
}

export interface RecipeResult {
  /** Lines for people to read. */
  summary: string[];
  files: string[];
}

const anEngine = checkThat<Engine>("an engine, as createEngine gives one", (value) => value instanceof Engine);

/**
 * Checks a recipe's arguments and output folder before any work. `recipeChecks` covers the options that only it has.
 */
export async function checkRecipe<Options extends RecipeOptions>(
  name: string,
  { engine, out, options }: { engine: Engine; out: string; options: Options },
  recipeChecks: OptionChecks<Omit<Options, keyof RecipeOptions>>,
): Promise<Options> {
  const { note } = anEngine("engine", engine).backend.session;
  const checks = { ...recipeChecks, read: anObject, write: anObject, ...CALL_OPTIONS } as OptionChecks<Options>;
  const checked = checkOptions(name, options, checks, note);
  checkOptions("write", checked.write, WRITE_OPTIONS, note);
  await tryFolderTarget(aString("out", out), checked.signal);
  return checked;
}

/** Opens the data set, and throws if it lacks one of the named tables. */
export async function readTables<Name extends keyof Dataset>(
  engine: Engine,
  data: string,
  names: Name[],
  options: RecipeOptions,
): Promise<Dataset & Record<Name, DataFrame>> {
  const dataset = await engine.readDataset(aPath("data", data), { ...options.read, ...pickCallOptions(options) });
  const missing = names.filter((name) => !dataset[name]);
  if (missing.length === 0) return dataset as Dataset & Record<Name, DataFrame>;
  const message = `this recipe needs ${missing.join(" and ")}, and the data set has only ${Object.keys(dataset).join(", ")}. Use an edition that has them.`;
  throw new RateloomError("NOT_FOUND", message, { file: data });
}

/**
 * Computes every table before it writes one, so that a failure leaves no mix of old and new results. `tables` maps file
 * names to frames, and the result has each file's path and count of rows, in that order.
 */
export async function writeResults(
  out: string,
  tables: Record<string, DataFrame>,
  options: RecipeOptions,
): Promise<{ files: string[]; rows: number[] }> {
  const outputs = Object.entries(tables).map(([name, frame]) => [joinPath(out, name), frame.cache()] as const);
  const rows: number[] = [];
  for (const [, frame] of outputs) rows.push(await frame.count(pickCallOptions(options)));
  for (const [path, frame] of outputs) await frame.write(path, { ...options.write, ...pickCallOptions(options) });
  return { files: outputs.map(([path]) => path), rows };
}
