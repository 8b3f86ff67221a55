// Downloads an edition of MovieLens into the user's cache, and checks it against its MD5 sum.
import { createHash } from "node:crypto";
import { createReadStream, existsSync, mkdirSync, renameSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { checkChoice } from "../base/checks.js";
import { RateloomError } from "../base/errors.js";
import { readBytes } from "../files/files.js";
import { withDraft } from "../files/output/output.js";
import { checkFileTarget } from "../files/output/target.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Job } from "../runtime/job.js";
import { downloadTo, fetchText } from "../files/remote/web.js";
import { option, withoutSecrets } from "../base/wording.js";

const GROUPLENS = "https://files.grouplens.org/datasets/movielens";

/** The MD5 sum of each edition that never changes. For the others, the sum is fetched from beside the archive. */
const EDITIONS: Record<string, string | undefined> = {
  "ml-100k": "0e33842e24a9c977be4e0107933c0723",
  "ml-1m": "c4d9eecfca2ab87c1945afe126590906",
  "ml-10m": "ce571fd55effeba0271552578f2648bd",
  "ml-20m": "cd245b17a1ae2cc31bb14903e1204af3",
  "ml-25m": "6b51fb2759a8657d3bfcbfc42b592ada",
  "ml-32m": "d472be332d4daa821edc399621853b57",
  "ml-latest-small": undefined,
  "ml-latest": undefined,
};

const TERMS =
  "MovieLens is by GroupLens Research, University of Minnesota. Its licence terms: research use; cite Harper and " +
  "Konstan (2015); imply no endorsement; no commercial use without permission; most editions may not be " +
  "redistributed. The README in the archive has the binding text.";

export interface DownloadOptions extends CallOptions {
  /** The default is RATELOOM_CACHE, or else `rateloom` in the user's cache folder. */
  cache?: string;
  /** A URL under which `NAME.zip` and `NAME.zip.md5` lie, in place of GroupLens's. */
  mirror?: string;
}

export function cacheFolder(): string {
  const { RATELOOM_CACHE, XDG_CACHE_HOME, LOCALAPPDATA } = process.env;
  return (
    RATELOOM_CACHE ||
    join(
      XDG_CACHE_HOME || LOCALAPPDATA || join(homedir(), process.platform === "darwin" ? "Library/Caches" : ".cache"),
      "rateloom",
    )
  );
}

/** Fetches the MD5 sum that lies beside the archive at `url`. Returns undefined if there is none. */
async function fetchPublishedSum(url: string, job: Job): Promise<string | undefined> {
  const text = await fetchText(`${url}.md5`, job.signal).catch((error: unknown) => {
    // Offline, the archive in the cache is still of use. If there is none, its download reports the failure.
    if (error instanceof RateloomError && error.code !== "ABORTED") return undefined;
    throw error;
  });
  return text === undefined || /<html/i.test(text) ? undefined : /\b[0-9a-f]{32}\b/.exec(text)?.[0];
}

/** Gives every failure of the server the code EXTERNAL. Local errors and cancellation keep their own. */
function downloadError(url: string, cause: unknown): unknown {
  if (!(cause instanceof RateloomError) || cause.code === "IO" || cause.code === "ABORTED") return cause;
  const problem = cause.message.replace(`${url}: `, "");
  return new RateloomError("EXTERNAL", `cannot download ${url}: ${problem} Or pass ${option("mirror")}.`, { cause });
}

/**
 * Whether the file starts with zip's magic number. A mirror or a proxy may answer with a page of its own, and call that
 * a success.
 */
const isZip = (path: string): boolean => readBytes({ name: path, path }, 0, 2).toString("latin1") === "PK";

async function hashFile(path: string): Promise<string> {
  const hash = createHash("md5");
  for await (const bytes of createReadStream(path)) hash.update(bytes as Buffer);
  return hash.digest("hex");
}

/** Returns the path of the zip archive, which every command reads without unpacking it. */
export async function download(
  name: string,
  { cache = cacheFolder(), mirror }: DownloadOptions,
  job: Job,
): Promise<string> {
  const knownSum = EDITIONS[checkChoice("the edition", name, Object.keys(EDITIONS))];
  const url = `${(mirror ?? GROUPLENS).replace(/\/$/, "")}/${name}.zip`;
  const path = join(cache, `${name}.zip`);
  job.note(TERMS);
  const expected = (mirror === undefined ? knownSum : undefined) ?? (await fetchPublishedSum(url, job)) ?? knownSum;
  if (existsSync(path) && (expected === undefined ? isZip(path) : expected === (await hashFile(path)))) return path;
  const shownUrl = withoutSecrets(url);
  if (expected === undefined)
    job.note(`${shownUrl} has no published checksum; its files' own CRCs are checked when they are read`);
  checkFileTarget(path);
  mkdirSync(cache, { recursive: true });
  await withDraft(path, async (draft) => {
    await downloadTo(draft, url, job).catch((error: unknown) => {
      throw downloadError(shownUrl, error);
    });
    const actual = await hashFile(draft);
    if (actual !== expected && !isZip(draft))
      throw new RateloomError(
        "EXTERNAL",
        `${shownUrl} is no zip archive, but perhaps a web page. Nothing was kept. Check the mirror, and any proxy.`,
      );
    if (actual !== (expected ?? actual))
      throw new RateloomError(
        "EXTERNAL",
        `${shownUrl} has the checksum ${actual}, not ${expected}. Nothing was kept. Try again.`,
      );
    renameSync(draft, path);
  });
  return path;
}
