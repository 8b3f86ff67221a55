import { readFileSync } from "node:fs";
import { RateloomError } from "rateloom";
import type { Machine } from "./machine.js";
import { median, spreadOf } from "./protocol.js";
import type { Timing } from "./protocol.js";
import type { Unit } from "./workloads/workload.js";

export interface Result {
  workload: string;
  threads: number;
  /** The median of the runs. */
  seconds: number;
  spread: number;
  /** Of `unit`, each second. */
  rate: number;
  unit: Unit;
  peakBytes: number;
  /** The speed-up over one thread, divided by the threads. */
  efficiency: number | null;
  /** The share that Amdahl's law takes to be serial, given that speed-up. */
  serialShare: number | null;
  /** Of the measured rate of the page cache, of memory or of multiply-adds, whichever bounds the workload. */
  shareOfLimit: number | null;
  /** Against `--compare`. */
  change?: string;
}

export interface Results {
  machine: Machine;
  data: "real" | "synthetic";
  scale: number;
  results: Result[];
}

/** Runs within one process agree better than two processes do. */
const LEAST_NOISE = 0.1;

export function resultOf(
  workload: string,
  threads: number,
  timing: Timing,
  machine: Machine,
  single: Result | undefined,
): Result {
  const { amount = 0, unit = "rows", memoryBytes, peakBytes = 0 } = timing;
  const seconds = median(timing.seconds);
  const limits = machine.limits.find((found) => found.threads === threads);
  const least = !limits
    ? 0
    : unit === "bytes"
      ? amount / limits.fileBytes
      : unit === "flops"
        ? amount / limits.flops
        : (memoryBytes ?? 0) / limits.memoryBytes;
  const speedUp = single && threads > 1 ? single.seconds / seconds : undefined;
  return {
    workload,
    threads,
    seconds,
    spread: spreadOf(timing.seconds),
    rate: amount / seconds,
    unit,
    peakBytes,
    efficiency: speedUp ? speedUp / threads : null,
    serialShare: speedUp ? Math.min(1, Math.max(0, (threads / speedUp - 1) / (threads - 1))) : null,
    shareOfLimit: least / seconds || null,
  };
}

export function readResults(path: string): Results {
  try {
    const old = JSON.parse(readFileSync(path, "utf8")) as Results;
    if (Array.isArray(old.results)) return old;
  } catch {
    // Either way the cure is the same.
  }
  throw new RateloomError("BAD_INPUT", 'this is not a file of results. "rateloom bench --out FILE.json" writes one.', {
    file: path,
  });
}

/** A change counts once it is beyond both runs' spread. */
export function changeOf(now: Result, old: Results): string {
  const before = old.results.find(({ workload, threads }) => workload === now.workload && threads === now.threads);
  if (!before) return "new";
  const ratio = now.rate / before.rate;
  if (Math.abs(Math.log(ratio)) <= Math.log1p(Math.max(LEAST_NOISE, now.spread, before.spread))) return "within noise";
  return ratio > 1 ? `FASTER ${ratio.toFixed(2)}x` : `SLOWER ${(1 / ratio).toFixed(2)}x`;
}

export const RATE_UNITS = { rows: [1e6, "M rows/s"], bytes: [1e6, "MB/s"], flops: [1e9, "GFLOP/s"] } as const;

export function formatRate(rate: number, unit: Unit): string {
  const [divisor, name] = RATE_UNITS[unit];
  return `${Number((rate / divisor).toPrecision(3))} ${name}`;
}

export function describeRun({ machine, data, scale }: Omit<Results, "results">): string[] {
  const limits = machine.limits.map(
    ({ threads, fileBytes, memoryBytes, flops }) =>
      `local[${threads}] limits: page cache ${formatRate(fileBytes, "bytes")}, memory ${formatRate(memoryBytes, "bytes")}, multiply-add ${formatRate(flops, "flops")}`,
  );
  const versions = `rateloom ${machine.rateloom}, Node ${machine.node}`;
  return [
    `${machine.cpu}, ${machine.cores} cores, ${machine.vectorPath}; ${versions}`,
    `${data} data${data === "real" ? "" : ` at scale ${scale}`}`,
    ...limits,
  ];
}

export function readableRow(result: Result): Record<string, string | number> {
  const percent = (share: number | null): string => (share === null ? "" : `${Math.round(100 * share)}%`);
  return {
    workload: result.workload,
    threads: result.threads,
    seconds: Number(result.seconds.toPrecision(3)),
    spread: percent(result.spread),
    rate: formatRate(result.rate, result.unit),
    "of limit": percent(result.shareOfLimit),
    "peak MiB": Math.round(result.peakBytes / 2 ** 20),
    efficiency: percent(result.efficiency),
    serial: percent(result.serialShare),
    ...(result.change && { change: result.change }),
  };
}
