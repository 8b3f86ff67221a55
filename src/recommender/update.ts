// Adds ratings or features to a model, or takes users and items out.
//
// 1. Extend or reduce the ids, and replace the blocks of ratings that the change touches.
// 2. Choose the rows to fit again: each user with new ratings, and each item that is new or has gained many.
// 3. Fit the baseline's biases of those rows, and let the method's scorer fit them too.
//
// In a side's renumbering, `earlier` has each row's number before the change, or `NO_ROW` if the row is new.
import { at } from "../base/collections.js";
import { RateloomError, invalid } from "../base/errors.js";
import { option, plural } from "../base/wording.js";
import { sharedCopy } from "../columns/shared.js";
import { NO_ROW } from "../columns/table.js";
import type { DataFrame } from "../query/frame/frame.js";
import type { Lease } from "../runtime/lease.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Job } from "../runtime/job.js";
import { allRowNumbers } from "../runtime/memory.js";
import { appendRatings, renumberRows } from "./data/append.js";
import { findRowRules } from "./data/block.js";
import { IdSet } from "./data/ids.js";
import type { Id } from "./data/ids.js";
import { Interactions } from "./data/interactions.js";
import { ItemBlocks } from "./data/item-blocks.js";
import { layOutNumbered } from "./data/lay-out.js";
import type { NumberedSide } from "./data/lay-out.js";
import { checkTimedRatings, selectRatingColumns } from "./data/ratings.js";
import { carryOver, findRows, invertRows } from "./data/row-numbers.js";
import { countRows, cutEvenly, emptySlice, summariseRatings } from "./data/slices.js";
import type { RowSlice, RowSlices } from "./data/slices.js";
import { setClock, discountStrayTimes } from "./data/times.js";
import { fitBiases, selectTrainingColumns } from "./data/training-data.js";
import { encodeBothSides, selectUsableTables, addListedIds } from "./features/change.js";
import type { UsableTables } from "./features/change.js";
import { gatherFeatures } from "./features/table.js";
import type { FeatureOptions } from "./features/table.js";
import { createBase, refuseForeignFeatures, reserveMemory } from "./methods/registry.js";
import { SIDES, getStats, getIds, requireRatings } from "./state/state.js";
import type { Clock, ModelBase, ModelState, SideChange, SideName } from "./state/state.js";

export interface UpdateOptions extends FeatureOptions, CallOptions {}

export interface Removal {
  users?: readonly Id[];
  items?: readonly Id[];
}

/** An item is fitted again once its count of ratings has grown by this factor. */
const REFIT_GROWTH = 1.25;

/** The ids after a change, and the ratings that it adds. */
interface Edit {
  users: IdSet;
  items: IdSet;
  /** The users who gain ratings, and a row of the new ratings for each. */
  raters: Uint32Array;
  added: RowSlice;
  clock?: Clock;
  /** The tables of features that come with the change. */
  tables?: UsableTables;
}

/** Moves biases to the rows' new numbers. `fresh` has the new bias of each row of `refitted`, in that order. */
async function replaceBiases(
  biases: Float32Array,
  { earlier, refitted }: SideChange,
  fresh: Float32Array,
  job: Job,
): Promise<Float32Array> {
  const carried = await carryOver(biases, earlier, job);
  refitted.forEach((row, place) => (carried[row] = at(fresh, place)));
  return carried;
}

/**
 * The range of the ratings after a change. A model that clamps its predictions to the range keeps it. `changed` has all
 * ratings of the refitted users, and `added` only the new ones.
 */
async function updateScale(
  { scale, scorer, stars }: ModelState,
  changed: RowSlices,
  added: RowSlice,
  job: Job,
): Promise<ModelBase["scale"]> {
  if (!scorer.predictor?.scale.clamp) {
    const { min, max } = await summariseRatings(changed, job);
    return [Math.min(scale[0], min), Math.max(scale[1], max)];
  }
  const { min, max } = await summariseRatings([added], job);
  const stray = max > (stars?.top ?? scale[1]) ? max : min < (stars?.bottom ?? scale[0]) ? min : undefined;
  if (stray !== undefined)
    job.note(
      `new ratings such as ${stray} lie off the model's scale, of ${scale.join(" to ")}. If that has changed, train again.`,
    );
  return scale;
}

/** Gathers all ratings of some items, as a row for each item. */
async function gatherRaters(items: Uint32Array, seen: Interactions, lease: Lease, job: Job): Promise<RowSlices> {
  if (items.length === 0) return [emptySlice(0)];
  const columns = invertRows(items, seen.items.count);
  const allRows = allRowNumbers(Math.max(...seen.blocks.map(countRows)));
  const requests = seen.blocks.map((block) => ({
    sources: [{ rows: block.rows, picks: allRows.subarray(0, countRows(block)), columns }],
  }));
  const narrowed = await job.map("combineRows", requests, { nanos: 2 * seen.count, lease });
  const slices = narrowed.map((rows, index) => ({ firstRow: at(seen.blocks, index).firstRow, rows }));
  return (await ItemBlocks.transpose(slices, items.length, job, lease)).gather(job, lease);
}

/**
 * Chooses the items to fit again. The arrays are indexed by the items' new numbers: `counts` has their counts of
 * ratings now, and `fittedCounts` those at their last fit, which this updates in place.
 */
async function chooseRefittedItems(
  state: ModelState,
  { counts, fittedCounts, earlier }: Record<"counts" | "fittedCounts" | "earlier", Uint32Array>,
  hasNewRatings: boolean,
  job: Job,
): Promise<Uint32Array> {
  const hasGrown = (item: number): boolean => at(counts, item) >= Math.max(1, REFIT_GROWTH * at(fittedCounts, item));
  const grown = await findRows(counts.length, hasGrown, job);
  // Without its earlier ratings, a known item would be fitted to the new ones alone.
  const isSolvable = (item: number): boolean => state.ratingsAre !== "absent" || !state.itemCounts[at(earlier, item)];
  const refitted = sharedCopy(grown.filter(isSolvable));
  if (refitted.length < grown.length && hasNewRatings)
    job.note(
      `${plural(grown.length - refitted.length, "item")} gained many ratings and stayed the same, since the model does not hold the earlier ones. Train it with ${option("keepRatings", true)}.`,
    );
  for (const item of refitted) fittedCounts[item] = at(counts, item);
  return refitted;
}

/** Runs the three steps at the head of this file, and returns the new model. */
async function applyEdit(state: ModelState, edit: Edit, job: Job): Promise<ModelState> {
  const { settings, mean } = state;
  const { users, items, raters, added, tables = {} } = edit;
  const userRows = await renumberRows(state.users, users, job);
  const itemRows = await renumberRows(state.items, items, job);
  const knownRaters = raters.filter((user) => state.seen.userCounts[userRows.earlier[user] ?? NO_ROW]).length;
  if (knownRaters > 0) requireRatings(state, `adding to the ratings of ${plural(knownRaters, "known user")}`);

  const rules = findRowRules(settings.repeats, state.traits);
  const seen = await appendRatings(state.seen, { ...edit, userRows, itemRows }, rules, job);
  if (seen.count === 0) throw invalid("that would leave the model without any rating");
  const itemCounts = sharedCopy(new Uint32Array(await seen.sumByItem({ power: 0 }, job)));
  const fittedCounts = await carryOver(state.fittedCounts, itemRows.earlier, job);
  const growth = { counts: itemCounts, fittedCounts, earlier: itemRows.earlier };
  const refittedItems = await chooseRefittedItems(state, growth, raters.length > 0, job);

  using lease = job.lease();
  const [byUser, byItem] = await Promise.all([
    seen.pickUsers(raters, job, lease),
    gatherRaters(refittedItems, seen, lease, job),
  ]);
  const findUnrated = (side: SideName, counts: Uint32Array): Promise<Uint32Array> =>
    findRows(tables[side] ? counts.length : 0, (row) => counts[row] === 0, job);
  const userChange = {
    ...userRows,
    refitted: raters,
    ratings: cutEvenly(byUser),
    unrated: await findUnrated("user", seen.userCounts),
  };
  const itemChange = {
    ...itemRows,
    refitted: refittedItems,
    ratings: byItem,
    unrated: await findUnrated("item", itemCounts),
  };

  const freshItemBiases = await fitBiases(itemChange.ratings, mean, undefined, job);
  const itemBiases = await replaceBiases(state.itemBiases, itemChange, freshItemBiases, job);
  const freshUserBiases = await fitBiases(userChange.ratings, mean, itemBiases, job);
  const earlier = { features: state.features, rows: { user: userRows.earlier, item: itemRows.earlier } };
  const stats = {
    ...getStats(state),
    users,
    items,
    ratings: seen.count,
    scale: await updateScale(state, userChange.ratings, added, job),
    seen,
    itemCounts,
    fittedCounts,
    userBiases: await replaceBiases(state.userBiases, userChange, freshUserBiases, job),
    itemBiases,
    clock: await discountStrayTimes(edit.clock, seen, settings.halfLife, job),
    features: await encodeBothSides(tables, { user: users, item: items }, earlier, job),
  };
  const base = createBase(stats, settings);
  using _reservation = await reserveMemory("updating", base, job);
  const scorer = await state.scorer.update({ base, users: userChange, items: itemChange }, job);
  return { ...base, scorer, curve: state.curve };
}

/** Throws if the model does not know which items its users rated. */
async function requireHistories({ seen, ratings }: ModelState, job: Job): Promise<void> {
  await seen.fetch(job);
  if (ratings > 0 && seen.count > 0) return;
  throw new RateloomError(
    "UNSUPPORTED",
    "this model came from Spark without its users' items, which a change needs. Train one on this machine.",
  );
}

/** An edit that changes only the ids. */
function editIds({ clock }: ModelState, users: IdSet, items: IdSet): Edit {
  return { users, items, raters: allRowNumbers(0), added: emptySlice(0), clock };
}

/** Adds the ids of the tables, and sets the rows that have no ratings from their features. */
async function addFeatures(state: ModelState, tables: UsableTables, job: Job): Promise<ModelState> {
  if (!tables.user && !tables.item) return state;
  const users = await addListedIds(state.users, tables.user?.table, job);
  const items = await addListedIds(state.items, tables.item?.table, job);
  return applyEdit(state, { ...editIds(state, users, items), tables }, job);
}

/**
 * Like `addFeatures`, for a model that was just trained with the tables. It needs no change if all their ids have
 * ratings.
 */
export async function addUnrated(state: ModelState, tables: UsableTables, job: Job): Promise<ModelState> {
  for (const side of SIDES) {
    const rows = await tables[side]?.table.ids.findRowsIn(getIds(state, side), job);
    if (rows?.includes(NO_ROW)) return addFeatures(state, tables, job);
  }
  return state;
}

/** Implements `Model.update`. Without a `frame` of ratings, only the features in `options` are added. */
export async function updateModel(
  state: ModelState,
  frame: DataFrame | undefined,
  options: FeatureOptions,
  job: Job,
): Promise<ModelState> {
  await requireHistories(state, job);
  const { settings, traits } = state;
  refuseForeignFeatures(settings.method, options);
  const tables = await selectUsableTables(await gatherFeatures(options, job), state, job);
  if (!frame) return addFeatures(state, tables, job);
  const { plan } = selectTrainingColumns(frame, traits, settings.feedback);
  const ratings = checkTimedRatings(await frame.backend.gather(plan, job));
  if (ratings.count === 0) {
    job.note(`there are no ratings to add${(tables.user ?? tables.item) ? "" : ", so the model is as it was"}`);
    return addFeatures(state, tables, job);
  }
  if (settings.feedback === "events" && selectRatingColumns(frame, true).columns.includes("rating"))
    job.note("the model was trained on events, so each new row is one event, whatever its rating");
  const { clock, reading } = (ratings.time && (await setClock(ratings.time, state.clock, job))) ?? {};
  const extendSide = async (side: SideName): Promise<NumberedSide & { ids: IdSet }> => {
    const rated = await getIds(state, side).union((await IdSet.fromColumn(ratings[side], job)).ids, job);
    const ids = await addListedIds(rated, tables[side]?.table, job);
    return { ids, lookup: await ids.buildLookup(ratings[side], job), count: ids.count };
  };
  const user = await extendSide("user");
  const item = await extendSide("item");
  const blocks = await layOutNumbered(ratings, { user, item, clock: reading }, job);
  // The new ratings are merged among themselves first, so that a mean weighs them together as much as the old rating.
  const rules = findRowRules(settings.repeats, traits);
  const newRatings = await new Interactions(user.ids, item.ids, { blocks }).withRules(rules, job);
  const { userCounts } = newRatings;
  const raters = await findRows(user.count, (row) => userCounts[row] !== 0, job);
  const added = await newRatings.pickUsers(raters, job);
  return applyEdit(state, { users: user.ids, items: item.ids, raters, added, clock, tables }, job);
}

export async function removeIds(state: ModelState, removal: Removal, job: Job): Promise<ModelState> {
  await requireHistories(state, job);
  const findRemaining = async (side: SideName, listed: readonly Id[] = []): Promise<IdSet> => {
    const ids = getIds(state, side);
    const listedRows = await ids.findListedRows(listed, job);
    const unknown = listed.filter((_, place) => listedRows[place] === NO_ROW);
    if (unknown.length > 0)
      job.note(
        `the model does not know ${plural(unknown.length, side)} of those to remove, such as ${String(unknown[0])}`,
      );
    const rows = new Set(listedRows.filter((row) => row !== NO_ROW));
    if (rows.size === ids.count) throw invalid(`that would remove every ${side} of the model`);
    return ids.without(rows, job);
  };
  const users = await findRemaining("user", removal.users);
  const items = await findRemaining("item", removal.items);
  return applyEdit(state, editIds(state, users, items), job);
}
