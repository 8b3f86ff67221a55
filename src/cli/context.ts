import { printable } from "../formats/terminal.js";
import { createEngine } from "../index.js";
import type { CallOptions, Engine } from "../index.js";
import type { Arguments } from "./arguments.js";
import { ProgressLine } from "./progress.js";

const COLOURS = { note: 33, error: 31 };

/** Writes `label: message` to stderr. Data in the message cannot drive the terminal. */
export function report(label: keyof typeof COLOURS, message: string): void {
  const isColoured = process.stderr.isTTY && !process.env.NO_COLOR && process.env.TERM !== "dumb";
  process.stderr.write(
    `${isColoured ? `\x1b[${COLOURS[label]}m${label}:\x1b[0m` : `${label}:`} ${printable(message, true)}\n`,
  );
}

/** What a command runs with. */
export class Context {
  engine!: Engine;
  readonly progress = new ProgressLine();
  private controller = new AbortController();
  private readonly notes = new Set<string>();

  private constructor(private readonly isQuiet: boolean) {}

  static async open(args: Arguments, hasOwnThreads = false): Promise<Context> {
    const context = new Context(args.has("quiet"));
    const isForSpark = ["conf", "driver-memory", "executor-memory"].some((name) => args.has(name));
    const spark = {
      conf: Object.fromEntries(args.pairs("conf")),
      driverMemory: args.text("driver-memory"),
      executorMemory: args.text("executor-memory"),
    };
    context.engine = await createEngine({
      spark: isForSpark ? spark : undefined,
      master: args.text("master"),
      threads: hasOwnThreads ? undefined : args.number("threads"),
      onNote: context.note,
    });
    return context;
  }

  /** Spread these into every long call. */
  get call(): CallOptions {
    const hasTerminal = process.stderr.isTTY && process.env.TERM !== "dumb";
    return {
      signal: this.controller.signal,
      ...(hasTerminal && !this.isQuiet && { onProgress: this.progress.update }),
    };
  }

  /** Stops what is running. Gives false if it had been told already. */
  interrupt(): boolean {
    const wasRunning = !this.controller.signal.aborted;
    this.controller.abort();
    return wasRunning;
  }

  /** Readies the context for another statement. */
  reset(): void {
    this.controller = new AbortController();
    this.notes.clear();
    this.progress.restart();
  }

  /** A command may read a file twice, and says so once. */
  readonly note = (message: string): void => {
    if (this.notes.has(message)) return;
    this.notes.add(message);
    this.progress.clear();
    report("note", message);
  };

  /** A line of status, unless --quiet. */
  say(message: string): void {
    if (this.isQuiet) return;
    this.progress.clear();
    process.stderr.write(`${printable(message, true)}\n`);
  }

  /** A result, as text. */
  print(text: string): void {
    this.progress.clear();
    process.stdout.write(printable(text, true));
  }
}
