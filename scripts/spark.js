// `npm run spark`: starts a real standalone master and two workers on loopback, from the pyspark package.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { totalmem } from "node:os";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { CACHE, freePort, installFromPip, runUntilInterrupted, waitForOutput } from "./servers.js";

/** The oldest release that can train gets only the packages that its executors must have. */
const PACKAGES = {
  "spark-3.5": ["pyspark==3.5.7", "numpy==2.4.6"],
  spark: ["pyspark==4.3.0", "numpy==2.4.6", "pandas==2.3.3", "pyarrow==26.0.1", "deltalake==1.7.0", "polars==2.2.0"],
};
/** The most that an executor may ask for. */
const WORKER_MEMORY = `${Math.max(2, Math.floor(totalmem() / 3 / 2 ** 30))}g`;

/** @returns {boolean} */
export function canRunSpark() {
  return (
    process.platform !== "win32" &&
    spawnSync("java", ["-version"]).status === 0 &&
    spawnSync("python3", ["-c", "import ensurepip"]).status === 0
  );
}

/**
 * Installs a release of Spark in .cache/, and returns the environment variables that select it.
 * @param {keyof typeof PACKAGES} release @returns {Record<string, string>}
 */
export function installSpark(release = "spark") {
  const venv = join(CACHE, release);
  const python = join(venv, "bin", "python");
  if (!canRunSpark())
    throw new Error("Spark needs Java 17 or 21, and Python 3.11 or later with venv. Install both and try again.");
  installFromPip(venv, PACKAGES[release]);
  const home = spawnSync(
    python,
    ["-c", "import importlib.util as u; print(u.find_spec('pyspark').submodule_search_locations[0])"],
    { encoding: "utf8" },
  ).stdout.trim();
  return {
    SPARK_HOME: home,
    PYSPARK_PYTHON: python,
    SPARK_LOCAL_IP: "127.0.0.1",
    PATH: join(venv, "bin") + delimiter + process.env.PATH,
  };
}

/**
 * @param {{ folder: string, port: number, release?: keyof typeof PACKAGES }} options
 * @returns {Promise<{ master: string, page: string, env: Record<string, string>, workerMemory: string, workers: import("node:child_process").ChildProcess[], stop: () => Promise<void> }>}
 */
export async function startSpark({ folder, port, release }) {
  const env = installSpark(release);
  const master = `spark://127.0.0.1:${port}`;
  const pagePort = await freePort();
  const launch = async (
    /** @type {string} */ role,
    /** @type {(string | number)[]} */ args,
    /** @type {RegExp} */ ready,
  ) => {
    const child = spawn(
      join(env.SPARK_HOME, "bin", "spark-class"),
      [`org.apache.spark.deploy.${role.toLowerCase()}.${role}`, "--host", "127.0.0.1", ...args.map(String)],
      {
        env: { ...process.env, ...env, SPARK_MASTER_OPTS: "-Dspark.master.rest.enabled=false" },
      },
    );
    const ended = once(child, "close");
    await waitForOutput(child, ready, `Spark's ${role}`);
    return { child, ended };
  };
  const launchWorker = async (/** @type {string} */ name) =>
    launch(
      "Worker",
      [
        "--webui-port",
        await freePort(),
        "--cores",
        1,
        "--memory",
        WORKER_MEMORY,
        "--work-dir",
        join(folder, name),
        master,
      ],
      /Successfully registered/,
    );
  const servers = [
    await launch("Master", ["--port", port, "--webui-port", pagePort], /ALIVE/),
    ...(await Promise.all(["one", "two"].map(launchWorker))),
  ];
  const stop = async () => void (await Promise.all(servers.map(({ child, ended }) => (child.kill(), ended))));
  return {
    master,
    page: `http://127.0.0.1:${pagePort}`,
    env,
    workerMemory: WORKER_MEMORY,
    workers: servers.slice(1).map(({ child }) => child),
    stop,
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  await runUntilInterrupted(async () => {
    const { master, page, env, stop } = await startSpark({
      folder: join(CACHE, "spark-work"),
      port: Number(process.argv[2] ?? 7077),
    });
    const exports = ["SPARK_HOME", "PYSPARK_PYTHON", "SPARK_LOCAL_IP"]
      .map((name) => `  export ${name}="${env[name]}"\n`)
      .join("");
    return {
      stop,
      message: `Spark is at ${master}, with its page at ${page}. In another terminal:\n${exports}and pass --master ${master}.`,
    };
  });
}
