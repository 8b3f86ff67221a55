// Splits ratings by time: it holds out the latest share of them, or all from a cut-off on.
import { at, bisect, sum } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { option, plural } from "../../base/wording.js";
import { hasNulls } from "../../columns/table.js";
import type { Column } from "../../columns/table.js";
import { columnValues } from "../../columns/values.js";
import type { Scalar } from "../../columns/values.js";
import { EPOCH_SECONDS, EPOCH_UNITS } from "../../formats/roles/looks.js";
import type { DataFrame } from "../../query/frame/frame.js";
import { col, count, when } from "../../query/functions/core.js";
import type { Expr } from "../../query/plan/expression.js";
import type { Job } from "../../runtime/job.js";
import { convertToDays, readDays } from "./times.js";

type Cutoff = Date | string | number;

/** A time this many days before the cut-off, which is under a millisecond, is the cut-off itself but for rounding. */
const ROUNDING_DAYS = 1e-9;

/**
 * The units, as ticks in a second, that a sorted column of numbers uses. Empty unless most of the numbers look like
 * recent times since 1970. Zeros stand for missing times.
 */
function findUnits({ type, chunks }: Column): number[] {
  if (type !== "int" && type !== "float") return [];
  const countBelow = (bound: number): number =>
    sum(chunks.map(({ values }) => bisect(values.length, (row) => at<number | bigint>(values, row) < bound)));
  const counts = EPOCH_UNITS.map(
    (unit) => countBelow(unit * EPOCH_SECONDS.most) - countBelow(unit * EPOCH_SECONDS.least),
  );
  const others = countBelow(Infinity) - countBelow(1) - sum(counts);
  return others > sum(counts) / 10 ? [] : EPOCH_UNITS.filter((_, index) => at(counts, index) > 0);
}

/**
 * An expression for the time in seconds, whichever unit each row has. Its thresholds are those of `to_days` in the
 * kernels.
 */
function convertToSeconds(): Expr {
  const time = col("time");
  return when(time.gt(1e17), time.div(1e9))
    .when(time.gt(1e14), time.div(1e6))
    .when(time.gt(1e11), time.div(1e3))
    .otherwise(time.div(1));
}

/** The count of the sorted, distinct times that lie before the cut-off. */
async function countEarlier(times: Column, cutoff: Cutoff, isInSeconds: boolean, job: Job): Promise<number> {
  const countBelow = (chunks: readonly ArrayLike<number | bigint>[], bound: number): number =>
    sum(chunks.map((values) => bisect(values.length, (row) => (values[row] ?? 0) < bound)));
  if (typeof cutoff === "number" && !isInSeconds && (times.type === "int" || times.type === "float"))
    return countBelow(
      times.chunks.map(({ values }) => values),
      cutoff,
    );
  const origin = convertToDays("cutoff", cutoff);
  return countBelow(await readDays(times, { origin, latest: 0 }, job), -ROUNDING_DAYS);
}

/** The count of the distinct times that stay in training, if at most a share of the ratings is held out. */
function countKept(counts: readonly number[], holdout: number): number {
  let kept = counts.length;
  for (let room = holdout * sum(counts); kept > 1 && at(counts, kept - 1) <= room; kept--) room -= at(counts, kept - 1);
  if (kept < counts.length || kept === 0) return kept;
  const problem =
    kept === 1
      ? "all times are equal, so no rating is later than another. Give real times"
      : `the latest time alone has ${plural(at(counts, kept - 1), "rating")}, which is more than the share to hold out. Hold out more`;
  throw new RateloomError("BAD_INPUT", `${problem}, or split at random or by user.`, { column: "time" });
}

/**
 * Holds out the latest ratings. Ratings with the same time stay together, so at most the wanted share is held out.
 * `inOneUnit` replaces the column of times in a second attempt, if they turn out to have mixed units.
 */
export async function splitByTime(
  ratings: DataFrame,
  { holdout, cutoff }: { holdout: number; cutoff?: Cutoff },
  job: Job,
  inOneUnit?: Expr,
): Promise<[DataFrame, DataFrame]> {
  const time = inOneUnit ?? col("time");
  const distinctTimes = ratings.groupBy({ time }).agg({ rows: count() }).orderBy("time").cache();
  const [times, sizes] = (await ratings.backend.gather(distinctTimes.plan, job)).columns as [Column, Column];
  const need = "a split by time needs a date, a time or a number in every row of the column time";
  if (times.type === "text") {
    const cure = `To find the first row that has none, pass ${option("types", { time: "timestamp" })}; for dates such as 01/02/2005, ${option("dateOrder")}. If no row is in a form that is read, convert them in a query, with to_timestamp.`;
    throw new RateloomError("BAD_INPUT", `${need}, and it holds text. ${cure}`, { column: "time" });
  }
  if (hasNulls(times))
    throw new RateloomError("BAD_INPUT", `${need}, and some have none. Fill those in, or filter them out first.`, {
      column: "time",
    });
  if (!inOneUnit && findUnits(times).length > 1) {
    job.note("the times are in several units, such as seconds and milliseconds. Each is read by its size.");
    return splitByTime(ratings, { holdout, cutoff }, job, convertToSeconds());
  }
  const counts = sizes.chunks.flatMap(({ values }) => Array.from<number | bigint, number>(values, Number));
  const kept =
    cutoff === undefined ? countKept(counts, holdout) : await countEarlier(times, cutoff, inOneUnit !== undefined, job);
  if (cutoff !== undefined && (kept === 0 || kept === counts.length))
    throw new RateloomError(
      "BAD_INPUT",
      `every rating lies ${kept === 0 ? "at or after" : "before"} the cut-off. Pass a ${option("cutoff")} within the ratings' times.`,
      { column: "time" },
    );
  const cut = await ratings.backend.gather(
    { kind: "limit", input: distinctTimes.plan, count: 1, offset: Math.max(kept - 1, 0) },
    job,
  );
  const isTraining = time.lte((columnValues(at(cut.columns, 0))[0] ?? null) as Scalar);
  return [ratings.where(isTraining), ratings.where(isTraining.not())];
}
