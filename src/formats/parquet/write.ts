import { ByteWriter, ParquetWriter } from "hyparquet-writer";
import { at, groupsOf, range, sum } from "../../collections.js";
import { cutBatches, elementType, rowCount } from "../../columns/table.js";
import type { Field, ScalarType, Table } from "../../columns/table.js";
import type { Job } from "../../runtime/job.js";
import type { WriteBytes } from "../output.js";
import type * as Tasks from "./tasks.js";

const GROUP_ROWS = 1 << 17;

const ELEMENTS: Record<ScalarType, Omit<Tasks.WrittenElement, "name">> = {
  int: { type: "INT64" },
  float: { type: "DOUBLE" },
  boolean: { type: "BOOLEAN" },
  date: { type: "INT32", converted_type: "DATE" },
  timestamp: { type: "INT64", converted_type: "TIMESTAMP_MICROS" },
  text: { type: "BYTE_ARRAY", converted_type: "UTF8" },
};

function elementsOf({ name, type }: Field): Tasks.WrittenElement[] {
  const element = elementType(type);
  if (!element) return [{ name, repetition_type: "OPTIONAL", ...ELEMENTS[type as ScalarType] }];
  return [
    { name, repetition_type: "OPTIONAL", converted_type: "LIST", num_children: 1 },
    { name: "list", repetition_type: "REPEATED", num_children: 1 },
    ...elementsOf({ name: "element", type: element }),
  ];
}

function moveGroup(group: Tasks.WrittenGroup, start: bigint): Tasks.WrittenGroup {
  for (const chunk of group.columns) {
    chunk.file_offset += start;
    if (chunk.meta_data) chunk.meta_data.data_page_offset += start;
    if (chunk.meta_data?.dictionary_page_offset !== undefined) chunk.meta_data.dictionary_page_offset += start;
  }
  return group;
}

/** Workers encode the row groups, and this thread puts them in order and adds the footer. */
export async function writeParquet(
  parts: AsyncIterable<Table> | Iterable<Table>,
  write: WriteBytes,
  job: Job,
): Promise<void> {
  const groups: Tasks.WrittenGroup[] = [];
  let schema = new Array<Tasks.WrittenElement>();
  let offset = 0;
  for await (const part of parts) {
    if (offset === 0) await write("PAR1");
    offset ||= 4;
    schema = [{ name: "root", num_children: part.columns.length }, ...part.columns.flatMap(elementsOf)];
    const table = cutBatches(part, GROUP_ROWS);
    const advance = job.stage("writing", rowCount(part), "rows");
    for (const batches of groupsOf(range(table.lengths.length), () => 1, 4 * job.threads)) {
      const rows = sum(batches.map((batch) => at(table.lengths, batch)));
      const encoded = await job.mapModule<typeof Tasks, "writeGroup">(
        new URL("./tasks.js", import.meta.url),
        "writeGroup",
        batches.map((batch) => [
          table.columns.map((column) => ({ ...column, chunks: [at(column.chunks, batch)] })),
          schema,
        ]),
        { nanos: 200 * rows * table.columns.length },
      );
      for (const { bytes, group } of encoded) {
        groups.push(moveGroup(group, BigInt(offset)));
        await write(bytes);
        offset += bytes.length;
      }
      advance(rows);
    }
  }
  const writer = new ByteWriter();
  const footer = new ParquetWriter({ writer, schema, createdBy: "rateloom" });
  footer.row_groups = groups;
  footer.num_rows = BigInt(sum(groups.map((group) => Number(group.num_rows))));
  await footer.finish();
  await write(writer.getBytes().subarray(4));
}
