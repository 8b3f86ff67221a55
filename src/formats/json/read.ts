// Reads JSON Lines, and JSON arrays after rewriting them as lines. It takes two passes:
// 1. Opening surveys every byte range in parallel, for its keys, the kinds of their values, and its bad lines. Any row
//    may bring a new key or a wider type, so a sample would not do.
// 2. A query parses the same ranges again, for the columns that it wants (rows.ts).
// A "kind" is a value's type as far as JSON shows it. A "wave" is a run of ranges that are held in memory together.
import { at, bisect, groupByWeight, sum } from "../../base/collections.js";
import { mergeKinds, kindToType } from "../reading/infer.js";
import type { Kind } from "../reading/infer.js";
import { RateloomError } from "../../base/errors.js";
import type { ByteRange, JsonKind, JsonPath, JsonSurvey } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../base/tuning.js";
import { SKIP_CURE } from "../reading/bad-rows.js";
import type { Copies } from "../../files/copies.js";
import { toTaskInput, estimateNanos, estimateWaitNanos } from "../../files/files.js";
import type { PlainFile } from "../../files/files.js";
import { ENDLESS, FileStream, isStreamed, splitIntoRanges } from "../../files/ranges.js";
import { MAX_COLUMNS } from "../reading/reader.js";
import type { ReadOptions, Reader } from "../reading/reader.js";
import { TypedReader, selectPieces, unreadableError } from "../typed/typed-reader.js";
import type { FileBatch, TypedFiles } from "../typed/typed-reader.js";
import { NANOS_PER_BYTE, TASKS, readRows } from "./rows.js";
import type { JsonColumn } from "./rows.js";
import { mergeJsonKinds, mergePaths } from "./shapes.js";
import type * as Tasks from "./tasks.js";

/** A surveyed byte range of a file, and the numbers of its first row and line. */
interface Piece extends JsonSurvey {
  file: PlainFile;
  range: ByteRange;
  /** Whether the file is compressed and large, so that its ranges are read in order while it is decompressed. */
  isStreamed: boolean;
  firstRow: number;
  firstLine: number;
}

type Surveyed = JsonSurvey & { range: ByteRange };

/** The kinds that are null or written as JSON strings. "special" is a float such as "NaN". */
const STRING_KINDS: readonly JsonKind[] = ["null", "text", "special", "date", "timestamp"];

/**
 * Surveys a large compressed file, one range after another. `expandDuring` decompresses the next range meanwhile. The
 * estimated cost of Infinity sends each survey to a worker.
 */
async function surveyStream(file: Required<Pick<PlainFile, "compressed">>, job: Job): Promise<Surveyed[]> {
  using stream = new FileStream(file, job);
  const surveys: Surveyed[] = [];
  for (let start = 0; !surveys.at(-1)?.isLast; start += tuning.taskBytes) {
    const range = { start, end: start + tuning.taskBytes };
    surveys.push({
      range,
      ...(await stream.expandDuring(range.end, job.call("surveyJsonLines", { input: stream.input, range }, Infinity))),
    });
  }
  return surveys;
}

/** Surveys a file's ranges in parallel. A compressed file that is too small to stream is surveyed as one range. */
async function surveyRanges(file: PlainFile, job: Job): Promise<Surveyed[]> {
  const ranges = (file.compressed ? [[0, ENDLESS] as const] : splitIntoRanges(file, 0, job)).map(([start, end]) => ({
    start,
    end,
  }));
  const requests = ranges.map((range) => ({ input: toTaskInput(file), range }));
  const surveys = await job.map("surveyJsonLines", requests, { nanos: estimateNanos(file, NANOS_PER_BYTE) });
  return surveys.map((survey, index) => ({ ...survey, range: at(ranges, index) }));
}

/** Copies a JSON array with one element on each line, so that it can be read by ranges. */
async function rewriteAsLines(given: PlainFile, copies: Copies, job: Job): Promise<PlainFile> {
  const file = { name: given.name, relative: given.relative, size: given.size, path: copies.newPath() };
  const options = { nanos: estimateNanos(given, 15), killable: true };
  await copies.fill(
    (fillingJob) =>
      fillingJob.mapModule<typeof Tasks, "arrayToLines">(TASKS, "arrayToLines", [[given, file.path]], options),
    job,
  );
  return file;
}

/** Surveys a file, and numbers its rows and lines. `files` is the count of files in the table. */
async function surveyPieces(file: PlainFile, files: number, job: Job): Promise<Piece[]> {
  const compressed = isStreamed(file, files) ? file.compressed : undefined;
  let rows = 0;
  let lines = 1;
  return (await (compressed ? surveyStream({ compressed }, job) : surveyRanges(file, job))).map((survey) => {
    const piece = { ...survey, file, isStreamed: compressed !== undefined, firstRow: rows, firstLine: lines };
    rows += survey.rows;
    lines += survey.lines;
    return piece;
  });
}

/** Merges the pieces' surveys into one type for each key. */
function inferColumns(pieces: readonly Piece[], { types = {} }: ReadOptions): JsonColumn[] {
  const pathsByKey = new Map<string, JsonPath[][]>();
  const known = new Map<string, { kind: Kind; hasNonStrings: boolean; isNested: boolean }>();
  for (const { name, kinds, elementKinds, paths } of pieces.flatMap(({ keys }) => keys)) {
    if (paths.length > 0) pathsByKey.set(name, [...(pathsByKey.get(name) ?? []), paths]);
    const earlier = known.get(name) ?? { kind: "null", hasNonStrings: false, isNested: false };
    const listKind = elementKinds.length > 0 ? (`list<${mergeJsonKinds(elementKinds)}>` as Kind) : "null";
    const hasNonStrings =
      earlier.hasNonStrings || elementKinds.length > 0 || kinds.some((kind) => !STRING_KINDS.includes(kind));
    const isNested = earlier.isNested || elementKinds.length > 0 || kinds.includes("nested");
    known.set(name, {
      kind: [earlier.kind, listKind, mergeJsonKinds(kinds)].reduce(mergeKinds),
      hasNonStrings,
      isNested,
    });
  }
  const declared = new Map(Object.entries(types));
  return Array.from(known, ([name, { kind, hasNonStrings, isNested }]) => {
    const type = declared.get(name) === "text" ? "text" : kindToType(kind);
    const paths = pathsByKey.get(name);
    return { name, type, isNested, shape: paths && mergePaths(paths), isMixed: type === "text" && hasNonStrings };
  });
}

/**
 * Returns the second pass: a generator that parses the columns at the indexes in `places`, and yields their batches
 * wave by wave, with the lease that owns their memory. `hasLines` is false for a rewritten array, whose line numbers
 * would mean nothing to the user.
 */
function makeWaveReader(all: readonly Piece[], columns: readonly JsonColumn[], hasLines: boolean): TypedFiles["waves"] {
  return async function* (places, job, selection) {
    const pieces = selectPieces(all, ({ file }) => file.name, selection);
    const wanted = places.map((place) => at(columns, place));
    let stream: FileStream | undefined;
    const waves = groupByWeight(
      pieces,
      ({ range, file }) => Math.min(range.end - range.start, file.size),
      Math.min(tuning.waveTasks * tuning.taskBytes, 4 * tuning.waveBytes),
    );
    for (const wave of waves) {
      const lease = job.lease();
      const bytes = sum(wave.map(({ range, file }) => Math.min(range.end - range.start, file.size)));
      const nanos = NANOS_PER_BYTE * bytes + estimateWaitNanos(wave.map(({ file }) => file));
      // Streamed pieces must be read in order, below. All others are read in parallel here.
      const parallelPieces = wave.filter((piece) => !piece.isStreamed);
      const parallelBatches = await readRows(
        // `isRegular`: the survey found no bad line or repeated key, so a line's parse can end at the last wanted key.
        parallelPieces.map(({ file, range, isRegular }) => ({ input: toTaskInput(file), range, isRegular })),
        wanted,
        { nanos, lease },
        job,
      );
      const batches: FileBatch[] = [];
      for (const piece of wave) {
        const { file, range, firstRow, firstLine } = piece;
        if (piece.isStreamed && file.compressed && range.start === 0)
          stream = new FileStream({ compressed: file.compressed }, job);
        const streamedBatches = piece.isStreamed
          ? await stream?.expandDuring(
              range.end,
              readRows([{ input: stream.input, range, isRegular: piece.isRegular }], wanted, { nanos, lease }, job),
            )
          : undefined;
        if (piece.isStreamed && piece.isLast) stream?.[Symbol.dispose]();
        const { gaps, ...batch } = streamedBatches
          ? at(streamedBatches, 0)
          : at(parallelBatches, parallelPieces.indexOf(piece));
        // For each blank or bad line, `gaps` has the count of rows before it.
        const findLine = (row: number): number =>
          firstLine + row + bisect(gaps.length, (index) => at(gaps, index) <= row);
        batches.push({ ...batch, file: file.name, firstRow, findLine: hasLines ? findLine : undefined });
      }
      yield { batches, lease, isLast: wave === waves.at(-1) };
    }
  };
}

/** The first pass: surveys every row of the files, reports bad lines, and infers the columns. */
export async function openJson(
  files: readonly PlainFile[],
  copies: Copies,
  format: "json" | "jsonl",
  options: ReadOptions,
  job: Job,
): Promise<Reader> {
  const isArray = format === "json";
  const surveyFile = async (file: PlainFile): Promise<Piece[]> =>
    surveyPieces(isArray ? await rewriteAsLines(file, copies, job) : file, files.length, job);
  const surveyed = files.map((file) =>
    surveyFile(file).catch((error: unknown) => Promise.reject(unreadableError(file.name, "JSON", error))),
  );
  const pieces = (await Promise.all(surveyed)).flat();
  const firstErrors = pieces.flatMap(({ firstBad, firstLine, file }) =>
    firstBad.map(({ line, isUtf8, start, hasBareFloat }) => {
      const place = isArray ? `row ${firstLine + line}: ` : "";
      const problem = `expected ${isUtf8 ? "one whole JSON object" : "UTF-8 text"}, but found ${JSON.stringify(start)}`;
      const cause = hasBareFloat ? " JSON has no NaN or Infinity: write null in their place." : "";
      return new RateloomError("BAD_INPUT", `${place}${problem}.${cause} ${SKIP_CURE}`, {
        file: file.name,
        line: isArray ? undefined : firstLine + line,
      });
    }),
  );
  if (firstErrors[0] && options.onBadRow !== "skip") throw firstErrors[0];
  const fields = inferColumns(pieces, options);
  if (fields.length === 0 || fields.length > MAX_COLUMNS) {
    const problem =
      fields.length === 0
        ? "it is empty: there is no row to take columns from"
        : `it has more keys than the limit of ${MAX_COLUMNS} columns`;
    throw new RateloomError("BAD_INPUT", problem, { file: at(files, 0).name });
  }
  const unparsed = { count: sum(pieces.map(({ badRows }) => badRows)), first: firstErrors };
  const rows = sum(pieces.map((piece) => piece.rows));
  return new TypedReader(
    { format, files, fields, rows, waves: makeWaveReader(pieces, fields, !isArray), unparsed },
    options,
  );
}
