// `npm run bench:queries`: suites of questions in rateloom, DuckDB and Polars in turn, each in its own process.
// TPC-H is SQL, and is asked of DuckDB alone.
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { sum } from "#dist/base/collections.js";
import { createEngine } from "rateloom";
import { BenchData } from "../data.js";
import { installPeers, python } from "../peers/install.js";
import { median } from "../protocol.js";
import { selectWorkloads } from "../runner.js";
import type { Reply, SuiteRequest } from "./question.js";
import { SUITE_NAMES, Suites } from "./suites.js";
import type { SuiteName } from "./suites.js";

export interface Outcome {
  suite: SuiteName;
  question: string;
  isSetAside: boolean;
  ours: Reply;
  /** Absent for a peer that gave no answer. */
  duckdb?: Reply;
  polars?: Reply;
}

const text = { type: "string" } as const;
const { values } = parseArgs({
  options: {
    scale: text,
    threads: text,
    runs: text,
    suites: text,
    only: text,
    "set-aside": { type: "boolean" },
    "peers-from": text,
    out: text,
  },
});
const scale = Number(values.scale ?? 0.1);
const threads = Number(values.threads ?? availableParallelism());
const runs = Number(values.runs ?? 3);
const earlier =
  values["peers-from"] && (JSON.parse(readFileSync(values["peers-from"], "utf8")) as { outcomes: Outcome[] }).outcomes;
const node = (script: string): string[] => [
  process.execPath,
  "--expose-gc",
  fileURLToPath(new URL(script, import.meta.url)),
];

function ask([program = "", ...args]: string[], request: SuiteRequest): Map<string, Reply> {
  const env = { ...process.env, POLARS_MAX_THREADS: String(threads) };
  const { stdout } = spawnSync(program, args, {
    input: JSON.stringify(request),
    encoding: "utf8",
    env,
    stdio: ["pipe", "pipe", 2],
  });
  const replies = (stdout.match(/^\{"question".*/gm) ?? []).map((line) => JSON.parse(line) as Reply);
  return new Map(replies.map((reply) => [reply.question, reply]));
}

function runSuite(suite: SuiteName, request: SuiteRequest): Outcome[] {
  const duckdb = earlier ? undefined : ask(node("./duckdb.js"), request);
  const polars = earlier || suite === "tpch" ? undefined : ask(python("polars_questions"), request);
  const replies = ask(node("./ours.js"), request);
  return Object.entries(request.questions).map(([question, { isSetAside = false }]) => {
    const ours = replies.get(question);
    if (!ours) throw new Error(`rateloom gave no answer to ${question}`);
    const peers = earlier
      ? earlier.find((own) => own.suite === suite && own.question === question)
      : { duckdb: duckdb?.get(question), polars: polars?.get(question) };
    return { ...peers, suite, question, isSetAside, ours };
  });
}

const peersOf = ({ duckdb, polars }: Outcome): Reply[] => [duckdb, polars].filter((reply) => reply !== undefined);

/** The faster peer's time over ours. */
const ratioOf = (outcome: Outcome): number =>
  Math.min(...peersOf(outcome).map(({ seconds }) => median(seconds))) / median(outcome.ours.seconds);

function agrees(outcome: Outcome): boolean {
  const { answer } = outcome.ours;
  const isSame = (peer: Reply): boolean =>
    peer.answer.length === answer.length &&
    peer.answer.every((figure, index) => Math.abs(figure - (answer[index] ?? NaN)) <= 1e-9 * figure);
  return peersOf(outcome).length === (outcome.suite === "tpch" ? 1 : 2) && peersOf(outcome).every(isSame);
}

function readableRow(outcome: Outcome): object {
  const { suite, question, isSetAside, ours, duckdb, polars } = outcome;
  const millis = (reply?: Reply): number | null =>
    reply ? Number((1000 * median(reply.seconds)).toPrecision(3)) : null;
  const size =
    ours.fileBytes && duckdb?.fileBytes ? `; ${(ours.fileBytes / duckdb.fileBytes).toFixed(2)}x DuckDB's size` : "";
  return {
    suite,
    question: question + (isSetAside ? " *" : ""),
    ms: millis(ours),
    DuckDB: millis(duckdb),
    Polars: millis(polars),
    ratio: Number(ratioOf(outcome).toFixed(2)),
    "memory / DuckDB's": Number((ours.peakBytes / (duckdb?.peakBytes ?? NaN)).toFixed(2)),
    answers: (agrees(outcome) ? "agree" : "DIFFER") + size,
  };
}

function summaryOf(name: string, outcomes: Outcome[]): string[] {
  if (outcomes.length === 0) return [];
  const ratios = outcomes.map(ratioOf);
  const mean = Math.exp(sum(ratios.map(Math.log)) / ratios.length);
  return [`${name}: geometric mean ${mean.toFixed(2)}x, slowest ${Math.min(...ratios).toFixed(2)}x`];
}

installPeers(["numpy", "polars", "pyarrow", "pyspark"]);
const engine = await createEngine({ onNote: () => undefined });
const suites = new Suites(engine, new BenchData(engine, { scale }, console.error), scale);
const starts = values.only?.split(",") ?? [""];
const outcomes: Outcome[] = [];
for (const name of selectWorkloads((values.suites ?? "all").split(","), [...SUITE_NAMES]) as SuiteName[]) {
  const { tables, questions } = await suites.open(name);
  const chosen = Object.entries(questions).filter(
    ([question, { isSetAside }]) =>
      (values["set-aside"] || !isSetAside) && starts.some((start) => question.startsWith(start)),
  );
  if (chosen.length > 0)
    outcomes.push(...runSuite(name, { tables, questions: Object.fromEntries(chosen), threads, runs }));
  if (values.out) writeFileSync(values.out, `${JSON.stringify({ scale, threads, runs, outcomes })}\n`);
}
if (outcomes.length === 0) throw new Error("no question was chosen. Check --suites and --only.");
await (await engine.fromRows(outcomes.map(readableRow))).show(Infinity);
const ofRatings = outcomes.filter(({ suite }) => suite === "by-film" || suite === "shuffled");
const lines = [
  ...summaryOf("ratings", ofRatings),
  ...summaryOf(
    "set aside (*)",
    ofRatings.filter(({ isSetAside }) => isSetAside),
  ),
  ...summaryOf(
    "h2o",
    outcomes.filter(({ suite }) => suite.startsWith("h2o")),
  ),
  ...summaryOf(
    "tpch",
    outcomes.filter(({ suite }) => suite === "tpch"),
  ),
  ...new Set(outcomes.flatMap(peersOf).map(({ settings }) => settings)),
];
console.log(`\n${lines.join("\n")}`);
await engine.close();
process.exitCode = Number(!outcomes.every(agrees));
