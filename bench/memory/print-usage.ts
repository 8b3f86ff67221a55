// Loaded by `node --import` into a timed process, whose last line of output is then its `Usage` as JSON.
import { writeSync } from "node:fs";
import { peakMemory } from "../peak-memory.js";

export interface Usage {
  peakBytes: number;
  /** What was read from the disk itself. It is 0 if the input and the scratch files stayed in the page cache. */
  diskReadBytes: number;
}

const BLOCK_BYTES = 512;

process.on("exit", () => {
  const usage: Usage = { peakBytes: peakMemory(), diskReadBytes: BLOCK_BYTES * process.resourceUsage().fsRead };
  writeSync(1, `\n${JSON.stringify(usage)}`);
});
