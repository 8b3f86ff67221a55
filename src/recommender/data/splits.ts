// Splits ratings into a training part and a held-out part: at random, by user, by time, by each user's last rating,
// by a list of pairs, or into folds.
//
// A random draw depends only on the seed and the row's number, so a split is the same at any count of threads.
import { checkChoice, checkInteger, checkSeed, checkShare } from "../../base/checks.js";
import { at, prefixSums, range } from "../../base/collections.js";
import { invalid } from "../../base/errors.js";
import { option } from "../../base/wording.js";
import type { Column, Table } from "../../columns/table.js";
import { DataFrame } from "../../query/frame/frame.js";
import { col } from "../../query/functions/core.js";
import { withLineage } from "../../query/plan/lineage.js";
import { pickCallOptions } from "../../runtime/call-options.js";
import type { CallOptions } from "../../runtime/call-options.js";
import type { Job } from "../../runtime/job.js";
import { alignedArray } from "../../runtime/memory.js";
import { getRemote, requireLocal } from "../state/remote.js";
import { splitAndDeal } from "./dealt-frames.js";
import { IdSet } from "./ids.js";
import { checkRatings, checkTimedRatings, selectRoles } from "./ratings.js";
import { SPLITS, recordSplit } from "./split-origin.js";
import { splitByTime } from "./time-split.js";
import { readDays } from "./times.js";

export interface SplitOptions extends CallOptions {
  /** The share that is held out. The default is 0.2. */
  holdout?: number;
  /**
   * "user" holds out that share of each user's ratings, never all. "time" holds out the latest, and "last" each user's
   * last. The default is "random".
   */
  by?: (typeof SPLITS)[number];
  /** Splits by time, and holds out all from this moment on: a date such as "2011-10-01", in UTC, or a number as the column has them. */
  cutoff?: Date | string | number;
  /** Holds out exactly these user-item pairs instead, as Netflix's probe list does. */
  probe?: DataFrame;
  /** Whether the parts keep the column time, as a half-life and "next" need. Those of "time" and "last" always do. */
  keepTime?: boolean;
  seed?: number;
}

export type Split = [training: DataFrame, held: DataFrame];

export type FoldOptions = Pick<SplitOptions, "seed" | "keepTime"> & CallOptions;

function listOptionalRoles({ keepTime }: FoldOptions): ("rating" | "time")[] {
  return keepTime ? ["rating", "time"] : ["rating"];
}

/** A uniform draw in [0, 1), hashed from the seed and the row's number. */
function drawUniform(seed: number, row: number): number {
  let bits = Math.imul(row ^ Math.imul(seed + 1, 0x9e3779b9), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 15), 0x2c1b3c6d);
  bits = Math.imul(bits ^ (bits >>> 12), 0x297a2d39);
  return ((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32;
}

/** A table of ratings in memory, with each row's user as a number below `userCount`, batch by batch. */
interface NumberedRows {
  table: Table;
  batches: Uint32Array[];
  userCount: number;
}

/** Says of each row in turn, given its user and its number, whether it is held out. */
type Chooser = (user: number, row: number) => boolean;

/** Calls `visit` with each row in turn: its user, its number in the table, its batch and its place in that. */
async function visitRows(
  { batches }: NumberedRows,
  visit: (user: number, row: number, batch: number, place: number) => void,
  job: Job,
): Promise<void> {
  let row = 0;
  for (const [batch, users] of batches.entries()) {
    await job.inPieces(users.length, (from, to) => {
      for (let place = from; place < to; place++) visit(users[place] ?? 0, row++, batch, place);
    });
  }
}

/**
 * Chooses a share of each user's ratings, but never all. This is selection sampling (Knuth's Algorithm S), for all
 * users in one pass: a rating is held out with the probability (the user's ratings still to hold out) / (those still to
 * visit).
 */
async function chooseShare(rows: NumberedRows, holdout: number, seed: number, job: Job): Promise<Chooser> {
  const unvisited = new Uint32Array(rows.userCount);
  await visitRows(rows, (user) => (unvisited[user] = (unvisited[user] ?? 0) + 1), job);
  const toHoldOut = unvisited.map((ratingCount) => Math.min(ratingCount - 1, Math.round(ratingCount * holdout)));
  return (user, row) => {
    const isHeld = drawUniform(seed, row) * (unvisited[user] ?? 0) < (toHoldOut[user] ?? 0);
    unvisited[user] = (unvisited[user] ?? 0) - 1;
    toHoldOut[user] = (toHoldOut[user] ?? 0) - Number(isHeld);
    return isHeld;
  };
}

/** Chooses each user's last rating, unless it is their only one. Of equal times, the later row is the later. */
async function chooseLast(rows: NumberedRows, job: Job): Promise<Chooser> {
  const { time } = checkTimedRatings(rows.table);
  const days = time ? await readDays(time, undefined, job) : [];
  const counts = new Uint32Array(rows.userCount);
  const lastRows = new Float64Array(rows.userCount);
  const lastDays = new Float64Array(rows.userCount).fill(-Infinity);
  const visit = (user: number, row: number, batch: number, place: number): void => {
    const day = days[batch]?.[place] ?? 0;
    counts[user] = (counts[user] ?? 0) + 1;
    if (day < (lastDays[user] ?? 0)) return;
    lastDays[user] = day;
    lastRows[user] = row;
  };
  await visitRows(rows, visit, job);
  return (user, row) => lastRows[user] === row && counts[user] !== 1;
}

/** Splits by a rule that looks at each user's rows together. */
async function splitByUser(
  ratings: DataFrame,
  choose: (rows: NumberedRows) => Promise<Chooser>,
  job: Job,
): Promise<Split> {
  const table = await ratings.backend.gather(ratings.plan, job);
  const { user, count } = checkRatings(table);
  const { ids, lookup } = await IdSet.fromColumn(user, job);
  const requests = user.chunks.map(({ values }) => ({ ids: values, lookup }));
  const rows = { table, batches: await job.map("findIds", requests, { nanos: 3 * count }), userCount: ids.count };
  const isHeld = await choose(rows);
  const allFlags = alignedArray(Uint8Array, count);
  const starts = prefixSums(table.lengths);
  const held = table.lengths.map((_, batch) => allFlags.subarray(starts[batch], starts[batch + 1]));
  await visitRows(rows, (user, row, batch, place) => (at(held, batch)[place] = Number(isHeld(user, row))), job);
  const flags: Column = { name: "held#", type: "boolean", chunks: held.map((values) => ({ values, min: 0, max: 1 })) };
  const flagged = new DataFrame(
    withLineage({ kind: "table", table: { ...table, columns: [...table.columns, flags] } }, ratings.plan),
    ratings.backend,
  );
  return [flagged.where(col(flags.name).not()).drop(flags.name), flagged.where(col(flags.name)).drop(flags.name)];
}

export async function splitRatings(frame: DataFrame, options: SplitOptions, job: Job): Promise<Split> {
  const { cutoff } = options;
  const by = checkChoice("the split", options.by ?? (cutoff === undefined ? "random" : "time"), SPLITS);
  const seed = checkSeed(options.seed);
  requireLocal(frame.backend, { [option("by", by)]: by === "user" || by === "last" });
  const ratings = selectRoles(
    frame,
    by === "time" || by === "last" ? ["user", "item", "time"] : ["user", "item"],
    listOptionalRoles(options),
  );
  if (options.probe) {
    if (options.by ?? options.holdout ?? cutoff)
      throw invalid("a probe list says itself what is held out, so it takes no share and no other split");
    const all = ratings.cache();
    const probe = selectRoles(options.probe, ["user", "item"]).cache();
    return [all.join(probe, ["user", "item"], "anti").cache(), all.join(probe, ["user", "item"], "semi").cache()];
  }
  if (cutoff !== undefined && by !== "time")
    throw invalid(`${option("cutoff")} is for a split by time, and not by ${by}`);
  if (options.holdout !== undefined && (by === "last" || cutoff !== undefined))
    throw invalid(
      `${by === "last" ? option("by", by) : option("cutoff")} says itself what is held out, so it takes no ${option("holdout")}`,
    );
  const holdout = checkShare("holdout", options.holdout ?? 0.2);
  const splitters = {
    // On this machine, a random split also sorts the training rows into buckets of users while it reads them.
    random: () =>
      getRemote(frame.backend)
        ? ratings.randomSplit([1 - holdout, holdout], { ...pickCallOptions(options), seed })
        : splitAndDeal(ratings, holdout, seed, job),
    user: () => splitByUser(ratings, (rows) => chooseShare(rows, holdout, seed, job), job),
    last: () => splitByUser(ratings, (rows) => chooseLast(rows, job), job),
    time: () => splitByTime(ratings.cache(), { holdout, cutoff }, job),
  };
  return recordSplit<Split>(await splitters[by](), by, frame);
}

/** Makes the splits of k-fold cross-validation: each random part is held out once. */
export async function foldRatings(frame: DataFrame, folds: number, options: FoldOptions): Promise<Split[]> {
  const weights = range(checkInteger("folds", folds, 2, 100)).map(() => 1);
  const parts = await selectRoles(frame, ["user", "item"], listOptionalRoles(options)).randomSplit(weights, {
    ...pickCallOptions(options),
    seed: options.seed,
  });
  const joinOthers = (heldOut: DataFrame): DataFrame =>
    parts.filter((part) => part !== heldOut).reduce((all, part) => all.union(part));
  return parts.map((heldOut) => recordSplit<Split>([joinOthers(heldOut), heldOut], "random", frame));
}
