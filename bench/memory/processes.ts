// Runs the command or DuckDB as a whole process, and measures it.
import { spawnSync } from "node:child_process";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { CLI } from "../workloads/workload.js";
import type { DuckDbRequest } from "./duckdb.js";
import type { Usage } from "./print-usage.js";

export interface Run extends Usage {
  seconds: number;
  printed: string;
  /** The limit in MiB that the run needed, if that is more than it was first given. */
  raisedLimit?: number;
}

export const quote = (text: string): string => `'${text.replaceAll("'", "''")}'`;

function runNode(args: string[]): Run {
  const hook = new URL("./print-usage.js", import.meta.url).href;
  const env = { ...process.env, RATELOOM_MEMORY_MB: undefined };
  const start = performance.now();
  const { status, stdout, stderr } = spawnSync(process.execPath, ["--import", hook, ...args], {
    encoding: "utf8",
    env,
  });
  const seconds = (performance.now() - start) / 1000;
  if (status !== 0) throw new Error(`${args.join(" ")} failed: ${stderr}`);
  const lastLine = stdout.lastIndexOf("\n");
  return { seconds, printed: stdout.slice(0, lastLine).trim(), ...(JSON.parse(stdout.slice(lastLine)) as Usage) };
}

export function runCommand(args: string[], threads: number, mebibytes?: number): Run {
  return runNode([CLI, ...args, "--quiet", `--threads=${threads}`, ...(mebibytes ? [`--memory=${mebibytes}m`] : [])]);
}

export function runDuckDb(statements: string[], threads: number, mebibytes?: number): Run {
  const settings = {
    threads: String(threads),
    temp_directory: join(tmpdir(), `rateloom-duckdb-${process.pid}.tmp`),
    ...(mebibytes && { memory_limit: `${mebibytes}MiB` }),
  };
  const request: DuckDbRequest = { settings, statements };
  return runNode([fileURLToPath(new URL("./duckdb.js", import.meta.url)), JSON.stringify(request)]);
}

/** Runs DuckDB under the limit. If it runs out of memory there, it gets a quarter more, until it finishes. */
export function runDuckDbNear(statements: string[], threads: number, mebibytes: number): Run {
  try {
    return runDuckDb(statements, threads, mebibytes);
  } catch (error) {
    if (!String(error).includes("Out of Memory")) throw error;
    const raisedLimit = Math.round(1.25 * mebibytes);
    return { raisedLimit, ...runDuckDbNear(statements, threads, raisedLimit) };
  }
}
