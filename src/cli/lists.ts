// Code shared by the `recommend` and `similar` commands: it reads the flags that filter a top-N list, loads or trains
// the model, and turns a list into a DataFrame.
import { existsSync } from "node:fs";
import { RateloomError, invalid } from "../base/errors.js";
import { plural } from "../base/wording.js";
import { canonicalInteger } from "../columns/values.js";
import { isRemote } from "../files/remote/urls.js";
import type { DataFrame, Id, ListOptions, MemoryOptions, Model, ReadOptions } from "../index.js";
import { looksLikeModel } from "../recommender/container/container.js";
import { LIST_METHOD, METHODS } from "../recommender/methods/registry.js";
import { checkTop } from "../recommender/serving/list-options.js";
import { FEEDBACK_KINDS } from "../recommender/state/settings.js";
import type { SideName } from "../recommender/state/state.js";
import { FILE_FORMATS } from "../formats/reading/reader.js";
import type { ArgumentsOf, Flags } from "./arguments.js";
import type { Context } from "./context.js";
import { parseLogFlags } from "./input.js";
import type { RATINGS_READING } from "./input.js";
import { nameMethodsForLists } from "./method-help.js";
import { TITLES_FLAG } from "./titles.js";
import { FEEDBACK_FLAG, HALF_LIFE_FLAG } from "./train-flags.js";

export const LIST_FLAGS = {
  "top N": "the length of a list (default 10)",
  "allow IDS": "only these: ids separated by commas, a file with one on each line, or any table",
  "deny IDS": "none of these, given the same way",
  "min-count N": "only those with at least N ratings in training",
  ...TITLES_FLAG,
} satisfies Flags;

const ID_FILE_EXTENSION = new RegExp(`\\.(txt|tsv|${FILE_FORMATS.join("|")})(\\.(gz|zst|bz2|xz))?$`, "i");

/**
 * Expands the values of a flag such as --allow, each of which is an id or the path of a file of ids. The files are read
 * now. The returned function takes the model, because the model's ids decide which column of a file to use.
 */
export async function expandIds(
  entries: string[] | undefined,
  side: SideName,
  context: Context,
): Promise<(model: Model) => Id[] | undefined> {
  const { session } = context.engine.backend;
  const open = async (entry: string): Promise<(model: Model) => Id[]> => {
    // An id may itself be a URL, so a URL counts as a file of ids only if it has a table's extension.
    // An entry of only digits is always an id, even if a file has that name.
    if (isRemote(entry) ? ID_FILE_EXTENSION.test(entry) : !/^\d+$/.test(entry) && existsSync(entry)) {
      const { readIdFile } = await import("../datasets/id-lists.js");
      const { chooseIds } = await import("../datasets/id-choice.js");
      const file = await session.run(context.call, (job) => readIdFile(entry, side, session, job));
      return ({ state }) => chooseIds(file, (id) => state[`${side}s`].findRow(id) !== undefined, context.note);
    }
    // A mistyped path must not be mistaken for an id, or a deny list would deny nothing.
    if (ID_FILE_EXTENSION.test(entry))
      throw new RateloomError("NOT_FOUND", "cannot read: no such file or folder", { file: entry });
    return () => [entry];
  };
  const lists = entries && (await Promise.all(entries.map(open)));
  return (model) => lists?.flatMap((resolve) => resolve(model));
}

/** Checks the flags for a list of users or items (`side`). Returns a function from the model to the list's options. */
export async function readListOptions(
  args: ArgumentsOf<typeof LIST_FLAGS>,
  side: SideName,
  context: Context,
): Promise<(model: Model) => ListOptions> {
  const top = checkTop({ top: args.number("top") });
  const allow = await expandIds(args.list("allow"), side, context);
  const deny = await expandIds(args.list("deny"), side, context);
  const minCount = args.number("min-count");
  return (model) => ({ top, allow: allow(model), deny: deny(model), minCount });
}

/** Parses an id from the command line as an integer if it is one, so that it prints like the ids in the list. */
export function parseId(text: string): Id {
  return canonicalInteger(text) ?? text;
}

/** The flags that apply when a command is given ratings instead of a model. */
export const TRAINING_FLAGS = {
  "method NAME": `another method for lists: ${nameMethodsForLists(true)}`,
  ...FEEDBACK_FLAG,
  ...HALF_LIFE_FLAG,
} satisfies Flags;

export function isModel(path: string, { engine, call }: Context): Promise<boolean> {
  return engine.backend.session.run(call, (job) => looksLikeModel(path, job));
}

/** Loads the model at a path. If the path holds ratings, trains on them, by default with `LIST_METHOD`. */
export async function loadOrTrainModel(
  path: string,
  args: ArgumentsOf<typeof TRAINING_FLAGS & typeof RATINGS_READING>,
  reading: ReadOptions,
  context: Context,
): Promise<Model> {
  const { engine, call } = context;
  const method = args.choice("method", METHODS) ?? LIST_METHOD;
  const settings = { method, feedback: args.choice("feedback", FEEDBACK_KINDS), halfLife: args.number("half-life") };
  if (await isModel(path, context)) {
    const flag = (["method", "feedback", "half-life", "events", "session-column"] as const).find((name) =>
      args.has(name),
    );
    if (flag) throw invalid(`--${flag} decides how a model is trained, and ${path} is one already. Pass it to train.`);
    return engine.loadModel(path, call);
  }
  const ratings = await engine.readRatings(path, { ...call, ...reading, ...parseLogFlags(args), kind: "implicit" });
  const model = await engine.train(ratings, { ...call, ...settings });
  context.say(
    `trained on ${plural(model.info.ratings, "rating")}. To keep the model, use train --method ${method} --out.`,
  );
  return model;
}

/** Turns a ranked list into a frame. `constantColumns` repeat on every row, such as the user the list is for. */
export function buildListFrame(
  columns: readonly string[],
  constantColumns: object,
  list: readonly object[],
  { engine }: Context,
  { types = {}, offset = 0 }: Pick<MemoryOptions, "types"> & { offset?: number } = {},
): Promise<DataFrame> {
  const rows = list.map((entry, index): Record<string, unknown> => ({
    ...constantColumns,
    rank: offset + index + 1,
    ...entry,
  }));
  return engine.fromColumns(Object.fromEntries(columns.map((name) => [name, rows.map((row) => row[name])])), {
    types: { ...types, rank: "int", score: "float" },
  });
}
