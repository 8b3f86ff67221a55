// `npm run bench:memory`: work that does not fit under a limit on memory. Each run is a whole process, and the sides of
// a work take turns. The exit status is 1 if their answers differ, or if a run has passed its limit by over a tenth.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { parseArgs } from "node:util";
import { vectorPath } from "#dist/runtime/addon.js";
import { median } from "../protocol.js";
import { selectWorkloads } from "../runner.js";
import { Files } from "./files.js";
import type { Run } from "./processes.js";
import { WORKS } from "./works.js";
import type { Side, Sides, Work } from "./works.js";

export interface Measurement {
  seconds: number[];
  peakBytes: number;
  diskReadBytes: number;
  raisedLimit?: number;
}

export type Outcome = Partial<Record<keyof Sides, Measurement>> & {
  limitBytes: number;
  areAnswersEqual: boolean;
  machine: string;
};

const ALLOWED_EXCESS = 1.1;

const text = { type: "string" } as const;
const { values } = parseArgs({
  options: { scale: text, threads: text, only: text, runs: text, memory: text, out: text },
});
const threads = Number(values.threads ?? availableParallelism());
const files = new Files(Number(values.scale ?? 1), threads);

function summarise(runs: readonly Run[]): Measurement {
  return {
    seconds: runs.map(({ seconds }) => Number(seconds.toPrecision(3))),
    peakBytes: Math.max(...runs.map(({ peakBytes }) => peakBytes)),
    diskReadBytes: median(runs.map(({ diskReadBytes }) => diskReadBytes)),
    raisedLimit: runs.find(({ raisedLimit }) => raisedLimit)?.raisedLimit,
  };
}

function measure(work: Work): Outcome {
  const mebibytes = Number(values.memory ?? work.mebibytes);
  const sides = Object.entries<Side | undefined>({ ...work.prepare(files, threads, mebibytes) }).flatMap(
    ([name, side]) => (side ? [{ name, side, runs: new Array<Run>() }] : []),
  );
  const rounds = Number(values.runs ?? 3);
  const answers = new Set<string>();
  for (let round = 1; round <= rounds; round++) {
    for (const { side, runs } of sides) {
      const run = side.run();
      runs.push(run);
      // Reading a result takes as long as making it, so only the last round's are compared.
      if (round === rounds && side.readAnswer) answers.add(side.readAnswer(run));
    }
  }
  return {
    limitBytes: mebibytes * 2 ** 20,
    areAnswersEqual: answers.size === 1,
    machine: `${cpus()[0]?.model ?? "unknown"}, ${vectorPath()}, ${threads} threads`,
    ...Object.fromEntries(sides.map(({ name, runs }) => [name, summarise(runs)])),
  };
}

function describeSide(name: string, measured: Measurement | undefined): string[] {
  const toMebibytes = (bytes: number): string => `${Math.round(bytes / 2 ** 20)} MiB`;
  if (!measured) return [];
  const { seconds, peakBytes, diskReadBytes, raisedLimit } = measured;
  const label = raisedLimit ? `${name}, which needed ${raisedLimit} MiB` : name;
  return [
    `  ${label}: ${seconds.join(", ")} s, peak ${toMebibytes(peakBytes)}, ${toMebibytes(diskReadBytes)} from disk`,
  ];
}

const { out } = values;
const results = (out && existsSync(out) ? JSON.parse(readFileSync(out, "utf8")) : {}) as Record<string, Outcome>;
const names = selectWorkloads((values.only ?? "all").split(","), Object.keys(WORKS));
for (const [name, work] of Object.entries(WORKS).filter(([known]) => names.includes(known))) {
  const outcome = (results[name] = measure(work));
  const isWithinLimit = (outcome.limited?.peakBytes ?? Infinity) <= ALLOWED_EXCESS * outcome.limitBytes;
  const verdict = `the answers ${outcome.areAnswersEqual ? "are equal" : "DIFFER"}, and the limit is ${isWithinLimit ? "kept" : "PASSED"}`;
  const sides = (["limited", "unlimited", "peer"] as const).flatMap((side) => describeSide(side, outcome[side]));
  console.log([`${name}: ${verdict}`, ...sides].join("\n"));
  if (out) writeFileSync(out, `${JSON.stringify(results)}\n`);
  if (!outcome.areAnswersEqual || !isWithinLimit) process.exitCode = 1;
}
