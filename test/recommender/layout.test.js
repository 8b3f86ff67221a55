// Ratings that come in the order of one side take a path of their own. It must give what any other order gives.
import { expect, it } from "vitest";
import { randomRatings, testEngine, valuesOf, withTuning } from "../support/helpers.js";

const engine = await testEngine({ threads: 3 });
const byUser = randomRatings(60, 1500, 0.8);
const ORDERS = { user: byUser, item: byUser.toSorted((a, b) => a.item - b.item) };
const VARIANTS = {
  stars: [(row) => row, {}],
  "ratings that do not pack": [(row) => ({ ...row, rating: row.rating / 3 }), {}],
  "text ids": [(row) => ({ ...row, user: `u${row.user + 1000}`, item: `i${row.item + 1e7}` }), {}],
  "bare events": [({ user, item }) => ({ user, item }), { method: "implicit" }],
  repeats: [(row) => ({ ...row, item: row.item - (row.item % 2000) }), { repeats: "mean" }],
};

it.each(Object.keys(ORDERS).flatMap((order) => Object.keys(VARIANTS).map((variant) => [variant, order])))(
  "fits %s in the order of each %s as it does in the reverse",
  async (variant, order) => {
    const [change, options] = VARIANTS[variant];
    const rows = ORDERS[order].map(change);
    const pairs = await engine.fromRows(rows.filter((_, index) => index % 37 === 0));
    const predict = (own) =>
      withTuning({ batchRows: 1700, shardRatings: 3000 }, async () => {
        const model = await engine.train(await engine.fromRows(own), { rank: 2, iterations: 2, ...options });
        return (await valuesOf(model.predict(pairs))).map((values) => values.at(-1));
      });
    const wanted = await predict(rows.toReversed());
    const gaps = (await predict(rows)).map((prediction, index) => Math.abs(prediction - wanted[index]));
    expect(Math.max(...gaps)).toBeLessThan(1e-3);
  },
);
