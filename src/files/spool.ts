// Spools a stream to a temporary file. A stream can be read only once and in order, while a frame reads its rows many
// times and in parallel.
import { createWriteStream } from "node:fs";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { ReadableStream } from "node:stream/web";
import { types } from "node:util";
import { hasMethods } from "../base/checks.js";
import { invalid, systemCode } from "../base/errors.js";
import type { Job } from "../runtime/job.js";
import { describeValue } from "../base/wording.js";

/** Bytes or text that come in order: a Node stream, a web stream, or any async iterable of chunks. */
export type ByteStream = AsyncIterable<Uint8Array | string> | { getReader(): unknown };

/** The most bytes that are buffered while the disk catches up. */
const BUFFER_BYTES = 1 << 20;

export function isByteStream(value: unknown): value is ByteStream {
  return hasMethods(value, Symbol.asyncIterator) || hasMethods(value, "getReader");
}

/** Closes a stream that will not be read to its end, since it may hold a descriptor or a connection. */
export function discard(source: unknown): void {
  const ignore = (): void => undefined;
  // Without a listener, a late error of the stream would end the process.
  if (hasMethods(source, "destroy", "on")) (source as Readable).on("error", ignore).destroy();
  else if (hasMethods(source, "cancel", "getReader")) (source as ReadableStream).cancel().catch(ignore);
}

/** Passes on a stream's bytes or text in a form that is safe to write later, and refuses any other chunk. */
async function* checkChunks(chunks: AsyncIterable<unknown>): AsyncGenerator<Uint8Array | string> {
  // A chunk of text may end inside a surrogate pair. That half waits for the next chunk.
  let pendingSurrogate = "";
  for await (const chunk of chunks) {
    if (typeof chunk === "string") {
      const text = pendingSurrogate + chunk;
      pendingSurrogate = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : "";
      yield text.slice(0, text.length - pendingSurrogate.length);
    } else if (types.isUint8Array(chunk)) {
      // A source may fill the same memory again, while this chunk waits for the disk.
      yield Buffer.from(chunk);
    } else
      throw invalid(
        `a stream to read must give bytes or text, not ${describeValue(chunk)}. For objects, use fromRows.`,
      );
  }
  if (pendingSurrogate) yield pendingSurrogate;
}

/**
 * Copies the stream to a file that lasts while anything refers to `owner`. On a failure or cancellation, the stream is
 * destroyed.
 */
export async function spool(stream: ByteStream, job: Job): Promise<{ path: string; owner: object }> {
  const owner = {};
  const path = job.host.scratch.file(owner);
  const isWeb = hasMethods(stream, "getReader");
  const source = isWeb ? Readable.fromWeb(stream as ReadableStream, { objectMode: true }) : (stream as Readable);
  const sink = createWriteStream(path, { highWaterMark: BUFFER_BYTES });
  try {
    await job.untilStopped(pipeline(source, checkChunks, sink, { signal: job.signal }));
  } catch (error) {
    throw systemCode(error) === "ENOSPC" ? job.host.scratch.toError(error) : error;
  }
  return { path, owner };
}
