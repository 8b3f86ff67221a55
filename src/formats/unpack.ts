import { statSync } from "node:fs";
import { at, memoised, sum } from "../collections.js";
import { RateloomError, fileError } from "../errors.js";
import type { Packing } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { Copies } from "./copies.js";
import { readBytes, workbookError } from "./files.js";
import type { InputFile, PlainFile } from "./files.js";
import type { FileFormat, ReadOptions } from "./reader.js";
import { Stamp } from "./stamps.js";

/** Ratings compress about 4 to 1, and deflate cannot pass 1,032 to 1. */
const USUAL_EXPANSION = 4;
const MAX_EXPANSION = 500;
const ALWAYS_ALLOWED_BYTES = 2 ** 30;
const MOST_LAYERS = 3;
/** The size of a compressed file that expands to less than this is known exactly. */
const PROBED_BYTES = 64 << 10;

const REFUSED: [magic: RegExp, name: string][] = [
  [/^BZh\d1AY/, "bzip2"],
  [/^\xfd7zXZ/, "xz"],
  [/^7z\xbc\xaf/, "7-Zip"],
  [/^[^]{257}ustar/, "tar"],
];

function packingOf(
  file: InputFile & Pick<PlainFile, "compressed">,
  encoding: ReadOptions["encoding"],
): Packing | undefined {
  if (file.entry !== undefined) return { zip: file.entry };
  const bytes = readBytes(file, 0, 512);
  const head = bytes.toString("latin1");
  if (bytes[0] === 0x1f && bytes[1] === 0x8b) return "gzip";
  if (head.startsWith("\x28\xb5\x2f\xfd")) return "zstd";
  if (head.startsWith("\xd0\xcf\x11\xe0")) throw workbookError(file.name);
  const refused = REFUSED.find(([magic]) => magic.test(head))?.[1];
  if (refused)
    throw new RateloomError(
      "UNSUPPORTED",
      `this is a ${refused} archive. Unpack it first; .gz, .zst and .zip are read directly.`,
      { file: file.name },
    );
  if (head.startsWith("\xff\xfe\0\0") || head.startsWith("\0\0\xfe\xff")) {
    throw new RateloomError("UNSUPPORTED", "this is UTF-32 text. Save it as UTF-8.", { file: file.name });
  }
  // Without a byte-order mark, UTF-16 shows itself by a zero beside each ASCII character.
  const zeros = (side: number): number => bytes.filter((byte, index) => index % 2 === side && byte === 0).length;
  const isWide = (side: number): boolean => zeros(side) > 0.35 * bytes.length && zeros(1 - side) === 0;
  if (encoding === "utf-16le" || head.startsWith("\xff\xfe") || isWide(1)) return "utf16Le";
  return encoding === "utf-16be" || head.startsWith("\xfe\xff") || isWide(0) ? "utf16Be" : undefined;
}

export function formatOf(file: PlainFile): FileFormat {
  const head = readBytes(file, 0, 256)
    .toString("latin1")
    .replace(/^\xef\xbb\xbf/, "");
  if (head.startsWith("PAR1") && !/^PAR1[\w ,;|]/.test(head)) return "parquet";
  if (head.startsWith("ARROW1\0") || head.startsWith("\xff\xff\xff\xff")) return "arrow";
  if (/^\s*\{\s*["}]/.test(head)) return "jsonl";
  if (/^\s*\[\s*[{\]]/.test(head)) return "json";
  const extension = /\.(parquet|arrow|jsonl|json)$/i.exec(file.relative)?.[1];
  return (extension?.toLowerCase() as FileFormat | undefined) ?? "csv";
}

/** The file as one that is expanded while it is read, if it holds lines of text. Other formats are not read in order. */
function asStream(
  file: PlainFile,
  packing: Packing | undefined,
  limit: number,
  options: ReadOptions,
): PlainFile | undefined {
  if (packing !== "gzip" && packing !== "zstd") return undefined;
  const stream = { ...file, compressed: { path: file.path, name: file.name, compression: packing, limit } };
  const format = options.format ?? formatOf(stream);
  if (packingOf(stream, options.encoding) || (format !== "csv" && format !== "jsonl")) return undefined;
  const { length } = readBytes(stream, 0, PROBED_BYTES);
  return { ...stream, size: length < PROBED_BYTES ? length : Math.max(length, USUAL_EXPANSION * file.size) };
}

function withSize(file: InputFile): PlainFile {
  try {
    return { ...file, size: statSync(file.path).size };
  } catch (error) {
    throw fileError("read", file.name, error);
  }
}

export interface Unpacked {
  files: PlainFile[];
  /** The kinds of packing that were taken off. */
  layers: string[];
  copies: Copies;
  /** Of the files that the user named. */
  stamps: Stamp[];
}

/** Expands archives and recodes UTF-16 into temporary files. Compressed text needs none. */
export async function unpack(inputs: readonly InputFile[], options: ReadOptions, job: Job): Promise<Unpacked> {
  const { encoding } = options;
  const copies = new Copies(at(inputs, 0).name, job);
  const pinned = memoised((path: string) => copies.pin(path));
  const stamps = new Map<string, Stamp>();
  const files: PlainFile[] = [];
  const packings: (Packing | undefined)[] = [];
  for (const input of inputs) {
    await job.yieldToEventLoop();
    job.host.watcher?.reading(input.path);
    const file = input.head?.() ?? input;
    const packing = packingOf(file, encoding);
    // A packed file, or a JSON array, is copied again for each job, even if the program has removed it meanwhile.
    const lasting = packing || /\.json$/i.test(file.path) ? { ...file, path: pinned(file.path) } : file;
    if (!stamps.has(lasting.path)) stamps.set(lasting.path, new Stamp(lasting));
    files.push(withSize(lasting));
    packings.push(packing);
  }

  const limits = files.map((file) => Math.max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * file.size));
  const layers = new Set<string>();
  for (let layer = 0; layer < MOST_LAYERS && packings.some(Boolean); layer++) {
    for (const [index, packing] of packings.entries()) {
      await job.yieldToEventLoop();
      const stream = asStream(at(files, index), packing, at(limits, index), options);
      if (!stream?.compressed) continue;
      files[index] = stream;
      packings[index] = undefined;
      layers.add(stream.compressed.compression);
    }
    if (!packings.some(Boolean)) break;
    const work = files.flatMap(({ path, name }, index) => {
      const packing = packings[index];
      return packing
        ? [{ index, request: { path, name, packing, out: copies.newPath(), limit: at(limits, index) } }]
        : [];
    });
    const nanos = 20 * sum(work.map(({ index }) => at(files, index).size));
    await copies.fill((own) => {
      const advance = own.stage("unpacking", work.length, "tasks");
      return own.map(
        "unpackFile",
        work.map(({ request }) => request),
        { nanos, onDone: () => advance(1) },
      );
    }, job);
    for (const { index, request } of work) {
      const { name, packing, out } = request;
      const plain = withSize({ name, relative: at(files, index).relative, path: out });
      const isText = packing === "utf16Le" || packing === "utf16Be";
      files[index] = plain;
      packings[index] = isText ? undefined : packingOf(plain, encoding);
      layers.add(typeof packing === "string" ? packing.toLowerCase() : "zip");
    }
  }
  return { files, layers: [...layers], copies, stamps: [...stamps.values()] };
}
