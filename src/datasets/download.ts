import { createHash } from "node:crypto";
import { createReadStream, existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { checkChoice } from "../arguments.js";
import { RateloomError, isError, messageOf } from "../errors.js";
import { writeAtomically } from "../formats/output.js";
import type { CallOptions, Job } from "../runtime/job.js";
import { option } from "../wording.js";

const GROUPLENS = "https://files.grouplens.org/datasets/movielens";
const SILENCE_MILLIS = 30_000;

/** The MD5 sums of the editions that never change. The others' are fetched from beside the archive. */
const EDITIONS: Record<string, string | undefined> = {
  "ml-100k": "0e33842e24a9c977be4e0107933c0723",
  "ml-1m": "c4d9eecfca2ab87c1945afe126590906",
  "ml-10m": "ce571fd55effeba0271552578f2648bd",
  "ml-20m": "cd245b17a1ae2cc31bb14903e1204af3",
  "ml-25m": "6b51fb2759a8657d3bfcbfc42b592ada",
  "ml-32m": undefined,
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

/** Fetches a URL, and gives up on a server that has gone silent. */
async function* fetchBytes(url: string, job: Job, onSize?: (bytes: number) => void): AsyncGenerator<Uint8Array> {
  const controller = new AbortController();
  const stop = (): void => controller.abort(new Error("the server sent nothing for 30 seconds"));
  const timer = setTimeout(stop, SILENCE_MILLIS);
  job.signal.addEventListener("abort", stop);
  try {
    const response = await fetch(url, { signal: controller.signal });
    if (!response.ok) throw new Error(`the server answered ${response.status} ${response.statusText}`);
    onSize?.(Number(response.headers.get("content-length")));
    for await (const bytes of (response.body ?? []) as AsyncIterable<Uint8Array>) {
      timer.refresh();
      yield bytes;
    }
  } catch (error) {
    const cause = isError(error) && error.cause ? error.cause : error;
    throw new RateloomError(
      "EXTERNAL",
      `cannot download ${url}: ${messageOf(cause)}. Check the connection, or pass ${option("mirror")}.`,
      { cause },
    );
  } finally {
    clearTimeout(timer);
    job.signal.removeEventListener("abort", stop);
  }
}

async function publishedSum(url: string, job: Job): Promise<string | undefined> {
  try {
    for await (const bytes of fetchBytes(`${url}.md5`, job))
      return /\b[0-9a-f]{32}\b/.exec(Buffer.from(bytes).toString())?.[0];
  } catch {
    // The archive's own download will say what is wrong, if the server is out of reach.
  }
  return undefined;
}

async function sumOfFile(path: string): Promise<string> {
  const hash = createHash("md5");
  for await (const bytes of createReadStream(path)) hash.update(bytes as Buffer);
  return hash.digest("hex");
}

/** Gives the archive's path. Every command reads it as it is. */
export async function download(
  name: string,
  { cache = cacheFolder(), mirror }: DownloadOptions,
  job: Job,
): Promise<string> {
  const pinned = EDITIONS[checkChoice("the edition", name, Object.keys(EDITIONS))];
  const url = `${(mirror ?? GROUPLENS).replace(/\/$/, "")}/${name}.zip`;
  const path = join(cache, `${name}.zip`);
  job.note(TERMS);
  const expected = (mirror === undefined ? pinned : undefined) ?? (await publishedSum(url, job)) ?? pinned;
  if (existsSync(path) && (expected === undefined || expected === (await sumOfFile(path)))) return path;
  if (expected === undefined)
    job.note(`${url} has no published checksum; its files' own CRCs are checked when they are read`);
  await writeAtomically(path, async (write) => {
    const hash = createHash("md5");
    let advance: ((bytes: number) => void) | undefined;
    for await (const bytes of fetchBytes(
      url,
      job,
      (size) => (advance = job.stage("downloading", size || Infinity, "bytes")),
    )) {
      hash.update(bytes);
      await write(bytes);
      advance?.(bytes.length);
    }
    const found = hash.digest("hex");
    if (found !== (expected ?? found))
      throw new RateloomError(
        "EXTERNAL",
        `${url} has the checksum ${found}, not ${expected}. Nothing was kept. Try again.`,
      );
  });
  return path;
}
