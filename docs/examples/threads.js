// One model answers in several threads of your own, and is in memory once: node threads.js MODEL USER...
import { Worker, isMainThread, parentPort, workerData } from "node:worker_threads";
import { once } from "node:events";
import { createEngine } from "rateloom";

const engine = await createEngine({ threads: 1 });

if (isMainThread) {
  const [path, ...users] = process.argv.slice(2);
  const shared = await (await engine.loadModel(path)).share();
  const ask = (user) => once(new Worker(new URL(import.meta.url), { workerData: { shared, user } }), "message");
  for (const [list] of await Promise.all(users.map(ask))) console.log(JSON.stringify(list));
} else {
  const model = await engine.attachModel(workerData.shared);
  parentPort.postMessage(await model.recommend(workerData.user, { top: 3 }));
}
await engine.close();
