// What a model file holds. docs/model-file.md is its specification.
import { at, sum } from "../collections.js";
import type { ArrayType } from "../columns/shared.js";
import type { Numbers } from "../columns/table.js";
import { RateloomError, messageOf } from "../errors.js";
import { requireMemory } from "../runtime/account.js";
import type { Factors } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { alignedArray } from "../runtime/memory.js";
import { Container, damaged, writeContainer } from "./container.js";
import type { Sections } from "./container.js";
import { copyFactors } from "./factors.js";
import { IdSet } from "./ids.js";
import { layoutFromCounts, rowLengths } from "./layout.js";
import type { Layout } from "./layout.js";
import { hasBiases, resolveSettings } from "./settings.js";
import type { ModelState } from "./state.js";

interface Facts extends Pick<ModelState, "settings" | "ratings" | "mean" | "scale" | "curve"> {
  users: number;
  items: number;
  samples: number;
}

function isNarrow(items: number): boolean {
  return items <= 2 ** 16;
}

function idSections(side: string, { sorted }: IdSet): Sections {
  return sorted instanceof BigInt64Array
    ? { [`${side}Ids`]: [sorted] }
    : { [`${side}IdOffsets`]: [sorted.offsets], [`${side}IdText`]: [sorted.bytes] };
}

export async function saveModel(state: ModelState, path: string, job: Job): Promise<void> {
  const { settings, users, items, weights, ratings, mean, scale, curve, seen } = state;
  const { width, samples, priors } = weights;
  const unpadded = async (factors: Factors): Promise<Float32Array> =>
    (await copyFactors(factors, width, job, width)).values;
  using lease = job.lease();
  const seenItems = await job.map(
    "columnIndices",
    seen.map(({ rows }) => ({ rows, narrow: isNarrow(items.count) })),
    { nanos: 2 * ratings, lease },
  );
  const facts: Facts = { settings, users: users.count, items: items.count, samples, ratings, mean, scale, curve };
  const sections = {
    ...idSections("user", users),
    ...idSections("item", items),
    userFactors: [await unpadded(weights.users)],
    itemFactors: [await unpadded(weights.items)],
    userBiases: [state.userBiases],
    itemBiases: [state.itemBiases],
    userCounts: [rowLengths(seen)],
    itemCounts: [state.itemCounts],
    seenItems,
    ...(priors && { priors: [priors] }),
  };
  await writeContainer(path, facts, sections, job);
}

/** Reads a section that has exactly that many values. */
function whole<T extends Numbers>(file: Container, name: string, type: ArrayType<T>, length: number): Promise<T> {
  if (file.bytesIn(name) !== length * type.BYTES_PER_ELEMENT)
    throw damaged(file.path, `the model file is damaged: its section ${name} has the wrong size`);
  return file.section(name, alignedArray(type, length));
}

async function readIds(file: Container, side: string, count: number): Promise<IdSet> {
  if (file.bytesIn(`${side}Ids`) !== undefined) return new IdSet(await whole(file, `${side}Ids`, BigInt64Array, count));
  const offsets = await whole(file, `${side}IdOffsets`, Uint32Array, count + 1);
  return new IdSet({ offsets, bytes: await whole(file, `${side}IdText`, Uint8Array, at(offsets, count)) });
}

function readSeen(file: Container, counts: Uint32Array, items: number): Promise<Layout> {
  const type = isNarrow(items) ? Uint16Array : Uint32Array;
  if (sum(counts) * type.BYTES_PER_ELEMENT !== file.bytesIn("seenItems"))
    throw damaged(file.path, "the model file is damaged: its counts do not add up");
  return layoutFromCounts(counts, (start, length) =>
    file.section("seenItems", new type(length), start * type.BYTES_PER_ELEMENT),
  );
}

async function readState(file: Container, job: Job): Promise<ModelState> {
  const { users, items, samples, ratings, mean, scale, curve, ...facts } = file.facts as Facts;
  const settings = resolveSettings(facts.settings);
  const { rank, method } = settings;
  const width = samples * rank + 2 * Number(hasBiases(method));
  requireMemory(
    2 * (file.bytesIn("seenItems") ?? 0) + 8 * (width + 8) * (users + items),
    `loading ${file.path}`,
    "Use a machine with more memory.",
  );
  const padded = async (name: string, rows: number): Promise<Factors> =>
    copyFactors({ values: await whole(file, name, Float32Array, rows * width), stride: width }, width, job);
  const priors =
    method === "bayes" ? await whole(file, "priors", Float64Array, samples * (rank + 2) * (rank + 1)) : undefined;
  return {
    settings,
    ratings,
    mean,
    scale,
    curve,
    users: await readIds(file, "user", users),
    items: await readIds(file, "item", items),
    weights: {
      users: await padded("userFactors", users),
      items: await padded("itemFactors", items),
      width,
      samples,
      priors,
    },
    seen: await readSeen(file, await whole(file, "userCounts", Uint32Array, users), items),
    itemCounts: await whole(file, "itemCounts", Uint32Array, items),
    userBiases: await whole(file, "userBiases", Float32Array, users),
    itemBiases: await whole(file, "itemBiases", Float32Array, items),
  };
}

export function loadModel(path: string, job: Job): Promise<ModelState> {
  return Container.read(path, job, (file) =>
    readState(file, job).catch((error: unknown) => {
      if (error instanceof RateloomError && error.code !== "INVALID_ARGUMENT") throw error;
      throw damaged(path, `the model file is damaged: ${messageOf(error)}`);
    }),
  );
}
