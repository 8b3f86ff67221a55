import { closeSync, constants, createReadStream, openSync, readSync, readdirSync, statSync } from "node:fs";
import type { Stats } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { at } from "../collections.js";
import { RateloomError, fileError } from "../errors.js";
import { addon, taskError } from "../runtime/addon.js";
import type { Compressed } from "../runtime/addon-types.js";
import type { Job } from "../runtime/job.js";
import { option } from "../wording.js";
import { spool } from "./spool.js";
import type { ByteStream } from "./spool.js";

/** A path, or a stream and what it is called. */
export type Input = string | { stream: ByteStream; name: string };

export interface InputFile {
  /** As the user knows it. */
  name: string;
  /** Below the folder or archive that was named, with forward slashes. Of a lone file, its base name. */
  relative: string;
  path: string;
  /** Its name inside the zip file at `path`. */
  entry?: string;
  /** Of a temporary copy of a pipe: it lasts while anything refers to this. */
  owner?: object;
  /** For a file that others will read: gives a stand-in with just enough of it to tell its columns. */
  head?: () => InputFile;
}

/** A file that the readers can take. */
export interface PlainFile extends InputFile {
  /** Of a compressed file it is a guess at what that expands to. */
  size: number;
  /** Present for text that is expanded while it is read. */
  compressed?: Compressed;
}

const DEEPEST_FOLDER = 3;
/** Otherwise, opening a pipe waits for a writer, and nothing can interrupt that. */
export const READ_WITHOUT_WAITING = constants.O_RDONLY | constants.O_NONBLOCK;

function readCompressed(compressed: Compressed, start: number, length: number): Buffer {
  try {
    return Buffer.from(addon().readInput({ input: { compressed }, start, length }));
  } catch (error) {
    throw taskError(error);
  }
}

export function readBytes(
  file: Pick<PlainFile, "name" | "path" | "compressed">,
  start: number,
  length: number,
): Buffer {
  if (file.compressed) return readCompressed(file.compressed, start, length);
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

export function isRemote(path: string): boolean {
  return /^[a-z][a-z0-9+.-]+:\/\//i.test(path);
}

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

/** Markers and checksums, such as `_SUCCESS` and `.part-0.crc`, hold no rows. */
function isHidden(relative: string): boolean {
  return /(^|\/)[._]|\.crc$/.test(relative);
}

/** `part-2` comes before `part-10`. */
function inNaturalOrder(files: InputFile[]): InputFile[] {
  const keyed = files.map((file) => ({
    file,
    key: file.relative.replace(/\d+/g, (digits) => digits.padStart(20, "0")) + file.relative,
  }));
  return keyed.sort((a, b) => (a.key < b.key ? -1 : 1)).map(({ file }) => file);
}

function listFolder(folder: string, prefix = "", depth = 1): InputFile[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    const relative = prefix + entry.name;
    if (isHidden(entry.name)) return [];
    const isFolder = entry.isSymbolicLink() ? statOf(path)?.isDirectory() : entry.isDirectory();
    if (!isFolder) return [{ name: path, relative, path }];
    return depth < DEEPEST_FOLDER
      ? listFolder(path, `${relative}/`, depth + 1)
      : [{ name: path, relative: `${relative}/`, path }];
  });
}

async function listArchive(name: string, path: string, job: Job): Promise<InputFile[]> {
  const entries = await job.call("listArchive", { path, name }, 0);
  if (entries.some((entry) => /^(xl\/workbook|content\.xml$)/.test(entry))) throw workbookError(name);
  const files = entries.filter((entry) => !isHidden(entry) && !entry.endsWith("/"));
  // GroupLens wraps each edition in a folder.
  const top = /^[^/]+\//.exec(files[0] ?? "")?.[0] ?? "";
  const wrapper = files.every((entry) => entry.startsWith(top)) ? top.length : 0;
  return files.map((entry) => ({ name: `${name}/${entry}`, relative: entry.slice(wrapper), path, entry }));
}

export function workbookError(file: string): RateloomError {
  return new RateloomError("UNSUPPORTED", "this is a spreadsheet workbook. Open it and save the sheet as CSV.", {
    file,
  });
}

/** The bytes of a pipe, a device or a file. Waiting for them blocks no thread, so it can be stopped. */
export function openStream(path: string): Readable {
  if (!statOf(path)?.isFIFO() || process.platform === "win32") return createReadStream(path);
  const { Socket } = createRequire(import.meta.url)("node:net") as typeof import("node:net");
  return new Socket({ fd: openSync(path, READ_WITHOUT_WAITING), writable: false });
}

/** What messages call it. */
export function inputName(input: Input): string {
  if (typeof input === "string") return input === "-" ? "standard input" : input;
  return input.name;
}

/** A file, or the entries of an archive. */
async function listFile(input: Input, place: Pick<InputFile, "path" | "owner">, job: Job): Promise<InputFile[]> {
  const name = inputName(input);
  const file = { name, relative: at(/[^/\\]*$/.exec(typeof input === "string" ? input : name) ?? [], 0), ...place };
  const isArchive = readBytes(file, 0, 4).toString("latin1") === "PK\x03\x04";
  return isArchive ? (await listArchive(name, file.path, job)).map((entry) => ({ ...file, ...entry })) : [file];
}

async function listPath(path: Input, job: Job): Promise<InputFile[]> {
  if (typeof path !== "string") return listFile(path, await spool(path.stream, job), job);
  const stats = path === "-" ? undefined : statOf(path);
  if (stats?.isDirectory()) return listFolder(path);
  if (stats?.isFile()) return listFile(path, { path }, job);
  if (stats || path === "-") {
    job.host.watcher?.reading(path === "-" ? "/dev/stdin" : path);
    if (path === "-" && process.stdin.isTTY) job.note("reading from the keyboard; end with Ctrl-D");
    return listFile(path, await spool(path === "-" ? process.stdin : openStream(path), job), job);
  }
  const [, archive, inner] = /^(.*\.zip)[/\\](.+)$/i.exec(path) ?? [];
  if (archive && inner && statOf(archive)?.isFile()) {
    const found = (await listArchive(archive, archive, job)).filter(
      (file) => file.entry === inner || file.relative === inner,
    );
    if (found.length > 0) return found.map((file) => ({ ...file, relative: file.relative.replace(/.*\//, "") }));
  } else if (/[*?[{]/.test(path)) {
    const { glob } = await import("tinyglobby");
    const pattern = process.platform === "win32" ? path.replaceAll("\\", "/") : path;
    const matches = await glob(pattern, { absolute: true, expandDirectories: false });
    const files = inNaturalOrder(matches.map((match) => ({ name: match, relative: match, path: match })));
    const visible = files
      .map((file) => ({ ...file, relative: file.relative.replace(/.*\//, "") }))
      .filter((file) => !isHidden(file.relative));
    if (visible.length > 0) return visible;
    throw new RateloomError("NOT_FOUND", "no file matches this pattern", { file: path });
  }
  statSync(path);
  return [];
}

/** The files that a path stands for: one, a folder's, an archive's, a pattern's, a stream's, or standard input for "-". */
export async function listFiles(input: Input, job: Job): Promise<InputFile[]> {
  const path = typeof input === "string" ? input : inputName(input);
  if (path === input && isRemote(path)) {
    const cure = `Copy it to this machine, or set ${option("master")} to a Spark cluster that can read it where it lies.`;
    throw new RateloomError("UNSUPPORTED", `local mode reads only local files. ${cure}`, { file: path });
  }
  const files = await listPath(input, job).catch((error: unknown) => {
    throw fileError("read", path, error);
  });
  if (files.length === 0) throw new RateloomError("BAD_INPUT", "there are no data files in it", { file: path });
  return /[*?[{]/.test(path) ? files : inNaturalOrder(files);
}
