import { fileURLToPath } from "node:url";
import { RANKING_SETS } from "../data.js";
import type { Answer } from "../workloads/workload.js";
import { python } from "./install.js";

export const PEERS = {
  DuckDB: [process.execPath, fileURLToPath(new URL("./duckdb.js", import.meta.url))],
  "DuckDB's client": [process.execPath, fileURLToPath(new URL("./duckdb-client.js", import.meta.url))],
  Polars: python("polars_peer"),
  Spark: python("spark_peer"),
  cmfrec: python("factorisers", "cmfrec"),
  implicit: python("implicit_peer"),
  myFM: python("factorisers", "myfm"),
  LIBMF: python("factorisers", "libmf"),
};

export type PeerName = keyof typeof PEERS;

/** rateloom again, under other conditions. */
export interface Variant {
  label: string;
  workload?: string;
  threads?: number;
  /** Multiplies the scale. */
  scale?: number;
  /** Compares time per byte or row, rather than time. */
  perUnit?: boolean;
}

/** `target` is the least ratio of the fastest rival's time to ours that we aim for. */
export interface Comparison {
  workload: string;
  rivals: (PeerName | Variant)[];
  target?: number;
  /** For our own run. */
  env?: NodeJS.ProcessEnv;
  /** The peers run this workload instead. */
  against?: string;
  /** The share by which our lists' NDCG may fall short of the rival's. With it, the two are compared and shown. */
  shortfall?: number;
  /** How many processes each side gets, in turns, for work whose time differs more between processes than within one. */
  processes?: number;
  /** Ours does the work of all rivals together, so it is set beside the slowest. */
  needsAll?: boolean;
}

const ENGINES: PeerName[] = ["DuckDB", "Polars"];
const PLAIN: Variant = { label: "plain file, per byte", workload: "load-plain", perUnit: true };

function fromS3(workload: string, local: string): Comparison {
  const rivals = [
    { label: "local file", workload: local },
    { label: "plain download", workload: `${workload}-download` },
  ];
  return { workload, rivals, target: 1 / 1.25, needsAll: true };
}

export const COMPARISONS: Record<string, Comparison> = {
  ...Object.fromEntries(
    Object.entries({
      ingest: 8,
      "ingest-shuffled": 1,
      "ingest-half-stars": 1,
      "ingest-many-items": 1,
      "ingest-process": 1,
      "aggregate-item": 5,
      "aggregate-user": 5,
      "join-star": 5,
      "aggregate-shuffled": 1,
      "aggregate-text": 1,
      "aggregate-keys": 1,
      "join-keys": 1,
    }).map(([workload, target]) => [workload, { workload, rivals: ENGINES, target }]),
  ),
  ...Object.fromEntries(
    ["ingest-parquet", "load-text-ids", "write-csv"].map((workload) => [
      workload,
      { workload, rivals: ["DuckDB"], target: 1 },
    ]),
  ),
  ...Object.fromEntries(
    ["load-crlf", "load-colons", "load-quoted", "load-blocks"].map((workload) => [
      workload,
      { workload, rivals: [PLAIN], target: 1 / 1.5 },
    ]),
  ),
  "train-spark": { workload: "train", rivals: ["Spark"], target: 100 },
  "command-spark": { workload: "train-command", rivals: ["Spark"], target: 85 },
  "command-duckdb": { workload: "train-command", rivals: ["DuckDB"], against: "ingest", target: 1 / 0.5 },
  ...Object.fromEntries(
    Object.entries({
      "train-shuffled": 1.15,
      "train-half-stars": 1.15,
      "train-text-ids": 1.6,
      "train-clusters": 1.6,
      "train-many-items": 1.6,
    }).map(([workload, slowdown]) => [
      workload,
      { workload, rivals: [{ label: "the plain file", workload: "train" }], target: 1 / slowdown, processes: 3 },
    ]),
  ),
  "train-library": {
    workload: "train-library",
    rivals: [{ label: "the command", workload: "train-command" }],
    target: 1 / 1.2,
    processes: 3,
  },
  "train-threads": { workload: "train", rivals: [{ label: "one thread", threads: 1 }], target: 1.85 },
  "netflix-threads": { workload: "netflix", rivals: [{ label: "one thread", threads: 1 }], target: 1.7 },
  // Its point is the count of tasks in each stage, which the results file has.
  "train-64-threads": { workload: "train", rivals: [{ label: "64 threads", threads: 64 }] },
  "train-tenth": {
    workload: "train",
    rivals: [{ label: "a tenth of the rows, per row", scale: 0.1, perUnit: true }],
    target: 10 / 12,
  },
  "netflix-train": { workload: "netflix", rivals: [{ label: "training alone", workload: "train" }], target: 1 / 1.3 },
  "path-avx2": {
    workload: "train",
    env: { RATELOOM_SIMD: "avx2" },
    rivals: [{ label: "the fastest path" }],
    target: 0.5,
  },
  start: { workload: "start-stats", rivals: [{ label: "2 x node -e 0, + 50 ms", workload: "start-node" }], target: 1 },
  "graph-write": {
    workload: "graph-write",
    rivals: [{ label: "one statement each, per rating", workload: "graph-write-singly", perUnit: true }],
    target: 20,
  },
  "s3-csv": fromS3("s3-csv", "ingest"),
  "s3-parquet": fromS3("s3-parquet", "ingest-parquet"),
  "explicit-10": { workload: "explicit-10", rivals: ["cmfrec"], target: 4 },
  "explicit-64": { workload: "explicit-64", rivals: ["cmfrec"], target: 2 },
  "implicit-10": { workload: "implicit-10", rivals: ["implicit"], target: 3 },
  "implicit-64": { workload: "implicit-64", rivals: ["implicit"], target: 2 },
  "top-n": { workload: "top-n", rivals: ["implicit"], target: 3 },
  "one-list": { workload: "one-list", rivals: ["implicit"], target: 1.5, processes: 5 },
  "one-similar": { workload: "one-similar", rivals: ["implicit"], target: 1.5, processes: 5 },
  "one-list-auto": { workload: "one-list-auto", rivals: ["implicit"], against: "one-list", target: 1, processes: 5 },
  "one-list-next": {
    workload: "one-list-next",
    rivals: [{ label: "auto", workload: "one-list-auto" }],
    target: 1 / 2,
    processes: 5,
  },
  "one-list-allowed": {
    workload: "one-list-allowed",
    rivals: [{ label: "all items", workload: "one-list" }],
    target: 1,
    processes: 5,
  },
  collect: { workload: "collect", rivals: ["DuckDB's client"], target: 1 },
  "from-rows": { workload: "from-rows", rivals: ["DuckDB's client"], target: 1 },
  bayes: { workload: "bayes", rivals: ["myFM"], target: 5 },
  "informed-implicit": { workload: "informed-implicit", rivals: ["myFM"], target: 5 },
  "informed-all": { workload: "informed-all", rivals: ["myFM"], target: 5 },
  "informed-ml-1m": { workload: "informed-ml-1m", rivals: ["myFM"], target: 5 },
  "draw-implicit": { workload: "draw-implicit", rivals: [{ label: "without", workload: "draw-plain" }], target: 1 / 3 },
  "to-error": { workload: "to-error", rivals: ["LIBMF"], target: 1 },
  "to-error-ml-1m": { workload: "to-error-ml-1m", rivals: ["LIBMF"], target: 1 },
  "implicit-ml-1m": { workload: "implicit-ml-1m", rivals: ["implicit"], target: 2, shortfall: 0.02 },
  "implicit-epinions": { workload: "implicit-epinions", rivals: ["implicit"], target: 2, shortfall: 0.02 },
  "next-whole": { workload: "next-whole", rivals: [{ label: "auto", workload: "auto-whole" }], target: 1 / 2.5 },
  "next-catalogue": {
    workload: "next-catalogue",
    rivals: [{ label: "auto", workload: "auto-catalogue" }],
    target: 1 / 2.5,
  },
  "auto-netflix": { workload: "auto-netflix", rivals: ["Spark"], against: "train", target: 2 },
  ...Object.fromEntries(
    RANKING_SETS.flatMap((set): [string, Comparison][] => {
      const retrained = { label: "retraining", workload: `retrain-${set}` };
      return [
        [`auto-${set}`, { workload: `auto-${set}`, rivals: ["implicit"], target: 0.5, shortfall: 0 }],
        [`update-${set}`, { workload: `update-${set}`, rivals: [retrained], target: 10, shortfall: 0.03 }],
      ];
    }),
  ),
};

/** Counts and sums must be equal. A model must be as good as the peer's, to within half a percent. */
export function disagreement(ours: Answer, theirs: Answer): string | undefined {
  const agrees = (name: string, own: number, other = NaN): boolean => {
    if (name === "rmse" || name === "loss") return own / other < 1.005;
    // Each side draws its own splits and start vectors, so the means also differ by chance.
    if (name === "meanRmse")
      return own < 1.005 * other + 2 * Math.hypot(ours.meanRmseError ?? 0, theirs.meanRmseError ?? 0);
    // Two items whose scores differ only by rounding may change places.
    if (name === "sameIds") return own > 0.999;
    return name === "meanRmseError" || Math.abs(own / other - 1) < 1e-9;
  };
  const [name, own] = Object.entries(ours).find(([figure, value]) => !agrees(figure, value, theirs[figure])) ?? [];
  return name && `${name} is ${own} here and ${theirs[name] ?? 1} there`;
}

export function listsVerdict({ ndcg: ours = NaN }: Answer, { ndcg: theirs = NaN }: Answer, shortfall: number): string {
  const scores = `NDCG@10 ${ours.toFixed(3)} against ${theirs.toFixed(3)}`;
  return ours >= (1 - shortfall) * theirs ? scores : `DIFFER: ${scores}`;
}
