// Exports and imports Spark's saved ALSModel. In its folder, metadata/ has one line of JSON, and userFactors/ and
// itemFactors/ have Parquet files with the columns id and features.
//
// Spark's ids are 32-bit integers. Other ids are exported as their row numbers, and the extra folders userIds/ and
// itemIds/ map those back.
import { join } from "node:path";
import { types } from "node:util";
import { at, spans } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { sharedArray } from "../../columns/shared.js";
import { rowCount, sliceChunk } from "../../columns/table.js";
import { chunkValues } from "../../columns/values.js";
import type { Value } from "../../columns/values.js";
import { openTable } from "../../datasets/open.js";
import { fetchBytes, getFileSize } from "../../files/files.js";
import { listFilesBelow } from "../../files/lookup.js";
import { writeAtomically } from "../../files/output/output.js";
import { writeResultFolder } from "../../files/output/result-folder.js";
import { joinPath } from "../../files/remote/urls.js";
import { LocalBackend } from "../../query/exec/backend.js";
import { allocateFactors } from "../../recommender/data/dense.js";
import { IdSet } from "../../recommender/data/ids.js";
import { Interactions } from "../../recommender/data/interactions.js";
import { adoptFactors, createBase, resolveSettings } from "../../recommender/methods/registry.js";
import { getIds } from "../../recommender/state/state.js";
import type { DotProduct, ModelState, RatingStats } from "../../recommender/state/state.js";
import type { Factors } from "../../runtime/addon-types.js";
import { PIECE_ROWS } from "../../runtime/job.js";
import type { Job } from "../../runtime/job.js";
import { allRowNumbers } from "../../runtime/memory.js";
import type { Session } from "../../runtime/session.js";
import { ParquetWriter, wrapNarrow } from "../../formats/parquet/write.js";

const CLASS = "org.apache.spark.ml.recommendation.ALSModel";
const PART_ROWS = 50_000;
const FOLDERS = ["metadata", "userFactors", "itemFactors", "userIds", "itemIds"];
/** The names of the files that Spark, or an export, writes in those folders. */
const SPARK_FILE = /^\.?(part-|_SUCCESS)/;

const FACTOR_FIELDS = [
  { name: "id", type: "int", isNarrow: true, isRequired: true },
  { name: "features", type: "list<float>", isNarrow: true },
] as const;

/** Whether every id is an integer that fits 32 bits. */
function fitsSpark({ sorted }: IdSet): boolean {
  return (
    types.isBigInt64Array(sorted) && [sorted.at(0), sorted.at(-1)].every((id = 0n) => BigInt.asIntN(32, id) === id)
  );
}

function requireFactors({ scorer, settings }: ModelState): DotProduct {
  if (scorer.factors) return scorer.factors;
  throw new RateloomError("UNSUPPORTED", `Spark's format holds factors, and the method ${settings.method} has none`);
}

/** Writes the users' or the items' factors and, if their ids had to be numbered, the table of original ids. */
async function writeSide(
  state: ModelState,
  side: "user" | "item",
  folder: string,
  backend: LocalBackend,
  job: Job,
): Promise<void> {
  const { weights, scale } = requireFactors(state);
  const { width } = weights;
  const ids = getIds(state, side);
  const factors = side === "user" ? weights.users : weights.items;
  const keepsIds = fitsSpark(ids);
  // Spark has no offset, so the mean is added to the user's last column: the bias, which is multiplied by the item's 1.
  const offset = side === "user" ? scale.offset : 0;
  const rowNumbers = allRowNumbers(ids.count);
  const exportedIds = keepsIds && types.isBigInt64Array(ids.sorted) ? ids.sorted : rowNumbers;
  for (const [part, [from, to]] of spans(ids.count, PART_ROWS).entries()) {
    const partIds = Int32Array.from<number | bigint>(exportedIds.subarray(from, to), Number);
    const features = new Float32Array((to - from) * width);
    for (let row = from; row < to; row++) {
      const last = row * factors.stride + width - 1;
      features.set(factors.values.subarray(row * factors.stride, last), (row - from) * width);
      features[(row - from + 1) * width - 1] = at(factors.values, last) + offset;
    }
    await writeAtomically(join(folder, `${side}Factors`, `part-${part}.parquet`), async (write) => {
      const writer = await ParquetWriter.start(FACTOR_FIELDS, write, job);
      await writer.addRowGroups([part], () => Promise.resolve([wrapNarrow(partIds), wrapNarrow(features, width)]));
      await writer.finish();
    });
  }
  if (keepsIds) return;
  job.note(`Spark's ids are 32-bit integers, so the ${side}s are numbered. ${side}Ids/ has each one's original.`);
  const numbers = {
    name: "id",
    type: "int" as const,
    chunks: [{ values: rowNumbers, min: 0, max: ids.count }],
  };
  const table = { columns: [numbers, await ids.toWholeColumn("original", job)], lengths: [ids.count] };
  await backend.write(
    { kind: "table", table },
    join(folder, `${side}Ids`, "part-0.parquet"),
    { format: "parquet" },
    job,
  );
}

function isSparkFile(path: string): boolean {
  const [folder, name = ""] = path.split("/");
  return FOLDERS.some((known) => known === folder) && SPARK_FILE.test(name);
}

export async function exportSparkModel(state: ModelState, out: string, session: Session, job: Job): Promise<void> {
  // `paths` are the files that the folder holds already, relative to it.
  const checkEarlier = (paths: readonly string[]): void => {
    if (paths.length > 0 && !paths.some((path) => /^userFactors(\/|$)/.test(path)))
      throw new RateloomError("IO", "this folder holds something other than a Spark model. Name a new one.", {
        file: out,
      });
  };
  const paramMap = {
    userCol: "user",
    itemCol: "item",
    predictionCol: "prediction",
    coldStartStrategy: "nan",
    blockSize: 4096,
  };
  const metadata = {
    class: CLASS,
    timestamp: Date.now(),
    sparkVersion: "3.5.0",
    uid: "ALS_rateloom",
    paramMap,
    defaultParamMap: {},
    rank: requireFactors(state).weights.width,
  };
  if (requireFactors(state).scale.clamp) job.note("Spark does not clamp predictions to the scale, as this model does");
  if (!state.scorer.isDotProduct)
    job.note("Spark's format holds only the factors that rank items, so its lists will differ");
  const write = async (draft: string): Promise<void> => {
    await writeAtomically(join(draft, "metadata", "part-00000"), (put) => put(`${JSON.stringify(metadata)}\n`));
    for (const side of ["user", "item"] as const) await writeSide(state, side, draft, new LocalBackend(session), job);
  };
  await writeResultFolder(
    out,
    { isOwn: isSparkFile, isKey: (path) => path.startsWith("metadata/"), checkEarlier, write },
    job,
  );
}

async function readRank(folder: string, job: Job): Promise<number> {
  const parts = (await listFilesBelow(joinPath(folder, "metadata"), job)).filter(({ relative }) =>
    relative.startsWith("part-"),
  );
  for (const { path } of parts) job.host.watcher?.reading(path);
  const texts = await Promise.all(parts.map((part) => fetchBytes(part, 0, getFileSize(part), job)));
  try {
    const metadata = JSON.parse(texts.join("")) as { class: string; rank: number };
    if (metadata.class === CLASS) return metadata.rank;
  } catch {
    // Invalid JSON gets the same error as a wrong class.
  }
  throw new RateloomError(
    "BAD_MODEL",
    "this is not a saved Spark ALSModel: a folder with metadata/, userFactors/ and itemFactors/.",
    { file: folder },
  );
}

/** Reads the users' or the items' ids and factors, both in the order of the ids. */
async function readSide(
  folder: string,
  side: "user" | "item",
  rank: number,
  backend: LocalBackend,
  job: Job,
): Promise<{ ids: IdSet; factors: Factors }> {
  const opening = { backend, options: {}, job };
  const originals = joinPath(folder, `${side}Ids`);
  const stored = (await openTable(joinPath(folder, `${side}Factors`), opening)).frame;
  const named =
    (await listFilesBelow(originals, job)).length > 0
      ? stored.join((await openTable(originals, opening)).frame, "id").select({ id: "original" }, "features")
      : stored.select("id", "features");
  const table = await backend.gather(named.orderBy("id").plan, job);
  const { ids } = await IdSet.fromColumn(at(table.columns, 0), job);
  const features = at(table.columns, 1);
  const factors = allocateFactors(ids.count, rank);
  let row = 0;
  const addRow = (values: Value): void => {
    if (
      ids.count !== rowCount(table) ||
      !Array.isArray(values) ||
      values.length !== rank ||
      !values.every(Number.isFinite)
    ) {
      throw new RateloomError(
        "BAD_MODEL",
        `each ${side} must occur once, with ${rank} finite features. Save the model from Spark again.`,
        { file: folder },
      );
    }
    factors.values.set(values as number[], row++ * factors.stride);
  };
  for (const chunk of features.chunks) {
    const addRows = (from: number, to: number): void =>
      chunkValues(features, sliceChunk(chunk, from, to)).forEach(addRow);
    await job.inPieces(chunk.values.length, addRows, Math.ceil(PIECE_ROWS / rank));
  }
  return { ids, factors };
}

/** Spark saves neither the ratings nor λ, so the model has no rated items or counts, and the default settings. */
export async function importSparkModel(folder: string, session: Session, job: Job): Promise<ModelState> {
  const settings = resolveSettings({ rank: await readRank(folder, job) });
  const backend = new LocalBackend(session);
  const users = await readSide(folder, "user", settings.rank, backend, job);
  const items = await readSide(folder, "item", settings.rank, backend, job);
  const itemCounts = sharedArray(Uint32Array, items.ids.count);
  const stats: RatingStats = {
    ratings: 0,
    mean: 0,
    scale: [0, 0],
    users: users.ids,
    items: items.ids,
    seen: Interactions.empty(users.ids, items.ids),
    ratingsAre: "absent",
    itemCounts,
    fittedCounts: itemCounts,
    userBiases: sharedArray(Float32Array, users.ids.count),
    itemBiases: sharedArray(Float32Array, items.ids.count),
  };
  const weights = { users: users.factors, items: items.factors, width: settings.rank, samples: 1 };
  return adoptFactors({ weights, valueScale: 1 }, createBase(stats, settings), job);
}
