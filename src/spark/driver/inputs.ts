// Lists the input files that Spark's executors will read. This process looks only at the head of each file, to detect
// its format and columns, and refuses the formats that a scan on Spark cannot read.
import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { constants, gunzipSync } from "node:zlib";
import { RateloomError, errorMessage, notOnCluster } from "../../base/errors.js";
import { peek, readBytes } from "../../files/files.js";
import type { Input, InputFile } from "../../files/files.js";
import { listFiles } from "../../formats/tables/listing.js";
import type { Place } from "../../files/places.js";
import type { Job } from "../../runtime/job.js";
import { isRemote } from "../../files/remote/urls.js";
import type { Driver } from "./driver.js";

/** A file's head is its first bytes, up to this many. */
const HEAD_BYTES = 256 << 10;
/** Enough of a file to tell its format. */
const MAGIC_BYTES = 4 << 10;
const MAX_HEADS = 200;
export const CONVERT_CURE = "Convert it to CSV or Parquet first.";

/** The first bytes of each unsupported format, and its name for the message. */
const REFUSED: [start: RegExp, form: string][] = [
  [/^PK\x03\x04/, "zip archives"],
  [/^\x28\xb5\x2f\xfd/, "zstd text"],
  [/^(BZh\d1AY|\xfd7zXZ)/, "bzip2 and xz"],
  [/^(\xff\xfe|\xfe\xff|[^\0]\0[^\0]\0|\0[^\0]\0)/, "UTF-16"],
  [/^(ARROW1|\xff\xff\xff\xff)/, "Arrow"],
  [/^(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*\{)/, "JSON"],
];

/**
 * Converts a path to a URI, since Hadoop would look for a bare path on the cluster's file system. With `isPattern`,
 * glob characters are escaped.
 */
export function toHadoopUri(path: string, isPattern = false): string {
  const uri = isRemote(path) ? path : `file://${resolve(path)}`;
  return isPattern ? uri.replace(/[\\*?[\]{}]/g, "\\$&") : uri;
}

/** Whether only Hadoop can read the file, so that its `path` has no more than a copy of its head. */
export function isOnlyHadoops({ name, remote }: InputFile): boolean {
  return isRemote(name) && !remote;
}

/**
 * For gzip, or a remote file whose head was cut off mid-line, substitutes a scratch file with the head's complete lines
 * as plain text.
 */
async function preparePlainHead(listed: InputFile, job: Job): Promise<InputFile> {
  const file = await peek(listed, listed.name.endsWith(".gz") ? HEAD_BYTES : MAGIC_BYTES, job);
  const stored = file.peeked?.bytes ?? readBytes(file, 0, HEAD_BYTES);
  const isGzip = stored[0] === 0x1f && stored[1] === 0x8b;
  if (isGzip && !file.name.endsWith(".gz"))
    throw notOnCluster(`gzip in a file that does not end in .gz, as ${file.name}`, "Rename it.");
  const head = isGzip
    ? gunzipSync(stored.subarray(0, HEAD_BYTES / 4), { finishFlush: constants.Z_SYNC_FLUSH })
    : stored;
  const form = REFUSED.find(([start]) => start.test(head.toString("latin1", 0, 64)))?.[1];
  if (form) throw notOnCluster(`${form}, as in ${file.name}`, CONVERT_CURE);
  if (!isGzip && (!isOnlyHadoops(file) || head.length < HEAD_BYTES || head.subarray(0, 4).toString() === "PAR1"))
    return file;
  const path = job.host.scratch.namedPath();
  writeFileSync(path, head.subarray(0, head.lastIndexOf(0x0a) + 1 || undefined));
  return { ...file, path, remote: undefined, peeked: undefined };
}

/**
 * The cluster's file system, reached through the driver because this machine may have no access. Opening a file copies
 * its head to a local one.
 */
function createClusterPlace(driver: Driver, job: Job): Place {
  return {
    async file(url) {
      const size = await driver.request<number | null>({ operation: "find_file", uri: url }, job);
      return size === null ? undefined : { url, size };
    },
    async list(folder) {
      const entries = await driver.request<[string, number][] | null>({ operation: "list_folder", uri: folder }, job);
      if (!entries) throw new RateloomError("DENIED", "the cluster may not list this folder", { file: folder });
      return entries.map(([name, size]) => ({ url: folder + name, size }));
    },
    async open(listed) {
      const files: InputFile[] = [];
      const copies: [uri: string, size: number, path: string, isWhole: boolean][] = [];
      // `logged` is what a Delta Lake log says about a file, and `isLog` marks a file of that log, which is copied
      // whole.
      for (const { url, size, relative, logged, isLog = false } of listed.filter(
        (file) => file.size > 0 || file.isLog,
      )) {
        // Beyond `MAX_HEADS` files, a part file reuses the previous file's head instead of being copied.
        const standIn =
          files.length >= MAX_HEADS && /(^|\/)part-[^/]*$/.test(relative) ? files.at(-1)?.path : undefined;
        const path = standIn ?? job.host.scratch.namedPath();
        if (!standIn) copies.push([url, size, path, isLog]);
        files.push({ name: url, relative, path, logged });
      }
      await driver.request({ operation: "copy_files", files: copies }, job);
      return files;
    },
  };
}

/** Lists with our own clients where those can, since our kernels can then read the files. Hadoop lists all else. */
async function listAnywhere(path: string, driver: Driver, job: Job): Promise<InputFile[]> {
  const listWithHadoop = (): Promise<InputFile[]> => listFiles(path, job, createClusterPlace(driver, job));
  if (!isRemote(path) || path.startsWith("file:///")) return listFiles(path.replace(/^file:\/\//, ""), job);
  if (!/^(hdfs|s3):\/\/[^/]/.test(path)) return listWithHadoop();
  // The cluster may have settings or rights that this machine lacks.
  return listFiles(path, job).catch((ours: unknown) => {
    job.throwIfAborted();
    return listWithHadoop().catch((error: unknown) => {
      throw /No FileSystem for scheme/.test(errorMessage(error)) ? ours : error;
    });
  });
}

export async function listForCluster(path: Input, driver: Driver, job: Job): Promise<InputFile[]> {
  if (path === "-" || typeof path !== "string")
    throw notOnCluster(
      path === "-" ? "standard input" : "a stream",
      "Save it to a folder that the executors can read.",
    );
  const files = await listAnywhere(path, driver, job);
  if (files.some(({ entry, slice }) => entry ?? slice))
    throw notOnCluster(`${files[0]?.slice ? "tar" : "zip"} archives, as in ${path}`, "Unpack it first.");
  // Heads are checked lazily, since a data set's folder may hold files of any format beside those that will be read.
  return files.map((file) => ({ ...file, head: (openingJob: Job) => preparePlainHead(file, openingJob) }));
}

/** The non-empty lines in a file's first `bytes` bytes, which are those above its first row. */
export function readHeaderLines(file: InputFile, bytes: number): string[] {
  return readBytes(file, 0, bytes)
    .toString()
    .replace("\ufeff", "")
    .split(/\r\n?|\n/)
    .filter(Boolean);
}
