// Removes the packing from stored files, so that a format's reader can take them. Up to three layers come off in turn:
// 1. A file's magic number tells its outer layer: a zip entry, a compression, or UTF-16. Formats that we do not read
//    are refused here by name.
// 2. Compressed CSV and JSON Lines stay as they are, since their readers expand them on the way.
// 3. Anything else is expanded to a temporary file, which is then examined again.
import { at, sum } from "../../base/collections.js";
import { RateloomError } from "../../base/errors.js";
import type { Packing } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { mapConcurrently } from "../../files/remote/transfer.js";
import { tuning } from "../../base/tuning.js";
import { Backing } from "../../files/backing.js";
import { USUAL_EXPANSION, detectCompression, expansionLimit, isTar } from "../../files/compression.js";
import { estimateNanos, peek, readBytes, getFileSize, toStoredFile, workbookError } from "../../files/files.js";
import type { InputFile, PlainFile } from "../../files/files.js";
import type { ReadOptions } from "../reading/reader.js";
import { FORMATS, detectFormat } from "./formats.js";

const MOST_LAYERS = 3;
/** How much of a compressed file is expanded to tell its format. If it ends sooner, its size is known exactly. */
const PROBED_BYTES = 64 << 10;
/** How much of each later part is fetched: enough to see that it starts as the first does. */
const PART_HEAD_BYTES = 4 << 10;

const EXPORT_CURE = "Write the table as Parquet or CSV";

const REFUSED: [magic: RegExp, problem: string][] = [
  [/^7z\xbc\xaf|^Rar!\x1a/, "this is a 7-Zip or RAR archive. Unpack it first; zip and tar archives are read directly."],
  [
    /^\x04\x22\x4d\x18|^\xff\x06\0\0sNaPpY/,
    "this is compressed with LZ4 or Snappy. Unpack it first; .gz, .zst, .bz2 and .xz are read directly.",
  ],
  [/^(\xff\xfe\0\0|\0\0\xfe\xff)/, "this is UTF-32 text. Save it as UTF-8."],
  [/^SQLite format 3\0/, `this is an SQLite database. ${EXPORT_CURE}, as sqlite3 -header -csv does for a query.`],
  [/^[^]{8}DUCK[^]\0\0\0/, `this is a DuckDB database. ${EXPORT_CURE}, with its COPY statement.`],
  [/^ORC[^]{0,63}[\0\x02-\x08]/, `this is an ORC file. ${EXPORT_CURE}, with Spark or pyarrow.`],
  [/^Obj\x01[^]{1,400}avro\./, `this is an Avro file. ${EXPORT_CURE}, with Spark or Polars.`],
  [/^\x93NUMPY/, `this is an array from NumPy or SciPy. ${EXPORT_CURE}, or a sparse matrix with scipy.io.mmwrite.`],
  [/^\x80[\x02-\x05]/, `this is a Python pickle. ${EXPORT_CURE}, with pandas.`],
  [/^(\x89HDF\r\n|MATLAB \d\.\d MAT-file)/, `this is an HDF5 or MATLAB file. ${EXPORT_CURE}.`],
  [/^(RD[XA]\d\n|X\n\0\0\0[\x02\x03])/, `this is an object that R saved. ${EXPORT_CURE}, with write.csv.`],
  [/^PARE[^\w ,;|]/, "this Parquet file is encrypted, and encrypted files are not read. Write it without encryption."],
];

/** Finds a file's outer layer, or returns undefined if it has none. Throws for a format that is not read. */
function detectPacking(file: Omit<PlainFile, "size">, encoding: ReadOptions["encoding"]): Packing | undefined {
  if (file.entry !== undefined) return { zip: file.entry };
  const bytes = readBytes(file, 0, 512);
  const head = bytes.toString("latin1");
  const compression = detectCompression(head);
  if (compression) return { compressed: compression };
  if (head.startsWith("\xd0\xcf\x11\xe0")) throw workbookError(file.name);
  const problem = isTar(head)
    ? "this is a tar archive among other files. Name it by itself, or by a pattern."
    : REFUSED.find(([magic]) => magic.test(head))?.[1];
  if (problem) throw new RateloomError("UNSUPPORTED", problem, { file: file.name });
  // Without a byte-order mark, UTF-16 shows itself by a zero beside each ASCII character.
  const zeros = (side: number): number => bytes.filter((byte, index) => index % 2 === side && byte === 0).length;
  const isWide = (side: number): boolean => zeros(side) > 0.35 * bytes.length && zeros(1 - side) === 0;
  if (encoding === "utf-16le" || head.startsWith("\xff\xfe") || isWide(1)) return "utf16Le";
  return encoding === "utf-16be" || head.startsWith("\xfe\xff") || isWide(0) ? "utf16Be" : undefined;
}

/** A file with the layers that have come off so far. */
interface Layered {
  file: PlainFile;
  /** The next layer to take off, if there is one. */
  packing: Packing | undefined;
  /** The most bytes that the file may expand to. */
  limit: number;
  /** How many of the first bytes stay cached. */
  headBytes: number;
}

/** Cuts the cache of the file's first bytes (`peeked`) to `length`, which saves memory when there are many files. */
function trimPeeked(file: PlainFile, length: number): PlainFile {
  if (!file.peeked || file.peeked.bytes.length <= length) return file;
  return { ...file, peeked: { bytes: Buffer.from(file.peeked.bytes.subarray(0, length)), isWhole: false } };
}

/** Marks a compressed file to be expanded while it is read, if its format is read from start to end. */
async function tryStreaming(given: Layered, options: ReadOptions, job: Job): Promise<Layered> {
  const { file, packing, limit, headBytes } = given;
  if (typeof packing !== "object" || !("compressed" in packing)) return given;
  const compressed = { file: toStoredFile(file), compression: packing.compressed, limit };
  const stream = await peek<PlainFile>({ ...file, compressed, peeked: undefined }, PROBED_BYTES, job);
  const format = options.format ?? detectFormat(stream);
  if (detectPacking(stream, options.encoding) || !FORMATS[format].isSequential) return given;
  const { length } = readBytes(stream, 0, PROBED_BYTES);
  const size = length < PROBED_BYTES ? length : Math.max(length, USUAL_EXPANSION * file.size);
  return { ...given, file: trimPeeked({ ...stream, size }, headBytes), packing: undefined };
}

function layerName(packing: Packing): string {
  return typeof packing === "string" ? packing.toLowerCase() : "zip" in packing ? "zip" : packing.compressed;
}

/** Takes one packing off each file that has one, into a temporary file. */
async function unpackLayer(
  all: readonly Layered[],
  { copies }: Backing,
  options: ReadOptions,
  job: Job,
): Promise<Layered[]> {
  const requests = all.map(
    ({ file, packing, limit }) => packing && { file: toStoredFile(file), packing, out: copies.newPath(), limit },
  );
  const work = requests.flatMap((request) => request ?? []);
  const nanos = sum(all.map(({ file, packing }) => (packing ? estimateNanos(file, 20) : 0)));
  await copies.fill((fillingJob) => {
    const advance = fillingJob.stage("unpacking", work.length, "tasks");
    return fillingJob.map("unpackFile", work, { nanos, onDone: () => advance(1) });
  }, job);
  return all.map((layered, index) => {
    const path = requests[index]?.out;
    if (path === undefined) return layered;
    const { name, relative } = layered.file;
    const file = { name, relative, path, size: getFileSize({ name, path }) };
    const isText = layered.packing === "utf16Le" || layered.packing === "utf16Be";
    return { ...layered, file, packing: isText ? undefined : detectPacking(file, options.encoding) };
  });
}

export interface Unpacked {
  files: PlainFile[];
  /** The kinds of packing that were taken off. */
  layers: string[];
  /** Keeps the files readable for later jobs: it refills temporary files, and notices if an original changes. */
  backing: Backing;
}

/** Takes the packing off the files of one table, by the steps above. */
export async function unpack(inputs: readonly InputFile[], options: ReadOptions, job: Job): Promise<Unpacked> {
  const backing = new Backing(at(inputs, 0).name, job);
  const layers = new Set(inputs.some(({ slice }) => slice) ? ["tar"] : []);
  // An entry of a compressed tar archive lies in a temporary file, its `expansion`, which may need refilling.
  for (const expansion of new Set(inputs.map((input) => input.expansion))) await expansion?.hold(job);
  let all = await mapConcurrently(inputs, async (input, index): Promise<Layered> => {
    await job.yieldToEventLoop();
    job.host.watcher?.reading(input.path);
    const headBytes = index === 0 ? Math.max(tuning.sampleBytes, PROBED_BYTES) : PART_HEAD_BYTES;
    // For a file that a cluster will read, `head` gives a local stand-in with its first bytes.
    const peekedInput =
      input.entry === undefined ? await peek((await input.head?.(job)) ?? input, headBytes, job) : input;
    const packing = detectPacking(peekedInput, options.encoding);
    // Packed files and JSON arrays are read through copies, so their originals are held open for refills.
    const watched = backing.watch(peekedInput, packing !== undefined || /\.json$/i.test(peekedInput.path));
    const { relative, entry, owner, peeked } = watched;
    const file = { ...toStoredFile(watched), relative, entry, owner, peeked, size: getFileSize(watched) };
    return { file, packing, limit: expansionLimit(file.size), headBytes };
  });
  const isPacked = (): boolean => all.some(({ packing }) => packing);
  for (let layer = 0; layer < MOST_LAYERS && isPacked(); layer++) {
    for (const { packing } of all) if (packing) layers.add(layerName(packing));
    all = await mapConcurrently(all, async (layered) => {
      await job.yieldToEventLoop();
      return tryStreaming(layered, options, job);
    });
    if (isPacked()) all = await unpackLayer(all, backing, options, job);
  }
  return { files: all.map(({ file }) => file), layers: [...layers], backing };
}
