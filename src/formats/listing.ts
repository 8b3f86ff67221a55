// From a path, a URL or a stream to the files that it stands for.
import { statSync } from "node:fs";
import { at } from "../collections.js";
import { RateloomError, fileError } from "../errors.js";
import type { Job } from "../runtime/job.js";
import type { Store } from "../storage/store.js";
import { storeOf } from "../storage/stores.js";
import { canonicalUrl, isRemote, isWeb } from "../storage/urls.js";
import { withoutSecrets } from "../wording.js";
import { ARCHIVE_NAME, listFile } from "./archives.js";
import { inputName, openStream, statOf } from "./files.js";
import type { Input, InputFile } from "./files.js";
import { fileOfEntry, isPattern, matchLocal, matchRemote, walkLocal, walkRemote } from "./folders.js";
import { liveFiles } from "./lakes.js";
import { spool } from "./spool.js";

const baseName = (path: string): string => at(/[^/\\]*$/.exec(withoutSecrets(path).replace(/\/$/, "")) ?? [], 0);

/** `part-2` comes before `part-10`. */
function inNaturalOrder<T>(items: readonly T[], pathOf: (item: T) => string): T[] {
  const keyOf = (path: string): string => path.replace(/\d+/g, (digits) => digits.padStart(20, "0")) + path;
  const keyed = items.map((item) => ({ item, key: keyOf(pathOf(item)) }));
  return keyed.sort((a, b) => (a.key < b.key ? -1 : 1)).map(({ item }) => item);
}

/** What differs between this machine and a server. */
interface Place {
  /** Undefined for a folder, and where nothing is. */
  file(path: string): Promise<InputFile | undefined>;
  /** Undefined where no folder is. */
  folder(path: string): Promise<InputFile[] | undefined>;
  /** Files, or the paths of folders. */
  match(pattern: string): Promise<(InputFile | string)[]>;
}

const localFile = (path: string): InputFile => ({ name: path, relative: baseName(path), path });

const LOCAL: Place = {
  file: (path) => Promise.resolve(statOf(path)?.isFile() ? localFile(path) : undefined),
  folder: (path) => Promise.resolve(statOf(path)?.isDirectory() ? walkLocal(path) : undefined),
  match: async (pattern) => (await matchLocal(pattern)).map((path) => (path.endsWith("/") ? path : localFile(path))),
};

function onServer(store: Store, job: Job): Place {
  return {
    async file(url) {
      const entry = await store.file(url);
      return entry && fileOfEntry(entry, baseName(url), job);
    },
    async folder(url) {
      // What has a query cannot have anything below it.
      const files = isWeb(url) && url.includes("?") ? [] : await walkRemote(store, url, job);
      return files.length > 0 ? files : undefined;
    },
    async match(pattern) {
      const found = await matchRemote(store, pattern);
      return Promise.all(
        found.map(async (entry) =>
          entry.url.endsWith("/") ? entry.url : fileOfEntry(entry, baseName(entry.url), job),
        ),
      );
    },
  };
}

async function placeOf(path: string, job: Job): Promise<Place> {
  return isRemote(path) ? onServer(await storeOf(path, job.signal), job) : LOCAL;
}

async function dataIn(files: readonly InputFile[], name: string, job: Job): Promise<InputFile[]> {
  return inNaturalOrder(await liveFiles(files, name, job), ({ relative }) => relative);
}

async function fileOrEntries(file: InputFile, job: Job): Promise<InputFile[]> {
  const { files, isArchive } = await listFile(file, job);
  return isArchive ? dataIn(files, file.name, job) : files;
}

/** One entry, named as if its archive were a folder. */
async function listInArchive(path: string, place: Place, job: Job): Promise<InputFile[] | undefined> {
  const [, outer = "", inner] = /^(.*?\.(?:zip|tar|tar\.\w+|tgz|tbz2?|txz))[/\\](.+)$/i.exec(path) ?? [];
  const archive = inner === undefined ? undefined : await place.file(outer);
  if (!archive) return undefined;
  const { files } = await listFile(archive, job);
  const found = files.filter(({ name, relative }) => relative === inner || name === `${archive.name}/${inner}`);
  return found.length > 0 ? found.map((file) => ({ ...file, relative: baseName(file.relative) })) : undefined;
}

async function listPattern(pattern: string, place: Place, job: Job): Promise<InputFile[]> {
  const matches = inNaturalOrder(await place.match(pattern), (own) => (typeof own === "string" ? own : own.name));
  if (matches.length === 0) throw new RateloomError("NOT_FOUND", "no file matches this pattern", { file: pattern });
  // The folders from the first wildcard on differ between matches, so they may be partitions.
  const varying = pattern.replace(/^[^*?[{]*\/|\/$/g, "").split("/").length;
  const files: InputFile[][] = [];
  for (const match of matches) {
    if (typeof match !== "string") {
      files.push(ARCHIVE_NAME.test(match.name) ? await fileOrEntries(match, job) : [match]);
      continue;
    }
    const prefix = match
      .split("/")
      .slice(-varying - 1)
      .join("/");
    const inside = await dataIn((await place.folder(match)) ?? [], match, job);
    files.push(inside.map((file) => ({ ...file, relative: prefix + file.relative })));
  }
  return files.flat();
}

async function listStream(input: Input, job: Job): Promise<InputFile[]> {
  const name = inputName(input);
  if (typeof input === "string") job.host.watcher?.reading(input === "-" ? "/dev/stdin" : input);
  if (input === "-" && process.stdin.isTTY) job.note("reading from the keyboard; end with Ctrl-D");
  const stream = typeof input !== "string" ? input.stream : input === "-" ? process.stdin : openStream(input);
  return fileOrEntries({ name, relative: baseName(name), ...(await spool(stream, job)) }, job);
}

function isStream(path: string): boolean {
  const stats = isRemote(path) ? undefined : statOf(path);
  return path === "-" || (stats !== undefined && !stats.isFile() && !stats.isDirectory());
}

function missing(url: string): RateloomError {
  return new RateloomError("NOT_FOUND", "the server has no such file or folder. Check its name.", { file: url });
}

async function listPath(path: string, job: Job): Promise<InputFile[]> {
  const place = await placeOf(path, job);
  // A server may refuse a name with wildcards, where it would list the folder.
  const exactly = async (): Promise<InputFile[] | undefined> => {
    const file = await place.file(path);
    if (file) return fileOrEntries(file, job);
    const files = await place.folder(path);
    return files ? dataIn(files, inputName(path), job) : listInArchive(path, place, job);
  };
  const found = isRemote(path) && path.includes("*") && isPattern(path) ? undefined : await exactly();
  if (found) return found;
  if (isPattern(path)) return listPattern(path, place, job);
  if (isRemote(path)) throw missing(path);
  statSync(path);
  return [];
}

/** A scheme is the same in any case. */
const tidied = (path: string): string => (isRemote(path) && !/^s3/.test(path) ? canonicalUrl(path) : path);

/** The files that a path stands for: one, a folder's, an archive's, a pattern's, a stream's, or standard input for "-". */
export async function listFiles(input: Input, job: Job): Promise<InputFile[]> {
  const name = inputName(input);
  const listing = typeof input !== "string" || isStream(input) ? listStream(input, job) : listPath(tidied(input), job);
  const files = await listing.catch((error: unknown) => {
    throw fileError("read", name, error);
  });
  if (files.length === 0) throw new RateloomError("BAD_INPUT", "there are no data files in it", { file: name });
  return files;
}

/** The one file at a path, whatever it holds. Undefined for a folder, and where nothing is. */
export async function fileAt(path: string, job: Job): Promise<InputFile | undefined> {
  return (await placeOf(path, job)).file(tidied(path));
}

/** All files below a folder that are not hidden. One that is missing has none. */
export async function filesBelow(folder: string, job: Job): Promise<InputFile[]> {
  return (await (await placeOf(folder, job)).folder(tidied(folder))) ?? [];
}

/** The file at a URL, which must be there. */
export async function remoteFile(url: string, job: Job): Promise<InputFile> {
  const file = await fileAt(url, job);
  if (file) return file;
  throw missing(url);
}
