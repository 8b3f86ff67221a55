import { Arguments } from "./arguments.js";
import type { Flags } from "./arguments.js";
import type { Context } from "./context.js";

export interface Command {
  /** The names of the positional arguments. One in brackets may be left out. */
  takes: string[];
  example: string;
  flags: Flags;
  /** Further flags, under their headings. */
  groups?: Readonly<Record<string, Flags>>;
  /** Whether --threads is the command's own flag, rather than the engine's. */
  hasOwnThreads?: boolean;
  run(args: Arguments, context: Context): Promise<void>;
}

const ENGINE_FLAGS: Flags = {
  "master URL": "local, local[N], local[*] (the default), or Spark's: spark://HOST:PORT, yarn, k8s://...",
  "threads N": "the same as --master local[N]",
  "conf KEY=VALUE": "a setting for Spark (repeatable)",
  "driver-memory SIZE": "for Spark, such as 4g",
  "executor-memory SIZE": "for Spark, such as 8g",
};

const COMMON_FLAGS: Flags = {
  quiet: "no progress or summaries; notes on what was assumed or skipped stay",
  help: "show this text",
};

function sectionsOf(command: Command): [heading: string, flags: Flags][] {
  return Object.entries({
    Flags: command.flags,
    ...command.groups,
    Running: { ...(!command.hasOwnThreads && ENGINE_FLAGS), ...COMMON_FLAGS },
  }).filter(([, flags]) => Object.keys(flags).length > 0);
}

export function aligned(entries: readonly (readonly [string, string])[]): string {
  const width = Math.max(...entries.map(([name]) => name.length));
  return entries.map(([name, help]) => `  ${name.padEnd(width)}  ${help}\n`).join("");
}

export function helpOf(name: string, summary: string, command: Command): string {
  const sections = sectionsOf(command).map(
    ([heading, flags]) => `${heading}:\n${aligned(Object.entries(flags).map(([flag, help]) => [`--${flag}`, help]))}`,
  );
  const head = [
    `Usage: ${["rateloom", name, ...command.takes].join(" ")} [flags]\n`,
    `${summary}.\n`,
    `Example:\n  rateloom ${name} ${command.example}\n`,
  ];
  return [...head, ...sections].join("\n");
}

export function parseArguments(argv: string[], command: Command): Arguments {
  const flags = sectionsOf(command).flatMap(([, section]) => Object.entries(section));
  return new Arguments(argv, command.takes, Object.fromEntries(flags));
}
