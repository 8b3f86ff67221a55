// The one writer of Parquet, for tables and for a model's factors.
// 1. Lists are flattened to their elements and lengths.
// 2. A task encodes each row group's pages (native/kernels/src/parquet/encode.rs), while the wave before is written.
// 3. This thread writes the column chunks in order, and then the footer that says where they lie.
// A wave is a run of row groups that are encoded together. `LeafValues` are one column of one row group, flattened.
import { at, groupByWeight, range, sum } from "../../base/collections.js";
import { tuning } from "../../base/tuning.js";
import { limitRowsBySize } from "../../columns/strings.js";
import { cutBatches, elementType, rowCount } from "../../columns/table.js";
import type { Column } from "../../columns/table.js";
import { writeInWaves } from "../../files/output/output.js";
import type { WriteBytes } from "../../files/output/output.js";
import type { Lease } from "../../runtime/lease.js";
import type { Job } from "../../runtime/job.js";
import type { TableParts } from "../reading/format.js";
import type * as Lists from "./lists.js";
import { FooterBuilder, MAGIC, getLeafType } from "./metadata.js";
import type { LeafValues, ParquetField } from "./metadata.js";

const LISTS = new URL("./lists.js", import.meta.url);

const countValues = ({ chunks }: LeafValues): number => sum(chunks.map(({ values }) => values.length));

/**
 * Wraps an array as the values of a field that is stored in 32 bits (`isNarrow`). With a `width`, each row is a list of
 * that many values.
 */
export function wrapNarrow(values: Int32Array | Float32Array, width?: number): LeafValues {
  const listLengths = width === undefined ? undefined : new Int32Array(values.length / width).fill(width);
  return { chunks: [{ values, min: -Infinity, max: Infinity }], listLengths };
}

export class ParquetWriter {
  private readonly footer: FooterBuilder;

  private constructor(
    private readonly fields: readonly ParquetField[],
    private readonly write: WriteBytes,
    private readonly job: Job,
  ) {
    this.footer = new FooterBuilder(fields);
  }

  static async start(fields: readonly ParquetField[], write: WriteBytes, job: Job): Promise<ParquetWriter> {
    await write(MAGIC);
    return new ParquetWriter(fields, write, job);
  }

  /** Writes a row group for each of `groups`. `getColumns` is called a wave at a time, so that not all are in memory. */
  addRowGroups<Group>(groups: readonly Group[], getColumns: (group: Group) => Promise<LeafValues[]>): Promise<void> {
    const { fields, job } = this;
    const encodeWave = async (wave: Group[], lease: Lease): Promise<Uint8Array[]> => {
      const rowGroups = await Promise.all(wave.map(getColumns));
      const requests = rowGroups.map((columns) => ({
        columns: fields.map((field, index) => {
          const { chunks, dictionary, listLengths } = at(columns, index);
          const shape = { isNullable: !field.isRequired, isNarrow: field.isNarrow === true, listLengths };
          return { chunks, kind: getLeafType(field), dictionary, shape };
        }),
      }));
      const nanos = 10 * sum(rowGroups.flat().map(countValues));
      const results = await job.map("encodeParquet", requests, { nanos, lease });
      return rowGroups.flatMap((columns, group) => {
        const chunks = columns.map(({ dictionary }, index) => ({
          field: at(fields, index),
          encoded: at(at(results, group), index),
          dictionary,
        }));
        this.footer.addRowGroup(chunks, at(columns, 0).listLengths?.length ?? countValues(at(columns, 0)));
        return chunks.map(({ encoded }) => encoded.bytes);
      });
    };
    return writeInWaves(groups, encodeWave, this.write, job);
  }

  finish(): Promise<void> {
    return this.write(this.footer.finish());
  }
}

/** Step 1: splits a list column into elements and lengths, on a worker. Any other column is returned as it is. */
async function flatten(column: Column, job: Job): Promise<LeafValues> {
  if (!elementType(column.type)) return column;
  const nanos = 1000 * countValues(column);
  return at(await job.mapModule<typeof Lists, "flattenLists">(LISTS, "flattenLists", [[column]], { nanos }), 0);
}

/** Writes a table that arrives as `parts`, each of which holds some consecutive rows. */
export async function writeParquet(parts: TableParts, write: WriteBytes, job: Job): Promise<void> {
  let writer: ParquetWriter | undefined;
  for await (const part of parts) {
    const fields = part.columns.map(({ name, type }) => ({ name, type }));
    writer ??= await ParquetWriter.start(fields, write, job);
    const mostRows = limitRowsBySize(part.columns, tuning.batchRows);
    const { columns, lengths } = cutBatches(part, mostRows);
    const advance = job.stage("writing", rowCount(part), "rows");
    // Short batches share a row group.
    const groups = groupByWeight(range(lengths.length), (batch) => at(lengths, batch), mostRows / 2);
    await writer.addRowGroups(groups, (batches) => {
      advance(sum(batches.map((batch) => at(lengths, batch))));
      const sliced = columns.map((column) => ({ ...column, chunks: batches.map((batch) => at(column.chunks, batch)) }));
      return Promise.all(sliced.map((column) => flatten(column, job)));
    });
  }
  await writer?.finish();
}
