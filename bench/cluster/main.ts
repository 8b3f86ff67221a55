// `npm run bench:cluster`: the whole job on the standalone cluster of `npm run spark`, with our kernels and with MLlib in
// turns. Each run is an application of its own. The exit status is 1 if the two sides' answers do not agree.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { vectorPath } from "#dist/runtime/addon.js";
import { Files } from "../memory/files.js";
import type { FileName } from "../memory/files.js";
import { withSpark } from "../peers/servers.js";
import type { SparkCluster } from "../peers/servers.js";
import { selectWorkloads } from "../runner.js";
import { scratchFolder } from "../workloads/recommender.js";
import type { Answer, JobRequest } from "./job.js";
import { EVENT_LOG_CONF, measureTraffic } from "./traffic.js";
import type { Traffic } from "./traffic.js";

export type Run = Answer & Traffic;

export interface Outcome {
  ours: Run[];
  mllib: Run[];
  doAnswersAgree: boolean;
  machine: string;
}

type Work = Pick<JobRequest, "condition" | "rank" | "iterations"> & { file: FileName; hasPeer: boolean };

const WORKS: Record<string, Work> = {
  text: { file: "ratings.csv", rank: 10, iterations: 5, hasPeer: true },
  query: { file: "ratings.parquet", condition: "time >= date '2000-01-01'", rank: 10, iterations: 5, hasPeer: true },
  catalogue: { file: "catalogue.csv", rank: 64, iterations: 2, hasPeer: false },
};

/** The sides start from other vectors. After five iterations, our own RMSE differs by 1.6% between seeds. */
const RMSE_TOLERANCE = 0.03;

const text = { type: "string" } as const;
const { values } = parseArgs({ options: { scale: text, only: text, runs: text, out: text } });
const scale = Number(values.scale ?? 1);
const [files, smallFiles] = [scale, scale / 100].map((own) => new Files(own, availableParallelism())) as [Files, Files];

function runSide(side: "ours" | "mllib", work: Work, cluster: SparkCluster, logs: string): Run {
  const { file, condition, rank, iterations } = work;
  mkdirSync(logs);
  const conf = {
    ...EVENT_LOG_CONF,
    "spark.eventLog.dir": logs,
    "spark.ui.enabled": "false",
    // Our side keeps Spark's defaults.
    ...(side === "mllib" && { "spark.executor.memory": cluster.workerMemory }),
  };
  const paths = { path: files.path(file), smallPath: smallFiles.path(file) };
  const request: JobRequest = { master: cluster.master, conf, ...paths, condition, rank, iterations };
  const [program = "", script = ""] =
    side === "ours" ? [process.execPath, "./ours.js"] : [cluster.env.PYSPARK_PYTHON, "../../cluster/mllib_job.py"];
  const args = [fileURLToPath(new URL(script, import.meta.url)), JSON.stringify(request)];
  const env = { ...process.env, ...cluster.env };
  const { status, stdout, stderr } = spawnSync(program, args, { encoding: "utf8", env, maxBuffer: 1 << 30 });
  if (status !== 0) throw new Error(`${side} failed: ${stderr.slice(-4000)}`);
  const answer = JSON.parse(stdout.slice(stdout.lastIndexOf("{"))) as Answer;
  const run = { ...answer, ...measureTraffic(logs, answer.startedAt) };
  rmSync(logs, { recursive: true });
  console.log(`  ${side}: ${JSON.stringify(run)}`);
  return run;
}

function measure(work: Work, cluster: SparkCluster, logs: string): Outcome {
  const ours: Run[] = [];
  const mllib: Run[] = [];
  for (let round = 0; round < Number(values.runs ?? 3); round++) {
    ours.push(runSide("ours", work, cluster, logs));
    if (work.hasPeer) mllib.push(runSide("mllib", work, cluster, logs));
  }
  // Both sides split by the same hash, so they score the very same pairs.
  const agreesWithOurs = ({ rmse, evaluated }: Run): boolean =>
    ours.every((own) => own.evaluated === evaluated && Math.abs(rmse / own.rmse - 1) <= RMSE_TOLERANCE);
  const machine = `${cpus()[0]?.model ?? "unknown"}, ${vectorPath()}, two workers of one core and ${cluster.workerMemory}`;
  return { ours, mllib, doAnswersAgree: [...ours, ...mllib].every(agreesWithOurs), machine };
}

const { out } = values;
const results = (out && existsSync(out) ? JSON.parse(readFileSync(out, "utf8")) : {}) as Record<string, Outcome>;
const names = selectWorkloads((values.only ?? "all").split(","), Object.keys(WORKS));
const { folder, close } = scratchFolder();
await withSpark((cluster) => {
  for (const [name, work] of Object.entries(WORKS).filter(([known]) => names.includes(known))) {
    console.log(name);
    const { doAnswersAgree } = (results[name] = measure(work, cluster, join(folder, "logs")));
    console.log(`  the answers ${doAnswersAgree ? "agree" : "DIFFER"}`);
    if (out) writeFileSync(out, `${JSON.stringify(results)}\n`);
    if (!doAnswersAgree) process.exitCode = 1;
  }
}).finally(close);
