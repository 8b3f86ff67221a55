// A thread that sends requests at a steady pace, whether or not the earlier ones have been answered. Each is its time.
import { parentPort, workerData } from "node:worker_threads";

const { stop, gapMillis } = workerData as { stop: Int32Array; gapMillis: number };

while (Atomics.wait(stop, 0, 0, gapMillis) === "timed-out") parentPort?.postMessage(process.hrtime.bigint());
