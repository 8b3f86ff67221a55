// Turns rows of expressions, as in SQL's VALUES, into a plan: a stored table if all are plain literals, and otherwise a
// union of one-row projections.
import { at, range, spans } from "../../base/collections.js";
import { encodeStrings } from "../../columns/strings.js";
import type { Column } from "../../columns/table.js";
import { chunkFromValues } from "../../columns/values.js";
import { tuning } from "../../base/tuning.js";
import type { Node } from "./nodes.js";
import { project } from "./plan.js";
import type { Plan } from "./plan.js";
import { unionAll } from "./sets.js";
import { isRounded } from "./decimals.js";

/** One row without columns: the input of a SELECT that has no FROM. */
export const ONE_ROW: Plan = { kind: "table", table: { columns: [], lengths: [1] } };

/** Stores the values as a column. Returns undefined unless all are literals that need no cast. */
function storeLiterals(name: string, nodes: readonly Node[]): Column | undefined {
  const literals = nodes.filter((node) => node.kind === "literal");
  const types = [...new Set(literals.map(({ type }) => type))].filter((type) => type !== "null").sort();
  const [type, secondType] = types.join() === "float,int" ? (["float"] as const) : types;
  if (literals.length < nodes.length || !type || secondType || literals.some(isRounded)) return undefined;
  const batches = spans(nodes.length, tuning.batchRows).map((span) =>
    literals.slice(...span).map(({ value }) => value),
  );
  if (type !== "text") return { name, type, chunks: batches.map((values) => chunkFromValues(values, type).chunk) };
  const texts = [...new Set(batches.flat())].filter((value) => typeof value === "string");
  // A dictionary is sorted by its UTF-8 bytes.
  texts.sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
  const codes = new Map<unknown, number>(texts.map((text, code) => [text, code]));
  const chunks = batches.map(
    (values) =>
      chunkFromValues(
        values.map((value) => codes.get(value)),
        "int",
      ).chunk,
  );
  return { name, type, chunks, dictionary: encodeStrings(texts) };
}

/** Needs at least one row. The expressions must not read columns. */
export function planLiteralTable(names: readonly string[], rows: readonly (readonly Node[])[]): Plan {
  const columns = range(names.length).flatMap(
    (index) =>
      storeLiterals(
        at(names, index),
        rows.map((row) => at(row, index)),
      ) ?? [],
  );
  const lengths = spans(rows.length, tuning.batchRows).map(([start, end]) => end - start);
  if (columns.length === names.length) return { kind: "table", table: { columns, lengths } };
  return unionAll(
    rows.map((row) =>
      project(
        ONE_ROW,
        names.map((name, index) => ({ name, node: at(row, index) })),
      ),
    ),
  );
}
