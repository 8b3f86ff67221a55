// Left, semi, anti and mark joins with a residual condition, where equal keys alone do not decide whether a row has a
// match.
//
// 1. Number the left rows.
// 2. Run an inner join with the whole condition, and collect the numbers of the pairs that match.
// 3. Join the left rows to those pairs by row number, with the original kind of join.
import { at, prefixSums } from "../../base/collections.js";
import { rowCount } from "../../columns/table.js";
import type { Column, Table } from "../../columns/table.js";
import type { JoinKind } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { allRowNumbers } from "../../runtime/memory.js";
import { groupRows } from "./group.js";
import { buildOnColumns, probe } from "./join.js";
import { materialise, nameByPosition } from "./materialise.js";
import { Pipeline } from "./pipeline.js";
import { readColumn } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";

/** A column with each row's position in the table. */
export function numberRows(table: Table): Column {
  const rows = allRowNumbers(rowCount(table));
  const starts = prefixSums(table.lengths);
  const chunks = table.lengths.map((length, batch) => {
    const start = at(starts, batch);
    return { values: rows.subarray(start, start + length), min: start, max: start + length };
  });
  return { name: "", type: "int", chunks };
}

/**
 * Returns a pipeline over the left rows with the join of step 3 added. `matchPairs` adds the inner join of step 2 to a
 * pipeline, and returns the right row's number. In a left join, the returned `match` is that number too. In a mark
 * join, whose kind is "count", it is above zero for a row with a match.
 */
export async function joinByPairs(
  left: Table,
  kind: JoinKind,
  matchPairs: (pipeline: Pipeline) => Promise<TypedExpr>,
  job: Job,
): Promise<{ pipeline: Pipeline; match: TypedExpr }> {
  const row = readColumn(numberRows(left));
  const pairs = new Pipeline(left);
  const rightRow = await matchPairs(pairs);
  let matches: Table;
  if (kind === "left") {
    matches = await materialise(pairs, nameByPosition([row, rightRow]), job);
  } else {
    const { groups, keys } = await groupRows(pairs, [row], [], job);
    matches = await materialise(groups, nameByPosition(keys), job);
  }
  const pipeline = new Pipeline(left);
  // The matches are indexed by their first column, the left row's number.
  const built = await buildOnColumns(matches, 1, false, job);
  const { match, columns } = await probe(pipeline, [{ expr: row, nullsMatch: false }], built, kind, job);
  return { pipeline, match: columns[0]?.[1] ?? match };
}
