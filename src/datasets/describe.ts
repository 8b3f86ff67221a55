// Profiles a file for `describe`: its format, what was detected, and each column's type, role and statistics.
import { at } from "../base/collections.js";
import type { DataType } from "../columns/table.js";
import type { Value } from "../columns/values.js";
import { RateloomError } from "../base/errors.js";
import { ROLES, findRole, hasRarerName } from "../formats/roles/names.js";
import type { Source } from "../formats/source.js";
import type { DataFrame } from "../query/frame/frame.js";
import { avg, col, count, countDistinct, max, min } from "../query/functions/core.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Job } from "../runtime/job.js";

export interface ColumnProfile {
  name: string;
  type: DataType;
  /** What it would be taken as, if the file were read as ratings. */
  role: "user" | "item" | "rating" | "time" | null;
  nulls: number;
  distinct: number;
  /** Null for lists. */
  min: Value;
  max: Value;
  /** Null for all but numbers. */
  mean: number | null;
}

export interface Description {
  format: string;
  files: number;
  bytes: number;
  rows: number;
  /** What was detected, such as the separator and the encoding. It is for people, and its keys may change. */
  detected: Record<string, string>;
  columns: ColumnProfile[];
}

/** The role that each column, by its index, would get if the file were read as ratings. */
async function findColumnRoles(source: Source, job: Job): Promise<Map<number, ColumnProfile["role"]>> {
  const { names, naming } = source.reader;
  const hasIdNames = (["user", "item"] as const).every(
    (role) => findRole(names, role) !== undefined || names.some((name) => hasRarerName(name, role)),
  );
  if (names.length < 2) return new Map();
  // Under other names this may be any table, such as one of titles, so it also needs a rating or a time.
  const isLikelyRatings = hasIdNames || naming === "position";
  try {
    // "implicit" demands a user and an item. "events" also demands a rating or a time.
    const { columns } = await source.asRatings(isLikelyRatings ? "implicit" : "events", {}, job);
    return new Map(columns.map(({ index, name }) => [index, ROLES.find((role) => role === name) ?? null]));
  } catch (error) {
    if (!(error instanceof RateloomError) || error.code !== "BAD_INPUT") throw error;
    if (isLikelyRatings) job.note(`as ratings it would be refused. ${error.message}`);
    return new Map();
  }
}

/** `source` is the opened table, and `frame` scans it. The rows are cached, since each column takes a query. */
export async function describeSource(
  source: Source,
  frame: DataFrame,
  options: CallOptions,
  job: Job,
): Promise<Description> {
  const cached = frame.cache();
  const rows = await cached.count(options);
  const fields = await cached.schema(options);
  const { reader } = source;
  const roles = await findColumnRoles(source, job);
  const columns = new Array<ColumnProfile>();
  for (const [index, { name, type }] of fields.entries()) {
    const bounds = type.startsWith("list")
      ? {}
      : {
          min: min(name),
          max: max(name),
          ...((type === "int" || type === "float") && { mean: avg(col(name).cast("float")) }),
        };
    const statistics = at(
      await cached.agg({ filled: count(name), distinct: countDistinct(name), ...bounds }).collect(options),
      0,
    );
    const nulls = rows - Number(statistics.filled);
    const distinct = Number(statistics.distinct);
    const mean = (statistics.mean ?? null) as number | null;
    columns.push({
      name,
      type,
      role: roles.get(index) ?? null,
      nulls,
      distinct,
      min: statistics.min ?? null,
      max: statistics.max ?? null,
      mean,
    });
  }
  const names = { given: "as given", header: "from the file", layout: "from a known layout", position: "by position" }[
    reader.naming
  ];
  return {
    format: reader.format,
    files: source.files.length,
    bytes: reader.bytes,
    rows,
    detected: { ...source.latest.facts, names },
    columns,
  };
}
