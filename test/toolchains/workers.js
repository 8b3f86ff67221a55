// A program that loads the package in Workers, one after another, and never on its main thread.
import { once } from "node:events";
import { Worker, isMainThread, parentPort, workerData } from "node:worker_threads";

if (isMainThread) {
  for (const entry of ["kernels", "kernels", "engine", "kernels", "engine", "engine"]) {
    const worker = new Worker(new URL(import.meta.url), { workerData: entry });
    const [[groups]] = await Promise.all([once(worker, "message"), once(worker, "exit")]);
    console.log(groups);
  }
} else {
  const keys = Int32Array.from({ length: 3_000_000 }, (_, row) => row % 100_000);
  if (workerData === "kernels") {
    const { aggregate } = await import("../../dist/kernels/index.js");
    parentPort.postMessage(aggregate(keys, keys).keys.length);
  } else {
    const engine = await (await import("../../dist/index.js")).createEngine({ threads: 2 });
    parentPort.postMessage(await (await engine.fromColumns({ keys })).distinct().count());
    await engine.close();
  }
}
