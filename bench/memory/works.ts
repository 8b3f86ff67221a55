// What the memory benchmark runs: each work under a limit, beside the same work without one, and perhaps a peer.
import { createHash } from "node:crypto";
import { closeSync, openSync, readSync } from "node:fs";
import { join } from "node:path";
import type { FileName, Files } from "./files.js";
import { quote, runCommand, runDuckDb, runDuckDbNear } from "./processes.js";
import type { Run } from "./processes.js";

/** One way to do a work. `readAnswer` describes the result of the run that has just ended, exactly. */
export interface Side {
  run(): Run;
  readAnswer?(run: Run): string;
}

export interface Sides {
  limited: Side;
  unlimited: Side;
  /** What the time under the limit is compared with, if not with `unlimited`. */
  peer?: Side;
}

export interface Work {
  mebibytes: number;
  prepare(files: Files, threads: number, mebibytes: number): Sides;
}

const NETFLIX_JOB = ["--holdout=0.2", "--rank=10", "--iterations=5", "--lambda=0.01", "--format=json"];

function hashFile(path: string): string {
  const hash = createHash("sha256");
  const buffer = Buffer.allocUnsafe(1 << 20);
  const file = openSync(path, "r");
  for (let length; (length = readSync(file, buffer)) > 0;) hash.update(buffer.subarray(0, length));
  closeSync(file);
  return hash.digest("hex");
}

/** The Netflix job, whose answer is every digit of its scores. The peer is the same job on `peerFile`, without a limit. */
function defineJob(mebibytes: number, file: FileName, peerFile?: FileName): Work {
  return {
    mebibytes,
    prepare(files, threads, limit) {
      const makeSide = (name: FileName, memory?: number): Side => {
        const args = ["train", files.path(name), ...NETFLIX_JOB];
        return {
          run: () => runCommand(args, threads, memory),
          readAnswer: name === file ? (run) => run.printed : undefined,
        };
      };
      return { limited: makeSide(file, limit), unlimited: makeSide(file), peer: peerFile && makeSide(peerFile) };
    },
  };
}

/** Trains and saves a model, whose answer is every byte of its file. */
function defineTraining(mebibytes: number, method: string): Work {
  return {
    mebibytes,
    prepare(files, threads, limit) {
      const out = join(files.folder, "result.model");
      const args = ["train", files.path("ratings.csv"), `--method=${method}`, `--out=${out}`];
      const makeSide = (memory?: number): Side => ({
        run: () => runCommand(args, threads, memory),
        readAnswer: () => hashFile(out),
      });
      return { limited: makeSide(limit), unlimited: makeSide() };
    },
  };
}

/**
 * A query from Parquet to Parquet, beside DuckDB under the same limit. The answer is a hash of every value, and for an
 * ordered query of every row's position. DuckDB may otherwise write its rows in any order, which is faster.
 */
function defineQuery(mebibytes: number, sql: string, isOrdered = false): Work {
  return {
    mebibytes,
    prepare(files, threads, limit) {
      const out = join(files.folder, "result.parquet");
      const tables = (["ratings", "plays"] as const)
        .filter((name) => sql.includes(name))
        .map((name) => ({ name, path: files.path(`${name}.parquet`) }));
      const readAnswer = (): string => {
        const source = `read_parquet(${quote(out)}, file_row_number = ${isOrdered})`;
        return runDuckDb([`select count(*), sum(hash(*columns(*))) from ${source}`], threads).printed;
      };
      const args = ["sql", sql, ...tables.map(({ name, path }) => `--table=${name}=${path}`), `--out=${out}`];
      const statements = [
        `set preserve_insertion_order = ${isOrdered}`,
        ...tables.map(({ name, path }) => `create view ${name} as from ${quote(path)}`),
        `copy (${sql}) to ${quote(out)}`,
      ];
      return {
        limited: { run: () => runCommand(args, threads, limit), readAnswer },
        unlimited: { run: () => runCommand(args, threads), readAnswer },
        peer: { run: () => runDuckDbNear(statements, threads, limit), readAnswer },
      };
    },
  };
}

export const WORKS: Record<string, Work> = {
  job: defineJob(512, "ratings.csv"),
  billion: defineJob(2048, "tenfold.parquet", "ratings.parquet"),
  auto: defineTraining(1024, "auto"),
  sort: defineQuery(512, `select "user", item, time, rating from ratings order by time, "user", item`, true),
  window: defineQuery(
    512,
    `select "user", item, row_number() over (partition by "user" order by time, item) as position from ratings`,
  ),
  groups: defineQuery(
    512,
    `select "user", item, count(*) as n, max(time) as latest from ratings group by "user", item`,
  ),
  distinct: defineQuery(512, "select distinct session from plays"),
  join: defineQuery(
    512,
    `select r.item, count(*) as n, cast(sum(p.seconds * r.rating) as bigint) as weight
     from ratings r join plays p on r."user" = p."user" and r.item = p.item group by r.item`,
  ),
};
