// Half an iteration of ALS: cuts the rows of one side into tasks, which each solve and write only their own rows.
// A row's solution does not depend on its task, so the cuts may follow the count of threads.
import { at, sum } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import type { Equations, Factors, RowTerms } from "../../runtime/addon-types.js";
import type { Job, Request } from "../../runtime/job.js";
import { countFactorRows, sliceFactors } from "../data/dense.js";
import { ItemBlocks } from "../data/item-blocks.js";
import { countRows, cutByCost, cutEvenly, totalEntries } from "../data/slices.js";
import type { RowSlices } from "../data/slices.js";

/** A shorter task would spend much of its time on messages. */
const LEAST_TASK_NANOS = 0.5e6;
/** Threads get a second task only if each then still takes this long. */
const USUAL_TASK_NANOS = 2e6;
/** Tasks for each thread, at most. A task of items reads the factors of all users once, so there are fewer of those. */
const MOST_ROUNDS = { rows: 8, items: 4 };

export interface HalfStep {
  /** The ratings of the rows to solve: CSR slices, or for items the separately transposed blocks of users. */
  ratings: RowSlices | ItemBlocks;
  /** Gets the solutions. Conjugate gradient starts from what it holds. */
  out: Factors;
  /** The other side's factors. */
  fixed: Factors;
  equations: Equations;
  /** Prior means and weights that differ by row, for all rows of the side. */
  terms?: RowTerms;
  /** How a message names a row. */
  nameRow: (row: number) => string;
}

/** The terms of rows `from..to`. */
export function sliceTerms({ means, ownWeights, fixedWeights }: RowTerms, from: number, to: number): RowTerms {
  return { means: means && sliceFactors(means, from, to), ownWeights: ownWeights?.subarray(from, to), fixedWeights };
}

/** Solving a row takes about as long as summing this many more of its ratings would. */
function estimateRowCost(stride: number): number {
  return stride / 2;
}

export function estimateHalfStepNanos(ratings: number, rows: number, stride: number): number {
  return ((ratings + rows * estimateRowCost(stride)) * stride ** 2) / 50;
}

/**
 * Chooses the count of tasks for `nanos` of work: the same number for each thread, up to `mostRounds`, so that all end
 * together. Little work gets fewer tasks than there are threads.
 */
function countTasks(nanos: number, mostRounds: number, threads: number): number {
  const rounds = Math.min(mostRounds, Math.floor(nanos / (threads * USUAL_TASK_NANOS)));
  return Math.max(1, threads * rounds, Math.min(threads, Math.floor(nanos / LEAST_TASK_NANOS)));
}

export function singularSystem(name: string, { lambda, rank }: Equations): RateloomError {
  const cure =
    lambda === 0 ? "Set lambda above 0, such as 0.1, or lower the rank." : "Raise lambda, or scale the ratings down.";
  return new RateloomError(
    "SINGULAR",
    `the ratings of ${name} do not determine its ${rank} factors (a singular system). ${cure}`,
  );
}

export async function halfStep({ ratings, out, fixed, equations, terms, nameRow }: HalfStep, job: Job): Promise<void> {
  const { stride } = out;
  const rows = countFactorRows(out);
  const rowCost = estimateRowCost(stride);
  const entries = ratings instanceof ItemBlocks ? ratings.countBefore(rows) : totalEntries(ratings);
  const nanos = estimateHalfStepNanos(entries, rows, stride);
  const describeTask = (from: number, to: number): Omit<Request<"halfStep">, "rows"> => ({
    firstRow: from,
    fixed,
    equations,
    terms: terms && sliceTerms(terms, from, to),
    out: sliceFactors(out, from, to).values,
  });
  let tasks: { firstRow: number }[];
  // For each task, the row within it whose system was singular, if any.
  let singular: (number | undefined)[];
  if (ratings instanceof ItemBlocks) {
    const count = countTasks(nanos, MOST_ROUNDS.items, job.threads);
    const ranges = cutByCost(rows, count, (item) => ratings.countBefore(item) + rowCost * item);
    const requests = (tasks = ranges.map(([from, to]) => ({ ...describeTask(from, to), blocks: ratings.list })));
    singular = await job.map("solveItems", requests, { nanos });
  } else {
    const target = (entries + rowCost * sum(ratings.map(countRows))) / countTasks(nanos, MOST_ROUNDS.rows, job.threads);
    const slices = ratings.flatMap((slice) => cutEvenly(slice, target, rowCost));
    const requests = (tasks = slices.map((slice) => ({
      ...describeTask(slice.firstRow, slice.firstRow + countRows(slice)),
      rows: slice.rows,
    })));
    singular = await job.map("halfStep", requests, { nanos });
  }
  const failed = singular.findIndex((row) => row !== undefined);
  if (failed >= 0) throw singularSystem(nameRow(at(tasks, failed).firstRow + (singular[failed] ?? 0)), equations);
}
