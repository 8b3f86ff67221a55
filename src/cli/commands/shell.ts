// `rateloom shell`: a SQL prompt whose tables stay in memory between queries. Lines are gathered until a semicolon ends
// a statement. A line that starts with a dot is a command of the shell itself. If stdin is not a terminal, the
// statements are run as a script.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { cacheFolder } from "../../datasets/download.js";
import { RateloomError, invalid } from "../../base/errors.js";
import { writeAtomically } from "../../files/output/output.js";
import type { ChartKind, DataFrame, Dialect } from "../../index.js";
import "../../query/functions/index.js";
import { CHART_KINDS } from "../../charts/figure.js";
import { getColumnNames } from "../../query/plan/plan.js";
import type { Catalogue } from "../../query/sql/scripts.js";
import { functionNames } from "../../query/plan/registry.js";
import { didYouMean } from "../../base/wording.js";
import { alignPairs, defineCommand } from "../command.js";
import { printDiagnostic } from "../context.js";
import type { Context } from "../context.js";
import { TABLE_FLAGS, TABLE_READING, readDialect } from "../named-tables.js";
import { CSV_FLAGS, FORMAT_FLAG, csvOptions, emit, resolveOutputAt, withChart } from "../output.js";
import type { Output } from "../output.js";
import { openCatalogue, runStatements } from "../statements.js";

const HISTORY_LINES = 1000;
const KEYWORDS = (
  "select distinct from join left right full using where group having qualify order limit with union except intersect " +
  "case when between like exists desc over partition lateral interval values " +
  "rollup cube grouping pivot tablesample create replace temp view drop show describe"
).split(" ");
const HELP = `End a statement with a semicolon. Tab completes names.
CREATE TEMP VIEW v AS … names a query, and CREATE TEMP TABLE also keeps its rows. DESCRIBE v gives the types.`;
const DOT_COMMANDS = {
  ".tables": "list the tables and their columns",
  ".read NAME PATH": "add a file as a table",
  ".explain QUERY": "show a query's plan",
  ".chart [KIND] [FILE] QUERY": "draw a query's result, as bars or into an .html or .svg file",
  ".help": "show this text",
  ".quit": "leave, as Ctrl-D does",
};

/** Matches one complete statement: everything up to a semicolon that is outside quotes and comments. */
const STATEMENT: Record<Dialect, RegExp> = {
  standard: /^(?:'[^']*'|"[^"]*"|`[^`]*`|--.*\n|\/\*(?:[^*]|\*(?!\/))*\*\/|[^;'"`/-]|-(?!-)|\/(?!\*))*;/,
  spark:
    /^(?:'(?:[^'\\]|\\[^])*'|"(?:[^"\\]|\\[^])*"|`[^`]*`|--.*\n|\/\*(?:[^*]|\*(?!\/))*\*\/|[^;'"`/-]|-(?!-)|\/(?!\*))*;/,
};

/** Completes the line's last word, in the form that readline wants: the candidates, and the word. */
function completeWord(line: string, { tables }: Catalogue): [string[], string] {
  const word = /(?:^\.)?\w*$/.exec(line)?.[0] ?? "";
  const names = [
    ...[...tables.values()].flatMap(({ name, plan }) => [name, ...getColumnNames(plan)]),
    ...KEYWORDS,
    ...functionNames(),
    ...Object.keys(DOT_COMMANDS).map((usage) => usage.replace(/ .*/, "")),
  ];
  return [[...new Set(names)].filter((name) => name.startsWith(word)), word];
}

const CHART_ARGUMENTS = new RegExp(`^(?:(${CHART_KINDS.join("|")})\\s+)?(?:(\\S+\\.(?:svg|html?))\\s+)?([^]*)$`);

/** Runs a dot command, or SQL if the statement does not start with a dot. */
async function execute(statement: string, catalogue: Catalogue, output: Output, context: Context): Promise<void> {
  const [, name = "", rest = ""] = /^(\.\w*)?\s*([^]*)$/.exec(statement) ?? [];
  const run = (text: string): AsyncGenerator<DataFrame> => runStatements(catalogue.parse(text), catalogue, context);
  switch (name) {
    case "":
      for await (const frame of run(rest)) await emit(frame, output, context);
      return;
    case ".explain":
      for await (const frame of run(rest)) context.print(`${frame.explain().trimEnd()}\n`);
      return;
    case ".chart": {
      const [, kind = "auto", path, query = ""] = CHART_ARGUMENTS.exec(rest) ?? [];
      const target = withChart(await resolveOutputAt(path, undefined, context), kind as ChartKind | "auto");
      for await (const frame of run(query)) await emit(frame, target, context);
      return;
    }
    case ".tables":
      return context.print(
        alignPairs(
          Array.from(catalogue.tables.values(), (table) => [table.name, getColumnNames(table.plan).join(", ")]),
        ),
      );
    case ".help":
      return context.print(`${HELP}\n${alignPairs(Object.entries(DOT_COMMANDS))}`);
    case ".read": {
      const [, table, path] = /^(\w+)\s+(.+)$/.exec(rest) ?? [];
      if (!table || !path) throw invalid(".read takes a name and a path");
      return catalogue.set(table, (await context.engine.read(path, context.call)).cache().plan);
    }
    default:
      throw invalid(`there is no command ${name}.${didYouMean(name, Object.keys(DOT_COMMANDS))} .help lists them.`);
  }
}

export const command = defineCommand({
  takes: [],
  example: "--data ml-1m",
  flags: TABLE_FLAGS,
  groups: { Writing: { ...FORMAT_FLAG, ...CSV_FLAGS }, Reading: TABLE_READING },
  async run(args, context) {
    const output = { ...(await resolveOutputAt(undefined, args, context)), csv: csvOptions(args) };
    const dialect = readDialect(args);
    const catalogue = await openCatalogue(args, context, true);
    const isInteractive = process.stdin.isTTY;
    const historyPath = join(cacheFolder(), "shell-history");
    let history = isInteractive && existsSync(historyPath) ? readFileSync(historyPath, "utf8").split("\n") : [];
    let pendingText = "";
    let isBusy = false;
    const completer = (line: string): [string[], string] => completeWord(line, catalogue);
    const prompt = createInterface({
      input: process.stdin,
      ...(isInteractive && { output: process.stderr, history, historySize: HISTORY_LINES, completer }),
      signal: context.call.signal,
    });
    const showPrompt = (): void => {
      prompt.setPrompt(pendingText.trim() ? "     ...> " : "rateloom> ");
      if (isInteractive) prompt.prompt();
    };
    prompt.on("history", (lines) => (history = lines));
    // Readline closes when the signal above aborts. `reset` gives the context a new signal, so `interrupt` spares it.
    if (isInteractive) context.reset();
    // Ctrl-C clears the input and stops a running query, but does not end the shell.
    prompt.on("SIGINT", () => {
      pendingText = "";
      prompt.write(null, { ctrl: true, name: "u" });
      if (isBusy) context.interrupt();
      else showPrompt();
    });
    // Prints a statement's error and carries on. A script then exits with 1 at its end, or stops now if interrupted.
    const executeOrReport = async (statement: string): Promise<void> => {
      // Each statement needs a new signal, since Ctrl-C may have aborted the last one.
      if (isInteractive) context.reset();
      isBusy = true;
      await execute(statement.trim().replace(/;$/, ""), catalogue, output, context).catch((error: unknown) => {
        if (!(error instanceof RateloomError) || (error.code === "ABORTED" && !isInteractive)) throw error;
        context.progress.clear();
        printDiagnostic("error", error.message);
        if (!isInteractive) process.exitCode = 1;
      });
      isBusy = false;
    };

    if (isInteractive)
      context.say(
        `Tables: ${Array.from(catalogue.tables.values(), ({ name }) => name).join(", ") || "none"}. End a query with a semicolon; .help says more.`,
      );
    showPrompt();
    for await (const line of prompt) {
      const isDotCommand = pendingText.trim() === "" && line.trimStart().startsWith(".");
      if (isDotCommand && /^\s*\.(quit|exit)\b/.test(line)) break;
      if (isDotCommand) await executeOrReport(line);
      else pendingText += `${line}\n`;
      for (let statement; (statement = STATEMENT[dialect].exec(pendingText)?.[0]);) {
        pendingText = pendingText.slice(statement.length);
        if (statement.trim() !== ";") await executeOrReport(statement);
      }
      showPrompt();
    }
    // A script's last statement needs no semicolon.
    if (pendingText.replace(/--.*/g, "").trim() && !isInteractive && !context.call.signal?.aborted)
      await executeOrReport(pendingText);
    prompt.close();
    if (isInteractive) await writeAtomically(historyPath, (write) => write(history.join("\n")));
  },
});
