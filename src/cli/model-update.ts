// Keeps two updates of one model from losing each other's ratings.
// 1. Updates on one machine, or on a shared disk, take turns through a lock file.
// 2. Just before the new model takes the old one's place, the old one must still be the version that was read. That
//    catches writers that the lock does not reach: other commands, and other machines that write to S3 or HDFS.
import { createHash } from "node:crypto";
import { existsSync, realpathSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { replacedMeanwhile } from "../base/errors.js";
import { checkFileTarget } from "../files/output/target.js";
import type { Model } from "../index.js";
import { saveModel } from "../recommender/storage/model-file.js";
import { addon, taskError } from "../runtime/addon.js";
import { CALL_OPTIONS } from "../runtime/call-options.js";
import { openStore } from "../files/remote/stores.js";
import { canonicalUrl, isRemote } from "../files/remote/urls.js";
import { withoutSecrets } from "../base/wording.js";
import type { Context } from "./context.js";
import { identifyFile } from "./file-guard.js";
import { markCommitStarted, markCommitSucceeded } from "./signals.js";

const LOCK_POLL_MILLIS = 50;

/** Every spelling of a path, and every symbolic link to it, gives the same lock file. */
function findLockPath(model: string): string {
  if (isRemote(model))
    return join(
      tmpdir(),
      `rateloom-${createHash("sha256").update(canonicalUrl(model)).digest("hex").slice(0, 32)}.lock`,
    );
  const target = realpathSync(model);
  return join(dirname(target), `.${basename(target).slice(0, 60)}.lock`);
}

function tryLock(path: string): boolean {
  try {
    return addon().tryLockFile({ path });
  } catch (error) {
    throw taskError(error);
  }
}

/** Waits for the lock, and keeps it until the process ends. */
async function lockModel(model: string, context: Context): Promise<void> {
  const path = findLockPath(model);
  while (!tryLock(path)) {
    context.note(`another update of ${withoutSecrets(model)} is running, so this one waits for it`);
    await sleep(LOCK_POLL_MILLIS, undefined, { signal: context.signal });
  }
  process.once("exit", () => addon().unlockFile({ path }));
}

/** Returns a string that changes whenever the file is replaced or written. */
async function readVersion(model: string, signal: AbortSignal): Promise<string | undefined> {
  if (isRemote(model)) return (await (await openStore(model, signal)).file(model))?.version;
  const stats = statSync(model, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.ino} ${stats.size} ${stats.mtimeNs}`;
}

/**
 * Takes the lock, and so must be called before `input` is read. Returns the function that saves the new model to `out`.
 */
export async function beginUpdate(
  input: string,
  out: string,
  context: Context,
): Promise<(model: Model) => Promise<void>> {
  const { kind } = checkFileTarget(out);
  const isReplaced = kind === "remote" || (kind === "file" && existsSync(out));
  if (isReplaced) await lockModel(out, context);
  const isInPlace = isReplaced && identifyFile(input) === identifyFile(out);
  const version = isInPlace ? await readVersion(out, context.signal) : undefined;
  const beforeCommit = async (): Promise<void> => {
    if (isInPlace && (await readVersion(out, context.signal)) !== version) throw replacedMeanwhile(out);
    context.signal.throwIfAborted();
    // From here on, a signal must not stop the save. See signals.ts.
    markCommitStarted();
  };
  return async ({ backend, state }) => {
    await backend.session.call("save", context.call, CALL_OPTIONS, (_, job) =>
      saveModel(state, out, job, { version, beforeCommit }),
    );
    markCommitSucceeded();
  };
}
