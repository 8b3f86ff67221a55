// Walks folders and patterns, on this machine and on servers.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { at } from "../collections.js";
import type { Job } from "../runtime/job.js";
import type { Store, StoreEntry } from "../storage/store.js";
import { mapTogether } from "../storage/transfer.js";
import { asFolder, isWeb } from "../storage/urls.js";
import { withoutSecrets } from "../wording.js";
import { isHidden, statOf } from "./files.js";
import type { InputFile } from "./files.js";

/** Of this machine's folders, without those of partitions. A path that was mistyped must not walk a whole disk. */
const DEEPEST_FOLDER = 3;
/** Of all folders. A link may lead back up. */
const DEEPEST_PARTITION = 16;

/** Hidden folders hold no rows, but these tell which files do. */
const isEntered = (name: string): boolean => !isHidden(name) || /^(_delta_log|\.hoodie)\/?$/.test(name);

/** A folder that lies too deep is given as one entry, which ends in a slash. */
export function walkLocal(folder: string, prefix = ""): InputFile[] {
  const above = prefix.split("/");
  const isDeepest = above.filter((name) => !name.includes("=")).length >= DEEPEST_FOLDER;
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    const relative = prefix + entry.name;
    if (!isEntered(entry.name)) return [];
    const isFolder = entry.isSymbolicLink() ? statOf(path)?.isDirectory() : entry.isDirectory();
    if (!isFolder) return [{ name: path, relative, path }];
    const isTooDeep = entry.name.includes("=") ? above.length >= DEEPEST_PARTITION : isDeepest;
    return isTooDeep ? [{ name: path, relative: `${relative}/`, path }] : walkLocal(path, `${relative}/`);
  });
}

/** Only the web's URLs escape their characters. */
function readable(text: string, url: string): string {
  try {
    return isWeb(url) ? decodeURIComponent(text) : text;
  } catch {
    return text;
  }
}

/** A file that its server gives only as a whole is copied to this machine now. */
export async function fileOfEntry(entry: StoreEntry, below: string, job: Job): Promise<InputFile> {
  const { url, size, version } = entry;
  const names = { name: withoutSecrets(url), relative: readable(below, url) };
  if (!entry.lacksRanges) return { ...names, path: url, remote: { url, size, version } };
  const owner = {};
  const path = job.host.scratch.file(owner);
  await (await import("../storage/web.js")).downloadTo(path, url, job);
  return { ...names, path, owner };
}

export async function walkRemote(store: Store, root: string, job: Job): Promise<InputFile[]> {
  const entries: StoreEntry[][] = [];
  let folders = [asFolder(root)];
  const below = (url: string): string => url.slice(asFolder(root).length);
  for (let depth = 0; folders.length > 0 && depth < DEEPEST_PARTITION; depth++) {
    const level = (await mapTogether(folders, (folder) => store.list(folder, true))).flat();
    const wanted = level.filter(({ url }) => below(url).split("/").every(isEntered));
    entries.push(wanted.filter(({ url }) => !url.endsWith("/")));
    folders = wanted.map(({ url }) => url).filter((url) => url.endsWith("/"));
  }
  entries.push(folders.map((url) => ({ url, size: 0 })));
  return mapTogether(entries.flat(), (entry) => fileOfEntry(entry, below(entry.url), job));
}

export function isPattern(path: string): boolean {
  return isWeb(path) ? /^https?:\/\/[^/]*\/[^?]*[*{]/i.test(path) : /[*?[{]/.test(path);
}

/** The paths of the files that match or, if there are none, of the folders. Those end in a slash. */
export async function matchLocal(path: string): Promise<string[]> {
  const { glob } = await import("tinyglobby");
  const pattern = process.platform === "win32" ? path.replaceAll("\\", "/") : path;
  const options = { absolute: true, expandDirectories: false };
  const files = (await glob(pattern, options)).filter((match) => !isHidden(match.replace(/.*\//, "")));
  return files.length > 0 ? files : glob(pattern.replace(/\/$/, ""), { ...options, onlyDirectories: true });
}

/** The same on a server. It lists only the folders in which a match may lie. */
export async function matchRemote(store: Store, pattern: string): Promise<StoreEntry[]> {
  const { default: picomatch } = await import("picomatch");
  const root = at(/^\w+:\/\/[^/]*\/(?:[^/*?[{]*\/)*/.exec(asFolder(pattern)) ?? [], 0);
  const rest = pattern.slice(root.length).replace(/\/$/, "");
  if (rest === "") return [];
  // After `**`, or braces around a slash, a part of the pattern no longer stands for one level.
  const free = rest.search(/[^/]*(\*\*|\{[^}]*\/)/);
  const levels = (free < 0 ? rest : rest.slice(0, free)).split("/").filter(Boolean);
  const below = (url: string): string => readable(url.slice(root.length), url).replace(/\/$/, "");
  const isMatch = picomatch(rest);
  const matches: StoreEntry[][] = [];
  let folders = [root];
  for (let depth = 0; folders.length > 0 && depth < (free < 0 ? levels.length : DEEPEST_PARTITION); depth++) {
    const isDeep = depth >= levels.length;
    const listed = (await mapTogether(folders, (folder) => store.list(folder, isDeep))).flat();
    const visible = listed.filter(({ url }) => !isHidden(below(url)));
    matches.push(visible.filter(({ url }) => isMatch(below(url))));
    const mayLead = isDeep ? () => true : picomatch(levels.slice(0, depth + 1).join("/"));
    folders = visible.map(({ url }) => url).filter((url) => url.endsWith("/") && mayLead(below(url)));
  }
  const files = matches.flat().filter(({ url }) => !url.endsWith("/"));
  return files.length > 0 ? files : matches.flat();
}
