// Sends our kernels to the executors. The library that they load is the Node addon itself, which also has a C entry point.
import { locateAddon } from "../../runtime/addon.js";
import type { Job } from "../../runtime/job.js";
import type { Driver } from "../driver/driver.js";

/** Executors that differ from this machine get the binary of their own platform, if its package is installed. */
const EXECUTOR_PLATFORMS = ["linux-x64-gnu", "linux-arm64-gnu", "linux-x64-musl", "linux-arm64-musl"];

/** Thrown where the executors cannot run our kernels on some input. The message says why, and names the cure. */
export class NoKernels extends Error {}

export interface Executors {
  /** Their cores, or `spark.default.parallelism` if that is set. */
  cores: number;
  hasArrow: boolean;
  /** Why the library does not load on them. */
  problem?: string;
}

/** This machine's binary comes first. */
function listLibraries(): string[] {
  const findInstalled = (platform: string): string[] => {
    try {
      return [locateAddon(platform)];
    } catch {
      return [];
    }
  };
  return [...new Set([locateAddon(), ...EXECUTOR_PLATFORMS.flatMap(findInstalled)])];
}

const shipped = new WeakMap<Driver, Executors>();

/** Ships the library on first use. Throws `NoKernels` if it does not load. */
export async function requireKernels(driver: Driver, job: Job): Promise<Executors> {
  const executors =
    shipped.get(driver) ??
    (await driver.request<Executors>({ operation: "load_kernels", libraries: listLibraries() }, job));
  shipped.set(driver, executors);
  if (executors.problem === undefined) return executors;
  throw new NoKernels(
    `rateloom's library does not load on the executors (${executors.problem}). ` +
      `They need NumPy. If their platform is not this machine's, install its package here, as in npm install --force @rateloom/native-linux-x64-gnu`,
  );
}
