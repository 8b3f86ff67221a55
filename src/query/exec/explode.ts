// The explode operator: lists the elements of each list in the column's dictionary, and joins the rows to them.
import { spans } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { tuning } from "../../base/tuning.js";
import { stringBytes, stringCount } from "../../columns/strings.js";
import { elementType } from "../../columns/table.js";
import type { DataType, Field } from "../../columns/table.js";
import { tableFromBatches } from "../../runtime/batches.js";
import { sliceStrings } from "../../runtime/dictionaries.js";
import type { Job } from "../../runtime/job.js";
import { asKey } from "../functions/typed-expr.js";
import type { TypedExpr } from "../functions/typed-expr.js";
import type { PlanOf } from "../plan/plan.js";
import { buildOnColumns, probe } from "./join.js";
import type { Pipeline } from "./pipeline.js";

/** Joins each row with the elements of its list, and returns the columns for the element and its position. */
export async function explode(
  pipeline: Pipeline,
  { column: name, position, isOuter }: PlanOf<"explode">,
  job: Job,
): Promise<[string, TypedExpr][]> {
  const lists = pipeline.column(name);
  const { dictionary } = lists;
  const kind = elementType(lists.type as DataType);
  if (!kind || !dictionary) throw new RateloomError("INTERNAL", `${name} is no list`);
  const bytes = stringBytes(dictionary);
  const count = stringCount(dictionary);
  const requests = spans(count, Math.ceil((4 * tuning.batchRows * count) / bytes) || 1).map(([first, end]) => ({
    lists: sliceStrings(dictionary, first, end),
    first,
    kind,
  }));
  const parts = await job.map("listElements", requests, { nanos: 5 * bytes });
  const fields: Field[] = [
    { name: "list", type: "int" },
    { name, type: kind },
    ...(position === undefined ? [] : [{ name: position, type: "int" } as const]),
  ];
  const batches = parts.map((part) => ({
    length: part.lists.values.length,
    chunks: [{ chunk: part.lists }, part.values, { chunk: part.indexes }],
  }));
  const built = await buildOnColumns(
    await tableFromBatches(fields, batches, job, { allowsPlain: true }),
    1,
    false,
    job,
  );
  const keys = [{ expr: asKey(lists), nullsMatch: false }];
  return (await probe(pipeline, keys, built, isOuter ? "left" : "inner", job)).columns;
}
