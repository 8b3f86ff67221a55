// `createEngine`, the library's entry point. It checks the options, and chooses between this machine and Spark.
import { aBoolean, aFunction, aNumber, aPath, aString, anObject, checkInteger, checkThat } from "../base/checks.js";
import { invalid } from "../base/errors.js";
import { checkOptions, noteOnStderr } from "../base/options.js";
import type { OptionChecks } from "../base/options.js";
import { describeValue, formatBytes, plural } from "../base/wording.js";
import { LocalBackend } from "../query/exec/backend.js";
import { limitThreads } from "../runtime/budget.js";
import { configuredMemory, parseSize, usableCores } from "../runtime/machine.js";
import { Session } from "../runtime/session.js";
import type { Dialect } from "../runtime/session.js";
import type { SparkOptions } from "../spark/driver/submit.js";
import { Engine } from "./engine.js";
import { SPARK_OPTIONS, aDialect } from "./options.js";

const MAX_THREADS = 1024;

export interface EngineOptions {
  /** "local" is one thread, "local[N]" is N, and "local[*]", the default, one for each core that the process may use. "spark://HOST:PORT", "yarn" and "k8s://…" hand the work to Spark. */
  master?: string;
  /** The same as `master: "local[N]"`. */
  threads?: number;
  /**
   * The most memory that the process may use while this engine works: bytes, or a size such as "512m" or "2g". Data that
   * does not fit goes to scratch files. The default is RATELOOM_MEMORY_MB, or else what the machine or container has.
   */
  memory?: number | string;
  /** The folder for scratch files and temporary copies. The default is the system's, or /var/tmp if that is in memory. */
  scratch?: string;
  /** Spark's settings, when the master is a Spark cluster. */
  spark?: SparkOptions;
  /** Receives notes on what was assumed, skipped or left out. By default they go to stderr. */
  onNote?: (message: string) => void;
  /** The dialect of the SQL in `sql`, `expr`, `selectExpr` and `where`. The default is "standard". */
  dialect?: Dialect;
  /** Whether a cast in that SQL gives null for what it cannot convert, as in Spark 3. The default is false. */
  lenientCasts?: boolean;
}

function resolveThreadCount({ master, threads }: EngineOptions): number {
  // "?" stands for a master that does not match.
  const [, count] = /^local(?:\[(\d+|\*)\])?$/.exec(master ?? "local[*]") ?? [undefined, "?"];
  if (count === "?")
    throw invalid(`master must be local, local[N], local[*], spark://HOST:PORT, yarn or k8s://URL, not "${master}"`);
  if (master !== undefined && threads !== undefined) throw invalid("give either master or threads, not both");
  return checkInteger("threads", threads ?? (count === "*" ? usableCores() : Number(count ?? 1)), 1, MAX_THREADS);
}

function resolveMemory({ memory }: EngineOptions): number {
  if (memory === undefined) return configuredMemory();
  const bytes = typeof memory === "number" ? memory : parseSize(memory);
  // A small number was surely not meant as bytes, nor a huge one as MiB.
  if (bytes >= 2 ** 20 && !(typeof memory === "string" && Number(memory) >= 2 ** 24)) return bytes;
  throw invalid(
    `memory must be a size of at least 1 MiB with its unit, such as "512m" or "2g", not ${describeValue(memory)}`,
  );
}

/**
 * Makes an engine. Its threads start with the first job that is worth them, and do not keep an idle process alive.
 * @param options - Where the work runs, and where its notes go.
 * @example await createEngine({ threads: 4, onNote: (note) => console.warn(note) });
 */
export async function createEngine(options: EngineOptions = {}): Promise<Engine> {
  const onNote = typeof options?.onNote === "function" ? options.onNote : noteOnStderr;
  const checks: OptionChecks<EngineOptions> = {
    master: aString,
    threads: aNumber,
    memory: checkThat("a number or a string", (value) => typeof value === "number" || typeof value === "string"),
    scratch: aPath,
    spark: anObject,
    onNote: aFunction,
    dialect: aDialect,
    lenientCasts: aBoolean,
  };
  const checked = checkOptions("createEngine", options, checks, onNote);
  const { master = "" } = checked;
  const spark = checked.spark && checkOptions("spark", checked.spark, SPARK_OPTIONS, onNote);
  const memory = resolveMemory(checked);
  const isCluster = /^(spark:\/\/.|k8s:\/\/.|yarn$)/.test(master);
  if (spark && !isCluster) throw invalid("Spark's settings need a master that is Spark's, such as spark://HOST:7077");
  const wantedThreads = resolveThreadCount(isCluster ? { threads: checked.threads } : checked);
  const threads = limitThreads(wantedThreads, memory);
  if (threads < wantedThreads && (checked.threads !== undefined || /^local\[\d/.test(master)))
    onNote(`${formatBytes(memory)} of memory has room for ${plural(threads, "thread")}, so no more are used`);
  const session = new Session(threads, onNote, checked.dialect, {
    memory,
    scratch: checked.scratch,
    lenientCasts: checked.lenientCasts,
  });
  return new Engine(
    isCluster
      ? new (await import("../spark/backend.js")).ClusterBackend(session, master, spark ?? {})
      : new LocalBackend(session),
  );
}
