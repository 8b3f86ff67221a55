// An engine's temporary files. Each file has an owner object, and is deleted when that object is garbage-collected or
// the engine closes.
//
// On Linux a file is unlinked as soon as it is opened, and is reached through its descriptor in /proc. The system then
// frees it when the process ends, even in a crash. Elsewhere the files lie in a folder that is removed on exit.
import { accessSync, constants, existsSync, mkdirSync, mkdtempSync, realpathSync, statfsSync } from "node:fs";
import { close, closeSync, openSync, rmSync, truncateSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { memoise } from "../base/collections.js";
import { RateloomError, fileError, invalid } from "../base/errors.js";
import { option } from "../base/wording.js";
import { processLimit } from "./machine.js";

/** The count of descriptors that this thread's engines hold open. */
let openDescriptors = 0;

/** Returns /proc/PID/fd, or undefined if the system has no such folder or descriptors are running short. */
function findDescriptorFolder(): string | undefined {
  const isPossible = process.platform === "linux" && existsSync("/proc/self/fd");
  // A child process must reach the files too, so "self" is resolved to this process's id.
  return isPossible && openDescriptors < processLimit("open files") / 4 ? realpathSync("/proc/self/fd") : undefined;
}

/** The numbers by which Linux knows tmpfs and ramfs. */
const MEMORY_FILE_SYSTEMS = [0x01021994, 0x858458f6];
/** Systems that keep /tmp in memory keep this on a disk. */
const LARGE_TEMPORARY_FOLDER = "/var/tmp";

/** The folder's file system, or undefined if files cannot be made there. */
function describeFolder(folder: string): { isInMemory: boolean; freeBytes: number } | undefined {
  try {
    accessSync(folder, constants.W_OK);
    const { type, bavail, bsize } = statfsSync(folder);
    return {
      isInMemory: process.platform === "linux" && MEMORY_FILE_SYSTEMS.includes(type),
      freeBytes: bavail * bsize,
    };
  } catch {
    return undefined;
  }
}

/** Takes the system's temporary folder, unless that is in memory and there is another. */
const chooseFolder = memoise((temporary: string): string => {
  const isInMemory = (folder: string): boolean | undefined => describeFolder(folder)?.isInMemory;
  return isInMemory(temporary) && isInMemory(LARGE_TEMPORARY_FOLDER) === false ? LARGE_TEMPORARY_FOLDER : temporary;
});

export class Scratch {
  private readonly given: string | undefined;
  /** The folder of the files that have names. */
  private namedFolder: string | undefined;
  private nextFileNumber = 0;
  private isClosed = false;
  /** Maps the path of each owned file to the function that frees it. */
  private readonly files = new Map<string, () => void>();
  private readonly finalizers = new FinalizationRegistry<string>((path) => this.free(path));

  /** A folder that is given is created if need be. */
  constructor(given?: string) {
    if (given === "") throw invalid("scratch must be a folder's path, and is empty");
    this.given = given && resolve(given);
    if (given === undefined) return;
    try {
      if (!existsSync(given)) mkdirSync(given, { recursive: true });
      // The slash makes a file in the folder's place fail as not being a folder.
      accessSync(`${this.folder}/`, constants.W_OK);
    } catch (error) {
      throw this.toError(error);
    }
  }

  /** Where all temporary files go, and spilled memory too. */
  get folder(): string {
    return this.given ?? chooseFolder(tmpdir());
  }

  /** Whether the folder is itself in memory, and how much room it has. */
  describe(): { isInMemory: boolean; freeBytes: number } {
    return describeFolder(this.folder) ?? { isInMemory: false, freeBytes: 0 };
  }

  /** Words a failure to write to the folder. */
  toError(cause: unknown): RateloomError {
    const { message } = fileError("write", this.folder, cause);
    const cure = this.given
      ? `Pass another folder as ${option("scratch")}.`
      : `Set TMPDIR to a folder for temporary files, or pass one as ${option("scratch")}.`;
    return new RateloomError("IO", `${message}. ${cure}`, { cause });
  }

  /** Creates a folder that the caller must remove. */
  makeFolder(prefix: string): string {
    try {
      return mkdtempSync(join(this.folder, prefix));
    } catch (error) {
      throw this.toError(error);
    }
  }

  private requireOpen(): void {
    if (this.isClosed) throw new RateloomError("CLOSED", "the engine is closed");
  }

  /** Returns an unused path that other programs can open too. A file there lasts until the engine closes. */
  namedPath(): string {
    this.requireOpen();
    if (!this.namedFolder) {
      this.namedFolder = this.makeFolder("rateloom-");
      process.once("exit", this.close);
    }
    return join(this.namedFolder, String(this.nextFileNumber++));
  }

  private registerFile(path: string, owner: object, free: () => void): string {
    this.files.set(path, free);
    this.finalizers.register(owner, path, free);
    return path;
  }

  private registerDescriptor(folder: string, descriptor: number, owner: object): string {
    openDescriptors++;
    return this.registerFile(join(folder, String(descriptor)), owner, () => {
      openDescriptors--;
      // The close is asynchronous, because freeing a large file's pages takes a tenth of a second.
      close(descriptor, () => undefined);
    });
  }

  /** Frees a file now, without waiting for its owner to be collected. */
  free(path: string): void {
    const free = this.files.get(path);
    if (!free) return;
    // The next file may get the same descriptor, and so the same path.
    this.finalizers.unregister(free);
    this.files.delete(path);
    free();
  }

  /** Creates an empty file that lasts while anything refers to `owner`, and returns its path. */
  file(owner: object): string {
    this.requireOpen();
    const folder = findDescriptorFolder();
    const path = folder ? join(this.folder, `rateloom-${Math.random().toString(36).slice(2)}`) : this.namedPath();
    let descriptor: number;
    try {
      descriptor = openSync(path, "wx", 0o600);
    } catch (error) {
      throw this.toError(error);
    }
    if (folder) {
      rmSync(path);
      return this.registerDescriptor(folder, descriptor, owner);
    }
    closeSync(descriptor);
    return this.registerFile(path, owner, () => rmSync(path, { force: true }));
  }

  /**
   * Returns a path that leads to the same contents even after the file is removed or replaced, where the system allows.
   */
  pin(path: string, owner: object): string {
    this.requireOpen();
    const folder = findDescriptorFolder();
    return folder ? this.registerDescriptor(folder, openSync(path, "r"), owner) : path;
  }

  /** Truncates a file that `file` created. Its path stays usable. */
  empty(path: string): void {
    if (this.files.has(path) && existsSync(path)) truncateSync(path);
  }

  readonly close = (): void => {
    this.isClosed = true;
    for (const path of this.files.keys()) this.free(path);
    if (this.namedFolder) rmSync(this.namedFolder, { recursive: true, force: true });
    process.off("exit", this.close);
  };
}
