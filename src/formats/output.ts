import { rmSync } from "node:fs";
import { chmod, mkdir, open, realpath, rename, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { Writable } from "node:stream";
import { groupsOf } from "../columns/table.js";
import { RateloomError, fileError } from "../errors.js";
import type { Job } from "../runtime/job.js";
import { discard } from "../runtime/slabs.js";
import { isRemote } from "./files.js";

export type WriteBytes = (bytes: Uint8Array | string) => Promise<void>;

const unfinished = new Set<string>();

function removeUnfinished(): void {
  for (const path of unfinished) rmSync(path, { force: true });
}

async function writeFile<T>(
  path: string,
  flags: string,
  name: string,
  produce: (write: WriteBytes) => Promise<T>,
): Promise<T> {
  const failed = (error: unknown): never => {
    throw fileError("write", name, error);
  };
  const file = await open(path, flags).catch(failed);
  try {
    const result = await produce((bytes) => file.writeFile(bytes).catch(failed));
    // Without this, a power cut could leave the new name on an empty file.
    if (flags === "wx") await file.datasync().catch(failed);
    return result;
  } finally {
    await file.close();
  }
}

/** Writes beside `path` and renames when all is there, so the path holds either the old file or the whole new one. */
export async function writeAtomically<T>(path: string, produce: (write: WriteBytes) => Promise<T>): Promise<T> {
  if (isRemote(path))
    throw new RateloomError(
      "UNSUPPORTED",
      "this is written on this machine only. Name a local path, and copy it afterwards.",
      { file: path },
    );
  const existing = await stat(path).catch(() => undefined);
  // A device or a pipe must not be replaced.
  if (existing && !existing.isFile()) return writeFile(path, "w", path, produce);
  const target = existing ? await realpath(path) : path;
  const draft = join(dirname(target), `.${basename(target).slice(0, 60)}.${Math.random().toString(36).slice(2)}.tmp`);
  const failed = (error: unknown): never => {
    throw fileError("write", path, error);
  };
  await mkdir(dirname(target), { recursive: true }).catch(failed);
  if (unfinished.size === 0) process.once("exit", removeUnfinished);
  unfinished.add(draft);
  try {
    const result = await writeFile(draft, "wx", path, produce);
    if (existing) await chmod(draft, existing.mode).catch(failed);
    await rename(draft, target).catch(failed);
    return result;
  } finally {
    rmSync(draft, { force: true });
    unfinished.delete(draft);
    if (unfinished.size === 0) process.off("exit", removeUnfinished);
  }
}

/** Writes to a stream at its pace, and leaves it open. */
export function streamWriter(stream: Writable, signal: AbortSignal): WriteBytes {
  return (bytes) =>
    new Promise((resolve, reject) => {
      const abort = (): void => reject(signal.reason as Error);
      signal.addEventListener("abort", abort);
      // A stream may keep what it is given, and the caller reuses the memory.
      stream.write(Buffer.from(bytes), (error) => {
        signal.removeEventListener("abort", abort);
        if (error) reject(fileError("write", "output", error));
        else resolve();
      });
    });
}

/** Makes each wave's bytes in the pool while the wave before it is written. */
export async function writeInWaves<Task>(
  tasks: readonly Task[],
  make: (wave: Task[]) => Promise<Uint8Array[]>,
  write: (bytes: Uint8Array) => Promise<void>,
  job: Job,
): Promise<void> {
  const flush = async (texts: Uint8Array[]): Promise<void> => {
    for (const text of texts) await write(text);
    discard(texts);
  };
  let ready: Uint8Array[] = [];
  for (const wave of groupsOf(tasks, () => 1, 8 * job.threads)) [ready] = await Promise.all([make(wave), flush(ready)]);
  await flush(ready);
}
