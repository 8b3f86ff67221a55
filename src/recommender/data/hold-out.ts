// Holds events out of a log, and makes cases of them: a history, and the targets that its list should find.
import { at, prefixSums } from "../../base/collections.js";
import { sharedConcat } from "../../columns/shared.js";
import type { Lease } from "../../runtime/lease.js";
import type { BlockList, HoldOutRequest, SparseRows } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { BlockRequest, RemoteRatings } from "./remote-ratings.js";
import { countRows, cutByRows, mapSlices } from "./slices.js";
import type { RowSlice, RowSlices } from "./slices.js";

/** Each has a row for each case, from row 0 on. */
export interface Cases {
  histories: RowSlice;
  targets: RowSlice;
}

export type HoldOutPlan = Omit<HoldOutRequest, "rows" | "firstRow">;

/** Returns the cases in groups, and blocks of the events that are kept, for those of the users who have any. */
export async function holdOut(
  slices: RowSlices | RemoteRatings,
  plan: HoldOutPlan,
  lease: Lease,
  job: Job,
): Promise<{ kept: BlockList; keptUsers: Uint32Array; cases: Cases[] }> {
  const build: BlockRequest<"holdOut"> = (rows, firstRow) => ({ request: { ...plan, rows, firstRow } });
  const parts = await mapSlices(slices, "holdOut", build, { entryNanos: 20, lease }, job);
  const keptUsers = sharedConcat(
    Uint32Array,
    parts.map((part) => part.keptUsers),
  );
  const blocks = parts.filter((part) => part.keptUsers.length > 0).map((part) => part.kept);
  const toSlice = (rows: SparseRows): RowSlice => ({ firstRow: 0, rows });
  return {
    kept: { blocks },
    keptUsers,
    cases: parts
      .map(({ histories, targets }) => ({ histories: toSlice(histories), targets: toSlice(targets) }))
      .filter(({ histories }) => countRows(histories) > 0),
  };
}

/** Cuts cases into tasks of at most `mostCases`, which keep their rows' numbers. */
export function cutCases({ histories, targets }: Cases, mostCases: number): Cases[] {
  const targetSlices = cutByRows(targets, mostCases);
  return cutByRows(histories, mostCases).map((slice, index) => ({
    histories: slice,
    targets: at(targetSlices, index),
  }));
}

/** The histories of some tasks, numbered one after another from row 0. */
export function joinCases(tasks: readonly Cases[]): RowSlice[] {
  const starts = prefixSums(tasks.map(({ histories }) => countRows(histories)));
  return tasks.map(({ histories }, index) => ({ ...histories, firstRow: at(starts, index) }));
}
