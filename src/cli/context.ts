// What every command runs with: the engine, a signal for interruption, and the terminal. Results go to stdout, and
// notes, status and progress to stderr.
import { createEngine } from "../api/create-engine.js";
import { writeAtomically } from "../files/output/output.js";
import { tryFileTarget } from "../files/output/target.js";
import type { CallOptions, Engine } from "../index.js";
import { getRemote } from "../recommender/state/remote.js";
import { isRemote } from "../files/remote/urls.js";
import { escapeControls } from "../base/wording.js";
import type { ArgumentsOf, Flags } from "./arguments.js";
import { FileGuard } from "./file-guard.js";
import { rewriteOptionsAsFlags } from "./flag-wording.js";
import { ProgressLine } from "./progress.js";

export const ENGINE_FLAGS = {
  "master URL": "local, local[N], local[*] (the default), or Spark's: spark://HOST:PORT, yarn, k8s://...",
  "threads N": "the same as --master local[N]",
  "memory SIZE": "the most that this process may use, such as 512m or 2g; more data goes to scratch files",
  "scratch DIR": "the folder for scratch files (default: the system's temporary folder)",
  "conf KEY=VALUE": "a setting for Spark (repeatable)",
  "driver-memory SIZE": "for Spark, such as 4g",
  "executor-memory SIZE": "for Spark, such as 8g",
  "trainer NAME": "for Spark: kernels, which are rateloom's own (the default), or mllib",
} satisfies Flags;

export const COMMON_FLAGS = {
  quiet: "no progress or summaries; notes on what was assumed or skipped stay",
  help: "show this text",
} satisfies Flags;

const COLOURS = { note: 33, error: 31 };

/** Writes `label: message` to stderr. Library options in it become flags, and control characters are escaped. */
export function printDiagnostic(label: keyof typeof COLOURS, message: string): void {
  const isColoured = process.stderr.isTTY && !process.env.NO_COLOR && process.env.TERM !== "dumb";
  process.stderr.write(
    `${isColoured ? `\x1b[${COLOURS[label]}m${label}:\x1b[0m` : `${label}:`} ${escapeControls(rewriteOptionsAsFlags(message), true)}\n`,
  );
}

export class Context {
  engine!: Engine;
  readonly progress = new ProgressLine();
  /** Keeps the command from overwriting its own inputs. */
  readonly files = new FileGuard();
  /** Rewrites notes while a side table is read, since other flags apply to it. See side-table.ts. */
  reword: ((message: string) => string) | undefined;
  private controller = new AbortController();
  private readonly printedNotes = new Set<string>();

  private constructor(private readonly isQuiet: boolean) {}

  /** Creates the engine from the flags. With `hasOwnThreads`, --threads belongs to the command and is not applied. */
  static async open(
    args: ArgumentsOf<typeof ENGINE_FLAGS & typeof COMMON_FLAGS>,
    hasOwnThreads = false,
  ): Promise<Context> {
    const context = new Context(args.has("quiet"));
    const isForSpark = (["conf", "driver-memory", "executor-memory", "trainer"] as const).some((name) =>
      args.has(name),
    );
    const spark = {
      conf: Object.fromEntries(args.pairs("conf")),
      driverMemory: args.text("driver-memory"),
      executorMemory: args.text("executor-memory"),
      trainer: args.choice("trainer", ["kernels", "mllib"] as const),
    };
    context.engine = await createEngine({
      spark: isForSpark ? spark : undefined,
      master: args.text("master"),
      threads: hasOwnThreads ? undefined : args.number("threads"),
      memory: args.text("memory"),
      scratch: args.text("scratch"),
      onNote: context.note,
    });
    context.engine.backend.session.watcher = context.files;
    return context;
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** The signal and progress callback, to be passed to every long call. */
  get call(): CallOptions {
    const hasTerminal = process.stderr.isTTY && process.env.TERM !== "dumb";
    return {
      signal: this.signal,
      ...(hasTerminal && !this.isQuiet && { onProgress: this.progress.update }),
    };
  }

  /**
   * Registers an output before the work starts, and throws if it cannot be written or is also an input. `isWrittenHere`
   * is false for a table, which a Spark cluster may write itself.
   */
  async willWrite<Path extends string | undefined>(path: Path, isWrittenHere = true): Promise<Path> {
    if (path === undefined) return path;
    // A cluster writes with its own settings and rights, which this machine may lack.
    if (!getRemote(this.engine.backend) || !isRemote(path) || isWrittenHere) await tryFileTarget(path, this.signal);
    this.files.writing(path);
    return path;
  }

  /** Writes a string to a file, atomically. */
  writeText(path: string, text: string): Promise<void> {
    return writeAtomically(path, (write) => write(text), this.signal);
  }

  /** Stops what is running. */
  interrupt(): void {
    this.controller.abort();
  }

  /** Readies the context for the shell's next statement. */
  reset(): void {
    this.controller = new AbortController();
    this.printedNotes.clear();
    this.progress.restart();
  }

  /** Prints a note. Repeats are dropped, since a command may read the same file twice. */
  readonly note = (message: string): void => {
    if (this.printedNotes.has(message)) return;
    this.printedNotes.add(message);
    this.progress.clear();
    printDiagnostic("note", this.reword?.(message) ?? message);
  };

  /** Prints a line of status to stderr, unless --quiet is given. */
  say(message: string): void {
    if (this.isQuiet) return;
    this.progress.clear();
    process.stderr.write(`${escapeControls(message, true)}\n`);
  }

  /** Prints a result to stdout. */
  print(text: string): void {
    this.progress.clear();
    process.stdout.write(escapeControls(text, true));
  }
}
