// Writes bytes to a file, a server, a pipe or a stream. Files are replaced atomically: the bytes go to a hidden draft
// beside the target, which is synced to the disk and then renamed.
// A `produce` callback makes the content, and passes it piece by piece to the function that it is given.
import { constants, openSync, rmSync, writeFile } from "node:fs";
import type { Stats } from "node:fs";
import { chmod, mkdir, open, realpath, rename } from "node:fs/promises";
import type { FileHandle } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { Writable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { groupByWeight } from "../../base/collections.js";
import { fileError, isError, systemCode } from "../../base/errors.js";
import type { Lease } from "../../runtime/lease.js";
import type { Job } from "../../runtime/job.js";
import type { Produce, WriteBytes } from "../remote/store.js";
import { openWritableStore } from "../remote/stores.js";
import { draftName } from "../remote/urls.js";
import { checkFileTarget } from "./target.js";

export type { WriteBytes };

const PIPE_POLL_MILLIS = 20;
/** A background sync starts whenever this many bytes have been written since the last one. */
const SYNC_BYTES = 4 << 20;

/** The drafts that must be removed if the process exits. */
const unfinished = new Set<string>();

function removeUnfinished(): void {
  for (const path of unfinished) rmSync(path, { recursive: true, force: true });
}

/** Gives `work` a hidden path beside `target`. Whatever is there afterwards, or when the process exits, is removed. */
export async function withDraft<T>(target: string, work: (draft: string) => Promise<T>): Promise<T> {
  const draft = join(dirname(target), draftName(basename(target)));
  if (unfinished.size === 0) process.once("exit", removeUnfinished);
  unfinished.add(draft);
  try {
    return await work(draft);
  } finally {
    rmSync(draft, { recursive: true, force: true });
    unfinished.delete(draft);
    if (unfinished.size === 0) process.off("exit", removeUnfinished);
  }
}

function makeWriteFailure(path: string): (error: unknown) => never {
  return (error) => {
    throw fileError("write", path, error);
  };
}

/** Resolves once the bytes are on the disk. Otherwise a power cut could leave the new name on an empty file. */
async function writeDurably<T>(file: FileHandle, failed: (error: unknown) => never, produce: Produce<T>): Promise<T> {
  let unsynced = 0;
  let syncing: Promise<void> | undefined;
  const result = await produce(async (bytes) => {
    await file.writeFile(bytes).catch(failed);
    unsynced += bytes.length;
    if (unsynced < SYNC_BYTES || syncing) return;
    // Sync in the background while the next bytes are made. A failed sync stays in `syncing`, since the system reports
    // it only once.
    unsynced = 0;
    syncing = file.datasync().then(() => (syncing = undefined));
    syncing.catch(() => undefined);
  });
  await Promise.all([syncing, file.datasync()]).catch(failed);
  return result;
}

/** For a writer that must not replace a file which has changed since it was read. */
export interface CommitGuard {
  /** Called after all bytes are written, and before they replace the old file. Throwing keeps the old file. */
  beforeCommit(): Promise<void>;
  /** The version that was read. S3 compares it in the same step as it replaces the object. */
  version?: string;
}

/** Writes a draft, and renames it to `path`. `existing` describes the file there now, whose permissions are kept. */
async function replaceFile<T>(
  path: string,
  existing: Stats | undefined,
  produce: Produce<T>,
  guard: CommitGuard | undefined,
): Promise<T> {
  const failed = makeWriteFailure(path);
  const target = existing ? await realpath(path) : path;
  await mkdir(dirname(target), { recursive: true }).catch(failed);
  return withDraft(target, async (draft) => {
    const file = await open(draft, "wx").catch(failed);
    let result: T;
    try {
      result = await writeDurably(file, failed, produce);
    } finally {
      await file.close();
    }
    if (existing) await chmod(draft, existing.mode).catch(failed);
    await guard?.beforeCommit();
    await rename(draft, target).catch(failed);
    return result;
  });
}

async function writeDevice<T>(path: string, produce: Produce<T>): Promise<T> {
  const file = await open(path, "w").catch(makeWriteFailure(path));
  try {
    return await produce((bytes) => file.writeFile(bytes).catch(makeWriteFailure(path)));
  } finally {
    await file.close();
  }
}

/** Waits for a reader without blocking a thread, which nothing could interrupt. */
async function openPipe(path: string, signal: AbortSignal | undefined): Promise<number> {
  for (;;) {
    try {
      return openSync(path, constants.O_WRONLY | constants.O_NONBLOCK);
    } catch (error) {
      if (systemCode(error) !== "ENXIO") throw fileError("write", path, error);
    }
    await sleep(PIPE_POLL_MILLIS);
    signal?.throwIfAborted();
  }
}

async function writePipe<T>(path: string, produce: Produce<T>, signal: AbortSignal | undefined): Promise<T> {
  const { Socket } = await import("node:net");
  const pipe = new Socket({ fd: await openPipe(path, signal), readable: false });
  try {
    return await produce(makeStreamWriter(pipe, signal, path));
  } finally {
    pipe.destroy();
  }
}

/**
 * A file is written beside `path` and renamed when all is there, so the path holds either the old file or the whole
 * new one. A pipe, a device or a descriptor such as /dev/stdout gets the bytes as they come, after what it has had.
 */
export async function writeAtomically<T>(
  path: string,
  produce: Produce<T>,
  signal?: AbortSignal,
  guard?: CommitGuard,
): Promise<T> {
  const target = checkFileTarget(path);
  switch (target.kind) {
    case "file":
      return replaceFile(path, target.existing, produce, guard);
    case "remote": {
      const guarded: Produce<T> = async (write) => {
        const result = await produce(write);
        await guard?.beforeCommit();
        return result;
      };
      return (await openWritableStore(path, signal)).write(path, guarded, guard?.version);
    }
    case "device":
      return writeDevice(path, produce);
    case "pipe":
      return writePipe(path, produce, signal);
    case "descriptor": {
      const { descriptor, isPipe } = target;
      if (descriptor === 1 || descriptor === 2)
        return produce(makeStreamWriter(descriptor === 1 ? process.stdout : process.stderr, signal, path));
      if (isPipe) return writePipe(path, produce, signal);
      return produce((bytes) => promisify(writeFile)(descriptor, bytes).catch(makeWriteFailure(path)));
    }
  }
}

/**
 * Returns a function that writes to a stream, waits for each write, and leaves the stream open. `name` is for messages.
 */
export function makeStreamWriter(stream: Writable, signal: AbortSignal | undefined, name = "output"): WriteBytes {
  return (bytes) =>
    new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const stopListening = (): void => {
        signal?.removeEventListener("abort", abort);
        stream.off("close", fail);
      };
      const abort = (): void => {
        stopListening();
        reject(signal?.reason as Error);
      };
      // The error listener stays, since a stream emits the error after it has called back the write.
      const fail = (error?: unknown): void => {
        stopListening();
        const cause = isError(error) ? error : (stream.errored ?? new Error("the stream was closed"));
        reject(fileError("write", name, cause));
      };
      // A destroyed stream may never call back.
      if (stream.destroyed) return fail();
      signal?.addEventListener("abort", abort);
      stream.once("close", fail).once("error", fail);
      // A stream may keep what it is given, and the caller reuses the memory.
      stream.write(Buffer.from(bytes), (error) => {
        if (error) return fail(error);
        stopListening();
        stream.off("error", fail);
        resolve();
      });
    });
}

/**
 * Cuts the tasks into groups ("waves"), and writes their bytes in order. `make` computes one wave's bytes under the
 * given lease, while the wave before it is written.
 */
export async function writeInWaves<Task>(
  tasks: readonly Task[],
  make: (wave: Task[], lease: Lease) => Promise<Uint8Array[]>,
  write: (bytes: Uint8Array) => Promise<void>,
  job: Job,
): Promise<void> {
  let flushPrevious = (): Promise<void> => Promise.resolve();
  for (const wave of groupByWeight(tasks, () => 1, 4 * job.threads)) {
    const lease = job.lease();
    const [texts] = await Promise.all([make(wave, lease), flushPrevious()]);
    flushPrevious = async () => {
      for (const text of texts) await write(text);
      lease.release();
    };
  }
  await flushPrevious();
}
