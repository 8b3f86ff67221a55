// Parses text files in waves: groups of tasks whose results are in memory together. The data alone decides where
// waves end, so no result depends on the memory or the threads that there are.
// 1. Plain files are cut into byte ranges. A line belongs to the range that contains its first byte.
// 2. Each task starts after the first line end that it finds, which is wrong if that lies inside quotes.
// 3. The results are checked in order. A task that did not start where the one before it ended is run again from there.
// A large compressed file cannot be cut, so its ranges are parsed one after another while the next is expanded.
import { at, groupByWeight, sum } from "../../base/collections.js";
import { stringBytes } from "../../columns/strings.js";
import type { Lease } from "../../runtime/lease.js";
import type { ParseRequest, Parsed } from "../../runtime/addon-types.js";
import type { Job, Request } from "../../runtime/job.js";
import { tuning } from "../../base/tuning.js";
import { toTaskInput, estimateWaitNanos } from "../../files/files.js";
import type { PlainFile } from "../../files/files.js";
import { ENDLESS, FileStream, isStreamed, splitIntoRanges } from "../../files/ranges.js";
import type { Detected } from "./detect.js";
import type { KnownStrings } from "./known-strings.js";

/** One file of the table, and where its rows start. */
export interface Part extends Pick<Detected, "dialect" | "start" | "line"> {
  file: PlainFile;
  /** For each column, its field in this file, if the header has them in another order than the first file's. */
  order?: number[];
}

/** The byte range of one task. */
interface Piece {
  part: Part;
  start: number;
  end: number;
}

/** With `exact`, a row is known to begin where the piece does. */
export type RequestBuilder = (piece: Piece, exact: boolean) => ParseRequest;

/** What a task has found, without its rows. */
export type ParseReport = Omit<Parsed, "columns">;

/** The reader's side of one pass over its files. */
export interface Pass {
  buildRequest: RequestBuilder;
  /** Called with each result in order, and the number of its first line. It throws at a bad row or a wrong guess. */
  review: (parsed: ParseReport, part: Part, line: number) => void;
  /** Called after the last result. It tells the user what was left out. */
  finish: () => void;
  /** What the results have shown about the files, for people to read. */
  facts: Record<string, string>;
}

interface Parsing extends Pick<Pass, "buildRequest" | "review"> {
  /** Whether any parsed column is text. */
  hasText: boolean;
  /** The dictionaries of earlier waves. Tasks look cells up in their hash indexes, the `vocabularies`. */
  known: KnownStrings;
  /** A guess at the bytes of columns that each byte of text gives. */
  growth: number;
}

interface Wave {
  results: Parsed[];
  /** For each result, the name of its file. */
  files: string[];
  lease: Lease;
  isLast: boolean;
}

/** With text columns, the first wave has this many tasks, and each next one at most this many times as many. */
const TEXT_WAVE_GROWTH = 4;

const countBytes = ({ part, start, end }: Piece): number => Math.max(0, Math.min(end, part.file.size) - start);

const measureParsed = ({ columns }: Parsed): number =>
  sum(columns.map(([{ values }, strings]) => values.byteLength + (strings ? 4 * stringBytes(strings) : 0)));

class WaveParser {
  private readonly bytes: number;
  /** The text in the next wave. */
  private waveBytes: number;
  private readonly advance: (bytes: number) => void;

  constructor(
    parts: readonly Part[],
    private readonly parsing: Parsing,
    private readonly job: Job,
  ) {
    this.bytes = sum(parts.map(({ file }) => file.size));
    const isLong = this.bytes > 2 * TEXT_WAVE_GROWTH * tuning.taskBytes;
    this.waveBytes = parsing.hasText && isLong ? TEXT_WAVE_GROWTH * tuning.taskBytes : this.fitWave(parsing.growth);
    this.advance = job.stage("reading", this.bytes, "bytes");
  }

  private splitPart(part: Part): Piece[] {
    if (part.file.compressed) return [{ part, start: part.start, end: ENDLESS }];
    return splitIntoRanges(part.file, part.start, this.job).map(([start, end]) => ({ part, start, end }));
  }

  /** How much text gives a full wave, if each byte of it gives `growth` bytes of columns. */
  private fitWave(growth: number): number {
    return Math.min(2 * tuning.waveTasks * tuning.taskBytes, tuning.waveBytes / growth);
  }

  /**
   * Sizes the next wave by what the last one's text gave. With text columns the waves grow gradually, so that most of
   * the file is read with its strings known (known-strings.ts).
   */
  private resizeWaves(results: readonly Parsed[], bytes: number): void {
    const fitting = this.fitWave(sum(results.map(measureParsed)) / Math.max(1, bytes));
    this.waveBytes = Math.max(1, Math.min(fitting, TEXT_WAVE_GROWTH * this.waveBytes));
  }

  /** Removes the next wave's pieces from the list. A short rest goes along, since each wave has a cost of its own. */
  private takeWave(pieces: Piece[]): Piece[] {
    const [first = []] = groupByWeight(pieces, countBytes, this.waveBytes);
    return pieces.splice(0, sum(pieces.map(countBytes)) < 1.25 * this.waveBytes ? Infinity : first.length);
  }

  async *parseInParallel(parts: readonly Part[]): AsyncGenerator<Wave> {
    const { job } = this;
    const { buildRequest, review } = this.parsing;
    const pieces = parts.flatMap((part) => this.splitPart(part));
    const makeTask = (piece: Piece, exact: boolean): Request<"parseFile"> => ({
      input: toTaskInput(piece.part.file),
      request: buildRequest(piece, exact),
      vocabularies: this.parsing.known.vocabularies,
    });
    // The byte and the line at which the next result must start.
    let position = 0;
    let line = 0;
    do {
      const wave = this.takeWave(pieces);
      const bytes = sum(wave.map(countBytes));
      const lease = job.lease();
      const onDone = (index: number): void => this.advance(countBytes(at(wave, index)));
      const tasks = wave.map((piece) => makeTask(piece, piece.start === piece.part.start));
      const files = wave.map(({ part }) => part.file);
      const nanos = bytes * (this.parsing.hasText ? 1 : 0.4) + 5e4 * wave.length + estimateWaitNanos(files);
      const results = await job.map("parseFile", tasks, { nanos, lease, onDone });
      for (const [index, piece] of wave.entries()) {
        const { part } = piece;
        if (piece.start === part.start) ({ start: position, line } = part);
        // The task took a line end inside quotes for the start of a row.
        if (at(results, index).start !== position)
          results[index] = await job.call(
            "parseFile",
            makeTask({ ...piece, start: position }, true),
            countBytes(piece) + estimateWaitNanos([part.file]),
          );
        const parsed = at(results, index);
        review(parsed, part, line);
        position = parsed.end;
        line += parsed.lines;
      }
      this.resizeWaves(results, bytes);
      yield { results, files: files.map(({ name }) => name), lease, isLast: pieces.length === 0 };
    } while (pieces.length > 0);
  }

  /** Parses a large compressed file, one range at a time. */
  async *parseInOrder(part: Part, compressed: NonNullable<PlainFile["compressed"]>): AsyncGenerator<Wave> {
    const { job } = this;
    using stream = new FileStream({ compressed }, job);
    let { start, line } = part;
    let previous: Parsed | undefined;
    while (!previous?.isLast) {
      const lease = job.lease();
      const results: Parsed[] = [];
      const first = start;
      for (const end = start + this.waveBytes; start < end && !previous?.isLast; start = previous.end) {
        const request = {
          ...this.parsing.buildRequest({ part, start, end: start + tuning.taskBytes }, true),
          // In Netflix's files, this is the film named by the last line such as `123:`.
          block: previous?.block,
        };
        const { vocabularies } = this.parsing.known;
        const task = job.map("parseFile", [{ input: stream.input, request, vocabularies }], { nanos: Infinity, lease });
        previous = at(await stream.expandDuring(request.end, task), 0);
        this.parsing.review(previous, part, line);
        this.advance(previous.end - start);
        results.push(previous);
        line += previous.lines;
      }
      this.resizeWaves(results, start - first);
      yield { results, files: results.map(() => part.file.name), lease, isLast: previous?.isLast === true };
    }
  }
}

/** Yields at least one wave. Runs of plain files are parsed in parallel, and each streamed file by itself. */
export async function* parseWaves(parts: readonly Part[], parsing: Parsing, job: Job): AsyncGenerator<Wave> {
  const parser = new WaveParser(parts, parsing, job);
  for (let first = 0, end; first < parts.length; first = end) {
    const part = at(parts, first);
    const streamed = parts.findIndex(({ file }, index) => index >= first && isStreamed(file, parts.length));
    end = streamed < 0 ? parts.length : Math.max(streamed, first + 1);
    const compressed = streamed === first ? part.file.compressed : undefined;
    for await (const wave of compressed
      ? parser.parseInOrder(part, compressed)
      : parser.parseInParallel(parts.slice(first, end)))
      yield { ...wave, isLast: wave.isLast && end === parts.length };
  }
}
