// Opens Arrow IPC files, which are loaded whole. They are decoded in a child process: on damaged bytes the library can
// ask V8 for an array so large that the whole process ends, which no worker thread can contain.
import { types } from "node:util";
import { hasMethods } from "../../base/checks.js";
import { at, groupByWeight, prefixSums, sum } from "../../base/collections.js";
import type { Field } from "../../columns/table.js";
import { invalid } from "../../base/errors.js";
import { copyInPieces } from "../../runtime/batches.js";
import { callIsolated } from "../../runtime/isolate.js";
import type { Job } from "../../runtime/job.js";
import { alignedArray } from "../../runtime/memory.js";
import { RateloomError } from "../../base/errors.js";
import { tuning } from "../../base/tuning.js";
import { copyToLocal } from "../../files/files.js";
import type { PlainFile } from "../../files/files.js";
import { makeNamesDistinct } from "../reading/reader.js";
import type { ReadOptions, Reader } from "../reading/reader.js";
import { TypedReader, requireSameFields, selectPieces, unreadableError } from "../typed/typed-reader.js";
import type { Batch, Selection, Wave } from "../typed/typed-reader.js";
import type * as Decode from "./decode.js";

const LARGEST_FILE = 2 ** 31;

/** Decodes a file, or bytes in Arrow's file or stream format. */
export async function loadArrow(
  source: PlainFile | Uint8Array,
  job: Job,
): Promise<{ fields: Field[]; batches: Batch[] }> {
  const [name, size] = types.isUint8Array(source) ? ["the bytes", source.length] : [source.name, source.size];
  const purpose = { work: `reading ${name}`, cure: "Arrow files are read whole: split it into parts, or use Parquet." };
  if (size > LARGEST_FILE) throw new RateloomError("LIMIT", `${name} is larger than 2 GiB. ${purpose.cure}`);
  using _reservation = await job.memory.reserve(3 * size, purpose);
  const module = new URL("./decode.js", import.meta.url);
  const nanos = 100 * size;
  try {
    // Bytes come from the program's own Arrow library, so a worker is safe enough. Files may come from anywhere.
    if (types.isUint8Array(source)) {
      const bytes = await copyInPieces([source], alignedArray(Uint8Array, size), job);
      const options = { nanos, killable: true };
      return at(await job.mapModule<typeof Decode, "decodeArrow">(module, "decodeArrow", [[bytes]], options), 0);
    }
    return await callIsolated<typeof Decode.decodeArrow>(
      module,
      "decodeArrow",
      [await copyToLocal(source, job)],
      nanos,
      job,
    );
  } catch (error) {
    throw unreadableError(name, "Arrow", error);
  }
}

/** Loads the files of one table, which must all have the same columns, and returns a reader of their batches. */
export async function openArrow(files: readonly PlainFile[], options: ReadOptions, job: Job): Promise<Reader> {
  const parts = await Promise.all(files.map((file) => loadArrow(file, job)));
  const { fields } = at(parts, 0);
  const batches = parts.flatMap((part, index) => {
    const file = at(files, index).name;
    const starts = prefixSums(part.batches.map(({ length }) => length));
    requireSameFields(fields, part.fields, file);
    const names = makeNamesDistinct(part.fields.map(({ name }) => name));
    // A later file may have the same columns in another order.
    const order = makeNamesDistinct(fields.map(({ name }) => name)).map((name) => names.indexOf(name));
    return part.batches.map(({ length, chunks }, place) => ({
      length,
      chunks: order.map((column) => at(chunks, column)),
      file,
      firstRow: at(starts, place),
    }));
  });
  // Yields the selected batches in groups ("waves"), with only the fields at the indexes in `places`.
  function* waves(places: readonly number[], readingJob: Job, selection: Selection): Generator<Wave> {
    const wanted = selectPieces(batches, ({ file }) => file, selection);
    const groups = groupByWeight(wanted, ({ length }) => length, tuning.waveTasks * tuning.batchRows);
    for (const group of groups.length > 0 ? groups : [[]]) {
      const projected = group.map((batch) => ({
        ...batch,
        chunks: places.map((place) => at(batch.chunks, place)),
      }));
      yield { batches: projected, lease: readingJob.lease(), isLast: group === (groups.at(-1) ?? group) };
    }
  }
  return new TypedReader(
    { format: "arrow", files, fields, rows: sum(batches.map(({ length }) => length)), waves },
    options,
  );
}

/** Encodes a table of the flechette library as Arrow IPC. A table of apache-arrow needs that library's `tableToIPC`. */
export async function arrowTableBytes(table: object): Promise<Uint8Array> {
  if (!hasMethods(table, "getChildAt", "toColumns"))
    throw invalid("pass a flechette table, or the bytes that your Arrow library's tableToIPC gives");
  const { tableToIPC } = await import("@uwdata/flechette");
  return tableToIPC(table as Parameters<typeof tableToIPC>[0], {}) ?? new Uint8Array(0);
}
