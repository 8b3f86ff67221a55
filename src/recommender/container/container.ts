// Reads and writes the envelope of a model file. `storage/model-file.ts` decides what goes in it.
//
//   "RATELOOM" | u32 version | u32 header length | JSON header | the sections' bytes | u32 CRC-32 of all before it
//
// A section is a named array. The header lists the sections' names and sizes, in their order in the file.
import { open } from "node:fs/promises";
import type { FileHandle } from "node:fs/promises";
import { at, spans, sum } from "../../base/collections.js";
import { asBytes } from "../../columns/shared.js";
import type { ArrayType } from "../../columns/shared.js";
import type { Numbers } from "../../columns/table.js";
import { RateloomError, fileError } from "../../base/errors.js";
import { READ_WITHOUT_WAITING, fetchBytes, copyToLocal } from "../../files/files.js";
import { findFile, requireRemoteFile } from "../../files/lookup.js";
import { writeAtomically } from "../../files/output/output.js";
import type { CommitGuard } from "../../files/output/output.js";
import { addon } from "../../runtime/addon.js";
import type { SparseRows } from "../../runtime/addon-types.js";
import type { Job } from "../../runtime/job.js";
import { alignedArray } from "../../runtime/memory.js";
import { spiller } from "../../runtime/spiller.js";
import { isRemote } from "../../files/remote/urls.js";
import { withoutSecrets } from "../../base/wording.js";
import { checkIndices, checkOffsets } from "./checks.js";

/** The latest version of the format that can be read. */
const FORMAT_VERSION = 3;

const MAGIC = "RATELOOM";
/** The magic, the version and the header's length. */
const PREAMBLE_BYTES = 16;
/** The most bytes in one read or write, so that a large file reports progress and can be cancelled. */
const STEP_BYTES = 8 << 20;

/** Arrays that are written end to end. A large section makes them as they are needed, and each is valid until the next. */
export type Section = readonly Numbers[] | { bytes: number; stream: () => AsyncIterable<Numbers> };
export type Sections = Record<string, Section>;

function measureSection(section: Section): number {
  return "stream" in section ? section.bytes : sum(section.map((part) => part.byteLength));
}

/** Yields the sections' bytes, in pieces of a bounded size. */
async function* readPieces(sections: readonly Section[]): AsyncGenerator<Uint8Array> {
  for (const section of sections) {
    let bytes = 0;
    for await (const part of "stream" in section ? section.stream() : section) {
      bytes += part.byteLength;
      for (const [from, to] of spans(part.byteLength, STEP_BYTES)) yield asBytes(part).subarray(from, to);
    }
    if (bytes !== measureSection(section))
      throw new RateloomError("INTERNAL", "a section has another size than it said");
  }
}

/**
 * The three sections of a CSR matrix whose offsets start at zero. `columns` names the section of its column indices.
 */
export function toRowSections(name: string, { offsets, entries, ratings }: SparseRows, columns: string): Sections {
  return {
    [`${name}.offsets`]: [offsets],
    [`${name}.${columns}`]: [entries],
    [`${name}.values`]: ratings ? [ratings] : [],
  };
}

export function damagedModelError(file: string, problem: string): RateloomError {
  return new RateloomError("BAD_MODEL", `${problem}. Copy it again, or train a new model.`, { file });
}

/**
 * Writes the file atomically. Each piece is checksummed while it is being written. A `guard` keeps it from replacing a
 * file that has changed since it was read.
 */
export async function writeContainer(
  path: string,
  version: number,
  header: object,
  sections: Sections,
  job: Job,
  guard?: CommitGuard,
): Promise<void> {
  const sizes = Object.entries(sections).map(([name, section]) => ({ name, bytes: measureSection(section) }));
  const headerJson = Buffer.from(JSON.stringify({ ...header, sections: sizes }));
  const all = [
    [Buffer.from(MAGIC), Uint32Array.of(version, headerJson.length), headerJson],
    ...Object.values(sections),
  ];
  const advance = job.stage("saving", sum(all.map(measureSection)), "bytes");
  await writeAtomically(
    path,
    async (write) => {
      let checksum = 0;
      for await (const piece of readPieces(all)) {
        job.signal.throwIfAborted();
        const writing = write(piece);
        checksum = addon().crc32({ bytes: piece, previous: checksum });
        await writing;
        advance(piece.length);
      }
      await write(asBytes(Uint32Array.of(checksum)));
    },
    job.signal,
    guard,
  );
}

/** Whether the path names a model, whole or not, rather than some other file. */
export async function looksLikeModel(path: string, job: Job): Promise<boolean> {
  if (/\.model$/i.test(withoutSecrets(path))) return true;
  try {
    const file = await findFile(path, job);
    return file !== undefined && (await fetchBytes(file, 0, MAGIC.length, job)).toString("latin1") === MAGIC;
  } catch (error) {
    // A server's failure is reported now. Reading the file as ratings would only wait for the same failure again.
    if (error instanceof RateloomError && error.code === "EXTERNAL") throw error;
    return false;
  }
}

/** An open model file whose checksum has been verified. */
export class Container {
  private readonly sectionRanges = new Map<string, { start: number; bytes: number }>();
  /** The header, as it was parsed. */
  header: unknown;

  private constructor(
    private readonly file: FileHandle,
    readonly path: string,
    private readonly job: Job,
  ) {}

  /** Opens and verifies a file, passes it to `use`, and closes it afterwards. */
  static async read<T>(path: string, job: Job, use: (container: Container) => Promise<T>): Promise<T> {
    let file: FileHandle | undefined;
    try {
      job.host.watcher?.reading(path);
      // A remote file is downloaded first, since it is read twice: for its checksum, and for its sections.
      const copy = isRemote(path) ? await copyToLocal(await requireRemoteFile(path, job), job) : undefined;
      file = await open(copy?.path ?? path, READ_WITHOUT_WAITING);
      const container = new Container(file, path, job);
      await container.verify();
      return await use(container);
    } catch (error) {
      throw fileError("read", path, error);
    } finally {
      await file?.close();
    }
  }

  /** Fills `target` with the file's bytes from `position` on. */
  private async fill<T extends Numbers>(target: T, position: number): Promise<T> {
    const bytes = asBytes(target);
    for (let filled = 0; filled < bytes.length;) {
      this.job.signal.throwIfAborted();
      await this.job.memory.makeRoom();
      const length = Math.min(STEP_BYTES, bytes.length - filled);
      const { bytesRead } = await spiller.whilePinned(bytes, () =>
        this.file.read(bytes, filled, length, position + filled),
      );
      if (bytesRead === 0) throw damagedModelError(this.path, "the model file is truncated");
      filled += bytesRead;
    }
    return target;
  }

  /** Checks the magic, the version, the length and the checksum, and notes where each section lies. */
  private async verify(): Promise<void> {
    const stats = await this.file.stat();
    if (stats.isFIFO()) throw Object.assign(new Error(), { code: "ESPIPE" });
    const { size } = stats;
    const magic = (await this.fill(Buffer.alloc(Math.min(size, MAGIC.length)), 0)).toString("latin1");
    if (size === 0 || !MAGIC.startsWith(magic)) {
      throw new RateloomError(
        "BAD_MODEL",
        `this is ${size === 0 ? "empty, " : ""}not a rateloom model. Train one, and save it.`,
        { file: this.path },
      );
    }
    const [version = 0, headerBytes = 0] = await this.fill(new Uint32Array(2), MAGIC.length);
    if (version > FORMAT_VERSION) {
      const message = `the model has format version ${version}, and this release reads up to ${FORMAT_VERSION}. Upgrade rateloom to open this newer file.`;
      throw new RateloomError("BAD_MODEL", message, { file: this.path });
    }
    if (PREAMBLE_BYTES + headerBytes > size) throw damagedModelError(this.path, "the model file is truncated");
    let end = PREAMBLE_BYTES + headerBytes;
    const headerJson = await this.fill(Buffer.alloc(headerBytes), PREAMBLE_BYTES);
    try {
      this.header = JSON.parse(headerJson.toString());
      for (const { name, bytes } of (this.header as { sections: { name: string; bytes: number }[] }).sections) {
        if (!Number.isSafeInteger(bytes) || bytes < 0) throw new RangeError(name);
        this.sectionRanges.set(name, { start: end, bytes });
        end += bytes;
      }
    } catch {
      throw damagedModelError(this.path, "the model file is damaged: its header was altered");
    }
    if (size < end + 4)
      throw damagedModelError(this.path, `the model file is truncated: it has ${size} of ${end + 4} bytes`);
    const buffer = Buffer.allocUnsafe(Math.min(end, STEP_BYTES));
    let checksum = 0;
    for (const [from, to] of spans(end, STEP_BYTES))
      checksum = addon().crc32({ bytes: await this.fill(buffer.subarray(0, to - from), from), previous: checksum });
    if (size > end + 4 || checksum !== (await this.fill(new Uint32Array(1), end))[0]) {
      throw damagedModelError(this.path, "the model file is damaged: it was altered, and its checksum does not match");
    }
  }

  has(name: string): boolean {
    return this.sectionRanges.has(name);
  }

  /** The size of a section, or undefined if there is none. */
  getSectionBytes(name: string): number | undefined {
    return this.sectionRanges.get(name)?.bytes;
  }

  /** Reads a whole section, which must have exactly `length` values. */
  readSection<T extends Numbers>(name: string, type: ArrayType<T>, length: number): Promise<T> {
    if (this.getSectionBytes(name) !== length * type.BYTES_PER_ELEMENT)
      throw damagedModelError(this.path, `the model file is damaged: its section ${name} has the wrong size`);
    return this.readInto(name, alignedArray(type, length));
  }

  /** Reads and checks the CSR offsets of `count` rows. */
  async readOffsets(name: string, count: number): Promise<Uint32Array> {
    const offsets = await this.readSection(name, Uint32Array, count + 1);
    await checkOffsets(name, offsets, this.job);
    return offsets;
  }

  /** Reads `length` indices, each of which must be below `limit`. */
  async readIndices(name: string, length: number, limit: number): Promise<Uint32Array> {
    const indices = await this.readSection(name, Uint32Array, length);
    await checkIndices(name, indices, limit, this.job);
    return indices;
  }

  /** Reads what `toRowSections` wrote for a matrix of `count` rows and `columnCount` columns. */
  async readRows(name: string, count: number, columns: string, columnCount: number): Promise<SparseRows> {
    const offsets = await this.readOffsets(`${name}.offsets`, count);
    const entries = await this.readIndices(`${name}.${columns}`, at(offsets, count), columnCount);
    return { offsets, entries, ratings: await this.readSection(`${name}.values`, Float32Array, entries.length) };
  }

  /** Fills `target` from a section, starting `offset` bytes into it. */
  async readInto<T extends Numbers>(name: string, target: T, offset = 0): Promise<T> {
    const range = this.sectionRanges.get(name);
    if (!range || offset + target.byteLength > range.bytes)
      throw damagedModelError(this.path, `the model file is damaged: its section ${name} is too short`);
    return this.fill(target, range.start + offset);
  }
}
