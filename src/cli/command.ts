import { Arguments } from "./arguments.js";
import type { ArgumentsOf, Flags } from "./arguments.js";
import { COMMON_FLAGS, ENGINE_FLAGS } from "./context.js";
import type { Context } from "./context.js";

type Groups = Readonly<Record<string, Flags>>;
type KeysOfEach<Union> = Union extends unknown ? keyof Union : never;

interface Definition<Own extends Flags, Shared extends Groups> {
  /** The names of the positional arguments. One in brackets may be left out. */
  takes: string[];
  example: string;
  flags: Own;
  /** Further flags, under their headings. */
  groups?: Shared;
  /** Whether --threads is the command's own flag, rather than the engine's. */
  hasOwnThreads?: boolean;
  run: (
    args: ArgumentsOf<Record<keyof Own | KeysOfEach<Shared[keyof Shared]>, string>>,
    context: Context,
  ) => Promise<void>;
}

export interface Command extends Omit<Definition<Flags, Groups>, "run"> {
  run: (args: Arguments<string, string>, context: Context) => Promise<void>;
}

/** Ties a command's code to its flags, so that it can read only those. */
export function defineCommand<Own extends Flags, Shared extends Groups = Record<never, Flags>>(
  definition: Definition<Own, Shared>,
): Command {
  return definition;
}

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

export function parseArguments(argv: string[], command: Command): Arguments<string, string> {
  const flags = sectionsOf(command).flatMap(([, section]) => Object.entries(section));
  return new Arguments(argv, command.takes, Object.fromEntries(flags));
}
