// Runs a function in a child process. The readers of Arrow files and of unusual Parquet columns use this: on damaged
// bytes their libraries can ask V8 for an array so large that it ends the whole process, which no worker thread can
// contain.
//
// The parent starts this same file as the child, writes the serialised call to its stdin, and reads the serialised
// reply from its stdout. A job runs no more children at a time than it has threads.
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { deserialize, serialize } from "node:v8";
import { sum } from "../base/collections.js";
import { sharedArray } from "../columns/shared.js";
import { RateloomError, errorMessage } from "../base/errors.js";
import type { ErrorCode } from "../base/errors.js";
import type { Job } from "./job.js";

interface Call {
  module: string;
  name: string;
  args: unknown[];
}

const THIS_FILE = fileURLToPath(import.meta.url);
/** For each job, its latest calls, at most one for each thread. A further call waits for the oldest of these. */
const recentCalls = new WeakMap<Job, Promise<unknown>[]>();

interface Reply {
  result?: unknown;
  error?: string;
  /** Present if the error was a `RateloomError`. */
  code?: ErrorCode;
}

/** The child's output is collected in shared arrays of at most this size, so that a worker can decode it. */
const MAX_PART_BYTES = 8 << 20;

/** Runs on the pool: deserialises the child's output. */
export function decodeReply(parts: readonly Uint8Array[]): Reply {
  return deserialize(Buffer.concat(parts)) as Reply;
}

async function collectOutput(chunks: AsyncIterable<Buffer>): Promise<Uint8Array[]> {
  const parts: Uint8Array[] = [];
  let part = sharedArray(Uint8Array, 0);
  let usedBytes = 0;
  for await (const chunk of chunks) {
    if (usedBytes + chunk.length > part.length) {
      parts.push(part.subarray(0, usedBytes));
      part = sharedArray(Uint8Array, Math.max(chunk.length, Math.min(MAX_PART_BYTES, 2 * part.length)));
      usedBytes = 0;
    }
    part.set(chunk, usedBytes);
    usedBytes += chunk.length;
  }
  return [...parts, part.subarray(0, usedBytes)];
}

async function spawnCall(call: Call, nanos: number, job: Job): Promise<unknown> {
  const child = spawn(process.execPath, [THIS_FILE], {
    stdio: ["pipe", "pipe", "ignore"],
    env: { ...process.env, NODE_OPTIONS: undefined },
    signal: job.signal,
    // Damaged input can also make a reader loop for ever. The limit is 20 s plus 50 times the estimated cost.
    timeout: Math.round(20_000 + nanos / 2e4),
    killSignal: "SIGKILL",
  });
  const ended = new Promise<number | null>((resolve) => child.on("error", () => resolve(null)).on("close", resolve));
  child.stdin.on("error", () => undefined).end(serialize(call));
  const [parts, status] = await Promise.all([collectOutput(child.stdout), ended]);
  if (status !== 0) throw new RateloomError("BAD_INPUT", "its sizes cannot be right, or do not fit in memory");
  const [reply] = await job.mapModule<{ decodeReply: typeof decodeReply }, "decodeReply">(
    new URL(import.meta.url),
    "decodeReply",
    [[parts]],
    { nanos: 2 * sum(parts.map(({ length }) => length)) },
  );
  if (reply?.error !== undefined) throw new RateloomError(reply.code ?? "BAD_INPUT", reply.error);
  return reply?.result;
}

/**
 * Calls a module's export in a child process. The arguments and the result are copied, and the result's arrays end up
 * in shared memory. `nanos` estimates the cost on good input.
 */
export function callIsolated<Task extends (...args: never[]) => unknown>(
  module: URL,
  name: string,
  args: Parameters<Task>,
  nanos: number,
  job: Job,
): Promise<Awaited<ReturnType<Task>>> {
  const earlierCalls = recentCalls.get(job) ?? [];
  const turn = earlierCalls.length < job.threads ? Promise.resolve() : Promise.allSettled([earlierCalls.shift()]);
  const result = turn.then(() => spawnCall({ module: module.href, name, args }, nanos, job));
  recentCalls.set(job, [...earlierCalls, result]);
  return result as Promise<Awaited<ReturnType<Task>>>;
}

// The child's side.
if (process.argv[1] === THIS_FILE) {
  const { module, name, args } = deserialize(readFileSync(0)) as Call;
  const exports = (await import(module)) as Record<string, (...given: unknown[]) => unknown>;
  try {
    process.stdout.write(serialize({ result: await exports[name]?.(...args) }));
  } catch (error) {
    process.stdout.write(
      serialize({ error: errorMessage(error), code: error instanceof RateloomError ? error.code : undefined }),
    );
  }
}
