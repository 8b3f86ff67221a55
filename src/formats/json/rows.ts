// Parses byte ranges of JSON Lines into batches. The kernel converts scalars. It returns lists and mixed values as
// their JSON text, which tasks.ts converts.
import { at, sum } from "../../base/collections.js";
import { stringCount } from "../../columns/strings.js";
import { NO_STRINGS, elementType } from "../../columns/table.js";
import type { ScalarType } from "../../columns/table.js";
import type { LocalChunk } from "../../columns/values.js";
import type { ByteRange, Input } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { MapOptions } from "../../runtime/stage.js";
import type { Batch, StoredField } from "../typed/typed-reader.js";
import type * as Tasks from "./tasks.js";

export const TASKS = new URL("./tasks.js", import.meta.url);
export const NANOS_PER_BYTE = 2;

export interface JsonColumn extends StoredField {
  /** The column is read as text, but some of its values are not JSON strings. */
  isMixed?: boolean;
}

/**
 * Returns a batch for each piece, which is a byte range of a file. `isRegular` means that none of its lines is bad or
 * has a key twice. For each blank or bad line, `gaps` has the count of rows before it, which gives rows their line
 * numbers.
 */
export async function readRows(
  pieces: readonly { input: Input; range: ByteRange; isRegular: boolean }[],
  columns: readonly JsonColumn[],
  options: MapOptions,
  job: Job,
): Promise<(Batch & { gaps: Uint32Array })[]> {
  // Without a `kind`, the kernel returns the values as JSON text.
  const fields = columns.map(({ name, type, isMixed }) => ({
    name,
    kind: isMixed || elementType(type) ? undefined : (type as ScalarType),
  }));
  const results = await job.map(
    "readJsonLines",
    pieces.map((piece) => ({ ...piece, fields })),
    options,
  );
  const convertColumn = async (column: JsonColumn, index: number): Promise<LocalChunk[]> => {
    const parts = results.map((rows) => at(rows.columns, index)).map(([chunk, strings]) => ({ chunk, strings }));
    if (at(fields, index).kind) return parts;
    // The column is dictionary-coded JSON text, so each distinct text is converted only once.
    const texts = parts.map(({ strings }) => strings ?? NO_STRINGS);
    const nanos = 2000 * sum(texts.map(stringCount));
    const entries = await job.mapModule<typeof Tasks, "convertDictionary">(
      TASKS,
      "convertDictionary",
      texts.map((dictionary) => [dictionary, column]),
      { nanos },
    );
    return parts.map(({ chunk }, piece) => ({ chunk, strings: entries[piece] }));
  };
  const chunks = await Promise.all(columns.map(convertColumn));
  return results.map(({ length, gaps }, piece) => ({
    length,
    gaps,
    chunks: chunks.map((columnChunks) => at(columnChunks, piece)),
  }));
}
