// Sets of ids for `allow` and `deny` that are sorted once, and matched with each model once.
import { aListOf } from "../../base/checks.js";
import { at, spans, sum } from "../../base/collections.js";
import { sharedArray } from "../../columns/shared.js";
import { encodeStrings } from "../../columns/strings.js";
import { canonicalInteger } from "../../columns/values.js";
import { invalid } from "../../base/errors.js";
import { DataFrame } from "../../query/frame/frame.js";
import { unifyStrings } from "../../runtime/dictionaries.js";
import { PIECE_ROWS } from "../../runtime/job.js";
import type { CallOptions } from "../../runtime/call-options.js";
import type { Job } from "../../runtime/job.js";
import { option, plural } from "../../base/wording.js";
import { IdSet, anId } from "../data/ids.js";
import type { Id } from "../data/ids.js";

export interface PrepareOptions extends CallOptions {
  /** The frame's column of ids. The default is its only column, or else "item". */
  column?: string;
}

/** A set of ids for `allow` or `deny` that is looked up once for each model. It serves any model, also those that are trained later. */
export class PreparedIds implements Iterable<Id> {
  /** @internal */
  readonly ids: IdSet;

  /** @internal */
  constructor(ids: IdSet) {
    this.ids = ids;
  }

  /** The count of distinct ids. */
  get size(): number {
    return this.ids.count;
  }

  /**
   * Whether the set holds an id.
   * @param id - `7` and `"7"` are the same.
   * @example (await engine.prepareIds([1, 2])).has(2);
   */
  has(id: Id): boolean {
    return this.ids.findRow(anId("id", id)) !== undefined;
  }

  /**
   * The ids, in order.
   * @example [...(await engine.prepareIds([3, 1, 3]))];
   */
  *[Symbol.iterator](): Iterator<Id> {
    for (let row = 0; row < this.ids.count; row++) yield this.ids.idAt(row);
  }
}

/** Sorts and deduplicates the ids: as integers if all are, and otherwise as text. */
async function collectListIds(list: readonly Id[], job: Job): Promise<IdSet> {
  const integers = sharedArray(BigInt64Array, list.length);
  let areIntegers = true;
  await job.inPieces(list.length, (from, to) => {
    for (let place = from; place < to && areIntegers; place++) {
      const integer = canonicalInteger(String(list[place]));
      areIntegers = integer !== undefined;
      integers[place] = integer ?? 0n;
    }
  });
  if (areIntegers)
    return new IdSet(
      await job.call("distinctIds", { chunks: [integers], min: -Infinity, max: Infinity }, 100 * list.length),
    );
  const lists = [];
  for (const [from, to] of spans(list.length, PIECE_ROWS)) {
    await job.yieldToEventLoop();
    lists.push(encodeStrings(list.slice(from, to).map(String)));
  }
  return new IdSet((await unifyStrings(lists, job)).dictionary);
}

async function collectFrameIds(frame: DataFrame, { column: given }: PrepareOptions, job: Job): Promise<IdSet> {
  const { columns, backend } = frame;
  const name = given ?? (columns.length === 1 ? at(columns, 0) : "item");
  if (!columns.includes(name))
    throw invalid(`the frame has no column ${name}. Name one of ${columns.join(", ")} with ${option("column")}.`);
  const table = await backend.gather(frame.select(name).plan, job);
  const all = new DataFrame({ kind: "table", table }, backend);
  const nonNull = await backend.gather(all.dropNulls().plan, job);
  const column = at(nonNull.columns, 0);
  const count = sum(nonNull.lengths);
  if (count < sum(table.lengths)) job.note(`left out ${plural(sum(table.lengths) - count, "null")} of column ${name}`);
  if (count === 0) return new IdSet(sharedArray(BigInt64Array, 0));
  if (column.type !== "int" && column.type !== "text")
    throw invalid(`ids are integers or text, and column ${name} has the type ${column.type}. Cast it to one of those.`);
  return (await IdSet.fromColumn(column, job)).ids;
}

export async function prepareIds(source: unknown, options: PrepareOptions, job: Job): Promise<PreparedIds> {
  if (source instanceof DataFrame) return new PreparedIds(await collectFrameIds(source as DataFrame, options, job));
  if (options.column !== undefined) throw invalid(`${option("column")} is for a frame, and these ids are a list`);
  const listed = aListOf((name, id) => (id === null || id === undefined ? undefined : anId(name, id)))("ids", source);
  const ids = listed.filter((id) => id !== undefined);
  if (ids.length < listed.length) job.note(`left out ${plural(listed.length - ids.length, "null")} of the ids`);
  return new PreparedIds(await collectListIds(ids, job));
}
