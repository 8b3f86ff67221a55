#!/usr/bin/env node
// The `rateloom` executable: finds the command, imports only that command's file, runs it, and turns any error into a
// message and an exit status.
import { readFileSync } from "node:fs";
import { RateloomError, invalid, isError, errorMessage, systemCode } from "../base/errors.js";
import { didYouMean } from "../base/wording.js";
import type { Arguments } from "./arguments.js";
import { alignPairs, formatHelp, parseArguments } from "./command.js";
import type { Command } from "./command.js";
import { Context, printDiagnostic } from "./context.js";
import { exitOnSignals, hasCommitted, wasInterrupted } from "./signals.js";

/**
 * Each command's summary. A command "x" is the export `command` of commands/x.ts. A command "x some-action" is that
 * file's export `someAction`.
 */
const COMMANDS = new Map(
  Object.entries({
    train: "Fit a recommender to ratings, evaluate it and save it",
    update: "Add ratings to a model without retraining, or remove users and items",
    evaluate: "Score a model on ratings",
    predict: "Predict a rating for each user-item pair, in input order",
    recommend: "List the best items for users, from a model or straight from ratings",
    similar: "List the items or users that are most like one",
    compare: "Train the methods that suit some ratings, and set their scores side by side",
    tune: "Search a grid of settings",
    stats: "Mean and count of the ratings, by item or by user",
    sql: "Run a query",
    shell: "Run queries at a prompt, where tables stay loaded",
    describe: "Show how a file is read, and profile its columns",
    convert: "Change a table's format",
    "recipe movie-features": "Each film with its tags, mean rating and count",
    "recipe explore": "Users by occupation, and the best films",
    "recipe user-averages": "Each user's mean rating",
    "recipe demographics": "Mean ratings by film and gender, and by year and genre",
    "recipe netflix": "The whole Netflix job: titles, training, predictions and Neo4j",
    "match-titles": "Find each title's film in a canonical list",
    "graph load": "Build a movie graph in Neo4j from credits",
    "graph write": "Write a sample of predictions to Neo4j, or undo that",
    "graph fans": "Users who rate a director's films highly",
    "graph co-stars": "Actors who share many films with an actor",
    "graph prospects": "Users who like an actor's co-stars, and have not seen the actor",
    report: "Draw ratings, and a model, as one HTML page",
    "model info": "Show a model's settings and size",
    "model export": "Write a model as Spark's saved ALSModel, or its factors as Parquet or NumPy files",
    "model import": "Make a model from Spark's saved ALSModel",
    generate: "Write seeded ratings in the shape of Netflix's",
    bench: "Measure this machine's throughput",
    download: "Fetch a MovieLens edition from GroupLens",
  }),
);

const EXIT = { failed: 1, usage: 2 };

function formatOverview(prefix: string): string {
  const commands = [...COMMANDS].filter(([name]) => name.startsWith(prefix));
  return `Usage: rateloom COMMAND [arguments] [flags]\n\nCommands:\n${alignPairs(commands)}\nExample:\n  rateloom ${commands[0]?.[0]} --help\n`;
}

function unknownCommandError([first = "", second]: string[]): RateloomError {
  const actions = [...COMMANDS.keys()]
    .filter((name) => name.startsWith(`${first} `))
    .map((name) => name.slice(first.length + 1));
  if (actions.length > 0)
    return invalid(`${first} takes one of ${actions.join(", ")}.${didYouMean(second ?? "", actions)}`);
  return invalid(
    `there is no command "${first}".${didYouMean(
      first,
      Array.from(COMMANDS.keys(), (name) => name.replace(/ .*/, "")),
    )}`,
  );
}

async function runCommand(command: Command, args: Arguments<string, string>): Promise<void> {
  const context = await Context.open(args, command.hasOwnThreads);
  exitOnSignals(() => context.interrupt());
  try {
    await command.run(args, context);
  } finally {
    context.progress.clear();
    await context.engine.close();
  }
}

async function main(rawArgv: string[]): Promise<void> {
  const argv = rawArgv[0] === "help" ? [...rawArgv.slice(1), "--help"] : rawArgv;
  const name = [argv.slice(0, 2).join(" "), argv[0] ?? ""].find((candidate) => COMMANDS.has(candidate));
  if (name !== undefined) {
    const [file, action = "command"] = name.split(" ");
    const exports = (await import(`./commands/${file}.js`)) as Record<string, Command>;
    const command = exports[action.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase())];
    if (!command) throw new RateloomError("INTERNAL", `commands/${file}.js lacks ${action}`);
    const args = parseArguments(argv.slice(name.split(" ").length), command);
    if (args.has("help")) process.stdout.write(formatHelp(name, COMMANDS.get(name) ?? "", command));
    else await runCommand(command, args);
  } else if (argv[0] === "--version" || argv[0] === "-v") {
    console.log(
      (JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")) as { version: string }).version,
    );
  } else if (argv.length === 0) {
    process.stderr.write(formatOverview(""));
    process.exitCode = EXIT.usage;
  } else {
    const prefix = argv.length === 1 ? "" : `${argv[0]} `;
    if (!/^(--help|-h)$/.test(argv.at(-1) ?? "") || ![...COMMANDS.keys()].some((known) => known.startsWith(prefix)))
      throw unknownCommandError(argv);
    process.stdout.write(formatOverview(prefix));
  }
}

// A failed write is reported by the call that made it. These listeners keep the event from ending the process.
process.stdout.on("error", (error) => (process.exitCode ??= systemCode(error) === "EPIPE" ? undefined : EXIT.failed));
process.stderr.on("error", () => undefined);

try {
  await main(process.argv.slice(2));
} catch (error) {
  const code = error instanceof RateloomError ? error.code : "INTERNAL";
  // A closed pipe is no failure: a reader such as `head` has seen enough.
  const isPipeClosed = isError(error) && systemCode(error.cause) === "EPIPE";
  if (wasInterrupted()) printDiagnostic("error", "interrupted");
  else if (hasCommitted() && !isPipeClosed)
    printDiagnostic("note", `the model was saved, but then: ${errorMessage(error)}`);
  else if (!isPipeClosed) {
    printDiagnostic(
      "error",
      code === "INTERNAL" && isError(error) ? `this is a fault in rateloom: ${error.stack}` : errorMessage(error),
    );
    if (code === "INVALID_ARGUMENT") process.stderr.write("Add --help to see the usage.\n");
    process.exitCode = code === "INVALID_ARGUMENT" ? EXIT.usage : EXIT.failed;
  }
}
