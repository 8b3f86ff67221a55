// Our side of the cluster's benchmark: one application, which prints an `Answer`.
import { at } from "#dist/base/collections.js";
import { createEngine } from "#dist/index.js";
import type { Metrics } from "#dist/index.js";
import type { Answer, JobRequest } from "./job.js";

const { master, conf, path, smallPath, condition, rank, iterations } = JSON.parse(at(process.argv, 2)) as JobRequest;
const engine = await createEngine({
  master,
  spark: { conf },
  onNote(note) {
    if (note.includes("MLlib")) throw new Error(note);
  },
});

async function runJob(file: string): Promise<Metrics> {
  const all = await engine.readRatings(file);
  const [training, heldOut] = await engine.split(condition ? all.where(condition) : all, { holdout: 0.2, seed: 42 });
  return (await engine.train(training, { rank, iterations, lambda: 0.01 })).evaluate(heldOut);
}

await runJob(smallPath);
const warmUpSeconds = process.uptime();
const startedAt = Date.now();
const { rmse, evaluated } = await runJob(path);
const answer: Answer = { warmUpSeconds, startedAt, seconds: (Date.now() - startedAt) / 1000, rmse, evaluated };
await engine.close();
console.log(JSON.stringify(answer));
