// An ALS half-step in your own piscina pool, on your own shared arrays: node own-pool.js
import { isMainThread } from "node:worker_threads";
import { Piscina } from "piscina";
import { halfStep, strideFor, topN } from "rateloom/kernels";

// Each worker loads this file for its default export.
export default halfStep;

if (isMainThread) {
  const rank = 2;
  const stride = strideFor(2);
  const shared = (/** @type {number} */ rows) => new Float32Array(new SharedArrayBuffer(4 * stride * rows));
  const users = shared(2);
  const items = shared(3);
  [
    [1, 0],
    [0, 1],
    [0.9, 0.1],
  ].forEach((factors, item) => items.set(factors, item * stride));
  // User 0 gave item 0 five stars, and user 1 gave item 1 four.
  const ratings = { offsets: Uint32Array.of(0, 1, 2), indices: Uint32Array.of(0, 1), values: Float32Array.of(5, 4) };

  const pool = new Piscina({ filename: import.meta.url, maxThreads: 2 });
  // A task takes a range of rows, and only it writes their part of the output.
  const tasks = [0, 1].map((user) => ({
    ratings: { ...ratings, offsets: ratings.offsets.subarray(user, user + 2) },
    out: users.subarray(user * stride, (user + 1) * stride),
    ...{ fixed: items, rank, lambda: 0.1 },
  }));
  await Promise.all(tasks.map((task) => pool.run(task)));
  await pool.destroy();

  const { indices, scores } = topN({ queries: users, candidates: items, rank, top: 1, excluded: ratings });
  indices.forEach((item, user) => console.log(`user ${user}: item ${item}, ${scores[user].toFixed(2)}`));
}
