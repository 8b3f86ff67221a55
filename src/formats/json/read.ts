import { at, groupsOf, spans, sum } from "../../collections.js";
import { mergeKinds, typeOfKind } from "../../columns/infer.js";
import type { Kind } from "../../columns/infer.js";
import { RateloomError } from "../../errors.js";
import type { Job } from "../../runtime/job.js";
import { tuning } from "../../tuning.js";
import { SKIP_CURE } from "../bad-rows.js";
import type { Copies } from "../copies.js";
import type { PlainFile } from "../files.js";
import type { ReadOptions, Reader } from "../reader.js";
import { TypedReader, unreadable } from "../typed-reader.js";
import type { Wave } from "../typed-reader.js";
import type * as Tasks from "./tasks.js";

const TASKS = new URL("./tasks.js", import.meta.url);
const NANOS_PER_BYTE = 15;

async function surveyFile(
  given: PlainFile,
  isArray: boolean,
  copies: Copies,
  job: Job,
): Promise<(Tasks.Survey & { piece: Tasks.Piece; firstRow: number; firstLine: number })[]> {
  const file = isArray ? { ...given, path: copies.newPath() } : given;
  const nanos = NANOS_PER_BYTE * given.size;
  const writeLines = (own: Job): Promise<unknown> =>
    own.mapModule<typeof Tasks, "arrayToLines">(TASKS, "arrayToLines", [[given, file.path]], { nanos, killable: true });
  if (isArray) await copies.fill(writeLines, job);
  const pieces = spans(file.size, Math.ceil(tuning.taskBytes / 2)).map(([start, end]) => ({ file, start, end }));
  const surveys = await job.mapModule<typeof Tasks, "survey">(
    TASKS,
    "survey",
    pieces.map((piece) => [piece]),
    { nanos },
  );
  let rows = 0;
  let lines = 1;
  return surveys.map((survey, index) => {
    const placed = { ...survey, piece: at(pieces, index), firstRow: rows, firstLine: lines };
    rows += survey.rows;
    lines += survey.lines;
    return placed;
  });
}

/** Any row may bring a new key or a wider type, so opening reads them all. */
export async function openJson(
  files: readonly PlainFile[],
  copies: Copies,
  format: "json" | "jsonl",
  options: ReadOptions,
  job: Job,
): Promise<Reader> {
  const isArray = format === "json";
  const surveyed = files.map((file) =>
    surveyFile(file, isArray, copies, job).catch((error: unknown) =>
      Promise.reject(unreadable(file.name, "JSON", error)),
    ),
  );
  const pieces = (await Promise.all(surveyed)).flat();
  const first = pieces.flatMap(({ firstBad, firstLine, piece }) =>
    firstBad.map(({ line, problem }) => {
      const place = isArray ? `row ${firstLine + line}: ` : "";
      return new RateloomError("BAD_INPUT", `${place}${problem}. ${SKIP_CURE}`, {
        file: piece.file.name,
        line: isArray ? undefined : firstLine + line,
      });
    }),
  );
  if (first[0] && options.onBadRow !== "skip") throw first[0];
  const kinds = new Map<string, Kind>();
  for (const [name, kind] of pieces.flatMap((piece) => [...piece.kinds]))
    kinds.set(name, mergeKinds(kinds.get(name) ?? "null", kind));
  if (kinds.size === 0)
    throw new RateloomError("BAD_INPUT", "it is empty: there is no row to take columns from", {
      file: at(files, 0).name,
    });
  const declared = new Map(Object.entries(options.types ?? {}));
  const fields = Array.from(kinds, ([name, kind]) => ({
    name,
    type: declared.get(name) === "text" ? "text" : typeOfKind(kind),
  }));

  const waves = groupsOf(pieces, () => 1, tuning.waveTasks).map((wave): Wave => async (places, reading) => {
    const batches = await reading.mapModule<typeof Tasks, "readRows">(
      TASKS,
      "readRows",
      wave.map(({ piece, firstLine }) => [piece, places.map((place) => at(fields, place)), firstLine]),
      { nanos: NANOS_PER_BYTE * sum(wave.map(({ piece }) => piece.end - piece.start)) },
    );
    return wave.map(({ piece, firstRow }, index) => ({
      ...at(batches, index),
      file: piece.file.name,
      firstRow,
      ...(isArray && { lines: undefined }),
    }));
  });
  const unparsed = { count: sum(pieces.map(({ badRows }) => badRows)), first };
  return new TypedReader(
    { format, files, fields, rows: sum(pieces.map(({ rows }) => rows)), waves, unparsed },
    options,
  );
}
