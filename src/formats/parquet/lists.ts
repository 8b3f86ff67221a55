// A task for the pool: turns a column of lists, which a table stores as JSON texts, into the flat form that Parquet has.
import { sharedCopy } from "../../columns/shared.js";
import type { Column } from "../../columns/table.js";
import { chunkFromValues, columnValues } from "../../columns/values.js";
import { getLeafType } from "./metadata.js";
import type { LeafValues } from "./metadata.js";

/** Returns the elements of all lists as one chunk, with each list's length, or -1 for a null. */
export function flattenLists(column: Column): LeafValues {
  const lists = columnValues(column);
  const elements = lists.flatMap((list) => (Array.isArray(list) ? list : []));
  const { chunk, strings } = chunkFromValues(elements, getLeafType(column));
  const listLengths = sharedCopy(Int32Array.from(lists, (list) => (Array.isArray(list) ? list.length : -1)));
  return { chunks: [chunk], dictionary: strings ?? undefined, listLengths };
}
