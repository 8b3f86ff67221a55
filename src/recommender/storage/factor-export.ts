// A model's factors for other programs: as arrays, or as files for a vector store or NumPy.
import { join } from "node:path";
import { types } from "node:util";
import { checkChoice } from "../../base/checks.js";
import { spans } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { tuning } from "../../base/tuning.js";
import { option } from "../../base/wording.js";
import { asBytes } from "../../columns/shared.js";
import { writeAtomically } from "../../files/output/output.js";
import type { WriteBytes } from "../../files/output/output.js";
import { writeResultFolder } from "../../files/output/result-folder.js";
import { encodeNpyHeader, writeNpyIntegers, writeNpyTexts } from "../../formats/npy.js";
import type { Factors } from "../../runtime/addon-types.js";
import type { CallOptions } from "../../runtime/call-options.js";
import type { Job } from "../../runtime/job.js";
import { allRowNumbers } from "../../runtime/memory.js";
import type { Id, IdSet } from "../data/ids.js";
import { SIDES } from "../state/state.js";
import type { DotProduct, ModelState, SideName } from "../state/state.js";

/** The users, or the items. */
export interface SideFactors {
  /** In order. */
  ids: Id[];
  /** `width` floats for each id, one row after another. */
  values: Float32Array;
}

/** A pair's score is `offset` plus the dot product of their rows, and within `clamp` if there is one. */
export interface ModelFactors {
  /** The rank; with biases two more, and for "bayes" the rank of each sample side by side. */
  width: number;
  offset: number;
  clamp?: [low: number, high: number];
  users: SideFactors;
  items: SideFactors;
}

export const EXPORT_FORMATS = ["parquet", "npy"] as const;

export interface ExportOptions extends CallOptions {
  /** The default is "parquet". */
  format?: (typeof EXPORT_FORMATS)[number];
}

const METADATA_FILE = "factors.json";
/** The files that an export writes, and may therefore replace. */
const OWN_FILE = /^((user|item)s\.parquet|(user|item)_(ids|factors)\.npy|factors\.json)$/;

function requireFactors({ scorer, settings, traits }: ModelState): DotProduct {
  if (scorer.factors) return scorer.factors;
  const cure = `Train with another, such as ${option("method", traits.listMethod)}.`;
  throw new RateloomError("UNSUPPORTED", `the method ${settings.method} has no factors. ${cure}`);
}

function describeFactors(state: ModelState): Pick<ModelFactors, "width" | "offset" | "clamp"> {
  const { weights, scale } = requireFactors(state);
  return { width: weights.width, offset: scale.offset, ...(scale.clamp && { clamp: [...scale.clamp] }) };
}

interface Side {
  name: SideName;
  ids: IdSet;
  factors: Factors;
  width: number;
}

function selectSide(state: ModelState, name: SideName): Side {
  const { weights } = requireFactors(state);
  return { name, ids: state[`${name}s`], factors: weights[`${name}s`], width: weights.width };
}

/** Rows `from..to`, without their padding. */
function copyUnpadded({ factors: { values, stride }, width }: Side, from: number, to: number): Float32Array {
  const rows = new Float32Array((to - from) * width);
  for (let row = from; row < to; row++)
    rows.set(values.subarray(row * stride, row * stride + width), (row - from) * width);
  return rows;
}

/** How many rows are copied between two turns of the event loop. */
const choosePieceRows = ({ width }: Side): number => Math.ceil((2 * tuning.batchRows) / Math.max(32, width));

async function copySide(side: Side, job: Job): Promise<SideFactors> {
  const ids: Id[] = [];
  const values = new Float32Array(side.ids.count * side.width);
  const copy = (from: number, to: number): void => {
    values.set(copyUnpadded(side, from, to), from * side.width);
    for (let row = from; row < to; row++) ids.push(side.ids.idAt(row));
  };
  await job.inPieces(side.ids.count, copy, choosePieceRows(side));
  return { ids, values };
}

export async function copyModelFactors(state: ModelState, job: Job): Promise<ModelFactors> {
  return {
    ...describeFactors(state),
    users: await copySide(selectSide(state, "user"), job),
    items: await copySide(selectSide(state, "item"), job),
  };
}

async function writeParquetSide(side: Side, write: WriteBytes, job: Job): Promise<void> {
  const { ParquetWriter, wrapNarrow } = await import("../../formats/parquet/write.js");
  const { name, ids, width } = side;
  const rows = allRowNumbers(ids.count);
  const factors = { name: "factors", type: "list<float>", isNarrow: true, isRequired: true } as const;
  const writer = await ParquetWriter.start([{ name, type: ids.type }, factors], write, job);
  await writer.addRowGroups(spans(ids.count, choosePieceRows(side)), async ([from, to]) => {
    await job.yieldToEventLoop();
    return [await ids.toColumn(name, [rows.subarray(from, to)], job), wrapNarrow(copyUnpadded(side, from, to), width)];
  });
  await writer.finish();
}

async function writeNpyFactors(side: Side, write: WriteBytes, job: Job): Promise<void> {
  await write(encodeNpyHeader("<f4", [side.ids.count, side.width]));
  for (const [from, to] of spans(side.ids.count, choosePieceRows(side))) {
    job.throwIfAborted();
    await write(asBytes(copyUnpadded(side, from, to)));
  }
}

async function writeSide(side: Side, format: ExportOptions["format"], folder: string, job: Job): Promise<void> {
  const { name } = side;
  const { sorted } = side.ids;
  if (format === "parquet")
    return writeAtomically(join(folder, `${name}s.parquet`), (write) => writeParquetSide(side, write, job));
  await writeAtomically(join(folder, `${name}_factors.npy`), (write) => writeNpyFactors(side, write, job));
  await writeAtomically(join(folder, `${name}_ids.npy`), (write) =>
    types.isBigInt64Array(sorted) ? writeNpyIntegers(sorted, write) : writeNpyTexts(sorted, write, job),
  );
}

export async function exportFactors(state: ModelState, out: string, options: ExportOptions, job: Job): Promise<void> {
  const format = checkChoice("format", options.format ?? "parquet", EXPORT_FORMATS);
  const metadata = { method: state.settings.method, ...describeFactors(state) };
  // Without factors.json, a file with one of our names belongs to someone else, and must not be replaced.
  const checkEarlier = (paths: readonly string[]): void => {
    const foreignFile = paths.includes(METADATA_FILE) ? undefined : paths.find((path) => OWN_FILE.test(path));
    if (foreignFile !== undefined)
      throw new RateloomError("IO", `this folder has a ${foreignFile} that is no earlier export. Name another.`, {
        file: out,
      });
  };
  // `draft` is a temporary folder, whose files are moved into `out` once all are written.
  const write = async (draft: string): Promise<void> => {
    if (!state.scorer.isDotProduct)
      job.note("these are the factors that rank items, without the neighbours, so their lists differ");
    for (const name of SIDES) await writeSide(selectSide(state, name), format, draft, job);
    await writeAtomically(join(draft, METADATA_FILE), (put) => put(`${JSON.stringify(metadata, null, 2)}\n`));
  };
  // The key file is the one whose presence marks an export as whole. `isOwn` tells which files belong to an export.
  const isKey = (path: string): boolean => path === METADATA_FILE;
  await writeResultFolder(
    out,
    { isOwn: (path) => isKey(path) || OWN_FILE.test(path), isKey, checkEarlier, write },
    job,
  );
}
