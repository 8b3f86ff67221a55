// `npm run bench:peers`: rateloom and its peers in turn, each in its own process, on the same files and threads.
import { writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { errorMessage } from "#dist/base/errors.js";
import { createEngine } from "rateloom";
import { ratiosSvg } from "../charts.js";
import { measureMachine } from "../machine.js";
import { measure, median } from "../protocol.js";
import type { Request, Timing } from "../protocol.js";
import { describeRun } from "../results.js";
import { Runner, selectWorkloads } from "../runner.js";
import { scratchFolder } from "../workloads/recommender.js";
import { COMPARISONS, PEERS, disagreement, listsVerdict } from "./comparisons.js";
import type { Comparison, PeerName, Variant } from "./comparisons.js";
import { installPeers } from "./install.js";
import { withNeo4j, withS3 } from "./servers.js";

interface Rival {
  name: string;
  timing?: Timing;
  /** Why there is no timing. */
  missing?: string;
}

export interface Outcome {
  comparison: string;
  ours: Timing;
  rivals: Rival[];
  /** The fastest rival's time over ours. */
  ratio: number | null;
  target: number | undefined;
  answers: string;
}

const text = { type: "string" } as const;
const { values } = parseArgs({
  options: { scale: text, threads: text, only: text, runs: text, data: text, out: text, charts: text },
});
const scale = Number(values.scale ?? 0.1);
const threads = Number(values.threads ?? availableParallelism());
const runs = Number(values.runs ?? 3);
const names = selectWorkloads((values.only ?? "all").split(","), Object.keys(COMPARISONS));
const engine = await createEngine({ onNote: () => undefined });
const scratch = scratchFolder();
const runner = new Runner(engine, { scale, runs, real: values.data }, console.error);

async function runPeer(name: PeerName, request: Request, shared: NodeJS.ProcessEnv): Promise<Rival> {
  console.error(`${request.workload}: ${name}`);
  // OpenBLAS picks its own kernels only if nothing overrides it.
  const env = {
    ...shared,
    POLARS_MAX_THREADS: `${threads}`,
    OMP_NUM_THREADS: `${threads}`,
    OPENBLAS_CORETYPE: undefined,
    OPENBLAS_L2_SIZE: undefined,
    SPARK_LOCAL_IP: "127.0.0.1",
  };
  return measure(PEERS[name], request, { env }).then(
    (timing) => ({ name, timing }),
    (error: unknown) => ({ name, missing: errorMessage(error).split("\n").at(-1) }),
  );
}

async function runVariant(variant: Variant, workload: string): Promise<Rival> {
  const request = await runner.request(
    variant.workload ?? workload,
    variant.threads ?? threads,
    Number((scale * (variant.scale ?? 1)).toPrecision(6)),
  );
  return { name: variant.label, timing: await runner.ours(request) };
}

type Round = Pick<Outcome, "ours" | "rivals">;

/** One process for each rival, and then ours. */
async function runRound(comparison: string, { workload, rivals: listed, against, env }: Comparison): Promise<Round> {
  const request = await runner.request(workload, threads);
  const rivals = new Array<Rival>();
  const shared = { FROM_PEER: join(scratch.folder, comparison) };
  for (const rival of listed)
    rivals.push(
      await (typeof rival === "string"
        ? runPeer(rival, { ...request, workload: against ?? workload }, shared)
        : runVariant(rival, workload)),
    );
  const goal = rivals.find(({ timing }) => timing)?.timing?.answer.goal;
  return { rivals, ours: await runner.ours(request, { ...env, ...shared, GOAL_RMSE: goal?.toString() }) };
}

/** Pools each side's times over its processes. */
async function runRounds(comparison: string, settings: Comparison): Promise<Round> {
  const { ours, rivals } = await runRound(comparison, settings);
  for (let round = 1; round < (settings.processes ?? 1); round++) {
    const next = await runRound(comparison, settings);
    ours.seconds.push(...next.ours.seconds);
    next.rivals.forEach(({ timing }, place) => rivals[place]?.timing?.seconds.push(...(timing?.seconds ?? [])));
  }
  return { ours, rivals };
}

async function compare(comparison: string, settings: Comparison): Promise<Outcome> {
  const { rivals: listed, target, against, shortfall, needsAll } = settings;
  const { ours, rivals } = await runRounds(comparison, settings);
  const timed = rivals.flatMap(({ timing }) => timing ?? []);
  const isPerUnit = listed.some((rival) => typeof rival === "object" && rival.perUnit);
  const cost = ({ seconds, amount = 1 }: Timing): number => median(seconds) / (isPerUnit ? amount : 1);
  const isSameWork =
    !against &&
    listed.every(
      (rival) => typeof rival === "string" || (!rival.scale && (needsAll ?? rival.perUnit ?? !rival.workload)),
    );
  // A download has no answer.
  const answered = timed.filter(({ answer }) => !needsAll || Object.keys(answer).length > 0);
  const fault = answered.map(({ answer }) => disagreement(ours.answer, answer)).find(Boolean);
  const answers =
    !isSameWork || timed.length === 0 || Object.keys(ours.answer).length === 0
      ? ""
      : fault
        ? `DIFFER: ${fault}`
        : "agree";
  return {
    comparison,
    ours,
    rivals,
    ratio: timed.length > 0 ? (needsAll ? Math.max : Math.min)(...timed.map(cost)) / cost(ours) : null,
    target,
    answers: shortfall !== undefined && timed[0] ? listsVerdict(ours.answer, timed[0].answer, shortfall) : answers,
  };
}

function readableRow({ comparison, ours, rivals, ratio, target = 0, answers }: Outcome): object {
  const seconds = (timing: Timing): number => Number(median(timing.seconds).toPrecision(3));
  return {
    comparison,
    seconds: seconds(ours),
    "first run": Number(ours.firstSeconds?.toPrecision(3)),
    "peak MiB": Math.round((ours.peakBytes ?? 0) / 2 ** 20),
    "main thread alone": ours.spread ? `${(100 * ours.spread.mainThreadShare).toFixed(1)}%` : "",
    rivals: rivals.map(({ name, timing }) => `${name} ${timing ? seconds(timing) : "missing"}`).join(", "),
    ratio: ratio === null ? "" : `${ratio.toFixed(2)}x`,
    target: `${Number(target.toFixed(2))}x${ratio !== null && ratio < target ? " MISSED" : ""}`,
    answers,
  };
}

installPeers();
const failures: string[] = [];
const machine = await measureMachine([threads], await runner.data().path("ratings"));
const run = {
  machine,
  data: values.data ? ("real" as const) : ("synthetic" as const),
  scale,
  outcomes: new Array<Outcome>(),
};
for (const [name, comparison] of Object.entries(COMPARISONS).filter(([known]) => names.includes(known))) {
  const comparing = (): Promise<Outcome> => compare(name, comparison);
  const withServer = async (): Promise<Outcome> => {
    if (name === "graph-write") return withNeo4j(comparing);
    if (name !== "s3-csv" && name !== "s3-parquet") return comparing();
    return withS3(await runner.data().path(name === "s3-csv" ? "ratings" : "parquet"), comparing);
  };
  await withServer().then(
    (outcome) => run.outcomes.push(outcome),
    (error: unknown) => failures.push(`${name} could not be run: ${errorMessage(error)}`),
  );
  if (values.out) writeFileSync(values.out, `${JSON.stringify(run)}\n`);
}
const againstPeers = run.outcomes.filter(({ rivals }) => rivals.every(({ name }) => name in PEERS));
if (values.charts)
  writeFileSync(
    values.charts,
    ratiosSvg(againstPeers.flatMap(({ comparison, ratio }) => (ratio === null ? [] : [[comparison, ratio] as const]))),
  );
console.log(`${describeRun(run).join("\n")}\n`);
await (await engine.fromRows(run.outcomes.map(readableRow))).show(Infinity);
const rivals = run.outcomes.flatMap((outcome) => outcome.rivals);
console.log(
  [
    "",
    ...failures,
    ...new Set(
      rivals.flatMap(
        ({ name, timing, missing }) => timing?.settings ?? (missing ? `${name} is missing: ${missing}` : []),
      ),
    ),
  ].join("\n"),
);
await scratch.close();
await engine.close();
process.exitCode = Number(run.outcomes.some(({ answers }) => answers.startsWith("DIFFER")));
