// Saves and loads a model: which header fields and sections its file has. docs/model-file.md is the specification, and
// `container/container.ts` has the envelope. The scorer and the features add fields and sections of their own.
import { types } from "node:util";
import { at, groupByWeight, sum } from "../../base/collections.js";
import { RateloomError, errorMessage } from "../../base/errors.js";
import { tuning } from "../../base/tuning.js";
import type { Numbers, Strings } from "../../columns/table.js";
import type { CommitGuard } from "../../files/output/output.js";
import type { SparseRows } from "../../runtime/addon-types.js";
import type { MapOptions } from "../../runtime/stage.js";
import type { Job } from "../../runtime/job.js";
import { checkIds, checkIndices, checkNumbers } from "../container/checks.js";
import { Container, damagedModelError, writeContainer } from "../container/container.js";
import type { Section, Sections } from "../container/container.js";
import { IdSet } from "../data/ids.js";
import { Interactions } from "../data/interactions.js";
import { countEntries, totalEntries } from "../data/slices.js";
import { readFeatures, storeFeatures } from "../features/storage.js";
import { createBase, getDefinition, reserveMemory, resolveSettings } from "../methods/registry.js";
import type { ModelBase, ModelState, RatingStats } from "../state/state.js";

/**
 * The header fields of every model. `users`, `items` and `ratings` are counts, and `mean` and `scale` are the ratings'
 * mean and range. `curve` has each iteration's validation score. `stars` is the star scale, if the feedback is stars.
 * `clock`, if the ratings have times, has the day that they are counted from, and the latest of them.
 */
interface Header extends Pick<
  ModelState,
  "settings" | "ratings" | "mean" | "scale" | "curve" | "stars" | "clock" | "eventWeights"
> {
  users: number;
  items: number;
}

/** Whether item numbers are stored in 16 bits. */
function isNarrow(items: number): boolean {
  return items <= 2 ** 16;
}

function toIdSections(side: string, { sorted }: IdSet): Sections {
  return types.isBigInt64Array(sorted)
    ? { [`${side}Ids`]: [sorted] }
    : { [`${side}IdOffsets`]: [sorted.offsets], [`${side}IdText`]: [sorted.bytes] };
}

/** A section with a value of that size for each rating, which `list` makes for a few blocks at a time as it is written. */
function streamBlocks(
  { blocks, count }: Interactions,
  valueBytes: number,
  list: (blocks: SparseRows[], options: MapOptions) => Promise<Numbers[]>,
  job: Job,
): Section {
  async function* stream(): AsyncGenerator<Numbers> {
    for (const group of groupByWeight(blocks, countEntries, tuning.waveBytes / 8)) {
      using lease = job.lease();
      const allRows = group.map(({ rows }) => rows);
      yield* await list(allRows, { nanos: 2 * totalEntries(group), lease });
    }
  }
  return { bytes: valueBytes * count, stream };
}

/** The section that lists the items which each user rated. */
function listSeenItems({ seen, items }: ModelState, job: Job): Section {
  const narrow = isNarrow(items.count);
  return streamBlocks(
    seen,
    narrow ? 2 : 4,
    (blocks, options) =>
      job.map(
        "listColumns",
        blocks.map((rows) => ({ rows, narrow })),
        options,
      ),
    job,
  );
}

/** The sections with a rating and a time for each entry of `seenItems`. Ratings that are all 1 need no section. */
function listRatingSections({ seen, traits }: ModelState, job: Job): Sections {
  const { blocks } = seen;
  const asHalfStars = blocks.every(({ rows }) => rows.isPacked);
  const listBy = (kernel: "listRatings" | "listTimes", valueBytes: number): Section =>
    streamBlocks(
      seen,
      valueBytes,
      (some, options) =>
        job.map(
          kernel,
          some.map((rows) => ({ rows, asHalfStars })),
          options,
        ),
      job,
    );
  const sections: Sections = {};
  if (asHalfStars) sections.seenHalfStars = listBy("listRatings", 1);
  else if (blocks.some(({ rows }) => rows.isPacked || rows.ratings)) sections.seenRatings = listBy("listRatings", 4);
  // Single precision could put an event that an update adds on the wrong side of a stored one.
  if (traits.learnsOrder) sections.seenExactTimes = blocks.flatMap(({ rows }) => rows.times ?? []);
  else if (blocks.some(({ rows }) => rows.times)) sections.seenTimes = listBy("listTimes", 4);
  return sections;
}

/** Chooses the lowest version of the format that holds the model, so that as many readers as possible can open it. */
function chooseFormat({ settings, features }: ModelState): number {
  return Math.max(getDefinition(settings.method).fileFormat(settings), features ? 2 : 1);
}

export async function saveModel(state: ModelState, path: string, job: Job, guard?: CommitGuard): Promise<void> {
  const { settings, users, items, ratings, mean, scale, curve, seen, stars, clock, eventWeights } = state;
  await seen.fetch(job);
  const scorer = await state.scorer.store(job);
  const features = storeFeatures(state.features);
  const header: Header = {
    settings,
    users: users.count,
    items: items.count,
    ratings,
    mean,
    scale,
    curve,
    stars,
    clock,
    eventWeights,
  };
  const sections = {
    ...toIdSections("user", users),
    ...toIdSections("item", items),
    ...scorer.sections,
    ...features.sections,
    userBiases: [state.userBiases],
    itemBiases: [state.itemBiases],
    userCounts: [seen.userCounts],
    itemCounts: [state.itemCounts],
    // Each item's count of ratings when it was last fitted. Until an update, it is the same array as `itemCounts`.
    ...(state.fittedCounts !== state.itemCounts && { fittedCounts: [state.fittedCounts] }),
    seenItems: listSeenItems(state, job),
    // Which items each user rated is always saved. The values are saved only if they are "kept", as by `keepRatings`.
    ...(state.ratingsAre === "kept" && listRatingSections(state, job)),
  };
  await writeContainer(
    path,
    chooseFormat(state),
    { ...header, ...scorer.header, ...features.header },
    sections,
    job,
    guard,
  );
}

async function readTextIds(file: Container, side: string, count: number): Promise<Strings> {
  const offsets = await file.readOffsets(`${side}IdOffsets`, count);
  return { offsets, bytes: await file.readSection(`${side}IdText`, Uint8Array, at(offsets, count)) };
}

async function readIds(file: Container, side: string, count: number, job: Job): Promise<IdSet> {
  const ids = file.has(`${side}Ids`)
    ? await file.readSection(`${side}Ids`, BigInt64Array, count)
    : await readTextIds(file, side, count);
  await checkIds(side, ids, job);
  return new IdSet(ids);
}

/**
 * Reads what each user rated. In memory this is cut into blocks of consecutive users, each a sparse matrix. The file
 * has flat arrays, which do not depend on where the blocks are cut.
 */
async function readSeen(file: Container, users: IdSet, items: IdSet, job: Job): Promise<Interactions> {
  const counts = await file.readSection("userCounts", Uint32Array, users.count);
  const type = isNarrow(items.count) ? Uint16Array : Uint32Array;
  if (sum(counts) * type.BYTES_PER_ELEMENT !== file.getSectionBytes("seenItems"))
    throw damagedModelError(file.path, "the model file is damaged: its counts do not add up");
  const ratings = file.has("seenHalfStars") ? "half stars" : file.has("seenRatings") ? "floats" : "none";
  const hasExactTimes = file.has("seenExactTimes");
  const seen = Interactions.allocate(users, items, counts, {
    ratings,
    hasTimes: hasExactTimes || file.has("seenTimes"),
  });
  let start = 0;
  for (const { rows } of seen.blocks) {
    const { entries } = rows;
    const { length } = entries;
    entries.set(await file.readInto("seenItems", new type(length), start * type.BYTES_PER_ELEMENT));
    await checkIndices("seenItems", entries, items.count, job);
    if (rows.ratings) await file.readInto("seenRatings", rows.ratings, 4 * start);
    if (rows.times && hasExactTimes) await file.readInto("seenExactTimes", rows.times, 8 * start);
    else rows.times?.set(await file.readInto("seenTimes", new Float32Array(length), 4 * start));
    if (rows.isPacked) {
      // A packed entry has the item in its upper 24 bits, and the count of half stars in its low byte.
      const halves = await file.readInto("seenHalfStars", new Uint8Array(length), start);
      await job.inPieces(length, (from, to) => {
        for (let entry = from; entry < to; entry++)
          entries[entry] = ((entries[entry] ?? 0) << 8) | (halves[entry] ?? 0);
      });
    }
    start += length;
  }
  return seen;
}

async function readState(file: Container, job: Job): Promise<ModelState> {
  const { users, items, ratings, mean, scale, curve, stars, clock, eventWeights, ...header } = file.header as Header;
  const settings = resolveSettings(header.settings);
  checkNumbers({ users, items, ratings, mean, "the scale's start": scale[0], "the scale's end": scale[1] });
  if (stars) checkNumbers({ bottom: stars.bottom, top: stars.top });
  if (eventWeights) checkNumbers(eventWeights);
  if (clock) checkNumbers({ origin: clock.origin, latest: clock.latest });
  const itemCounts = await file.readSection("itemCounts", Uint32Array, items);
  // Ratings that are all 1 have no section, and are known all the same.
  const areAllOnes = scale[0] === 1 && scale[1] === 1;
  const userIds = await readIds(file, "user", users, job);
  const itemIds = await readIds(file, "item", items, job);
  const stats: RatingStats & Pick<ModelBase, "features"> = {
    ratings,
    mean,
    scale,
    stars,
    clock,
    eventWeights,
    features: await readFeatures(file, { user: users, item: items }),
    users: userIds,
    items: itemIds,
    seen: await readSeen(file, userIds, itemIds, job),
    // The values are "kept" (in memory, and saved with the model), "held" (in memory only) or "absent" (unknown).
    ratingsAre: file.has("seenHalfStars") || file.has("seenRatings") ? "kept" : areAllOnes ? "held" : "absent",
    itemCounts,
    fittedCounts: file.has("fittedCounts") ? await file.readSection("fittedCounts", Uint32Array, items) : itemCounts,
    userBiases: await file.readSection("userBiases", Float32Array, users),
    itemBiases: await file.readSection("itemBiases", Float32Array, items),
  };
  const base = createBase(stats, settings);
  using _reservation = await reserveMemory("loading", base, job);
  return { ...base, scorer: await getDefinition(settings.method).read(file, base, job), curve };
}

export function loadModel(path: string, job: Job): Promise<ModelState> {
  return Container.read(path, job, (file) =>
    readState(file, job).catch((error: unknown) => {
      // The settings and counts came from the file, so an invalid argument or an unexpected error means damage.
      if (error instanceof RateloomError && error.code !== "INVALID_ARGUMENT") throw error;
      throw damagedModelError(path, `the model file is damaged: ${errorMessage(error)}`);
    }),
  );
}
