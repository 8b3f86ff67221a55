// Has the executors read text and Parquet files with our own kernels, from paths, HDFS and S3.
//
// The readers on this machine still decide everything: they make each task's request, and review its report. So the
// rules, the notes and the errors, with their lines, are those of the local engine.
import { statSync } from "node:fs";
import { resolve } from "node:path";
import { at, groupByWeight, memoise, spans, sum } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import { tuning } from "../../base/tuning.js";
import { expansionLimit } from "../../files/compression.js";
import { authorise, getFileSize } from "../../files/files.js";
import type { InputFile } from "../../files/files.js";
import { ENDLESS } from "../../files/ranges.js";
import { mapConcurrently } from "../../files/remote/transfer.js";
import { WrongGuess } from "../../formats/reading/reader.js";
import type { SourceColumn } from "../../formats/reading/reader.js";
import type { Source } from "../../formats/source.js";
import { PartitionedReader } from "../../formats/tables/partitioned-reader.js";
import { TextReader } from "../../formats/text/text-reader.js";
import type { Part, Pass } from "../../formats/text/waves.js";
import { TypedReader, unreadableError } from "../../formats/typed/typed-reader.js";
import type { RowGroupChunks } from "../../formats/typed/typed-reader.js";
import type { Input, StoredFile } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import type { Driver } from "../driver/driver.js";
import { isOnlyHadoops } from "../driver/inputs.js";
import { requireKernels } from "./library.js";
import type { BatchSummary, Survey } from "./survey.js";

/** A task reads up to this many times `tuning.taskBytes`, and makes a batch of each so many times that. */
const TASK_SIZE = 64;
const BATCH_SIZE = 8;

/** One read of some columns of a source, into the batches that the driver keeps as `view`. */
interface Reading {
  driver: Driver;
  view: string;
  source: Source;
  /** Whether the batches must outlast a change of the files. */
  isCached: boolean;
  columns: SourceColumn[];
  /** The source's files as the executors open them, by name. */
  files: Map<string, StoredFile>;
}

/** A byte range of a text file. With `exact`, a row is known to begin at its start. */
interface Piece {
  part: Part;
  start: number;
  end: number;
  exact: boolean;
}

async function describeFile(file: InputFile, job: Job): Promise<[string, StoredFile]> {
  await authorise(file, job);
  const { name, path, remote } = file;
  // An executor cannot ask this process for a new signature.
  return [name, remote ? { name, path, remote: { ...remote, signer: undefined } } : { name, path: resolve(path) }];
}

function getFile({ files }: Reading, name: string): StoredFile {
  const file = files.get(name);
  if (!file) throw new RateloomError("INTERNAL", `${name} was not listed`);
  return file;
}

/** The bytes of each task, such that all cores get the same count of tasks. */
async function chooseTaskBytes({ driver }: Reading, bytes: number, job: Job): Promise<number> {
  const { cores } = await requireKernels(driver, job);
  return Math.ceil(bytes / (cores * Math.ceil(bytes / (cores * TASK_SIZE * tuning.taskBytes)))) || 1;
}

/** By this, each task that reads the file checks that it is still the one that was surveyed. Times are in seconds. */
function stampFile(path: string): { size: number; modified: number; now: number } {
  const { size, mtimeMs } = statSync(path);
  return { size, modified: mtimeMs / 1000, now: Date.now() / 1000 };
}

/** Runs the pieces in tasks of about `taskBytes`. The summaries of the batches name their pieces by position. */
function runTasks(
  { driver, view, isCached }: Reading,
  pieces: readonly { input: Input; bytes: number }[],
  taskBytes: number,
  job: Job,
): Promise<Survey> {
  const stamp = memoise(stampFile);
  const numbered = pieces.map(({ input, ...piece }, number) => {
    const isLocal = "file" in input && !input.file.remote;
    return { ...piece, input, number, stamp: isLocal ? stamp(input.file.path) : undefined };
  });
  // Reading a plain file again for each pass is quicker than passing its batches through Spark's cache.
  const needsCache = isCached || numbered.some((piece) => !piece.stamp);
  const tasks = groupByWeight(numbered, ({ bytes }) => bytes, taskBytes);
  const step = { view, tasks: tasks.length > 0 ? tasks : [[]], is_cached: needsCache };
  driver.dropLater(view);
  return driver.request({ operation: "read_files", ...step }, job);
}

/** The reader has opened a compressed file through a copy of its head. */
function describeInput(reading: Reading, { file: { name, path } }: Part): Input {
  const file = getFile(reading, name);
  if (file.path === (file.remote ? path : resolve(path))) return { file };
  return { compressed: { file, compression: "gzip", limit: expansionLimit(getFileSize(file)) } };
}

/**
 * Reviews the reports in order, and returns true if all pieces started at a row. A piece that took a line end inside
 * quotes for the start of a row is moved to where the one before it ended, and nothing after it is reviewed.
 */
function reviewPieces(pieces: Piece[], batches: readonly BatchSummary[], { review }: Pass): boolean {
  let isRight = true;
  let position: number | undefined;
  let line = 0;
  for (const [index, { piece: number, report, error }] of batches.entries()) {
    const piece = at(pieces, number);
    if (number !== batches[index - 1]?.piece) {
      if (piece.start === piece.part.start) ({ start: position, line } = piece.part);
      if (report && position !== undefined && report.start !== position) {
        pieces[number] = { ...piece, start: position, exact: true };
        isRight = false;
      }
    }
    if (isRight && report) review(report, piece.part, line);
    if (isRight && error) throw new RateloomError(...error);
    position = error ? undefined : report?.end;
    line += report?.lines ?? 0;
  }
  return isRight;
}

async function readText(reading: Reading, reader: TextReader, job: Job): Promise<Survey> {
  const { source, columns } = reading;
  const measure = ({ file }: Part): number => getFileSize(getFile(reading, file.name));
  const taskBytes = await chooseTaskBytes(reading, sum(reader.parts.map(measure)), job);
  const pieces = reader.parts.flatMap((part): Piece[] => {
    const { start } = part;
    if ("compressed" in describeInput(reading, part)) return [{ part, start, end: ENDLESS, exact: true }];
    return spans(measure(part) - start, taskBytes).map(([from, to]) => ({
      part,
      start: start + from,
      end: start + to,
      exact: from === 0,
    }));
  });
  const all = source.columns.filter(({ index }) => index < reader.names.length);
  for (;;) {
    const pass = reader.startPass(columns, all, job);
    const requests = pieces.map((piece) => ({
      input: describeInput(reading, piece.part),
      request: pass.buildRequest(piece, piece.exact),
      columns: columns.length,
      batchBytes: BATCH_SIZE * tuning.taskBytes,
      bytes: Math.min(piece.end, measure(piece.part)) - piece.start,
    }));
    const survey = await runTasks(reading, requests, taskBytes, job);
    if (!reviewPieces(pieces, survey.batches, pass)) continue;
    pass.finish();
    return survey;
  }
}

/** Returns undefined if a page turns out to need the other reader. */
async function readParquet(reading: Reading, groups: readonly RowGroupChunks[], job: Job): Promise<Survey | undefined> {
  const pieces = groups.map(({ file, chunks }) => ({
    input: { file: getFile(reading, file.name) },
    chunks,
    bytes: sum(chunks.map(({ length }) => length)),
  }));
  const survey = await runTasks(
    reading,
    pieces,
    await chooseTaskBytes(reading, sum(pieces.map(({ bytes }) => bytes)), job),
    job,
  );
  for (const { piece, error, nulls } of survey.batches) {
    const { name } = at(pieces, piece).input.file;
    if (error?.[0] === "UNSUPPORTED") return undefined;
    if (error)
      throw error[0] === "BAD_INPUT"
        ? unreadableError(name, "Parquet", new RateloomError(...error))
        : new RateloomError(...error);
    const missing = reading.columns.find(({ role }, place) => role && nulls[place]);
    if (missing)
      throw new RateloomError(
        "BAD_INPUT",
        `column ${missing.name} needs a value, but has null. Correct it, or filter such rows out on a local engine.`,
        { file: name },
      );
  }
  return survey;
}

/**
 * Reads the named columns into the batches `view`, and returns their survey. Returns undefined if only Spark can read
 * them. A wrong guess of a type corrects the source, and throws `WrongGuess`.
 */
export async function readFiles(
  request: Omit<Reading, "columns" | "files">,
  names: readonly string[],
  job: Job,
): Promise<Survey | undefined> {
  const { source } = request;
  const columns = names.flatMap((name) => source.columns.find((column) => column.name === name) ?? []);
  const whole = source.reader;
  const isPartitioned = whole instanceof PartitionedReader;
  if (source.files.some(isOnlyHadoops) || (isPartitioned && columns.some((column) => whole.findPartition(column))))
    return undefined;
  const reader = isPartitioned ? (await whole.openFiles(job)).reader : whole;
  const files = new Map(await mapConcurrently(source.files, (file) => describeFile(file, job)));
  const reading = { ...request, columns, files };
  const groups = reader instanceof TypedReader ? reader.planDecoding(columns) : undefined;
  try {
    if (groups) return await readParquet(reading, groups, job);
    // A file with a line for each user is read through a copy on this machine.
    if (!(reader instanceof TextReader) || reader.options.wide || reader.options.adjacency) return undefined;
    return await readText(reading, reader, job);
  } catch (error) {
    if (error instanceof WrongGuess) source.correct(error.correction);
    const isRefused = error instanceof RateloomError && ["DENIED", "EXTERNAL"].includes(error.code) && !error.cause;
    if (!isRefused || !source.name.startsWith("hdfs:")) throw error;
    job.note(
      `Spark reads the input, which is slower, since rateloom's own client failed on the executors: ${error.message}`,
    );
    return undefined;
  }
}
