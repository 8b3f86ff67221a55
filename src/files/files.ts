// Describes a file to read, and reads ranges of its bytes on the main thread.
// Every reader has one way to bytes (`StoredFile` in the addon): a local file, a slice of a tar archive, or a URL. So
// no format knows where its files lie. A task declares the ranges that it will read, and those of a URL are fetched
// ahead, no faster than they are parsed.
import { closeSync, constants, createReadStream, openSync, readSync, statSync } from "node:fs";
import type { Stats } from "node:fs";
import { createRequire } from "node:module";
import type { Readable } from "node:stream";
import type { DataType } from "../columns/table.js";
import { RateloomError, fileError } from "../base/errors.js";
import { addon } from "../runtime/addon.js";
import type { Compressed, Input as TaskInput, StoredFile } from "../runtime/addon-types.js";
import { callKernel } from "../runtime/job.js";
import type { Job } from "../runtime/job.js";
import { createSigner, renewSignaturesDuring } from "./remote/signatures.js";
import { openStore } from "./remote/stores.js";
import { transfer } from "./remote/transfer.js";
import { withoutSecrets } from "../base/wording.js";
import type { ByteStream } from "./spool.js";

/** A path, or a stream with a name for messages. */
export type Input = string | { stream: ByteStream; name: string };

/** A compressed tar archive that has been expanded to a temporary file. */
export interface Expansion {
  /** Ensures that the temporary file is filled until the job ends. */
  hold(job: Job): Promise<void>;
  requireUnchanged(): void;
}

/** A column in the schema of a commit log, such as Delta Lake's. `type` is undefined for a nested column. */
export interface LoggedColumn {
  name: string;
  type: DataType | undefined;
}

/**
 * What a commit log says about one file: the columns that the table's files store, and this file's partition values.
 */
export interface LoggedFile {
  columns: readonly LoggedColumn[];
  partitions: readonly (LoggedColumn & { text: string | null })[];
}

/** A file as it was listed. `name` is for messages, and the `path` of a remote file is its URL. */
export interface InputFile extends StoredFile {
  /** The path below the folder or archive that was named, with forward slashes. For a single file, its base name. */
  relative: string;
  logged?: LoggedFile;
  /** For a zip entry, its name inside the archive at `path`. */
  entry?: string;
  /** For an entry of a compressed tar archive, what fills the temporary file at `path`. */
  expansion?: Expansion;
  /** For a temporary copy of a pipe or a download: the copy is deleted once this object is garbage collected. */
  owner?: object;
  /** For a file that a cluster will read: returns a local stand-in with enough of its start to tell the columns. */
  head?: (job: Job) => Promise<InputFile>;
  /** The first bytes, cached where they are slow to get. */
  peeked?: { bytes: Buffer; isWhole: boolean };
}

/** A file that a format's reader can take: out of its zip archive, and not in UTF-16. */
export interface PlainFile extends Omit<InputFile, "expansion" | "head"> {
  /** For a compressed file, a guess at the expanded size. */
  size: number;
  /** Present for text that is expanded while it is read. */
  compressed?: Compressed;
}

type ReadableFile = StoredFile & Pick<PlainFile, "compressed" | "peeked">;

/** Flags for opening a file. Without O_NONBLOCK, opening a pipe waits for a writer, and nothing can interrupt that. */
export const READ_WITHOUT_WAITING = constants.O_RDONLY | constants.O_NONBLOCK;
/** Credentials are renewed some minutes before they end, so a signature that is younger than this holds. */
const SIGNATURE_MILLIS = 60_000;

/** The assumed time of one request to a server. */
const ROUND_TRIP_NANOS = 50e6;

/** Keeps only the fields that the addon needs, since each task gets a copy. */
export function toStoredFile({ name, path, remote, slice }: StoredFile): StoredFile {
  return { name, path, remote, slice };
}

/** Describes the file as a kernel reads it: as it is stored, or through a decompressor. */
export function toTaskInput(file: ReadableFile): TaskInput {
  return file.compressed ? { compressed: file.compressed } : { file: toStoredFile(file) };
}

function readLocal(file: StoredFile, start: number, length: number): Buffer {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file.path, READ_WITHOUT_WAITING);
    const buffer = Buffer.allocUnsafe(length);
    let filled = 0;
    for (let count = 1; count > 0 && filled < length; filled += count) {
      count = readSync(descriptor, buffer, filled, Math.min(length - filled, 1 << 30), start + filled);
    }
    return buffer.subarray(0, filled);
  } catch (error) {
    throw fileError("read", file.name, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

function readPeeked({ peeked }: ReadableFile, start: number, length: number): Buffer | undefined {
  const isCached = peeked && (peeked.isWhole || start + length <= peeked.bytes.length);
  return isCached ? Buffer.from(peeked.bytes.subarray(start, start + length)) : undefined;
}

const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/**
 * Reads synchronously. A short result means that the file ends there. On the main thread, `peek` at a remote file
 * first.
 */
export function readBytes(file: ReadableFile, start: number, length: number): Buffer {
  const cached = readPeeked(file, start, length);
  if (cached) return cached;
  if (!file.compressed && !file.remote && !file.slice) return readLocal(file, start, length);
  return asBuffer(callKernel("readInput", { input: toTaskInput(file), start, length }));
}

/** Like `readBytes`, but without blocking the event loop while a server answers. */
export async function fetchBytes(file: ReadableFile, start: number, length: number, job: Job): Promise<Buffer> {
  const isSlow = file.remote ?? file.compressed?.compression === "bzip2";
  if (!isSlow || readPeeked(file, start, length)) return readBytes(file, start, length);
  await authorise(file, job);
  return asBuffer(await transfer(() => addon().fetchInput({ input: toTaskInput(file), start, length }), job.signal));
}

/** Returns the file with its first bytes cached, so that `readBytes` need not wait for them. */
export async function peek<File extends ReadableFile>(file: File, length: number, job: Job): Promise<File> {
  if ((!file.remote && !file.compressed) || readPeeked(file, 0, length)) return file;
  const bytes = await fetchBytes(file, 0, length, job);
  return { ...file, peeked: { bytes, isWhole: bytes.length < length } };
}

const signedAt = new WeakMap<object, number>();

/** Signs a remote file's URL if its store needs that, and keeps it signed until the job ends. */
export async function authorise({ path, remote }: StoredFile, job: Job): Promise<void> {
  if (!remote) return;
  if (Date.now() - (signedAt.get(remote) ?? 0) >= SIGNATURE_MILLIS) {
    const url = await (await openStore(path, job.signal)).sign?.(path);
    if (url) Object.assign(remote, { url, signer: createSigner(path) });
    signedAt.set(remote, Date.now());
  }
  if (remote.signer) renewSignaturesDuring(job);
}

/** Downloads a remote file to a temporary one that lasts until the job ends, for readers that load a file whole. */
export async function copyToLocal<File extends StoredFile>(file: File, job: Job): Promise<File> {
  if (!file.remote) return file;
  const { scratch } = job.host;
  const out = scratch.file(job);
  job.defer(() => scratch.free(out));
  await authorise(file, job);
  await job.call(
    "unpackFile",
    { file: toStoredFile(file), packing: "none", out, limit: getFileSize(file) },
    estimateNanos(file, 1),
  );
  return { ...file, path: out, remote: undefined, slice: undefined };
}

export function tryStat(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

export function getFileSize(file: StoredFile): number {
  try {
    return file.slice?.size ?? file.remote?.size ?? statSync(file.path).size;
  } catch (error) {
    throw fileError("read", file.name, error);
  }
}

/**
 * Estimates the cost of a task on the file. A server's round trip counts enough to keep the task off the main thread.
 */
export function estimateNanos(file: StoredFile & { size?: number }, nanosPerByte: number): number {
  return estimateWaitNanos([file]) + nanosPerByte * (file.size ?? getFileSize(file));
}

/** What waiting for servers adds to the cost of tasks on these files. */
export function estimateWaitNanos(files: readonly StoredFile[]): number {
  return ROUND_TRIP_NANOS * files.filter(({ remote }) => remote).length;
}

/** Whether a path holds no rows, as Spark has it: `_SUCCESS`, `.part-0.crc`, `x._COPYING_`. Athena adds `.csv.metadata`. */
export function isHidden(relative: string): boolean {
  return /(^|\/)(\.|_[^/=]*(\/|$))|\.(crc|_COPYING_|csv\.metadata)$/.test(relative);
}

export function workbookError(file: string): RateloomError {
  return new RateloomError("UNSUPPORTED", "this is a spreadsheet workbook. Open it and save the sheet as CSV.", {
    file,
  });
}

/** The bytes of a pipe, a device or a file. Waiting for them blocks no thread, so it can be stopped. */
export function openStream(path: string): Readable {
  if (!tryStat(path)?.isFIFO() || process.platform === "win32") return createReadStream(path);
  const { Socket } = createRequire(import.meta.url)("node:net") as typeof import("node:net");
  return new Socket({ fd: openSync(path, READ_WITHOUT_WAITING), writable: false });
}

/** The name of an input in messages, without any secrets of a URL. */
export function inputName(input: Input): string {
  if (typeof input === "string") return input === "-" ? "standard input" : withoutSecrets(input);
  return input.name;
}
