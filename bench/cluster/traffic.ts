// Counts the bytes that a Spark application has moved, from its event log. So both sides are counted in the same way.
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { at, sum } from "#dist/base/collections.js";

export interface Traffic {
  /** As written by the map tasks, compressed. */
  shuffledBytes: number;
  /** The size of all broadcasts, each counted once, although every executor fetches it. */
  broadcastBytes: number;
  /** The results that tasks have sent to the driver. */
  collectedBytes: number;
  /** The most shuffled bytes that one task has read. */
  largestTaskBytes: number;
}

export const EVENT_LOG_CONF = {
  "spark.eventLog.enabled": "true",
  "spark.eventLog.compress": "false",
  "spark.eventLog.rolling.enabled": "false",
  "spark.eventLog.logBlockUpdates.enabled": "true",
};

interface SparkEvent {
  "Completion Time"?: number;
  "Block Updated Info"?: { "Block ID": string; "Memory Size": number; "Disk Size": number };
  "Task Metrics"?: {
    "Result Size": number;
    "Shuffle Write Metrics": { "Shuffle Bytes Written": number };
    "Shuffle Read Metrics": { "Remote Bytes Read": number; "Local Bytes Read": number };
  };
}

/** The folder has the log of one application. Its jobs that ended before `startedAt` do not count. */
export function measureTraffic(folder: string, startedAt: number): Traffic {
  const name = at(
    readdirSync(folder).filter((file) => !file.startsWith(".")),
    0,
  );
  const all = readFileSync(join(folder, name), "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line) as SparkEvent);
  const events = all.slice(1 + all.findLastIndex((event) => (event["Completion Time"] ?? Infinity) <= startedAt));
  const tasks = events.flatMap((event) => event["Task Metrics"] ?? []);
  const pieces = new Map<string, number>();
  for (const block of events.flatMap((event) => event["Block Updated Info"] ?? [])) {
    const bytes = Math.max(block["Memory Size"], block["Disk Size"]);
    if (/^broadcast_\d+_piece/.test(block["Block ID"]) && bytes > 0) pieces.set(block["Block ID"], bytes);
  }
  const reads = tasks.map(({ "Shuffle Read Metrics": read }) => read["Remote Bytes Read"] + read["Local Bytes Read"]);
  return {
    shuffledBytes: sum(tasks.map((task) => task["Shuffle Write Metrics"]["Shuffle Bytes Written"])),
    broadcastBytes: sum(pieces.values()),
    collectedBytes: sum(tasks.map((task) => task["Result Size"])),
    largestTaskBytes: Math.max(0, ...reads),
  };
}
