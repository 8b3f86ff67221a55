// A shop's rules for a ranked list: boosts for some items, and a cap for each category.
import { types } from "node:util";
import { checkInteger, checkNumber } from "../../base/checks.js";
import { at, prefixSums, range } from "../../base/collections.js";
import { invalid } from "../../base/errors.js";
import { option, plural } from "../../base/wording.js";
import { sharedArray, sharedCopy } from "../../columns/shared.js";
import { NO_ROW } from "../../columns/table.js";
import { canonicalInteger } from "../../columns/values.js";
import type { TopLists } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { anId } from "../data/ids.js";
import type { Id } from "../data/ids.js";
import type { ModelBase } from "../state/state.js";
import type { ByItem, ShapeOptions } from "./list-options.js";

const LARGEST_BOOST = 1e9;

export interface Entry {
  /** The item's number in the model. */
  row: number;
  score: number;
}

export interface Rules {
  /** The factor of each boosted row that a list may hold, and if there are any, a flag for each row that is one. */
  boosts: Map<number, number>;
  boosted?: Uint8Array;
  perCategory?: number;
  findCategory: (row: number) => unknown;
}

export function unpackLists({ offsets, indices, scores }: TopLists): Entry[][] {
  return range(offsets.length - 1).map((list) =>
    Array.from(indices.subarray(offsets[list], offsets[list + 1]), (row, place) => ({
      row,
      score: at(scores, at(offsets, list) + place),
    })),
  );
}

export function packLists(lists: readonly Entry[][]): TopLists {
  const entries = lists.flat();
  return {
    offsets: sharedCopy(Uint32Array.from(prefixSums(lists.map(({ length }) => length)))),
    indices: sharedCopy(Uint32Array.from(entries, ({ row }) => row)),
    scores: sharedCopy(Float64Array.from(entries, ({ score }) => score)),
  };
}

/** Finds an item's value, whether its id is written as a number or as text. */
function lookUp(values: ByItem<unknown>, id: Id): unknown {
  const text = String(id);
  if (!types.isMap(values)) return Object.hasOwn(values, text) ? (values as Record<string, unknown>)[text] : undefined;
  const integer = canonicalInteger(text);
  return values.get(text) ?? (integer === undefined ? undefined : (values.get(Number(integer)) ?? values.get(integer)));
}

async function findBoosts(
  { items }: ModelBase,
  boost: ByItem<number>,
  allowed: Uint8Array | undefined,
  job: Job,
): Promise<Map<number, number>> {
  const given = (types.isMap(boost) ? [...boost] : Object.entries(boost)) as [unknown, number][];
  const ids = given.map(([id]) => anId("each key of boost", id));
  const rows = await items.findListedRows(ids, job);
  const unknown = ids.filter((_, place) => rows[place] === NO_ROW);
  if (unknown.length > 0)
    job.note(`the model does not know ${plural(unknown.length, "item")} of the boosts, such as ${String(unknown[0])}`);
  const boosts = new Map<number, number>();
  for (const [place, [, factor]] of given.entries()) {
    checkNumber(`the boost of item ${String(ids[place])}`, factor, 1 / LARGEST_BOOST, LARGEST_BOOST);
    if (rows[place] !== NO_ROW && allowed?.[at(rows, place)] !== 0) boosts.set(at(rows, place), factor);
  }
  return boosts;
}

/** Returns nothing if the options have no rule. `allowed` flags the items that a list may hold. */
export async function prepareRules(
  base: ModelBase,
  { boost, perCategory, categories }: ShapeOptions,
  allowed: Uint8Array | undefined,
  job: Job,
): Promise<Rules | undefined> {
  if ((perCategory === undefined) !== (categories === undefined))
    throw invalid(`${option("perCategory")} and ${option("categories")} go together`);
  if (!boost && !categories) return undefined;
  const boosts = boost ? await findBoosts(base, boost, allowed, job) : new Map<number, number>();
  const boosted = boosts.size > 0 ? sharedArray(Uint8Array, base.items.count) : undefined;
  for (const row of boosts.keys()) boosted?.fill(1, row, row + 1);
  return {
    boosts,
    boosted,
    perCategory: perCategory === undefined ? undefined : checkInteger("perCategory", perCategory, 1),
    findCategory: (row) => categories && lookUp(categories, base.items.idAt(row)),
  };
}

/**
 * Returns up to `length` entries, best first. `best` has a user's best items before any boost, or with `isWhole` all of
 * them, and `boosted` has the boosted ones. The result stops where an item outside `best` might come next.
 */
export function applyRules(
  { boosts, perCategory = Infinity, findCategory }: Rules,
  { best, boosted, isWhole }: { best: Entry[]; boosted: Entry[]; isWhole: boolean },
  length: number,
): Entry[] {
  const lifted = boosted.map(({ row, score }) => {
    const factor = boosts.get(row) ?? 1;
    return { row, score: Number((score < 0 ? score / factor : score * factor).toPrecision(7)) };
  });
  const floor = isWhole ? -Infinity : (best.at(-1)?.score ?? -Infinity);
  // The sort is stable, so scores that differ only beyond their digits keep the scorer's order.
  const ranked = [...best.filter(({ row }) => !boosts.has(row)), ...lifted.filter(({ score }) => score > floor)].sort(
    (a, b) => b.score - a.score,
  );
  const counts = new Map<unknown, number>();
  const kept: Entry[] = [];
  for (const entry of ranked) {
    if (kept.length === length) break;
    const category = findCategory(entry.row) ?? undefined;
    const count = category === undefined ? 0 : (counts.get(category) ?? 0);
    if (count >= perCategory) continue;
    counts.set(category, count + 1);
    kept.push(entry);
  }
  return kept;
}
