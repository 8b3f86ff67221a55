// Finds how many cores and how much memory this process may use, from the machine, Linux's control groups (cgroups),
// `ulimit` and RATELOOM_MEMORY_MB.
import { readFileSync } from "node:fs";
import { availableParallelism, freemem, totalmem } from "node:os";
import { dirname, join } from "node:path";
import { invalid } from "../base/errors.js";

/** Returns the file's text, or an empty string on a system that lacks the file. */
function readIfPresent(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return "";
  }
}

/** Lists a control group and its ancestors. In a container, the root is the container's own group. */
function listAncestors(path: string): string[] {
  return path === "/" ? [path] : [path, ...listAncestors(dirname(path))];
}

/** A control group: the version of its hierarchy, and a function that reads one of its files. */
interface ControlGroup {
  version: 1 | 2;
  read: (name: string) => string;
}

/** Returns the lowest limit that `readLimit` finds in this process's control groups and their ancestors. */
function findLeastLimit(controller: string, root: string, readLimit: (group: ControlGroup) => number): number {
  let least = Infinity;
  for (const line of readIfPresent(join(root, "proc/self/cgroup")).split("\n")) {
    const [, controllers = "", path] = /^\d+:([^:]*):(\/.*)$/.exec(line) ?? [];
    if (path === undefined || (controllers !== "" && !controllers.split(",").includes(controller))) continue;
    for (const group of listAncestors(path)) {
      const read = (name: string): string => readIfPresent(join(root, "sys/fs/cgroup", controllers, group, name));
      const limit = readLimit({ version: controllers === "" ? 2 : 1, read });
      if (limit > 0) least = Math.min(least, limit);
    }
  }
  return least;
}

/** Returns the control groups' CPU quota, in cores. Node itself respects that quota only from version 22. */
export function cpuQuota(root = "/"): number {
  return findLeastLimit("cpu", root, ({ version, read }) => {
    // Version 2 has both figures in one file, and version 1 a file for each.
    const figures = version === 2 ? read("cpu.max").split(" ") : [read("cpu.cfs_quota_us"), read("cpu.cfs_period_us")];
    return Number(figures[0]) / Number(figures[1]);
  });
}

/**
 * Returns the control groups' memory limit, in bytes. Node's `constrainedMemory` misses a parent's limit, and counts
 * version 1's soft limit, which a process may exceed. Version 2's `memory.high` does count, since a process that passes
 * it is stalled.
 */
export function memoryQuota(root = "/"): number {
  return findLeastLimit("memory", root, ({ version, read }) => {
    const figures =
      version === 2
        ? [read("memory.max"), read("memory.high")]
        : // A container cannot see its parents' files, but the second figure includes their limits.
          [read("memory.limit_in_bytes"), /^hierarchical_memory_limit (\d+)/m.exec(read("memory.stat"))?.[1]];
    return Math.min(...figures.map((figure) => Number(figure) || Infinity));
  });
}

export function usableCores(): number {
  return Math.min(availableParallelism(), Math.ceil(cpuQuota()));
}

let limitsText: string | undefined;

/** Returns a soft limit that `ulimit` sets, or Infinity. */
export function processLimit(name: "address space" | "open files"): number {
  limitsText ??= readIfPresent("/proc/self/limits");
  return Number(new RegExp(`^Max ${name} +(\\d+)`, "m").exec(limitsText)?.[1] ?? Infinity);
}

/** V8 ends the process when its heap cannot grow, so this much address space is left for it. */
const SPARE_ADDRESS_BYTES = 128 << 20;

/** Returns how many more bytes of address space `ulimit -v` allows. */
export function freeAddressSpace(): number {
  const limit = processLimit("address space");
  if (limit === Infinity) return limit;
  const used = 1024 * Number(/^VmSize:\s*(\d+)/m.exec(readIfPresent("/proc/self/status"))?.[1] ?? 0);
  return Math.max(0, limit - used - SPARE_ADDRESS_BYTES);
}

/** Parses a count of MiB, or a size with a unit such as 2g, as Spark's sizes have. Returns bytes, or NaN. */
export function parseSize(text: string): number {
  const [, size, unit = "m"] = /^([\d.e+]+) *(?:([kmgt])i?b?)?$/i.exec(text.trim()) ?? [];
  return Number(size) * 1024 ** (1 + "kmgt".indexOf(unit.toLowerCase()));
}

/** Returns RATELOOM_MEMORY_MB in bytes, or Infinity. */
export function configuredMemory(): number {
  const text = process.env.RATELOOM_MEMORY_MB?.trim() ?? "";
  if (text !== "" && !(parseSize(text) >= 0))
    throw invalid(`RATELOOM_MEMORY_MB is "${text}". Set it to a count of MiB, such as 2048, or to a size such as 2g.`);
  return parseSize(text) || Infinity;
}

/** A measurement is reused for this long, since it takes longer than a small query. */
const MEASUREMENT_MILLIS = 1000;
/** The share of the machine's free memory that a process should take. The rest is for the page cache. */
const USABLE_SHARE = 0.9;
let measured = { total: Infinity, usable: Infinity, at: -Infinity };

/** The bytes that the machine or the container has, and how many of them this process should use at the most now. */
export function measureMachineMemory(): { total: number; usable: number } {
  if (performance.now() - measured.at > MEASUREMENT_MILLIS) {
    const total = Math.min(totalmem(), memoryQuota());
    // Only Linux counts the page cache as free.
    const own = 1024 * Number(/^RssAnon:\s*(\d+)/m.exec(readIfPresent("/proc/self/status"))?.[1] ?? Infinity);
    measured = { total, usable: USABLE_SHARE * Math.min(total, own + freemem()), at: performance.now() };
  }
  return measured;
}
