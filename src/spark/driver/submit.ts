// Finds spark-submit, builds its arguments, and checks that the master is reachable.
import { existsSync } from "node:fs";
import { connect } from "node:net";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { RateloomError, invalid, errorMessage } from "../../base/errors.js";

const DRIVER = fileURLToPath(new URL("../../../spark/driver.py", import.meta.url));
const CONNECT_MILLIS = 10_000;

export interface SparkOptions {
  /** Spark's own settings, as `spark-submit --conf` takes them. */
  conf?: Readonly<Record<string, string>>;
  /** The driver's memory, such as "4g". */
  driverMemory?: string;
  /** The memory of each executor, such as "4g". */
  executorMemory?: string;
  /** What trains: rateloom's own "kernels" on the executors, which is the default, or Spark's "mllib". */
  trainer?: "kernels" | "mllib";
}

/** The generated SQL depends on these settings, so users cannot override them. */
const FIXED_CONF = {
  "spark.submit.deployMode": "client",
  "spark.sql.ansi.enabled": "true",
  "spark.sql.caseSensitive": "true",
  "spark.sql.legacy.javaCharsets": "true",
  "spark.sql.legacy.parquet.nanosAsLong": "true",
  "spark.sql.parser.escapedStringLiterals": "false",
  "spark.sql.session.timeZone": "UTC",
  "spark.sql.variable.substitute": "false",
};

const DEFAULT_CONF = {
  "spark.ui.showConsoleProgress": "false",
  "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning": "true",
  "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
  "spark.cleaner.referenceTracking.cleanCheckpoints": "true",
  "spark.sql.execution.arrow.maxRecordsPerBatch": "1000000",
  // Batches and blocks are packed already, and are read in every iteration.
  "spark.rdd.compress": "false",
};

export function findSparkSubmit(): string {
  const { SPARK_HOME, PATH = "" } = process.env;
  const folders = SPARK_HOME ? [join(SPARK_HOME, "bin")] : PATH.split(delimiter);
  const submitPath = folders.map((folder) => join(folder, "spark-submit")).find((path) => existsSync(path));
  if (submitPath && process.platform !== "win32") return submitPath;
  if (submitPath)
    throw new RateloomError(
      "UNSUPPORTED",
      "on Windows spark-submit is a batch file, which only a shell can run. Submit from WSL or another system.",
    );
  const cure =
    'Install Java 17 and Spark, for example with "pip install pyspark numpy", and put it on the PATH or set SPARK_HOME.';
  throw new RateloomError(
    "EXTERNAL",
    `spark-submit is not ${SPARK_HOME ? `in ${folders[0]}` : "on the PATH"}. ${cure}`,
  );
}

export function buildSubmitArguments(
  master: string,
  { conf = {}, driverMemory, executorMemory }: SparkOptions,
): string[] {
  const overridden = Object.entries(FIXED_CONF).find(([name, value]) => (conf[name] ?? value) !== value);
  if (overridden) throw invalid(`${overridden[0]} must stay ${overridden[1]}`);
  const memory = Object.entries({ "driver-memory": driverMemory, "executor-memory": executorMemory }).flatMap(
    ([name, size]) => {
      if (size !== undefined && !/^\d+[kmgt]b?$/i.test(size))
        throw invalid(`${name} must be a size such as 512m or 4g, not "${size}"`);
      return size === undefined ? [] : [`--${name}`, size];
    },
  );
  const settings = Object.entries({ ...DEFAULT_CONF, ...conf, ...FIXED_CONF }).flatMap(([name, value]) => [
    "--conf",
    `${name}=${value}`,
  ]);
  return ["--master", master, "--name", "rateloom", ...memory, ...settings, DRIVER];
}

/** Fails fast if no standalone master accepts a connection. Spark itself would retry for over a minute. */
export async function requireReachable(master: string, signal: AbortSignal): Promise<void> {
  if (!master.startsWith("spark://")) return;
  const tryConnect = (address: string): Promise<void> =>
    new Promise((resolve, reject) => {
      const [, host = "", port = "7077"] = /^\[?(.*?)\]?(?::(\d+))?\/?$/.exec(address) ?? [];
      const socket = connect({ host, port: Number(port), timeout: CONNECT_MILLIS, signal }, () =>
        resolve(void socket.end()),
      );
      socket.on("error", reject).on("timeout", () => socket.destroy(new Error("it did not answer in time")));
    });
  await Promise.any(master.slice("spark://".length).split(",").map(tryConnect)).catch(
    ({ errors: [error] }: { errors: NodeJS.ErrnoException[] }) => {
      throw new RateloomError(
        "EXTERNAL",
        `cannot reach the Spark master ${master}: ${errorMessage(error) || error?.code}. Check that it runs, and its address.`,
      );
    },
  );
}
